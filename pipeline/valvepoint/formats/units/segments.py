"""Cost curves in pieces: one row per segment, with its unit, its two ends and its cost."""

import difflib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.cells.labels import name_key, require_megawatts, unit_finder
from valvepoint.formats.table import Table, body, find_header, read_table
from valvepoint.formats.text import number_text, plain_text
from valvepoint.formats.units.columns import column_meaning
from valvepoint.formats.units.quantities import check_measure, read_column
from valvepoint.model.system import COST_COLUMNS, CostSegment, System

_PRICE = "price"  # of one more MWh, as in an offer: the curve has no jumps
_WORDS = {"fuel": "fuel", "fueltype": "fuel"}
_WORDS |= dict.fromkeys(("plow", "low", "from", "pfrom"), "p_low")
_WORDS |= dict.fromkeys(("phigh", "high", "to", "pto", "upto"), "p_high")
_WORDS |= dict.fromkeys(("price", "offerprice", "marginalcost", "incrementalcost"), _PRICE)
_WORDS |= dict.fromkeys(("segment", "block", "step"), "segment")
_ENDS = {"p_min": "p_low", "p_max": "p_high"}
_REQUIRED = ("unit", "p_low", "p_high", "cost_linear")
_VALVE = ("valve_amplitude", "valve_frequency")
MAX_SEGMENTS = 100  # of one unit


def with_segments(system: System, path: str | Path, *, every_unit: bool = False) -> System:
    """`every_unit` is for a fleet whose own table has no costs."""
    table = read_table(path, "segments")
    table = body(table, find_header(table, _role))
    places, find = _columns(table), unit_finder(system.units)
    names = CostSegment._fields[1:-1]
    numbers = np.zeros((len(table.rows), len(names)))
    for name, column in places.items():
        if (name := "cost_linear" if name == _PRICE else name) in names:
            numbers[:, names.index(name)] = read_column(table, column, name)
    pieces = []
    for row, label in enumerate(table.column(places["unit"])):
        if (unit := find(label)) is None:
            raise InputError(
                f"{table.where(row, places['unit'])}: there is no unit '{label}'. Use a name from "
                f"the table of units, such as {system.units[0]}."
            )
        fuel = plain_text(table.cells[row][places["fuel"]]) if "fuel" in places else ""
        pieces.append((CostSegment._make([unit, *numbers[row].tolist(), fuel]), row))
    for _, curve in groupby(sorted(pieces), key=lambda entry: entry[0].unit):
        _check_cover(system, table, list(curve))
    bare = set(range(system.n_units)) - {piece.unit for piece, _ in pieces}
    if every_unit and bare:
        raise InputError(
            f"Unit {system.units[min(bare)]} has no cost: {path} has no row for it, and the table "
            "of units has no column cost_linear. Add one or the other."
        )
    segments = sorted(piece for piece, _ in pieces)
    if _PRICE in places:
        segments = _without_jumps(segments, system)
    elif not set(COST_COLUMNS).intersection(places) - {"cost_linear"} and len(
        segments
    ) > system.n_units - len(bare):
        warnings.warn(
            f"{path}: cost_linear applies to a unit's whole output, so its cost jumps between "
            f"segments. For the price of each further MWh, as in an offer, call it {_PRICE}.",
            InputWarning,
            stacklevel=2,
        )
    kept = [piece for piece in system.cost_segments if piece.unit in bare]
    return replace(system, cost_segments=(*kept, *segments))


def through_points(fields: dict[str, Any], unit: int, points: Sequence[Sequence[float]]) -> None:
    """Give a unit of `fields` the cost that joins these (MW, cost per hour), in ascending MW.

    The first and the last line go on to the unit's limits.
    """
    low, high = float(fields["p_min"][unit]), float(fields["p_max"][unit])
    inner = [megawatts for megawatts, _ in points[1:-1]]
    ends = [low, *(megawatts for megawatts in inner if low < megawatts < high), high]
    pieces = []
    for start, end in pairwise(ends):
        line = int(np.searchsorted(inner, start, side="right"))
        (x0, y0), (x1, y1) = points[line : line + 2]
        slope = float(f"{(y1 - y0) / (x1 - x0):.13g}")
        pieces.append(CostSegment(unit, start, end, round(y0 - slope * x0, 9), slope))
    if pieces[1:]:
        fields.setdefault("cost_segments", []).extend(pieces)
    else:
        fields["cost_const"][unit], fields["cost_linear"][unit] = pieces[0][3:5]


