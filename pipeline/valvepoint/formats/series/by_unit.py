"""A number for each unit and period: a column for each unit, or a row for each unit and period."""

import re
import shlex
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import is_ignored, leave_out, note_used
from valvepoint.formats.cells.labels import UNIT_WORD, fold, name_key, unit_finder
from valvepoint.formats.cells.measures import in_megawatts
from valvepoint.formats.cells.numbers import ABSENT, is_number
from valvepoint.formats.cells.totals import TOTAL
from valvepoint.formats.series.demand_layouts import is_duration
from valvepoint.formats.table import HEADER_DEPTH, Table, body, find_header, without_total
from valvepoint.formats.text import plain_text
from valvepoint.formats.time.ordering import Timeline
from valvepoint.formats.time.time_columns import read_timeline, split_by, time_columns, time_role
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.model.system import System

_OUTPUT = re.compile(
    r"(optimal|best|active|real|scheduled)?(p|pg|pi|pgen|power|output|poweroutput|dispatch"
    r"|generation|mw|level|l|value|val|availability|available)(mw)?"
)
_NO_SERIES = re.compile("demand|load|price|remark|note|comment")
_UNIT_KEYS = "resource", "duid", "genuid", "g"


class UnitSeries(NamedTuple):
    by_unit: dict[int, tuple[Table, int]]  # a table with its rows in time's order, and the column
    timeline: Timeline


def is_output(label: str) -> bool:
    return bool(_OUTPUT.fullmatch(name_key(label)))


def is_named(label: str, name: str) -> bool:
    return label == name or (bool(fold(name)) and fold(name) in (fold(label), name_key(label)))


def read_long(table: Table, units: Sequence[str], wanted: str | None = None) -> UnitSeries | None:
    """None unless the table has a column for the unit and one for the time."""
    header = next(
        (r for r, cells in enumerate(table.cells[:HEADER_DEPTH]) if _is_long(cells)), None
    )
    if header is None:
        return None
    table = without_total(body(table, header))
    if not table.rows:
        raise InputError(f"{table.source} has no rows. Give one for each unit and period.")
    everything = range(len(table.columns))
    keys = [column for column in everything if _names_units(table.header[column])]
    key = min(keys, key=lambda c: (fold(table.header[c]) != "unit", is_number(table.cells[0][c])))
    times = time_columns(table, (column for column in everything if column not in keys))
    rest = [column for column in everything if column not in keys + times]
    values = [c for c in rest if wanted is not None and is_named(table.header[c], wanted)]
    if wanted is not None and not values:
        table = rows_named(table, rest, wanted, [table.header[column] for column in rest])
    numeric = [column for column in rest if is_number(table.cells[0][column])]
    values = values or [column for column in numeric if is_output(table.header[column])]
    values = values or numeric or rest
    if len(values) != 1:
        raise several(table, [table.header[column] for column in values])
    for column in rest:
        kinds = dict.fromkeys(table.column(column))
        if column not in values and len(kinds) > 1:
            rows = {tuple(row[c] for c in (key, *times)) for row in table.cells}
            if len(rows) * len(kinds) == len(table.rows):
                raise several(table, list(kinds))
        if column not in values and wanted is None:
            leave_out(
                table.where(column=column), f"the numbers are under {table.header[values[0]]}"
            )
    groups, timeline = split_by(table, key, times, spaced=False)
    found = identify(list(groups), units)
    by_unit: dict[int, tuple[Table, int]] = {}
    for (label, group), unit in zip(groups.items(), found, strict=True):
        if unit is None or unit in by_unit:
            raise InputError(
                f"{group.where(0, key)}: there is no {'' if unit is None else 'second '}unit "
                f"'{label}'. Use the names of the table of units, such as {units[0]}."
            )
        by_unit[unit] = group, values[0]
    return UnitSeries(by_unit, timeline)


