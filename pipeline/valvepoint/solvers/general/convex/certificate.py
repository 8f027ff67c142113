"""Whether a problem is convex, and the bound that any multipliers prove if it is."""

from itertools import pairwise

import numpy as np

from valvepoint.algebra.arrays import Array, Range
from valvepoint.algebra.derived import Curve, Quadratic, Smooth
from valvepoint.algebra.polygons import convex_pieces
from valvepoint.model.curves import schedule_emissions
from valvepoint.model.formulation import CHARGES, DOWN, EMISSIONS, HINGES, TOTALS, UP, Formulation
from valvepoint.model.problem import Problem
from valvepoint.model.system import TOLERANCE, CostSegment, System
from valvepoint.solvers.derivatives import emission_derivatives
from valvepoint.solvers.general.convex.programme import ConvexOptimum
from valvepoint.solvers.general.tangent import Tangent

_FEW_OUTPUTS = 2000
_ROUNDED = 1e-4  # relative: so small a jump or dip at a breakpoint comes of rounded coefficients


def is_convex(problem: Problem) -> bool:
    """Whether the curves and the terms are convex, and no zone divides a unit's range.

    Kron's losses and stores count as convex: they are, wherever it does not pay to waste energy.
    """
    system = problem.system
    if system.commitment != "false" or any(len(allowed) > 1 for allowed in system.allowed_ranges):
        return False
    if problem.emits and not _has_convex_emission(system):
        return False
    return _has_convex_costs(problem) and _has_convex_terms(problem.formulation)


def _has_convex_terms(formulation: Formulation) -> bool:
    gains_only_up = formulation.may_gain[UP] & ~formulation.may_gain[DOWN]
    for numbers, function in formulation.smooth:
        if gains_only_up[numbers].any() or not isinstance(function, Curve | Quadratic):
            return False
        if _is_indefinite(function) and not _may_be_outweighed(formulation, function):
            return False
    hinges = formulation.hinges
    if len(hinges):
        of_curves = formulation.is_curved[formulation.rows[HINGES]]
        if gains_only_up[hinges].any() or (formulation.may_gain[UP, hinges] & of_curves).any():
            return False
    return all(len(convex_pieces(polygon.corners)) == 1 for polygon in formulation.model.polygons)


def _is_indefinite(function: Smooth) -> bool:
    if not isinstance(function, Quadratic):
        return False
    return bool(function.least_eigenvalue < -1e-9 * np.abs(function.matrix).max())


def _may_be_outweighed(formulation: Formulation, function: Smooth) -> bool:
    """Whether it is the only curve, of a few outputs whose own costs may make up for it."""
    system = formulation.system
    if not isinstance(function, Quadratic) or len(formulation.smooth) > 1:
        return False
    only_outputs = formulation.size == system.lower.size > function.inputs.max()
    is_small = function.inputs.size <= _FEW_OUTPUTS
    return bool(only_outputs and is_small and (system.cost_quad > 0).all())


def _has_convex_costs(problem: Problem) -> bool:
    system = problem.system
    if not problem.cost_weight:
        return True
    if (system.has_ripple & (system.p_min < system.p_max)).any():
        return False
    for curve in system.cost_curves:
        if any(piece.cost_quad < 0 for piece in curve):
            return False
        if not all(_joins_convexly(*pair) for pair in pairwise(curve)):
            return False
    return True


def _joins_convexly(before: CostSegment, after: CostSegment) -> bool:
    at = after.p_low
    left, right = (p.cost_const + (p.cost_linear + p.cost_quad * at) * at for p in (before, after))
    left_slope, right_slope = (p.cost_linear + 2 * p.cost_quad * at for p in (before, after))
    is_continuous = abs(left - right) <= _ROUNDED * abs(left)
    return is_continuous and left_slope - right_slope <= _ROUNDED * abs(left_slope)


def _has_convex_emission(system: System) -> bool:
    """The second derivative is monotone, so the ends of the range decide."""
    ends = system.p_min - TOLERANCE, system.p_max + TOLERANCE
    return all((emission_derivatives(system, end)[1] >= 0).all() for end in ends)


