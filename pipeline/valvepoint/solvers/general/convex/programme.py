"""The sparse quadratic programme of a convex problem. Its matrix is banded in time.

Curved rows take a few programmes, each expanded about the last one's solution. A row with hinges,
such as the reserve's, enters once it has been violated.
"""

from collections.abc import Iterator
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from valvepoint.model.formulation import (
    BALANCES,
    COST,
    ELASTIC,
    EMISSIONS,
    HINGES,
    Tangent,
)
from valvepoint.model.problem import Problem
from valvepoint.model.scoring import schedule_emissions
from valvepoint.model.system import Array
from valvepoint.solvers.backends.highs import SolverFailed
from valvepoint.solvers.backends.piqp import QuadraticProgramme
from valvepoint.solvers.derivatives import emission_derivatives, marginal_value
from valvepoint.solvers.general.polish.linear import CAP_MARGIN, emission_per_mw

_STEPS = 25


class DualSolution(NamedTuple):
    """In units of the objective. The Lagrangian adds each multiplier times its row."""

    rows: Array  # for each row of the formulation
    cap: float


class ConvexProgramme:
    """The variables are the formulation's, and for a cost in segments the MW taken from each.

    The objective is divided by `scale`.
    """

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        f = problem.formulation
        self._problem = problem
        self._scale = marginal_value(problem)
        self.tangent = Tangent(f)
        self._low, self._high = system.decision_range()
        own = np.s_[:, : system.n_units]
        ends = np.array([allowed[0] for allowed in system.allowed_ranges]).T
        self._low[own] = np.maximum(self._low[own], ends[0]) * system.running
        high = np.minimum(self._high[own], ends[1]) * system.running
        self._high[own] = np.maximum(high, self._low[own])
        self._outputs = np.arange(f.size).reshape(self._low.shape)[own].ravel()
        curved = problem.emission_cap is not None or system.emission_exp_scale.any()
        self._is_exact = not f.smooth and not (problem.emits and curved)
        self._weights = f.objective(problem.cost_weight, problem.emission_weight)

        self._watched = np.arange(f.count) < f.rows[COST].start
        self._watched[f.rows[HINGES]] = False
        if len(f.hinges):
            hinged = abs(f.matrix[f.rows[ELASTIC]][:, f.hinges]).sum(axis=1) > 0
            self._watched[f.rows[ELASTIC]] = ~hinged

        self._on_cost = on_cost = problem.cost_weight * system.running_hours / self._scale
        table = system.cost_table
        units = system.n_units
        divided = np.isin(range(units), [piece.unit for piece in system.cost_segments])
        period, unit, piece = np.nonzero(np.isfinite(table[0]) & (divided * on_cost > 0)[..., None])
        start, end, _, linear, quad = table[:5, unit, piece]
        self._widths = end - start
        self._slopes = on_cost[period, unit] * (linear + 2 * quad * start)
        self._bends = on_cost[period, unit] * 2 * quad
        self._divided, row = np.unique(period * units + unit, return_inverse=True)
        shape = len(self._divided), len(row)
        self._sums = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape)

    def steps(self, deadline: float) -> Iterator[tuple[Array, DualSolution]]:
        """Ever better solutions with their multipliers, until they settle or there is none."""
        f = self._problem.formulation
        decisions: Array = (self._low + self._high) / 2
        duals = DualSolution(np.zeros(f.count), 0.0)
        duals.rows[f.rows[BALANCES]] = -self._scale
        for _ in range(_STEPS):
            solved = self._solve(decisions, duals, deadline)
            if not solved:
                return
            yield solved
            moved = np.abs(solved[0] - decisions).max()
            decisions, duals = solved
            short = np.zeros(f.count, dtype=bool)
            if not self._watched[f.rows[ELASTIC]].all():
                excesses = f.excesses(f.row_values(f.variables(decisions.ravel())))
                short[f.rows[ELASTIC]] = ((excesses > 1e-8) & ~self._watched)[f.rows[ELASTIC]]
            self._watched |= short
            if ((moved < 1e-8 or self._is_exact) and not short.any()) or perf_counter() > deadline:
                return

    def _needed(self, matrix: Any) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
        """The watched rows with those of the hinges that they use, and the columns of all these."""
        f = self._problem.formulation
        rows = self._watched.copy()
        hinges = np.s_[f.size : f.size + len(f.hinges)]
        sums = np.arange(f.count) >= f.rows[COST].start
        uses = abs(matrix[:, hinges]).T
        while ((used := uses @ (rows | sums) > 0) != rows[f.rows[HINGES]]).any():
            rows[f.rows[HINGES]] = used
        columns = np.ones(matrix.shape[1], dtype=bool)
        columns[hinges] = used
        return rows, np.flatnonzero(columns)

    def _objective(self, variables: Array, matrix: Any, duals: DualSolution) -> tuple[Any, Array]:
        """The Hessian's upper triangle and the gradient, over the tangent's variables."""
        problem = self._problem
        system = self._problem.system
        scale = self._scale
        f = problem.formulation
        output = variables[self._outputs].reshape(self._on_cost.shape)
        slope = self._on_cost * (system.cost_linear + 2 * system.cost_quad * output)
        bend = self._on_cost * 2 * system.cost_quad
        if problem.emits:
            rate, growth = emission_derivatives(system, output)
            slope = slope + problem.emission_weight[:, None] * rate / scale
            bend = bend + (problem.emission_weight[:, None] + duals.cap) * growth / scale
        gradient = self._weights @ matrix / scale
        gradient[self._outputs] += slope.ravel()
        weights = self._weights + duals.rows
        weights[f.rows[EMISSIONS]] += duals.cap
        entries = np.append(bend, self.tangent.curvatures(variables, f.pull(weights)) / scale)
        places = tuple(np.append(self._outputs, each) for each in self.tangent.pairs)
        return sparse.csr_array((entries, places), (len(gradient), len(gradient))), gradient

    def _solve(
        self, decisions: Array, duals: DualSolution, deadline: float
    ) -> tuple[Array, DualSolution] | None:
        problem = self._problem
        system = self._problem.system
        scale = self._scale
        f = problem.formulation
        pieces = len(self._widths)
        variables = f.variables(decisions.ravel())
        point = variables[self.tangent.kept]
        matrix = self.tangent.matrix(variables)
        constant = f.row_values(variables) - matrix @ point
        hessian, gradient = self._objective(variables, matrix, duals)
        gradient -= hessian @ point + hessian.T @ point - hessian.diagonal() * point
        rows, columns = self._needed(matrix)
        equal = f.lower == f.upper
        equations = np.flatnonzero(rows & equal)
        others = np.flatnonzero(rows & ~equal)

        cap = sparse.csr_array((0, len(point)))
        room = []
        per_mw = 1.0
        if problem.emission_cap is not None:
            own = emission_derivatives(system, decisions[:, : system.n_units])[0]
            rate = matrix[f.rows[EMISSIONS]].sum(axis=0)
            per_mw = emission_per_mw(own)
            rate[self._outputs] += own.ravel()
            spent = schedule_emissions(system, decisions).sum() + constant[f.rows[EMISSIONS]].sum()
            spent -= own.ravel() @ point[self._outputs]
            cap = sparse.csr_array(rate[None] / per_mw)
            room = [(problem.emission_cap * (1 - CAP_MARGIN) - spent) / per_mw]
        least = np.full(len(point), -np.inf)
        most = np.full(len(point), np.inf)
        least[: f.size + len(f.hinges)] = 0
        least[: f.size] = self._low.ravel()
        most[: f.size] = self._high.ravel()
        divided = sparse.eye_array(len(point), format="csr")[self._outputs[self._divided]]

        def joined(upper: Any, lower: Any, on_pieces: Any = None) -> Any:
            """Two blocks over all the tangent's variables. The lower may have the pieces too."""
            rows = (sparse.vstack([upper, lower], "csr") if lower.shape[0] else upper)[:, columns]
            if pieces:
                own = _none(lower.shape[0], pieces) if on_pieces is None else on_pieces
                beside = sparse.vstack([_none(upper.shape[0], pieces), own], "csr")
                rows = sparse.hstack([rows, beside], "csr")
            return sparse.csc_matrix(rows)

        solver = QuadraticProgramme(200, eps_duality_gap_abs=1e-9, eps_duality_gap_rel=1e-10)
        bends = sparse.eye_array(pieces, format="csr") * self._bends
        data = {
            "P": joined(hessian[columns], _none(pieces, len(point)), bends),
            "c": np.append(gradient[columns], self._slopes),
            "A": joined(matrix[equations], divided, -self._sums),
            "b": np.append(
                (f.lower - constant)[equations], system.p_min[self._divided % system.n_units]
            ),
            "G": joined(matrix[others], cap),
            "h_l": np.append((f.lower - constant)[others], [-np.inf] * len(room)),
            "h_u": np.append((f.upper - constant)[others], room),
            "x_l": np.append(least[columns], np.zeros(pieces)),
            "x_u": np.append(most[columns], self._widths),
        }
        del matrix, hessian, divided  # a year's take much memory
        found = solver.solve(deadline, **data)
        if found is None:
            if solver.failure:
                raise SolverFailed(solver.failure)
            return None  # the later stages prove it infeasible, or find a schedule
        multipliers = np.zeros(f.count)
        multipliers[equations] = scale * found.on_equations[: len(equations)]
        multipliers[others] = scale * found.on_rows[: len(others)]
        on_cap = max(scale * float(found.on_rows[len(others) :].sum()), 0.0) / per_mw
        reached = np.clip(found.x[: f.size].reshape(decisions.shape), self._low, self._high)
        return reached, DualSolution(multipliers, on_cap)


def _none(rows: int, columns: int) -> sparse.csr_array:
    return sparse.csr_array((rows, columns))
