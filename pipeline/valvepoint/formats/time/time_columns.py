"""The columns that say when a row is: a time, a date and an hour, or just a number."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.cells.labels import fold, name_key, split_label
from valvepoint.formats.cells.measures import ratio
from valvepoint.formats.cells.numbers import is_number, readings
from valvepoint.formats.table import Table
from valvepoint.formats.time.dates import (
    DAY,
    HOUR,
    MINUTE,
    Stamp,
    day_readings,
    length_between,
    read_stamps,
    zone_name,
    zone_offset,
)
from valvepoint.formats.time.ordering import FirstPeriod, RowTimes, Timeline, arrange

_ROLES = {
    "year": "year|yr|jahr|annee|ano|anno",
    "month": "month|mo|monat|mois|mes|mese",
    "day": "day(ofyear|no)?|doy|tag|jour|dia|giorno",
    "hour": "(opr|delivery)?(hours?|hrs?)(no|end(ing)?|beg(in(ning)?)?|ofday|ofyear)?|h|he|hb"
    "|stunde|heure|hora|ora",
    "minute": "minutes?",
    "period": "(settlement|trading|time|delivery)?(periods?|interval|step|slot|block)(no|id)?|t"
    "|snapshots?|(local|utc)?(date)?time(stamp)?(no|utc)?",
    "date": "(settlement|delivery|opr|trading|local)?(date|dt)|datum|fecha",
    "start": "(hour)?(from|start|begin)(hour|time)?",
    "end": "(hour)?(to|until)(hour|time)?|end(hour|time)?",
    "flag": "dst(flag)?|repeatedhour(flag)?|weekday|dayofweek|timezone|tz",
}
_COUNTED = re.compile(r"[^\W\d]*[\s_]?(\d{1,9})(?:[.,]0+)?")
_REPEATED_HOUR = re.compile(r"(?<=\d)[ABXabx*]$")
_RANGE = re.compile(r"(\d{1,4}) ?(?:[-–]|to) ?(\d{1,4}) ?h?")
_END = re.compile(r"end|\bto\b|until|\bbis\b|stop", re.IGNORECASE)
_ENDING = re.compile(r"(?<![a-z])(end(ing)?|he)(?![a-z])|(hour|interval|period)end|endtime", re.I)
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def time_role(label: str) -> str | None:
    key = name_key(label)
    return next((role for role, words in _ROLES.items() if re.fullmatch(words, key)), None)


def time_columns(table: Table, candidates: Iterable[int]) -> list[int]:
    """Those that tell the time, by their names or by their cells."""

    def tells_time(column: int) -> bool:
        cells = [row[column] for row in table.cells[:3]]
        named = table.header and time_role(table.header[column])
        zones = all(_is_zone(row[column]) for row in table.cells)
        return bool(named or any(read_stamps(cells)) or zones)

    return list(filter(tells_time, candidates)) if table.rows else []


def seconds_in(measure: str) -> int | None:
    """Of an hour, a minute or whatever `measure` names. 0 for none, and None for no time."""
    if not measure or zone_name(measure):
        return 0
    hours = ratio(measure, "h")
    return None if hours is None else round(hours * HOUR)


def read_timeline(table: Table, columns: list[int], *, spaced: bool = False) -> Timeline:
    """The order of the rows and the lengths of their periods, with no gap unless `spaced`."""
    if not table.rows:
        return Timeline([])
    roles = {c: (table.header and time_role(table.header[c])) or "period" for c in columns}
    used = [c for c in columns if roles[c] != "flag" and not _is_zone(table.cells[0][c])]

    def name(row: int) -> tuple[str, str]:
        return table.where(row, used[-1]), " ".join(table.cells[row][c] for c in used)

    for column in used:
        labels = table.column(column)
        if "" in labels:
            raise InputError(
                f"{table.where(labels.index(''), column)}: the period is missing. Add it."
            )
    stamps = {column: _stamps(table, column, roles[column]) for column in used}
    stamps = {column: found for column, found in stamps.items() if found}
    counts = {roles[c]: c for c in used if c not in stamps}
    times = _dated(table, stamps, counts) if stamps or len(counts) > 1 else None
    if {"start", "end"} <= set(counts) and (times is None or not times.seconds.any()):
        starts, ends = (_integers(table, counts[role]) for role in ("start", "end"))
        times = replace(_spans(starts, ends, HOUR), days=times.days if times else [])
    if times is not None:
        for column in columns:
            first = table.cells[0][column]
            if _is_zone(first):
                offsets = _all(map(zone_offset, table.column(column)))
                times = replace(times, offsets=offsets, zone=zone_name(first))
        if not times.zone:
            times = replace(times, zone=zone_name(" ".join(_header(table, c) for c in used)))
        return arrange(times, name, spaced)
    # The same year or date in every row says nothing of their order.
    calendar = [c for c in counts.values() if len(set(table.column(c))) > 1]
    finest = [counts[role] for role in ("period", "hour") if role in counts] or calendar
    if not finest:
        return Timeline(list(range(len(table.rows))))
    column = finest[-1]
    times = _elapsed(table, column, roles[column])
    if times is not None:
        return arrange(times, name, spaced)
    return _counted(table, column, roles[column], spaced)


def split_by(
    table: Table, key: int, columns: list[int], *, spaced: bool = False
) -> tuple[dict[str, Table], Timeline]:
    """A table with a row for each key and period, as one table for each key, in time's order."""
    rows: dict[str, list[int]] = {}
    for row, label in enumerate(table.column(key)):
        rows.setdefault(label, []).append(row)
    groups = {label: table.take(own) for label, own in rows.items()}
    when = {k: [tuple(row[c] for c in columns) for row in g.cells] for k, g in groups.items()}
    fullest = max(when, key=lambda label: len(when[label]))
    timeline = read_timeline(groups[fullest], columns, spaced=spaced)
    for label, group in groups.items():
        order = timeline.order
        if when[label] != when[fullest]:
            lacking = Counter(when[fullest]) - Counter(when[label])
            if lacking:
                raise InputError(
                    f"{table.where(column=key)}: the row of {label} for period "
                    f"{' '.join(next(iter(lacking)))} is missing, though {fullest} has one. Add it."
                )
            order = read_timeline(group, columns, spaced=spaced).order
        groups[label] = group.take(order)
    return groups, timeline


