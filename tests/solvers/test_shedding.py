"""Among equally cheap schedules, load is shed as late as possible."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from valvepoint import load_system, solve
from valvepoint.model.changes.scenario import with_prices
from valvepoint.model.problem import weighted
from valvepoint.solvers.general.convex.certificate import convex_bound
from valvepoint.solvers.general.convex.programme import ConvexProgramme

UNIT = {"unit": ["Gas"], "p_min": [0], "p_max": [100], "cost_linear": [30]}


def with_battery(demand, energy, power=50, efficiency=1.0, unit=UNIT, **tables):
    store = {"unit": ["Battery"], "charge_max": [0], "discharge_max": [power]}
    store |= {"energy_max": [energy], "energy_initial": [energy], "energy_final": [0]}
    store |= {"discharge_efficiency": [efficiency]} | ({"bus": ["B"]} if tables else {})
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    return load_system(pd.DataFrame(unit), demand=demand, storage=pd.DataFrame(store), **frames)


@pytest.mark.parametrize(
    "keys",
    [
        {"algorithm": "auto"},
        {"algorithm": "auto", "polish": "none"},
        {"algorithm": "auto", "commitment": "true"},
        {"algorithm": "auto", "commitment": "relaxed"},
        {"algorithm": "de", "max_evaluations": 600},
        {"algorithm": "de", "max_evaluations": 600, "polish": "slsqp"},
    ],
)
@pytest.mark.parametrize("curve", [{}, {"cost_quad": [0.01], "p_min": [10], "cost_const": [5]}])
def test_a_battery_that_covers_two_of_four_equal_short_hours_halves_them(keys, curve):
    system = with_battery([80, 150, 150, 150, 150, 80], 100, unit=UNIT | curve)
    without = solve(system, unserved_price=1000, outage="Battery", **keys)
    found = solve(system, unserved_price=1000, **keys)
    assert (without.unserved_hours, found.unserved_hours) == (4, 2)
    assert list(found.decisions["unserved"]) == pytest.approx([0, 0, 0, 50, 50, 0], abs=1e-4)
    assert found.feasible and found.value == pytest.approx(without.value - 100 * 1000)


def test_it_holds_behind_a_full_line():
    system = with_battery(
        [110, 110, 110, 110],
        100,
        unit=UNIT | {"bus": ["A"]},
        buses={"bus": ["A", "B"], "load": [0, 1]},
        branches={"branch": ["L"], "from": ["A"], "to": ["B"], "reactance": [0.1], "limit": [60]},
    )
    found = solve(system, "auto", network="dc", unserved_price=1000)
    assert list(found.decisions["unserved.B"]) == pytest.approx([0, 0, 50, 50], abs=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_it_is_what_an_operator_does_who_covers_each_hour_while_the_store_lasts(seed):
    rng = np.random.default_rng(seed)
    short = rng.integers(0, 70, 12)
    energy = int(rng.integers(10, np.minimum(short, 50).sum() + 11))
    efficiency = rng.choice([0.8, 1.0])
    left = energy * efficiency
    expected = []
    for megawatts in short:
        given = min(megawatts, 50, left)
        left -= given
        expected.append(megawatts - given)
    system = with_battery(100 + short, energy, efficiency=efficiency)
    found = solve(system, "auto", unserved_price=5000)
    assert list(found.decisions["unserved"]) == pytest.approx(expected, abs=1e-4)


def test_a_trace_below_zero_earns_nothing_so_the_convex_bound_is_tight():
    problem = weighted(with_prices(with_battery([80] * 200, 100), 1e6, None))
    *_, optimum = ConvexProgramme(problem).steps(np.inf)
    value = problem.value(optimum.decisions)
    assert value - convex_bound(problem, optimum) < 1e-6 * value
    assert problem.value(optimum.decisions - [0, 0, 1e-6]) >= value - 1e-2


def test_a_store_that_wastes_free_energy_is_held_to_one_side():
    wind = {"unit": ["Gas", "Wind"], "p_min": [0, 0], "p_max": [100, 300], "cost_linear": [30, 0]}
    store = {"unit": ["B"], "charge_max": [50], "discharge_max": [50], "energy_max": [100]}
    store |= {"energy_initial": [50], "energy_final": [0], "charge_efficiency": [0.5]}
    system = load_system(
        pd.DataFrame(wind),
        demand=[80] * 30,
        storage=pd.DataFrame(store),
        availability=pd.DataFrame({"Wind": [300] * 28 + [0, 0]}),
    )
    programme = ConvexProgramme(weighted(system))
    *_, optimum = programme.steps(np.inf)
    assert not weighted(system).judge(optimum.decisions).feasible
    held = weighted(system).judge(programme.without_waste(optimum, np.inf))
    assert held.feasible and held.value == pytest.approx(60 * 30)
