"""Solves the outer programme, polishes its solution, refines it there, and starts again.

If branching over all periods is slow, better solutions are sought a part at a time.

Units that are alike are folded into one whose columns are their sums (`symmetry.py`). The solver
works on the folded programme, and its solutions are shared out among the units again.
"""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.prices import Prices
from valvepoint.model.system import TOLERANCE
from valvepoint.solvers.backends.highs import Branched, solve_milp
from valvepoint.solvers.bracket import Infeasible
from valvepoint.solvers.general.outer.neighbourhoods import SHORTEST, Neighbourhoods
from valvepoint.solvers.general.outer.programme import OuterProgramme, Splits
from valvepoint.solvers.general.outer.relaxation import LinearRelaxation, worth_of_tolerance
from valvepoint.solvers.general.outer.rounding import dive, nearby
from valvepoint.solvers.general.outer.symmetry import Folding
from valvepoint.solvers.general.prices import prices_from
from valvepoint.solvers.incumbent import Incumbent

NEAR_LIMIT = 0.9  # rows on demand that are so loaded are asked for before any branching
_LINEAR_ROUNDS = 12
_FINEST = 1e-8  # relative: no gap is sought below this
_BEFORE_BRANCHING = 1e-5  # relative: a relaxation that gains less in a round is good enough
_FIRST_TRY = 0.1  # of the time, for branching over all periods before any parts
_MANY = 1000  # integer columns: with more, that try is left out
_PARTS = 0.7  # of the time that is then left
_POOR = 0.01  # a first solution with a wider gap is worth a dive


class _Root(NamedTuple):
    """The latest linear relaxation, solved."""

    relaxation: LinearRelaxation
    solution: Array  # of the folded programme
    seconds: float

    @property
    def folding(self) -> Folding:
        return self.relaxation.folding

    @property
    def part_seconds(self) -> float:
        """The seconds that a search of one part may take."""
        return max(1.0, self.seconds)


