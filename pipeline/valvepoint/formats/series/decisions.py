"""Tables of named decisions: a column for each, or the rows of the SQL view `decisions`."""

from pathlib import Path

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.cells.labels import split_label
from valvepoint.formats.series.demand import Profile, check_periods
from valvepoint.formats.table import Table, body, find_header, leave_out, read_table, without_total
from valvepoint.formats.text import plain_text
from valvepoint.formats.time.time_columns import read_timeline, split_by, time_columns
from valvepoint.model.system import Array, System


def read_decisions(path: str | Path, system: System) -> Array:
    """[period, decision]. A unit without its `.on` is on where it gives anything, and a missing
    column of unserved or surplus power is 0."""
    decisions, table = system.decisions, read_table(path, "schedule")

    def name_of(label: str) -> str | None:
        names = plain_text(label), plain_text(split_label(label)[0])
        return next((name for name in names if name in decisions.place), None)

    header = find_header(table, lambda label: name_of(label) or label in ("name", "value"))
    long = find_header(table, lambda label: label in ("name", "value"))
    if long is not None and {"name", "value"} <= set(table.cells[long]):
        found = _long(body(table, long), system)
    elif header is not None:
        table = without_total(body(table, header))
        found = _wide(table, [name_of(label) for label in table.header], system)
    else:
        found = {}
    for unit, column in zip(system.units, decisions.switch, strict=True):
        if column >= 0 and unit in found:
            found.setdefault(decisions.names[column], found[unit] != 0)
    for name in decisions.names[system.n_units :]:
        if name.partition(".")[0] in ("unserved", "surplus"):
            found.setdefault(name, np.zeros(system.n_periods))
    if missing := [name for name in decisions.names if name not in found]:
        raise InputError(
            f"{table.source} lacks {', '.join(missing[:8])}{', …' * (len(missing) > 8)}. "
            f"{system.name} needs a column for each decision, and a row for each period."
        )
    return np.column_stack([found[name] for name in decisions.names]).astype(np.float64)


def _wide(table: Table, names: list[str | None], system: System) -> dict[str, Array]:
    others = [column for column, name in enumerate(names) if name is None]
    when = time_columns(table, others)
    for column, name in enumerate(names):
        if name is None and column not in when:
            leave_out(table.where(column=column), f"{system.name} has no decision of that name")
        elif name and names.index(name) < column:
            raise InputError(f"{table.where(column=column)} gives {name} a second time. Keep one.")
    timeline = read_timeline(table, when, spaced=True)
    check_periods(table.source, timeline, Profile(system.demand, None))
    table = table.take(timeline.order)
    return {name: table.numbers([column])[:, 0] for column, name in enumerate(names) if name}


def _long(table: Table, system: System) -> dict[str, Array]:
    key, value = table.header.index("name"), table.header.index("value")
    when = time_columns(table, [c for c in range(len(table.header)) if c not in (key, value)])
    groups, timeline = split_by(table, key, when, spaced=True)
    check_periods(table.source, timeline, Profile(system.demand, None))
    for name in groups.keys() - system.decisions.place.keys():
        leave_out(f"{name} in {table.source}", f"{system.name} has no decision of that name")
    return {plain_text(name): rows.numbers([value])[:, 0] for name, rows in groups.items()}
