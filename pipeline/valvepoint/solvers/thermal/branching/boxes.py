"""Boxes of outputs within one period: their bounds, and where to split them."""

from typing import NamedTuple

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.thermal.branching.relaxation import relax_boxes
from valvepoint.solvers.thermal.branching.reserves import (
    priced_curves,
    reserve_cuts,
    within_reserve,
)
from valvepoint.solvers.thermal.curves import JUMP_WIDTH, Curves
from valvepoint.solvers.thermal.kernels.tables import Indices
from valvepoint.solvers.thermal.region import Region

_CUT_SHARE = 0.4  # of a ramp's excess, cut off each of the two boxes that disagree on it
_LEAST_SHARE = 0.05  # of a box, that such a cut takes off


class Cuts(NamedTuple):
    """For each box, its worst flaw, and the split that would mend it."""

    flaw: Array  # about how much too low it makes the bound
    unit: Indices
    output: Array

    def or_worse(self, other: "Cuts") -> "Cuts":
        worse = other.flaw > self.flaw
        return Cuts(*(np.where(worse, b, a) for a, b in zip(self, other, strict=True)))


class Boxes(NamedTuple):
    """Together they hold every feasible dispatch of their period."""

    low: Array  # [box, unit]
    high: Array
    point: Array  # the relaxed solution
    value: Array  # [box], a bound on the period's share of the objective
    flaw: Array  # [box], of the relaxation at `point`
    unit: Indices  # [box], which has that flaw

    def take(self, index: Indices) -> "Boxes":
        return Boxes._make(field[index] for field in self)


class Link(NamedTuple):
    """The ramp into a period from one of its two neighbours."""

    rise: Array  # [unit]
    fall: Array
    price: Array


class Relaxer:
    """Bounds boxes of any period. `tilt[period, unit]` is added to the objective's slope."""

    def __init__(
        self,
        curves: Curves,
        region: Region,
        tilt: Array,
        reserve_prices: Array,
        typical_slope: float,
        error: float,
    ) -> None:
        self._region = region
        self._tilt = tilt
        self._typical_slope = typical_slope
        self._error = error
        self._curves = curves.first, curves.last, _searchable(curves)
        self._reserve_prices = reserve_prices
        if reserve_prices.any():
            priced = priced_curves(curves, region.reserve, reserve_prices)
            self._priced = priced.first, priced.last, _searchable(priced)
        # By unit, about what it costs to move its output by one MW from where it wants to be.
        spreads = []
        for start, end in zip(curves.first.max(axis=0), curves.last.max(axis=0), strict=True):
            gentle = np.diff(curves.output[start : end + 1]) > 2 * JUMP_WIDTH
            spreads.append(np.std(curves.slope[start:end][gentle]) if gentle.any() else 0.0)
        self._stiffness = np.array(spreads) + 0.01 * typical_slope

    def relax(self, period: int, low: Array, high: Array, guess: Array) -> Boxes:
        possible = within_reserve(self._region.reserve, period, low, high)
        boxes = self._relax(self._curves, period, low, high, guess)
        prices = self._reserve_prices[:, period]
        if prices.any():
            # A price on the reserve tightens the boxes in which it binds, and loosens the others.
            priced = self._relax(self._priced, period, low.copy(), high.copy(), guess.copy())
            priced.value[:] += prices @ self._region.reserve.needed[:, period]
            tighter = priced.value > boxes.value
            for field, values in zip(boxes, priced, strict=True):
                field[tighter] = values[tighter]
        boxes.value[~possible] = np.inf
        return boxes

    def _relax(self, curves: tuple, period: int, low: Array, high: Array, guess: Array) -> Boxes:
        value = np.empty(len(low))
        flaws = np.zeros_like(low)
        losses = self._region.losses
        first, last, curve = curves
        relax_boxes(
            low, high, guess, value, flaws, curve, first[period], last[period], self._tilt[period],
            losses.b, losses.b0, self._region.demand[period] + losses.b00,
            np.array([-losses.concavity, losses.convexity]), self._typical_slope, self._error,
        )  # fmt: skip
        return Boxes(low, high, guess, value, flaws.max(axis=1), flaws.argmax(axis=1))

    def own_cuts(self, period: int, boxes: Boxes) -> Cuts:
        """The flaws that a box has whatever its neighbours."""
        cuts = Cuts(boxes.flaw, boxes.unit, boxes.point[np.arange(len(boxes.unit)), boxes.unit])
        for rule, price in enumerate(self._reserve_prices[:, period]):
            box = boxes.low, boxes.point, boxes.high
            worth = price, 0.1 * self._typical_slope + price
            cuts = cuts.or_worse(
                Cuts(*reserve_cuts(self._region.reserve, rule, period, box, worth))
            )
        return cuts

    def split(self, period: int, boxes: Boxes, copies: Indices, cuts: Cuts) -> Boxes:
        """Drop the boxes with 0 `copies`, and halve those with 2. Halves stay side by side."""
        source = np.repeat(np.arange(len(copies)), copies)
        result = boxes.take(source)
        places = np.flatnonzero(copies[source] == 2)
        halves = result.take(places)
        parents = source[places[::2]]
        lower = np.arange(0, len(places), 2)
        halves.high[lower, cuts.unit[parents]] = cuts.output[parents]
        halves.low[lower + 1, cuts.unit[parents]] = cuts.output[parents]
        relaxed = self.relax(period, halves.low, halves.high, halves.point)
        np.maximum(relaxed.value, halves.value, out=relaxed.value)
        for field, values in zip(result, relaxed, strict=True):
            field[places] = values
        return result

    def ramp_cuts(self, boxes: Boxes, others: Boxes, link: Link) -> Cuts:
        """Where each box's point breaks a ramp from the other's, or is paid for its slack."""
        step = boxes.point - others.point
        above = step - link.rise
        below = -step - link.fall
        lowered = np.minimum(boxes.point - _CUT_SHARE * above, others.high + link.rise + 1e-7)
        raised = np.maximum(boxes.point + _CUT_SHARE * below, others.low - link.fall - 1e-7)
        output = np.where(above > 0, lowered, raised)
        flaws = np.maximum(np.maximum(above, below), 0) * self._stiffness
        slack = np.where(
            link.price > 0,
            np.minimum(-above, boxes.high - boxes.point),
            np.minimum(-below, boxes.point - boxes.low),
        )
        credit = np.abs(link.price) * slack
        toward_limit = boxes.point + _CUT_SHARE * np.sign(link.price) * slack
        output = np.where(credit > flaws, toward_limit, output)
        flaws = np.maximum(flaws, credit)
        flaws[(output <= boxes.low) | (output >= boxes.high)] = 0
        # A neighbour's edge can draw the cut to this box's own edge, round after round.
        margin = _LEAST_SHARE * (boxes.high - boxes.low)
        output = np.clip(output, boxes.low + margin, boxes.high - margin)
        box = np.arange(len(flaws))
        unit = flaws.argmax(axis=1)
        return Cuts(flaws[box, unit], unit, output[box, unit])


def _searchable(curves: Curves) -> tuple:
    """The curves as `relax_boxes` takes them, with their runs of convex nodes."""
    convex = np.append(False, curves.slope[1:] > curves.slope[:-1])
    convex[curves.last] = convex[-1] = False
    count = len(convex)

    def next_node(among: np.ndarray) -> Indices:
        return np.minimum.accumulate(np.where(among, np.arange(count), count)[::-1])[::-1]

    runs = np.append(next_node(convex), count), next_node(~convex) - 1
    return curves.output, curves.value, curves.slope, curves.barred, *runs
