"""Availability: each unit's upper limit in each period."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.cells.labels import split_label, unit_finder
from valvepoint.formats.cells.measures import fits, in_megawatts, multiplied, stated_measure
from valvepoint.formats.cells.numbers import ABSENT
from valvepoint.formats.series.by_unit import UnitSeries, read_long, read_wide
from valvepoint.formats.series.profile import Profile, check_periods
from valvepoint.formats.table import (
    Table,
    read_table,
)
from valvepoint.formats.table_choice import headed_by
from valvepoint.formats.text import plain_text
from valvepoint.formats.time.time_columns import time_role
from valvepoint.model.system import System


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
            raise InputError(
                f"{own.where(column=column)} gives {system.units[unit]} a second time. Keep one."
            )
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
    find_unit = unit_finder(system.units)

    def find(label: str) -> str | None:
        unit = find_unit(label)
        bare = re.sub(r"(?i)[ _]?(availability|available|avail|profile)[ _]?", "", label)
        if unit is None and bare:
            unit = find_unit(bare)
        return None if unit is None else system.units[unit]

    uneven = bool(system.n_periods and np.ptp(system.hours))
    table, columns, timeline = read_wide(table, "an availability", find, system.units, uneven)
    return UnitSeries({system.units.index(x): (table, c) for x, c in columns.items()}, timeline)


def _limits(table: Table, column: int, system: System, unit: int, shares: bool | None) -> Array:
    remedy = f"Give MW, 0 for an outage, or {ABSENT} for no limit."
    limited = [cell.lower() != ABSENT for cell in table.column(column)]
    values = np.array(
        [x and table.number(row, column, remedy) for row, x in enumerate(limited)], float
    )
    capacity = system.p_max[unit]
    label = "" if plain_text(table.header[column]) in system.units else table.header[column]
    measured = split_label(label)[1] or stated_measure(label)
    if measured:
        limits = in_megawatts(values, table, column, system.hours, capacity)
    else:
        limits = multiplied(values, capacity if shares else 1)
    if (fits(label, "share") if measured else shares) and limits.max() > 1.1 * capacity:
        raise InputError(
            f"{table.where(int(values.argmax()), column)}: {values.max():g} is no share of p_max. "
            "Put its measure in the header: (MW), (%) or (pu)."
        )
    if not (measured or shares) and capacity > 5 and 0 < values.max() <= 1:
        how = "put (pu) in its header" if shares is None else "add --availability-shares"
        doubt = (
            f"{table.where(column=column)} looks like a share of p_max, since none is above 1. "
            f"If it is, {how}; if not, put (MW) in its header."
        )
        if shares is not None:
            raise InputError(doubt)
        warnings.warn(f"{doubt} It is read as MW.", InputWarning, stacklevel=2)
    return np.where(limited, limits, np.inf)
