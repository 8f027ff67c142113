"""The outputs that a pair move tries in one period: a grid, and the stops between its points.

A stop is an output of the mover at which either unit meets a valve point, a breakpoint, the edge of
a zone, a full ramp or the reserve. The optimum usually lies on one.
"""

import math
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import segment_around
from valvepoint.solvers.thermal.kernels.tables import RESERVE_RULES, Tables
from valvepoint.solvers.thermal.pairs.exchange import (
    SLACK,
    Neighbours,
    PairLosses,
    in_zone,
    mover_change,
    partner_change,
    reserve_held,
    reserve_to_spare,
    window,
)

MAX_STOPS = 160  # in one period
_VALVE_STOPS = 64  # of those, for the valve points of one unit with segments
_RESERVE_SLACK = 1e-11  # MW: each move may use it again, so it is no more than rounding


class Pair(NamedTuple):
    """Two units in period `t` of a schedule."""

    schedule: Array  # [period, unit]
    t: int
    mover: int
    partner: int
    losses: PairLosses


class Grid(NamedTuple):
    origin: float  # MW
    spacing: float


class Candidates(NamedTuple):
    """Room for one period's outputs. The functions here return how many they have filled in."""

    mover: Array  # ascending
    partner: Array  # that balances each, so descending
    stops: Array  # ascending, from the mover's least output to its greatest


@inlined
def list_candidates(
    pair: Pair, held: Neighbours, grid: Grid, tables: Tables, candidates: Candidates
) -> int:
    """The allowed outputs of the two units. Their present ones are among them."""
    schedule, t, mover, partner, losses = pair
    mover_now = schedule[t, mover]
    partner_now = schedule[t, partner]
    low, high = window(schedule, t, mover, tables.slots, held)
    partner_low, partner_high = window(schedule, t, partner, tables.slots, held)
    least = mover_now + mover_change(losses, partner_high - partner_now)
    most = mover_now + mover_change(losses, partner_low - partner_now)
    if least > low:  # false for NaN, where the partner's limit cannot be reached
        low = least
    if most < high:
        high = most
    low = min(low, mover_now)
    high = max(high, mover_now)
    if high - low < SLACK or min(losses.mover_share, losses.partner_share) <= 0:
        candidates.mover[0] = mover_now
        candidates.partner[0] = partner_now
        return 1

    stops = candidates.stops
    stops[0] = low
    stops[1] = mover_now
    stops[2] = high
    stop_count = 3
    for unit in (mover, partner):
        stop_count = _add_stops_of(pair, unit, tables, stops, stop_count)
    owed = 0.0, 0.0  # MW of reserve under each rule, that the two must hold between them
    if tables.periods[t, at.NEEDED]:
        owed = _reserve_owed(pair, 0, tables), _reserve_owed(pair, 1, tables)
        stop_count = _add_reserve_stops(pair, owed, tables.slots, stops, stop_count)

    count = _merge_with_grid(stops, stop_count, grid, candidates.mover)
    for k in range(count):
        change = candidates.mover[k] - mover_now
        candidates.partner[k] = partner_now + partner_change(losses, change)
    count = _keep_allowed(pair, partner_low, partner_high, tables, candidates, count)
    if max(owed) > 0:
        return _keep_reserve(pair, owed, tables.slots, candidates, count)
    return count


@inlined
def _add_stop(pair: Pair, unit: int, output: float, stops: Array, count: int) -> int:
    """Insert the mover's output at which `unit` gives `output`, if in range and there is room."""
    if unit != pair.mover:
        change = output - pair.schedule[pair.t, unit]
        output = pair.schedule[pair.t, pair.mover] + mover_change(pair.losses, change)
    if not (stops[0] < output < stops[count - 1]) or count == MAX_STOPS:
        return count
    place = count
    while place and stops[place - 1] > output:
        stops[place] = stops[place - 1]
        place -= 1
    stops[place] = output
    return count + 1


