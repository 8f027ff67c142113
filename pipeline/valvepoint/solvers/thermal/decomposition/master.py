"""Dantzig-Wolfe column generation, stabilised by a box around the best duals so far.

The master programme mixes the trajectories found so far to meet the linking constraints. It may
miss them at the box's upper prices, and exceed them at the lower ones. Its multipliers are the
next duals to try. No bound rests on it: `Subproblems.bound` proves one from any duals.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.model.system import Array
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed
from valvepoint.solvers.thermal.curves import Curves
from valvepoint.solvers.thermal.decomposition.subproblems import (
    Duals,
    Subproblems,
    Trajectory,
    flatten,
    unflatten,
)
from valvepoint.solvers.thermal.kernels.tables import Indices

CELLS = 2048  # of a unit's range, while the prices are sought
_ROUNDS = 300
_LOSS_PASSES = 4
_RADII = 1e-3, 0.03, 100.0  # of the box, in typical prices: the least, the first and the greatest
_DIVE_ROUNDS = 12
_DIVE_RADIUS = 0.5


class Mix(NamedTuple):
    """Schedules, and how many units of its kind take each. The numbers need not be whole."""

    trajectories: list[Trajectory]
    weights: Array


class ColumnGeneration:
    """Finds the duals of a fleet, and rounds the mix that goes with them to schedules."""

    def __init__(
        self, subproblems: Subproblems, curves: Curves, duals: Duals, scales: tuple[float, float]
    ) -> None:
        """`scales` are the typical prices of a MW and of the cap."""
        self.subproblems = subproblems
        self._curves = curves
        self.duals = duals
        self.value = -np.inf  # the bound that `duals` prove
        self.mix = Mix([], np.empty(0))
        self._least: Array = np.zeros(
            len(subproblems.count)
        )  # from `Subproblems.respond`, at `duals`
        hours = subproblems.view.system.hours
        rows = 2 + len(duals.reserve)
        self._scale = np.append(np.tile(scales[0] * hours / hours.mean(), rows), scales[1])
        self._unit = scales[0]  # of the programme's objective

    def settle(self, error: float, ceiling: float, deadline: float) -> None:
        """Raise `value` to within about `error` of its best, or past `ceiling`."""
        subproblems = self.subproblems
        duals = self.duals
        for left in range(_LOSS_PASSES if subproblems.region.losses.b.size else 1, 0, -1):
            duals = self._climb(duals, error * left**3, ceiling, deadline)
            if not self.mix.trajectories or perf_counter() > deadline or self.value > ceiling:
                return
            duals = duals._replace(anchor=self.mean_schedule())

    def mean_schedule(self) -> Array:
        """[period, unit]: each unit at the mean of its kind's trajectories."""
        total = np.zeros((len(self.subproblems.count), len(self.duals.anchor)))
        for trajectory, weight in zip(*self.mix, strict=True):
            total[trajectory.kind] += weight * trajectory.output
        return (total / self.subproblems.count[:, None])[self.subproblems.kind].T.copy()

    def regrets(self, schedule: Array) -> Array:
        """By unit, how much worse off it is at the duals than on its best trajectory."""
        return np.maximum(
            self.subproblems.net_values(self.duals, schedule) - self._least[self.subproblems.kind],
            0,
        )

    def round(self, rng: np.random.Generator, deadline: float) -> Array:
        """A schedule in which each unit takes one trajectory. It is only roughly in balance.

        Whole weights are kept. Then one unit at a time is fixed, and the others make up for it.
        """
        subproblems = self.subproblems
        anchor = self.duals.anchor
        mix = self.mix
        gain, need = subproblems.needs(anchor)
        schedule = self.mean_schedule()
        free = [
            np.flatnonzero(subproblems.kind == kind).tolist()
            for kind in range(len(subproblems.count))
        ]
        while True:
            taken = np.floor(mix.weights + 1e-6).astype(int)
            if not taken.any():
                odds = np.maximum(mix.weights, 0) ** 4
                taken[rng.choice(len(odds), p=odds / odds.sum())] = 1
            for index in np.repeat(np.arange(len(taken)), taken):
                trajectory = mix.trajectories[index]
                schedule[:, free[trajectory.kind].pop()] = trajectory.output
                need = need - subproblems.supply(trajectory, gain)
            counts = np.array([len(units) for units in free])
            if not counts.any():
                return schedule
            master = _Master(subproblems, gain, need, counts, self._scale, self._unit)
            master.add(
                [trajectory for trajectory in _used(mix).trajectories if counts[trajectory.kind]]
            )
            for _ in range(_DIVE_ROUNDS):
                try:
                    solved = master.solve(flatten(self.duals), _DIVE_RADIUS, deadline)
                except SolverFailed:  # the units that are left stay at their mean: a start too
                    return schedule
                if not solved:
                    return schedule
                mix, prices, _ = solved
                duals = unflatten(prices, anchor)
                kinds = np.flatnonzero(counts)
                found = subproblems.respond(self._curves, duals, kinds, CELLS, deadline)
                if not (found and master.add(found[1])):
                    break

    def _climb(self, centre: Duals, error: float, ceiling: float, deadline: float) -> Duals:
        """The best duals with this one's anchor."""
        subproblems = self.subproblems
        duals = centre
        kinds = np.arange(len(self.subproblems.count))
        master = _Master(
            subproblems,
            *subproblems.needs(centre.anchor),
            subproblems.count,
            self._scale,
            self._unit,
        )
        master.add(self.mix.trajectories)
        best = -np.inf
        promised = np.inf
        radius = _RADII[1]
        for _ in range(_ROUNDS):
            found = subproblems.respond(self._curves, duals, kinds, CELLS, deadline)
            if not found:
                break
            value = subproblems.bound(duals, found[0])
            if np.isfinite(best):
                kept = (value - best) / (promised - best)
                factor = 2.0 if kept > 0.6 else 0.7 if kept < -1 else 1.0
                radius = float(np.clip(radius * factor, _RADII[0], _RADII[2]))
            if value > best:
                centre = duals
                best = value
            if value > self.value:
                self.duals = duals
                self.value = value
                self._least = found[0]
            master.add(found[1])
            solved = master.solve(flatten(centre), radius, deadline)
            if not solved:
                break
            self.mix, prices, promised = solved
            duals = unflatten(prices, centre.anchor)
            if promised - best <= error or best > ceiling:
                break
        return centre


