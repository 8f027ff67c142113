"""The bound from prices on what ties the units together: the balance, the reserve and the cap.

Each unit is then alone with its limits, zones and ramps, and its whole horizon is solved at once.
The gap that is left belongs to a few units, however many there are. The ramp from the last period
to the first is left out.
"""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.curves import schedule_costs, schedule_emissions
from valvepoint.model.system import TOLERANCE, UNIT_COLUMNS
from valvepoint.solvers.bracket import Infeasible
from valvepoint.solvers.thermal.curves import Curves
from valvepoint.solvers.thermal.decomposition.trajectory import (
    Cells,
    Payments,
    UnitCurves,
    cheapest_trajectory,
)
from valvepoint.solvers.thermal.region import Region, balance_rows
from valvepoint.solvers.thermal.view import ThermalView

_MAX_STATES = 4_000_000  # periods × cells, for one unit: 64 MB


class Duals(NamedTuple):
    """None of these prices is negative."""

    balance: Array  # [side, period], as in `balance_rows`
    reserve: Array  # [rule, period]
    cap: float
    anchor: Array  # [period, unit], where the losses are linearised


class TypicalPrices(NamedTuple):
    """Scales for steps and tolerances. Both are positive."""

    power: float  # of a MW
    cap: float  # of a unit of emission


class Trajectory(NamedTuple):
    """One way for a unit of some kind to go through the horizon."""

    kind: int
    output: Array  # [period]
    value: float  # of the relaxation, without any price
    emission: float


class Responses(NamedTuple):
    """By kind of unit."""

    values: Array  # a bound on its value less its earnings
    trajectories: list[Trajectory]  # that reach it


class Subproblems:
    """The units, sorted into kinds. Like units answer prices alike, and are solved once."""

    def __init__(self, view: ThermalView, region: Region) -> None:
        self.view = view
        self.region = region
        self.kind = _kinds(view)  # [unit]
        _, self.leader, self.count = np.unique(self.kind, return_index=True, return_counts=True)

    def needs(self, anchor: Array) -> tuple[Array, Array]:
        """The balance's gain[side, period, unit], and what all units' `supply` must add up to."""
        gain, need = balance_rows(self.region, anchor)
        cap = self.view.emission_cap
        most = 0.0 if cap is None else cap + TOLERANCE
        return gain, np.concatenate([need.ravel(), self.region.reserve.needed.ravel(), [-most]])

    def supply(self, trajectory: Trajectory, gain: Array) -> Array:
        """What the trajectory gives to each priced constraint, in the order of `flatten`."""
        unit = self.leader[trajectory.kind]
        reserve = self.region.reserve
        held = np.minimum(reserve.upper[:, unit] - trajectory.output, reserve.reach[..., unit])
        delivered = gain[..., unit] * trajectory.output
        return np.concatenate([delivered.ravel(), held.ravel(), [-trajectory.emission]])

    def respond(
        self, curves: Curves, duals: Duals, kinds: Indices, cells: int, deadline: float
    ) -> Responses | None:
        """What each of `kinds` does at the duals, on a grid of `cells`. None if out of time."""
        gain = balance_rows(self.region, duals.anchor)[0]
        paid = self._paid(duals)
        priced = curves.with_cap_price(duals.cap)
        values = []
        trajectories = []
        for kind in kinds.tolist():
            if perf_counter() > deadline:
                return None
            unit = self.leader[kind]
            least, output = self._cheapest(priced, unit, paid[:, unit], duals.reserve, cells)
            trajectory = Trajectory(kind, output, 0.0, _emission_along(curves, unit, output))
            earnings = float(flatten(duals) @ self.supply(trajectory, gain))
            values.append(least)
            trajectories.append(trajectory._replace(value=least + earnings))
        return Responses(np.array(values), trajectories)

    def bound(self, duals: Duals, values: Array) -> float:
        """The bound that the duals prove, given every kind's value from `respond`."""
        need = self.needs(duals.anchor)[1]
        paid = self._paid(duals)
        # Through the losses, a unit may be paid a little more or less than its kind's leader.
        size = np.maximum(np.abs(self.region.low), np.abs(self.region.high))
        unlike = (np.abs(paid - paid[:, self.leader[self.kind]]) * size).sum()
        return float(self.count @ values + flatten(duals) @ need - unlike)

    def net_values(self, duals: Duals, schedule: Array) -> Array:
        """By unit, its part of the objective less what the duals pay it."""
        view = self.view
        reserve = self.region.reserve
        net = view.cost_weight * schedule_costs(view.system, schedule)
        weight = view.emission_weight[:, None] + duals.cap
        if weight.any():
            net += weight * schedule_emissions(view.system, schedule)
        held = np.minimum(reserve.upper - schedule, reserve.reach)
        net -= self._paid(duals) * schedule + np.einsum("rt,rtu->tu", duals.reserve, held)
        return net.sum(axis=0)

    def _paid(self, duals: Duals) -> Array:
        """[period, unit], for one MW."""
        return np.einsum("st,stu->tu", duals.balance, balance_rows(self.region, duals.anchor)[0])

    def _cheapest(
        self, curves: Curves, unit: int, paid: Array, reserve_prices: Array, cells: int
    ) -> tuple[float, Array]:
        unit_curves = UnitCurves(
            first=curves.first[:, unit].copy(),
            last=curves.last[:, unit].copy(),
            output=curves.output,
            value=curves.value,
            slope=curves.slope,
            barred=curves.barred,
        )
        payments = _payments(self.region, unit, paid, reserve_prices)
        least, output = cheapest_trajectory(unit_curves, payments, _cells(self.region, unit, cells))
        if least == np.inf:
            raise Infeasible
        return least, output


