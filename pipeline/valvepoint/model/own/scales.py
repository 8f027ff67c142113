"""The scales of a user's decisions and constraints, which may be in any unit of measurement.

They are found by trial: move the decisions a little, and see how far each call's value moves.
A call is one cost, supply or constraint that the user's function declares.
"""

from collections.abc import Callable

import numpy as np

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.algebra.scaling import (
    GREATEST_ORDINARY_WEIGHT,
    LEAST_ORDINARY_WEIGHT,
    power_of_two,
    scale_of_size,
)
from valvepoint.model.own.model import CONSTRAINT, SUPPLY, Call
from valvepoint.model.system import System

_GREATEST_ORDINARY_SWING = 2.0**17  # of a constraint, which may sum very many MW
_SCALED_SWING = 16.0  # what a greater one is scaled to: as if it summed a few MW
_TRIALS = 3


class Scales:
    """Of the last `count` decisions of a system, and of the calls that `run` returns."""

    def __init__(self, system: System, count: int, run: Callable[[Array], list[Call]]) -> None:
        self._system = system
        self._run = run
        self._rng = np.random.default_rng(0)
        self._span = system.decisions.upper - system.decisions.lower
        self._point = system.decisions.lower + self._span * self._rng.uniform(0.3, 0.7)
        self._calls = run(self._point)
        self._scale = system.decisions.scale.copy()
        first = len(self._scale) - count
        self._scale_decisions(np.arange(len(self._scale)) >= first)
        self.of_decisions = self._scale[first:].tolist()
        self.of_calls = self._scale_constraints().tolist()

    def _scale_decisions(self, is_users: Mask) -> None:
        """A wide range may mean a small measure, or just no limit: only its effect tells which."""
        decisions = self._system.decisions
        sizes = np.abs([decisions.lower, decisions.upper]).max(axis=(0, 1))
        self._scale[is_users] = scale_of_size(sizes[is_users])
        is_unsure = is_users & (self._scale > 1)
        while is_unsure.any():
            per_mw = self._effects_of_a_mw(~is_unsure)
            matches = {k: self._like_a_mw(k, per_mw) for k in np.flatnonzero(is_unsure).tolist()}
            matches = {k: amount for k, amount in matches.items() if amount < np.inf}
            if not matches:
                return
            for column, amount in matches.items():
                is_ordinary = amount <= GREATEST_ORDINARY_WEIGHT  # so it needs no scaling
                matched = 1.0 if is_ordinary else power_of_two(amount)
                self._scale[column] = min(self._scale[column], matched)
                is_unsure[column] = False

    def _effects_of_a_mw(self, is_known: Mask) -> Array:
        """By call: how far it moves for a MW, or its like, in the decisions of known scale."""
        effects = self._swings(self._scale * is_known)
        what = np.array([call.what for call in self._calls])
        effects[what == SUPPLY] = 1.0
        typical_price = np.mean([abs(curve[0].cost_linear) for curve in self._system.cost_curves])
        effects[what == "cost"] = np.maximum(effects[what == "cost"], typical_price)
        return effects

    def _like_a_mw(self, column: int, per_mw: Array) -> float:
        """The least of this decision that moves some call as far as a MW does."""
        steps = np.zeros(len(self._scale))
        steps[column] = self._span[:, column].max() / 4
        swings = self._swings(steps)
        compared = (swings > 0) & (per_mw > 0)
        return float((steps[column] * per_mw[compared] / swings[compared]).min(initial=np.inf))

    def _scale_constraints(self) -> Array:
        swings = self._swings(self._scale)
        scales = np.ones(len(swings))
        is_small = swings < LEAST_ORDINARY_WEIGHT
        scales[is_small] = power_of_two(swings[is_small])
        is_large = swings > _GREATEST_ORDINARY_SWING
        scales[is_large] = power_of_two(swings[is_large] / _SCALED_SWING)
        return np.where([call.what == CONSTRAINT for call in self._calls], scales, 1.0)

    def _swings(self, steps: Array) -> Array:
        """By call, its greatest change when each decision takes up to its step, either way."""
        steps = np.minimum(steps, self._span / 4)
        swings = np.zeros(len(self._calls))
        for _ in range(_TRIALS):
            moved = self._run(self._point + steps * self._rng.uniform(-1, 1, steps.shape))
            for k, (before, after) in enumerate(zip(self._calls, moved, strict=True)):
                change = np.abs(after.value - before.value).max(initial=0)
                rounding = 1e-13 * np.abs(before.value).max(initial=0)
                if change > rounding:
                    swings[k] = max(swings[k], change)
        return swings
