"""A thermal problem whose optimum lies under that of one with further linear constraints.

The constraints go into the objective at a price, if that only changes the units' linear costs.
Otherwise they are left out. Either way, the tuned bounds of the thermal problem are valid.
"""

from dataclasses import replace

import numpy as np

from valvepoint.model.formulation import COST, ELASTIC, Formulation
from valvepoint.model.problem import Problem
from valvepoint.model.system import TOLERANCE, Array


def thermal_relaxation(problem: Problem, f: Formulation, multipliers: Array) -> Problem | None:
    """None unless the further terms only constrain the units. `multipliers` are of f's rows."""
    system = problem.system
    if system.areas or f.size > system.lower.size:
        return None
    own = Formulation(system, system.further_terms)
    if any(own.model.supplies.values()) or own.model.costs or own.model.emissions:
        return None
    thermal = replace(system, terms=(), minimum=None)
    names = {constraint.names for constraint in own.model.constraints}
    rows = np.r_[f.rows[ELASTIC]]
    row, column, _ = f.entries
    rows = (
        rows[[f.model.constraints[k].names in names for k in f.source[rows]]] if len(rows) else rows
    )
    limits = np.where(multipliers[rows] > 0, f.upper[rows], f.lower[rows])
    usable = np.isfinite(limits) & ~np.isin(rows, row[column >= f.size])
    weights = np.zeros(f.count)
    weights[rows[usable]] = multipliers[: f.rows[COST].start][rows[usable]]
    tilt = f.pull(weights)[: f.size].reshape(system.lower.shape) / system.hours[:, None]
    if not problem.cost_weight or not np.allclose(tilt, tilt[0], rtol=1e-13, atol=0):
        return replace(problem, system=thermal)
    extra = tilt[0] / problem.cost_weight
    pieces = (p._replace(cost_linear=p.cost_linear + extra[p.unit]) for p in system.cost_segments)
    thermal = replace(thermal, cost_linear=system.cost_linear + extra, cost_segments=tuple(pieces))
    paid = weights @ f.constant - weights[rows[usable]] @ limits[usable]
    paid -= TOLERANCE * np.abs(weights).sum()
    return replace(problem, system=thermal, offset=problem.offset + float(paid))
