"""Reads the terms' tables, and their columns in the tables of units and of demand."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import leave_out
from valvepoint.formats.cells.labels import name_finder, name_key
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import Table, body, read_table, text_header
from valvepoint.formats.table_choice import TERM_TABLES
from valvepoint.formats.terms.columns import (
    TERM_COLUMNS,
    check_volumes,
    place_of,
    read_columns,
    read_rows,
    read_series,
)
from valvepoint.formats.terms.loads import Loads
from valvepoint.formats.text import plain_text
from valvepoint.model.nodes import HEAT
from valvepoint.model.system import Areas, System
from valvepoint.model.tables import Columns, Layout
from valvepoint.model.term import Term
from valvepoint.model.terms import BUILT_IN
from valvepoint.model.terms.network import Network, network_of

FILES = (*dict.fromkeys(TERM_TABLES), "minimum")


def split_units(table: Table, more: Sequence[str] = ()) -> tuple[Table, Table]:
    """The table of units without the terms' columns and `more`, and those columns."""
    keys = set(map(name_key, [*TERM_COLUMNS, *more]))
    own = [column for column, label in enumerate(table.header) if name_key(label) in keys]
    rows = range(len(table.rows))
    rest = [c for c in range(len(table.columns)) if c not in own]
    return table.take(rows, rest), table.take(rows, own)


def with_terms(
    system: System,
    files: Mapping[str, Any],
    units: Table,
    loads: Loads,
    checked: bool = True,
    ready: Mapping[str, Columns] = {},
) -> System:
    """`files` has the path of each table by its name, and `units` is from `split_units`.

    The tables that another tool's case gives are `ready`, as numbers.
    """
    tables = {"units": units}
    system = read_terms(system, files, tables, loads, ready)
    for term in system.terms:
        _require_demand_columns(type(term), loads)
    network = network_of(system)
    if checked and network and "loads" in files:
        total = np.sum([*network.tables["loads"].values()], axis=0)
        _check_loads(total, system.demand, tables["loads"])
    check_terms(system, tables, loads.source, checked)
    return system


def read_terms(
    system: System,
    files: Mapping[str, Any],
    tables: dict[str, Table],
    loads: Loads,
    ready: Mapping[str, Columns] = {},
    beside: Columns | None = None,
) -> System:
    """Unchecked. `tables` gets those that are read. Plant may also lie at the buses `beside`."""
    if "minimum" in files:
        system = _with_minimum(system, files["minimum"], loads.profile)
    units = tables["units"]
    has_buses = "buses" in files or "buses" in ready or beside is not None
    for layout in () if has_buses else Network.layouts:
        if layout.file in files and layout.kind != "units":
            raise InputError(f"{files[layout.file]} needs a table of buses beside it. Add one.")
    kinds = [kind for kind in BUILT_IN if has_buses or kind is not Network]
    given = {
        kind: _read_term(kind, system, files, tables, loads, ready, has_buses) for kind in kinds
    }
    area = place_of(units, "area")
    if loads.by_area:
        of_buses = _place_by_buses(given, beside or {})
        system = replace(system, areas=_areas(units, loads, of_buses))
    elif area is not None:
        reason = "the demand has no column for each area, such as demand.North"
        leave_out(units.where(column=area), reason)
    _add_series(given, system, files, tables, loads.profile)
    for kind in kinds:
        check_volumes(kind.layouts, tables, given[kind])
    terms = [kind.of(system, **own) for kind, own in given.items() if any(own.values())]
    return replace(system, terms=tuple(terms))


def check_terms(
    system: System, tables: Mapping[str, Table], demand_source: str, checked: bool = True
) -> None:
    """Without `checked`, only the names."""
    _check_names(system, tables)
    for term in system.terms if checked else ():
        for file, row, text in term.faults(system):
            place = demand_source if file == "demand" else _place(system, term, tables, file, row)
            raise InputError(f"{place}: {text}")
    names = replace(system, commitment="true").decisions.names
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{tables['units'].source}: two decisions are called {twice}. Rename one.")


