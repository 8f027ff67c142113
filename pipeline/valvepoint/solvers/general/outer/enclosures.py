"""The terms' convex functions, each held between its tangents and its chords.

A side is added only if a solution could gain by crossing it. A quadratic form is a weighted sum
of squares.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from valvepoint.algebra.arrays import Array, Indices, Mask, Range, Sparse, product_range
from valvepoint.algebra.derived import ConvexCurve, Curve, Quadratic
from valvepoint.algebra.expression import SQUARE
from valvepoint.algebra.programme import Builder
from valvepoint.model.formulation import DOWN, HINGES, UP, Formulation
from valvepoint.solvers.general.outer.partition import Partition, Points, with_twins

_HINGE = ConvexCurve(lambda x: np.maximum(x, 0), lambda x: (x > 0) * 1.0, np.zeros_like)
_FIRST_TANGENTS = np.linspace(0, 1, 5)


class Arguments(NamedTuple):
    """x = matrix·variables + constant, with an entry for each owner."""

    matrix: Sparse
    constant: Any
    may_gain: Mask  # [(DOWN, UP), owner]: from a value below or above the function's
    period: Indices


class Enclosure:
    """y = function(x) for many owners."""

    def __init__(self, function: ConvexCurve, arguments: Arguments, bounds: Range) -> None:
        self._function = function
        self._arguments = arguments
        self.is_of_hinges = function is _HINGE
        least, most = product_range(arguments.matrix, *bounds)
        self._low = arguments.constant + least
        self._high = np.maximum(arguments.constant + most, self._low)
        # A hinge has its two tangents among the formulation's rows and bounds already.
        self._needs_tangents = arguments.may_gain[DOWN] & (not self.is_of_hinges)
        self._needs_chords = arguments.may_gain[UP]
        owner = np.flatnonzero(self._needs_chords)
        self._partition = Partition(owner, self._low[owner], self._high[owner], owner)
        owner = np.flatnonzero(self._needs_tangents)
        first = self._low[owner, None] + _FIRST_TANGENTS * (self._high - self._low)[owner, None]
        self._tangents = Points()
        self._tangents.add(owner.repeat(len(_FIRST_TANGENTS)), first)
        self.y = self._x = np.zeros(0, dtype=np.int64)  # their columns in the latest programme

    def add_to(self, builder: Builder, y: Indices | None) -> None:
        """Without `y`, it makes columns of its own."""
        matrix, constant, _, period = self._arguments
        self.y = builder.columns(period, -np.inf, np.inf) if y is None else y
        self._x = builder.columns(period, self._low, self._high)
        entries = sparse.coo_array(matrix)
        less_argument = entries.col, -entries.data, entries.row
        builder.rows(len(period), constant, constant, (self._x, 1), less_argument)
        self._add_tangents(builder)
        self._add_chords(builder)

    def _add_tangents(self, builder: Builder) -> None:
        owner = self._tangents.owner
        at = self._tangents.x
        slope = self._function.slope(at)
        at_zero = self._function.value(at) - slope * at
        builder.rows(len(at), at_zero, np.inf, (self.y[owner], 1), (self._x[owner], -slope))

    def _add_chords(self, builder: Builder) -> None:
        partition = self._partition
        period = self._arguments.period
        always = np.full(len(period), builder.one)
        none_plain = np.zeros(len(partition.low), dtype=bool)
        choice = partition.choice(builder, self._x, always, period, none_plain)
        start = self._function.value(partition.low)
        rise = self._function.value(partition.high) - start
        owners, row = np.unique(partition.owner, return_inverse=True)
        chords = ((*term, row) for term in choice.line(np.arange(len(row)), start, rise))
        builder.rows(len(owners), 0, np.inf, (self.y[owners], -1), *chords)

    def _x_at(self, variables: Array) -> Array:
        return self._arguments.matrix @ variables + self._arguments.constant

    def integer_values(self, variables: Array) -> Array:
        x = self._x_at(variables)
        return self._partition.reached_by(x, np.ones(len(x)))

    def touch(self, variables: Array, kinds: Indices) -> None:
        """Add tangents at a true solution."""
        x = np.clip(self._x_at(variables), self._low, self._high)
        owner = np.flatnonzero(self._needs_tangents)
        self._tangents.add(*with_twins(kinds[self._x], owner, x[owner]))

    def refine(self, solution: Array, error: float, kinds: Indices, may_split: bool) -> int:
        """Where y is more than `error` off. Returns the number of changes."""
        x = np.clip(solution[self._x], self._low, self._high)
        above = solution[self.y] - self._function.value(x)
        kinds = kinds[self._x]
        owner = np.flatnonzero(self._needs_tangents & (above < -error))
        changes = self._tangents.add(*with_twins(kinds, owner, x[owner]))
        if may_split:
            owner = np.flatnonzero(self._needs_chords & (above > error))
            at = np.zeros(len(owner)) if self.is_of_hinges else x[owner]
            changes += self._partition.split(*with_twins(kinds, owner, at))
        return changes


class _SumOfSquares(NamedTuple):
    squares: Enclosure
    signs: Array
    outputs: Indices
    form: Quadratic


class Enclosures:
    """Those of all the derived variables of a formulation."""

    def __init__(self, formulation: Formulation, bounds: Range) -> None:
        self._single: list[tuple[Enclosure, Indices]] = []  # each with its variables
        self._sums: list[_SumOfSquares] = []
        each = sparse.eye_array(formulation.width, format="csr")
        may_gain = formulation.may_gain
        period = formulation.graph.period
        needs_chord = may_gain[UP, formulation.hinges]
        if needs_chord.any():
            own = formulation.hinges[needs_chord]
            rows = np.r_[formulation.rows[HINGES]][needs_chord]
            line = each[own] - formulation.matrix[rows], -formulation.constant[rows]
            arguments = Arguments(*line, may_gain[:, own], period[own])
            self._single.append((Enclosure(_HINGE, arguments, bounds), own))
        for numbers, function in formulation.smooth:
            own = np.r_[numbers]
            if isinstance(function, Curve):
                arguments = Arguments(
                    each[function.inputs[:, 0]], 0.0, may_gain[:, own], period[own]
                )
                self._single.append((Enclosure(function.function, arguments, bounds), own))
            elif isinstance(function, Quadratic):
                signs, axes = _squares(function.matrix)
                along_axes = sparse.kron(sparse.eye_array(len(own)), axes, "csr")
                # A square that is taken off gains the other way round.
                gains = np.where(signs > 0, may_gain[:, own, None], may_gain[::-1, own, None])
                matrix = along_axes @ each[function.inputs.ravel()]
                periods = period[own].repeat(len(signs))
                arguments = Arguments(matrix, 0.0, gains.reshape(2, -1), periods)
                squares = Enclosure(SQUARE, arguments, bounds)
                self._sums.append(_SumOfSquares(squares, signs, own, function))

    def __iter__(self) -> Iterator[Enclosure]:
        yield from (enclosure for enclosure, _ in self._single)
        yield from (each.squares for each in self._sums)

    def add_to(self, builder: Builder) -> None:
        for enclosure, own in self._single:
            enclosure.add_to(builder, own)
        for squares, signs, outputs, form in self._sums:
            squares.add_to(builder, None)
            row = np.arange(len(outputs))[:, None]
            curved = squares.y.reshape(len(outputs), -1), signs, row
            linear = form.inputs, form.linear, row
            builder.rows(len(outputs), 0, 0, (outputs, -1), curved, linear)


def _squares(matrix: Array) -> tuple[Array, Sparse]:
    """Signs and axes [square, input] with xᵀ·matrix·x = Σ sign·(axis·x)², block by block."""
    _, block = connected_components(sparse.csr_array(matrix != 0))
    signs = np.zeros(len(matrix))
    axes = np.zeros_like(matrix)
    for number in np.unique(block):
        own = np.flatnonzero(block == number)
        values, vectors = np.linalg.eigh(matrix[np.ix_(own, own)])
        signs[own] = np.sign(values)
        # Scaled so that a square is in the measure of the sum, and its error can be judged.
        axes[np.ix_(own, own)] = (vectors * np.sqrt(np.abs(values))).T
    used = np.abs(axes).max(axis=1) > 1e-8 * np.abs(axes).max()
    return signs[used], sparse.csr_array(axes[used])
