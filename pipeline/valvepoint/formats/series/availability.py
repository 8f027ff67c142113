"""Availability: each unit's upper limit in each period."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import is_ignored, note_used
from valvepoint.formats.cells.labels import name_key, split_label, unit_finder
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.cells.totals import TOTAL
from valvepoint.formats.series.by_unit import UnitSeries, read_long, require_outputs
from valvepoint.formats.series.demand_layouts import is_duration
from valvepoint.formats.series.profile import Profile, check_periods
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    find_header,
    read_table,
    without_total,
)
from valvepoint.formats.table_choice import headed_by
from valvepoint.formats.text import plain_text
from valvepoint.formats.time.time_columns import read_timeline, time_columns, time_role
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.formats.units.quantities import ABSENT, multiplied, share_in
from valvepoint.model.system import Array, System


def with_availability(
    system: System, path: str | Path, demand: Profile | None = None, *, shares: bool | None = None
) -> System:
    """The file's series, beside any that the system has. `demand` gives the times to agree with.

    `shares` says whether the numbers are fractions of p_max. It is None where the user cannot say,
    as for a folder.
    """
    table = read_table(path, "availability", headed_by(lambda x: time_role(x) or x in system.units))
    named = any(plain_text(cell) in system.units for cell in table.cells[0])
    found = (None if named else read_long(table, system.units)) or _wide(table, system)
    check_periods(table.source, found.timeline, demand or Profile(system.demand, None))
    shape = system.n_periods, system.n_units
    series = np.full(shape, np.inf) if system.availability is None else system.availability.copy()
    for unit, (own, column) in found.by_unit.items():
        if np.isfinite(series[:, unit]).any():
            raise _twice(own, column, system.units[unit])
        series[:, unit] = values = _limits(own, column, system, unit, shares)
        least = system.p_min[unit]
        wrong = (values < 0) | ((values > 0) & (values < least))
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{own.where(row, column)}: unit {system.units[unit]} cannot be limited to "
                f"{values[row]:g} MW. Give 0 if it is out, or else at least {max(least, 0):g} MW."
            )
    return replace(system, availability=series)


def _wide(table: Table, system: System) -> UnitSeries:
    # Units may be named by numbers, so a header need not look like text.
    top = table.cells[:HEADER_DEPTH]
    header = next(
        (r for r, cells in enumerate(top) if time_role(cells[0]) and cells[1:2] != [""]), None
    )
    if header is None:
        header = find_header(table, lambda x: time_role(x) or split_label(x)[0] in system.units)
    if header is None:
        raise InputError(
            f"{table.source} has no header. Start it with period, then the name of each unit that "
            f"has a series, as in period,{system.units[-1]}."
        )
    table = without_total(body(table, header), periods=True)
    find = unit_finder(system.units)
    columns = dict[int, int]()
    others = list[int]()
    for column, label in enumerate(table.header):
        bare = re.sub(r"(?i)[ _]?(availability|available|avail|profile)[ _]?", "", label)
        unit = find(label) if find(label) is not None or not bare else find(bare)
        if unit is None or is_ignored(label) or (not column and label == "period"):
            others.append(column)
        elif unit in columns:
            raise _twice(table, column, system.units[unit])
        else:
            columns[unit] = column
    when = time_columns(table, others) or [c for c in others[:1] if not c and not table.header[0]]
    for column in others:
        label = table.header[column]
        words = column not in when and not any(map(is_number, table.column(column)))
        if (
            is_duration(label)
            or re.search("demand|load|price|remark|note|comment", name_key(label))
            or TOTAL.match(label)
            or is_ignored(label)
            or (words and ABSENT not in table.column(column))
        ):
            unknown_column(table, column, (), "it is no unit's availability")
        elif column not in when and table.rows:
            raise InputError(
                f"{table.where(column=column)}: there is no unit '{label}'. Use a name from the "
                f"table of units, such as {system.units[0]}."
            )
    if not columns:
        raise InputError(f"{table.source} names no unit. Add a column of MW under a unit's name.")
    note_used(table.source, *map(table.label, columns.values()))
    timeline = read_timeline(
        table, when, spaced=bool(np.ptp(system.hours) if system.n_periods else 0)
    )
    table = table.take(timeline.order)
    return UnitSeries({unit: (table, column) for unit, column in columns.items()}, timeline)


def _twice(table: Table, column: int, name: str) -> InputError:
    return InputError(
        f"{table.where(column=column)} gives unit {name} a second time. Keep one of its series."
    )


def _limits(table: Table, column: int, system: System, unit: int, shares: bool | None) -> Array:
    remedy = f"Give MW, 0 for an outage, or {ABSENT} for no limit."
    cells = table.column(column)
    label = table.header[column]
    values = np.array(
        [
            np.inf if x.lower() == ABSENT else table.number(r, column, remedy)
            for r, x in enumerate(cells)
        ]
    )
    given = values[np.isfinite(values)]
    capacity = system.p_max[unit]
    measured = plain_text(label) not in system.units and split_label(label)[1]
    share = share_in(label) if measured else 1.0 * bool(shares)
    if not share:
        require_outputs(table, column, system.units)
        if not measured and capacity > 5 and given.size and 0 < given.max() <= 1:
            how = "put (pu) in its header" if shares is None else "add --availability-shares"
            doubt = (
                f"{table.where(column=column)} looks like a share of p_max, since none is above 1. "
                f"If it is, {how}; if not, put (MW) in its header."
            )
            if shares is not None:
                raise InputError(doubt)
            warnings.warn(f"{doubt} It is read as MW.", InputWarning, stacklevel=2)
        return values
    if given.size and given.max() * share > 1.1:
        raise InputError(
            f"{table.where(int(np.argmax(values == given.max())), column)}: {given.max():g} is no "
            "share of p_max. Put its measure in the header: (MW), (%) or (pu)."
        )
    return np.where(
        np.isfinite(values), multiplied(np.nan_to_num(values, posinf=0), share * capacity), np.inf
    )
