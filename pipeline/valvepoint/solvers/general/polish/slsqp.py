"""SciPy's SLSQP with analytic derivatives: the dense quasi-Newton SQP that the papers describe."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.errors import InputError
from valvepoint.model.curves import schedule_costs, schedule_emissions
from valvepoint.model.formulation import (
    ASKED,
    BALANCES,
    ELASTIC,
    EMISSIONS,
    HARD,
    HINGES,
    SUMS,
    TOTALS,
    Formulation,
)
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.losses import Losses, imbalance
from valvepoint.model.terms.thermal.units import Units
from valvepoint.solvers.derivatives import emission_derivatives, ripple_tangent, smooth_derivatives
from valvepoint.solvers.general.polish.barriers import (
    PolygonRows,
    pattern_of,
    segment_bounds,
    without_barriers,
)
from valvepoint.solvers.general.polish.linear import formulation_at
from valvepoint.solvers.general.scale import objective_scale
from valvepoint.solvers.general.tangent import Tangent
from valvepoint.solvers.thermal.kernels.evaluation import Evaluator

_MAX_ITERATIONS = 500
_MAX_VARIABLES = 3_000  # its workspace grows with the square: about 2 GB here
_FIRST_STEP = 10  # MW. SLSQP starts from a unit Hessian, so the objective's scale sets this
_CAP_MARGIN = 1e-8  # relative: the repair may add a little


def check_slsqp_size(system: System) -> None:
    size = system.n_decisions * system.n_periods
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
    free = None if best.feasible else without_barriers(problem)
    if free:
        # These segments cannot meet the constraints: choose others from a solution without any.
        guide, spent = slsqp(free, free.judge(best.decisions), make_evaluator)
        best, more = _descend(problem, evaluator, problem.judge(guide.decisions), best)
        evaluations += spent + more
    return best, evaluations


def _descend(
    problem: Problem, evaluator: Evaluator, start: Candidate, best: Candidate
) -> tuple[Candidate, int]:
    """Each output stays between the same barriers. Returns `best` unless it is beaten."""
    first = start.decisions if start.feasible else evaluator.repair(start.decisions)
    formulation = formulation_at(problem, pattern_of(problem.system, first))
    evaluations = 0
    while True:
        end, spent = _DenseProblem(problem, formulation, first).solve()
        evaluations += spent
        more = formulation.with_needed_rows(formulation.variables(end.ravel()))
        if more is None:
            break
        formulation = more
    # Its report of success is not to be trusted, and it may stop a little off the balance.
    tries = [evaluator.repair(table) for table in (first, end) if np.isfinite(table).all()]
    reached = [problem.judge(table) for table in tries]
    if end.size > problem.system.lower.size or formulation.count > formulation.rows[ASKED].start:
        reached.append(problem.judge(end))  # the repair need not keep all that is feasible
    for candidate in reached:
        if candidate.beats(best):
            best = candidate
    return best, evaluations


class _Point:
    """All that SLSQP may ask at one x, which is the decisions divided by their scales."""

    def __init__(self, problem: Problem, tangent: Tangent, x: Array) -> None:
        self._tangent = tangent
        self._formulation = tangent.formulation
        self.key = x.tobytes()
        self.decisions = self._formulation.graph.decisions(x)
        self.output = self.decisions[:, : problem.system.n_units]

    @cached_property
    def _variables(self) -> Array:
        return self._formulation.variables(self.decisions.ravel())

    @cached_property
    def values(self) -> Array:
        """Of the formulation's rows."""
        return self._formulation.row_values(self._variables)

    @cached_property
    def jacobian(self) -> Array:
        """[row, decision], dense."""
        formulation = self._formulation
        tangent = self._tangent
        size = formulation.size
        if len(tangent.kept) == size:
            places = tangent.row * size + tangent.column
            entries = np.bincount(
                places, tangent.weights(self._variables), formulation.count * size
            )
            return entries.reshape(formulation.count, size).astype(np.float64, copy=False)
        matrix = tangent.matrix(self._variables)
        # A hinge follows its argument where it is positive, and a running total its equation.
        follows = np.append(
            self._variables[formulation.hinges] > 0, np.ones(len(formulation.totals))
        )
        rows = np.r_[formulation.rows[HINGES], formulation.rows[TOTALS]]
        defining = sparse.diags_array(follows) @ matrix[rows]
        among_derived = defining[:, size:] + sparse.diags_array(1 - follows)
        of_derived = splu(sparse.csc_array(among_derived)).solve(-defining[:, :size].toarray())
        return matrix[:, :size].toarray() + matrix[:, size:] @ of_derived


