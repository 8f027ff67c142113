"""A thermal problem whose optimum lies under that of one with further linear constraints.

The constraints go into the objective at a price, if that only changes the units' linear costs.
Otherwise they are left out. Either way, the tuned bounds of the thermal problem are valid.
"""

from dataclasses import replace

import numpy as np

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.model.formulation import ELASTIC, Formulation
from valvepoint.model.problem import Problem
from valvepoint.model.statement import CHARGES, WEIGHED
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.terms import terms_of

_IN_OBJECTIVE = "cost", "emission", CHARGES, WEIGHED


def thermal_relaxation(
    problem: Problem, formulation: Formulation, multipliers: Array
) -> Problem | None:
    """None unless the other terms only constrain the units. `multipliers` are by row."""
    system = problem.system
    if system.nodes.names != ("",) or formulation.size > system.lower.size:
        return None
    thermal = replace(system, terms=(), minimum=None)
    kept = {term.name for term in terms_of(thermal)}
    model = formulation.model
    if any(supply.term not in kept for supply in model.supplies):
        return None
    if any(each.term not in kept and each.quantity in _IN_OBJECTIVE for each in model.amounts):
        return None
    weights = {"cost": problem.cost_weight, "emission": problem.emission_weight}
    caps = {} if problem.emission_cap is None else {"emission": problem.emission_cap}
    relaxed = Problem(thermal, weights, problem.offset, caps, problem.periodic)

    limits = np.where(multipliers > 0, formulation.upper, formulation.lower)
    is_priced = _left_out_and_linear(formulation, kept) & np.isfinite(limits)
    prices = np.where(is_priced, multipliers, 0.0)
    factors = formulation.factors(prices)[: formulation.size].reshape(system.lower.shape)
    per_mwh = factors / system.hours[:, None]
    if not problem.cost_weight or not np.allclose(per_mwh, per_mwh[0], rtol=1e-13, atol=0):
        return relaxed
    paid = prices @ formulation.constant - prices[is_priced] @ limits[is_priced]
    paid -= TOLERANCE * np.abs(prices).sum()
    dearer = _dearer(thermal, per_mwh[0] / problem.cost_weight)
    return replace(relaxed, system=dearer, offset=problem.offset + float(paid))


def _left_out_and_linear(formulation: Formulation, kept: set[str]) -> Mask:
    """By row: whether it is another term's, and has only decisions in it."""
    constraints = formulation.model.constraints
    of_others = [k for k, each in enumerate(constraints) if each.term not in kept]
    row, column, _ = formulation.entries
    has_derived = np.bincount(row, column >= formulation.size, formulation.count) > 0
    return formulation.within(ELASTIC) & np.isin(formulation.source, of_others) & ~has_derived


def _dearer(system: System, extra: Array) -> System:
    """By `extra[unit]` for each MWh."""
    segments = tuple(
        piece._replace(cost_linear=piece.cost_linear + extra[piece.unit])
        for piece in system.cost_segments
    )
    return replace(system, cost_linear=system.cost_linear + extra, cost_segments=segments)
