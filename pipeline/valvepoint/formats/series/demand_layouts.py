"""Finds a file's table of demand, and turns any of its layouts into a row for each period."""

import re
from dataclasses import replace
from pathlib import Path

from valvepoint.formats.account import leave_out
from valvepoint.formats.cells.labels import name_key
from valvepoint.formats.cells.measures import stated_measure
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    find_header,
    from_row,
    is_data_row,
    read_table,
    text_header,
)
from valvepoint.formats.table_choice import headed_by
from valvepoint.formats.time.dates import HOUR, read_stamps
from valvepoint.formats.time.time_columns import (
    seconds_in,
    time_columns,
    time_role,
)
from valvepoint.formats.units.columns import units_fit

_DEMAND_WORD = re.compile(r"(power|system|total)?(demand|load|loaddemand)(mw)?|pd|pl|d|mw")
LIKE_DEMAND = re.compile(r"(?!.*(factor|error|shed|net|residual)).*(demand|load|consumption).*")
_DURATION = re.compile(
    r"(?:period|block|step|interval)?(?:duration|dur|dauer|durée|duree|duración|length|len|weight(?:ing)?s?|dt|deltat|δt)(?:in)?(.*)"
    r"|(?:n|no|num|number|noof|numberof)(hours)|(hours)(?:per|in)(?:year|block|period|step)"
)


def demand_table(path: str | Path) -> Table:
    """As its file has it, for `read_profile`."""
    return read_table(path, "demand", _fit)


def is_duration(label: str) -> bool:
    return duration_seconds(label) is not None


def duration_seconds(label: str) -> int | None:
    """The measure of a column of durations."""
    match = _DURATION.fullmatch(name_key(label))
    seconds = seconds_in(stated_measure(label) or "".join(match.groups(""))) if match else None
    return HOUR if seconds == 0 else seconds


def is_demand(label: str) -> bool:
    return bool(_DEMAND_WORD.fullmatch(name_key(label)))


def _is_known(label: str) -> bool:
    return bool(is_demand(label) or time_role(label) or is_duration(label))


def _fit(block: Block) -> float:
    """1 for a table whose header or caption speaks of a demand, and less for one of times."""
    if any(LIKE_DEMAND.fullmatch(name_key(x)) or name_key(x) == "pd" for x in block.labels):
        return 0 if units_fit(block) == 1 else 1
    return headed_by(_is_known)(block) / 2 if len(block.entries) != 1 else 0


def period_rows(table: Table) -> Table:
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


def one_row_a_period(table: Table) -> Table:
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
        rows = [table.rows[row] for row, _ in parts]
        cells = [cells for _, cells in parts]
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
