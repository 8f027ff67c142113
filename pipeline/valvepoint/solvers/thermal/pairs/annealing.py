"""The inner loop of `pairdp`: kick a schedule with random prices, descend, accept or undo."""

import math

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import inlined, kernel, subroutine
from valvepoint.solvers.kernels.lanes import WIDTH
from valvepoint.solvers.kernels.randomness import Stream, pick, rand
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import period_weights, unit_value
from valvepoint.solvers.thermal.kernels.tables import Indices, Tables
from valvepoint.solvers.thermal.pairs.pair_move import MAX_STOPS, Workspace, move_pair

_MARGIN = 2  # periods on each side of a kick that the descent may change too
_PARTNERS = 16  # tried per unit in a descent, so that large fleets cost no more per unit
_VISITS = 60  # of units in one descent
_MOVES_PER_KICK = 100  # on average: a large fleet has longer descents, and so gets fewer kicks


@inlined
def _stretch(first: int, length: int, periods: int, wraps: bool) -> tuple[int, int]:
    """A stretch cut to the horizon. A periodic one wraps, but leaves one period as an anchor."""
    if wraps:
        return first % periods, min(length, periods - 1)
    return max(first, 0), min(first + length, periods) - max(first, 0)


@subroutine
def _value(x: Array, on_cost: float, tables: Tables, other: Array) -> float:
    """The value of `x` less that of `other`."""
    change = 0.0
    for t in range(len(x)):
        weights = period_weights(tables, t, on_cost)
        for i in range(x.shape[1]):
            if x[t, i] != other[t, i]:
                change += unit_value(tables, i, x[t, i], weights)
                change -= unit_value(tables, i, other[t, i], weights)
    return change


@inlined
def _copy(source: Array, target: Array) -> None:
    for t in range(len(source)):
        for i in range(source.shape[1]):
            target[t, i] = source[t, i]


@kernel(f"u8[], f8[,], f8[,], {at.SIGNATURE}, f8, b1, i8[], f8[], f8, f8, i8, i8, i8, i8")
def anneal(
    stream: Stream, x: Array, best: Array,
    units: Array, periods: Array, slots: Array, loss: Array, gaps: Array, pieces: Array,
    spans: Indices, on_cost: float, wraps: bool, movable: Indices, price_scale: Array,
    temperature: float, least_gain: float, kicks: int, kick_moves: int, kick_periods: int,
    grid_points: int,
) -> int:  # fmt: skip
    """Advance `x[period, unit]` by up to `kicks`, and leave in `best` the best that it passed.

    Returns the number of pair moves tried.
    """
    tables = Tables(units, periods, slots, loss, gaps, pieces, spans)
    shape = min(kick_periods + 2 * _MARGIN, len(x)), grid_points + MAX_STOPS + 2 * WIDTH
    work = Workspace(
        np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, np.int64),
        np.zeros(shape[0], np.int64), np.zeros(shape[1], np.int64), np.zeros(MAX_STOPS),
    )  # fmt: skip
    count = len(movable)
    moves = 0
    accepted = x.copy()
    unsettled = np.zeros(count, np.bool_)
    prices = np.zeros(count)
    level = lowest = 0.0
    _copy(x, best)
    for _ in range(kicks):
        if moves > _MOVES_PER_KICK * kicks:
            break
        length = 1 + pick(stream, min(kick_periods, len(x)))
        start = pick(stream, len(x) + length - 1) - length + 1
        first, steps = _stretch(start, length, len(x), wraps)
        for a in range(count):
            prices[a] = price_scale[movable[a]] * 4 * (rand(stream) - 0.5)
        for _ in range(1 + pick(stream, kick_moves)):
            a = pick(stream, count)
            b = pick(stream, count, a)
            pushes = (prices[a], prices[b])
            grid = (grid_points, rand(stream))
            i = movable[a]
            j = movable[b]
            moves += 1
            if move_pair(x, i, j, first, steps, wraps, on_cost, pushes, grid, tables, work):
                unsettled[a] = unsettled[b] = True

        first, steps = _stretch(start - _MARGIN, length + 2 * _MARGIN, len(x), wraps)
        for _ in range(_VISITS):
            a = _any_true(stream, unsettled)
            if a < 0:
                break
            unsettled[a] = False
            offset = pick(stream, count - 1)
            for k in range(min(count - 1, _PARTNERS)):
                b = (a + 1 + (offset + k) % (count - 1)) % count
                if unsettled[b] and count <= _PARTNERS:
                    continue  # this pair comes up in b's turn
                i, j = (movable[a], movable[b]) if rand(stream) < 0.5 else (movable[b], movable[a])
                pushes = (0.0, 0.0)
                grid = (grid_points, rand(stream))
                moves += 1
                gain = move_pair(x, i, j, first, steps, wraps, on_cost, pushes, grid, tables, work)
                if gain > least_gain:
                    unsettled[a] = unsettled[b] = True

        change = _value(x, on_cost, tables, accepted)
        if change < -temperature * math.log(1 - rand(stream)):
            _copy(x, accepted)
            level += change
            if level < lowest:
                lowest = level
                _copy(x, best)
        else:
            _copy(accepted, x)
    return moves


@inlined
def _any_true(stream: Stream, flags: np.ndarray) -> int:
    offset = pick(stream, len(flags))
    for k in range(len(flags)):
        if flags[(offset + k) % len(flags)]:
            return (offset + k) % len(flags)
    return -1
