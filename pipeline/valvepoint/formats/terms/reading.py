"""Reads the terms' tables, and their columns in the tables of units and of demand."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import leave_out, note_used
from valvepoint.formats.cells.labels import name_finder, name_key
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import (
    Table,
    body,
    read_table,
    text_header,
)
from valvepoint.formats.table_choice import TERM_TABLES
from valvepoint.formats.terms.columns import place_of, read_columns, read_rows, read_series
from valvepoint.formats.terms.loads import Loads
from valvepoint.formats.text import plain_text
from valvepoint.formats.tools.imported import start_table
from valvepoint.formats.units.further import START_COLUMNS, TERM_COLUMNS
from valvepoint.model.system import HEAT, Areas, System
from valvepoint.model.term import Columns, Layout, Term
from valvepoint.model.terms import BUILT_IN, in_order
from valvepoint.model.terms.commitment import Commitment

FILES = (*TERM_TABLES, "minimum")


def split_units(table: Table, has_areas: bool) -> tuple[Table, Table]:
    """The table of units without the terms' columns, and those columns."""
    keys = set(map(name_key, [*TERM_COLUMNS, *["area"] * has_areas]))
    own = [column for column, label in enumerate(table.header) if name_key(label) in keys]
    rows = range(len(table.rows))
    rest = [c for c in range(len(table.columns)) if c not in own]
    return table.take(rows, rest), table.take(rows, own)


def with_terms(
    system: System, files: Mapping[str, Any], units: Table, loads: Loads, checked: bool = True
) -> System:
    """`files` has the path of each table by its name, and `units` is from `split_units`."""
    if loads.by_area:
        system = replace(system, areas=_areas(units, loads))
    elif (column := place_of(units, "area")) is not None:
        reason = "the demand has no column for each area, such as demand.North"
        leave_out(units.where(column=column), reason)
    if "minimum" in files:
        system = _with_minimum(system, files["minimum"], loads.profile)
    terms = []
    tables = {"units": units}
    hourly = system.duration_hours is None
    for kind in BUILT_IN:
        given: dict[str, Columns] = {}
        for layout in kind.layouts:
            if layout.kind == "demand":
                given[layout.file] = {k: v for k, v in loads.columns.items() if k in layout.numbers}
            elif layout.kind == "units":
                given[layout.file] = read_columns(units, layout, hourly)
            elif layout.kind == "series" and layout.file in files:
                own = kind.of(system, **given).plants()
                plant = [name for each, rows in own for name in rows[each.key]]
                series = read_series(files[layout.file], layout.file, plant, loads.profile)
                given[layout.file] = series[0]
            elif layout.file in files:
                tables[layout.file] = table = read_rows(files[layout.file], layout)
                given[layout.file] = read_columns(table, layout, hourly)
        if kind is Commitment and (starts := _starts(system, units, given["units"])):
            if "starts" in files:
                raise InputError(
                    f"{units.source} and {files['starts']} both give start costs. Keep one."
                )
            given["starts"] = starts
        if any(given.values()):
            _require_demand_columns(kind, given, loads)
            terms.append(kind.of(system, **given))
    system = replace(system, terms=tuple(terms))
    _check_names(system, tables)
    for file, row, text in (fault for term in terms for fault in term.faults(system) if checked):
        raise InputError(f"{tables[file].where(row) if file in tables else loads.source}: {text}")
    names = replace(system, commitment="true").decisions.names
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{units.source}: {twice} also names a decision. Rename it.")
    return system


def with_tables(system: System, tables: Mapping[str, Columns], source: str) -> System:
    """With the terms whose tables another tool's files give, as numbers."""
    terms = list(system.terms)
    for kind in BUILT_IN:
        given = {
            each.file: {k: v for k, v in tables[each.file].items() if len(v) and k in known}
            for each in kind.layouts
            if each.file in tables
            for known in [{*each.labels, *each.numbers}]
        }
        if any(given.values()):
            if any(isinstance(term, kind) for term in terms):
                raise InputError(f"{source} has its own {kind.name}. Leave out the other table.")
            terms.append(kind.of(system, **given))
    if len(terms) == len(system.terms):
        return system
    system = replace(system, terms=in_order(*terms))
    for term in system.terms:
        for layout in (each for each in term.layouts if each.kind != "series"):
            for name, about in layout.numbers.items():
                values = term.tables[layout.file][name]
                if not (values >= about.least).all():
                    raise InputError(f"{source} gives a {name} of {values.min():g}. Correct it.")
        for file, row, text in term.faults(system):
            names = system.units if file == "units" else next(iter(term.tables[file].values()))
            raise InputError(f"{source}{'' if row is None else f', {names[row]}'}: {text}")
    names = system.decisions.names
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source}: two things are called {twice}. Rename one.")
    return system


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


def _starts(system: System, units: Table, commitment: Columns) -> Columns:
    """From columns of hot and cold costs, as Kazarlis, Bakirtzis and Petridis (1996) give them."""
    hourly = system.duration_hours is None
    own = read_columns(units, Layout("units", "units", {}, START_COLUMNS), hourly)
    if own and own.keys() not in ({"start_cost"}, START_COLUMNS.keys()):
        raise InputError(
            f"{units.source} needs start_cost alone, or all of {', '.join(START_COLUMNS)}. Add "
            "what is missing, or give the costs by the time off with --starts."
        )
    rows = []
    for row, name in enumerate(system.units if own else ()):
        hot = own["start_cost"][row]
        cold = own["cold_start_cost"][row] if len(own) > 1 else hot
        rows += [(name, 0.0, hot)] * bool(hot or cold)
        if cold != hot:
            least = commitment["min_down"][row] if "min_down" in commitment else 0.0
            step = system.hours.min() if system.n_periods else 1.0
            rows.append((name, least + own["cold_start_hours"][row] + step, cold))
    return start_table(rows)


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
    series, table = read_series(path, "minimum", system.units, demand, "MW")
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
        known = {"plant": own, "unit": system.units, "area": areas}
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
