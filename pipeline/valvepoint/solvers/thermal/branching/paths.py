"""The cheapest path through one box of each period, by steps that the ramps allow.

On a periodic horizon a schedule is a closed path. The sweep then goes round several times. Give
each box of the last period any starting value: one more lap raises the value of a closed path's
own box by at most that path's cost, so the least rise among the boxes is a bound.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.thermal.branching.boxes import Boxes, Link
from valvepoint.solvers.thermal.branching.steps import cheapest_steps
from valvepoint.solvers.thermal.kernels.tables import Indices
from valvepoint.solvers.thermal.region import Region

_FORGOTTEN = 16  # periods, after which the cheapest paths seldom depend on where they began


class Paths(NamedTuple):
    """The lists are by period, and their arrays by box."""

    least: float  # no schedule within the boxes has a smaller value
    floor: list[Array]  # nor one through this box
    regret: list[Array]  # how much dearer than the cheapest path the one through this box is
    neighbours: list[list[tuple[int, Indices, Link]]]  # a period, its boxes, the ramp from it
    cheapest: list[int]  # the boxes of the cheapest path
    rival: int  # if that path does not close at the value `least`, another box of the last period


class _Sweep(NamedTuple):
    once: list[Array]  # the least value of the way up to a box, in the first lap
    before: list[Array]  # the same in the last lap
    neighbours: list[tuple[int, Indices, Link] | None]
    rise: Array  # of the values at the sweep's end, in the last lap


def cheapest_paths(
    layers: list[Boxes], region: Region, ramp: Array, error: float, deadline: float
) -> Paths | None:
    """A sweep in each direction. None if out of time."""
    ahead = _sweep(layers, region, ramp, 1, error, deadline)
    back = ahead and _sweep(layers, region, ramp, -1, error, deadline)
    if not (ahead and back):
        return None
    values = [boxes.value for boxes in layers]
    floor: list[Array] = [a + b + c for a, b, c in zip(values, ahead.once, back.once, strict=True)]
    through = [a + b + c for a, b, c in zip(values, ahead.before, back.before, strict=True)]
    least = max(float(floor[0].min()), float(ahead.rise.min()))
    if least == np.inf or any(np.isinf(value).all() for value in through):
        return Paths(np.inf, floor, [], [], [], -1)

    # Among ties, the two sweeps must agree on one cheapest path, or its flaws would go unseen.
    cheapest = []
    box = int(through[-1].argmin())
    regret: list[Array] = [value - value.min() for value in through]
    for t in range(len(layers) - 1, -1, -1):
        cheapest.append(box)
        regret[t][box] = 0.0
        step = ahead.neighbours[t]
        if step:
            before = int(step[1][box])
            onward = back.neighbours[step[0]]
            if onward:
                onward[1][before] = box
            box = before
    rival = -1
    if region.wraps and box != cheapest[0]:
        rival = box
    elif region.wraps and ahead.rise[box] > least + error:
        rival = int(ahead.rise.argmin())
    sides = zip(ahead.neighbours, back.neighbours, strict=True)
    neighbours = [[side for side in pair if side] for pair in sides]
    return Paths(least, floor, regret, neighbours, cheapest[::-1], rival)


def _sweep(
    layers: list[Boxes], region: Region, ramp: Array, way: int, error: float, deadline: float
) -> _Sweep | None:
    periods = len(layers)
    order = range(periods)[::way]
    before: list[Array] = [np.zeros(len(boxes.low)) for boxes in layers]
    neighbours: list[tuple[int, Indices, Link] | None] = [None] * periods
    total = start = layers[order[0]].value
    for lap in range(1 + region.wraps * -(-_FORGOTTEN // periods)):
        start = total
        for t in order[not lap :]:
            if perf_counter() > deadline:
                return None
            other = (t - way) % periods
            source = layers[other]
            here = layers[t]
            link = Link(region.rise[t], region.fall[t], ramp[t])
            if way < 0:
                link = Link(region.fall[other], region.rise[other], -ramp[other])
            value = np.empty(len(here.low))
            chosen = np.empty(len(here.low), dtype=np.int64)
            cheapest_steps(
                source.low, source.high, total, here.low, here.high, *link, value, chosen
            )
            before[t] = value
            total = value + here.value
            neighbours[t] = (other, chosen, link)
        if not lap:
            once = before.copy()
        else:
            rise = np.subtract(total, start, out=np.full_like(total, np.inf), where=start < np.inf)
            if rise[total.argmin()] <= rise.min() + error:
                break
    return _Sweep(once, before, neighbours, rise if region.wraps else total)
