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

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.problem import Candidate
from valvepoint.solvers.incumbent import LocalSolver, unsettled
from valvepoint.solvers.thermal.annealer import Annealer, KickShape
from valvepoint.solvers.thermal.bounding import Bounding
from valvepoint.solvers.thermal.kernels.evaluation import Evaluator

_UNITS = 16  # in a batch
_KICKS = 20  # in a batch
_KICK = KickShape(moves=4, periods=10, price=1.0, grid_points=32)
_BATCHES = 25  # in the first cooling; each one after it is twice as long
_TEMPERATURE = 0.1  # in barrier heights, at the start of a cooling
_FLEET_TEMPERATURE = 0.03  # less for a large fleet, since each unit holds its share of the heat
_COOLING = 0.1  # the last temperature over the first
_OUTPUTS_PER_BATCH = 25  # an SQP descent follows after a batch for each so many
_DESCENDABLE = 50_000  # outputs: on more, a descent would overrun any usual time limit


class SteeredSearch:
    """Offers ever better schedules to the incumbent."""

    def __init__(self, bounding: Bounding, solver: LocalSolver, rng: np.random.Generator) -> None:
        self._bounding = bounding
        self._view = bounding.view
        self._incumbent = bounding.bracket.incumbent
        self._solver = solver
        self._rng = rng
        self._outputs = self._view.system.lower.size

    def steps(self, deadline: float) -> Iterator[float]:
        """Yields the work of each, in pair moves."""
        view = self._view
        for start in self._starts(deadline):
            if not self._offer(unsettled(view.system, start), 1, descend=True).feasible:
                self._offer(Evaluator(view).repair(start), 1, descend=True)
            yield self._outputs
            if self._incumbent.best:
                break
        for cooling in count():
            # Pair moves see a cap as its price, and the descents bring the schedule back under it.
            emission_weight = view.emission_weight + self._bounding.cap_price
            priced = replace(view, emission_weight=emission_weight, emission_cap=None)
            annealer = Annealer(priced, self._rng, _KICK)
            if len(annealer.movable) < 2:
                return
            yield from self._cool(annealer, _BATCHES * 2**cooling)

    def _starts(self, deadline: float) -> Iterator[Array]:
        bounding = self._bounding
        system = self._view.system
        if bounding.decomposition:
            yield bounding.decomposition.round(self._rng, deadline)
        if bounding.relaxed is not None:
            yield bounding.relaxed
        while True:
            shares = self._rng.random(system.lower.shape)
            yield system.lower + shares * (system.upper - system.lower)

    def _cool(self, annealer: Annealer, batches: int) -> Iterator[float]:
        assert self._incumbent.best
        schedule = self._incumbent.best.schedule.copy()
        hottest = _TEMPERATURE if len(annealer.movable) <= _UNITS else _FLEET_TEMPERATURE
        batches_per_descent = math.ceil(self._outputs / _OUTPUTS_PER_BATCH)
        for batch in range(1, batches + 1):
            temperature = hottest * _COOLING ** (batch / batches)
            units = self._draw_units(schedule, annealer.movable)
            best_passed, moves = annealer.kick(schedule, units, temperature, _KICKS)
            descend = batch == batches or batch % batches_per_descent == 0
            landed = self._offer(best_passed, moves, descend)
            if descend and landed.feasible and np.array_equal(best_passed, schedule):
                schedule[:] = landed.schedule
            yield moves

    def _draw_units(self, schedule: Array, movable: Indices) -> Indices:
        if len(movable) <= _UNITS:
            return movable
        regret: Array = np.zeros(len(movable))
        if self._bounding.decomposition:
            regret = self._bounding.decomposition.regrets(schedule)[movable]
        odds = regret + (regret.mean() or 1.0)
        return np.sort(self._rng.choice(movable, _UNITS, replace=False, p=odds / odds.sum()))

    def _offer(self, schedule: Array, moves: int, descend: bool) -> Candidate:
        candidate = self._solver.judge(schedule)
        if descend and self._outputs <= _DESCENDABLE:
            candidate = self._solver.descend(candidate)
        self._incumbent.offer_searched(candidate, moves)
        return candidate
