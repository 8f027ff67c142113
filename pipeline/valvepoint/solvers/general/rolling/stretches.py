"""A programme whose columns have periods, solved from the first stretch of them to the last.

The simplex method's time grows with the square of the periods, and branching's faster still.
Each stretch is solved with some periods of look-ahead, whose results are then dropped.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.algebra.programme import Programme, Rows
from valvepoint.solvers.backends.highs import Basis, LinearProgramme
from valvepoint.solvers.general.outer.programme import OuterProgramme
from valvepoint.solvers.general.outer.symmetry import Folding

_BACK = 2  # stretches: no more are undone where one has no solution
_FLAT = 1e-7  # HiGHS's tolerance on a reduced cost
_FIXED = -1  # the period of a column whose bounds leave it no choice

SolvePart = Callable[[Programme, float], Array | None]  # given its share of the periods left


class Stretches:
    """Of a folded programme. The rows on demand that a stretch needs are added to the whole."""

    def __init__(self, outer: OuterProgramme, folding: Folding) -> None:
        self._outer = outer
        self._folding = folding
        programme = folding.folded
        periods = outer.periods[folding.first]
        self._count = int(periods.max()) + 1
        self._periods = np.where(programme.lower < programme.upper, periods, _FIXED)
        self._constants = np.where(self._periods == _FIXED, programme.lower, 0.0)
        # By row: the first and the last period of its columns.
        self._first = self._last = np.zeros(0, dtype=np.int64)
        # `relax` fills these in, from those of the stretches.
        self.multipliers = np.zeros(0)
        self.basis = Basis.of_slacks(len(programme.cost), 0)
        self.solution = self._constants.copy()
        self._take_in(programme.rows)

    @property
    def _programme(self) -> Programme:
        return self._folding.folded

    def _take_in(self, rows: Rows) -> None:
        count = len(rows.floor)
        row, column = sparse.coo_array(rows.matrix).coords
        period = self._periods[column]
        first = np.full(count, self._count)
        last = np.full(count, _FIXED)
        np.minimum.at(first, row[period != _FIXED], period[period != _FIXED])
        np.maximum.at(last, row, period)
        self._first = np.append(self._first, first)
        self._last = np.append(self._last, last)
        self.multipliers = np.append(self.multipliers, np.zeros(count))
        statuses = np.append(self.basis.rows, Basis.of_slacks(0, count).rows)
        self.basis = self.basis._replace(rows=statuses)

    def ask(self, solution: Array, first: int, end: int, loading: float = 1.0) -> Rows | None:
        """The rows on demand that the solution loads past this share in these periods."""
        if self._outer.formulation.model.on_demand is None:
            return None
        self._outer.ask(self._folding.mean(solution), loading, np.arange(first, end))
        rows = self._outer.bring_up_to_date(self._folding)
        if rows:
            self._take_in(rows)
        return rows

    def relax(self, step: int, ahead: int) -> bool:
        """Find `multipliers` near those of the linear relaxation. False if that is infeasible.

        A row that reaches back into an earlier stretch has its multiplier from there, and enters
        as a price. Any multipliers give a valid bound, by weak duality, and these a close one.
        """
        first = 0
        while first < self._count:
            kept, end = self._ends(first, step, ahead)
            if not self._relax_stretch(first, kept, end):
                return False
            first = kept
        return True

    def _relax_stretch(self, first: int, kept: int, end: int) -> bool:
        columns = self._within(first, end)
        rows = (self._first >= first) & (self._last < end)
        solver = LinearProgramme.of(self._part(rows, columns, self._constants, self.multipliers))
        while True:
            solved = solver.solve()
            if not solved:
                return False
            self.solution[columns], duals = solved
            new = self.ask(self.solution, first, end)
            if new is None:
                break
            is_own = ((self._first >= first) & (self._last < end))[len(rows) :]
            rows = np.append(rows, is_own)
            solver.add_rows(_over(new.take(is_own), columns, self._constants))
        self.multipliers[rows] = duals * (self._first[rows] < kept)
        self.basis.columns[columns], self.basis.rows[rows] = solver.basis()
        return True

    def bound(self) -> float:
        """What the multipliers prove."""
        programme = self._programme
        limits = np.where(self.multipliers > 0, programme.floor, programme.ceiling)
        multipliers = np.where(np.isfinite(limits), self.multipliers, 0)
        reduced = programme.cost - multipliers @ programme.matrix
        ends = np.where(reduced > 0, programme.lower, programme.upper)
        ends[np.isinf(ends) & (np.abs(reduced) < _FLAT)] = 0
        of_rows = multipliers @ np.where(multipliers, limits, 0)
        return float(of_rows + reduced @ ends + programme.offset)

    def rolled(self, step: int, ahead: int, solve: SolvePart) -> Array | None:
        """A solution of the whole, in which each stretch starts from where the last one ended.

        The rows that reach past the look-ahead enter as prices, so that it is not the end of time.
        If `solve` finds nothing, the stretch before is solved again with this one.
        """
        solution = self._constants.copy()
        starts = [0]
        failed_at = 0
        while starts[-1] < self._count:
            first = starts[-1]
            kept, end = self._ends(max(first, failed_at), step, ahead)
            if self._roll_stretch(solution, first, kept, end, solve):
                starts.append(kept)
            elif first == 0 or failed_at >= first + _BACK * step:
                return None
            else:
                failed_at = max(failed_at, starts.pop())
        return solution

    def _roll_stretch(
        self, solution: Array, first: int, kept: int, end: int, solve: SolvePart
    ) -> bool:
        """Fills in its part of the solution, and returns whether there is one."""
        columns = self._within(first, end)
        while True:
            solution[self._periods >= first] = 0
            rows = (self._last >= first) & (self._last < end)
            part = self._part(rows, columns, solution, self.multipliers * (self._last >= end))
            part = part._replace(is_integer=part.is_integer & (self._periods[columns] < kept))
            found = solve(part, (kept - first) / (self._count - first))
            if found is None:
                return False
            solution[columns] = np.where(part.is_integer, np.rint(found), found)
            if self.ask(solution, first, kept) is None or self._redispatched(
                solution, first, kept, end
            ):
                return True

    def _redispatched(self, solution: Array, first: int, kept: int, end: int) -> bool:
        """Whether other outputs meet the rows that were lacking, with the same integer columns."""
        columns = self._within(first, end)
        is_held = self._programme.is_integer[columns] & (self._periods[columns] < kept)
        held = solution[columns][is_held]
        while True:
            solution[self._periods >= first] = 0
            rows = (self._last >= first) & (self._last < end)
            part = self._part(rows, columns, solution, self.multipliers * (self._last >= end))
            part = part._replace(is_integer=is_held).fixed(np.ones(len(held), dtype=bool), held)
            solved = LinearProgramme.of(part).solve()
            if not solved:
                return False
            solution[columns] = solved[0]
            if self.ask(solution, first, kept) is None:
                return True

    def _ends(self, first: int, step: int, ahead: int) -> tuple[int, int]:
        """Of what is kept, and of the look-ahead."""
        if first + step + ahead >= self._count:
            return self._count, self._count
        return first + step, first + step + ahead

    def _within(self, first: int, end: int) -> Mask:
        return (self._periods >= first) & (self._periods < end)

    def _part(self, rows: Mask, columns: Mask, others: Array, multipliers: Array) -> Programme:
        """`others` are the values of the other columns, and `multipliers` of the other rows."""
        programme = self._programme
        cost = programme.cost - multipliers @ programme.matrix
        own = _over(programme.rows.take(rows), columns, others)
        bounds = programme.lower[columns], programme.upper[columns]
        return Programme(cost[columns], *own, *bounds, programme.is_integer[columns])


def _over(rows: Rows, columns: Mask, others: Array) -> Rows:
    """Over these columns. `others` has the values of the rest, and 0 for these."""
    given = rows.matrix @ others
    return Rows(rows.matrix[:, columns], rows.floor - given, rows.ceiling - given)
