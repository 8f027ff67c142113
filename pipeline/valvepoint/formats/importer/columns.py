"""What each column of a user's table of units means. What is in doubt is offered, never assumed."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import replace

from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import is_ignored, leave_out, note_used
from valvepoint.formats.cells.labels import fold, name_key, split_label
from valvepoint.formats.cells.numbers import ABSENT
from valvepoint.formats.importer.further import (
    TARGETS,
    further_columns,
    further_table,
    require_commitment_data,
)
from valvepoint.formats.importer.inputs import Inputs
from valvepoint.formats.importer.suggestion import in_doubt
from valvepoint.formats.importer.unmapped import account_for_columns, could_be
from valvepoint.formats.table import Table
from valvepoint.formats.terms.columns import NETWORK_COLUMNS
from valvepoint.formats.units.columns import (
    ambiguous_letters,
    check_found,
    how_to_supply,
    missing_columns,
    no_column,
    open_columns,
    recognised,
)
from valvepoint.formats.units.evidence import clue_in, holds_figures
from valvepoint.formats.units.generators import FleetFields, read_fleet
from valvepoint.formats.units.headers import IGNORE, any_meaning
from valvepoint.formats.units.quantities import header_of
from valvepoint.model.system import COST_COLUMNS

_OF_FUEL = re.compile(r"heat[ _-]?rate|fuel[ _-]?price", re.IGNORECASE)
_WHOLE_COST = re.compile(r"marginal|srmc|^mc\b|offer|lin|curve", re.IGNORECASE)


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


def read_units(
    table: Table, mapping: Mapping[str, str], inputs: Inputs
) -> tuple[FleetFields, Table]:
    """The fleet, and the terms' columns under our own names."""
    needs_cost = not inputs.segments
    given = _located(table, mapping)
    further = further_columns(table, given, "buses" in inputs.tables)
    found = _meanings(table, recognised(table, further | given, importing=True), given, needs_cost)
    if "buses" not in inputs.tables and set(found.values()) & set(NETWORK_COLUMNS):
        raise InputError(f"{', '.join(NETWORK_COLUMNS)} belong to a network. Give it with --buses.")
    if inputs.switched:
        require_commitment_data(table, found, "starts" in inputs.tables)
    unpriced: tuple[int, ...] = ()
    if not needs_cost:
        table, unpriced = _with_empty_costs(table, found)
    fleet = read_fleet(table, found, given, importing=True, may_stop=inputs.switched)
    return fleet._replace(unpriced=unpriced), further_table(table, found)


def _located(table: Table, mapping: Mapping[str, str]) -> dict[int, str]:
    ignored = {c: IGNORE for c in range(len(table.columns)) if is_ignored(table.label(c))}
    for column in ignored:  # the name may have been meant for something else
        if any_meaning(table.label(column)):
            leave_out(table.where(column=column), "--ignore names it")
    return ignored | {_locate(table, label): target for label, target in mapping.items()}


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


def _meanings(
    table: Table, found: dict[int, str], given: Mapping[int, str], needs_cost: bool
) -> dict[int, str]:
    _require_fuel_price(table, found)
    missing = missing_columns(found, needs_cost)
    left = open_columns(table, found)
    options = {column: could_be(table, column, found) for column in left}
    options = {column: names for column, names in options.items() if names}
    doubtful = ambiguous_letters(table, found)
    cause = (
        f"the columns {', '.join(map(table.label, doubtful))} are ambiguous, since papers do not "
        "agree on what bare letters stand for"
    )
    lacking = [name for name in missing if not any(name in own for own in options.values())]
    if not table.header and not given:
        doubtful = left
        cause = "its columns have no names"
    elif lacking or len(options) < len(missing):
        check_found(table, found)
        error = no_column(table, lacking or missing, importing=True)
        raise InputError(f"{error} The names for --columns are {', '.join(TARGETS)}.")
    elif missing and (not doubtful or {"p_min", "p_max"} & set(missing)):
        doubtful = list(options)
        cause = f"it has no column for {', '.join(missing)}, and others with unknown names"
    if doubtful:
        clued = {c: names for c, names in options.items() if clue_in(header_of(table, c))}
        asked = {column: options.get(column, []) for column in doubtful}
        advice = how_to_supply(missing, importing=True)
        raise in_doubt(table, cause, found, [asked | clued, asked], given, needs_cost, advice)
    check_found(table, found)
    note_used(table.source, *(table.label(column) for column in found))
    account_for_columns(table, found, given, options)
    return found


def _require_fuel_price(table: Table, found: Mapping[int, str]) -> None:
    """Beside an unused heat rate or fuel price, a cost may be just the part that is not fuel."""
    costs = [table.label(c) for c, name in found.items() if name in ("cost_linear", "cost_curve")]
    if any(_WHOLE_COST.search(label) for label in costs) or "heat_rate" in found.values():
        return
    for column in open_columns(table, found):
        label = table.label(column)
        if _OF_FUEL.search(label) and holds_figures(table.column(column)):
            raise InputError(
                f"{table.where(column=column)} is not used: a cost of fuel needs the columns "
                "heat_rate and fuel_price, or --set fuel_price=PRICE. Call any other part of the "
                "cost variable_cost. If the table's cost has the fuel in it already, add "
                f"--ignore {shlex.quote(label)}."
            )


def _with_empty_costs(table: Table, found: Mapping[int, str]) -> tuple[Table, tuple[int, ...]]:
    """The table with 0 in the empty cost cells of the units that lack a linear term; and those."""
    empty = ("", "-", ABSENT)
    costs = {name: column for column, name in found.items() if name in COST_COLUMNS}
    linear = table.column(costs["cost_linear"]) if "cost_linear" in costs else []
    unpriced = tuple(row for row, cell in enumerate(linear) if cell in empty)
    cells = [list(row) for row in table.cells]
    for row in unpriced:
        for column in costs.values():
            if cells[row][column] in empty:
                cells[row][column] = "0"
    return replace(table, cells=cells), unpriced
