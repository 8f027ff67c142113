"""Sparse matrices that act on a batch, with each member in its own lane.

SciPy would do the same sums, but its calls cost more than a small population's whole repair.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.general.repair.batch import BLOCKS, SQUARES, add
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import Lanes, larger, load, spread, store
from valvepoint.solvers.thermal.kernels.repair import ROUNDING

SUMS = "i8[], i8[], f8[], f8[], i8[]"  # the signature of `*sums`


class LaneSums(NamedTuple):
    """matrix·values + constants, in compressed rows. Each row's sum goes to its target."""

    starts: Indices
    columns: Indices
    weights: Array
    constants: Array
    targets: Indices

    @classmethod
    def of(cls, matrix: Any, constants: Any = 0.0, targets: Any = None) -> Self:
        rows = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        rows.eliminate_zeros()
        count = rows.shape[0]
        if targets is None:
            targets = np.arange(count)
        return cls(
            starts=rows.indptr.astype(np.int64),
            columns=rows.indices.astype(np.int64),
            weights=rows.data,
            constants=constants + np.zeros(count),
            targets=targets + np.zeros(count, dtype=np.int64),
        )


def solver_of(matrix: Any) -> tuple[LaneSums, Indices]:
    """Sums that solve a system of equations in place, and the row in which each unknown ends."""
    factors = splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    places = np.argsort(factors.perm_r)  # where each row of the factors has its right-hand side
    identity = sparse.eye_array(len(places))
    pivots = sparse.diags_array(1 / factors.U.diagonal())
    forward = sparse.csr_array(identity - sparse.tril(factors.L, -1))
    backward = sparse.csr_array(pivots @ (identity - sparse.triu(factors.U, 1)))
    has_work = np.diff(forward.indptr) > 1
    steps = sparse.vstack([forward[has_work], backward[::-1]], format="csr")
    targets = np.concatenate([places[has_work], places[::-1]])
    return LaneSums.of(steps[:, factors.perm_r], targets=targets), places[factors.perm_c]


@inlined
def row_sum(sums: LaneSums, row: int, block: Array) -> Lanes:
    total = spread(sums.constants[row])
    for k in range(sums.starts[row], sums.starts[row + 1]):
        total += sums.weights[k] * load(block, sums.columns[k])
    return total


@inlined
def store_rows(sums: LaneSums, block: Array, out: Array) -> None:
    """`out` may be `block`: a row then reads what the rows before it have stored."""
    for row in range(len(sums.targets)):
        store(out, sums.targets[row], row_sum(sums, row, block))


@kernel(f"{BLOCKS}, {BLOCKS}, f8, {SUMS}")
def store_sums(
    values: Array, out: Array, floor: float,
    starts: Indices, columns: Indices, weights: Array, constants: Array, targets: Indices,
) -> None:  # fmt: skip
    """As `store_rows`, for a whole batch. No sum is stored below `floor`."""
    sums = LaneSums(starts, columns, weights, constants, targets)
    for b in range(len(values)):
        for row in range(len(targets)):
            store(out[b], targets[row], larger(row_sum(sums, row, values[b]), floor))


@kernel(f"{BLOCKS}, {BLOCKS}, {SUMS}")
def add_sums(
    values: Array, out: Array,
    starts: Indices, columns: Indices, weights: Array, constants: Array, targets: Indices,
) -> None:  # fmt: skip
    sums = LaneSums(starts, columns, weights, constants, targets)
    for b in range(len(values)):
        for row in range(len(targets)):
            add(out[b], targets[row], row_sum(sums, row, values[b]))


@kernel(f"{BLOCKS}, {BLOCKS}, f8[], f8[], {SUMS}")
def add_violations(
    values: Array, totals: Array, lower: Array, upper: Array,
    starts: Indices, columns: Indices, weights: Array, constants: Array, targets: Indices,
) -> None:  # fmt: skip
    """Add to each row's target in `totals` by how much its sum lies beyond its limits."""
    sums = LaneSums(starts, columns, weights, constants, targets)
    for b in range(len(values)):
        for row in range(len(targets)):
            value = row_sum(sums, row, values[b])
            excess = larger(larger(lower[row] - value, value - upper[row]) - ROUNDING, 0.0)
            add(totals[b], targets[row], excess)
            add(totals[b], SQUARES, excess * excess)
