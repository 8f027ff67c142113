"""Which column of a generator table holds which number. What is in doubt is never assumed."""

import difflib
import re
from collections.abc import Mapping

from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import is_ignored, leave_out, note_used
from valvepoint.formats.cells.labels import UNIT_WORD, fold, name_key, split_label
from valvepoint.formats.cells.measures import measured_as
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.cells.polynomial import read_polynomial
from valvepoint.formats.cells.ranges import range_ends
from valvepoint.formats.cells.totals import is_statistic
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.table import Table
from valvepoint.formats.units.evidence import (
    COLUMNS,
    Clue,
    clue_in,
    holds_figures,
    is_flag,
    is_idle,
    unknown_column,
)
from valvepoint.formats.units.suggestion import GREEK, in_doubt, likely_places, spelled_mapping
from valvepoint.formats.units.zones import holds_zones
from valvepoint.model.system import UNIT_COLUMNS

IGNORE, ZONES = "ignore", "zones"
# Columns that a system does not have, and from which its own are worked out.
_FUEL = ("heat_rate", "fuel_price", "variable_cost")
_INDIRECT = ("limits", "p_min_share", "ramp", "cost_curve", "emission_curve", *_FUEL)
TARGETS = ("unit", *UNIT_COLUMNS, "group", *_INDIRECT, ZONES, IGNORE)

_POWER = "(p|pg|pi|pgi|power|(power)?output|mw|gen|generation)?"
_TERM = "(term|coeff?|coefficient)?"
_DEGREES = {"const": "(const|constant|fixed|noload)", "linear": "(lin|linear)"}
_DEGREES["quad"] = "(quad|quadratic)"
_NAMES = {
    "unit": UNIT_WORD.pattern,
    "p_min": f"{_POWER}min(imum)?({_POWER}|i)|lower(limit|bound)",
    "p_max": f"{_POWER}max(imum)?({_POWER}|i)|upper(limit|bound)|capacity",
    **{f"cost_{d}": f"(fuel)?(cost)?{word}(cost)?{_TERM}" for d, word in _DEGREES.items()},
    **{f"emission_{d}": f"(emissions?{w}|{w}emissions?){_TERM}" for d, w in _DEGREES.items()},
    "valve_amplitude": "valve(point)?amp(litude)?",
    "valve_frequency": "valve(point)?freq(uency)?",
    "emission_exp_scale": "emissionexp(onential)?scale",
    "emission_exp_rate": "emissionexp(onential)?rate",
    "ramp_up": "(ramp(rate)?up|upramp)(rate|limit)?|uri?|ru",
    "ramp_down": "(ramp(rate)?down|downramp)(rate|limit)?|dri?|rd",
    "p_initial": "p(0|init|initial)|initial(output|power)",
    "group": "group",
}
# Looser names, which count only where no column has one of those above.
_LOOSE = {
    "p_min": "min(imum)?(stable)?(load|level|generation|capacity|cap)?|(technical|eco)min(imum)?"
    "|lb|lo|lower|plo|(low|min)limit",
    "p_max": "(max(imum)?|installed|rated|net|nameplate)(capacity|cap|load|power)|ecomax|cap|ub"
    "|upper|pup|rating|(high|max)limit",
    "heat_rate": "(avg|average|net)?heatrate",
    "fuel_price": "fuel(price|costs?)",
    "variable_cost": "vom(cost)?|var(iable)?(om|oandm)(costs?)?",
    "cost_linear": "(marginal|variable|var|energy|running)(costs?|price)|srmc|mc|offer(price)?",
    "emission_linear": "(co2|emissions?)(rate|factor|intensity)",
    "ramp_up": "rup|ru0|rampuprate|maxrampup|ramplimitup",
    "ramp_down": "rdn|rd0|rdown|rampdn|maxrampdown|ramplimitdown",
    "ramp": "(max)?ramp(ing)?(rate|limit)?",
    "p_initial": "pg?i?(0|o|ini|prev)|pg(init|initial)",
    "group": "fuel(type)?|(unit|plant)?type|tech(nology)?|carrier|category",
}
_LETTER = re.compile(rf"([a-zα-ω]|{GREEK})[i0-9]?")
_REQUIRED = ("p_min", "p_max", "cost_linear")
_STANDS_FOR = {"p_min_share": "p_min", "cost_curve": "cost_linear", "heat_rate": "cost_linear"}


