"""Pairwise dynamic programming with price perturbations, annealing and SQP.

One iteration is a batch of kicks (`thermal/pairs/annealing.py`), then an SQP descent, which makes
the moves that need more than two units.
"""

import math
from typing import Annotated

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import Candidate
from valvepoint.solvers.choice import check_pairdp, local_solver
from valvepoint.solvers.derivatives import emission_derivatives, marginal_value
from valvepoint.solvers.incumbent import LocalSolver
from valvepoint.solvers.parameters import Between, Iterations, NonNegative
from valvepoint.solvers.search import SearchProblem, ledger_of
from valvepoint.solvers.thermal.annealer import Annealer, KickShape
from valvepoint.solvers.thermal.view import thermal_view

_KICKS = 50  # per iteration, for up to ten units and a day; more in proportion beyond
_COOLING = 0.1  # the last temperature over the first
_STARTS = 20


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
    seconds = time_limit or math.inf
    check_pairdp(task)
    shape = KickShape(kick_moves, kick_periods, kick_price, grid_points)
    annealer = Annealer(thermal_view(task), rng, shape)
    solver = local_solver(task)
    movable = annealer.movable
    for _ in range(_STARTS):
        start = _polish_fittest(problem, solver, problem.sample(rng, 8))
        if start.feasible or ledger.elapsed() > seconds:
            break
    if not start.score.feasible or len(movable) < 2:
        return

    kicks = math.ceil(_KICKS * max(1, len(movable) / 10) * max(1, system.n_periods / 24))
    schedule = start.schedule.copy()
    if task.emission_cap is not None:  # pair moves see a cap as a price on emission
        emission_per_mw = np.abs(emission_derivatives(system, schedule)[0]).mean()
        cap_price = marginal_value(task) / (emission_per_mw or 1.0)
        annealer.price_emission(cap_price)
    for iteration in range(iterations):
        progress = max(iteration / iterations, ledger.elapsed() / seconds)
        if progress >= 1:
            break
        passed, moves = annealer.kick(schedule, movable, temperature, kicks, _COOLING**progress)
        reached = task.judge(passed)
        landed = solver.descend(reached)
        ledger.offer(landed, moves)
        if task.emission_cap is not None:
            excess = reached.score.emission - task.emission_cap
            step = math.copysign(max(0.8**iteration, 0.05), excess)
            cap_price = min(max(cap_price * math.exp(step), 1e-30), 1e30)
            annealer.price_emission(cap_price)
            _polish_fittest(problem, solver, _shaken(problem, rng))
        elif landed.feasible and np.array_equal(passed, schedule):
            schedule[:] = landed.schedule


def _polish_fittest(problem: SearchProblem, solver: LocalSolver, population: Array) -> Candidate:
    ledger = ledger_of(problem)
    members, _, fittest = ledger.evaluator(population)
    schedule = members[fittest].reshape(problem.system.n_periods, -1)
    polished = solver.polish(solver.judge(schedule))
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
