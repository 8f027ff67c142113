"""Repairs and scores a whole population."""

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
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
from valvepoint.solvers.thermal.kernels.tables import (
    RESERVE_RULES,
    WITHIN_HOUR,
    WITHIN_TEN_MINUTES,
    Tables,
    tabulate,
)
from valvepoint.solvers.thermal.view import ThermalView

FITNESS, COST, EMISSION, VIOLATION = range(4)  # rows of the scores
# Places in `settings`. Numba takes a plain array from Python faster than a named tuple.
_COST_WEIGHT, _OFFSET, _CAP, _MW_PER_EMISSION, _PENALTY, _CEILING = range(6)
_WRAPS, _EMITS, _IS_UNIFORM = range(6, 9)


class Evaluator:
    """A thermal problem, tabulated once, with the scratch memory of its kernel."""

    def __init__(self, view: ThermalView, penalty_factor: float | None = None) -> None:
        """With a `penalty_factor`, imbalance is priced and not repaired."""
        load_kernels()
        system = view.system
        cap = view.emission_cap
        self.ceiling = thermal_ceiling(view)
        self._tables = tabulate(view)
        self._settings = settings = np.empty(_IS_UNIFORM + 1)
        settings[_COST_WEIGHT] = view.cost_weight
        settings[_OFFSET] = view.offset
        settings[_CAP] = np.inf if cap is None else cap
        settings[_MW_PER_EMISSION] = abs(system.demand.sum() / (cap or 1.0))  # of an excess
        settings[_PENALTY] = penalty_factor or 0.0
        settings[_CEILING] = self.ceiling
        settings[_WRAPS] = view.wraps
        settings[_EMITS] = cap is not None or view.emission_weight.any()
        settings[_IS_UNIFORM] = view.is_uniform
        self._block = aligned(system.n_periods * system.n_units)
        self._work = aligned(WORK_ROWS * system.n_units)

    def __call__(self, population: Array, with_emission: bool = False) -> tuple[Array, Array, int]:
        """The repaired population, its scores [row, member], and the index of the fittest.

        The index is −1 if the population holds NaN. EMISSION is 0 unless the objective or
        `with_emission` asks for it.
        """
        count = len(population)
        repaired = np.empty(population.shape)
        batches = (count + WIDTH - 1) // WIDTH
        scores = np.empty((4, batches * WIDTH))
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
        population = np.array(decisions, order="C").reshape(1, -1)
        repaired = self(population)[0]
        return self.decode(repaired[0])


def thermal_ceiling(view: ThermalView) -> float:
    """A positive number above the units' share of the value of any schedule within the limits."""
    system = view.system
    largest = np.maximum(np.abs(system.p_min), np.abs(system.p_max))
    powers = np.array([np.ones_like(largest), largest, largest**2])  # [power, unit]
    of_any_segment = np.abs(np.nan_to_num(system.cost_table[2:], posinf=0)).max(axis=2)
    const, linear, quad, amplitude, _ = of_any_segment
    cost = (np.array([const, linear, quad]) * powers).sum() + amplitude.sum()
    coefficients = np.abs([system.emission_const, system.emission_linear, system.emission_quad])
    emission = (coefficients * powers).sum()
    rate = system.emission_exp_rate
    exponent = np.maximum(rate * system.p_min, rate * system.p_max)
    emission += (np.abs(system.emission_exp_scale) * np.exp(exponent)).sum()
    on_emission = (view.emission_weight * system.hours).sum()
    total = system.hours.sum() * view.cost_weight * cost + on_emission * emission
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
def _repair_period(
    block: Array, t: int, tables: Tables, settings: Array, work: Array
) -> tuple[Lanes, Lanes]:
    """Of outputs within their windows. Returns the MW out of balance, and those of other faults.

    Under a penalty, neither the balance nor the reserve is repaired.
    """
    units, periods, slots, loss, gaps, _, spans = tables
    row = t * len(units)
    slot = slots[min(t, len(slots) - 1)]
    demand = periods[t, at.LOAD]
    repairs = not settings[_PENALTY]
    faults = spread(0.0)
    missing = spread(0.0)
    # With zones, balance once across them and again within the segments reached.
    passes = 2 if len(gaps) and repairs else 1
    for passes_left in range(passes, 0, -1):
        if passes_left == 1 and len(gaps):
            faults = leave_zones(block, row, slot, gaps, spans, work)
        missing = shortfall(block, row, demand, units, loss, spans, work)
        if repairs:
            missing = balance(block, row, missing, units, loss, spans, work)
    if not settings[_IS_UNIFORM]:
        faults += window_conflict(len(units), work)
    if periods[t, at.NEEDED]:
        if repairs:
            # Making room for the hour costs none for ten minutes, so it goes last.
            for rule in (WITHIN_TEN_MINUTES, WITHIN_HOUR):
                short = reserve_missing(block, row, periods[t, at.NEEDED + rule], slot, rule)
                free_reserve(block, row, short, slot, rule, work)
                missing = shortfall(block, row, demand, units, loss, spans, work)
                missing = balance(block, row, missing, units, loss, spans, work)
        for rule in range(RESERVE_RULES):
            short = reserve_missing(block, row, periods[t, at.NEEDED + rule], slot, rule)
            faults += larger(short - ROUNDING, 0.0)
    return missing, faults


