"""The units' repair on a DC network. In each period, overloads are relieved by redispatch.

All overloads, each weighted by its size, make one sum. A single solve with the network's sparse
factors gives that sum's shift factor at every bus. Plant with a high factor then falls, and plant
with a low one rises, by just enough to remove the sum; and so on, until no branch is overloaded.
Load is shed only if that fails. Outage factors are found eight at a time, and never stored.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.system import System
from valvepoint.model.terms.network import network_of
from valvepoint.solvers.general.repair.balances import (
    COLUMN,
    INDEX,
    Balances,
    count_of,
    keep_balances,
    missing_in,
    movers_of,
    set_load,
    ties_of,
)
from valvepoint.solvers.general.repair.batch import (
    SIGNATURE,
    SQUARES,
    VIOLATION,
    Batch,
    add,
    any_above,
    clipped,
    share_of,
    violate,
)
from valvepoint.solvers.general.repair.sparse import SUMS, LaneSums, solver_of, store_rows
from valvepoint.solvers.general.repair.units import (
    SURPLUS,
    UNITS,
    UNSERVED,
    Fleet,
    UnitRepair,
    repair_period,
    score_period,
    shedding_columns,
)
from valvepoint.solvers.kernels.compiler import inlined, kernel, subroutine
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
)
from valvepoint.solvers.thermal.kernels.repair import HIGH, LOW, ROUNDING, WORK_ROWS
from valvepoint.solvers.thermal.kernels.tables import Tables

_ROUNDS = 24  # of redispatch; as many follow with shedding, if that has a price
_OVERSHOOT = 1.7  # after the first round: steps that land just on the limits would zigzag
_MARGIN = 2e-4  # of a limit: by so much more, each round aims below it
_CENTRINGS = 3
_COLUMN, _INTO, _OUT_OF, _ISLAND = range(4)  # columns of `Levers.table`
_LOW, _HIGH, _EMERGENCY, _SIZE, _STIFFNESS = range(5)  # columns of `DcGrid.limits`
_MEAN, _MOMENT, _ROOM, _ISLAND_ROWS = range(4)  # rows of `Levers.islands`

_SUMS = f"Tuple(({SUMS}))"
_GRID = f"Tuple(({_SUMS}, {_SUMS}, {_SUMS}, f8[,], i8[], f8[,], f8[,], f8[,], f8[,]))"
_LEVERS = "Tuple((i8[,], i8, i8[], i8[], f8, f8[,], f8[,], f8[,]))"


class DcGrid(NamedTuple):
    solver: LaneSums  # turns the injections in `at_buses` into angles, in an order of its own
    to_flows: LaneSums  # from those angles
    to_buses: LaneSums  # from a number for each branch: that times its stiffness, at its two ends
    limits: Array  # by branch
    contingencies: Indices
    at_buses: Array  # lanes by bus
    flows: Array  # lanes by branch
    weights: Array  # lanes by branch: what its flow counts for in the sum of overloads
    transfers: Array  # by branch, its part of a MW sent across each of eight lost branches


class Levers(NamedTuple):
    """The decisions that redispatch can move. Each puts its MW into one bus, and out of another.

    Either bus may be the one after the last, which stands for nowhere.
    """

    table: Indices  # the movers, then the ties, and last the unserved and the surplus energy
    plant: int  # the rows before those last
    island: Indices  # by bus
    place: Indices  # by bus, where the solver leaves its angle
    longest_step: float  # MW
    rounds: Array  # [round, (overshoot, margin)]
    factors: Array  # lanes by bus: the shift factor, less the mean of its island
    islands: Array  # lanes for each island


class NetworkDispatch:
    def __init__(self, system: System, units: UnitRepair, repairs: bool) -> None:
        grid, place = _grid(system)
        levers = _levers(system, place, repairs)
        packed_grid = (*map(tuple, grid[:3]), *grid[3:])
        self._tables = *units.tables, packed_grid, tuple(levers)

    def run(self, batch: Batch, with_emission: bool) -> None:
        _dispatch(*batch, with_emission, *self._tables)


def _grid(system: System) -> tuple[DcGrid, Indices]:
    network = network_of(system)
    assert network is not None
    topology = network.topology
    limits = network.flow_limits(system.secure)
    branches = len(topology.start)
    is_free = np.ones(topology.n_buses)
    is_free[topology.references] = 0
    buses = np.append(topology.start, topology.end)
    signs = np.repeat([1.0, -1.0], branches) * is_free[buses]
    places = np.tile(np.arange(branches), 2), buses
    ends = sparse.csr_array((signs, places), (branches, topology.n_buses))
    by_angle = sparse.diags_array(limits.flow.stiffness) @ ends
    solver, place = solver_of(ends.T @ by_angle + sparse.diags_array(1 - is_free))
    sizes = np.minimum(np.abs(limits.low), np.abs(limits.high))
    sizes[np.isinf(sizes)] = 0
    columns = limits.low, limits.high, limits.emergency_limit, sizes, limits.flow.stiffness
    grid = DcGrid(
        solver=solver,
        to_flows=LaneSums.of(by_angle[:, np.argsort(place)], limits.flow.unloaded_flows),
        to_buses=LaneSums.of(by_angle.T),
        limits=np.column_stack(columns),
        contingencies=limits.contingencies.astype(np.int64),
        at_buses=aligned(topology.n_buses + 1),
        flows=aligned(branches),
        weights=aligned(branches),
        transfers=aligned(branches),
    )
    return grid, place


def _levers(system: System, place: Indices, repairs: bool) -> Levers:
    nowhere = len(place)
    island = system.nodes.balance[:nowhere].astype(np.int64)
    column_of = system.decisions.place
    rows = [(column_of[name], bus, nowhere, island[bus]) for name, bus in movers_of(system).items()]
    rows += [(column, end, start, -1) for column, start, end in ties_of(system)]
    plant = len(rows)
    for bus, columns in enumerate(shedding_columns(system)):
        if columns[UNSERVED] >= 0 and system.decisions.upper[:, columns[UNSERVED]].any():
            rows.append((columns[UNSERVED], bus, nowhere, island[bus]))
        if columns[SURPLUS] >= 0:
            rows.append((columns[SURPLUS], nowhere, bus, island[bus]))
    rounds = np.column_stack([np.full(_ROUNDS, _OVERSHOOT), _MARGIN * np.arange(_ROUNDS)])
    rounds[0, 0] = 1.0
    return Levers(
        table=np.array(rows, dtype=np.int64),
        plant=plant,
        island=island,
        place=place.astype(np.int64),
        longest_step=float(np.abs(system.nodes.loads).sum(axis=1).max()) or 1.0,
        rounds=rounds if repairs else rounds[:0],
        factors=aligned(nowhere + 1),
        islands=aligned(_ISLAND_ROWS * (island.max() + 1)),
    )


# The flows


@subroutine
def _store_rows(sums: LaneSums, block: Array, out: Array) -> None:
    store_rows(sums, block, out)


@inlined
def _find_flows(grid: DcGrid, levers: Levers, block: Batch, row: int, first_bus: int) -> None:
    for bus in range(len(levers.island)):
        store(grid.at_buses, bus, load(block.net, first_bus + bus))
    for k in range(len(levers.table)):
        megawatts = load(block.x, row + levers.table[k, _COLUMN])
        add(grid.at_buses, levers.table[k, _INTO], megawatts)
        add(grid.at_buses, levers.table[k, _OUT_OF], -1.0 * megawatts)
    _store_rows(grid.solver, grid.at_buses, grid.at_buses)
    _store_rows(grid.to_flows, grid.at_buses, grid.flows)


@inlined
def _beyond(flow: Lanes, low: float, high: float) -> Lanes:
    """Positive above the limits, and negative below."""
    return flow - clipped(flow, low, high)


@inlined
def _weigh_overloads(grid: DcGrid, margin: float) -> tuple[Lanes, Lanes, Lanes]:
    """Set the weights. Returns the overloads' total and squares, and the weighted sum to remove."""
    limits = grid.limits
    overload = spread(0.0)
    squares = spread(0.0)
    weighted = spread(0.0)
    for branch in range(len(limits)):
        flow = load(grid.flows, branch)
        low = limits[branch, _LOW]
        high = limits[branch, _HIGH]
        excess = larger(absolute(_beyond(flow, low, high)) - ROUNDING, 0.0)
        inside = margin * limits[branch, _SIZE]
        weight = _beyond(flow, low + inside, high - inside)
        store(grid.weights, branch, weight)
        overload += excess
        squares += excess * excess
        weighted += weight * weight

    for k in range(len(grid.contingencies)):
        lane = k % WIDTH
        if not lane:
            _find_transfers(grid, k)
        lost = grid.contingencies[k]
        # So many MW sent across the lost branch would leave the others as its loss does.
        per_mw = 1 / (1 - grid.transfers[lost, lane])
        sent = per_mw * load(grid.flows, lost)
        grid.transfers[lost, lane] = -1 / per_mw
        worst = spread(0.0)
        for branch in range(len(limits)):
            flow = load(grid.flows, branch) + grid.transfers[branch, lane] * sent
            worst = larger(absolute(flow) - (1 - margin) * limits[branch, _EMERGENCY], worst)
        if not any_above(worst, 0.0):
            continue
        for branch in range(len(limits)):
            flow = load(grid.flows, branch) + grid.transfers[branch, lane] * sent
            limit = limits[branch, _EMERGENCY]
            excess = larger(absolute(flow) - limit - ROUNDING, 0.0)
            weight = _beyond(flow, (margin - 1) * limit, (1 - margin) * limit)
            add(grid.weights, branch, weight)
            add(grid.weights, lost, per_mw * grid.transfers[branch, lane] * weight)
            overload += excess
            squares += excess * excess
            weighted += weight * weight
    return overload, squares, weighted


