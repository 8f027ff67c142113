"""Clarabel: minimise c·x with matrix·x + constant in a product of cones.

What it returns is a bound that its multipliers prove, however inaccurate they are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array

ZERO, NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE = range(4)
_CONES = (
    clarabel.ZeroConeT,
    clarabel.NonnegativeConeT,
    clarabel.SecondOrderConeT,
    clarabel.PSDTriangleConeT,
)
_ROUNDING = 1e-13  # of a sum, as a share of the sum of its terms' sizes


class Cone(NamedTuple):
    """A semidefinite one has its lower triangle by rows, with √2 times what is off the diagonal."""

    kind: int
    order: int

    @property
    def rows(self) -> int:
        return self.order * (self.order + 1) // 2 if self.kind == SEMIDEFINITE else self.order


class ConicProgramme(NamedTuple):
    """Its feasible points lie between `lower` and `upper`, which the solver is not told."""

    costs: Array
    matrix: Any
    constant: Array
    cones: Sequence[Cone]
    lower: Array
    upper: Array


class Proven(NamedTuple):
    bound: float  # inf if there is no feasible point
    is_accurate: bool  # whether the bound is near the value at which the solver ended


def prove(programme: ConicProgramme, seconds: float) -> Proven:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = seconds
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.presolve_enable = False
    settings.chordal_decomposition_enable = False
    settings.static_regularization_proportional = 1e-16  # without it, the last digits stall
    count = len(programme.costs)
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((count, count)),
        programme.costs,
        sparse.csc_matrix(-programme.matrix),
        programme.constant,
        [_CONES[cone.kind](cone.order) for cone in programme.cones],
        settings,
    ).solve()
    multipliers = np.array(solution.z)
    if not np.isfinite(multipliers).all():
        return Proven(-np.inf, False)
    if dual_bound(programme._replace(costs=np.zeros(count)), multipliers) > 0:
        return Proven(np.inf, True)
    bound = dual_bound(programme, multipliers)
    return Proven(bound, abs(solution.obj_val - bound) <= 1e-3 * abs(bound))


def dual_bound(programme: ConicProgramme, multipliers: Array) -> float:
    """The least of the Lagrangian over the box. It is a lower bound for any multipliers."""
    multipliers = _in_dual_cones(multipliers, programme.cones)
    slopes = programme.costs - programme.matrix.T @ multipliers
    tilted = slopes != 0
    least = slopes[tilted] * np.where(slopes > 0, programme.lower, programme.upper)[tilted]
    reach = np.nan_to_num(np.maximum(-programme.lower, programme.upper), posinf=0)
    sizes = np.abs(multipliers) @ (abs(programme.matrix) @ reach + np.abs(programme.constant))
    return float(least.sum() - multipliers @ programme.constant - _ROUNDING * sizes)


def _in_dual_cones(multipliers: Array, cones: Sequence[Cone]) -> Array:
    moved = multipliers.copy()
    first = 0
    for cone in cones:
        own = moved[first : first + cone.rows]
        first += cone.rows
        if cone.kind == NONNEGATIVE:
            own[:] = np.maximum(own, 0)
        elif cone.kind == SECOND_ORDER:
            own[0] = max(own[0], np.linalg.norm(own[1:]))
        elif cone.kind == SEMIDEFINITE:
            row, column = np.tril_indices(cone.order)
            square = np.zeros((cone.order, cone.order))
            square[row, column] = own / np.where(row == column, 1, np.sqrt(2))
            own[row == column] -= min(np.linalg.eigvalsh(square)[0], 0)
    return moved
