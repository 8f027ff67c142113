"""Reads the terms' tables, and their columns in the tables of units and of demand."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import is_ignored, leave_out, note_used
from valvepoint.formats.cells.labels import name_key, split_label
from valvepoint.formats.series.demand import (
    Profile,
    check_periods,
    demand_table,
    is_demand,
    read_profile,
)
from valvepoint.formats.sources import TERM_TABLES
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    check_count,
    find_header,
    read_table,
    text_header,
    without_total,
)
from valvepoint.formats.text import plain_text
from valvepoint.formats.time.time_columns import read_timeline, time_columns, time_role
from valvepoint.formats.tools.imported import start_table
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.formats.units.further import START_COLUMNS, TERM_COLUMNS, TRUTH
from valvepoint.formats.units.quantities import ABSENT
from valvepoint.model.system import HEAT, Areas, Array, Column, System
from valvepoint.model.term import Columns, Layout, Term
from valvepoint.model.terms import BUILT_IN, in_order
from valvepoint.model.terms.commitment import Commitment

AREA_DEMAND = "demand."
_THERMAL = re.compile(r"(?i)(?<=heat.demand)\s*[(\[]?MW[ _]?th?[)\]]?$")  # the measure of heat
FILES = (*TERM_TABLES, "minimum")


class Loads(NamedTuple):
    """A table of demand, whole."""

    profile: Profile  # of all areas together
    by_area: dict[str, Array]
    columns: dict[str, Array]  # the terms' own
    source: str = ""


def read_loads(
    path: str | Path,
    files: Mapping[str, Any],
    chosen: Sequence[str] = (),
    hours: float | None = None,
) -> Loads:
    """`files` are the other tables at hand: a term's column counts only beside its tables.

    Columns that are `chosen` give the demand in the place of the areas'.
    """
    table = demand_table(path)
    top = [[_THERMAL.sub("", cell) for cell in row] for row in table.cells[:HEADER_DEPTH]]
    table = replace(table, cells=top + table.cells[HEADER_DEPTH:])
    # The periods may run along the rows, so a name may stand anywhere near the top.
    labels = [x for x in dict.fromkeys(cell for row in top for cell in row) if _is_label(x)]
    areas = [x for x in labels if x.lower().startswith(AREA_DEMAND) and not chosen]
    areas = [label for label in areas if _area_name(label).lower() not in ("mw", "mwh", "csv")]
    wanted = {
        name: label
        for kind in BUILT_IN
        if all(each.kind == "demand" for each in kind.layouts) or _has_file(kind, files)
        for layout in kind.layouts
        if layout.kind == "demand"
        for name in layout.numbers
        for label in labels
        if _key(label) == _key(name)
    }
    if not (areas or wanted):
        return Loads(read_profile(table, chosen, hours), {}, {}, table.source)
    own = [*areas, *wanted.values()]
    rest = [*own, *chosen, *(label for label in labels if is_demand(label))]
    profile = read_profile(table, chosen or areas, hours, beside=own)
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they have been given
        series = {label: read_profile(table, [label], hours, rest).demand for label in own}
    by_area = {_area_name(label): series[label] for label in areas}
    if len(by_area) < len(areas):
        raise InputError(f"{table.source} gives the demand of an area twice. Keep one column.")
    if by_area:
        profile = profile._replace(demand=np.column_stack([*by_area.values()]).sum(axis=1))
    return Loads(profile, by_area, {name: series[x] for name, x in wanted.items()}, table.source)


def _is_label(cell: str) -> bool:
    return cell[:1].isalpha() and not is_ignored(cell)


def _area_name(label: str) -> str:
    return plain_text(split_label(label)[0] if label.endswith((")", "]")) else label)[
        len(AREA_DEMAND) :
    ]


def split_units(table: Table, has_areas: bool) -> tuple[Table, Table]:
    """The table of units without the terms' columns, and those columns."""
    keys = set(map(_key, [*TERM_COLUMNS, *["area"] * has_areas]))
    own = [column for column, label in enumerate(table.header) if _key(label) in keys]
    rows, rest = range(len(table.rows)), [c for c in range(len(table.columns)) if c not in own]
    return table.take(rows, rest), table.take(rows, own)


