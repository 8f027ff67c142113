"""A schedule, a bound and prices for many days under commitment, in time that grows with the days.

Both passes go through the outer programme of the whole horizon. So all that links one day to the
next is carried over, whichever term states it, and the bound is one of the whole.
"""

from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.programme import Programme
from valvepoint.model.formulation import HINGES, UP
from valvepoint.model.prices import Prices
from valvepoint.model.problem import Candidate
from valvepoint.model.system import TOLERANCE, System
from valvepoint.solvers.backends.highs import Basis, LinearProgramme, solve_milp
from valvepoint.solvers.bracket import Infeasible
from valvepoint.solvers.general.outer.programme import OuterProgramme, Splits
from valvepoint.solvers.general.outer.refinement import NEAR_LIMIT
from valvepoint.solvers.general.outer.relaxation import LinearRelaxation, Solved, worth_of_tolerance
from valvepoint.solvers.general.outer.rounding import dive, nearby
from valvepoint.solvers.general.outer.symmetry import Folding
from valvepoint.solvers.general.prices import prices_from
from valvepoint.solvers.general.rolling.stretches import Stretches
from valvepoint.solvers.incumbent import Incumbent


class _Pass(NamedTuple):
    """In hours."""

    kept: int
    ahead: int


class _Held(NamedTuple):
    decisions: Array  # whose switches are held
    integer_values: Array


_SHORT = 72  # hours: so many are solved as one
_FEW = 4000  # switches: so are so many, however long they last
_AT_ONCE = 20_000  # switches: a relaxation with more is rolled too
_FOR_BOUND = _Pass(48, 24)
_FOR_SCHEDULE = _Pass(24, 12)
_FOR_BASIS = _Pass(24, 8)  # it only finds a start for the simplex method
_ROUNDS = 12
_ROUGH = 1e-3  # no stretch is searched to a smaller gap
_POOR = 4  # times that gap: a rounding that loses more is worth a dive
_PATIENCE = 5  # times its relaxation's time: the least that the search of a stretch gets
_EXACT = 1e-7  # relative: a programme that comes this near to the true value has true prices


def is_long(system: System) -> bool:
    if not system.committed.any() or system.hours.sum() <= _SHORT:
        return False
    return system.commitment == "relaxed" or _switches(system) > _FEW


def _switches(system: System) -> int:
    return int(system.committed.sum() * system.n_periods)


