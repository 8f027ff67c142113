"""Generator tables: one row per unit, or one column per unit."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import leave_out
from valvepoint.formats.cells.measures import (
    amount_in,
    conversion,
    is_heat,
    multiplied,
    ratio,
    stated_measure,
)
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
    text_header,
    without_total,
)
from valvepoint.formats.text import plain_text
from valvepoint.formats.units.columns import folder_columns, no_column
from valvepoint.formats.units.headers import (
    FUEL,
    IGNORE,
    INDIRECT,
    ZONES,
    column_meaning,
    is_header_word,
)
from valvepoint.formats.units.quantities import (
    RAMPS,
    check_against_name,
    header_of,
    read_column,
    read_ramp,
)
from valvepoint.formats.units.zones import zones_in_rows
from valvepoint.limits import MAX_UNITS
from valvepoint.model.system import COST_COLUMNS, UNIT_COLUMNS

_TOGETHER = [("valve_amplitude", "valve_frequency"), ("emission_exp_scale", "emission_exp_rate")]
_DEGREES = ("const", "linear", "quad")


class FleetFields(NamedTuple):
    fields: dict[str, Any]  # for `make_system`
    headers: dict[str, str]  # by field, the column that it came from
    hourly: Mapping[str, bool] = {}  # for ramps whose file says so: per hour, or per period
    unpriced: tuple[int, ...] = ()  # the units whose cost only segments can give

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
    found: Mapping[int, str],
    trusted: Collection[int],
    *,
    importing: bool = False,
    checked: bool = True,
    may_stop: bool = False,
    mass: str = "",
) -> FleetFields:
    """`found` says what the columns mean. Those that are `trusted` may hold unlikely numbers.

    Emission is converted to `mass`, or else to the first mass that a header states.
    """
    places = {name: column for column, name in sorted(found.items()) if name != IGNORE}
    fields, origins, hourly = _quantities(table, places, mass)
    if "cost_linear" in fields:
        _add_fuel(table, places, fields, header_of(table, origins["cost_linear"]), trusted)
    missing = [n for pair in _TOGETHER if set(pair) & set(fields) for n in pair if n not in fields]
    if missing:
        raise no_column(table, missing, importing=importing)
    for name in ("p_min", "ramp", *RAMPS, "p_initial"):
        if name in places and places[name] not in trusted:
            stated = stated_measure(header_of(table, places[name]))
            if not stated or any(ratio(stated, x) == 1 for x in ("MW", "MW/h", "MW/period")):
                check_against_name(table, places[name], name, fields, importing)
    if checked:
        check_units(fields, lambda row, name: table.where(row, origins[name]), may_stop)
    if "unit" in places:
        fields["units"] = unit_names(table, places["unit"])
    if "group" in places:
        fields["groups"] = tuple(map(plain_text, table.column(places["group"])))
    if ZONES in places:
        columns = sorted(column for column, name in found.items() if name == ZONES)
        fields["zones"] = zones_in_rows(table, columns, range(len(table.rows)))
    others = {name: column for name, column in places.items() if name not in ("unit", *INDIRECT)}
    origins |= others | {name: places[name] for name in FUEL[1:] if name in places}
    return FleetFields(fields, {name: table.label(c) for name, c in origins.items()}, hourly)


def read_folder_fleet(table: Table, needs_cost: bool = True, **how: Any) -> FleetFields:
    """A column is trusted under its exact name."""
    found = folder_columns(table, needs_cost)
    trusted = [column for column, name in found.items() if table.label(column) == name]
    return read_fleet(table, found, trusted, **how)


def check_units(
    fields: Mapping[str, Any], where: Callable[[int, str], str], may_stop: bool = False
) -> None:
    """Refuse numbers that no unit can have. `where(unit, column)` names a place in the file."""
    get = {name: fields.get(name, about.default) for name, about in UNIT_COLUMNS.items()}
    low = get["p_min"]
    high = get["p_max"]
    start = np.where(may_stop & (get["p_initial"] == 0), np.nan, get["p_initial"])  # it is off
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
    table: Table, places: Mapping[str, int], mass: str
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

    emitting = [column for name, column in places.items() if name.startswith("emission")]
    amounts = filter(None, (amount_in(header_of(table, column)) for column in emitting))
    mass = mass or next((x for x in amounts if ratio(x, "kg") or ratio(x, "ton")), "")
    # Shares need p_max, and a written valve term p_min.
    for name in sorted(places, key=lambda x: (x not in ("p_max", "limits"), "p_min" not in x)):
        column = places[name]
        label = header_of(table, column)
        amount = mass if name.startswith("emission") else ""
        if is_heat(label) and name.startswith(("cost", "valve", "heat")):
            amount = _heat_unit(table, places)
        if name == "limits":
            for limit, values in read_limits(table, column).items():
                put(limit, values, column)
        elif name == "p_min_share":
            shares = read_column(table, column, name, "share")
            put("p_min", multiplied(shares, fields["p_max"]), column)
        elif name in ("p_min", "p_initial"):
            put(name, read_column(table, column, name, also={"share": fields["p_max"]}), column)
        elif name in ("ramp", *RAMPS):
            for ramp in RAMPS if name == "ramp" else [name]:
                values, per_hour = read_ramp(table, column, ramp, fields["p_max"])
                put(ramp, values, column)
                if per_hour is not None:
                    hourly[ramp] = per_hour
        elif name.endswith("_curve"):
            for term, values in _curves(table, column, name, fields["p_min"], amount).items():
                put(term, values, column)
        elif name == "heat_rate":
            rates = read_column(table, column, name, f"{_heat_unit(table, places)}/MWh")
            if rates.max() > 100:
                raise InputError(
                    f"{table.where(column=column)} does not show its measure. Add (Btu/kWh), "
                    "(kJ/kWh), (MMBtu/MWh) or (GJ/MWh) to the header."
                )
            put("cost_linear", rates, column)
        elif name in UNIT_COLUMNS:
            put(name, read_column(table, column, name, amount=amount), column)
    if mass:
        fields["emission_unit"] = mass
    return fields, origins, hourly


def _heat_unit(table: Table, places: Mapping[str, int]) -> str:
    """That of the fuel's price, if it states one; or else that of the heat itself."""
    if "fuel_price" not in places:
        raise no_column(table, ["fuel_price"], importing=True)
    names = ("fuel_price", "heat_rate", "cost_linear", "cost_curve")
    stated = (stated_measure(header_of(table, places[name])) for name in names if name in places)
    heat = re.search(r"(?i)btu|[kmg]j", " ".join(stated))
    return "GJ" if heat and heat[0].lower() != "btu" else "MMBtu"


