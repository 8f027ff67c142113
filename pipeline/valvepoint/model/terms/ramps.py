"""Ramp limits. They do not hold into or out of an outage.

Under commitment they hold for the output above p_min, so that a unit can start and stop.
"""

from typing import Any

import numpy as np

from valvepoint.algebra.expression import Values
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, Array, System
from valvepoint.model.term import Impossible, Term, other_periods, short_or_over
from valvepoint.model.terms.commitment import initially_on, unit_column
from valvepoint.model.terms.losses import delivered_shares


class Ramps(Term):
    name = "ramps"

    def state(self, model: Statement) -> None:
        system = model.system
        output = model.output

        def limit(step: Values, holds: Any, period: int, role: str = "hard") -> None:
            fall = -system.ramp_down
            rise = system.ramp_up
            if holds is not None:
                fall = np.where(holds, fall, -np.inf)
                rise = np.where(holds, rise, np.inf)
            names = "ramp_down", "ramp_up"
            about: dict[str, Any] = {"first_period": period, "role": role}
            model.require(names, step, fall, rise, kind="ramps", owners=system.units, **about)

        if system.committed.any():
            output = output - system.p_min * model.on
            rooms = ramp_room(model)
            for name, room, holds in zip(("ramp_up", "ramp_down"), *rooms, strict=True):
                least = np.where(holds, 0, -np.inf)
                model.require(name, room, least, kind="ramps", owners=system.units)
        else:
            known = np.isfinite(system.p_initial)
            if known.any():  # `output_range` keeps to these
                first = output[:1] - np.where(known, system.p_initial, 0)
                limit(first, known & system.running[:1], 0, "implied")
            if system.n_periods > 1:
                holds = None if system.availability is None else system.ramp_holds[1:]
                limit(output[1:] - output[:-1], holds, 1)
        if model.periodic and system.n_periods > 1:
            limit(output[:1] - output[-1:], system.ramp_holds[:1], 0)

    def why_impossible(self, system: System, periodic: bool) -> Impossible | None:
        least, most = delivered_shares(system)

        def reach(ramp: Array, span: Array) -> Array:
            step = np.minimum(np.where(system.ramp_holds, ramp, np.inf), span)
            return np.maximum(most * step, least * step).sum(axis=1)

        rise = reach(system.ramp_up, system.upper - np.roll(system.lower, 1, axis=0))
        fall = reach(system.ramp_down, np.roll(system.upper, 1, axis=0) - system.lower)
        change = system.demand - np.roll(system.demand, 1)
        shortfall = change - np.clip(change, -fall, rise)
        count = system.n_periods
        shortfall[np.abs(shortfall) <= 2 * TOLERANCE] = 0
        shortfall[0] = shortfall[0] if periodic and count > 1 else 0
        further, others = other_periods(shortfall)
        for after in np.roll(np.arange(count), -1):
            if not shortfall[after]:
                continue
            way, limit = ("up", rise[after]) if shortfall[after] > 0 else ("down", fall[after])
            can = f"can ramp by at most {limit:g} MW"
            unwrap = "" if after else ", or set periodic=false"
            if limit < 0:  # a unit goes out or comes back
                can = f"must go {'down' if way == 'up' else 'up'} by at least {-limit:g} MW"
            return Impossible(
                f"the demand {'rises' if change[after] > 0 else 'falls'} by {abs(change[after]):g} "
                f"MW from period {after or count} to period {after + 1}, but the fleet {can}: "
                f"{short_or_over(shortfall[after])}{further}",
                f"Change the demand or the ramp limits{unwrap}.",
                int(after) + 1,
                float(shortfall[after]),
                others,
            )
        return None


def ramp_room(model: Statement) -> tuple[list[Values], list[Any]]:
    """How much further each unit could have risen and fallen into each period; and where it holds.

    The limits shrink with `on`, and at starts and stops (Damcı-Kurt et al. 2016). That changes
    nothing for a schedule, and tightens a relaxation.
    """
    system = model.system
    was_on = initially_on(system)
    first = np.where(was_on, system.p_initial - system.p_min, 0.0)
    above = model.output - system.p_min * model.on
    rise = above - np.vstack([np.nan_to_num(first), above[:-1]])
    holds = np.vstack([system.running[0] & np.isfinite(first), system.ramp_holds[1:]])
    span = np.fmax(system.p_max - system.p_min, first)
    sides = (
        (system.ramp_up, model.on, "start", rise),
        (system.ramp_down, np.vstack([was_on, model.on[:-1]]), "stop", -rise),
    )
    rooms = []
    limited = []
    for ramp, on, switch, step in sides:
        binds = (ramp < span) | (first < 0) & np.isfinite(ramp)
        ramp = np.where(binds, ramp, 0.0)
        room = ramp * on - step
        if switch in model.figures:
            allowed = np.maximum(unit_column(system, f"ramp_{switch}") - system.p_min, 0)
            room = room - np.maximum(ramp - allowed, 0) * model.figures[switch]
        rooms.append(room)
        limited.append(holds & binds)
    return rooms, limited
