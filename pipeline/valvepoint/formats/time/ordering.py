"""Puts times in order, and finds the periods' lengths, a gap or a repeat."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.time.dates import DAY, HOUR
from valvepoint.model.system import ClockChanges

Seconds = NDArray[np.int64]

# One place for each rule by which clocks change. Local times rarely name theirs.
_PLACES = (
    "America/New_York Europe/Berlin Europe/London Europe/Athens Australia/Sydney Pacific/Auckland "
    "America/Santiago America/Sao_Paulo America/Mexico_City Asia/Jerusalem Asia/Tehran Africa/Cairo"
)
_LONGEST = 31 * DAY


class FirstPeriod(NamedTuple):
    """When the first period is, as far as a file says."""

    instants: tuple[int, ...] = ()  # s since the year 1, in each way to read the dates
    clock: int | None = None  # s after midnight
    number: int | None = None  # where periods are just counted
    zone: str = ""  # if the file names its time zone


class Timeline(NamedTuple):
    order: list[int]  # of the rows
    hours: Array | None = None  # [period], if the times show them
    start: FirstPeriod = FirstPeriod()
    clock_changes: ClockChanges = ()


@dataclass(frozen=True)
class RowTimes:
    """By row, what a file says of the time."""

    days: list[Seconds]  # midnight, in each way to read the dates; empty without dates
    seconds: Seconds  # after midnight
    offsets: Seconds | None = None
    lengths: Seconds | None = None
    numbered: bool = False  # periods are counted from midnight, so a day may have 23 or 25 hours
    cyclic: bool = False  # without dates, the clock starts again at midnight
    ending: bool = False  # each time is the end of its period
    zone: str = ""


class _Interpretation(NamedTuple):
    """One way to take the times."""

    order: Seconds
    instants: Seconds  # in order
    lengths: Seconds
    wrong: Seconds  # the places in `order` that the next does not follow on from
    clock_changes: ClockChanges


def arrange(times: RowTimes, name: Callable[[int], tuple[str, str]], spaced: bool) -> Timeline:
    """`name(row)` is a row's place and label. Times that are `spaced` may leave gaps."""
    ways = [_dated(times, days) for days in times.days] or list(_undated(times))
    whole = [t for t in ways if not t.wrong.size and t.lengths.max() <= _LONGEST]
    if not times.days:
        whole = sorted(whole, key=lambda way: way.lengths.sum())[:1]
    if not whole and spaced:
        distinct = [way for way in ways if np.diff(way.instants).all()]
        if not times.days:
            distinct = [way for way in distinct if np.ptp(way.instants) < DAY][:1] or distinct
        as_given = [way for way in distinct if (np.diff(way.order) == 1).all()]
        if as_given or len({way.order.tobytes() for way in distinct}) == 1:
            way = (as_given or distinct)[0]
            steps = np.append(np.diff(way.instants), way.lengths[-1])
            start = _start(times, as_given or distinct)
            return Timeline(way.order.tolist(), steps / HOUR, start, way.clock_changes)
    if not whole:
        raise _irregular(min(ways, key=lambda way: np.ptp(way.instants)), name)
    first = whole[0]
    for other in whole[1:]:
        if (first.order != other.order).any() or (
            (first.lengths != other.lengths).any() and not spaced
        ):
            place, label = name(int(first.order[-1]))
            raise InputError(
                f"{place}: {label} could have the day or the month first. Write the dates as "
                "year-month-day, or give the periods' length with --duration-hours."
            )
    return Timeline(
        first.order.tolist(),
        first.lengths / HOUR if first.lengths.all() else None,
        _start(times, whole),
        first.clock_changes,
    )


def _start(times: RowTimes, ways: list[_Interpretation]) -> FirstPeriod:
    early = int(ways[0].lengths[0]) if times.ending else 0
    instants = [int(way.instants[0]) - early for way in ways] if times.days else []
    clock = (int(times.seconds[ways[0].order[0]]) - early) % DAY
    return FirstPeriod(tuple(instants), clock, zone=times.zone)


def _undated(times: RowTimes) -> Iterator[_Interpretation]:
    """In the file's order, from the newest to the oldest, and sorted."""
    for sign in (1, -1) if times.cyclic else ():
        steps = sign * np.diff(times.seconds, prepend=times.seconds[0]) % DAY
        # 00:00 and 18:00 are in order, though 6 hours lie between them the other way round.
        if sign > 0 or len(steps) > 2 or steps.max() <= HOUR:
            yield _interpret(times, times.seconds[0] + sign * np.cumsum(steps))
    yield _interpret(times, times.seconds)