def _curves(table: Table, column: int, name: str, p_min: Array, amount: str) -> dict[str, Array]:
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
    const = name.replace("curve", "const")
    size = conversion(table, column, const, UNIT_COLUMNS[const].measure, amount=amount)
    terms = np.array(rows).T
    found = {name.replace("curve", x): multiplied(terms[k], size) for k, x in enumerate(_DEGREES)}
    if terms[3].any():
        found |= {"valve_amplitude": multiplied(terms[3], size), "valve_frequency": terms[4]}
    return found


def _add_fuel(
    table: Table,
    places: Mapping[str, int],
    fields: dict[str, Any],
    label: str,
    trusted: Collection[int],
) -> None:
    """Heat into money, and the running cost that is not fuel. `label` heads the linear term."""
    if "fuel_price" in places:
        column = places["fuel_price"]
        burns = "heat_rate" in places or is_heat(label) or "heat" in label.lower()
        if not burns and column not in trusted:
            raise InputError(
                f"{table.where(column=column)} may or may not be in the cost terms already. If "
                f"they are heat, add --columns {column + 1}=fuel_price to multiply them by it; if "
                f"they are money, {column + 1}=ignore."
            )
        price = read_column(table, column, "fuel_price", f"$/{_heat_unit(table, places)}")
        fields |= {n: multiplied(fields[n], price) for n in COST_COLUMNS[:4] if n in fields}
    if "variable_cost" in places:
        fields["cost_linear"] += read_column(
            table, places["variable_cost"], "variable_cost", "$/MWh"
        )


def unit_names(table: Table, column: int) -> tuple[str, ...]:
    rows: dict[str, int] = {}
    for row, name in enumerate(map(plain_text, table.column(column))):
        if not name or name in rows:
            fault = f"duplicate unit '{name}', as in {table.where(rows[name])}" if name else "empty"
            raise InputError(f"{table.where(row, column)}: {fault}. Give each unit its own name.")
        rows[name] = row
    return tuple(rows)
