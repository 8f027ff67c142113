"""Solves the outer programme, polishes its solution, refines it there, and starts again.

If branching over the whole horizon is slow, better solutions are sought a part at a time.
"""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.model.formulation import BALANCES, ELASTIC
from valvepoint.model.system import TOLERANCE, Array
from valvepoint.solvers.backends.highs import Branched, LinearProgramme
from valvepoint.solvers.bracket import Infeasible
from valvepoint.solvers.general.outer.neighbourhoods import SHORTEST, Neighbourhoods
from valvepoint.solvers.general.outer.programme import OuterProgramme
from valvepoint.solvers.general.outer.rounding import dive, nearby
from valvepoint.solvers.general.outer.symmetry import Folding
from valvepoint.solvers.incumbent import Incumbent

_LINEAR_ROUNDS = 12
_FINEST = 1e-8  # relative: no gap is sought below this
_FIRST_TRY = 0.1  # of the time, for branching over the whole horizon before any parts
_MANY = 1000  # whole columns: with more, that try is left out
_PARTS = 0.7  # of the time that is then left
_POOR = 0.01  # a first solution with a wider gap is worth a dive


class _Root(NamedTuple):
    """The latest linear relaxation, solved."""

    folding: Folding
    programme: LinearProgramme
    solution: Array  # of the folded programme
    seconds: float

    @property
    def step(self) -> float:
        """The seconds that a search of one part may take."""
        return max(1.0, self.seconds)


