"""A first solution from the linear relaxation."""

from typing import Any, Protocol

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.programme import Programme
from valvepoint.solvers.backends.highs import solve_milp

WHOLE = 1e-6  # so near a whole number is one


class Relaxed(Protocol):
    """A relaxation that has been solved, and can be solved again."""

    def limit_column(self, column: int, lower: float, upper: float) -> None: ...

    def optimum(self, deadline: float) -> tuple[Array, Any] | None: ...


def nearby(programme: Programme, relaxed: Array, deadline: float, gap: float) -> Array | None:
    """Whatever the relaxation has made whole stays so. That is quick, but may leave no solution."""
    values = relaxed[programme.is_integer]
    fixed = programme.fixed(np.abs(values - np.rint(values)) < WHOLE, np.rint(values))
    return solve_milp(fixed, deadline, gap, lean=True).x


def dive(programme: Programme, solver: Relaxed, relaxed: Array, deadline: float) -> Array | None:
    """Round one column up at a time, the weightiest first, and solve the relaxation again."""
    columns = np.flatnonzero(programme.is_integer)
    weights = abs(programme.matrix[:, columns]).max(axis=0).toarray().ravel()
    lower = programme.lower.copy()
    upper = programme.upper.copy()
    while True:
        fractions = np.maximum((relaxed[columns] + WHOLE) % 1 - 2 * WHOLE, 0)
        if not fractions.any():
            return relaxed
        column = columns[np.argmax(fractions * (weights + 1))]
        upward = np.ceil(relaxed[column]), upper[column]
        downward = lower[column], np.floor(relaxed[column])
        for limits in (upward, downward):
            solver.limit_column(column, *limits)
            found = solver.optimum(deadline)
            if found:
                relaxed = found[0]
                lower[column], upper[column] = limits
                break
        else:
            return None
