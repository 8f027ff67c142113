"""The repair of an on/off pattern, by a priority list.

A unit is on where its decision is 0.5 or more. Period after period, the minimum times and the
ramps overrule that. Then the cheapest units start until the demand and the reserve are covered,
and the dearest stop while the minima exceed the demand. A decision keeps its value unless it is
overruled, so a search can still move it by small steps.
"""

import math
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.model.terms import reserve
from valvepoint.model.terms.commitment import EARLY, Commitment, initially_on
from valvepoint.model.terms.losses import losses
from valvepoint.solvers.general.repair.balances import covers_losses, movers_of
from valvepoint.solvers.general.repair.batch import (
    BLOCKS,
    COST,
    SIGNATURE,
    SQUARES,
    VIOLATION,
    Stage,
)
from valvepoint.solvers.general.repair.units import hourly_value, spinning_reserve
from valvepoint.solvers.kernels.compiler import inlined, kernel, subroutine
from valvepoint.solvers.kernels.lanes import WIDTH

_UNIT, _SWITCH = range(2)  # columns of `places`, whose rows go from the cheapest to the dearest
_MIN_UP, _MIN_DOWN, _INITIAL, _MUST_RUN, _AT_START, _AT_STOP = range(6)  # columns of `data`
_P_MIN, _RISE, _FALL, _ABOVE = range(6, 10)  # _ABOVE is of p_min before the first period, or NaN
_LEAST, _MOST, _UPPER, _AVAILABLE, _REACH = range(5)  # columns of `slots`
# Columns of `periods`. _RESERVE is the greater of the two after it.
_HOURS, _LOSS, _RESERVE, _SPINNING, _NEEDED = range(5)
_STATE, _FLOOR, _TOP = range(3)  # of `path`: the hours on or minus those off, and P's range


def stage(problem: Problem, term: Commitment, repairs: bool) -> Stage:
    system = problem.system
    cost_per_mw = hourly_value(problem, system.p_max) / np.maximum(system.p_max, 1e-9)
    committed = np.flatnonzero(system.committed)
    order = committed[np.argsort(cost_per_mw[committed], kind="stable")]
    places = np.column_stack([order, system.decisions.switch[order]])

    above = np.where(initially_on(system), system.p_initial - system.p_min, 0.0)
    data = [*term.tables["units"].values(), system.p_min, system.ramp_up, system.ramp_down, above]
    starts = np.transpose(term.start_steps(system), (2, 1, 0))
    movers = [system.decisions.place[name] for name in movers_of(system)]
    others = np.setdiff1d(movers, committed).astype(np.int64)
    tables: Any = (
        places,
        np.column_stack(data)[order],
        np.ascontiguousarray(_slots(system)[:, order]),
        _periods(system),
        np.ascontiguousarray(starts[order]),
        others,
        system.nodes.n_power,
        repairs,
        np.zeros((system.n_periods + 1, len(order), 3)),
        np.zeros(system.n_periods),
    )
    return Stage(before=lambda batch: _repair(*batch, *tables))


def _slots(system: System) -> Array:
    """[period, unit, column]. The least and the most are outside the zones."""
    least = np.maximum(system.lower, [ranges[0][0] for ranges in system.allowed_ranges])
    most = np.minimum(system.upper, [ranges[-1][1] for ranges in system.allowed_ranges])
    reach = reserve.reach(system)[0] if system.reserve else np.zeros(system.upper.shape)
    return np.stack([least, most, system.upper, system.running, reach], axis=-1)


def _periods(system: System) -> Array:
    """[period, column]. The loss is a guess, with all plant equally loaded."""
    lost = np.zeros(system.n_periods)
    if covers_losses(system):
        loading = np.clip(system.demand / np.maximum(system.upper.sum(axis=1), 1e-9), 0, 1)
        lost = losses(system, loading[:, None] * system.decisions.upper) - system.loss_b00
    spinning = spinning_reserve(system)
    needed = reserve.needed(system)[0]
    return np.column_stack([system.hours, lost, np.maximum(needed, spinning), spinning, needed])


