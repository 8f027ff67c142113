"""Scales that make a programme the same whatever its data are measured in.

A solver's tolerances are absolute, and suit numbers that are like MW. Anything much larger or
smaller, such as cubic metres or joules, is divided by a scale first. Each scale is a power of two,
so it rounds nothing, and it is 1 for numbers of an ordinary size.
"""

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.arrays import Array

_ORDINARY_SIZES = 2.0**-4, 2.0**12
_SCALED_SIZE = 16.0
LEAST_ORDINARY_WEIGHT = 2.0**-7
GREATEST_ORDINARY_WEIGHT = 2.0**7


def power_of_two(numbers: ArrayLike) -> Array:
    """The nearest to each number, or 1 for one that is 0 or not finite."""
    sizes = np.abs(numbers)
    usable = np.isfinite(sizes) & (sizes > 0)
    return np.exp2(np.rint(np.log2(np.where(usable, sizes, 1.0))))


def scale_of_size(sizes: ArrayLike) -> Array:
    """For something whose values reach these sizes."""
    sizes = np.abs(sizes)
    least, greatest = _ORDINARY_SIZES
    is_ordinary = (least <= sizes) & (sizes <= greatest)
    return np.where(is_ordinary, 1.0, power_of_two(sizes / _SCALED_SIZE))


def scale_of_sum(weights: Array) -> Array:
    """For sums of scaled variables, with their weights along the last axis.

    Weights are a better guide than bounds, which people set far too wide when they mean none.
    """
    sizes = np.abs(weights)
    greatest = sizes.max(axis=-1, initial=0.0)
    least = sizes.min(axis=-1, initial=np.inf, where=sizes > 0)
    if_large = np.where(least > GREATEST_ORDINARY_WEIGHT, power_of_two(least), 1.0)
    return np.where(greatest < LEAST_ORDINARY_WEIGHT, power_of_two(greatest), if_large)