@inlined
def _find_transfers(grid: DcGrid, first: int) -> None:
    """For the contingencies from `first` on, one in each lane."""
    for branch in range(len(grid.limits)):
        store(grid.transfers, branch, 0.0)
    for lane in range(min(WIDTH, len(grid.contingencies) - first)):
        lost = grid.contingencies[first + lane]
        grid.transfers[lost, lane] = 1 / grid.limits[lost, _STIFFNESS]
    _store_rows(grid.to_buses, grid.transfers, grid.at_buses)
    _store_rows(grid.solver, grid.at_buses, grid.at_buses)
    _store_rows(grid.to_flows, grid.at_buses, grid.transfers)
    for branch in range(len(grid.limits)):
        add(grid.transfers, branch, spread(-grid.to_flows.constants[branch]))


# The redispatch


@inlined
def _factor_and_room(levers: Levers, k: int, block: Batch, row: int) -> tuple[Lanes, Lanes]:
    """What a MW more of this lever adds to the overloads, and how far it can go against that."""
    table = levers.table
    column = row + table[k, _COLUMN]
    factor = load(levers.factors, table[k, _INTO]) - load(levers.factors, table[k, _OUT_OF])
    down = load(block.x, column) - load(block.low, column)
    up = load(block.high, column) - load(block.x, column)
    return factor, clipped(if_less(0.0, factor, down, up), 0.0, levers.longest_step)


