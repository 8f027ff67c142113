"""RTS-GMLC's gen.csv: heat rates in steps, and a price for each unit's fuel."""

from itertools import count
from typing import Any

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.cells.labels import fold
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.table import HEADER_DEPTH, Table, body, check_count
from valvepoint.formats.tools.imported import ImportedFleet, left_out, listed
from valvepoint.formats.units.columns import no_column
from valvepoint.formats.units.generators import FleetFields, check_units, unit_names
from valvepoint.formats.units.quantities import times
from valvepoint.formats.units.segments import through_points

_PRICE, _RAMP, _CARBON = "Fuel Price $/MMBTU", "Ramp Rate MW/Min", "Emissions CO2 Lbs/MMBTU"
_NEEDED = ("GEN UID", "PMin MW", "PMax MW", _PRICE, "Output_pct_0", "HR_avg_0")
_NO_GENERATORS = ("STORAGE", "SYNC_COND")
_BY_WEATHER = ("PV", "RTPV", "WIND", "HYDRO", "ROR", "CSP")


def is_rts(table: Table) -> bool:
    return _header(table) is not None


def _header(table: Table) -> int | None:
    rows = enumerate(table.cells[:HEADER_DEPTH])
    marks = {"hravg0", "outputpct0"}
    return next((row for row, cells in rows if marks <= set(map(fold, cells[:200]))), None)


def read_rts(table: Table) -> ImportedFleet:
    table = body(table, _header(table))
    places = {fold(label): column for column, label in enumerate(table.header)}
    if missing := [name for name in _NEEDED if fold(name) not in places]:
        raise no_column(table, missing)

    def texts(name: str) -> list[str]:
        return table.column(places[fold(name)]) if fold(name) in places else [""] * len(table.rows)

    def numbers(name: str) -> Any:
        return table.numbers([places[fold(name)]])[:, 0]

    kinds = zip(texts("GEN UID"), texts("Unit Type"), strict=True)
    dropped = {row: name for row, (name, kind) in enumerate(kinds) if kind in _NO_GENERATORS}
    table = table.take(row for row in range(len(table.rows)) if row not in dropped)
    if not table.rows:
        raise InputError(f"{table.source} has no units. Give one row for each, under the header.")
    check_count(table.source, len(table.rows), "units")
    headers = {"p_min": "PMin MW", "p_max": "PMax MW"}
    fields: dict[str, Any] = {name: numbers(label) for name, label in headers.items()}
    if fold(_RAMP) in places:
        rates = numbers(_RAMP)
        fields["ramp_up"] = fields["ramp_down"] = np.where(rates == 0, np.inf, times(rates, 60))
        headers |= dict.fromkeys(("ramp_up", "ramp_down"), _RAMP)
    check_units(fields, lambda row, name: table.where(row, places[fold(headers[name])]))
    names = ("cost_const", "cost_linear", "emission_const", "emission_linear")
    fields |= {name: np.zeros(len(table.rows)) for name in names}
    running = numbers("VOM") if "vom" in places else np.zeros(len(table.rows))
    carbon = numbers(_CARBON) if all(map(is_number, texts(_CARBON))) else 0 * running
    error = 0.0
    for unit, price in enumerate(numbers(_PRICE)):
        output, heat = _heat_curve(table, places, unit, fields["p_max"][unit])
        through_points(
            fields, unit, np.transpose([output, price * heat + running[unit] * output]).tolist()
        )
        # The model's emission has no segments: it gets the line between the curve's two ends.
        slope = (heat[-1] - heat[0]) / (output[-1] - output[0])
        line = heat[0] + slope * (output - output[0])
        fields["emission_linear"][unit] = round(carbon[unit] * slope, 9)
        fields["emission_const"][unit] = round(carbon[unit] * (heat[0] - slope * output[0]), 9)
        if carbon[unit] and heat.all():
            error = max(error, float(np.abs(line / heat - 1).max()))
    fields["units"] = unit_names(table, places["genuid"])
    fields["groups"] = tuple(texts("Fuel"))
    remarks = ["Costs are the heat-rate steps times the fuel price, plus VOM."]
    if carbon.any():
        fields["emission_unit"] = "lb"
        remarks.append(
            f"Emission is CO2, on a straight line between each unit's limits: at most {error:.1%} "
            "off its heat-rate steps."
        )
    kinds = zip(fields["units"], texts("Unit Type"), strict=True)
    if weather := [name for name, kind in kinds if kind in _BY_WEATHER]:
        remarks.append(
            f"Wind, sun and water ({listed(weather)}) are always at hand in full, unless "
            "--availability gives their series."
        )
    parts = [f"{listed(list(dropped.values()))}, which store power or make none"] * bool(dropped)
    read = {*map(fold, (*_NEEDED, _RAMP, _CARBON, "Unit Type", "Fuel", "VOM"))}
    steps = ("outputpct", "hrincr")
    if unread := [x for x in table.header if fold(x) not in read and not fold(x).startswith(steps)]:
        parts.append(f"the columns {', '.join(unread)}")
    hourly = {name: True for name in headers if name.startswith("ramp")}
    return ImportedFleet(FleetFields(fields, headers, hourly), None, (*remarks, *left_out(parts)))


def _heat_curve(table: Table, places: dict[str, int], row: int, p_max: float) -> tuple[Any, Any]:
    """Outputs in MW, and the heat at each in MMBtu/h. The file's rates are in Btu/kWh."""

    def value(name: str) -> float | None:
        blank = name not in places or table.cells[row][places[name]].upper() in ("", "NA", "NAN")
        return None if blank else table.number(row, places[name])

    output = [round((value("outputpct0") or 0) * p_max, 6)]
    heat = [output[0] * (value("hravg0") or 0) / 1000]
    for step in count(1):
        share, rate = value(f"outputpct{step}"), value(f"hrincr{step}")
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
        output, rate = [output[0], output[0] + 1], value("hravg0") or 0
        heat.append(heat[0] + rate / 1000)
    return np.array(output), np.array(heat)
