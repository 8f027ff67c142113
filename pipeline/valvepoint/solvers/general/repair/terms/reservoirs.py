"""Reservoirs, from the top down.

All of one's releases move by one fraction, so that it ends at its final volume. Each is then
clipped to what keeps the volume within its limits, now and until the end.
"""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.problem import Problem
from valvepoint.model.terms.reservoirs import DISCHARGE, Reservoirs
from valvepoint.solvers.general.repair.batch import (
    SIGNATURE,
    Stage,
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

_NUMBERS = (
    *("volume_min", "volume_max", "volume_initial", "volume_final", "discharge_min"),
    *("discharge_max", "p_min", "p_max", "in_service"),
    *(f"power_{name}" for name in ("vv", "qq", "vq", "v", "q", "const")),
)
# Columns of `lakes`: those numbers, and then 1 / the scale of its volumes.
_V_MIN, _V_MAX, _INITIAL, _FINAL, _Q_MIN, _Q_MAX, _P_MIN, _P_MAX, _IN_SERVICE = range(9)
_VV, _QQ, _VQ, _V, _Q, _CONST, _PER_VOLUME = range(9, 16)


def stage(problem: Problem, term: Reservoirs, repairs: bool) -> Stage:
    system = problem.system
    rows = term.tables["reservoirs"]
    order = term.downhill()
    rank = {rows["reservoir"][k]: place for place, k in enumerate(order)}
    columns = [system.decisions.place[name + DISCHARGE] for name in rows["reservoir"]]
    below = [rank.get(name, -1) for name in rows["downstream"]]
    delays = np.minimum(rows["delay"], system.n_periods)
    places = np.column_stack([columns, system.nodes.of(rows), below, delays]).astype(np.int64)
    lakes = np.column_stack([*(rows[name] for name in _NUMBERS), 1 / term.scales])
    inflows = (term.inflows(system) * system.hours[:, None]).T[order].ravel()
    scratch = aligned(len(inflows)), aligned(system.n_periods), aligned(system.n_periods)
    tables: Any = places[order], lakes[order], inflows, system.hours.copy(), *scratch
    return Stage(before=lambda batch: _repair(*batch, *tables))


@inlined
def _look_ahead(lake: Array, arriving: Array, hours: Array, floors: Array, ceilings: Array) -> None:
    """By period, the volumes from which the final one can still be reached."""
    least = spread(lake[_FINAL])
    most = spread(lake[_FINAL])
    for t in range(len(hours) - 1, -1, -1):
        store(floors, t, least)
        store(ceilings, t, most)
        least = larger(least - load(arriving, t) + hours[t] * lake[_Q_MIN], lake[_V_MIN])
        most = smaller(most - load(arriving, t) + hours[t] * lake[_Q_MAX], lake[_V_MAX])


@inlined
def _common_move(
    lake: Array, arriving: Array, hours: Array, x: Array, column: int
) -> tuple[Lanes, Lanes]:
    """The limit toward which all releases must move to use up the water, and by what fraction."""
    width = len(x) // len(hours)
    spare = spread(lake[_INITIAL] - lake[_FINAL])
    released = spread(0.0)
    for t in range(len(hours) - 1, -1, -1):
        spare += load(arriving, t)
        released += hours[t] * load(x, t * width + column)
    limit = if_less(released, spare, lake[_Q_MAX], lake[_Q_MIN])
    return limit, share_of(spare - released, limit * hours.sum() - released)


@inlined
def _power(lake: Array, volume: Lanes, release: Lanes) -> Lanes:
    power = volume * (lake[_VV] * volume + lake[_VQ] * release + lake[_V])
    power += release * (lake[_QQ] * release + lake[_Q]) + lake[_CONST]
    return larger(power, 0.0) * lake[_IN_SERVICE]


@kernel(f"{SIGNATURE}, i8[,], f8[,], f8[], f8[], f8[,], f8[,], f8[,]")
def _repair(
    x: Array, low: Array, high: Array, net: Array, totals: Array, places: Indices, lakes: Array,
    inflows: Array, hours: Array, water: Array, floors: Array, ceilings: Array,
) -> None:  # fmt: skip
    """`water` is what reaches each reservoir in each period."""
    periods = len(hours)
    width = x.shape[1] // periods
    nodes = net.shape[1] // periods
    for b in range(len(x)):
        block = x[b]
        own = totals[b]
        for row in range(len(inflows)):
            store(water, row, inflows[row])
        for k in range(len(places)):
            lake = lakes[k]
            column, node, below, delay = places[k]
            arriving = water[k * periods : (k + 1) * periods]
            _look_ahead(lake, arriving, hours, floors, ceilings)
            limit, fraction = _common_move(lake, arriving, hours, block, column)
            volume = spread(lake[_INITIAL])
            for t in range(periods):
                volume += load(arriving, t)
                least = (volume - load(ceilings, t)) * (1 / hours[t])
                most = (volume - load(floors, t)) * (1 / hours[t])
                release = load(block, t * width + column)
                release = clipped(release + fraction * (limit - release), least, most)
                release = clipped(release, lake[_Q_MIN], lake[_Q_MAX])
                store(block, t * width + column, release)
                volume -= hours[t] * release
                if below >= 0 and t + delay < periods:
                    add(water, below * periods + t + delay, hours[t] * release)
                power = _power(lake, volume, release)
                add(net[b], t * nodes + node, power)
                outside = larger(lake[_V_MIN] - volume, volume - lake[_V_MAX])
                violate(own, outside * lake[_PER_VOLUME])
                violate(own, larger(lake[_P_MIN] * lake[_IN_SERVICE] - power, power - lake[_P_MAX]))
            violate(own, absolute(volume - lake[_FINAL]) * lake[_PER_VOLUME])
