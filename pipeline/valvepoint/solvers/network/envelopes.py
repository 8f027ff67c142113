"""Lines that enclose the curves of a problem: the units' cost and emission, and the terms' own."""

import numpy as np
from scipy.optimize import isotonic_regression

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.network.pieces import Pieces, emission_coefficients, sampled
from valvepoint.solvers.network.rows import AcRows

_POINTS = 1025  # on each piece of a curve
_HALVINGS = 0.5 ** np.arange(9)
_OFFSETS = np.r_[-_HALVINGS, 0, _HALVINGS]  # of the lines from the best guess, in ranges


def add_envelopes(rows: AcRows, near: Array) -> None:
    problem = rows.problem
    system = problem.system
    pieces = Pieces(system, follows_cost=True)
    curves = {"cost": pieces.cost} if problem.cost_weight else {}
    if problem.emits:
        curves["emission"] = np.broadcast_to(
            emission_coefficients(system)[..., None], pieces.cost.shape
        )
    for name, coefficients in curves.items():
        hourly = []
        for unit, count in enumerate(pieces.count):
            own = np.s_[..., unit, :count]
            curve = pieces.low[own], pieces.high[own], coefficients[own]
            output, value = sampled(*curve, _POINTS)
            hourly.append(_add_lines(rows, unit, near[:, unit], output, value, _dip(*curve)))
        rows.add_quantity(name, np.column_stack(hourly), system.running_hours)
    _add_tangents(rows, near)


def _dip(low: Array, high: Array, coefficients: Array) -> float:
    """How far a curve can fall below the chord between two of its samples."""
    _, _, quad, _, _, _, scale, rate = coefficients
    # The ripple is concave on a piece, so it never dips.
    growth = np.maximum(scale, 0) * rate**2 * np.exp(np.maximum(rate * low, rate * high))
    dip = (2 * np.maximum(quad, 0) + growth) * ((high - low) / (_POINTS - 1)) ** 2 / 8
    return float(dip.max())


def _add_lines(
    rows: AcRows, unit: int, near: Array, output: Array, value: Array, dip: float
) -> Indices:
    """A variable for each period, which lies above lines of the curve's convex envelope."""
    hourly = rows.new_variables(np.full(len(near), value.min() - dip), value.max())
    span = output[-1] - output[0]
    apart = np.diff(output, prepend=-np.inf) > 1e-7 * (1 + span)
    steps = np.diff(output[apart])
    if not len(steps):
        return hourly
    # The slopes of the envelope are the rising fit to those of the curve.
    envelope = isotonic_regression(np.diff(value[apart]) / steps, weights=steps).x
    for period in np.flatnonzero(rows.problem.system.running[:, unit]):
        places = np.searchsorted(output[apart][1:-1], near[period] + span * _OFFSETS)
        slopes = np.unique(envelope[places])
        slopes = slopes[np.diff(slopes, prepend=-np.inf) > 1e-7 * np.abs(slopes).max()]
        lines = rows.new_rows((value - slopes[:, None] * output).min(axis=1) - dip, np.inf)
        rows.add(lines, hourly[period], 1.0)
        rows.add(lines, rows.outputs[period, unit], -slopes)
    return hourly


def _add_tangents(rows: AcRows, near: Array) -> None:
    """Each smooth variable of the terms lies within its tangents' remainders."""
    formulation = rows.formulation
    if not formulation.smooth:
        return
    lower = formulation.graph.lower
    upper = formulation.graph.upper
    least = rows.problem.system.decisions.lower.ravel()
    most = rows.problem.system.decisions.upper.ravel()
    for offset in _OFFSETS:
        values = formulation.variables(np.clip(near.ravel() + offset * (most - least), least, most))
        for numbers, function in formulation.smooth:
            slopes = function.slopes(values).reshape(function.inputs.shape)
            intercept = values[numbers] - (slopes * values[function.inputs]).sum(axis=1)
            below, above = function.remainder(values, lower, upper)
            tangents = rows.require(intercept + below, intercept + above, (np.r_[numbers], 1.0))
            rows.add(tangents[:, None], function.inputs, -slopes)
