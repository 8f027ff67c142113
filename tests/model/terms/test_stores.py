"""Stores that leak, cost, cycle or have an inflow: by hand, and against PyPSA."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from valvepoint import SearchProblem, solve
from valvepoint.model.changes.windows import cut
from valvepoint.model.problem import weighted
from valvepoint.model.system import make_system
from valvepoint.model.terms.storage import Storage

PLAIN = {"unit": "E", "charge_max": 50, "discharge_max": 50, "energy_max": 100}


def with_store(demand, inflow=None, hours=None, **store):
    """A unit of 100 MW at 10 $/MWh, and a dear one at 100."""
    units = {"p_min": [0, 0], "p_max": [100, 500], "cost_linear": [10, 100]}
    system = make_system("two", demand, duration_hours=hours, **units)
    row = PLAIN | {"energy_initial": 0, "energy_final": 0} | store
    inflows = {} if inflow is None else {"E": inflow}
    term = Storage.of(system, storage={k: [v] for k, v in row.items()}, inflows=inflows)
    return replace(system, terms=(term,))


CASES = {
    "a tenth leaks": (with_store([50, 150], standing_loss=0.1), 2000 + 5 * 100),
    "each hour": (with_store([50, 150], hours=[1, 2], standing_loss=0.1), 3000 + 59.5 * 100),
    "discharge costs": (with_store([50, 150], cost_linear=4), 2000 + 50 * 4),
    "a cycle starts full": (with_store([150, 50], cyclic=1), 2000),
    "and makes no energy": (with_store([150, 150], cyclic=1), 2000 + 100 * 100),
    "an inflow is free": (with_store([120, 120], inflow=[40, 0]), 2000),
    "and is spilled": (with_store([120, 120], inflow=[900, 900]), 1400),
}


@pytest.mark.parametrize("algorithm", ["auto", "de"])
@pytest.mark.parametrize("case", CASES)
def test_the_least_cost_is_that_found_by_hand(case, algorithm):
    system, least = CASES[case]
    found = solve(system, algorithm, max_evaluations=2000)
    assert found.feasible and found.cost == pytest.approx(least, abs=1e-2)


def random_store(seed):
    rng = np.random.default_rng(seed)
    store = {"standing_loss": rng.choice([0, 0.03]), "cost_linear": rng.choice([0, 7])}
    store |= {"charge_efficiency": 0.9, "discharge_efficiency": rng.uniform(0.8, 1)}
    store |= {"cyclic": seed % 2, "energy_initial": 40}
    inflow = rng.uniform(0, 70, 12) * (rng.random(12) < 0.3) * (seed % 3 > 0)
    return with_store(rng.uniform(40, 170, 12), inflow, rng.choice([0.5, 1, 2], 12), **store)


@pytest.mark.parametrize("seed", range(6))
def test_every_repaired_member_is_feasible_and_rightly_scored(seed):
    problem = weighted(random_store(seed))
    search = SearchProblem(problem)
    members, fitness = search.evaluate(search.sample(np.random.default_rng(seed), 9))
    exact = [problem.judge(member.reshape(12, -1)) for member in members]
    assert all(each.feasible for each in exact)
    assert fitness == pytest.approx([each.value for each in exact], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_least_cost_is_that_of_pypsas_optimiser(seed):
    import pypsa

    system = random_store(seed)
    (term,) = system.terms
    store = {name: values[0] for name, values in term.tables["storage"].items()}
    grid = pypsa.Network(snapshots=range(12))
    for column in grid.snapshot_weightings:
        grid.snapshot_weightings[column] = system.hours
    grid.add("Bus", "bus")
    grid.add("Load", "load", bus="bus", p_set=pd.Series(system.demand))
    grid.add("Generator", ["G1", "G2"], bus="bus", p_nom=[100, 500], marginal_cost=[10, 100])
    grid.add(
        "StorageUnit", "E", bus="bus", p_nom=50, max_hours=2, efficiency_store=0.9,
        efficiency_dispatch=store["discharge_efficiency"], standing_loss=store["standing_loss"],
        marginal_cost=store["cost_linear"], cyclic_state_of_charge=bool(store["cyclic"]),
        inflow=pd.Series(term.tables["inflows"]["E"]),
        state_of_charge_initial=40 * term.kept_shares(system)[0, 0],  # PyPSA's first level keeps
    )  # fmt: skip
    grid.optimize(log_to_console=False, include_objective_constant=False)
    found = solve(system, "auto", parameters={"gap": 1e-7})
    assert found.feasible and found.cost == pytest.approx(grid.objective, rel=1e-6)
    assert found.lower_bound <= grid.objective * (1 + 1e-9)


def test_each_window_of_a_cyclic_store_is_a_cycle_with_its_own_inflow():
    system = with_store([150, 50, 150, 120], inflow=[0, 0, 0, 30], cyclic=1)
    costs = [solve(cut(system, window), "auto").cost for window in (range(2), range(2, 4))]
    assert costs == pytest.approx([2000, 2000 + 40 * 100])


def test_a_store_that_uses_nothing_new_keeps_the_id_of_release_0_3():
    assert with_store([50, 150], standing_loss=0, inflow=[0, 0]).fingerprint == "bf40b5c0b57d6568"
    assert len({system.fingerprint for system, _ in CASES.values()}) == len(CASES)


@pytest.mark.parametrize(
    ("store", "words"),
    [
        ({"standing_loss": 2}, "0.01 for 1%"),
        ({"cyclic": 2}, "neither 1 nor 0"),
        ({"energy_initial": np.nan}, "no energy_initial"),
        ({"standing_loss": 0.5, "energy_final": 80}, "can charge to 75 MWh"),
        ({"standing_loss": 0.9, "energy_min": 70, "cyclic": 1}, "falls below energy_min"),
    ],
)
def test_a_store_that_cannot_be_has_a_fault_that_says_why(store, words):
    system = with_store([50, 150], **store)
    assert words in next(system.terms[0].faults(system)).text
