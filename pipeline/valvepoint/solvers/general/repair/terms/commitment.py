"""The repair of an on/off pattern, by a priority list.

A unit is on where its decision is 0.5 or more. Period after period, the minimum times and the
ramps overrule that. Then the cheapest units start until the demand and the reserve are covered,
and the dearest stop while the minima exceed the demand. A decision keeps its value unless it is
overruled, so a search can still move it by small steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.model.terms.thermal import reserve
from valvepoint.model.terms.thermal.commitment import EARLY, Commitment, initially_on
from valvepoint.model.terms.thermal.losses import losses
from valvepoint.solvers.general.repair.balances import covers_losses, movers_of
from valvepoint.solvers.general.repair.batch import (
    BLOCKS,
    COST,
    SIGNATURE,
    SQUARES,
    VIOLATION,
    Batch,
    Stage,
)
from valvepoint.solvers.general.repair.units import hourly_value, spinning_reserve
from valvepoint.solvers.kernels.compiler import inlined, kernel, subroutine
from valvepoint.solvers.kernels.lanes import WIDTH

_OUTPUT, _SWITCH = range(2)  # columns of `Plan.columns`
_MIN_UP, _MIN_DOWN, _INITIAL_HOURS, _MUST_RUN, _AT_START, _AT_STOP = range(6)  # of `Plan.units`
_P_MIN, _RISE, _FALL, _ABOVE = range(6, 10)  # _ABOVE is of p_min before the first period, or NaN
_LEAST, _MOST, _UPPER, _AVAILABLE, _REACH = range(5)  # columns of `Plan.slots`
# Columns of `Plan.periods`. _RESERVE is the greater of the two after it.
_HOURS, _LOSS, _RESERVE, _SPINNING, _NEEDED = range(5)
_STATE, _FLOOR, _TOP = range(3)  # of `Plan.path`: the hours on or minus those off, and P's range
_JUST_OFF = 0.499

_PLAN = f"Tuple((i8[,], f8[,], {BLOCKS}, f8[,], {BLOCKS}, i8[], i8, b1, {BLOCKS}, f8[]))"


class Plan(NamedTuple):
    """The committed units, from the cheapest to the dearest, and one member's pattern."""

    columns: Indices  # [unit, column]: where its decisions are
    units: Array  # [unit, column]
    slots: Array  # [period, unit, column]
    periods: Array  # [period, column]
    starts: Array  # [unit, step, (hours off, added cost)]
    others: Indices  # the columns of the plant that needs no start
    power_nodes: int
    repairs: bool
    path: Array  # [period, unit, column], with the state before the first period in row 0
    spare: Array  # by period, the MW of capacity beyond the load and the reserve


class Capacity(NamedTuple):
    """Of the plant that runs in one period, in MW."""

    least: float
    most: float
    spinning: float  # the most spinning reserve that it could hold
    reserve: float  # the same of the reserve that is a share of the demand


def stage(problem: Problem, term: Commitment, repairs: bool) -> Stage:
    system = problem.system
    cost_per_mw = hourly_value(problem, system.p_max) / np.maximum(system.p_max, 1e-9)
    committed = np.flatnonzero(system.committed)
    order = committed[np.argsort(cost_per_mw[committed], kind="stable")]
    above = np.where(initially_on(system), system.p_initial - system.p_min, 0.0)
    units = [*term.tables["units"].values(), system.p_min, system.ramp_up, system.ramp_down, above]
    movers = [system.decisions.place[name] for name in movers_of(system)]
    plan = Plan(
        columns=np.column_stack([order, system.decisions.switch[order]]),
        units=np.column_stack(units)[order],
        slots=np.ascontiguousarray(_slots(system)[:, order]),
        periods=_periods(system),
        starts=np.ascontiguousarray(np.transpose(term.start_steps(system), (2, 1, 0))[order]),
        others=np.setdiff1d(movers, committed).astype(np.int64),
        power_nodes=system.nodes.n_power,
        repairs=repairs,
        path=np.zeros((system.n_periods + 1, len(order), 3)),
        spare=np.zeros(system.n_periods),
    )
    return Stage(before=lambda batch: _repair(*batch, tuple(plan)))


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
def _switch(plan: Plan, t: int, k: int, on: bool) -> None:
    """Put unit k on or off in period t, with the range of output that its ramps then leave."""
    path = plan.path
    unit = plan.units[k]
    state = path[t, k, _STATE]
    hours = plan.periods[t, _HOURS]
    if not on:
        path[t + 1, k, _STATE] = min(state, 0) - hours
        path[t + 1, k, _FLOOR] = 0
        path[t + 1, k, _TOP] = 0
        return
    floor = plan.slots[t, k, _LEAST]
    top = plan.slots[t, k, _MOST]
    if state < 0:
        top = min(top, unit[_AT_START])
        if not t or plan.slots[t - 1, k, _AVAILABLE]:  # no ramp holds out of an outage
            top = min(top, unit[_P_MIN] + unit[_RISE])
    elif not math.isnan(path[t, k, _TOP]):  # its last output is known
        floor = max(floor, path[t, k, _FLOOR] - unit[_FALL])
        top = min(top, path[t, k, _TOP] + unit[_RISE])
    path[t + 1, k, _STATE] = max(state, 0) + hours
    path[t + 1, k, _FLOOR] = floor
    path[t + 1, k, _TOP] = top


