"""Lines under each unit's cost in each period, on intervals that leave its zones out.

On an interval the cost is a convex part, which lies above its tangents, plus a concave part,
which lies above its chord. A ripple is concave between valve points, and never below 0.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask, positions_within
from valvepoint.algebra.programme import Builder
from valvepoint.algebra.scaling import scale_of_sum
from valvepoint.model.problem import Problem
from valvepoint.model.system import TOLERANCE, CostSegment, System
from valvepoint.solvers.derivatives import usable_limits
from valvepoint.solvers.general.outer.offers import has_offers
from valvepoint.solvers.general.outer.partition import Partition, Points, with_twins

_MANY_ARCHES = 12  # of a segment's ripple: more are followed only where a solution lies
_ARCH = np.array([0, 0.25, 0.75])  # where each is cut at first
_FIRST_TANGENTS = np.array([0, 0.5, 1])
_NO_WIDTH = 1e-9  # MW


class _Curves(NamedTuple):
    """The cost segment of each of some intervals."""

    origin: Array  # of the ripple
    end: Array
    const: Array
    linear: Array
    quad: Array
    amplitude: Array
    frequency: Array

    def smooth(self, x: Array) -> Array:
        return self.const + (self.linear + self.quad * x) * x

    def smooth_slope(self, x: Array) -> Array:
        return self.linear + 2 * self.quad * x

    def ripple(self, x: Array) -> Array:
        return np.abs(self.amplitude * np.sin(self.frequency * (x - self.origin)))

    def ripple_slope(self, x: Array, middle: Array) -> Array:
        """On the arch that `middle` lies on."""
        side = np.sign(np.sin(self.frequency * (middle - self.origin)))
        cosine = np.cos(self.frequency * (x - self.origin))
        return np.abs(self.amplitude) * side * self.frequency * cosine

    @property
    def spacing(self) -> Array:
        """Of the valve points, in MW. NaN without a ripple."""
        has_ripple = self.amplitude * self.frequency != 0
        return np.pi / np.where(has_ripple, np.abs(self.frequency), np.nan)


class _Lines(NamedTuple):
    interval: Indices
    start: Array  # its value where the interval starts
    slope: Array


class UnitCosts:
    """An owner is a unit in a period in which it can run. Offers have a form of their own."""

    def __init__(self, problem: Problem, low: Array, high: Array) -> None:
        """`low` and `high` are the decisions' range."""
        system = self._system = problem.system
        runs = system.running & ~has_offers(system)
        self._period, self._unit = np.nonzero(runs)
        first_of_period = self._period * low.shape[1]
        switch = system.decisions.switch[self._unit]
        self._output = first_of_period + self._unit
        self._switch = np.where(switch < 0, -1, first_of_period + switch)
        self._weight = problem.cost_weight * system.hours[self._period]
        self._has_zones = np.isin(self._unit, [zone.unit for zone in system.zones])
        # The money that a column for a cost counts as 1.
        self._money = float(scale_of_sum(system.cost_table[3, :, 0]))
        least = np.where(switch < 0, low[self._period, self._unit], system.lower[runs])
        most = np.where(switch < 0, high[self._period, self._unit], system.upper[runs])
        self._partition = self._first_partition(least, most, problem.cost_weight > 0)
        # These owners have no output at all.
        self._stuck = np.setdiff1d(np.arange(len(self._unit)), self._partition.owner)
        self._tangents = Points()

    def _first_partition(self, least: Array, most: Array, is_priced: bool) -> Partition:
        system = self._system
        by_unit = [_intervals(system, unit, is_priced) for unit in range(system.n_units)]
        counts = np.array([len(intervals) for intervals in by_unit])
        first_of_unit = counts.cumsum() - counts
        owner = np.arange(len(self._unit)).repeat(counts[self._unit])
        rows = first_of_unit[self._unit[owner]] + positions_within(counts[self._unit])
        start, end, segment = np.concatenate(by_unit)[rows].T
        kept = (start <= most[owner] + TOLERANCE) & (end >= least[owner] - TOLERANCE)
        start = np.clip(start, least[owner], most[owner])
        end = np.clip(end, least[owner], most[owner])
        return Partition(owner[kept], start[kept], end[kept], segment[kept].astype(np.int64))

    def add_to(self, builder: Builder) -> None:
        partition = self._partition
        interval, start, slope = self._lines()
        on = np.where(self._switch < 0, builder.one, self._switch)
        builder.rows(len(self._stuck), 0, 0, (on[self._stuck], 1), (self._output[self._stuck], 0))
        # A plain interval needs no columns of its own: its lines are in the output itself.
        is_plain = partition.is_alone & ~self._has_zones[partition.owner]
        choice = partition.choice(builder, self._output, on, self._period, is_plain)
        choice = choice._replace(
            along=np.where(is_plain, self._output[partition.owner], choice.along)
        )
        start = np.where(is_plain[interval], start - slope * partition.low[interval], start)
        rise = np.where(
            is_plain[interval], slope, slope * (partition.high - partition.low)[interval]
        )

        # A single line is the cost. Of several, a column for the cost lies above each.
        weight = self._weight[partition.owner]
        has_one_line = np.bincount(interval, minlength=len(is_plain)) == 1
        own = has_one_line[interval]
        weighted = (weight[interval] * start)[own], (weight[interval] * rise)[own]
        builder.add_costs(*choice.line(interval[own], *weighted))
        has_several = ~has_one_line & (weight > 0)
        cost = np.zeros(len(is_plain), dtype=np.int64)
        periods = self._period[partition.owner[has_several]]
        cost[has_several] = builder.columns(periods, -np.inf, np.inf)
        builder.add_costs((cost[has_several], weight[has_several] * self._money))
        own = has_several[interval]
        lines = choice.line(interval[own], start[own] / self._money, rise[own] / self._money)
        builder.rows(own.sum(), -np.inf, 0, (cost[interval[own]], -1), *lines)

    def integer_values(self, variables: Array) -> Array:
        return self._partition.reached_by(variables[self._output], self._on(variables))

    def refine(self, variables: Array, error: float, kinds: Indices, may_split: bool) -> int:
        """Where a cost is more than `error` too low: a tangent if it is convex, or else a split."""
        partition = self._partition
        on = self._on(variables)
        owner = np.setdiff1d(np.flatnonzero(on > 1e-6), self._stuck)
        x = variables[self._output[owner]] / on[owner]
        interval = partition.locate(owner, x)
        x = np.clip(x, partition.low[interval], partition.high[interval])
        curves = self._curves(interval)
        weight = (self._weight * on)[owner]
        missed = curves.smooth(x) + curves.ripple(x) - self._modelled(interval, x)
        is_wrong = weight * missed > error
        chord_start, chord_slope = (part[interval] for part in self._ripple_chords())
        above_chord = curves.ripple(x) - chord_start - chord_slope * (x - partition.low[interval])
        is_concave = (weight * above_chord > error / 2) | (curves.quad < 0)

        kinds = kinds[self._output]
        own = is_wrong & ~is_concave
        changes = self._tangents.add(*with_twins(kinds, owner[own], x[own]))
        if may_split:  # there, and at the valve points on either side
            own = is_wrong & is_concave
            below = curves.origin + np.floor((x - curves.origin) / curves.spacing) * curves.spacing
            points = np.array([x, below, below + curves.spacing])
            points = np.where(np.isnan(points), x, points)[:, own]
            changes += partition.split(*with_twins(kinds, np.tile(owner[own], 3), points.ravel()))
        return changes

    def _modelled(self, interval: Indices, x: Array) -> Array:
        """The highest of each interval's lines at its x."""
        partition = self._partition
        lines = self._lines()
        along = -partition.low
        along[interval] += x
        highest = np.full(len(along), -np.inf)
        np.maximum.at(highest, lines.interval, lines.start + lines.slope * along[lines.interval])
        return highest[interval]

    def _on(self, variables: Array) -> Array:
        return np.where(self._switch < 0, 1.0, variables[self._switch])

    def _curves(self, intervals: Indices | slice = slice(None)) -> _Curves:
        partition = self._partition
        unit = self._unit[partition.owner[intervals]]
        return _Curves(*self._system.cost_table[:, unit, partition.label[intervals]])

    def _in_one_arch(self) -> Mask:
        curves = self._curves()
        first = (self._partition.low - curves.origin) / curves.spacing
        last = (self._partition.high - curves.origin) / curves.spacing
        return np.floor(first + 1e-9) >= np.ceil(last - 1e-9) - 1

    def _ripple_chords(self) -> tuple[Array, Array]:
        """By interval: the value at its start, and the slope. Across a valve point, both are 0."""
        partition = self._partition
        curves = self._curves()
        in_one_arch = self._in_one_arch()
        start = curves.ripple(partition.low) * in_one_arch
        end = curves.ripple(partition.high) * in_one_arch
        return start, (end - start) / np.maximum(partition.high - partition.low, _NO_WIDTH)

    def _lines(self) -> _Lines:
        """A chord where that lies under the cost, or else tangents plus the ripple's chord."""
        partition = self._partition
        low = partition.low
        high = partition.high
        curves = self._curves()
        ripple_start, ripple_slope = self._ripple_chords()
        chord_slope = (curves.smooth_slope(low) + curves.smooth_slope(high)) / 2 + ripple_slope
        middle = (low + high) / 2
        first_slope = curves.smooth_slope(low) + curves.ripple_slope(low, middle)
        last_slope = curves.smooth_slope(high) + curves.ripple_slope(high, middle)
        # The second derivative is convex within an arch, so the ends decide for the whole chord.
        is_under = self._in_one_arch() & (first_slope >= chord_slope) & (last_slope <= chord_slope)
        is_under |= (curves.quad <= 0) | (high - low < _NO_WIDTH)
        chord_start = curves.smooth(low) + ripple_start
        chords = _Lines(np.flatnonzero(is_under), chord_start[is_under], chord_slope[is_under])

        curved = np.flatnonzero(~is_under)
        first_points = low[curved, None] + _FIRST_TANGENTS * (high - low)[curved, None]
        # A tangent at 1e9 MW would have numbers that no solver takes, and any other is valid too.
        p_min, p_max = usable_limits(self._system)
        far = np.maximum(np.abs(p_min), np.abs(p_max))[self._unit[partition.owner[curved]], None]
        first_points = np.clip(first_points, -far, far)
        later = partition.locate(self._tangents.owner, self._tangents.x)
        interval = np.append(curved.repeat(len(_FIRST_TANGENTS)), later)
        x = np.append(first_points, self._tangents.x)[~is_under[interval]]
        interval = interval[~is_under[interval]]
        touched = self._curves(interval)
        slope = touched.smooth_slope(x)
        start = touched.smooth(x) + slope * (low[interval] - x) + ripple_start[interval]
        tangents = _Lines(interval, start, slope + ripple_slope[interval])
        return _Lines._make(map(np.append, chords, tangents))


def _intervals(system: System, unit: int, is_priced: bool) -> Array:
    """[interval, (low, high, segment)] over all that the unit's limits and zones allow."""
    allowed = system.allowed_ranges[unit]
    if not is_priced:
        return np.array([(*ends, 0) for ends in allowed]).reshape(-1, 3)
    found = []
    for low, high in allowed:
        for number, piece in enumerate(system.cost_curves[unit]):
            start = max(low, piece.p_low)
            end = min(high, piece.p_high)
            if start <= end:
                cuts = _first_cuts(piece)
                ends = [start, *cuts[(cuts > start + 1e-6) & (cuts < end - 1e-6)], end]
                found += [(*pair, number) for pair in pairwise(ends)]
    return np.array(found).reshape(-1, 3)


def _first_cuts(piece: CostSegment) -> Array:
    arches = (piece.p_high - piece.p_low) * abs(piece.valve_frequency) / np.pi
    if not (piece.valve_amplitude and 0 < arches <= _MANY_ARCHES):
        return np.zeros(0)
    turns = (np.arange(np.ceil(arches))[:, None] + _ARCH).ravel()
    return piece.p_low + turns * np.pi / abs(piece.valve_frequency)
