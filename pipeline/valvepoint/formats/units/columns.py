"""Which column of a generator table holds which number. What is in doubt is never assumed."""

import re
from collections.abc import Mapping

from valvepoint.errors import InputError
from valvepoint.formats.cells.labels import name_key
from valvepoint.formats.cells.measures import measured_as
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.cells.polynomial import read_polynomial
from valvepoint.formats.cells.ranges import range_ends
from valvepoint.formats.cells.totals import is_statistic
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.table import Table
from valvepoint.formats.units.evidence import (
    COLUMNS,
    is_flag,
    is_idle,
    unknown_column,
)
from valvepoint.formats.units.headers import (
    FUEL,
    IGNORE,
    LOOSE,
    STANDS_FOR,
    ZONES,
    any_meaning,
    column_meaning,
    is_letter,
    loose_meaning,
)
from valvepoint.formats.units.zones import holds_zones
from valvepoint.model.system import UNIT_COLUMNS

_REQUIRED = ("p_min", "p_max", "cost_linear")


def units_fit(block: Block) -> float:
    """1 for a table that names upper limits, and less for one that is only wide enough."""
    meanings = {any_meaning(label) for label in block.labels}
    named = (label for label in block.labels if any_meaning(label) == "p_max")
    # Max alone may be a statistic.
    if "p_max" in meanings and (
        meanings - {"p_min", "p_max", None} or not all(map(is_statistic, named))
    ):
        return 1
    return 0.5 if block.shape[1] > 3 and not any(map(is_idle, [block.name, *block.labels])) else 0


def recognised(table: Table, given: Mapping[int, str], importing: bool) -> dict[int, str]:
    """What the columns mean whose names, measures or cells leave no doubt, and those `given`."""
    labels = table.header or ("",) * len(table.columns)
    meanings = enumerate(map(column_meaning, labels))
    found = {column: name for column, name in meanings if name} | dict(given)
    _find_by_cells(table, found)
    _find_names(table, found, given)
    _find_loosely(table, found, importing)
    others = open_columns(table, found)
    letters = [column for column in others if is_letter(labels[column])]
    found |= _settle_by_measure(table, letters, set(found.values()))
    return found | _settle_worded(table, [c for c in others if c not in letters], found, importing)


def folder_columns(table: Table, needs_cost: bool) -> dict[int, str]:
    """What each column of a folder's units.csv means. Nothing is guessed or offered."""
    found = recognised(table, {}, importing=False)
    letters = ambiguous_letters(table, found)
    if letters or not table.header:
        names = ", ".join(map(table.label, letters))
        fault = f"the columns {names} are ambiguous" if letters else "its columns have no names"
        raise InputError(
            f"{table.source}: {fault}. Call them by these names: unit, {', '.join(UNIT_COLUMNS)}. "
            "Or give the table to `valvepoint import`, which suggests what they mean."
        )
    check_found(table, found)
    missing = missing_columns(found, needs_cost)
    if missing:
        raise no_column(table, missing)
    for column in range(len(table.columns)):
        if column not in found:
            unknown_column(table, column, UNIT_COLUMNS)
    return found


def open_columns(table: Table, found: Mapping[int, str]) -> list[int]:
    return [c for c in range(len(table.columns)) if c not in found and any(table.column(c))]


def ambiguous_letters(table: Table, found: Mapping[int, str]) -> list[int]:
    """Papers do not agree on what bare letters stand for."""
    letters = [column for column in open_columns(table, found) if is_letter(table.label(column))]
    return [column for column in letters if not is_flag(table.column(column))]


def free_columns(found: Mapping[int, str]) -> list[str]:
    """The columns of a system that nothing gives yet."""
    taken = {STANDS_FOR.get(name, name) for name in found.values()}
    starts = {"limits": "p_m", "cost_curve": "cost", "emission_curve": "emission", "ramp": "ramp"}
    covered = tuple(start for name, start in starts.items() if name in found.values())
    taken |= {"ramp"} if taken & {"ramp_up", "ramp_down"} else set()
    return [name for name in COLUMNS if name not in taken and not name.startswith(covered)]


def no_column(table: Table, missing: list[str], *, importing: bool = False) -> InputError:
    mapped = ", or name it with the option --columns" if importing else ""
    return InputError(
        f"{table.source} has no column for {', '.join(missing)}. Add or rename a column{mapped}."
        f"{how_to_supply(missing, importing)}"
    )


def how_to_supply(missing: list[str], importing: bool) -> str:
    """How else to give what a table lacks."""
    advice = {
        "p_min": " If every unit can run from 0 MW, "
        + ("add --set p_min=0." if importing else "give p_min as a column of zeros."),
        "cost_linear": " Costs in steps or points go into "
        + ("a file for --segments." if importing else "segments.csv."),
        "fuel_price": " For one price, add --set fuel_price=PRICE." if importing else "",
    }
    return "".join(advice.get(name, "") for name in missing)


