"""Demand profiles: a number for each period, in one column or in several to be summed."""

import re
import shlex
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import is_ignored, leave_out, note_used
from valvepoint.formats.cells.labels import fold, name_key
from valvepoint.formats.cells.measures import fits, in_megawatts
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.cells.totals import TOTAL, summed_series
from valvepoint.formats.series.demand_layouts import (
    LIKE_DEMAND,
    demand_table,
    duration_seconds,
    is_demand,
    is_duration,
    one_row_a_period,
    period_rows,
)
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.syntax.block import cell_text, is_figure
from valvepoint.formats.table import HEADER_DEPTH, Table, check_count, without_total
from valvepoint.formats.text import listed
from valvepoint.formats.time.dates import HOUR, read_stamps
from valvepoint.formats.time.ordering import Timeline
from valvepoint.formats.time.time_columns import (
    read_timeline,
    split_by,
    time_columns,
    time_role,
)
from valvepoint.formats.units.evidence import holds_figures, is_idle, unknown_column

SUM = "sum"  # for --demand-column: every column or zone
_ZONE = re.compile(
    r"(load|bidding|price|weather|sub|mkt)?(zone|region|area|bus|node|ba|country|state|utility"
    r"|location|site|respondent|substation|feeder)(name|id|code)?|name"
)
_NO_LOAD = re.compile(
    r"price|\blmp\b|temp(erature)?\b|humid|°|bulb|dew|reserve|^(min|max|peak|avg|median|std)\b",
    re.IGNORECASE,
)
_BESIDE_LOAD = re.compile(
    r"reserve|wind(?!speed)|solar|^pv|renew|avail|export|import|loss|load|demand"
)
_BLANK = ("", "-", "n/a", "na", "nan", "none")


def read_profile(
    given: str | Path | Table,
    wanted: Sequence[str] = (),
    hours: float | None = None,
    beside: Sequence[str] = (),
) -> Profile:
    """`wanted` names columns or zones, whose sum is the demand. `hours` is each one's length.

    The columns `beside` are read by someone else.
    """
    table = given if isinstance(given, Table) else demand_table(given)
    path = table.source if isinstance(given, Table) else given
    table = without_total(_lists_unfolded(period_rows(table), wanted), periods=True)
    if not table.rows:
        raise InputError(f"{path} has no demand. Give one number in MW for each period.")
    theirs = set(beside) - set(wanted)
    if theirs:
        kept = [column for column, label in enumerate(table.header) if label not in theirs]
        table = table.take(range(len(table.rows)), kept)
    table = one_row_a_period(table)
    duration, times, rest = _columns(table)
    key = _zone_column(table, times, rest)
    if key is None:
        check_count(str(path), len(table.rows), "periods")
    rest = [column for column in rest if column != key and not is_ignored(table.label(column))]
    columns, zones = _choose(table, rest, key, wanted)
    note_used(table.source, *(table.label(c) for c in (*columns, duration) if c is not None))
    _account(table, [column for column in rest if column not in columns], bool(wanted))
    spaced = duration is not None or hours is not None
    taken = " + ".join(map(table.label, columns))
    if key is None:
        table, timeline = _in_order(table, times, columns, spaced)
        parts = [table]
    else:
        groups, timeline = split_by(table, key, times, spaced=spaced)
        check_count(str(path), len(timeline.order), "periods")
        if not wanted or not any(zone in text for text in wanted for zone in zones):
            _refuse_double_count(table, {zone: _values(groups[zone], columns) for zone in zones})
        taken += f" of {listed(zones, 12).replace(', ', ' + ')}"
        parts = [groups[zone] for zone in zones]
        table = parts[0]
    lengths = _lengths(table, duration, hours, timeline)
    values = np.sum([_megawatts(part, columns, lengths) for part in parts], axis=0)
    if lengths is not None and (lengths != 1).any() and fits(table.label(columns[0]), "MWh"):
        taken += ", divided by the periods' hours"
    if (values < 0).any():
        row = int(values.argmin())
        raise InputError(f"{table.where(row, columns[0])}: the demand is negative. Give it in MW.")
    return Profile(values, lengths, f"{table.source}, {taken}", *timeline[2:], timeline.hours)


