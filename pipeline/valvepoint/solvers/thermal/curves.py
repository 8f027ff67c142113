"""Piecewise-linear curves that lie just under each unit's share of the objective."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.model.system import TOLERANCE, CostSegment, System
from valvepoint.solvers.thermal.region import Region
from valvepoint.solvers.thermal.view import ThermalView

MAX_NODES = 1_000_000  # of all curves together
MAX_CURVE_NODES = 16_384
MIN_CURVE_NODES = 16
JUMP_WIDTH = 1e-7  # MW on each side of a breakpoint, over which a curve makes its jump


class Curves(NamedTuple):
    """Curves laid end to end. Periods of the same length and emission weight share theirs."""

    first: Indices  # [period, unit], the first node of its curve
    last: Indices
    output: Array  # [node], MW, rising along a curve
    value: Array
    slope: Array  # toward the next node; inf at the end of a curve
    barred: Mask  # whether a zone lies between this node and the next
    emission: Array  # a curve under the period's emission; empty without a cap

    def with_cap_price(self, price: float) -> "Curves":
        """The curves of the objective plus `price` ≥ 0 times the emission."""
        if not price:
            return self
        value = self.value + price * self.emission
        return self._replace(value=value, slope=slopes(self.output, value, self.last))


def slopes(output: Array, value: Array, last: Indices) -> Array:
    widths = np.diff(output, append=0.0)
    widths[widths <= 0] = 1.0  # from one curve to the next
    slope = np.diff(value, append=0.0) / widths
    slope[last] = np.inf
    return slope


def make_curves(
    view: ThermalView, region: Region, error: float, cap_price: float, deadline: float
) -> Curves | None:
    """Curves that are about `error` too low, if the node limits allow. None if out of time.

    They will be that close for prices on the cap up to `cap_price`.
    """
    system = view.system
    is_capped = view.emission_cap is not None
    # Periods of one kind have the same length and the same weight on emission.
    periods = np.column_stack([system.hours, view.emission_weight])
    kinds, kind_of_period = np.unique(periods, axis=0, return_inverse=True)
    hours = kinds[:, :1]
    weights = kinds[:, 1:]
    on_emission = weights.max() + cap_price
    budget = MAX_NODES // (system.n_units * len(kinds))
    budget = min(max(budget, MIN_CURVE_NODES), MAX_CURVE_NODES)

    # The first curve is that of any unit that is out.
    first = np.zeros(region.low.shape, np.int64)
    last = np.ones(region.low.shape, np.int64)
    outputs = [np.array([-TOLERANCE, TOLERANCE])]
    values = [np.zeros(2)]
    bars = [np.zeros(2, bool)]
    emissions = [np.zeros(2)]
    node_count = 2
    for unit in np.flatnonzero(system.running.any(axis=0)).tolist():
        if perf_counter() > deadline:
            return None
        runs = system.running[:, unit]
        span = np.array([region.low[runs, unit].min(), region.high[runs, unit].max()])
        bend = 0.0
        if on_emission:
            bend = on_emission * _emission_bend(system, unit, span, 0).max()
        output, cost, step = _cost_nodes(view, unit, span, bend, error / hours.max(), budget)
        allowed, barred = _between_zones(system, unit, output)
        output = output[allowed]
        emission: Array = np.zeros(len(output))
        if on_emission or is_capped:
            emission = _emission(system, unit, output, step)
        value = hours * (view.cost_weight * cost[allowed] + weights * emission)  # [kind, node]
        first[runs, unit] = node_count + kind_of_period.ravel()[runs] * len(output)
        last[runs, unit] = first[runs, unit] + len(output) - 1
        node_count += value.size
        outputs.append(np.tile(output, len(kinds)))
        values.append(value.ravel())
        bars.append(np.tile(barred, len(kinds)))
        if is_capped:
            emissions.append((hours * emission).ravel())
    output = np.concatenate(outputs)
    value = np.concatenate(values)
    emission = np.concatenate(emissions) if is_capped else np.empty(0)
    slope = slopes(output, value, last)
    return Curves(first, last, output, value, slope, np.concatenate(bars), emission)


def _cost_nodes(
    view: ThermalView, unit: int, span: Array, bend: float, error: float, budget: int
) -> tuple[Array, Array, float]:
    """Outputs over `span`, hourly costs whose chords stay under the cost, and the longest step.

    `bend` is the second derivative that the emission adds, and `budget` the most nodes to spend.
    A breakpoint takes the lesser of the costs on its two sides.
    """
    system = view.system
    pieces = system.cost_curves[unit]
    breaks = np.array([piece.p_low for piece in pieces[1:]])
    starts = np.maximum(np.append(-np.inf, breaks), span[0])
    ends = np.minimum(np.append(breaks, np.inf), span[1])
    marks = np.concatenate([*_zone_edges(system, unit), breaks - JUMP_WIDTH, breaks + JUMP_WIDTH])
    outputs = []
    costs = []
    steps = []
    for piece, low, high in zip(pieces, starts, ends, strict=True):
        if low > high:
            continue
        valves = _valve_points(piece, low, high, budget)
        amplitude = abs(piece.valve_amplitude) if len(valves) else 0.0
        cost_bend = 2 * abs(piece.cost_quad) + amplitude * piece.valve_frequency**2
        wanted = (high - low) * np.sqrt((bend + view.cost_weight * cost_bend) / (8 * error))
        share = (high - low) / (span[1] - span[0]) if high > low else 0.0
        count = int(max(min(wanted, budget * share), 1))
        output = np.unique(np.concatenate([np.linspace(low, high, count + 1), valves, marks]))
        outputs.append(output[(low <= output) & (output <= high)])
        steps.append((high - low) / count)
        costs.append(_cost(piece, outputs[-1], steps[-1], amplitude))
    if len(outputs) == 1:
        return outputs[0], costs[0], steps[0]
    output, node = np.unique(np.concatenate(outputs), return_inverse=True)
    cost = np.full(len(output), np.inf)
    np.minimum.at(cost, node, np.concatenate(costs))
    return output, cost, max(steps)


def _valve_points(piece: CostSegment, low: float, high: float, budget: int) -> Array:
    """The zeros of the ripple around [low, high]; none if they are too many to follow."""
    if not (piece.valve_amplitude and piece.valve_frequency):
        return np.empty(0)
    spacing = np.pi / abs(piece.valve_frequency)
    if high - low > budget * spacing:
        return np.empty(0)
    start, end = (np.array([low, high]) - piece.p_low) // spacing
    return piece.p_low + spacing * np.arange(start, end + 2)


def _zone_edges(system: System, unit: int) -> Array:
    """The starts and the ends of the intervals that the unit's zones leave it."""
    return (np.array(system.allowed_ranges[unit]) + np.array([-TOLERANCE, TOLERANCE])).T


def _between_zones(system: System, unit: int, output: Array) -> tuple[Mask, Mask]:
    """Which of the outputs are allowed; and which of those start a zone."""
    starts, ends = _zone_edges(system, unit)

    def allowed(points: Array) -> Mask:
        return points <= ends[np.searchsorted(starts, points, side="right") - 1]

    is_allowed = allowed(output)
    kept = output[is_allowed]
    return is_allowed, np.append(~allowed((kept[:-1] + kept[1:]) / 2), False)


def _cost(piece: CostSegment, output: Array, step: float, amplitude: float) -> Array:
    """Node values whose chords stay under the cost.

    The ripple is concave between valve points, so its chords are below it. A chord of length
    `step` is at most f''·step²/8 above a smooth f, and the nodes are lowered by that much.
    """
    smooth = piece.cost_const + (piece.cost_linear + piece.cost_quad * output) * output
    angle = piece.valve_frequency * (piece.p_low - output)
    return smooth - max(piece.cost_quad, 0) * step**2 / 4 + amplitude * np.abs(np.sin(angle))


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
