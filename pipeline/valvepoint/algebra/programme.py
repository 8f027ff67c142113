"""The one form in which a linear, quadratic or mixed-integer programme goes to a solver."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Mask, Sparse, product_range
from valvepoint.algebra.scaling import LEAST_ORDINARY_WEIGHT, power_of_two

_DROPPED = 1e-9  # HiGHS takes a weight of this size, or less, for 0
_GREATEST_TAKEN = 2.0**45  # it refuses one of 1e15
_GREATEST_WEIGHT = 2.0**20
_GREATEST_RAISED = 2.0**10  # a greater factor would make a constraint of what is only rounding


class Rows(NamedTuple):
    """floor ≤ matrix·x ≤ ceiling."""

    matrix: Sparse
    floor: Array
    ceiling: Array

    def take(self, chosen: Any) -> "Rows":
        return Rows(self.matrix[chosen], self.floor[chosen], self.ceiling[chosen])

    def scaled(self, lower: Array, upper: Array) -> tuple["Rows", Array]:
        """The rows, each times a factor that suits a solver; and the factors.

        A weight that a solver would still drop is taken out, and the row's limits are widened by
        all that it can add within the bounds of x. So the rows hold every x that they held.
        """
        matrix = sparse.csr_array(self.matrix, copy=True)
        matrix.eliminate_zeros()
        factors = _row_factors(matrix)
        matrix.data *= factors.repeat(np.diff(matrix.indptr))
        floor = self.floor * factors
        ceiling = self.ceiling * factors
        is_tiny = np.abs(matrix.data) <= _DROPPED
        if is_tiny.any():
            dropped = matrix.copy()
            dropped.data[~is_tiny] = 0
            least, most = product_range(dropped, lower, upper)
            floor = floor - most
            ceiling = ceiling - least
            matrix.data[is_tiny] = 0
            matrix.eliminate_zeros()
        return Rows(matrix, floor, ceiling), factors


def _row_factors(matrix: Sparse) -> Array:
    """1 for an ordinary row."""
    filled = np.flatnonzero(np.diff(matrix.indptr))
    factors = np.ones(matrix.shape[0])
    if not len(filled):
        return factors
    sizes = np.abs(matrix.data)
    least = np.minimum.reduceat(sizes, matrix.indptr[filled])
    greatest = np.maximum.reduceat(sizes, matrix.indptr[filled])
    factors[filled] = np.select(
        [greatest < LEAST_ORDINARY_WEIGHT, least > _GREATEST_WEIGHT, least <= _DROPPED],
        [
            1 / power_of_two(greatest),
            1 / power_of_two(least),
            np.maximum(_GREATEST_RAISED / power_of_two(greatest), 1),
        ],
        default=1.0,
    )
    factors[filled] = np.minimum(factors[filled], _GREATEST_TAKEN / power_of_two(greatest))
    return np.minimum(factors, _GREATEST_RAISED)


class Programme(NamedTuple):
    """Minimise ½xᵀ·hessian·x + cost·x + offset.

    It is subject to floor ≤ matrix·x ≤ ceiling and lower ≤ x ≤ upper.
    """

    cost: Array
    matrix: Sparse
    floor: Array
    ceiling: Array
    lower: Array
    upper: Array
    is_integer: Mask  # the columns that must be whole numbers
    offset: float = 0.0
    hessian: Sparse = None  # its upper triangle

    @property
    def rows(self) -> Rows:
        return Rows(self.matrix, self.floor, self.ceiling)

    def value(self, x: Array) -> float:
        """Of a linear objective."""
        return float(self.cost @ x + self.offset)

    def with_rows(self, rows: Rows) -> "Programme":
        return self._replace(
            matrix=sparse.vstack([self.matrix, rows.matrix], "csr"),
            floor=np.append(self.floor, rows.floor),
            ceiling=np.append(self.ceiling, rows.ceiling),
        )

    def with_slacks(self, rows: Indices) -> "Programme":
        """With columns at a cost of 1 that make up what these rows lack; then, what they exceed."""
        count = 2 * len(rows)
        entries = np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.arange(count))
        slacks = sparse.csr_array(entries, (len(self.floor), count))
        return self._replace(
            cost=np.append(self.cost, np.ones(count)),
            matrix=sparse.hstack([self.matrix, slacks], "csr"),
            lower=np.append(self.lower, np.zeros(count)),
            upper=np.append(self.upper, np.full(count, np.inf)),
            is_integer=np.append(self.is_integer, np.zeros(count, dtype=bool)),
        )

    def fixed(self, which: Mask, values: Array) -> "Programme":
        """With some of the integer columns held. Both arguments are by integer column."""
        columns = np.flatnonzero(self.is_integer)[which]
        lower = self.lower.copy()
        upper = self.upper.copy()
        lower[columns] = upper[columns] = values[which]
        return self._replace(lower=lower, upper=upper)


class Builder:
    """Puts a programme together. `zero` and `one` are columns that are fixed at those values."""

    def __init__(
        self, lower: Array, upper: Array, period: Indices, is_integer: Any = False
    ) -> None:
        """Its first columns are given. Each column has a period, for solvers that go by them."""
        self._columns: list[tuple[Any, ...]] = []
        self._entries: list[tuple[Any, ...]] = []
        self._limits: list[tuple[Any, ...]] = []
        self._costs: list[tuple[Any, ...]] = [(np.zeros(0, dtype=np.int64), np.zeros(0))]
        self.width = 0
        self.height = 0
        self.columns(period, lower, upper, is_integer)
        self.zero, self.one = self.columns(np.zeros(2, dtype=np.int64), [0, 1], [0, 1])

    def columns(self, period: Indices, lower: Any, upper: Any, is_integer: Any = False) -> Indices:
        """A new column for each entry of `period`."""
        self._columns.append(tuple(np.broadcast_arrays(period, lower, upper, is_integer)))
        self.width += len(period)
        return np.arange(self.width - len(period), self.width)

    def rows(self, count: int, floor: Any, ceiling: Any, *terms: tuple[Any, ...]) -> None:
        """Each term is (column, weight) with one entry a row, or (column, weight, row)."""
        for term in terms:
            if len(term) == 2:
                term = (*term, np.arange(count))
            column, weight, row = map(np.ravel, np.broadcast_arrays(*term))
            self._entries.append((self.height + row, column, weight))
        self._limits.append((floor + np.zeros(count), ceiling + np.zeros(count)))
        self.height += count

    def add_rows(self, rows: Rows, columns: Indices | None = None) -> None:
        """The matrix is over the first columns, or over `columns`."""
        entries = sparse.coo_array(rows.matrix)
        column = entries.col if columns is None else columns[entries.col]
        self.rows(entries.shape[0], rows.floor, rows.ceiling, (column, entries.data, entries.row))

    def add_costs(self, *terms: tuple[Any, Any]) -> None:
        """Each term is (column, cost)."""
        self._costs += [tuple(np.broadcast_arrays(*term)) for term in terms]

    @property
    def periods(self) -> Indices:
        """By column."""
        return np.concatenate([period for period, *_ in self._columns])

    def finished(self, offset: float = 0.0, scale: float = 1.0) -> Programme:
        """With the objective divided by `scale`."""
        _, lower, upper, is_integer = _joined(self._columns)
        row, column, weight = _joined(self._entries)
        matrix = sparse.csr_array((weight.astype(float), (row, column)), (self.height, self.width))
        matrix.eliminate_zeros()
        priced, prices = _joined(self._costs)
        cost = np.bincount(priced, prices, self.width) / scale
        floor, ceiling = _joined(self._limits)
        bounds = lower.astype(float), upper.astype(float)
        return Programme(cost, matrix, floor, ceiling, *bounds, is_integer, offset / scale)


def _joined(parts: list[tuple[Any, ...]]) -> list[Any]:
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


class Pattern:
    """A sparse matrix whose entries, given as (rows, columns) groups, get new values often."""

    def __init__(self, shape: tuple[int, int], *groups: tuple[Any, Any]) -> None:
        height, width = shape
        rows, columns = (part.astype(np.int64) for part in _joined(list(groups)))
        places, self._slot = np.unique(columns * height + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(width + 1) * height)
        entries = np.ones(len(places)), places % max(height, 1), starts
        self._matrix = sparse.csc_matrix(entries, shape=shape)

    def fill(self, *values: Array) -> Sparse:
        """One array of values for each group, or for several in a row. It reuses the matrix."""
        self._matrix.data[:] = np.bincount(self._slot, np.concatenate(values))
        return self._matrix
