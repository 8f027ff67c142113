"""Sequential quadratic programming with a line search, and hops between the ripple's valleys."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.formulation import ASKED, ELASTIC, HARD, HINGES
from valvepoint.model.problem import Candidate, Problem
from valvepoint.solvers.general.polish.barriers import pattern_of, segment_bounds, without_barriers
from valvepoint.solvers.general.polish.subproblem import Multipliers, Subproblem
from valvepoint.solvers.general.scale import objective_scale
from valvepoint.solvers.thermal.hopping import HopRound
from valvepoint.solvers.thermal.interior_point import FleetSubproblem

_MAX_STEPS = 60
_MAX_HOPS = 10
_MAX_RESTORATIONS = 12
_MAX_EFFORT = 40  # of a large fleet's hops, in rounds that are screened by the prices
_UNSCREENED_EFFORT = 4
_SETTLED = 1e-8  # MW of violation
_STALLED = 1e-6  # gain in one step, as the value of so many MW
_LEAST_OUTPUT = 10  # MW: the objective is worth at least so many at its true scale


class Shortcuts(NamedTuple):
    """The tuned code that suits a problem."""

    hop: Callable[[Array, HopRound], int]  # in place; returns the number of hops
    fleet: FleetSubproblem | None  # takes the steps of a large fleet


class Sqp:
    """The local solver of one problem. `evaluations` counts its calls of the exact scorer."""

    def __init__(self, problem: Problem, shortcuts_for: Callable[[Problem], Shortcuts]) -> None:
        self.problem = problem
        self.evaluations = 0
        self.steps = 0
        self._shortcuts_for = shortcuts_for
        self._shortcuts = shortcuts_for(problem)
        self._subproblem: Subproblem | None = None
        self._pattern: Array | None = None  # that it was made for
        scale = objective_scale(problem)
        system = problem.system
        self._decision_scale = system.decisions.scale
        self._first_prices = Multipliers(np.full(system.loads.size, scale), 0.0)
        self.prices = self._first_prices  # of the last step
        self._scale = scale
        self._least_gain = _STALLED * scale

    @property
    def emission_price(self) -> float:
        """The multiplier of the emission cap at the last step."""
        return self.prices.emission

    def polish(self, start: Candidate) -> Candidate:
        """Descend, then hop and descend again while that pays. Never worse than `start`."""
        if self._shortcuts.fleet:
            landed = self.descend(self._hop_roughly(start))
            if landed.beats(start) and landed.feasible:
                return landed
        best = self.descend(start)
        for _ in range(_MAX_HOPS):
            decisions = best.decisions.copy()
            if not best.feasible or not self._hop(decisions, None, 0):
                break
            landed = self.descend(self.judge(decisions))
            if not landed.beats(best):
                break
            best = landed
        return best

    def _hop_roughly(self, here: Candidate) -> Candidate:
        """Single steps and hops in turn: a large fleet gains more so than by settling between."""
        effort = 0
        screened = True
        for turn in itertools.count():
            found = self._step(here, *segment_bounds(self.problem, here.schedule))
            if found is None:
                break
            schedule = found[0].schedule.copy()
            made = self._hop(schedule, self.prices.balance if screened else None, turn)
            here = self.judge(schedule)
            effort += 1 if screened else _UNSCREENED_EFFORT
            if effort >= _MAX_EFFORT or not (made or screened):
                break
            screened = made > 0  # once the prices show no more hops, all are tried
        return here

    def _hop(self, decisions: Array, prices: Array | None, turn: int) -> int:
        """In place. Returns the number of hops."""
        rules = HopRound(self._least_gain, self.emission_price, prices, turn)
        return self._shortcuts.hop(decisions, rules)

    def descend(self, start: Candidate) -> Candidate:
        """The local optimum near `start`, with each output kept between the same barriers."""
        best = self._descend(start, *segment_bounds(self.problem, start.decisions))
        relaxed = None if best.feasible else without_barriers(self.problem)
        if relaxed:
            # These segments cannot meet the demand: choose others from a solution without any.
            free = Sqp(relaxed, self._shortcuts_for)
            guide = free.descend(free.judge(best.decisions)).decisions
            self.evaluations += free.evaluations
            other = self._descend(self.judge(guide), *segment_bounds(self.problem, guide))
            if other.beats(best):
                return other
        return best

    def restore(self, here: Candidate) -> Candidate:
        """A feasible point near `here`, by Newton's method. Units may be partly on."""
        low, high = self.problem.system.decision_range()
        subproblem = Subproblem(self.problem)
        for _ in range(_MAX_RESTORATIONS):
            if here.max_violation < _SETTLED:
                break
            step = subproblem.shortest_step(here, low, high)
            if step is None:
                break
            here = self.judge(np.clip(here.decisions + step, low, high))
        return here

    def _descend(self, start: Candidate, low: Array, high: Array) -> Candidate:
        best = here = start
        self.prices = self._first_prices
        for _ in range(_MAX_STEPS):
            found = self._step(here, low, high)
            if found is None:
                break
            there, gain = found
            if there.beats(best):
                best = there
            moved = np.abs(there.decisions - here.decisions) / self._decision_scale
            if moved.max() < _SETTLED or (
                gain < self._least_gain and there.max_violation < _SETTLED
            ):
                # An earlier point may look better only by using up the scorer's tolerance.
                settled = there.feasible and there.value < best.value + 100 * self._least_gain
                return there if settled and not start.beats(there) else best
            here = there
        return best

    def _step(self, here: Candidate, low: Array, high: Array) -> tuple[Candidate, float] | None:
        # A dear unit that stays idle inflates the scale, so the value at hand limits it.
        size = abs(here.value - self.problem.offset) / _LEAST_OUTPUT
        self._least_gain = _STALLED * min(max(size, 1e-4 * self._scale), self._scale)
        found = self._solve_subproblem(here, low, high)
        self.steps += 1
        if found is None:
            return None
        step, self.prices = found
        return self._line_search(here, step, low, high)

    def _solve_subproblem(
        self, here: Candidate, low: Array, high: Array
    ) -> tuple[Array, Multipliers] | None:
        fleet = self._shortcuts.fleet
        if fleet:
            found = fleet.step(here, low, high, self.prices.balance)
            if found:
                step, balance_prices = found
                return step, Multipliers(balance_prices, 0.0)
        return self._subproblem_at(here).step(here, low, high, self.prices)

    def _subproblem_at(self, here: Candidate) -> Subproblem:
        on = pattern_of(self.problem.system, here.decisions)
        if self._subproblem is None or (on is not None and (on != self._pattern).any()):
            self._subproblem = Subproblem(self.problem, on)
            self._pattern = on
        return self._subproblem

    def _line_search(
        self, here: Candidate, step: Array, low: Array, high: Array
    ) -> tuple[Candidate, float]:
        """Halve the step until the merit function falls. Returns the point and the fall."""
        merit = self._merit(here, self.prices)
        outside = self._linear_violation(here, low, high) > _SETTLED
        for fraction in 0.5 ** np.arange(8):
            there = self.judge(np.clip(here.decisions + fraction * step, low, high))
            if outside:  # only the full step restores the linear constraints
                return there, np.inf
            gain = merit - self._merit(there, self.prices)
            if gain > -self._least_gain:
                return there, gain
        return here, 0.0

    def _merit(self, point: Candidate, prices: Multipliers) -> float:
        """The exact (l1) penalty function, with weights a little above the multipliers."""
        cap = self.problem.emission_cap
        excess = 0.0 if cap is None else max(point.score.emission - cap, 0.0)
        floor = self._scale / 10
        missing = (np.abs(prices.balance) + floor) @ np.abs(point.imbalances).ravel()
        curved = self._curved_rows()
        if len(curved) and prices.rows is not None:
            missing += (np.abs(prices.rows[curved]) + floor) @ self._excesses(point)[curved]
        return float(point.value + 1.1 * (missing + prices.emission * excess))

    def _curved_rows(self) -> Indices:
        """The constraints that a full step may not restore."""
        if self._subproblem is None:
            return np.zeros(0, dtype=np.int64)
        return self._subproblem.curved_rows

    def _linear_violation(self, point: Candidate, low: Array, high: Array) -> float:
        curved = self._curved_rows()
        if self._subproblem is None or not len(curved):
            score = point.score
            return max(score.limits, score.ramps, score.zones, score.reserve, score.others)
        is_linear = self._subproblem.formulation.within(HARD, HINGES, ELASTIC, ASKED)
        is_linear[curved] = False
        outside = np.maximum(low - point.decisions, point.decisions - high) / self._decision_scale
        return max(self._excesses(point)[is_linear].max(initial=0), outside.max())

    def _excesses(self, point: Candidate) -> Array:
        assert self._subproblem is not None
        formulation = self._subproblem.formulation
        variables = formulation.variables(point.decisions.ravel())
        return formulation.excesses(formulation.row_values(variables))

    def judge(self, decisions: Array) -> Candidate:
        self.evaluations += 1
        return self.problem.judge(decisions)
