"""The units meet what the other terms have left of the demand, period after period.

In each period, every unit is clipped to the window that its limits and ramps leave. The balances
are then kept, outside the zones and with room for the reserve. What is still missing goes unserved
if it may.

`Lanes` hold one number for each of eight members. `load` and `store` read and write them in an
array, and `spread` gives all eight the same number. `at` names the columns of the units' tables,
and `total` the rows of a member's totals. A mover is any plant that may move to keep a balance.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.curves import unit_costs, unit_emissions
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.commitment import can_switch
from valvepoint.model.terms.unserved import Unserved
from valvepoint.solvers.general.repair import batch as total
from valvepoint.solvers.general.repair.balances import (
    BALANCES,
    COLUMN,
    INDEX,
    Balances,
    count_of,
    keep_balances,
    missing_in,
    set_load,
    tabulate_balances,
)
from valvepoint.solvers.general.repair.batch import (
    SIGNATURE,
    Batch,
    add,
    clipped,
    share_of,
    violate,
)
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    aligned,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import cost_lanes, emission_lanes
from valvepoint.solvers.thermal.kernels.repair import HIGH, LOW, ROOM, WORK_ROWS, leave_zones
from valvepoint.solvers.thermal.kernels.tables import Tables, tabulate
from valvepoint.solvers.thermal.view import thermal_view

_WITHIN_THE_HOUR, _WITHIN_TEN_MINUTES, _SPINNING = range(3)  # the rules of the reserve
UNSERVED, SURPLUS = range(2)  # columns of `shedding_columns`
_IGNORED = 1e-10  # MW

# The signature of a kernel's arguments that `UnitRepair.tables` fills.
UNITS = (
    f"Tuple(({at.SIGNATURE})), Tuple((i8[], b1[], f8[], f8[], f8[,], b1, b1, f8[,], f8[,])), "
    f"{BALANCES}"
)


class Fleet(NamedTuple):
    """What the thermal kernel's `Tables` lack."""

    switch: Indices  # by unit, the column that says whether it is on, or −1
    spins: Any  # by unit, whether it holds spinning reserve, as those do that can be switched
    p_min: Array
    first_ceiling: Array  # by unit, the most that it can ramp to in the first period, or NaN
    reserve: Array  # [period, rule], MW
    wraps: bool
    emits: bool
    on: Array  # lanes by unit, in the period at hand: 1 or 0
    ceiling: Array  # the same: the most that its ramp, its start and its stop allow


class UnitRepair:
    def __init__(self, problem: Problem, repairs: bool, is_batch_independent: bool) -> None:
        """If `is_batch_independent`, no member's last digits depend on its neighbours.

        Otherwise they may, as they did in the searches that earlier releases stored.
        """
        system = problem.system
        tables = tabulate(thermal_view(problem))
        last_slot = len(tables.slots) - 1  # a slot has a period's limits; the last, all later ones
        slots = tables.slots[np.minimum(np.arange(system.n_periods), last_slot)]
        tables = tables._replace(slots=slots)
        limits = np.array([system.decisions.lower, system.decisions.upper])
        limits[0, :, : system.n_units] = slots[..., at.LEAST]
        limits[1, :, : system.n_units] = slots[..., at.MOST]
        self.limits = limits.reshape(2, -1)

        reserve = [*tables.periods[:, at.NEEDED :].T, spinning_reserve(system)]
        fleet = Fleet(
            switch=system.decisions.switch,
            spins=can_switch(system),
            p_min=system.p_min.copy(),
            first_ceiling=np.where(system.running[0], system.p_initial + system.ramp_up, np.inf),
            reserve=np.column_stack(reserve),
            wraps=bool(problem.wraps),
            emits=bool(problem.emits),
            on=aligned(system.n_units),
            ceiling=aligned(system.n_units),
        )
        merit = _mean_slopes(problem) if repairs and "commitment" in system.term_names else None
        balances = tabulate_balances(
            system, repairs, merit, _IGNORED if is_batch_independent else 0.0
        )
        self.tables = tuple(tables), tuple(fleet), tuple(balances)
        self._shedding = shedding_columns(system)

    def run(self, batch: Batch, with_emission: bool) -> None:
        _dispatch(*batch, with_emission, *self.tables, self._shedding)


def spinning_reserve(system: System) -> Array:
    """By period, MW."""
    for term in system.applied_terms:
        if term.name == "spinning_reserve":
            return np.array(term.tables["demand"]["spinning_reserve"])
    return np.zeros(system.n_periods)


