"""Branch and bound along the horizon: boxes in each period, and the cheapest path through them.

Any feasible schedule passes through one box of each period, by steps that the ramps allow, so the
cheapest such path is a bound. Splitting the boxes on and near that path raises it.

An emission cap has a price. Where no price raises the bound further, one cheapest path is over the
cap and one under it. The search then divides into parts that hold one each, with their own prices.
It also divides if the cheapest way round a periodic horizon does not close.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.curves import schedule_emissions
from valvepoint.model.system import TOLERANCE
from valvepoint.solvers.incumbent import Incumbent
from valvepoint.solvers.thermal.branching.boxes import Boxes, BoxPrices, Cuts, Relaxer
from valvepoint.solvers.thermal.branching.paths import Paths, cheapest_paths
from valvepoint.solvers.thermal.branching.reserves import affordable
from valvepoint.solvers.thermal.curves import Curves
from valvepoint.solvers.thermal.decomposition.lagrangian import DualPoint, ramp_terms
from valvepoint.solvers.thermal.decomposition.subproblems import Duals, TypicalPrices
from valvepoint.solvers.thermal.region import Region
from valvepoint.solvers.thermal.view import ThermalView

_GROWTH = 0.1  # the share of the boxes that is split in one round
_NEGLIGIBLE = 0.1  # of the loosest box on the cheapest path: tighter ones wait
_MAX_VALUES = 12_000_000  # boxes × units: about 1 GB at the peak
_DESCENT_EVERY = 8  # rounds
_SMALL = 0.2  # of a part's gap: if splitting promises less, the part is repriced or divided
_WIDE = 0.01  # of the objective: the gap that is assumed if it is wider, or not known yet
_FIRST_STRIDE = 0.02  # of the cap's price


class Relaxation(NamedTuple):
    """What the earlier stages hand to the branching."""

    curves: Curves
    region: Region
    prices: DualPoint  # those of the ramps are used
    duals: Duals  # those of the cap and the reserve are used
    typical: TypicalPrices
    error: float  # that the bound may keep, in the objective's units


class _Line(NamedTuple):
    """A path's value as the cap's price moves: at_zero + price·excess."""

    at_zero: float
    excess: float  # of its emission over the cap
    schedule: Array


@dataclass(eq=False)
class _Part:
    """Some of the schedules, in boxes whose values hold at this price of the cap."""

    layers: list[Boxes]  # by period
    cap_price: float
    bound: float = -np.inf
    over: _Line | None = None  # the last cheapest path that was over the cap
    under: _Line | None = None
    stride: float = _FIRST_STRIDE  # by which the cap's price moves until both are known

    @property
    def box_count(self) -> int:
        return sum(len(boxes.low) for boxes in self.layers)

    def schedule(self, paths: Paths) -> Array:
        """The relaxed outputs along the cheapest path."""
        on_path = zip(self.layers, paths.cheapest, strict=True)
        return np.array([boxes.point[box] for boxes, box in on_path])


class BranchAndBound:
    def __init__(self, view: ThermalView, incumbent: Incumbent, relaxation: Relaxation) -> None:
        curves, region, prices, duals, typical, error = relaxation
        self.converged = False  # whether more rounds would gain nothing; a gap may still be open
        self._system = view.system
        self._incumbent = incumbent
        self._region = region
        self._prices = prices
        self._error = error
        self._first_cap_price = duals.cap
        self._typical_cap_price = typical.cap
        self._cap = None if view.emission_cap is None else view.emission_cap + TOLERANCE
        added_slope, self._ramp_constant = ramp_terms(region, prices.ramp)
        box_prices = BoxPrices(added_slope, affordable(curves, duals.reserve), typical.power)
        error_of_period = error / view.system.n_periods

        @lru_cache(maxsize=4)
        def relaxer(cap_price: float) -> Relaxer:
            return Relaxer(curves.with_cap_price(cap_price), region, box_prices, error_of_period)

        self._relaxer = relaxer

    def rounds(self, deadline: float) -> Iterator[tuple[float, int]]:
        """After each round, the bound and the number of boxes gone through."""
        incumbent = self._incumbent
        whole = self._whole(deadline)
        if whole is None:
            return
        parts = [whole]
        round_seconds = 0.0
        settled = np.inf  # the least bound among the parts that are done with
        for number in count(1):
            started = perf_counter()
            values = self._system.n_units * sum(part.box_count for part in parts)
            if started + round_seconds >= deadline or values > _MAX_VALUES:
                return
            part = min(parts, key=lambda part: part.bound)
            paths = cheapest_paths(
                part.layers, self._region, self._prices.ramp, self._error, deadline
            )
            if paths is None:
                return
            part.bound = max(part.bound, paths.least + self._constant(part))
            boxes = part.box_count
            if number % _DESCENT_EVERY == 0 and part.bound < incumbent.value:
                incumbent.descend_from(part.schedule(paths))
            parts.remove(part)
            successors = self._advance(part, paths)
            if not successors:
                settled = min(settled, part.bound)
                if part.bound < incumbent.value - self._error:
                    incumbent.descend_from(part.schedule(paths))
            parts += successors
            round_seconds = perf_counter() - started
            # Boxes were dropped for lying above the incumbent, so nothing is known beyond it.
            yield min(settled, incumbent.value, *(part.bound for part in parts)), boxes
            if all(part.bound >= min(settled, incumbent.value - self._error) for part in parts):
                self.converged = True
                return

    def _whole(self, deadline: float) -> _Part | None:
        """One box in each period, which holds all its outputs. None if out of time."""
        region = self._region
        relaxer = self._relaxer(self._first_cap_price)
        layers = []
        for t in range(self._system.n_periods):
            if perf_counter() > deadline:
                return None
            guess = self._prices.anchor[[t]]
            layers.append(relaxer.relax(t, region.low[[t]], region.high[[t]], guess))
        return _Part(layers, self._first_cap_price)

    def _constant(self, part: _Part) -> float:
        """What the prices of the ramps and the cap add to every path."""
        return self._ramp_constant - part.cap_price * (self._cap or 0.0)

    def _advance(self, part: _Part, paths: Paths) -> list[_Part]:
        """What takes the part's place: nothing if its bound cannot be raised."""
        error = self._error
        periods = len(part.layers)
        cutoff = self._incumbent.value
        if part.bound >= cutoff - error:
            return []
        relaxer = self._relaxer(part.cap_price)
        cuts = [_best_cuts(relaxer, part.layers, t, paths) for t in range(periods)]

        # These run over the boxes of all periods, and `starts` has each period's first.
        starts = np.cumsum([0, *(len(boxes.low) for boxes in part.layers[:-1])])
        # A box's regret is what the best path through it costs more than the cheapest of all.
        # Its looseness is by how much its relaxation may fall short of the true curves.
        regret = np.concatenate(paths.regret)
        looseness = np.concatenate([cut.looseness for cut in cuts])
        least_through = np.concatenate(paths.least_through) + self._constant(part)
        kept = np.isfinite(regret) & (least_through <= cutoff)
        if not np.logical_or.reduceat(kept, starts).all():  # a period has no box left
            part.bound = cutoff
            return []

        on_path = starts + paths.cheapest
        copies = kept.astype(np.int64)  # by box: 0 drops it, 1 keeps it, and 2 splits it
        if kept[on_path].all():  # else that path goes, and the next round has another
            looseness[~kept | (looseness <= 4 * error / periods)] = 0
            others = self._instead_of_splitting(part, paths, looseness[on_path].sum())
            if others:
                return others
            loosest = looseness[regret <= error].max()
            if not loosest:
                return []
            looseness[looseness < _NEGLIGIBLE * loosest] = 0
            splits = int(_GROWTH * len(looseness)) + 4 * periods
            copies[_most_promising(regret, looseness, splits, error)] = 2
        by_period = np.split(copies, starts[1:])
        part.layers = [
            relaxer.split(t, part.layers[t], by_period[t], cuts[t]) for t in range(periods)
        ]
        return [part]

    def _instead_of_splitting(self, part: _Part, paths: Paths, looseness: float) -> list[_Part]:
        """New parts, if the cheapest path is so tight that the wrap or the cap leaves the gap."""
        gap = min(self._incumbent.value - part.bound, _WIDE * abs(part.bound) + self._error)
        if looseness > _SMALL * gap:
            return []
        if paths.rival is not None:  # the cheapest path starts from another box than it ends in
            return _divide_last_period(part, paths.cheapest[-1], paths.rival)
        if self._cap is None:
            return []
        schedule = part.schedule(paths)
        excess = float(schedule_emissions(self._system, schedule).sum()) - self._cap
        value = paths.least + self._constant(part) + looseness
        return self._meet_cap(part, _Line(value - part.cap_price * excess, excess, schedule), gap)

    def _meet_cap(self, part: _Part, line: _Line, gap: float) -> list[_Part]:
        """The part at a better price, or its two halves. Nothing if the cap leaves no gap."""
        worth = part.cap_price  # of a unit of the excess
        if line.excess > 0:
            worth += self._typical_cap_price
        if abs(line.excess) * worth <= self._error:
            return []
        if line.excess > 0:
            part.over = line
        else:
            part.under = line
        over = part.over
        under = part.under
        if not (over and under):
            stride = part.stride * max(part.cap_price, 0.1 * self._typical_cap_price)
            part.stride *= 2
            return [self._repriced(part, max(part.cap_price + np.sign(line.excess) * stride, 0.0))]
        crossing = max((under.at_zero - over.at_zero) / (over.excess - under.excess), 0.0)
        if under.at_zero + crossing * under.excess - part.bound > 2 * _SMALL * gap:
            return [self._repriced(part, crossing)]
        return self._separate(part, over.schedule, under.schedule)

    def _repriced(self, part: _Part, cap_price: float) -> _Part:
        relaxer = self._relaxer(cap_price)
        part.layers = [
            relaxer.relax(t, boxes.low.copy(), boxes.high.copy(), boxes.point.copy())
            for t, boxes in enumerate(part.layers)
        ]
        part.cap_price = cap_price
        return part

    def _separate(self, part: _Part, over: Array, under: Array) -> list[_Part]:
        """A part for each of the two schedules, divided where their emissions differ most."""
        apart = schedule_emissions(self._system, over) - schedule_emissions(self._system, under)
        t, unit = divmod(int(apart.argmax()), self._system.n_units)
        output = (over[t, unit] + under[t, unit]) / 2
        boxes = part.layers[t]
        below = boxes.take(np.flatnonzero(boxes.low[:, unit] <= output))
        above = boxes.take(np.flatnonzero(boxes.high[:, unit] >= output))
        below.high[:, unit] = np.minimum(below.high[:, unit], output)
        above.low[:, unit] = np.maximum(above.low[:, unit], output)
        halves = []
        for half in (below, above):
            layers = part.layers.copy()
            layers[t] = self._relaxer(part.cap_price).relax(t, half.low, half.high, half.point)
            halves.append(replace(part, layers=layers, stride=_FIRST_STRIDE))
        if over[t, unit] >= under[t, unit]:
            halves.reverse()
        with_over, with_under = halves
        with_over.under = None
        with_under.over = None
        return [half for half in halves if len(half.layers[t].low)]


