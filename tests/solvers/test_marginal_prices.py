from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planted import planted_system
from support import own_system
from valvepoint import load_system, solve
from valvepoint.model.problem import weighted
from valvepoint.model.scoring import score
from valvepoint.model.system import CostSegment, make_system
from valvepoint.solvers.choice import local_solver
from valvepoint.solvers.general.prices import marginal_prices


def two_units(demand, **fields):
    fields = {"p_min": [0, 0], "p_max": [100, 100], "cost_linear": [10, 30]} | fields
    return make_system("two", demand, **fields)


def prices(system):
    found = solve(system, "pairdp", parameters={"iterations": 3})
    return marginal_prices(problem := weighted(system), problem.judge(found.schedule)).nodes[0]


@pytest.mark.parametrize("hours", [1, 0.25, 8760])
def test_wood_and_wollenbergs_lambda_is_per_mwh(hours):
    system = replace(load_system(own_system()), duration_hours=[hours])
    assert prices(system) == pytest.approx([9.148], abs=5e-4)


def test_at_a_limit_it_is_the_price_of_the_next_unit_and_then_there_is_none():
    found = prices(two_units([0, 50, 100, 150, 200]))
    assert found == pytest.approx([10, 10, 30, 30, np.nan], nan_ok=True)


def test_at_a_valve_point_it_is_the_slope_above():
    system = two_units([50], valve_amplitude=[100, 0], valve_frequency=[np.pi / 50, 0])
    assert prices(system) == pytest.approx([10 + 100 * np.pi / 50])


def test_at_a_breakpoint_it_is_the_next_offer():
    offers = (CostSegment(0, 0, 40, 0, 10), CostSegment(0, 40, 100, -200, 15))
    assert prices(two_units([39, 40, 41], cost_segments=offers)) == pytest.approx([10, 15, 15])


def test_curtailed_wind_is_free_and_a_ramp_can_make_a_price_negative():
    windy = two_units([30, 60], cost_linear=[0, 30], availability=[[50, np.inf]] * 2)
    assert prices(windy) == pytest.approx([0, 30], abs=1e-7)
    assert prices(two_units([20, 80], ramp_up=[10, np.inf])) == pytest.approx([-10, 30])


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_it_is_what_more_demand_adds_to_a_convex_optimum(seed, periodic, capped):
    terms = ["duration_hours", "availability", "reserve"]
    system, planted = planted_system(seed, 4, 3, terms, zones=False, with_losses=False)
    system = replace(system, valve_amplitude=np.zeros(4), cost_quad=np.abs(system.cost_quad))
    cap = score(system, planted).emission * 1.01 if capped else None

    def optimum(extra):
        problem = weighted(replace(system, demand=system.demand + extra), 1, periodic)
        problem = replace(problem, caps={"emission": cap})
        return problem, local_solver(problem).descend(problem.judge(planted))

    problem, base = optimum(0)
    for t, price in enumerate(marginal_prices(problem, base).nodes[0]):
        if (more := optimum(0.002 * np.eye(3)[t])[1]).feasible:
            added = (more.value - base.value) / 0.002 / system.hours[t]
            assert price == pytest.approx(added, rel=0.01, abs=0.01)
        else:
            assert np.isnan(price)
