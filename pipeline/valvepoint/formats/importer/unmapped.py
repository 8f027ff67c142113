"""The columns of a table of units that have no meaning yet: what each could be, if anything."""

import difflib
import re
from collections.abc import Mapping

from valvepoint.formats.cells.labels import name_key
from valvepoint.formats.cells.measures import measured_as
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.importer.suggestion import likely_places, spelled_mapping
from valvepoint.formats.table import Table
from valvepoint.formats.units.columns import free_columns
from valvepoint.formats.units.evidence import (
    Clue,
    clue_in,
    holds_figures,
    is_flag,
    is_idle,
    unknown_column,
)
from valvepoint.formats.units.headers import (
    FUEL,
    column_meaning,
    is_header_word,
    is_letter,
    loose_meaning,
)
from valvepoint.model.system import UNIT_COLUMNS


def could_be(table: Table, column: int, found: Mapping[int, str]) -> list[str]:
    """What there is evidence for, or at least none against, in its name, measure and numbers."""
    label = table.header[column] if table.header else ""
    cells = table.column(column)
    free = free_columns(found)
    key = name_key(label)
    if not any(map(is_number, cells)):
        return []
    worded = label and not is_letter(label)
    if (is_flag(cells) or (worded and set(cells) <= {"0", "1"})) and not clue_in(label):
        return []
    if not label:
        return [*free, "unit"]
    if is_letter(label):
        limits = {"l": "p_min", "u": "p_max", "h": "p_max"}.get(key)
        coefficients = [name for name in free if not name.startswith("p_m") or name == limits]
        return [name for name in measured_as(label) or coefficients if name in free]
    if is_idle(label):
        return []
    clue = _clue(label)
    if clue:
        return [name for name in clue.columns if name in free]
    # Only a word may be a limit's name, in a table whose other headers are not understood either.
    foreign = len(key) > 3 and not any(
        is_header_word(x) and column_meaning(x) != "unit" for x in table.header
    )
    return [name for name in (*free, "unit") if foreign or not name.startswith("p_m")]


def _clue(label: str) -> Clue | None:
    meaning = loose_meaning(label)
    if meaning not in (None, "group"):
        return Clue(f"it is named like {meaning}", [meaning or ""])
    return clue_in(label)


def account_for_columns(
    table: Table,
    found: Mapping[int, str],
    given: Mapping[int, str],
    options: Mapping[int, list[str]],
) -> None:
    """Name each column that is not used, and say what it could be, if anything."""
    left = [column for column in range(len(table.columns)) if column not in found]
    reasons = {column: _doubt(table, column, found) for column in left}
    doubts = {column: doubt for column, doubt in reasons.items() if doubt}
    options = {c: names for c, names in options.items() if holds_figures(table.column(c))}
    places = likely_places(table, found, options, set(doubts))
    sole = {c: names[0] for c, names in options.items() if c in doubts and len(names) == 1}
    places = {c: name for c, name in sole.items() if [*sole.values()].count(name) == 1} | places
    mapping = spelled_mapping(table, {**given, **places}) if places else ""
    for column in left:
        reason, remedy = doubts.get(column, ("", ""))
        if column in places:
            reason = reason or "its numbers fit a term that the table lacks"
            remedy = f"It may be {places[column]}"
        reason = reason or "no column of a system has this name"
        unknown_column(table, column, UNIT_COLUMNS, reason, remedy, mapping)


def _doubt(table: Table, column: int, found: Mapping[int, str]) -> tuple[str, str] | None:
    """Why a column could be part of the model, and how to use it."""
    label = table.header[column] if table.header else ""
    cells = table.column(column)
    key = name_key(label)
    values = {cell.lower() for cell in cells}
    off = values & {"0", "false", "no", "off", "out", "retired"}
    if re.fullmatch("(gen)?status|inservice|active|enabled|available|online", key) and off:
        return "it may take units out of service", "If it does, remove their rows"
    if re.fullmatch("count|quantity|(n|num|no|number)(of)?units|unitcount", key):
        several = "it may make several units of one row", "If it does, give each its own row"
        return several if values != {"1"} else None
    # Beside a whole cost, its parts are only information.
    parts = loose_meaning(label) in FUEL[:2] and "heat_rate" not in found.values()
    if not holds_figures(cells) or is_idle(label) or parts:
        return None
    remedy = "To use it, say what it is with --columns"
    clue = _clue(label)
    if clue:
        return clue.reason, remedy
    near = difflib.get_close_matches(label.lower(), list(UNIT_COLUMNS), n=1, cutoff=0.75)
    if near:
        return f"it is named like {near[0]}", remedy
    if is_letter(label):
        return "it has a bare letter for a name, as coefficients do", remedy
    if any(cell.startswith(("[", "(", "{")) for cell in cells):
        return "it holds lists of numbers, as zones and cost curves do", remedy
    counted = all(map(str.isdecimal, cells)) and counts_up(sorted(cells, key=int))
    return None if label or counted else ("it has numbers for each unit, and no name", remedy)