def column_meaning(label: str) -> str | None:
    """The column that this header names beyond doubt."""
    return _meaning(label, _NAMES)


def any_meaning(label: str) -> str | None:
    """The column that this header names, be it loosely."""
    zones = ZONES if holds_zones(label, []) else None
    return column_meaning(label) or _meaning(label, _LOOSE) or zones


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


def is_header_word(label: str) -> bool:
    return bool(
        column_meaning(label) or _LETTER.fullmatch(name_key(label)) or _meaning(label, _LOOSE)
    )


def parse_mapping(text: str) -> dict[str, str]:
    """`a=cost_quad,3=p_min`, or just the names of all columns in their order."""
    mapping = {}
    for place, item in enumerate(text.split(","), 1):
        label, _, target = (part.strip() for part in item.rpartition("="))
        if target not in TARGETS:
            raise unknown("column in --columns:", target, TARGETS)
        if (label := label or str(place)) in mapping:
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
    _find_by_cells(table, found)
    _find_names(table, found, given or {})
    _find_loosely(table, found, importing=given is not None)
    open_ = [c for c in range(len(labels)) if c not in found and any(table.column(c))]
    letters = [column for column in open_ if _LETTER.fullmatch(name_key(labels[column]))]
    found |= _settle_by_measure(table, letters, set(found.values()))
    found |= _settle_worded(table, [c for c in open_ if c not in letters], found, given is not None)

    missing, left = _missing(found, needs_cost), [c for c in open_ if c not in found]
    options = {c: names for c in left if (names := _could_be(table, c, found))}
    doubtful = [c for c in letters if c not in found and not is_flag(table.column(c))]
    cause = (
        f"the columns {', '.join(labels[column] for column in doubtful)} are ambiguous, since "
        "papers do not agree on what bare letters stand for"
    )
    lacking = [name for name in missing if not any(name in own for own in options.values())]
    if not table.header and not given:
        doubtful, cause = left, "its columns have no names"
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
    _account(table, found, given, options)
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


def _free(found: Mapping[int, str]) -> list[str]:
    """The columns of a system that nothing gives yet."""
    taken = {_STANDS_FOR.get(name, name) for name in found.values()}
    starts = {"limits": "p_m", "cost_curve": "cost", "emission_curve": "emission", "ramp": "ramp"}
    covered = tuple(start for name, start in starts.items() if name in found.values())
    taken |= {"ramp"} if taken & {"ramp_up", "ramp_down"} else set()
    return [name for name in COLUMNS if name not in taken and not name.startswith(covered)]


def _could_be(table: Table, column: int, found: Mapping[int, str]) -> list[str]:
    """What there is evidence for, or at least none against, in its name, measure and numbers."""
    label, cells = table.header[column] if table.header else "", table.column(column)
    free, key = _free(found), name_key(label)
    if not any(map(is_number, cells)):
        return []
    if is_flag(cells) and not clue_in(label):
        return []
    if not label:
        return [*free, "unit"]
    if _LETTER.fullmatch(key):
        limits = {"l": "p_min", "u": "p_max", "h": "p_max"}.get(key)
        coefficients = [name for name in free if not name.startswith("p_m") or name == limits]
        return [name for name in measured_as(label) or coefficients if name in free]
    if is_idle(label):
        return []
    if clue := _clue(label):
        return [name for name in clue.columns if name in free]
    # Only a word may be a limit's name, in a table whose other headers are not understood either.
    foreign = len(key) > 3 and not any(
        is_header_word(x) and column_meaning(x) != "unit" for x in table.header
    )
    return [name for name in (*free, "unit") if foreign or not name.startswith("p_m")]


def _clue(label: str) -> Clue | None:
    if (meaning := _meaning(label, _LOOSE)) not in (None, "group"):
        return Clue(f"it is named like {meaning}", [meaning or ""])
    return clue_in(label)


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
        and names[0] in _free(found)
        and (names == ["cost_linear"] or (importing and names != ["valve_frequency"]))
    }


