"""HiGHS, with the status of every call checked."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple, Self

import highspy
import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Mask, Range
from valvepoint.algebra.programme import Programme, Rows

_MODEL = highspy.HighsModelStatus
_STATUS = highspy.HighsBasisStatus
_STOPPED = _MODEL.kTimeLimit, _MODEL.kSolutionLimit, _MODEL.kInterrupt, _MODEL.kObjectiveTarget
# For a programme that is small or has a good start, where its own searches would delay HiGHS.
_LEAN = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
}


class SolverFailed(Exception):
    """A solver gave no answer, for another reason than the time limit."""


def warn_of(failure: SolverFailed) -> None:
    """The other stages still prove a bound, but nobody should take it for the best one."""
    warnings.warn(f"{failure} The bound is valid, but may be looser.", RuntimeWarning, stacklevel=2)


@contextmanager
def despite_failure() -> Iterator[None]:
    try:
        yield
    except SolverFailed as failure:
        warn_of(failure)


@contextmanager
def _own_scheduler() -> Iterator[None]:
    """HiGHS binds all later runs, the caller's too, to the thread count of its first."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


class Branched(NamedTuple):
    """How a mixed-integer programme ended."""

    x: Array | None  # the best solution found
    value: float
    bound: float  # inf if there is no solution
    finished: bool  # within the gap that was asked for


class Basis(NamedTuple):
    """HiGHS's status of each column and row, as a number."""

    columns: Indices
    rows: Indices

    @classmethod
    def of_slacks(cls, columns: int, rows: int) -> Self:
        return cls(np.full(columns, int(_STATUS.kLower)), np.full(rows, int(_STATUS.kBasic)))


