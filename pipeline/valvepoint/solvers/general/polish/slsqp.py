"""SciPy's SLSQP with analytic derivatives: the dense quasi-Newton SQP that the papers describe."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from valvepoint.errors import InputError
from valvepoint.model.formulation import (
    BALANCES,
    COST,
    ELASTIC,
    EMISSIONS,
    HARD,
    HINGES,
    TOTALS,
    Tangent,
)
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.scoring import imbalance, schedule_emissions
from valvepoint.model.system import Array, System
from valvepoint.solvers.derivatives import (
    emission_derivatives,
    marginal_value,
    ripple_tangent,
    smooth_derivatives,
)
from valvepoint.solvers.general.polish.barriers import (
    PolygonRows,
    pattern_of,
    segment_bounds,
    without_barriers,
)
from valvepoint.solvers.general.polish.linear import formulation_at
from valvepoint.solvers.thermal.kernels.evaluation import Evaluator

_MAX_ITERATIONS = 500
_MAX_VARIABLES = 3_000  # its workspace grows with the square: about 2 GB here


def check_slsqp_size(system: System) -> None:
    size = system.decisions.lower.size
    if size > _MAX_VARIABLES:
        raise InputError(
            f"polish=slsqp is dense and takes up to {_MAX_VARIABLES:,} variables, but "
            f"{system.name} has {size:,} (decisions × periods). Use polish=sqp."
        )


def slsqp(
    problem: Problem, start: Candidate, make_evaluator: Callable[[Problem], Evaluator]
) -> tuple[Candidate, int]:
    """The polished schedule, and the number of evaluations. Never worse than `start`."""
    evaluator = make_evaluator(problem)
    best, evaluations = _descend(problem, evaluator, start, start)
    if not best.feasible and (free := without_barriers(problem)):
        # These segments cannot meet the constraints: choose others from a solution without any.
        guide, spent = slsqp(free, free.judge(best.decisions), make_evaluator)
        best, more = _descend(problem, evaluator, problem.judge(guide.decisions), best)
        evaluations += spent + more
    return best, evaluations


def _descend(
    problem: Problem, evaluator: Evaluator, start: Candidate, best: Candidate
) -> tuple[Candidate, int]:
    """Each output stays between the same barriers. Returns `best` unless it is beaten."""
    shape = start.decisions.shape
    units = problem.system.n_units
    # SLSQP starts from a unit Hessian, so the scale sets its first steps: about 10 MW.
    scale = marginal_value(problem) / 10
    first = start.decisions if start.feasible else evaluator.repair(start.decisions)
    low, high = segment_bounds(problem, first)
    rows = _DenseRows(problem, first)

    def gradient(x: Array) -> Array:
        output = x.reshape(shape)[:, :units]
        distance, slope = ripple_tangent(problem, output)
        own = smooth_derivatives(problem, output)[0] + slope * np.sign(distance)
        return rows.with_terms(x, own, rows.objective) / scale

    found = optimize.minimize(
        lambda x: problem.value(x.reshape(shape)) / scale,
        np.clip(first, low, high).ravel(),
        jac=gradient,
        method="SLSQP",
        bounds=optimize.Bounds(low.ravel(), high.ravel()),
        constraints=rows.constraints(),
        options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-8},
    )
    # Its report of success is not to be trusted, and it may stop a little off the balance.
    for decisions in (first, found.x.reshape(shape)):
        if np.isfinite(decisions).all():
            reached = problem.judge(evaluator.repair(decisions))
            best = reached if reached.beats(best) else best
    if problem.system.further_terms and (reached := problem.judge(found.x.reshape(shape))).feasible:
        best = reached if reached.beats(best) else best  # repair need not keep a term's decisions
    return best, int(found.nfev)


class _DenseRows:
    """The terms' rows as functions of the decisions alone, with dense Jacobians."""

    def __init__(self, problem: Problem, start: Array) -> None:
        self._problem = problem
        self._shape = start.shape
        self._f = f = formulation_at(problem, pattern_of(problem.system, start))
        self._tangent = Tangent(f)
        self._polygons = PolygonRows(f.model)
        self._places = self._tangent.row * len(self._tangent.kept) + self._tangent.column
        self._start = start
        self.objective = f.objective(problem.cost_weight, problem.emission_weight)
        self._has_sums = bool((f.entries.row >= f.rows[COST].start).any())
        self._values: tuple[bytes, Array, Array] | None = None
        self._slopes: tuple[bytes, Array] | None = None

    def values(self, x: Array) -> Array:
        if self._values is None or self._values[0] != x.tobytes():
            variables = self._f.variables(x.copy())
            values = self._f.row_values(variables)
            system = self._problem.system
            if not (system.further_terms or system.areas):  # rounded as the scorer rounds it
                values[self._f.rows[BALANCES]] = imbalance(system, x.reshape(self._shape))
            self._values = x.tobytes(), values, variables
        return self._values[1]

    def jacobian(self, x: Array) -> Array:
        if self._slopes is None or self._slopes[0] != x.tobytes():
            self.values(x)
            assert self._values is not None
            self._slopes = x.tobytes(), self._eliminated(self._values[2])
        return self._slopes[1]

    def _eliminated(self, variables: Array) -> Array:
        f = self._f
        tangent = self._tangent
        if len(tangent.kept) == f.size:
            entries = np.bincount(self._places, tangent.weights(variables), f.count * f.size)
            return entries.reshape(f.count, f.size).astype(np.float64, copy=False)
        matrix = tangent.matrix(variables)
        # A hinge follows its argument where it is positive, and a running total its equation.
        follows = np.append(variables[f.hinges] > 0, np.ones(len(f.totals)))
        defining = sparse.diags_array(follows) @ matrix[np.r_[f.rows[HINGES], f.rows[TOTALS]]]
        square = defining[:, f.size :] + sparse.diags_array(1 - follows)
        chain = splu(sparse.csc_array(square)).solve(-defining[:, : f.size].toarray())
        return matrix[:, : f.size].toarray() + matrix[:, f.size :] @ chain

    def with_terms(self, x: Array, own: Array, weights: Array) -> Array:
        """The gradient of the units' part, `own[period, unit]`, and of the terms' weighted rows."""
        gradient = np.zeros(self._shape)
        gradient[:, : own.shape[1]] = own
        return gradient.ravel() + weights @ self.jacobian(x) if self._has_sums else gradient.ravel()

    def constraints(self) -> list[dict[str, Any]]:
        f = self._f
        found = []
        rows = np.r_[f.rows[BALANCES], f.rows[HARD], f.rows[ELASTIC]]
        rows = rows[np.bincount(f.entries.row, minlength=f.count)[rows] > 0]
        equal = f.lower[rows] == f.upper[rows]
        for kind, chosen, limit, sign in (
            ("eq", equal, f.lower, 1.0),
            ("ineq", ~equal & np.isfinite(f.lower[rows]), f.lower, 1.0),
            ("ineq", ~equal & np.isfinite(f.upper[rows]), f.upper, -1.0),
        ):
            if chosen.any():
                found.append({"type": kind, **self._sided(rows[chosen], limit, sign)})
        if self._polygons.count:
            normals, room = self._polygons.at(self._start)
            edges = np.zeros((len(room), f.size))
            edges[np.arange(len(room))[:, None], self._polygons.decisions] = -normals.reshape(-1, 2)
            at_zero = room - edges @ self._start.ravel()
            found.append(
                {"type": "ineq", "fun": lambda x: at_zero + edges @ x, "jac": lambda _: edges}
            )
        return found + [self._cap()] * (self._problem.emission_cap is not None)

    def _sided(self, rows: Any, limit: Array, sign: float) -> dict[str, Any]:
        return {
            "fun": lambda x: sign * (self.values(x)[rows] - limit[rows]),
            "jac": lambda x: sign * self.jacobian(x)[rows],
        }

    def _cap(self) -> dict[str, Any]:
        system = self._problem.system
        emitted = np.zeros(self._f.count)
        emitted[self._f.rows[EMISSIONS]] = 1
        aim = (self._problem.emission_cap or 0) * (1 - 1e-8)  # the repair may add a little

        def room(x: Array) -> float:
            own = schedule_emissions(system, x.reshape(self._shape)).sum()
            return aim - own - emitted @ self.values(x)

        def slopes(x: Array) -> Array:
            own = emission_derivatives(system, x.reshape(self._shape)[:, : system.n_units])[0]
            return -self.with_terms(x, own, emitted)

        return {"type": "ineq", "fun": room, "jac": slopes}
