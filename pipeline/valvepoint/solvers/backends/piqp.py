"""PIQP, an interior-point solver of convex quadratic programmes."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from valvepoint.algebra.arrays import Array, Mask, Sparse
from valvepoint.algebra.programme import Programme

_TIMED = 20_000  # variables: a smaller programme is over before a time limit matters


class PrimalDual(NamedTuple):
    x: Array
    multipliers: Array  # the Lagrangian adds each times its row
    value: float


class QuadraticProgramme:
    """Each `solve` after the first must keep the matrices' patterns. They are by columns."""

    def __init__(
        self, equations: int, iterations: int, is_feasible: bool = False, **settings: float
    ) -> None:
        """So many first rows are `equations`."""
        self._solver: Any = piqp.SparseSolver()
        self._equations = equations
        self._iterations = iterations
        self._is_feasible = is_feasible
        self._parts: tuple[Mask, Sparse, Sparse] | None = None
        self.failure: str | None = None  # why the last solve gave nothing, unless it was infeasible
        for name, value in ({"eps_abs": 1e-8, "eps_rel": 1e-12} | settings).items():
            setattr(self._solver.settings, name, value)

    def solve(self, programme: Programme, deadline: float = np.inf) -> PrimalDual | None:
        """The last point reached, if the iterations or the time ran out."""
        solver = self._solver
        self.failure = None
        self._hand_over(programme)
        iterations = self._iterations
        if len(programme.cost) > _TIMED and deadline < np.inf:  # PIQP has no time limit of its own
            iterations = min(iterations, self._iterations_until(deadline))
        if iterations < 1:
            return None
        solver.settings.max_iter = iterations
        status = solver.solve()
        if status == piqp.PIQP_PRIMAL_INFEASIBLE and self._is_feasible:
            # Large elastic prices can set off its test for that, so it goes on without the test.
            solver.settings.eps_primal_inf = 1e-300
            solver.settings.infeasibility_threshold = 1e300
            status = solver.solve()
        result = solver.result
        x = np.array(result.x)
        multipliers = np.append(result.y, np.array(result.z_u) - np.array(result.z_l))
        usable = status in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)
        if usable and np.isfinite(x).all() and np.isfinite(multipliers).all():
            return PrimalDual(x, multipliers, result.info.primal_obj)
        if status != piqp.PIQP_PRIMAL_INFEASIBLE:
            self.failure = f"PIQP ended with the status {status.name}."
        return None

    def _hand_over(self, programme: Programme) -> None:
        count = self._equations
        matrix = programme.matrix
        call = self._solver.update
        if self._parts is None:
            call = self._solver.setup
            self._parts = _split(matrix, count)
        in_equations, equations, inequalities = self._parts
        equations.data[:] = matrix.data[in_equations]
        inequalities.data[:] = matrix.data[~in_equations]
        call(
            P=programme.hessian,
            c=programme.cost,
            A=equations,
            b=programme.floor[:count],
            G=inequalities,
            h_l=programme.floor[count:],
            h_u=programme.ceiling[count:],
            x_l=programme.lower,
            x_u=programme.upper,
        )

    def _iterations_until(self, deadline: float) -> int:
        started = perf_counter()
        self._solver.settings.max_iter = 1
        self._solver.solve()
        pace = (perf_counter() - started) / 2  # its starting point costs an iteration too
        return int((deadline - perf_counter()) / pace) - 1


def _split(matrix: Sparse, count: int) -> tuple[Mask, Sparse, Sparse]:
    """Which entries lie in the first `count` rows; and the patterns of those rows and the rest."""
    height, width = matrix.shape
    in_first = matrix.indices < count
    first_starts = np.append(0, in_first.cumsum())[matrix.indptr]
    first = matrix.data[in_first], matrix.indices[in_first], first_starts
    rest = matrix.data[~in_first], matrix.indices[~in_first] - count, matrix.indptr - first_starts
    shapes = (count, width), (height - count, width)
    return in_first, sparse.csc_matrix(first, shapes[0]), sparse.csc_matrix(rest, shapes[1])
