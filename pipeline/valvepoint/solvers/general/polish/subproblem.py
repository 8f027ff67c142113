"""The sparse quadratic programme of one SQP step: `linear.py`, and a Hessian."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.programme import Pattern, Programme
from valvepoint.model.formulation import ASKED, BALANCES, ELASTIC, EMISSIONS, Formulation
from valvepoint.model.problem import Candidate, Problem
from valvepoint.solvers.backends.piqp import PrimalDual, QuadraticProgramme
from valvepoint.solvers.derivatives import emission_derivatives
from valvepoint.solvers.general.polish.linear import (
    TINY,
    Linearisation,
    emission_per_mw,
    formulation_at,
)

_WASTE = 1e-2  # MW by which a hinge exceeds its value: more shows that the excess pays


class Multipliers(NamedTuple):
    """In units of the objective."""

    balance: Array  # [balance·period], per MW
    emission: float  # per unit of emission, under a cap
    rows: Array | None = None  # for each row of the formulation; the Lagrangian adds them


class Subproblem:
    """Its sparsity pattern changes only when a step calls for more rows on demand."""

    def __init__(self, problem: Problem, on: Array | None = None) -> None:
        self._problem = problem
        self._on = on
        self._set_up(formulation_at(problem, on))

    @property
    def formulation(self) -> Formulation:
        return self.linear.formulation

    def _set_up(self, formulation: Formulation) -> None:
        self.linear = linear = Linearisation(self._problem, formulation, self._on)
        self.curved_rows = np.zeros(0, dtype=np.int64)  # of the constraints that may be violated
        is_elastic = formulation.within(ELASTIC, ASKED)
        if formulation.smooth and is_elastic.any():
            self.curved_rows = np.flatnonzero(is_elastic & formulation.is_curved)
        decisions = np.arange(formulation.size)
        one, other = linear.tangent.pairs
        shape = linear.width, linear.width
        curved = linear.column[one], linear.column[other]
        self._hessian = Pattern(shape, (decisions, decisions), curved)
        self._solver = QuadraticProgramme(linear.equations, iterations=80, is_feasible=True)

    def _asks_for_rows(self, decisions: Array) -> bool:
        """Adds the rows on demand that these decisions violate. Returns whether there were any."""
        formulation = self.formulation
        if formulation.model.on_demand is None:
            return False
        more = formulation.with_needed_rows(formulation.variables(decisions.ravel()))
        if more:
            self._set_up(more)
        return more is not None

    def step(
        self, point: Candidate, low: Array, high: Array, prices: Multipliers
    ) -> tuple[Array, Multipliers] | None:
        """The step from `point` within the bounds, and its prices. None if PIQP finds none."""
        self._asks_for_rows(point.decisions)
        while True:
            found = self._step(point, low, high, prices)
            if found is None or not self._asks_for_rows(point.decisions + found[0]):
                return found

    def _step(
        self, point: Candidate, low: Array, high: Array, prices: Multipliers
    ) -> tuple[Array, Multipliers] | None:
        linear = self.linear
        formulation = self.formulation
        programme = linear.at(point, low, high)
        curvature = linear.curvature
        per_mw = None
        if self._problem.emission_cap is not None:
            rate, bend = emission_derivatives(self._problem.system, point.schedule)
            curvature = curvature + prices.emission * bend
            per_mw = emission_per_mw(rate)
        diagonal = np.full(formulation.size, TINY)
        diagonal[linear.outputs] = np.maximum(curvature.ravel() / linear.scale, TINY)

        # Concave terms are left out of the Hessian; the line search makes up for them.
        weights = linear.weights.copy()
        if prices.rows is not None:
            weights[: len(prices.rows)] += prices.rows
        weights[formulation.rows[BALANCES]] = -prices.balance
        weights[formulation.rows[EMISSIONS]] += prices.emission
        curved = linear.tangent.curvatures(linear.variables, formulation.factors(weights))
        hessian = self._hessian.fill(diagonal, curved / linear.scale)
        found = self._solve(programme._replace(hessian=hessian))
        if found is None:
            return None
        rows = np.zeros(formulation.count)
        rows[linear.rows] = linear.scale * found.multipliers[linear.place[linear.rows]]
        on_emission = float(linear.scale * (found.multipliers[-1] / per_mw)) if per_mw else 0.0
        on_balances = -rows[formulation.rows[BALANCES]]
        return linear.step_of(found.x), Multipliers(on_balances, on_emission, rows)

    def shortest_step(self, point: Candidate, low: Array, high: Array) -> Array | None:
        """The least that meets the constraints to first order, whatever it costs."""
        self._asks_for_rows(point.decisions)
        linear = self.linear
        programme = linear.violations_only(linear.at(point, low, high))
        no_curves = np.zeros(len(linear.tangent.pairs[0]))
        hessian = self._hessian.fill(np.ones(point.decisions.size), no_curves)
        found = self._solve(programme._replace(hessian=hessian))
        return None if found is None else linear.step_of(found.x)

    def _solve(self, programme: Programme) -> PrimalDual | None:
        """A loose hinge is first left free, to see which side of its kink is wanted."""
        linear = self.linear
        found = self._solver.solve(programme)
        if found is None or not linear.is_loose.any():
            return found
        sides = [linear.arguments_after(found.x, programme)]
        if linear.waste(found.x, programme)[linear.is_loose].max() > _WASTE:
            sides.append(linear.arguments())
        tries = (linear.pinned(programme, linear.is_loose, side) for side in sides)
        solved = filter(None, map(self._solver.solve, tries))
        return min(solved, key=lambda optimum: optimum.value, default=None)