@inlined
def _switch(path: Array, t: int, k: int, on: bool, data: Array, slots: Array, hours: float) -> None:
    """Row t + 1 of `path` is period t."""
    state = path[t, k, _STATE]
    unit = data[k]
    if not on:
        path[t + 1, k, _STATE] = min(state, 0) - hours
        path[t + 1, k, _FLOOR] = 0
        path[t + 1, k, _TOP] = 0
        return
    floor = slots[t, k, _LEAST]
    top = slots[t, k, _MOST]
    if state < 0:
        top = min(top, unit[_AT_START])
        if not t or slots[t - 1, k, _AVAILABLE]:
            top = min(top, unit[_P_MIN] + unit[_RISE])
    elif not math.isnan(path[t, k, _TOP]):  # its last output is known
        floor = max(floor, path[t, k, _FLOOR] - unit[_FALL])
        top = min(top, path[t, k, _TOP] + unit[_RISE])
    path[t + 1, k, _STATE] = max(state, 0) + hours
    path[t + 1, k, _FLOOR] = floor
    path[t + 1, k, _TOP] = top


@inlined
def _last_output(unit: Array) -> float:
    """The most from which it can stop."""
    return min(unit[_AT_STOP], unit[_P_MIN] + unit[_FALL])


@inlined
def _is_held_on(path: Array, t: int, k: int, unit: Array) -> bool:
    state = path[t, k, _STATE]
    stuck = state < unit[_MIN_UP] - EARLY or path[t, k, _FLOOR] > _last_output(unit) + EARLY
    return unit[_MUST_RUN] > 0 or (state > 0 and stuck)


@subroutine
def _revive(path: Array, t: int, k: int, data: Array, slots: Array, periods: Array) -> bool:
    """Undo the unit's last stop, if that lies within the horizon and no outage forced it."""
    since = t
    while path[since, k, _STATE] < 0:
        if not since or not slots[since - 1, k, _AVAILABLE]:
            return False
        since -= 1
    for period in range(since, t + 1):
        _switch(path, period, k, True, data, slots, periods[period, _HOURS])
    return True


@subroutine
def _cover(
    path: Array, t: int, load: float, others: tuple[float, float], data: Array, slots: Array,
    periods: Array, spare: Array,
) -> None:  # fmt: skip
    """Start and stop units in period t. `others` is the range of all else that gives power."""
    count = len(data)
    needs = periods[t]
    hours = needs[_HOURS]
    floor, top = others  # the least and the most that all plant can give
    spins = 0.0  # the most spinning reserve that the units could hold
    reach = 0.0  # the same of the reserve that is a share of the demand
    for k in range(count):
        _, least, most = path[t + 1, k]
        floor += least
        top += most
        spins = spins + most - least
        reach += min(most - least, slots[t, k, _REACH])
    for revives in (False, True):  # last of all, undo the stops that hold a unit off
        for k in range(count):
            holds_reserve = spins >= needs[_SPINNING] and reach >= needs[_NEEDED]
            if holds_reserve and top >= load + needs[_RESERVE] - EARLY:
                break
            if path[t + 1, k, _STATE] > 0 or not slots[t, k, _AVAILABLE]:
                continue
            is_held_off = 0 < -path[t, k, _STATE] < data[k, _MIN_DOWN] - EARLY
            if is_held_off and not (revives and _revive(path, t, k, data, slots, periods)):
                continue
            _switch(path, t, k, True, data, slots, hours)
            _, least, most = path[t + 1, k]
            floor += least
            top += most
            spins = spins + most - least
            reach += min(most - least, slots[t, k, _REACH])
    for k in range(count - 1, -1, -1):
        if floor <= load:
            break
        state, least, most = path[t + 1, k]
        may_stop = state > 0 and not _is_held_on(path, t, k, data[k])
        if may_stop and top - most >= load + needs[_RESERVE]:
            _switch(path, t, k, False, data, slots, hours)
            floor -= least
            top -= most
    spare[t] = top - load - needs[_RESERVE]