def _read_term(
    kind: type[Term],
    system: System,
    files: Mapping[str, Any],
    tables: dict[str, Table],
    loads: Loads,
    ready: Mapping[str, Columns],
    has_buses: bool,
) -> dict[str, Columns]:
    """Its columns by file, but for the series in files. Their tables are added to `tables`."""
    given: dict[str, Columns] = {}
    source = tables["units"].source
    for layout in kind.layouts:
        file = layout.file
        own: dict[str, Any] = {}
        if layout.kind == "demand":
            own = {name: values for name, values in loads.columns.items() if name in layout.numbers}
        elif layout.kind == "units":
            own = read_columns(tables[file], layout, system)
        elif layout.kind != "series" and file in files:
            tables[file] = tables.get(file) or read_rows(files[file], layout)
            own = read_columns(tables[file], layout, system)
        if not has_buses and own.pop("bus", None):
            leave_out(f"The column bus of {tables[file].source}", "the system has no buses")
        of_case = _ready_columns(ready.get(file, {}), layout, source)
        if of_case and (own or (layout.kind == "series" and file in files)):
            raise InputError(f"{source} has its own {file}. Leave out the other table.")
        if layout.kind == "series":
            names = kind.of(system, **given).series_owners(system)
            of_case = {name: values for name, values in of_case.items() if name in names}
        given[file] = own or of_case
    return given


def _add_series(
    given: Mapping[type[Term], dict[str, Columns]],
    system: System,
    files: Mapping[str, Any],
    tables: dict[str, Table],
    demand: Profile,
) -> None:
    """Two terms may share a file, as stores and reservoirs share their inflows."""
    for file in files:
        sharing = {kind: x for kind in given for x in kind.layouts if x[:2] == (file, "series")}
        names = {kind: kind.of(system, **given[kind]).series_owners(system) for kind in sharing}
        measures = {
            name: x.numbers[""].measure for kind, x in sharing.items() for name in names[kind]
        }
        if sharing:
            series, tables[file] = read_series(files[file], file, measures, system, demand)
        for kind in sharing:
            given[kind][file] = {name: series[name] for name in series if name in names[kind]}


def _ready_columns(columns: Columns, layout: Layout, source: str) -> Columns:
    """Those that belong to this layout."""
    if layout.kind == "series":
        return columns
    own = {k: v for k, v in columns.items() if len(v) and k in (*layout.labels, *layout.numbers)}
    for name in own.keys() & layout.numbers.keys():
        if np.any(np.less(own[name], layout.numbers[name].least)):
            raise InputError(f"{source} gives a {name} of {np.nanmin(own[name]):g}. Correct it.")
        if layout.numbers[name].default is None and not np.isfinite(own[name]).all():
            raise InputError(f"{source} gives {layout.file} an infinite {name}. Give a number.")
    return own


def _place(
    system: System,
    term: Term,
    tables: Mapping[str, Table],
    file: str,
    row: int | None,
    column: str = "",
) -> str:
    """A row of a file; or in another tool's case, the name of its thing."""
    if file in tables and tables[file].columns:
        return tables[file].where(row, place_of(tables[file], column) if column else None)
    if row is None:
        return tables["units"].source
    names = system.units if file == "units" else next(iter(term.tables[file].values()))
    return f"{tables['units'].source}, {names[row]}"


def with_area_b00(system: System, areas: Areas, path: Any) -> System:
    """B00 has an entry for each area: under its name, or in the order of the demand's columns."""
    table = read_table(path)
    find = name_finder(areas.names)
    numbered = len(table.rows) == 2 and all(map(find, table.cells[0])) and len(table.columns) > 1
    table = body(table, 0 if numbered else text_header(table))
    b00 = table.numbers(range(len(table.columns))).ravel()
    if len(b00) != len(areas.names):
        raise InputError(f"{table.source} needs one number each for {', '.join(areas.names)}.")
    named = list(map(find, table.header))
    if any(named):
        missing = [name for name in areas.names if name not in named]
        if missing:
            raise InputError(f"{table.source} has no column for the area {missing[0]}. Add it.")
        b00 = b00[[named.index(name) for name in areas.names]]
    elif np.ptp(b00) and not in_order_of_units(areas):
        warnings.warn(
            f"{table.source} is read in the order of the demand's columns, {', '.join(areas.names)}"
            ", which the units do not follow. Put the areas' names above its numbers.",
            InputWarning,
            stacklevel=2,
        )
    return replace(system, loss_b00=float(b00.sum()), areas=areas._replace(loss_b00=b00))


def in_order_of_units(areas: Areas) -> bool:
    """Whether the demand and the units list the areas alike, so that B00 needs no names."""
    return [*dict.fromkeys(areas.of_units)] == [x for x in areas.names if x in areas.of_units]


def _require_demand_columns(kind: type[Term], loads: Loads) -> None:
    for layout in (each for each in kind.layouts if each.kind == "demand"):
        for name, column in layout.numbers.items():
            if column.default is None and name not in loads.columns:
                raise InputError(
                    f"{loads.source or 'The demand'} has no column {name}, which the system's "
                    f"{kind.name} needs. Add it, in {column.measure}."
                )


