"""Whether a column that no reader knows could be part of the model, and which part."""

import difflib
import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from valvepoint.formats.account import Unused, is_ignored, set_aside
from valvepoint.formats.cells.labels import split_label
from valvepoint.formats.cells.measures import fits, measured_as
from valvepoint.formats.cells.numbers import is_number, readings
from valvepoint.formats.table import Table
from valvepoint.model.system import UNIT_COLUMNS

_OF_COMMITMENT = re.compile(
    r"start|shut|\b(hot|cold)\b|\b(up|down|on|off) ?(time|hours)|\btime (up|down|on|off)\b"
    r"|\bmin(imum)? (up|down|on|off)\b|\b(mut|mdt|t ?(on|off|up|down))\b|must ?run|\bon t0|commit"
    r"|init\w* (stat|hours)"
)
# What has no effect on units that are always on and on one bus, whatever other words it has.
_NO_EFFECT = re.compile(
    rf"{_OF_COMMITMENT.pattern}|reactive|\bmvar|\b[qv] ?g? ?(min|max|set)?\b|volt|capital|capex"
    r"|invest|\bfixed o ?m|\bfom\b|\b(yr|per year)\b|iter"
)
_IDENTIFIER = re.compile(r"(\w+ )?(bus|node|zone|area|region|year|lat|lon|id)(g?itude| no| id)?")
_DESCRIPTIVE = re.compile(
    r"\b(bus(es)?|nodes?|branch(es)?|lines?|zone|area|region|year|age|built|lat|lon|long|id|no|code"
    r"|rank|order|for|efor\w*|mtt[fr]|kv|mva)\b|itude|life|outage|inertia|efficien|remark|note"
    r"|comment|owner|temp|humid"
)
# Words of the model, and the start or the end of the names of the columns that they may mean.
_TOPICS = {
    r"ramp|gradient": "ramp",
    r"valve|ripple": "valve",
    r"\bemi[st]|\bco ?2|\bnox|\bso ?[2x]|carbon": "emission",
    r"cost|price|coef|quad|squar|(order|degree) term|linear|const|no ?load|\bvom|heat": "cost",
    r"\binit|\bt0\b|\bprev": "p_initial",
    r"\b(p ?g?)?m[ií]n(im\w*|dest\w*)?\b|\blow(er)?\b|stable|floor|\b(unte\w+|inf)\b": "p_min",
    r"\b(p ?g?)?m[aá]x|capac|upper|\bhi(gh)?\b|\brat(ing|ed)\b|\b(obe\w+|sup)\b": "p_max",
    r"limit|bound|derat|avail|prohib|forbid|\bpo?z\b|loss|penalty|reserve|segment|piece": "none",
}
_DETAILS = {
    r"quad|squar|second (order|degree)|\bp ?2\b": "quad",
    r"linear|first (order|degree)|marginal|incremental": "linear",
    r"const|no ?load|fixed": "const",
    r"\bup": "up",
    r"down|\bdn\b": "down",
}
_FIGURE = re.compile(r"[\[({ ]*[-+]?\.?\d[\d.]*([-–,;%\s\])}]|[kM]W|$)")
_IN_MEGAWATTS = ("p_min", "p_max", "ramp_up", "ramp_down", "ramp", "p_initial")
COLUMNS = (*UNIT_COLUMNS, "ramp")


class Clue(NamedTuple):
    reason: str
    columns: Sequence[str] = ()  # those of a system that it could be


def clue_in(label: str) -> Clue | None:
    """What the words and the measure of a label show."""
    if _NO_EFFECT.search(_words(label)) or fits(label, "h"):
        return None
    measured: Sequence[str] = measured_as(label)
    if fits(label, "MW"):
        measured = _IN_MEGAWATTS
    elif fits(label, "MW/h", "MW/period"):
        measured = [name for name in _IN_MEGAWATTS if "ramp" in name]
    words = _words(split_label(label)[0] if measured else label)
    topic = next((start for pattern, start in _TOPICS.items() if re.search(pattern, words)), None)
    if topic is None:
        return Clue("its measure is one of the model's", measured) if measured else None
    named = [name for name in COLUMNS if name.startswith(topic)]
    for pattern, end in _DETAILS.items():
        if re.search(pattern, words):
            named = [name for name in named if name.endswith(end)] or named
    if measured and topic != "none":
        named = [name for name in named if name in measured] or list(measured)
    return Clue("its name is like those of the model", named)


def is_idle(label: str) -> bool:
    """Whether a label names something that the model has no place for."""
    words = _words(label)
    known = _NO_EFFECT.search(words) or _DESCRIPTIVE.search(words) or fits(label, "h")
    return bool(known) and clue_in(label) is None


def is_of_commitment(label: str) -> bool:
    return bool(_OF_COMMITMENT.search(_words(label)))


def unused_numbers(table: Table, used: Collection[int]) -> list[str]:
    """The other columns that hold figures, but for those that only identify, as a bus does."""
    return [
        table.label(column)
        for column in range(len(table.columns))
        if column not in used
        and not is_ignored(table.label(column))
        and not _IDENTIFIER.fullmatch(_words(table.label(column)))
        and holds_figures(table.column(column))
    ]


def holds_figures(cells: Iterable[str]) -> bool:
    """Whether any cell could give a number other than 0: `7.9`, `80 MW/h`, `[200 230]`."""
    figures = (cell for cell in cells if is_number(cell) or _FIGURE.match(cell))
    return any(re.search(r"[1-9]", cell) for cell in figures)


def is_flag(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and {readings(cell).get(".") for cell in cells} in ({1}, {0, 1})


def unknown_column(
    table: Table,
    column: int,
    names: Iterable[str],
    reason: str = "",
    remedy: str = "",
    mapping: str = "",
) -> None:
    """A column that is none of its table's `names`. In a folder, it draws a warning.

    It stops an import if there is a `remedy`, or if its name or measure is one of the model's.
    """
    label = table.label(column)
    cells = table.column(column)
    names = list(names)
    near = difflib.get_close_matches(label.lower(), names, n=1)
    figures = holds_figures(cells)
    if not reason:
        reason = f"no column of this table has that name{f' (is it {near[0]}?)' if near else ''}"
        if figures and (clue_in(label) or (near and not is_idle(label))):
            remedy = remedy or f"To use it, call it one of {', '.join(names)}"
    place = table.where(column=column)
    set_aside(
        Unused(table.source, label, place, reason if any(cells) else "it is empty", remedy, mapping)
    )


def _words(label: str) -> str:
    """In lower case, with spaces between: "minUpTime_h" gives "min up time h"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label[:300])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower().replace("²", "2").replace("₂", "2")))
