"""Boxes of outputs within one period: their bounds, and where to split them."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.solvers.thermal.branching.relaxation import CurveNodes, Period, relax_boxes
from valvepoint.solvers.thermal.branching.reserves import priced_curves, within_reserve
from valvepoint.solvers.thermal.branching.steps import Ramp
from valvepoint.solvers.thermal.curves import JUMP_WIDTH, Curves
from valvepoint.solvers.thermal.region import Region

_CUT_SHARE = 0.4  # of a ramp's excess, cut off each of the two boxes that disagree on it
_LEAST_SHARE = 0.05  # of a box, that such a cut takes off
_PAST_REACH = 1e-7  # MW: a cut lies just beyond what a neighbour can ramp to


class Cuts(NamedTuple):
    """For each box, the split that would raise its bound most."""

    looseness: Array  # about how much too low the bound is without it
    unit: Indices
    output: Array

    def or_better(self, other: "Cuts") -> "Cuts":
        is_better = other.looseness > self.looseness
        return Cuts(*(np.where(is_better, b, a) for a, b in zip(self, other, strict=True)))


class Boxes(NamedTuple):
    """Together they hold every feasible dispatch of their period."""

    low: Array  # [box, unit]
    high: Array
    point: Array  # the relaxed solution
    value: Array  # [box], a bound on the period's share of the objective
    looseness: Array  # [box]: about how much too low one unit makes that at `point`
    loosest_unit: Indices  # [box]

    def take(self, index: Indices) -> "Boxes":
        return Boxes._make(field[index] for field in self)


class BoxPrices(NamedTuple):
    added_slope: Array  # [period, unit], to the objective's: the prices of the ramps
    reserve: Array  # [rule, period], per MW
    typical: float  # the scale of a price per MW


class Relaxer:
    """Bounds boxes of any period, to within about `error`."""

    def __init__(self, curves: Curves, region: Region, prices: BoxPrices, error: float) -> None:
        self._region = region
        self._prices = prices
        self._error = error
        self._plain = curves, _nodes(curves)
        if prices.reserve.any():
            priced = priced_curves(curves, region.reserve, prices.reserve)
            self._with_reserve = priced, _nodes(priced)
        # By unit, about what it costs to move its output by one MW from where it wants to be.
        self._stiffness = _spread_of_slopes(curves) + 0.01 * prices.typical

    def relax(self, t: int, low: Array, high: Array, guess: Array) -> Boxes:
        """The boxes take over the three arrays [box, unit], and change them."""
        reserve = self._region.reserve
        possible = within_reserve(reserve, t, low, high)
        boxes = self._relax(self._plain, t, low, high, guess)
        reserve_prices = self._prices.reserve[:, t]
        if reserve_prices.any():
            # A price on the reserve tightens the boxes in which it binds, and loosens the others.
            priced = self._relax(self._with_reserve, t, low.copy(), high.copy(), guess.copy())
            priced.value[:] += reserve_prices @ reserve.needed[:, t]
            tighter = priced.value > boxes.value
            for field, values in zip(boxes, priced, strict=True):
                field[tighter] = values[tighter]
        boxes.value[~possible] = np.inf
        return boxes

    def _relax(
        self, objective: tuple[Curves, CurveNodes], t: int, low: Array, high: Array, guess: Array
    ) -> Boxes:
        curves, nodes = objective
        losses = self._region.losses
        period = Period(
            first=curves.first[t],
            last=curves.last[t],
            added_slope=self._prices.added_slope[t],
            b=losses.b,
            b0=losses.b0,
            load=float(self._region.demand[t] + losses.b00),
            bends=np.array([-losses.concavity, losses.convexity]),
        )
        value, looseness = relax_boxes(
            low, high, guess, nodes, period, self._prices.typical, self._error
        )
        return Boxes(low, high, guess, value, looseness.max(axis=1), looseness.argmax(axis=1))

    def split(self, t: int, boxes: Boxes, copies: Indices, cuts: Cuts) -> Boxes:
        """Drop the boxes with 0 `copies`, and halve those with 2. Halves stay side by side."""
        source = np.repeat(np.arange(len(copies)), copies)
        result = boxes.take(source)
        places = np.flatnonzero(copies[source] == 2)
        halves = result.take(places)
        parents = source[places[::2]]
        lower_halves = np.arange(0, len(places), 2)
        halves.high[lower_halves, cuts.unit[parents]] = cuts.output[parents]
        halves.low[lower_halves + 1, cuts.unit[parents]] = cuts.output[parents]
        relaxed = self.relax(t, halves.low, halves.high, halves.point)
        np.maximum(relaxed.value, halves.value, out=relaxed.value)
        for field, values in zip(result, relaxed, strict=True):
            field[places] = values
        return result

    def own_cuts(self, t: int, boxes: Boxes) -> Cuts:
        """The cuts that a box needs whatever its neighbours."""
        unit = boxes.loosest_unit
        cuts = Cuts(boxes.looseness, unit, boxes.point[np.arange(len(unit)), unit])
        for rule in range(len(self._prices.reserve)):
            cuts = cuts.or_better(self._reserve_cuts(t, rule, boxes))
        return cuts

    def _reserve_cuts(self, t: int, rule: int, boxes: Boxes) -> Cuts:
        """Where a box's point is short of reserve, or is paid for a surplus."""
        reserve = self._region.reserve
        upper = reserve.upper[t]
        reach = reserve.reach[rule, t]
        most = np.minimum(upper - boxes.low, reach)  # [box, unit], MW of reserve
        held = np.minimum(upper - boxes.point, reach)
        least = np.minimum(upper - boxes.high, reach)
        short = reserve.needed[rule, t] - held.sum(axis=1)
        price = self._prices.reserve[rule, t]
        worth = np.where(short > 0, 0.1 * self._prices.typical + price, price)
        looseness = np.minimum(np.abs(short), (most - least).sum(axis=1)) * worth
        unit = (most - least).argmax(axis=1)
        middle = (most + least)[np.arange(len(unit)), unit] / 2
        return Cuts(looseness, unit, upper[unit] - middle)

    def ramp_cuts(self, boxes: Boxes, neighbours: Boxes, ramp: Ramp) -> Cuts:
        """Where each box's point breaks the ramp from its neighbour's, or is paid for its slack."""
        point = boxes.point
        step = point - neighbours.point
        over_rise = step - ramp.rise
        over_fall = -step - ramp.fall
        highest = neighbours.high + ramp.rise + _PAST_REACH
        lowest = neighbours.low - ramp.fall - _PAST_REACH
        lowered = np.minimum(point - _CUT_SHARE * over_rise, highest)
        raised = np.maximum(point + _CUT_SHARE * over_fall, lowest)
        output = np.where(over_rise > 0, lowered, raised)
        looseness = np.maximum(np.maximum(over_rise, over_fall), 0) * self._stiffness

        unused_rise = np.minimum(-over_rise, boxes.high - point)
        unused_fall = np.minimum(-over_fall, point - boxes.low)
        unused = np.where(ramp.price > 0, unused_rise, unused_fall)
        credit = np.abs(ramp.price) * unused
        toward_limit = point + _CUT_SHARE * np.sign(ramp.price) * unused
        output = np.where(credit > looseness, toward_limit, output)
        looseness = np.maximum(looseness, credit)

        looseness[(output <= boxes.low) | (output >= boxes.high)] = 0
        # A neighbour's edge can draw the cut to this box's own edge, round after round.
        margin = _LEAST_SHARE * (boxes.high - boxes.low)
        output = np.clip(output, boxes.low + margin, boxes.high - margin)
        box = np.arange(len(looseness))
        unit = looseness.argmax(axis=1)
        return Cuts(looseness[box, unit], unit, output[box, unit])


def _spread_of_slopes(curves: Curves) -> Array:
    """By unit, the standard deviation of its curve's slopes, the jumps apart."""
    spreads = np.zeros(curves.first.shape[1])
    ends = zip(curves.first.max(axis=0), curves.last.max(axis=0), strict=True)
    for unit, (first, last) in enumerate(ends):
        is_gentle = np.diff(curves.output[first : last + 1]) > 2 * JUMP_WIDTH
        if is_gentle.any():
            spreads[unit] = np.std(curves.slope[first:last][is_gentle])
    return spreads


def _nodes(curves: Curves) -> CurveNodes:
    is_convex = np.append(False, curves.slope[1:] > curves.slope[:-1])
    is_convex[curves.last] = False
    is_convex[-1] = False
    next_convex = np.append(_next_among(is_convex), len(is_convex))
    run_end = _next_among(~is_convex) - 1
    return CurveNodes(
        curves.output, curves.value, curves.slope, curves.barred, next_convex, run_end
    )


def _next_among(chosen: Mask) -> Indices:
    """For each place, the first chosen one from there on, or else their count."""
    places = np.where(chosen, np.arange(len(chosen)), len(chosen))
    return np.ascontiguousarray(np.minimum.accumulate(places[::-1])[::-1])
