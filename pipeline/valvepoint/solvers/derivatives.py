"""Derivatives of the totals at `output[period, unit]`, for the units' own curves.

Each counts for the hours that the unit runs, and is that of the cost segment which it is on.
"""

from typing import Protocol

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.curves import cost_terms
from valvepoint.model.system import System

_FAR = 10  # times the peak demand


class WeighedUnits(Protocol):
    """A `Problem`, or its `ThermalView`."""

    @property
    def system(self) -> System: ...

    @property
    def cost_weight(self) -> float: ...

    @property
    def emission_weight(self) -> Array: ...


def emission_derivatives(system: System, output: Array) -> tuple[Array, Array]:
    rate = system.emission_exp_rate
    growth = system.emission_exp_scale * rate * np.exp(rate * output)
    slope = system.emission_linear + 2 * system.emission_quad * output + growth
    curvature = 2 * system.emission_quad + rate * growth
    return slope * system.running_hours, curvature * system.running_hours


def smooth_derivatives(problem: WeighedUnits, output: Array) -> tuple[Array, Array]:
    """The first and second derivative of the objective without its ripple."""
    system = problem.system
    _, _, linear, quad, _, _ = cost_terms(system, output)
    on_cost = problem.cost_weight * system.running_hours
    slope = on_cost * (linear + 2 * quad * output)
    curvature = on_cost * 2 * quad
    if not problem.emission_weight.any():
        return slope, curvature
    on_emission = problem.emission_weight[:, None]
    rate, growth = emission_derivatives(system, output)
    return slope + on_emission * rate, curvature + on_emission * growth


def ripple_tangent(problem: WeighedUnits, output: Array) -> tuple[Array, Array]:
    """Each output's signed distance from its nearest valve point, and the slope away from it."""
    system = problem.system
    origin, _, _, _, amplitude, frequency = cost_terms(system, output)
    rippled = (amplitude != 0) & (frequency != 0)
    frequency = np.where(rippled, np.abs(frequency), 1.0)
    turns = (output - origin) * frequency / np.pi
    angle = np.pi * (turns - np.rint(turns))
    height = problem.cost_weight * np.abs(amplitude) * rippled * system.running_hours
    return angle / frequency, height * frequency * np.cos(angle)


def delivered_share(system: System, output: Array) -> Array:
    """The part of an extra MW that reaches the load."""
    share = np.broadcast_to(1 - system.loss_b0, output.shape)
    return share if system.symmetric_b is None else share - 2 * output @ system.symmetric_b


def usable_limits(system: System) -> tuple[Array, Array]:
    """p_min and p_max for taking scales from: a limit far beyond any demand counts as less."""
    far = _FAR * np.abs(system.demand).max() or np.inf
    return np.maximum(system.p_min, -far), np.minimum(system.p_max, np.maximum(far, system.p_min))


def typical_slope(problem: WeighedUnits) -> float:
    """Of the units' part of the objective, per MW."""
    ends = [
        np.tile(limit, (problem.system.n_periods, 1)) for limit in usable_limits(problem.system)
    ]
    return float(np.mean([np.abs(smooth_derivatives(problem, end)[0]) for end in ends]))


def marginal_value(problem: WeighedUnits) -> float:
    """The natural scale of an objective that has only the units' curves in it."""
    return typical_slope(problem) or 1.0
