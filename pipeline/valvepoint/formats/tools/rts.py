"""RTS-GMLC's gen.csv: heat rates in steps, and a price for each unit's fuel."""

import re
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.cells.labels import fold
from valvepoint.formats.cells.measures import multiplied
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.table import HEADER_DEPTH, Table, body, check_count
from valvepoint.formats.terms.columns import start_table
from valvepoint.formats.text import listed
from valvepoint.formats.tools.imported import ImportedFleet
from valvepoint.formats.units.columns import no_column
from valvepoint.formats.units.generators import FleetFields, check_units, unit_names
from valvepoint.formats.units.quantities import RAMPS
from valvepoint.formats.units.segments import through_points
from valvepoint.model.tables import Columns

_PRICE = "Fuel Price $/MMBTU"
_RAMP = "Ramp Rate MW/Min"
_CARBON = "Emissions CO2 Lbs/MMBTU"
_NEEDED = ("GEN UID", "PMin MW", "PMax MW", _PRICE, "Output_pct_0", "HR_avg_0")
_BY_WEATHER = ("PV", "RTPV", "WIND", "HYDRO", "ROR", "CSP")
_NOT_IN_A_FLEET = {"STORAGE": "which store power", "SYNC_COND": "which make no power"}
_NOT_IN_A_SYSTEM = {
    "CSP": "solar thermal, whose store of heat the model lacks",
    "SYNC_COND": "which make no power",
}
_FURTHER = {
    "min_up": "Min Up Time Hr",
    "min_down": "Min Down Time Hr",
    "forced_outage_rate": "FOR",
    "repair_hours": "MTTR Hr",
}
_WARMTH = [(f"Start Time {x} Hr", f"Start Heat {x} MBTU") for x in ("Hot", "Warm", "Cold")]
_START_COST = "Non Fuel Start Cost $"


