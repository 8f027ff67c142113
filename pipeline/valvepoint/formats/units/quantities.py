"""The numbers of a generator table's column, in a system's measures, checked against its name."""

from collections.abc import Mapping

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.cells.measures import Factor, conversion, fits, multiplied
from valvepoint.formats.cells.numbers import ABSENT
from valvepoint.formats.table import Table
from valvepoint.model.system import UNIT_COLUMNS
from valvepoint.model.tables import Column

RAMPS = ("ramp_up", "ramp_down")


def read_column(
    table: Table,
    column: int,
    name: str,
    measure: str = "",
    also: Mapping[str, Factor] = {},
    amount: str = "",
) -> Array:
    """Its numbers in `measure`, or else in that of the column `name` of a system."""
    about = UNIT_COLUMNS.get(name, Column(measure, None, ""))
    optional = about.default is not None and not np.isfinite(about.default)
    remedy = "Give a number."
    if about.default is not None:
        remedy = f"Give a number, or {ABSENT if optional else 0} if the unit has no such term."
    values = []
    for row, cell in enumerate(table.column(column)):
        if optional and cell.lower() in (ABSENT, "inf", "nan"):
            values.append(about.default)
        elif cell.endswith("%") and name.startswith(("p_min", "ramp")):
            raise InputError(
                f"{table.where(row, column)}: {cell} is a share. Put (%) in the header, and bare "
                "numbers in the cells."
            )
        else:
            values.append(table.figure(row, column, remedy))
    factor = conversion(table, column, name, measure or about.measure, also, amount)
    return multiplied(np.array(values), factor)


def header_of(table: Table, column: int) -> str:
    return table.header[column] if table.header else ""


def read_ramp(table: Table, column: int, name: str, p_max: Array) -> tuple[Array, bool | None]:
    """In MW, and whether per hour or per period; None if the header does not say."""
    label = header_of(table, column)
    if fits(label, "MW/period", "share/period"):
        return read_column(table, column, name, "MW/period", {"share/period": p_max}), False
    if fits(label, "MW/h", "share/h", "MWh"):
        return read_column(table, column, name, "MW/h", {"share/h": p_max, "MWh": 1}), True
    return read_column(table, column, name, "MW", {"share": p_max}), None


def check_against_name(
    table: Table, column: int, name: str, fields: Mapping[str, Array], importing: bool
) -> None:
    """Refuse numbers that are unlike what their header calls them."""
    values = fields[RAMPS[0] if name == "ramp" else name]
    high = fields["p_max"]
    given = values[np.isfinite(values)]
    large = np.median(high) > 5
    flags = set(given) <= {0, 1}
    option = "add --columns" if importing else "import with --columns"
    place = f"{option} {column + 1}"
    if not given.size:
        return
    if name == "p_min" and large and given.max() <= 1 and given.min() >= 0 and not flags:
        fault = (
            "looks like a share of p_max, since none is above 1. If it is, "
            f"{place}=p_min_share; if it is in MW, {column + 1}=p_min"
        )
    elif (
        name.startswith("ramp")
        and large
        and (given.max() <= 1 or ((values == 0) & (high > fields["p_min"])).any())
    ):
        kind = "a flag" if flags else "a share of p_max" if given.max() <= 1 else "0 for no limit"
        fault = (
            f"would be a ramp limit of {given.min():g} MW, and looks like {kind}. To leave it out, "
            f"{place}=ignore; to keep it, {column + 1}={name}. Write {ABSENT} for no limit, and a "
            "measure such as (pu/h) in the header for a share"
        )
    elif (
        name == "p_initial"
        and large
        and (given.max() <= 1 or (given < 0).any())
        and fields["p_min"].any()
    ):
        fault = (
            "would be the initial output, and looks like a state or a count of hours. To leave it "
            f"out, {place}=ignore; if it is in MW, {column + 1}=p_initial"
        )
    else:
        return
    raise InputError(f"{table.where(column=column)} {fault}.")
