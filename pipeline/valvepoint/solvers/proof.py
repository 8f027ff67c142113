"""Ever tighter bounds, one after the other, until the time is up."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.scoring import TOLERANCE
from valvepoint.model.system import Array
from valvepoint.solvers.backends.highs import SolverFailed, warn_of
from valvepoint.solvers.derivatives import emission_derivatives, marginal_value
from valvepoint.solvers.general.convex.certificate import convex_bound, is_convex
from valvepoint.solvers.general.convex.programme import ConvexProgramme, DualSolution
from valvepoint.solvers.general.incumbent import Incumbent
from valvepoint.solvers.general.outer.pricing import thermal_relaxation
from valvepoint.solvers.general.outer.refinement import Refinement
from valvepoint.solvers.general.polish.sqp import Sqp
from valvepoint.solvers.general.prices import demand_prices
from valvepoint.solvers.general.rolling.horizon import RollingHorizon
from valvepoint.solvers.general.termwise import termwise_range
from valvepoint.solvers.handling import check_provable, unhandled
from valvepoint.solvers.kernels import compiler
from valvepoint.solvers.thermal.branching.tree import BranchAndBound
from valvepoint.solvers.thermal.curves import Curves, make_curves
from valvepoint.solvers.thermal.decomposition.envelopes import make_envelopes
from valvepoint.solvers.thermal.decomposition.lagrangian import DualPoint
from valvepoint.solvers.thermal.decomposition.master import CELLS, ColumnGeneration
from valvepoint.solvers.thermal.decomposition.ramp_prices import best_prices, first_prices
from valvepoint.solvers.thermal.decomposition.subproblems import Duals, Subproblems
from valvepoint.solvers.thermal.region import Infeasible, infeasible, make_region
from valvepoint.solvers.threads import one_thread

_PRECISION = 1e-8  # relative to the objective's size
_CLOSED = 20  # times that: what the relaxations and the scorer's tolerance leave of any gap
_ROUGH = 100  # times the precision, while the duals are sought
_ROUNDING = 1e-11  # taken off every bound, for the rounding of its sums
_MASTER_PERIODS = 200  # beyond this, cutting planes are too slow to find a price for each period
_THERMAL_SHARE = 0.4  # of the time, for a thermal relaxation of a problem with further terms
_FINE_STATES = 40_000_000  # kinds × periods × cells in the last pass over the units: about 0.5 s


@dataclass(frozen=True)
class Bound:
    """No feasible schedule has an objective below `value`."""

    value: float
    method: str  # termwise, convex, lagrangian, trajectories, branch_and_bound or outer
    seconds: float
    converged: bool  # more time would not raise it


def prove_bound(problem: Problem, time_limit: float) -> Bound:
    """The best lower bound on the problem's objective that `time_limit` seconds can prove."""
    if not 0 < time_limit < math.inf:
        raise InputError(f"time_limit={time_limit} must be a positive number of seconds.")
    compiler.load_kernels()
    started = perf_counter()
    deadline = started + time_limit
    with one_thread():
        try:
            proof = Proof(problem)
            proof.solve_if_convex(deadline)
            if proof.is_thermal:
                _branch(proof, deadline)
            else:
                for _ in proof.refine(deadline, 0.0, _branch):
                    pass
        except Infeasible:
            wanted = " and hold the reserve" * bool(problem.system.reserve)
            others = unhandled("decomposition and branching", problem.system)
            if others:
                wanted += f" with their {', '.join(others)}"
            wanted += " under the emission cap" * (problem.emission_cap is not None)
            raise infeasible(problem.system, f"the units cannot meet the demand{wanted}.") from None
    return Bound(proof.value, proof.method, perf_counter() - started, proof.converged)


def _branch(proof: "Proof", deadline: float) -> None:
    proof.set_prices(deadline)
    for _ in proof.branch(deadline):
        pass


