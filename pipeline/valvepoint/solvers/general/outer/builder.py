"""A mixed-integer linear programme: how it is put together, and how it is solved."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from valvepoint.algebra.arrays import Indices
from valvepoint.model.system import Array
from valvepoint.solvers.backends.highs import Branched, LinearProgramme

# For a programme that is small or has a good start, where its own searches would delay HiGHS.
_LEAN = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}


class Milp(NamedTuple):
    """Minimise cost·x + offset, with floor ≤ matrix·x ≤ ceiling and lower ≤ x ≤ upper."""

    cost: Array
    offset: float
    matrix: Any
    floor: Array
    ceiling: Array
    lower: Array
    upper: Array
    whole: NDArray[np.bool_]

    def solve(
        self, deadline: float, gap: float, start: Array | None = None, lean: bool = False
    ) -> Branched:
        """`gap` is absolute. `start` has a value for each whole column."""
        if not self.whole.any():
            programme = self.relaxation()
            solved = programme.optimum(deadline)
            if not solved:
                proven = programme.is_infeasible
                return Branched(None, np.inf, np.inf if proven else -np.inf, proven)
            return Branched(solved[0], value := self.value(solved[0]), value, True)
        # HiGHS does not look at the time while it seeks that centre, which can take a minute.
        options = {"mip_find_analytic_centre": False} | (_LEAN if lean else {})
        programme = self.relaxation(mip_rel_gap=0.0, mip_abs_gap=float(gap), **options)
        return programme.branch(self.whole, deadline - perf_counter(), self.offset, start)

    def value(self, x: Array) -> float:
        return float(self.cost @ x + self.offset)

    def fixed(self, which: NDArray[np.bool_], values: Array) -> "Milp":
        """Both are by whole column."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        columns = np.flatnonzero(self.whole)
        lower[columns[which]] = upper[columns[which]] = values[which]
        return self._replace(lower=lower, upper=upper)

    def relaxation(self, **options: Any) -> LinearProgramme:
        programme = LinearProgramme(self.floor, self.ceiling, presolve="on", **options)
        programme.add_columns(self.cost, self.matrix, self.upper, self.lower)
        return programme


class Builder:
    """`zero` and `one` are columns that are fixed at those values."""

    def __init__(self, lower: Array, upper: Array, whole: Any, period: Indices) -> None:
        self._columns: list[tuple[Any, ...]] = []
        self._entries: list[tuple[Any, ...]] = []
        self._limits: list[tuple[Any, ...]] = []
        self._costs: list[tuple[Any, ...]] = []
        self.width = self._height = 0
        self.columns(period, lower, upper, whole)
        self.zero, self.one = self.columns(np.zeros(2, dtype=np.int64), [0, 1], [0, 1])

    def columns(self, period: Indices, lower: Any, upper: Any, whole: Any = False) -> Indices:
        """A new column for each entry of `period`."""
        self._columns.append(tuple(np.broadcast_arrays(period, lower, upper, whole)))
        self.width += len(period)
        return np.arange(self.width - len(period), self.width)

    def rows(self, count: int, floor: Any, ceiling: Any, *terms: tuple[Any, ...]) -> None:
        """Each term is (column, weight) with one entry a row, or (column, weight, row)."""
        for column, weight, *row in terms:
            entries = np.broadcast_arrays(row[0] if row else np.arange(count), column, weight)
            self._entries.append((self._height + entries[0].ravel(), *map(np.ravel, entries[1:])))
        self._limits.append((floor + np.zeros(count), ceiling + np.zeros(count)))
        self._height += count

    def matrix_rows(self, matrix: Any, floor: Any, ceiling: Any, columns: Any = None) -> None:
        entries = sparse.coo_array(matrix)
        column = entries.col if columns is None else columns[entries.col]
        self.rows(matrix.shape[0], floor, ceiling, (column, entries.data, entries.row))

    def add_costs(self, *terms: tuple[Any, Any]) -> None:
        self._costs += [tuple(np.broadcast_arrays(*term)) for term in terms]

    def finished(self, offset: float, scale: float) -> tuple[Milp, Indices]:
        """With the objective divided by `scale`; and each column's period."""
        period, lower, upper, whole = _joined(self._columns)
        row, column, weight = _joined(self._entries)
        matrix = sparse.csr_array((weight * 1.0, (row, column)), (self._height, self.width))
        matrix.eliminate_zeros()
        priced, prices = _joined(self._costs)
        cost = np.bincount(priced, prices, self.width) / scale
        floor, ceiling = _joined(self._limits)
        bounds = lower.astype(float), upper.astype(float)
        return Milp(cost, offset / scale, matrix, floor, ceiling, *bounds, whole), period


def _joined(parts: list[tuple[Any, ...]]) -> list[Any]:
    return [np.concatenate(each) for each in zip(*parts, strict=True)]
