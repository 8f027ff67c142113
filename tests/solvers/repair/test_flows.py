"""On a DC network, every repaired member keeps the limits of the branches."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixed import with_terms
from valvepoint import SearchProblem, solve
from valvepoint.model.changes.scenario import with_network, with_prices
from valvepoint.model.problem import weighted
from valvepoint.model.scoring import Scoresheet
from valvepoint.model.system import make_system
from valvepoint.model.terms import in_order
from valvepoint.model.terms.network import Network
from valvepoint.model.terms.ties import Ties
from valvepoint.solvers.choice import make_evaluator
from valvepoint.solvers.general.repair.centre import find_centre

seeds = st.integers(0, 10**6)
BESIDE = ["ramps", "storage", "commitment", "losses", "zones", "wind_farms", "reserve", "heat"]


def on_a_network(seed, terms, secure=False, islands=1, link=False, units=6, periods=3, size=6):
    """A random system on rings with chords, whose limits leave a planted schedule little room."""
    system, planted = with_terms(seed, terms, units, periods)
    values = dict(zip(system.decisions.names, planted.T, strict=True))
    rng = np.random.default_rng([seed, 5])
    buses = np.array([f"B{k}" for k in range(size * islands)], dtype=object).reshape(islands, -1)
    ends = [(ring[k], ring[k - 1]) for ring in buses for k in range(size)]
    ends += [tuple(rng.choice(ring, 2, replace=False)) for ring in buses for _ in range(size // 2)]
    start, end = np.array(ends).T
    branches = {"branch": [f"L{k}" for k in range(len(ends))], "from": start, "to": end}
    branches["reactance"] = rng.uniform(0.02, 0.2, len(ends))
    branches["shift"] = rng.choice([0, 0, 0, 1.0], len(ends))
    of_units = [rng.choice(buses[k % islands]) for k in range(units)]

    def placed(term):
        tables = {
            layout.file: {**rows, "bus": rng.choice(buses[0], len(rows["bus"]))}
            for layout, rows in term.plants()
            if "bus" in rows
        }
        return replace(term, tables={**term.tables, **tables})

    others = [placed(term) for term in system.terms]
    if link:
        tie = {"tie": ["T"], "from": [buses[0, 0]], "to": [buses[-1, 3]], "limit": [30]}
        others.append(Ties.of(system, ties=tie))
        values["T.flow"] = rng.uniform(-5, 5, periods)

    def built(loads, **limits):
        tables = {"buses": {"bus": buses.ravel()}, "units": {"bus": of_units}}
        tables["loads"] = dict(zip(buses.ravel(), loads.T, strict=True))
        network = Network.of(system, branches=branches | limits, **tables)
        return with_network(replace(system, terms=in_order(network, *others)), "dc", secure)

    loads = rng.dirichlet(np.ones(buses.size)) * system.demand[:, None]
    planted = np.column_stack([values[name] for name in built(loads).decisions.names])
    for _ in range(8 * (islands - 1)):  # each island gets the load that its plant meets
        loads += Scoresheet(built(loads), planted).imbalances[:islands].T.repeat(size, 1) / size
    free = built(loads)
    flows = Scoresheet(free, planted).model.figures["flow"]
    limit = np.abs(flows).max(axis=0) * rng.uniform(1.05, 1.5, len(ends)) + 1
    if not secure:
        return built(loads, limit=limit), planted
    network = next(term for term in built(loads, limit=0 * limit).terms if term.name == "network")
    worst = network.flow_limits(True).worst_outages(flows)[0].max(axis=0)
    return built(loads, limit=limit, emergency_limit=np.maximum(limit, 1.1 * worst)), planted


def repaired_sample(system, seed, count=11):
    problem = weighted(system)
    evaluator = make_evaluator(problem)
    members = SearchProblem(problem).sample(np.random.default_rng(seed), count)
    repaired, scores, _ = evaluator(members)
    for member, fitness in zip(repaired, scores[0], strict=True):
        exact = problem.judge(evaluator.decode(member))
        assert exact.feasible
        assert fitness == pytest.approx(exact.value, rel=1e-9)
    return evaluator, members, repaired, scores


@settings(max_examples=12)
@given(seeds, st.sets(st.sampled_from(BESIDE), max_size=3), st.booleans(), st.booleans())
def test_every_member_keeps_the_limits_beside_other_terms(seed, terms, secure, link):
    repaired_sample(on_a_network(seed, sorted(terms), secure, link=link)[0], seed)


@settings(max_examples=8)
@given(seeds, st.booleans(), st.booleans())
def test_islands_balance_by_themselves_or_through_a_tie(seed, secure, link):
    system, planted = on_a_network(seed, ["ramps", "storage"], secure, islands=2, link=link)
    evaluator, members, repaired, scores = repaired_sample(system, seed)
    assert evaluator.repair(planted) == pytest.approx(planted, abs=1e-6)
    for k, member in enumerate(members):
        alone, own, _ = evaluator(member[None])
        assert alone[0] == pytest.approx(repaired[k], abs=1e-9)
        assert own[0, 0] == pytest.approx(scores[0, k], rel=1e-12)


def test_the_centre_keeps_the_limits_of_flows_that_depend_on_losses():
    system, _ = on_a_network(0, ["losses"], secure=True)
    problem = weighted(system)
    low, high = (limit.ravel() for limit in system.decision_range())
    centre = find_centre(problem.formulation, low, high, (low + high) / 2, keeps_sides=False)
    assert centre.formulation.count > problem.formulation.count
    assert problem.judge(centre.member.reshape(3, -1)).feasible


def pocket():
    """A cheap unit, and 100 MW of load beside a small dear one, with a line of 60 MW between."""
    system = make_system("pocket", [100], p_min=[0, 0], p_max=[200, 25], cost_linear=[10, 50])
    line = {"branch": ["L"], "from": ["A"], "to": ["B"], "reactance": [0.1], "limit": [60]}
    buses = {"bus": ["A", "B"], "load": [0, 1]}
    network = Network.of(system, buses=buses, branches=line, units={"bus": ["A", "B"]})
    return with_network(replace(system, terms=(network,)), "dc")


def test_load_is_shed_at_its_bus_only_as_far_as_no_unit_can_reach_it():
    found = solve(with_prices(pocket(), 1000, 5), "de", polish="none", max_evaluations=300)
    assert found.feasible
    assert found.value == pytest.approx(60 * 10 + 25 * 50 + 15 * 1000, rel=0.01)


@pytest.mark.parametrize("secure", [False, True])
def test_a_search_comes_near_the_proven_optimum_without_a_polish(secure):
    system, _ = on_a_network(1, ["ramps"], secure)
    system = replace(system, valve_amplitude=np.zeros(6), cost_quad=np.abs(system.cost_quad))
    found = solve(system, "lshade", polish="none", max_evaluations=5000)
    assert found.feasible
    assert found.value == pytest.approx(solve(system, "auto").value, rel=0.005)