@inlined
def _add_stops_of(pair: Pair, unit: int, tables: Tables, stops: Array, count: int) -> int:
    units = tables.units
    spans = tables.spans
    schedule = pair.schedule
    for gap in range(spans[unit, at.FIRST_GAP], spans[unit, at.END_GAP]):
        for edge in range(2):
            count = _add_stop(pair, unit, tables.gaps[gap, edge], stops, count)
    has_segments = spans[unit, at.FIRST_PIECE] < spans[unit, at.END_PIECE]
    if units[unit, at.AMPLITUDE] and not has_segments:
        origin = units[unit, at.ORIGIN]
        valves_per_mw = units[unit, at.TURNS_PER_MW]
        valves = int((units[unit, at.HIGH] - origin) * valves_per_mw) + 1
        for valve in range(min(valves, MAX_STOPS)):
            count = _add_stop(pair, unit, origin + valve / valves_per_mw, stops, count)
    if len(schedule) > 1:
        up = units[unit, at.RAMP_UP]
        down = units[unit, at.RAMP_DOWN]
        before = schedule[pair.t - 1, unit]
        after = schedule[(pair.t + 1) % len(schedule), unit]
        for output in (before + up, before - down, after - up, after + down):
            count = _add_stop(pair, unit, output, stops, count)
    if has_segments:
        count = _add_segment_stops(pair, unit, tables, stops, count)
    return count


@subroutine
def _add_segment_stops(pair: Pair, unit: int, tables: Tables, stops: Array, count: int) -> int:
    """The unit's breakpoints, and in each segment the valve points that are nearest."""
    first = tables.spans[unit, at.FIRST_PIECE]
    end = tables.spans[unit, at.END_PIECE]
    for piece in range(first, end):
        count = _add_stop(pair, unit, tables.pieces[piece, at.EDGE], stops, count)
    segments = end - first + 1
    wanted = max(_VALVE_STOPS // segments, 1)
    for segment in range(segments):
        low, high, spacing = segment_around(tables, unit, segment)
        if spacing:
            last = np.floor((high - low) / spacing)
            nearest = np.floor((pair.schedule[pair.t, unit] - low) / spacing)
            lowest = max(min(nearest - wanted // 2, last - wanted + 1), 1.0)
            for valve in range(int(min(wanted, last - lowest + 1))):
                count = _add_stop(pair, unit, low + (lowest + valve) * spacing, stops, count)
    return count


@subroutine
def _reserve_owed(pair: Pair, rule: int, tables: Tables) -> float:
    schedule, t, mover, partner, _ = pair
    held = reserve_held(tables.slots, t, mover, rule, schedule[t, mover])
    held += reserve_held(tables.slots, t, partner, rule, schedule[t, partner])
    return held - max(reserve_to_spare(schedule, t, rule, tables), 0.0)


@subroutine
def _add_reserve_stops(
    pair: Pair, owed: tuple[float, float], slots: Array, stops: Array, count: int
) -> int:
    """Where one unit must stop, though the other holds all the reserve that it can."""
    t = pair.t
    for rule in range(RESERVE_RULES):
        for unit, other in ((pair.mover, pair.partner), (pair.partner, pair.mover)):
            most = slots[t, unit, at.UPPER] - owed[rule] + slots[t, other, at.REACH + rule]
            count = _add_stop(pair, unit, most, stops, count)
    return count


@inlined
def _merge_with_grid(stops: Array, stop_count: int, grid: Grid, outputs: Array) -> int:
    count = 0
    point = grid.origin + grid.spacing * math.ceil((stops[0] - grid.origin) / grid.spacing)
    for k in range(stop_count):
        while point < stops[k]:
            outputs[count] = point
            count += 1
            point += grid.spacing
        outputs[count] = stops[k]
        count += 1
    return count


@inlined
def _keep_allowed(
    pair: Pair, low: float, high: float, tables: Tables, candidates: Candidates, count: int
) -> int:
    """Drop those that put the partner outside [low, high], or either unit in a zone."""
    mover_now = pair.schedule[pair.t, pair.mover]
    kept = 0
    for k in range(count):
        of_mover = candidates.mover[k]
        of_partner = candidates.partner[k]
        allowed = low - SLACK <= of_partner <= high + SLACK
        if len(tables.gaps):
            allowed &= not in_zone(pair.mover, of_mover, tables)
            allowed &= not in_zone(pair.partner, of_partner, tables)
        candidates.mover[kept] = of_mover
        candidates.partner[kept] = of_partner
        if allowed or of_mover == mover_now:
            kept += 1
    return kept


@subroutine
def _keep_reserve(
    pair: Pair, owed: tuple[float, float], slots: Array, candidates: Candidates, count: int
) -> int:
    kept = 0
    for k in range(count):
        of_mover = candidates.mover[k]
        of_partner = candidates.partner[k]
        allowed = True
        for rule in range(RESERVE_RULES):
            held = reserve_held(slots, pair.t, pair.mover, rule, of_mover)
            held += reserve_held(slots, pair.t, pair.partner, rule, of_partner)
            allowed &= held >= owed[rule] - _RESERVE_SLACK
        candidates.mover[kept] = of_mover
        candidates.partner[kept] = of_partner
        if allowed:
            kept += 1
    return kept
