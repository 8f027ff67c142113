"""The best feasible schedule at hand. It tells the proof where to stop, and what to leave out."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.curves import segment_index, unit_costs
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import TOLERANCE, System

_MAX_VARIABLES = 1000  # a descent cannot be interrupted, and on more it would take seconds


class LocalSolver(Protocol):
    """What takes a schedule to a local optimum nearby."""

    evaluations: int  # calls of the exact scorer so far
    steps: int

    @property
    def emission_price(self) -> float:
        """The multiplier of the emission cap at the last step."""

    def judge(self, decisions: Array) -> Candidate:
        """The exact score, counted as an evaluation."""

    def descend(self, start: Candidate) -> Candidate:
        """The local optimum near `start`."""

    def polish(self, start: Candidate) -> Candidate:
        """The best of the local optima that it can reach. Never worse than `start`."""

    def restore(self, here: Candidate) -> Candidate:
        """A feasible point near `here`, whatever it costs."""


class Incumbent:
    def __init__(self, problem: Problem, make_solver: Callable[[Problem], LocalSolver]) -> None:
        self.problem = problem
        self.best: Candidate | None = None
        self.least_violating: Candidate | None = None  # of a search, in case none is feasible
        self.evaluations = 0  # of that search
        self._make_solver = make_solver

    @property
    def value(self) -> float:
        """Less the problem's offset, as the relaxations count."""
        return self.best.value - self.problem.offset if self.best else np.inf

    def offer(self, candidate: Candidate) -> None:
        if candidate.feasible and (self.best is None or candidate.beats(self.best)):
            self.best = candidate

    def offer_searched(self, candidate: Candidate, evaluations: int) -> None:
        """A search's schedule, which may be infeasible, and the work that it took."""
        self.evaluations += evaluations
        self.offer(candidate)
        if self.least_violating is None or candidate.beats(self.least_violating):
            self.least_violating = candidate

    def descend_from(self, relaxed: Array) -> None:
        if relaxed.size <= _MAX_VARIABLES:
            start = self.problem.judge(unsettled(self.problem.system, relaxed))
            self.offer(self._solver.descend(start))

    def polish(self, start: Candidate) -> None:
        """Of a problem with further terms. Hops follow where they are likely to pay."""
        if self.problem.system.commitment == "relaxed":  # no descent knows a partly-on unit's cost
            return self.offer(start if start.feasible else self._solver.restore(start))
        found = self._solver.descend(start)
        if found.feasible and self.problem.system.has_ripple.any():
            found = self._solver.polish(found)
        self.offer(found if found.feasible else start)
        return None

    @cached_property
    def _solver(self) -> LocalSolver:
        return self._make_solver(self.problem)


def unsettled(system: System, relaxed: Array) -> Array:
    """A relaxed schedule, moved just out of balance and to the cheaper side of a breakpoint.

    It uses up the scorer's tolerance, so a descent would prefer it to the exact optimum beside it.
    """
    raised = relaxed + 10 * TOLERANCE
    lowered = relaxed - 7 * TOLERANCE
    at_break = segment_index(system, raised) != segment_index(system, lowered)
    dearer = unit_costs(system, raised) > unit_costs(system, lowered)
    return np.where(at_break & dearer, lowered, raised)