def _divide_last_period(part: _Part, box: int, rival: int) -> list[_Part]:
    """Two parts, of which each has one of these boxes of the last period."""
    *others, last = part.layers
    halves = np.split(np.arange(len(last.low)), [(box + rival + 1) // 2])
    return [
        replace(part, layers=[*others, last.take(half)], over=None, under=None) for half in halves
    ]


def _best_cuts(relaxer: Relaxer, layers: list[Boxes], t: int, paths: Paths) -> Cuts:
    cuts = relaxer.own_cuts(t, layers[t])
    for step in paths.steps[t]:
        neighbours = layers[step.source_period].take(step.source)
        cuts = cuts.or_better(relaxer.ramp_cuts(layers[t], neighbours, step.ramp))
    return cuts


def _most_promising(regret: Array, looseness: Array, wanted: int, error: float) -> Indices:
    """Loose boxes, on a path that costs little more than the cheapest."""
    loose = np.flatnonzero(looseness)
    if len(loose) <= wanted:
        return loose
    regret = regret[loose]
    usual_regret = np.partition(regret, wanted)[wanted]
    # The least regret for the most looseness comes first. The floor keeps the boxes on the
    # cheapest path, whose regret is 0, in the order of their looseness.
    rank = (regret + 0.1 * usual_regret + error) / np.sqrt(looseness[loose])
    return loose[np.argpartition(rank, wanted)[:wanted]]
