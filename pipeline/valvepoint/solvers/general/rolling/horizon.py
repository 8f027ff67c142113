"""A schedule, a bound and prices for many days under commitment, in time that grows with the days.

Both passes go through the outer programme of the whole horizon. So all that links one day to the
next is carried over, whichever term states it, and the bound is one of the whole.
"""

from functools import partial
from time import perf_counter

import numpy as np

from valvepoint.model.formulation import BALANCES, HINGES
from valvepoint.model.problem import Candidate
from valvepoint.model.system import TOLERANCE, Array, System
from valvepoint.solvers.backends.highs import Basis, LinearProgramme
from valvepoint.solvers.bracket import Infeasible
from valvepoint.solvers.general.outer.builder import Milp
from valvepoint.solvers.general.outer.programme import OuterProgramme
from valvepoint.solvers.general.outer.rounding import dive, nearby
from valvepoint.solvers.general.outer.symmetry import Folding
from valvepoint.solvers.general.rolling.stretches import Stretches
from valvepoint.solvers.incumbent import Incumbent

_SHORT = 72  # hours: so many are solved as one
_FEW = 4000  # switches: so are so many, however long they last
_AT_ONCE = 20_000  # switches: a relaxation with more is rolled too
_BOUND, _SCHEDULE = (48, 24), (24, 12)  # hours that each pass keeps, and that it looks ahead
_START = 24, 8  # the same, for a pass that only finds a start for the simplex method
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
        self._gap = gap
        self._outer, self._system = OuterProgramme(self._problem), self._problem.system
        self._least = -np.inf
        self._margin = 0.0
        self._folding = self._outer.folding()
        self._relaxed_prices: Array | None = None
        self._priced: tuple[Candidate, Array] | None = None  # a schedule, with its own

    @property
    def bound(self) -> float:
        return self._least - self._margin

    @property
    def is_closed(self) -> bool:
        return self._incumbent.value - self._least <= self._wanted

    @property
    def _size(self) -> float:
        return abs(self._least + self._problem.offset)

    @property
    def _wanted(self) -> float:
        return max(self._gap * self._size - self._margin, _EXACT * self._size)

    def solve(self, deadline: float) -> None:
        """The deadline only ends the search in each stretch, since half a pass is of no use."""
        started = perf_counter()
        outer = self._outer
        folding = self._folding
        milp = folding.folded
        at_once = not milp.whole.any() and _switches(self._system) <= _AT_ONCE
        stretches = Stretches(milp, outer.periods[folding.first])
        multipliers = stretches.multipliers(*self._periods(_START if at_once else _BOUND))
        if multipliers is None:
            raise Infeasible
        if at_once:
            return self._dispatch(None, stretches.basis)
        self._prove(stretches.bound(multipliers), folding.multipliers(multipliers))
        step, ahead = self._periods(_SCHEDULE)
        slack = max(self._wanted / 4, _ROUGH * self._size) / outer.scale
        search = partial(_search, deadline, slack * step / self._system.n_periods)
        folded = stretches.rolled(step, ahead, multipliers, search)
        if folded is not None:
            until = max(deadline, 2 * perf_counter() - started)
            solution = folding.unfold(folded, until, slack / 10)
            if solution is not None:
                self._dispatch((outer.decisions(solution), solution[folding.original.whole]))
        return None

    def prices(self) -> Array | None:
        """[balance, period], for a MW held through the period. None if it cannot tell them."""
        best = self._incumbent.best
        f = self._outer.formulation
        if best and self._system.commitment == "relaxed":
            return self._relaxed_prices
        if best is None or f.smooth or self._system.has_ripple.any():
            return None
        if not self._priced or self._priced[0] is not best:
            self._dispatch((best.decisions, self._outer.whole_values(best.decisions)))
        if self._priced and self._priced[0] is self._incumbent.best:
            return self._priced[1]
        return None

    def _periods(self, hours: tuple[int, int]) -> tuple[int, int]:
        step, ahead = np.ceil(np.divide(hours, self._system.hours.mean()))
        return int(step), int(ahead)

    def _prove(self, value: float, multipliers: Array) -> None:
        scale = self._outer.scale
        f = self._outer.formulation
        self._least, self._relaxed_prices = scale * value, self._outer.prices(multipliers)
        # What a solution could gain within the scorer's tolerance.
        prices = scale * np.abs(multipliers[f.rows[BALANCES]]).sum()
        self._margin = TOLERANCE * (prices + 2 * f.size * scale)

    def _dispatch(self, held: tuple[Array, Array] | None, start: Basis | None = None) -> None:
        """The best outputs for the switches of these decisions, and these whole columns.

        With none held it solves the relaxation. Tangents are added until the costs are exact.
        """
        outer = self._outer
        problem = self._problem
        for turn in range(_ROUNDS):
            folding = self._held(*held) if held else self._folding
            programme = folding.folded.relaxation()
            if start and not turn:
                programme.start_from(start)
            solved = programme.solve()
            if not solved:
                return
            if not held:
                self._prove(folding.folded.value(solved[0]), folding.multipliers(solved[1]))
            settled = self._without_waste(folding, programme, *solved)
            if not settled:
                return
            found, solution, multipliers = settled
            modelled = outer.scale * folding.folded.value(solution) + problem.offset
            is_exact = abs(found.value - modelled) <= _EXACT * self._size
            each = _EXACT * self._size / outer.formulation.size
            if is_exact or not outer.refine(folding.mean(solution), each, folding.kinds, 0):
                break
            self._folding = outer.folding()
        if found.feasible:
            self._incumbent.offer(found)
        else:  # such as for losses, which the programme only encloses
            self._incumbent.polish(found)
        best = self._incumbent.best
        if held and is_exact and best and found.value <= best.value + _EXACT * self._size:
            self._priced = best, outer.prices(folding.multipliers(multipliers))

    def _held(self, decisions: Array, whole_values: Array) -> Folding:
        milp = self._folding.original
        system = self._system
        lower = milp.lower.copy()
        upper = milp.upper.copy()
        places = np.arange(decisions.size).reshape(decisions.shape)
        switches = places[:, system.decisions.switch[system.committed]]
        lower[switches] = upper[switches] = decisions.ravel()[switches]
        lower[milp.whole] = upper[milp.whole] = np.rint(whole_values)
        linear = milp._replace(lower=lower, upper=upper, whole=np.zeros_like(milp.whole))
        return Folding(linear, np.zeros(0, dtype=np.int64))

    def _without_waste(
        self, folding: Folding, programme: LinearProgramme, solution: Array, multipliers: Array
    ) -> tuple[Candidate, Array, Array] | None:
        for turn in range(_ROUNDS, -1, -1):
            found = self._problem.judge(self._outer.decisions(folding.mean(solution)))
            if found.feasible or not turn or not self._stop_waste(folding, programme, solution):
                break
            solved = programme.solve()
            if not solved:
                return None
            solution, multipliers = solved
        return found, solution, multipliers

    def _stop_waste(self, folding: Folding, programme: LinearProgramme, solution: Array) -> bool:
        """Where a store charges and discharges at once, keep it to what it does on balance.

        In the programme, that is a hinge above both 0 and its argument. Says if there was any.
        """
        f = self._outer.formulation
        milp = folding.folded
        rises = f.leanings[1, f.hinges]
        columns = np.flatnonzero(np.isin(folding.first, f.hinges[rises]))
        own = np.searchsorted(f.hinges, folding.first[columns]) + f.rows[HINGES].start
        rows = folding.multipliers(np.arange(len(milp.floor), dtype=float))[own].astype(int)
        hinge = solution[columns]
        above = milp.matrix[rows] @ solution - milp.floor[rows]
        loose = np.flatnonzero(np.minimum(hinge, above) > TOLERANCE / 2)
        for k in loose:
            if hinge[k] > above[k]:
                programme.limit_row(int(rows[k]), milp.floor[rows[k]], milp.floor[rows[k]])
            else:
                programme.limit_column(columns[k], 0.0, 0.0)
        return bool(len(loose))


def _search(deadline: float, gap: float, part: Milp, share: float) -> Array | None:
    """One stretch: round its relaxation, and dive or branch if that was poor and there is time."""
    programme = part.relaxation()
    now = perf_counter()
    solved = programme.solve()
    if not solved or not part.whole.any():
        return solved[0] if solved else None
    until = now + max(share * (deadline - now), _PATIENCE * (perf_counter() - now))
    found = nearby(part, solved[0], until, gap)
    is_poor = found is None or part.value(found) > part.value(solved[0]) + _POOR * gap
    if is_poor:
        dived = dive(part, programme, solved[0], np.inf if found is None else until)
        found = min((x for x in (found, dived) if x is not None), key=part.value, default=None)
    return part.solve(until, gap).x if found is None else found
