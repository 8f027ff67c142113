"""The SQP's own method for many units, against PIQP."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from planted import planted_system
from valvepoint import load_system
from valvepoint.model.changes.scenario import with_reserve
from valvepoint.model.problem import weighted
from valvepoint.model.system import replicate
from valvepoint.solvers import choice
from valvepoint.solvers.derivatives import marginal_value
from valvepoint.solvers.general.polish.barriers import segment_bounds
from valvepoint.solvers.general.polish.subproblem import Multipliers, Subproblem
from valvepoint.solvers.thermal.interior_point import FleetSubproblem
from valvepoint.solvers.thermal.view import thermal_view


def fleet_solver(problem):
    return FleetSubproblem(thermal_view(problem), marginal_value(problem))


def is_large_fleet(problem):
    return choice.local_solver(problem)._shortcuts.fleet is not None


def random_start(problem):
    system = problem.system
    drawn = np.random.default_rng(0).uniform(system.lower, system.upper)
    return problem.judge(choice.make_evaluator(problem).repair(drawn))


@given(st.integers(0, 10**6), st.integers(2, 20), st.integers(1, 6), st.sampled_from([0, 0.4, 1]))
@settings(max_examples=30)
def test_a_step_is_that_of_piqp(seed, units, periods, weight):
    terms = ["duration_hours", "availability"]
    system, planted = planted_system(seed, units, periods, terms, with_losses=False)
    system = replace(system, cost_quad=np.abs(system.cost_quad) + 1e-3)  # so that it is unique
    problem = weighted(system, weight)
    start = planted + np.random.default_rng(seed).normal(0, 3, planted.shape)
    arguments = problem.judge(start), *segment_bounds(problem, planted)
    own, _ = fleet_solver(problem).step(*arguments, np.ones(periods))
    general, _ = Subproblem(problem).step(*arguments, Multipliers(np.ones(periods), 0.0))
    assert own == pytest.approx(general, abs=0.02)


def test_a_demand_out_of_reach_gets_the_nearest_step():
    system, planted = planted_system(1, 9, 1, [], zones=False, with_losses=False, ramps=False)
    problem = weighted(replace(system, demand=system.demand * 10))
    limits = segment_bounds(problem, planted)
    step, _ = fleet_solver(problem).step(problem.judge(planted), *limits, np.ones(1))
    assert planted + step == pytest.approx(system.upper)


def test_only_large_fleets_that_nothing_else_links_take_this_way():
    def large(copies, periodic=False, reserve=0):
        system = with_reserve(replicate(load_system("ded10"), copies), reserve)
        return is_large_fleet(weighted(system, 1, periodic))

    assert large(11)
    assert not (large(10) or large(11, periodic=True) or large(11, reserve=0.05))


def test_copies_of_a_convex_fleet_with_losses_reach_its_optimum():
    problem = weighted(replicate(load_system("deed10"), 11), 0)
    found = choice.sqp(problem, random_start(problem))[0]
    assert found.feasible and found.value / 11 == pytest.approx(291816.089, rel=1e-8)


def test_a_large_fleet_with_valve_points_ends_near_the_best_of_one_copy():
    problem = weighted(replicate(load_system("ded10"), 11))
    found = choice.sqp(problem, random_start(problem))[0]
    assert found.feasible and found.value / 11 < 1016119 * 1.002


def test_a_large_fleet_with_outages_zones_and_fuels_improves():
    system, planted = planted_system(3, 12, 18, ["duration_hours", "availability", "segments"])
    fuels = tuple(piece for piece in system.cost_segments if piece.fuel)
    problem = weighted(replicate(replace(system, cost_segments=fuels), 12))
    assert is_large_fleet(problem)
    solver, start = choice.local_solver(problem), problem.judge(np.tile(planted, 12))
    found = solver.polish(start)
    assert found.feasible and found.value < solver.descend(start).value < start.value
