"""The best joint trajectory of two units over a stretch of periods, by dynamic programming.

The mover's output takes a set of candidate values in each period, and its partner takes up the
balance. As the mover's output rises the partner's falls, so the ramp limits of both leave each
candidate an interval of predecessors, and a sliding-window minimum finds the best in linear time.
"""

import math
from typing import NamedTuple

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.lanes import WIDTH, load, store
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import (
    period_weights,
    segment_around,
    unit_value,
    value_lanes,
)
from valvepoint.solvers.thermal.kernels.tables import Indices, Tables
from valvepoint.solvers.thermal.pairs.exchange import (
    RAMP_SLACK,
    SLACK,
    Pair,
    answer,
    in_zone,
    pair_terms,
    reserve_held,
    reserve_to_spare,
    swapped,
    window,
)

MAX_STOPS = 160  # candidates in one period, besides the grid
_RESERVE_SLACK = 1e-11  # MW: each move may use it again, so it is no more than rounding
_VALVES = 64  # of those, for the valve points of one unit with segments


class Workspace(NamedTuple):
    mover: Array  # [step, candidate], ascending
    partner: Array  # [step, candidate], descending
    total: Array  # [step, candidate]: least value of a trajectory that ends here
    previous: Indices  # [step, candidate]
    counts: Indices  # [step]
    queue: Indices
    stops: Array


@inlined
def _add(stops: Array, count: int, output: float, low: float, high: float) -> int:
    """Insert `output` into the sorted `stops`, if it is in range and there is room."""
    if not (low < output < high) or count == MAX_STOPS:
        return count
    k = count
    while k and stops[k - 1] > output:
        stops[k] = stops[k - 1]
        k -= 1
    stops[k] = output
    return count + 1


@subroutine
def _add_own(
    x: Array, t: int, i: int, unit: int, output: float, back: Pair, stops: Array, count: int
) -> int:
    """Add the mover's output at which `unit`, the mover or its partner, gives `output`."""
    if unit != i:
        output = x[t, i] + answer(back, output - x[t, unit])
    return _add(stops, count, output, stops[0], stops[count - 1])


