"""The sparse quadratic programme of one SQP step: `linear.py`, and a Hessian."""

from typing import NamedTuple

import numpy as np

from valvepoint.model.formulation import BALANCES, EMISSIONS
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import Array
from valvepoint.solvers.backends.piqp import PrimalDual, QuadraticProgramme
from valvepoint.solvers.derivatives import emission_derivatives
from valvepoint.solvers.general.polish.linear import (
    TINY,
    Linearisation,
    Pattern,
    Programme,
    emission_per_mw,
)

_WASTE = 1e-2  # MW by which a hinge exceeds its value: more shows that the excess pays


class Multipliers(NamedTuple):
    """In units of the objective."""

    balance: Array  # [balance·period], per MW
    emission: float  # per unit of emission, under a cap
    rows: Array | None = None  # for each row of the formulation; the Lagrangian adds them


class Subproblem:
    """Sets the sparsity pattern up once; each `step` changes only the numbers."""

    def __init__(self, problem: Problem, on: Array | None = None) -> None:
        self._problem = problem
        self.linear = linear = Linearisation(problem, on)
        decisions = np.arange(linear.formulation.size)
        pairs = linear.tangent.pairs
        shape = (linear.width, linear.width)
        curved = tuple(linear.column[each] for each in pairs)
        self._hessian = Pattern(shape, (decisions, decisions), curved)  # type: ignore[arg-type]
        self._solver = QuadraticProgramme(iterations=80, is_feasible=True)

    def step(
        self, point: Candidate, low: Array, high: Array, prices: Multipliers
    ) -> tuple[Array, Multipliers] | None:
        """The step from `point` within the bounds, and its prices. None if PIQP finds none."""
        problem = self._problem
        linear = self.linear
        scale = self.linear.scale
        f = linear.formulation
        programme = linear.at(point, low, high)
        curvature = linear.curvature
        per_mw = 1.0
        if problem.emission_cap is not None:
            rate, bend = emission_derivatives(problem.system, point.schedule)
            curvature = curvature + prices.emission * bend
            per_mw = emission_per_mw(rate)
        diagonal = np.full(f.size, TINY)
        diagonal[linear.outputs] = np.maximum(curvature.ravel() / scale, TINY)

        # Concave terms are left out of the Hessian; the line search makes up for them.
        weights = linear.weights + (0 if prices.rows is None else prices.rows)
        weights[f.rows[BALANCES]] = -prices.balance
        weights[f.rows[EMISSIONS]] += prices.emission
        curved = linear.tangent.curvatures(linear.variables, f.pull(weights))
        found = self._solve(programme, self._hessian.fill(diagonal, curved / scale))
        if found is None:
            return None
        rows = np.zeros(f.count)
        rows[linear.equations] = scale * found.on_equations
        rows[linear.inequalities] = scale * found.on_rows[linear.place[linear.inequalities]]
        on_emission = found.on_rows[-1] / per_mw if problem.emission_cap is not None else 0.0
        step = found.x[: f.size].reshape(point.decisions.shape)
        return step, Multipliers(-rows[f.rows[BALANCES]], float(scale * on_emission), rows)

    def shortest_step(self, point: Candidate, low: Array, high: Array) -> Array | None:
        """The least that meets the constraints to first order, whatever it costs."""
        linear = self.linear
        size = point.decisions.size
        programme = linear.violations_only(linear.at(point, low, high))
        hessian = self._hessian.fill(np.ones(size), np.zeros(len(linear.tangent.pairs[0])))
        found = self._solve(programme, hessian)
        return None if found is None else found.x[:size].reshape(point.decisions.shape)

    def _solve(self, programme: Programme, hessian: object) -> PrimalDual | None:
        """A loose hinge is first left free, to see which side of its kink is wanted."""
        linear = self.linear
        found = self._solver.solve(P=hessian, **programme._asdict())
        if found is None or not linear.is_loose.any():
            return found
        sides = [linear.rising(found.x, programme)]
        if linear.slack(found.x, programme)[linear.is_loose].max() > _WASTE:
            sides.append(linear.rising())
        tries = (linear.pinned(programme, linear.is_loose, side)._asdict() for side in sides)
        solved = (self._solver.solve(P=hessian, **each) for each in tries)
        return min(filter(None, solved), key=lambda optimum: optimum.value, default=None)