class Refinement:
    """`bound` is less the problem's offset. Its methods may raise `Infeasible`."""

    def __init__(self, incumbent: Incumbent, gap: float) -> None:
        self._incumbent = incumbent
        self._problem = incumbent.problem
        self._gap = max(gap, _FINEST)
        self.outer = OuterProgramme(self._problem)
        self._least = -np.inf
        self._margin = 0.0
        self.converged = False
        self.multipliers: Array | None = None  # of the formulation's rows, in the relaxation
        self.known = -np.inf  # a bound from elsewhere
        self._root: _Root | None = None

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
        outer = self.outer
        f = self.outer.formulation
        for _ in range(_LINEAR_ROUNDS):
            folding = outer.folding()
            before = self._least
            started = perf_counter()
            programme = folding.folded.relaxation()
            solved = programme.optimum(deadline)
            if not solved:
                if programme.is_infeasible and self._incumbent.best is None:
                    raise Infeasible
                break
            self._root = _Root(folding, programme, solved[0], perf_counter() - started)
            self._least = max(before, outer.scale * folding.folded.value(solved[0]))
            self.multipliers = -outer.scale * folding.multipliers(solved[1])
            # What a solution could gain within the scorer's tolerance.
            scored = f.rows[BALANCES if self._problem.system.committed.any() else ELASTIC].stop
            prices = np.abs(self.multipliers[:scored]).sum()
            self._margin = TOLERANCE * (prices + 2 * f.size * outer.scale)
            yield
            enough = max(self._wanted, 1e-5 * abs(self._least) * folding.folded.whole.any())
            if self._least - before < enough or not outer.refine(
                folding.mean(solved[0]), self._error(enough), folding.kinds, 0
            ):
                break
        if self._root and self._problem.system.commitment != "true":
            self._take(self._root.folding.mean(self._root.solution), self._least)
        yield

    def branch(self, deadline: float) -> Iterator[None]:
        """Until the gap is closed, or the time is up."""
        outer = self.outer
        last = np.inf
        if self._root is None:
            return
        if self._incumbent.best is None and self._problem.system.commitment == "true":
            yield from self._round(self._root, deadline)
        has_parts = self._problem.system.n_periods > SHORTEST
        slow = has_parts and self._root.folding.folded.whole.sum() > _MANY
        while not self.is_closed and perf_counter() < deadline:
            if slow:
                yield from self._improve_in_parts(self._root, _share(deadline, _PARTS))
                if self.is_closed:
                    break
            folding = outer.folding()
            until = deadline if slow or not has_parts else _share(deadline, _FIRST_TRY)
            found = self._solve(folding, until, deadline, max(self._wanted / 2, self._rough()))
            if found.bound == np.inf:
                if self._incumbent.best is None:
                    raise Infeasible
                return
            self._least = max(self._least, outer.scale * found.bound)
            made = 0
            slow = not found.finished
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

    def relaxed_prices(self) -> Array | None:
        """At the best solution. No local method knows what a unit that is partly on costs."""
        best = self._incumbent.best
        if not best:
            return None
        self.outer.touch(best.decisions, self._error(self._wanted), self.outer.folding().kinds)
        milp = self.outer.folding().original
        whole = self.outer.whole_values(best.decisions)
        solved = milp.fixed(np.ones(len(whole), dtype=bool), whole).relaxation().solve()
        return self.outer.prices(solved[1]) if solved else None

    def _rough(self) -> float:
        """The gap that is worth closing in a programme that will still be refined."""
        return min(self._left / 20, 1e-4 * abs(self._least)) if np.isfinite(self._least) else 0.0

    def _start(self) -> Array | None:
        best = self._incumbent.best
        return self.outer.whole_values(best.decisions) if best else None

    def _solve(self, folding: Folding, until: float, deadline: float, gap: float) -> Branched:
        milp = folding.original
        start = self._start()
        gap = gap / self.outer.scale
        lean = start is not None
        if folding.folded is milp:
            return milp.solve(until, gap, start, lean)
        until = min(until, _share(deadline, 0.9))  # the rest is for unfolding
        found = folding.folded.solve(
            until, gap, None if start is None else folding.fold(start), lean
        )
        if found.x is None:
            return found
        x = folding.unfold(found.x, _share(deadline, 0.5), gap)
        value = np.inf if x is None else milp.value(x)
        if found.finished and value > found.value + 2 * gap:
            # The sums hide something, so only the original can close the gap.
            exact = milp.solve(until, gap, start if x is None else np.rint(x[milp.whole]))
            return exact._replace(bound=max(exact.bound, found.bound))
        return found._replace(x=x, value=value)

    def _take(self, solution: Array, modelled: float) -> None:
        """Offer a solution of the programme, polished unless it is already what it seemed."""
        problem = self._problem
        incumbent = self._incumbent
        found = problem.judge(self.outer.decisions(solution))
        is_exact = found.value - problem.offset - modelled < self._wanted / 10
        if found.max_violation < TOLERANCE / 10 and (
            is_exact or problem.system.commitment == "relaxed"
        ):
            incumbent.offer(found)
        else:
            incumbent.polish(found)

    def _take_folded(self, folding: Folding, folded: Array | None, deadline: float) -> Array | None:
        gap = self._rough() / self.outer.scale
        if folded is None or (x := folding.unfold(folded, deadline, gap)) is None:
            return None
        self._take(x, self.outer.scale * folding.original.value(x))
        return x

    def _round(self, root: _Root, deadline: float) -> Iterator[None]:
        milp = root.folding.folded
        size = abs(self._least)
        until = min(_share(deadline, 0.3), perf_counter() + root.step)
        gap = max(self._wanted / 2, 2e-3 * size) / self.outer.scale
        self._take_folded(root.folding, nearby(milp, root.solution, until, gap), deadline)
        yield
        if self._left > max(self._wanted, _POOR * size):
            found = dive(milp, root.programme, root.solution, _share(deadline, 0.6))
            self._take_folded(root.folding, found, deadline)
            yield

    def _improve_in_parts(self, root: _Root, deadline: float) -> Iterator[None]:
        """Free some of the whole columns at a time, and hold the others at the best solution."""
        outer = self.outer
        system = self._problem.system
        parts = Neighbourhoods(system.n_periods)
        folding = outer.folding()
        relaxed = outer.decisions(root.folding.mean(root.solution), rounded=False)
        while self._incumbent.best and perf_counter() < deadline and not self.is_closed:
            milp = folding.folded
            best = self._incumbent.best
            before = self._incumbent.value
            start = folding.fold(outer.whole_values(best.decisions))
            columns = folding.first[milp.whole]
            lanes, doubts = outer.switches_at(columns, best.decisions, relaxed, folding.kinds)
            free = parts.next(outer.periods[columns], lanes, doubts)
            if parts.exhausted:
                return
            until = min(deadline, perf_counter() + root.step * parts.effort)
            gap = max(self._wanted / 10, self._left / 200)
            found = milp.fixed(~free, start).solve(until, gap / outer.scale, start, lean=True)
            if (
                found.x is not None
                and outer.scale * found.value < before - gap
                and (np.rint(found.x[milp.whole]) != start).any()
            ):
                x = self._take_folded(folding, found.x, deadline + root.step)
                if x is not None and outer.refine(
                    x, self._error(self._left / 10), folding.kinds, 0
                ):
                    folding = outer.folding()
            parts.learn(self._incumbent.value < before - gap, found.finished)
            yield


def _share(deadline: float, share: float) -> float:
    """When this share of the time that is left will have passed."""
    now = perf_counter()
    return now + (deadline - now) * share
