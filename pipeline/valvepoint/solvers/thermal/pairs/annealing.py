"""The inner loop of `pairdp`: kick a schedule with random prices, descend, accept or undo."""

import math
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.solvers.kernels.compiler import inlined, kernel, record, subroutine
from valvepoint.solvers.kernels.randomness import Stream, pick, rand
from valvepoint.solvers.thermal.kernels.curves import period_weights, unit_value
from valvepoint.solvers.thermal.kernels.tables import Task
from valvepoint.solvers.thermal.pairs.pair_move import PairMove, Stretch, Workspace, move_pair

MARGIN = 2  # periods on each side of a kick that the descent may change too
_PARTNERS = 16  # tried per unit in a descent, so that large fleets cost no more per unit
_VISITS = 60  # of units in one descent
_MOVES_PER_KICK = 100  # on average: a large fleet has longer descents, and so gets fewer kicks


@record("i8[], f8[], f8, f8, i8, i8, i8, i8")
class Kicks(NamedTuple):
    """What a batch of kicks goes by. Values are in the objective's units."""

    movable: Indices  # two or more units
    price_scale: Array  # [unit], per MWh: a kick's false prices are within twice this
    temperature: float
    least_gain: float  # a pair move that gains less does not prolong a descent
    kicks: int
    kick_moves: int  # the most pair moves in a kick
    kick_periods: int  # the most periods that it spans
    grid_points: int


class _Search(NamedTuple):
    stream: Stream
    schedule: Array  # [period, unit]
    unsettled: Mask  # by movable unit: whether it has moved since it last met its partners
    false_prices: Array  # by movable unit


@kernel("u8[], f8[,], f8[,], Task, Kicks, Workspace")
def anneal(
    stream: Stream, schedule: Array, best: Array, task: Task, batch: Kicks, work: Workspace
) -> int:
    """Advance `schedule` in place, and leave in `best` the best that it passed.

    Returns the number of pair moves tried.
    """
    periods = len(schedule)
    count = len(batch.movable)
    search = _Search(stream, schedule, np.zeros(count, np.bool_), np.zeros(count))
    accepted = schedule.copy()
    _copy(schedule, best)
    moves = 0
    accepted_value = best_value = 0.0  # less that of the first schedule
    for _ in range(batch.kicks):
        if moves > _MOVES_PER_KICK * batch.kicks:
            break
        length = 1 + pick(stream, min(batch.kick_periods, periods))
        first = pick(stream, periods + length - 1) - length + 1
        kicked = _within_horizon(first, length, periods, task.wraps)
        around = _within_horizon(first - MARGIN, length + 2 * MARGIN, periods, task.wraps)
        moves += _kick(search, kicked, task, batch, work)
        moves += _descend(search, around, task, batch, work)
        change = _change_of_value(accepted, schedule, task)
        if change < -batch.temperature * math.log(1 - rand(stream)):  # Metropolis's rule
            _copy(schedule, accepted)
            accepted_value += change
            if accepted_value < best_value:
                best_value = accepted_value
                _copy(schedule, best)
        else:
            _copy(accepted, schedule)
    return moves


@inlined
def _kick(search: _Search, stretch: Stretch, task: Task, batch: Kicks, work: Workspace) -> int:
    """A few pair moves at random false prices. Returns their number."""
    stream, schedule, unsettled, prices = search
    movable = batch.movable
    for a in range(len(movable)):
        prices[a] = batch.price_scale[movable[a]] * 4 * (rand(stream) - 0.5)
    moves = 1 + pick(stream, batch.kick_moves)
    for _ in range(moves):
        a = pick(stream, len(movable))
        b = pick(stream, len(movable), a)
        move = PairMove(
            movable[a], movable[b], stretch, prices[a], prices[b], batch.grid_points, rand(stream)
        )
        if move_pair(schedule, move, task, work):
            unsettled[a] = unsettled[b] = True
    return moves


@inlined
def _descend(search: _Search, stretch: Stretch, task: Task, batch: Kicks, work: Workspace) -> int:
    """Pair moves at the true costs, until no unit is unsettled. Returns their number."""
    stream, schedule, unsettled, _ = search
    count = len(batch.movable)
    moves = 0
    for _visit in range(_VISITS):
        a = _any_true(stream, unsettled)
        if a < 0:
            break
        unsettled[a] = False
        offset = pick(stream, count - 1)
        for k in range(min(count - 1, _PARTNERS)):
            b = (a + 1 + (offset + k) % (count - 1)) % count
            if unsettled[b] and count <= _PARTNERS:
                continue  # this pair comes up in b's turn
            mover = batch.movable[a]
            partner = batch.movable[b]
            if rand(stream) >= 0.5:
                mover, partner = partner, mover
            move = PairMove(mover, partner, stretch, 0.0, 0.0, batch.grid_points, rand(stream))
            moves += 1
            if move_pair(schedule, move, task, work) > batch.least_gain:
                unsettled[a] = unsettled[b] = True
    return moves


@inlined
def _within_horizon(first: int, length: int, periods: int, wraps: bool) -> Stretch:
    """On a periodic horizon the stretch wraps, but leaves one period as an anchor."""
    if wraps:
        return Stretch(first % periods, min(length, periods - 1))
    start = max(first, 0)
    return Stretch(start, min(first + length, periods) - start)


@subroutine
def _change_of_value(old: Array, new: Array, task: Task) -> float:
    change = 0.0
    for t in range(len(new)):
        weights = period_weights(task.tables, t, task.cost_weight)
        for unit in range(new.shape[1]):
            if new[t, unit] != old[t, unit]:
                change += unit_value(task.tables, unit, new[t, unit], weights)
                change -= unit_value(task.tables, unit, old[t, unit], weights)
    return change


@inlined
def _copy(source: Array, target: Array) -> None:
    for t in range(len(source)):
        for unit in range(source.shape[1]):
            target[t, unit] = source[t, unit]


@inlined
def _any_true(stream: Stream, flags: Mask) -> int:
    """The first true flag from a random place onward, or −1."""
    offset = pick(stream, len(flags))
    for k in range(len(flags)):
        if flags[(offset + k) % len(flags)]:
            return (offset + k) % len(flags)
    return -1
