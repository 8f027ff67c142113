"""The units meet what the other terms have left of each area's demand, period after period.

It is the repair of `kernels/repair.py`, area by area. Cogeneration and farms move with the units.
Ties carry what an area cannot give or take, and what is still left goes unserved if it may.

Under commitment, the units move in merit order first. Most then sit at a limit, as they do in a
good schedule, and a search can spend its budget on the pattern.
"""

import math
from typing import Any

import numpy as np

from valvepoint.model.curves import unit_costs, unit_emissions
from valvepoint.model.decisions import suffixed
from valvepoint.model.problem import Problem
from valvepoint.model.system import HEAT, Array, System
from valvepoint.model.terms.commitment import can_switch
from valvepoint.model.terms.farms import Farms
from valvepoint.model.terms.ties import FLOW
from valvepoint.solvers.general.repair import batch as total
from valvepoint.solvers.general.repair.batch import (
    SIGNATURE,
    Batch,
    add,
    clipped,
    share_of,
    violate,
)
from valvepoint.solvers.kernels.compiler import inlined, kernel, subroutine
from valvepoint.solvers.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    aligned,
    if_less,
    larger,
    load,
    smaller,
    spread,
    square_root,
    store,
)
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import cost_lanes, emission_lanes
from valvepoint.solvers.thermal.kernels.repair import (
    HIGH,
    LOSS_ROW,
    LOW,
    ROOM,
    WORK_ROWS,
    leave_zones,
)
from valvepoint.solvers.thermal.kernels.tables import Indices, Tables, tabulate
from valvepoint.solvers.thermal.view import thermal_view

# Columns of `movers`, by area and then by merit. INDEX is the row in `work`, B and `shares`.
_INDEX, _COLUMN, _FIRST_LOSS, _END_LOSS = range(4)
_FIRST_MOVER, _END_MOVER, _UNSERVED, _SURPLUS = range(4)  # columns of `areas`
_FLOW, _FROM, _TO = range(3)  # columns of `ties`
_MISSING, _UP, _DOWN, _AREA_ROWS = range(4)  # rows of `state`, for each area
_ON, _CEILING, _UNIT_ROWS = range(3)  # rows of `held`, for each unit
_SWITCH, _SPINS = range(2)  # columns of `switches`
_REPAIRS, _WRAPS, _EMITS, _ROUNDS, _BY_MERIT = range(5)
_SPINNING = 2  # the third rule of the reserve
_ROUNDS_AT_MOST = 12


class Units:
    def __init__(self, problem: Problem, repairs: bool) -> None:
        s = problem.system
        tables = tabulate(thermal_view(problem))
        place = s.decisions.place
        terms = {term.name: term for term in s.applied_terms}
        limits = np.array([s.decisions.lower, s.decisions.upper])
        for end, column in zip(limits, (at.LEAST, at.MOST), strict=True):
            end[:, : s.n_units] = tables.slots[..., column]
        names = [name for name in s.balances if name != HEAT]
        by_merit = repairs and "commitment" in terms
        movers, areas, b = _movers(s, names, _slopes(problem) if by_merit else np.zeros(s.n_units))
        for row, area in zip(areas, names, strict=True):
            for column, kind in ((_UNSERVED, "unserved"), (_SURPLUS, "surplus")):
                if "unserved" in terms:
                    row[column] = place.get(f"{kind}.{area}" if area else kind, -1)
        self.limits = limits.reshape(2, -1)
        shares = np.append(1 - s.loss_b0, np.ones(len(movers) - len(s.loss_b0)))
        ties = np.zeros((0, 3), dtype=np.int64)
        rows = terms["ties"].tables["ties"] if "ties" in terms else None
        if rows:
            ends = ([names.index(area) for area in rows[end]] for end in ("from", "to"))
            ties = np.column_stack([[place[name] for name in suffixed(rows["tie"], FLOW)], *ends])
        spinning = np.zeros(s.n_periods)
        if "spinning_reserve" in terms:
            spinning = terms["spinning_reserve"].tables["demand"]["spinning_reserve"].copy()
        switches = np.column_stack([s.decisions.switch, can_switch(s)])
        rounds = _ROUNDS_AT_MOST if len(names) > 1 else 1
        settings = np.array([repairs, problem.wraps, problem.emits, rounds, by_merit], np.int64)
        first = np.array([s.p_min, np.where(s.running[0], s.p_initial + s.ramp_up, np.inf)])
        self._tables: Any = (
            *tables, movers, areas, ties, b, shares, switches, first, spinning, settings,
            aligned(WORK_ROWS * len(movers)), aligned(_AREA_ROWS * len(names)),
            aligned(_UNIT_ROWS * s.n_units),
        )  # fmt: skip

    def run(self, batch: Batch, with_emission: bool) -> None:
        _dispatch(*batch, with_emission, *self._tables)


