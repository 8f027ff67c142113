"""Lines under each unit's cost in each period, on intervals that leave its zones out.

On an interval the cost is a convex part, which lies above its tangents, plus a concave part,
which lies above its chord. A ripple is concave between valve points, and never below 0.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Indices
from valvepoint.model.problem import Problem
from valvepoint.model.system import TOLERANCE, Array, CostSegment, System
from valvepoint.solvers.general.outer.builder import Builder
from valvepoint.solvers.general.outer.offers import has_offers
from valvepoint.solvers.general.outer.partition import Partition, Points, with_twins

_MANY_ARCHES = 12  # of a segment's ripple: more are followed only where a solution lies
_ARCH = np.array([0, 0.25, 0.75])  # where each is cut at first
_FIRST_TANGENTS = np.array([0, 0.5, 1])


class UnitCosts:
    """An owner is a unit in a period in which it can run. Offers have a form of their own."""

    def __init__(self, problem: Problem, low: Array, high: Array) -> None:
        """`low` and `high` are the decisions' range."""
        s = self._system = problem.system
        runs = s.running & ~has_offers(s)
        self.period, self._unit = np.nonzero(runs)
        self.output = self.period * low.shape[1] + self._unit
        switch = s.decisions.switch[self._unit]
        self._switch = np.where(switch < 0, -1, self.period * low.shape[1] + switch)
        self._weight = problem.cost_weight * s.hours[self.period]
        least = np.where(switch < 0, low[self.period, self._unit], s.lower[runs])
        most = np.where(switch < 0, high[self.period, self._unit], s.upper[runs])

        each = [_intervals(s, unit, problem.cost_weight > 0) for unit in range(s.n_units)]
        counts = np.array([len(intervals) for intervals in each])
        owner = np.arange(len(self._unit)).repeat(counts[self._unit])
        within = np.arange(len(owner)) - np.searchsorted(owner, owner)
        start, end, piece = np.concatenate(each)[
            (counts.cumsum() - counts)[self._unit[owner]] + within
        ].T
        kept = (start <= most[owner] + TOLERANCE) & (end >= least[owner] - TOLERANCE)
        start, end = (np.clip(a, least[owner], most[owner])[kept] for a in (start, end))
        self._partition = Partition(owner[kept], start, end, piece[kept].astype(np.int64))
        self.stuck = np.setdiff1d(np.arange(len(self._unit)), owner[kept])  # with no output at all
        self._zoned = np.isin(self._unit, [zone.unit for zone in s.zones])
        self._tangents = Points()

    def add_to(self, builder: Builder) -> None:
        p = self._partition
        k, start, slope = self._lines()
        on = np.where(self._switch < 0, builder.one, self._switch)
        builder.rows(len(self.stuck), 0, 0, (on[self.stuck], 1), (self.output[self.stuck], 0))
        plain = p.is_alone & ~self._zoned[p.owner]
        choice = p.choice(builder, self.output, on, self.period, plain)
        # A plain interval's lines are in the output itself.
        column = np.where(plain, self.output[p.owner], choice.along)
        start = np.where(plain[k], start - slope * p.low[k], start)
        rise = np.where(plain[k], slope, slope * (p.high - p.low)[k])
        choice = choice._replace(along=column)
        weight = self._weight[p.owner]
        single = np.bincount(k, minlength=len(plain)) == 1
        own = single[k]
        builder.add_costs(*choice.line(k[own], (weight[k] * start)[own], (weight[k] * rise)[own]))
        cost = np.zeros(len(plain), dtype=np.int64)
        several = ~single & (weight > 0)
        cost[several] = builder.columns(self.period[p.owner[several]], -np.inf, np.inf)
        builder.add_costs((cost[several], weight[several]))
        own = several[k]
        lines = choice.line(k[own], start[own], rise[own])
        builder.rows(own.sum(), -np.inf, 0, (cost[k[own]], -1), *lines)

    def whole_values(self, variables: Array) -> Array:
        return self._partition.reached_by(variables[self.output], self._on(variables))

    def refine(self, variables: Array, error: float, kinds: Indices, cuts: bool) -> int:
        """Where a cost is more than `error` too low: a tangent, or with `cuts`, a new interval."""
        p = self._partition
        on = self._on(variables)
        owner = np.setdiff1d(np.flatnonzero(on > 1e-6), self.stuck)
        x = variables[self.output[owner]] / on[owner]
        k = p.locate(owner, x)
        x = np.clip(x, p.low[k], p.high[k])
        of, start, slope = self._lines()
        at = np.zeros(len(p.low))
        modelled = np.full(len(p.low), -np.inf)
        at[k] = x
        np.maximum.at(modelled, of, start + slope * (at - p.low)[of])
        smooth, _ = self._smooth(k, x)
        ripple, _ = self._ripple(k, x)
        weight = (self._weight * on)[owner]
        wrong = weight * (smooth + ripple - modelled[k]) > error
        chord_start, chord_slope = (part[k] for part in self._ripple_chords())
        concave = ripple - chord_start - chord_slope * (x - p.low[k])
        bent = (weight * concave > error / 2) | (self._coefficients(k)[4] < 0)
        kinds = kinds[self.output]
        made = self._tangents.add(*with_twins(kinds, owner[wrong & ~bent], x[wrong & ~bent]))
        if cuts:
            owner, x, k = (a[wrong & bent] for a in (owner, x, k))
            origin = self._coefficients(k)[0]
            spacing = self._spacing(k)
            below = origin + np.floor((x - origin) / spacing) * spacing
            points = np.concatenate(
                [x, *(np.where(np.isnan(v), x, v) for v in (below, below + spacing))]
            )
            made += p.split(*with_twins(kinds, np.tile(owner, 3), points))
        return made

    def _on(self, variables: Array) -> Array:
        return np.where(self._switch < 0, 1.0, variables[self._switch])

    def _coefficients(self, k: Indices) -> Array:
        p = self._partition
        return self._system.cost_table[:, self._unit[p.owner[k]], p.label[k]]

    def _spacing(self, k: Indices) -> Array:
        """Of the valve points, in MW. NaN without a ripple."""
        *_, amplitude, frequency = self._coefficients(k)
        return np.pi / np.where(amplitude * frequency != 0, np.abs(frequency), np.nan)

    def _smooth(self, k: Indices, x: Array) -> tuple[Array, Array]:
        _, _, const, linear, quad, _, _ = self._coefficients(k)
        return const + (linear + quad * x) * x, linear + 2 * quad * x

    def _ripple(self, k: Indices, x: Array) -> tuple[Array, Array]:
        """Its value, and its slope if the interval lies within one arch."""
        p = self._partition
        origin, *_, amplitude, frequency = self._coefficients(k)
        angle = frequency * (x - origin)
        side = np.sign(np.sin(frequency * ((p.low + p.high)[k] / 2 - origin)))
        return np.abs(amplitude * np.sin(angle)), np.abs(amplitude) * side * frequency * np.cos(
            angle
        )

    def _in_one_arch(self) -> NDArray[np.bool_]:
        p = self._partition
        k = np.arange(len(self._partition.low))
        first, last = (
            (end - self._coefficients(k)[0]) / self._spacing(k) for end in (p.low, p.high)
        )
        return np.floor(first + 1e-9) >= np.ceil(last - 1e-9) - 1

    def _ripple_chords(self) -> tuple[Array, Array]:
        """By interval: the value at its start, and the slope."""
        p = self._partition
        k = np.arange(len(self._partition.low))
        start, end = (self._ripple(k, x)[0] * self._in_one_arch() for x in (p.low, p.high))
        return start, (end - start) / np.maximum(p.high - p.low, 1e-9)

    def _lines(self) -> tuple[Indices, Array, Array]:
        """Each line's interval, its value at the start of that, and its slope."""
        p = self._partition
        every = np.arange(len(self._partition.low))
        ripple, ripple_slope = self._ripple_chords()
        (start, first), (_, last) = (self._smooth(every, x) for x in (p.low, p.high))
        chord = (first + last) / 2 + ripple_slope
        first, last = (s + self._ripple(every, x)[1] for s, x in ((first, p.low), (last, p.high)))
        # The second derivative is convex within an arch, so the ends decide for the whole chord.
        under = self._in_one_arch() & (first >= chord) & (last <= chord)
        under |= (self._coefficients(every)[4] <= 0) | (p.high - p.low < 1e-9)
        k = np.flatnonzero(under)
        lines = [(k, (start + ripple)[k], chord[k])]

        curved = np.flatnonzero(~under)
        k = np.append(
            curved.repeat(len(_FIRST_TANGENTS)), p.locate(self._tangents.owner, self._tangents.x)
        )
        x = p.low[curved, None] + _FIRST_TANGENTS * (p.high - p.low)[curved, None]
        k, x = k[~under[k]], np.append(x, self._tangents.x)[~under[k]]
        value, slope = self._smooth(k, x)
        lines.append((k, value + slope * (p.low[k] - x) + ripple[k], slope + ripple_slope[k]))
        return tuple(np.concatenate(part) for part in zip(*lines, strict=True))  # type: ignore[return-value]


def _intervals(system: System, unit: int, priced: bool) -> Array:
    """[interval, (low, high, segment)] over all that the unit's limits and zones allow."""
    curve = system.cost_curves[unit]
    allowed = system.allowed_ranges[unit]
    if not priced:
        return np.array([(*ends, 0) for ends in allowed]).reshape(-1, 3)
    found = []
    for low, high in allowed:
        for number, piece in enumerate(curve):
            start = max(low, piece.p_low)
            if start <= (end := min(high, piece.p_high)):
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
