"""Exchanging output between two units within a period, with the balance kept exactly."""

import math

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.tables import Indices, Tables

SLACK = 1e-9  # MW by which rounding may cross a limit
RAMP_SLACK = 1e-7  # MW: SQP leaves a binding ramp about this exact

# A pair in one period: the part of an extra MW from each that reaches the load, and the loss's
# terms in the mover's change squared, the product of the changes, and the partner's squared.
Pair = tuple[float, float, float, float, float]


@inlined
def pair_terms(x: Array, t: int, i: int, j: int, tables: Tables) -> Pair:
    units = tables.units
    loss = tables.loss
    mover = units[i, at.DELIVERED]
    partner = units[j, at.DELIVERED]
    if not len(loss):
        return mover, partner, 0.0, 0.0, 0.0
    for k in range(tables.spans[i, at.FIRST_LOSS], tables.spans[i, at.END_LOSS]):
        mover -= (loss[i, k] + loss[k, i]) * x[t, k]
    for k in range(tables.spans[j, at.FIRST_LOSS], tables.spans[j, at.END_LOSS]):
        partner -= (loss[j, k] + loss[k, j]) * x[t, k]
    return mover, partner, loss[i, i], loss[i, j] + loss[j, i], loss[j, j]


@inlined
def swapped(pair: Pair) -> Pair:
    return pair[1], pair[0], pair[4], pair[3], pair[2]


@inlined
def answer(pair: Pair, change: float) -> float:
    """The partner's change that balances the mover's. NaN if none does."""
    missing = change * (pair[2] * change - pair[0])
    slope = pair[1] - pair[3] * change
    return 2 * missing / (slope + math.sqrt(slope * slope - 4 * pair[4] * missing))


@inlined
def window(
    x: Array, t: int, i: int, slots: Array, wraps: bool, look_back: bool, look_ahead: bool
) -> tuple[float, float]:
    """The range of x[t, i] under its limits, p_initial, and the neighbours that are looked at."""
    now = min(t, len(slots) - 1)
    last = len(x) - 1
    low = slots[now, i, at.LEAST]
    high = slots[now, i, at.MOST]
    if look_back and (t > 0 or wraps):
        before = x[t - 1 if t else last, i]
        low = max(low, before - slots[now, i, at.FALL])
        high = min(high, before + slots[now, i, at.RISE])
    if look_ahead and (t < last or wraps):
        following = t + 1 if t < last else 0
        after = x[following, i]
        then = min(following, len(slots) - 1)
        low = max(low, after - slots[then, i, at.RISE])
        high = min(high, after + slots[then, i, at.FALL])
    return low, high


@inlined
def in_zone(i: int, output: float, gaps: Array, spans: Indices) -> bool:
    inside = False
    for gap in range(spans[i, at.FIRST_GAP], spans[i, at.END_GAP]):
        inside |= gaps[gap, 0] + SLACK < output < gaps[gap, 1] - SLACK
    return inside


@inlined
def reserve_held(slots: Array, t: int, i: int, rule: int, output: float) -> float:
    return float(min(slots[t, i, at.UPPER] - output, slots[t, i, at.REACH + rule]))


@subroutine
def reserve_to_spare(x: Array, t: int, rule: int, tables: Tables) -> float:
    spare = -tables.periods[t, at.NEEDED + rule]
    for i in range(x.shape[1]):
        spare += reserve_held(tables.slots, t, i, rule, x[t, i])
    return float(spare)
