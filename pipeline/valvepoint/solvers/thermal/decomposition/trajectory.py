"""The kernel that bounds one unit's value over the whole horizon, at given prices.

The unit's range is cut into equal cells. A cell counts at its least value, and two cells may follow
each other whenever any of their points may. So each feasible trajectory lies in a sequence of
cells that is allowed and costs no more, and dynamic programming finds the cheapest sequence.
"""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.solvers.kernels.compiler import kernel, record, subroutine


@record("i8[], i8[], f8[], f8[], f8[], b1[]")
class UnitCurves(NamedTuple):
    """The fields of `Curves`, with `first` and `last` for one unit by period."""

    first: Indices
    last: Indices
    output: Array
    value: Array
    slope: Array
    barred: Mask


@record("f8[,], f8[,], f8[,]")
class Payments(NamedTuple):
    """What the prices add to the curve: slope·P + constant, from one edge to the next."""

    edges: Array  # [period, range + 1], MW, from the unit's least output to its greatest
    slope: Array  # [period, range]
    constant: Array


@record("f8, f8, i8, i8[], i8[]")
class Cells(NamedTuple):
    origin: float  # MW
    width: float
    number: int
    up: Indices  # [period]: how many cells the step into it may rise
    down: Indices


@kernel("UnitCurves, Payments, Cells")
def cheapest_trajectory(
    curves: UnitCurves, payments: Payments, cells: Cells
) -> tuple[float, Array]:
    """The bound, or inf if the unit has no trajectory; and the outputs by period that give it."""
    periods, ranges = payments.slope.shape
    total = np.full((periods, cells.number), np.inf)  # of the cheapest way into each cell
    best_output = np.zeros((periods, cells.number))
    queue = np.empty(cells.number, dtype=np.int64)
    for t in range(periods):
        for k in range(ranges):
            if k == 0 or payments.edges[t, k] < payments.edges[t, k + 1]:
                _lower_cells(curves, payments, cells, t, k, total[t], best_output[t])
        if t:
            _add_best_source(total[t], total[t - 1], cells.up[t], cells.down[t], queue)

    trajectory = np.empty(periods)
    least = np.inf
    start = 0  # the cells from which the period after can be reached
    end = cells.number
    for t in range(periods - 1, -1, -1):
        cell = start
        for other in range(start, end):
            if total[t, other] < total[t, cell]:
                cell = other
        if t == periods - 1:
            least = total[t, cell]
        trajectory[t] = best_output[t, cell]
        start = max(cell - cells.up[t], 0)
        end = min(cell + cells.down[t] + 1, cells.number)
    return least, trajectory


@subroutine
def _lower_cells(
    curves: UnitCurves,
    payments: Payments,
    cells: Cells,
    t: int,
    k: int,
    least: Array,
    best_output: Array,
) -> None:
    """Lower each cell's `least` to the least priced value on its part of range `k` of period `t`.

    A piecewise-linear curve is least at a node, at an edge of the cell, or at an end of the range.
    """
    added_slope = payments.slope[t, k]
    constant = payments.constant[t, k]
    output = payments.edges[t, k]
    high = payments.edges[t, k + 1]
    node = curves.first[t]
    last = curves.last[t]
    cell = min(max(int((output - cells.origin) / cells.width), 0), cells.number - 1)
    while True:
        while node < last and curves.output[node + 1] <= output:
            node += 1
        value = curves.value[node] + added_slope * output + constant
        if node < last and output > curves.output[node]:
            if curves.barred[node]:
                value = np.inf
            else:
                value += curves.slope[node] * (output - curves.output[node])
        if value < least[cell]:
            least[cell] = value
            best_output[cell] = output
        edge = cells.origin + (cell + 1) * cells.width if cell + 1 < cells.number else np.inf
        if output >= edge:  # a point on an edge counts for both cells
            cell += 1
        elif output >= high:
            return
        else:
            next_node = curves.output[node + 1] if node < last else np.inf
            output = min(high, edge, next_node)


@subroutine
def _add_best_source(total: Array, before: Array, up: int, down: int, queue: Indices) -> None:
    """Add to each cell the least of `before` from `up` cells below it to `down` above it."""
    head = tail = entering = 0  # the queue runs from `head` to `tail`, by rising value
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
