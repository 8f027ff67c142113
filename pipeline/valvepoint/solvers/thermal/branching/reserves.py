"""The spinning reserve in the branch and bound: its price, and what it does to a box."""

import numpy as np

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.solvers.thermal.curves import Curves, slopes
from valvepoint.solvers.thermal.region import ReserveRules

_MAX_NODES = 4_000_000  # past this, the remaining periods' curves are not copied


def affordable(curves: Curves, prices: Array) -> Array:
    """`prices[rule, period]`, in as many of the dearest periods as `priced_curves` has room for."""
    order = np.argsort(-prices.sum(axis=0))
    nodes = np.cumsum((curves.last - curves.first).sum(axis=1)[order])
    kept = prices.copy()
    kept[:, order[nodes > _MAX_NODES]] = 0
    return kept


def priced_curves(curves: Curves, reserve: ReserveRules, prices: Array) -> Curves:
    """Each curve less what its reserve earns, for the periods in which that has a price."""
    first, last = np.full((2, *curves.first.shape), -1)  # the others point at the last node
    parts = []
    total = 0
    for t in np.flatnonzero(prices.any(axis=0)):
        for unit, (start, end) in enumerate(zip(curves.first[t], curves.last[t], strict=True)):
            nodes = curves.output[start : end + 1]
            upper = reserve.upper[t, unit]
            reach = reserve.reach[:, t, unit]
            output = np.union1d(nodes, np.clip(upper - reach, nodes[0], nodes[-1]))
            before = start + np.searchsorted(nodes, output, side="right") - 1
            allowed = ~curves.barred[before] | (output == curves.output[before])
            output = output[allowed]
            barred = curves.barred[before[allowed]]
            value = np.interp(output, nodes, curves.value[start : end + 1])
            value -= prices[:, t] @ np.minimum(upper - output, reach[:, None])
            first[t, unit] = total
            last[t, unit] = total + len(output) - 1
            total += len(output)
            parts.append((output, value, barred))
    output, value, barred = map(np.concatenate, zip(*parts, strict=True))
    return Curves(first, last, output, value, slopes(output, value, last), barred, np.empty(0))


def within_reserve(reserve: ReserveRules, period: int, low: Array, high: Array) -> Mask:
    """Which boxes can hold the reserve. Lowers `high` to what the other units' reserve allows."""
    possible = np.ones(len(low), dtype=bool)
    upper = reserve.upper[period]
    for reach, needed in zip(reserve.reach[:, period], reserve.needed[:, period], strict=True):
        most = np.minimum(upper - low, reach)
        spare = most.sum(axis=1, keepdims=True) - needed
        possible &= spare[:, 0] >= 0
        np.clip(upper - most + spare, low, high, out=high)
    return possible