def _is_zone(cell: str) -> bool:
    return (
        len(cell) > 2
        and cell.isupper()
        and cell not in ("EAST", "WEST")
        and zone_offset(cell) is not None
    )


def _all(values: Iterable[int | None]) -> np.ndarray | None:
    listed = list(values)
    return None if None in listed else np.array(listed, dtype=np.int64)


def _stamps(table: Table, column: int, role: str) -> list[Stamp]:
    labels = table.column(column)
    if role in ("date", "period", "day", "hour", "start", "end") and all(map(is_number, labels)):
        labels = _coded(labels, role == "date" or "date" in fold(_header(table, column)))
    if (
        role in ("hour", "period")
        and not split_label(_header(table, column))[1]
        and _military(labels)
    ):
        labels = [f"{label[:-2] or 0}:{label[-2:]:0>2}" for label in labels]
    stamps = [] if all(map(is_number, labels[:50])) else read_stamps(labels)
    if any(stamps) and None in stamps:
        row = stamps.index(None)
        raise InputError(
            f"{table.where(row, column)}: '{labels[row][:40]}' is not a date or a time, as the "
            "others are. Write it as they are written."
        )
    return [stamp for stamp in stamps if stamp]


def _military(labels: list[str]) -> bool:
    """Whether they are clock times with no colon: 0000, 0015... 2345."""
    quarters = all(re.fullmatch(r"0|([01]?\d|2[0-4])?(00|15|30|45)", label) for label in labels)
    return quarters and len(labels) > 1 and any(len(label) > 2 for label in labels)


def _coded(labels: list[str], dated: bool) -> list[str]:
    """20240131, 202401311400, Unix times and a spreadsheet's day numbers, as ISO dates."""
    if all(re.fullmatch(r"(19|20)\d{6}(\d\d){0,2}", label) for label in labels):
        return [f"{x[:4]}-{x[4:6]}-{x[6:8]} {x[8:10] or 0}:{x[10:] or '00'}" for x in labels]
    values = [min(readings(label).values()) for label in labels]
    fractions = any(value % 1 for value in values)
    for low, high, origin, unit in (
        (1e8, 5e9, datetime(1970, 1, 1), 1),
        (1e11, 5e12, datetime(1970, 1, 1), 1e-3),
        (2e4, 8e4 * (dated or fractions), datetime(1899, 12, 30), DAY),
    ):
        if low < min(values) and max(values) < high:
            return [str(origin + timedelta(minutes=round(v * unit / MINUTE))) for v in values]
    return labels


def _header(table: Table, column: int) -> str:
    return table.header[column] if table.header else ""