class _DenseProblem:
    """The terms' rows as functions of the decisions alone."""

    def __init__(self, problem: Problem, formulation: Formulation, start: Array) -> None:
        self._problem = problem
        self._formulation = formulation
        self._start = start
        self._tangent = Tangent(formulation)
        self._scale = objective_scale(problem) / _FIRST_STEP
        self._weights = formulation.objective(problem.cost_weight, problem.emission_weight)
        self._has_sums = bool(formulation.within(*SUMS)[formulation.entries.row].any())
        self._latest: _Point | None = None

    def solve(self) -> tuple[Array, int]:
        """Its last decisions, and the number of evaluations."""
        low, high = segment_bounds(self._problem, self._start)
        scale = self._problem.system.decisions.scale
        found = optimize.minimize(
            self._value,
            (np.clip(self._start, low, high) / scale).ravel(),
            jac=self._gradient,
            method="SLSQP",
            bounds=optimize.Bounds((low / scale).ravel(), (high / scale).ravel()),
            constraints=self._constraints(),
            options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-8},
        )
        return self._formulation.graph.decisions(found.x), int(found.nfev)

    def _at(self, x: Array) -> _Point:
        if self._latest is None or self._latest.key != x.tobytes():
            self._latest = _Point(self._problem, self._tangent, x)
        return self._latest

    def _value(self, x: Array) -> float:
        problem = self._problem
        point = self._at(x)
        value = problem.cost_weight * float(schedule_costs(problem.system, point.decisions).sum())
        if problem.emits:
            emissions = schedule_emissions(problem.system, point.decisions).sum(axis=1)
            value += float((problem.emission_weight * emissions).sum())
        if self._has_sums:
            value += float(self._weights @ point.values)
        return (value + problem.offset) / self._scale

    def _gradient(self, x: Array) -> Array:
        point = self._at(x)
        output = point.output
        distance, steepness = ripple_tangent(self._problem, output)
        of_units = smooth_derivatives(self._problem, output)[0] + steepness * np.sign(distance)
        return self._with_terms(point, of_units, self._weights) / self._scale

    def _with_terms(self, point: _Point, of_units: Array, weights: Array) -> Array:
        """The gradient of the units' part, [period, unit], and of the terms' weighted rows."""
        gradient = np.zeros(self._start.shape)
        gradient[:, : of_units.shape[1]] = of_units
        if self._has_sums:
            return gradient.ravel() + weights @ point.jacobian
        return gradient.ravel()

    def _constraints(self) -> list[dict[str, Any]]:
        formulation = self._formulation
        has_entries = np.bincount(formulation.entries.row, minlength=formulation.count) > 0
        is_used = formulation.within(BALANCES, HARD, ELASTIC, ASKED) & has_entries
        is_equation = formulation.lower == formulation.upper
        sides = (
            ("eq", is_equation, formulation.lower, 1.0),
            ("ineq", ~is_equation & np.isfinite(formulation.lower), formulation.lower, 1.0),
            ("ineq", ~is_equation & np.isfinite(formulation.upper), formulation.upper, -1.0),
        )
        found = [
            self._side(kind, np.flatnonzero(is_used & chosen), limit, sign)
            for kind, chosen, limit, sign in sides
            if (is_used & chosen).any()
        ]
        if formulation.model.polygons:
            found.append(self._edges())
        if self._problem.emission_cap is not None:
            found.append(self._cap(self._problem.emission_cap * (1 - _CAP_MARGIN)))
        return found

    def _side(self, kind: str, rows: Indices, limit: Array, sign: float) -> dict[str, Any]:
        limits = limit[rows]
        system = self._problem.system
        suppliers = {supply.term for supply in self._formulation.model.supplies}
        units_alone = len(system.balances) == 1 and suppliers <= {Units.name, Losses.name}
        # Their balance is quicker to work out than the rows, and is rounded as the scorer's is.
        is_quick = units_alone and system.network == "none" and rows.max() < system.n_periods

        def room(x: Array) -> Array:
            point = self._at(x)
            values = imbalance(system, point.output) if is_quick else point.values
            return sign * (values[rows] - limits)

        return {
            "type": kind,
            "fun": room,
            "jac": lambda x: sign * self._at(x).jacobian[rows],
        }

    def _edges(self) -> dict[str, Any]:
        polygons = PolygonRows(self._formulation.model)
        normals, room = polygons.at(self._start)
        edges = np.zeros((len(room), self._formulation.size))
        edges[np.arange(len(room))[:, None], polygons.decisions] = -normals.reshape(-1, 2)
        at_zero = room - edges @ self._start.ravel()
        return {"type": "ineq", "fun": lambda x: at_zero + edges @ x, "jac": lambda _: edges}

    def _cap(self, aim: float) -> dict[str, Any]:
        of_terms = self._formulation.within(EMISSIONS) * 1.0

        def slopes(x: Array) -> Array:
            point = self._at(x)
            of_units, _ = emission_derivatives(self._problem.system, point.output)
            return -self._with_terms(point, of_units, of_terms)

        def room(x: Array) -> float:
            point = self._at(x)
            of_units = schedule_emissions(self._problem.system, point.decisions).sum()
            return aim - of_units - of_terms @ point.values

        return {"type": "ineq", "fun": room, "jac": slopes}