def with_terms(
    system: System, files: Mapping[str, Any], units: Table, loads: Loads, checked: bool = True
) -> System:
    """`files` has the path of each table by its name, and `units` is from `split_units`."""
    if loads.by_area:
        system = replace(system, areas=_areas(units, loads))
    elif (column := _place(units, "area")) is not None:
        reason = "the demand has no column for each area, such as demand.North"
        leave_out(units.where(column=column), reason)
    if "minimum" in files:
        system = _with_minimum(system, files["minimum"], loads.profile)
    terms, tables = [], {"units": units}
    for kind in BUILT_IN:
        given: dict[str, Columns] = {}
        for layout in kind.layouts:
            if layout.kind == "demand":
                given[layout.file] = {k: v for k, v in loads.columns.items() if k in layout.numbers}
            elif layout.kind == "units":
                given[layout.file] = _columns(units, layout, lenient=True)
            elif layout.kind == "series" and layout.file in files:
                names = [
                    n for each, rows in kind.of(system, **given).plants() for n in rows[each.key]
                ]
                given[layout.file] = _series(files[layout.file], layout.file, names, loads.profile)[
                    0
                ]
            elif layout.file in files:
                tables[layout.file] = table = _rows(files[layout.file], layout)
                given[layout.file] = _columns(table, layout)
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
    if len(set(names := system.decisions.names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source}: two things are called {twice}. Rename one.")
    return system


def with_area_b00(system: System, areas: Areas, path: Any) -> System:
    """B00 has an entry for each area."""
    table = body(table := read_table(path), text_header(table))
    b00 = table.numbers(range(len(table.columns))).ravel()
    if len(b00) != len(areas.names):
        raise InputError(f"{table.source} needs one number each for {', '.join(areas.names)}.")
    if sorted(table.header) == sorted(areas.names):
        b00 = b00[[table.header.index(name) for name in areas.names]]
    return replace(system, loss_b00=float(b00.sum()), areas=areas._replace(loss_b00=b00))


def _starts(system: System, units: Table, commitment: Columns) -> Columns:
    """From columns of hot and cold costs, as Kazarlis, Bakirtzis and Petridis (1996) give them."""
    own = _columns(units, Layout("units", "units", {}, START_COLUMNS), lenient=True)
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


def _has_file(kind: type[Term], files: Mapping[str, Any]) -> bool:
    return any(each.file in files for each in kind.layouts if each.kind not in ("units", "demand"))


def _key(label: str) -> str:
    return name_key(split_label(label)[0])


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
    if (column := _place(units, "area")) is None:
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


def _place(table: Table, name: str) -> int | None:
    places = [column for column, label in enumerate(table.header) if _key(label) == _key(name)]
    if len(places) > 1:
        raise InputError(f"{table.where(column=places[1])} gives {name} a second time. Keep one.")
    return places[0] if places else None


def _rows(path: Any, layout: Layout) -> Table:
    names, table = [*layout.labels, *layout.numbers], read_table(path, layout.file)
    keys = set(map(_key, names))
    if (header := find_header(table, lambda label: _key(label) in keys)) is None:
        raise InputError(f"{table.source} has no header. Start it with: {','.join(names)}")
    table = without_total(body(table, header))
    if not table.rows:
        raise InputError(f"{table.source} has no rows. Add some, or remove the file.")
    check_count(table.source, len(table.rows) if layout.kind == "plant" else 1, "units")
    known = [c for c, x in enumerate(table.header) if _key(x) in keys and not is_ignored(x)]
    for column in (column for column in range(len(table.header)) if column not in known):
        unknown_column(table, column, names)
    return table.take(range(len(table.rows)), known)


def _columns(table: Table, layout: Layout, lenient: bool = False) -> dict[str, Any]:
    """Those that the table has. Unless it is `lenient`, it must have all that are required."""
    required = [name for name, label in layout.labels.items() if label.required]
    required += [name for name, column in layout.numbers.items() if column.default is None]
    places = {name: _place(table, name) for name in (*layout.labels, *layout.numbers)}
    if not lenient and (missing := [name for name in required if places[name] is None]):
        raise InputError(
            f"{table.source} has no column {', '.join(missing)}. It needs {', '.join(required)}."
        )
    found: dict[str, Any] = {}
    for name, column in places.items():
        if column is None:
            continue
        note_used(table.source, table.label(column))
        if name in layout.numbers:
            found[name] = _numbers(table, column, name, layout.numbers[name])
            continue
        found[name] = [plain_text(cell) for cell in table.column(column)]
        if layout.labels[name].refers_to == "plant" and not layout.labels[name].required:
            found[name] = ["" if cell.lower() in (ABSENT, "-") else cell for cell in found[name]]
        if layout.labels[name].required and "" in found[name]:
            raise InputError(f"{table.where(found[name].index(''), column)} is empty. Give a name.")
    return found


def _numbers(table: Table, column: int, name: str, about: Column) -> list[float]:
    stated, values = split_label(table.header[column])[1], []
    if stated and _differs(stated, about.measure):
        raise InputError(
            f"{table.where(column=column)} is in {stated}, but {name} is read in "
            f"{about.measure}. Convert it, and leave the measure out."
        )
    for row, cell in enumerate(table.column(column)):
        if cell.lower() in ("", ABSENT) and about.default is not None:
            values.append(about.default)
        elif cell.lower() in TRUTH and about.measure == "1 or 0":
            values.append(TRUTH[cell.lower()])
        else:
            values.append(table.number(row, column))
        if values[-1] < about.least:
            raise InputError(f"{table.where(row, column)}: {name} is negative. Give 0 or more.")
        if about.measure == "1 or 0" and values[-1] not in (0, 1):
            raise InputError(f"{table.where(row, column)}: {name} is {cell}. Give 1 or 0.")
    return values


def _differs(stated: str, measure: str) -> bool:
    """Whether a header's measure has another size than ours, as kW or per cent have."""
    stated = stated.lower()
    others = ("kw", "gw", "%", "pu", "p.u", "min", "day")
    return any(word in stated and word not in measure.lower() for word in others)


def _series(
    path: Any, kind: str, names: list[str], demand: Profile
) -> tuple[dict[str, Array], Table]:
    table = read_table(path, kind)
    header = find_header(table, lambda label: time_role(label) or plain_text(label) in names)
    if header is None or not names:
        first = f"period,{names[0]}" if names else "the table of what it belongs to beside it"
        raise InputError(f"{table.source} names nothing that has {kind}. It needs {first}.")
    table, columns = without_total(body(table, header)), {}
    for column, label in enumerate(table.header):
        name = plain_text(label) if plain_text(label) in names else split_label(label)[0]
        if name in columns:
            raise InputError(f"{table.where(column=column)} gives {name} a second time. Keep one.")
        if name in names and not is_ignored(label) and not (column == 0 and label == "period"):
            columns[name] = column
    others = [column for column in range(len(table.header)) if column not in columns.values()]
    when = time_columns(table, others) or [c for c in others[:1] if not c and not table.header[0]]
    for column in (column for column in others if column not in when):
        figures = all(cell[:1].isdigit() for cell in table.column(column))
        if figures and not is_ignored(table.header[column]):
            raise unknown(f"name in {table.where(column=column)}:", table.header[column], names)
        unknown_column(table, column, names)
    note_used(table.source, *map(table.label, columns.values()))
    check_periods(table.source, timeline := read_timeline(table, when, spaced=True), demand)
    table = table.take(timeline.order)
    return {name: table.numbers([column])[:, 0] for name, column in columns.items()}, table


def _with_minimum(system: System, path: Any, demand: Profile) -> System:
    series, table = _series(path, "minimum", list(system.units), demand)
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
            rows, table = term.tables[layout.file], tables[layout.file]
            for row, name in enumerate(rows[layout.key] if layout.kind == "plant" else ()):
                if name in taken or name in ("period", "unserved", "surplus"):
                    raise InputError(f"{table.where(row)}: the name {name} is taken. Give another.")
                taken.add(name)
            for column, label in layout.labels.items():
                needed = label.required or (label.refers_to == "area" and areas)
                for row, name in enumerate(rows[column] if label.refers_to else ()):
                    if (name or needed) and name not in known[label.refers_to]:
                        raise _no_such(table, row, column, name, known[label.refers_to])
    if len(set(names := replace(system, commitment="true").decisions.names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{tables['units'].source}: {twice} also names a decision. Rename it.")


def _no_such(table: Table, row: int, column: str, name: str, choices: Any) -> InputError:
    place = table.where(row, _place(table, column))
    if not choices:
        return InputError(
            f"{place}: there is no '{name}'. Areas are those that the demand has a column for, as "
            "in demand.North; other names come from their own tables."
        )
    return unknown(f"{column} in {place}:", name, choices)
