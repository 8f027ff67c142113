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
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.model.scoring import TOLERANCE, schedule_emissions
from valvepoint.model.system import Array
from valvepoint.solvers.incumbent import Incumbent
from valvepoint.solvers.thermal.branching.boxes import Boxes, Cuts, Relaxer
from valvepoint.solvers.thermal.branching.paths import Paths, cheapest_paths
from valvepoint.solvers.thermal.branching.reserves import affordable
from valvepoint.solvers.thermal.curves import Curves
from valvepoint.solvers.thermal.decomposition.lagrangian import DualPoint, ramp_terms
from valvepoint.solvers.thermal.decomposition.subproblems import Duals
from valvepoint.solvers.thermal.kernels.tables import Indices
from valvepoint.solvers.thermal.region import Region

_GROWTH = 0.1  # the share of the boxes that is split in one round
_NEGLIGIBLE = 0.1  # of the worst flaw on the cheapest path: smaller ones wait
_MAX_VALUES = 12_000_000  # boxes × units: about 1 GB at the peak
_DESCENT_EVERY = 8  # rounds
_SMALL = 0.2  # of a part's gap: what promises less is not done next
_WIDE = 0.01  # of the objective: a part's gap counts as no more, also without any schedule
_FIRST_STRIDE = 0.02  # of the cap's price


class _Line(NamedTuple):
    """A path's value as the cap's price moves: at_zero + price·excess."""

    at_zero: float
    excess: float
    schedule: Array


@dataclass(eq=False)
class _Part:
    """Some of the schedules, in boxes whose values hold at this price of the cap."""

    layers: list[Boxes]
    price: float
    bound: float = -np.inf
    over: _Line | None = None  # the last cheapest path that was over the cap
    under: _Line | None = None
    stride: float = _FIRST_STRIDE


