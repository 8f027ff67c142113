"""The stretches of output on which a cost is smooth: between zones, fuels and valve points."""

import math
from itertools import pairwise

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.system import CostSegment, System
from valvepoint.solvers.breakpoints import ASIDE
from valvepoint.solvers.network.functions import UnitCurve


class Pieces:
    """`low`, `high` and `cost[coefficient]` are [unit, piece], padded with each unit's last piece.

    The coefficients are those of a `UnitCurve`.
    """

    def __init__(self, system: System, follows_cost: bool) -> None:
        """Unless it `follows_cost`, only zones divide a unit's range."""
        by_unit = []
        for curve, allowed in zip(system.cost_curves, system.allowed_ranges, strict=True):
            if not follows_cost:
                curve = (CostSegment(0, curve[0].p_low, curve[-1].p_high),)
            by_unit.append(_pieces(curve, allowed))
        self.count = np.array([len(own) for own in by_unit])
        padded = [own + own[-1:] * (self.count.max() - len(own)) for own in by_unit]
        table = np.array(padded).transpose(2, 0, 1)
        self.low = table[0]
        self.high = table[1]
        self.cost = table[2:]
        self._units = np.arange(system.n_units)
        self._least, self._most = system.output_range()
        self._running = system.running

    def nearest(self, output: Array) -> Indices:
        """The piece of each of `output[period, unit]`, among those that the unit can reach."""
        distance = np.maximum(self.low - output[..., None], output[..., None] - self.high)
        out_of_reach = (self.low > self._most[..., None]) | (self.high < self._least[..., None])
        return np.where(out_of_reach, np.inf, distance).argmin(axis=-1)

    def limits(self, piece: Indices) -> tuple[Array, Array]:
        """The least and the most output [period, unit] on these pieces."""
        low = np.maximum(self.low[self._units, piece], self._least)
        high = np.maximum(np.minimum(self.high[self._units, piece], self._most), low)
        return low * self._running, high * self._running

    def smoothed(self) -> Array:
        """[coefficient, unit]: one parabola through all of a unit's pieces, or its only piece."""
        smooth = self.cost[..., 0].copy()
        for unit in np.flatnonzero(self.count > 1):
            own = np.s_[..., unit, : self.count[unit]]
            output, cost = sampled(self.low[own], self.high[own], self.cost[own], 5)
            smooth[:, unit] = 0
            smooth[:3, unit] = np.linalg.lstsq(np.vander(output, 3, True), cost, rcond=None)[0]
        return smooth

    def coefficients(self, piece: Indices) -> Array:
        return self.cost[:, self._units, piece].reshape(len(self.cost), -1)


def _pieces(
    curve: tuple[CostSegment, ...], allowed: tuple[tuple[float, float], ...]
) -> list[tuple[float, ...]]:
    found: list[tuple[float, ...]] = []
    for number, segment in enumerate(curve):
        frequency = abs(segment.valve_frequency) if segment.valve_amplitude else 0.0
        first = segment.p_low + ASIDE if number else segment.p_low  # a breakpoint counts below
        turns = math.ceil((segment.p_high - segment.p_low) * frequency / math.pi)
        valves = [segment.p_low + turn * math.pi / frequency for turn in range(1, turns)]
        polynomial = segment.cost_const, segment.cost_linear, segment.cost_quad
        for turn, (start, end) in enumerate(pairwise([first, *valves, segment.p_high])):
            ripple = abs(segment.valve_amplitude) * (-1) ** turn, frequency, segment.p_low
            for low, high in allowed:
                if max(low, start) <= min(high, end):
                    found.append((max(low, start), min(high, end), *polynomial, *ripple, 0.0, 0.0))
    return found


def sampled(low: Array, high: Array, coefficients: Array, points: int) -> tuple[Array, Array]:
    """So many outputs on each piece of one unit, in rising order, and its curve there."""
    output = np.linspace(low, high, points, axis=1).ravel()
    curve = UnitCurve(np.arange(len(output)))
    curve.coefficients = coefficients.repeat(points, axis=1)
    return output, curve.forward(output)


def emission_coefficients(system: System) -> Array:
    """[coefficient, unit], as those of a `UnitCurve`."""
    polynomial = system.emission_const, system.emission_linear, system.emission_quad
    no_ripple = np.zeros((3, system.n_units))
    return np.vstack([*polynomial, no_ripple, system.emission_exp_scale, system.emission_exp_rate])
