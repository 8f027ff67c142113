"""The cheapest path through one box of each period, by steps that the ramps allow.

On a periodic horizon a schedule is a closed path. The sweep then goes round several times. Give
each box of the last period any starting value: one more lap raises the value of a closed path's
own box by at most that path's cost, so the least rise among the boxes is a bound.
"""

import math
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.thermal.branching.boxes import Boxes
from valvepoint.solvers.thermal.branching.steps import Ramp, cheapest_steps
from valvepoint.solvers.thermal.region import Region

_FORGOTTEN = 16  # periods, after which the cheapest paths seldom depend on where they began
_FORWARD = 1
_BACKWARD = -1


class Steps(NamedTuple):
    """The cheapest step into each box of a period, from one of the periods beside it."""

    source_period: int
    source: Indices  # [box]: the box of that period
    ramp: Ramp


class Paths(NamedTuple):
    """The lists are by period, and their arrays by box."""

    least: float  # no schedule within the boxes has a smaller value
    least_through: list[Array]  # nor one through this box
    regret: list[Array]  # how much dearer than the cheapest path the one through this box is
    steps: list[list[Steps]]  # from the period before, and from the one after
    cheapest: list[int]  # the boxes of the cheapest path
    rival: int | None  # if that path does not close at `least`, another box of the last period


class _Sweep(NamedTuple):
    first_lap: list[Array]  # the least value of the way up to each box
    last_lap: list[Array]
    steps: list[Steps | None]
    rise: Array  # of the values at the sweep's end, in the last lap


def cheapest_paths(
    layers: list[Boxes], region: Region, ramp_prices: Array, error: float, deadline: float
) -> Paths | None:
    """`layers` has the boxes of each period. None if out of time."""
    forward = _sweep(layers, region, ramp_prices, _FORWARD, error, deadline)
    if forward is None:
        return None
    backward = _sweep(layers, region, ramp_prices, _BACKWARD, error, deadline)
    if backward is None:
        return None
    least_through: list[Array] = []
    through = []
    for t, boxes in enumerate(layers):
        least_through.append(boxes.value + forward.first_lap[t] + backward.first_lap[t])
        through.append(boxes.value + forward.last_lap[t] + backward.last_lap[t])
    least = max(float(least_through[0].min()), float(forward.rise.min()))
    if least == np.inf or any(np.isinf(value).all() for value in through):
        return Paths(np.inf, least_through, [], [], [], None)

    # Among ties, the two sweeps must agree on one cheapest path, or its looseness would go unseen.
    cheapest = []
    box = int(through[-1].argmin())
    regret: list[Array] = [value - value.min() for value in through]
    for t in reversed(range(len(layers))):
        cheapest.append(box)
        regret[t][box] = 0.0
        step = forward.steps[t]
        if step:
            box_before = int(step.source[box])
            step_back = backward.steps[step.source_period]
            if step_back:
                step_back.source[box_before] = box
            box = box_before
    rival = None
    if region.wraps and box != cheapest[0]:
        rival = box
    elif region.wraps and forward.rise[box] > least + error:
        rival = int(forward.rise.argmin())
    both_ways = zip(forward.steps, backward.steps, strict=True)
    steps = [[step for step in pair if step] for pair in both_ways]
    return Paths(least, least_through, regret, steps, cheapest[::-1], rival)


def _sweep(
    layers: list[Boxes],
    region: Region,
    ramp_prices: Array,
    direction: int,
    error: float,
    deadline: float,
) -> _Sweep | None:
    periods = len(layers)
    order = range(periods)[::direction]
    up_to: list[Array] = [np.zeros(len(boxes.low)) for boxes in layers]
    steps: list[Steps | None] = [None] * periods

    def go_through(stretch: range, total: Array) -> Array | None:
        """From the values of the period before the stretch, to those of its last."""
        for t in stretch:
            if perf_counter() > deadline:
                return None
            other = (t - direction) % periods
            if direction == _FORWARD:
                ramp = Ramp(region.rise[t], region.fall[t], ramp_prices[t])
            else:
                ramp = Ramp(region.fall[other], region.rise[other], -ramp_prices[other])
            sources = layers[other]
            boxes = layers[t]
            up_to[t], source = cheapest_steps(
                sources.low, sources.high, total, boxes.low, boxes.high, ramp
            )
            steps[t] = Steps(other, source, ramp)
            total = up_to[t] + boxes.value
        return total

    total = go_through(order[1:], layers[order[0]].value)
    if total is None:
        return None
    first_lap = up_to.copy()
    if not region.wraps:
        return _Sweep(first_lap, up_to, steps, total)
    for _ in range(math.ceil(_FORGOTTEN / periods)):
        start = total
        total = go_through(order, start)
        if total is None:
            return None
        rise = np.subtract(total, start, out=np.full_like(total, np.inf), where=start < np.inf)
        if rise[total.argmin()] <= rise.min() + error:
            break
    return _Sweep(first_lap, up_to, steps, rise)
