"""A population in lanes, as the terms' kernels pass it on from one to the next.

Each array is [block of eight members, row, lane]. A row of `x` is a period's decision, and one of
`net` a period's node.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    aligned,
    greatest_lane,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)
from valvepoint.solvers.thermal.kernels.evaluation import from_lanes, to_lanes
from valvepoint.solvers.thermal.kernels.repair import ROUNDING

# Rows of `totals`. UNREPAIRED is the violation of what no repair tries to meet, such as a cap.
# WEIGHED is the emission's part of the objective. PROBE is NaN for a member that held NaN.
COST, EMISSION, VIOLATION, UNREPAIRED, SQUARES, CHARGES, WEIGHED, PROBE = range(8)
BLOCKS = "f8[:, :, ::1]"
SIGNATURE = ", ".join([BLOCKS] * 5)  # of `*batch`


class Batch(NamedTuple):
    x: Array
    low: Array  # the window within which later repairs may still move each decision
    high: Array
    net: Array  # the supply so far, less the demand
    totals: Array


class Stage(NamedTuple):
    """What a term does to a batch, before the units meet what is left of the demand, and after."""

    before: Callable[[Batch], object] | None = None
    after: Callable[[Batch], object] | None = None


def new_batch(members: int, size: int, nodes: int) -> Batch:
    count = -(-members // WIDTH)
    rows = size, size, size, nodes, PROBE + 1
    return Batch(*(aligned(count * each).reshape(count, each, WIDTH) for each in rows))


@inlined
def add(block: Array, row: int, amount: Lanes) -> None:
    store(block, row, load(block, row) + amount)


@inlined
def violate(totals: Array, size: Lanes) -> None:
    """Count a violation, if `size` is positive."""
    excess = larger(size - ROUNDING, 0.0)
    add(totals, VIOLATION, excess)
    add(totals, SQUARES, excess * excess)


@inlined
def any_above(values: Lanes, limit: float) -> bool:
    return bool(greatest_lane(values) > limit)


@inlined
def clipped(value: Lanes, low: Lanes, high: Lanes) -> Lanes:
    return smaller(larger(value, low), high)


@inlined
def share_of(part: Lanes, whole: Lanes) -> Lanes:
    """Between 0 and 1, and 0 if there is nothing to take a share of."""
    return clipped(part / whole, 0.0, 1.0)


@kernel(f"{SIGNATURE}, f8[,], f8[,], f8[]")
def fill(
    x: Array, low: Array, high: Array, net: Array, totals: Array,
    population: Array, limits: Array, loads: Array,
) -> None:  # fmt: skip
    """Start a batch from `population`, clipped to `limits[(low, high), row]`."""
    for b in range(len(x)):
        block = x[b]
        least = low[b]
        most = high[b]
        probe = spread(0.0)
        to_lanes(population, b * WIDTH, block)
        for row in range(len(block)):
            value = load(block, row)
            probe += absolute(value)
            store(block, row, clipped(value, limits[0, row], limits[1, row]))
            store(least, row, limits[0, row])
            store(most, row, limits[1, row])
        for row in range(len(loads)):
            store(net[b], row, -loads[row])
        totals[b] = 0.0
        store(totals[b], PROBE, probe)


@kernel(f"{BLOCKS}, {BLOCKS}, f8[,], f8[,], f8[]")
def finish(x: Array, totals: Array, repaired: Array, scores: Array, settings: Array) -> int:
    """Write the members and their scores, as the thermal kernel does. Returns the fittest."""
    on_cost, offset, cap, mw_per_emission, penalty, ceiling = settings
    for b in range(len(x)):
        from_lanes(x[b], repaired, b * WIDTH)
        own = totals[b]
        excess = larger((load(own, EMISSION) - cap) * mw_per_emission - ROUNDING, 0.0)
        add(own, UNREPAIRED, excess)
        add(own, SQUARES, excess * excess)
        value = offset + on_cost * load(own, COST) + load(own, CHARGES) + load(own, WEIGHED)
        for row in range(COST, EMISSION + 1):  # so that no search of a front gains by shedding load
            add(own, row, load(own, CHARGES))
        violation = load(own, VIOLATION) + load(own, UNREPAIRED)
        store(own, UNREPAIRED, violation)
        if penalty:
            fitness = value + penalty * load(own, SQUARES)
        else:
            fitness = if_less(0.0, violation, ceiling * (1.0 + violation), value)
        store(own, PROBE, if_less(-1.0, load(own, PROBE), fitness, np.nan))
        for lane in range(WIDTH):
            for k, row in enumerate((PROBE, COST, EMISSION, UNREPAIRED)):
                scores[k, b * WIDTH + lane] = own[row, lane]
    fittest = 0
    for member in range(len(repaired)):
        if np.isnan(scores[0, member]):
            return -1
        if scores[0, member] < scores[0, fittest]:
            fittest = member
    return fittest
