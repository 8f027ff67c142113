"""Reservoirs, from the top down.

All of one's releases move by one fraction, so that it ends at its final volume. Each is then
clipped to what keeps the volume within its limits, now and until the end.
"""

import numpy as np

from valvepoint.model.problem import Problem
from valvepoint.model.system import Array
from valvepoint.model.terms.reservoirs import DISCHARGE, Reservoirs
from valvepoint.solvers.general.repair.batch import (
    SIGNATURE,
    Stage,
    add,
    clipped,
    share_of,
    violate,
)
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.lanes import (
    absolute,
    aligned,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)
from valvepoint.solvers.thermal.kernels.tables import Indices

_COLUMN, _BALANCE, _BELOW, _DELAY = range(4)
_NUMBERS = (
    *("volume_min", "volume_max", "volume_initial", "volume_final", "discharge_min"),
    *("discharge_max", "p_min", "p_max", "in_service"),
    *(f"power_{name}" for name in ("vv", "qq", "vq", "v", "q", "const")),
)
_V_MIN, _V_MAX, _FIRST, _FINAL, _Q_MIN, _Q_MAX, _P_MIN, _P_MAX, _SERVES, _POWER = range(10)


def stage(problem: Problem, term: Reservoirs, repairs: bool) -> Stage:
    system = problem.system
    lakes = term.tables["reservoirs"]
    order = term.downhill()
    rank = {lakes["reservoir"][k]: place for place, k in enumerate(order)}
    places = [
        (
            system.decisions.place[lakes["reservoir"][k] + DISCHARGE],
            system.balances.index(lakes["area"][k]),
            rank.get(lakes["downstream"][k], -1),
            min(lakes["delay"][k], system.n_periods),
        )
        for k in order
    ]
    data = np.column_stack([lakes[name] for name in _NUMBERS])[order]
    inflows = np.ascontiguousarray((term.inflows(system) * system.hours[:, None]).T[order]).ravel()
    work = aligned(len(inflows) + 2 * system.n_periods)
    tables = np.array(places, dtype=np.int64), data, inflows, system.hours.copy(), work
    return Stage(before=lambda batch: _repair(*batch, *tables))


@kernel(f"{SIGNATURE}, i8[,], f8[,], f8[], f8[], f8[,]")
def _repair(
    x: Array, low: Array, high: Array, net: Array, totals: Array,
    places: Indices, data: Array, inflows: Array, hours: Array, work: Array,
) -> None:  # fmt: skip
    """`work` has the water that reaches each reservoir in each period, then one's volume limits."""
    periods = len(hours)
    limits = len(inflows)
    width = x.shape[1] // periods
    balances = net.shape[1] // periods
    for b in range(len(x)):
        block = x[b]
        own = totals[b]
        supply = net[b]
        for row in range(limits):
            store(work, row, inflows[row])
        for k in range(len(places)):
            lake = data[k]
            column = places[k, _COLUMN]
            water = k * periods
            least = spread(lake[_FINAL])
            most = spread(lake[_FINAL])
            spare = spread(lake[_FIRST] - lake[_FINAL])
            released = spread(0.0)
            for t in range(periods - 1, -1, -1):
                store(work, limits + 2 * t, least)
                store(work, limits + 2 * t + 1, most)
                arriving = load(work, water + t)
                least = larger(least - arriving + hours[t] * lake[_Q_MIN], lake[_V_MIN])
                most = smaller(most - arriving + hours[t] * lake[_Q_MAX], lake[_V_MAX])
                spare += arriving
                released += hours[t] * load(block, t * width + column)
            edge = if_less(released, spare, lake[_Q_MAX], lake[_Q_MIN])
            share = share_of(spare - released, edge * hours.sum() - released)

            volume = spread(lake[_FIRST])
            for t in range(periods):
                release = load(block, t * width + column)
                volume += load(work, water + t)
                release = clipped(
                    release + share * (edge - release),
                    (volume - load(work, limits + 2 * t + 1)) * (1 / hours[t]),
                    (volume - load(work, limits + 2 * t)) * (1 / hours[t]),
                )
                release = clipped(release, lake[_Q_MIN], lake[_Q_MAX])
                store(block, t * width + column, release)
                volume -= hours[t] * release
                if places[k, _BELOW] >= 0 and t + places[k, _DELAY] < periods:
                    add(
                        work,
                        places[k, _BELOW] * periods + t + places[k, _DELAY],
                        hours[t] * release,
                    )
                power = volume * (
                    lake[_POWER] * volume + lake[_POWER + 2] * release + lake[_POWER + 3]
                )
                power += (
                    release * (lake[_POWER + 1] * release + lake[_POWER + 4]) + lake[_POWER + 5]
                )
                power = larger(power, 0.0) * lake[_SERVES]
                add(supply, t * balances + places[k, _BALANCE], power)
                violate(own, larger(lake[_V_MIN] - volume, volume - lake[_V_MAX]))
                violate(own, larger(lake[_P_MIN] * lake[_SERVES] - power, power - lake[_P_MAX]))
            violate(own, absolute(volume - lake[_FINAL]))