def _columns(table: Table) -> tuple[int | None, list[int], list[int]]:
    """Where the duration is, if anywhere, where the time is, and the other columns."""
    everything = range(len(table.columns))
    durations = [column for column, label in enumerate(table.header) if is_duration(label)]
    demands = [column for column, label in enumerate(table.header) if is_demand(label)]
    times = time_columns(table, (c for c in everything if c not in durations + demands))
    for column in times if table.header and not durations else ():
        # "hours" counts the periods in one file, and gives their lengths in another.
        cells = table.column(column)
        if name_key(table.header[column]) in ("hours", "hrs", "h") and all(map(is_number, cells)):
            ordered = np.sort(table.numbers([column])[:, 0])
            numbers = [c for c in times if c != column and time_role(table.header[c]) == "period"]
            if numbers or len(set(np.diff(ordered))) > 1 or np.ptp(ordered) != len(ordered) - 1:
                dated = any(time_role(table.header[c]) in ("date", "day") for c in times)
                durations = [] if dated else [column]
    times = [column for column in times if column not in durations]
    if durations[1:]:
        raise InputError(f"{table.where(column=durations[1])} gives the hours again. Remove it.")
    rest = [column for column in everything if column not in times + durations]
    if rest[1:] and rest[0] == 0 and 0 not in demands:
        labels = table.column(0)
        unnamed = not (table.header and table.header[0])
        coded = all(len(label) > 7 and label.isdecimal() for label in labels)
        if counts_up(labels) or (
            unnamed and not times and (coded or not any(map(is_number, labels)))
        ):
            times = times or [0]
            rest = rest[1:]
    return (durations[0] if durations else None), times, rest


def _zone_column(table: Table, times: list[int], rest: list[int]) -> int | None:
    """The column that tells apart the rows of one period."""
    if not times or len(rest) < 2:
        return None
    if 3 * len({tuple(row[c] for c in times) for row in table.cells}) > 2 * len(table.rows):
        return None
    keys = [
        c for c in rest if _names_zones(table, c) or not any(map(is_number, table.column(c)[:50]))
    ]
    counts = {column: len(set(table.column(column))) for column in keys}
    key = max(keys, key=lambda c: (counts[c], _names_zones(table, c)), default=None)
    return key if key is not None and counts[key] > 1 else None


def _names_zones(table: Table, column: int) -> bool:
    return bool(table.header and _ZONE.fullmatch(name_key(table.header[column])))


def _choose(
    table: Table, rest: list[int], key: int | None, wanted: Sequence[str]
) -> tuple[list[int], list[str]]:
    """The columns to sum, and the zones."""
    labels = {c: (table.header and table.header[c]) or str(table.columns[c]) for c in rest}
    zones = [] if key is None else list(dict.fromkeys(table.column(key)))
    columns, named = _named(labels, zones, wanted)
    numeric = [c for c in rest if any(is_figure(row[c]) for row in table.cells[:HEADER_DEPTH])]
    numeric = [c for c in numeric if not _names_zones(table, c)] or rest
    if not columns and SUM in wanted and not zones:
        columns = _parts(table, numeric, labels)
        _refuse_double_count(table, {labels[c]: _values(table, [c]) for c in columns})
    if not columns:
        columns = [c for c in rest if is_demand(labels[c])]
        columns = columns or [c for c in numeric if LIKE_DEMAND.fullmatch(name_key(labels[c]))]
        columns = columns or numeric
        if len(columns) != 1:
            raise _in_doubt(table, "columns", [labels[column] for column in columns])
    if key is not None and not named:
        if not _names_zones(table, key) and SUM not in wanted:
            raise _in_doubt(table, "rows for each period", zones)
        zones = [zone for zone in zones if not is_ignored(zone)] or zones
        named = [zone for zone in zones if not _is_total(zone)] or zones
    others = [zone for zone in zones if zone not in named]
    if others:
        reason = "it is labelled as a total" if all(map(_is_total, others)) else "it is not chosen"
        leave_out(f"{table.source}, {', '.join(others)}", reason)
    return columns, named


def _named(
    labels: dict[int, str], zones: list[str], wanted: Sequence[str]
) -> tuple[list[int], list[str]]:
    choices: list[tuple[int | str, str]] = [*labels.items(), *((zone, zone) for zone in zones)]

    def find(text: str) -> list[int | str]:
        for spelling in (str, fold, name_key):
            found = [what for what, label in choices if spelling(label) == spelling(text)]
            if len(found) == 1 and spelling(text):
                return found
        if text == SUM:
            return []
        parts = re.split(r"[+,]", text)
        if len(parts) > 1:
            return [what for part in parts for what in find(part.strip())]
        raise unknown("--demand-column", text, [*(label for _, label in choices[:50]), SUM])

    found = list(dict.fromkeys(what for text in wanted for what in find(text)))
    return [c for c in found if isinstance(c, int)], [z for z in found if isinstance(z, str)]


def _is_total(label: str) -> bool:
    return bool(TOTAL.match(label) or re.search(r"(?i)(?<![a-z])total(?![a-z])", label))


def _parts(table: Table, columns: list[int], labels: dict[int, str]) -> list[int]:
    """Those that are neither totals nor another quantity."""
    loads = [column for column in columns if not _NO_LOAD.search(labels[column])] or columns
    return [column for column in loads if not _is_total(labels[column])] or loads