def _payments(region: Region, unit: int, paid: Array, reserve_prices: Array) -> Payments:
    """A rule pays for its whole reach below upper − reach, and for the headroom above that."""
    low = region.low[:, unit]
    high = region.high[:, unit]
    upper = region.reserve.upper[:, unit]
    reach = region.reserve.reach[..., unit]  # [rule, period]
    edges = np.column_stack([low, *np.clip(upper - reach, low, high), high])
    rules = len(reach)
    pays_headroom = np.arange(rules)[:, None, None] < np.arange(rules + 1)  # [rule, 1, range]
    prices = reserve_prices[..., None]
    slope = np.where(pays_headroom, prices, 0.0).sum(axis=0) - paid[:, None]
    held_at_zero = np.where(pays_headroom, upper[:, None], reach[..., None])
    return Payments(edges, slope, -(prices * held_at_zero).sum(axis=0))


def _cells(region: Region, unit: int, wanted: int) -> Cells:
    rise = region.rise[:, unit]
    fall = region.fall[:, unit]
    origin = region.low[:, unit].min()
    span = region.high[:, unit].max() - origin
    width = max(span / min(wanted, _MAX_STATES // len(rise)), TOLERANCE)
    ramp = min(rise.min(), fall.min())
    if ramp > width:  # so that no step gains part of a cell
        width = ramp / np.floor(ramp / width) * (1 + 1e-9)
    up = np.ceil(rise / width * (1 + 1e-12)).astype(np.int64)
    down = np.ceil(fall / width * (1 + 1e-12)).astype(np.int64)
    return Cells(float(origin), float(width), int(span / width) + 1, up, down)


def _emission_along(curves: Curves, unit: int, trajectory: Array) -> float:
    """By the curves under the emission. Without a cap there are none, and it counts as 0."""
    emission = 0.0
    if curves.emission.size:
        for t, output in enumerate(trajectory):
            nodes = slice(curves.first[t, unit], curves.last[t, unit] + 1)
            emission += np.interp(output, curves.output[nodes], curves.emission[nodes])
    return emission


def flatten(duals: Duals) -> Array:
    return np.concatenate([duals.balance.ravel(), duals.reserve.ravel(), [duals.cap]])


def unflatten(prices: Array, anchor: Array) -> Duals:
    by_period = prices[:-1].reshape(-1, len(anchor))
    return Duals(by_period[:2], by_period[2:], float(prices[-1]), anchor)


def _kinds(view: ThermalView) -> Indices:
    """Numbers that are equal for units with the same data and the same place in the losses."""
    system = view.system
    columns = np.array([getattr(system, name) for name in (*UNIT_COLUMNS, "loss_b0")])
    data = np.vstack([columns, system.upper, system.running])
    seen: dict[tuple, int] = {}
    kind = np.empty(system.n_units, dtype=np.int64)
    for unit, curve in enumerate(system.cost_curves):
        key = (
            data[:, unit].tobytes(),
            system.allowed_ranges[unit],
            *(piece[1:-1] for piece in curve),
        )
        kind[unit] = seen.setdefault(key, len(seen))
    b = system.symmetric_b
    if b is not None:
        for _ in range(2):  # like units must share their losses alike with each kind
            coupling = np.round(b @ np.cos(kind) / np.abs(b).max(), 9)
            kind = np.unique(np.column_stack([kind, coupling]), axis=0, return_inverse=True)[
                1
            ].ravel()
    return kind
