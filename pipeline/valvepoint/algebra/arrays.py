"""The types of the arrays that all packages pass around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]  # of doubles
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Range = tuple[Array, Array]  # the least and the greatest
Sparse = Any  # one of SciPy's sparse arrays, which are slow to import


def read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values


def positions_within(counts: Indices) -> Indices:
    """0, 1, … for each group in turn: the counts (2, 3) give (0, 1, 0, 1, 2)."""
    starts = counts.cumsum() - counts
    return np.arange(counts.sum()) - starts.repeat(counts)


def product_range(matrix: Sparse, lower: Array, upper: Array) -> Range:
    """The range of matrix·x for x between these bounds, which may be infinite."""
    rising = matrix.maximum(0)
    falling = matrix.minimum(0)
    rising.eliminate_zeros()
    falling.eliminate_zeros()
    return rising @ lower + falling @ upper, rising @ upper + falling @ lower
