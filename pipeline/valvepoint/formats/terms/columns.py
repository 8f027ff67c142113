"""One table of a term, as the columns that its layout names."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import is_ignored, note_used
from valvepoint.formats.cells.factors import UNCLEAR, factor_in, rescales
from valvepoint.formats.cells.labels import name_finder, name_key, split_label
from valvepoint.formats.cells.measures import measure_of
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.series.profile import Profile, check_periods
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    check_count,
    find_header,
    read_table,
    without_total,
)
from valvepoint.formats.text import plain_text
from valvepoint.formats.time.time_columns import read_timeline, time_columns, time_role
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.formats.units.further import TRUTH
from valvepoint.formats.units.quantities import ABSENT, LARGEST, multiplied
from valvepoint.model.system import Array, Column
from valvepoint.model.term import Layout

_TIMES = {"h": "h", "hs": "h", "hours": "h", "hrs": "h", "periods": "periods", "steps": "periods"}
_OTHER_SIZE = re.compile(
    r"[kg]w|%|\bp\.?u|min|day|week|btu|gj|cal|km|mph|knot|cent|¢|[km][$€£]|[$€£][km]\b|\bct?/"
)


def place_of(table: Table, name: str) -> int | None:
    places = [
        column for column, label in enumerate(table.header) if name_key(label) == name_key(name)
    ]
    if len(places) > 1:
        raise InputError(f"{table.where(column=places[1])} gives {name} a second time. Keep one.")
    return places[0] if places else None


def read_rows(path: Any, layout: Layout) -> Table:
    names = [*layout.labels, *layout.numbers]
    table = read_table(path, layout.file)
    keys = set(map(name_key, names))
    header = find_header(table, lambda label: name_key(label) in keys)
    if header is None:
        raise InputError(f"{table.source} has no header. Start it with: {','.join(names)}")
    table = without_total(body(table, header))
    if not table.rows:
        raise InputError(f"{table.source} has no rows. Add some, or remove the file.")
    check_count(table.source, len(table.rows) if layout.kind == "plant" else 1, "units")
    known = [c for c, x in enumerate(table.header) if name_key(x) in keys and not is_ignored(x)]
    for column in (column for column in range(len(table.header)) if column not in known):
        unknown_column(table, column, names)
    return table.take(range(len(table.rows)), known)


def read_columns(table: Table, layout: Layout, hourly: bool) -> dict[str, Any]:
    """Those that the table has. If periods are `hourly`, hours and periods are one measure."""
    required = [name for name, label in layout.labels.items() if label.required]
    required += [name for name, column in layout.numbers.items() if column.default is None]
    places = {name: place_of(table, name) for name in (*layout.labels, *layout.numbers)}
    missing = [name for name in required if places[name] is None]
    if missing:
        raise InputError(
            f"{table.source} has no column {', '.join(missing)}. It needs {', '.join(required)}."
        )
    found: dict[str, Any] = {}
    for name, column in places.items():
        if column is None:
            continue
        note_used(table.source, table.label(column))
        if name in layout.numbers:
            found[name] = _numbers(table, column, name, layout.numbers[name], hourly)
            continue
        found[name] = [plain_text(cell) for cell in table.column(column)]
        if layout.labels[name].refers_to == "plant" and not layout.labels[name].required:
            found[name] = ["" if cell.lower() in (ABSENT, "-") else cell for cell in found[name]]
        if layout.labels[name].required and "" in found[name]:
            raise InputError(f"{table.where(found[name].index(''), column)} is empty. Give a name.")
    return found


def _numbers(table: Table, column: int, name: str, about: Column, hourly: bool) -> list[float]:
    label = table.header[column]
    cells = table.column(column)
    values = list[float]()
    check_stated_measure(table, column, name, about.measure, hourly)
    for row, cell in enumerate(map(str.lower, cells)):
        unlimited = cell == "inf" and about.default == np.inf
        if about.default is not None and (cell in ("", ABSENT) or unlimited):
            values.append(about.default)
        elif cell in TRUTH and about.measure == "1 or 0":
            values.append(TRUTH[cell])
        else:
            values.append(table.number(row, column))
            if abs(values[-1]) > LARGEST:
                raise InputError(f"{table.where(row, column)}: {cell} is too large. Correct it.")
        if values[-1] < about.least:
            raise InputError(f"{table.where(row, column)}: {name} is negative. Give 0 or more.")
        if about.measure == "1 or 0" and values[-1] not in (0, 1):
            raise InputError(f"{table.where(row, column)}: {name} is {cell}. Give 1 or 0.")
    if "" in cells:
        others = f", like {cells.count('') - 1} more in its column" * (cells.count("") > 1)
        meaning = f"{about.default:g}" if about.default != np.inf else ABSENT
        warnings.warn(
            f"{table.where(cells.index(''), column)} is empty{others}, and is read as {meaning}. "
            "Write that if it is meant.",
            InputWarning,
            stacklevel=2,
        )
    return multiplied(np.array(values), factor_in(label)).tolist()


def check_stated_measure(
    table: Table, column: int, name: str, measure: str, hourly: bool = True
) -> None:
    """Refuse a header whose measure has another size than ours, as kW or per cent have.

    A small factor is allowed on the coefficients of curves, which tables print with one.
    """
    label = table.header[column]
    stated = split_label(label)[1]
    own = measure_of(label)
    scalable = name.startswith(("cost_", "power_", "cross")) or name.endswith(("_linear", "_quad"))
    if not stated or plain_text(label) == name:
        return
    if (
        (rescales(label) and (factor_in(label) in (1, UNCLEAR) or not scalable))
        or _OTHER_SIZE.search(own)
        or (not hourly and measure in _TIMES and _TIMES.get(own, measure) != measure)
    ):
        raise InputError(
            f"{table.where(column=column)} is in {stated}, but {name} is read in "
            f"{measure or 'no measure'}. Convert it, and leave the measure out."
        )


def read_series(
    path: Any, kind: str, names: Sequence[str], demand: Profile, measure: str = ""
) -> tuple[dict[str, Array], Table]:
    """By name, and the table in the order of time. No header may contradict a `measure`."""
    table = read_table(path, kind)
    find = name_finder(names)
    # Things may be named by numbers, so a header need not look like text.
    top = enumerate(table.cells[:HEADER_DEPTH])
    header = next((r for r, cells in top if time_role(cells[0]) and any(map(find, cells))), None)
    if header is None:
        header = find_header(table, lambda label: time_role(label) or find(label))
    if header is None or not names:
        first = f"the header period,{names[0]}" if names else "the table of its plant beside it"
        raise InputError(f"{table.source} names nothing that has {kind}. It needs {first}.")
    table = without_total(body(table, header), periods=True)
    columns = dict[str, int]()
    for column, label in enumerate(table.header):
        name = find(label)
        if not name or is_ignored(label) or (column == 0 and label == "period"):
            continue
        if name in columns:
            raise InputError(f"{table.where(column=column)} gives {name} a second time. Keep one.")
        if measure:
            check_stated_measure(table, column, name, measure)
        columns[name] = column
    others = [column for column in range(len(table.header)) if column not in columns.values()]
    when = time_columns(table, others) or [c for c in others[:1] if not c and not table.header[0]]
    for column in (column for column in others if column not in when):
        label = table.header[column]
        if all(map(is_number, table.column(column))) and table.rows and not is_ignored(label):
            raise unknown(f"name in {table.where(column=column)}:", label, names)
        unknown_column(table, column, names)
    if not columns:
        raise InputError(f"{table.source} has no series. Add a column under a name, as {names[0]}.")
    note_used(table.source, *map(table.label, columns.values()))
    series = {name: table.numbers([column])[:, 0] for name, column in columns.items()}
    check_periods(table.source, timeline := read_timeline(table, when, spaced=True), demand)
    return {name: x[timeline.order] for name, x in series.items()}, table.take(timeline.order)
