"""The tables and variables that an import has not used, and which could be part of the model."""

import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from valvepoint.formats.account import Account, Unused, is_ignored, is_used, rest_of, set_aside
from valvepoint.formats.cells.labels import unit_finder
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.series.demand_layouts import is_demand
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.table_choice import (
    TERM_TABLES,
    is_count,
    is_summary,
    kind_of,
    kinds_of,
    locate,
)
from valvepoint.formats.time.time_columns import time_role
from valvepoint.formats.units.columns import units_fit
from valvepoint.formats.units.evidence import clue_in, holds_figures, is_idle, is_of_commitment
from valvepoint.formats.units.headers import any_meaning
from valvepoint.formats.units.losses import loss_term
from valvepoint.model.system import UNIT_COLUMNS, System

_Doubt = tuple[str, str]  # why it could be part of the model, and how to use it


def account_for_tables(account: Account, system: System, given: Mapping[str, str]) -> None:
    """`given` has the path or the number that the units and the demand came from."""
    for file, blocks in account.blocks.items():
        idle = []
        for block in _left(file, blocks):
            if is_ignored(block.name):
                continue
            doubt = _doubt(block, file, blocks, system, given)
            if doubt:
                set_aside(Unused(file, block.name, f"{file}#{block.name}", *doubt))
            else:
                idle.append(block.name)
        if idle:
            reason = "other input replaces it, or nothing in it belongs to the model"
            set_aside(Unused(file, "#", rest_of(file, idle), reason))


def _left(file: Path, blocks: list[Block]) -> Iterator[Block]:
    """Joined vectors count as one table, unless some of them are used or ignored on their own."""
    whole = [
        block
        for block in blocks
        if block.members and not any(is_used(file, x) or is_ignored(x) for x in block.members)
    ]
    inside = {name for block in whole for name in block.members}
    yield from whole
    for block in blocks:
        left = not block.members and block.name not in inside and not is_used(file, block.name)
        if left and (block.listed or block.fault or block.shape[0]):
            yield block


def _doubt(
    block: Block, file: Path, blocks: list[Block], system: System, given: Mapping[str, str]
) -> _Doubt | None:
    name = block.name.rpartition(".")[2]
    single = len(block.entries) == 1 or block.computed
    figures = holds_figures(cell for cells in block.head for cell in cells)
    if (
        not (figures or block.fault)
        or block.counts_up
        or is_count(block, blocks)
        or is_summary(block)
    ):
        return None
    kind = kind_of(name) if single else _kind(block, system)
    path = shlex.quote(f"{file}#{block.name}")
    if kind == "schedule" or (
        kind == "units" and not single and _is_replaced(file, given["units"])
    ):
        return None
    if kind == "demand":
        if _is_replaced(file, given.get("demand")) or (single and system.n_periods):
            return None
        return "it looks like a demand", f"To take it, add --demand {path}"
    if kind == "losses":
        term = loss_term(name) or "loss_b"
        if np.any(getattr(system, term)) or (len(block.entries) == 1 and term == "loss_b"):
            return None
        whole = shlex.quote(str(file)) if kind_of(name) else path  # B0 and B00 come with B
        option = f"--loss-b {whole}" if system.loss_b is None else ""
        option = option or f"--{term.replace('_', '-')} {path}"
        return _unless_faulty(block, "it looks like losses", f"To take it, add {option}")
    if kind in ("zones", "availability", "segments"):
        return _unless_faulty(block, f"it looks like {kind}", f"To take it, add --{kind} {path}")
    if kind in TERM_TABLES and not single and not is_idle(name):
        option = f"--{kind.replace('_', '-')} {path}"
        return _unless_faulty(block, f"it is named like {kind}.csv", f"To take it, add {option}")
    names = [name, *block.members, *block.labels]
    if system.commitment != "false" and any(map(is_of_commitment, names)):
        return "it is named like a figure of commitment", "To use it, make it a column of the units"
    if single:
        return _lone_value(block, name, system)
    if kind == "units":
        return "it looks like more units", "To take them, put all the units into one table"
    return _further_table(block, file, blocks, system, given)


def _is_replaced(file: Path, source: str | None) -> bool:
    """Whether the user has given this kind of table from elsewhere, or has chosen one by name."""
    return source is not None and locate(source) != (file, "")


def _kind(block: Block, system: System) -> str | None:
    """By its name, or else by its header."""
    if units_fit(block) == 1:
        return "units"
    kinds = kinds_of(block) - {"units"}
    if kinds:
        return min(kinds)
    labels = block.labels
    if (
        labels and labels[:1] == block.head[0] and kind_of(labels[0]) in ("losses", "zones")
    ):  # a title
        return kind_of(labels[0])
    if any(len(label) > 1 and label.lower() != "mw" and is_demand(label) for label in labels):
        return "demand"
    find = unit_finder(system.units)
    if any(map(time_role, labels)) and any(find(label) is not None for label in labels):
        return "availability"
    ends = {label.lower() for label in labels}
    return (
        "zones"
        if {"low", "high"} <= ends
        else "segments"
        if {"from", "to", "price"} <= ends
        else None
    )


def _lone_value(block: Block, name: str, system: System) -> _Doubt | None:
    """Scripts have many numbers, such as `max_iter`, so only a column's own name counts."""
    meaning = any_meaning(name)
    column = "ramp_up" if meaning == "ramp" else meaning
    if column is None or column not in UNIT_COLUMNS or len(name) < 2:
        return None
    default = UNIT_COLUMNS[column].default
    if default is None or not np.isclose(getattr(system, column), default, 0, 0, True).all():
        return None
    value = next(iter(block.entries.values()), "")
    remedy = f"If it holds for every unit, add --set {meaning}={value}"
    return _unless_faulty(block, f"it is named like {meaning}", remedy)


def _further_table(
    block: Block, file: Path, blocks: list[Block], system: System, given: Mapping[str, str]
) -> _Doubt | None:
    names = [name.rpartition(".")[2] for name in block.members or [block.name]]
    labels = [
        x for x in block.labels if any_meaning(x) != "unit" and unit_finder(system.units)(x) is None
    ]
    if all(map(is_idle, names)) or (any(map(is_idle, labels)) and not any(map(clue_in, labels))):
        return None
    used = [other for other in blocks if is_used(file, other.name)]
    remedy = "To use it, save it as a file for the option that it belongs to"
    by_unit = 1 < system.n_units in block.shape
    if by_unit:
        remedy = "If it has more columns of the units, put them into their table"
        if locate(given["units"])[0] == file and given["table"]:
            both = shlex.quote(f"{file}#{given['table']},{block.name}")
            remedy = f"If it has more columns of the units, import {both}"
    timed = any(map(time_role, labels))  # a series of prices is no term of a unit
    if any(map(clue_in, names if timed else names + labels)) or any(
        any_meaning(label) not in (None, "group") for label in labels
    ):
        return _unless_faulty(block, "it has names like those of the model", remedy)
    if by_unit:
        return _unless_faulty(block, "it has numbers for each unit", remedy)
    if 1 < system.n_periods in block.shape:
        return "it has numbers for each period", remedy
    chosen = any(locate(path)[0] == file and locate(path)[1] for path in given.values())
    numeric = all(is_number(cells[-1]) for cells in block.head[1:])
    if numeric and not chosen and any(1 < b.shape[1] == block.shape[1] for b in used):
        return "it is as wide as a table that is used", "If it goes on with that, make them one"
    return None


def _unless_faulty(block: Block, reason: str, remedy: str) -> _Doubt:
    if block.fault:
        return f"{reason}, but {block.fault}", "To use it, write out its final numbers"
    return reason, remedy