@inlined
def _is_on(plan: Plan, t: int, k: int) -> bool:
    return bool(plan.path[t + 1, k, _STATE] > 0)


@inlined
def _last_output(unit: Array) -> float:
    """The most from which it can stop."""
    return min(unit[_AT_STOP], unit[_P_MIN] + unit[_FALL])


@inlined
def _is_held_on(plan: Plan, t: int, k: int) -> bool:
    unit = plan.units[k]
    state = plan.path[t, k, _STATE]
    started_lately = state < unit[_MIN_UP] - EARLY
    is_too_high = plan.path[t, k, _FLOOR] > _last_output(unit) + EARLY
    return unit[_MUST_RUN] > 0 or (state > 0 and (started_lately or is_too_high))


@inlined
def _is_held_off(plan: Plan, t: int, k: int) -> bool:
    return bool(0 < -plan.path[t, k, _STATE] < plan.units[k, _MIN_DOWN] - EARLY)


@inlined
def _undo_last_stop(plan: Plan, t: int, k: int) -> bool:
    """Only if that lies within the horizon, and no outage forced it."""
    since = t
    while plan.path[since, k, _STATE] < 0:
        if not since or not plan.slots[since - 1, k, _AVAILABLE]:
            return False
        since -= 1
    for period in range(since, t + 1):
        _switch(plan, period, k, True)
    return True


@inlined
def _with_unit(capacity: Capacity, plan: Plan, t: int, k: int) -> Capacity:
    least = plan.path[t + 1, k, _FLOOR]
    most = plan.path[t + 1, k, _TOP]
    return Capacity(
        capacity.least + least,
        capacity.most + most,
        capacity.spinning + most - least,
        capacity.reserve + min(most - least, plan.slots[t, k, _REACH]),
    )


@inlined
def _start_cheapest(plan: Plan, t: int, load: float, capacity: Capacity) -> Capacity:
    """Until the load and the reserve are covered."""
    needs = plan.periods[t]
    for undoes_stops in (False, True):  # which is the last resort
        for k in range(len(plan.units)):
            holds_reserve = (
                capacity.spinning >= needs[_SPINNING] and capacity.reserve >= needs[_NEEDED]
            )
            if holds_reserve and capacity.most >= load + needs[_RESERVE] - EARLY:
                return capacity
            if _is_on(plan, t, k) or not plan.slots[t, k, _AVAILABLE]:
                continue
            if _is_held_off(plan, t, k) and not (undoes_stops and _undo_last_stop(plan, t, k)):
                continue
            _switch(plan, t, k, True)
            capacity = _with_unit(capacity, plan, t, k)
    return capacity


@inlined
def _stop_dearest(plan: Plan, t: int, load: float, capacity: Capacity) -> float:
    """While the minima exceed the load. Returns the most that the plant can then give."""
    least = capacity.least
    most = capacity.most
    for k in range(len(plan.units) - 1, -1, -1):
        if least <= load:
            break
        own_most = plan.path[t + 1, k, _TOP]
        may_stop = _is_on(plan, t, k) and not _is_held_on(plan, t, k)
        if may_stop and most - own_most >= load + plan.periods[t, _RESERVE]:
            least -= plan.path[t + 1, k, _FLOOR]
            most -= own_most
            _switch(plan, t, k, False)
    return most


