"""The problem as an algorithm sees it: bounds, and one function that repairs and scores."""

import math
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.arrays import Array
from valvepoint.model.objectives import COST_AND_EMISSION
from valvepoint.model.prices import Prices
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import TOLERANCE
from valvepoint.solvers.choice import local_solver, make_evaluator
from valvepoint.solvers.front import FrontObjectives
from valvepoint.solvers.incumbent import LocalSolver
from valvepoint.solvers.series import Logbook, Logged, Reading
from valvepoint.solvers.thermal.kernels.evaluation import FITNESS, VIOLATION

_HISTORY_POINTS = 50  # on each of a linear and a logarithmic scale
_MOST_IDLE = 100_000  # iterations in a row without an evaluation

Listener = Callable[[float | None, float | None], None]  # the best feasible value, a lower bound


class BudgetSpent(BaseException):
    """Ends a search at `max_evaluations`. An algorithm's `except Exception` lets it through."""


class Progress(NamedTuple):
    """The best fitness after so many evaluations and seconds."""

    evaluations: int
    seconds: float
    value: float


class Searched(NamedTuple):
    best: Candidate
    evaluations: int
    seconds: float
    history: list[Progress]
    front: list[tuple[float, float]] | None  # cost and emission, by the first objective
    front_decisions: list[Array] | None = None  # a table for each point
    lower_bound: float | None = None  # if the search proved one
    prices: Prices | None = None  # if the search found them on its way
    series: tuple[Reading, ...] = ()
    front_values: list[tuple[float, ...]] | None = None  # of the front's own objectives


