"""One table of a term, as the columns that its layout names."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import is_ignored, note_used, refuse_defaults
from valvepoint.formats.cells.factors import split_factor
from valvepoint.formats.cells.labels import name_finder, name_key, split_label
from valvepoint.formats.cells.measures import (
    HEAT_FLOW,
    Factor,
    amount_in,
    conversion,
    in_megawatts,
    multiplied,
    ratio,
    stated_measure,
)
from valvepoint.formats.cells.numbers import ABSENT, TRUTH
from valvepoint.formats.series.by_unit import read_wide
from valvepoint.formats.series.profile import Profile, check_periods
from valvepoint.formats.table import (
    Table,
    body,
    check_count,
    find_header,
    read_table,
    without_total,
)
from valvepoint.formats.text import plain_text
from valvepoint.formats.units.evidence import unknown_column, unused_numbers
from valvepoint.model.system import System
from valvepoint.model.tables import Column, Columns, Layout
from valvepoint.model.terms import BUILT_IN
from valvepoint.model.terms.network import Network
from valvepoint.wording import counted

TERM_COLUMNS = {  # those in the table of units
    name: column
    for kind in BUILT_IN
    for layout in kind.layouts
    if layout.kind == "units" and kind is not Network
    for name, column in layout.numbers.items()
}
NETWORK_COLUMNS = "bus", "q_min", "q_max"  # of the units. They count only beside buses.
FOR_LONG = 1e6  # hours off, where only the state is known: the next start is a cold one


def start_table(steps: Sequence[tuple[str, float, float]]) -> Columns:
    """From rows of a unit, its hours off and the cost."""
    return dict(zip(("unit", "hours_off", "cost"), zip(*steps, strict=True), strict=False))


def place_of(table: Table, name: str) -> int | None:
    places = [
        column for column, label in enumerate(table.header) if name_key(label) == name_key(name)
    ]
    if len(places) > 1:
        raise InputError(f"{table.where(column=places[1])} gives {name} a second time. Keep one.")
    return places[0] if places else None


def read_rows(path: Any, layout: Layout, also: Sequence[str] = ()) -> Table:
    """With the layout's columns, and any that are `also` expected."""
    names = [*layout.labels, *layout.numbers]
    table = read_table(path, layout.file)
    keys = set(map(name_key, [*names, *also]))
    header = find_header(table, lambda label: name_key(label) in keys)
    if header is None:
        raise InputError(f"{table.source} has no header. Start it with: {','.join(names)}")
    table = without_total(body(table, header))
    if not table.rows:
        raise InputError(f"{table.source} has no rows. Add some, or remove the file.")
    check_count(
        table.source,
        len(table.rows) if layout.kind == "plant" and layout.file != "branches" else 1,
        "units",
    )
    known = [c for c, x in enumerate(table.header) if name_key(x) in keys and not is_ignored(x)]
    lacking = [name for name in layout.numbers if place_of(table, name) is None]
    lacking = [name for name in lacking if name != "in_service"]
    refuse_defaults(table.source, lacking, unused_numbers(table, known), "rename them so")
    for column in range(len(table.header)):
        if column not in known:
            unknown_column(table, column, names)
    return table.take(range(len(table.rows)), known)


def read_columns(table: Table, layout: Layout, system: System) -> dict[str, Any]:
    """Those that the table has, in the layout's measures."""
    required = [name for name, label in layout.labels.items() if label.required]
    required += [name for name, column in layout.numbers.items() if column.default is None]
    places = {name: place_of(table, name) for name in (*layout.labels, *layout.numbers)}
    missing = [name for name in required if places[name] is None]
    if missing:
        raise InputError(
            f"{table.source} has no column {', '.join(missing)}. It needs {', '.join(required)}."
        )
    found: dict[str, Any] = {}
    for name in sorted(places, key=lambda name: not name.endswith("_max")):  # shares need those
        column = places[name]
        if column is None:
            continue
        note_used(table.source, table.label(column))
        if name in layout.numbers:
            about = layout.numbers[name]
            also = _also(
                about.measure, system, {"p_max": system.p_max} if layout.kind == "units" else found
            )
            found[name] = _numbers(table, column, name, about, also, system.emission_unit)
            continue
        found[name] = [plain_text(cell) for cell in table.column(column)]
        if layout.labels[name].refers_to == "plant" and not layout.labels[name].required:
            found[name] = ["" if cell.lower() in (ABSENT, "-") else cell for cell in found[name]]
        if layout.labels[name].required and "" in found[name]:
            raise InputError(f"{table.where(found[name].index(''), column)} is empty. Give a name.")
    return found


