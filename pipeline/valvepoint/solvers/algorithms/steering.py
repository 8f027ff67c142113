"""The search of `auto`: the annealing of `pairdp`, started and steered by a bound's prices.

At those prices most units of a large fleet already take their best trajectory, and the whole gap
lies with the few that make up the balance. So each batch of kicks goes to a few units, drawn by how
much they lose at the prices.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from valvepoint.model.problem import Candidate
from valvepoint.model.system import Array
from valvepoint.solvers.algorithms.pairdp import Annealer
from valvepoint.solvers.general.incumbent import unsettled
from valvepoint.solvers.general.polish.sqp import Sqp
from valvepoint.solvers.proof import Proof
from valvepoint.solvers.search import SearchProblem, ledger_of
from valvepoint.solvers.thermal.kernels.tables import Indices

_UNITS = 16  # in a batch
_KICKS = 20  # in a batch
_BATCHES = 25  # in the first cooling; each one after it is twice as long
_TEMPERATURE = 0.1  # in barrier heights, at the start of a cooling
_FLEET_TEMPERATURE = 0.03  # less for a large fleet, since each unit holds its share of the heat
_COOLING = 0.1  # the last temperature over the first
_VARIABLES_PER_BATCH = 25  # an SQP descent follows after a batch for each so many
_DESCENDABLE = 50_000  # variables: on more, a descent would overrun any usual time limit


def steered_search(
    problem: SearchProblem, rng: np.random.Generator, proof: Proof, deadline: float
) -> Iterator[float]:
    """Offers ever better schedules to the proof, and yields its work in pair moves."""
    ledger = ledger_of(problem)
    incumbent = proof.incumbent
    task = ledger.problem
    solver = Sqp(task) if problem.size <= _DESCENDABLE else None

    def offer(candidate: Candidate, moves: int, descend: bool) -> Candidate:
        if descend and solver:
            candidate = solver.descend(candidate)
        ledger.offer(candidate, moves)
        incumbent.offer(candidate)
        return candidate

    for start in _starts(problem, rng, proof, deadline):
        if not offer(task.judge(unsettled(task.system, start)), 1, True).feasible:
            repaired = ledger.evaluator(start.reshape(1, -1))[0].reshape(start.shape)
            offer(task.judge(repaired), 1, True)
        yield problem.size
        if incumbent.best:
            break
    for cooling in count():
        assert incumbent.best
        # Pair moves see a cap as its price, and the descents bring the schedule back under it.
        priced = replace(task, emission_weight=task.emission_weight + proof.cap_price)
        annealer = Annealer(replace(priced, emission_cap=None), rng, 32, 4, 10, 1.0)
        movable = annealer.movable
        if len(movable) < 2:
            return
        schedule = incumbent.best.schedule.copy()
        batches = _BATCHES * 2**cooling
        heat = _TEMPERATURE if len(movable) <= _UNITS else _FLEET_TEMPERATURE
        for batch in range(1, batches + 1):
            temperature = heat * _COOLING ** (batch / batches)
            units = _draw(rng, proof, schedule, movable)
            passed, moves = annealer.kick(schedule, units, temperature, _KICKS)
            due = batch == batches or batch % math.ceil(problem.size / _VARIABLES_PER_BATCH) == 0
            landed = offer(task.judge(passed), moves, due)
            if due and landed.feasible and np.array_equal(passed, schedule):
                schedule[:] = landed.schedule
            yield moves


def _starts(
    problem: SearchProblem, rng: np.random.Generator, proof: Proof, deadline: float
) -> Iterator[Array]:
    if proof.decomposition:
        yield proof.decomposition.round(rng, deadline)
    if proof.relaxed is not None:
        yield proof.relaxed
    while True:
        yield problem.sample(rng, 1).reshape(problem.system.n_periods, -1)


def _draw(rng: np.random.Generator, proof: Proof, schedule: Array, movable: Indices) -> Indices:
    if len(movable) <= _UNITS:
        return movable
    regret = (
        proof.decomposition.regrets(schedule)[movable]
        if proof.decomposition
        else np.zeros(len(movable))
    )
    odds = regret + (regret.mean() or 1.0)
    return np.sort(rng.choice(movable, _UNITS, replace=False, p=odds / odds.sum()))
