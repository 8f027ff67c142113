"""The cheapest ramp into each box of a period, from the boxes of the period beside it.

Those sources are the leaves of a tree, whose nodes hold the hull and the least value of all below
them. Neighbours in the list are neighbours in space, so a hull is small and most nodes are skipped.
"""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.kernels.compiler import inlined, kernel, record

_FAN = 4  # node k has the children _FAN·k + 1 to _FAN·k + _FAN
_LOW, _HIGH = range(2)


@record("f8[], f8[], f8[]")
class Ramp(NamedTuple):
    """Into a period from one of its two neighbours, by unit."""

    rise: Array  # MW
    fall: Array
    price: Array  # per MW: > 0 on a rise, < 0 on a fall


class _Tree(NamedTuple):
    least: Array  # [node]
    hull: Array  # [node, (low, high), unit]
    first_leaf: int


@kernel("f8[,], f8[,], f8[], f8[,], f8[,], Ramp")
def cheapest_steps(
    source_low: Array, source_high: Array, source_value: Array, low: Array, high: Array, ramp: Ramp
) -> tuple[Array, Indices]:
    """For each box, the least of a source's value plus the step's, or inf; and that source."""
    count, units = source_low.shape
    first_leaf = 0
    while (_FAN - 1) * first_leaf + 1 < count:
        first_leaf = _FAN * first_leaf + 1
    nodes = first_leaf + count
    tree = _Tree(np.full(nodes + _FAN, np.inf), np.empty((nodes, 2, units)), first_leaf)
    _fill_tree(tree, source_low, source_high, source_value)

    least = tree.least
    value = np.empty(len(low))
    source = np.empty(len(low), dtype=np.int64)
    stack = np.zeros(64 * _FAN, dtype=np.int64)
    chosen = first_leaf
    for box in range(len(low)):
        best = np.inf
        stack[0] = 0
        stack[1] = chosen  # the last box's answer is a good first guess
        depth = 2
        while depth:
            depth -= 1
            node = stack[depth]
            if least[node] >= best:
                continue
            total = _value_after_step(tree, node, low, high, box, ramp)
            if total >= best:
                continue
            if node >= first_leaf:
                best = total
                chosen = node
                continue
            bottom = depth
            for child in range(_FAN * node + 1, min(_FAN * node + _FAN + 1, nodes)):
                if least[child] < best:  # keep the cheapest child on top
                    place = depth
                    while place > bottom and least[stack[place - 1]] < least[child]:
                        stack[place] = stack[place - 1]
                        place -= 1
                    stack[place] = child
                    depth += 1
        value[box] = best
        source[box] = chosen - first_leaf
    return value, source


@inlined
def _fill_tree(tree: _Tree, low: Array, high: Array, value: Array) -> None:
    least, hull, first_leaf = tree
    count, units = low.shape
    for box in range(count):
        least[first_leaf + box] = value[box]
        for unit in range(units):
            hull[first_leaf + box, _LOW, unit] = low[box, unit]
            hull[first_leaf + box, _HIGH, unit] = high[box, unit]
    for node in range(first_leaf - 1, -1, -1):
        for unit in range(units):
            hull[node, _LOW, unit] = np.inf
            hull[node, _HIGH, unit] = -np.inf
        for child in range(_FAN * node + 1, min(_FAN * node + _FAN + 1, len(hull))):
            if least[child] < np.inf:
                least[node] = min(least[node], least[child])
                for unit in range(units):
                    hull[node, _LOW, unit] = min(hull[node, _LOW, unit], hull[child, _LOW, unit])
                    hull[node, _HIGH, unit] = max(hull[node, _HIGH, unit], hull[child, _HIGH, unit])


@inlined
def _value_after_step(
    tree: _Tree, node: int, low: Array, high: Array, box: int, ramp: Ramp
) -> float:
    """The node's value plus that of the step from its hull into the box; inf if too steep.

    The boxes' values credit the ramp's price for each MW of it that is left unused, so a step
    costs what must be left unused.
    """
    total: float = tree.least[node]
    for unit in range(low.shape[1]):
        most_up = high[box, unit] - tree.hull[node, _LOW, unit]
        most_down = tree.hull[node, _HIGH, unit] - low[box, unit]
        if most_up < -ramp.fall[unit] or most_down < -ramp.rise[unit]:
            return np.inf
        if ramp.price[unit] > 0:
            total += ramp.price[unit] * max(ramp.rise[unit] - most_up, 0.0)
        elif ramp.price[unit] < 0:
            total -= ramp.price[unit] * max(ramp.fall[unit] - most_down, 0.0)
    return total