def worth(problem: Problem, output: Array) -> Array:
    """By unit, what an hour at this output adds to the objective."""
    costs = unit_costs(problem.system, output)
    emissions = unit_emissions(problem.system, output)
    return problem.cost_weight * costs + problem.emission_weight.mean() * emissions


def _slopes(problem: Problem) -> Array:
    """By unit, the objective's mean rise per MW from its least output to its most."""
    least = problem.system.p_min
    most = problem.system.p_max
    return (worth(problem, most) - worth(problem, least)) / np.maximum(most - least, 1e-9)


def _movers(system: System, names: list[str], slopes: Array) -> tuple[Indices, Indices, Array]:
    """All that moves to keep a balance, each area's rows of those, and B."""
    area_of = dict(system.loss_units)
    for rows in (term.rows for term in system.applied_terms if isinstance(term, Farms)):
        area_of |= zip(rows["unit"], rows["area"], strict=True)
    area = np.array([names.index(name) for name in area_of.values()])
    b = np.zeros((0, 0)) if system.symmetric_b is None else np.array(system.loss_b)
    spans = np.zeros((2, len(area)), dtype=np.int64)
    if len(b):
        filled = (b != 0) | np.eye(len(b), dtype=bool)
        spans[:, : len(b)] = filled.argmax(axis=1), len(b) - filled[:, ::-1].argmax(axis=1)
    columns = [system.decisions.place[name] for name in area_of]
    order = np.lexsort([np.append(slopes, np.zeros(len(area) - len(slopes))), area])
    edges = np.searchsorted(area[order], np.arange(len(names) + 1))
    none = np.full(len(names), -1)
    movers = np.column_stack([np.arange(len(area)), columns, *spans])[order]
    return movers, np.column_stack([edges[:-1], edges[1:], none, none]), b


@inlined
def _is_on(block: Array, row: int, switch: int, otherwise: float) -> Lanes:
    return if_less(load(block, row + switch), 0.5, 0.0, 1.0) if switch >= 0 else spread(otherwise)


@subroutine
def _clip_to_window(
    block: Array, low: Array, high: Array, own: Array, t: int, width: int, steps_home: int,
    slot: Array, switches: Indices, first: Array, work: Array, held: Array,
) -> None:  # fmt: skip
    """Ramps hold for the output above p_min, which is what a start or a stop shifts them by."""
    row = t * width
    for i in range(len(slot)):
        switch = switches[i, _SWITCH]
        on = _is_on(block, row, switch, 1.0)
        least = load(low, row + i)
        most = load(high, row + i)
        # Under commitment, the window of the switch holds the limit that a start or a stop sets.
        ceiling = load(high, row + switch) if switch >= 0 else spread(slot[i, at.UPPER])
        if t:
            before = load(block, row - width + i) + first[0, i] * (
                on - _is_on(block, row - width, switch, 1.0)
            )
            least = larger(before - slot[i, at.FALL], least)
            ceiling = smaller(before + slot[i, at.RISE], ceiling)
        elif switch < 0:
            ceiling = smaller(first[1, i], ceiling)
        most = smaller(ceiling, most)
        if steps_home:
            home = load(block, i) + first[0, i] * (on - _is_on(block, 0, switch, 1.0))
            least = larger(home - steps_home * slot[i, at.HOME_RISE], least)
            most = smaller(home + steps_home * slot[i, at.HOME_FALL], most)
        violate(own, least - most)
        store(block, row + i, clipped(load(block, row + i), least, most))
        store(work, WORK_ROWS * i + LOW, least)
        store(work, WORK_ROWS * i + HIGH, most)
        store(held, _UNIT_ROWS * i + _ON, on)
        store(held, _UNIT_ROWS * i + _CEILING, ceiling)


