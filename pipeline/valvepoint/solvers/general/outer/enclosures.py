"""The terms' convex functions, each held between its tangents and its chords.

A side is added only if a solution could gain by crossing it. A quadratic form is a weighted sum
of squares.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from valvepoint.algebra.arrays import Indices
from valvepoint.algebra.expression import SQUARE
from valvepoint.algebra.nodes import ConvexCurve, Curve, Quadratic
from valvepoint.model.formulation import HINGES, Formulation
from valvepoint.model.system import Array
from valvepoint.solvers.general.outer.builder import Builder
from valvepoint.solvers.general.outer.partition import Partition, Points, with_twins

_HINGE = ConvexCurve(lambda x: np.maximum(x, 0), lambda x: (x > 0) * 1.0, np.zeros_like)
_FIRST_TANGENTS = np.linspace(0, 1, 5)


class Enclosure:
    """y = function(x) for many owners, where x = matrix·variables + constant."""

    def __init__(
        self,
        function: ConvexCurve,
        argument: tuple[Any, Any],
        bounds: tuple[Array, Array],
        leans: NDArray[np.bool_],
        period: Indices,
    ) -> None:
        self._function = function
        self._matrix, self._constant = argument
        self._period = period
        rising = self._matrix.maximum(0)
        falling = self._matrix.minimum(0)
        self._low = self._constant + rising @ bounds[0] + falling @ bounds[1]
        self._high = np.maximum(
            self._constant + rising @ bounds[1] + falling @ bounds[0], self._low
        )
        self._sinks = leans[0] & (function is not _HINGE)
        self._rises = leans[1]
        owner = np.flatnonzero(self._rises)
        self._partition = Partition(owner, self._low[owner], self._high[owner], owner)
        self._tangents, owner = Points(), np.flatnonzero(self._sinks)
        first = self._low[owner, None] + _FIRST_TANGENTS * (self._high - self._low)[owner, None]
        self._tangents.add(owner.repeat(len(_FIRST_TANGENTS)), first)
        self.y = self._x = np.zeros(0, dtype=np.int64)  # their columns in the latest programme

    def add_to(self, builder: Builder, y: Indices | None) -> None:
        """Without `y`, it makes columns of its own."""
        value = self._function.value
        count = len(self._period)
        self.y = builder.columns(self._period, -np.inf, np.inf) if y is None else y
        self._x = builder.columns(self._period, self._low, self._high)
        entries = sparse.coo_array(self._matrix)
        argument = entries.col, -entries.data, entries.row
        builder.rows(count, self._constant, self._constant, (self._x, 1), argument)

        owner = self._tangents.owner
        at = self._tangents.x
        slope = self._function.slope(at)
        builder.rows(
            len(at), value(at) - slope * at, np.inf, (self.y[owner], 1), (self._x[owner], -slope)
        )
        p = self._partition
        on = np.full(count, builder.one)
        choice = p.choice(builder, self._x, on, self._period, np.zeros(len(p.low), dtype=bool))
        owners, row = np.unique(p.owner, return_inverse=True)
        chords = choice.line(np.arange(len(row)), value(p.low), value(p.high) - value(p.low))
        builder.rows(len(owners), 0, np.inf, (self.y[owners], -1), *((*c, row) for c in chords))

    def whole_values(self, variables: Array) -> Array:
        x = self._matrix @ variables + self._constant
        return self._partition.reached_by(x, np.ones(len(x)))

    def touch(self, variables: Array, kinds: Indices) -> None:
        """Add tangents at a true solution."""
        x = np.clip(self._matrix @ variables + self._constant, self._low, self._high)
        self._tangents.add(*with_twins(kinds[self._x], np.flatnonzero(self._sinks), x[self._sinks]))

    def refine(self, solution: Array, error: float, kinds: Indices, cuts: int) -> int:
        """Where y is more than `error` off. `cuts` are 1 at the hinges alone, and 2 at all."""
        x = np.clip(solution[self._x], self._low, self._high)
        above = solution[self.y] - self._function.value(x)
        kinds = kinds[self._x]
        owner = np.flatnonzero(self._sinks & (above < -error))
        made = self._tangents.add(*with_twins(kinds, owner, x[owner]))
        if cuts > (self._function is not _HINGE):
            owner = np.flatnonzero(self._rises & (above > error))
            at = x[owner] * (self._function is not _HINGE)
            made += self._partition.split(*with_twins(kinds, owner, at))
        return made


class Enclosures:
    """Those of all the nodes of a formulation."""

    def __init__(self, f: Formulation, bounds: tuple[Array, Array]) -> None:
        self._single: list[tuple[Enclosure, Indices]] = []
        self._sums: list[tuple[Enclosure, Indices, Array, Quadratic]] = []
        each = sparse.eye_array(f.width, format="csr")
        rises = f.leanings[1, f.hinges]
        if rises.any():
            own = f.hinges[rises]
            rows = np.r_[f.rows[HINGES]][rises]
            argument = each[own] - f.matrix[rows], -f.constant[rows]
            about = bounds, f.leanings[:, own], f.graph.period[own]
            self._single.append((Enclosure(_HINGE, argument, *about), own))
        for numbers, node in f.smooth:
            own = np.r_[numbers]
            leans = f.leanings[:, numbers]
            period = f.graph.period[numbers]
            if isinstance(node, Curve):
                argument = each[node.inputs[:, 0]], 0.0
                self._single.append(
                    (Enclosure(node.function, argument, bounds, leans, period), own)
                )
            elif isinstance(node, Quadratic):
                weights, axes = _squares(node.matrix)
                matrix = (
                    sparse.kron(sparse.eye_array(len(own)), axes, "csr") @ each[node.inputs.ravel()]
                )
                leans = np.where(weights > 0, leans[..., None], leans[::-1, :, None]).reshape(2, -1)
                squares = Enclosure(
                    SQUARE, (matrix, 0.0), bounds, leans, period.repeat(len(weights))
                )
                self._sums.append((squares, own, weights, node))

    def __iter__(self) -> Iterator[Enclosure]:
        yield from (enclosure for enclosure, _ in self._single)
        yield from (squares for squares, *_ in self._sums)

    def add_to(self, builder: Builder) -> None:
        for enclosure, own in self._single:
            enclosure.add_to(builder, own)
        for squares, own, weights, node in self._sums:
            squares.add_to(builder, None)
            row = np.arange(len(own))[:, None]
            curved = squares.y.reshape(len(own), -1), weights, row
            builder.rows(len(own), 0, 0, (own, -1), curved, (node.inputs, node.linear, row))


def _squares(matrix: Array) -> tuple[Array, Any]:
    """Weights and axes [square, input] with xᵀ·matrix·x = Σ weight·(axis·x)², block by block."""
    block = connected_components(sparse.csr_array(matrix != 0))[1]
    weights = np.zeros(len(matrix))
    axes = np.zeros_like(matrix)
    for own in (np.flatnonzero(block == number) for number in np.unique(block)):
        values, vectors = np.linalg.eigh(matrix[np.ix_(own, own)])
        # Scaled so that a square is in the measure of the sum, and its error can be judged.
        weights[own] = np.sign(values)
        axes[np.ix_(own, own)] = (vectors * np.sqrt(np.abs(values))).T
    used = np.abs(axes).max(axis=1) > 1e-8 * np.abs(axes).max()
    return weights[used], sparse.csr_array(axes[used])