def _account(table: Table, columns: list[int], chosen: bool) -> None:
    """Name the columns that are not used. Those that the user passed over stop nothing."""
    for column in columns:
        label = table.label(column)
        reason = "it is neither the period nor the demand"
        remedy = ""
        series = _BESIDE_LOAD.search(name_key(label)) or fits(label, "MW", "MWh")
        if _is_total(label):
            reason = "it is labelled as a total"
        elif series and not (chosen or is_idle(label)) and holds_figures(table.column(column)):
            remedy = (
                "If it is a load, add it with --demand-column; if a unit's upper limit, give this "
                "file to --availability too; if a reserve in MW, call it spinning_reserve"
            )
        unknown_column(table, column, (), reason, remedy)


def _in_doubt(table: Table, what: str, names: list[str]) -> InputError:
    if not names:
        return InputError(f"{table.source} has no demand. Give one number in MW for each period.")
    return InputError(
        f"{table.source} has {len(names)} {what} that could be the demand: "
        f"{', '.join(names[:20])}. Import it with --demand-column {shlex.quote(names[0])} for "
        f"one, {shlex.quote('+'.join(names[:2]))} for a sum, or {SUM} for the sum of all."
    )


def _refuse_double_count(table: Table, series: dict[str, Array]) -> None:
    found = summed_series(series)
    if found:
        name, parts = found
        whose = "the others" if len(parts) + 1 == len(series) else " + ".join(parts[:12])
        raise InputError(
            f"{table.source}: {name} is about the sum of {whose}, so it may be their total. If it "
            f"is, leave it out with --ignore {shlex.quote(name)}, or take it alone with "
            f"--demand-column {shlex.quote(name)}. If not, name them all, as in "
            f"{shlex.quote('+'.join(series))}."
        )


def _in_order(
    table: Table, times: list[int], columns: list[int], spaced: bool
) -> tuple[Table, Timeline]:
    # Some exports keep an empty row for the hour that the clocks skip.
    filled = [r for r, row in enumerate(table.cells) if row[columns[0]].lower() not in _BLANK]
    if filled and filled[-1] - filled[0] + 1 == len(table.rows) > len(filled):
        with suppress(InputError):
            shorter = table.take(filled)
            timeline = read_timeline(shorter, times)
            if timeline.clock_changes:
                return shorter.take(timeline.order), timeline
    timeline = read_timeline(table, times, spaced=spaced)
    return table.take(timeline.order), timeline


def _values(table: Table, columns: list[int]) -> Array:
    return table.numbers(columns).sum(axis=1)


def _megawatts(table: Table, columns: list[int], hours: Array | None) -> Array:
    own = [in_megawatts(table.numbers([c])[:, 0], table, c, hours) for c in columns]
    return np.column_stack(own).sum(axis=1)


def _lists_unfolded(table: Table, wanted: Sequence[str]) -> Table:
    """Records whose chosen field is a list by period, as one column with their sum."""
    if len(wanted) != 1 or wanted[0] not in table.header:
        return table
    column = table.header.index(wanted[0])
    if not all(cell.startswith("[") for cell in table.column(column)):
        return table
    lists = [cell.strip("[]").split(", ") for cell in table.column(column)]
    if len(set(map(len, lists))) != 1:
        raise InputError(f"{table.where(column=column)}: its lists differ in length. Correct them.")
    loads = Table(table.source, lists, table.rows, [column + 1] * len(lists[0]), ",")
    cells = [[cell_text(total)] for total in loads.numbers(range(len(lists[0]))).sum(axis=0)]
    return Table(table.source, cells, [*range(1, len(cells) + 1)], [column + 1], ",", (*wanted,))


def _lengths(
    table: Table, column: int | None, hours: float | None, timeline: Timeline
) -> Array | None:
    if column is not None:
        clocks = read_stamps(table.column(column))
        if all(clock and clock.seconds and not clock.date for clock in clocks):
            given = np.array([(clock.seconds or 0) / HOUR for clock in clocks if clock])
        else:
            seconds = duration_seconds(table.header[column]) or HOUR
            given = table.numbers([column])[:, 0] / (HOUR / seconds)
        wrong = (given < 1e-6) | (given > 1e6)
        if wrong.any():
            raise InputError(
                f"{table.where(int(wrong.argmax()), column)}: a period cannot last "
                f"{given[wrong][0]:g} hours. Give a length above 0, up to a million."
            )
        if hours is not None:
            leave_out(table.where(column=column), "--duration-hours gives the lengths")
    if hours is not None:
        given = np.full(len(table.rows), hours)
    elif column is None:
        return timeline.hours
    if timeline.hours is not None and not np.allclose(given[:-1], timeline.hours[:-1]):
        warnings.warn(
            f"{table.source}: its times are not as far apart as the periods are said to "
            "last. The lengths given are used; check that no period is missing.",
            InputWarning,
            stacklevel=2,
        )
    return given
