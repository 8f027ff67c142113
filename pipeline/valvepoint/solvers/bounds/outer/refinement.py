"""Solves the outer programme, polishes its solution, refines it there, and starts again.

If branching over the whole horizon is slow, better solutions are sought a few periods at a time.
"""

from collections.abc import Iterator
from itertools import count
from time import perf_counter

import numpy as np

from valvepoint.model.algebra.formulation import BALANCES, ELASTIC
from valvepoint.model.algebra.nodes import Numbers
from valvepoint.model.system import TOLERANCE, Array
from valvepoint.solvers.backends.highs import Branched
from valvepoint.solvers.bounds.incumbent import Incumbent
from valvepoint.solvers.bounds.outer.builder import Milp
from valvepoint.solvers.bounds.outer.programme import OuterProgramme
from valvepoint.solvers.bounds.outer.symmetry import Folding
from valvepoint.solvers.bounds.region import Infeasible

_LINEAR_ROUNDS = 12
_FINEST = 1e-8  # relative: no gap is sought below this
_FIRST_TRY = 0.1  # of the time, for branching over the whole horizon before any windows
_WINDOWS = 0.6  # of the time that is then left
_FIRST_WINDOW = 3  # periods


class Refinement:
    """`bound` is less the problem's offset. Its methods may raise `Infeasible`."""

    def __init__(self, incumbent: Incumbent, gap: float) -> None:
        self._incumbent, self._problem, self._gap = incumbent, incumbent.problem, max(gap, _FINEST)
        self.outer = OuterProgramme(self._problem)
        self._least, self._margin, self.converged = -np.inf, 0.0, False
        self.multipliers: Array | None = None  # of the formulation's rows, in the relaxation
        self.known = -np.inf  # a bound from elsewhere
        self._relaxed: Array | None = None

    @property
    def bound(self) -> float:
        return float(self._least - self._margin)

    @property
    def _wanted(self) -> float:
        """The gap at which to stop, in the objective's units."""
        size = abs(self._least + self._problem.offset) if np.isfinite(self._least) else 0.0
        return max(self._gap * size - self._margin, _FINEST * size, 1e-6 * self.outer.scale)

    @property
    def _left(self) -> float:
        return self._incumbent.value - max(self._least, self.known)

    @property
    def is_closed(self) -> bool:
        return self._left <= self._wanted

    def _error(self, total: float) -> float:
        """What each curve may be off by."""
        return total / (4 * self.outer.formulation.size)

    def relax(self, deadline: float) -> Iterator[None]:
        """The linear relaxation, with tangents added until they gain little."""
        outer, f = self.outer, self.outer.formulation
        for _ in range(_LINEAR_ROUNDS):
            milp, before = outer.build(), self._least
            if isinstance(solved := milp.relaxed(deadline), bool):
                if solved and self._incumbent.best is None:
                    raise Infeasible
                return
            self._relaxed, duals = solved
            self._least = max(before, outer.scale * float(milp.cost @ solved[0] + milp.offset))
            self.multipliers = -outer.scale * duals
            # What a solution could gain within the scorer's tolerance.
            scored = f.rows[BALANCES if self._problem.system.committed.any() else ELASTIC].stop
            self._margin = TOLERANCE * outer.scale * (np.abs(duals[:scored]).sum() + 2 * f.size)
            yield
            enough = max(self._wanted, 1e-5 * abs(self._least) * milp.whole.any())
            kinds = (
                Folding(milp, outer.apart).kinds if milp.whole.any() else np.arange(len(milp.cost))
            )
            if self._least - before < enough or not outer.refine(
                solved[0], self._error(enough), kinds, 0
            ):
                break
        if self._relaxed is not None and self._problem.system.commitment != "true":
            self._take(self._relaxed, self._least)
        yield

    def branch(self, deadline: float) -> Iterator[None]:
        """Until the gap is closed, or the time is up."""
        outer, slow, last = self.outer, False, np.inf
        in_windows = self._problem.system.n_periods > _FIRST_WINDOW
        while not self.is_closed and perf_counter() < deadline:
            milp = outer.build()
            folding = Folding(milp, outer.apart)
            if self._incumbent.best is None and self._relaxed is not None:
                self._round(milp, folding, _share(deadline, 0.3))
                yield
            if slow:
                yield from self._improve_in_windows(_share(deadline, _WINDOWS))
                folding = Folding(milp := outer.build(), outer.apart)
                if self.is_closed:
                    break
            until = deadline if slow or not in_windows else _share(deadline, _FIRST_TRY)
            found = self._solve(
                milp, folding, until, deadline, max(self._wanted / 2, self._rough())
            )
            if found.bound == np.inf:
                if self._incumbent.best is None:
                    raise Infeasible
                return
            self._least = max(self._least, outer.scale * found.bound)
            made, slow = 0, not found.finished
            if found.x is not None:
                self._take(found.x, outer.scale * found.value)
                error = self._error(max(self._wanted, self._rough()))
                cuts = 1 + (self._left > last / 2 or self._incumbent.best is None)
                made = outer.refine(found.x, error, folding.kinds, cuts)
                made = made or outer.refine(found.x, self._error(self._wanted), folding.kinds, 2)
                if self._incumbent.best:
                    outer.touch(self._incumbent.best.decisions, error, folding.kinds)
            yield
            if (
                found.finished
                and not made
                and outer.scale * (found.value - found.bound) <= self._wanted
            ):
                self.converged = True  # the programme is exact there, so nothing more can be proven
                return
            last = self._left
        self.converged = self.is_closed

    def _rough(self) -> float:
        """The gap that is worth closing in a programme that will still be refined."""
        return min(self._left / 20, 1e-4 * abs(self._least)) if np.isfinite(self._least) else 0.0

    def _start(self) -> Array | None:
        best = self._incumbent.best
        return self.outer.whole_values(best.decisions) if best else None

    def _solve(
        self, milp: Milp, folding: Folding, until: float, deadline: float, gap: float
    ) -> Branched:
        start, gap = self._start(), gap / self.outer.scale
        if folding.folded is None:
            return milp.solve(until, gap, start)
        until = min(until, _share(deadline, 0.9))  # the rest is for unfolding
        found = folding.folded.solve(until, gap, None if start is None else folding.fold(start))
        if found.x is None:
            return found
        whole = folding.unfolded(found.x).solve(_share(deadline, 0.5), gap)
        if found.finished and whole.value > found.value + 2 * gap:
            folding.folded = None  # the sums hide something, so only the original can close the gap
            exact = milp.solve(
                until, gap, start if whole.x is None else np.rint(whole.x[milp.whole])
            )
            return exact._replace(bound=max(exact.bound, found.bound))
        return found._replace(x=whole.x, value=whole.value)

    def _take(self, solution: Array, modelled: float) -> None:
        """Offer a solution of the programme, polished unless it is already what it seemed."""
        problem, incumbent = self._problem, self._incumbent
        found = problem.judge(self.outer.decisions(solution))
        is_exact = found.value - problem.offset - modelled < self._wanted / 10
        if found.max_violation < TOLERANCE / 10 and (
            is_exact or problem.system.commitment == "relaxed"
        ):
            incumbent.offer(found)
        else:
            incumbent.polish(found)

    def _round(self, milp: Milp, folding: Folding, deadline: float) -> None:
        """A first solution: whatever the relaxation has made whole stays so."""
        if self._problem.system.commitment != "true" or folding.folded is not None:
            return
        assert self._relaxed is not None
        values = np.full(milp.whole.sum(), 0.5)
        switches = np.flatnonzero(milp.whole[: self.outer.formulation.width])
        values[: len(switches)] = self._relaxed[switches]
        fixed = milp.fixed(np.abs(values - np.rint(values)) < 1e-6, np.rint(values))
        found = fixed.solve(deadline, max(self._wanted, 2e-3 * abs(self._least)) / self.outer.scale)
        if found.x is not None:
            self._take(found.x, self.outer.scale * found.value)

    def _improve_in_windows(self, deadline: float) -> Iterator[None]:
        """Free the whole columns of a few periods at a time. The windows grow when none gains."""
        outer, periods, length = self.outer, self._problem.system.n_periods, _FIRST_WINDOW
        for sweep in count():
            if self._incumbent.best is None or length >= periods:
                return
            before, step = self._incumbent.value, max(length * 2 // 3, 1)
            for first in range(-(sweep % step), periods - length + step, step):
                if perf_counter() > deadline or self.is_closed:
                    return
                self._improve(np.arange(first, first + length), deadline, step / periods)
                yield
            if self._incumbent.value > before - max(self._wanted, self._left / 100):
                length = length * 3 // 2 + 1
            outer.build()

    def _improve(self, window: Numbers, deadline: float, share: float) -> None:
        outer, start = self.outer, self._start()
        assert start is not None
        milp = outer.build()
        fixed = milp.fixed(~np.isin(outer.periods[milp.whole], window), start)
        gap = max(self._wanted, self._left / 200) / outer.scale
        found = fixed.solve(_share(deadline, max(share, 0.1)), gap, start)
        if found.x is not None and (np.rint(found.x[milp.whole]) != start).any():
            self._take(found.x, outer.scale * found.value)
            outer.refine(found.x, self._error(self._left / 10), np.arange(len(milp.cost)), 0)


def _share(deadline: float, share: float) -> float:
    """When this share of the time that is left will have passed."""
    return (now := perf_counter()) + (deadline - now) * share
