"""Variables that follow from the decisions. Every non-linear part of a model is one of these.

`values` holds all variables by their numbers, as [variable] or as [variable, member]. Each class
has `forward`, which gives its outputs, and `range`, which encloses them within the bounds.

The smooth ones also have:

- `slopes`, with an entry for each of `inputs`;
- `curvatures`, a convex model of the Hessian of Σ weight·output, with an entry for each of `pairs`;
- `remainder`, which encloses what the tangent at `values` misses within the bounds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Range

_FEW_INPUTS = 3
_STEP = 1e-5  # of a finite difference, as a share of the decision's range


class Sums(NamedTuple):
    """An array of sums: Σ weight[..., k]·variable[index[..., k]] + constant."""

    index: Indices  # type: ignore[assignment]
    weight: Array
    constant: Array

    def at(self, values: Array) -> Array:
        if values.ndim == 1:
            return (self.weight * values[self.index]).sum(axis=-1) + self.constant
        terms = np.einsum("...k,...km->...m", self.weight, values[self.index])
        return terms + self.constant[..., None]

    def range(self, lower: Array, upper: Array) -> Range:
        rising = self.weight > 0
        used = self.weight != 0  # an unused place may point at an unbounded variable
        low = lower[self.index]
        high = upper[self.index]
        at_least = np.where(used, np.where(rising, low, high), 0)
        at_most = np.where(used, np.where(rising, high, low), 0)
        least = (self.weight * at_least).sum(axis=-1) + self.constant
        most = (self.weight * at_most).sum(axis=-1) + self.constant
        return least, most


class ConvexCurve(NamedTuple):
    """A convex function of one number, with its first two derivatives. Each acts on arrays."""

    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    curvature: Callable[[Array], Array]


@lru_cache(maxsize=256)  # so that a graph knows it again
def _rescaled(curve: ConvexCurve, of_input: float, of_output: float) -> ConvexCurve:
    """The same curve between its input and its output, each divided by its scale."""
    if of_input == of_output == 1:
        return curve
    return ConvexCurve(
        lambda x: curve.value(of_input * x) / of_output,
        lambda x: curve.slope(of_input * x) * of_input / of_output,
        lambda x: curve.curvature(of_input * x) * of_input**2 / of_output,
    )


@dataclass(frozen=True, eq=False)
class Hinge:
    """max(0, argument)."""

    argument: Sums  # flat

    def forward(self, values: Array) -> Array:
        return np.maximum(self.argument.at(values), 0)

    def range(self, lower: Array, upper: Array) -> Range:
        low, high = self.argument.range(lower, upper)
        return np.maximum(low, 0), np.maximum(high, 0)


@dataclass(frozen=True, eq=False)
class RunningTotal:
    """The sum of `steps[:k + 1]` for each k. With a single row, it just names that row."""

    steps: Sums  # [step, column]

    def forward(self, values: Array) -> Array:
        return self.steps.at(values).cumsum(axis=0).reshape(-1, *values.shape[1:])

    def range(self, lower: Array, upper: Array) -> Range:
        low, high = self.steps.range(lower, upper)
        return low.cumsum(axis=0).ravel(), high.cumsum(axis=0).ravel()


@dataclass(frozen=True, eq=False)
class Curve:
    """A convex function of each of its inputs."""

    inputs: Indices  # [output, 1]
    function: ConvexCurve

    def forward(self, values: Array) -> Array:
        return self.function.value(values[self.inputs[:, 0]])

    def range(self, lower: Array, upper: Array) -> Range:
        low = lower[self.inputs[:, 0]]
        high = upper[self.inputs[:, 0]]
        value = self.function.value
        middle = (low + high) / 2
        under_tangent = value(middle) - np.abs(self.function.slope(middle)) * (high - low) / 2
        return under_tangent, np.maximum(value(low), value(high))

    def slopes(self, values: Array) -> Array:
        return self.function.slope(values[self.inputs[:, 0]])

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        return self.inputs[:, 0], self.inputs[:, 0]

    def curvatures(self, values: Array, weights: Array) -> Array:
        return self.function.curvature(values[self.inputs[:, 0]]) * np.maximum(weights, 0)

    def remainder(self, values: Array, lower: Array, upper: Array) -> Range:
        at = values[self.inputs[:, 0]]
        value = self.function.value
        ends = lower[self.inputs[:, 0]], upper[self.inputs[:, 0]]
        above = [value(end) - value(at) - self.slopes(values) * (end - at) for end in ends]
        return np.zeros(len(at)), np.maximum(*above)

    def rescaled(self, of_inputs: Array, of_output: float) -> "Curve":
        return Curve(self.inputs, _rescaled(self.function, float(of_inputs[0]), of_output))


@dataclass(frozen=True, eq=False)
class Quadratic:
    """xᵀ·matrix·x + linear·x for each row x of the inputs."""

    inputs: Indices  # [output, input]
    matrix: Array  # symmetric
    linear: Array

    @cached_property
    def least_eigenvalue(self) -> float:
        return float(np.linalg.eigvalsh(self.matrix)[0])

    @cached_property
    def _convex_part(self) -> tuple[Indices, Indices, Array]:
        """The Hessian's upper triangle, with the diagonal raised until it is semidefinite."""
        raised = self.matrix - min(self.least_eigenvalue, 0.0) * np.eye(len(self.matrix))
        rows, columns = np.nonzero(np.triu(raised))
        return rows, columns, 2 * raised[rows, columns]

    def _value(self, x: Array) -> Array:
        return ((x @ self.matrix + self.linear) * x).sum(axis=-1)

    def forward(self, values: Array) -> Array:
        return self._value(values[self.inputs].swapaxes(1, -1))

    def range(self, lower: Array, upper: Array) -> Range:
        low = lower[self.inputs]
        high = upper[self.inputs]
        radius = (high - low) / 2
        middle = np.zeros(len(lower))
        middle[self.inputs] = (low + high) / 2
        value = self.forward(middle)
        swing = (np.abs(self.slopes(middle)).reshape(radius.shape) * radius).sum(axis=1)
        if self.least_eigenvalue < 0 or len(self.matrix) > _FEW_INPUTS:
            below, above = self.remainder(middle, lower, upper)
            return value - swing + below, value + swing + above
        signs = np.array([*product((-1, 1), repeat=len(self.matrix))])
        corners = middle[self.inputs] + signs[:, None] * radius  # a convex function peaks at one
        return value - swing, self._value(corners).max(axis=0)

    def slopes(self, values: Array) -> Array:
        return (2 * values[self.inputs] @ self.matrix + self.linear).ravel()

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        rows, columns, _ = self._convex_part
        return self.inputs[:, rows].ravel(), self.inputs[:, columns].ravel()

    def curvatures(self, values: Array, weights: Array) -> Array:
        _, _, entries = self._convex_part
        return (entries * np.maximum(weights, 0)[:, None]).ravel()

    def remainder(self, values: Array, lower: Array, upper: Array) -> Range:
        at = values[self.inputs]
        reach = np.maximum(at - lower[self.inputs], upper[self.inputs] - at)
        above = ((reach @ np.abs(self.matrix)) * reach).sum(axis=1)
        below = min(self.least_eigenvalue, 0.0) * (reach**2).sum(axis=1)
        return np.maximum(below, -above), above

    def rescaled(self, of_inputs: Array, of_output: float) -> "Quadratic":
        matrix = self.matrix * np.outer(of_inputs, of_inputs) / of_output
        return Quadratic(self.inputs, matrix, self.linear * of_inputs / of_output)


