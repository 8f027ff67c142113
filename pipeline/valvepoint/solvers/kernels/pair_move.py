"""The best joint trajectory of two units over a stretch of periods, by dynamic programming.

The mover's output takes a set of candidate values in each period, and its partner takes up the
balance. As the mover's output rises the partner's falls, so the ramp limits of both leave each
candidate an interval of predecessors, and a sliding-window minimum finds the best in linear time.
"""

import math
from typing import NamedTuple

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.kernels import tables as at
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.curves import unit_value, value_lanes
from valvepoint.solvers.kernels.exchange import (
    RAMP_SLACK,
    SLACK,
    Pair,
    answer,
    in_zone,
    pair_terms,
    swapped,
    window,
)
from valvepoint.solvers.kernels.lanes import WIDTH, load, store
from valvepoint.solvers.kernels.tables import Indices, Tables

MAX_STOPS = 160  # candidates in one period, besides the grid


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
def _list_stops(
    x: Array, t: int, i: int, j: int, pair: Pair, low: float, high: float,
    tables: Tables, stops: Array,
) -> int:  # fmt: skip
    """The mover's outputs at which either unit meets a kink, an edge, or a ramp from a kink."""
    units, gaps, spans = tables.units, tables.gaps, tables.spans
    stops[0], stops[1], stops[2] = low, x[t, i], high
    count = 3
    back = swapped(pair)
    for unit in (i, j):
        up, down = units[unit, at.RAMP_UP], units[unit, at.RAMP_DOWN]
        first_gap, end_gap = spans[unit, at.FIRST_GAP], spans[unit, at.END_GAP]
        edges = 2 * (end_gap - first_gap)
        valves = 0
        if units[unit, at.AMPLITUDE]:
            span = units[unit, at.HIGH] - units[unit, at.P_MIN]
            valves = min(int(span * units[unit, at.TURNS_PER_MW]) + 1, MAX_STOPS)
        for k in range(edges + valves):
            if k < edges:
                output = gaps[first_gap + k // 2, k % 2]
            else:
                output = units[unit, at.P_MIN] + (k - edges) / units[unit, at.TURNS_PER_MW]
            if unit == j:
                output = x[t, i] + answer(back, output - x[t, j])
            count = _add(stops, count, output, low, high)
        if len(x) > 1:
            before, after = x[t - 1, unit], x[(t + 1) % len(x), unit]
            for output in (before + up, before - down, after - up, after + down):
                if unit == j:
                    output = x[t, i] + answer(back, output - x[t, j])
                count = _add(stops, count, output, low, high)
    return count


@subroutine
def _list_candidates(
    x: Array, t: int, i: int, j: int, look_back: bool, look_ahead: bool, wraps: bool,
    origin: float, spacing: float, tables: Tables, stops: Array, mover: Array, partner: Array,
) -> int:  # fmt: skip
    """Fill `mover` and `partner` with the allowed outputs in period `t`, and count them."""
    units, gaps, spans = tables.units, tables.gaps, tables.spans
    here, there = x[t, i], x[t, j]
    pair = pair_terms(x, t, i, j, units, tables.loss)
    low, high = window(x, t, i, units, wraps, look_back, look_ahead)
    partner_low, partner_high = window(x, t, j, units, wraps, look_back, look_ahead)
    least = here + answer(swapped(pair), partner_high - there)
    most = here + answer(swapped(pair), partner_low - there)
    low = min(least if least > low else low, here)  # in this order, NaN leaves the limit alone
    high = max(most if most < high else high, here)
    if high - low < SLACK or min(pair[0], pair[1]) <= 0:
        mover[0], partner[0] = here, there
        return 1

    count = 0
    point = origin + spacing * math.ceil((low - origin) / spacing)
    for k in range(_list_stops(x, t, i, j, pair, low, high, tables, stops)):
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
        mine, theirs = mover[k], partner[k]
        allowed = partner_low - SLACK <= theirs <= partner_high + SLACK
        if len(gaps):
            allowed &= not (in_zone(i, mine, gaps, spans) or in_zone(j, theirs, gaps, spans))
        mover[kept], partner[kept] = mine, theirs
        kept += allowed or mine == here
    return kept


@subroutine
def _link(work: Workspace, step: int, i: int, j: int, units: Array) -> None:
    """Add to each candidate the least total among the predecessors that both ramps allow."""
    mover, partner, total, queue = work.mover, work.partner, work.total, work.queue
    rise, fall = units[i, at.RAMP_UP] + RAMP_SLACK, units[i, at.RAMP_DOWN] + RAMP_SLACK
    their_rise, their_fall = (
        units[j, at.RAMP_UP] + RAMP_SLACK,
        units[j, at.RAMP_DOWN] + RAMP_SLACK,
    )
    last, available = step - 1, work.counts[step - 1]
    head = tail = entering = 0
    for k in range(work.counts[step]):
        mine, theirs = mover[step, k], partner[step, k]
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

    `prices` are added per MW of each. `grid` is a number of points, and their offset in [0, 1).
    """
    units = tables.units
    spacing = (units[i, at.HIGH] - units[i, at.LOW]) / grid[0]
    if len(x) > 1 and spacing < units[i, at.RAMP_UP] < np.inf:  # let a full ramp land on the grid
        spacing = units[i, at.RAMP_UP] / math.floor(units[i, at.RAMP_UP] / spacing)
    origin = grid[1] * spacing
    before = 0.0
    for step in range(length):
        t = (first + step) % len(x)
        mover, partner, total = work.mover[step], work.partner[step], work.total[step]
        work.counts[step] = count = _list_candidates(
            x, t, i, j, step == 0, step == length - 1, wraps,
            origin, spacing, tables, work.stops, mover, partner,
        )  # fmt: skip
        on_emission = tables.periods[t, at.EMISSION_WEIGHT]
        for tile in range((count + WIDTH - 1) // WIDTH):
            mine, theirs = load(mover, tile), load(partner, tile)
            value = value_lanes(units, i, mine, on_cost, on_emission) + prices[0] * mine
            value += value_lanes(units, j, theirs, on_cost, on_emission) + prices[1] * theirs
            store(total, tile, value)
        before += unit_value(units, i, x[t, i], on_cost, on_emission) + prices[0] * x[t, i]
        before += unit_value(units, j, x[t, j], on_cost, on_emission) + prices[1] * x[t, j]
        if step:
            _link(work, step, i, j, units)

    ends, k = work.total[length - 1], 0
    for other in range(1, work.counts[length - 1]):
        if ends[other] < ends[k]:
            k = other
    gain = before - ends[k]
    if not gain > 0:
        return 0.0
    for step in range(length - 1, -1, -1):
        t = (first + step) % len(x)
        x[t, i], x[t, j] = work.mover[step, k], work.partner[step, k]
        k = work.previous[step, k]
    return gain
