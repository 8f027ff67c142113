"""The stages of a proof that handle any terms."""

import math
from collections.abc import Callable, Iterator

from valvepoint.model.problem import Candidate, Problem
from valvepoint.solvers.backends.highs import despite_failure
from valvepoint.solvers.bracket import MANY_DECISIONS, Bracket, Effort
from valvepoint.solvers.general.convex.certificate import convex_bound, is_convex
from valvepoint.solvers.general.convex.programme import ConvexOptimum, ConvexProgramme
from valvepoint.solvers.general.outer.pricing import thermal_relaxation
from valvepoint.solvers.general.outer.refinement import Refinement
from valvepoint.solvers.general.prices import prices_from
from valvepoint.solvers.general.rolling.horizon import RollingHorizon, is_long

_THERMAL_SHARE = 0.4  # of the time, for a thermal relaxation
_THERMAL_GAP = 1e-4  # to which that is solved

SolveThermal = Callable[[Problem, Effort], Bracket | None]


def convex_stage(bracket: Bracket, effort: Effort, polishes: bool = False) -> Iterator[None]:
    """Solves a convex problem directly. It `polishes` a solution that leaves a gap, if asked.

    Where a schedule is wanted, the deadline only counts once there is a feasible one.
    """
    problem = bracket.problem
    incumbent = bracket.incumbent
    if (effort.is_spent and not effort.wants_schedule) or not is_convex(problem):
        return
    programme = ConvexProgramme(problem)
    deadline = math.inf if effort.wants_schedule else effort.deadline
    latest = None
    with despite_failure():
        for optimum in programme.steps(deadline):
            latest = problem.judge(optimum.decisions)
            incumbent.offer(latest)
            bracket.raise_to(convex_bound(problem, optimum), "convex")
            if _close_convex(bracket, latest, optimum) <= bracket.precision:
                return
            if not bracket.converged and incumbent.best and effort.is_spent:
                return
        is_infeasible = latest is not None and not latest.feasible
        thrifty = programme.without_waste(optimum, deadline) if is_infeasible else None
        if thrifty is not None:
            held = problem.judge(thrifty)
            incumbent.offer(held)
            _close_convex(bracket, held, optimum)
    if latest and polishes and not bracket.converged:
        incumbent.polish(latest)
        _close_convex(bracket, incumbent.best or latest, optimum)
    yield


def _close_convex(bracket: Bracket, found: Candidate, optimum: ConvexOptimum) -> float:
    """Returns the gap that `found` leaves."""
    if not found.feasible:
        return math.inf
    problem = bracket.problem
    gap = found.value - problem.offset - bracket.least
    if bracket.is_negligible(gap):
        bracket.converged = True
        if found.decisions.size > MANY_DECISIONS:
            bracket.prices = prices_from(optimum.tangent.formulation, optimum.multipliers)
            bracket.is_polished = True
    return gap


def outer_stage(solve_thermal: SolveThermal, bracket: Bracket, effort: Effort) -> Iterator[None]:
    """By the outer programme. Many days under commitment first get a schedule, day by day."""
    if effort.wants_schedule and is_long(bracket.problem.system):
        yield from _roll(solve_thermal, bracket, effort)
    else:
        yield from _refine(solve_thermal, bracket, effort)
    best = bracket.incumbent.best
    if best and best.decisions.size > MANY_DECISIONS:
        bracket.is_polished = True


def _roll(solve_thermal: SolveThermal, bracket: Bracket, effort: Effort) -> Iterator[None]:
    horizon = RollingHorizon(bracket.incumbent, effort.gap)
    with despite_failure():
        horizon.solve(effort.deadline)
    bracket.raise_to(horizon.bound, "outer")
    yield
    if not (horizon.is_closed or bracket.is_within(effort.gap)):
        for _ in _refine(solve_thermal, bracket, effort):
            yield
            if bracket.is_within(effort.gap):  # the rolled bound may be the better one
                break
    prices = horizon.prices()
    if prices is not None:
        bracket.is_polished = True
    if bracket.prices is None:
        bracket.prices = prices


def _refine(solve_thermal: SolveThermal, bracket: Bracket, effort: Effort) -> Iterator[None]:
    if bracket.converged or effort.is_spent:
        return
    problem = bracket.problem
    with despite_failure():
        refinement = Refinement(bracket.incumbent, effort.gap)
        for _ in refinement.relax(effort.deadline):
            bracket.raise_to(refinement.bound, "outer")
            yield
        if refinement.multipliers is not None and not refinement.is_closed:
            formulation = refinement.relaxed_formulation
            relaxation = thermal_relaxation(problem, formulation, refinement.multipliers)
            if relaxation:
                share = effort.share(_THERMAL_SHARE)._replace(gap=max(effort.gap, _THERMAL_GAP))
                _borrow(bracket, solve_thermal(relaxation, share))
                yield
        refinement.known = bracket.least
        for _ in refinement.branch(effort.deadline):
            bracket.raise_to(refinement.bound, "outer")
            yield
        bracket.converged = refinement.converged
        if problem.system.is_partly_on:
            bracket.prices = refinement.relaxed_prices()


def _borrow(bracket: Bracket, relaxed: Bracket | None) -> None:
    """Take a relaxation's bound, and its schedule as a start."""
    if relaxed is None:
        return
    problem = bracket.problem
    bracket.raise_to(relaxed.bound - problem.offset, relaxed.method)
    if relaxed.incumbent.best:
        bracket.incumbent.polish(problem.judge(relaxed.incumbent.best.decisions))