@dataclass(frozen=True, eq=False)
class PlainFunction:
    """Any function of all the decisions. Its derivatives are finite differences."""

    function: Callable[[Array], Array]
    outputs: int
    lower: Array  # of the decisions: it is never called outside them
    upper: Array

    @property
    def inputs(self) -> Indices:
        return np.broadcast_to(np.arange(len(self.lower)), (self.outputs, len(self.lower)))

    def forward(self, values: Array) -> Array:
        decisions = values[: len(self.lower)]
        if values.ndim == 1:
            return self.function(decisions)
        return np.column_stack([self.function(member) for member in decisions.T])

    def range(self, lower: Array, upper: Array) -> Range:
        return np.full(self.outputs, -np.inf), np.full(self.outputs, np.inf)

    def slopes(self, values: Array) -> Array:
        below, above, steps = self._differences(values, _STEP)
        return ((above - below) / (2 * steps)).ravel()

    @property
    def pairs(self) -> tuple[Indices, Indices]:
        return self.inputs[0], self.inputs[0]

    def curvatures(self, values: Array, weights: Array) -> Array:
        """The diagonal alone."""
        below, above, steps = self._differences(values, 100 * _STEP, central=True)
        return np.maximum(weights @ (above + below) / steps**2, 0)

    def remainder(self, values: Array, lower: Array, upper: Array) -> Range:
        return self.range(lower, upper)

    def _differences(
        self, values: Array, share: float, central: bool = False
    ) -> tuple[Array, Array, Array]:
        """The outputs [output, decision] a step below and above, and the steps.

        If `central`, the outputs in the middle are taken off.
        """
        point = np.clip(values[: len(self.lower)], self.lower, self.upper)
        steps = share * (self.upper - self.lower)
        middles = np.clip(point, self.lower + steps, self.upper - steps)
        below, above = np.zeros((2, self.outputs, len(point)))
        for k in np.flatnonzero(steps):
            moved = point.copy()
            moved[k] = middles[k]
            base = self.function(moved) if central else 0.0
            moved[k] = middles[k] - steps[k]
            below[:, k] = self.function(moved) - base
            moved[k] = middles[k] + steps[k]
            above[:, k] = self.function(moved) - base
        return below, above, np.where(steps > 0, steps, 1.0)


Smooth = Curve | Quadratic | PlainFunction
Derived = Hinge | RunningTotal | Smooth