def convex_bound(problem: Problem, found: ConvexOptimum) -> float:
    """The bound from any multipliers, less the offset. The problem must pass `is_convex`.

    With every row priced, each variable has a convex function to itself, and that lies above its
    tangent. Each row and bound is widened by the scorer's tolerance.
    """
    system = problem.system
    tangent = found.tangent
    formulation = tangent.formulation
    cap_price = 0.0 if problem.emission_cap is None else max(found.cap_price, 0.0)
    limits = np.where(found.multipliers > 0, formulation.upper, formulation.lower)
    is_priced = np.isfinite(limits)
    multipliers = np.where(is_priced, found.multipliers, 0.0)
    weights = formulation.objective(problem.cost_weight, problem.emission_weight) + multipliers
    weights[formulation.rows[EMISSIONS]] += cap_price

    # The Lagrangian at the point found, without the units' curves.
    variables = formulation.variables(found.decisions.ravel())
    total = weights @ formulation.row_values(variables) - multipliers[is_priced] @ limits[is_priced]
    is_scored = ~formulation.within(HINGES, TOTALS)  # these only define variables
    total -= TOLERANCE * np.abs(multipliers[is_scored]).sum()
    total -= cap_price * ((problem.emission_cap or 0.0) + TOLERANCE)

    # The most that it can fall from there, within the bounds.
    lower, upper = formulation.enclosure(*tolerated_range(system), TOLERANCE)
    if formulation.smooth:
        factors = formulation.factors(weights)
        total += _least_remainder(problem, tangent, factors, variables, (lower, upper))
    entries = tangent.weights(variables) * weights[tangent.row]
    slopes = np.bincount(tangent.column, entries, len(tangent.kept)).astype(np.float64)
    charges = formulation.factors(1.0 * formulation.within(CHARGES))[tangent.kept]
    lower[tangent.kept[charges > 0]] = 0.0  # below that, such a decision is not charged
    total -= TOLERANCE * np.abs(slopes - charges)[charges > 0].sum()
    falls = (slopes * (np.array([lower, upper]) - variables)[:, tangent.kept]).min(axis=0)
    outputs = np.arange(formulation.size).reshape(found.decisions.shape)[:, : system.n_units]
    falls[outputs] = -(slopes[outputs] * variables[outputs])  # their slopes go with their curves
    ranges = lower[outputs], upper[outputs]
    of_units = _least_of_units(problem, variables[outputs], ranges, slopes[outputs], cap_price)
    return float(total + falls.sum() + of_units)


def _least_remainder(
    problem: Problem, tangent: Tangent, factors: Array, variables: Array, bounds: Range
) -> float:
    """The least that the smooth functions, times their factors, can add to their tangents."""
    formulation = tangent.formulation
    least = (factors * tangent.remainders(variables, *bounds)).min(axis=0)
    numbers, function = formulation.smooth[0]
    if isinstance(function, Quadratic) and _may_be_outweighed(formulation, function):
        # The units' tangents leave out cost_quad·d², which may cover a concave part of the losses.
        system = problem.system
        bends = (problem.cost_weight * system.cost_quad * system.running_hours).ravel()
        of_units = np.eye(len(function.matrix)) * bends[function.inputs][:, None]
        together = of_units + factors[numbers, None, None] * function.matrix
        is_convex_together = np.linalg.eigvalsh(together)[:, 0] >= 0
        least[numbers] = np.where(is_convex_together, 0.0, least[numbers])
    return float(least.sum())


def tolerated_range(system: System) -> Range:
    """The decisions' range, widened to hold all that the scorer accepts."""
    low, high = system.decision_range()
    decisions = system.decisions
    slack = TOLERANCE * system.n_periods  # each ramp may add its own
    if system.commitment == "false":
        least, most = np.array([(own[0][0], own[-1][1]) for own in system.allowed_ranges]).T
        outputs = np.s_[:, : system.n_units]
        low[outputs] = np.maximum(low[outputs], least + slack - TOLERANCE) * system.running
        high[outputs] = np.minimum(high[outputs], most - slack + TOLERANCE) * system.running
    slacks = slack * decisions.scale
    tolerances = TOLERANCE * decisions.scale
    low = np.maximum(low - slacks, decisions.lower - tolerances)
    high = np.minimum(high + slacks, decisions.upper + tolerances)
    return low, np.maximum(high, low)


def _least_of_units(
    problem: Problem, output: Array, ranges: Range, prices: Array, cap_price: float
) -> float:
    """Of their share of the objective plus price·output, by a tangent on each cost segment."""
    system = problem.system
    on_cost = problem.cost_weight * system.running_hours
    on_emission = problem.emission_weight[:, None] + cap_price
    table = system.cost_table
    breaks = np.pad(table[0, :, 1:], [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
    breaks[:, 0] = -np.inf
    least = np.full(output.shape, np.inf)
    for segment in range(table.shape[2]):
        const, linear, quad = np.nan_to_num(table[2:5, :, segment], posinf=0.0)
        low = np.maximum(ranges[0], breaks[:, segment])
        high = np.minimum(ranges[1], breaks[:, segment + 1])
        is_reached = low <= high
        low = np.where(is_reached, low, output)
        high = np.where(is_reached, high, output)
        at = np.clip(output, low, high)
        value = on_cost * (const + (linear + quad * at) * at) + prices * at
        slope = on_cost * (linear + 2 * quad * at) + prices
        if problem.emits:
            value += on_emission * schedule_emissions(system, at)
            slope += on_emission * emission_derivatives(system, at)[0]
        value += np.minimum(slope * (low - at), slope * (high - at))
        least = np.where(is_reached, np.minimum(least, value), least)
    return float(least.sum())
