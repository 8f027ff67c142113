"""Keeps each balance of power in one period: that of the system, of an area, or of an island.

The movers are the plant that follows the load: units, cogeneration, farms and markets. All movers
of a balance go toward the edges of their windows by one fraction. Ties carry what an area cannot
give or take itself.

Under commitment, the movers go in merit order first. Most then sit at a limit, as they do in a good
schedule, and a search can spend its budget on the pattern.
"""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.decisions import suffixed
from valvepoint.model.system import System
from valvepoint.model.terms.ties import FLOW
from valvepoint.solvers.general.repair.batch import add, clipped, share_of
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    aligned,
    greatest_lane,
    if_less,
    larger,
    load,
    smaller,
    spread,
    square_root,
    store,
)
from valvepoint.solvers.thermal.kernels.repair import HIGH, LOSS_ROW, LOW, ROOM, WORK_ROWS

MOVING_PLANT = "cogeneration", "wind_farms", "solar_farms", "markets"  # tables, beside the units
INDEX, COLUMN, _FIRST_LOSS, _END_LOSS = range(4)  # columns of `Balances.movers`
_FLOW, _FROM, _TO = range(3)  # columns of `Balances.ties`
_LOAD, _MISSING, _ROOM_UP, _ROOM_DOWN, _STATE_ROWS = range(5)  # rows of `Balances.state`
_MOST_ROUNDS = 12
_BALANCED = 1e-10  # MW

BALANCES = "Tuple((i8[,], i8[], i8[,], f8[,], f8[], i8, b1, f8, f8[,], f8[,]))"


class Balances(NamedTuple):
    movers: Indices  # by balance, and then by merit. INDEX is the row in `work`, B and `delivered`
    starts: Indices  # by balance, its first row of `movers`; and then their number
    ties: Indices
    b: Array  # Kron's B; empty without losses
    delivered: Array  # by mover, 1 − B0
    rounds: int  # 0 only measures
    by_merit: bool
    ignored: float  # MW: a member that misses less is not moved, whatever its neighbours miss
    work: Array  # lanes for each mover: its window, and two rows of scratch
    state: Array  # lanes for each balance


def movers_of(system: System) -> dict[str, int]:
    """The node of each mover, by its name. Those that Kron's B covers come first."""
    nodes = system.nodes
    found = dict(zip(system.units, nodes.unit_index.tolist(), strict=True))
    for term in system.applied_terms:
        for layout, rows in term.plants():
            if layout.file in MOVING_PLANT:
                found |= zip(rows[layout.key], nodes.of(rows).tolist(), strict=True)
    return found


def covers_losses(system: System) -> bool:
    """On a network they are load at every bus, and count as a stated term."""
    return system.nodes.label != "bus"


def tabulate_balances(
    system: System, repairs: bool, merit: Array | None, ignored: float
) -> Balances:
    """With `merit`, what a MW more costs from each unit, the movers go in that order first."""
    nodes = system.nodes
    count = int(nodes.balance[: nodes.n_power].max()) + 1
    movers = movers_of(system)
    columns = [system.decisions.place[name] for name in movers]
    balance = nodes.balance[list(movers.values())]
    prices = np.zeros(len(movers))
    if merit is not None:
        prices[: len(merit)] = merit
    order = np.lexsort([prices, balance])

    b = np.zeros((0, 0))
    delivered = np.ones(len(movers))
    partners = np.zeros((len(movers), 2), dtype=np.int64)  # the span of each one's row of B
    if covers_losses(system):
        delivered[: len(system.loss_b0)] -= system.loss_b0
        if system.symmetric_b is not None:
            b = np.array(system.loss_b)
            is_filled = (b != 0) | np.eye(len(b), dtype=bool)
            partners[: len(b), 0] = is_filled.argmax(axis=1)
            partners[: len(b), 1] = len(b) - is_filled[:, ::-1].argmax(axis=1)

    rounds = _MOST_ROUNDS if count > 1 else 1
    return Balances(
        movers=np.column_stack([np.arange(len(movers)), columns, partners])[order],
        starts=np.searchsorted(balance[order], np.arange(count + 1)),
        ties=_ties_between_balances(system),
        b=b,
        delivered=delivered,
        rounds=rounds if repairs else 0,
        by_merit=merit is not None,
        ignored=ignored,
        work=aligned(WORK_ROWS * len(movers)),
        state=aligned(_STATE_ROWS * count),
    )