@inlined
def _centre_factors(levers: Levers, count: int, block: Batch, row: int) -> None:
    """Shift each island's factors, until as much of its plant would rise as would fall."""
    islands = levers.islands
    for _ in range(_CENTRINGS):
        for k in range(len(islands)):
            store(islands, k, 0.0)
        for k in range(count):
            island = levers.table[k, _ISLAND]
            if island >= 0:
                factor, room = _factor_and_room(levers, k, block, row)
                sign = _supply_sign(levers, k)
                add(islands, _ISLAND_ROWS * island + _MOMENT, sign * factor * room)
                add(islands, _ISLAND_ROWS * island + _ROOM, room)
        for first in range(0, len(islands), _ISLAND_ROWS):
            room = larger(load(islands, first + _ROOM), ROUNDING)
            store(islands, first + _MEAN, load(islands, first + _MOMENT) / room)
        for bus in range(len(levers.island)):
            mean = load(islands, _ISLAND_ROWS * levers.island[bus] + _MEAN)
            add(levers.factors, bus, -1.0 * mean)


@inlined
def _redispatch(
    grid: DcGrid, levers: Levers, count: int, relief: Lanes, block: Batch, row: int
) -> None:
    """Lower the weighted sum of the flows by `relief`, with the first `count` levers."""
    _store_rows(grid.to_buses, grid.weights, grid.at_buses)
    _store_rows(grid.solver, grid.at_buses, grid.at_buses)
    for bus in range(len(levers.island)):
        store(levers.factors, bus, load(grid.at_buses, levers.place[bus]))
    _centre_factors(levers, count, block, row)
    effect = spread(1e-300)
    for k in range(count):
        factor, room = _factor_and_room(levers, k, block, row)
        effect += factor * factor * room
    pace = relief / effect
    for k in range(count):
        factor, room = _factor_and_room(levers, k, block, row)
        share = clipped(pace * factor, -1.0, 1.0)
        add(block.x, row + levers.table[k, _COLUMN], -1.0 * share * room)


