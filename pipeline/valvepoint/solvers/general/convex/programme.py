"""The sparse quadratic programme of a convex problem. Its matrix is banded in time.

Curved rows take a few programmes, each expanded about the last one's solution. A row with hinges,
such as the reserve's, enters once it has been violated, and so does a row on demand.
"""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Mask, Range, Sparse
from valvepoint.algebra.programme import Programme, Rows
from valvepoint.model.curves import schedule_emissions
from valvepoint.model.formulation import BALANCES, ELASTIC, EMISSIONS, HINGES, SUMS, UP
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.solvers.backends.highs import SolverFailed
from valvepoint.solvers.backends.piqp import QuadraticProgramme
from valvepoint.solvers.derivatives import emission_derivatives
from valvepoint.solvers.general.polish.linear import CAP_MARGIN, emission_per_mw
from valvepoint.solvers.general.scale import objective_scale
from valvepoint.solvers.general.tangent import Tangent

_STEPS = 25
_SETTLED = 1e-8  # MW


class ConvexOptimum(NamedTuple):
    """The multipliers are in units of the objective. The Lagrangian adds each times its row."""

    decisions: Array
    tangent: Tangent  # of the rows that were asked for by then
    multipliers: Array  # by row of its formulation
    cap_price: float


class _Segments(NamedTuple):
    """The MW that are taken from each segment of a divided cost, in each period."""

    outputs: Indices  # [period·unit], those that are sums of segments
    sums: Sparse  # [one of those, segment]
    widths: Array
    slopes: Array
    bends: Array


