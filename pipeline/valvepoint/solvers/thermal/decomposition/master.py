"""Dantzig-Wolfe column generation, stabilised by a box around the best duals so far.

The master programme mixes the trajectories found so far to meet the linking constraints. It may
miss them at the box's upper prices, and exceed them at the lower ones. Its multipliers are the
next duals to try. No bound rests on it: `Subproblems.bound` proves one from any duals.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed
from valvepoint.solvers.thermal.curves import Curves
from valvepoint.solvers.thermal.decomposition.subproblems import (
    Duals,
    Subproblems,
    Trajectory,
    TypicalPrices,
    flatten,
    unflatten,
)

CELLS = 2048  # of a unit's range, while the prices are sought
_ROUNDS = 300
_LOSS_PASSES = 4
_FIRST_RADIUS = 0.03  # of the box, in typical prices
_LEAST_RADIUS = 1e-3
_GREATEST_RADIUS = 100.0
_DIVE_ROUNDS = 12
_DIVE_RADIUS = 0.5


class Mix(NamedTuple):
    """Schedules, and how many units of its kind take each. The numbers need not be whole."""

    trajectories: list[Trajectory]
    weights: Array


class _Solution(NamedTuple):
    mix: Mix
    prices: Array  # in the order of `flatten`
    promised: float  # the most that any prices in the box can prove


class ColumnGeneration:
    """Finds the duals of a fleet, and rounds the mix that goes with them to schedules."""

    def __init__(
        self, subproblems: Subproblems, curves: Curves, duals: Duals, typical: TypicalPrices
    ) -> None:
        self.subproblems = subproblems
        self.duals = duals
        self.value = -np.inf  # the bound that `duals` prove
        self.mix = Mix([], np.empty(0))
        self._curves = curves
        self._typical = typical
        self._net_values: Array = np.zeros(len(subproblems.count))  # by kind, its least at `duals`

    def settle(self, error: float, ceiling: float, deadline: float) -> None:
        """Raise `value` to within about `error` of its best, or past `ceiling`."""
        duals = self.duals
        passes = _LOSS_PASSES if self.subproblems.region.losses.b.size else 1
        for passes_left in range(passes, 0, -1):  # each linearises the losses anew
            duals = self._climb(duals, error * passes_left**3, ceiling, deadline)
            if not self.mix.trajectories or perf_counter() > deadline or self.value > ceiling:
                return
            duals = duals._replace(anchor=self.mean_schedule())

    def mean_schedule(self) -> Array:
        """[period, unit]: each unit at the mean of its kind's trajectories."""
        subproblems = self.subproblems
        total = np.zeros((len(subproblems.count), len(self.duals.anchor)))  # [kind, period]
        for trajectory, weight in zip(*self.mix, strict=True):
            total[trajectory.kind] += weight * trajectory.output
        mean = total / subproblems.count[:, None]
        return mean[subproblems.kind].T.copy()

    def regrets(self, schedule: Array) -> Array:
        """By unit, how much worse off it is at the duals than on its best trajectory."""
        net_values = self.subproblems.net_values(self.duals, schedule)
        return np.maximum(net_values - self._net_values[self.subproblems.kind], 0)

    def round(self, rng: np.random.Generator, deadline: float) -> Array:
        """A schedule in which each unit takes one trajectory. It is only roughly in balance.

        Whole weights are kept. Then one unit at a time is fixed, and the others make up for it.
        """
        subproblems = self.subproblems
        gain, need = subproblems.needs(self.duals.anchor)
        schedule = self.mean_schedule()
        kinds = range(len(subproblems.count))
        free_units = [np.flatnonzero(subproblems.kind == kind).tolist() for kind in kinds]
        mix: Mix | None = self.mix
        while mix:  # without one, the units that are left stay at their mean: a start too
            for trajectory in _to_fix(mix, rng):
                schedule[:, free_units[trajectory.kind].pop()] = trajectory.output
                need = need - subproblems.supply(trajectory, gain)
            counts = np.array([len(units) for units in free_units])
            if not counts.any():
                break
            master = _Master(subproblems, gain, need, counts, self._typical)
            used = (each for each, weight in zip(*mix, strict=True) if weight > 0)
            master.add([trajectory for trajectory in used if counts[trajectory.kind]])
            mix = self._mix_again(master, np.flatnonzero(counts), deadline)
        return schedule

    def _mix_again(self, master: "_Master", kinds: Indices, deadline: float) -> Mix | None:
        """A few rounds for the kinds that still have free units. None if the programme fails."""
        for _ in range(_DIVE_ROUNDS):
            try:
                solution = master.solve(flatten(self.duals), _DIVE_RADIUS, deadline)
            except SolverFailed:
                return None
            if solution is None:
                return None
            duals = unflatten(solution.prices, self.duals.anchor)
            responses = self.subproblems.respond(self._curves, duals, kinds, CELLS, deadline)
            if not (responses and master.add(responses.trajectories)):
                break
        assert solution
        return solution.mix

    def _climb(self, centre: Duals, error: float, ceiling: float, deadline: float) -> Duals:
        """The best duals with this one's anchor."""
        subproblems = self.subproblems
        kinds = np.arange(len(subproblems.count))
        gain, need = subproblems.needs(centre.anchor)
        master = _Master(subproblems, gain, need, subproblems.count, self._typical)
        master.add(self.mix.trajectories)
        duals = centre
        best = -np.inf  # the bound at `centre`
        promised = np.inf
        radius = _FIRST_RADIUS
        for _ in range(_ROUNDS):
            responses = subproblems.respond(self._curves, duals, kinds, CELLS, deadline)
            if responses is None:
                break
            value = subproblems.bound(duals, responses.values)
            if np.isfinite(best):
                radius = _next_radius(radius, (value - best) / (promised - best))
            if value > best:
                centre = duals
                best = value
            if value > self.value:
                self.duals = duals
                self.value = value
                self._net_values = responses.values
            master.add(responses.trajectories)
            solution = master.solve(flatten(centre), radius, deadline)
            if solution is None:
                break
            self.mix, prices, promised = solution
            duals = unflatten(prices, centre.anchor)
            if promised - best <= error or best > ceiling:
                break
        return centre