class BranchAndBound:
    """`duals` has the prices of the cap and the reserve, and `prices` those of the ramps."""

    def __init__(
        self,
        incumbent: Incumbent,
        curves: Curves,
        region: Region,
        prices: DualPoint,
        duals: Duals,
        scales: tuple[float, float],
        error: float,
    ) -> None:
        self._incumbent = incumbent
        self._region = region
        self._prices = prices
        self._error = error
        self._first_price = duals.cap
        typical_slope, self._typical_price = scales
        cap = incumbent.problem.emission_cap
        self._cap = None if cap is None else cap + TOLERANCE
        tilt, self._constant = ramp_terms(region, prices.ramp)
        reserve = affordable(curves, duals.reserve)

        @lru_cache(maxsize=4)
        def relaxer(price: float) -> Relaxer:
            priced = curves.with_cap_price(price)
            return Relaxer(priced, region, tilt, reserve, typical_slope, error / len(tilt))

        self._relaxer = relaxer
        self.converged = False

    def rounds(self, deadline: float) -> Iterator[tuple[float, int]]:
        """After each round the bound and the boxes gone through."""
        layers = []
        region = self._region
        incumbent = self._incumbent
        for t in range(len(region.low)):
            if perf_counter() > deadline:
                return
            whole = (a[t : t + 1].copy() for a in (region.low, region.high, self._prices.anchor))
            layers.append(self._relaxer(self._first_price).relax(t, *whole))
        parts = [_Part(layers, self._first_price)]
        lap = 0.0
        count = 0
        settled = np.inf  # the least bound among the parts that are done with
        while (started := perf_counter()) + lap < deadline:
            part = min(parts, key=lambda part: part.bound)
            paths = cheapest_paths(part.layers, region, self._prices.ramp, self._error, deadline)
            if paths is None or sum(map(_size, parts)) * region.low.shape[1] > _MAX_VALUES:
                return
            part.bound = max(part.bound, paths.least + self._offset(part))
            work = _size(part)
            count = count + 1
            if count % _DESCENT_EVERY == 0 and part.bound < incumbent.value:
                incumbent.descend_from(_schedule(part, paths))
            parts.remove(part)
            successors = self._advance(part, paths)
            if not successors:
                settled = min(settled, part.bound)
                if part.bound < incumbent.value - self._error:
                    incumbent.descend_from(_schedule(part, paths))
            parts += successors
            lap = perf_counter() - started
            # Boxes were dropped for lying above the incumbent, so nothing is known beyond it.
            yield min(settled, incumbent.value, *(part.bound for part in parts)), work
            if all(part.bound >= min(settled, incumbent.value - self._error) for part in parts):
                self.converged = True
                return

    def _offset(self, part: _Part) -> float:
        return self._constant - part.price * (self._cap or 0.0)

    def _advance(self, part: _Part, paths: Paths) -> list[_Part]:
        """What takes the part's place: nothing if its bound cannot be raised."""
        error = self._error
        periods = len(part.layers)
        cutoff = self._incumbent.value
        if part.bound >= cutoff - error:
            return []
        relaxer = self._relaxer(part.price)
        cuts = [_cuts(relaxer, part.layers, t, paths) for t in range(periods)]
        regret = np.concatenate(paths.regret)
        flaw = np.concatenate([cut.flaw for cut in cuts])
        kept = np.isfinite(regret) & (np.concatenate(paths.floor) + self._offset(part) <= cutoff)
        starts = np.cumsum([0, *(len(boxes.low) for boxes in part.layers)])
        if not np.logical_or.reduceat(kept, starts[:-1]).all():
            part.bound = cutoff
            return []
        flaw[flaw <= 4 * error / periods] = 0
        on_path = flaw[starts[:-1] + paths.cheapest].sum()
        if not kept[starts[:-1] + paths.cheapest].all():  # it goes, and the next round has another
            flaw[:] = 0
            worst = np.inf
        else:
            flaw[~kept] = 0
            worst = flaw[regret <= error].max()
            gap = min(cutoff - part.bound, _WIDE * abs(part.bound) + error)
            if on_path <= _SMALL * gap:
                if paths.rival >= 0:
                    return _divide_last(part, paths)
                if self._cap is not None and (parts := self._meet_cap(part, paths, on_path, gap)):
                    return parts
        if not worst:
            return []
        flaw[flaw < _NEGLIGIBLE * worst] = 0
        copies = kept.astype(np.int64)
        copies[_most_promising(regret, flaw, int(_GROWTH * len(flaw)) + 4 * periods, error)] = 2
        each = np.split(copies, starts[1:-1])
        part.layers = [relaxer.split(t, part.layers[t], each[t], cuts[t]) for t in range(periods)]
        return [part]

    def _meet_cap(self, part: _Part, paths: Paths, flaw: float, gap: float) -> list[_Part]:
        """The part at a better price, or its two halves. Nothing if the cap leaves no gap."""
        assert self._cap is not None
        system = self._incumbent.problem.system
        schedule = _schedule(part, paths)
        excess = float(schedule_emissions(system, schedule).sum()) - self._cap
        if abs(excess) * (part.price + (excess > 0) * self._typical_price) <= self._error:
            return []
        value = paths.least + self._offset(part) + flaw
        line = _Line(value - part.price * excess, excess, schedule)
        part.over, part.under = (line, part.under) if excess > 0 else (part.over, line)
        if not (part.over and part.under):
            stride = part.stride * max(part.price, 0.1 * self._typical_price)
            part.stride *= 2
            return [self._repriced(part, max(part.price + np.sign(excess) * stride, 0.0))]
        over = part.over
        under = part.under
        price = max((under.at_zero - over.at_zero) / (over.excess - under.excess), 0.0)
        if under.at_zero + price * under.excess - part.bound > 2 * _SMALL * gap:
            return [self._repriced(part, price)]
        apart = np.subtract(*schedule_emissions(system, np.array([over.schedule, under.schedule])))
        t, unit = map(int, np.unravel_index(apart.argmax(), apart.shape))
        ends = over.schedule[t, unit], under.schedule[t, unit]
        halves = self._divide(part, t, unit, sum(ends) / 2)[:: 1 if ends[0] < ends[1] else -1]
        halves[0].under = halves[1].over = None
        return [half for half in halves if len(half.layers[t].low)]

    def _repriced(self, part: _Part, price: float) -> _Part:
        relax = self._relaxer(price).relax
        part.layers = [
            relax(t, boxes.low.copy(), boxes.high.copy(), boxes.point.copy())
            for t, boxes in enumerate(part.layers)
        ]
        part.price = price
        return part

    def _divide(self, part: _Part, t: int, unit: int, output: float) -> list[_Part]:
        """The schedules in which the unit gives at most `output` in period t, and the others."""
        boxes = part.layers[t]
        halves = []
        below = boxes.take(np.flatnonzero(boxes.low[:, unit] <= output))
        above = boxes.take(np.flatnonzero(boxes.high[:, unit] >= output))
        below.high[:, unit] = np.minimum(below.high[:, unit], output)
        above.low[:, unit] = np.maximum(above.low[:, unit], output)
        for half in (below, above):
            layer = self._relaxer(part.price).relax(t, half.low, half.high, half.point)
            layers = [*part.layers[:t], layer, *part.layers[t + 1 :]]
            halves.append(replace(part, layers=layers, stride=_FIRST_STRIDE))
        return halves


def _size(part: _Part) -> int:
    return sum(len(boxes.low) for boxes in part.layers)


def _schedule(part: _Part, paths: Paths) -> Array:
    return np.array([b.point[k] for b, k in zip(part.layers, paths.cheapest, strict=True)])


def _divide_last(part: _Part, paths: Paths) -> list[_Part]:
    """Two parts, which have the cheapest path's last box and its rival."""
    *others, last = part.layers
    cut = (paths.cheapest[-1] + paths.rival + 1) // 2
    halves = np.split(np.arange(len(last.low)), [cut])
    return [replace(part, layers=[*others, last.take(k)], over=None, under=None) for k in halves]


def _cuts(relaxer: Relaxer, layers: list[Boxes], t: int, paths: Paths) -> Cuts:
    cuts = relaxer.own_cuts(t, layers[t])
    for other, chosen, link in paths.neighbours[t]:
        cuts = cuts.or_worse(relaxer.ramp_cuts(layers[t], layers[other].take(chosen), link))
    return cuts


def _most_promising(regret: Array, flaw: Array, count: int, error: float) -> Indices:
    """Boxes with a large flaw, on a path that costs little more than the cheapest."""
    flawed = np.flatnonzero(flaw)
    if len(flawed) <= count:
        return flawed
    regret = regret[flawed]
    flaw = flaw[flawed]
    rank = (regret + 0.1 * np.partition(regret, count)[count] + error) / np.sqrt(flaw)
    return flawed[np.argpartition(rank, count)[:count]]
