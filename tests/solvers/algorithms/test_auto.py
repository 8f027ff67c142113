import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planted import mixed_system
from support import own_system, stored
from valvepoint import InputError, solve
from valvepoint.model.problem import weighted
from valvepoint.model.system import Zone, make_system


def test_a_convex_fleet_is_solved_and_proven_without_a_search(study):
    summary = study(system=own_system(), algorithm="auto")
    trial = stored().iloc[0]
    assert (trial.value, trial.evaluations) == (pytest.approx(8194.356, abs=1e-3), 0)
    assert trial.marginal_price == pytest.approx([9.148], abs=1e-3)
    assert summary.lower_bound[0] == trial.lower_bound
    assert 0 <= summary.gap_to_bound[0] < 1e-7


def test_a_long_convex_horizon_brings_its_own_prices(study):
    """Two like units share the load, so a MWh costs 10 + 2·0.01·demand/2, in any period."""
    demand = 100 + 50 * np.sin(np.arange(2600))
    units = {"p_min": [0, 0], "p_max": [90, 90], "cost_linear": [10, 10], "cost_quad": [0.01] * 2}
    hours = np.resize([0.5, 2], len(demand))
    study(system=make_system("long", demand, **units, duration_hours=hours), algorithm="auto")
    trial = stored().iloc[0]
    assert (trial.feasible, trial.polish_evaluations) == (True, 0)
    assert trial.value == pytest.approx(hours @ (10 * demand + 0.005 * demand**2), rel=1e-9)
    assert trial.marginal_price == pytest.approx(10 + 0.01 * demand, rel=1e-5)


@pytest.mark.parametrize(("name", "least"), [("ed13", 24169.9177), ("mf10", 623.82656)])
def test_one_period_is_solved_to_the_gap(name, least):
    found = solve(name, "auto")
    assert found.lower_bound <= found.value == pytest.approx(least, rel=1e-6)
    assert found.gap_to_bound <= 1e-6
    assert found.max_violation < 1e-8


@pytest.mark.slow
def test_a_large_fleet_stops_at_its_gap_and_repeats_itself():
    keys = {"copies": 10, "parameters": {"gap": 2e-4, "time_limit": 600}, "polish": "none"}
    first, again = (solve("ded10", "auto", **keys) for _ in range(2))
    assert first.feasible
    assert 0 < first.gap_to_bound <= 2e-4
    assert np.array_equal(first.schedule, again.schedule)


@pytest.mark.parametrize("seconds", [0.001, 0.5])
def test_a_time_limit_leaves_a_schedule_and_a_valid_bound(seconds):
    found = solve("deed10", "auto", parameters={"time_limit": seconds, "gap": 0})
    assert found.feasible
    assert found.lower_bound < 2462830.61 < found.value + 0.01


@given(st.integers(0, 10**6), st.booleans())
@settings(max_examples=15)
def test_the_bound_is_below_the_best_and_that_below_the_planted_value(seed, periodic):
    system, planted = mixed_system(seed)
    found = solve(system, "auto", parameters={"gap": 1e-3, "time_limit": 99}, periodic=periodic)
    assert found.feasible
    assert found.lower_bound <= min(found.value, weighted(system).value(planted))
    assert found.value <= weighted(system).value(planted) * (1 + 1e-3)


def test_a_problem_that_is_proven_impossible_ends_without_a_schedule():
    zones = (Zone(0, 10, 90), Zone(1, 10, 90))
    system = make_system("s", 50, p_min=[0, 0], p_max=[100, 100], cost_linear=[1, 2], zones=zones)
    assert not solve(system, "auto", parameters={"time_limit": 10**6}).feasible


@pytest.mark.parametrize("parameters", [{"gap": -1}, {"gap": 5}, {"time_limit": None}])
def test_bad_limits_are_refused(parameters):
    with pytest.raises(InputError, match=f"algorithm.{next(iter(parameters))}"):
        solve("ed13", "auto", parameters=parameters)