@subroutine
def _measure(
    block: Array, row: int, net: Array, net_row: int, movers: Indices, areas: Indices,
    ties: Indices, b: Array, shares: Array, work: Array, state: Array,
) -> float:  # fmt: skip
    """What each area is missing, and what it could spare either way. Returns the most missed."""
    for area in range(len(areas)):
        missing = -1.0 * load(net, net_row + area)
        up = spread(0.0)
        down = spread(0.0)
        for k in range(areas[area, _FIRST_MOVER], areas[area, _END_MOVER]):
            i = movers[k, _INDEX]
            power = load(block, row + movers[k, _COLUMN])
            lost = spread(0.0)
            for j in range(movers[k, _FIRST_LOSS], movers[k, _END_LOSS]):
                lost += b[i, j] * load(block, row + j)
            store(work, WORK_ROWS * i + LOSS_ROW, lost)
            missing -= power * (shares[i] - lost)
            up += load(work, WORK_ROWS * i + HIGH) - power
            down += power - load(work, WORK_ROWS * i + LOW)
        store(state, _AREA_ROWS * area + _MISSING, missing)
        store(state, _AREA_ROWS * area + _UP, up)
        store(state, _AREA_ROWS * area + _DOWN, down)
    for k in range(len(ties)):
        flow = load(block, row + ties[k, _FLOW])
        add(state, _AREA_ROWS * ties[k, _FROM] + _MISSING, flow)
        add(state, _AREA_ROWS * ties[k, _TO] + _MISSING, -1.0 * flow)
    return _most_missed(state, len(areas))


@inlined
def _most_missed(state: Array, areas: int) -> float:
    most = 0.0
    for area in range(areas):
        for lane in range(WIDTH):
            most = max(most, abs(state[_AREA_ROWS * area + _MISSING, lane]))
    return most


@inlined
def _wanted(state: Array, giver: int, taker: int) -> Lanes:
    """The MW that the one must be rid of, or the other must have, and that the partner can bear."""
    gives = _AREA_ROWS * giver
    takes = _AREA_ROWS * taker
    to_give = load(state, gives + _UP) - load(state, gives + _MISSING)
    to_take = load(state, takes + _DOWN) + load(state, takes + _MISSING)
    short = load(state, takes + _MISSING) - load(state, takes + _UP)
    over = -1.0 * load(state, gives + _MISSING) - load(state, gives + _DOWN)
    return clipped(larger(short, over), 0.0, larger(smaller(to_give, to_take), 0.0))


@subroutine
def _balance(
    block: Array, low: Array, high: Array, row: int, net: Array, net_row: int, movers: Indices,
    areas: Indices, ties: Indices, b: Array, shares: Array, rounds: int, work: Array, state: Array,
) -> None:  # fmt: skip
    """With no `rounds`, it only measures."""
    for turn in range(rounds + 1):
        missed = _measure(block, row, net, net_row, movers, areas, ties, b, shares, work, state)
        if turn == rounds or missed < 1e-10:
            return
        for k in range(len(ties)):
            column = row + ties[k, _FLOW]
            start = ties[k, _FROM]
            end = ties[k, _TO]
            flow = load(block, column)
            moved = flow + _wanted(state, start, end) - _wanted(state, end, start)
            moved = clipped(moved, load(low, column), load(high, column))
            store(block, column, moved)
            add(state, _AREA_ROWS * start + _MISSING, moved - flow)
            add(state, _AREA_ROWS * end + _MISSING, flow - moved)
        for area in range(len(areas)):
            _move_area(block, row, area, movers, areas, b, shares, work, state)
        is_coupled = len(b) and len(areas) > 1  # then one area's move disturbs the others
        if not is_coupled and (turn or not len(ties) or _most_missed(state, len(areas)) < 1e-10):
            return


