"""Repair of eight schedules at once, one period after the other.

`block` holds the schedules as [period·unit, lane], and `row` is where the period starts in it.
`slot` is that period of `Tables.slots`. `work` has, per unit, the edges of its window and two
rows for the balance.
"""

import math

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.kernels.compiler import inlined
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    if_less,
    larger,
    load,
    smaller,
    spread,
    square_root,
    store,
)
from valvepoint.solvers.thermal.kernels import tables as at

ROUNDING = 1e-8  # MW of violation that count as none
WORK_ROWS = 4
LOW, HIGH, LOSS_ROW, ROOM = range(WORK_ROWS)


@inlined
def clip_to_window(block: Array, row: int, slot: Array, steps_home: int, work: Array) -> Lanes:
    """Clip to the limits and ramps (Elaiw et al., eqs. 15–16). Returns NaN if an output was NaN.

    If `steps_home` is not 0, the first period must be reachable in that many more steps.
    """
    count = len(slot)
    nan_check = spread(0.0)
    for unit in range(count):
        before = load(block, row - count + unit) if row else spread(math.nan)
        low = larger(before - slot[unit, at.FALL], slot[unit, at.LEAST])
        high = smaller(before + slot[unit, at.RISE], slot[unit, at.MOST])
        if steps_home:
            low = larger(load(block, unit) - steps_home * slot[unit, at.HOME_RISE], low)
            high = smaller(load(block, unit) + steps_home * slot[unit, at.HOME_FALL], high)
        output = load(block, row + unit)
        nan_check += absolute(output)
        store(block, row + unit, smaller(larger(output, low), high))
        store(work, WORK_ROWS * unit + LOW, low)
        store(work, WORK_ROWS * unit + HIGH, high)
    return nan_check


@inlined
def window_conflict(count: int, work: Array) -> Lanes:
    """The MW by which windows are empty, as when a unit cannot come down to a derating."""
    conflict = spread(0.0)
    for unit in range(count):
        low = load(work, WORK_ROWS * unit + LOW)
        high = load(work, WORK_ROWS * unit + HIGH)
        conflict += larger(low - high - ROUNDING, 0.0)
    return conflict


@inlined
def leave_zones(
    block: Array, row: int, slot: Array, gaps: Array, spans: Indices, work: Array
) -> Lanes:
    """Step out of zones, and narrow each window to its segment. Returns the MW still inside."""
    inside = spread(0.0)
    for unit in range(len(spans)):
        for gap in range(spans[unit, at.FIRST_GAP], spans[unit, at.END_GAP]):
            if not slot[unit, at.RUNNING_HOURS]:
                break
            start = gaps[gap, 0]
            end = gaps[gap, 1]
            output = load(block, row + unit)
            low = load(work, WORK_ROWS * unit + LOW)
            high = load(work, WORK_ROWS * unit + HIGH)
            edge = if_less(output, (start + end) / 2, start, end)  # the nearer one,
            edge = if_less(high, end, start, edge)  # unless the window ends below the upper edge
            edge = if_less(start, low, smaller(end, high), edge)  # or starts above the lower one
            # If it is inside the zone, the output goes to that edge.
            output = if_less(0.0, smaller(output - start, end - output), edge, output)
            inside += larger(smaller(output - start, end - output), 0.0)
            store(block, row + unit, output)
            store(work, WORK_ROWS * unit + LOW, if_less(output, end, low, larger(low, end)))
            store(work, WORK_ROWS * unit + HIGH, if_less(start, output, high, smaller(high, start)))
    return inside


@inlined
def shortfall(
    block: Array, row: int, demand: float, units: Array, loss: Array, spans: Indices, work: Array
) -> Lanes:
    """Demand plus loss less generation."""
    missing = spread(demand)
    for unit in range(len(units)):
        missing -= units[unit, at.DELIVERED] * load(block, row + unit)
    for unit in range(len(loss)):
        product = spread(0.0)
        for other in range(spans[unit, at.FIRST_LOSS], unit + 1):
            # The `max` spares Numba its check for a negative index.
            product += loss[unit, max(other, 0)] * load(block, row + other)
        store(work, WORK_ROWS * unit + LOSS_ROW, product)
        missing += product * load(block, row + unit)
    return missing


@inlined
def balance(
    block: Array, row: int, missing: Lanes, units: Array, loss: Array, spans: Indices, work: Array
) -> Lanes:
    """Move all units toward their window edges by one fraction. Returns what is still missing.

    `missing` is the `shortfall` just computed. A fraction f delivers slope·f − curvature·f² more.
    """
    slope = spread(0.0)
    curvature = spread(0.0)
    for unit in range(len(units)):
        low = load(work, WORK_ROWS * unit + LOW)
        high = load(work, WORK_ROWS * unit + HIGH)
        room = if_less(missing, 0.0, low, high) - load(block, row + unit)
        store(work, WORK_ROWS * unit + ROOM, room)
        slope += units[unit, at.DELIVERED] * room
    for unit in range(len(loss)):
        product = spread(0.0)
        for other in range(spans[unit, at.FIRST_LOSS], unit + 1):
            product += loss[unit, max(other, 0)] * load(work, WORK_ROWS * other + ROOM)
        room = load(work, WORK_ROWS * unit + ROOM)
        slope -= room * load(work, WORK_ROWS * unit + LOSS_ROW) + product * load(block, row + unit)
        curvature += product * room
    if len(loss):
        root = square_root(larger(slope * slope - 4.0 * curvature * missing, 0.0))
        fraction = 2.0 * missing / if_less(slope, 0.0, slope - root, slope + root)
    else:
        fraction = missing / slope
    fraction = smaller(larger(fraction, 0.0), 1.0)
    for unit in range(len(units)):
        store(
            block,
            row + unit,
            load(block, row + unit) + fraction * load(work, WORK_ROWS * unit + ROOM),
        )
    return missing - fraction * (slope - fraction * curvature)


@inlined
def reserve_missing(block: Array, row: int, needed: float, slot: Array, rule: int) -> Lanes:
    missing = spread(needed)
    for unit in range(len(slot)):
        missing -= smaller(
            slot[unit, at.UPPER] - load(block, row + unit), slot[unit, at.REACH + rule]
        )
    return larger(missing, 0.0)


@inlined
def free_reserve(
    block: Array, row: int, missing: Lanes, slot: Array, rule: int, work: Array
) -> None:
    """Lower the units whose reserve is cut short by their headroom, all by one fraction.

    Their windows are narrowed, so that the `balance` that must follow takes none of it back.
    """
    spare = spread(0.0)
    for unit in range(len(slot)):
        knee = slot[unit, at.UPPER] - slot[unit, at.REACH + rule]
        room = larger(
            load(block, row + unit) - larger(load(work, WORK_ROWS * unit + LOW), knee), 0.0
        )
        store(work, WORK_ROWS * unit + ROOM, room)
        spare += room
    fraction = if_less(missing, spare, missing / spare, 1.0)
    for unit in range(len(slot)):
        knee = slot[unit, at.UPPER] - slot[unit, at.REACH + rule]
        output = load(block, row + unit) - fraction * load(work, WORK_ROWS * unit + ROOM)
        store(block, row + unit, output)
        high = load(work, WORK_ROWS * unit + HIGH)
        narrowed = smaller(larger(output, knee), high)
        store(work, WORK_ROWS * unit + HIGH, if_less(0.0, missing, narrowed, high))
