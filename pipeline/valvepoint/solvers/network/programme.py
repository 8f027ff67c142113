"""Rows over smooth functions, as the nonlinear programme that an interior-point solver takes."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.network.power_flow import BASE
from valvepoint.solvers.backends import uno
from valvepoint.solvers.network.equations import Equations

_STEEPEST = 100.0  # the objective is scaled to this slope, whatever its units


class LocalOptimum(NamedTuple):
    values: Array  # of all the variables
    multipliers: Array  # by row: the objective's rise with its constant
    slopes: Array  # by variable: the objective's rise with it, if its bounds hold it
    is_solved: bool
    iterations: int


class SmoothProgramme:
    """Its unknowns are the variables that no function gives, with MW and MVAr in per unit.

    Its public methods but `solve` are the solver's callbacks.
    """

    def __init__(self, equations: Equations) -> None:
        self._functions = equations.functions
        self._row_count = len(equations.constant)
        is_free = np.ones(len(equations.lower), dtype=bool)
        for numbers, _ in self._functions:
            is_free[numbers] = False
        self._free = np.flatnonzero(is_free)
        scale = np.ones(len(is_free))
        scale[: equations.formulation.width] = BASE
        scale[equations.controls.voltage] = 1
        scale[equations.controls.ratio] = 1
        self._scale = scale[self._free]
        place = np.cumsum(is_free) - 1

        limited = np.isfinite(equations.row_lower) | np.isfinite(equations.row_upper)
        self._rows = np.flatnonzero(limited)
        kept = np.r_[equations.objective, self._rows]
        self._matrix = equations.matrix()[kept]
        self._transposed = self._matrix.T.tocsr()
        self._constant = equations.constant[kept]

        # Each variable's slopes by the unknowns lie side by side: a free one's is its scale.
        owners = [self._free]
        inputs = [self._free]
        for numbers, function in self._functions:
            owners.append(numbers.repeat(function.inputs.shape[1]))
            inputs.append(function.inputs.ravel())
        chain = self._matrix.tocsc()[:, np.concatenate(owners)].tocoo()
        variable = np.concatenate(inputs)[chain.col]
        (row, column), self._to_slopes = _merged(
            (chain.row, place[variable]), chain.col, chain.data * scale[variable], chain.shape[1]
        )
        self._in_objective = np.count_nonzero(row == 0)
        self._gradient_columns = column[: self._in_objective]
        self.jacobian_pattern = row[self._in_objective :] - 1, column[self._in_objective :]

        one, other = np.concatenate([function.pairs for _, function in self._functions], axis=1)
        places = place[np.maximum(one, other)], place[np.minimum(one, other)]
        self.hessian_pattern, self._to_hessian = _merged(
            places, np.arange(len(one)), scale[one] * scale[other], len(one)
        )
        self._values = np.zeros(len(is_free))
        self._point = np.zeros(0)
        self._row_values = np.zeros(0)
        self._slopes: Array | None = None
        self._objective_scale = 1.0

    def solve(
        self, start: Array, bounds: Array, row_bounds: Array, deadline: float, is_near: bool
    ) -> LocalOptimum:
        """The bounds are (lower, upper) of all variables and rows."""
        scaled = bounds[:, self._free] / self._scale
        point = np.clip(start[self._free] / self._scale, *scaled)
        self._point = np.zeros(0)  # the functions may have changed since
        self._objective_scale = 1.0
        self._objective_scale = _STEEPEST / (np.abs(self.gradient(point)).max() or 1.0)
        with np.errstate(all="ignore"):
            found = uno.minimise(self, point, scaled, row_bounds[:, self._rows], deadline, is_near)
        multipliers = np.zeros(self._row_count)
        multipliers[self._rows] = found.multipliers / self._objective_scale
        row, column = self.jacobian_pattern
        from_rows = np.bincount(column, self.jacobian(found.x) * found.multipliers[row], len(point))
        slopes = np.zeros(len(start))
        slopes[self._free] = (self.gradient(found.x) + from_rows) / self._scale
        values = np.clip(self._values, *bounds)
        slopes /= self._objective_scale
        return LocalOptimum(values, multipliers, slopes, found.is_solved, found.iterations)

    def objective(self, x: Array) -> float:
        self._move_to(x)
        return self._objective_scale * self._row_values[0]

    def constraints(self, x: Array) -> Array:
        self._move_to(x)
        return self._row_values[1:]

    def gradient(self, x: Array) -> Array:
        gradient = np.zeros(len(x))
        gradient[self._gradient_columns] = self._all_slopes(x)[: self._in_objective]
        return self._objective_scale * gradient

    def jacobian(self, x: Array) -> Array:
        return self._all_slopes(x)[self._in_objective :]

    def hessian(self, x: Array, on_objective: float, multipliers: Array) -> Array:
        self._move_to(x)
        weights = self._transposed @ np.append(on_objective * self._objective_scale, multipliers)
        curvatures = [
            function.curvatures(self._values, weights[numbers])
            for numbers, function in self._functions
        ]
        return self._to_hessian @ np.concatenate(curvatures)

    def _move_to(self, x: Array) -> None:
        if np.array_equal(x, self._point):
            return
        self._point = np.array(x)
        self._values[self._free] = self._point * self._scale
        for numbers, function in self._functions:
            self._values[numbers] = function.forward(self._values)
        self._row_values = self._matrix @ self._values + self._constant
        self._slopes = None

    def _all_slopes(self, x: Array) -> Array:
        self._move_to(x)
        if self._slopes is None:
            slopes = [function.slopes(self._values) for _, function in self._functions]
            self._slopes = self._to_slopes @ np.concatenate([np.ones(len(x)), *slopes])
        return self._slopes


def _merged(
    places: tuple[Indices, Indices], sources: Indices, weights: Array, count: int
) -> tuple[tuple[Indices, Indices], Any]:
    """The distinct places of a matrix, by row, and what sums `count` source numbers into them."""
    width = int(places[1].max()) + 1
    keys, entry = np.unique(places[0].astype(np.int64) * width + places[1], return_inverse=True)
    summing = sparse.csr_array((weights, (entry, sources)), shape=(len(keys), count))
    return np.divmod(keys, width), summing