def _also(measure: str, system: System, own: Mapping[str, Any]) -> dict[str, Any]:
    """Other measures that will do, with their sizes. `own` has the columns of the same rows."""
    length = system.hours[0] if system.n_periods else 1.0
    if np.any(system.hours != length):
        length = None
    sizes: dict[str, Mapping[str, Any]] = {
        "h": {"period": length},
        "periods": {"h": length and 1 / length},
        "$": {"$/MW": own.get("p_max")},
        "MW": {"share": own.get("p_max")},
        "MWh": {"h": own.get("discharge_max"), "share": own.get("energy_max")},
        "MWth": HEAT_FLOW,
    }
    return {form: size for form, size in sizes.get(measure, {}).items() if size is not None}


def _numbers(
    table: Table, column: int, name: str, about: Column, also: Mapping[str, Factor], mass: str
) -> Array:
    cells = [cell.lower() for cell in table.column(column)]
    is_flag = about.measure == "1 or 0"
    absent = (
        ("", ABSENT, str(about.default)) if about.default in (np.inf, -np.inf) else ("", ABSENT)
    )
    sparse = name in ("ratio", "ratio_step", "shift", "q_step")  # most rows have none
    values = np.full(len(cells), np.nan)  # where the default applies
    for row, cell in enumerate(cells):
        if is_flag and cell in TRUTH:
            values[row] = TRUTH[cell]
        elif about.default is None or cell not in absent:
            values[row] = table.figure(row, column)
        if values[row] < about.least:
            raise InputError(f"{table.where(row, column)}: {name} is negative. Give 0 or more.")
        if is_flag and values[row] not in (0, 1) and not np.isnan(values[row]):
            raise InputError(f"{table.where(row, column)}: {name} is {cell}. Give 1 or 0.")
    if "" in cells and about.default is not None and np.isfinite(about.default) and not sparse:
        warnings.warn(
            f"{table.where(cells.index(''), column)} is empty, and is read as {about.default:g} "
            f"({counted(cells.count(''), 'such cell')} in its column). Write that if it is meant.",
            InputWarning,
            stacklevel=2,
        )
    if not is_flag and not about.measure.startswith("volume"):
        amount = mass if about.measure.startswith("mass") else ""
        values = multiplied(values, conversion(table, column, name, about.measure, also, amount))
    return np.where(np.isnan(values), about.default or 0.0, values)


def read_series(
    path: Any, kind: str, measures: Mapping[str, str], system: System, demand: Profile
) -> tuple[dict[str, Array], Table]:
    """By name, and the table in the order of time. `measures` has the names that may occur."""
    names = list(measures)
    table = read_table(path, kind)
    table, columns, timeline = read_wide(table, kind, name_finder(names), names, spaced=True)
    check_periods(table.source, timeline, demand)
    series = {}
    for name, column in columns.items():
        series[name] = table.numbers([column])[:, 0]
        if plain_text(table.header[column]) == name or measures[name].startswith("volume"):
            continue
        if measures[name] == "MW":
            capacity = system.p_max[system.units.index(name)] if name in system.units else None
            series[name] = in_megawatts(series[name], table, column, system.hours, capacity)
        else:
            factor = conversion(table, column, kind, measures[name])
            series[name] = multiplied(series[name], factor)
    return series, table


def check_volumes(
    layouts: Sequence[Layout], tables: Mapping[str, Table], given: Mapping[str, Columns]
) -> None:
    """A reservoir's power is a curve in its user's own volume, so no header is converted.

    They must all be in one volume, or in that per hour.
    """
    columns = []
    for layout in (each for each in layouts if each.file in tables and given[each.file]):
        table = tables[layout.file]
        find = name_finder(given[layout.file])
        for column, label in enumerate(table.header):
            names = (name for name in layout.numbers if name_key(name) == name_key(label))
            about = layout.numbers.get(
                "" if layout.kind == "series" and find(label) else next(names, "-")
            )
            if (
                about
                and about.measure.startswith("volume")
                and plain_text(label) not in given[layout.file]
            ):
                columns.append((table, column, about.measure))
    volume = ""
    for table, column, measure in sorted(columns, key=lambda each: each[2]):
        label = table.header[column]
        stated = stated_measure(label)
        factor = split_factor(label)[1]
        if not stated and not factor:
            continue
        if not volume:
            volume = amount_in(label)
            first_factor = factor
        forms = (volume, f"{volume}/h") if measure.endswith("/h") else (volume,)
        known = any(ratio(volume, form) for form in ("m3", "MWh", "MW"))
        if not known or factor != first_factor or all(ratio(stated, x) != 1 for x in forms):
            raise InputError(
                f"{table.where(column=column)} is in {split_label(label)[1]}, but all volumes must "
                "be in one measure, and all flows in that per hour. Convert them, and the power's "
                "terms with them: 1 m3/s is 0.0036 hm3/h."
            )
