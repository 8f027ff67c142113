"""Hops over a hump of the ripple, a zone or a jump in cost, which no SQP step can make."""

import math

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, kernel, subroutine
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import segment_around
from valvepoint.solvers.thermal.kernels.tables import Tables, Task
from valvepoint.solvers.thermal.pairs.exchange import RAMP_SLACK, Neighbours, window
from valvepoint.solvers.thermal.pairs.partners import (
    NEAR,
    Hop,
    pays_at,
    with_one_partner,
    with_several_partners,
)

_DRAGGED = 3  # periods on each side that a hop may drag along


@kernel("f8[,], Task, f8, f8[], i8")
def hop(schedule: Array, task: Task, least_gain: float, prices: Array, turn: int) -> int:
    """Send outputs to their next valve point or over their next zone, where others can take up
    the balance at a profit. Changes `schedule` in place, and returns the number of hops.

    A hop that the ramps forbid is tried twice: cut short, and dragging its neighbours along.
    With `prices[period]`, only a hop that pays at those prices is tried. In a large fleet, each
    `turn` has other partners.
    """
    tables, cost_weight, wraps = task
    draft = schedule.copy()
    hops = 0
    for t in range(len(schedule)):
        for unit in range(len(tables.units)):
            for direction in (-1.0, 1.0):
                target = _next_stop(schedule[t, unit], direction, unit, task)
                for cut_short in (True, False):
                    held = Neighbours(cut_short, cut_short, wraps)
                    low, high = window(schedule, t, unit, tables.slots, held)
                    output = min(max(target, low), high)
                    if abs(output - schedule[t, unit]) >= NEAR:
                        first, end = _draft(draft, t, unit, output, tables.slots, wraps)
                        move = Hop(
                            schedule, draft, unit, first, end, cost_weight, wraps, least_gain, turn
                        )
                        is_promising = not len(prices) or pays_at(move, prices, tables)
                        is_made = is_promising and with_one_partner(move, tables)
                        if is_promising and not (is_made or cut_short):
                            _draft(draft, t, unit, output, tables.slots, wraps)
                            is_made = with_several_partners(move, tables)
                        if is_made:
                            hops += 1
                    if output == target:
                        break
    return hops


@subroutine
def _draft(
    draft: Array, t: int, unit: int, output: float, slots: Array, wraps: bool
) -> tuple[int, int]:
    """Set the output, and drag its neighbours just far enough. Returns the periods' range."""
    periods = len(draft)
    draft[t, unit] = output
    first = last = t
    for step in (-1, 1):
        toward_hop = Neighbours(step > 0, step < 0, wraps)
        for distance in range(1, _DRAGGED + 1):
            reached = t + step * distance
            if last - first + 1 == periods or not (wraps or 0 <= reached < periods):
                break
            period = reached % periods
            low, high = window(draft, period, unit, slots, toward_hop)
            if low - RAMP_SLACK <= draft[period, unit] <= high + RAMP_SLACK:
                break
            draft[period, unit] = min(max(draft[period, unit], low), high)
            first = min(first, reached)
            last = max(last, reached)
    return first, last + 1


@inlined
def _next_stop(output: float, direction: float, unit: int, task: Task) -> float:
    """The next valve point or breakpoint, or the far edge of the next zone; else `output`."""
    units = task.tables.units
    gaps = task.tables.gaps
    spans = task.tables.spans
    distance = math.inf
    if spans[unit, at.FIRST_PIECE] < spans[unit, at.END_PIECE] and task.cost_weight:
        distance = _along_segments(output, direction, unit, task.tables)
    elif units[unit, at.AMPLITUDE] and task.cost_weight:
        turns = direction * (output - units[unit, at.ORIGIN]) * units[unit, at.TURNS_PER_MW]
        distance = (math.floor(turns + NEAR) + 1 - turns) / units[unit, at.TURNS_PER_MW]
    for gap in range(spans[unit, at.FIRST_GAP], spans[unit, at.END_GAP]):
        to_start = direction * (gaps[gap, 0] - output)
        to_end = direction * (gaps[gap, 1] - output)
        if max(to_start, to_end) > NEAR and min(to_start, to_end) < distance:
            distance = max(to_start, to_end)
    if distance == math.inf:
        return output
    return output + direction * distance


@subroutine
def _along_segments(output: float, direction: float, unit: int, tables: Tables) -> float:
    """The distance to the next valve point, breakpoint or limit of a unit with segments."""
    limit = tables.units[unit, at.HIGH if direction > 0 else at.LOW]
    distance = direction * (limit - output)
    segment = 0  # that the output is about to go through
    for piece in range(tables.spans[unit, at.FIRST_PIECE], tables.spans[unit, at.END_PIECE]):
        if tables.pieces[piece, at.ORIGIN] < output + direction * NEAR:
            segment += 1
        to_breakpoint = direction * (tables.pieces[piece, at.EDGE] - output)
        if to_breakpoint > NEAR:
            distance = min(distance, to_breakpoint)
    start, _, spacing = segment_around(tables, unit, segment)
    if spacing:
        turns = direction * (output - start) / spacing
        to_valve = (math.floor(turns + NEAR) + 1 - turns) * spacing
        if to_valve < distance - NEAR:  # a segment's first valve point is its breakpoint
            distance = to_valve
    return float(distance)