# The balances


@inlined
def _set_loads(levers: Levers, balances: Balances, block: Batch, row: int, first_bus: int) -> None:
    """Each island's load, less what is shed in it."""
    islands = levers.islands
    for island in range(count_of(balances)):
        store(islands, island, 0.0)
    for bus in range(len(levers.island)):
        add(islands, levers.island[bus], load(block.net, first_bus + bus))
    for k in range(levers.plant, len(levers.table)):
        supply = _supply_sign(levers, k) * _value(levers, k, block, row)
        add(islands, levers.table[k, _ISLAND], supply)
    for island in range(count_of(balances)):
        set_load(balances, island, -1.0 * load(islands, island))


@inlined
def _supply_sign(levers: Levers, k: int) -> float:
    return 1.0 if levers.table[k, _INTO] < len(levers.island) else -1.0


@inlined
def _value(levers: Levers, k: int, block: Batch, row: int) -> Lanes:
    return load(block.x, row + levers.table[k, _COLUMN])


@inlined
def _shedding_room(
    levers: Levers, k: int, missing: Lanes, may_grow: bool, block: Batch, row: int
) -> Lanes:
    """How far this unserved or surplus energy can change to make up for what is missing."""
    value = _value(levers, k, block, row)
    growth = load(block.high, row + levers.table[k, _COLUMN]) - value
    helps_by_growing = _supply_sign(levers, k) * missing
    return if_less(0.0, helps_by_growing, growth if may_grow else spread(0.0), -1.0 * value)


@inlined
def _shed(levers: Levers, balances: Balances, block: Batch, row: int) -> None:
    """Spread what each island still lacks over its buses. It is left in `levers.islands`."""
    table = levers.table
    islands = levers.islands
    for island in range(count_of(balances)):
        store(islands, _ISLAND_ROWS * island, missing_in(balances, island))
    for may_grow in (False, True):  # surplus shrinks before load is shed, and the other way round
        for island in range(count_of(balances)):
            store(islands, _ISLAND_ROWS * island + _ROOM, 0.0)
        for k in range(levers.plant, len(table)):
            first = _ISLAND_ROWS * table[k, _ISLAND]
            room = _shedding_room(levers, k, load(islands, first), may_grow, block, row)
            add(islands, first + _ROOM, absolute(room))
        for k in range(levers.plant, len(table)):
            first = _ISLAND_ROWS * table[k, _ISLAND]
            missing = load(islands, first)
            room = _shedding_room(levers, k, missing, may_grow, block, row)
            share = share_of(absolute(missing), load(islands, first + _ROOM))
            add(block.x, row + table[k, _COLUMN], share * room)
        for first in range(0, len(islands), _ISLAND_ROWS):
            room = load(islands, first + _ROOM)
            store(islands, first, _left_over(load(islands, first), room))