def _used(mix: Mix) -> Mix:
    used = np.flatnonzero(mix.weights > 0)
    return Mix([mix.trajectories[index] for index in used], mix.weights[used])


class _Master:
    """The programme. A row is divided by its typical price, so that all multipliers are near 1."""

    def __init__(
        self,
        subproblems: Subproblems,
        gain: Array,
        need: Array,
        counts: Indices,
        scale: Array,
        unit: float,
    ) -> None:
        self._subproblems = subproblems
        self._gain = gain
        self._counts = counts
        self._scale = scale
        self._unit = unit
        self._trajectories: list[Trajectory] = []
        self._seen: set[tuple[int, bytes]] = set()
        targets = np.concatenate([need * scale / unit, counts.astype(float)])
        self._programme = LinearProgramme(targets, targets)
        trade = sparse.eye_array(len(targets), len(need))
        self._programme.add_columns(np.zeros(2 * len(need)), sparse.hstack([trade, -trade]))

    def add(self, trajectories: list[Trajectory]) -> bool:
        """Whether any of them was new."""
        new = [c for c in trajectories if (c.kind, c.output.tobytes()) not in self._seen]
        if not new:
            return False
        self._seen.update((trajectory.kind, trajectory.output.tobytes()) for trajectory in new)
        self._trajectories += new
        supply = np.array([self._subproblems.supply(trajectory, self._gain) for trajectory in new])
        kinds = sparse.eye_array(len(self._counts), format="csr")[[c.kind for c in new]]
        rows = sparse.hstack([sparse.csr_array(supply * self._scale / self._unit), kinds]).T
        self._programme.add_columns(np.array([c.value for c in new]) / self._unit, rows)
        return True

    def solve(
        self, centre: Array, radius: float, deadline: float
    ) -> tuple[Mix, Array, float] | None:
        """The best mix, its prices, and the most that any prices in the box can prove."""
        periods = self._gain.shape[1]
        middle = centre / self._scale
        net = middle[:periods] - middle[periods : 2 * periods]
        middle[: 2 * periods] = np.append(net, -net)  # at most one side of a balance has a price
        low = np.maximum(middle - radius, 0)
        high = np.maximum(middle + radius, 0)
        high[-1] *= self._subproblems.view.emission_cap is not None
        trade = np.append(high, -low)
        self._programme.reprice_first(trade)
        solved = self._programme.solve(deadline - perf_counter())
        if solved is None or perf_counter() > deadline:  # one that was cut short is no mix
            return None
        x, duals = solved
        weights = x[len(trade) :]
        total = self._unit * trade @ x[: len(trade)] + weights @ [
            c.value for c in self._trajectories
        ]
        prices = np.clip(duals[: len(centre)], low, high) * self._scale
        return Mix(self._trajectories.copy(), weights), prices, float(total)