class RtsTable:
    """One of its tables, whose columns go by their headers."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.places = {fold(label): column for column, label in enumerate(table.header)}

    def has(self, *labels: str) -> bool:
        return all(fold(label) in self.places for label in labels)

    def place(self, label: str) -> int:
        if not self.has(label):
            raise no_column(self.table, [label])
        return self.places[fold(label)]

    def where(self, row: int, label: str) -> str:
        return self.table.where(row, self.place(label))

    def texts(self, label: str) -> list[str]:
        return self.table.column(self.place(label))

    def texts_if_any(self, label: str) -> list[str]:
        return self.texts(label) if self.has(label) else [""] * len(self.table.rows)

    def numbers(self, label: str) -> Array:
        return self.table.numbers([self.place(label)])[:, 0]

    def having(self, label: str, *texts: str, other: bool = False) -> "RtsTable":
        """The rows that have one of these in that column, or the `other` rows."""
        cells = enumerate(self.texts_if_any(label))
        return RtsTable(self.table.take(row for row, cell in cells if (cell in texts) != other))


def is_rts(table: Table) -> bool:
    return _header(table) is not None


def _header(table: Table) -> int | None:
    rows = enumerate(table.cells[:HEADER_DEPTH])
    marks = {"hravg0", "outputpct0"}
    return next((row for row, cells in rows if marks <= set(map(fold, cells[:200]))), None)


def read_rts(table: Table, elsewhere: Sequence[str] = ()) -> ImportedFleet:
    """With columns that are read `elsewhere`, it is a part of the whole system."""
    whole = RtsTable(body(table, _header(table)))
    dropped = _NOT_IN_A_SYSTEM if elsewhere else _NOT_IN_A_FLEET
    plant = whole.having("Unit Type", "STORAGE", *dropped, other=True)
    for label in _NEEDED:
        plant.place(label)
    if not plant.table.rows:
        raise InputError(f"{table.source} has no units. Give one row for each, under the header.")
    check_count(table.source, len(plant.table.rows), "units")
    headers = {"p_min": "PMin MW", "p_max": "PMax MW"}
    fields: dict[str, Any] = {name: plant.numbers(label) for name, label in headers.items()}
    if plant.has(_RAMP):
        rates = plant.numbers(_RAMP)
        fields |= dict.fromkeys(RAMPS, np.where(rates == 0, np.inf, multiplied(rates, 60)))
        headers |= dict.fromkeys(RAMPS, _RAMP)
    check_units(fields, lambda row, name: plant.where(row, headers[name]))
    fields["units"] = unit_names(plant.table, plant.place("GEN UID"))
    fields["groups"] = tuple(plant.texts_if_any("Fuel"))
    remarks = _add_curves(fields, plant)

    further = {name: label for name, label in _FURTHER.items() if plant.has(label)}
    tables: dict[str, Columns] = {"units": {name: plant.numbers(x) for name, x in further.items()}}
    read = [*_NEEDED, _RAMP, _CARBON, "Unit Type", "Fuel", "VOM", *elsewhere, *further.values()]
    of_starts = (*sum(_WARMTH, ()), _START_COST)
    if plant.has(*of_starts):
        tables["starts"] = start_table([*_starts(plant, fields["units"])])
        read += of_starts
    names = {kind: whole.having("Unit Type", kind).texts("GEN UID") for kind in dropped}
    left_out = [f"{listed(names[kind])}, {why}" for kind, why in dropped.items() if names[kind]]
    known = (*map(fold, read), "outputpct", "hrincr")
    unread = [x for x in plant.table.header if re.sub(r"(?<=pct|ncr)\d+", "", fold(x)) not in known]
    if unread:
        left_out.append(f"the columns {', '.join(unread)}")
    fleet = FleetFields(fields, headers | further, {x: True for x in RAMPS if x in fields})
    weather = tuple(plant.having("Unit Type", *_BY_WEATHER).texts("GEN UID"))
    return ImportedFleet(fleet, None, remarks, (*left_out,), tables=tables, by_weather=weather)


def _add_curves(fields: dict[str, Any], plant: RtsTable) -> tuple[str, ...]:
    """The cost and the emission of each unit; and sentences on them."""
    zeros = np.zeros(len(plant.table.rows))
    names = ("cost_const", "cost_linear", "emission_const", "emission_linear")
    fields |= {name: zeros.copy() for name in names}
    running = plant.numbers("VOM") if plant.has("VOM") else zeros
    carbon = plant.numbers(_CARBON) if all(map(is_number, plant.texts_if_any(_CARBON))) else zeros
    error = 0.0
    for unit, price in enumerate(plant.numbers(_PRICE)):
        output, heat = _heat_curve(plant.table, plant.places, unit, fields["p_max"][unit])
        costs = price * heat + running[unit] * output
        through_points(fields, unit, np.transpose([output, costs]).tolist())
        # The model's emission has no segments: it gets the line between the curve's two ends.
        slope = (heat[-1] - heat[0]) / (output[-1] - output[0])
        line = heat[0] + slope * (output - output[0])
        fields["emission_linear"][unit] = round(carbon[unit] * slope, 9)
        fields["emission_const"][unit] = round(carbon[unit] * (heat[0] - slope * output[0]), 9)
        if carbon[unit] and heat.all():
            error = max(error, float(np.abs(line / heat - 1).max()))
    on_costs = "Costs are the heat-rate steps times the fuel price, plus VOM."
    if not carbon.any():
        return (on_costs,)
    fields["emission_unit"] = "lb"
    return on_costs, (
        f"Emission is CO2, on a straight line between each unit's limits: at most {error:.1%} off "
        "its heat-rate steps."
    )


def _starts(plant: RtsTable, units: Sequence[str]) -> Iterator[tuple[str, float, float]]:
    """Of two states that a unit reaches at the same time, the colder counts."""
    times_off = np.column_stack([plant.numbers(time) for time, _ in _WARMTH])
    heat = np.column_stack([plant.numbers(heat) for _, heat in _WARMTH])
    costs = (heat * plant.numbers(_PRICE)[:, None] + plant.numbers(_START_COST)[:, None]).round(6)
    for name, hours, own in zip(units, times_off.tolist(), costs.tolist(), strict=True):
        before = 0.0
        for off, cost in sorted(dict(zip(hours, own, strict=True)).items()) if any(own) else ():
            if cost != before or off == min(hours):
                yield name, off, cost
            before = cost


def _heat_curve(table: Table, places: dict[str, int], row: int, p_max: float) -> tuple[Any, Any]:
    """Outputs in MW, and the heat at each in MMBtu/h. The file's rates are in Btu/kWh."""

    def value(name: str) -> float | None:
        blank = name not in places or table.cells[row][places[name]].upper() in ("", "NA", "NAN")
        return None if blank else table.number(row, places[name])

    output = [round((value("outputpct0") or 0) * p_max, 6)]
    heat = [output[0] * (value("hravg0") or 0) / 1000]
    for step in count(1):
        share = value(f"outputpct{step}")
        rate = value(f"hrincr{step}")
        if not share or share * p_max == output[-1]:
            break
        if rate is None or share > 1.001 or share * p_max < output[-1]:
            raise InputError(
                f"{table.where(row, places[f'outputpct{step}'])}: each step needs a heat rate, and "
                "a share of PMax that is above the one before and at most 1. Correct it."
            )
        output.append(round(share * p_max, 6))
        heat.append(heat[-1] + (output[-1] - output[-2]) * rate / 1000)
    if len(output) == 1:  # no steps: the average rate holds throughout
        output = [output[0], output[0] + 1]
        rate = value("hravg0") or 0
        heat.append(heat[0] + rate / 1000)
    return np.array(output), np.array(heat)
