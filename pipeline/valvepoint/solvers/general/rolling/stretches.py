"""A programme whose columns have periods, solved from the first stretch of them to the last.

The simplex method's time grows with the square of the periods, and branching's faster still.
Each stretch is solved with some periods of look-ahead, whose results are then dropped.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from valvepoint.algebra.arrays import Indices
from valvepoint.model.system import Array
from valvepoint.solvers.backends.highs import Basis
from valvepoint.solvers.general.outer.builder import Milp

Mask = NDArray[np.bool_]
_BACK = 2  # stretches: no more are undone where one has no solution
_FLAT = 1e-7  # HiGHS's tolerance on a reduced cost


class Stretches:
    def __init__(self, milp: Milp, periods: Indices) -> None:
        """`periods` are by column. `multipliers` fills in `basis`, from those of the stretches."""
        self.basis = Basis.of_slacks(len(milp.cost), len(milp.floor))
        self._milp = milp
        self._count = int(periods.max()) + 1
        self._periods = np.where(milp.lower < milp.upper, periods, -1)  # a fixed column has none
        entries = sparse.coo_array(milp.matrix)
        row, period = (each[self._periods[entries.col] >= 0] for each in entries.coords)
        self._first = np.full(len(milp.floor), self._count)
        self._last = np.full(len(milp.floor), -1)
        np.minimum.at(self._first, row, self._periods[period])
        np.maximum.at(self._last, row, self._periods[period])

    def multipliers(self, step: int, ahead: int) -> Array | None:
        """By row, nearly those of the linear relaxation. None if that is infeasible.

        A row that reaches back into an earlier stretch has its multiplier from there, and enters
        as a price. Any multipliers give a valid bound, by weak duality, and these a close one.
        """
        milp = self._milp
        first = 0
        multipliers = np.zeros(len(milp.floor))
        constants = np.where(self._periods < 0, milp.lower, 0.0)
        while first < self._count:
            kept, end = self._ends(first, step, ahead)
            rows = (self._first >= first) & (self._last < end)
            columns = self._within(first, end)
            programme = self._part(rows, columns, constants, multipliers).relaxation()
            solved = programme.solve()
            if not solved:
                return None
            multipliers[rows] = solved[1] * (self._first[rows] < kept)
            self.basis.columns[columns], self.basis.rows[rows] = programme.basis()
            first = kept
        return multipliers

    def bound(self, multipliers: Array) -> float:
        milp = self._milp
        limits = np.where(multipliers > 0, milp.floor, milp.ceiling)
        multipliers = np.where(np.isfinite(limits), multipliers, 0)
        reduced = milp.cost - multipliers @ milp.matrix
        ends = np.where(reduced > 0, milp.lower, milp.upper)
        ends[np.isinf(ends) & (np.abs(reduced) < _FLAT)] = 0
        return float(multipliers @ np.where(multipliers, limits, 0) + reduced @ ends + milp.offset)

    def rolled(
        self,
        step: int,
        ahead: int,
        multipliers: Array,
        solve: Callable[[Milp, float], Array | None],
    ) -> Array | None:
        """A solution of the whole, in which each stretch starts from where the last one ended.

        The rows that reach past the look-ahead enter as prices, so that it is not the end of time.
        `solve` gets a part, and its share of the periods that are left. If it finds
        nothing, the stretch before is solved again with this one.
        """
        solution = np.where(self._periods < 0, self._milp.lower, 0.0)
        starts = [0]
        reach = 0
        while (first := starts[-1]) < self._count:
            kept, end = self._ends(max(first, reach), step, ahead)
            columns = self._within(first, end)
            rows = (self._last >= first) & (self._last < end)
            solution[self._periods >= first] = 0
            part = self._part(rows, columns, solution, multipliers * (self._last >= end))
            part = part._replace(whole=part.whole & (self._periods[columns] < kept))
            found = solve(part, (kept - first) / (self._count - first))
            if found is not None:
                solution[columns] = np.where(part.whole, np.rint(found), found)
                starts.append(kept)
            elif first == 0 or reach >= first + _BACK * step:
                return None
            else:
                reach = max(reach, starts.pop())
        return solution

    def _ends(self, first: int, step: int, ahead: int) -> tuple[int, int]:
        """Of what is kept, and of the look-ahead."""
        if first + step + ahead >= self._count:
            return self._count, self._count
        return first + step, first + step + ahead

    def _within(self, first: int, end: int) -> Mask:
        return (self._periods >= first) & (self._periods < end)

    def _part(self, rows: Mask, columns: Mask, others: Array, multipliers: Array) -> Milp:
        """`others` are the values of the other columns, and `multipliers` of the other rows."""
        milp = self._milp
        own = self._milp.matrix[rows]
        cost = milp.cost - multipliers @ milp.matrix
        given = own @ others
        limits = milp.floor[rows] - given, milp.ceiling[rows] - given
        bounds = milp.lower[columns], milp.upper[columns]
        return Milp(cost[columns], 0.0, own[:, columns], *limits, *bounds, milp.whole[columns])