def shedding_columns(system: System) -> Indices:
    """[node, (UNSERVED, SURPLUS)]: the column of each decision, or −1 if it has no price."""
    columns = np.full((system.nodes.n_power, 2), -1)
    for term in system.applied_terms:
        if isinstance(term, Unserved):
            for kind in term.kinds(system):
                side = UNSERVED if kind.sign > 0 else SURPLUS
                columns[:, side] = [system.decisions.place[name] for name in kind.decisions]
    return columns


def hourly_value(problem: Problem, output: Array) -> Array:
    """By unit, what an hour at this output adds to the objective."""
    costs = unit_costs(problem.system, output)
    emissions = unit_emissions(problem.system, output)
    return problem.cost_weight * costs + problem.emission_weight.mean() * emissions


def _mean_slopes(problem: Problem) -> Array:
    """By unit, the objective's mean rise per MW from its least output to its most."""
    least = problem.system.p_min
    most = problem.system.p_max
    rise = hourly_value(problem, most) - hourly_value(problem, least)
    return rise / np.maximum(most - least, 1e-9)


@inlined
def _is_on(x: Array, row: int, switch: int) -> Lanes:
    if switch < 0:
        return spread(1.0)
    return if_less(load(x, row + switch), 0.5, 0.0, 1.0)


@inlined
def _clip_to_windows(block: Batch, t: int, tables: Tables, fleet: Fleet, work: Array) -> None:
    """Ramps hold for the output above p_min, which is what a start or a stop shifts them by."""
    x = block.x
    slot = tables.slots[t]
    periods = len(tables.periods)
    width = len(x) // periods
    row = t * width
    for i in range(len(slot)):
        switch = fleet.switch[i]
        on = _is_on(x, row, switch)
        least = load(block.low, row + i)
        # The commitment's repair has put into the switch's `high`, in MW, the most output that a
        # start or a stop allows.
        ceiling = load(block.high, row + switch) if switch >= 0 else spread(slot[i, at.UPPER])
        if t:
            started = on - _is_on(x, row - width, switch)
            before = load(x, row - width + i) + fleet.p_min[i] * started
            least = larger(before - slot[i, at.FALL], least)
            ceiling = smaller(before + slot[i, at.RISE], ceiling)
        elif switch < 0:
            ceiling = smaller(fleet.first_ceiling[i], ceiling)  # which passes over a NaN
        most = smaller(ceiling, load(block.high, row + i))
        if t and fleet.wraps:  # the first period must stay within reach
            first = load(x, i) + fleet.p_min[i] * (on - _is_on(x, 0, switch))
            least = larger(first - (periods - t) * slot[i, at.HOME_RISE], least)
            most = smaller(first + (periods - t) * slot[i, at.HOME_FALL], most)
        violate(block.totals, least - most)
        store(x, row + i, clipped(load(x, row + i), least, most))
        store(work, WORK_ROWS * i + LOW, least)
        store(work, WORK_ROWS * i + HIGH, most)
        store(fleet.on, i, on)
        store(fleet.ceiling, i, ceiling)


@inlined
def _headroom_rule(rule: int, slot: Array, fleet: Fleet, i: int) -> tuple[Lanes, float]:
    """Up to what output a unit's headroom counts as reserve, and how much of it at most."""
    if rule == _SPINNING:
        return load(fleet.ceiling, i), math.inf if fleet.spins[i] else 0.0
    return slot[i, at.UPPER] * load(fleet.on, i), slot[i, at.REACH + rule]


@inlined
def _missing_reserve(rule: int, x: Array, row: int, t: int, slot: Array, fleet: Fleet) -> Lanes:
    missing = spread(fleet.reserve[t, rule])
    for i in range(len(slot)):
        top, reach = _headroom_rule(rule, slot, fleet, i)
        missing -= smaller(top - load(x, row + i), reach)
    return missing


@inlined
def _free_reserve(
    rule: int, missing: Lanes, x: Array, row: int, slot: Array, fleet: Fleet, work: Array
) -> None:
    """Lower the units whose reserve is cut short by their headroom, all by one fraction.

    Their windows are narrowed, so that keeping the balance takes none of it back.
    """
    spare = spread(0.0)
    for i in range(len(slot)):
        top, reach = _headroom_rule(rule, slot, fleet, i)
        lowest_useful = larger(load(work, WORK_ROWS * i + LOW), top - reach)
        room = larger(load(x, row + i) - lowest_useful, 0.0)
        store(work, WORK_ROWS * i + ROOM, room)
        spare += room
    fraction = share_of(missing, spare)
    for i in range(len(slot)):
        top, reach = _headroom_rule(rule, slot, fleet, i)
        output = load(x, row + i) - fraction * load(work, WORK_ROWS * i + ROOM)
        store(x, row + i, output)
        high = load(work, WORK_ROWS * i + HIGH)
        narrowed = smaller(larger(output, top - reach), high)
        store(work, WORK_ROWS * i + HIGH, if_less(0.0, missing, narrowed, high))