@inlined
def _cover_load(plan: Plan, t: int, block: Batch, lane: int) -> None:
    row = t * (len(block.x) // len(plan.periods))
    first_node = t * (len(block.net) // len(plan.periods))
    load = plan.periods[t, _LOSS]
    for node in range(plan.power_nodes):
        load -= block.net[first_node + node, lane]
    least = 0.0
    most = 0.0
    for column in plan.others:
        least += block.low[row + column, lane]
        most += block.high[row + column, lane]
    capacity = Capacity(least, most, 0.0, 0.0)
    for k in range(len(plan.units)):
        capacity = _with_unit(capacity, plan, t, k)
    capacity = _start_cheapest(plan, t, load, capacity)
    plan.spare[t] = _stop_dearest(plan, t, load, capacity) - load - plan.periods[t, _RESERVE]


@inlined
def _claims_a_stop(plan: Plan, t: int, k: int) -> bool:
    """A stop lowers the unit's output in the period before, which must be able to spare that."""
    lost = max(plan.path[t, k, _TOP] - _last_output(plan.units[k]), 0.0)
    if lost > max(plan.spare[t - 1], 0.0):
        return False
    plan.spare[t - 1] -= lost
    return True


@inlined
def _follow_wishes(plan: Plan, block: Batch, lane: int) -> float:
    """Fill the path for one member. Returns the hours by which it breaks minimum times."""
    width = len(block.x) // len(plan.periods)
    broken = 0.0
    for t in range(len(plan.periods)):
        for k in range(len(plan.units)):
            on = block.x[t * width + plan.columns[k, _SWITCH], lane] >= 0.5
            state = plan.path[t, k, _STATE]
            if not plan.slots[t, k, _AVAILABLE]:
                on = False
            elif _is_held_on(plan, t, k):
                on = True
                if state < 0:  # it must run, though it may not have been off for long enough
                    broken += max(plan.units[k, _MIN_DOWN] + state, 0)
            elif state < 0:
                on = on and not _is_held_off(plan, t, k)
            elif t and not on and plan.repairs:
                on = not _claims_a_stop(plan, t, k)
            _switch(plan, t, k, on)
        if plan.repairs:
            _cover_load(plan, t, block, lane)
    return broken


@inlined
def _impose_path(plan: Plan, k: int, block: Batch, lane: int) -> None:
    """Give the member unit k's pattern, with its start costs and the windows of its output."""
    x, low, high, _, totals = block
    unit = plan.units[k]
    periods = len(plan.periods)
    width = len(x) // periods
    ahead = np.inf  # the most from which it can come down in time
    for t in range(periods - 1, -1, -1):
        output = t * width + plan.columns[k, _OUTPUT]
        switch = t * width + plan.columns[k, _SWITCH]
        on = _is_on(plan, t, k)
        wish = x[switch, lane]
        if on != (wish >= 0.5):
            x[switch, lane] = 1 - wish if on else min(1 - wish, _JUST_OFF)

        ceiling = plan.slots[t, k, _UPPER] if on else 0.0
        hours_off = -plan.path[t, k, _STATE]
        if on and hours_off > 0:
            ceiling = min(ceiling, unit[_AT_START])
            for least_hours, cost in plan.starts[k]:
                if hours_off >= least_hours - EARLY:
                    totals[COST, lane] += cost
        stops_next = on and t + 1 < periods and not _is_on(plan, t + 1, k)
        if stops_next and plan.slots[t + 1, k, _AVAILABLE]:
            ceiling = min(ceiling, unit[_AT_STOP])
            ahead = unit[_P_MIN] + unit[_FALL]
        if on and not t and not math.isnan(unit[_ABOVE]):
            ceiling = min(ceiling, unit[_P_MIN] + unit[_ABOVE] + unit[_RISE])

        top = min(ceiling, plan.slots[t, k, _MOST], ahead)
        ahead = top + unit[_FALL] if on else np.inf
        low[output, lane] = max(plan.path[t + 1, k, _FLOOR], low[output, lane] if on else 0.0)
        high[output, lane] = min(top, high[output, lane])
        high[switch, lane] = ceiling  # where the units' repair looks for it


@kernel(f"{SIGNATURE}, {_PLAN}")
def _repair(x: Array, low: Array, high: Array, net: Array, totals: Array, tables: Any) -> None:
    plan = Plan(*tables)
    for k in range(len(plan.units)):
        unit = plan.units[k]
        initial_output = unit[_ABOVE] + unit[_P_MIN] if unit[_INITIAL_HOURS] > 0 else 0.0
        plan.path[0, k, _STATE] = unit[_INITIAL_HOURS]
        plan.path[0, k, _FLOOR] = initial_output
        plan.path[0, k, _TOP] = initial_output
    for b in range(len(x)):
        _repair_block(plan, Batch(x[b], low[b], high[b], net[b], totals[b]))


@subroutine
def _repair_block(plan: Plan, block: Batch) -> None:
    for lane in range(WIDTH):
        broken = _follow_wishes(plan, block, lane)
        for k in range(len(plan.units)):
            _impose_path(plan, k, block, lane)
        block.totals[VIOLATION, lane] += broken
        block.totals[SQUARES, lane] += broken * broken