class ConvexProgramme:
    """The variables are the formulation's, and then the segments'.

    The objective is divided by its scale.
    """

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        formulation = problem.formulation
        self._problem = problem
        self._scale = objective_scale(problem)
        self._tangent = Tangent(formulation)
        self._low, self._high = _range_outside_zones(system)
        decisions = np.arange(formulation.size).reshape(self._low.shape)
        self._outputs = decisions[:, : system.n_units].ravel()
        self._on_cost = problem.cost_weight * system.running_hours / self._scale
        self._segments = _segments(system, self._on_cost)
        emission_is_curved = problem.emission_cap is not None or system.emission_exp_scale.any()
        self._is_exact = not formulation.smooth and not (problem.emits and emission_is_curved)

        self._rising = self._flat = np.zeros(0, dtype=np.int64)  # hinges that are held to one side
        self._waiting = np.zeros(0, dtype=np.int64)  # the rows that nothing has violated yet
        if len(formulation.hinges):
            elastic = np.r_[formulation.rows[ELASTIC]]
            on_hinges = abs(formulation.matrix[elastic][:, formulation.hinges])
            self._waiting = elastic[on_hinges.sum(axis=1) > 0]

    def steps(self, deadline: float) -> Iterator[ConvexOptimum]:
        """Ever better solutions with their multipliers, until they settle or there is none."""
        formulation = self._tangent.formulation
        multipliers = -self._scale * formulation.within(BALANCES)
        last = ConvexOptimum((self._low + self._high) / 2, self._tangent, multipliers, 0.0)
        for _ in range(_STEPS):
            found = self._solve_with_needed_rows(last, deadline)
            if found is None:
                return
            yield found
            moved = np.abs(found.decisions - last.decisions) / self._problem.system.decisions.scale
            last = found
            is_settled = self._is_exact or moved.max() < _SETTLED
            has_more_rows = self._admit_violated(found.decisions)
            if (is_settled and not has_more_rows) or perf_counter() > deadline:
                return

    def without_waste(self, found: ConvexOptimum, deadline: float) -> Array | None:
        """The best decisions in which each store only charges or only discharges, as on balance.

        Where energy is free, a solution of the relaxation may do both at once.
        """
        formulation = self._tangent.formulation
        may_waste = formulation.may_gain[UP, formulation.hinges]
        if not may_waste.any():
            return None
        is_rising = formulation.variables(found.decisions.ravel())[formulation.hinges] > 0
        self._rising = np.flatnonzero(may_waste & is_rising)
        self._flat = np.flatnonzero(may_waste & ~is_rising)
        held = self._solve_with_needed_rows(found, deadline)
        return held.decisions if held else None

    def _solve_with_needed_rows(self, last: ConvexOptimum, deadline: float) -> ConvexOptimum | None:
        while True:
            found = self._solve(last, deadline)
            formulation = self._tangent.formulation
            if found is None or formulation.model.on_demand is None or perf_counter() > deadline:
                return found
            more = formulation.with_needed_rows(formulation.variables(found.decisions.ravel()))
            if more is None:
                return found
            self._tangent = Tangent(more)

    def _admit_violated(self, decisions: Array) -> bool:
        if not len(self._waiting):
            return False
        formulation = self._tangent.formulation
        values = formulation.row_values(formulation.variables(decisions.ravel()))
        is_violated = formulation.excesses(values)[self._waiting] > _SETTLED
        self._waiting = self._waiting[~is_violated]
        return bool(is_violated.any())

    def _in_use(self, matrix: Sparse) -> tuple[Mask, Indices]:
        """The admitted rows, with those of the hinges in them; and the columns of all these."""
        formulation = self._tangent.formulation
        rows = ~formulation.within(HINGES)
        rows[self._waiting] = False
        hinges = np.s_[formulation.size : formulation.size + len(formulation.hinges)]
        occurs_in = abs(matrix[:, hinges]).T  # [hinge, row]
        while True:  # a hinge may lie within another
            is_used = occurs_in @ rows > 0
            if (is_used == rows[formulation.rows[HINGES]]).all():
                break
            rows[formulation.rows[HINGES]] = is_used
        columns = np.ones(matrix.shape[1], dtype=bool)
        columns[hinges] = is_used
        return rows & ~formulation.within(*SUMS), np.flatnonzero(columns)

    def _objective(
        self, variables: Array, matrix: Sparse, last: ConvexOptimum
    ) -> tuple[Sparse, Array]:
        """The Hessian's upper triangle and the gradient at 0, over the tangent's variables."""
        problem = self._problem
        system = problem.system
        tangent = self._tangent
        formulation = tangent.formulation
        output = variables[self._outputs].reshape(self._on_cost.shape)
        slope = self._on_cost * (system.cost_linear + 2 * system.cost_quad * output)
        bend = self._on_cost * 2 * system.cost_quad
        if problem.emits:
            rate, growth = emission_derivatives(system, output)
            on_emission = problem.emission_weight[:, None]
            slope = slope + on_emission * rate / self._scale
            bend = bend + (on_emission + last.cap_price) * growth / self._scale
        weights = formulation.objective(problem.cost_weight, problem.emission_weight)
        gradient = weights @ matrix / self._scale
        gradient[self._outputs] += slope.ravel()

        weights[: len(last.multipliers)] += last.multipliers
        weights[formulation.rows[EMISSIONS]] += last.cap_price
        of_terms = tangent.curvatures(variables, formulation.factors(weights)) / self._scale
        places = tuple(np.append(self._outputs, each) for each in tangent.pairs)
        hessian = sparse.csr_array((np.append(bend, of_terms), places), (len(gradient),) * 2)
        point = variables[tangent.kept]
        gradient -= hessian @ point + hessian.T @ point - hessian.diagonal() * point
        return hessian, gradient

    def _cap(self, decisions: Array, matrix: Sparse, constant: Array) -> tuple[Rows, float]:
        """The row of the cap on emission, and what it has been divided by."""
        system = self._problem.system
        cap = self._problem.emission_cap
        assert cap is not None
        emissions = self._tangent.formulation.rows[EMISSIONS]
        output = decisions[:, : system.n_units]
        of_units, _ = emission_derivatives(system, output)
        per_mw = emission_per_mw(of_units)
        rates = matrix[emissions].sum(axis=0)
        rates[self._outputs] += of_units.ravel()
        at_zero = schedule_emissions(system, decisions).sum() + constant[emissions].sum()
        at_zero -= of_units.ravel() @ output.ravel()
        room = np.array([cap * (1 - CAP_MARGIN) - at_zero]) / per_mw
        return Rows(sparse.csr_array(rates[None] / per_mw), np.array([-np.inf]), room), per_mw

    def _bounds(self) -> Range:
        """Of the tangent's variables."""
        formulation = self._tangent.formulation
        size = formulation.size
        lower = np.full(len(self._tangent.kept), -np.inf)
        upper = np.full(len(self._tangent.kept), np.inf)
        lower[:size] = self._low.ravel() / formulation.graph.scale[:size]
        upper[:size] = self._high.ravel() / formulation.graph.scale[:size]
        lower[size : size + len(formulation.hinges)] = 0
        return lower, upper

    def _programme(self, last: ConvexOptimum) -> tuple[Programme, Indices, int, float]:
        """Also the formulation's rows that it has, how many are equations, and the cap's divisor.

        The segments' sums come before those rows, and the cap after them.
        """
        formulation = self._tangent.formulation
        variables = formulation.variables(last.decisions.ravel())
        (matrix, floor, ceiling), constant = self._tangent.linearised(variables)
        hessian, gradient = self._objective(variables, matrix, last)
        is_used, columns = self._in_use(matrix)
        is_equation = formulation.lower == formulation.upper
        equations = np.flatnonzero(is_used & is_equation)
        rows = np.append(equations, np.flatnonzero(is_used & ~is_equation))
        lower, upper = self._bounds()
        upper[formulation.size + self._flat] = 0
        on_argument = formulation.rows[HINGES].start + self._rising
        ceiling[on_argument] = floor[on_argument]
        programme = Programme(
            cost=gradient[columns],
            matrix=matrix[rows][:, columns],
            floor=floor[rows],
            ceiling=ceiling[rows],
            lower=lower[columns],
            upper=upper[columns],
            is_integer=np.zeros(len(columns), dtype=bool),
            hessian=hessian[columns][:, columns],
        )
        per_mw = 0.0
        if self._problem.emission_cap is not None:
            cap, per_mw = self._cap(last.decisions, matrix, constant)
            programme = programme.with_rows(cap._replace(matrix=cap.matrix[:, columns]))
        if len(self._segments.outputs):
            programme = self._with_segments(programme)
        by_columns = sparse.csc_matrix(programme.matrix), sparse.csc_matrix(programme.hessian)
        programme = programme._replace(matrix=by_columns[0], hessian=by_columns[1])
        return programme, rows, len(equations), per_mw

    def _with_segments(self, programme: Programme) -> Programme:
        segments = self._segments
        system = self._problem.system
        each = sparse.eye_array(len(programme.cost), format="csr")
        outputs = each[self._outputs[segments.outputs]]
        least = system.p_min[segments.outputs % system.n_units]
        none = np.zeros(len(segments.widths))
        return Programme(
            cost=np.append(programme.cost, segments.slopes),
            matrix=sparse.block_array([[outputs, -segments.sums], [programme.matrix, None]]),
            floor=np.append(least, programme.floor),
            ceiling=np.append(least, programme.ceiling),
            lower=np.append(programme.lower, none),
            upper=np.append(programme.upper, segments.widths),
            is_integer=np.append(programme.is_integer, none > 0),
            hessian=sparse.block_diag([programme.hessian, sparse.diags_array(segments.bends)]),
        )

    def _solve(self, last: ConvexOptimum, deadline: float) -> ConvexOptimum | None:
        programme, rows, equations, per_mw = self._programme(last)
        first = len(self._segments.outputs)
        solver = QuadraticProgramme(
            first + equations, iterations=200, eps_duality_gap_abs=1e-9, eps_duality_gap_rel=1e-10
        )
        found = solver.solve(programme, deadline)
        if found is None:
            if solver.failure:
                raise SolverFailed(solver.failure)
            return None  # the later stages prove it infeasible, or find a schedule
        formulation = self._tangent.formulation
        multipliers = np.zeros(formulation.count)
        multipliers[rows] = self._scale * found.multipliers[first : first + len(rows)]
        cap_price = max(self._scale * found.multipliers[-1], 0.0) / per_mw if per_mw else 0.0
        decisions = np.clip(formulation.graph.decisions(found.x), self._low, self._high)
        return ConvexOptimum(decisions, self._tangent, multipliers, float(cap_price))


