"""The objectives of a search for a front: any two or more of a system's quantities."""

from collections.abc import Sequence
from functools import cached_property

import moocore
import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import Candidate, Problem, weighted
from valvepoint.solvers.choice import make_evaluator
from valvepoint.solvers.thermal.kernels.evaluation import COST, EMISSION, FITNESS, VIOLATION

_ROWS = {"cost": COST, "emission": EMISSION}  # of the scores that every evaluation gives


class FrontObjectives:
    """A quantity other than cost and emission takes one more pass over the repaired members."""

    def __init__(
        self, problem: Problem, names: Sequence[str], penalty_factor: float | None
    ) -> None:
        self.names = tuple(names)
        self._problem = problem
        self._penalty_factor = penalty_factor
        self._further = {
            name: make_evaluator(
                Problem(problem.system, {name: 1.0}, periodic=problem.periodic), penalty_factor
            )
            for name in names
            if name not in _ROWS
        }

    def values(self, repaired: Array, scores: Array) -> Array:
        """[objective, member]. Under a penalty, each carries it."""
        rows = []
        for name in self.names:
            if name in self._further:
                rows.append(self._further[name](repaired)[1][FITNESS])
            elif self._penalty_factor:
                rows.append(scores[_ROWS[name]] + self._penalty_factor * scores[VIOLATION] ** 2)
            else:
                rows.append(scores[_ROWS[name]])
        return np.array(rows)

    @cached_property
    def ceilings(self) -> Array:
        """By objective, a value above that of any schedule."""
        system = self._problem.system
        evaluators = [
            self._further.get(name) or make_evaluator(weighted(system, float(name == "cost")))
            for name in self.names
        ]
        return np.array([evaluator.ceiling for evaluator in evaluators])

    def of(self, point: Candidate) -> tuple[float, ...]:
        """By the exact scorer."""
        totals = {"emission": point.score.emission, **point.score.quantities}
        return tuple(totals[name] for name in self.names)

    def non_dominated(self, members: Array, repair: bool) -> list[Candidate]:
        """Of the members that repair makes feasible, in the order of the first objective."""
        evaluator = make_evaluator(self._problem)
        repaired = evaluator(members)[0] if repair and len(members) else members
        judged = (self._problem.judge(evaluator.decode(member)) for member in repaired)
        points = sorted((point for point in judged if point.feasible), key=self.of)
        if not points:
            return []
        is_kept = moocore.is_nondominated([self.of(point) for point in points])
        return [point for point, kept in zip(points, is_kept, strict=True) if kept]
