"""Ever tighter bounds on a thermal problem: the merit order, whole trajectories, and branching."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.system import TOLERANCE, System
from valvepoint.solvers.backends.highs import despite_failure
from valvepoint.solvers.bracket import Bracket, Effort
from valvepoint.solvers.derivatives import emission_derivatives
from valvepoint.solvers.incumbent import LocalSolver
from valvepoint.solvers.thermal.branching.tree import BranchAndBound, Relaxation
from valvepoint.solvers.thermal.curves import Curves, make_curves
from valvepoint.solvers.thermal.decomposition.envelopes import make_envelopes
from valvepoint.solvers.thermal.decomposition.lagrangian import DualPoint
from valvepoint.solvers.thermal.decomposition.master import CELLS, ColumnGeneration
from valvepoint.solvers.thermal.decomposition.ramp_prices import best_prices, first_prices
from valvepoint.solvers.thermal.decomposition.subproblems import Duals, Subproblems, TypicalPrices
from valvepoint.solvers.thermal.region import make_region
from valvepoint.solvers.thermal.view import ThermalView

_ROUGH = 100  # times the precision, while the duals are sought
_PRICE_HEADROOM = 2  # a typical price is at most so many times the dearest period's
_COLUMNS_SHARE = 0.7  # of the time, for column generation
_MASTER_PERIODS = 200  # beyond this, cutting planes are too slow to find a price for each period
_FINE_STATES = 40_000_000  # kinds × periods × cells in the last pass over the units: about 0.5 s

SolverOn = Callable[[System], LocalSolver]  # gives the local solver of the same objective


class Bounding:
    """`set_prices` goes first, and then `branch`. Both raise the bracket's bound."""

    def __init__(self, view: ThermalView, solver_on: SolverOn, bracket: Bracket) -> None:
        self.view = view
        self.bracket = bracket
        self.relaxed: Array | None = None  # a schedule that is nearly feasible, and cheap
        self.decomposition: ColumnGeneration | None = None
        self.cap_price = 0.0  # per unit of emission
        self._typical_cap_price = 1.0
        self._dearest_cap_price = 0.0  # up to which the curves must be precise
        self._solver_on = solver_on
        self._region = make_region(view)
        self._curves: Curves | None = None
        self._precision = bracket.coarsest_precision  # of the curves

    def set_prices(self, deadline: float) -> None:
        """The Lagrangian bounds, as far as they are quick."""
        if self.bracket.converged or perf_counter() > deadline:
            return
        system = self.view.system
        is_capped = self.view.emission_cap is not None
        if is_capped:
            self._price_cap()
        self._draw_curves(self._precision, deadline)
        if self.bracket.precision < self._precision:  # the value is far below the ceiling
            self._draw_curves(self.bracket.precision, deadline)
        if self._curves is None:
            return
        no_reserve = np.zeros(self._region.reserve.needed.shape)
        self._duals = Duals(self._prices.balance, no_reserve, self.cap_price, self._prices.anchor)
        # Without these, the merit order has already done all that column generation could.
        is_coupled = (system.has_ramps and system.n_periods > 1) or system.reserve or is_capped
        if is_coupled and system.n_periods <= _MASTER_PERIODS:
            self._generate_columns(deadline)

    def branch(self, deadline: float) -> Iterator[int]:
        """Price the ramps, then branch. Yields the number of boxes gone through in each round."""
        bracket = self.bracket
        region = self._region
        curves = self._curves
        if bracket.converged or curves is None or perf_counter() > deadline:
            return
        if self.view.emission_cap is not None:  # its price has moved
            self._merit_order(curves, deadline)
        self._take(best_prices(self._envelopes, region, self._prices, self._precision, deadline))
        if self.view.system.n_periods > _MASTER_PERIODS:
            duals = self._duals._replace(balance=self._prices.balance, anchor=self._prices.anchor)
            self._solve_units(Subproblems(self.view, region), duals, deadline)
        yield region.low.size
        relaxation = Relaxation(
            curves, region, self._prices, self._duals, self._typical_prices, self._precision
        )
        tree = BranchAndBound(self.view, bracket.incumbent, relaxation)
        for least, boxes in tree.rounds(deadline):
            bracket.raise_to(least, "branch_and_bound")
            yield boxes
            if bracket.least >= bracket.incumbent.value - self._precision:
                bracket.converged = True
                return
        bracket.converged = tree.converged

    def _price_cap(self) -> None:
        """Start from the cap's multiplier where the costs have no ripple."""
        system = self.view.system
        segments = tuple(piece._replace(valve_amplitude=0.0) for piece in system.cost_segments)
        smooth = replace(system, valve_amplitude=np.zeros(system.n_units), cost_segments=segments)
        middle = np.mean(smooth.output_range(), axis=0)
        solver = self._solver_on(smooth)
        solver.descend(solver.judge(middle))
        emission_per_mw = float(np.abs(emission_derivatives(smooth, middle)[0]).mean()) or 1.0
        self.cap_price = max(solver.emission_price, 0.0)
        self._typical_cap_price = self.bracket.marginal_value / emission_per_mw
        self._dearest_cap_price = max(self.cap_price, self._typical_cap_price)

    def _draw_curves(self, precision: float, deadline: float) -> None:
        """Take curves of this precision and their merit order, if there is time to make them."""
        curves = self._make_curves(precision, deadline)
        if curves is None:
            return
        self._curves = curves
        self._precision = precision
        self._merit_order(curves, deadline)
        self._typical_prices = TypicalPrices(self._envelopes.typical_slope, self._typical_cap_price)

    def _make_curves(self, precision: float, deadline: float) -> Curves | None:
        error_of_each = precision / self._region.low.size
        return make_curves(
            self.view, self._region, error_of_each, self._dearest_cap_price, deadline
        )

    def _merit_order(self, curves: Curves, deadline: float) -> None:
        envelopes = make_envelopes(curves.with_cap_price(self.cap_price), self._region)
        self._take(first_prices(envelopes, self._region, deadline))
        # The slopes of a dear unit that stays idle say nothing of the prices.
        dearest = _PRICE_HEADROOM * float(self._prices.balance.max())
        if self.bracket.precision < self.bracket.coarsest_precision and dearest:
            envelopes = replace(envelopes, typical_slope=min(envelopes.typical_slope, dearest))
        self._envelopes = envelopes

    def _take(self, prices: DualPoint) -> None:
        self._prices = prices
        self.relaxed = prices.schedule
        cap = (self.view.emission_cap or 0.0) + TOLERANCE
        self.bracket.raise_to(prices.value - self.cap_price * cap, "lagrangian")

    def _generate_columns(self, deadline: float) -> None:
        until = Effort(deadline).share(_COLUMNS_SHARE).deadline
        precision = _ROUGH * self._precision
        rough_curves = self._make_curves(precision, until)
        if rough_curves is None:
            return
        subproblems = Subproblems(self.view, self._region)
        columns = ColumnGeneration(subproblems, rough_curves, self._duals, self._typical_prices)
        with despite_failure():
            columns.settle(precision, self.bracket.ceiling, until)
        self.bracket.raise_to(columns.value, "trajectories")
        self._duals = columns.duals
        self.cap_price = columns.duals.cap
        if columns.mix.trajectories:
            self.decomposition = columns
            self.relaxed = columns.mean_schedule()
        self._solve_units(subproblems, columns.duals, deadline)

    def _solve_units(self, subproblems: Subproblems, duals: Duals, deadline: float) -> None:
        """One pass on a fine grid."""
        assert self._curves is not None
        system = self.view.system
        kinds = np.arange(len(subproblems.count))
        affordable = _FINE_STATES // (len(kinds) * system.n_periods)
        # A small fleet gains little from it, for the branching will overtake it.
        cells = int(np.clip(affordable, CELLS // 8, CELLS * min(system.n_units, 64)))
        found = subproblems.respond(self._curves, duals, kinds, cells, deadline)
        if found:
            self.bracket.raise_to(subproblems.bound(duals, found.values), "trajectories")
