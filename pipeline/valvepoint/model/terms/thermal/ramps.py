"""Ramp limits. They do not hold into or out of an outage.

Under commitment they hold for the output above p_min, so that a unit can start and stop.
"""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.algebra.expression import Values
from valvepoint.model.impossible import Impossible, other_periods, short_or_over
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term
from valvepoint.model.terms.thermal.commitment import initially_on, unit_column
from valvepoint.model.terms.thermal.losses import delivered_shares


class Room(NamedTuple):
    """How much further each unit could have ramped into each period, where that is limited."""

    megawatts: Values  # [period, unit]
    is_limited: Mask


class Ramps(Term):
    name = "ramps"

    def state(self, model: Statement) -> None:
        system = model.system
        output = model.output
        if system.committed.any():
            output = output - system.p_min * model.on
            for name, room in zip(("ramp_up", "ramp_down"), ramp_rooms(model), strict=True):
                least = np.where(room.is_limited, 0, -np.inf)
                model.require(name, room.megawatts, least, kind="ramps", owners=system.units)
        else:
            is_known = np.isfinite(system.p_initial)
            if is_known.any():  # `output_range` keeps to these
                first = output[:1] - np.where(is_known, system.p_initial, 0)
                _limit_steps(model, first, is_known & system.running[:1], 0, "implied")
            if system.n_periods > 1:
                holds = None if system.availability is None else system.ramp_holds[1:]
                _limit_steps(model, output[1:] - output[:-1], holds, 1)
        if model.periodic and system.n_periods > 1:
            _limit_steps(model, output[:1] - output[-1:], system.ramp_holds[:1], 0)

    def why_impossible(self, system: System, periodic: bool) -> Impossible | None:
        count = system.n_periods
        rise = _reach(system, system.ramp_up, system.upper - np.roll(system.lower, 1, axis=0))
        fall = _reach(system, system.ramp_down, np.roll(system.upper, 1, axis=0) - system.lower)
        change = system.demand - np.roll(system.demand, 1)
        shortfall = change - np.clip(change, -fall, rise)
        shortfall[np.abs(shortfall) <= 2 * TOLERANCE] = 0
        if not (periodic and count > 1):
            shortfall[0] = 0
        if not shortfall.any():
            return None
        # The step back into the first period comes last.
        after = int(np.roll(shortfall, -1).nonzero()[0][0] + 1) % count
        is_short = shortfall[after] > 0
        limit = rise[after] if is_short else fall[after]
        can = f"can ramp by at most {limit:g} MW"
        if limit < 0:  # a unit goes out or comes back
            can = f"must go {'down' if is_short else 'up'} by at least {-limit:g} MW"
        remedy = "Change the demand or the ramp limits"
        if after == 0:
            remedy += ", or set periodic=false"
        further, others = other_periods(shortfall)
        return Impossible(
            f"the demand {'rises' if change[after] > 0 else 'falls'} by {abs(change[after]):g} "
            f"MW from period {after or count} to period {after + 1}, but the fleet {can}: "
            f"{short_or_over(shortfall[after])}{further}",
            f"{remedy}.",
            after + 1,
            float(shortfall[after]),
            others,
        )


def _limit_steps(
    model: Statement, steps: Values, holds: Mask | None, first_period: int, role: str = "hard"
) -> None:
    system = model.system
    fall = -system.ramp_down
    rise = system.ramp_up
    if holds is not None:
        fall = np.where(holds, fall, -np.inf)
        rise = np.where(holds, rise, np.inf)
    model.require(
        ("ramp_down", "ramp_up"),
        steps,
        fall,
        rise,
        kind="ramps",
        owners=system.units,
        first_period=first_period,
        role=role,
    )


def _reach(system: System, ramp: Array, span: Array) -> Array:
    """By period, the most by which the fleet can change what it delivers, in one direction."""
    least_share, greatest_share = delivered_shares(system)
    step = np.minimum(np.where(system.ramp_holds, ramp, np.inf), span)
    return np.maximum(greatest_share * step, least_share * step).sum(axis=1)


def ramp_rooms(model: Statement) -> tuple[Room, Room]:
    """Upward and downward.

    The limits shrink with `on`, and at starts and stops (Damcı-Kurt et al. 2016). That changes
    nothing for a schedule, and tightens a relaxation.
    """
    system = model.system
    was_on = initially_on(system)
    above_min = model.output - system.p_min * model.on
    initially_above = np.where(was_on, system.p_initial - system.p_min, 0.0)
    rise = above_min - np.vstack([np.nan_to_num(initially_above), above_min[:-1]])
    holds = np.vstack([system.running[0] & np.isfinite(initially_above), system.ramp_holds[1:]])
    span = np.fmax(system.p_max - system.p_min, initially_above)

    def room(step: Values, ramp: Array, on: Values, switches: Values, at_switch: str) -> Room:
        can_bind = (ramp < span) | (initially_above < 0) & np.isfinite(ramp)
        ramp = np.where(can_bind, ramp, 0.0)
        megawatts = ramp * on - step
        if switches is not None:
            allowed = np.maximum(unit_column(system, at_switch) - system.p_min, 0)
            megawatts = megawatts - np.maximum(ramp - allowed, 0) * switches
        return Room(megawatts, holds & can_bind)

    on_before = np.vstack([was_on, model.on[:-1]])
    upward = room(rise, system.ramp_up, model.on, model.starts, "ramp_start")
    downward = room(-rise, system.ramp_down, on_before, model.stops, "ramp_stop")
    return upward, downward