def ties_of(system: System) -> Indices:
    """[tie, (its decision's column, the node that it leaves, the node that it reaches)]."""
    for term in system.applied_terms:
        if term.name == "ties":
            rows = term.tables["ties"]
            columns = [system.decisions.place[name] for name in suffixed(rows["tie"], FLOW)]
            ends = system.nodes.index(rows["from"]), system.nodes.index(rows["to"])
            return np.column_stack([columns, *ends])
    return np.zeros((0, 3), dtype=np.int64)


def _ties_between_balances(system: System) -> Indices:
    ties = ties_of(system)
    ties[:, _FROM:] = system.nodes.balance[ties[:, _FROM:]]
    return ties[ties[:, _FROM] != ties[:, _TO]]


@inlined
def count_of(balances: Balances) -> int:
    return len(balances.starts) - 1


@inlined
def set_load(balances: Balances, area: int, megawatts: Lanes) -> None:
    """What the movers and the ties must bring to this balance."""
    store(balances.state, _STATE_ROWS * area + _LOAD, megawatts)


@inlined
def missing_in(balances: Balances, area: int) -> Lanes:
    """The MW that it still lacks after `keep_balances`. A surplus is negative."""
    return _noticed(balances, _state(balances, area, _MISSING))


@inlined
def _noticed(balances: Balances, megawatts: Lanes) -> Lanes:
    return if_less(absolute(megawatts), balances.ignored, 0.0, megawatts)


@inlined
def _state(balances: Balances, area: int, row: int) -> Lanes:
    return load(balances.state, _STATE_ROWS * area + row)


@inlined
def _work(balances: Balances, mover: int, row: int) -> Lanes:
    return load(balances.work, WORK_ROWS * mover + row)


@subroutine
def keep_balances(balances: Balances, x: Array, low: Array, high: Array, row: int) -> None:
    """`row` is where the period starts in the block `x`."""
    areas = count_of(balances)
    losses_couple_areas = len(balances.b) > 0 and areas > 1
    if balances.by_merit:
        _measure(balances, x, row)
        _move_by_merit(balances, x, row)
    for turn in range(balances.rounds + 1):
        _measure(balances, x, row)
        if turn == balances.rounds or _are_kept(balances):
            return
        _move_ties(balances, x, low, high, row)
        for area in range(areas):
            _move_by_fraction(balances, area, x, row)
        ties_may_help = turn == 0 and len(balances.ties) > 0 and not _are_kept(balances)
        if not (losses_couple_areas or ties_may_help):
            return


@inlined
def _are_kept(balances: Balances) -> bool:
    most = spread(0.0)
    for area in range(count_of(balances)):
        most = larger(absolute(_state(balances, area, _MISSING)), most)
    return bool(greatest_lane(most) < _BALANCED)


@inlined
def _measure(balances: Balances, x: Array, row: int) -> None:
    """What each area is missing, and how far its movers could go either way."""
    movers = balances.movers
    state = balances.state
    for area in range(count_of(balances)):
        missing = _state(balances, area, _LOAD)
        room_up = spread(0.0)
        room_down = spread(0.0)
        for k in range(balances.starts[area], balances.starts[area + 1]):
            i = movers[k, INDEX]
            power = load(x, row + movers[k, COLUMN])
            lost_share = spread(0.0)
            for j in range(movers[k, _FIRST_LOSS], movers[k, _END_LOSS]):
                lost_share += balances.b[i, j] * load(x, row + j)
            store(balances.work, WORK_ROWS * i + LOSS_ROW, lost_share)
            missing -= power * (balances.delivered[i] - lost_share)
            room_up += _work(balances, i, HIGH) - power
            room_down += power - _work(balances, i, LOW)
        store(state, _STATE_ROWS * area + _MISSING, missing)
        store(state, _STATE_ROWS * area + _ROOM_UP, room_up)
        store(state, _STATE_ROWS * area + _ROOM_DOWN, room_down)
    ties = balances.ties
    for k in range(len(ties)):
        flow = load(x, row + ties[k, _FLOW])
        add(state, _STATE_ROWS * ties[k, _FROM] + _MISSING, flow)
        add(state, _STATE_ROWS * ties[k, _TO] + _MISSING, -1.0 * flow)


