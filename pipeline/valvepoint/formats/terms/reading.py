"""Reads the terms' tables, and their columns in the tables of units and of demand."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import leave_out, note_used
from valvepoint.formats.cells.labels import name_finder, name_key, split_label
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
from valvepoint.model.system import HEAT, Areas, System
from valvepoint.model.tables import Columns, Layout
from valvepoint.model.term import Term
from valvepoint.model.terms import BUILT_IN
from valvepoint.model.terms.network import network_of

FILES = (*TERM_TABLES, "minimum")


def split_units(table: Table, has_areas: bool) -> tuple[Table, Table]:
    """The table of units without the terms' columns, and those columns."""
    keys = set(map(name_key, [*TERM_COLUMNS, "area"] if has_areas else TERM_COLUMNS))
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
    area = place_of(units, "area")
    if loads.by_area:
        system = replace(system, areas=_areas(units, loads))
    elif area is not None:
        reason = "the demand has no column for each area, such as demand.North"
        leave_out(units.where(column=area), reason)
    if "minimum" in files:
        system = _with_minimum(system, files["minimum"], loads.profile)
    terms = []
    tables = {"units": units}
    for kind in BUILT_IN:
        given = _read_term(kind, system, files, tables, loads)
        for layout in kind.layouts:
            own = _ready_columns(ready.get(layout.file, {}), layout, units.source)
            if own and given.get(layout.file):
                raise InputError(f"{units.source} has its own {layout.file}. Leave out the other.")
            given[layout.file] = given.get(layout.file) or own
        if any(given.values()):
            _require_demand_columns(kind, given, loads)
            terms.append(kind.of(system, **given))
    system = replace(system, terms=tuple(terms))
    _check_names(system, tables)
    for term in terms if checked else ():
        for file, row, text in term.faults(system):
            raise InputError(f"{_place(system, term, tables, file, row, loads.source)}: {text}")
    names = replace(system, commitment="true").decisions.names
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{units.source}: two decisions are called {twice}. Rename one.")
    return system


def _read_term(
    kind: type[Term],
    system: System,
    files: Mapping[str, Any],
    tables: dict[str, Table],
    loads: Loads,
) -> dict[str, Columns]:
    """Its columns, by file. The tables that they come from are added to `tables`."""
    given: dict[str, Columns] = {}
    volumes = []
    for layout in kind.layouts:
        file = layout.file
        if layout.kind == "demand":
            given[file] = {k: v for k, v in loads.columns.items() if k in layout.numbers}
        elif layout.kind == "series" and file in files:
            plants = kind.of(system, **given).plants()
            measure = layout.numbers[""].measure
            measures = {name: measure for each, rows in plants for name in rows[each.key]}
            given[file], table = read_series(files[file], file, measures, system, loads.profile)
            named = [c for c, x in enumerate(table.header) if split_label(x)[0] in given[file]]
            volumes += [(table, column, measure) for column in named]
        elif layout.kind == "units" or file in files:
            if layout.kind != "units":
                tables[file] = read_rows(files[file], layout)
            given[file] = read_columns(tables[file], layout, system)
            for name in given[file].keys() & layout.numbers.keys():
                column = place_of(tables[file], name) or 0
                volumes.append((tables[file], column, layout.numbers[name].measure))
    volumes.sort(key=lambda each: each[1])
    check_volumes([each for each in volumes if each[2].startswith("volume")])
    return given


def _ready_columns(columns: Columns, layout: Layout, source: str) -> Columns:
    """Those that belong to this layout."""
    if layout.kind == "series":
        return columns
    own = {k: v for k, v in columns.items() if len(v) and k in (*layout.labels, *layout.numbers)}
    for name in own.keys() & layout.numbers.keys():
        if np.any(np.less(own[name], layout.numbers[name].least)):
            raise InputError(f"{source} gives a {name} of {np.nanmin(own[name]):g}. Correct it.")
    return own


def _place(
    system: System, term: Term, tables: Mapping[str, Table], file: str, row: int | None, loads: str
) -> str:
    """Of a fault: its row in a file, or else the name of its thing in another tool's case."""
    if file in tables and tables[file].columns:
        return tables[file].where(row)
    source = tables["units"].source
    if file == "demand" or row is None:
        return loads or source
    names = system.units if file == "units" else next(iter(term.tables[file].values()))
    return f"{source}, {names[row]}"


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


def _require_demand_columns(kind: type[Term], given: Mapping[str, Columns], loads: Loads) -> None:
    for layout in (each for each in kind.layouts if each.kind == "demand"):
        for name, column in layout.numbers.items():
            if column.default is None and name not in given["demand"]:
                raise InputError(
                    f"{loads.source or 'The demand'} has no column {name}, which the system's "
                    f"{kind.name} needs. Add it, in {column.measure}."
                )


def _areas(units: Table, loads: Loads) -> Areas:
    names = tuple(loads.by_area)
    if {"", HEAT} & set(names):
        raise InputError(
            f"{loads.source}: an area cannot be called '{HEAT}' or nothing. Rename it."
        )
    column = place_of(units, "area")
    if column is None:
        raise InputError(
            f"{units.source} has no column area, but {loads.source} gives the demand by area. "
            f"Add one, with {' or '.join(names)} for each unit."
        )
    of_units = tuple(map(plain_text, units.column(column)))
    for row, area in enumerate(of_units):
        if area not in names:
            raise _no_such(units, row, "area", area, names)
    note_used(units.source, units.label(column))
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
    taken = set(system.units)
    for term in system.terms:
        own = [name for layout, rows in term.plants() for name in rows[layout.key]]
        areas = system.areas.names if system.areas else ()
        network = network_of(system)
        buses = list(network.tables["buses"]["bus"]) if network else []
        known = {"plant": own, "unit": system.units, "area": areas, "bus": buses}
        known["node"] = [*areas, *buses]
        for layout in (each for each in term.layouts if each.labels and each.file in tables):
            rows = term.tables[layout.file]
            table = tables[layout.file]
            for row, name in enumerate(rows[layout.key] if layout.kind == "plant" else ()):
                if name in taken or name in ("period", "unserved", "surplus"):
                    raise InputError(f"{table.where(row)}: the name {name} is taken. Give another.")
                taken.add(name)
            for column, label in layout.labels.items():
                needed = label.required or (label.refers_to == "area" and areas)
                for row, name in enumerate(rows[column] if label.refers_to else ()):
                    if (name or needed) and name not in known[label.refers_to]:
                        raise _no_such(table, row, column, name, known[label.refers_to])


def _no_such(table: Table, row: int, column: str, name: str, choices: Any) -> InputError:
    place = table.where(row, place_of(table, column))
    if not choices:
        return InputError(
            f"{place}: there is no '{name}'. Areas are those that the demand has a column for, as "
            "in demand.North; other names come from their own tables."
        )
    return unknown(f"{column} in {place}:", name, choices)
