"""Cogeneration and boilers.

Each operating point moves to the nearest in its polygon. All heat then moves by one fraction to
meet its demand, at unchanged power. What power each unit can give at that heat is its window in
the balance of power.
"""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.algebra.polygons import convex_pieces, half_planes
from valvepoint.model.decisions import suffixed
from valvepoint.model.problem import Problem
from valvepoint.model.terms.heat import HEAT_OUTPUT, Heat
from valvepoint.solvers.general.repair.batch import (
    SIGNATURE,
    Stage,
    add,
    clipped,
    share_of,
    violate,
)
from valvepoint.solvers.general.repair.terms.costs import polynomial
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)

# Columns of `edges`: the normal, its offset, the first corner, the way to the next, 1 / length².
_NORMAL = 0
_OFFSET = 2
_CORNER = 3
_WAY = 5
_INVERSE = 7
_POWER, _HEAT, _FIRST_PIECE, _END_PIECE = range(4)  # columns of `units`; the first two are axes
_ON_EDGE = 1e-9


def stage(problem: Problem, term: Heat, repairs: bool) -> Stage:
    system = problem.system
    units = term.tables["cogeneration"]
    boilers = term.tables["boilers"]
    place = system.decisions.place
    rows = []
    pieces = list[Array]()
    for name in units["unit"][units["in_service"] > 0]:
        own = convex_pieces(term.corners(name))
        rows.append((place[name], place[name + HEAT_OUTPUT], len(pieces), len(pieces) + len(own)))
        pieces += own
    edges = [np.zeros((0, _INVERSE + 1))]
    for piece in pieces:
        way = np.roll(piece, -1, axis=0) - piece
        edges.append(np.column_stack([*half_planes(piece), piece, way, 1 / (way**2).sum(axis=1)]))
    boiler_heats = suffixed(boilers["unit"], HEAT_OUTPUT)
    heats = suffixed(units["unit"], HEAT_OUTPUT) + boiler_heats
    tables: Any = (
        np.array(rows, dtype=np.int64).reshape(-1, 4),
        np.cumsum([0, *map(len, pieces)]),
        np.concatenate(edges),
        np.array([place[name] for name in heats]),
        system.n_periods,
        repairs,
    )

    def column(name: str) -> Array:
        """Of the cogeneration units, and then of the boilers, which lack the terms in P."""
        return np.append(units[name], boilers.get(name, np.zeros(len(boilers["unit"]))))

    costs = polynomial(
        system,
        xs=[*units["unit"], *boiler_heats],
        ys=heats,
        const=column("cost_const") * column("in_service"),
        x=column("cost_linear"),
        xx=column("cost_quad"),
        y=column("heat_linear"),
        yy=column("heat_quad"),
        xy=column("cross"),
    )
    return Stage(lambda batch: _repair(*batch, *tables), costs)


@inlined
def _nearest(
    p: Lanes, h: Lanes, unit: Indices, starts: Indices, edges: Array
) -> tuple[Lanes, Lanes]:
    """The point of the unit's region that is nearest to power `p` and heat `h`."""
    least = spread(np.inf)  # squared distance
    best_p = p
    best_h = h
    for piece in range(unit[_FIRST_PIECE], unit[_END_PIECE]):
        outside = spread(-np.inf)
        for k in range(starts[piece], starts[piece + 1]):
            e = edges[k]
            outside = larger(e[_NORMAL] * p + e[_NORMAL + 1] * h - e[_OFFSET], outside)
            along = ((p - e[_CORNER]) * e[_WAY] + (h - e[_CORNER + 1]) * e[_WAY + 1]) * e[_INVERSE]
            along = clipped(along, 0.0, 1.0)
            at_p = e[_CORNER] + along * e[_WAY]
            at_h = e[_CORNER + 1] + along * e[_WAY + 1]
            away = (p - at_p) * (p - at_p) + (h - at_h) * (h - at_h)
            best_p = if_less(away, least, at_p, best_p)
            best_h = if_less(away, least, at_h, best_h)
            least = smaller(away, least)
        best_p = if_less(outside, 0.0, p, best_p)
        best_h = if_less(outside, 0.0, h, best_h)
        least = if_less(outside, 0.0, 0.0, least)
    return best_p, best_h


@inlined
def _chord(
    own: Lanes, other: Lanes, axis: int, unit: Indices, starts: Indices, edges: Array
) -> tuple[Lanes, Lanes]:
    """How far `own` can go either way along its axis, within the pieces that hold the point."""
    low = own
    high = own
    for piece in range(unit[_FIRST_PIECE], unit[_END_PIECE]):
        outside = spread(-np.inf)
        down = spread(-np.inf)
        up = spread(np.inf)
        for k in range(starts[piece], starts[piece + 1]):
            facing = edges[k, _NORMAL + axis]
            room = edges[k, _OFFSET] - facing * own - edges[k, _NORMAL + 1 - axis] * other
            outside = larger(-1.0 * room, outside)
            if facing > 1e-12:
                up = smaller(room * (1 / facing), up)
            elif facing < -1e-12:
                down = larger(room * (1 / facing), down)
        low = if_less(outside, _ON_EDGE, smaller(own + down, low), low)
        high = if_less(outside, _ON_EDGE, larger(own + up, high), high)
    return low, high


@inlined
def _meet_heat_demand(
    missing: Lanes, x: Array, low: Array, high: Array, row: int, heats: Indices
) -> Lanes:
    """Move all heat toward the edges of its windows by one fraction. Returns what is missing."""
    room = spread(0.0)
    for column in heats:
        edge = if_less(missing, 0.0, load(low, row + column), load(high, row + column))
        room += edge - load(x, row + column)
    fraction = share_of(missing, room)
    for column in heats:
        edge = if_less(missing, 0.0, load(low, row + column), load(high, row + column))
        add(x, row + column, fraction * (edge - load(x, row + column)))
    return missing - fraction * room


@kernel(f"{SIGNATURE}, i8[,], i8[], f8[,], i8[], i8, b1")
def _repair(
    x: Array, low: Array, high: Array, net: Array, totals: Array,
    units: Indices, starts: Indices, edges: Array, heats: Indices, periods: int, repairs: bool,
) -> None:  # fmt: skip
    width = x.shape[1] // periods
    nodes = net.shape[1] // periods
    for b in range(len(x)):
        block = x[b]
        least = low[b]
        most = high[b]
        for t in range(periods):
            row = t * width
            for unit in units:
                power = row + unit[_POWER]
                heat = row + unit[_HEAT]
                p, h = _nearest(load(block, power), load(block, heat), unit, starts, edges)
                floor, ceiling = _chord(h, p, _HEAT, unit, starts, edges)
                store(block, power, p)
                store(block, heat, h)
                store(least, heat, floor)
                store(most, heat, ceiling)
            heat_node = (t + 1) * nodes - 1
            missing = -1.0 * load(net[b], heat_node)
            for column in heats:
                missing -= load(block, row + column)
            if repairs:
                missing = _meet_heat_demand(missing, block, least, most, row, heats)
            violate(totals[b], absolute(missing))
            store(net[b], heat_node, -1.0 * missing)
            for unit in units:
                power = row + unit[_POWER]
                h = load(block, row + unit[_HEAT])
                floor, ceiling = _chord(load(block, power), h, _POWER, unit, starts, edges)
                store(least, power, floor)
                store(most, power, ceiling)
