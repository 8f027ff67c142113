"""A system from pandas DataFrames, each read as the file of a folder is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.syntax.block import Block, cell_text
from valvepoint.formats.table import as_table, check_count
from valvepoint.formats.terms.loads import Loads
from valvepoint.formats.terms.reading import split_units, with_terms
from valvepoint.formats.text import spreadsheet_text
from valvepoint.formats.units.generators import read_folder_fleet, unit_rows
from valvepoint.formats.units.headers import column_meaning
from valvepoint.model.changes.scenario import with_commitment
from valvepoint.model.system import System, check_size, make_system

Rows = list[list[str]]
SERIES = "demand", "availability", "minimum", "inflows", "loads", "prices"  # a row for each period
_SOURCE = "The DataFrame"
_NAMES = ("area", "bus", "from_bus", "to_bus", "downstream", "fuel")  # which a row may lack


def system_from_frame(units: Any, demand: Any) -> System:
    """`demand` is MW: a number, or one for each period. A Series' time index gives the lengths."""
    _check_given(units, demand)
    check_count(_SOURCE, len(units), "units")
    header, *rows = _unit_cells(units)
    table = unit_rows(as_table(Block("", list(enumerate([header, *rows]))), _SOURCE))
    table, further = split_units(table)
    fleet = read_folder_fleet(table)
    load, hours = read_load(demand)
    check_size(_SOURCE, len(rows), len(load))
    system = make_system("dataframe", load, duration_hours=hours, **fleet.for_periods(hours))
    system = with_terms(system, {}, further, Loads(Profile(load, hours), {}, {}))
    return with_commitment(system, "false")


def frame_files(units: Any, demand: Any, tables: Mapping[str, Any]) -> dict[str, Rows]:
    """The cells of a system's folder, by the name of each file."""
    import pandas as pd

    _check_given(units, demand)
    if not isinstance(demand, pd.DataFrame):
        demand = pd.DataFrame({"demand": demand if np.ndim(demand) else [demand]})
    files = {"units": _unit_cells(units)}
    for name, table in {"demand": demand, **tables}.items():
        if name.startswith("loss_"):
            files[name] = [list(map(_cell, row)) for row in np.atleast_2d(table)]
        elif not isinstance(table, pd.DataFrame):
            raise InputError(f"{name} is a {type(table).__name__}. Give a pandas DataFrame.")
        elif name in SERIES:
            files[name] = _cells(_by_period(table))
        else:
            files[name] = _cells(table.reset_index() if _has_names(table) else table)
    return files


def _check_given(units: Any, demand: Any) -> None:
    if not hasattr(units, "columns") or not hasattr(units, "isna"):
        raise InputError(
            f"A system cannot be made from a {type(units).__name__}. Give a built-in name, a "
            "folder, or a pandas DataFrame with a row for each unit."
        )
    if demand is None:
        raise InputError("A DataFrame of units has no demand. Give one in MW, as in demand=850.")


def _unit_cells(units: Any) -> Rows:
    if _has_names(units) and "unit" not in (column_meaning(str(k)) for k in units.columns):
        units = units.rename_axis("unit").reset_index()
    return _cells(units)


def _has_names(table: Any) -> bool:
    """Whether its index holds them."""
    return table.index.name is not None or not all(isinstance(k, int) for k in table.index.tolist())


def _by_period(series: Any) -> Any:
    """With a first column of times, if its index has those, and else of the periods' numbers."""
    if hasattr(series.index, "to_timestamp"):
        series = series.to_timestamp()
    if hasattr(series.index, "tz"):
        return series.set_axis(series.index.map(str)).rename_axis("time").reset_index()
    if {"time", "period"} & set(series.columns):
        return series
    return series.set_axis(range(1, len(series) + 1)).rename_axis("period").reset_index()


def _cells(table: Any) -> Rows:
    """A missing name is empty, and a missing number is none."""
    header = [str(label) for label in table.columns]
    is_name = [label in _NAMES or column_meaning(label) == "group" for label in header]
    rows = [header]
    for values in table.astype(object).mask(table.isna(), None).to_numpy():
        cells = zip(map(_cell, values), is_name, strict=True)
        rows.append(["" if named and cell == "none" else cell for cell, named in cells])
    return rows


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