def _dated(table: Table, stamps: dict[int, list[Stamp]], counts: dict[str, int]) -> RowTimes | None:
    """The times, if there are clock times, dates, or days and their hours."""

    def preference(column: int) -> tuple[bool, ...]:
        header = _header(table, column)
        own = stamps[column]
        absolute = "utc" in header.lower() or "gmt" in header.lower() or own[0].offset is not None
        starts = bool(re.search("start|begin|from", header.lower()))
        return len(set(own)) == 1, bool(_END.search(header)), not starts, not absolute

    ranked = sorted(stamps, key=preference)
    timed = [
        c for c in ranked if any(s.seconds or (s.seconds == 0 and not s.date) for s in stamps[c])
    ]
    clock = stamps[timed[0]] if timed else []
    dated = (
        clock
        if clock and clock[0].date
        else next((stamps[c] for c in ranked if stamps[c][0].date), [])
    )
    days = _days(table, [stamp.date for stamp in dated], counts)
    if clock:
        seconds = np.array([stamp.seconds or 0 for stamp in clock], dtype=np.int64)
        lengths = _all(stamp.length for stamp in clock)
        ends = [c for c in timed[1:] if _END.search(_header(table, c))]
        if ends and not _END.search(_header(table, timed[0])):
            same = [c for c in ends if preference(c)[3] == preference(timed[0])[3]] or ends
            pairs = zip(clock, stamps[same[0]], strict=True)
            lengths = _all(length_between(a.seconds or 0, b.seconds or 0) for a, b in pairs)
        header = _header(table, timed[0])
        zone = zone_name(table.cells[0][timed[0]])
        if re.search(r":\d\d.*[-+]\d\d", table.cells[0][timed[0]]) and clock[0].offset is not None:
            zone = "UTC"  # to which the offsets lead
        ending = lengths is None and bool(_ENDING.search(header))
        times = RowTimes(days, seconds, _all(s.offset for s in clock), lengths, cyclic=True)
        return replace(times, ending=ending, zone=zone or zone_name(header))
    within = [role for role in ("hour", "minute", "period") if role in counts]
    if not within:
        several = days and np.ptp(days[0]) and (dated or "month" in counts)
        return RowTimes(days, np.zeros(len(table.rows), dtype=np.int64)) if several else None
    if not days and within != ["hour", "minute"]:
        return None
    first = counts[within[0]]
    if not all(_COUNTED.fullmatch(_REPEATED_HOUR.sub("", x)) for x in table.column(first)):
        spans = _elapsed(table, first, "hour")
        if spans is not None:
            return replace(spans, days=days, cyclic=False)
        return None
    return _numbered(table, days, {role: _integers(table, counts[role]) for role in within})


def _days(table: Table, dates: list[str], counts: dict[str, int]) -> list[np.ndarray]:
    if not dates and "day" in counts:
        if "month" not in counts:
            numbered = all(map(_COUNTED.fullmatch, table.column(counts["day"])))
            if numbered:
                return [(_integers(table, counts["day"]) + 9) * DAY]  # in no real year
            names = {day: k for k, day in enumerate(dict.fromkeys(table.column(counts["day"])))}
            return [np.array([names[day] + 9 for day in table.column(counts["day"])]) * DAY]
        parts = [table.column(counts[role]) for role in ("year", "month", "day") if role in counts]
        dates = ["-".join(x.removesuffix(".0") for x in row) for row in zip(*parts, strict=True)]
        if "year" not in counts:
            year = 2000 if {"2-29", "02-29"} & set(dates) else 1901  # no clock changed in either
            dates = [f"{year}-{date}" for date in dates]
    found = day_readings(dates) if dates else []
    if dates and not found:
        raise InputError(
            f"{table.source}: its dates, from {dates[0]} on, are not all valid in one layout. "
            "Write them as year-month-day."
        )
    return [np.array([days[date] for date in dates], dtype=np.int64) * DAY for days in found]


def _integers(table: Table, column: int) -> np.ndarray:
    matches = [_COUNTED.fullmatch(_REPEATED_HOUR.sub("", x)) for x in table.column(column)]
    if None in matches:
        raise InputError(f"{table.where(matches.index(None), column)}: give a whole number.")
    return np.array([int(match[1]) for match in matches if match], dtype=np.int64)


