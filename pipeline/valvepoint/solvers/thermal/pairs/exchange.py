"""Exchanging output between two units within a period, with the balance kept exactly.

The mover chooses its output, and its partner takes up the balance.
"""

import math
from typing import NamedTuple

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.tables import Tables

SLACK = 1e-9  # MW by which rounding may cross a limit
RAMP_SLACK = 1e-7  # MW: SQP leaves a binding ramp about this exact


class PairLosses(NamedTuple):
    """How the power that reaches the load answers a change in the two outputs."""

    mover_share: float  # of one more MW, the part that is not lost
    partner_share: float
    mover_square: float  # the loss's term in the mover's change squared
    product: float  # in the product of the two changes
    partner_square: float


@inlined
def delivered_share(schedule: Array, t: int, unit: int, tables: Tables) -> float:
    """The part of one more MW of the unit that reaches the load."""
    loss = tables.loss
    share: float = tables.units[unit, at.DELIVERED]
    if len(loss):
        for other in range(tables.spans[unit, at.FIRST_LOSS], tables.spans[unit, at.END_LOSS]):
            share -= (loss[unit, other] + loss[other, unit]) * schedule[t, other]
    return share


@inlined
def pair_losses(schedule: Array, t: int, mover: int, partner: int, tables: Tables) -> PairLosses:
    loss = tables.loss
    mover_share = delivered_share(schedule, t, mover, tables)
    partner_share = delivered_share(schedule, t, partner, tables)
    if not len(loss):
        return PairLosses(mover_share, partner_share, 0.0, 0.0, 0.0)
    product = loss[mover, partner] + loss[partner, mover]
    return PairLosses(
        mover_share, partner_share, loss[mover, mover], product, loss[partner, partner]
    )


@inlined
def partner_change(losses: PairLosses, change: float) -> float:
    """The partner's change that balances this change of the mover. NaN if none does."""
    missing = change * (losses.mover_square * change - losses.mover_share)
    slope = losses.partner_share - losses.product * change
    return 2 * missing / (slope + math.sqrt(slope * slope - 4 * losses.partner_square * missing))


@inlined
def mover_change(losses: PairLosses, change: float) -> float:
    """The mover's change that balances this change of the partner. NaN if none does."""
    swapped = PairLosses(
        losses.partner_share,
        losses.mover_share,
        losses.partner_square,
        losses.product,
        losses.mover_square,
    )
    return partner_change(swapped, change)


class Neighbours(NamedTuple):
    """Which of the periods beside one are held fixed, so that their ramps limit it."""

    before: bool
    after: bool
    wraps: bool  # whether the first period follows the last


@inlined
def window(
    schedule: Array, t: int, unit: int, slots: Array, held: Neighbours
) -> tuple[float, float]:
    """The range of the unit's output under its limits, p_initial, and the held neighbours."""
    slot = min(t, len(slots) - 1)
    last = len(schedule) - 1
    low = slots[slot, unit, at.LEAST]
    high = slots[slot, unit, at.MOST]
    if held.before and (t > 0 or held.wraps):
        before = schedule[t - 1 if t else last, unit]
        low = max(low, before - slots[slot, unit, at.FALL])
        high = min(high, before + slots[slot, unit, at.RISE])
    if held.after and (t < last or held.wraps):
        following = t + 1 if t < last else 0
        after = schedule[following, unit]
        next_slot = min(following, len(slots) - 1)
        low = max(low, after - slots[next_slot, unit, at.RISE])
        high = min(high, after + slots[next_slot, unit, at.FALL])
    return low, high


@inlined
def in_zone(unit: int, output: float, tables: Tables) -> bool:
    gaps = tables.gaps
    inside = False
    for gap in range(tables.spans[unit, at.FIRST_GAP], tables.spans[unit, at.END_GAP]):
        inside |= gaps[gap, 0] + SLACK < output < gaps[gap, 1] - SLACK
    return inside


@inlined
def reserve_held(slots: Array, t: int, unit: int, rule: int, output: float) -> float:
    return float(min(slots[t, unit, at.UPPER] - output, slots[t, unit, at.REACH + rule]))


@subroutine
def reserve_to_spare(schedule: Array, t: int, rule: int, tables: Tables) -> float:
    spare = -tables.periods[t, at.NEEDED + rule]
    for unit in range(schedule.shape[1]):
        spare += reserve_held(tables.slots, t, unit, rule, schedule[t, unit])
    return float(spare)