class Ledger:
    """The account of one search: its evaluations, its best member and its history."""

    def __init__(
        self, problem: Problem, penalty_factor: float | None, max_evaluations: int | None
    ) -> None:
        self.problem = problem
        self.penalty_factor = penalty_factor
        self.budget = max_evaluations or math.inf
        self.evaluator = make_evaluator(problem, penalty_factor)
        self.evaluations = 0
        self.first_population = 0  # how many members the search began with
        self.best: Array | None = None
        self.front: tuple[str, ...] = COST_AND_EMISSION
        self.front_members: Array | None = None
        self.lower_bound: float | None = None
        self.prices: Prices | None = None
        self.is_polished = False  # by the search itself, so that another would only cost time
        self.listener: Listener | None = None
        self.repairs = True  # whether our repair is in force
        self.own_repair: Callable[[Array], ArrayLike] | None = None
        self.descend_every: float = math.inf
        self.is_cut_short = False  # whether BudgetSpent was raised
        self.logbook = Logbook()
        self._descended_at = 0
        self._size = problem.system.decisions.lower.size
        self._best_fitness = math.inf
        self._history: list[Progress] = []
        self._started = time.perf_counter()

    def score(
        self, population: ArrayLike, with_emission: bool, repair: bool = True
    ) -> tuple[Array, Array]:
        """The repaired members, and the evaluator's rows of scores."""
        members = self.as_population(population, "evaluate")
        self.first_population = self.first_population or len(members)
        if repair and self.own_repair:
            members = self._repaired_by_user(members, self.own_repair)
        repaired, scores = self._score(members, with_emission, repair and self.repairs)
        if self.evaluations - self._descended_at >= self.descend_every:
            self.descend(repaired, scores, int(scores[FITNESS].argmin()), with_emission)
        return repaired, scores

    def descend(self, members: Array, scores: Array, index: int, with_emission: bool) -> None:
        """Replace one scored member, in place, by the end of its descent if that is fitter."""
        if self.evaluations >= self.budget:
            return
        solver = self._local_solver
        evaluations_before = solver.evaluations
        steps_before = solver.steps
        start = solver.judge(self.evaluator.decode(members[index]))
        end = solver.descend(start).decisions.reshape(1, -1)
        # Derivatives are analytic here. They cost what finite differences would.
        spent = solver.evaluations - evaluations_before
        spent += (solver.steps - steps_before) * self._size
        self.evaluations = int(min(self.evaluations + spent, self.budget))
        self._descended_at = self.evaluations
        landed, found = self._score(np.ascontiguousarray(end), with_emission, self.repairs)
        if found[FITNESS, 0] < scores[FITNESS, index]:
            members[index] = landed[0]
            scores[:, index] = found[:, 0]

    @cached_property
    def objectives(self) -> FrontObjectives:
        return FrontObjectives(self.problem, self.front, self.penalty_factor)

    @cached_property
    def _local_solver(self) -> LocalSolver:
        return local_solver(self.problem)

    def _repaired_by_user(self, members: Array, repair: Callable[[Array], ArrayLike]) -> Array:
        repaired = np.ascontiguousarray(repair(members.copy()), dtype=np.float64)
        if repaired.shape != members.shape:
            raise ValueError(f"The repair must return the members, of shape {members.shape}.")
        if np.isnan(repaired).any() and not np.isnan(members).any():
            raise ValueError("The repair produced NaN.")
        return repaired

    def _score(self, members: Array, with_emission: bool, repair: bool) -> tuple[Array, Array]:
        if not members.flags.writeable:  # Numba types a read-only array differently
            members = members.copy()
        if self.evaluations + len(members) > self.budget:
            left = int(self.budget - self.evaluations)
            if left > 0:
                self._score(members[:left], with_emission, repair)
            self.is_cut_short = True
            raise BudgetSpent
        repaired, scores, fittest = self.evaluator(members, with_emission)
        if fittest < 0:
            raise ValueError(
                "The algorithm produced NaN: evaluate() needs a number for each output."
            )
        if not repair:
            self._undo_repair(members, repaired, scores)
            fittest = int(scores[FITNESS].argmin())
        self.evaluations += len(members)
        fitness = scores[FITNESS, fittest]
        if fitness < self._best_fitness:
            self._improve(repaired[fittest], float(fitness))
        return repaired, scores

    def _undo_repair(self, members: Array, repaired: Array, scores: Array) -> None:
        """A member that repair moved stays as it was, and the distance counts as its violation."""
        distances = np.abs(repaired - members)
        moved = distances.max(axis=1) > TOLERANCE
        distance = np.minimum(distances[moved].sum(axis=1), 1e100)
        repaired[moved] = members[moved]
        scores[VIOLATION, moved] += distance
        if self.penalty_factor:
            scores[FITNESS, moved] += self.penalty_factor * distance**2
        else:
            scores[FITNESS, moved] = self.evaluator.ceiling * (1 + scores[VIOLATION, moved])

    def as_population(self, population: ArrayLike, method: str) -> Array:
        members = np.ascontiguousarray(population, dtype=np.float64)
        if members.ndim != 2 or members.shape[1] != self._size or not len(members):
            raise ValueError(
                f"{method}() takes an array of shape (members, {self._size}), not {members.shape}."
            )
        return members

    def decode(self, member: Array) -> Array:
        if self.problem.system.commitment == "relaxed":  # no unit is rounded to on or off
            return member.reshape(self.problem.system.n_periods, -1)
        return self.evaluator.decode(member)

    def offer(self, candidate: Candidate, evaluations: int) -> None:
        """Take a schedule from a method that does its own scoring."""
        self.evaluations += evaluations
        infeasible = self.evaluator.ceiling * (1 + candidate.max_violation)
        fitness = candidate.value if candidate.feasible else infeasible
        if fitness < self._best_fitness:
            self._improve(candidate.decisions, fitness)

    def prove(self, lower_bound: float) -> None:
        if self.lower_bound is None or lower_bound > self.lower_bound:
            self.lower_bound = lower_bound
            self._tell()

    @property
    def has_feasible(self) -> bool:
        """Whether the best member is known to be feasible. Under a penalty it never is."""
        return not self.penalty_factor and self._best_fitness < self.evaluator.ceiling

    def restart_clock(self) -> None:
        """After preparations that are no part of the method."""
        self._started = time.perf_counter()

    def elapsed(self) -> float:
        return time.perf_counter() - self._started

    def conclude(self) -> Searched:
        """What the finished search found, by the exact scorer."""
        seconds = self.elapsed()
        if self.best is None:
            raise ValueError("The algorithm never called problem.evaluate(), so it has no result.")
        history = _thinned(self._history)
        if history and history[-1].evaluations < self.evaluations:
            history = [*history, Progress(self.evaluations, seconds, history[-1].value)]
        points = None
        schedules = None
        values = None
        if self.front_members is not None:
            front = self.objectives.non_dominated(self.front_members, self.repairs)
            points = [(point.score.cost, point.score.emission) for point in front]
            schedules = [point.decisions for point in front]
            values = [self.objectives.of(point) for point in front]
        return Searched(
            best=self.problem.judge(self.decode(self.best)),
            evaluations=self.evaluations,
            seconds=seconds,
            history=history,
            front=points,
            front_decisions=schedules,
            lower_bound=self.lower_bound,
            prices=self.prices,
            series=tuple(self.logbook.readings()),
            front_values=values,
        )

    def _improve(self, member: Array, fitness: float) -> None:
        self.best = member.copy()
        self._best_fitness = fitness
        if self.penalty_factor or fitness < self.evaluator.ceiling:
            self._history.append(Progress(self.evaluations, self.elapsed(), fitness))
        self._tell()

    def _tell(self) -> None:
        if self.listener:
            self.listener(self._best_fitness if self.has_feasible else None, self.lower_bound)


def _thinned(history: list[Progress]) -> list[Progress]:
    """The points that stand at marks on a linear and on a logarithmic scale of evaluations."""
    if len(history) <= 2 * _HISTORY_POINTS:
        return history
    counts = [point.evaluations for point in history]
    first = max(counts[0], 1)
    linear = np.linspace(first, counts[-1], _HISTORY_POINTS)
    logarithmic = np.geomspace(first, counts[-1], _HISTORY_POINTS)
    standing = np.searchsorted(counts, np.rint([*linear, *logarithmic]), "right") - 1
    return [history[index] for index in np.unique(standing)]


