"""The range of the objective with each term at its own extreme. It needs no solver and no time."""

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import Problem
from valvepoint.model.system import TOLERANCE, System


def termwise_range(problem: Problem) -> tuple[float, float]:
    """Values below and above that of every schedule within the limits, less the offset."""
    system = problem.system
    total = problem.cost_weight * _hourly_costs(system) @ system.running_hours.sum(axis=0)
    if problem.emission_weight.any():
        total += _hourly_emissions(system) @ (problem.emission_weight @ system.running_hours)
    if system.applied_terms or problem.aims:  # no other terms add to the objective
        total += _of_terms(problem)
    return float(total[0]), float(total[1])


def _hourly_costs(system: System) -> Array:
    """[(least, greatest), unit]."""
    least = np.full(system.n_units, np.inf)
    greatest = np.full(system.n_units, -np.inf)
    for segments in system.cost_table.transpose(2, 0, 1):
        own = np.isfinite(segments[0])
        start, end, const, linear, quad, amplitude, _ = segments[:, own]
        low, high = const + _extremes(linear, quad, start - TOLERANCE, end + TOLERANCE)
        least[own] = np.minimum(least[own], low)
        greatest[own] = np.maximum(greatest[own], high + np.abs(amplitude))
    return _or_off(system, np.array([least, greatest]))


def _hourly_emissions(system: System) -> Array:
    """[(least, greatest), unit]."""
    low = system.p_min - TOLERANCE
    high = system.p_max + TOLERANCE
    # A unit that is partly on may give less than p_min, and saves a part of its constants.
    may_be_partly_on = system.committed & system.is_partly_on
    low = np.where(may_be_partly_on, np.minimum(low, -TOLERANCE), low)
    saved = np.where(may_be_partly_on, system.emission_const + system.emission_exp_scale, 0.0)
    exponential = system.emission_exp_scale * np.exp(system.emission_exp_rate * [low, high])
    quadratic = _extremes(system.emission_linear, system.emission_quad, low, high)
    emission = system.emission_const + quadratic + np.sort(exponential, axis=0)
    return _or_off(system, emission + np.sort([-saved, 0 * saved], axis=0))


def _or_off(system: System, ends: Array) -> Array:
    """The range, widened to 0 for a unit that may be off."""
    least, greatest = ends
    widened = np.array([np.minimum(least, 0), np.maximum(greatest, 0)])
    return np.where(system.committed, widened, ends)


def _of_terms(problem: Problem) -> Array:
    formulation = problem.formulation
    weights = formulation.objective(problem.cost_weight, problem.emission_weight)
    factors = formulation.factors(weights)
    counts = factors != 0
    ends = np.array([formulation.graph.lower - TOLERANCE, formulation.graph.upper + TOLERANCE])
    by_variable = np.sort(factors[counts] * ends[:, counts], axis=0)
    return by_variable.sum(axis=1) + weights @ formulation.constant


def _extremes(linear: Array, quad: Array, low: Array, high: Array) -> Array:
    """The least and the greatest of linear·P + quad·P² on [low, high], as [2, unit]."""
    vertex = np.divide(-linear, 2 * quad, out=low.copy(), where=quad != 0)
    output = np.array([low, high, np.clip(vertex, low, high)])
    values = (linear + quad * output) * output
    return np.array([values.min(axis=0), values.max(axis=0)])
