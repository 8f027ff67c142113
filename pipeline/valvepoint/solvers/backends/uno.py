"""Uno's interior-point method, set up as Ipopt's: a local minimum of a smooth programme."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, NamedTuple, Protocol

import numpy as np
import unopy

from valvepoint.algebra.arrays import Array, Indices

_OPTIONS = {
    "logger": "SILENT",
    "max_iterations": 200,
    "bound_relaxation_factor": 0.0,
    "primal_tolerance": 1e-10,
}
_NEAR = {  # a start that is nearly optimal is not pushed far from its bounds
    "barrier_initial_parameter": 1e-3,
    "barrier_push_variable_to_interior_k1": 1e-4,
    "barrier_push_variable_to_interior_k2": 1e-4,
}


class Smooth(Protocol):
    jacobian_pattern: tuple[Indices, Indices]
    hessian_pattern: tuple[Indices, Indices]  # of the lower triangle

    def objective(self, x: Array) -> float: ...

    def gradient(self, x: Array) -> Array: ...

    def constraints(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...

    def hessian(self, x: Array, on_objective: float, multipliers: Array) -> Array: ...


class Minimum(NamedTuple):
    x: Array  # the last point, also where it is not solved
    multipliers: Array  # the Lagrangian adds each times its constraint
    is_solved: bool
    iterations: int


def minimise(
    programme: Smooth, start: Array, bounds: Array, limits: Array, deadline: float, is_near: bool
) -> Minimum:
    """`bounds` are the variables' (lower, upper), and `limits` the constraints'."""
    raised: list[BaseException] = []

    def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
        """Uno would take a time-out or Ctrl-C for a point at which nothing can be computed."""

        def call(*arguments: Any) -> Any:
            try:
                return function(*arguments)
            except BaseException as error:
                raised.append(error)
                return np.nan

        return call

    def filling(function: Callable[..., Array]) -> Callable[..., None]:
        def fill(*arguments: Any) -> None:
            arguments[-1][:] = guarded(function)(*arguments[:-1])

        return fill

    model = unopy.Model(unopy.PROBLEM_NONLINEAR, len(start), *bounds, unopy.ZERO_BASED_INDEXING)
    model.set_objective(unopy.MINIMIZE, guarded(programme.objective), filling(programme.gradient))
    rows, columns = programme.jacobian_pattern
    model.set_constraints(
        limits.shape[1], filling(programme.constraints), *limits,
        len(rows), rows, columns, filling(programme.jacobian),
    )  # fmt: skip
    rows, columns = programme.hessian_pattern
    model.set_lagrangian_hessian(
        len(rows), unopy.LOWER_TRIANGLE, rows, columns, filling(programme.hessian)
    )
    model.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    model.set_initial_primal_iterate(start)

    solver = unopy.UnoSolver()
    solver.set_preset("ipopt")
    for name, value in (_OPTIONS | _NEAR if is_near else _OPTIONS).items():
        solver.set_option(name, value)
    solver.set_termination_callback(lambda *_: bool(raised) or perf_counter() > deadline)
    result = solver.optimize(model)
    if raised:
        raise raised[0]
    x = np.array(result.primal_solution)[: len(start)]
    multipliers = np.array(result.constraint_dual_solution)[: limits.shape[1]]
    if len(x) < len(start) or not np.isfinite(x).all() or not np.isfinite(multipliers).all():
        return Minimum(start, np.zeros(limits.shape[1]), False, result.number_iterations)
    solved = unopy.SolutionStatus.FEASIBLE_KKT_POINT, unopy.SolutionStatus.FEASIBLE_SMALL_STEP
    return Minimum(x, multipliers, result.solution_status in solved, result.number_iterations)
