"""Like units, merged: each class of alike columns gives way to its sum.

The classes are an equitable partition, found by colour refinement (Grohe et al. 2014). The mean of
any solution over such classes is feasible at the same cost, and a sum of whole numbers is whole. So
the folded programme is a relaxation, without the symmetry that stalls branching.
"""

from typing import Any

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Indices
from valvepoint.model.system import Array
from valvepoint.solvers.general.outer.builder import Milp

_WORTHWHILE = 0.9  # of the whole columns, or of all if none is whole: at most so many may be left


class Folding:
    """`folded` is the original if there is too little symmetry. `kinds` has each column's class."""

    def __init__(self, milp: Milp, apart: Indices) -> None:
        """The columns `apart` are merged with no other."""
        self.original = self.folded = milp
        self.kinds, rows = _classes(milp, apart)
        self._into = np.arange(len(milp.cost))
        self._rows = np.arange(len(milp.floor))
        _, first, sizes = np.unique(self.kinds, return_index=True, return_counts=True)
        counted = milp.whole | ~milp.whole.any()
        self.first = self._into  # each folded column's first member
        if counted[first].sum() > _WORTHWHILE * counted.sum():
            return
        self._into = self.kinds
        self._rows = rows
        self.first = first
        row_sums = _summing(rows)
        matrix = sparse.csr_array(row_sums @ milp.matrix @ _summing(self.kinds).T)
        matrix.data /= sizes[matrix.indices]
        limits = row_sums @ milp.floor, row_sums @ milp.ceiling
        bounds = milp.lower[first] * sizes, milp.upper[first] * sizes
        self.folded = Milp(
            milp.cost[first], milp.offset, matrix, *limits, *bounds, milp.whole[first]
        )

    def fold(self, whole_values: Array) -> Array:
        sums = np.bincount(self._into[self.original.whole], whole_values, len(self.first))
        return sums[self.folded.whole].astype(float)

    def mean(self, solution: Array) -> Array:
        """A solution of the folded programme, shared out evenly."""
        return (solution / np.bincount(self._into))[self._into]

    def multipliers(self, folded: Array) -> Array:
        return folded[self._rows]

    def unfold(self, solution: Array, deadline: float, gap: float) -> Array | None:
        """The original's best solution whose whole columns have these sums."""
        milp = self.original
        folded = self.folded
        if folded is milp or not milp.whole.any():
            return self.mean(solution)
        counts = np.rint(solution[folded.whole])
        sums = _summing(self._into)[folded.whole]
        held = milp._replace(
            matrix=sparse.vstack([milp.matrix, sums], "csr"),
            floor=np.append(milp.floor, counts),
            ceiling=np.append(milp.ceiling, counts),
        )
        return held.solve(deadline, gap, lean=True).x


def _summing(classes: Indices) -> Any:
    return sparse.csr_array((np.ones(len(classes)), (classes, np.arange(len(classes)))))


def _classes(milp: Milp, apart: Indices) -> tuple[Indices, Indices]:
    """Of the columns and of the rows."""
    entries = sparse.coo_array(milp.matrix)
    weights = _hashed(entries.data)
    columns = _hashed(milp.cost, milp.lower, milp.upper, milp.whole * 1.0)
    columns[apart] ^= _hashed(apart + 1.0)
    rows = _hashed(milp.floor, milp.ceiling)
    counts = (0, 0)
    while counts != (counts := (_distinct(columns), _distinct(rows))):
        rows = _mixed(rows)
        np.add.at(rows, entries.row, _mixed(columns[entries.col] ^ weights))
        columns = _mixed(columns)
        np.add.at(columns, entries.col, _mixed(rows[entries.row] ^ weights))
    return _by_first(columns), _by_first(rows)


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
