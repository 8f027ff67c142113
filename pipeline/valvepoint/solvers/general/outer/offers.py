"""Costs that are piecewise linear and convex: the output is the sum of what each segment gives.

Under commitment a segment's room shrinks with `on`, and at starts and stops. That is the tightest
form known for one unit (Knueven, Ostrowski and Watson 2020).
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.expression import lifted
from valvepoint.model.formulation import Formulation
from valvepoint.model.system import CostSegment, System
from valvepoint.solvers.general.outer.builder import Builder
from valvepoint.solvers.general.outer.slow_units import room_while_ramping

_ROUNDED = 1e-8  # relative: so small a jump or dip comes of rounded coefficients


def has_offers(system: System) -> NDArray[np.bool_]:
    """By unit."""
    zoned = np.isin(range(system.n_units), [zone.unit for zone in system.zones])
    own = [len(curve) > 1 and _is_convex_and_linear(curve) for curve in system.cost_curves]
    return np.array(own) & ~zoned


def add_offers(builder: Builder, f: Formulation, cost_weight: float) -> None:
    s = f.system
    model = f.model
    period, unit = np.nonzero(s.running & has_offers(s))
    if not len(unit):
        return
    weight = cost_weight * s.hours[period]
    output = model.output.index[period, unit, 0]
    switch = s.decisions.switch[unit]
    on = np.where(switch < 0, builder.one, output - unit + switch)
    first = [curve[0].cost_const + curve[0].cost_linear * curve[0].p_low for curve in s.cost_curves]
    jumps = [np.abs(_jumps(curve)).sum() for curve in s.cost_curves]
    builder.add_costs((on, weight * np.subtract(first, jumps)[unit]))
    terms: list[tuple] = [(output, -1), (on, s.p_min[unit])]
    for low, high, _, slope in s.cost_table[:4].transpose(2, 0, 1):
        own = np.flatnonzero(np.isfinite(low)[unit])
        ends = np.nan_to_num([low, high], posinf=0)
        taken = builder.columns(period[own], 0, (ends[1] - ends[0])[unit[own]])
        builder.add_costs((taken, weight[own] * slope[unit[own]]))
        terms.append((taken, 1, own))
        switched = switch[own] >= 0
        if switched.any():
            places = period[own][switched], unit[own][switched]
            room = lifted(room_while_ramping(model, *ends), f.graph)[places]
            row = np.arange(switched.sum())
            limit = room.index, -room.weight, row[:, None]
            builder.rows(len(row), -np.inf, room.constant, (taken[switched], 1), limit)
    builder.rows(len(unit), 0, 0, *terms)


def implied_rows(f: Formulation) -> NDArray[np.bool_]:
    """By row: the limits of an output under commitment that its segments already keep it to."""
    s = f.system
    row, column, _ = f.entries
    covered = np.zeros(f.width, dtype=bool)
    covered[f.model.output.index[..., 0]] = (
        has_offers(s) & (s.lower == s.p_min) & (s.upper == s.p_max)
    )
    limits = [k for k, each in enumerate(f.model.constraints) if each.role == "limit"]
    return np.isin(f.source, limits) & (np.bincount(row, covered[column], f.count) > 0)


def _jumps(curve: tuple[CostSegment, ...]) -> list[float]:
    return [
        b.cost_const - a.cost_const + (b.cost_linear - a.cost_linear) * b.p_low
        for a, b in pairwise(curve)
    ]


def _is_convex_and_linear(curve: tuple[CostSegment, ...]) -> bool:
    if any(piece.cost_quad or piece.valve_amplitude * piece.valve_frequency for piece in curve):
        return False
    size = max(abs(piece.cost_const) + abs(piece.cost_linear * piece.p_high) for piece in curve)
    dips = [(a.cost_linear - b.cost_linear) * curve[-1].p_high for a, b in pairwise(curve)]
    return bool(max(*dips, *np.abs(_jumps(curve))) <= _ROUNDED * size)
