"""Each stage by itself: a later one would hide that it is loose, and the best schedule that it is
too high."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bounded import thermal_bounding
from planted import mixed_system, planted_system
from valvepoint import load_system
from valvepoint.model.problem import Problem, weighted
from valvepoint.model.scoring import score
from valvepoint.model.system import make_system, replicate
from valvepoint.solvers.backends import highs
from valvepoint.solvers.bracket import Effort
from valvepoint.solvers.choice import first_bracket
from valvepoint.solvers.general.convex.certificate import convex_bound, is_convex
from valvepoint.solvers.general.convex.programme import ConvexProgramme
from valvepoint.solvers.general.stages import convex_stage
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.proof import prove_bound
from valvepoint.solvers.thermal.curves import make_curves
from valvepoint.solvers.thermal.decomposition.subproblems import Duals, Subproblems
from valvepoint.solvers.thermal.region import make_region
from valvepoint.solvers.thermal.view import thermal_view

SEEDS = st.integers(0, 10**6)


def capped(system, schedule, periodic=False):
    cap = score(system, schedule).emission
    return Problem(system, {"cost": 1.0}, caps={"emission": cap}, periodic=periodic)


def convex_problem(seed):
    """Quadratic costs, rising offers, convex losses, and every other term."""
    terms = "duration_hours", "availability", "reserve"
    system, planted = planted_system(seed, 4, 5, terms, zones=False, with_losses=False)
    root = np.random.default_rng(seed).uniform(0, 4e-3, (4, 4)) * (seed % 2)
    first = system.cost_curves[0][0]._replace(valve_amplitude=0.0, cost_quad=0.0)
    at = (first.p_low + first.p_high) / 2
    second = first._replace(p_low=at, cost_const=first.cost_const - 2 * at)
    pieces = first._replace(p_high=at), second._replace(cost_linear=first.cost_linear + 2)
    smooth = {"valve_amplitude": np.zeros(4), "cost_quad": np.abs(system.cost_quad)}
    system = replace(system, **smooth, cost_segments=pieces, loss_b=root @ root.T)
    system = replace(system, demand=system.demand - ((planted @ root) ** 2).sum(axis=1))
    problem = capped(system, planted, True) if seed % 3 else weighted(system, 0.6)
    return problem, planted


@given(SEEDS, st.sampled_from([1, 7, 300]))
def test_a_units_course_is_bounded_at_any_prices_and_on_any_grid(seed, cells):
    load_kernels()
    system, planted = mixed_system(seed)
    problem, rng = capped(system, planted), np.random.default_rng(seed)
    view = thermal_view(problem)
    region = make_region(view)
    subproblems, curves = (
        Subproblems(view, region),
        make_curves(view, region, 1e-3, 1.0, np.inf),
    )
    prices = rng.uniform(0, 9, (4, system.n_periods)) * (rng.random((4, system.n_periods)) < 0.7)
    rules = len(region.reserve.needed)
    anchor = rng.uniform(region.low, region.high)
    duals = Duals(prices[:2], prices[2 : 2 + rules], rng.uniform(0, 2), anchor)
    values, trajectories = subproblems.respond(
        curves, duals, np.arange(len(subproblems.count)), cells, np.inf
    )
    assert subproblems.bound(duals, values) <= problem.value(planted)
    assert all(np.isfinite(trajectory.value) for trajectory in trajectories)


def test_a_course_keeps_to_its_ramps_and_no_more():
    """Paid 5 in the last hour and −1 before it, the unit climbs as late as it can: 0, 30, 60."""
    load_kernels()
    units = {"p_min": [0], "p_max": [60], "cost_linear": [1], "ramp_up": [30], "ramp_down": [7]}
    problem = weighted(make_system("s", [0, 30, 60], **units))
    view = thermal_view(problem)
    region = make_region(view)
    curves = make_curves(view, region, 1e-6, 0.0, np.inf)
    duals = Duals(np.array([[0, 0, 6.0], [0, 0, 0]]), np.zeros((0, 3)), 0.0, region.low)
    (value,), (trajectory,) = Subproblems(view, region).respond(
        curves, duals, np.arange(1), 6000, np.inf
    )
    assert trajectory.output == pytest.approx([0, 30, 60], abs=0.02)
    assert 30 - 5 * 60 - 0.1 < value <= 30 - 5 * 60


def test_like_units_are_solved_once_and_a_large_fleet_is_bounded_closely():
    load_kernels()
    bounding = thermal_bounding(weighted(replicate(load_system("ded10"), 50)))
    bounding.set_prices(np.inf)
    proof = bounding.bracket
    assert (proof.method, len(bounding.decomposition.subproblems.count)) == ("trajectories", 10)
    assert 1_014_540 < proof.bound / 50 < 1_014_560


@given(SEEDS)
@settings(max_examples=25)
def test_a_convex_problem_is_solved_exactly_and_any_multipliers_bound_it(seed):
    load_kernels()
    problem, planted = convex_problem(seed)
    proof = first_bracket(problem)
    list(convex_stage(proof, Effort(np.inf)))
    best = proof.incumbent.best.value
    assert proof.method == "convex" and proof.bound <= best <= problem.value(planted)

    programme, rng = ConvexProgramme(problem), np.random.default_rng(seed)
    found = next(programme.steps(np.inf))
    if (
        seed % 2 == 0 or found.multipliers[:5].max() < 0
    ):  # at a negative price, losses are not convex
        assert proof.converged and best - 1e-6 * best < proof.bound
    noisy = found._replace(
        multipliers=found.multipliers + rng.normal(0, 0.01, len(found.multipliers)),
        cap_price=found.cap_price + rng.normal(0, 0.01),
    )
    assert convex_bound(problem, noisy) <= best


@pytest.mark.parametrize(
    ("name", "weight", "convex"),
    [("ceed3", 1, True), ("deed5", 0, True), ("deed5", 0.5, False), ("ed15", 1, False)],
)
def test_ripples_and_zones_are_not_convex(name, weight, convex):
    problem = weighted(load_system(name), weight)
    assert is_convex(problem) == convex


def first_hours(count):
    system = load_system("deed5")
    return replace(system, demand=system.demand[2 : 2 + count])


def solved(problem):
    bounding = thermal_bounding(problem)
    bounding.set_prices(np.inf)
    proof = bounding.bracket
    for _ in bounding.branch(np.inf):
        if proof.bound > proof.incumbent.value * (1 - 1e-4):
            break
    return proof


def test_the_ramp_back_to_the_first_period_leaves_no_gap():
    free, periodic = (solved(weighted(first_hours(3), 1.0, wraps)) for wraps in (False, True))
    assert periodic.bound == pytest.approx(periodic.incumbent.value, rel=1e-4)
    assert periodic.bound > 1.001 * free.incumbent.value


def test_a_cap_that_no_price_enforces_leaves_no_gap():
    system, cap = first_hours(2), 1050.0
    proof = solved(Problem(system, {"cost": 1.0}, caps={"emission": cap}))
    assert proof.bound == pytest.approx(proof.incumbent.value, rel=1e-4)
    priced = [
        Problem(system, {"cost": 1, "emission": price}, -price * cap) for price in (0.3, 0.6, 1, 2)
    ]
    assert max(solved(problem).incumbent.best.value for problem in priced) < 0.999 * proof.bound


def test_a_programme_without_an_answer_is_an_error():
    unbounded = highs.LinearProgramme(np.zeros(1), np.full(1, np.inf))
    unbounded.add_columns(-np.ones(1), np.ones((1, 1)))
    with pytest.raises(highs.SolverFailed, match="Unbounded"):
        unbounded.solve(60)


def test_a_failed_solver_draws_a_warning_and_leaves_a_valid_bound():
    """HiGHS refuses coefficients of this size."""
    system = load_system("ded10")
    names = "p_min", "p_max", "ramp_up", "ramp_down", "demand"
    huge = replace(system, **{name: getattr(system, name) * 1e15 for name in names})
    with pytest.warns(RuntimeWarning, match="HiGHS .* The bound is valid"):
        assert 0 < prove_bound(weighted(huge), 2).value < np.inf
