"""Whether a problem is convex, and the bound that any multipliers prove if it is."""

from itertools import pairwise

import numpy as np

from valvepoint.algebra.nodes import Curve, Quadratic, Smooth
from valvepoint.algebra.polygons import convex_pieces
from valvepoint.model.formulation import (
    COST,
    EMISSIONS,
    HINGES,
    TOTALS,
    Formulation,
    Tangent,
)
from valvepoint.model.problem import Problem
from valvepoint.model.scoring import schedule_emissions
from valvepoint.model.system import TOLERANCE, Array, System
from valvepoint.solvers.derivatives import emission_derivatives
from valvepoint.solvers.general.convex.programme import DualSolution

_FEW_OUTPUTS = 2000
_ROUNDED = 1e-4  # relative: so small a jump or dip at a breakpoint comes of rounded coefficients


def is_convex(problem: Problem) -> bool:
    """Whether the curves and the terms are convex, and no zone divides a unit's range.

    KronLosses and stores count as convex: they are, wherever it does not pay to waste energy.
    """
    system = problem.system
    if system.commitment != "false" or any(len(allowed) > 1 for allowed in system.allowed_ranges):
        return False
    if problem.emits and not _has_convex_emission(system):
        return False
    return _has_convex_costs(problem) and _has_convex_terms(problem.formulation)


def _has_convex_terms(f: Formulation) -> bool:
    down, up = f.leanings
    for numbers, node in f.smooth:
        if isinstance(node, Quadratic):
            is_indefinite = node.least_eigenvalue < -1e-9 * np.abs(node.matrix).max()
            if is_indefinite and not _may_be_outweighed(f, node):
                return False
        elif not isinstance(node, Curve):
            return False
        if (up & ~down)[numbers].any():
            return False
    if len(f.hinges) and (up[f.hinges] & (~down[f.hinges] | f.is_curved[f.rows[HINGES]])).any():
        return False
    return all(len(convex_pieces(polygon.corners)) == 1 for polygon in f.model.polygons)


def _may_be_outweighed(f: Formulation, node: Smooth) -> bool:
    """Whether it is the one quadratic form, of few outputs, whose own costs may make up for it."""
    system = f.system
    if not isinstance(node, Quadratic) or len(f.smooth) > 1 or system.further_terms:
        return False
    return node.inputs.size <= _FEW_OUTPUTS and bool((system.cost_quad > 0).all())


def _remainder(problem: Problem, tangent: Tangent, pull: Array, *point_and_bounds: Array) -> float:
    """The least that the smooth functions, times their `pull`, can add to their tangents."""
    f = problem.formulation
    least = (pull * tangent.remainders(*point_and_bounds)).min(axis=0)
    numbers, node = f.smooth[0]
    if isinstance(node, Quadratic) and _may_be_outweighed(f, node):
        # The units' tangents leave out cost_quad·d², which may cover a concave part of the losses.
        own = problem.cost_weight * f.system.cost_quad * f.system.running_hours
        bends = np.eye(len(node.matrix)) * own.ravel()[node.inputs][:, None]
        together = bends + pull[numbers, None, None] * node.matrix
        least[numbers] *= np.linalg.eigvalsh(together)[:, 0] < 0
    return float(least.sum())


def _has_convex_costs(problem: Problem) -> bool:
    system = problem.system
    if not problem.cost_weight:
        return True
    if (system.has_ripple & (system.p_min < system.p_max)).any():
        return False
    for curve in system.cost_curves:
        if any(piece.cost_quad < 0 for piece in curve):
            return False
        for pair in pairwise(curve):
            at = pair[1].p_low
            left, right = (p.cost_const + (p.cost_linear + p.cost_quad * at) * at for p in pair)
            before, after = (p.cost_linear + 2 * p.cost_quad * at for p in pair)
            if abs(left - right) > _ROUNDED * abs(left) or before - after > _ROUNDED * abs(before):
                return False
    return True


def _has_convex_emission(system: System) -> bool:
    """The second derivative is monotone, so the ends of the range decide."""
    ends = system.p_min - TOLERANCE, system.p_max + TOLERANCE
    return all((emission_derivatives(system, end)[1] >= 0).all() for end in ends)


