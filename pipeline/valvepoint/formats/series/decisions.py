"""Tables of named decisions: a column or a row for each, or rows as in the SQL view."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.account import leave_out
from valvepoint.formats.cells.labels import name_finder, name_key, require_unscaled
from valvepoint.formats.series.profile import Profile, check_periods
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    find_header,
    read_table,
    without_total,
)
from valvepoint.formats.text import listed, plain_text
from valvepoint.formats.time.time_columns import read_timeline, split_by, time_columns
from valvepoint.model.system import System

_LONG = "name", "value"
_Finder = Callable[[str], str | None]


def read_decisions(path: str | Path, system: System) -> Array:
    """[period, decision]. A unit without its `.on` is on where it gives anything, and a missing
    column of unserved or surplus power is 0."""
    decisions = system.decisions
    table = read_table(path, "schedule")

    find = name_finder(decisions.names)
    long = find_header(table, lambda label: name_key(label) in _LONG)
    if long is not None and {*_LONG} <= set(map(name_key, table.cells[long])):
        found = _long(without_total(body(table, long)), system)
    elif _runs_down(table, find):
        found = _wide(_headed(_transposed(table), find), system)
    else:
        found = _wide(_headed(table, find), system)
    for unit, column in zip(system.units, decisions.switch, strict=True):
        if column >= 0 and unit in found:
            found.setdefault(decisions.names[column], found[unit] != 0)
    for name in decisions.names[system.n_units :]:
        if name.partition(".")[0] in ("unserved", "surplus"):
            found.setdefault(name, np.zeros(system.n_periods))
    missing = [name for name in decisions.names if name not in found]
    if missing:
        raise InputError(
            f"{table.source} lacks {listed(missing)}. "
            f"{system.name} needs a column for each decision, and a row for each period."
        )
    return np.column_stack([found[name] for name in decisions.names]).astype(np.float64)


def _count(find: _Finder, cells: list[str]) -> int:
    return len({*map(find, cells)} - {None})


def _runs_down(table: Table, find: _Finder) -> bool:
    """Whether the names stand in the first column, as papers print them."""
    across = max(_count(find, cells) for cells in table.cells[:HEADER_DEPTH])
    return _count(find, table.column(0)) > across


def _transposed(table: Table) -> Table:
    """Without the titles and the notes, which have no second cell."""
    return table.take(row for row, cells in enumerate(table.cells) if any(cells[1:])).transposed()


def _headed(table: Table, find: _Finder) -> Table:
    top = [_count(find, cells) for cells in table.cells[:HEADER_DEPTH]]
    return without_total(body(table, top.index(max(top))), periods=True)


def _wide(table: Table, system: System) -> dict[str, Array]:
    names = list(map(name_finder(system.decisions.names), table.header))
    if not any(names):
        return {}
    others = [column for column, name in enumerate(names) if name is None]
    when = time_columns(table, others)
    for column, name in enumerate(names):
        if name is None and column not in when:
            leave_out(table.where(column=column), f"{system.name} has no decision of that name")
        elif name and names.index(name) < column:
            raise InputError(f"{table.where(column=column)} gives {name} a second time. Keep one.")
        elif name and plain_text(table.header[column]) != name:
            require_unscaled(table.where(column=column), table.header[column])
    found = {name: table.numbers([column])[:, 0] for column, name in enumerate(names) if name}
    timeline = read_timeline(table, when, spaced=True)
    check_periods(table.source, timeline, Profile(system.demand, None))
    return {name: values[timeline.order] for name, values in found.items()}


def _long(table: Table, system: System) -> dict[str, Array]:
    if not table.rows:
        raise InputError(f"{table.source} has no rows. Give one for each decision and period.")
    key, value = map([*map(name_key, table.header)].index, _LONG)
    require_unscaled(table.where(column=value), table.header[value])
    when = time_columns(table, [c for c in range(len(table.header)) if c not in (key, value)])
    groups, timeline = split_by(table, key, when, spaced=True)
    check_periods(table.source, timeline, Profile(system.demand, None))
    find = name_finder(system.decisions.names)
    found = dict[str, Array]()
    for label, rows in groups.items():
        name = find(label)
        if name is None:
            leave_out(f"{label} in {table.source}", f"{system.name} has no decision of that name")
        elif name in found:
            raise InputError(f"{rows.where(0, key)} gives {name} a second time. Keep one.")
        else:
            require_unscaled(rows.where(0, key), "" if plain_text(label) == name else label)
            found[name] = rows.numbers([value])[:, 0]
    return found