def _next_radius(radius: float, share_of_promise_kept: float) -> float:
    if share_of_promise_kept > 0.6:
        return min(radius * 2.0, _GREATEST_RADIUS)
    if share_of_promise_kept < -1:
        return max(radius * 0.7, _LEAST_RADIUS)
    return radius


def _to_fix(mix: Mix, rng: np.random.Generator) -> list[Trajectory]:
    """Each trajectory as often as its whole weight says; if none has one, a likely one."""
    takers = np.floor(mix.weights + 1e-6).astype(int)
    if not takers.any():
        odds = np.maximum(mix.weights, 0) ** 4
        takers[rng.choice(len(odds), p=odds / odds.sum())] = 1
    return [mix.trajectories[index] for index in np.repeat(np.arange(len(takers)), takers)]


class _Master:
    """The programme, scaled so that all its multipliers are near 1.

    Its rows are the linking constraints, and then the count of each kind. Its first columns buy
    and sell what the linking constraints ask for, and the others are the trajectories.
    """

    def __init__(
        self,
        subproblems: Subproblems,
        gain: Array,
        need: Array,
        counts: Indices,
        typical: TypicalPrices,
    ) -> None:
        self._subproblems = subproblems
        self._gain = gain
        self._counts = counts
        hours = subproblems.view.system.hours
        rows_per_period = 2 + len(subproblems.region.reserve.needed)
        of_power = np.tile(typical.power * hours / hours.mean(), rows_per_period)
        self._row_scale = np.append(of_power, typical.cap)
        self._value_scale = typical.power
        self._trajectories: list[Trajectory] = []
        self._seen: set[tuple[int, bytes]] = set()
        targets = np.concatenate([need * self._row_scale / self._value_scale, counts.astype(float)])
        self._programme = LinearProgramme(targets, targets)
        trade = sparse.eye_array(len(targets), len(need))
        self._programme.add_columns(np.zeros(2 * len(need)), sparse.hstack([trade, -trade]))

    def add(self, trajectories: list[Trajectory]) -> bool:
        """Whether any of them was new."""
        new = [each for each in trajectories if _identity(each) not in self._seen]
        if not new:
            return False
        self._seen.update(map(_identity, new))
        self._trajectories += new
        supply = np.array([self._subproblems.supply(each, self._gain) for each in new])
        linking = sparse.csr_array(supply * self._row_scale / self._value_scale)
        kinds = sparse.eye_array(len(self._counts), format="csr")[[each.kind for each in new]]
        values = np.array([each.value for each in new]) / self._value_scale
        self._programme.add_columns(values, sparse.hstack([linking, kinds]).T)
        return True

    def solve(self, centre: Array, radius: float, deadline: float) -> _Solution | None:
        """With the prices kept within `radius` of `centre`. None if out of time."""
        periods = self._gain.shape[1]
        middle = centre / self._row_scale
        net = middle[:periods] - middle[periods : 2 * periods]
        middle[: 2 * periods] = np.append(net, -net)  # at most one side of a balance has a price
        low = np.maximum(middle - radius, 0)
        high = np.maximum(middle + radius, 0)
        if self._subproblems.view.emission_cap is None:
            high[-1] = 0
        trade_prices = np.append(high, -low)
        self._programme.reprice_first(trade_prices)
        solved = self._programme.solve(deadline - perf_counter())
        if solved is None or perf_counter() > deadline:  # one that was cut short is no mix
            return None
        columns, duals = solved
        traded, weights = np.split(columns, [len(trade_prices)])
        values = [each.value for each in self._trajectories]
        promised = self._value_scale * trade_prices @ traded + weights @ values
        prices = np.clip(duals[: len(centre)], low, high) * self._row_scale
        return _Solution(Mix(self._trajectories.copy(), weights), prices, float(promised))


def _identity(trajectory: Trajectory) -> tuple[int, bytes]:
    return trajectory.kind, trajectory.output.tobytes()