def _check_loads(total: Array, demand: Array, table: Table) -> None:
    for period in np.flatnonzero(~np.isclose(total, demand, rtol=1e-3, atol=1e-6)).tolist():
        raise InputError(
            f"{table.where(period)}: the loads add up to {total[period]:g} MW, but the demand is "
            f"{demand[period]:g} MW. Give their sum as the demand."
        )


def _place_by_buses(given: Mapping[type[Term], dict[str, Columns]], beside: Columns) -> list[str]:
    """Plant with a bus and no area is given the area of its bus. Returns that of each unit."""
    network = given.get(Network, {})
    area_of: dict[str, str] = {}
    for buses in (beside, network.get("buses", {})):
        area_of.update(zip(buses.get("bus", ()), buses.get("area", ()), strict=False))
    for kind, own in given.items():
        for layout in (x for x in kind.layouts if x.kind == "plant" and "area" in x.labels):
            rows = own[layout.file]
            if "bus" in rows:
                pairs = zip(rows.get("area", [""] * len(rows["bus"])), rows["bus"], strict=True)
                own[layout.file] = {**rows, "area": [x or area_of.get(bus, "") for x, bus in pairs]}
    return [area_of.get(bus, "") for bus in network.get("units", {}).get("bus", ())]


def _areas(units: Table, loads: Loads, of_buses: Sequence[str]) -> Areas:
    names = tuple(loads.by_area)
    if {"", HEAT} & set(names):
        raise InputError(
            f"{loads.source}: an area cannot be called '{HEAT}' or nothing. Rename it."
        )
    column = place_of(units, "area")
    if column is None and not any(of_buses) and (units.rows or of_buses):
        raise InputError(
            f"{units.source} has no column area, but {loads.source} gives the demand by area. "
            f"Add one, with {' or '.join(names)} for each unit."
        )
    of_units = tuple(of_buses if column is None else map(plain_text, units.column(column)))
    for row, area in enumerate(of_units):
        if area not in names:
            raise _no_such(units.where(row, column), "area", area, names)
    return Areas(names, np.column_stack([*loads.by_area.values()]), of_units, np.zeros(len(names)))


def _with_minimum(system: System, path: Any, demand: Profile) -> System:
    measures = dict.fromkeys(system.units, "MW")
    series, table = read_series(path, "minimum", measures, system, demand)
    minimum = np.column_stack(
        [series.get(unit, np.zeros(system.n_periods)) for unit in system.units]
    )
    for period, unit in np.argwhere((minimum < 0) | (minimum > system.upper) & system.running):
        raise InputError(
            f"{table.where(int(period))}: unit {system.units[unit]} cannot be held to at least "
            f"{minimum[period, unit]:g} MW. Give 0 to {system.upper[period, unit]:g} MW."
        )
    return replace(system, minimum=minimum)


def _check_names(system: System, tables: Mapping[str, Table]) -> None:
    """Each thing has a name of its own, and each name that refers to something is that of one."""
    areas = system.areas.names if system.areas else ()
    network = network_of(system)
    buses = list(network.tables["buses"]["bus"]) if network else []
    known = {"unit": system.units, "area": areas, "bus": buses, "node": [*areas, *buses]}
    taken = {"plant": {*system.units, "period", "unserved", "surplus"}, "buses": {"period"}}
    for term in system.terms:
        known["plant"] = [name for layout, rows in term.plants() for name in rows[layout.key]]
        for layout in (each for each in term.layouts if each.labels):
            rows = term.tables[layout.file]
            place = partial(_place, system, term, tables, layout.file)
            for row, name in enumerate(rows[layout.key] if layout.kind in taken else ()):
                if name in taken[layout.kind]:
                    raise InputError(f"{place(row)}: the name {name} is taken. Give another.")
                taken[layout.kind].add(name)
            for column, label in layout.labels.items():
                if not label.refers_to or (layout.kind == "buses" and not areas):
                    continue
                choices = dict.fromkeys(known[label.refers_to])
                needed = label.required or (
                    label.refers_to == "area" and areas and layout.kind != "buses"
                )
                for row, name in enumerate(rows[column]):
                    if (name or needed) and name not in choices:
                        raise _no_such(place(row, column), column, name, list(choices))


def _no_such(place: str, column: str, name: str, choices: Any) -> InputError:
    if not choices:
        return InputError(
            f"{place}: there is no '{name}'. Areas are those that the demand has a column for, as "
            "in demand.North; other names come from their own tables."
        )
    return unknown(f"{column} in {place}:", name, choices)