@inlined
def repair_period(block: Batch, t: int, tables: Tables, fleet: Fleet, balances: Balances) -> None:
    """The loads of `balances` must be set. It leaves each mover's window in their `work`."""
    x, low, high, _, totals = block
    row = t * (len(x) // len(tables.periods))
    slot = tables.slots[t]
    work = balances.work
    repairs = balances.rounds > 0
    _clip_to_windows(block, t, tables, fleet, work)
    for k in range(len(balances.movers)):
        mover = balances.movers[k, INDEX]
        if mover >= len(slot):  # other plant than a unit
            store(work, WORK_ROWS * mover + LOW, load(low, row + balances.movers[k, COLUMN]))
            store(work, WORK_ROWS * mover + HIGH, load(high, row + balances.movers[k, COLUMN]))
    if len(tables.gaps):  # the prohibited zones; `spans` are the ranges between them
        if repairs:  # across the zones first, and then within the segments reached
            keep_balances(balances, x, low, high, row)
        violate(totals, leave_zones(x, row, slot, tables.gaps, tables.spans, work))
    keep_balances(balances, x, low, high, row)
    for rule in (_SPINNING, _WITHIN_TEN_MINUTES, _WITHIN_THE_HOUR):
        if repairs and fleet.reserve[t, rule]:
            missing = _missing_reserve(rule, x, row, t, slot, fleet)
            _free_reserve(rule, missing, x, row, slot, fleet, work)
            keep_balances(balances, x, low, high, row)


@inlined
def score_period(block: Batch, t: int, tables: Tables, fleet: Fleet, with_emission: bool) -> None:
    """Add the units' costs and emission, and the reserve that they lack."""
    x = block.x
    row = t * (len(x) // len(tables.periods))
    slot = tables.slots[t]
    for rule in (_WITHIN_THE_HOUR, _WITHIN_TEN_MINUTES, _SPINNING):
        if fleet.reserve[t, rule]:
            violate(block.totals, _missing_reserve(rule, x, row, t, slot, fleet))
    cost = spread(0.0)
    emitted = spread(0.0)
    for i in range(len(slot)):
        hours = slot[i, at.RUNNING_HOURS] * load(fleet.on, i)
        cost += hours * cost_lanes(tables, i, load(x, row + i))
        if with_emission or fleet.emits:
            emitted += hours * emission_lanes(tables.units, i, load(x, row + i))
    add(block.totals, total.COST, cost)
    add(block.totals, total.EMISSION, emitted)
    add(block.totals, total.WEIGHED, tables.periods[t, at.EMISSION_WEIGHT] * emitted)


@inlined
def _shed(block: Batch, row: int, columns: Indices, missing: Lanes) -> Lanes:
    """Let what is missing go unserved, or what is over be surplus. Returns what is left."""
    if columns[UNSERVED] >= 0:
        unserved = clipped(missing, 0.0, load(block.high, row + columns[UNSERVED]))
        store(block.x, row + columns[UNSERVED], unserved)
        missing -= unserved
    if columns[SURPLUS] >= 0:
        surplus = clipped(-1.0 * missing, 0.0, load(block.high, row + columns[SURPLUS]))
        store(block.x, row + columns[SURPLUS], surplus)
        missing += surplus
    return missing


@kernel(f"{SIGNATURE}, b1, {UNITS}, i8[,]")
def _dispatch(
    x: Array, low: Array, high: Array, net: Array, totals: Array, with_emission: bool,
    unit_tables: Any, fleet_tables: Any, balance_tables: Any, shedding: Indices,
) -> None:  # fmt: skip
    tables = Tables(*unit_tables)
    fleet = Fleet(*fleet_tables)
    balances = Balances(*balance_tables)
    periods = len(tables.periods)
    width = x.shape[1] // periods
    nodes = net.shape[1] // periods
    for b in range(len(x)):
        block = Batch(x[b], low[b], high[b], net[b], totals[b])
        for t in range(periods):
            for area in range(count_of(balances)):
                set_load(balances, area, -1.0 * load(block.net, t * nodes + area))
            repair_period(block, t, tables, fleet, balances)
            score_period(block, t, tables, fleet, with_emission)
            for area in range(count_of(balances)):
                missing = _shed(block, t * width, shedding[area], missing_in(balances, area))
                violate(block.totals, absolute(missing))
                store(block.net, t * nodes + area, -1.0 * missing)