def _numbered(table: Table, days: list[np.ndarray], numbers: dict[str, np.ndarray]) -> RowTimes:
    """Hours or periods that are counted within each day, from 0 or from 1."""
    if "minute" in numbers:
        return RowTimes(
            days, numbers.get("hour", 0) * HOUR + numbers["minute"] * MINUTE, cyclic=True
        )
    index = numbers.get("hour", numbers.get("period", np.empty(0)))
    index = index - (index.min() > 0)
    step = HOUR
    day = days[0]
    most = int(np.unique(day, return_counts=True)[1].max())
    if np.ptp(day) and index[day == day.max()].min() > index[day == day.min()].max():
        days, size = [np.full_like(day, day.min())], most  # the count runs on over the days
    else:
        size = int(index.max()) + 1
    parts = int(numbers["period"].max()) if len(numbers) > 1 else 1  # of an hour
    if parts in (2, 4, 6, 12):
        index = index * parts + numbers["period"] - 1
        step = HOUR // parts
    elif size > 25:
        fitting = [count for count in _PERIODS_A_DAY if abs(size - count) <= count // 24]
        if not fitting or "hour" in numbers:
            raise InputError(
                f"{table.source} counts up to {size} periods in a day, which does not show how "
                "long they are. Give clock times, or number the periods from 1 with no date."
            )
        step = DAY // fitting[0]
    return RowTimes(days, index * step, lengths=np.full(len(index), step), numbered=True)


def _elapsed(table: Table, column: int, role: str) -> RowTimes | None:
    """Hours such as 0, 0.25, 0.5 or 0–6, 6–24; and times with a measure, as in "t (min)"."""
    labels = table.column(column)
    measure = split_label(_header(table, column))[1]
    unit = seconds_in(measure) or {"hour": HOUR, "minute": MINUTE}.get(role, 0)
    ranges = list(filter(None, map(_RANGE.fullmatch, labels)))
    if len(ranges) == len(labels):
        starts, ends = np.array([match.groups() for match in ranges], dtype=np.int64).T
        return _spans(starts, ends, unit or HOUR)
    if not all(map(is_number, labels)):
        return None
    values = table.numbers([column])[:, 0]
    if np.abs(values).max() > 1e9 or not ((values % 1).any() or unit not in (0, HOUR)):
        return None
    if not unit:
        raise InputError(
            f"{table.where(column=column)} has fractions, and no measure. Call it hour, or number "
            "the periods 1, 2, 3..."
        )
    grain = MINUTE if unit >= HOUR else 1  # 0.0833 h is five minutes
    return RowTimes([], np.rint(values * unit / grain).astype(np.int64) * grain)


def _spans(starts: np.ndarray, ends: np.ndarray, unit: int) -> RowTimes:
    """0–6, 6–24; or 1–6, 7–24, where the last hour counts too."""
    inclusive = not set(starts) & set(ends) and (len(starts) > 1 or starts[0] == 1)
    lengths = np.where(ends < starts, ends + 24, ends) - starts + inclusive
    return RowTimes([], starts * unit, lengths=lengths * unit, cyclic=True)


def _counted(table: Table, column: int, role: str, spaced: bool) -> Timeline:
    labels = table.column(column)
    places = [int(match[1]) for match in map(_COUNTED.fullmatch, labels) if match]
    if len(places) < len(labels):  # labels of another kind: the file's order is all there is
        last = labels[len(places)]
        if (
            places[1:]
            and last[0] not in "#0123456789"
            and all(map(is_number, labels[: len(places)]))
        ):
            raise InputError(
                f"{table.where(len(places), column)}: '{last[:40]}' is no period's number. "
                "Number it as those above it are, or remove it if it is a total or a statistic."
            )
        if any(map(str.isdigit, "".join(labels))):
            odd = next(label for label in labels if not _COUNTED.fullmatch(label))
            warnings.warn(
                f"{table.where(column=column)}: labels such as '{odd[:40]}' are not read as "
                "times, so the rows are taken in the file's order.",
                InputWarning,
                stacklevel=2,
            )
        return Timeline(list(range(len(labels))))
    order = sorted(range(len(places)), key=places.__getitem__)
    for before, row in pairwise(order):
        step = places[row] - places[before]
        if not step or (step > 1 and not (spaced and role == "hour")):
            raise InputError(
                f"{table.where(row, column)}: period {labels[row]} comes after {labels[before]}, "
                f"which is {'a gap' if step else 'a repeat'}. Give each period once, and leave "
                "none out."
            )
    if role in ("day", "month", "year") and len(order) > 1 and not spaced:
        warnings.warn(
            f"{table.where(column=column)} numbers the periods, and each counts as one hour. "
            "For other lengths, add a column duration_hours.",
            InputWarning,
            stacklevel=2,
        )
    return Timeline(order, start=FirstPeriod(number=places[order[0]]))