@kernel(f"f8[,], f8[,], f8[,], b1, {at.SIGNATURE}, f8[], f8[,], f8[,]")
def _evaluate(
    population: Array, repaired: Array, scores: Array, with_emission: bool,
    units: Array, periods: Array, slots: Array, loss: Array, gaps: Array, pieces: Array,
    spans: Indices, settings: Array, block: Array, work: Array,
) -> int:  # fmt: skip
    tables = Tables(units, periods, slots, loss, gaps, pieces, spans)
    count = len(population)
    penalty = settings[_PENALTY]
    for batch in range(0, count, WIDTH):
        first = max(min(batch, count - WIDTH), 0)  # the last batch overlaps rather than pads
        to_lanes(population, first, block)
        cost = spread(0.0)
        emission = spread(0.0)
        value = spread(settings[_OFFSET])
        violation = spread(0.0)  # MW
        squared_violation = spread(0.0)
        nan_check = spread(0.0)  # NaN if any output is, and else not negative
        for t in range(len(periods)):
            row = t * len(units)
            slot = slots[min(t, len(slots) - 1)]
            steps_home = len(periods) - t if t and settings[_WRAPS] else 0
            nan_check += clip_to_window(block, row, slot, steps_home, work)
            missing, faults = _repair_period(block, t, tables, settings, work)
            violation += faults + larger(absolute(missing) - ROUNDING, 0.0)
            squared_violation += faults * faults + missing * missing
            if settings[_IS_UNIFORM]:
                for unit in range(len(units)):
                    cost += segment_lanes(units, unit, load(block, row + unit))
            else:
                for unit in range(len(units)):
                    hourly = cost_lanes(tables, unit, load(block, row + unit))
                    cost += slot[unit, at.RUNNING_HOURS] * hourly
            if with_emission or settings[_EMITS]:
                emitted = spread(0.0)
                for unit in range(len(units)):
                    hourly = emission_lanes(units, unit, load(block, row + unit))
                    emitted += slot[unit, at.RUNNING_HOURS] * hourly
                emission += emitted
                value += periods[t, at.EMISSION_WEIGHT] * emitted
        from_lanes(block, repaired, first)

        value += settings[_COST_WEIGHT] * cost
        excess = larger(emission - settings[_CAP], 0.0) * settings[_MW_PER_EMISSION]
        violation += excess
        if penalty:  # Elaiw et al., eq. 14
            fitness = value + penalty * (squared_violation + excess * excess)
        else:
            fitness = if_less(0.0, violation, settings[_CEILING] * (1.0 + violation), value)
        store(work, FITNESS, if_less(-1.0, nan_check, fitness, np.nan))
        store(work, COST, cost)
        store(work, EMISSION, emission)
        store(work, VIOLATION, violation)
        for score in range(4):
            for lane in range(WIDTH):
                scores[score, first + lane] = work[score, lane]
    return _fittest(scores[FITNESS], count)


@inlined
def _fittest(fitness: Array, count: int) -> int:
    fittest = 0
    for member in range(count):
        if np.isnan(fitness[member]):
            return -1
        if fitness[member] < fitness[fittest]:
            fittest = member
    return fittest
