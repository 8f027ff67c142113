"""A system from a pandas DataFrame of units, read as a folder's units.csv is."""

from typing import Any

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.syntax.block import Block, cell_text
from valvepoint.formats.table import as_table, check_count
from valvepoint.formats.terms.loads import Loads
from valvepoint.formats.terms.reading import split_units, with_terms
from valvepoint.formats.text import spreadsheet_text
from valvepoint.formats.units.generators import read_folder_fleet, unit_rows
from valvepoint.formats.units.headers import column_meaning
from valvepoint.model.scenario import with_commitment
from valvepoint.model.system import Array, System, check_size, make_system

_SOURCE = "The DataFrame"


def system_from_frame(units: Any, demand: Any) -> System:
    """`demand` is MW: a number, or one for each period. A Series' time index gives the lengths."""
    if not hasattr(units, "columns") or not hasattr(units, "isna"):
        raise InputError(
            f"A system cannot be made from a {type(units).__name__}. Give a built-in name, a "
            "folder, or a pandas DataFrame with a row for each unit."
        )
    if demand is None:
        raise InputError("A DataFrame of units has no demand. Give one in MW, as in demand=850.")
    check_count(_SOURCE, len(units), "units")
    header = [str(label) for label in units.columns]
    rows = [
        [_cell(x) for x in row] for row in units.astype(object).mask(units.isna(), None).to_numpy()
    ]
    named = units.index.name is not None or not all(
        isinstance(k, int) for k in units.index.tolist()
    )
    if named and "unit" not in map(column_meaning, header):
        header = ["unit", *header]
        rows = [[_cell(k), *row] for k, row in zip(units.index, rows, strict=True)]
    groups = [column for column, label in enumerate(header) if column_meaning(label) == "group"]
    rows = [["" if c in groups and x == "none" else x for c, x in enumerate(row)] for row in rows]
    table = unit_rows(as_table(Block("", list(enumerate([header, *rows]))), _SOURCE))
    table, further = split_units(table)
    fleet = read_folder_fleet(table)
    load, hours = read_load(demand)
    check_size(_SOURCE, len(rows), len(load))
    system = make_system("dataframe", load, duration_hours=hours, **fleet.for_periods(hours))
    system = with_terms(system, {}, further, Loads(Profile(load, hours), {}, {}))
    return with_commitment(system, "false")


def read_load(demand: Any) -> tuple[Array, Array | None]:
    """The demand of each period, and their hours if it is a Series over times."""
    index = getattr(demand, "index", None)
    hours = None
    if hasattr(index, "to_timestamp"):
        demand = demand.to_timestamp()
    index = getattr(demand, "index", None)
    if hasattr(index, "tz") and len(demand) > 1:
        demand = demand.sort_index()
        steps = np.asarray((demand.index[1:] - demand.index[:-1]).total_seconds()) / 3600
        even = (steps == steps.min()) & (steps > 0)
        if not even.all():
            at = int(even.argmin()) if steps.min() > 0 else int(steps.argmin())
            raise InputError(
                f"The demand has a gap or a repeat between {demand.index[at]} and "
                f"{demand.index[at + 1]}. Give each period once, and leave none out."
            )
        hours = np.full(len(demand), steps[0])
    try:
        load = np.atleast_1d(np.asarray(demand, dtype=np.float64))
    except (TypeError, ValueError):
        load = np.empty(0)
    if load.ndim != 1 or not load.size or not (np.isfinite(load) & (load >= 0)).all():
        raise InputError(
            "The demand is not a load. Give a number of MW from 0 upward, or a list or a Series "
            "with one for each period."
        )
    return load, hours


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value if value.lstrip("-+")[:1].isdigit() else spreadsheet_text(value)
    return (
        "none"
        if value is None
        else cell_text(float(value) if isinstance(value, np.floating) else value)
    )