class Proof:
    """A bound that its methods raise in turn. Any of them may raise `Infeasible`.

    `solve_if_convex` goes first. A thermal problem then has `set_prices` and `branch`, and any
    other has `refine`.
    """

    def __init__(self, problem: Problem) -> None:
        check_provable(problem.system)
        self.incumbent = Incumbent(problem)
        self.is_thermal = not unhandled("decomposition and branching", problem.system)
        self.method = "termwise"
        self.converged = False
        self.balance_prices: Array | None = None  # [balance, period], if convex or relaxed
        self.relaxed: Array | None = None  # a schedule that is nearly feasible, and cheap
        self.decomposition: ColumnGeneration | None = None
        self.cap_price = 0.0
        self._problem = problem
        if self.is_thermal:
            self._region = make_region(problem)
        self._least, self._ceiling = termwise_range(problem)
        self._size = max(abs(self._least), abs(self._ceiling)) or 1.0
        self._error = _PRECISION * self._size
        self._curves: Curves | None = None

    @property
    def value(self) -> float:
        return self._least + self._problem.offset - _ROUNDING * self._size

    @property
    def closed(self) -> bool:
        """Whether the incumbent is optimal, as far as the proof's precision goes."""
        return self.converged and self.incumbent.value - self._least <= _CLOSED * self._error

    def solve_if_convex(self, deadline: float, patient: bool = False) -> None:
        """If `patient`, the deadline only counts once there is a feasible schedule."""
        problem = self._problem
        hard = math.inf if patient else deadline
        if perf_counter() > hard or not is_convex(problem):
            return
        programme = ConvexProgramme(problem)
        last = None
        with _despite_failure():
            for decisions, duals in programme.steps(hard):
                last = problem.judge(decisions)
                self.incumbent.offer(last)
                self._raise(convex_bound(problem, programme.tangent, decisions, duals), "convex")
                if self._close_convex(last, duals) <= self._error:
                    return
                if not self.converged and self.incumbent.best and perf_counter() > deadline:
                    return
        if last and not (self.is_thermal or self.converged):  # a store may have wasted energy
            self.incumbent.polish(last)
            self._close_convex(self.incumbent.best or last, duals)

    def _close_convex(self, found: Candidate, duals: DualSolution) -> float:
        """The gap that `found` leaves."""
        gap = found.value - self._problem.offset - self._least if found.feasible else math.inf
        if gap <= _CLOSED * self._error:
            self.balance_prices = demand_prices(self._problem.formulation, duals.rows)
            self.converged = True
        return gap

    def roll(self, deadline: float, gap: float) -> RollingHorizon:
        """For many days under commitment. `refine` may follow, unless this has closed the gap."""
        horizon = RollingHorizon(self.incumbent, gap)
        with _despite_failure():
            horizon.solve(deadline)
        self._raise(horizon.bound, "outer")
        return horizon

    def refine(
        self, deadline: float, gap: float, solve_thermal: Callable[["Proof", float], None]
    ) -> Iterator[None]:
        """By the outer programme, until the relative `gap`. It yields whenever it has gained.

        If the further terms only constrain the units, `solve_thermal` gets a share of the time.
        """
        if self.converged or perf_counter() > deadline:
            return
        with _despite_failure():
            stage = Refinement(self.incumbent, gap)
            for _ in stage.relax(deadline):
                self._raise(stage.bound, "outer")
                yield
            if stage.multipliers is not None and not stage.is_closed:
                rows = stage.outer.formulation
                thermal = thermal_relaxation(self._problem, rows, stage.multipliers)
                if thermal:
                    self._borrow(Proof(thermal), deadline, solve_thermal)
                    yield
            stage.known = self._least
            for _ in stage.branch(deadline):
                self._raise(stage.bound, "outer")
                yield
            self.converged = stage.converged
            if self._problem.system.is_partly_on:
                self.balance_prices = stage.relaxed_prices()

    def _borrow(
        self, inner: "Proof", deadline: float, solve: Callable[["Proof", float], None]
    ) -> None:
        solve(inner, perf_counter() + (deadline - perf_counter()) * _THERMAL_SHARE)
        self._raise(inner.value - self._problem.offset, inner.method)
        if inner.incumbent.best:
            self.incumbent.polish(self._problem.judge(inner.incumbent.best.decisions))

    def set_prices(self, deadline: float) -> None:
        """The Lagrangian stages, as far as they are quick."""
        problem = self._problem
        region = self._region
        if self.converged or perf_counter() > deadline:
            return
        typical_price = 1.0
        if problem.emission_cap is not None:
            self.cap_price, typical_price = _cap_prices(problem)
        self._on_cap = max(self.cap_price, typical_price) * (problem.emission_cap is not None)
        self._curves = self._make_curves(self._error, deadline)
        if self._curves is None:
            return
        self._envelopes = make_envelopes(self._curves.with_cap_price(self.cap_price), region)
        self._scales = self._envelopes.typical_slope, typical_price
        self._take(first_prices(self._envelopes, region, deadline))
        no_reserve = np.zeros(region.reserve.needed.shape)
        self._duals = Duals(self._prices.balance, no_reserve, self.cap_price, self._prices.anchor)
        periods = len(region.low)
        system = problem.system
        # Without these, the merit order has already done all that column generation could.
        tied = (system.has_ramps and periods > 1) or system.reserve or self._on_cap
        if tied and periods <= _MASTER_PERIODS:
            self._generate_columns(deadline)

    def branch(self, deadline: float) -> Iterator[int]:
        """Price the ramps, then branch. Yields the number of boxes gone through in each round."""
        region = self._region
        curves = self._curves
        if self.converged or curves is None or perf_counter() > deadline:
            return
        if self._on_cap:  # its price has moved
            self._envelopes = make_envelopes(curves.with_cap_price(self.cap_price), region)
            self._take(first_prices(self._envelopes, region, deadline))
        self._take(best_prices(self._envelopes, region, self._prices, self._error, deadline))
        if len(region.low) > _MASTER_PERIODS:
            duals = self._duals._replace(balance=self._prices.balance, anchor=self._prices.anchor)
            self._solve_units(Subproblems(self._problem, region), duals, deadline)
        yield region.low.size
        tree = BranchAndBound(
            self.incumbent, curves, region, self._prices, self._duals, self._scales, self._error
        )
        for value, work in tree.rounds(deadline):
            self._raise(value, "branch_and_bound")
            yield work
            if self._least >= self.incumbent.value - self._error:
                self.converged = True
                return
        self.converged = tree.converged

    def _generate_columns(self, deadline: float) -> None:
        share = perf_counter() + (deadline - perf_counter()) * 0.7
        rough = self._make_curves(_ROUGH * self._error, share)
        if rough is None:
            return
        decomposition = ColumnGeneration(
            Subproblems(self._problem, self._region), rough, self._duals, self._scales
        )
        with _despite_failure():
            decomposition.settle(_ROUGH * self._error, self._ceiling, share)
        self._raise(decomposition.value, "trajectories")
        self._duals = decomposition.duals
        self.cap_price = decomposition.duals.cap
        if decomposition.mix.trajectories:
            self.decomposition = decomposition
            self.relaxed = decomposition.mean_schedule()
        self._solve_units(decomposition.subproblems, decomposition.duals, deadline)

    def _solve_units(self, subproblems: Subproblems, duals: Duals, deadline: float) -> None:
        """One pass on a fine grid."""
        assert self._curves is not None
        kinds = np.arange(len(subproblems.count))
        cells = _FINE_STATES // (len(kinds) * len(self._region.low))
        # A small fleet gains little from it, for the branching will overtake it.
        cells = int(np.clip(cells, CELLS // 8, CELLS * min(len(subproblems.kind), 64)))
        found = subproblems.respond(self._curves, duals, kinds, cells, deadline)
        if found:
            self._raise(subproblems.bound(duals, found[0]), "trajectories")

    def _make_curves(self, error: float, deadline: float) -> Curves | None:
        each = error / self._region.low.size
        return make_curves(self._problem, self._region, each, self._on_cap, deadline)

    def _take(self, prices: DualPoint) -> None:
        self._prices = prices
        self.relaxed = prices.schedule
        cap = (self._problem.emission_cap or 0.0) + TOLERANCE
        self._raise(prices.value - self.cap_price * cap, "lagrangian")

    def _raise(self, value: float, method: str) -> None:
        if value > self._ceiling + self._error:  # above the value of every schedule
            raise Infeasible
        if value > self._least:
            self._least = value
            self.method = method


@contextmanager
def _despite_failure() -> Iterator[None]:
    try:
        yield
    except SolverFailed as failure:
        warn_of(failure)


def _cap_prices(problem: Problem) -> tuple[float, float]:
    """The cap's multiplier when the costs have no ripple, and the scale of such a price."""
    system = problem.system
    pieces = tuple(piece._replace(valve_amplitude=0.0) for piece in system.cost_segments)
    system = replace(system, valve_amplitude=np.zeros(system.n_units), cost_segments=pieces)
    smooth = replace(problem, system=system)
    middle = np.mean(system.output_range(), axis=0)
    solver = Sqp(smooth)
    solver.descend(smooth.judge(middle))
    rate = float(np.abs(emission_derivatives(system, middle)[0]).mean()) or 1.0
    return max(solver.emission_price, 0.0), marginal_value(problem) / rate
