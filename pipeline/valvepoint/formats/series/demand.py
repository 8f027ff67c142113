"""Demand profiles: a number for each period, in one column or in several to be summed."""

import re
import shlex
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import is_ignored, note_used
from valvepoint.formats.cells.labels import fold, is_energy, name_key, require_megawatts
from valvepoint.formats.cells.measures import measure_of
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.cells.totals import TOTAL, summed_series
from valvepoint.formats.sources import headed_by
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    check_count,
    find_header,
    from_row,
    is_data_row,
    leave_out,
    read_table,
    text_header,
    without_total,
)
from valvepoint.formats.time.dates import DAY, HOUR, read_stamps
from valvepoint.formats.time.ordering import Start, Timeline, lasting
from valvepoint.formats.time.time_columns import (
    read_timeline,
    seconds_in,
    split_by,
    time_columns,
    time_role,
)
from valvepoint.formats.units.columns import units_fit
from valvepoint.formats.units.evidence import holds_figures, is_idle, unknown_column
from valvepoint.model.system import Array
from valvepoint.wording import counted

SUM = "sum"  # for --demand-column: every column or zone
_DEMAND_WORD = re.compile(r"(power|system|total)?(demand|load|loaddemand)(mw)?|pd|pl|d|mw")
_LIKE_DEMAND = re.compile(r"(?!.*(factor|error|shed|net|residual)).*(demand|load|consumption).*")
_DURATION = re.compile(
    r"(?:period|block|step|interval)?(?:duration|dur|dauer|durée|duree|duración|length|len|weight(?:ing)?s?|dt|deltat|δt)(?:in)?(.*)"
    r"|(?:n|no|num|number|noof|numberof)(hours)|(hours)(?:per|in)(?:year|block|period|step)"
)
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


class Profile(NamedTuple):
    demand: Array  # [period], MW
    hours: Array | None  # [period], if the file shows them
    taken: str = ""  # from where, in words
    start: Start = Start()
    clock_changes: int = 0
    steps: Array | None = None  # hours between its times, which weights may differ from


def demand_table(path: str | Path) -> Table:
    """As its file has it, for `read_profile`."""
    return read_table(path, "demand", _fit)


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
    table = without_total(_period_rows(table), periods=True)
    if not table.rows:
        raise InputError(f"{path} has no demand. Give one number in MW for each period.")
    if theirs := set(beside) - set(wanted):
        kept = [column for column, label in enumerate(table.header) if label not in theirs]
        table = table.take(range(len(table.rows)), kept)
    table = _one_row_a_period(table)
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
        values = _values(table, columns)
    else:
        groups, timeline = split_by(table, key, times, spaced=spaced)
        check_count(str(path), len(timeline.order), "periods")
        series = {zone: _values(groups[zone], columns) for zone in zones}
        if not wanted or not any(zone in text for text in wanted for zone in zones):
            _refuse_double_count(table, series)
        taken += f" of {' + '.join(zones[:12])}{f' and {len(zones) - 12} more' * (len(zones) > 12)}"
        table, values = groups[zones[0]], np.sum(list(series.values()), axis=0)
    lengths = _lengths(table, duration, hours, timeline)
    if lengths is not None and (lengths != 1).any() and _is_energy(table, columns):
        values, taken = values / lengths, f"{taken}, divided by the periods' hours"
    if (values < 0).any():
        row = int(values.argmin())
        raise InputError(f"{table.where(row, columns[0])}: the demand is negative. Give it in MW.")
    return Profile(values, lengths, f"{table.source}, {taken}", *timeline[2:], timeline.hours)


