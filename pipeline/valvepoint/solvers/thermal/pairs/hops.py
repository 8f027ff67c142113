"""Hops over a hump of the ripple, a zone or a jump in cost, which no SQP step can make."""

import math

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import inlined, kernel, subroutine
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import segment_around
from valvepoint.solvers.thermal.kernels.tables import Indices, Tables
from valvepoint.solvers.thermal.pairs.exchange import RAMP_SLACK, window
from valvepoint.solvers.thermal.pairs.partners import (
    NEAR,
    Hop,
    pays_at,
    with_one_partner,
    with_several_partners,
)

_REACH = 3  # periods on each side that a hop may drag along


@kernel(f"f8[,], {at.SIGNATURE}, f8, b1, f8, f8[], i8")
def hop(
    x: Array, units: Array, periods: Array, slots: Array, loss: Array, gaps: Array, pieces: Array,
    spans: Indices, on_cost: float, wraps: bool, least_gain: float, prices: Array, turn: int,
) -> int:  # fmt: skip
    """Send outputs to their next valve point or over their next zone, where others can take up
    the balance at a profit. Changes `x[period, unit]` in place, and returns the number of hops.

    A hop that the ramps forbid is tried twice: cut short, and dragging its neighbours along.
    With `prices[period]`, only a hop that pays at those prices is tried. In a large fleet, each
    `turn` has other partners.
    """
    tables = Tables(units, periods, slots, loss, gaps, pieces, spans)
    draft = x.copy()
    made = 0
    for t in range(len(x)):
        for i in range(len(units)):
            for direction in (-1.0, 1.0):
                target = _next_stop(x[t, i], direction, i, tables, on_cost)
                for short in (True, False):
                    low, high = window(x, t, i, slots, wraps, short, short)
                    output = min(max(target, low), high)
                    if abs(output - x[t, i]) >= NEAR:
                        draft[t, i] = output
                        first, end = _drag(draft, t, i, slots, wraps)
                        move = Hop(x, draft, i, first, end, on_cost, wraps, least_gain, turn)
                        tried = not len(prices) or pays_at(move, prices, tables)
                        done = tried and with_one_partner(move, tables)
                        if tried and not (done or short):
                            draft[t, i] = output
                            _drag(draft, t, i, slots, wraps)
                            done = with_several_partners(move, tables)
                        made += done
                    if output == target:
                        break
    return made


@subroutine
def _drag(draft: Array, t: int, i: int, slots: Array, wraps: bool) -> tuple[int, int]:
    """Move the unit's neighbouring outputs just far enough. Returns the periods' range."""
    count = len(draft)
    first = t
    last = t
    for step in (-1, 1):
        for distance in range(1, _REACH + 1):
            s = t + step * distance
            if last - first + 1 == count or not (wraps or 0 <= s < count):
                break
            low, high = window(draft, s % count, i, slots, wraps, step > 0, step < 0)
            if low - RAMP_SLACK <= draft[s % count, i] <= high + RAMP_SLACK:
                break
            draft[s % count, i] = min(max(draft[s % count, i], low), high)
            first = min(first, s)
            last = max(last, s)
    return first, last + 1


@subroutine
def _along_segments(output: float, direction: float, i: int, tables: Tables) -> float:
    """The distance to the next valve point, breakpoint or limit of a unit with segments."""
    limit = tables.units[i, at.HIGH if direction > 0 else at.LOW]
    distance = direction * (limit - output)
    segment = 0
    for piece in range(tables.spans[i, at.FIRST_PIECE], tables.spans[i, at.END_PIECE]):
        segment += tables.pieces[piece, at.ORIGIN] < output + direction * NEAR
        ahead = direction * (tables.pieces[piece, at.EDGE] - output)
        if ahead > NEAR:
            distance = min(distance, ahead)
    start, _, spacing = segment_around(tables, i, segment)
    if spacing:
        turns = direction * (output - start) / spacing
        valve = (math.floor(turns + NEAR) + 1 - turns) * spacing
        if valve < distance - NEAR:  # a segment's first valve point is its breakpoint
            distance = valve
    return float(distance)


@inlined
def _next_stop(output: float, direction: float, i: int, tables: Tables, on_cost: float) -> float:
    """The next valve point or breakpoint, or the far edge of the next zone; else `output`."""
    units = tables.units
    gaps = tables.gaps
    spans = tables.spans
    distance = math.inf
    if spans[i, at.FIRST_PIECE] < spans[i, at.END_PIECE] and on_cost:
        distance = _along_segments(output, direction, i, tables)
    elif units[i, at.AMPLITUDE] and on_cost:
        turns = direction * (output - units[i, at.ORIGIN]) * units[i, at.TURNS_PER_MW]
        distance = (math.floor(turns + NEAR) + 1 - turns) / units[i, at.TURNS_PER_MW]
    for gap in range(spans[i, at.FIRST_GAP], spans[i, at.END_GAP]):
        near = direction * (gaps[gap, 0] - output)
        far = direction * (gaps[gap, 1] - output)
        if max(near, far) > NEAR and min(near, far) < distance:
            distance = max(near, far)
    return output + direction * distance if distance < math.inf else output
