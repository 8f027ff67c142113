"""The variables of one model: the decisions, and then those that follow from them."""

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.algebra.derived import ConvexCurve, Curve, Derived, Hinge, RunningTotal


class Graph:
    """Each array has an entry for each variable.

    A variable is what it stands for, divided by its `scale`. `lower` and `upper` bound the
    variable, and `period` is the last one that it depends on.
    """

    def __init__(self, lower: Array, upper: Array, scale: Array) -> None:
        """The decisions' limits are [period, decision], and their scales [decision]."""
        periods, decisions = lower.shape
        self.shape = lower.shape
        self.scale = np.tile(scale, periods)
        self.lower = lower.ravel() / self.scale
        self.upper = upper.ravel() / self.scale
        self.period = np.arange(periods).repeat(decisions)
        self.is_smooth = np.zeros(lower.size, dtype=bool)
        self.derived: list[tuple[slice, Derived]] = []  # each with the numbers of its outputs
        self._curves: dict[tuple[ConvexCurve, bytes], Indices] = {}

    def add(self, derived: Derived, period: Indices, scale: Array | float) -> Indices:
        """Returns the numbers of its outputs, in the shape of `period`."""
        if isinstance(derived, Curve):  # one that is stated twice is one, so the two can cancel
            key = derived.function, derived.inputs.tobytes()
            if key not in self._curves:
                self._curves[key] = self._append(derived, period, scale)
            return self._curves[key].reshape(period.shape)
        return self._append(derived, period, scale)

    def _append(self, derived: Derived, period: Indices, scale: Array | float) -> Indices:
        first = len(self.lower)
        low, high = derived.range(self.lower, self.upper)
        is_smooth = not isinstance(derived, Hinge | RunningTotal)
        self.derived.append((slice(first, first + period.size), derived))
        self.scale = np.append(self.scale, np.broadcast_to(scale, period.shape))
        self.lower = np.append(self.lower, low)
        self.upper = np.append(self.upper, high)
        self.period = np.append(self.period, period)
        self.is_smooth = np.append(self.is_smooth, np.full(period.size, is_smooth))
        return first + np.arange(period.size).reshape(period.shape)

    def variables(self, decisions: Array) -> Array:
        """All of them, from flat decisions, or from `decisions[decision, member]`."""
        size = len(decisions)
        values = np.zeros((len(self.lower), *decisions.shape[1:]))
        values[:size] = (decisions.T / self.scale[:size]).T
        for numbers, derived in self.derived:
            values[numbers] = derived.forward(values)
        return values

    def decisions(self, variables: Array) -> Array:
        """The table [period, decision] that the first of these variables stand for."""
        size = self.shape[0] * self.shape[1]
        return (variables[:size] * self.scale[:size]).reshape(self.shape)
