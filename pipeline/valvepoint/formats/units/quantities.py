"""The numbers of a generator table's column, in a system's measures, checked against its name."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.cells.factors import UNCLEAR, factor_in, split_factor
from valvepoint.formats.cells.labels import split_label
from valvepoint.formats.cells.measures import FUEL_HEAT, measure_of, measured_as
from valvepoint.formats.table import Table
from valvepoint.model.system import UNIT_COLUMNS, Array

ABSENT = "none"  # in a cell: this unit has no such ramp limit, or no initial output
RAMPS = ("ramp_up", "ramp_down")
LARGEST = 1e15  # past this, squares and sums of the numbers lose all meaning

_FOREIGN = re.compile(
    r".*([kg]w|btu|gj|kcal).*|p\.?u\.?|.*(/min|%|/y(ea)?r|/day).*|(k|m|c|ct|cents?|¢)[$€£]?/(mw2?)?h"
    r"|10+\D.*|[km](usd|eur|gbp|rs).*|[$€£][km]\b.*"
)
_SHARE = r"(?P<share>%|p\.?u\.?|share|fraction|perunit)(?:of)?(?:pmax|capacity|cap|pnom|max)?"
_RAMP = re.compile(rf"(?:mw|{_SHARE})?(?:/(?P<count>\d*)(?P<time>h|min(?:ute)?s?|period|step))?")
# Numbers so small that tables print them with a factor.
_SCALABLE = ("cost_quad", "cost_linear", "valve_frequency", "emission_")


def read_column(table: Table, column: int, name: str) -> Array:
    """Its numbers, times the factor in its header."""
    default = (
        np.inf if name == "ramp" else UNIT_COLUMNS[name].default if name in UNIT_COLUMNS else None
    )
    optional = default is not None and not np.isfinite(default)
    remedy = f"Give a number, or {ABSENT if optional else 0} if the unit has no such term."
    absent = (ABSENT, "inf", "nan") if optional else ()
    values = []
    for row, cell in enumerate(table.column(column)):
        if cell.lower() in absent:
            values.append(default)
            continue
        if cell.endswith("%") and (name.startswith(("p_min", "ramp"))):
            raise InputError(
                f"{table.where(row, column)}: {cell} is a share. Put (%) in the header, and bare "
                "numbers in the cells."
            )
        value = table.number(row, column, "Give a number." if default is None else remedy)
        if abs(value) > LARGEST:
            raise InputError(f"{table.where(row, column)}: {cell} is too large. {remedy}")
        values.append(value)
    return multiplied(np.array(values), _factor(table, column, name))


def multiplied(values: Array, factor: float | Array) -> Array:
    """The product, without the noise in the last digit that 3 × 0.1 has."""
    if np.all(np.equal(factor, 1)):
        return values
    product = values * factor
    return np.array([float(f"{x:.15g}") for x in product.flat]).reshape(product.shape)


def header_of(table: Table, column: int) -> str:
    return table.header[column] if table.header else ""


def share_in(label: str) -> float | None:
    """What makes a fraction of p_max of this column, if its header says that it is a share."""
    match = re.fullmatch(_SHARE, measure_of(label))
    return match and (0.01 if match["share"] == "%" else 1.0)


def read_ramp(table: Table, column: int, name: str, p_max: Array) -> tuple[Array, bool | None]:
    """In MW, and whether per hour or per period; None if the header does not say."""
    values = read_column(table, column, name)
    match = _RAMP.fullmatch(measure_of(header_of(table, column)).replace("mwh", "mw/h"))
    if match is None:
        check_measure(table, column, RAMPS[0] if name == "ramp" else name)
        return values, None
    if match["share"]:
        values = multiplied(values, p_max / (100 if match["share"] == "%" else 1))
    if match["time"] in (None, "period", "step"):
        return values, None if match["time"] is None else False
    return multiplied(values, (1 if match["time"] == "h" else 60) / int(match["count"] or 1)), True


def is_heat(label: str) -> bool:
    return bool(re.match(rf"({FUEL_HEAT})/", measure_of(label)))


def check_measure(table: Table, column: int, name: str) -> None:
    label = header_of(table, column)
    measure = measure_of(label)
    candidates = measured_as(label)
    if _FOREIGN.fullmatch(measure) or (candidates and name not in candidates):
        raise InputError(
            f"{table.where(column=column)} is read as {name}, which is in "
            f"{UNIT_COLUMNS[name].measure}, but its header gives another measure. "
            "Convert the numbers or correct the header."
        )
    if re.search(r"\d", re.sub(r"(mwh?|co|so|h)2", "", measure)):
        warnings.warn(
            f"{table.where(column=column)}: '{split_label(label)[1]}' is not understood. The "
            f"numbers are read as they stand, in {UNIT_COLUMNS[name].measure}.",
            InputWarning,
            stacklevel=2,
        )


def check_against_name(
    table: Table, column: int, name: str, fields: Mapping[str, Array], importing: bool
) -> None:
    """Refuse numbers that are unlike what their header calls them."""
    values = fields[RAMPS[0] if name == "ramp" else name]
    high = fields["p_max"]
    given = values[np.isfinite(values)]
    large = np.median(high) > 5
    flags = set(given) <= {0, 1}
    option = "import with --columns" if not importing else "add --columns"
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


def _factor(table: Table, column: int, name: str) -> float:
    label = header_of(table, column)
    factor = factor_in(label)
    if factor == 1:
        return 1.0
    if factor == UNCLEAR or not name.startswith(_SCALABLE):
        raise InputError(
            f"{table.where(column=column)}: '{split_factor(label)[1]}' does not show whether the "
            "numbers have been multiplied or are still to be. Convert them, and take it out of "
            "the header."
        )
    return factor