class LinearProgramme:
    """Minimise cost·x with lower ≤ rows·x ≤ upper. It can be changed and solved again."""

    def __init__(self, lower: Array, upper: Array, **options: Any) -> None:
        self._highs: Any = highspy.Highs()
        self.set(**{"output_flag": False, "threads": 1, "presolve": "off"} | options)
        self._factors: Array = np.ones(len(lower))  # HiGHS's rows are ours times these
        self._bounds: Range = np.zeros(0), np.zeros(0)  # of the columns
        none = np.zeros(0, dtype=np.int32)
        starts = np.zeros(len(lower), dtype=np.int32)
        self._call("addRows", len(lower), lower, upper, 0, starts, none, np.zeros(0))

    @classmethod
    def of(cls, programme: Programme, **options: Any) -> Self:
        """The linear relaxation. Its rows are scaled, which no other method shows."""
        bounds = programme.lower, programme.upper
        rows, factors = programme.rows.scaled(*bounds)
        solver = cls(rows.floor, rows.ceiling, **{"presolve": "on"} | options)
        solver.add_columns(programme.cost, rows.matrix, programme.upper, programme.lower)
        solver._factors = factors
        solver._bounds = bounds
        return solver

    def add_rows(self, rows: Rows) -> None:
        """To one that was made `of` a programme. The next solve starts from the last basis."""
        (matrix, floor, ceiling), factors = rows.scaled(*self._bounds)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._call("addRows", len(floor), floor, ceiling, *entries)
        self._factors = np.append(self._factors, factors)

    @property
    def height(self) -> int:
        return len(self._factors)

    def set(self, **options: Any) -> None:
        for name, setting in options.items():
            self._call("setOptionValue", name, setting)

    def add_columns(
        self, cost: Array, rows: Any, most: Array | float = np.inf, least: Array | float = 0.0
    ) -> None:
        matrix = sparse.csc_array(rows)
        zeros = np.zeros(len(cost))
        weights = matrix.data * self._factors[matrix.indices]
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, weights
        self._call("addCols", len(cost), cost, zeros + least, zeros + most, *entries)

    def reprice_first(self, cost: Array) -> None:
        self._call("changeColsCost", len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def limit_row(self, row: int, lower: float, upper: float) -> None:
        factor = self._factors[row]
        self._call("changeRowBounds", row, lower * factor, upper * factor)

    def limit_column(self, column: int, lower: float, upper: float) -> None:
        self._call("changeColBounds", int(column), lower, upper)

    def basis(self) -> Basis:
        found = self._highs.getBasis()
        return Basis(*(np.array(each, np.int64) for each in (found.col_status, found.row_status)))

    def start_from(self, basis: Basis) -> None:
        """It may be singular or have too few basic members: HiGHS repairs one that is `alien`."""
        given = highspy.HighsBasis()
        status = np.array([_STATUS(k) for k in range(5)], object)
        given.col_status, given.row_status = (status[each].tolist() for each in basis)
        given.alien = given.valid = True
        self._call("setBasis", given)

    def optimum(self, deadline: float) -> tuple[Array, Array] | None:
        """As `solve`, but None unless it is solved to the end."""
        solved = self.solve(deadline - perf_counter())
        return solved if self.is_optimal else None

    def solve(self, seconds: float = np.inf) -> tuple[Array, Array] | None:
        """x and the rows' multipliers: the last ones reached, if the time ran out.

        None if there are none by then, or if the programme is infeasible.
        """
        if seconds <= 0:
            return None
        outcome, solution = self._run(self._highs.getRunTime() + seconds)
        x = np.array(solution.col_value)
        duals = np.array(solution.row_dual)
        finite = np.isfinite(x).all() and np.isfinite(duals).all()
        usable = solution.dual_valid and solution.value_valid and finite
        if usable and outcome in (_MODEL.kOptimal, _MODEL.kTimeLimit):
            return x, duals * self._factors
        if outcome in (_MODEL.kInfeasible, _MODEL.kTimeLimit):
            return None
        raise self._failure(outcome)

    @property
    def is_optimal(self) -> bool:
        return bool(self._highs.getModelStatus() == _MODEL.kOptimal)

    @property
    def is_infeasible(self) -> bool:
        return bool(self._highs.getModelStatus() == _MODEL.kInfeasible)

    def branch(
        self, is_integer: Mask, seconds: float, offset: float, start: Array | None = None
    ) -> Branched:
        """Solve with these columns at whole numbers. `start` has values for those alone."""
        columns = np.flatnonzero(is_integer).astype(np.int32)
        self._call("changeColsIntegrality", len(columns), columns, np.ones(len(columns), np.uint8))
        self._call("changeObjectiveOffset", offset)
        if start is not None:
            self._highs.setSolution(len(columns), columns, start)  # one that it refuses is no loss
        outcome, solution = self._run(max(seconds, 1e-3))
        if outcome == _MODEL.kInfeasible:
            return Branched(None, np.inf, np.inf, True)
        if outcome != _MODEL.kOptimal and outcome not in _STOPPED:
            raise self._failure(outcome)
        info = self._highs.getInfo()
        found = info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible)
        x = np.array(solution.col_value) if found else None
        value = info.objective_function_value if found else np.inf
        bound = info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else -np.inf
        return Branched(x, value, bound, outcome == _MODEL.kOptimal)

    def refutation(self) -> Array | None:
        """Weights on the rows that are said to prove them infeasible, if they were found so."""
        if not self.is_infeasible:
            return None
        with _own_scheduler():  # it may solve again
            status, found, ray = self._highs.getDualRay()
        if status == highspy.HighsStatus.kError or not found:
            raise SolverFailed("HiGHS found the relaxation infeasible, but gave no proof.")
        return np.array(ray) * self._factors

    @_own_scheduler()
    def _run(self, time_limit: float) -> tuple[Any, Any]:
        highs = self._highs
        self.set(time_limit=time_limit)
        if highs.run() == highspy.HighsStatus.kError or highs.getModelStatus() == _MODEL.kUnknown:
            self._call("clearSolver")  # a fresh start gets it past a basis that has gone bad
            self._call("run")
        if self._is_refuted_by_presolve():
            # On rows that leave no room, presolve's rounding can refute a feasible programme.
            self.set(presolve="off")
            self._call("clearSolver")
            self._call("run")
            self.set(presolve="on")
        return highs.getModelStatus(), highs.getSolution()

    def _is_refuted_by_presolve(self) -> bool:
        if not self.is_infeasible or self._highs.getOptions().presolve == "off":
            return False
        work = self._highs.getInfo()
        return bool(work.simplex_iteration_count <= 0 and work.mip_node_count <= 0)

    def _failure(self, outcome: Any) -> SolverFailed:
        status = self._highs.modelStatusToString(outcome)
        return SolverFailed(f"HiGHS ended with the status '{status}'.")

    def _call(self, method: str, *arguments: Any) -> None:
        if getattr(self._highs, method)(*arguments) == highspy.HighsStatus.kError:
            raise SolverFailed(f"HiGHS returned an error from {method}().")


def solve_milp(
    programme: Programme,
    deadline: float,
    gap: float,
    start: Array | None = None,
    lean: bool = False,
) -> Branched:
    """With integer columns at whole numbers. `gap` is absolute; `start` has a value for each."""
    if not programme.is_integer.any():
        solver = LinearProgramme.of(programme)
        solved = solver.optimum(deadline)
        if solved:
            value = programme.value(solved[0])
            return Branched(solved[0], value, value, True)
        if solver.is_infeasible:
            return Branched(None, np.inf, np.inf, True)
        return Branched(None, np.inf, -np.inf, False)
    # HiGHS does not look at the time while it seeks that centre, which can take a minute.
    options: dict[str, Any] = {"mip_find_analytic_centre": False}
    if lean:
        options |= _LEAN
    solver = LinearProgramme.of(programme, mip_rel_gap=0.0, mip_abs_gap=float(gap), **options)
    return solver.branch(programme.is_integer, deadline - perf_counter(), programme.offset, start)
