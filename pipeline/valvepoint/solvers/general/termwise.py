"""The range of the objective with each term at its own extreme. It needs no solver and no time."""

import numpy as np

from valvepoint.model.problem import Problem
from valvepoint.model.scoring import TOLERANCE
from valvepoint.model.system import Array


def termwise_range(problem: Problem) -> tuple[float, float]:
    """Values below and above that of every schedule within the output limits, less the offset."""
    system = problem.system
    low = system.p_min - TOLERANCE
    high = system.p_max + TOLERANCE
    floors = np.full(system.n_units, np.inf)
    ceilings = np.full(system.n_units, -np.inf)
    for table in system.cost_table.transpose(2, 0, 1):
        has = np.isfinite(table[0])
        start, end, const, linear, quad, amplitude, _ = table[:, has]
        least, most = const + _extremes(linear, quad, start - TOLERANCE, end + TOLERANCE)
        floors[has] = np.minimum(floors[has], least)
        ceilings[has] = np.maximum(ceilings[has], most + np.abs(amplitude))
    idle = np.where(system.committed, 0.0, np.nan)  # what a unit that is off costs and emits
    floors = np.fmin(floors, idle)
    ceilings = np.fmax(ceilings, idle)
    total = problem.cost_weight * np.array([floors, ceilings]) @ system.running_hours.sum(axis=0)
    if problem.emission_weight.any():
        # A unit that is partly on may give less than p_min, and saves a part of its constants.
        partly = system.committed & system.is_partly_on
        low = np.where(partly, np.minimum(low, -TOLERANCE), low)
        saved = partly * (system.emission_const + system.emission_exp_scale)
        ends = system.emission_exp_scale * np.exp(system.emission_exp_rate * [low, high])
        quadratic = _extremes(system.emission_linear, system.emission_quad, low, high)
        emission = system.emission_const + quadratic + np.sort(ends, axis=0)
        emission += np.sort([-saved, 0 * saved], axis=0)
        emission = np.array([np.fmin(emission[0], idle), np.fmax(emission[1], idle)])
        total += emission @ (problem.emission_weight @ system.running_hours)
    if system.further_terms:
        f = problem.formulation
        weights = f.objective(problem.cost_weight, problem.emission_weight)
        pull = f.pull(weights)
        ends = np.array([f.graph.lower - TOLERANCE, f.graph.upper + TOLERANCE])
        total += (
            np.sort(pull[pull != 0] * ends[:, pull != 0], axis=0).sum(axis=1) + weights @ f.constant
        )
    return float(total[0]), float(total[1])


def _extremes(linear: Array, quad: Array, low: Array, high: Array) -> Array:
    """The least and the greatest of linear·P + quad·P² on [low, high], as [2, unit]."""
    vertex = np.divide(-linear, 2 * quad, out=low.copy(), where=quad != 0)
    output = np.array([low, high, np.clip(vertex, low, high)])
    values = (linear + quad * output) * output
    return np.array([values.min(axis=0), values.max(axis=0)])
