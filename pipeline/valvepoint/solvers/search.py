"""The problem as an algorithm sees it: bounds, and one function that repairs and scores."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import Array
from valvepoint.solvers.kernels.evaluation import FITNESS, Evaluator

_HISTORY_POINTS = 50  # on each of a linear and a logarithmic scale


class BudgetSpent(BaseException):
    """Ends a search at `max_evaluations`. An algorithm's `except Exception` lets it through."""


class Progress(NamedTuple):
    """The best fitness after so many evaluations and seconds."""

    evaluations: int
    seconds: float
    value: float


class SearchProblem:
    """What an algorithm is given. The fittest member ever evaluated is the search's result.

    A member is a schedule flattened to `size` variables, period after period, between `lower`
    and `upper`. `system` has the units' data, and `evaluations` counts the members scored so far.
    """

    def __init__(
        self,
        problem: Problem,
        penalty_factor: float | None = None,
        max_evaluations: int | None = None,
    ) -> None:
        self.system = problem.system
        self.lower = np.tile(self.system.p_min, self.system.n_periods)
        self.upper = np.tile(self.system.p_max, self.system.n_periods)
        self.size = len(self.lower)
        self.evaluations = 0
        self._problem = problem
        self._penalty_factor = penalty_factor
        self._budget = max_evaluations or math.inf
        self._evaluator = Evaluator(problem, penalty_factor)
        self._best: Array | None = None
        self._best_fitness = math.inf
        self._history: list[Progress] = []
        self._front: list[tuple[float, float]] | None = None
        self._started = time.perf_counter()

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """`count` members, drawn uniformly between the bounds."""
        return self.lower + rng.random((count, self.size)) * (self.upper - self.lower)

    def evaluate(self, population: ArrayLike) -> tuple[Array, Array]:
        """The repaired copy of `population[member, variable]`, and each member's fitness.

        Lower is fitter. Under `constraints=repair` a feasible member's fitness is its objective
        value, and the others rank after all of those, by violation.
        """
        repaired, scores = self._score(population, False)
        return repaired, scores[FITNESS]

    def iterate(self, iterations: int) -> Iterator[float]:
        """Once per iteration, the part of the run that is over: from 0 toward 1.

        It runs faster than the iterations do if `max_evaluations` will end the search first.
        """
        for done in range(iterations):
            yield max(done / iterations, self.evaluations / self._budget)

    def _score(self, population: ArrayLike, with_emission: bool) -> tuple[Array, Array]:
        members = np.ascontiguousarray(population, dtype=np.float64)
        if members.ndim != 2 or members.shape[1] != self.size or not len(members):
            raise ValueError(
                f"evaluate() takes an array of shape (members, {self.size}), not {members.shape}."
            )
        if not members.flags.writeable:  # Numba types a read-only array differently
            members = members.copy()
        if self.evaluations + len(members) > self._budget:
            if (left := int(self._budget - self.evaluations)) > 0:
                self._score(members[:left], with_emission)
            raise BudgetSpent
        repaired, scores, fittest = self._evaluator(members, with_emission)
        if fittest < 0:
            raise ValueError(
                "The algorithm produced NaN: evaluate() needs a number for each output."
            )
        self.evaluations += len(members)
        if (fitness := scores[FITNESS, fittest]) < self._best_fitness:
            self._improve(repaired[fittest], float(fitness))
        return repaired, scores

    def _offer(self, candidate: Candidate, evaluations: int) -> None:
        """Take a schedule from a method that does its own scoring."""
        self.evaluations += evaluations
        infeasible = self._evaluator.ceiling * (1 + candidate.max_violation)
        if (fitness := candidate.value if candidate.feasible else infeasible) < self._best_fitness:
            self._improve(candidate.schedule, fitness)

    def _improve(self, member: Array, fitness: float) -> None:
        self._best, self._best_fitness = member.copy(), fitness
        if self._penalty_factor or fitness < self._evaluator.ceiling:
            self._history.append(Progress(self.evaluations, self._elapsed(), fitness))

    def _elapsed(self) -> float:
        return time.perf_counter() - self._started


class Searched(NamedTuple):
    best: Candidate
    evaluations: int
    seconds: float
    history: list[Progress]
    front: list[tuple[float, float]] | None


def conclude(search: SearchProblem) -> Searched:
    """What a finished search found, by the exact scorer."""
    seconds = search._elapsed()
    if search._best is None:
        raise ValueError("The algorithm never called problem.evaluate(), so it has no result.")
    history = search._history
    if len(history) > 2 * _HISTORY_POINTS:
        counts = [point.evaluations for point in history]
        ends = max(counts[0], 1), counts[-1], _HISTORY_POINTS
        marks = np.rint([*np.linspace(*ends), *np.geomspace(*ends)])
        history = [history[k] for k in np.unique(np.searchsorted(counts, marks, "right") - 1)]
    if history and history[-1].evaluations < search.evaluations:
        history = [*history, Progress(search.evaluations, seconds, history[-1].value)]
    best = search._problem.judge(search._best.reshape(search.system.n_periods, -1))
    return Searched(best, search.evaluations, seconds, history, search._front)