def convex_bound(
    problem: Problem, tangent: Tangent, decisions: Array, duals: DualSolution
) -> float:
    """The bound from any multipliers, less the offset. The problem must pass `is_convex`.

    With every row priced, each variable has a convex function to itself, and that lies above its
    tangent. Each row and bound is widened by the scorer's tolerance.
    """
    system = problem.system
    f = problem.formulation
    cap_price = 0.0 if problem.emission_cap is None else max(duals.cap, 0.0)
    limits = np.where(duals.rows > 0, f.upper, f.lower)
    priced = np.isfinite(limits) & (np.arange(f.count) < f.rows[COST].start)
    on_rows = np.where(priced, duals.rows, 0.0)
    slack = np.full(f.count, TOLERANCE)
    slack[f.rows[HINGES]] = slack[f.rows[TOTALS]] = 0  # they define, and are not scored
    weights = f.objective(problem.cost_weight, problem.emission_weight) + on_rows
    weights[f.rows[EMISSIONS]] += cap_price

    variables = f.variables(decisions.ravel())
    total = weights @ f.row_values(variables) - on_rows[priced] @ limits[priced]
    total -= np.abs(on_rows) @ slack + cap_price * ((problem.emission_cap or 0.0) + TOLERANCE)
    lower, upper = f.enclosure(*tolerated_range(system), TOLERANCE)
    if f.smooth:
        total += _remainder(problem, tangent, f.pull(weights), variables, lower, upper)
    slopes = tangent.weights(variables) * weights[tangent.row]
    tilt = np.bincount(tangent.column, slopes, len(tangent.kept)).astype(np.float64)
    outputs = np.arange(f.size).reshape(decisions.shape)[:, : system.n_units]
    moves = (tilt * (np.array([lower, upper]) - variables)[:, tangent.kept]).min(axis=0)
    moves[outputs] = -(tilt[outputs] * variables[outputs])
    ranges = lower[outputs], upper[outputs]
    own = _least_of_units(problem, variables[outputs], ranges, tilt[outputs], cap_price)
    return float(total + moves.sum() + own)


def tolerated_range(system: System) -> tuple[Array, Array]:
    """The decisions' range, widened to hold all that the scorer accepts."""
    low, high = system.decision_range()
    decisions = system.decisions
    slack = TOLERANCE * system.n_periods  # each ramp may add its own
    if system.commitment == "false":
        ends = np.array([(own[0][0], own[-1][1]) for own in system.allowed_ranges]).T
        outputs = np.s_[:, : system.n_units]
        runs = system.running
        low[outputs] = np.maximum(low[outputs], ends[0] + slack - TOLERANCE) * runs
        high[outputs] = np.minimum(high[outputs], ends[1] - slack + TOLERANCE) * runs
    low = np.maximum(low - slack, decisions.lower - TOLERANCE)
    return low, np.maximum(np.minimum(high + slack, decisions.upper + TOLERANCE), low)


def _least_of_units(
    problem: Problem, output: Array, ranges: tuple[Array, Array], tilt: Array, cap_price: float
) -> float:
    """Of their share of the objective plus tilt·output, by a tangent on each cost segment."""
    system = problem.system
    on_cost = problem.cost_weight * system.running_hours
    on_emission = problem.emission_weight[:, None] + cap_price
    table = system.cost_table
    least = np.full(output.shape, np.inf)
    breaks = np.pad(table[0, :, 1:], [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    breaks[:, 0] = -np.inf
    for k in range(table.shape[2]):
        const, linear, quad = np.nan_to_num(table[2:5, :, k], posinf=0.0)
        low = np.maximum(ranges[0], breaks[:, k])
        high = np.minimum(ranges[1], breaks[:, k + 1])
        reached = low <= high
        low = np.where(reached, low, output)
        high = np.where(reached, high, output)
        at = np.clip(output, low, high)
        value = on_cost * (const + (linear + quad * at) * at) + tilt * at
        slope = on_cost * (linear + 2 * quad * at) + tilt
        if problem.emits:
            value += on_emission * schedule_emissions(system, at)
            slope += on_emission * emission_derivatives(system, at)[0]
        value += np.minimum(slope * (low - at), slope * (high - at))
        least = np.where(reached, np.minimum(least, value), least)
    return float(least.sum())
