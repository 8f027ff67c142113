"""Which column of a generator table holds which number. What is in doubt is never assumed."""

import difflib
import re
import unicodedata
from collections.abc import Mapping

from valvepoint.errors import InputError, unknown
from valvepoint.formats.cells.factors import split_factor
from valvepoint.formats.cells.labels import UNIT_WORD, fold, name_key, split_label
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.cells.polynomial import read_polynomial
from valvepoint.formats.cells.ranges import range_ends
from valvepoint.formats.table import Table, leave_out
from valvepoint.formats.units.suggestion import GREEK, in_doubt
from valvepoint.formats.units.zones import holds_zones
from valvepoint.model.system import UNIT_COLUMNS

IGNORE, ZONES = "ignore", "zones"
# Columns that a system does not have, and from which its own are worked out.
_FUEL = ("heat_rate", "fuel_price", "variable_cost")
_INDIRECT = ("limits", "p_min_share", "ramp", "cost_curve", "emission_curve", *_FUEL)
TARGETS = ("unit", *UNIT_COLUMNS, "group", *_INDIRECT, ZONES, IGNORE)

_POWER, _TERM = "(p|pg|pi|pgi|power|output|mw|gen|generation)?", "(term|coeff?|coefficient)?"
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
_MONEY, _MASS = r"[$€£₹¥]|usd|eur|gbp|rs|inr", r"mass|lbs?|kg|t|tons?|tonnes?"
HEAT = r"m?mbtu|gj"
_PER = {"const": "h", "linear": "mwh?|hmw", "quad": "mw2h?|mwh2|hmw2"}
# The columns that a measure can belong to. The first is meant, if none of the others can be.
_MEASURES = {
    **{rf"({_MONEY}|{HEAT})/({per})": [f"cost_{degree}"] for degree, per in _PER.items()},
    **{rf"({_MASS})(co2e?|nox|so2)?/({per})": [f"emission_{d}"] for d, per in _PER.items()},
    rf"({_MONEY}|{HEAT})/(h)": ["cost_const", "valve_amplitude"],
    rf"({_MASS})(co2e?|nox|so2)?/(h)": ["emission_const", "emission_exp_scale"],
    "rad/mw": ["valve_frequency"],
}
_REQUIRED = ("p_min", "p_max", "cost_linear")
_STANDS_FOR = {"p_min_share": "p_min", "cost_curve": "cost_linear", "heat_rate": "cost_linear"}


def column_meaning(label: str) -> str | None:
    """The column that this header names beyond doubt."""
    return _meaning(label, _NAMES)


def is_header_word(label: str) -> bool:
    return bool(
        column_meaning(label) or _LETTER.fullmatch(name_key(label)) or _meaning(label, _LOOSE)
    )


def measure_of(label: str) -> str:
    """A header's measure in one spelling, less any factor: "$ per MW²·hr" gives "$/mw2h"."""
    text = split_factor(split_label(label)[1])[0]
    text = (
        unicodedata.normalize("NFKC", text).casefold().replace("percent", "%").replace("pct", "%")
    )
    above, bar, below = re.sub(
        r"[\s^()·*_-]", "", re.sub("per(?!iod|.?unit)", "/", text)
    ).partition("/")
    return above + bar + re.sub(r"hour|hr", "h", below.replace("/", ""))


def measured_as(label: str) -> list[str]:
    """The columns that a header's measure can belong to. Empty if it shows nothing."""
    measure = measure_of(label)
    return next((names for form, names in _MEASURES.items() if re.fullmatch(form, measure)), [])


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
    return {_locate(table, label): target for label, target in mapping.items()}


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
    if "cost_linear" in _missing(found, True):  # "Cost ($/MWh)" needs no better name
        priced = [c for c in open_ if c not in found and measured_as(labels[c]) == ["cost_linear"]]
        found |= {c: "cost_linear" for c in priced if not priced[1:] and c not in letters}

    missing = _missing(found, needs_cost)
    doubtful = [column for column in letters if column not in found]
    cause = (
        f"the columns {', '.join(labels[column] for column in doubtful)} are ambiguous, since "
        "papers do not agree on what bare letters stand for"
    )
    if not table.header and not given:
        doubtful, cause = open_, "its columns have no names"
    elif missing and (not doubtful or {"p_min", "p_max"} & set(missing)):
        doubtful = [c for c in open_ if c not in found and is_number(table.cells[0][c])]
        cause = f"it has no column for {', '.join(missing)}, and others with unknown names"
        if len(doubtful) < len(missing):
            doubtful = []
    if doubtful:
        options = {column: measured_as(labels[column]) for column in doubtful}
        raise in_doubt(table, cause, found, options, chosen=given, needs_cost=needs_cost)

    for column in open_ if given is not None and table.header else ():
        if column not in found:
            _check_harmless(table, column)
    _check_found(table, found)
    if missing:
        raise no_column(table, missing)
    return {column: name for column, name in sorted(found.items()) if name != IGNORE}


def no_column(table: Table, missing: list[str]) -> InputError:
    return InputError(
        f"{table.source} has no column for {', '.join(missing)}. Add or rename a column, or "
        f"import the file with a mapping such as --columns HEADER={missing[0]}."
    )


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


def _check_harmless(table: Table, column: int) -> None:
    """Refuse to pass over a column that takes units out, or makes several of one row."""
    key, cells = name_key(table.header[column]), {cell.lower() for cell in table.column(column)}
    if re.fullmatch("(gen)?status|inservice|active|enabled", key) and cells & {
        "0",
        "false",
        "no",
        "off",
    }:
        fault = "may take units out of service. Remove their rows"
    elif re.fullmatch("count|quantity|(n|num|no|number)(of)?units|unitcount", key) and cells != {
        "1"
    }:
        fault = "may make several units of one row. Give each its own row"
    else:
        return
    raise InputError(
        f"{table.where(column=column)} {fault}; or, to pass over it, add --columns "
        f"{column + 1}={IGNORE}."
    )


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
            label = table.header[column] if table.header else ""
            near = difflib.get_close_matches(label.lower(), list(UNIT_COLUMNS), n=1)
            hint = f" (is it {near[0]}?)" if near else ""
            reason = f"no column of a system has this name{hint}"
            leave_out(
                table.where(column=column), reason if any(table.column(column)) else "it is empty"
            )
        elif name in places:
            raise InputError(
                f"{table.where(column=column)} gives {name} a second time, after column "
                f"{table.columns[places[name]]}. Remove or rename one of them."
            )
        elif name not in (IGNORE, ZONES):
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
