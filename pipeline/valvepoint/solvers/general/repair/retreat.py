"""What becomes of the members that one pass of the repairs leaves infeasible.

Each goes toward the centre of the linear constraints, just as far as it must, and through the
repairs again. On a linear problem, that is the end. Where zones, stores or starts still stand in
its way, it takes the pattern of a feasible schedule, the refuge, and ever longer steps toward that.
Neither point owes anything to the objective.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.problem import Problem
from valvepoint.solvers.backends.highs import SolverFailed, solve_milp
from valvepoint.solvers.general.outer.programme import OuterProgramme, Splits
from valvepoint.solvers.general.polish.barriers import segment_bounds
from valvepoint.solvers.general.repair.centre import Centre, WayToCentre, find_centre
from valvepoint.solvers.general.repair.one_pass import UNMET, Pass
from valvepoint.solvers.general.repair.units import shedding_columns
from valvepoint.solvers.general.repair.variables import switches_of
from valvepoint.solvers.thermal.kernels.repair import ROUNDING

_SHARES = 1 / 32, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 7 / 8  # of the way to the refuge, one after the other
_MOST_STEPS = 12  # toward the centre: with losses, each leaves a smaller imbalance
_PROGRESS = 0.3  # a member takes another if its violation has shrunk to this share
_REFINEMENTS = 20
_NEAR_LIMIT = 0.7  # of a branch, from which HiGHS gets a row for it
_SECONDS = 20  # for HiGHS to find a schedule


class _Members(NamedTuple):
    x: Array  # [member, decision]
    scores: Array  # [row, member]
    imbalances: Array  # [member, period·balance]
    with_emission: bool

    @property
    def infeasible(self) -> Indices:
        return np.flatnonzero(self.scores[UNMET])


class _Refuge(NamedTuple):
    member: Array  # [1, decision], feasible
    scores: Array
    low: Array  # the limits that keep its units on or off, and out of the zones
    high: Array
    way: WayToCentre | None  # within those


class Retreat:
    """It solves nothing until a member needs it."""

    def __init__(self, problem: Problem, one_pass: Pass) -> None:
        self._problem = problem
        self._constraints = replace(problem, weights={}, caps={})
        self._pass = one_pass

    def __call__(self, repaired: Array, scores: Array, with_emission: bool) -> None:
        """Replace the infeasible ones of the last pass's members and scores, in place."""
        members = _Members(repaired, scores, self._pass.imbalances(), with_emission)
        self._follow(self._way, members)
        refuge = self._refuge if len(members.infeasible) else None
        if refuge is None:
            return
        for share in _SHARES:
            stuck = members.infeasible
            if not len(stuck):
                return
            within = np.clip(repaired[stuck], refuge.low, refuge.high)
            self._replace(members, stuck, within + share * (refuge.member - within))
            self._follow(refuge.way, members)
        stuck = members.infeasible
        repaired[stuck] = refuge.member
        scores[:, stuck] = refuge.scores

    def _replace(self, members: _Members, which: Indices, moved: Array) -> None:
        members.x[which], members.scores[:, which], _ = self._pass(moved, members.with_emission)
        members.imbalances[which] = self._pass.imbalances()[: len(which)]

    def _follow(self, way: WayToCentre | None, members: _Members) -> None:
        going = members.infeasible
        for _ in range(_MOST_STEPS):
            if way is None or not len(going):
                return
            before = members.scores[UNMET, going]
            self._replace(members, going, way(members.x[going], members.imbalances[going]))
            unmet = members.scores[UNMET, going]
            going = going[(unmet > 0) & (unmet < _PROGRESS * before)]

    def _centre_within(self, low: Array, high: Array, guess: Array | None = None) -> Centre | None:
        """With no load shed and no surplus, if that can be."""
        start = (low + high) / 2 if guess is None else guess
        system = self._problem.system
        formulation = self._constraints.formulation
        columns = shedding_columns(system)
        if (columns >= 0).any():
            without = high.reshape(system.n_periods, -1).copy()
            without[:, columns[columns >= 0]] = 0
            centre = find_centre(formulation, low, without.ravel(), start, guess is not None)
            if centre:
                return centre
        return find_centre(formulation, low, high, start, guess is not None)

    @cached_property
    def _centre(self) -> Centre | None:
        return self._centre_within(*self._pass.limits)

    @cached_property
    def _way(self) -> WayToCentre | None:
        return WayToCentre(self._centre) if self._centre else None

    @cached_property
    def _refuge(self) -> _Refuge | None:
        """The centre of the first pattern that has a feasible one, or else a schedule of HiGHS."""
        for decisions in self._guesses():
            low, high = (limit.ravel() for limit in segment_bounds(self._constraints, decisions))
            centre = self._centre_within(low, high, decisions.ravel())
            way = None
            if centre:
                way = WayToCentre(centre)
                member, scores, _ = self._pass(centre.member, True)
                self._follow(way, _Members(member, scores, self._pass.imbalances(), True))
                if not scores[UNMET, 0]:
                    return _Refuge(member, scores, low, high, way)
            tables = [centre.member.reshape(decisions.shape), decisions] if centre else [decisions]
            for table in tables:
                if self._constraints.judge(table).feasible:
                    return _Refuge(table.reshape(1, -1), self._scores(table), low, high, way)
        return None

    def _guesses(self) -> Iterator[Array]:
        """Tables of decisions: the centre with all units on that can be, and then HiGHS's."""
        formulation = self._constraints.formulation
        if self._centre:
            switches = switches_of(formulation)
            all_on = self._centre.member
            all_on[:, switches] = 1
            repaired = self._pass(all_on, True)[0]
            repaired[:, switches] = repaired[:, switches] >= 0.5
            yield repaired.reshape(formulation.system.n_periods, -1)
        if not formulation.has_plain_function:
            yield from _nearly_feasible(self._constraints)

    def _scores(self, decisions: Array) -> Array:
        """By the exact scorer: a repair's rules of thumb might start another unit, and spoil it."""
        judged = self._problem.judge(decisions)
        score = judged.score
        violation = 0.0 if judged.feasible else judged.max_violation  # of a cap
        fitness = self._pass.ceiling * (1 + violation) if violation else judged.value
        totals = score.cost + score.charges, score.emission + score.charges
        return np.array([[fitness, *totals, violation, 0.0]]).T


def _nearly_feasible(problem: Problem) -> Iterator[Array]:
    """Solutions of ever closer outer programmes. The problem has no objective."""
    outer = OuterProgramme(problem)
    deadline = perf_counter() + _SECONDS
    with suppress(SolverFailed):
        for _ in range(_REFINEMENTS):
            folding = outer.folding()
            solution = solve_milp(folding.original, deadline, np.inf).x
            if solution is None:
                return
            yield outer.decisions(solution)
            has_changed = outer.ask(solution, _NEAR_LIMIT)
            if not (
                outer.refine(solution, ROUNDING, folding.kinds, Splits.ANYWHERE) or has_changed
            ):
                return
