"""Piecewise-linear curves that lie just under each unit's share of the objective."""

from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valvepoint.model.problem import Problem
from valvepoint.model.scoring import TOLERANCE
from valvepoint.model.system import Array, System
from valvepoint.solvers.bounds.region import Region
from valvepoint.solvers.kernels.tables import Indices

MAX_NODES = 1_000_000  # of all curves together
MAX_CURVE_NODES = 16_384
MIN_CURVE_NODES = 16


class Curves(NamedTuple):
    """Curves laid end to end. Periods with the same emission weight share theirs."""

    first: Indices  # [period, unit], the first node of its curve
    last: Indices
    output: Array  # [node], MW, rising along a curve
    value: Array
    slope: Array  # toward the next node; inf at the end of a curve
    barred: NDArray[np.bool_]  # whether a zone lies between this node and the next


def make_curves(problem: Problem, region: Region, error: float, deadline: float) -> Curves | None:
    """Curves that are about `error` too low, if the node limits allow. None if out of time."""
    system = problem.system
    weights, kind = np.unique(problem.emission_weight, return_inverse=True)
    budget = MAX_NODES // (system.n_units * len(weights))
    budget = min(max(budget, MIN_CURVE_NODES), MAX_CURVE_NODES)
    first, last = np.empty((2, *region.low.shape), dtype=np.int64)
    parts, total = [], 0
    for unit in range(system.n_units):
        if perf_counter() > deadline:
            return None
        low, high = region.low[:, unit].min(), region.high[:, unit].max()
        valves = _valve_points(system, unit, low, high, budget)
        amplitude = abs(system.valve_amplitude[unit]) if len(valves) else 0.0
        bend = problem.cost_weight * (
            2 * abs(system.cost_quad[unit]) + amplitude * system.valve_frequency[unit] ** 2
        )
        if weights[-1]:
            bend += weights[-1] * _emission_bend(system, unit, np.array([low, high]), 0).max()
        count = int(np.clip((high - low) * np.sqrt(bend / (8 * error)), 1, budget))
        output, barred = _nodes(system, unit, np.linspace(low, high, count + 1), valves)
        step = (high - low) / count
        value = problem.cost_weight * _cost(system, unit, output, step, amplitude)
        emission = _emission(system, unit, output, step) if weights[-1] else 0.0
        value = value + weights[:, None] * emission  # [weight, node]
        slope = np.full_like(value, np.inf)
        slope[:, :-1] = np.diff(value) / np.diff(output)
        first[:, unit] = total + kind * len(output)
        last[:, unit] = first[:, unit] + len(output) - 1
        total += value.size
        copies = len(weights)
        parts.append(
            (np.tile(output, copies), value.ravel(), slope.ravel(), np.tile(barred, copies))
        )
    return Curves(first, last, *map(np.concatenate, zip(*parts, strict=True)))


def _valve_points(system: System, unit: int, low: float, high: float, budget: int) -> Array:
    """The zeros of the ripple around [low, high]; none if they are too many to follow."""
    if not system.has_ripple[unit]:
        return np.empty(0)
    spacing = np.pi / abs(system.valve_frequency[unit])
    if high - low > budget * spacing:
        return np.empty(0)
    start, end = (np.array([low, high]) - system.p_min[unit]) // spacing
    return system.p_min[unit] + spacing * np.arange(start, end + 2)


def _nodes(
    system: System, unit: int, grid: Array, valves: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """The allowed points among the grid, valve points and zone edges; and which start a zone."""
    starts, ends = (np.array(system.segments[unit]) + np.array([-TOLERANCE, TOLERANCE])).T
    output = np.unique(np.concatenate([grid, valves, starts, ends]))
    output = output[(output >= grid[0]) & (output <= grid[-1])]

    def allowed(points: Array) -> NDArray[np.bool_]:
        return points <= ends[np.searchsorted(starts, points, side="right") - 1]

    output = output[allowed(output)]
    return output, np.append(~allowed((output[:-1] + output[1:]) / 2), False)


def _cost(system: System, unit: int, output: Array, step: float, amplitude: float) -> Array:
    """Node values whose chords stay under the cost.

    The ripple is concave between valve points, so its chords are below it. A chord of length
    `step` is at most f''·step²/8 above a smooth f, and the nodes are lowered by that much.
    """
    quad = system.cost_quad[unit]
    smooth = system.cost_const[unit] + (system.cost_linear[unit] + quad * output) * output
    angle = system.valve_frequency[unit] * (system.p_min[unit] - output)
    return smooth - max(quad, 0) * step**2 / 4 + amplitude * np.abs(np.sin(angle))


def _emission(system: System, unit: int, output: Array, step: float) -> Array:
    """Node values whose chords stay under the emission."""
    value = (system.emission_linear[unit] + system.emission_quad[unit] * output) * output
    value += system.emission_exp_scale[unit] * np.exp(system.emission_exp_rate[unit] * output)
    sag = _emission_bend(system, unit, output, step) * step**2 / 8
    return system.emission_const[unit] + value - sag


def _emission_bend(system: System, unit: int, output: Array, step: float) -> Array:
    """At least the size of the emission's second derivative within `step` of each output."""
    rate = system.emission_exp_rate[unit]
    growth = abs(system.emission_exp_scale[unit]) * np.exp(rate * output + abs(rate) * step)
    return 2 * abs(system.emission_quad[unit]) + rate**2 * growth
