"""A formulation's rows to first order, and as the rows of a programme."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Range, Sparse, product_range
from valvepoint.algebra.programme import Rows
from valvepoint.model.formulation import HINGES, Formulation


def exact_rows(formulation: Formulation, chosen: Any) -> Rows:
    """These rows, over all the variables: a smooth function's outputs are columns too."""
    constant = formulation.constant[chosen]
    floor = formulation.lower[chosen] - constant
    ceiling = formulation.upper[chosen] - constant
    return Rows(formulation.matrix[chosen], floor, ceiling)


class Tangent:
    """The rows over the variables that are no smooth function's.

    Those are `kept`: the decisions, the hinges and the running totals, in that order. The pattern
    of `row` and `column` is set up once, and may name a place twice.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        decisions = np.arange(formulation.size)
        self.kept = np.concatenate([decisions, formulation.hinges, formulation.totals])
        self.place = np.full(formulation.width, -1)  # of each variable among the kept
        self.place[self.kept] = np.arange(len(self.kept))
        row, column, weight = formulation.entries
        is_direct = ~formulation.graph.is_smooth[column]
        rows = [row[is_direct]]
        columns = [column[is_direct]]
        self._direct = weight[is_direct]
        # By smooth function: which of its slopes each entry takes, and the weight on that.
        self._chained: list[tuple[Indices, Array]] = []
        for numbers, function in formulation.smooth:
            own = (column >= numbers.start) & (column < numbers.stop)
            output = column[own] - numbers.start
            inputs = function.inputs.shape[1]
            rows.append(row[own].repeat(inputs))
            columns.append(function.inputs[output].ravel())
            slopes = (output[:, None] * inputs + np.arange(inputs)).ravel()
            self._chained.append((slopes, weight[own].repeat(inputs)))
        self.row = np.concatenate(rows)
        self.column = self.place[np.concatenate(columns)]

    def weights(self, variables: Array) -> Array:
        """An entry for each of `row` and `column`."""
        found = [self._direct]
        for (_, function), (own, weight) in zip(
            self.formulation.smooth, self._chained, strict=True
        ):
            found.append(function.slopes(variables)[own] * weight)
        return np.concatenate(found)

    def matrix(self, variables: Array) -> Sparse:
        shape = self.formulation.count, len(self.kept)
        return sparse.csr_array((self.weights(variables), (self.row, self.column)), shape)

    def linearised(self, variables: Array) -> tuple[Rows, Array]:
        """All rows about this point, and their values where the kept variables are 0."""
        formulation = self.formulation
        matrix = self.matrix(variables)
        constant = formulation.row_values(variables) - matrix @ variables[self.kept]
        return Rows(matrix, formulation.lower - constant, formulation.upper - constant), constant

    @cached_property
    def pairs(self) -> tuple[Indices, Indices]:
        """The pattern of `curvatures`, in the upper triangle."""
        found: list[Any] = [np.zeros((2, 0), dtype=np.int64)]
        found += [function.pairs for _, function in self.formulation.smooth]
        one, other = self.place[np.concatenate(found, axis=1)]
        return np.minimum(one, other), np.maximum(one, other)

    def curvatures(self, variables: Array, factors: Array) -> Array:
        """A convex model of the Hessian of Σ factor·variable."""
        smooth = self.formulation.smooth
        found = (function.curvatures(variables, factors[own]) for own, function in smooth)
        return np.concatenate([np.zeros(0), *found])

    def remainders(self, variables: Array, lower: Array, upper: Array) -> Range:
        """By variable, the least and the most that the first order misses within the bounds."""
        below, above = np.zeros((2, self.formulation.width))
        for numbers, function in self.formulation.smooth:
            below[numbers], above[numbers] = function.remainder(variables, lower, upper)
        return below, above

    def chords(self, variables: Array, lower: Array, upper: Array) -> Rows:
        """Each hinge lies under a chord, over a line above its argument within the bounds."""
        formulation = self.formulation
        rows = formulation.rows[HINGES]
        count = len(formulation.hinges)
        hinges = sparse.eye_array(count, len(self.kept), k=formulation.size, format="csr")
        slopes = hinges - self.matrix(variables)[rows]  # of the arguments
        missed = self.remainders(variables, lower, upper)
        least_missed, _ = product_range(formulation.matrix[rows], *missed)
        argument = variables[formulation.hinges] - formulation.row_values(variables)[rows]
        constant = argument - slopes @ variables[self.kept] - least_missed
        least, most = product_range(slopes, lower[self.kept], upper[self.kept])
        least = np.minimum(constant + least, 0)
        most = np.maximum(constant + most, 0)
        steepness = np.divide(most, most - least, out=np.zeros_like(most), where=most > least)
        matrix = hinges - sparse.diags_array(steepness) @ slopes
        return Rows(matrix, np.full(count, -np.inf), steepness * (constant - least))
