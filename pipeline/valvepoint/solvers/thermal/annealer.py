"""Batches of kicks on a schedule, by the kernel in `pairs/annealing.py`."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.derivatives import marginal_value, usable_limits
from valvepoint.solvers.kernels import compiler
from valvepoint.solvers.kernels.randomness import new_stream
from valvepoint.solvers.thermal.kernels.tables import EMISSION_WEIGHT, HIGH, LOW, make_task
from valvepoint.solvers.thermal.pairs.annealing import MARGIN, Kicks, anneal
from valvepoint.solvers.thermal.pairs.pair_move import new_workspace
from valvepoint.solvers.thermal.view import ThermalView

_LEAST_GAIN = 0.003  # in barrier heights: a smaller gain does not prolong a descent


class KickShape(NamedTuple):
    moves: int  # the most pair moves in a kick
    periods: int  # the most periods that it spans
    price: float  # the size of its false prices, in slopes of the ripple
    grid_points: int  # that a pair move tries in each period


class Annealer:
    """`movable` has the units whose output can change."""

    def __init__(self, view: ThermalView, rng: np.random.Generator, shape: KickShape) -> None:
        compiler.load_kernels()
        system = view.system
        self._task = make_task(view)
        longest_stretch = min(shape.periods + 2 * MARGIN, system.n_periods)
        self._workspace = new_workspace(longest_stretch, shape.grid_points)
        self._stream = new_stream(rng)
        self._shape = shape
        units = self._task.tables.units
        has_range = units[:, LOW] < units[:, HIGH]
        self.movable = np.flatnonzero(has_range & (system.lower < system.upper).any(axis=0))
        heights, slopes = _barriers(view)
        self._height = 0.0
        if len(self.movable):
            self._height = float(heights[self.movable].mean())
        self._prices = shape.price * slopes

    def price_emission(self, price: float) -> None:
        """From now on, in the place of the objective's weight on it."""
        self._task.tables.periods[:, EMISSION_WEIGHT] = price

    def kick(
        self, schedule: Array, movable: Indices, temperature: float, kicks: int, cooled: float = 1
    ) -> tuple[Array, int]:
        """Advance a feasible `schedule` in place, by moves among two or more `movable` units.

        Returns the best schedule passed, and the number of pair moves. The temperature is in
        barrier heights, and is multiplied by `cooled`.
        """
        batch = Kicks(
            movable=movable,
            price_scale=self._prices,
            temperature=float(temperature * self._height * cooled),
            least_gain=_LEAST_GAIN * self._height,
            kicks=kicks,
            kick_moves=self._shape.moves,
            kick_periods=self._shape.periods,
            grid_points=self._shape.grid_points,
        )
        passed = np.empty_like(schedule)
        moves = anneal(self._stream, schedule, passed, self._task, batch, self._workspace)
        return passed, moves


def _barriers(view: ThermalView) -> tuple[Array, Array]:
    """By unit, the height and slope of what separates local optima: its ripple, or a floor.

    The height is for a period of the mean length, and the slope per MWh.
    """
    system = view.system
    hours = system.hours.mean()
    marginal = marginal_value(view) / hours
    amplitude, frequency = np.abs(np.nan_to_num(system.cost_table[-2:], posinf=0))
    ripples = np.where(frequency != 0, view.cost_weight * amplitude, 0.0)  # [unit, segment]
    p_min, p_max = usable_limits(system)
    least_height = 1e-3 * marginal * (p_max - p_min)
    heights = hours * np.maximum(ripples.max(axis=1), least_height)
    slopes = np.maximum((ripples * frequency).max(axis=1), 0.1 * marginal)
    return heights, slopes
