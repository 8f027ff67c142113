"""The cheapest ramp into each box of a period, from the boxes of the period beside it."""

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.thermal.kernels.tables import Indices

FAN = 4  # children of a node in the tree over the sources


@kernel("f8[,], f8[,], f8[], f8[,], f8[,], f8[], f8[], f8[], f8[], i8[]")
def cheapest_steps(
    source_low: Array,
    source_high: Array,
    source_value: Array,
    low: Array,
    high: Array,
    rise: Array,
    fall: Array,
    price: Array,
    value: Array,
    source: Indices,
) -> None:
    """For each box, the least of a source's value plus the step's, and that source; else inf.

    A step must be within the ramps for some outputs of the two boxes. The boxes' values credit
    `price` for each MW of a ramp left unused, so a step costs what must be left unused.
    """
    count, units = source_low.shape
    leaves = 0  # the first leaf; node k has the children FAN·k + 1 to FAN·k + FAN
    while (FAN - 1) * leaves + 1 < count:
        leaves = FAN * leaves + 1
    # Neighbours in the list are neighbours in space, so the hull of a node's leaves is small.
    least = np.full(leaves + count + FAN, np.inf)
    hull = np.empty((leaves + count, 2, units))
    for node in range(leaves + count - 1, -1, -1):
        if node >= leaves:
            least[node] = source_value[node - leaves]
            for unit in range(units):
                hull[node, 0, unit] = source_low[node - leaves, unit]
                hull[node, 1, unit] = source_high[node - leaves, unit]
            continue
        for unit in range(units):
            hull[node, 0, unit] = np.inf
            hull[node, 1, unit] = -np.inf
        for child in range(FAN * node + 1, min(FAN * node + FAN + 1, leaves + count)):
            if least[child] < np.inf:
                least[node] = min(least[node], least[child])
                for unit in range(units):
                    hull[node, 0, unit] = min(hull[node, 0, unit], hull[child, 0, unit])
                    hull[node, 1, unit] = max(hull[node, 1, unit], hull[child, 1, unit])

    stack = np.zeros(64 * FAN, dtype=np.int64)
    chosen = leaves
    for box in range(len(low)):
        best = np.inf
        stack[0], stack[1], depth = 0, chosen, 2  # the last box's answer is a good first guess
        while depth:
            depth -= 1
            node = stack[depth]
            total = least[node]
            if total >= best:
                continue
            for unit in range(units):
                up = high[box, unit] - hull[node, 0, unit]
                down = hull[node, 1, unit] - low[box, unit]
                if up < -fall[unit] or down < -rise[unit]:
                    total = np.inf
                    break
                if price[unit] > 0:
                    total += price[unit] * max(rise[unit] - up, 0.0)
                elif price[unit] < 0:
                    total -= price[unit] * max(fall[unit] - down, 0.0)
            if total >= best:
                continue
            if node >= leaves:
                best = total
                chosen = node
                continue
            bottom = depth
            for child in range(FAN * node + 1, min(FAN * node + FAN + 1, leaves + count)):
                if least[child] < best:  # keep the cheapest child on top
                    place = depth
                    while place > bottom and least[stack[place - 1]] < least[child]:
                        stack[place] = stack[place - 1]
                        place -= 1
                    stack[place] = child
                    depth += 1
        value[box] = best
        source[box] = chosen - leaves
