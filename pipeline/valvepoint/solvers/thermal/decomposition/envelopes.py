"""The convex envelope of each curve, and the output that a unit would choose at a price."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.thermal.curves import Curves
from valvepoint.solvers.thermal.region import Region


@dataclass(frozen=True, eq=False)
class Envelopes:
    """The vertices of the envelopes, laid out as the nodes of `Curves` are."""

    first: Indices  # [period, unit]
    last: Indices
    output: Array  # [vertex]
    value: Array
    slope: Array  # toward the next vertex, rising along an envelope
    ends: Array  # [2, period, unit], the value at the least and at the greatest output
    typical_slope: float  # positive; the scale of a price


def make_envelopes(curves: Curves, region: Region) -> Envelopes:
    starts, a_user, curve = np.unique(curves.first, return_index=True, return_inverse=True)
    ends_of_curves = curves.last.ravel()[a_user]
    kept = [_lower_hull(curves, *nodes) for nodes in zip(starts, ends_of_curves, strict=True)]
    sizes = np.array([len(nodes) for nodes in kept])
    tails = np.cumsum(sizes) - 1  # the last vertex of each envelope
    last = tails[curve].reshape(curves.first.shape)
    first = (tails - sizes + 1)[curve].reshape(last.shape)
    vertices = np.concatenate(kept)
    output = curves.output[vertices]
    value = curves.value[vertices]
    widths = np.diff(output, append=0.0)
    widths[tails] = np.inf
    slope = np.diff(value, append=0.0) / widths
    limits = np.array([region.low, region.high])
    after = _first_at_least(output, first, last, limits)
    ends = value[after] - slope[np.maximum(after - 1, first)] * (output[after] - limits)
    widths[tails] = 0.0
    typical = float((np.abs(slope) * widths).sum() / max(widths.sum(), 1e-300)) or 1.0
    return Envelopes(first, last, output, value, slope, ends, typical)


def _lower_hull(curves: Curves, first: int, last: int) -> Indices:
    """The nodes of one curve that lie on it. Pooling slopes until they rise finds them."""
    if first == last:
        return np.array([first])
    widths = np.diff(curves.output[first : last + 1])
    return first + isotonic_regression(curves.slope[first:last], weights=widths).blocks


def response(envelopes: Envelopes, region: Region, price: Array) -> tuple[Array, Array]:
    """The output that minimises envelope − price[..., period, unit]·output, and its value."""
    vertex = _first_at_least(envelopes.slope, envelopes.first, envelopes.last, price)
    output = envelopes.output[vertex]
    value = envelopes.value[vertex]
    value = np.where(output < region.low, envelopes.ends[0], value)
    value = np.where(output > region.high, envelopes.ends[1], value)
    return np.clip(output, region.low, region.high), value


def _first_at_least(rising: Array, first: Indices, last: Indices, target: Array) -> Indices:
    """For each target, the first index from `first` on where `rising` reaches it, else `last`."""
    for _ in range(int((last - first).max()).bit_length() or 1):
        middle = (first + last) // 2
        short = (rising[middle] < target) & (middle < last)
        first = np.where(short, middle + 1, first)
        last = np.where(short, last, middle)
    return first
