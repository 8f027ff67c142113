"""The thermal units of each area by themselves, with all other decisions held as they are.

Pair moves on these only propose. They know of no other term, so a descent on the whole problem
follows, and its result counts only if the exact scorer prefers it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Array
from valvepoint.model.statement import running
from valvepoint.model.system import UNIT_COLUMNS, make_system
from valvepoint.model.terms.thermal.losses import delivered
from valvepoint.solvers.thermal.hopping import Hopper, HopRound
from valvepoint.solvers.thermal.view import ThermalView


def hop_in_each_area(view: ThermalView, decisions: Array, rules: HopRound) -> int:
    """In place. Returns the number of hops."""
    hops = 0
    for units, part in _areas(view, decisions):
        schedule = np.ascontiguousarray(decisions[:, units])
        hops += Hopper(part).hop(schedule, rules)
        decisions[:, units] = schedule
    return hops


def _areas(view: ThermalView, decisions: Array) -> Iterator[tuple[NDArray[np.intp], ThermalView]]:
    """Each area's units, and the problem of giving what they give now."""
    s = view.system
    on = running(view.system, decisions) > 0
    for area in s.areas.names if s.areas else [""]:
        units = np.flatnonzero(s.areas.has(area)) if s.areas else np.arange(s.n_units)
        if len(units) < 2:
            continue
        place = {int(unit): k for k, unit in enumerate(units)}
        fields: dict[str, Any] = {name: getattr(s, name)[units] for name in UNIT_COLUMNS}
        for name in ("zones", "cost_segments"):
            own = (each for each in getattr(s, name) if each.unit in place)
            fields[name] = tuple(each._replace(unit=place[each.unit]) for each in own)
        if s.loss_b is not None:
            fields["loss_b"] = s.loss_b[np.ix_(units, units)]
        if s.commitment != "false":
            fields["p_initial"] = np.full(len(units), np.nan)
        limits = np.inf if s.availability is None else s.availability
        fields["availability"] = np.where(on, limits, 0.0)[:, units]
        part = make_system(
            s.name, s.demand, duration_hours=s.duration_hours, loss_b0=s.loss_b0[units], **fields
        )
        part = replace(part, demand=delivered(part, decisions[:, units]))
        yield units, replace(view, system=part, emission_cap=None)