@inlined
def _left_over(missing: Lanes, room: Lanes) -> Lanes:
    return missing - clipped(missing, -1.0 * room, room)


@inlined
def _relieve(
    grid: DcGrid, levers: Levers, balances: Balances, block: Batch, row: int, first_bus: int
) -> None:
    """Redispatch until no branch is overloaded, and count the overloads that are left."""
    rounds = len(levers.rounds)
    last = 2 * rounds if levers.plant < len(levers.table) else rounds
    for turn in range(last + 1):
        _shed(levers, balances, block, row)
        _find_flows(grid, levers, block, row, first_bus)
        overshoot = levers.rounds[turn % rounds, 0] if turn < last else 0.0
        margin = levers.rounds[turn % rounds, 1] if turn < last else 0.0
        overload, squares, weighted = _weigh_overloads(grid, margin)
        if turn == last or not any_above(overload, 0.0):
            add(block.totals, VIOLATION, overload)
            add(block.totals, SQUARES, squares)
            return
        count = levers.plant if turn < rounds else len(levers.table)
        relief = if_less(0.0, overload, overshoot * weighted, 0.0)
        _redispatch(grid, levers, count, relief, block, row)
        _set_loads(levers, balances, block, row, first_bus)
        keep_balances(balances, block.x, block.low, block.high, row)


@kernel(f"{SIGNATURE}, b1, {UNITS}, {_GRID}, {_LEVERS}")
def _dispatch(
    x: Array, low: Array, high: Array, net: Array, totals: Array, with_emission: bool,
    unit_tables: Any, fleet_tables: Any, balance_tables: Any, grid_tables: Any, lever_tables: Any,
) -> None:  # fmt: skip
    tables = Tables(*unit_tables)
    fleet = Fleet(*fleet_tables)
    balances = Balances(*balance_tables)
    solver, to_flows, to_buses = grid_tables[:3]
    grid = DcGrid(LaneSums(*solver), LaneSums(*to_flows), LaneSums(*to_buses), *grid_tables[3:])
    levers = Levers(*lever_tables)
    periods = len(tables.periods)
    for b in range(len(x)):
        block = Batch(x[b], low[b], high[b], net[b], totals[b])
        for t in range(periods):
            row = t * (x.shape[1] // periods)
            first_bus = t * (net.shape[1] // periods)
            for k in range(levers.plant, len(levers.table)):
                store(block.x, row + levers.table[k, _COLUMN], 0.0)
            _set_loads(levers, balances, block, row, first_bus)
            repair_period(block, t, tables, fleet, balances)
            _keep_windows(balances, block, row)
            _relieve(grid, levers, balances, block, row, first_bus)
            score_period(block, t, tables, fleet, with_emission)
            _count_imbalances(levers, block, first_bus)


@inlined
def _keep_windows(balances: Balances, block: Batch, row: int) -> None:
    """Redispatch keeps to the windows that ramps, zones and reserve have left."""
    for k in range(len(balances.movers)):
        column = row + balances.movers[k, COLUMN]
        first = WORK_ROWS * balances.movers[k, INDEX]
        store(block.low, column, load(balances.work, first + LOW))
        store(block.high, column, load(balances.work, first + HIGH))


@inlined
def _count_imbalances(levers: Levers, block: Batch, first_bus: int) -> None:
    """What `_shed` has left counts as a violation, and stays in `net` at the island's first bus."""
    for bus in range(len(levers.island)):
        first = _ISLAND_ROWS * levers.island[bus]
        missing = load(levers.islands, first)
        violate(block.totals, absolute(missing))
        store(block.net, first_bus + bus, -1.0 * missing)
        store(levers.islands, first, 0.0)