def check_periods(source: str, times: Timeline, demand: Profile) -> None:
    """Refuse a series that is not for the periods of the demand."""
    if len(times.order) != len(demand.demand):
        raise InputError(
            f"{source} has {counted(len(times.order), 'period')}, but the demand has "
            f"{len(demand.demand)}. Give one row for each period of the demand."
        )
    own, other = times.start, demand.start
    shifts = [a - b for a in own.instants for b in other.instants]
    if not shifts and own.clock is not None and other.clock is not None:
        shifts = [(own.clock - other.clock + DAY // 2) % DAY - DAY // 2]
    if shift := min(shifts, key=abs, default=0):
        side = "after" if shift > 0 else "before"
        raise InputError(
            f"{source} starts {lasting(abs(shift) / HOUR)} {side} the demand. Give both for "
            "the same times, in the same time zone, or number its periods."
        )
    if own.number is not None and own.number not in _first_numbers(other):
        raise InputError(
            f"{source} starts at period {own.number}, and the demand at period "
            f"{1 if other.number is None else other.number}. Give both for the same periods."
        )
    if (
        times.hours is not None
        and demand.steps is not None
        and not np.allclose(times.hours[:-1], demand.steps[:-1])
    ):
        raise InputError(
            f"{source} has periods of {lasting(times.hours[0])}, and the demand of "
            f"{lasting(demand.steps[0])}. Give both for the same times."
        )


def _first_numbers(start: Start) -> set[int]:
    """What another file may call this period. Programs count from 0, and people from 1."""
    if start.number is not None and start.number > 1:
        return {start.number}
    hour = (start.clock or 0) // HOUR
    return {0, 1, hour, hour + 1}


def is_duration(label: str) -> bool:
    return _duration_seconds(label) is not None


def _duration_seconds(label: str) -> int | None:
    """The measure of a column of durations."""
    match = _DURATION.fullmatch(fold(label))
    seconds = seconds_in("".join(match.groups(""))) if match else None
    return HOUR if seconds == 0 else seconds


def is_demand(label: str) -> bool:
    return bool(_DEMAND_WORD.fullmatch(name_key(label)))


def _is_known(label: str) -> bool:
    return bool(is_demand(label) or time_role(label) or is_duration(label))


def _fit(block: Block) -> float:
    """1 for a table whose header or caption speaks of a demand, and less for one of times."""
    if any(_LIKE_DEMAND.fullmatch(name_key(x)) or name_key(x) == "pd" for x in block.labels):
        return 0 if units_fit(block) == 1 else 1
    return headed_by(_is_known)(block) / 2 if len(block.entries) != 1 else 0


def _period_rows(table: Table) -> Table:
    top = table.cells[:HEADER_DEPTH]
    along = [row for row, cells in enumerate(top) if _is_known(cells[0]) and cells[1:]]
    # Under a header, PL and DAY are the names of zones.
    header = find_header(table, _is_known)
    if header is not None and any(map(_is_known, top[header][1:])) and all(top[header]):
        along = [row for row in along if row <= header]
    along = [row for row in along if is_number(top[row][1]) or read_stamps(top[row][1:2])[0]]
    if any(is_demand(top[row][0]) for row in along):
        first = along[0]
        while first and top[first - 1][1] and top[first - 1].count("") <= top[first].count("") + 1:
            first -= 1  # a row under another name, or none
        table = from_row(table, first)
        return body(_folded(table).transposed(), 0)
    # Zones and hours may go by numbers, so a header need not look like text.
    if header is None or not time_role(top[header][0]):
        timed = (r for r, cells in enumerate(top[:-1]) if time_role(cells[0]) and all(cells))
        timed = (r for r in timed if header is None or r < header or not is_data_row(table, r))
        header = next(timed, header)
    table = body(table, _text_header(table) if header is None else header)
    if table.header or not table.rows:
        return table
    if len(table.rows) > 2 and table.cells[0][0] == str(len(table.rows) - 1):
        table = _without_count(table)
    wide = len(table.rows) == 1 or (len(table.rows) == 2 and counts_up(table.cells[0]))
    labelled = len(table.columns) == 2 and (counts_up(table.column(0)) or time_columns(table, [0]))
    return table.transposed() if wide and not labelled else table


def _text_header(table: Table) -> int | None:
    header = text_header(table)
    return None if header is None or any(read_stamps(table.cells[header][:1])) else header


def _folded(table: Table) -> Table:
    """Hours 1–12 and their loads, with hours 13–24 and theirs below, as two rows."""
    names = table.column(0)
    size = names.index(names[0], 1) if names[0] in names[1:] else 0
    if not size or names != names[:size] * (len(names) // size):
        return table
    cells = [[names[k], *(c for row in table.cells[k::size] for c in row[1:])] for k in range(size)]
    table = replace(
        table, cells=cells, rows=table.rows[:size], columns=[*range(1, len(cells[0]) + 1)]
    )
    return table.take(range(size), (c for c in range(len(cells[0])) if any(table.column(c))))


def _without_count(table: Table) -> Table:
    """A first line that counts the periods is no demand, unless the demand is about as large."""
    rest = table.take(range(1, len(table.rows)))
    if any(table.cells[0][1:]) or not all(map(is_number, rest.column(-1))):
        return table
    if len(table.columns) == 1 and rest.numbers([0]).min() < 2 * len(rest.rows):
        return table
    leave_out(table.where(0), "it counts the periods")
    return rest


def _one_row_a_period(table: Table) -> Table:
    """Hour, Load, Hour, Load as two columns; and a row of hours for each date as a row for each."""
    names = list(table.header)
    size = names.index(names[0], 1) if names and names[0] in names[1:] else 0
    if size > 1 and time_role(names[0]) and names == names[:size] * (len(names) // size):
        parts = [
            (r, row[k : k + size])
            for k in range(0, len(names), size)
            for r, row in enumerate(table.cells)
        ]
        parts = [(row, cells) for row, cells in parts if any(cells)]
        rows, cells = [table.rows[row] for row, _ in parts], [cells for _, cells in parts]
        return replace(
            table, cells=cells, rows=rows, columns=table.columns[:size], header=table.header[:size]
        )
    clocks = read_stamps(names)
    hours = [
        c
        for c, name in enumerate(names)
        if re.fullmatch(r"(?i)(he?|hr|hour)?[ _]?\d\d?", name) or clocks[c]
    ]
    others = [column for column in range(len(names)) if column not in hours]
    roles = {time_role(names[column]) for column in others}
    if len(hours) < 23 or not roles & {"date", "day"} or roles & {"hour", "period"}:
        return table
    others = time_columns(table, others)
    for column in set(range(len(names))) - {*others, *hours}:
        leave_out(table.where(column=column), "it is neither the date nor an hour")
    places = [
        (r, c)
        for r, row in enumerate(table.cells)
        for c in hours
        if row[c] or 2 < c < len(names) - 2
    ]
    return replace(
        table,
        cells=[
            [*(table.cells[r][k] for k in others), names[c], table.cells[r][c]] for r, c in places
        ],
        rows=[table.rows[row] for row, _ in places],
        columns=[*(table.columns[column] for column in others), *[table.columns[hours[0]]] * 2],
        header=(*(names[column] for column in others), "period", "demand"),
    )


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
            times, rest = times or [0], rest[1:]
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
    numeric = [c for c in rest if any(is_number(row[c]) for row in table.cells[:HEADER_DEPTH])]
    numeric = [c for c in numeric if not _names_zones(table, c)] or rest
    if not columns and SUM in wanted and not zones:
        columns = _parts(table, numeric, labels)
        _refuse_double_count(table, {labels[c]: _values(table, [c]) for c in columns})
    if not columns:
        columns = [c for c in rest if is_demand(labels[c])]
        columns = columns or [c for c in numeric if _LIKE_DEMAND.fullmatch(name_key(labels[c]))]
        columns = columns or numeric
        if len(columns) != 1:
            raise _in_doubt(table, "columns", [labels[column] for column in columns])
    if key is not None and not named:
        if not _names_zones(table, key) and SUM not in wanted:
            raise _in_doubt(table, "rows for each period", zones)
        zones = [zone for zone in zones if not is_ignored(zone)] or zones
        named = [zone for zone in zones if not _is_total(zone)] or zones
    if others := [zone for zone in zones if zone not in named]:
        reason = "it is labelled as a total" if all(map(_is_total, others)) else "it is not chosen"
        leave_out(f"{table.source}, {', '.join(others)}", reason)
    for column in columns:
        require_megawatts(table, column)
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
        if len(parts := re.split(r"[+,]", text)) > 1:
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
        label, reason, remedy = table.label(column), "it is neither the period nor the demand", ""
        series = _BESIDE_LOAD.search(name_key(label)) or measure_of(label) in ("mw", "mwh")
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
    if found := summed_series(series):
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
            timeline = read_timeline(shorter := table.take(filled), times)
            if timeline.clock_changes:
                return shorter.take(timeline.order), timeline
    timeline = read_timeline(table, times, spaced=spaced)
    return table.take(timeline.order), timeline


def _values(table: Table, columns: list[int]) -> Array:
    return table.numbers(columns).sum(axis=1)


def _is_energy(table: Table, columns: list[int]) -> bool:
    measures = {is_energy(table.header[column]) for column in columns if table.header}
    if len(measures) > 1:
        raise InputError(f"{table.source}: MW and MWh cannot be summed. Choose columns of one.")
    return True in measures


def _lengths(
    table: Table, column: int | None, hours: float | None, timeline: Timeline
) -> Array | None:
    if column is not None:
        clocks = read_stamps(table.column(column))
        if all(clock and clock.seconds and not clock.date for clock in clocks):
            given = np.array([(clock.seconds or 0) / HOUR for clock in clocks if clock])
        else:
            seconds = _duration_seconds(table.header[column]) or HOUR
            given = table.numbers([column])[:, 0] / (HOUR / seconds)
        if (wrong := (given < 1e-6) | (given > 1e6)).any():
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
