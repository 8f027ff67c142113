"""The proof on an AC network: a local optimum, the conic bound, and restarts while a gap stays."""

import math
from collections.abc import Iterator
from time import perf_counter

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.bracket import Bracket, Effort
from valvepoint.solvers.network.descent import Descent
from valvepoint.solvers.network.relaxation import ConicRelaxation
from valvepoint.solvers.thermal.kernels.evaluation import FITNESS, Evaluator

_MANY_BUSES = 500  # in all periods: with more, the cheap cone goes first
_PATIENCE = 8  # restarts in a row that gain nothing, on a smooth problem
_PATIENCE_WITH_HOPS = 24
_SAMPLED = 8  # members, of which a restart takes the fittest
_GAIN = 1e-7


def ac_stage(evaluator: Evaluator, bracket: Bracket, effort: Effort) -> Iterator[None]:
    # Where a schedule is wanted, the deadline only counts once there is one.
    descent = Descent(bracket.problem, effort.share(0.5).deadline)
    first = descent.from_scratch()
    if effort.wants_schedule and not first.feasible and perf_counter() > descent.deadline:
        descent.deadline = math.inf
        first = descent.descend(first)
    bracket.incumbent.offer_searched(first, descent.evaluations)
    bracket.is_polished = first.feasible
    yield
    for_bound = effort.share(0.7) if effort.wants_schedule else effort
    yield from _relax(bracket, first.decisions, for_bound)
    if effort.rng and not bracket.is_within(effort.gap):
        descent.deadline = effort.deadline
        yield from _restart(evaluator, descent, bracket, effort, effort.rng)


def _relax(bracket: Bracket, near: Array, effort: Effort) -> Iterator[None]:
    system = bracket.problem.system
    if not ConicRelaxation.is_bounded(bracket.problem):
        bracket.converged = True
        return
    cheap_first = system.loads.size > _MANY_BUSES
    for semidefinite in (False, True) if cheap_first else (True, False):
        if effort.is_spent:
            return
        relaxation = ConicRelaxation(bracket.problem, near, semidefinite)
        seconds = effort.deadline - perf_counter()
        if relaxation.seconds_needed > seconds and semidefinite:
            continue
        bound, is_accurate = relaxation.prove(max(seconds, 1e-3))
        if bound > bracket.least + _GAIN:  # any less proves only the solver's rounding
            bracket.raise_to(bound, "semidefinite" if semidefinite else "second_order_cone")
        bracket.converged |= semidefinite and not effort.is_spent
        yield
        if (semidefinite and is_accurate) or bracket.is_within(effort.gap):
            return


def _restart(
    evaluator: Evaluator, descent: Descent, bracket: Bracket, effort: Effort,
    rng: np.random.Generator,
) -> Iterator[None]:  # fmt: skip
    decisions = bracket.problem.system.decisions
    lower = decisions.lower.ravel()
    upper = decisions.upper.ravel()
    incumbent = bracket.incumbent
    in_vain = 0
    while in_vain < (_PATIENCE if descent.is_smooth else _PATIENCE_WITH_HOPS):
        if effort.is_spent or bracket.is_within(effort.gap):
            return
        members, scores, _ = evaluator(rng.uniform(lower, upper, (_SAMPLED, len(lower))))
        before = descent.evaluations
        found = descent.polish(descent.judge(evaluator.decode(members[scores[FITNESS].argmin()])))
        to_beat = incumbent.best.value if incumbent.best else math.inf
        gains = found.feasible and found.value + _GAIN * abs(found.value) < to_beat
        in_vain = 0 if gains else in_vain + 1
        incumbent.offer_searched(found, _SAMPLED + descent.evaluations - before)
        bracket.is_polished = incumbent.best is not None
        yield