def identify(labels: Sequence[str], units: Sequence[str]) -> list[int | None]:
    """The unit of each label. Programs count from 0, which shows if all the units are there."""
    find = unit_finder(units)
    found = list(map(find, labels))
    numbers = [re.fullmatch(r"(?i)(?:[pgx]|pg|gen|unit)?[ _\[]?(\d{1,9})\]?", x) for x in labels]
    counted = sorted(int(match[1]) for match in numbers if match)
    if counted == list(range(len(units))) and find("0") is None:
        return [int(match[1]) if match else None for match in numbers]
    return found


def rows_named(table: Table, columns: list[int], name: str, others: Sequence[str] = ()) -> Table:
    """The rows that have `name` in one of `columns`."""
    for column in columns:
        labels = table.column(column)
        chosen = {name} & set(labels) or {x for x in set(labels) if is_named(x, name)}
        if chosen:
            return table.take(row for row, label in enumerate(labels) if label in chosen)
    cells = (cell for column in columns for cell in table.column(column) if not is_number(cell))
    choices = list(dict.fromkeys(filter(None, (*others, *cells))))[:50]
    raise unknown(f"--column of {table.source}:", name, choices, "Or leave it out.")


def several(table: Table, names: list[str]) -> InputError:
    if not names:
        return InputError(f"{table.source} has no outputs. Add a column of them, in MW.")
    return InputError(
        f"{table.source} has {len(names)} sets of numbers: {', '.join(names[:20])}. Keep one, or "
        f"choose it, as in `audit --column {shlex.quote(names[0])}`."
    )


def read_wide(
    table: Table, kind: str, find: Callable[[str], str | None], names: Sequence[str], spaced: bool
) -> tuple[Table, dict[str, int], Timeline]:
    """A column for each thing that `find` knows: the table in time's order, and those columns."""
    # Things may be named by numbers, so a header need not look like text.
    top = enumerate(table.cells[:HEADER_DEPTH])
    header = next((row for row, cells in top if time_role(cells[0]) and cells[1:2] != [""]), None)
    if header is None:
        header = find_header(table, lambda label: time_role(label) or find(label) is not None)
    if header is None or not names:
        first = f"the header period,{names[0]}" if names else "the table of its plant beside it"
        raise InputError(f"{table.source} has no header that names {kind}. It needs {first}.")
    table = without_total(body(table, header), periods=True)
    columns: dict[str, int] = {}
    for column, label in enumerate(table.header):
        key = find(label)
        if key is None or is_ignored(label) or (column == 0 and label == "period"):
            continue
        if key in columns:
            raise InputError(f"{table.where(column=column)} gives {key} a second time. Keep one.")
        columns[key] = column
    others = [column for column in range(len(table.header)) if column not in columns.values()]
    when = time_columns(table, others) or [c for c in others[:1] if not c and not table.header[0]]
    for column in others:
        label = table.header[column]
        figures = any(is_number(cell) or cell == ABSENT for cell in table.column(column))
        foreign = is_duration(label) or _NO_SERIES.search(name_key(label)) or TOTAL.match(label)
        if column in when:
            continue
        if figures and not foreign and not is_ignored(label):
            raise unknown(f"name in {table.where(column=column)}:", label, names)
        unknown_column(table, column, (), f"it names nothing that has {kind}")
    if not columns:
        raise InputError(f"{table.source} has no series. Add a column under a name, as {names[0]}.")
    note_used(table.source, *map(table.label, columns.values()))
    timeline = read_timeline(table, when, spaced=spaced)
    return table.take(timeline.order), columns, timeline


def series_in_megawatts(table: Table, column: int, system: System, names: Collection[str]) -> Array:
    """A header that is just one of `names` has no measure, even if it looks so: "Hill (kW)"."""
    values = table.numbers([column])[:, 0]
    if not table.header or plain_text(table.header[column]) in names:
        return values
    return in_megawatts(values, table, column, system.hours)


def _names_units(label: str) -> bool:
    key = name_key(label)
    return bool(UNIT_WORD.fullmatch(key) and key != "no") or key in _UNIT_KEYS


def _is_long(cells: list[str]) -> bool:
    if len(cells) > 100 or any(map(is_number, cells)):
        return False
    return any(map(_names_units, cells)) and any(map(time_role, cells))