@subroutine
def _add_segments(
    x: Array, t: int, i: int, unit: int, back: Pair, tables: Tables, stops: Array, count: int
) -> int:
    """The unit's breakpoints, and in each segment the valve points that are nearest."""
    first = tables.spans[unit, at.FIRST_PIECE]
    end = tables.spans[unit, at.END_PIECE]
    for piece in range(first, end):
        count = _add_own(x, t, i, unit, tables.pieces[piece, at.EDGE], back, stops, count)
    share = max(_VALVES // (end - first + 1), 1)
    for k in range(end - first + 1):
        start, stop, spacing = segment_around(tables, unit, k)
        if spacing:
            last = np.floor((stop - start) / spacing)
            nearest = np.floor((x[t, unit] - start) / spacing)
            lowest = max(min(nearest - share // 2, last - share + 1), 1.0)
            for valve in range(int(min(share, last - lowest + 1))):
                output = start + (lowest + valve) * spacing
                count = _add_own(x, t, i, unit, output, back, stops, count)
    return count


@subroutine
def _reserve_owed(x: Array, t: int, i: int, j: int, rule: int, tables: Tables) -> float:
    """The reserve that the two must hold between them."""
    held = reserve_held(tables.slots, t, i, rule, x[t, i])
    held += reserve_held(tables.slots, t, j, rule, x[t, j])
    return held - max(reserve_to_spare(x, t, rule, tables), 0.0)


@subroutine
def _keep_reserve(
    t: int, i: int, j: int, owed: tuple[float, float], slots: Array,
    mover: Array, partner: Array, count: int,
) -> int:  # fmt: skip
    kept = 0
    for k in range(count):
        mine = mover[k]
        theirs = partner[k]
        allowed = True
        for rule in range(2):
            held = reserve_held(slots, t, i, rule, mine) + reserve_held(slots, t, j, rule, theirs)
            allowed &= held >= owed[rule] - _RESERVE_SLACK
        mover[kept] = mine
        partner[kept] = theirs
        kept += allowed
    return kept


@inlined
def _list_stops(
    x: Array, t: int, i: int, j: int, pair: Pair, low: float, high: float,
    tables: Tables, stops: Array,
) -> int:  # fmt: skip
    """The mover's outputs at which either unit meets a kink, an edge, or a ramp from a kink."""
    units = tables.units
    gaps = tables.gaps
    spans = tables.spans
    stops[0] = low
    stops[1] = x[t, i]
    stops[2] = high
    count = 3
    back = swapped(pair)
    for unit in (i, j):
        up = units[unit, at.RAMP_UP]
        down = units[unit, at.RAMP_DOWN]
        first_gap = spans[unit, at.FIRST_GAP]
        end_gap = spans[unit, at.END_GAP]
        edges = 2 * (end_gap - first_gap)
        valves = 0
        segmented = spans[unit, at.FIRST_PIECE] < spans[unit, at.END_PIECE]
        if units[unit, at.AMPLITUDE] and not segmented:
            span = units[unit, at.HIGH] - units[unit, at.ORIGIN]
            valves = min(int(span * units[unit, at.TURNS_PER_MW]) + 1, MAX_STOPS)
        for k in range(edges + valves):
            if k < edges:
                output = gaps[first_gap + k // 2, k % 2]
            else:
                output = units[unit, at.ORIGIN] + (k - edges) / units[unit, at.TURNS_PER_MW]
            if unit == j:
                output = x[t, i] + answer(back, output - x[t, j])
            count = _add(stops, count, output, low, high)
        if len(x) > 1:
            before = x[t - 1, unit]
            after = x[(t + 1) % len(x), unit]
            for output in (before + up, before - down, after - up, after + down):
                if unit == j:
                    output = x[t, i] + answer(back, output - x[t, j])
                count = _add(stops, count, output, low, high)
        if segmented:
            count = _add_segments(x, t, i, unit, back, tables, stops, count)
    return count


@inlined
def _list_candidates(
    x: Array, t: int, i: int, j: int, look_back: bool, look_ahead: bool, wraps: bool,
    origin: float, spacing: float, tables: Tables, stops: Array, mover: Array, partner: Array,
) -> int:  # fmt: skip
    """Fill `mover` and `partner` with the allowed outputs in period `t`, and count them."""
    slots = tables.slots
    gaps = tables.gaps
    spans = tables.spans
    here = x[t, i]
    there = x[t, j]
    pair = pair_terms(x, t, i, j, tables)
    low, high = window(x, t, i, slots, wraps, look_back, look_ahead)
    partner_low, partner_high = window(x, t, j, slots, wraps, look_back, look_ahead)
    least = here + answer(swapped(pair), partner_high - there)
    most = here + answer(swapped(pair), partner_low - there)
    low = min(least if least > low else low, here)  # in this order, NaN leaves the limit alone
    high = max(most if most < high else high, here)
    if high - low < SLACK or min(pair[0], pair[1]) <= 0:
        mover[0] = here
        partner[0] = there
        return 1

    listed = _list_stops(x, t, i, j, pair, low, high, tables, stops)
    owed = 0.0, 0.0
    if tables.periods[t, at.NEEDED]:
        owed = _reserve_owed(x, t, i, j, 0, tables), _reserve_owed(x, t, i, j, 1, tables)
        for rule in range(2):  # where one unit must stop, though the other holds all that it can
            for unit, other in ((i, j), (j, i)):
                top = slots[t, unit, at.UPPER] - owed[rule] + slots[t, other, at.REACH + rule]
                listed = _add_own(x, t, i, unit, top, swapped(pair), stops, listed)

    count = 0
    point = origin + spacing * math.ceil((low - origin) / spacing)
    for k in range(listed):
        while point < stops[k]:
            mover[count] = point
            count += 1
            point += spacing
        mover[count] = stops[k]
        count += 1
    for k in range(count):
        partner[k] = there + answer(pair, mover[k] - here)
    kept = 0
    for k in range(count):
        mine = mover[k]
        theirs = partner[k]
        allowed = partner_low - SLACK <= theirs <= partner_high + SLACK
        if len(gaps):
            allowed &= not (in_zone(i, mine, gaps, spans) or in_zone(j, theirs, gaps, spans))
        mover[kept] = mine
        partner[kept] = theirs
        kept += allowed or mine == here
    if max(owed) > 0:
        return _keep_reserve(t, i, j, owed, slots, mover, partner, kept)
    return kept


@inlined
def _link(work: Workspace, step: int, i: int, j: int, slot: Array) -> None:
    """Add to each candidate the least total among the predecessors that both ramps allow."""
    mover = work.mover
    partner = work.partner
    total = work.total
    queue = work.queue
    rise = slot[i, at.RISE] + RAMP_SLACK
    fall = slot[i, at.FALL] + RAMP_SLACK
    their_rise = slot[j, at.RISE] + RAMP_SLACK
    their_fall = slot[j, at.FALL] + RAMP_SLACK
    last = step - 1
    available = work.counts[step - 1]
    head = tail = entering = 0
    for k in range(work.counts[step]):
        mine = mover[step, k]
        theirs = partner[step, k]
        while (
            entering < available
            and mover[last, entering] <= mine + fall
            and partner[last, entering] >= theirs - their_rise
        ):
            while tail > head and total[last, queue[tail - 1]] >= total[last, entering]:
                tail -= 1
            queue[tail] = entering
            tail += 1
            entering += 1
        while head < tail and (
            mover[last, queue[head]] < mine - rise
            or partner[last, queue[head]] > theirs + their_fall
        ):
            head += 1
        if head < tail:
            total[step, k] += total[last, queue[head]]
            work.previous[step, k] = queue[head]
        else:
            total[step, k] = np.inf


@subroutine
def move_pair(
    x: Array, i: int, j: int, first: int, length: int, wraps: bool, on_cost: float,
    prices: tuple[float, float], grid: tuple[int, float], tables: Tables, work: Workspace,
) -> float:  # fmt: skip
    """Give units `i` and `j` their best outputs in `length` periods from `first`; return the gain.

    `prices` are added per MWh of each. `grid` is a number of points, and their offset in [0, 1).
    """
    units = tables.units
    spacing = (units[i, at.HIGH] - units[i, at.LOW]) / grid[0]
    if len(x) > 1 and spacing < units[i, at.RAMP_UP] < np.inf:  # let a full ramp land on the grid
        spacing = units[i, at.RAMP_UP] / math.floor(units[i, at.RAMP_UP] / spacing)
    origin = grid[1] * spacing
    before = 0.0
    for step in range(length):
        t = (first + step) % len(x)
        mover = work.mover[step]
        partner = work.partner[step]
        total = work.total[step]
        work.counts[step] = count = _list_candidates(
            x, t, i, j, step == 0, step == length - 1, wraps,
            origin, spacing, tables, work.stops, mover, partner,
        )  # fmt: skip
        weights = period_weights(tables, t, on_cost)
        hours = tables.periods[t, at.HOURS]
        push = prices[0] * hours
        their_push = prices[1] * hours
        for tile in range((count + WIDTH - 1) // WIDTH):
            mine = load(mover, tile)
            theirs = load(partner, tile)
            value = value_lanes(tables, i, mine, weights) + push * mine
            value += value_lanes(tables, j, theirs, weights) + their_push * theirs
            store(total, tile, value)
        before += unit_value(tables, i, x[t, i], weights) + push * x[t, i]
        before += unit_value(tables, j, x[t, j], weights) + their_push * x[t, j]
        if step:
            _link(work, step, i, j, tables.slots[min(t, len(tables.slots) - 1)])

    ends = work.total[length - 1]
    k = 0
    for other in range(1, work.counts[length - 1]):
        if ends[other] < ends[k]:
            k = other
    gain = before - ends[k]
    if not gain > 0:
        return 0.0
    for step in range(length - 1, -1, -1):
        t = (first + step) % len(x)
        x[t, i] = work.mover[step, k]
        x[t, j] = work.partner[step, k]
        k = work.previous[step, k]
    return gain
