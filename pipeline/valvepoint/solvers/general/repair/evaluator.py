"""Repairs and scores a population of a system with further terms.

One pass of the terms' repairs is enough for most members. Those that still miss a linear
constraint of a user's term, a network's limit or a balance then retreat toward a feasible point.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import Problem
from valvepoint.solvers.general.repair.one_pass import UNMET, AcUnits, Pass
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.kernels.lanes import WIDTH
from valvepoint.solvers.thermal.kernels.evaluation import FITNESS, Evaluator, thermal_ceiling
from valvepoint.solvers.thermal.view import thermal_view

if TYPE_CHECKING:
    from valvepoint.solvers.general.repair.retreat import Retreat

_MOST_VALUES = 2**21  # of a batch: a larger population goes in parts


class TermEvaluator(Evaluator):
    """It loads no kernel until it is prepared or called: `auto` mostly needs only its ceiling."""

    def __init__(
        self, problem: Problem, penalty_factor: float | None = None, ac: AcUnits | None = None
    ) -> None:
        self._problem = problem
        self._penalty_factor = penalty_factor
        self._ac = ac
        self.ceiling = thermal_ceiling(thermal_view(problem)) + _terms_ceiling(problem)
        if ac:
            self.ceiling += ac.ceiling

    def prepare(self) -> None:
        _ = self._pass, self._retreat

    @cached_property
    def _pass(self) -> Pass:
        one_pass = Pass(self._problem, self.ceiling, self._penalty_factor, self._ac)
        load_kernels()
        return one_pass

    @cached_property
    def _retreat(self) -> "Retreat | None":
        if not self._pass.needs_retreat:
            return None
        from valvepoint.solvers.general.repair.retreat import Retreat

        load_kernels()
        return Retreat(self._problem, self._pass)

    def __call__(self, population: Array, with_emission: bool = False) -> tuple[Array, Array, int]:
        count, size = population.shape
        most = max(_MOST_VALUES // size // WIDTH, 1) * WIDTH
        if count > most:
            parts = [self(population[k : k + most], with_emission) for k in range(0, count, most)]
            scores = np.hstack([part[1] for part in parts])
            return np.vstack([part[0] for part in parts]), scores, _fittest(scores)
        repaired, scores, fittest = self._pass(population, with_emission)
        if self._retreat and fittest >= 0 and scores[UNMET].any():
            self._retreat(repaired, scores, with_emission)
            fittest = _fittest(scores)
        return repaired, scores[:UNMET], fittest

    def decode(self, member: Array) -> Array:
        system = self._problem.system
        decisions = member.reshape(system.n_periods, -1).copy()
        switches = system.decisions.switch[system.committed]
        decisions[:, switches] = decisions[:, switches] >= 0.5
        return decisions


def _fittest(scores: Array) -> int:
    fittest = int(scores[FITNESS].argmin())  # NaN comes first
    return -1 if np.isnan(scores[FITNESS, fittest]) else fittest


def _terms_ceiling(problem: Problem) -> float:
    """Above what the terms can add to the objective. Of a plain function, only far above."""
    formulation = problem.formulation
    graph = formulation.graph
    weights = formulation.objective(problem.cost_weight, problem.emission_weight)
    sizes = np.abs([graph.lower, graph.upper]).max(axis=0)
    factors = np.abs(formulation.factors(weights))
    if formulation.has_plain_function:
        low = problem.system.decisions.lower.ravel()
        high = problem.system.decisions.upper.ravel()
        probes = np.column_stack([low, (low + high) / 2, high])
        seen = np.abs(formulation.variables(probes)).max(axis=1)
        sizes = np.where(np.isfinite(sizes), sizes, 1e3 * (seen + 1))
    counts = factors > 0
    return float(factors[counts] @ sizes[counts] + abs(weights @ formulation.constant))