def _dated(times: RowTimes, days: Seconds) -> _Interpretation:
    local = days + times.seconds
    if times.offsets is not None:
        return _interpret(times, local - times.offsets, times.offsets)
    best = _interpret(times, local)
    if times.lengths is None and len(days) > 1 and not times.seconds.any():
        return _months(best) or best
    if not best.wrong.size:
        return best
    doubt = int(best.instants[best.wrong[0]])
    for place in _PLACES.split():
        with suppress(ZoneInfoNotFoundError, OverflowError):
            zone = ZoneInfo(place)
            if _offset(zone, doubt - 2 * DAY) != _offset(zone, doubt + 2 * DAY):
                for offsets in _offsets(times, days, zone, int(best.lengths[0])):
                    way = _interpret(times, local - offsets, offsets)
                    if not way.wrong.size:
                        return way
                    best = max(best, way, key=lambda way: way.wrong[0])
    return best


def _offsets(times: RowTimes, days: Seconds, zone: ZoneInfo, step: int) -> Iterator[Seconds]:
    """By row, the offset from UTC, for each way in which files label a day with a clock change."""
    midnights, day = np.unique(days, return_inverse=True)
    before, after = (
        np.array([_offset(zone, midnight + shift) for midnight in midnights.tolist()])[day]
        for shift in (-HOUR - 1, DAY + HOUR)
    )
    if times.numbered:
        yield before
    local = days + times.seconds
    changing = np.flatnonzero(before != after).tolist()
    # A label is the start of its period or its end; a few count the skipped hour one late.
    for shift in (0, -step, step):
        offsets = before.copy()
        seen = set()
        for row in changing if local[0] <= local[-1] else reversed(changing):
            instant = int(local[row]) + shift
            offsets[row] = _offset(zone, instant, instant in seen)
            seen.add(instant)
        yield offsets


def _offset(zone: ZoneInfo, local: int, second_time: bool = False) -> int:
    moment = datetime.min + timedelta(seconds=local - DAY)
    return int((zone.utcoffset(moment.replace(fold=second_time)) or timedelta()).total_seconds())


def _interpret(
    times: RowTimes, instants: Seconds, offsets: Seconds | None = None
) -> _Interpretation:
    order = np.argsort(instants, kind="stable")
    steps = np.diff(instants[order])
    shifts = np.zeros_like(steps) if offsets is None else np.diff(offsets[order])
    if times.lengths is None:
        sizes, counts = np.unique(steps[steps > 0], return_counts=True)
        lengths = np.full(len(order), sizes[counts.argmax()] if sizes.size else 0)
    else:
        lengths = times.lengths[order]
        # The end of a span that meets a clock change may be given by either clock.
        by_new_clock = (shifts != 0) & ((lengths[:-1] - shifts - steps) % DAY == 0) & (steps > 0)
        lengths[:-1] = np.where(by_new_clock & (not times.numbered), steps, lengths[:-1])
    wrong = np.flatnonzero((steps != lengths[:-1]) | (steps == 0))
    changes = tuple((int(k) + 1, float(shifts[k]) / HOUR) for k in np.flatnonzero(shifts))
    return _Interpretation(order, instants[order], lengths, wrong, changes)


def _months(way: _Interpretation) -> _Interpretation | None:
    """The same dates as whole months, if each is the first of one."""
    dates = [date.fromordinal(instant // DAY) for instant in way.instants.tolist()]
    if any(day.day != 1 or day.year == date.max.year for day in dates):
        return None
    ends = [(day + timedelta(days=31)).replace(day=1) for day in dates]
    lengths = np.array([(end - day).days * DAY for day, end in zip(dates, ends, strict=True)])
    wrong = np.flatnonzero(np.diff(way.instants) != lengths[:-1])
    return way._replace(lengths=lengths, wrong=wrong)


def _irregular(way: _Interpretation, name: Callable[[int], tuple[str, str]]) -> InputError:
    at = int(way.wrong[0]) if way.wrong.size else 0
    (_, before), (place, label) = (name(int(row)) for row in way.order[at : at + 2])
    step = int(way.instants[at + 1] - way.instants[at])
    length = int(way.lengths[at])
    if not step:
        return InputError(f"{place}: period {label} is repeated. Give each period once.")
    fault = f"a gap of {lasting((step - length) / HOUR)}" if step > length else "an uneven step"
    return InputError(
        f"{place}: period {label} comes after {before}, which is {fault} among periods of "
        f"{lasting(length / HOUR)}. Add what is missing; or, for periods of unequal length, add a "
        "column duration_hours."
    )


def lasting(hours: float) -> str:
    return f"{hours:g} h" if hours >= 1 else f"{hours * 60:g} min"
