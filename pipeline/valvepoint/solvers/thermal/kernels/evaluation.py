"""Repairs and scores a whole population."""

import numpy as np

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import inlined, kernel, load_kernels
from valvepoint.solvers.kernels.lanes import (
    WIDTH,
    Lanes,
    absolute,
    aligned,
    if_less,
    larger,
    load,
    spread,
    store,
    transpose_tile,
)
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import cost_lanes, emission_lanes, segment_lanes
from valvepoint.solvers.thermal.kernels.repair import (
    ROUNDING,
    WORK_ROWS,
    balance,
    clip_to_window,
    free_reserve,
    leave_zones,
    reserve_missing,
    shortfall,
    window_conflict,
)
from valvepoint.solvers.thermal.kernels.tables import Indices, Tables, tabulate
from valvepoint.solvers.thermal.view import ThermalView

FITNESS, COST, EMISSION, VIOLATION = range(4)  # rows of the scores
_COST_WEIGHT, _OFFSET, _CAP, _MW_PER_EMISSION, _PENALTY, _CEILING = range(6)
_WRAPS, _EMITS, _EXTENDED = range(6, 9)


class Evaluator:
    """A thermal problem, tabulated once, with the scratch memory of its kernel."""

    def __init__(self, view: ThermalView, penalty_factor: float | None = None) -> None:
        """With a `penalty_factor`, imbalance is priced and not repaired."""
        load_kernels()
        system = view.system
        cap = view.emission_cap
        self.ceiling = thermal_ceiling(view)
        self._tables = tabulate(view)
        self._settings = np.array(
            [
                view.cost_weight,
                view.offset,
                np.inf if cap is None else cap,
                abs(system.demand.sum() / (cap or 1.0)),
                penalty_factor or 0.0,
                self.ceiling,
                view.wraps,
                cap is not None or view.emission_weight.any(),
                not view.is_uniform,
            ]
        )
        self._block = aligned(system.n_periods * system.n_units)
        self._work = aligned(WORK_ROWS * system.n_units)

    def __call__(self, population: Array, with_emission: bool = False) -> tuple[Array, Array, int]:
        """The repaired population, its scores [row, member], and the index of the fittest.

        The index is −1 if the population holds NaN. EMISSION is 0 unless the objective or
        `with_emission` asks for it.
        """
        count = len(population)
        repaired = np.empty(population.shape)
        scores = np.empty((4, -(-count // WIDTH) * WIDTH))
        fittest = _evaluate(
            population, repaired, scores, with_emission,
            *self._tables, self._settings, self._block, self._work,
        )  # fmt: skip
        return repaired, scores[:, :count], fittest

    def decode(self, member: Array) -> Array:
        """The table of decisions that a member stands for."""
        return member.reshape(len(self._tables.periods), -1)

    def repair(self, decisions: Array) -> Array:
        """One table [period, decision], repaired."""
        return self.decode(self(np.array(decisions, order="C").reshape(1, -1))[0][0])


def thermal_ceiling(view: ThermalView) -> float:
    """A positive number above the units' share of the value of any schedule within the limits."""
    s = view.system
    reach = np.maximum(np.abs(s.p_min), np.abs(s.p_max))
    powers = np.array([np.ones_like(reach), reach, reach**2])
    *terms, amplitude, _ = np.abs(np.nan_to_num(s.cost_table[2:], posinf=0)).max(axis=2)
    cost = (np.array(terms) * powers).sum() + amplitude.sum()
    emission = (np.abs([s.emission_const, s.emission_linear, s.emission_quad]) * powers).sum()
    exponent = np.maximum(s.emission_exp_rate * s.p_min, s.emission_exp_rate * s.p_max)
    emission += (np.abs(s.emission_exp_scale) * np.exp(exponent)).sum()
    on_emission = (view.emission_weight * s.hours).sum()
    total = s.hours.sum() * view.cost_weight * cost + on_emission * emission
    return float(total + abs(view.offset) + 1)


@inlined
def to_lanes(population: Array, first: int, block: Array) -> None:
    """Members `first` onward become the lanes of `block`. Spare lanes repeat the last member."""
    count, size = population.shape
    if first + WIDTH <= count and size >= WIDTH:
        for tile in range(0, size, WIDTH):
            v = min(tile, size - WIDTH)
            transpose_tile(population, (first, v), block, (v, 0))
    else:
        for lane in range(WIDTH):
            member = min(first + lane, count - 1)
            for v in range(size):
                block[v, lane] = population[member, v]


@inlined
def from_lanes(block: Array, population: Array, first: int) -> None:
    count, size = population.shape
    if first + WIDTH <= count and size >= WIDTH:
        for tile in range(0, size, WIDTH):
            v = min(tile, size - WIDTH)
            transpose_tile(block, (v, 0), population, (first, v))
    else:
        for lane in range(min(WIDTH, count - first)):
            for v in range(size):
                population[first + lane, v] = block[v, lane]


@inlined
def _make_reserve(block: Array, t: int, missing: Lanes, tables: Tables, work: Array) -> Lanes:
    """Returns what is missing from the balance afterwards."""
    units, periods, slots, loss, _, _, spans = tables
    row = t * len(units)
    for rule in (1, 0):  # making room for the hour costs none for ten minutes
        short = reserve_missing(block, row, periods[t, at.NEEDED + rule], slots[t], rule)
        free_reserve(block, row, short, slots[t], rule, work)
        missing = shortfall(block, row, periods[t, at.LOAD], units, loss, spans, work)
        missing = balance(block, row, missing, units, loss, spans, work)
    return missing


@kernel(f"f8[,], f8[,], f8[,], b1, {at.SIGNATURE}, f8[], f8[,], f8[,]")
def _evaluate(
    population: Array, repaired: Array, scores: Array, with_emission: bool,
    units: Array, periods: Array, slots: Array, loss: Array, gaps: Array, pieces: Array,
    spans: Indices, settings: Array, block: Array, work: Array,
) -> int:  # fmt: skip
    tables = Tables(units, periods, slots, loss, gaps, pieces, spans)
    count = len(population)
    penalty = settings[_PENALTY]
    extended = settings[_EXTENDED]
    for batch in range(0, count, WIDTH):
        first = max(min(batch, count - WIDTH), 0)  # the last batch overlaps rather than pads
        to_lanes(population, first, block)
        cost = spread(0.0)
        emission = spread(0.0)
        value = spread(settings[_OFFSET])
        violation = spread(0.0)
        squares = spread(0.0)
        probe = spread(0.0)
        for t in range(len(periods)):
            row = t * len(units)
            demand = periods[t, at.LOAD]
            steps_home = len(periods) - t if t and settings[_WRAPS] else 0
            slot = slots[min(t, len(slots) - 1)]
            probe += clip_to_window(block, row, slot, steps_home, work)
            stuck = spread(0.0)
            missing = spread(0.0)
            # With zones, balance once across them and again within the segments reached.
            for final in range(0 if len(gaps) and not penalty else 1, 2):
                if final and len(gaps):
                    stuck = leave_zones(block, row, slot, gaps, spans, work)
                missing = shortfall(block, row, demand, units, loss, spans, work)
                if not penalty:
                    missing = balance(block, row, missing, units, loss, spans, work)
            if extended:
                stuck += window_conflict(len(units), work)
            if periods[t, at.NEEDED]:
                if not penalty:
                    missing = _make_reserve(block, t, missing, tables, work)
                for rule in range(2):
                    short = reserve_missing(block, row, periods[t, at.NEEDED + rule], slot, rule)
                    stuck += larger(short - ROUNDING, 0.0)
            violation += stuck + larger(absolute(missing) - ROUNDING, 0.0)
            squares += stuck * stuck + missing * missing
            if extended:
                for i in range(len(units)):
                    cost += slot[i, at.RUNNING_HOURS] * cost_lanes(tables, i, load(block, row + i))
            else:
                for i in range(len(units)):
                    cost += segment_lanes(units, i, load(block, row + i))
            if with_emission or settings[_EMITS]:
                emitted = spread(0.0)
                for i in range(len(units)):
                    hourly = emission_lanes(units, i, load(block, row + i))
                    emitted += slot[i, at.RUNNING_HOURS] * hourly
                emission += emitted
                value += periods[t, at.EMISSION_WEIGHT] * emitted
        from_lanes(block, repaired, first)

        value += settings[_COST_WEIGHT] * cost
        excess = larger(emission - settings[_CAP], 0.0) * settings[_MW_PER_EMISSION]
        violation += excess
        if penalty:  # Elaiw et al., eq. 14
            fitness = value + penalty * (squares + excess * excess)
        else:
            fitness = if_less(0.0, violation, settings[_CEILING] * (1.0 + violation), value)
        store(work, FITNESS, if_less(-1.0, probe, fitness, np.nan))
        store(work, COST, cost)
        store(work, EMISSION, emission)
        store(work, VIOLATION, violation)
        for kind in range(4):
            for lane in range(WIDTH):
                scores[kind, first + lane] = work[kind, lane]

    fittest = 0
    for member in range(count):
        if np.isnan(scores[FITNESS, member]):
            return -1
        if scores[FITNESS, member] < scores[FITNESS, fittest]:
            fittest = member
    return fittest
