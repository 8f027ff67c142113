"""Pairwise dynamic programming with price perturbations, annealing and SQP.

One iteration is a batch of kicks (`kernels/annealing.py`), then an SQP descent, which makes the
moves that need more than two units.
"""

import math
from typing import Annotated

import numpy as np

from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import Array
from valvepoint.solvers.derivatives import emission_derivatives, marginal_value
from valvepoint.solvers.general.polish.sqp import Sqp
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.kernels.randomness import new_stream
from valvepoint.solvers.parameters import Between, Iterations, NonNegative
from valvepoint.solvers.search import SearchProblem, ledger_of
from valvepoint.solvers.thermal.kernels.tables import EMISSION_WEIGHT, HIGH, LOW, Indices, tabulate
from valvepoint.solvers.thermal.pairs.annealing import anneal

_KICKS = 50  # per iteration, for up to ten units and a day; more in proportion beyond
_COOLING = 0.1  # the last temperature over the first
_LEAST_GAIN = 0.003  # in barrier heights: a smaller gain does not prolong a descent
_STARTS = 20


class Annealer:
    """Batches of kicks on one problem. `movable` has the units whose output can change."""

    def __init__(
        self,
        task: Problem,
        rng: np.random.Generator,
        grid_points: int,
        kick_moves: int,
        kick_periods: int,
        kick_price: float,
    ) -> None:
        load_kernels()
        system = task.system
        self.tables = tabulate(task)
        self._task = task
        self._stream = new_stream(rng)
        self._shape = kick_moves, kick_periods, grid_points
        has_range = self.tables.units[:, LOW] < self.tables.units[:, HIGH]
        self.movable = np.flatnonzero(has_range & (system.lower < system.upper).any(axis=0))
        heights, slopes = _barriers(task)
        self._height = float(heights[self.movable].mean()) if len(self.movable) else 0.0
        self._prices = kick_price * slopes

    def kick(
        self, schedule: Array, movable: Indices, temperature: float, kicks: int, cooled: float = 1
    ) -> tuple[Array, int]:
        """Advance a feasible `schedule` in place, by moves among two or more `movable` units.

        Returns the best schedule passed, and the number of pair moves. The temperature is in
        barrier heights, and is multiplied by `cooled`.
        """
        passed = np.empty_like(schedule)
        task = self._task
        height = self._height
        moves = anneal(
            self._stream, schedule, passed, *self.tables, task.cost_weight, task.wraps, movable,
            self._prices, temperature * height * cooled, _LEAST_GAIN * height, kicks, *self._shape,
        )  # fmt: skip
        return passed, moves


def pairdp(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    iterations: Iterations,
    time_limit: Annotated[float, Between(0.001)] | None,
    grid_points: Annotated[int, Between(2, 10_000)],
    kick_moves: Annotated[int, Between(1, 1_000)],
    kick_periods: Annotated[int, Between(1, 1_000)],
    kick_price: NonNegative,
    temperature: NonNegative,
) -> None:
    ledger = ledger_of(problem)
    task = ledger.problem
    system = problem.system
    deadline = time_limit or math.inf
    annealer = Annealer(task, rng, grid_points, kick_moves, kick_periods, kick_price)
    solver = Sqp(task)
    tables = annealer.tables
    movable = annealer.movable
    for _ in range(_STARTS):
        start = _polish_fittest(problem, solver, problem.sample(rng, 8))
        if start.feasible or ledger.elapsed() > deadline:
            break
    if not start.score.feasible or len(movable) < 2:
        return

    kicks = math.ceil(_KICKS * max(1, len(movable) / 10) * max(1, system.n_periods / 24))
    schedule = start.schedule.copy()
    if task.emission_cap is not None:  # pair moves see a cap as a price on emission
        rate = np.abs(emission_derivatives(system, schedule)[0]).mean()
        tables.periods[:, EMISSION_WEIGHT] = marginal_value(task) / (rate or 1.0)
    for iteration in range(iterations):
        progress = max(iteration / iterations, ledger.elapsed() / deadline)
        if progress >= 1:
            break
        passed, moves = annealer.kick(schedule, movable, temperature, kicks, _COOLING**progress)
        reached = task.judge(passed)
        landed = solver.descend(reached)
        ledger.offer(landed, moves)
        if task.emission_cap is not None:
            step = math.copysign(
                max(0.8**iteration, 0.05), reached.score.emission - task.emission_cap
            )
            prices = tables.periods[:, EMISSION_WEIGHT]
            np.clip(prices * math.exp(step), 1e-30, 1e30, out=prices)
            _polish_fittest(problem, solver, _shaken(problem, rng))
        elif landed.feasible and np.array_equal(passed, schedule):
            schedule[:] = landed.schedule


def _polish_fittest(problem: SearchProblem, solver: Sqp, population: Array) -> Candidate:
    ledger = ledger_of(problem)
    members, _, fittest = ledger.evaluator(population)
    schedule = members[fittest].reshape(problem.system.n_periods, -1)
    polished = solver.polish(solver.problem.judge(schedule))
    ledger.offer(polished, len(members))
    return polished


def _shaken(problem: SearchProblem, rng: np.random.Generator) -> Array:
    """The best schedule with two outputs of one period redrawn.

    No price on emission leads into the non-convex parts of the front; SQP from here can.
    """
    best = ledger_of(problem).best
    system = problem.system
    assert best is not None
    schedule = best.reshape(system.n_periods, -1).copy()
    units = rng.choice(system.n_units, 2, replace=False)
    schedule[rng.integers(system.n_periods), units] = rng.uniform(system.p_min, system.p_max)[units]
    return schedule.reshape(1, -1)


def _barriers(task: Problem) -> tuple[Array, Array]:
    """By unit, the height and slope of what separates local optima: its ripple, or a floor.

    The height is for a period of the mean length, and the slope per MWh.
    """
    s = task.system
    hours = task.system.hours.mean()
    marginal = marginal_value(task) / hours
    amplitude, frequency = np.abs(np.nan_to_num(s.cost_table[-2:], posinf=0))
    ripples = task.cost_weight * amplitude * (frequency != 0)
    slopes = np.maximum((ripples * frequency).max(axis=1), 0.1 * marginal)
    return hours * np.maximum(ripples.max(axis=1), 1e-3 * marginal * (s.p_max - s.p_min)), slopes
