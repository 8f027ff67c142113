"""The kernel that bounds one unit's value over the whole horizon, at given prices.

The unit's range is cut into equal cells. A cell counts at its least value, and two cells may follow
each other whenever any of their points may. So each feasible trajectory lies in a sequence of
cells that is allowed and costs no more, and dynamic programming finds the cheapest sequence.
"""

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import kernel, subroutine
from valvepoint.solvers.thermal.kernels.tables import Indices


@subroutine
def _fill(
    curve: tuple, first: int, last: int, low: float, high: float, tilt: float, shift: float,
    origin: float, width: float, least: Array, where: Array,
) -> None:  # fmt: skip
    """Lower each cell's `least` to that of curve + tilt·P + shift on its part of [low, high].

    A piecewise-linear curve is least at a node, at an edge of the cell, or at `low` or `high`.
    """
    output, value, slope, barred = curve
    node = first
    at = low
    cell = min(max(int((low - origin) / width), 0), len(least) - 1)
    while True:
        while node < last and output[node + 1] <= at:
            node += 1
        inside = node < last and at > output[node]
        height = value[node] + tilt * at + shift
        if inside:
            height = np.inf if barred[node] else height + slope[node] * (at - output[node])
        if height < least[cell]:
            least[cell] = height
            where[cell] = at
        edge = origin + (cell + 1) * width if cell + 1 < len(least) else np.inf
        if at >= edge:  # a point on an edge counts for both cells
            cell += 1
        elif at >= high:
            return
        else:
            at = min(high, edge, output[node + 1] if node < last else np.inf)


@subroutine
def _add_best_source(total: Array, before: Array, up: int, down: int, queue: Indices) -> None:
    """Add to each cell the least of `before` from `up` cells below it to `down` above it."""
    head = tail = entering = 0
    for cell in range(len(total)):
        while entering <= min(cell + down, len(total) - 1):
            while tail > head and before[queue[tail - 1]] >= before[entering]:
                tail -= 1
            queue[tail] = entering
            tail += 1
            entering += 1
        while queue[head] < cell - up:
            head += 1
        total[cell] += before[queue[head]]


@kernel(
    "Tuple((f8[], f8[], f8[], b1[])), i8[], i8[], f8[,], f8[,], f8[,], f8, f8, i8, i8[], i8[], f8[]"
)
def cheapest_trajectory(
    curve: tuple, first: Indices, last: Indices, edges: Array, tilt: Array, shift: Array,
    origin: float, width: float, cells: int, up: Indices, down: Indices, trajectory: Array,
) -> float:  # fmt: skip
    """The bound, or inf if the unit has no trajectory. Its outputs go to `trajectory[period]`.

    In period t, tilt[t, k]·P + shift[t, k] is added to the curve from edges[t, k] to the next edge.
    A step into period t may go `up[t]` cells up, or `down[t]` down.
    """
    periods = len(trajectory)
    total = np.full((periods, cells), np.inf)
    where = np.zeros((periods, cells))
    queue = np.empty(cells, dtype=np.int64)
    for t in range(periods):
        for k in range(tilt.shape[1]):
            if k == 0 or edges[t, k] < edges[t, k + 1]:
                _fill(
                    curve, first[t], last[t], edges[t, k], edges[t, k + 1], tilt[t, k],
                    shift[t, k], origin, width, total[t], where[t],
                )  # fmt: skip
        if t:
            _add_best_source(total[t], total[t - 1], up[t], down[t], queue)
    start = 0
    end = cells
    least = np.inf
    for t in range(periods - 1, -1, -1):
        cell = start
        for other in range(start, end):
            if total[t, other] < total[t, cell]:
                cell = other
        if t == periods - 1:
            least = total[t, cell]
        trajectory[t] = where[t, cell]
        start = max(cell - up[t], 0)
        end = min(cell + down[t] + 1, cells)
    return least