class SearchProblem:
    """What an algorithm is given. The fittest member ever evaluated is the search's result.

    A member is a table of decisions flattened to `size` variables, period after period, between
    `lower` and `upper`. `decisions` names its columns, of which the units' outputs come first.
    `system` has the units' data, and `evaluations` counts the members scored so far.
    """

    def __init__(
        self,
        problem: Problem,
        penalty_factor: float | None = None,
        max_evaluations: int | None = None,
    ) -> None:
        self.system = problem.system
        self.lower = self.system.decisions.lower.flatten()
        self.upper = self.system.decisions.upper.flatten()
        self.size = len(self.lower)
        self.decisions = self.system.decisions.names
        self._ledger = Ledger(problem, penalty_factor, max_evaluations)

    @property
    def evaluations(self) -> int:
        return self._ledger.evaluations

    @property
    def objectives(self) -> tuple[str, ...]:
        """The names of the columns that `evaluate_objectives` returns: the study's key `front`."""
        return self._ledger.front

    @property
    def max_evaluations(self) -> int | None:
        """The budget, or None if the study sets none."""
        return None if math.isinf(self._ledger.budget) else int(self._ledger.budget)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """`count` members, drawn uniformly between the bounds."""
        return self.lower + rng.random((count, self.size)) * (self.upper - self.lower)

    def evaluate(self, population: ArrayLike, *, repair: bool = True) -> tuple[Array, Array]:
        """The repaired copy of `population[member, variable]`, and each member's fitness.

        Lower is fitter. Under `constraints=repair` a feasible member's fitness is its objective
        value, and the others rank after all of those, by violation. With `repair=False`, the
        members are scored as they are.
        """
        repaired, scores = self._ledger.score(population, False, repair)
        return repaired, scores[FITNESS]

    def descend(self, population: ArrayLike) -> tuple[Array, Array]:
        """As `evaluate`, with each member taken to a local optimum by SQP.

        Each step of a descent counts as `size` evaluations, and each schedule that it tries as one.
        """
        members, scores = self._ledger.score(population, False)
        for index in range(len(members)):
            self._ledger.descend(members, scores, index, False)
        return members, scores[FITNESS]

    def log(self, /, **values: Logged) -> None:
        """Add a point to each named series. A function is called only if its point is kept."""
        ledger = self._ledger
        for name, value in values.items():
            ledger.logbook.add(name, ledger.evaluations, value)

    def evaluate_objectives(
        self, population: ArrayLike, *, repair: bool = True
    ) -> tuple[Array, Array]:
        """The repaired copy of `population`, and the values [member, objective] of `objectives`.

        Under `constraints=repair`, every feasible member dominates the others, and those dominate
        each other by violation. Under `constraints=penalty`, all objectives carry the penalty.
        """
        repaired, scores = self._ledger.score(population, True, repair)
        objectives = self._ledger.objectives
        values = objectives.values(repaired, scores).T
        if self._ledger.penalty_factor:
            return repaired, values
        violation = scores[VIOLATION, :, None]
        return repaired, np.where(violation > 0, objectives.ceilings * (1 + violation), values)

    def keep_front(self, population: ArrayLike) -> None:
        """Leave the non-dominated ones of these members as the trial's front. The last call counts.

        It costs no evaluation. Call it in every iteration: `max_evaluations` may end the search.
        """
        members = self._ledger.as_population(population, "keep_front")
        if np.isnan(members).any():
            raise ValueError("The algorithm produced NaN: keep_front() needs numbers.")
        self._ledger.front_members = members.copy()

    def iterate(self, iterations: int | None = None) -> Iterator[float]:
        """Once per iteration, the part of the run that is over: from 0 toward 1.

        It runs faster than the iterations do if `max_evaluations` will end the search first.
        Without `iterations`, it goes on until the budget is spent.
        """
        ledger = self._ledger
        if iterations is not None:
            for done in range(iterations):
                yield max(done / iterations, ledger.evaluations / ledger.budget)
            return
        if self.max_evaluations is None:
            raise ValueError(
                "problem.iterate() runs until the budget is spent, and there is none. "
                "Set max_evaluations, or give it a number of iterations."
            )
        idle = 0
        while ledger.evaluations < ledger.budget:
            before = ledger.evaluations
            yield before / ledger.budget
            idle = idle + 1 if ledger.evaluations == before else 0
            if idle == _MOST_IDLE:
                raise ValueError(
                    "The loop over problem.iterate() evaluates nothing, so never ends."
                )


def ledger_of(problem: SearchProblem) -> Ledger:
    """For the trial and the built-in algorithms. It is no method, so that it is not public."""
    return problem._ledger  # noqa: SLF001
