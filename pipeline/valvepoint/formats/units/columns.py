"""Which column of a generator table holds which number. What is in doubt is never assumed."""

import re
from collections.abc import Mapping

from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import is_ignored, leave_out, note_used
from valvepoint.formats.cells.labels import fold, name_key, split_label
from valvepoint.formats.cells.measures import measured_as
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.cells.polynomial import read_polynomial
from valvepoint.formats.cells.ranges import range_ends
from valvepoint.formats.cells.totals import is_statistic
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.table import Table
from valvepoint.formats.units.evidence import (
    clue_in,
    is_flag,
    is_idle,
)
from valvepoint.formats.units.further import FURTHER, further_columns
from valvepoint.formats.units.headers import (
    LOOSE,
    STANDS_FOR,
    ZONES,
    any_meaning,
    column_meaning,
    is_letter,
    loose_meaning,
)
from valvepoint.formats.units.suggestion import in_doubt
from valvepoint.formats.units.unmapped import account_for_columns, could_be, free_columns
from valvepoint.formats.units.zones import holds_zones
from valvepoint.model.system import UNIT_COLUMNS

IGNORE = "ignore"
# Columns that a system does not have, and from which its own are worked out.
_FUEL = ("heat_rate", "fuel_price", "variable_cost")
_INDIRECT = ("limits", "p_min_share", "ramp", "cost_curve", "emission_curve", *_FUEL)
TARGETS = ("unit", *UNIT_COLUMNS, "group", *_INDIRECT, ZONES, *FURTHER, IGNORE)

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


def parse_mapping(text: str) -> dict[str, str]:
    """`a=cost_quad,3=p_min`, or just the names of all columns in their order."""
    mapping = {}
    for place, item in enumerate(text.split(","), 1):
        label, _, target = (part.strip() for part in item.rpartition("="))
        if target not in TARGETS:
            raise unknown("column in --columns:", target, TARGETS)
        label = label or str(place)
        if label in mapping:
            raise InputError(f"--columns maps '{label}' twice. Map each column once.")
        mapping[label] = target
    return mapping


def locate_mapping(table: Table, mapping: Mapping[str, str]) -> dict[int, str]:
    ignored = {c: IGNORE for c in range(len(table.columns)) if is_ignored(table.label(c))}
    for column in ignored:  # the name may have been meant for something else
        if any_meaning(table.label(column)):
            leave_out(table.where(column=column), "--ignore names it")
    return ignored | {_locate(table, label): target for label, target in mapping.items()}


def map_columns(table: Table, given: Mapping[int, str] | None, needs_cost: bool) -> dict[int, str]:
    """What each column that is used means. `given` is None where the user cannot give a mapping."""
    labels = table.header or ("",) * len(table.columns)
    found = {c: name for c, label in enumerate(labels) if (name := column_meaning(label))}
    found |= given or {}
    found |= {} if given is None else further_columns(table, found)
    _find_by_cells(table, found)
    _find_names(table, found, given or {})
    _find_loosely(table, found, importing=given is not None)
    open_ = [c for c in range(len(labels)) if c not in found and any(table.column(c))]
    letters = [column for column in open_ if is_letter(labels[column])]
    found |= _settle_by_measure(table, letters, set(found.values()))
    found |= _settle_worded(table, [c for c in open_ if c not in letters], found, given is not None)

    missing = _missing(found, needs_cost)
    left = [c for c in open_ if c not in found]
    options = {c: names for c in left if (names := could_be(table, c, found))}
    doubtful = [c for c in letters if c not in found and not is_flag(table.column(c))]
    cause = (
        f"the columns {', '.join(labels[column] for column in doubtful)} are ambiguous, since "
        "papers do not agree on what bare letters stand for"
    )
    lacking = [name for name in missing if not any(name in own for own in options.values())]
    if not table.header and not given:
        doubtful = left
        cause = "its columns have no names"
    elif lacking or len(options) < len(missing):
        _check_found(table, found)
        raise no_column(table, lacking or missing, importing=given is not None)
    elif missing and (not doubtful or {"p_min", "p_max"} & set(missing)):
        doubtful = list(options)
        cause = f"it has no column for {', '.join(missing)}, and others with unknown names"
    if doubtful:
        clued = {c: names for c, names in options.items() if clue_in(labels[c])}
        asked = {column: options.get(column, []) for column in doubtful}
        advice = _supply(missing, given is not None)
        raise in_doubt(table, cause, found, [asked | clued, asked], given, needs_cost, advice)

    _check_found(table, found)
    note_used(table.source, *(table.label(column) for column in found))
    account_for_columns(table, found, given, options)
    return {column: name for column, name in sorted(found.items()) if name != IGNORE}


def no_column(table: Table, missing: list[str], *, importing: bool = False) -> InputError:
    mapped = ", or name it with the option --columns" if importing else ""
    return InputError(
        f"{table.source} has no column for {', '.join(missing)}. Add or rename a column{mapped}."
        f"{_supply(missing, importing)}"
    )


def _supply(missing: list[str], importing: bool) -> str:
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


def _missing(found: Mapping[int, str], needs_cost: bool) -> list[str]:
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
    return _missing(found, False) == ["p_min", "p_max"] and len(range_ends(cells[0])) == 2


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
        missing = _missing(found, True)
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
        elif name in _FUEL:
            wanted = burns or (importing and "cost_linear" not in loose.values())
        else:
            wanted = importing and not (name == "ramp" and taken & {"ramp_up", "ramp_down"})
        if wanted and columns and name not in taken and (name == "group" or not columns[1:]):
            found[columns[0]] = name


def _is_variable(table: Table, column: int) -> bool:
    return name_key(table.header[column]).startswith("var")


def _check_found(table: Table, found: Mapping[int, str]) -> None:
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


def _locate(table: Table, label: str) -> int:
    """The column with this header, or at this place counted from 1."""
    for spelling in (str, lambda text: split_label(text)[0], fold, name_key):
        matches = [c for c, text in enumerate(table.header) if spelling(text) == spelling(label)]
        if len(matches) == 1 and spelling(label):
            return matches[0]
    if label.isdecimal() and 1 <= int(label) <= len(table.columns):
        return int(label) - 1
    raise InputError(
        f"--columns names '{label}', but {table.source} has no single such column. Use one of its "
        f"headers ({', '.join(table.header) or 'it has none'}) or a place from 1 to "
        f"{len(table.columns)}."
    )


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
