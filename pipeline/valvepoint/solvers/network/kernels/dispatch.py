"""The last repair of a batch on an AC network: period after period, the units meet the power flow.

It stands where `general/repair/units.py` does without a network, after the other terms' repairs.
"""

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.network.power_flow import BASE
from valvepoint.solvers.general.repair import batch as total
from valvepoint.solvers.general.repair.batch import add, clipped, violate
from valvepoint.solvers.kernels.compiler import kernel, subroutine
from valvepoint.solvers.kernels.lanes import (
    if_less,
    larger,
    load,
    nearest_integer,
    smaller,
    spread,
    store,
)
from valvepoint.solvers.network.kernels import measures
from valvepoint.solvers.network.kernels import tables as network_tables
from valvepoint.solvers.network.kernels.blocks import BlockPattern
from valvepoint.solvers.network.kernels.flow import DIVERGED, Balance, solve_period
from valvepoint.solvers.network.kernels.newton import increase, put
from valvepoint.solvers.network.kernels.tables import SUPPLY, AcGrid, FlowWorkspace
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.curves import cost_lanes, emission_lanes
from valvepoint.solvers.thermal.kernels.repair import HIGH, LOW, WORK_ROWS, leave_zones

# Columns of `aims`, whose rows are the loss, the voltage deviation and the L-index.
WEIGHT, CAP, MW_PER_EXCESS = range(3)
REPAIRS, WRAPS, EMITS, NEEDS_L_INDEX = range(4)  # of `settings`


@subroutine
def _clip_to_window(
    block: Array, low: Array, high: Array, row: int, width: int, steps_home: int, slot: Array,
    windows: Array, totals: Array,
) -> None:  # fmt: skip
    """If `steps_home` is not 0, the first period must be reachable in that many more steps."""
    for unit in range(len(slot)):
        least = load(low, row + unit)
        most = load(high, row + unit)
        if row:
            before = load(block, row - width + unit)
            least = larger(before - slot[unit, at.FALL], least)
            most = smaller(before + slot[unit, at.RISE], most)
        if steps_home:
            least = larger(load(block, unit) - steps_home * slot[unit, at.HOME_RISE], least)
            most = smaller(load(block, unit) + steps_home * slot[unit, at.HOME_FALL], most)
        violate(totals, least - most)
        store(block, row + unit, clipped(load(block, row + unit), least, most))
        store(windows, WORK_ROWS * unit + LOW, smaller(least, most))
        store(windows, WORK_ROWS * unit + HIGH, most)


@subroutine
def _round_to_steps(decided: Array, stepped: Indices, steps: Array) -> None:
    """`steps` are [control, (least, step)]."""
    for k, column in enumerate(stepped):
        least = steps[k, 0]
        step = steps[k, 1]
        store(
            decided, column, least + step * nearest_integer((load(decided, column) - least) / step)
        )


@subroutine
def _gather_supply(
    decided: Array, net: Array, number: Indices, feeds: Indices, signs: Array, state: Array
) -> None:
    """`feeds` are the (column, bus) of each decision that `net` does not hold yet."""
    for bus in range(len(number)):
        put(state, number[bus], SUPPLY, load(net, bus) * (1 / BASE))
    for k in range(len(feeds)):
        increase(state, feeds[k, 1], SUPPLY, load(decided, feeds[k, 0]) * (signs[k] / BASE))


@kernel(
    f"{total.SIGNATURE}, b1, {at.SIGNATURE}, {network_tables.SIGNATURE}, "
    f"{total.BLOCKS}, i8[], i8[,], f8[], i8[], f8[,], f8[,], i8[], i8[], i8[], "
    "f8[,], f8[,], f8[,], f8[,], f8[,]"
)
def dispatch(
    x: Array, low: Array, high: Array, net: Array, totals: Array, with_emission: bool,
    units: Array, periods: Array, slots: Array, loss: Array, gaps: Array, pieces: Array,
    spans: Indices,
    first_edge: Indices, far: Indices, updates: Indices,
    buses: Array, edges: Array, held: Indices, capacitors: Indices, tap_places: Indices,
    taps: Array, branch_places: Indices, branches: Array, references: Indices,
    bus_periods: Array, number: Indices, feeds: Indices, signs: Array, stepped: Indices,
    steps: Array, aims: Array, settings: Indices, unit_bus: Indices, island: Indices,
    windows: Array, island_sums: Array, state: Array, matrix: Array, right: Array,
) -> None:  # fmt: skip
    tables = at.Tables(units, periods, slots, loss, gaps, pieces, spans)
    pattern = BlockPattern(first_edge, far, updates)
    grid = AcGrid(
        buses, edges, held, capacitors, tap_places, taps, branch_places, branches, references
    )
    balance = Balance(unit_bus, island, windows, island_sums)
    work = FlowWorkspace(state, matrix, right)
    count = len(periods)
    width = x.shape[1] // count
    for b in range(len(x)):
        block = x[b]
        own = totals[b]
        lost = spread(0.0)
        deviation = spread(0.0)
        l_index = spread(0.0)
        for t in range(count):
            slot = slots[min(t, len(slots) - 1)]
            decided = block[t * width :]
            steps_home = count - t if t and settings[WRAPS] else 0
            _clip_to_window(
                block, low[b], high[b], t * width, width, steps_home, slot, windows, own
            )
            if len(gaps):
                violate(own, leave_zones(decided, 0, slot, gaps, spans, windows))
            _round_to_steps(decided, stepped, steps)
            _gather_supply(decided, net[b, t * len(buses) :], number, feeds, signs, state)
            violation, squares = solve_period(
                pattern, grid, bus_periods[t], decided, balance, work, settings[REPAIRS] > 0
            )
            add(own, total.VIOLATION, violation)
            add(own, total.SQUARES, squares)

            hours = periods[t, at.HOURS]
            lost_now, deviation_now = measures.loss_and_deviation(grid, state)
            lost += if_less(violation, DIVERGED, hours * lost_now, 0.0)
            deviation += if_less(violation, DIVERGED, hours * deviation_now, 0.0)
            if settings[NEEDS_L_INDEX]:
                worst = larger(measures.l_index(pattern, grid, decided, work), l_index)
                l_index = if_less(violation, DIVERGED, worst, l_index)

            cost = spread(0.0)
            emitted = spread(0.0)
            for unit in range(len(units)):
                hours = slot[unit, at.RUNNING_HOURS]
                cost += hours * cost_lanes(tables, unit, load(decided, unit))
                if with_emission or settings[EMITS]:
                    emitted += hours * emission_lanes(units, unit, load(decided, unit))
            add(own, total.COST, cost)
            add(own, total.EMISSION, emitted)
            add(own, total.WEIGHED, periods[t, at.EMISSION_WEIGHT] * emitted)
        for k, quantity in enumerate((lost, deviation, l_index)):
            add(own, total.WEIGHED, aims[k, WEIGHT] * quantity)
            violate(own, (quantity - aims[k, CAP]) * aims[k, MW_PER_EXCESS])