def _without_jumps(pieces: list[CostSegment], system: System) -> list[CostSegment]:
    """Each starts at the cost where the one below ends; the first has the unit's own constant."""
    joined: list[CostSegment] = []
    for piece in pieces:
        const = float(system.cost_const[piece.unit])
        if joined and (below := joined[-1]).unit == piece.unit:
            const = below.cost_const + (below.cost_linear - piece.cost_linear) * piece.p_low
        joined.append(piece._replace(cost_const=round(const, 9)))
    return joined


def _role(label: str) -> str | None:
    meaning = _WORDS.get(name_key(label)) or column_meaning(label) or ""
    meaning = _ENDS.get(meaning, meaning)
    return meaning if meaning in (*CostSegment._fields, _PRICE, "segment") else None


def _columns(table: Table) -> dict[str, int]:
    places: dict[str, int] = {}
    for column, label in enumerate(table.header):
        # A cost term that is left out would change every result, so no column is passed over.
        if (role := _role(label)) is None:
            near = difflib.get_close_matches(label.lower(), CostSegment._fields, n=1)
            raise InputError(
                f"{table.where(column=column)} is no column of a segment"
                f"{f' (is it {near[0]}?)' if near else ''}. Remove it, or name it one of "
                f"{', '.join(CostSegment._fields)}."
            )
        if role in places:
            raise InputError(f"{table.where(column=column)} gives {role} a second time. Keep one.")
        if role in ("p_low", "p_high"):
            require_megawatts(table, column)
        elif role in (*COST_COLUMNS, _PRICE):
            check_measure(table, column, "cost_linear" if role == _PRICE else role)
        places[role] = column
    needed = _REQUIRED + _VALVE * any(name in places for name in _VALVE)
    if _PRICE in places and (terms := [name for name in COST_COLUMNS if name in places]):
        raise InputError(f"{table.source} gives both {terms[0]} and a price. Keep one of them.")
    if missing := [
        n for n in needed if n not in places and (n != "cost_linear" or _PRICE not in places)
    ]:
        raise InputError(
            f"{table.source} has no column for {', '.join(missing)}. Give one row per segment, "
            "under a header such as unit,p_low,p_high,cost_const,cost_linear,cost_quad."
        )
    return places


def _check_cover(system: System, table: Table, curve: list[tuple[CostSegment, int]]) -> None:
    """One unit's segments, ascending and each with its row, must run from p_min to p_max."""
    unit = curve[0][0].unit

    def refuse(row: int, fault: str) -> InputError:
        return InputError(
            f"{table.where(row)}: this segment of unit {system.units[unit]} {fault}. A unit's "
            f"segments, at most {MAX_SEGMENTS}, run from p_min to p_max with no gap or overlap."
        )

    reached, mark = system.p_min[unit], "its p_min is"
    for count, (piece, row) in enumerate(curve):
        low, high = number_text(piece.p_low), number_text(piece.p_high)
        if count == MAX_SEGMENTS:
            raise refuse(row, "is one too many")
        if piece.p_high < piece.p_low or (piece.p_high == piece.p_low and len(curve) > 1):
            raise refuse(row, f"starts at {low} and ends at {high} MW")
        if piece.p_low != reached:
            raise refuse(row, f"starts at {low} MW, but {mark} {number_text(reached)}")
        reached, mark = piece.p_high, "the one below ends at"
    if reached != system.p_max[unit]:
        raise refuse(row, f"ends at {high} MW, but its p_max is {number_text(system.p_max[unit])}")
