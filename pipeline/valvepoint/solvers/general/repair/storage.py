"""Stores: each period's power is clipped to what the level allows, now and until the end."""

import numpy as np

from valvepoint.model.problem import Problem
from valvepoint.model.system import Array
from valvepoint.model.term import Term
from valvepoint.solvers.general.repair.batch import SIGNATURE, Stage, add, clipped, violate
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.lanes import if_less, load, spread, store
from valvepoint.solvers.thermal.kernels.tables import Indices


def stage(problem: Problem, term: Term, repairs: bool) -> Stage:
    system = problem.system
    stores = term.tables["storage"]
    places = [
        (system.decisions.place[name], system.balances.index(area))
        for name, area in zip(stores["unit"], stores["area"], strict=True)
    ]
    names = "energy_initial", "energy_max", "charge_efficiency", "discharge_efficiency"
    data = np.column_stack([stores[name] for name in names])
    ahead = system.hours.sum() - system.hours.cumsum()
    gain = np.outer(stores["charge_max"] * stores["charge_efficiency"], ahead)
    final = (stores["energy_final"] * stores["in_service"])[:, None]
    floors = np.maximum(stores["energy_min"][:, None], final - gain)
    tables = np.array(places), data, floors, system.hours.copy()
    return Stage(before=lambda batch: _repair(*batch, *tables))


@kernel(f"{SIGNATURE}, i8[,], f8[,], f8[,], f8[]")
def _repair(
    x: Array, low: Array, high: Array, net: Array, totals: Array,
    places: Indices, data: Array, floors: Array, hours: Array,
) -> None:  # fmt: skip
    width = x.shape[1] // len(hours)
    balances = net.shape[1] // len(hours)
    for b in range(len(x)):
        block = x[b]
        for k in range(len(places)):
            level = spread(data[k, 0])
            top = data[k, 1]
            kept = data[k, 2]
            given = data[k, 3]
            for t in range(len(hours)):
                row = t * width + places[k, 0]
                power = load(block, t * width + places[k, 0])
                drawn = if_less(0.0, power, power / given, power * kept)
                drawn = clipped(drawn, (level - top) / hours[t], (level - floors[k, t]) / hours[t])
                power = if_less(0.0, drawn, drawn * given, drawn / kept)
                power = clipped(power, load(low[b], row), load(high[b], row))
                level -= hours[t] * if_less(0.0, power, power / given, power * kept)
                violate(totals[b], floors[k, t] - level)
                violate(totals[b], level - top)
                store(block, row, power)
                add(net[b], t * balances + places[k, 1], power)
