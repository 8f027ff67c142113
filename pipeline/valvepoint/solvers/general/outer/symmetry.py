"""Like units, merged: each class of alike columns gives way to its sum.

The classes are an equitable partition, found by colour refinement (Grohe et al. 2014). The mean of
any solution over such classes is feasible at the same cost, and a sum of whole numbers is whole. So
the folded programme is a relaxation, without the symmetry that stalls branching.
"""

from typing import Any

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Sparse
from valvepoint.algebra.programme import Programme, Rows
from valvepoint.solvers.backends.highs import solve_milp

_WORTHWHILE = 0.9  # of the integer columns, or of all if none is whole: at most so many may be left


class Folding:
    """`folded` is the original if there is too little symmetry. `kinds` has each column's class."""

    def __init__(self, programme: Programme, marks: Array) -> None:
        """`marks` are of the first columns: those that differ in it are never merged."""
        self.original = self.folded = programme
        self.first_added_row = len(programme.floor)
        self.kinds, row_kinds = _classes(programme, marks)
        self._folded_column = np.arange(len(programme.cost))
        self.folded_row = np.arange(len(programme.floor))
        self.first = self._folded_column  # each folded column's first member
        _, first, sizes = np.unique(self.kinds, return_index=True, return_counts=True)
        counts = (
            programme.is_integer
            if programme.is_integer.any()
            else np.ones(len(self.kinds), dtype=bool)
        )
        if counts[first].sum() > _WORTHWHILE * counts.sum():
            return
        self._folded_column = self.kinds
        self.folded_row = row_kinds
        self.first = first
        row_sums = _summing(row_kinds)
        self.folded = Programme(
            cost=programme.cost[first],
            matrix=self._over_sums(row_sums @ programme.matrix),
            floor=row_sums @ programme.floor,
            ceiling=row_sums @ programme.ceiling,
            lower=programme.lower[first] * sizes,
            upper=programme.upper[first] * sizes,
            is_integer=programme.is_integer[first],
            offset=programme.offset,
        )

    def _over_sums(self, matrix: Sparse) -> Sparse:
        folded = sparse.csr_array(matrix @ _summing(self._folded_column).T)
        folded.data /= np.bincount(self._folded_column)[folded.indices]
        return folded

    @property
    def added_rows(self) -> int:
        return len(self.folded_row) - self.first_added_row

    def add_rows(self, rows: Rows) -> Rows:
        """Over the first columns, with one weight for those of one mark. Returns them folded."""
        matrix = sparse.csr_array(rows.matrix, copy=True)
        matrix.resize(len(rows.floor), len(self.original.cost))
        rows = rows._replace(matrix=matrix)
        new = len(self.folded.floor) + np.arange(len(rows.floor))
        self.folded_row = np.append(self.folded_row, new)
        if self.folded is self.original:
            self.original = self.folded = self.original.with_rows(rows)
            return rows
        self.original = self.original.with_rows(rows)
        rows = rows._replace(matrix=self._over_sums(matrix))
        self.folded = self.folded.with_rows(rows)
        return rows

    def fold(self, integer_values: Array) -> Array:
        columns = self._folded_column[self.original.is_integer]
        sums = np.bincount(columns, integer_values, len(self.first))
        return sums[self.folded.is_integer].astype(float)

    def mean(self, solution: Array) -> Array:
        """A solution of the folded programme, shared out evenly."""
        return (solution / np.bincount(self._folded_column))[self._folded_column]

    def unfold(self, solution: Array, deadline: float, gap: float) -> Array | None:
        """The original's best solution whose integer columns have these sums."""
        if self.folded is self.original or not self.original.is_integer.any():
            return self.mean(solution)
        counts = np.rint(solution[self.folded.is_integer])
        sums = _summing(self._folded_column)[self.folded.is_integer]
        held = self.original.with_rows(Rows(sums, counts, counts))
        return solve_milp(held, deadline, gap, lean=True).x


def _summing(classes: Indices) -> Sparse:
    return sparse.csr_array((np.ones(len(classes)), (classes, np.arange(len(classes)))))


def _classes(programme: Programme, marks: Array) -> tuple[Indices, Indices]:
    """Of the columns and of the rows. Each takes in its neighbours' colours, until none splits."""
    entries = sparse.coo_array(programme.matrix)
    weights = _hashed(entries.data)
    columns = _hashed(programme.cost, programme.lower, programme.upper, programme.is_integer * 1.0)
    marked = np.flatnonzero(marks)
    columns[marked] ^= _hashed(marks[marked])
    rows = _hashed(programme.floor, programme.ceiling)
    counts = 0, 0
    while True:
        before = counts
        counts = _distinct(columns), _distinct(rows)
        if counts == before:
            return _by_first(columns), _by_first(rows)
        rows = _mixed(rows)
        np.add.at(rows, entries.row, _mixed(columns[entries.col] ^ weights))
        columns = _mixed(columns)
        np.add.at(columns, entries.col, _mixed(rows[entries.row] ^ weights))


def _distinct(colours: Any) -> int:
    """Sorting is several times as fast as the hash table of `np.unique`."""
    return int(np.count_nonzero(np.diff(np.sort(colours))) + 1)


def _by_first(colours: Any) -> Indices:
    """Numbered in the order of their first members, which keeps the programme's own order."""
    _, first, inverse = np.unique(colours, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _hashed(*columns: Array) -> Any:
    total: Any = np.uint64(1)
    for values in columns:
        total = _mixed(total ^ (values + 0.0).view(np.uint64))
    return total


def _mixed(bits: Any) -> Any:
    """The finaliser of SplitMix64."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
