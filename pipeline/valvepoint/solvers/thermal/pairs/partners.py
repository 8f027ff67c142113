"""Finds the units that take up the balance when another one hops."""

import math
from typing import NamedTuple

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import period_weights, unit_value
from valvepoint.solvers.thermal.kernels.tables import Tables
from valvepoint.solvers.thermal.pairs.exchange import (
    RAMP_SLACK,
    answer,
    in_zone,
    pair_terms,
    reserve_to_spare,
    swapped,
    window,
)

NEAR = 1e-4  # MW: a smaller move is none
_TRIED = 40  # partners for each hop, so that the work stays linear in a large fleet
_SHARES = 4  # partners that may share one period's change


class Hop(NamedTuple):
    """`draft` is `x` with the unit's new outputs. The two are equal again once it is decided."""

    x: Array
    draft: Array
    unit: int
    first: int  # period; a periodic stretch runs past either end of the horizon
    end: int
    on_cost: float
    wraps: bool
    least_gain: float
    turn: int


@inlined
def _partner(hop: Hop, k: int) -> int:
    """The `k`th of those that are tried in this turn."""
    others = hop.x.shape[1] - 1
    j = hop.unit + 1 + ((hop.turn * _TRIED + k) % others if hop.turn else k)
    return j if j <= others else j - others - 1


@subroutine
def pays_at(hop: Hop, prices: Array, tables: Tables) -> bool:
    """Whether the hop would pay if its change were traded at `prices`. If not, it is undone.

    At a local optimum, a partner can seldom take up a change for less than that.
    """
    i = hop.unit
    gain = _gain(hop, hop.unit, tables)
    for s in range(hop.first, hop.end):
        t = s % len(hop.x)
        share = pair_terms(hop.x, t, i, i, tables)[0]
        gain += prices[t] * share * (hop.draft[t, i] - hop.x[t, i])
    if not gain > 0:
        _decide(hop, i, False)
    return gain > 0


@subroutine
def with_one_partner(hop: Hop, tables: Tables) -> bool:
    """Make the hop with the best partner for all its periods, if that pays."""
    i = hop.unit
    count = len(tables.units)
    own_gain = _gain(hop, i, tables)
    best_gain = hop.least_gain
    partner = i
    for k in range(min(count - 1, _TRIED) if own_gain > -math.inf else 0):
        j = _partner(hop, k)
        _take_up(hop, j, tables)
        gain = own_gain + _gain(hop, j, tables)
        if gain > best_gain and _holds_reserve(hop, tables):
            best_gain = gain
            partner = j
        _decide(hop, j, False)
    if partner != i:
        _take_up(hop, partner, tables)
        _decide(hop, partner, True)
    _decide(hop, i, partner != i)
    return partner != i


@subroutine
def with_several_partners(hop: Hop, tables: Tables) -> bool:
    """Make the hop with the partners that gain most per MW in each period, if that pays."""
    gain = _gain(hop, hop.unit, tables)
    for s in range(hop.first, hop.end):
        if gain > -math.inf:
            gain += _share_out(hop, s % len(hop.x), tables)
    pays = gain > hop.least_gain and _holds_reserve(hop, tables)
    _decide(hop, hop.unit, pays)
    for k in range(min(len(tables.units) - 1, _TRIED)):
        _decide(hop, _partner(hop, k), pays)
    return pays


@subroutine
def _holds_reserve(hop: Hop, tables: Tables) -> bool:
    for s in range(hop.first, hop.end):
        t = s % len(hop.x)
        for rule in range(2 if tables.periods[t, at.NEEDED] else 0):
            if reserve_to_spare(hop.draft, t, rule, tables) < -RAMP_SLACK:
                return False
    return True


@subroutine
def _share_out(hop: Hop, t: int, tables: Tables) -> float:
    """Move the unit to its goal in balanced instalments. Returns the partners' gain, or −inf."""
    draft = hop.draft
    i = hop.unit
    units = tables.units
    gain = 0.0
    goal = draft[t, i]
    draft[t, i] = hop.x[t, i]
    for _ in range(_SHARES):
        best_rate = -math.inf
        partner = i
        landing = draft[t, i]
        reached = draft[t, i]
        for k in range(min(len(units) - 1, _TRIED)):
            j = _partner(hop, k)
            pair = pair_terms(draft, t, i, j, tables)
            low, high = window(draft, t, j, tables.slots, hop.wraps, True, True)
            wanted = draft[t, j] + answer(pair, goal - draft[t, i])
            output = min(max(wanted, low), high)
            change = output - draft[t, j]
            if abs(change) > NEAR and not in_zone(j, output, tables.gaps, tables.spans):
                rate = _saving(hop, t, j, draft[t, j], output, tables) / abs(change)
                if rate > best_rate:
                    best_rate = rate
                    partner = j
                    landing = output
                    reached = goal
                    if output != wanted:
                        reached = draft[t, i] + answer(swapped(pair), change)
        if partner == i:
            break
        gain += best_rate * abs(landing - draft[t, partner])
        draft[t, i] = reached
        draft[t, partner] = landing
        if reached == goal:
            return gain
    return -math.inf


@subroutine
def _take_up(hop: Hop, j: int, tables: Tables) -> None:
    x = hop.x
    i = hop.unit
    for s in range(hop.first, hop.end):
        t = s % len(x)
        pair = pair_terms(x, t, i, j, tables)
        hop.draft[t, j] = x[t, j] + answer(pair, hop.draft[t, i] - x[t, i])


@subroutine
def _gain(hop: Hop, j: int, tables: Tables) -> float:
    """What unit j's draft saves; −inf if it is not allowed."""
    gain = 0.0
    for s in range(hop.first, hop.end):
        t = s % len(hop.x)
        low, high = window(hop.draft, t, j, tables.slots, hop.wraps, True, True)
        output = hop.draft[t, j]
        allowed = low - RAMP_SLACK <= output <= high + RAMP_SLACK
        if not allowed or in_zone(j, output, tables.gaps, tables.spans):
            return -math.inf
        gain += _saving(hop, t, j, hop.x[t, j], output, tables)
    return gain


@inlined
def _saving(hop: Hop, t: int, j: int, old: float, new: float, tables: Tables) -> float:
    weights = period_weights(tables, t, hop.on_cost)
    return unit_value(tables, j, old, weights) - unit_value(tables, j, new, weights)


@inlined
def _decide(hop: Hop, j: int, keep: bool) -> None:
    for s in range(hop.first, hop.end):
        t = s % len(hop.x)
        hop.x[t, j] = hop.draft[t, j] = hop.draft[t, j] if keep else hop.x[t, j]
