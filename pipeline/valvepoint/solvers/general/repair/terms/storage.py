"""Stores: each period's power is clipped to what the level allows, now and until the end."""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.decisions import suffixed
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.model.terms.storage import LEVEL, Storage
from valvepoint.solvers.general.repair.batch import (
    SIGNATURE,
    Stage,
    add,
    clipped,
    violate,
)
from valvepoint.solvers.general.repair.terms.costs import polynomial
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    aligned,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)

_NUMBERS = "energy_initial", "energy_min", "energy_max", "charge_efficiency", "discharge_efficiency"
# Columns of `stores`: those numbers, and the highest level at which a cyclic store can end, or −1.
_INITIAL, _EMPTY, _FULL, _CHARGING, _DISCHARGING, _CYCLE_TOP = range(6)
_FLOOR, _KEPT, _INFLOW, _GAIN, _DRAIN = range(5)  # columns of `periods`, all in MWh but the share


def stage(problem: Problem, term: Storage, repairs: bool) -> Stage:
    system = problem.system
    rows = term.tables["storage"]
    place = system.decisions.place
    powers = [place[name] for name in rows["unit"]]
    levels = np.full(len(powers), -1)
    levels[term.is_tracked] = [
        place[name] for name in suffixed(rows["unit"][term.is_tracked], LEVEL)
    ]
    places = np.column_stack([powers, levels, system.nodes.of(rows)])
    cycle_tops = np.where(rows["cyclic"] > 0, term.highest_cycle(system), -1.0)
    stores = np.column_stack([*(rows[name] for name in _NUMBERS), cycle_tops])
    scratch = aligned(system.n_periods), aligned(system.n_periods)
    tables: Any = places, stores, _periods(system, term), system.hours.copy(), *scratch
    half = rows["cost_linear"] / 2  # the discharge is (P + |P|) / 2
    costs = polynomial(system, rows["unit"], x=half, size=half)
    return Stage(lambda batch: _repair(*batch, *tables), costs)


def _periods(system: System, term: Storage) -> Array:
    """[store, period, column]. The floor is the level from which the final one can be reached."""
    rows = term.tables["storage"]
    kept = term.kept_shares(system)
    inflows = term.inflows(system)
    gains = term.greatest_gains(system)
    drains = np.outer(system.hours, rows["discharge_max"] / rows["discharge_efficiency"])
    final = rows["energy_final"] * rows["in_service"]
    hours_left = system.hours.sum() - system.hours.cumsum()
    chargeable = np.outer(hours_left, rows["charge_max"] * rows["charge_efficiency"])
    floors = np.maximum(rows["energy_min"], final - chargeable)
    tracked = term.is_tracked
    if tracked.any():
        for t in range(system.n_periods - 1, 0, -1):
            needed = np.clip(
                (floors[t] - gains[t]) / kept[t], rows["energy_min"], rows["energy_max"]
            )
            floors[t - 1, tracked] = needed[tracked]
    columns = floors, kept, inflows, gains, drains * rows["in_service"]
    return np.ascontiguousarray(np.transpose(columns, (2, 1, 0)))


@inlined
def _close_cycle(level: Lanes, own: Array, periods: Array, floors: Array, ceilings: Array) -> None:
    """By period, the levels from which a cyclic store can get back to this one."""
    least = level
    most = level
    for t in range(len(periods) - 1, -1, -1):
        store(floors, t, least)
        store(ceilings, t, most)
        least = clipped((least - periods[t, _GAIN]) / periods[t, _KEPT], own[_EMPTY], own[_FULL])
        most = smaller((most + periods[t, _DRAIN]) / periods[t, _KEPT], own[_FULL])


@inlined
def _drawn(power: Lanes, own: Array) -> Lanes:
    """The MW that leave the level for this output."""
    return if_less(0.0, power, power / own[_DISCHARGING], power * own[_CHARGING])


@kernel(f"{SIGNATURE}, i8[,], f8[,], f8[:, :, ::1], f8[], f8[,], f8[,]")
def _repair(
    x: Array, low: Array, high: Array, net: Array, totals: Array,
    places: Indices, stores: Array, periods: Array, hours: Array, floors: Array, ceilings: Array,
) -> None:  # fmt: skip
    width = x.shape[1] // len(hours)
    nodes = net.shape[1] // len(hours)
    for b in range(len(x)):
        block = x[b]
        for k in range(len(places)):
            power_column, level_column, node = places[k]
            own = stores[k]
            is_cyclic = own[_CYCLE_TOP] >= 0
            level = spread(own[_INITIAL])
            if is_cyclic:  # the member's last level is its first too
                level = smaller(load(block, len(block) - width + level_column), own[_CYCLE_TOP])
                _close_cycle(level, own, periods[k], floors, ceilings)
            for t in range(len(hours)):
                row = t * width + power_column
                floor = load(floors, t) if is_cyclic else spread(periods[k, t, _FLOOR])
                ceiling = load(ceilings, t) if is_cyclic else spread(own[_FULL])
                inflow = periods[k, t, _INFLOW]
                level *= periods[k, t, _KEPT]
                least = (level - ceiling) / hours[t]
                most = (level + inflow - floor) / hours[t]
                drawn = clipped(_drawn(load(block, row), own), least, most)
                power = if_less(0.0, drawn, drawn * own[_DISCHARGING], drawn / own[_CHARGING])
                power = clipped(power, load(low[b], row), load(high[b], row))
                level -= hours[t] * _drawn(power, own)
                level += smaller(larger(ceiling - level, 0.0), inflow)  # the rest is spilled
                violate(totals[b], floor - level)
                violate(totals[b], level - ceiling)
                store(block, row, power)
                add(net[b], t * nodes + node, power)
                if level_column >= 0:
                    store(block, t * width + level_column, level)
