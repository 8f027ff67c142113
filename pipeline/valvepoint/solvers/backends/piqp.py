"""PIQP: minimise ½xᵀPx + c·x with A·x = b, h_l ≤ G·x ≤ h_u and x_l ≤ x ≤ x_u."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import piqp

from valvepoint.model.system import Array

_TIMED = 20_000  # variables: a smaller programme is over before a time limit matters


class PrimalDual(NamedTuple):
    x: Array
    on_equations: Array  # multipliers: the Lagrangian adds each times its row
    on_rows: Array
    value: float


class QuadraticProgramme:
    """Each `solve` after the first must keep the matrices' patterns."""

    def __init__(self, iterations: int, is_feasible: bool = False, **settings: float) -> None:
        self._solver: Any = piqp.SparseSolver()
        self._iterations = iterations
        self._is_feasible = is_feasible
        self._is_set_up = False
        self.failure: str | None = None  # why the last solve gave nothing, unless it was infeasible
        for name, value in ({"eps_abs": 1e-8, "eps_rel": 1e-12} | settings).items():
            setattr(self._solver.settings, name, value)

    def solve(self, deadline: float = np.inf, **data: Any) -> PrimalDual | None:
        """The last point reached, if the iterations or the time ran out."""
        solver = self._solver
        iterations = self._iterations
        self.failure = None
        (solver.update if self._is_set_up else solver.setup)(**data)
        self._is_set_up = True
        if len(data["c"]) > _TIMED and deadline < np.inf:  # PIQP has no time limit of its own
            started = perf_counter()
            solver.settings.max_iter = 1
            solver.solve()
            pace = (perf_counter() - started) / 2  # its starting point costs an iteration too
            iterations = min(iterations, int((deadline - perf_counter()) / pace) - 1)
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
        found = np.array(result.x), np.array(result.y), np.array(result.z_u) - np.array(result.z_l)
        usable = status in (piqp.PIQP_SOLVED, piqp.PIQP_MAX_ITER_REACHED)
        if usable and all(np.isfinite(values).all() for values in found):
            return PrimalDual(*found, result.info.primal_obj)
        if status != piqp.PIQP_PRIMAL_INFEASIBLE:
            self.failure = f"PIQP ended with the status {status.name}."
        return None
