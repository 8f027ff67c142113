from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import random_system
from valvepoint import InputError, load_system, score
from valvepoint.model.objectives import Extremes, Objective, make_problem, price_penalty_factors
from valvepoint.model.system import make_system, replicate
from valvepoint.solvers.general.impossibility import check_feasible


@pytest.mark.parametrize(
    ("name", "rule", "factor"),
    [
        ("ceed3", "interpolated", 43.5598),
        ("ceed3", "step", 44.8063),
        ("ceed10", "step", 52.0394),
        ("ceed40", "interpolated", 0.35198),
    ],
)
def test_price_penalty_factor(name, rule, factor):
    assert price_penalty_factors(load_system(name), rule) == pytest.approx([factor], abs=1e-4)


def test_a_day_has_a_factor_for_each_demand():
    system = load_system("deed5")
    factors = price_penalty_factors(system, "interpolated")
    assert len(set(factors)) > 5
    assert (np.diff(factors[np.argsort(system.demand)]) >= 0).all()


def test_normalized_is_the_weighted_mean_of_the_two_nofvs():
    system, schedule = random_system(1)
    totals = score(system, schedule)
    extremes = Extremes(
        totals.cost - 10, totals.cost + 30, totals.emission - 3, totals.emission + 1
    )
    problem = make_problem(system, Objective("normalized", 0.2), False, extremes)
    assert problem.value(schedule) == pytest.approx(0.2 * 0.25 + 0.8 * 0.75)


@given(st.integers(0, 10**6), st.integers(1, 6), st.booleans())
def test_a_demand_that_can_be_met_is_never_refused(seed, periods, periodic):
    system, witness = random_system(seed, periods=periods)
    assert score(system, witness, periodic=periodic).feasible
    check_feasible(system, periodic)


@pytest.mark.parametrize(
    ("demand", "periodic", "words"),
    [
        ([100, 500], False, "500 MW in period 2 is beyond the fleet"),
        ([100, 110, 190], False, "from period 2 to period 3"),
        ([100, 150, 200], True, "from period 3 to period 1"),
        ([20, 80, 140, 200], False, "in period 4"),  # the fast unit has run out of room by then
    ],
)
def test_an_impossible_demand_names_its_period(demand, periodic, words):
    ramps = {"ramp_up": [50, 10], "ramp_down": [50, 10]}
    system = make_system("s", demand, p_min=[0, 0], p_max=[120, 200], cost_linear=[1, 1], **ramps)
    with pytest.raises(InputError, match=words):
        check_feasible(system, periodic)


@given(st.integers(0, 10**6), st.integers(2, 4))
def test_copies_multiply_every_total(seed, copies):
    system, witness = random_system(seed)
    one, many = score(system, witness), score(replicate(system, copies), np.tile(witness, copies))
    assert many.feasible
    assert [many.cost, many.loss] == pytest.approx([copies * one.cost, copies * one.loss])


def test_the_fingerprint_follows_numbers_and_not_names():
    system = load_system("ed15")
    assert replace(system, name="other").fingerprint == system.fingerprint
    assert replace(system, zones=system.zones[1:]).fingerprint != system.fingerprint
