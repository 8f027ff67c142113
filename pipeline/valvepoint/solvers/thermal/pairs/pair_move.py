"""The best joint trajectory of two units over a stretch of periods, by dynamic programming.

The mover's output takes a set of candidate values in each period, and its partner takes up the
balance. As the mover's output rises the partner's falls, so the ramp limits of both leave each
candidate an interval of predecessors, and a sliding-window minimum finds the best in linear time.
"""

import math
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.kernels.compiler import inlined, record, subroutine
from valvepoint.solvers.kernels.lanes import WIDTH, load, store
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import period_weights, unit_value, value_lanes
from valvepoint.solvers.thermal.kernels.tables import Tables, Task
from valvepoint.solvers.thermal.pairs.candidates import (
    MAX_STOPS,
    Candidates,
    Grid,
    Pair,
    list_candidates,
)
from valvepoint.solvers.thermal.pairs.exchange import RAMP_SLACK, Neighbours, pair_losses


class Stretch(NamedTuple):
    """Consecutive periods. On a periodic horizon they may run on past the last."""

    first: int
    length: int


class PairMove(NamedTuple):
    mover: int
    partner: int
    stretch: Stretch
    mover_price: float  # added to its cost, per MWh
    partner_price: float
    grid_points: int  # over the mover's range
    grid_offset: float  # in [0, 1) of their spacing


@record("f8[,], f8[,], f8[,], i8[,], i8[], i8[], f8[]")
class Workspace(NamedTuple):
    mover: Array  # [step, candidate], MW, ascending
    partner: Array  # [step, candidate], MW, descending
    total: Array  # [step, candidate]: the least value of a trajectory that ends here
    previous: Indices  # [step, candidate]: its candidate in the step before
    counts: Indices  # [step], of the candidates
    queue: Indices  # the predecessors that may still become the best
    stops: Array


def new_workspace(steps: int, grid_points: int) -> Workspace:
    shape = steps, grid_points + MAX_STOPS + 2 * WIDTH
    return Workspace(
        mover=np.zeros(shape),
        partner=np.zeros(shape),
        total=np.zeros(shape),
        previous=np.zeros(shape, np.int64),
        counts=np.zeros(steps, np.int64),
        queue=np.zeros(shape[1], np.int64),
        stops=np.zeros(MAX_STOPS),
    )


@subroutine
def move_pair(schedule: Array, move: PairMove, task: Task, work: Workspace) -> float:
    """Give the two units their best outputs over the stretch, in place. Returns the gain."""
    tables = task.tables
    mover = move.mover
    partner = move.partner
    first, length = move.stretch
    grid = _grid(move, tables, len(schedule))
    value_before = 0.0
    for step in range(length):
        t = (first + step) % len(schedule)
        pair = Pair(schedule, t, mover, partner, pair_losses(schedule, t, mover, partner, tables))
        held = Neighbours(step == 0, step == length - 1, task.wraps)
        candidates = Candidates(work.mover[step], work.partner[step], work.stops)
        count = list_candidates(pair, held, grid, tables, candidates)
        work.counts[step] = count

        weights = period_weights(tables, t, task.cost_weight)
        mover_price = move.mover_price * tables.periods[t, at.HOURS]
        partner_price = move.partner_price * tables.periods[t, at.HOURS]
        total = work.total[step]
        for tile in range((count + WIDTH - 1) // WIDTH):
            of_mover = load(candidates.mover, tile)
            of_partner = load(candidates.partner, tile)
            value = value_lanes(tables, mover, of_mover, weights) + mover_price * of_mover
            value += value_lanes(tables, partner, of_partner, weights) + partner_price * of_partner
            store(total, tile, value)
        now = schedule[t, mover]
        value_before += unit_value(tables, mover, now, weights) + mover_price * now
        now = schedule[t, partner]
        value_before += unit_value(tables, partner, now, weights) + partner_price * now
        if step:
            _add_best_predecessors(work, step, move, tables.slots[min(t, len(tables.slots) - 1)])

    totals = work.total[length - 1]
    best = 0
    for candidate in range(1, work.counts[length - 1]):
        if totals[candidate] < totals[best]:
            best = candidate
    gain = value_before - totals[best]
    if not gain > 0:
        return 0.0
    for step in range(length - 1, -1, -1):
        t = (first + step) % len(schedule)
        schedule[t, mover] = work.mover[step, best]
        schedule[t, partner] = work.partner[step, best]
        best = work.previous[step, best]
    return gain


@inlined
def _grid(move: PairMove, tables: Tables, periods: int) -> Grid:
    units = tables.units
    spacing = (units[move.mover, at.HIGH] - units[move.mover, at.LOW]) / move.grid_points
    ramp = units[move.mover, at.RAMP_UP]
    if periods > 1 and spacing < ramp < np.inf:  # let a full ramp land on the grid
        spacing = ramp / math.floor(ramp / spacing)
    return Grid(move.grid_offset * spacing, spacing)


@inlined
def _add_best_predecessors(work: Workspace, step: int, move: PairMove, slot: Array) -> None:
    """Add to each candidate the least total among the predecessors that both ramps allow."""
    mover = work.mover
    partner = work.partner
    total = work.total
    queue = work.queue  # from `head` to `tail`, by rising total
    mover_rise = slot[move.mover, at.RISE] + RAMP_SLACK
    mover_fall = slot[move.mover, at.FALL] + RAMP_SLACK
    partner_rise = slot[move.partner, at.RISE] + RAMP_SLACK
    partner_fall = slot[move.partner, at.FALL] + RAMP_SLACK
    before = step - 1
    predecessors = work.counts[before]
    head = tail = entering = 0
    for candidate in range(work.counts[step]):
        of_mover = mover[step, candidate]
        of_partner = partner[step, candidate]
        while (  # another predecessor has come within reach
            entering < predecessors
            and mover[before, entering] <= of_mover + mover_fall
            and partner[before, entering] >= of_partner - partner_rise
        ):
            while tail > head and total[before, queue[tail - 1]] >= total[before, entering]:
                tail -= 1
            queue[tail] = entering
            tail += 1
            entering += 1
        while head < tail and (  # the best one has gone out of reach
            mover[before, queue[head]] < of_mover - mover_rise
            or partner[before, queue[head]] > of_partner + partner_fall
        ):
            head += 1
        if head < tail:
            total[step, candidate] += total[before, queue[head]]
            work.previous[step, candidate] = queue[head]
        else:
            total[step, candidate] = np.inf