class Refinement:
    """`bound` excludes the problem's offset, as `Incumbent.value` does.

    Its methods may raise `Infeasible`.
    """

    def __init__(self, incumbent: Incumbent, gap: float) -> None:
        self._incumbent = incumbent
        self._problem = incumbent.problem
        self._gap = max(gap, _FINEST)
        self._least = -np.inf  # the programme's own bound
        self._margin = 0.0  # what the scorer's tolerance takes off that
        self._root: _Root | None = None
        self.outer = OuterProgramme(self._problem)
        self.converged = False
        self.relaxed_formulation = self.outer.formulation  # as the relaxation had it
        self.multipliers: Array | None = None  # of its rows
        self.known = -np.inf  # a bound from elsewhere

    @property
    def bound(self) -> float:
        return float(self._least - self._margin)

    @property
    def _wanted_gap(self) -> float:
        """At which to stop, in the objective's units."""
        size = abs(self._least + self._problem.offset) if np.isfinite(self._least) else 0.0
        return max(self._gap * size - self._margin, _FINEST * size, 1e-6 * self.outer.scale)

    @property
    def _open_gap(self) -> float:
        return self._incumbent.value - max(self._least, self.known)

    @property
    def _rough_gap(self) -> float:
        """What is worth closing in a programme that will still be refined."""
        if not np.isfinite(self._least):
            return 0.0
        return min(self._open_gap / 20, 1e-4 * abs(self._least))

    @property
    def is_closed(self) -> bool:
        return self._open_gap <= self._wanted_gap

    def _per_curve(self, gap: float) -> float:
        """What each curve may be off by."""
        return gap / (4 * self.outer.formulation.size)

    def _folding_in_time(self, deadline: float) -> Folding | None:
        """Building and folding cannot be interrupted, and each takes a large fleet a second."""
        if perf_counter() > deadline:
            return None
        built = self.outer.build()
        if perf_counter() > deadline:
            return None
        folding = self.outer.folding(built)
        return None if perf_counter() > deadline else folding

    def relax(self, deadline: float) -> Iterator[None]:
        """The linear relaxation, with tangents added until they gain little."""
        outer = self.outer
        for _ in range(_LINEAR_ROUNDS):
            folding = self._folding_in_time(deadline)
            if folding is None:
                break
            started = perf_counter()
            relaxation = LinearRelaxation(outer, folding)
            solved = relaxation.optimum(deadline)
            if not solved:
                if relaxation.solver.is_infeasible and self._incumbent.best is None:
                    raise Infeasible
                break
            before = self._least
            self._root = _Root(relaxation, solved.x, perf_counter() - started)
            self._least = max(before, outer.scale * folding.folded.value(solved.x))
            self.relaxed_formulation = outer.formulation
            self.multipliers = outer.multipliers(folding, solved.duals)
            self._margin = worth_of_tolerance(outer, self.multipliers)
            yield
            enough = self._wanted_gap
            if folding.folded.is_integer.any():
                enough = max(enough, _BEFORE_BRANCHING * abs(self._least))
            if self._least - before < enough:
                break
            solution = folding.mean(solved.x)
            if not outer.refine(solution, self._per_curve(enough), folding.kinds, Splits.NOWHERE):
                break
        if self._root and self._problem.system.commitment != "true":
            self._offer(self._root.folding.mean(self._root.solution), self._least)
        yield

    def branch(self, deadline: float) -> Iterator[None]:
        """Until the gap is closed, or the time is up."""
        root = self._root
        if root is None:
            return
        outer = self.outer
        system = self._problem.system
        outer.ask(root.folding.mean(root.solution), NEAR_LIMIT)
        if self._incumbent.best is None and system.commitment == "true":
            yield from self._first_commitment(root, deadline)
        has_parts = system.n_periods > SHORTEST
        is_slow = has_parts and root.folding.folded.is_integer.sum() > _MANY
        last_gap = np.inf
        while not self.is_closed and perf_counter() < deadline:
            if is_slow:
                yield from self._improve_in_parts(root, _share(deadline, _PARTS))
                if self.is_closed:
                    break
            folding = outer.folding()
            until = _share(deadline, _FIRST_TRY) if has_parts and not is_slow else deadline
            found = self._solve(folding, until, deadline)
            if found.bound == np.inf:
                if self._incumbent.best is None:
                    raise Infeasible
                return
            self._least = max(self._least, outer.scale * found.bound)
            is_slow = not found.finished
            has_changed = found.x is not None and self._learn(folding, found.x, last_gap, deadline)
            yield
            is_solved = (
                found.finished and outer.scale * (found.value - found.bound) <= self._wanted_gap
            )
            if is_solved and not has_changed:
                self.converged = True  # the programme is exact there, so nothing more can be proven
                return
            last_gap = self._open_gap
        self.converged = self.is_closed

    def relaxed_prices(self) -> Prices | None:
        """At the best solution. No local method knows what a unit that is partly on costs."""
        best = self._incumbent.best
        if not best:
            return None
        outer = self.outer
        outer.touch(best.decisions, self._per_curve(self._wanted_gap), outer.folding().kinds)
        folding = outer.folding()
        held = folding.fold(outer.integer_values(best.decisions))
        relaxation = LinearRelaxation(outer, folding)
        for column, value in zip(
            np.flatnonzero(folding.folded.is_integer).tolist(), held, strict=True
        ):
            relaxation.limit_column(column, value, value)
        solved = relaxation.optimum()
        if not solved:
            return None
        return prices_from(outer.formulation, outer.multipliers(folding, solved.duals))

    def _learn(self, folding: Folding, solution: Array, last_gap: float, deadline: float) -> bool:
        """Take a solution of the programme, and refine that there. Returns whether it changed."""
        outer = self.outer
        rows = outer.formulation.count
        self._take(folding, solution, deadline)
        best = self._incumbent.best
        error = self._per_curve(max(self._wanted_gap, self._rough_gap))
        has_stalled = self._open_gap > last_gap / 2 or best is None
        splits = Splits.ANYWHERE if has_stalled else Splits.AT_KINKS
        changes = outer.refine(solution, error, folding.kinds, splits)
        if not changes:
            finest = self._per_curve(self._wanted_gap)
            changes = outer.refine(solution, finest, folding.kinds, Splits.ANYWHERE)
        if best:
            outer.touch(best.decisions, error, folding.kinds)
        return changes > 0 or outer.formulation.count > rows

    def _solve(self, folding: Folding, until: float, deadline: float) -> Branched:
        """The solution is the original programme's."""
        programme = folding.original
        best = self._incumbent.best
        start = self.outer.integer_values(best.decisions) if best else None
        gap = max(self._wanted_gap / 2, self._rough_gap) / self.outer.scale
        if folding.folded is programme:
            return solve_milp(programme, until, gap, start, lean=best is not None)
        until = min(until, _share(deadline, 0.9))  # the rest is for unfolding
        folded_start = None if start is None else folding.fold(start)
        found = solve_milp(folding.folded, until, gap, folded_start, lean=best is not None)
        if found.x is None:
            return found
        x = folding.unfold(found.x, _share(deadline, 0.5), gap)
        value = np.inf if x is None else programme.value(x)
        if found.finished and value > found.value + 2 * gap:
            # The sums hide something, so only the original can close the gap.
            if x is not None:
                start = np.rint(x[programme.is_integer])
            exact = solve_milp(programme, until, gap, start)
            return exact._replace(bound=max(exact.bound, found.bound))
        return found._replace(x=x, value=value)

    def _take(self, folding: Folding, solution: Array, deadline: float) -> None:
        """If it breaks rows that the programme lacked, its outputs are chosen again first."""
        outer = self.outer
        if outer.ask(solution):
            outer.ask(solution, NEAR_LIMIT)
            held = outer.held(
                folding, outer.decisions(solution), solution[folding.original.is_integer]
            )
            solved = LinearRelaxation(outer, held).optimum(deadline)
            if not solved:
                return
            solution = held.mean(solved.x)
        self._offer(solution, outer.scale * folding.original.value(solution))

    def _offer(self, solution: Array, modelled: float) -> None:
        """A solution of the programme is polished, unless it is already what it seemed."""
        problem = self._problem
        found = problem.judge(self.outer.decisions(solution))
        is_exact = found.value - problem.offset - modelled < self._wanted_gap / 10
        needs_no_polish = is_exact or problem.system.commitment == "relaxed"
        if found.max_violation < TOLERANCE / 10 and needs_no_polish:
            self._incumbent.offer(found)
        else:
            self._incumbent.polish(found)

    def _take_folded(self, folding: Folding, folded: Array | None, deadline: float) -> Array | None:
        """Returns it unfolded."""
        if folded is None:
            return None
        solution = folding.unfold(folded, deadline, self._rough_gap / self.outer.scale)
        if solution is not None:
            self._take(folding, solution, deadline)
        return solution

    def _first_commitment(self, root: _Root, deadline: float) -> Iterator[None]:
        """By rounding the relaxation, and if that is poor, by diving from it."""
        self.outer.bring_up_to_date(root.folding)
        size = abs(self._least)
        until = min(_share(deadline, 0.3), perf_counter() + root.part_seconds)
        gap = max(self._wanted_gap / 2, 2e-3 * size) / self.outer.scale
        found = nearby(root.folding.folded, root.solution, until, gap)
        self._take_folded(root.folding, found, deadline)
        yield
        if self._open_gap > max(self._wanted_gap, _POOR * size):
            found = dive(root.folding.folded, root.relaxation, root.solution, _share(deadline, 0.6))
            self._take_folded(root.folding, found, deadline)
            yield

    def _improve_in_parts(self, root: _Root, deadline: float) -> Iterator[None]:
        """Free some of the integer columns at a time, and hold the others at the best solution."""
        outer = self.outer
        incumbent = self._incumbent
        parts = Neighbourhoods(self._problem.system.n_periods)
        folding = outer.folding()
        relaxed = outer.decisions(root.folding.mean(root.solution), rounded=False)
        while incumbent.best and perf_counter() < deadline and not self.is_closed:
            outer.bring_up_to_date(folding)
            programme = folding.folded
            decisions = incumbent.best.decisions
            columns = folding.first[programme.is_integer]
            owners, disagreements = outer.switches_at(columns, decisions, relaxed, folding.kinds)
            is_free = parts.next(outer.periods[columns], owners, disagreements)
            if parts.exhausted:
                return
            start = folding.fold(outer.integer_values(decisions))
            until = min(deadline, perf_counter() + root.part_seconds * parts.effort)
            gap = max(self._wanted_gap / 10, self._open_gap / 200)
            to_beat = incumbent.value - gap
            part = programme.fixed(~is_free, start)
            found = solve_milp(part, until, gap / outer.scale, start, lean=True)
            is_new = found.x is not None and (np.rint(found.x[programme.is_integer]) != start).any()
            if is_new and outer.scale * found.value < to_beat:
                solution = self._take_folded(folding, found.x, deadline + root.part_seconds)
                error = self._per_curve(self._open_gap / 10)
                if solution is not None and outer.refine(
                    solution, error, folding.kinds, Splits.NOWHERE
                ):
                    folding = outer.folding()
            parts.learn(incumbent.value < to_beat, found.finished)
            yield


def _share(deadline: float, share: float) -> float:
    """When this share of the time that is left will have passed."""
    now = perf_counter()
    return now + (deadline - now) * share
