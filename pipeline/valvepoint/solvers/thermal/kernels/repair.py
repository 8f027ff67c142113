"""Repair of eight schedules at once, one period after the other.

`block` holds the schedules as [period·unit, lane], and `row` is where the period starts in it.
`slot` is that period of `Tables.slots`. `work` has, per unit, the edges of its window and two
rows for the balance.
"""

import math

from valvepoint.model.system import Array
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
from valvepoint.solvers.thermal.kernels.tables import Indices

ROUNDING = 1e-8  # MW of violation that count as none
WORK_ROWS = 4
LOW, HIGH, LOSS_ROW, ROOM = range(WORK_ROWS)


@inlined
def clip_to_window(block: Array, row: int, slot: Array, steps_home: int, work: Array) -> Lanes:
    """Clip to the limits and ramps (Elaiw et al., eqs. 15–16). Returns NaN if an output was NaN.

    If `steps_home` is not 0, the first period must be reachable in that many more steps.
    """
    count = len(slot)
    probe = spread(0.0)
    for i in range(count):
        before = load(block, row - count + i) if row else spread(math.nan)
        low = larger(before - slot[i, at.FALL], slot[i, at.LEAST])
        high = smaller(before + slot[i, at.RISE], slot[i, at.MOST])
        if steps_home:
            low = larger(load(block, i) - steps_home * slot[i, at.HOME_RISE], low)
            high = smaller(load(block, i) + steps_home * slot[i, at.HOME_FALL], high)
        output = load(block, row + i)
        probe += absolute(output)
        store(block, row + i, smaller(larger(output, low), high))
        store(work, WORK_ROWS * i + LOW, low)
        store(work, WORK_ROWS * i + HIGH, high)
    return probe


@inlined
def window_conflict(count: int, work: Array) -> Lanes:
    """The MW by which windows are empty, as when a unit cannot come down to a derating."""
    conflict = spread(0.0)
    for i in range(count):
        low = load(work, WORK_ROWS * i + LOW)
        high = load(work, WORK_ROWS * i + HIGH)
        conflict += larger(low - high - ROUNDING, 0.0)
    return conflict


@inlined
def leave_zones(
    block: Array, row: int, slot: Array, gaps: Array, spans: Indices, work: Array
) -> Lanes:
    """Step out of zones, and narrow each window to its segment. Returns the MW still inside."""
    stuck = spread(0.0)
    for i in range(len(spans)):
        for gap in range(spans[i, at.FIRST_GAP], spans[i, at.END_GAP]):
            if not slot[i, at.RUNNING_HOURS]:
                break
            start = gaps[gap, 0]
            end = gaps[gap, 1]
            output = load(block, row + i)
            low = load(work, WORK_ROWS * i + LOW)
            high = load(work, WORK_ROWS * i + HIGH)
            edge = if_less(output, (start + end) / 2, start, end)
            edge = if_less(start, low, smaller(end, high), if_less(high, end, start, edge))
            output = if_less(0.0, smaller(output - start, end - output), edge, output)
            stuck += larger(smaller(output - start, end - output), 0.0)
            store(block, row + i, output)
            store(work, WORK_ROWS * i + LOW, if_less(output, end, low, larger(low, end)))
            store(work, WORK_ROWS * i + HIGH, if_less(start, output, high, smaller(high, start)))
    return stuck


@inlined
def shortfall(
    block: Array, row: int, demand: float, units: Array, loss: Array, spans: Indices, work: Array
) -> Lanes:
    """Demand plus loss less generation."""
    missing = spread(demand)
    for i in range(len(units)):
        missing -= units[i, at.DELIVERED] * load(block, row + i)
    for i in range(len(loss)):
        product = spread(0.0)
        for j in range(spans[i, at.FIRST_LOSS], i + 1):
            product += loss[i, max(j, 0)] * load(block, row + j)
        store(work, WORK_ROWS * i + LOSS_ROW, product)
        missing += product * load(block, row + i)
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
    for i in range(len(units)):
        low = load(work, WORK_ROWS * i + LOW)
        high = load(work, WORK_ROWS * i + HIGH)
        room = if_less(missing, 0.0, low, high) - load(block, row + i)
        store(work, WORK_ROWS * i + ROOM, room)
        slope += units[i, at.DELIVERED] * room
    for i in range(len(loss)):
        product = spread(0.0)
        for j in range(spans[i, at.FIRST_LOSS], i + 1):
            product += loss[i, max(j, 0)] * load(work, WORK_ROWS * j + ROOM)
        room = load(work, WORK_ROWS * i + ROOM)
        slope -= room * load(work, WORK_ROWS * i + LOSS_ROW) + product * load(block, row + i)
        curvature += product * room
    if len(loss):
        root = square_root(larger(slope * slope - 4.0 * curvature * missing, 0.0))
        fraction = 2.0 * missing / if_less(slope, 0.0, slope - root, slope + root)
    else:
        fraction = missing / slope
    fraction = smaller(larger(fraction, 0.0), 1.0)
    for i in range(len(units)):
        store(block, row + i, load(block, row + i) + fraction * load(work, WORK_ROWS * i + ROOM))
    return missing - fraction * (slope - fraction * curvature)


@inlined
def reserve_missing(block: Array, row: int, needed: float, slot: Array, rule: int) -> Lanes:
    missing = spread(needed)
    for i in range(len(slot)):
        missing -= smaller(slot[i, at.UPPER] - load(block, row + i), slot[i, at.REACH + rule])
    return larger(missing, 0.0)


@inlined
def free_reserve(
    block: Array, row: int, missing: Lanes, slot: Array, rule: int, work: Array
) -> None:
    """Lower the units whose reserve is cut short by their headroom, all by one fraction.

    Their windows are narrowed, so that the `balance` that must follow takes none of it back.
    """
    spare = spread(0.0)
    for i in range(len(slot)):
        knee = slot[i, at.UPPER] - slot[i, at.REACH + rule]
        room = larger(load(block, row + i) - larger(load(work, WORK_ROWS * i + LOW), knee), 0.0)
        store(work, WORK_ROWS * i + ROOM, room)
        spare += room
    fraction = if_less(missing, spare, missing / spare, 1.0)
    for i in range(len(slot)):
        knee = slot[i, at.UPPER] - slot[i, at.REACH + rule]
        output = load(block, row + i) - fraction * load(work, WORK_ROWS * i + ROOM)
        store(block, row + i, output)
        high = load(work, WORK_ROWS * i + HIGH)
        narrowed = smaller(larger(output, knee), high)
        store(work, WORK_ROWS * i + HIGH, if_less(0.0, missing, narrowed, high))
