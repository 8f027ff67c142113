"""Generator tables: one row per unit, or one column per unit."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.cells.labels import split_label
from valvepoint.formats.cells.measures import measure_of
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.cells.polynomial import read_polynomial
from valvepoint.formats.cells.ranges import read_limits
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    check_count,
    find_header,
    from_row,
    leave_out,
    text_header,
    without_total,
)
from valvepoint.formats.text import plain_text
from valvepoint.formats.units.columns import locate_mapping, map_columns, no_column
from valvepoint.formats.units.further import FURTHER
from valvepoint.formats.units.headers import ZONES, column_meaning, is_header_word
from valvepoint.formats.units.quantities import ABSENT as ABSENT
from valvepoint.formats.units.quantities import (
    RAMPS,
    check_against_name,
    check_measure,
    header_of,
    is_heat,
    multiplied,
    read_column,
    read_ramp,
    share_in,
)
from valvepoint.formats.units.zones import zones_in_rows
from valvepoint.limits import MAX_UNITS
from valvepoint.model.system import COST_COLUMNS, UNIT_COLUMNS, Array

_TOGETHER = [("valve_amplitude", "valve_frequency"), ("emission_exp_scale", "emission_exp_rate")]
_DEGREES = ("const", "linear", "quad")


class FleetFields(NamedTuple):
    fields: dict[str, Any]  # for `make_system`
    headers: dict[str, str]  # by field, the column that it came from
    hourly: Mapping[str, bool] = {}  # for ramps whose file says so: per hour, or per period
    unpriced: tuple[int, ...] = ()  # the units whose cost only segments can give
    further: Table | None = None  # on import, the terms' columns under our own names

    def for_periods(self, hours: Array | None) -> dict[str, Any]:
        """The fields, with the ramps that are given per hour in MW for periods of these lengths."""
        hourly = [name for name, per_hour in self.hourly.items() if per_hour]
        if hours is None or not hourly:
            return self.fields
        if np.ptp(hours) > 1e-9:
            raise InputError(
                f"The ramp limits ({self.headers[hourly[0]]}) are per hour, but a unit has one "
                "limit for all periods, and these differ in length. Give them in MW/period, or "
                "leave them out."
            )
        return self.fields | {name: multiplied(self.fields[name], hours[0]) for name in hourly}


def read_fleet(
    table: Table,
    mapping: Mapping[str, str] | None,
    *,
    needs_cost: bool = True,
    checked: bool = True,
) -> FleetFields:
    """`mapping` is None where the user cannot give one, as for a folder."""
    table = table if table.header else unit_rows(table)
    given = None if mapping is None else locate_mapping(table, mapping)
    found = map_columns(table, given, needs_cost)
    places = {name: column for column, name in found.items()}
    table, unpriced = (
        _with_empty_costs(table, places) if not needs_cost and given is not None else (table, ())
    )
    fields, origins, hourly = _quantities(table, places)
    if "cost_linear" in fields:
        label = header_of(table, origins["cost_linear"])
        _add_fuel(table, places, fields, label, "fuel_price" in (given or {}).values())
    missing = [n for pair in _TOGETHER if set(pair) & set(fields) for n in pair if n not in fields]
    if missing:
        raise no_column(table, missing, importing=given is not None)
    for column, name in found.items():
        label = header_of(table, column)
        stated = column in (given or {}) or (given is None and label == name)
        converted = name.startswith(("ramp", "p_min")) and re.search(
            r"%|p\.?u|min$", measure_of(label)
        )
        if name in ("p_min", "ramp", *RAMPS, "p_initial") and not (stated or converted):
            check_against_name(table, column, name, fields, given is not None)
    if checked:
        check_units(fields, lambda row, name: table.where(row, origins[name]))
    if "unit" in places:
        fields["units"] = unit_names(table, places["unit"])
    if "group" in places:
        fields["groups"] = tuple(map(plain_text, table.column(places["group"])))
    if ZONES in places:
        columns = [column for column, name in found.items() if name == ZONES]
        fields["zones"] = zones_in_rows(table, columns, range(len(table.rows)))
    others = ("group", ZONES, "fuel_price", *FURTHER)
    origins |= {name: places[name] for name in others if name in places}
    headers = {n: table.label(c) for n, c in origins.items()}
    return FleetFields(fields, headers, hourly, unpriced, _further(table, places))


def _further(table: Table, places: Mapping[str, int]) -> Table:
    own = {name: places[name] for name in FURTHER if name in places}
    measures = (split_label(header_of(table, column))[1] for column in own.values())
    header = tuple(f"{n} ({m})" if m else n for n, m in zip(own, measures, strict=True))
    return replace(table.take(range(len(table.rows)), own.values()), header=header)


def _with_empty_costs(table: Table, places: Mapping[str, int]) -> tuple[Table, tuple[int, ...]]:
    """The table with 0 in the empty cost cells of the units that lack a linear term; and those."""
    empty = ("", "-", ABSENT)
    costs = [places[name] for name in COST_COLUMNS if name in places]
    linear = table.column(places["cost_linear"]) if "cost_linear" in places else []
    unpriced = {row for row, cell in enumerate(linear) if cell in empty}
    cells = [
        ["0" if r in unpriced and c in costs and x in empty else x for c, x in enumerate(row)]
        for r, row in enumerate(table.cells)
    ]
    return replace(table, cells=cells), tuple(sorted(unpriced))


def check_units(fields: Mapping[str, Any], where: Callable[[int, str], str]) -> None:
    """Refuse numbers that no unit can have. `where(unit, column)` names a place in the file."""
    get = {name: fields.get(name, about.default) for name, about in UNIT_COLUMNS.items()}
    low = get["p_min"]
    high = get["p_max"]
    start = get["p_initial"]
    faults = [
        ("p_min", low > high, "is above p_max. Check that the two are not swapped"),
        ("ramp_up", get["ramp_up"] < 0, "is negative. Give the size of the limit"),
        ("ramp_down", get["ramp_down"] < 0, "is negative. Give the size of the limit"),
        (
            "p_initial",
            (start + get["ramp_up"] < low) | (start - get["ramp_down"] > high),
            "is more than one ramp outside the limits. Correct it, or write none",
        ),
        (
            "emission_exp_rate",
            np.maximum(get["emission_exp_rate"] * low, get["emission_exp_rate"] * high) > 100,
            "makes the exponential overflow. Give the rate per MW, not per unit",
        ),
    ]
    for name, wrong, fault in faults:
        if np.any(wrong):
            row = int(np.argmax(wrong))
            raise InputError(f"{where(row, name)}: {name} = {get[name][row]:g} {fault}.")
    for kind in ("cost", "emission"):
        const, quad = (np.abs(get[f"{kind}_{term}"]) for term in ("const", "quad"))
        if np.all((quad > const) & (const > 0) & (high > 10)):
            warnings.warn(
                f"{where(0, f'{kind}_quad')}: {kind}_quad exceeds {kind}_const for every unit. "
                "Check that the two are not swapped.",
                InputWarning,
                stacklevel=2,
            )


def unit_rows(table: Table) -> Table:
    """A row for each unit, under the header if there is one."""
    if len(table.rows) > 10 * MAX_UNITS:  # before any work, whatever the titles and notes
        raise InputError(
            f"{table.source} has {len(table.rows):,} rows, and the limit is {MAX_UNITS:,} units. "
            "Use fewer units."
        )
    table = without_total(_body(table))
    if not table.rows:
        raise InputError(f"{table.source} has no units. Give one row for each, under the header.")
    check_count(table.source, len(table.rows), "units")
    return table


def _body(table: Table) -> Table:
    meanings = [column_meaning(cells[0]) for cells in table.cells[: 2 * HEADER_DEPTH]]
    limits = {"p_min", "p_max"}
    # Under a header, Min and Max are statistics. Otherwise the names run down the first column.
    if limits <= set(meanings) and not any(
        limits <= set(map(column_meaning, cells[:100]))
        for cells in table.cells[: meanings.index("p_min")]
    ):
        first = next(r for r, cells in enumerate(table.cells) if is_header_word(cells[0]))
        if first and not table.cells[first - 1][0] and all(table.cells[first - 1][1:]):
            first -= 1  # the units' names, with no corner
        return body(from_row(table, first).transposed(), 0)
    table = _without_counts(table)
    header = find_header(table, is_header_word)
    commented = header is not None and not table.rows[header]
    if commented and sum(map(is_header_word, table.cells[header or 0])) < 2:  # mere prose
        return body(from_row(table, (header or 0) + 1), None)
    return body(table, text_header(table) if header is None else header)


def _without_counts(table: Table) -> Table:
    """A table that a program reads: first the number of units, then their rows, then other data."""
    sizes = [len(cells) - cells.count("") for cells in table.cells]
    first = next(
        (r for r, size in enumerate(sizes) if size > 2 and any(map(is_number, table.cells[r][1:]))),
        0,
    )
    counts = [row for row in range(first) if sizes[row] < 3 and is_number(table.cells[row][0])]
    rows = range(first, len(sizes))
    length = next((row for row in rows if sizes[row] != sizes[first]), len(sizes)) - first
    stated = [int(cell) for row in counts for cell in table.cells[row] if cell.isdecimal()]
    if not counts:
        return table
    if length not in stated and len(sizes) - first not in stated:
        raise InputError(
            f"{table.where(counts[0])} may count the units, but {length} rows of {sizes[first]} "
            "cells follow. Correct the count, or keep only the table in the file."
        )
    end = first + length if length in stated else len(sizes)
    for row in counts:
        leave_out(table.where(row), f"'{' '.join(table.cells[row]).strip()}' is taken for a count")
    if end < len(sizes):
        leave_out(
            f"{table.where(end)} ({table.cells[end][0]}) and on", f"the {length} units end above it"
        )
    return table.take(row for row in range(end) if row not in counts)


def _quantities(
    table: Table, places: Mapping[str, int]
) -> tuple[dict[str, Any], dict[str, int], dict[str, bool]]:
    """A system's columns, the file's column that each came from, and which ramps are per hour."""
    fields: dict[str, Any] = {}
    origins: dict[str, int] = {}
    hourly: dict[str, bool] = {}

    def put(name: str, values: Array, column: int) -> None:
        if name in fields:
            raise InputError(
                f"{table.where(column=column)} gives {name} a second time, after column "
                f"{table.columns[origins[name]]}. Remove or rename one of them."
            )
        fields[name] = values
        origins[name] = column

    # Shares need p_max, and a written valve term p_min.
    for name, column in sorted(
        places.items(), key=lambda p: (p[0] not in ("p_max", "limits"), "p_min" not in p[0])
    ):
        label = header_of(table, column)
        share = share_in(label) if name.startswith("p_min") else None
        if name == "p_min_share" or share:
            put(
                "p_min",
                multiplied(read_column(table, column, name), (share or 1) * fields["p_max"]),
                column,
            )
        elif name == "limits":
            for limit, values in read_limits(table, column).items():
                put(limit, values, column)
        elif name in ("ramp", *RAMPS):
            values, per_hour = read_ramp(table, column, name, fields["p_max"])
            for ramp in RAMPS if name == "ramp" else [name]:
                put(ramp, values, column)
                hourly |= {} if per_hour is None else {ramp: per_hour}
        elif name.endswith("_curve"):
            for term, values in _curves(table, column, name, fields["p_min"]).items():
                put(term, values, column)
        elif name == "heat_rate":
            put("cost_linear", _heat_rates(table, column, places), column)
        elif name in UNIT_COLUMNS:
            if not (name in COST_COLUMNS and is_heat(label) and "fuel_price" in places):
                check_measure(table, column, name)
            put(name, read_column(table, column, name), column)
    return fields, origins, hourly


def _curves(table: Table, column: int, name: str, p_min: Array) -> dict[str, Array]:
    rows = []
    for row, cell in enumerate(table.column(column)):
        curve = read_polynomial(cell)
        if curve is None or abs(curve[5] - p_min[row]) > 0 or (curve[3] and name != "cost_curve"):
            raise InputError(
                f"{table.where(row, column)}: '{cell[:60]}' is not a curve that a unit can have. "
                "Write it as 561 + 7.92P + 0.001562P^2, and a valve term as "
                "+ |300 sin(0.0315 (Pmin - P))|."
            )
        rows.append(curve)
    label = header_of(table, column)
    if not is_heat(label):
        check_measure(table, column, name.replace("curve", "const"))
    terms = np.array(rows).T
    names = [name.replace("curve", degree) for degree in _DEGREES] + [*_TOGETHER[0]] * bool(
        terms[3].any()
    )
    return dict(zip(names, terms, strict=False))


def _heat_rates(table: Table, column: int, places: Mapping[str, int]) -> Array:
    """In MMBtu or GJ per MWh."""
    if "fuel_price" not in places:
        raise no_column(table, ["fuel_price"], importing=True)
    rates = read_column(table, column, "heat_rate")
    measure = measure_of(header_of(table, column))
    small = bool(re.fullmatch(r"(btu|kj)/kwh", measure))
    if not small and (rates.max() > 100 or (measure and not is_heat(header_of(table, column)))):
        raise InputError(
            f"{table.where(column=column)} does not show its measure. Add (Btu/kWh), (kJ/kWh), "
            "(MMBtu/MWh) or (GJ/MWh) to the header."
        )
    return rates / 1000 if small else rates


def _add_fuel(
    table: Table, places: Mapping[str, int], fields: dict[str, Any], label: str, stated: bool
) -> None:
    """Heat into money, and the running cost that is not fuel. `label` heads the linear term."""
    if "fuel_price" in places:
        column = places["fuel_price"]
        heat = measure_of(label).partition("/")[0]
        priced = measure_of(header_of(table, column))
        if not ("heat_rate" in places or is_heat(label) or "heat" in label.lower() or stated):
            raise InputError(
                f"{table.where(column=column)} may or may not be in the cost terms already. If "
                f"they are heat, add --columns {column + 1}=fuel_price to multiply them by it; if "
                f"they are money, {column + 1}=ignore."
            )
        per = priced.partition("/")[2]
        if per and not (
            re.fullmatch(r"m?mbtu|gj", per) and (not heat or ("btu" in heat) == ("btu" in per))
        ):
            raise InputError(
                f"{table.where(column=column)} is not a price for the heat of '{label}'. Give both "
                "in MMBtu, or both in GJ."
            )
        price = read_column(table, column, "fuel_price")
        fields |= {
            name: multiplied(fields[name], price) for name in COST_COLUMNS[:4] if name in fields
        }
    elif is_heat(label):
        raise no_column(table, ["fuel_price"], importing=True)
    if "variable_cost" in places:
        check_measure(table, places["variable_cost"], "cost_linear")
        fields["cost_linear"] = fields["cost_linear"] + read_column(
            table, places["variable_cost"], "variable_cost"
        )


def unit_names(table: Table, column: int) -> tuple[str, ...]:
    rows: dict[str, int] = {}
    for row, name in enumerate(map(plain_text, table.column(column))):
        if not name or name in rows:
            fault = f"duplicate unit '{name}', as in {table.where(rows[name])}" if name else "empty"
            raise InputError(f"{table.where(row, column)}: {fault}. Give each unit its own name.")
        rows[name] = row
    return tuple(rows)
