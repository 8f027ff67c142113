"""Among equally cheap schedules, the one that sheds load as late as possible.

A store that cannot cover a whole shortage can spread it over many hours or few, at one cost. An
operator who does not know the future covers each hour in full while the store lasts.
"""

import numpy as np
from scipy.ndimage import binary_dilation

from valvepoint.algebra.arrays import Array, Mask, Range
from valvepoint.algebra.programme import Programme
from valvepoint.model.formulation import Formulation
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.scoring import NOTICED
from valvepoint.model.system import System
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.unserved import shed_columns
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed
from valvepoint.solvers.general.polish.barriers import pattern_of, segment_bounds
from valvepoint.solvers.general.polish.linear import Linearisation, formulation_at

_SAME = 1e-9  # relative: a value that is higher by less is only rounding
_PRICED = 1e-6  # in the objective's scale: a smaller multiplier holds nothing at its limit
_NEAR = 0.9  # of a branch's limit
_AROUND = 48  # periods
_ON_HINGES = 1e-4  # of a period's weight: so that no store wastes what it has to spare


def shed_late(problem: Problem, optimum: Candidate) -> Candidate:
    """`optimum` itself, unless some load can be shed later at no cost."""
    system = problem.system
    columns = shed_columns(system)
    is_short = optimum.decisions[:, columns].sum(axis=1) > NOTICED
    if not (is_short.any() and optimum.feasible and _can_save_energy(problem)):
        return optimum
    earliness = np.zeros(optimum.decisions.shape)
    earliness[:, columns] = (np.arange(system.n_periods, 0, -1) * system.hours)[:, None]
    try:
        decisions = _latest(problem, optimum, earliness, is_short)
    except SolverFailed:
        return optimum
    if decisions is None or np.sum(earliness * (optimum.decisions - decisions)) < NOTICED:
        return optimum
    later = problem.judge(decisions)
    is_as_cheap = later.value <= optimum.value + _SAME * abs(optimum.value)
    return later if later.feasible and is_as_cheap else optimum


def _can_save_energy(problem: Problem) -> bool:
    """Whether anything can be kept from one period for another."""
    terms = problem.system.applied_terms
    keeps = any(isinstance(term, Storage | OwnTerm) or not term.can_be_cut for term in terms)
    return problem.system.n_periods > 1 and (keeps or bool(problem.caps))


def _latest(problem: Problem, optimum: Candidate, earliness: Array, is_short: Mask) -> Array | None:
    on = pattern_of(problem.system, optimum.decisions)
    formulation = formulation_at(problem, on)
    low, high = _free_range(problem, formulation, optimum.decisions, is_short)
    decisions = optimum.decisions
    near_limits = formulation.with_violated_rows(formulation.variables(decisions.ravel()), _NEAR)
    more: Formulation | None = near_limits or formulation
    while more:
        linear = Linearisation(problem, more, on)
        cheapest = _cheapest_face(linear.at(optimum, low, high))
        if cheapest is None:
            return None
        cost = np.where(np.isfinite(cheapest.lower), _ON_HINGES * problem.system.hours.min(), 0.0)
        cost[: more.size] = (earliness * problem.system.decisions.scale).ravel()
        found = LinearProgramme.of(cheapest._replace(cost=cost)).optimum(np.inf)
        if found is None:
            return None
        decisions = np.clip(optimum.decisions + linear.step_of(found[0]), low, high)
        more = more.with_needed_rows(more.variables(decisions.ravel()))
    return decisions


def _free_range(
    problem: Problem, formulation: Formulation, decisions: Array, is_short: Mask
) -> Range:
    """What enters a curve stays where it is, so that the programme is exact.

    So do the units far from any shortfall, so that it is small.
    """
    system = problem.system
    low, high = segment_bounds(problem, decisions)
    is_held = np.zeros(decisions.shape, dtype=bool)
    is_far = ~binary_dilation(is_short, iterations=_AROUND)
    is_held[:, : system.n_units] = _is_curved(system) | is_far[:, None]
    if system.is_partly_on:  # such a unit's cost rests on its switch
        is_held[:, : system.n_units] |= system.committed
        is_held[:, system.decisions.switch[system.committed]] = True
    for _, function in formulation.smooth:
        inputs = function.inputs.ravel()
        is_held.flat[inputs[inputs < formulation.size]] = True
    return np.where(is_held, decisions, low), np.where(is_held, decisions, high)


def _is_curved(system: System) -> Mask:
    """By unit."""
    quadratic = np.array([any(piece.cost_quad for piece in curve) for curve in system.cost_curves])
    emits_on_a_curve = np.any([system.emission_quad, system.emission_exp_scale], axis=0)
    return quadratic | system.has_ripple | emits_on_a_curve


def _cheapest_face(programme: Programme) -> Programme | None:
    """Its optima alone: those that hold each row and column with a multiplier at its limit."""
    found = LinearProgramme.of(programme).optimum(np.inf)
    if found is None:
        return None
    x, multipliers = found
    held = np.abs(programme.cost - programme.matrix.T @ multipliers) > _PRICED
    binds = np.abs(multipliers) > _PRICED
    values = programme.matrix @ x
    return programme._replace(
        lower=np.where(held, x, programme.lower),
        upper=np.where(held, x, programme.upper),
        floor=np.where(binds, values, programme.floor),
        ceiling=np.where(binds, values, programme.ceiling),
    )