def _range_outside_zones(system: System) -> Range:
    """Of the decisions. In a convex problem a zone can only cut off an end of a unit's range."""
    low, high = system.decision_range()
    outputs = np.s_[:, : system.n_units]
    least, most = np.array([allowed[0] for allowed in system.allowed_ranges]).T
    low[outputs] = np.maximum(low[outputs], least) * system.running
    high[outputs] = np.maximum(np.minimum(high[outputs], most) * system.running, low[outputs])
    return low, high


def _segments(system: System, on_cost: Array) -> _Segments:
    """`on_cost[period, unit]` is what an hourly cost counts for."""
    is_divided = np.isin(range(system.n_units), [piece.unit for piece in system.cost_segments])
    exists = np.isfinite(system.cost_table[0])
    period, unit, piece = np.nonzero(exists & (is_divided & (on_cost > 0))[..., None])
    start, end, _, linear, quad = system.cost_table[:5, unit, piece]
    outputs, row = np.unique(period * system.n_units + unit, return_inverse=True)
    entries = np.ones(len(row)), (row, np.arange(len(row)))
    return _Segments(
        outputs=outputs,
        sums=sparse.csr_array(entries, (len(outputs), len(row))),
        widths=end - start,
        slopes=on_cost[period, unit] * (linear + 2 * quad * start),
        bends=on_cost[period, unit] * 2 * quad,
    )