def _account(
    table: Table,
    found: Mapping[int, str],
    given: Mapping[int, str] | None,
    options: Mapping[int, list[str]],
) -> None:
    """Name each column that is not used. On import, say what it could be, if anything."""
    left = [column for column in range(len(table.columns)) if column not in found]
    doubts = {c: doubt for c in left if given is not None and (doubt := _doubt(table, c, found))}
    options = {c: names for c, names in options.items() if holds_figures(table.column(c))}
    places = likely_places(table, found, options, set(doubts)) if given is not None else {}
    sole = {c: names[0] for c, names in options.items() if c in doubts and len(names) == 1}
    places = {c: name for c, name in sole.items() if [*sole.values()].count(name) == 1} | places
    mapping = spelled_mapping(table, {**(given or {}), **places}) if places else ""
    for column in left:
        reason, remedy = doubts.get(column, ("", ""))
        if column in places:
            reason = reason or "its numbers fit a term that the table lacks"
            remedy = f"It may be {places[column]}"
        if given is not None and not reason:
            reason = "no column of a system has this name"
        unknown_column(table, column, UNIT_COLUMNS, reason, remedy, mapping)


def _doubt(table: Table, column: int, found: Mapping[int, str]) -> tuple[str, str] | None:
    """Why a column could be part of the model, and how to use it."""
    label, cells = table.header[column] if table.header else "", table.column(column)
    key, values = name_key(label), {cell.lower() for cell in cells}
    off = values & {"0", "false", "no", "off", "out", "retired"}
    if re.fullmatch("(gen)?status|inservice|active|enabled|available|online", key) and off:
        return "it may take units out of service", "If it does, remove their rows"
    if re.fullmatch("count|quantity|(n|num|no|number)(of)?units|unitcount", key):
        several = "it may make several units of one row", "If it does, give each its own row"
        return several if values != {"1"} else None
    # Beside a whole cost, its parts are only information.
    parts = (
        _meaning(label, _LOOSE) in ("heat_rate", "fuel_price") and "heat_rate" not in found.values()
    )
    if not holds_figures(cells) or is_idle(label) or parts:
        return None
    remedy = "To use it, say what it is with --columns"
    if clue := _clue(label):
        return clue.reason, remedy
    if near := difflib.get_close_matches(label.lower(), list(UNIT_COLUMNS), n=1, cutoff=0.75):
        return f"it is named like {near[0]}", remedy
    if _LETTER.fullmatch(key):
        return "it has a bare letter for a name, as coefficients do", remedy
    if any(cell.startswith(("[", "(", "{")) for cell in cells):
        return "it holds lists of numbers, as zones and cost curves do", remedy
    counted = all(map(str.isdecimal, cells)) and counts_up(sorted(cells, key=int))
    return None if label or counted else ("it has numbers for each unit, and no name", remedy)


def _meaning(label: str, names: Mapping[str, str]) -> str | None:
    key = name_key(label)
    return next((name for name, pattern in names.items() if re.fullmatch(pattern, key)), None)


def _missing(found: Mapping[int, str], needs_cost: bool) -> list[str]:
    present = {_STANDS_FOR.get(name, name) for name in found.values()}
    present |= {"p_min", "p_max"} if "limits" in present else set()
    return [name for name in _REQUIRED[: 2 + needs_cost] if name not in present]


def _find_by_cells(table: Table, found: dict[int, str]) -> None:
    """Zones and polynomials, which show by their form what they are."""
    for column in range(len(table.columns)):
        label, cells = table.header[column] if table.header else "", table.column(column)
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
    first, label = table.column(0), table.header[0] if table.header else ""
    if not named and 0 not in found and not _LETTER.fullmatch(name_key(label)):
        numbered = not name_key(label) and len(first) > 1 and counts_up(first)
        kinds = _meaning(label, _LOOSE) == "group" and len(set(first)) < len(first)
        if numbered or (all(first) and not any(map(is_number, first)) and not kinds):
            found[0] = "unit"


def _find_loosely(table: Table, found: dict[int, str], importing: bool) -> None:
    """A folder's table takes a loose name only for a column that it cannot do without."""
    loose = {c: _meaning(label, _LOOSE) for c, label in enumerate(table.header) if c not in found}
    offered = {*loose.values(), *found.values()}
    for name in _LOOSE:
        columns = [column for column, meaning in loose.items() if meaning == name]
        taken, missing = set(found.values()), _missing(found, True)
        burns = "heat_rate" in taken
        if name == "heat_rate":  # beside a marginal cost, it is only information
            whole = any(
                meaning == "cost_linear" and not _is_variable(table, c)
                for c, meaning in loose.items()
            )
            wanted = "cost_linear" in missing and "fuel_price" in offered and not whole
        elif name == "cost_linear" and burns:
            name, wanted = "variable_cost", True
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
