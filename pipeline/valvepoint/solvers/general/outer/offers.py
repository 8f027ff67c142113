"""Costs that are piecewise linear and convex: the output is the sum of what each segment gives.

Under commitment a segment's room shrinks with `on`, and at starts and stops. That is the tightest
form known for one unit (Knueven, Ostrowski and Watson 2020).
"""

from itertools import pairwise
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Mask
from valvepoint.algebra.expression import lifted
from valvepoint.algebra.programme import Builder
from valvepoint.model.formulation import Formulation
from valvepoint.model.system import CostSegment, System
from valvepoint.solvers.general.outer.slow_units import room_while_ramping

_ROUNDED = 1e-8  # relative: so small a jump or dip comes of rounded coefficients

Curve = tuple[CostSegment, ...]


def has_offers(system: System) -> Mask:
    """By unit."""
    has_zones = np.isin(range(system.n_units), [zone.unit for zone in system.zones])
    is_stepped = [len(curve) > 1 and _is_convex_and_linear(curve) for curve in system.cost_curves]
    return np.array(is_stepped) & ~has_zones


def add_offers(builder: Builder, formulation: Formulation, cost_weight: float) -> None:
    """Each array here has an entry for each unit with offers in each period in which it can run."""
    system = formulation.system
    period, unit = np.nonzero(system.running & has_offers(system))
    if not len(unit):
        return
    weight = cost_weight * system.hours[period]
    first_of_period = period * system.n_decisions
    switch = system.decisions.switch[unit]
    on = np.where(switch < 0, builder.one, first_of_period + switch)
    at_p_min = np.array([_least_cost_at_p_min(curve) for curve in system.cost_curves])
    builder.add_costs((on, weight * at_p_min[unit]))

    adding_up: list[tuple[Any, ...]] = [(first_of_period + unit, -1), (on, system.p_min[unit])]
    for start, end, _, price in system.cost_table[:4].transpose(2, 0, 1):  # segment by segment
        own = np.flatnonzero(np.isfinite(start)[unit])
        start, end = np.nan_to_num([start, end], posinf=0)
        taken = builder.columns(period[own], 0, (end - start)[unit[own]])
        builder.add_costs((taken, weight[own] * price[unit[own]]))
        adding_up.append((taken, 1, own))
        is_switched = switch[own] >= 0
        if is_switched.any():
            rooms = lifted(room_while_ramping(formulation.model, start, end), formulation.graph)
            room = rooms[period[own][is_switched], unit[own][is_switched]]
            less_room = room.index, -room.weight, np.arange(room.size)[:, None]
            builder.rows(room.size, -np.inf, room.constant, (taken[is_switched], 1), less_room)
    builder.rows(len(unit), 0, 0, *adding_up)


def implied_rows(formulation: Formulation) -> Mask:
    """By row: the limits of an output under commitment that its segments already keep it to."""
    system = formulation.system
    has_own_limits = (system.lower == system.p_min) & (system.upper == system.p_max)
    is_covered = np.zeros(formulation.width, dtype=bool)
    is_covered[formulation.model.output.index[..., 0]] = has_offers(system) & has_own_limits
    row, column, _ = formulation.entries
    has_covered_output = np.bincount(row, is_covered[column], formulation.count) > 0
    limits = [k for k, each in enumerate(formulation.model.constraints) if each.role == "limit"]
    return np.isin(formulation.source, limits) & has_covered_output


def _least_cost_at_p_min(curve: Curve) -> float:
    """Lowered by the jumps that rounding has left, so that the offers stay under the true cost."""
    first = curve[0]
    return first.cost_const + first.cost_linear * first.p_low - np.abs(_jumps(curve)).sum()


def _jumps(curve: Curve) -> list[float]:
    return [
        after.cost_const
        - before.cost_const
        + (after.cost_linear - before.cost_linear) * after.p_low
        for before, after in pairwise(curve)
    ]


def _is_convex_and_linear(curve: Curve) -> bool:
    if any(piece.cost_quad or piece.valve_amplitude * piece.valve_frequency for piece in curve):
        return False
    size = max(abs(piece.cost_const) + abs(piece.cost_linear * piece.p_high) for piece in curve)
    p_max = curve[-1].p_high
    dips = [(before.cost_linear - after.cost_linear) * p_max for before, after in pairwise(curve)]
    return bool(max(*dips, *np.abs(_jumps(curve))) <= _ROUNDED * size)