class RollingHorizon:
    """`bound` is less the problem's offset."""

    def __init__(self, incumbent: Incumbent, gap: float) -> None:
        self._incumbent = incumbent
        self._problem = incumbent.problem
        self._system = self._problem.system
        self._gap = gap
        self._outer = OuterProgramme(self._problem)
        self._folding = self._outer.folding()
        self._least = -np.inf  # the programme's own bound
        self._margin = 0.0  # what the scorer's tolerance takes off that
        self._relaxed_prices: Prices | None = None
        self._priced: tuple[Candidate, Prices] | None = None  # a schedule, with its own

    @property
    def bound(self) -> float:
        return self._least - self._margin

    @property
    def is_closed(self) -> bool:
        return self._incumbent.value - self._least <= self._wanted_gap

    @property
    def _size(self) -> float:
        return abs(self._least + self._problem.offset)

    @property
    def _wanted_gap(self) -> float:
        return max(self._gap * self._size - self._margin, _EXACT * self._size)

    def solve(self, deadline: float) -> None:
        """The deadline only ends the search in each stretch, since half a pass is of no use."""
        started = perf_counter()
        outer = self._outer
        folding = self._folding
        at_once = not folding.folded.is_integer.any() and _switches(self._system) <= _AT_ONCE
        stretches = Stretches(outer, folding)
        if not stretches.relax(*self._periods(_FOR_BASIS if at_once else _FOR_BOUND)):
            raise Infeasible
        if at_once:
            self._dispatch(None, stretches.basis)
            return
        self._prove(stretches.bound(), folding, stretches.multipliers)
        stretches.ask(stretches.solution, 0, self._system.n_periods, NEAR_LIMIT)
        step, ahead = self._periods(_FOR_SCHEDULE)
        slack = max(self._wanted_gap / 4, _ROUGH * self._size) / outer.scale
        search = partial(_search, deadline, slack * step / self._system.n_periods)
        folded = stretches.rolled(step, ahead, search)
        if folded is None:
            return
        as_long_again = 2 * perf_counter() - started
        solution = folding.unfold(folded, max(deadline, as_long_again), slack / 10)
        if solution is not None:
            self._dispatch(_Held(outer.decisions(solution), solution[folding.original.is_integer]))

    def prices(self) -> Prices | None:
        """None if it cannot tell them."""
        best = self._incumbent.best
        if best and self._system.commitment == "relaxed":
            return self._relaxed_prices
        if best is None or self._outer.formulation.smooth or self._system.has_ripple.any():
            return None
        if not self._priced or self._priced[0] is not best:
            self._dispatch(_Held(best.decisions, self._outer.integer_values(best.decisions)))
        if self._priced and self._priced[0] is self._incumbent.best:
            return self._priced[1]
        return None

    def _periods(self, hours: _Pass) -> tuple[int, int]:
        step, ahead = np.ceil(np.divide(hours, self._system.hours.mean()))
        return int(step), int(ahead)

    def _prove(self, value: float, folding: Folding, duals: Array) -> None:
        outer = self._outer
        multipliers = outer.multipliers(folding, duals)
        self._least = outer.scale * value
        self._margin = worth_of_tolerance(outer, multipliers)
        self._relaxed_prices = prices_from(outer.formulation, multipliers)

    def _dispatch(self, held: _Held | None, start: Basis | None = None) -> None:
        """The best outputs for what is `held`, or else the relaxation's.

        Tangents are added until the costs are exact.
        """
        outer = self._outer
        for _ in range(_ROUNDS):
            folding = outer.held(self._folding, *held) if held else self._folding
            relaxation = LinearRelaxation(outer, folding)
            if start:
                relaxation.solver.start_from(start)
                start = None
            solved = relaxation.optimum()
            if not solved:
                return
            if not held:
                self._prove(folding.folded.value(solved.x), folding, solved.duals)
            settled = self._without_waste(relaxation, solved)
            if not settled:
                return
            found, (x, duals) = settled
            modelled = outer.scale * folding.folded.value(x) + self._problem.offset
            is_exact = abs(found.value - modelled) <= _EXACT * self._size
            if is_exact:
                break
            error = _EXACT * self._size / outer.formulation.size
            if not outer.refine(folding.mean(x), error, folding.kinds, Splits.NOWHERE):
                break
            self._folding = outer.folding()
        if found.feasible:
            self._incumbent.offer(found)
        else:  # such as for losses, which the programme only encloses
            self._incumbent.polish(found)
        best = self._incumbent.best
        if held and is_exact and best and found.value <= best.value + _EXACT * self._size:
            multipliers = outer.multipliers(folding, duals)
            self._priced = best, prices_from(outer.formulation, multipliers)

    def _without_waste(
        self, relaxation: LinearRelaxation, solved: Solved
    ) -> tuple[Candidate, Solved] | None:
        def judged() -> Candidate:
            return self._problem.judge(self._outer.decisions(relaxation.folding.mean(solved.x)))

        found = judged()
        for _ in range(_ROUNDS):
            if found.feasible or not self._stop_waste(relaxation, solved.x):
                break
            again = relaxation.optimum()
            if not again:
                return None
            solved = again
            found = judged()
        return found, solved

    def _stop_waste(self, relaxation: LinearRelaxation, solution: Array) -> bool:
        """Where a store charges and discharges at once, keep it to what it does on balance.

        In the programme, that is a hinge above both 0 and its argument. Says if there was any.
        """
        formulation = self._outer.formulation
        folding = relaxation.folding
        programme = folding.folded
        hinges = formulation.hinges
        columns = np.flatnonzero(np.isin(folding.first, hinges[formulation.may_gain[UP, hinges]]))
        own_rows = formulation.rows[HINGES].start + np.searchsorted(hinges, folding.first[columns])
        rows = folding.folded_row[own_rows]
        above_zero = solution[columns]
        above_argument = programme.matrix[rows] @ solution - programme.floor[rows]
        wasting = np.flatnonzero(np.minimum(above_zero, above_argument) > TOLERANCE / 2)
        for k in wasting:
            if above_zero[k] > above_argument[k]:
                floor = programme.floor[rows[k]]
                relaxation.solver.limit_row(int(rows[k]), floor, floor)
            else:
                relaxation.limit_column(columns[k], 0.0, 0.0)
        return len(wasting) > 0


def _search(deadline: float, gap: float, part: Programme, share: float) -> Array | None:
    """One stretch: round its relaxation, and dive or branch if that was poor and there is time."""
    solver = LinearProgramme.of(part)
    started = perf_counter()
    solved = solver.solve()
    if not solved:
        return None
    relaxed, _ = solved
    if not part.is_integer.any():
        return relaxed
    until = started + max(share * (deadline - started), _PATIENCE * (perf_counter() - started))
    found = nearby(part, relaxed, until, gap)
    if found is None:
        found = dive(part, solver, relaxed, np.inf)
    elif part.value(found) > part.value(relaxed) + _POOR * gap:
        dived = dive(part, solver, relaxed, until)
        if dived is not None:
            found = min(found, dived, key=part.value)
    return solve_milp(part, until, gap).x if found is None else found
