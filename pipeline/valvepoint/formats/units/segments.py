"""Cost curves in pieces: one row per segment, with its unit, its two ends and its cost."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import is_ignored
from valvepoint.formats.cells.labels import name_key, unit_finder
from valvepoint.formats.cells.measures import measured_as
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.table import Table, body, find_header, read_table, without_total
from valvepoint.formats.table_choice import headed_by
from valvepoint.formats.text import number_text, plain_text
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.formats.units.headers import column_meaning
from valvepoint.formats.units.quantities import read_column
from valvepoint.model.system import COST_COLUMNS, CostSegment, System

_PRICE = "price"  # of one more MWh, as in an offer: the curve has no jumps
_TOTAL = "cost"  # per hour, at a point of the curve
_SIZE, _WIDTH = "mw", "width"  # the first is a point's output, a step's end or a step's width
_WORDS = {"fuel": "fuel", "fueltype": "fuel"}
_WORDS |= dict.fromkeys(("plow", "low", "from", "pfrom"), "p_low")
_WORDS |= dict.fromkeys(("phigh", "high", "to", "pto", "upto"), "p_high")
_WORDS |= dict.fromkeys(("price", "offerprice", "marginalcost", "incrementalcost"), _PRICE)
_WORDS |= dict.fromkeys(("segment", "block", "step"), "segment")
_WORDS |= dict.fromkeys(("mw", "p", "power", "output", "quantity"), _SIZE)
_WORDS |= dict.fromkeys(("width", "size"), _WIDTH) | dict.fromkeys(("cost", "totalcost"), _TOTAL)
_ENDS = {"p_min": "p_low", "p_max": "p_high"}
_MEASURED_AS = {_PRICE: "cost_linear", _TOTAL: "cost_const"}
_MEASURED_AS |= dict.fromkeys(("p_low", "p_high", _SIZE, _WIDTH), "p_max")
_VALVE = ("valve_amplitude", "valve_frequency")
MAX_SEGMENTS = 100  # of one unit


def with_segments(
    system: System, path: str | Path, *, every_unit: bool = False, unpriced: Sequence[int] = ()
) -> System:
    """`every_unit` is for a fleet whose own table has no costs, and `unpriced` units have none."""
    table = read_table(path, "segments", headed_by(_role))
    table = without_total(body(table, find_header(table, _role)))
    places = _columns(table)
    find = unit_finder(system.units)
    rows: dict[int, list[int]] = {}
    for row, label in enumerate(table.column(places["unit"])):
        unit = find(label)
        if unit is None:
            raise InputError(
                f"{table.where(row, places['unit'])}: there is no unit '{label}'. Use a name from "
                f"the table of units, such as {system.units[0]}."
            )
        rows.setdefault(unit, []).append(row)
    numbers = {
        name: read_column(table, column, _MEASURED_AS.get(name, name))
        for name, column in places.items()
        if name not in ("unit", "fuel", "segment")
    }
    fuels = table.column(places["fuel"]) if "fuel" in places else [""] * len(table.rows)
    pieces = []
    for unit, own in rows.items():
        given = {name: values[own].tolist() for name, values in numbers.items()}
        terms = _terms(given, system, unit, table.where(own[0]))
        for row, *values in zip(own, *terms.values(), strict=False):
            piece = CostSegment(
                unit, fuel=plain_text(fuels[row]), **dict(zip(terms, values, strict=True))
            )
            pieces.append((piece, row))
    for _, curve in groupby(sorted(pieces), key=lambda entry: entry[0].unit):
        _check_cover(system, table, list(curve))
    bare = set(range(system.n_units)) - {piece.unit for piece, _ in pieces}
    free = bare if every_unit else bare.intersection(unpriced)
    if free:
        raise InputError(
            f"Unit {system.units[min(free)]} has no cost: {path} has no row for it, and the table "
            "of units gives it no cost_linear. Add one or the other."
        )
    segments = sorted(piece for piece, _ in pieces)
    if _PRICE in places:
        segments = _without_jumps(segments, system)
    elif places.keys() & COST_COLUMNS == {"cost_linear"} and len(segments) > len(rows):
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
    pieces = _through(points, unit, float(fields["p_min"][unit]), float(fields["p_max"][unit]))
    if pieces[1:]:
        fields.setdefault("cost_segments", []).extend(pieces)
    else:
        fields["cost_const"][unit], fields["cost_linear"][unit] = pieces[0][3:5]


def _through(
    points: Sequence[Sequence[float]], unit: int, low: float, high: float
) -> list[CostSegment]:
    inner = [megawatts for megawatts, _ in points[1:-1]]
    ends = [low, *(megawatts for megawatts in inner if low < megawatts < high), high]
    pieces = []
    for start, end in pairwise(ends):
        line = int(np.searchsorted(inner, start, side="right"))
        (x0, y0), (x1, y1) = points[line : line + 2]
        slope = float(f"{(y1 - y0) / (x1 - x0):.13g}")
        pieces.append(CostSegment(unit, start, end, round(y0 - slope * x0, 9), slope))
    return pieces


def _without_jumps(pieces: list[CostSegment], system: System) -> list[CostSegment]:
    """Each starts at the cost where the one below ends; the first has the unit's own constant."""
    joined: list[CostSegment] = []
    for piece in pieces:
        const = float(system.cost_const[piece.unit])
        if joined and joined[-1].unit == piece.unit:
            below = joined[-1]
            const = below.cost_const + (below.cost_linear - piece.cost_linear) * piece.p_low
        joined.append(piece._replace(cost_const=round(const, 9)))
    return joined


