"""The DC network against a plain programme over angles, which SciPy solves."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from valvepoint import InputError, audit, lower_bound, solve
from valvepoint.model.changes import scenario
from valvepoint.model.problem import weighted
from valvepoint.model.system import make_system
from valvepoint.model.terms.network import Network, network_of
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.solvers.general.impossibility import why_impossible
from valvepoint.solvers.general.prices import marginal_prices

seeds = st.integers(0, 10**6)
PATIENT = {"time_limit": 600}


def meshed(seed, buses=6, periods=2, room=1.0):
    """A tree with further branches, some of them transformers, and a unit at every bus."""
    rng = np.random.default_rng(seed)
    names = [f"B{k}" for k in range(buses)]
    ends = [(int(rng.integers(k)), k) for k in range(1, buses)]
    ends += [tuple(rng.choice(buses, 2, replace=False)) for _ in range(buses - 2)]
    count = len(ends)
    limit = room * rng.uniform(15, 60, count)
    branches = {
        "branch": [f"L{k}" for k in range(count)],
        "from": [names[start] for start, _ in ends],
        "to": [names[end] for _, end in ends],
        "reactance": rng.uniform(0.05, 0.3, count),
        "ratio": rng.choice([1, 1, 0.95], count),
        "shift": rng.choice([0, 0, 0, 1.0], count),
        "limit": np.where(rng.random(count) < 0.15, np.inf, limit),
        "emergency_limit": np.where(rng.random(count) < 0.5, np.inf, 1.3 * limit),
        "angle_max": rng.choice([np.inf, np.inf, 3.0], count),
    }
    load = rng.uniform(10, 60, buses)
    system = make_system(
        f"mesh{seed}", load.sum() * rng.uniform(0.7, 1.1, periods), p_min=np.zeros(buses),
        p_max=rng.uniform(80, 200, buses), cost_linear=rng.uniform(10, 60, buses),
    )  # fmt: skip
    table = {"bus": names, "load": load, "shunt_conductance": rng.choice([0, 1.5], buses)}
    term = Network.of(system, buses=table, branches=branches, units={"bus": names})
    return replace(system, terms=(term,), network="dc")


def plain_cost(system, more_load=0.0, period=None):
    """With angles as variables, and a further set for each contingency. inf if impossible."""
    tables = network_of(system).tables
    buses, branches = tables["buses"], tables["branches"]
    place = {name: k for k, name in enumerate(buses["bus"])}
    size = len(place)
    each = np.eye(size)
    ends = each[[place[b] for b in branches["from"]]] - each[[place[b] for b in branches["to"]]]
    serving = branches["in_service"] > 0

    def islands(kept):
        return connected_components(ends[kept].T @ ends[kept] != 0)[0]

    cases = [serving]
    for lost in np.flatnonzero(serving) if system.secure else ():
        kept = serving & (np.arange(len(ends)) != lost)
        if islands(kept) == islands(serving):
            cases.append(kept)
    emergency = np.where(
        np.isfinite(branches["emergency_limit"]), branches["emergency_limit"], branches["limit"]
    )
    shift = np.radians(branches["shift"])
    total = 0.0
    for t in range(system.n_periods) if period is None else [period]:
        load = buses["load"] * system.demand[t] / buses["load"].sum() + buses["shunt_conductance"]
        equations, given, rows, limits = [], [], [], []
        for number, kept in enumerate(cases):
            stiffness = kept * 100 / branches["reactance"] / branches["ratio"]
            own = np.eye(len(cases))[number]
            across = np.hstack([np.zeros((len(ends), size)), np.kron(own, ends)])
            flows = stiffness[:, None] * across
            equations.append(np.eye(size, flows.shape[1]) - ends.T @ flows)
            given.append(load + more_load - ends.T @ (stiffness * shift))
            limit = emergency if number else branches["limit"]
            rows += [flows, -flows]
            limits += [limit + stiffness * shift, limit - stiffness * shift]
            if not number:
                rows.append(across[kept])
                limits.append(np.radians(branches["angle_max"][kept]))
        rows, limits = np.vstack(rows), np.concatenate(limits)
        angles = size * len(cases)
        found = linprog(
            np.append(system.cost_linear, np.zeros(angles)),
            rows[np.isfinite(limits)], limits[np.isfinite(limits)],
            np.vstack(equations), np.concatenate(given),
            [*zip(system.p_min, system.p_max, strict=True), *[(None, None)] * angles],
        )  # fmt: skip
        total += found.fun if found.status == 0 else np.inf
    return total


def variant(seed):
    """Some are secure, and some lack branches, which may leave islands."""
    rng = np.random.default_rng([seed, 1])
    system = scenario.take_out(meshed(seed), rng.choice(["L0", "L2", "L4", "L6"], rng.integers(4)))
    return scenario.with_network(system, "dc", secure=bool(seed % 2))


@given(seeds)
@settings(max_examples=25)
def test_the_optimum_is_that_over_angles_or_both_find_none(seed):
    system = variant(seed)
    least = plain_cost(system)
    assert (why_impossible(system) is None) == np.isfinite(least)
    if np.isfinite(least):
        found = solve(system, "auto", parameters=PATIENT)
        assert found.feasible and found.cost == pytest.approx(least, rel=1e-7)
        assert least * (1 - 1e-6) <= found.lower_bound <= least * (1 + 1e-9)


@given(seeds)
@example(1951)  # two contingencies bind on one branch
@settings(max_examples=12)
def test_prices_are_finite_differences(seed):
    system = variant(seed)
    base = plain_cost(system, period=1)
    if not np.isfinite(plain_cost(system)):
        return
    prices = solve(system, "auto", parameters=PATIENT).prices.loc[2]
    for bus, more in zip(prices.index, 1e-4 * np.eye(6), strict=True):
        rise = (plain_cost(system, more, period=1) - base) / 1e-4
        assert prices[bus] == pytest.approx(rise, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("secure", [False, True])
def test_a_limits_price_is_what_a_mw_more_of_it_saves(secure):
    system = scenario.with_network(meshed(5, periods=1), "dc", secure)
    problem = weighted(system)
    best = problem.judge(solve(system, "auto").decisions.to_numpy())
    limits = marginal_prices(problem, best).limits
    assert any(limit.contingency for limit in limits) == secure and limits
    branches = network_of(system).tables["branches"]
    for name in {limit.branch for limit in limits}:
        own = branches["branch"] == name
        wider = {**branches, "limit": branches["limit"] + 1e-4 * own}
        wider["emergency_limit"] = branches["emergency_limit"] + 1e-4 * own
        wider["angle_max"] = branches["angle_max"] + np.degrees(
            1e-6 * own * branches["reactance"] * branches["ratio"]
        )
        term = replace(system.terms[0], tables={**system.terms[0].tables, "branches": wider})
        saved = (plain_cost(system) - plain_cost(replace(system, terms=(term,)))) / 1e-4
        assert sum(x.price for x in limits if x.branch == name) == pytest.approx(saved, rel=1e-4)


@pytest.mark.parametrize("secure", [False, True])
@pytest.mark.parametrize(("mode", "periods"), [("true", 3), ("relaxed", 3), ("relaxed", 100)])
def test_commitment_that_costs_nothing_changes_nothing(secure, mode, periods):
    """A unit may be off or at 0 MW alike, so the outer programme must find the same optimum."""
    system = scenario.with_network(meshed(5, periods=periods), "dc", secure)
    term = Commitment.of(system, units={"min_up": np.full(6, 2)})
    committed = scenario.with_commitment(replace(system, terms=(term, *system.terms)), mode)
    plain, found = (solve(each, "auto", parameters=PATIENT) for each in (system, committed))
    assert found.feasible and found.cost == pytest.approx(plain.cost, rel=1e-6)
    assert found.lower_bound <= plain.cost
    if mode == "relaxed":
        assert found.prices.to_numpy() == pytest.approx(plain.prices.to_numpy(), abs=1e-3)


@pytest.mark.parametrize("polish", ["sqp", "local_sqp", "slsqp"])
def test_each_polish_reaches_the_optimum(polish):
    system = scenario.with_network(meshed(5), "dc", secure=True)
    found = solve(system, "pso", parameters={"iterations": 3}, polish=polish)
    assert found.feasible and found.cost == pytest.approx(plain_cost(system), rel=1e-6)


def triangle(limit=100.0, **columns):
    """Two thirds of what B1 sends to the load at B3 take the direct line."""
    system = make_system("triangle", 150, p_min=[0, 0], p_max=[200, 20], cost_linear=[10, 50])
    branches = {
        "branch": ["L12", "L23", "L13"],
        "from": ["B1", "B2", "B1"],
        "to": ["B2", "B3", "B3"],
    }
    branches |= {"reactance": [0.1] * 3, "limit": [200, 200, limit]} | columns
    buses = {"bus": ["B1", "B2", "B3"], "load": [0, 0, 1]}
    term = Network.of(system, buses=buses, branches=branches, units={"bus": ["B1", "B3"]})
    return replace(system, terms=(term,), network="dc")


def test_an_impossible_case_names_the_branch_the_contingency_and_the_mw():
    with pytest.raises(
        InputError, match="L13 carries 30 MW more than its limit of 100 MW after the loss of L"
    ):
        lower_bound(scenario.with_network(triangle(), "dc", secure=True))
    assert (
        "L13 carries 6.66667 MW more than its limit of 80 MW,"
        in why_impossible(triangle(80)).reason
    )


def test_an_impossible_case_tells_a_limit_of_the_angle_from_a_rating():
    degrees = np.degrees(0.08)  # 80 MW through 0.1 per unit
    too_wide = why_impossible(triangle(angle_max=[30, 30, degrees]))
    assert "L13 carries 6.66667 MW more than the limits of its angle" in too_wide.reason
    assert "angle_max" in too_wide.remedy and "scale.lines" not in too_wide.remedy
    other_way = why_impossible(triangle(80, angle_min=[-30, -30, -1]))
    assert "L13 carries 6.66667 MW more than its limit of 80 MW" in other_way.reason


def test_a_round_asks_for_the_worst_overloads_only_and_rounds_end_when_none_is_left():
    system = meshed(0, buses=60, room=0.1)
    limits = network_of(system).flow_limits(secure=False)
    flows = limits.flow.flows(system.upper - system.nodes.loads)
    loadings = np.maximum(flows / limits.high, flows / limits.low)
    formulation = weighted(system, 1).formulation
    variables = formulation.variables(system.upper.ravel())
    first = formulation.with_needed_rows(variables).asked
    assert len(first.key) < (loadings > 1).sum() / 2
    assert loadings[first.period, first.key].mean() > loadings[loadings > 1].mean()
    while more := formulation.with_needed_rows(variables):
        formulation = more
    assert formulation.with_violated_rows(variables) is None


def test_load_is_shed_at_its_own_bus_and_priced_so():
    found = solve(triangle(80), "auto", unserved_price=1000)
    assert found.decisions.loc[1, "unserved.B3"] == pytest.approx(10, abs=1e-5)
    assert found.prices.loc[1].tolist() == pytest.approx([10, 505, 1000])


def test_an_island_balances_by_itself():
    cut_off = scenario.take_out(triangle(), ["L23", "L13"])
    assert "demand of the island of B3" in why_impossible(cut_off).reason
    assert solve(cut_off, "auto", unserved_price=99).unserved_energy == pytest.approx(130)


def test_the_audit_names_lines_and_contingencies():
    system = scenario.with_network(triangle(90), "dc", secure=True)
    found = {(v.constraint, v.unit): v.size for v in audit(system, [[150, 0]]).violations}
    assert found.pop(("line_limit", "L13")) == pytest.approx(10)
    (((name, branch), size),) = found.items()
    assert name.startswith("emergency_limit without L") and (branch, size) == (
        "L13",
        pytest.approx(60),
    )


def test_without_its_network_a_system_is_the_plain_one():
    system = scenario.with_network(triangle(), "none")
    assert system.fingerprint == replace(system, terms=()).fingerprint != triangle().fingerprint
    with pytest.raises(InputError, match="L13 of triangle plays no part under network=none"):
        scenario.take_out(system, ["L13"])


def test_a_users_term_feeds_its_own_bus():
    def solar(model):
        model.supply(30.0, bus="B3")

    assert solve(triangle(80), "auto", term=solar).cost == pytest.approx(1200)


@given(seeds)
def test_the_branches_that_split_are_those_whose_loss_makes_an_island(seed):
    system = scenario.take_out(meshed(seed, 9), ["L3", "L9", "L10", "L11"])
    topology = network_of(system).topology
    for name, splits in zip(scenario.branches(system), topology.splits, strict=True):
        after = network_of(scenario.take_out(system, [name])).topology
        assert splits == (len(after.references) > len(topology.references))
