"""Bounds under period lengths, availability, cost segments and reserve."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bounded import thermal_bounding
from planted import mixed_system, planted_system
from valvepoint import InputError, solve
from valvepoint.model.problem import Problem, weighted
from valvepoint.model.scoring import score
from valvepoint.model.system import CostSegment, make_system
from valvepoint.model.terms.thermal.losses import losses
from valvepoint.solvers.proof import prove_bound

SEEDS = st.integers(0, 10**6)


def drawn_problem(seed):
    """A mixed system under any kind of objective, its keys, and a feasible schedule."""
    system, planted = mixed_system(seed)
    periodic = seed % 2 == 1 and system.n_periods > 1
    if seed % 3 == 0:
        cap = score(system, planted).emission
        problem = Problem(system, {"cost": 1.0}, caps={"emission": cap}, periodic=periodic)
        keys = {"objective": "emission_cap", "emission_cap": cap}
    else:
        keys = {"weight": [1.0, 0.4][seed % 3 - 1]}
        problem = weighted(system, keys["weight"], periodic)
    return problem, keys | {"periodic": periodic}, planted


@pytest.mark.slow
@given(SEEDS)
@settings(max_examples=25)
def test_the_bound_is_below_the_best_and_that_below_the_planted_value(seed):
    problem, keys, planted = drawn_problem(seed)
    best = solve(problem.system, "pairdp", parameters={"iterations": 5}, **keys)
    assert best.feasible
    assert prove_bound(problem, 0.15).value <= best.value <= problem.value(planted) + 1e-6


@pytest.mark.slow
@given(SEEDS)
@example(2)  # these two have a price on the reserve in some periods only
@example(116)
@settings(max_examples=20)
def test_branching_stays_below_the_best_schedule_without_knowing_it(seed):
    """A proof never claims more than its incumbent's value, which would hide a fault."""
    problem, _, planted = drawn_problem(seed)
    knowing, blind = thermal_bounding(problem), thermal_bounding(problem)
    blind.bracket.incumbent.descend_from = lambda _: None
    for proof in (knowing, blind):
        proof.set_prices(np.inf)
        list(islice(proof.branch(np.inf), 50))
    assert blind.bracket.bound <= min(knowing.bracket.incumbent.value, problem.value(planted))


@given(SEEDS)
@settings(max_examples=12)
def test_one_period_of_two_units_is_bounded_at_its_optimum(seed):
    system, planted = planted_system(seed, 2, 1)
    problem = weighted(system, 0.7)
    low, high = system.output_range()
    grid = np.linspace([low[0, 0], planted[0, 1]], [high[0, 0], planted[0, 1]], 600)
    for _ in range(30):
        grid[:, 1] += system.demand[0] + losses(system, grid) - grid.sum(axis=1)
    judged = [problem.judge(schedule) for schedule in [planted, *grid[:, None]]]
    optimum = min(candidate.value for candidate in judged if candidate.feasible)
    assert optimum - 0.01 * abs(optimum) < prove_bound(problem, 2).value <= optimum


@pytest.mark.parametrize(("demand", "cost"), [(50, 100), (50.001, 50.001), (49.999, 99.998)])
def test_a_jump_down_is_followed(demand, cost):
    pieces = CostSegment(0, 0, 50, 0, 2), CostSegment(0, 50, 100, 0, 1)
    system = make_system("s", demand, p_min=[0], p_max=[100], cost_linear=[0], cost_segments=pieces)
    # At the breakpoint itself, the scorer's tolerance reaches the cheaper side.
    assert prove_bound(weighted(system), 1).value == pytest.approx(
        50 if demand == 50 else cost, abs=1e-4
    )


def reserve_fleet(**fields):
    """G1 is cheap, but G2 is too slow to hold more than 4 MW of the reserve."""
    units = {"p_min": [0, 0], "p_max": [100, 100], "cost_linear": [1, 3], "ramp_up": [np.inf, 4]}
    return make_system("s", 120, **units, reserve=0.1, **fields)


@pytest.mark.parametrize("ripple", [0, 1e-3])
def test_a_reserve_that_binds_raises_the_bound(ripple):
    system = reserve_fleet(valve_amplitude=[ripple, 0], valve_frequency=[0.1, 0])
    bound = prove_bound(weighted(system), 2)
    assert bound.converged
    assert bound.value == pytest.approx(92 + 3 * 28 + ripple * abs(np.sin(9.2)), abs=1e-4)


def test_an_impossible_reserve_has_no_bound():
    with pytest.raises(InputError, match="hold the reserve"):
        prove_bound(weighted(replace(reserve_fleet(), reserve=0.9)), 2)