@subroutine
def _move_by_merit(
    block: Array, row: int, movers: Indices, areas: Indices, work: Array, state: Array
) -> None:
    """The cheapest rise first, and the dearest fall first. It leaves the change in the losses."""
    for area in range(len(areas)):
        first = areas[area, _FIRST_MOVER]
        end = areas[area, _END_MOVER]
        missing = load(state, _AREA_ROWS * area + _MISSING)
        short = larger(missing, 0.0)
        over = larger(-1.0 * missing, 0.0)
        for k in range(first, end):
            column = row + movers[k, _COLUMN]
            i = movers[k, _INDEX]
            rise = clipped(load(work, WORK_ROWS * i + HIGH) - load(block, column), 0.0, short)
            add(block, column, rise)
            short -= rise
        for k in range(end - 1, first - 1, -1):
            column = row + movers[k, _COLUMN]
            i = movers[k, _INDEX]
            fall = clipped(load(block, column) - load(work, WORK_ROWS * i + LOW), 0.0, over)
            add(block, column, -1.0 * fall)
            over -= fall


@inlined
def _move_area(
    block: Array, row: int, area: int, movers: Indices, areas: Indices, b: Array, shares: Array,
    work: Array, state: Array,
) -> None:  # fmt: skip
    """All toward their window edges by one fraction f, which gives slope·f − curvature·f² more."""
    first = areas[area, _FIRST_MOVER]
    end = areas[area, _END_MOVER]
    missing = load(state, _AREA_ROWS * area + _MISSING)
    slope = spread(0.0)
    curvature = spread(0.0)
    if len(areas) > 1:
        for i in range(len(b)):
            store(work, WORK_ROWS * i + ROOM, 0.0)
    for k in range(first, end):
        i = movers[k, _INDEX]
        edge = if_less(
            missing, 0.0, load(work, WORK_ROWS * i + LOW), load(work, WORK_ROWS * i + HIGH)
        )
        room = edge - load(block, row + movers[k, _COLUMN])
        store(work, WORK_ROWS * i + ROOM, room)
        slope += room * (shares[i] - load(work, WORK_ROWS * i + LOSS_ROW))
    if len(b):
        for k in range(first, end):
            i = movers[k, _INDEX]
            lost = spread(0.0)
            for j in range(movers[k, _FIRST_LOSS], movers[k, _END_LOSS]):
                lost += b[i, j] * load(work, WORK_ROWS * j + ROOM)
            slope -= lost * load(block, row + movers[k, _COLUMN])
            curvature += lost * load(work, WORK_ROWS * i + ROOM)
        root = square_root(larger(slope * slope - 4.0 * curvature * missing, 0.0))
        fraction = share_of(2.0 * missing, if_less(slope, 0.0, slope - root, slope + root))
    else:
        fraction = share_of(missing, slope)
    for k in range(first, end):
        add(
            block,
            row + movers[k, _COLUMN],
            fraction * load(work, WORK_ROWS * movers[k, _INDEX] + ROOM),
        )
    store(state, _AREA_ROWS * area + _MISSING, missing - fraction * (slope - fraction * curvature))


@inlined
def _rule(slot: Array, switches: Indices, held: Array, i: int, rule: int) -> tuple[Lanes, float]:
    """Up to what output a unit's headroom counts as reserve, and how much of it at most."""
    if rule == _SPINNING:
        return load(held, _UNIT_ROWS * i + _CEILING), math.inf if switches[i, _SPINS] else 0.0
    return slot[i, at.UPPER] * load(held, _UNIT_ROWS * i + _ON), slot[i, at.REACH + rule]


@subroutine
def _hold_reserve(
    block: Array, row: int, needed: float, rule: int, frees: bool, slot: Array, switches: Indices,
    work: Array, held: Array, own: Array,
) -> None:  # fmt: skip
    """If it `frees`, as `free_reserve` does. Otherwise it counts what is missing."""
    missing = spread(needed)
    spare = spread(0.0)
    for i in range(len(slot)):
        top, reach = _rule(slot, switches, held, i, rule)
        missing -= smaller(top - load(block, row + i), reach)
        room = larger(
            load(block, row + i) - larger(load(work, WORK_ROWS * i + LOW), top - reach), 0.0
        )
        store(work, WORK_ROWS * i + ROOM, room)
        spare += room
    if not frees:
        violate(own, missing)
        return
    fraction = share_of(missing, spare)
    for i in range(len(slot)):
        top, reach = _rule(slot, switches, held, i, rule)
        output = load(block, row + i) - fraction * load(work, WORK_ROWS * i + ROOM)
        store(block, row + i, output)
        high = load(work, WORK_ROWS * i + HIGH)
        narrowed = smaller(larger(output, top - reach), high)
        store(work, WORK_ROWS * i + HIGH, if_less(0.0, missing, narrowed, high))