def _terms(
    given: dict[str, list[float]], system: System, unit: int, place: str
) -> dict[str, list[float]]:
    """One unit's rows as the fields of its segments. They may give points, or widths and prices."""
    low = float(system.p_min[unit])
    high = float(system.p_max[unit])
    if _TOTAL in given:
        points = sorted(zip(given[_SIZE], given[_TOTAL], strict=True))
        outputs = [megawatts for megawatts, _ in points]
        if outputs[0] > low + 1e-6 or outputs[-1] < high - 1e-6 or len(set(outputs)) < len(points):
            raise InputError(
                f"{place}: the points of unit {system.units[unit]} must run from {low:g} to "
                f"{high:g} MW, each output once. If the costs are of each further MWh, call them "
                f"{_PRICE}."
            )
        pieces = _through(
            points if points[1:] else [*points, (low + 1, points[0][1])], unit, low, high
        )
        return {name: [getattr(x, name) for x in pieces] for name in CostSegment._fields[1:5]}
    terms = {"cost_linear" if name == _PRICE else name: values for name, values in given.items()}
    if "p_low" in terms and "p_high" in terms:
        return {name: values for name, values in terms.items() if name not in (_SIZE, _WIDTH)}
    if "p_high" not in terms:
        sizes = terms.pop(_WIDTH, None) or terms.pop(_SIZE)
        ends = np.cumsum(sizes)
        readings = [ends, low + ends]
        if _WIDTH not in given:
            readings.append(np.array(sizes))
        fitting = [
            x for x in readings if abs(x[-1] - high) < 1e-6 and (x[0] > low or not x[1:].size)
        ]
        if not fitting:
            raise InputError(
                f"{place}: the steps of unit {system.units[unit]} add up to {ends[-1]:g} MW, and "
                f"lead neither from 0 nor from p_min to its p_max of {high:g}. Give from and to."
            )
        terms["p_high"] = [*fitting[0][:-1].round(9).tolist(), high]
    terms["p_low"] = [low, *terms["p_high"][:-1]]
    return {name: values for name, values in terms.items() if name not in (_SIZE, _WIDTH)}


def gives_segments(block: Block) -> bool:
    roles = set(map(_role, block.labels))
    return bool(roles & {_PRICE, _TOTAL, "cost_linear"} and roles & {_SIZE, _WIDTH, "p_high"})


def _role(label: str) -> str | None:
    meaning = _WORDS.get(name_key(label)) or column_meaning(label) or ""
    meaning = _ENDS.get(meaning, meaning)
    if meaning == _TOTAL and measured_as(label) == ["cost_linear"]:
        return _PRICE
    return meaning if meaning in (*CostSegment._fields, *_WORDS.values()) else None


def _columns(table: Table) -> dict[str, int]:
    places: dict[str, int] = {}
    roles = [_role(label) for label in table.header]
    ranged = "p_high" in roles or _WIDTH in roles
    for column, role in enumerate(roles):
        if role is None or (ranged and role in (_SIZE, _TOTAL)) or is_ignored(table.label(column)):
            unknown_column(table, column, CostSegment._fields)
            continue
        if role in places:
            raise InputError(f"{table.where(column=column)} gives {role} a second time. Keep one.")
        places[role] = column
    costs = [name for name in (_PRICE, _TOTAL, *COST_COLUMNS) if name in places]
    if costs[1:] and costs[0] in (_PRICE, _TOTAL):
        raise InputError(
            f"{table.source} gives both {costs[1]} and a {costs[0]}. Keep one of them."
        )
    needed = ["unit", *_VALVE] if places.keys() & _VALVE else ["unit"]
    needed += [] if costs[:1] in ([_PRICE], [_TOTAL]) else ["p_low", "cost_linear"]
    needed += (
        [] if places.keys() & {_SIZE, _WIDTH} and "p_low" not in (*needed, *places) else ["p_high"]
    )
    missing = [name for name in needed if name not in places]
    if missing:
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

    reached = system.p_min[unit]
    mark = "its p_min is"
    for count, (piece, row) in enumerate(curve):
        low = number_text(piece.p_low)
        high = number_text(piece.p_high)
        if count == MAX_SEGMENTS:
            raise refuse(row, "is one too many")
        if piece.p_high < piece.p_low or (piece.p_high == piece.p_low and len(curve) > 1):
            raise refuse(row, f"starts at {low} and ends at {high} MW")
        if piece.p_low != reached:
            raise refuse(row, f"starts at {low} MW, but {mark} {number_text(reached)}")
        reached = piece.p_high
        mark = "the one below ends at"
    if reached != system.p_max[unit]:
        raise refuse(row, f"ends at {high} MW, but its p_max is {number_text(system.p_max[unit])}")
