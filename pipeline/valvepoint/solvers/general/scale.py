"""The natural scale of an objective, by which every programme's costs are divided."""

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.formulation import CHARGES, WEIGHED
from valvepoint.model.problem import Problem
from valvepoint.solvers.derivatives import typical_slope
from valvepoint.solvers.general.tangent import Tangent


def objective_scale(problem: Problem) -> float:
    """The objective's typical change per MW, whatever it is measured in."""
    of_units = typical_slope(problem)
    if of_units and not (problem.aims and problem.aims.weights):
        return of_units
    formulation = problem.formulation
    if of_units:
        return of_units + _typical_slope(problem, formulation.within(WEIGHED) * 1.0)
    weights = formulation.objective(problem.cost_weight, problem.emission_weight)
    without_charges = weights * ~formulation.within(CHARGES)
    return _typical_slope(problem, without_charges) or _typical_slope(problem, weights) or 1.0


def _typical_slope(problem: Problem, weights: Array) -> float:
    """Of Σ weight·row, in the middle of the decisions' ranges."""
    formulation = problem.formulation
    tangent = Tangent(formulation)
    middle = np.mean(problem.system.decision_range(), axis=0)
    entries = tangent.weights(formulation.variables(middle.ravel())) * weights[tangent.row]
    slopes = np.abs(np.bincount(tangent.column, entries))
    return float(np.median(slopes[slopes > 0])) if slopes.any() else 0.0