@kernel(
    f"{SIGNATURE}, b1, {at.SIGNATURE}, i8[,], i8[,], i8[,], f8[,], f8[], i8[,], f8[,], f8[], i8[], "
    "f8[,], f8[,], f8[,]"
)
def _dispatch(
    x: Array, low: Array, high: Array, net: Array, totals: Array, with_emission: bool,
    units: Array, periods: Array, slots: Array, loss: Array, gaps: Array, pieces: Array,
    spans: Indices, movers: Indices, areas: Indices, ties: Indices, b: Array, shares: Array,
    switches: Indices, first: Array, spinning: Array, settings: Indices,
    work: Array, state: Array, held: Array,
) -> None:  # fmt: skip
    tables = Tables(units, periods, slots, loss, gaps, pieces, spans)
    count = len(periods)
    width = x.shape[1] // count
    balances = net.shape[1] // count
    rounds = settings[_ROUNDS] * settings[_REPAIRS]
    for batch in range(len(x)):
        block = x[batch]
        least = low[batch]
        most = high[batch]
        own = totals[batch]
        supply = net[batch]
        for t in range(count):
            row = t * width
            slot = slots[t]
            home = count - t if t and settings[_WRAPS] else 0
            _clip_to_window(
                block, least, most, own, t, width, home, slot, switches, first, work, held
            )
            for k in range(len(movers)):
                i = movers[k, _INDEX]
                if i >= len(units):
                    store(work, WORK_ROWS * i + LOW, load(least, row + movers[k, _COLUMN]))
                    store(work, WORK_ROWS * i + HIGH, load(most, row + movers[k, _COLUMN]))
            needs = periods[t, at.NEEDED], periods[t, at.NEEDED + 1], spinning[t]
            # With zones, it balances across them and again within the segments reached. Then it
            # makes room for each rule of the reserve, ten minutes before the hour.
            for step in range(0 if len(gaps) and rounds else 1, 5):
                if step == 1 and len(gaps):
                    violate(own, leave_zones(block, row, slot, gaps, spans, work))
                elif step > 1:
                    if not (rounds and needs[4 - step]):
                        continue
                    _hold_reserve(
                        block, row, needs[4 - step], 4 - step, True, slot, switches, work, held, own
                    )
                if settings[_BY_MERIT]:
                    _measure(
                        block, row, supply, t * balances, movers, areas, ties, b, shares, work,
                        state,
                    )  # fmt: skip
                    _move_by_merit(block, row, movers, areas, work, state)
                _balance(
                    block, least, most, row, supply, t * balances, movers, areas, ties, b, shares,
                    rounds, work, state,
                )  # fmt: skip
            for rule in range(3):
                if needs[rule]:
                    _hold_reserve(
                        block, row, needs[rule], rule, False, slot, switches, work, held, own
                    )
            for area in range(len(areas)):
                missing = load(state, _AREA_ROWS * area + _MISSING)
                for kind in range(_UNSERVED, _SURPLUS + 1):
                    column = areas[area, kind]
                    sign = 1.0 if kind == _UNSERVED else -1.0
                    if column >= 0:
                        taken = clipped(sign * missing, 0.0, load(most, row + column))
                        store(block, row + column, taken)
                        missing -= sign * taken
                violate(own, absolute(missing))

            cost = spread(0.0)
            emitted = spread(0.0)
            for i in range(len(units)):
                hours = slot[i, at.RUNNING_HOURS] * load(held, _UNIT_ROWS * i + _ON)
                cost += hours * cost_lanes(tables, i, load(block, row + i))
                if with_emission or settings[_EMITS]:
                    emitted += hours * emission_lanes(units, i, load(block, row + i))
            add(own, total.COST, cost)
            add(own, total.EMISSION, emitted)
            add(own, total.WEIGHED, periods[t, at.EMISSION_WEIGHT] * emitted)