def _settle_worded(
    table: Table, columns: list[int], found: Mapping[int, str], importing: bool
) -> dict[int, str]:
    """ "Cost ($/MWh)" needs no better name, if no other column has that measure."""
    measured = {c: measured_as(table.header[c]) for c in columns if table.header}
    measured = {c: names for c, names in measured.items() if not is_idle(table.header[c])}
    return {
        column: names[0]
        for column, names in measured.items()
        if len(names) == list(measured.values()).count(names) == 1
        and names[0] in free_columns(found)
        and (names == ["cost_linear"] or (importing and names != ["valve_frequency"]))
    }


def missing_columns(found: Mapping[int, str], needs_cost: bool) -> list[str]:
    present = {STANDS_FOR.get(name, name) for name in found.values()}
    present |= {"p_min", "p_max"} if "limits" in present else set()
    return [name for name in _REQUIRED[: 2 + needs_cost] if name not in present]


def _find_by_cells(table: Table, found: dict[int, str]) -> None:
    """Zones and polynomials, which show by their form what they are."""
    for column in range(len(table.columns)):
        label = table.header[column] if table.header else ""
        cells = table.column(column)
        if column in found:
            if found[column].startswith("cost_") and _are_curves(cells):
                found[column] = "cost_curve"
        elif holds_zones(label, cells):
            found[column] = ZONES
        elif re.search("limit|range|bound", label.lower()) and _lacks_limits(found, cells):
            found[column] = "limits"
        elif _are_curves(cells):
            emits = re.search(r"emi|nox|so[2x]|co2|^e(\b|\d|i)", label.lower())
            found[column] = "emission_curve" if emits else "cost_curve"


def _lacks_limits(found: Mapping[int, str], cells: list[str]) -> bool:
    return missing_columns(found, False) == ["p_min", "p_max"] and len(range_ends(cells[0])) == 2


def _are_curves(cells: list[str]) -> bool:
    curves = (read_polynomial(cell) for cell in cells[:20] if re.search(r"[+²^]", cell))
    return any(curve and any(curve[1:3]) for curve in curves)


def _find_names(table: Table, found: dict[int, str], given: Mapping[int, str]) -> None:
    named = [column for column, name in found.items() if name == "unit"]
    if len(named) > 1:  # a number and a name: the name is the more useful
        keep = max(named, key=lambda c: (c in given, not all(map(is_number, table.column(c)))))
        found |= {column: IGNORE for column in named if column != keep}
    first = table.column(0)
    label = table.header[0] if table.header else ""
    if not named and 0 not in found and not is_letter(label):
        numbered = not name_key(label) and len(first) > 1 and counts_up(first)
        kinds = loose_meaning(label) == "group" and len(set(first)) < len(first)
        if numbered or (all(first) and not any(map(is_number, first)) and not kinds):
            found[0] = "unit"


def _find_loosely(table: Table, found: dict[int, str], importing: bool) -> None:
    """A folder's table takes a loose name only for a column that it cannot do without."""
    loose = {c: loose_meaning(label) for c, label in enumerate(table.header) if c not in found}
    offered = {*loose.values(), *found.values()}
    for name in LOOSE:
        columns = [column for column, meaning in loose.items() if meaning == name]
        taken = set(found.values())
        missing = missing_columns(found, True)
        burns = "heat_rate" in taken
        if name == "heat_rate":  # beside a marginal cost, it is only information
            whole = any(
                meaning == "cost_linear" and not _is_variable(table, c)
                for c, meaning in loose.items()
            )
            wanted = "cost_linear" in missing and "fuel_price" in offered and not whole
        elif name == "cost_linear" and burns:
            name = "variable_cost"
            wanted = True
        elif name in _REQUIRED:
            wanted = name in missing
        elif name in FUEL:
            wanted = burns or (importing and "cost_linear" not in loose.values())
        else:
            wanted = importing and not (name == "ramp" and taken & {"ramp_up", "ramp_down"})
        if wanted and columns and name not in taken and (name == "group" or not columns[1:]):
            found[columns[0]] = name


def _is_variable(table: Table, column: int) -> bool:
    return name_key(table.header[column]).startswith("var")


def check_found(table: Table, found: Mapping[int, str]) -> None:
    places: dict[str, int] = {}
    for column in range(len(table.columns)):
        name = found.get(column)
        if name is None and table.shifted and column == 1:
            raise InputError(
                f"{table.where(0)} has more cells than the header has names. Name every column; "
                "with commas between cells, write decimals with a point and no thousands mark."
            )
        if name is None:
            continue
        if name in places:
            raise InputError(
                f"{table.where(column=column)} gives {name} a second time, after column "
                f"{table.columns[places[name]]}. Remove or rename one of them."
            )
        if name not in (IGNORE, ZONES):
            places[name] = column


def _settle_by_measure(table: Table, letters: list[int], taken: set[str]) -> dict[int, str]:
    options = {c: [n for n in measured_as(table.header[c]) if n not in taken] for c in letters}
    seen = taken | {names[0] for names in options.values() if names}
    # A height in $/h needs a frequency beside it, and one in mass/h a rate.
    partners = {"valve_amplitude": "valve_frequency", "emission_exp_scale": "emission_exp_rate"}
    settled = {}
    for column, names in options.items():
        possible = [name for name in names if partners.get(name, name) in seen]
        if len(possible) == 1 and list(options.values()).count(names) == 1:
            settled[column] = possible[0]
    return settled
