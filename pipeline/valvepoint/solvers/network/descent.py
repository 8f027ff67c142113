"""The local solver on an AC network: interior-point descents, and hops between smooth pieces."""

import math
from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.formulation import UP
from valvepoint.model.network.power_flow import BASE
from valvepoint.model.prices import LimitPrice, Prices
from valvepoint.model.problem import Candidate, Problem
from valvepoint.solvers.network.equations import Equations
from valvepoint.solvers.network.hops import output_hops, step_hops
from valvepoint.solvers.network.pieces import Pieces
from valvepoint.solvers.network.programme import LocalOptimum, SmoothProgramme
from valvepoint.solvers.network.rows import counts

_MAX_HOPS = 40  # that are kept, in one polish
_NO_PRICE = 1e-5  # of the dearest bus's: an interior point leaves no multiplier at exactly 0
_GAIN = 1e-8  # relative: a hop that gains less has found the same optimum


class Landing(NamedTuple):
    candidate: Candidate
    optimum: LocalOptimum


class Descent:
    """A `LocalSolver`. It stops at `deadline`, by `perf_counter`, with the best that it has."""

    def __init__(self, problem: Problem, deadline: float = math.inf) -> None:
        self.problem = problem
        self.deadline = deadline
        self.evaluations = 0
        self.steps = 0
        self.emission_price = 0.0
        self._equations = Equations(problem)
        self._programme = SmoothProgramme(self._equations)
        self._pieces = Pieces(problem.system, counts(problem, "cost"))
        case = self._equations.case
        self._step_sizes = np.zeros(len(problem.system.decisions.names))
        self._step_sizes[case.columns] = case.steps

    @property
    def is_smooth(self) -> bool:
        """Whether there is nothing to hop over."""
        return self._pieces.count.max() == 1 and not self._step_sizes.any()

    def judge(self, decisions: Array) -> Candidate:
        self.evaluations += 1
        return self.problem.judge(decisions)

    def descend(self, start: Candidate) -> Candidate:
        """On the same pieces and steps, or on others if those allow no feasible point."""
        return _better(self._descend(start).candidate, start)

    def restore(self, here: Candidate) -> Candidate:
        return self.descend(here)

    def polish(self, start: Candidate) -> Candidate:
        landing = self._descend(start)
        if self._step_sizes.any() and landing.candidate.feasible:
            rounded = self._settle(self._onto_steps(landing.candidate.decisions))
            if rounded.candidate.beats(landing.candidate):
                landing = rounded
        return _better(self._hop(landing), start)

    def from_scratch(self) -> Candidate:
        """From a flat start, with every decision in the middle of its range."""
        decisions = self.problem.system.decisions
        middle = (decisions.lower + decisions.upper) / 2
        return self._hop(self._across_pieces(middle, is_flat=True))

    def prices(self, optimum: Candidate) -> Prices:
        """Of active power, with the reactive load as it is. NaN unless this is a local optimum."""
        landing = self._settle(optimum.decisions)
        by_bus = self._bus_prices(landing.optimum).T / self.problem.system.hours
        same = math.isclose(landing.candidate.value, optimum.value, rel_tol=1e-6, abs_tol=1e-9)
        if not (same and landing.optimum.is_solved):
            return Prices(np.full(by_bus.shape, np.nan))
        return Prices(by_bus, tuple(self._limit_prices(landing.optimum, np.abs(by_bus).max())))

    def _limit_prices(self, optimum: LocalOptimum, dearest: float) -> Iterator[LimitPrice]:
        case = self._equations.case
        prices = self._equations.limit_prices(optimum.multipliers)
        prices /= self.problem.system.hours[:, None]
        for period, branch in np.argwhere(prices > _NO_PRICE * dearest).tolist():
            name = case.branches[case.in_service][branch]
            yield LimitPrice(period, name, None, float(prices[period, branch]))

    def _bus_prices(self, optimum: LocalOptimum) -> Array:
        """[period, bus], for a MW through the period. The loss is the supply less the load."""
        equations = self._equations
        on_loss = self.problem.weights.get("loss", 0.0)
        if "loss" in equations.cap_rows:
            on_loss += optimum.multipliers[equations.cap_rows["loss"]]
        hours = self.problem.system.hours[:, None]
        return optimum.multipliers[equations.active] / BASE - on_loss * hours

    def _descend(self, start: Candidate) -> Landing:
        landing = self._settle(start.decisions, is_near=start.feasible)
        if landing.candidate.feasible:
            return landing
        other = self._across_pieces(start.decisions, is_flat=True)
        return other if other.candidate.beats(landing.candidate) else landing

    def _across_pieces(self, decisions: Array, is_flat: bool) -> Landing:
        """Choose the pieces and the steps by a solution that knows of neither."""
        if self.is_smooth:
            return self._settle(decisions, is_near=False, is_flat=is_flat)
        equations = self._equations
        smooth = self._pieces.smoothed()
        equations.cost.coefficients = np.tile(smooth, len(decisions))
        optimum = self._solve(decisions, *self.problem.system.decision_range(), False, is_flat)
        return self._settle(self._onto_steps(equations.decided(optimum.values)))

    def _onto_steps(self, decisions: Array) -> Array:
        """Free the controls, and fix them again in turns, the nearest to a step first."""
        low, high = self._on_pieces(decisions)
        is_free = np.broadcast_to(self._step_sizes > 0, decisions.shape).copy()
        while is_free.any():
            optimum = self._solve(decisions, low, high, True, False)
            if not optimum.is_solved:
                break
            decisions = self._equations.decided(optimum.values)
            rounded = self._rounded(decisions)
            distance = np.abs(rounded - decisions) / np.where(is_free, self._step_sizes, 1.0)
            fixed = is_free & (distance <= max(np.median(distance[is_free]), 1e-3))
            low[fixed] = high[fixed] = rounded[fixed]
            is_free &= ~fixed
        return decisions

    def _hop(self, here: Landing) -> Candidate:
        for _ in range(_MAX_HOPS if here.candidate.feasible else 0):
            enough = here.candidate.value - _GAIN * abs(here.candidate.value)
            for decisions in self._hops(here):
                if perf_counter() > self.deadline:
                    return here.candidate
                there = self._settle(decisions)
                if there.candidate.feasible and there.candidate.value < enough:
                    here = there
                    break
            else:
                break
        return here.candidate

    def _hops(self, here: Landing) -> Iterator[Array]:
        system = self.problem.system
        decisions = here.candidate.decisions
        prices = self._bus_prices(here.optimum)[:, system.nodes.unit_index]
        yield from output_hops(self.problem, self._pieces, decisions, prices)
        slopes = here.optimum.slopes[self._equations.decisions]
        limits = system.decisions.lower, system.decisions.upper
        yield from step_hops(decisions, self._step_sizes, slopes, *limits)

    def _settle(self, decisions: Array, is_near: bool = True, is_flat: bool = False) -> Landing:
        """The local optimum on the pieces and the steps that are nearest to these decisions."""
        decisions = self._rounded(decisions)
        low, high = self._on_pieces(decisions)
        stepped = self._step_sizes > 0
        low[:, stepped] = high[:, stepped] = decisions[:, stepped]
        optimum = self._solve(decisions, low, high, is_near, is_flat)
        return Landing(self.judge(self._equations.decided(optimum.values)), optimum)

    def _rounded(self, decisions: Array) -> Array:
        case = self._equations.case
        limits = self.problem.system.decisions
        rounded = np.clip(decisions, limits.lower, limits.upper)
        rounded[:, case.columns] = case.on_steps(rounded[:, case.columns])
        return rounded

    def _on_pieces(self, decisions: Array) -> tuple[Array, Array]:
        """Give each output the cost of its nearest piece. Returns the bounds that keep it there."""
        system = self.problem.system
        piece = self._pieces.nearest(decisions[:, : system.n_units])
        self._equations.cost.coefficients = self._pieces.coefficients(piece)
        low, high = system.decision_range()
        low[:, : system.n_units], high[:, : system.n_units] = self._pieces.limits(piece)
        return low, high

    def _solve(
        self, decisions: Array, low: Array, high: Array, is_near: bool, is_flat: bool
    ) -> LocalOptimum:
        equations = self._equations
        start = equations.start(decisions, is_flat)
        bounds = np.array([equations.lower, equations.upper])
        bounds[:, equations.decisions] = np.array([low, high]) / self.problem.system.decisions.scale
        row_bounds = np.array([equations.row_lower, equations.row_upper])

        # A hinge's row lets it lie above max(0, argument). Where that could pay, it keeps its side.
        hinges = equations.formulation.hinges
        could_pay = equations.formulation.may_gain[UP, hinges]
        row_bounds[1, equations.hinge_rows[could_pay & (start[hinges] > 0)]] = 0
        bounds[1, hinges[could_pay & (start[hinges] <= 0)]] = 0

        optimum = self._programme.solve(start, bounds, row_bounds, self.deadline, is_near)
        self.steps += optimum.iterations
        if "emission" in equations.cap_rows:
            self.emission_price = float(optimum.multipliers[equations.cap_rows["emission"]])
        return optimum


def _better(found: Candidate, start: Candidate) -> Candidate:
    return start if start.beats(found) else found