@inlined
def _transfer(balances: Balances, giver: int, taker: int) -> Lanes:
    """The MW that the one must be rid of, or the other must have, and that the partner can bear."""
    can_give = _state(balances, giver, _ROOM_UP) - _state(balances, giver, _MISSING)
    can_take = _state(balances, taker, _ROOM_DOWN) + _state(balances, taker, _MISSING)
    short = _state(balances, taker, _MISSING) - _state(balances, taker, _ROOM_UP)
    over = -1.0 * _state(balances, giver, _MISSING) - _state(balances, giver, _ROOM_DOWN)
    most_missing = larger(
        absolute(_state(balances, giver, _MISSING)), absolute(_state(balances, taker, _MISSING))
    )
    wanted = if_less(most_missing, balances.ignored, 0.0, larger(short, over))
    return clipped(wanted, 0.0, larger(smaller(can_give, can_take), 0.0))


@inlined
def _move_ties(balances: Balances, x: Array, low: Array, high: Array, row: int) -> None:
    ties = balances.ties
    for k in range(len(ties)):
        column = row + ties[k, _FLOW]
        start = ties[k, _FROM]
        end = ties[k, _TO]
        flow = load(x, column)
        moved = flow + _transfer(balances, start, end) - _transfer(balances, end, start)
        moved = clipped(moved, load(low, column), load(high, column))
        store(x, column, moved)
        add(balances.state, _STATE_ROWS * start + _MISSING, moved - flow)
        add(balances.state, _STATE_ROWS * end + _MISSING, flow - moved)


@inlined
def _move_by_merit(balances: Balances, x: Array, row: int) -> None:
    """The cheapest rise first, and the dearest fall first. It leaves the change in the losses."""
    movers = balances.movers
    for area in range(count_of(balances)):
        first = balances.starts[area]
        end = balances.starts[area + 1]
        missing = _noticed(balances, _state(balances, area, _MISSING))
        short = larger(missing, 0.0)
        over = larger(-1.0 * missing, 0.0)
        for k in range(first, end):
            column = row + movers[k, COLUMN]
            rise = clipped(_work(balances, movers[k, INDEX], HIGH) - load(x, column), 0.0, short)
            add(x, column, rise)
            short -= rise
        for k in range(end - 1, first - 1, -1):
            column = row + movers[k, COLUMN]
            fall = clipped(load(x, column) - _work(balances, movers[k, INDEX], LOW), 0.0, over)
            add(x, column, -1.0 * fall)
            over -= fall


@inlined
def _move_by_fraction(balances: Balances, area: int, x: Array, row: int) -> None:
    """A fraction f of the way to the windows' edges delivers slope·f − curvature·f² more."""
    movers = balances.movers
    work = balances.work
    own = range(balances.starts[area], balances.starts[area + 1])
    missing = _noticed(balances, _state(balances, area, _MISSING))
    slope = spread(0.0)
    curvature = spread(0.0)
    if count_of(balances) > 1:  # the other areas' movers stay where they are
        for i in range(len(balances.b)):
            store(work, WORK_ROWS * i + ROOM, 0.0)
    for k in own:
        i = movers[k, INDEX]
        edge = if_less(missing, 0.0, _work(balances, i, LOW), _work(balances, i, HIGH))
        room = edge - load(x, row + movers[k, COLUMN])
        store(work, WORK_ROWS * i + ROOM, room)
        slope += room * (balances.delivered[i] - _work(balances, i, LOSS_ROW))
    if len(balances.b):
        for k in own:
            i = movers[k, INDEX]
            more_lost = spread(0.0)
            for j in range(movers[k, _FIRST_LOSS], movers[k, _END_LOSS]):
                more_lost += balances.b[i, j] * _work(balances, j, ROOM)
            slope -= more_lost * load(x, row + movers[k, COLUMN])
            curvature += more_lost * _work(balances, i, ROOM)
        root = square_root(larger(slope * slope - 4.0 * curvature * missing, 0.0))
        fraction = share_of(2.0 * missing, if_less(slope, 0.0, slope - root, slope + root))
    else:
        fraction = share_of(missing, slope)
    for k in own:
        add(x, row + movers[k, COLUMN], fraction * _work(balances, movers[k, INDEX], ROOM))
    still_missing = missing - fraction * (slope - fraction * curvature)
    store(balances.state, _STATE_ROWS * area + _MISSING, still_missing)
