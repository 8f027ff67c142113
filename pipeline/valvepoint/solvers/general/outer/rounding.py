"""A first solution from the linear relaxation."""

from collections.abc import Iterator

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.backends.highs import LinearProgramme
from valvepoint.solvers.general.outer.builder import Milp

WHOLE = 1e-6  # so near a whole number is one


def nearby(milp: Milp, relaxed: Array, deadline: float, gap: float) -> Array | None:
    """Whatever the relaxation has made whole stays so. That is quick, but may leave no solution."""
    values = relaxed[milp.whole]
    fixed = milp.fixed(np.abs(values - np.rint(values)) < WHOLE, np.rint(values))
    return fixed.solve(deadline, gap, lean=True).x


def dive(milp: Milp, solved: LinearProgramme, relaxed: Array, deadline: float) -> Array | None:
    """Round one column up at a time, the weightiest first, and solve the relaxation again."""
    columns = np.flatnonzero(milp.whole)
    weights = abs(milp.matrix[:, columns]).max(axis=0).toarray().ravel()
    lower = milp.lower.copy()
    upper = milp.upper.copy()
    while (parts := np.maximum((relaxed[columns] + WHOLE) % 1 - 2 * WHOLE, 0)).any():
        column = columns[np.argmax(parts * (weights + 1))]
        for limits in _sides(relaxed[column], lower[column], upper[column]):
            solved.limit_column(column, *limits)
            found = solved.optimum(deadline)
            if found:
                relaxed = found[0]
                lower[column], upper[column] = limits
                break
        else:
            return None
    return relaxed


def _sides(value: float, lower: float, upper: float) -> Iterator[tuple[float, float]]:
    yield np.ceil(value), upper
    yield lower, np.floor(value)
