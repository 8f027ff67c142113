"""Finds the units that take up the balance when another one hops."""

import math
from typing import NamedTuple

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import period_weights, unit_value
from valvepoint.solvers.thermal.kernels.tables import RESERVE_RULES, Tables
from valvepoint.solvers.thermal.pairs.exchange import (
    RAMP_SLACK,
    Neighbours,
    delivered_share,
    in_zone,
    mover_change,
    pair_losses,
    partner_change,
    reserve_to_spare,
    window,
)

NEAR = 1e-4  # MW: a smaller move is none
_TRIED = 40  # partners for each hop, so that the work stays linear in a large fleet
_INSTALMENTS = 4  # partners that may share one period's change


class Hop(NamedTuple):
    """`draft` is `schedule` with the unit's new outputs. They are equal again afterwards."""

    schedule: Array
    draft: Array
    unit: int
    first: int  # period; a periodic stretch runs past either end of the horizon
    end: int
    cost_weight: float
    wraps: bool
    least_gain: float
    turn: int


@subroutine
def pays_at(hop: Hop, prices: Array, tables: Tables) -> bool:
    """Whether the hop would pay if its change were traded at `prices`. If not, it is undone.

    At a local optimum, a partner can seldom take up a change for less than that.
    """
    unit = hop.unit
    gain = _gain(hop, unit, tables)
    for period in range(hop.first, hop.end):
        t = period % len(hop.schedule)
        share = delivered_share(hop.schedule, t, unit, tables)
        gain += prices[t] * share * (hop.draft[t, unit] - hop.schedule[t, unit])
    if gain > 0:
        return True
    _undo(hop, unit)
    return False


@subroutine
def with_one_partner(hop: Hop, tables: Tables) -> bool:
    """Make the hop with the best partner for all its periods, if that pays."""
    own_gain = _gain(hop, hop.unit, tables)
    best_gain = hop.least_gain
    best_partner = -1
    if own_gain > -math.inf:
        for k in range(_partner_count(hop)):
            partner = _partner(hop, k)
            _take_up_balance(hop, partner, tables)
            gain = own_gain + _gain(hop, partner, tables)
            if gain > best_gain and _holds_reserve(hop, tables):
                best_gain = gain
                best_partner = partner
            _undo(hop, partner)
    if best_partner < 0:
        _undo(hop, hop.unit)
        return False
    _take_up_balance(hop, best_partner, tables)
    _keep(hop, best_partner)
    _keep(hop, hop.unit)
    return True


@subroutine
def with_several_partners(hop: Hop, tables: Tables) -> bool:
    """Make the hop with the partners that gain most per MW in each period, if that pays."""
    gain = _gain(hop, hop.unit, tables)
    for period in range(hop.first, hop.end):
        if gain > -math.inf:
            gain += _share_out(hop, period % len(hop.schedule), tables)
    if gain > hop.least_gain and _holds_reserve(hop, tables):
        _keep(hop, hop.unit)
        for k in range(_partner_count(hop)):
            _keep(hop, _partner(hop, k))
        return True
    _undo(hop, hop.unit)
    for k in range(_partner_count(hop)):
        _undo(hop, _partner(hop, k))
    return False


@inlined
def _partner_count(hop: Hop) -> int:
    return min(hop.schedule.shape[1] - 1, _TRIED)


@inlined
def _partner(hop: Hop, k: int) -> int:
    """The `k`th of those that are tried in this turn. They follow the unit, in a circle."""
    units = hop.schedule.shape[1]
    if hop.turn:
        k = (hop.turn * _TRIED + k) % (units - 1)
    partner = hop.unit + 1 + k
    return partner if partner < units else partner - units


@subroutine
def _holds_reserve(hop: Hop, tables: Tables) -> bool:
    for period in range(hop.first, hop.end):
        t = period % len(hop.schedule)
        if tables.periods[t, at.NEEDED]:
            for rule in range(RESERVE_RULES):
                if reserve_to_spare(hop.draft, t, rule, tables) < -RAMP_SLACK:
                    return False
    return True


@subroutine
def _share_out(hop: Hop, t: int, tables: Tables) -> float:
    """Move the unit to its goal in balanced instalments. Returns the partners' gain, or −inf."""
    draft = hop.draft
    unit = hop.unit
    held = Neighbours(True, True, hop.wraps)
    gain = 0.0
    goal = draft[t, unit]
    draft[t, unit] = hop.schedule[t, unit]
    for _ in range(_INSTALMENTS):
        best_saving = -math.inf  # per MW
        best_partner = -1
        partner_output = unit_output = 0.0  # after the best instalment
        for k in range(_partner_count(hop)):
            partner = _partner(hop, k)
            losses = pair_losses(draft, t, unit, partner, tables)
            low, high = window(draft, t, partner, tables.slots, held)
            wanted = draft[t, partner] + partner_change(losses, goal - draft[t, unit])
            output = min(max(wanted, low), high)
            change = output - draft[t, partner]
            if abs(change) > NEAR and not in_zone(partner, output, tables):
                saving = _saving(hop, t, partner, draft[t, partner], output, tables) / abs(change)
                if saving > best_saving:
                    best_saving = saving
                    best_partner = partner
                    partner_output = output
                    unit_output = goal
                    if output != wanted:
                        unit_output = draft[t, unit] + mover_change(losses, change)
        if best_partner < 0:
            break
        gain += best_saving * abs(partner_output - draft[t, best_partner])
        draft[t, unit] = unit_output
        draft[t, best_partner] = partner_output
        if unit_output == goal:
            return gain
    return -math.inf


@subroutine
def _take_up_balance(hop: Hop, partner: int, tables: Tables) -> None:
    schedule = hop.schedule
    for period in range(hop.first, hop.end):
        t = period % len(schedule)
        losses = pair_losses(schedule, t, hop.unit, partner, tables)
        change = hop.draft[t, hop.unit] - schedule[t, hop.unit]
        hop.draft[t, partner] = schedule[t, partner] + partner_change(losses, change)


@subroutine
def _gain(hop: Hop, unit: int, tables: Tables) -> float:
    """What this unit's draft saves; −inf if it is not allowed."""
    held = Neighbours(True, True, hop.wraps)
    gain = 0.0
    for period in range(hop.first, hop.end):
        t = period % len(hop.schedule)
        low, high = window(hop.draft, t, unit, tables.slots, held)
        output = hop.draft[t, unit]
        if not low - RAMP_SLACK <= output <= high + RAMP_SLACK or in_zone(unit, output, tables):
            return -math.inf
        gain += _saving(hop, t, unit, hop.schedule[t, unit], output, tables)
    return gain


@inlined
def _saving(hop: Hop, t: int, unit: int, old: float, new: float, tables: Tables) -> float:
    weights = period_weights(tables, t, hop.cost_weight)
    return unit_value(tables, unit, old, weights) - unit_value(tables, unit, new, weights)


@inlined
def _keep(hop: Hop, unit: int) -> None:
    for period in range(hop.first, hop.end):
        t = period % len(hop.schedule)
        hop.schedule[t, unit] = hop.draft[t, unit]


@inlined
def _undo(hop: Hop, unit: int) -> None:
    for period in range(hop.first, hop.end):
        t = period % len(hop.schedule)
        hop.draft[t, unit] = hop.schedule[t, unit]