@subroutine
def _follow(
    x: Array, low: Array, high: Array, net: Array, b: int, lane: int,
    places: Indices, data: Array, slots: Array, periods: Array, others: Indices,
    power_nodes: int, repairs: bool, path: Array, spare: Array,
) -> float:  # fmt: skip
    """Fill `path` from one member's wishes. Returns the hours by which it breaks minimum times."""
    count = len(periods)
    width = x.shape[1] // count
    nodes = net.shape[1] // count
    broken = 0.0
    for t in range(count):
        row = t * width
        for k in range(len(data)):
            on = x[b, row + places[k, _SWITCH], lane] >= 0.5
            state = path[t, k, _STATE]
            if not slots[t, k, _AVAILABLE]:
                on = False
            elif _is_held_on(path, t, k, data[k]):
                on = True
                if state < 0:  # it must run, and has not been off for long enough
                    broken += max(data[k, _MIN_DOWN] + state, 0)
            elif state < 0:
                on = on and -state >= data[k, _MIN_DOWN] - EARLY
            elif t and not on and repairs:  # a stop takes capacity from the period before it
                lost = max(path[t, k, _TOP] - _last_output(data[k]), 0.0)
                on = lost > max(spare[t - 1], 0.0)
                if not on:
                    spare[t - 1] -= lost
            _switch(path, t, k, on, data, slots, periods[t, _HOURS])
        if repairs:
            load = periods[t, _LOSS]
            least = 0.0
            most = 0.0
            for node in range(power_nodes):
                load -= net[b, t * nodes + node, lane]
            for column in others:
                least += low[b, row + column, lane]
                most += high[b, row + column, lane]
            _cover(path, t, load, (least, most), data, slots, periods, spare)
    return broken


@subroutine
def _narrow(
    x: Array, low: Array, high: Array, totals: Array, b: int, lane: int,
    places: Indices, data: Array, slots: Array, starts: Array, path: Array,
) -> None:  # fmt: skip
    """Give the member the pattern of `path`, with its start costs and its outputs' windows."""
    count = len(slots)
    width = x.shape[1] // count
    for k in range(len(data)):
        unit = data[k]
        ahead = np.inf  # the most from which it can come down in time
        for t in range(count - 1, -1, -1):
            output = t * width + places[k, _UNIT]
            switch = t * width + places[k, _SWITCH]
            before = path[t, k, _STATE]
            on = path[t + 1, k, _STATE] > 0
            wish = x[b, switch, lane]
            if on != (wish >= 0.5):
                x[b, switch, lane] = 1 - wish if on else min(1 - wish, 0.499)
            ceiling = slots[t, k, _UPPER] * on
            if on and before < 0:
                ceiling = min(ceiling, unit[_AT_START])
                for hours_off, cost in starts[k]:
                    if -before >= hours_off - EARLY:
                        totals[b, COST, lane] += cost
            if on and t + 1 < count and path[t + 2, k, _STATE] < 0 and slots[t + 1, k, _AVAILABLE]:
                ceiling = min(ceiling, unit[_AT_STOP])
                ahead = unit[_P_MIN] + unit[_FALL]
            if on and not t and not math.isnan(unit[_ABOVE]):
                ceiling = min(ceiling, unit[_P_MIN] + unit[_ABOVE] + unit[_RISE])
            top = min(ceiling, slots[t, k, _MOST], ahead)
            ahead = top + unit[_FALL] if on else np.inf
            low[b, output, lane] = max(path[t + 1, k, _FLOOR], low[b, output, lane] * on)
            high[b, output, lane] = min(top, high[b, output, lane])
            high[b, switch, lane] = ceiling


@kernel(f"{SIGNATURE}, i8[,], f8[,], {BLOCKS}, f8[,], {BLOCKS}, i8[], i8, b1, {BLOCKS}, f8[]")
def _repair(
    x: Array, low: Array, high: Array, net: Array, totals: Array,
    places: Indices, data: Array, slots: Array, periods: Array, starts: Array, others: Indices,
    power_nodes: int, repairs: bool, path: Array, spare: Array,
) -> None:  # fmt: skip
    for k in range(len(data)):
        path[0, k, _STATE] = data[k, _INITIAL]
        initial_output = data[k, _ABOVE] + data[k, _P_MIN] if data[k, _INITIAL] > 0 else 0.0
        path[0, k, _FLOOR] = path[0, k, _TOP] = initial_output
    for member in range(len(x) * WIDTH):
        b, lane = divmod(member, WIDTH)
        broken = _follow(
            x, low, high, net, b, lane, places, data, slots, periods, others, power_nodes, repairs,
            path, spare,
        )  # fmt: skip
        _narrow(x, low, high, totals, b, lane, places, data, slots, starts, path)
        totals[b, VIOLATION, lane] += broken
        totals[b, SQUARES, lane] += broken * broken
