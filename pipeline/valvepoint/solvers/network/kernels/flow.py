"""One period's power flow with its repair, for eight members at once.

The units at a reference bus make what the flow asks. What their windows do not allow goes to the
island's other units, in proportion to their room. A bus at a reactive limit goes to the voltage
that results. Both are decided anew in each iteration, from the member as it was given, so a
feasible member stays as it is, unless it is close to collapse. A lane that has ended is frozen, so
no member affects another.
"""

import math
from typing import NamedTuple

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.network.power_flow import BASE
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    greatest_lane,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)
from valvepoint.solvers.network.kernels import newton
from valvepoint.solvers.network.kernels import tables as at
from valvepoint.solvers.network.kernels.blocks import BlockPattern, solve
from valvepoint.solvers.network.kernels.measures import count_excess, violations
from valvepoint.solvers.network.kernels.newton import get, increase
from valvepoint.solvers.network.kernels.tables import AcGrid, FlowWorkspace
from valvepoint.solvers.thermal.kernels.repair import HIGH, LOW, WORK_ROWS

DIVERGED = 1e12  # the violation of a flow that does not converge: more than any other has
# Rows of `Balance.sums`, for each island, in MW. The room to fall is negative.
_MISSING, _MOVED, _FRACTION, _OWN_DOWN, _OWN_UP, _OTHERS_DOWN, _OTHERS_UP, ISLAND_ROWS = range(8)
_SETTLED = 2e-9  # the sum of the mismatches, per unit
_HOPELESS = 1e4  # and such a sum for each bus
_MAX_ITERATIONS = 36
_PATIENCE = 18  # iterations under the reactive limits
_NEAR = 0.03  # the mean mismatch of P from which a flow is good enough to repair by
_RETURNS = 3  # the repairs in which a bus may return from a reactive limit
_MARGIN = 0.1  # of what a reference cannot take: the others take so much more, to end the matter


class Balance(NamedTuple):
    unit_bus: Indices
    island: Indices  # by bus
    windows: Array  # the rows LOW and HIGH of each unit, as the thermal repair has them
    sums: Array


@subroutine
def solve_period(
    pattern: BlockPattern, grid: AcGrid, period: Array, decided: Array, balance: Balance,
    work: FlowWorkspace, repairs: bool,
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """Complete `decided`. Returns the sum of the violations, and that of their squares.

    The state's SUPPLY must hold what each bus gets from `decided`, less its load.
    """
    state = work.state
    count = len(grid.buses)
    newton.set_admittances(grid, decided, state)
    newton.start(grid, period, decided, state, spread(1.0))
    _measure_room(grid, decided, balance)
    is_active = spread(1.0)
    size = spread(math.inf)
    switches = spread(0.0)
    keeps_limits = spread(1.0)
    for iteration in range(_MAX_ITERATIONS):
        newton.linearise(pattern, grid, decided, work)
        error = _measure_missing(grid, balance, state)
        if repairs and not iteration:
            _share_missing(grid, decided, balance, state, is_active)
        elif repairs:
            is_near = if_less(error, _NEAR * count, is_active, 0.0)
            switches += is_near
            may_switch = is_near * keeps_limits
            may_return = if_less(_RETURNS, switches, 0.0, 1.0)
            _share_missing(grid, decided, balance, state, is_near)
            newton.respect_reactive_limits(grid, period, decided, state, may_switch, may_return)
        size = if_less(0.0, is_active, newton.mismatch(grid, period, work), size)
        is_active = if_less(size, _SETTLED, 0.0, if_less(size, _HOPELESS * count, 1.0, 0.0))
        # A lane that fails under the reactive limits starts again, and only scores them.
        fails = if_less(size, _HOPELESS * count, is_active * (iteration == _PATIENCE), 1.0)
        starts_again = fails * if_less(0.0, switches, keeps_limits, 0.0)
        if not greatest_lane(is_active + starts_again):
            break
        solve(pattern, work.matrix, work.right)
        newton.advance(count, work, is_active)
        if greatest_lane(starts_again):
            newton.start(grid, period, decided, state, starts_again)
            keeps_limits -= starts_again
            is_active = larger(is_active, starts_again)
    total, squares = violations(grid, period, decided, state)
    has_converged = if_less(size, _SETTLED, 1.0, 0.0)
    _measure_missing(grid, balance, state)
    total, squares = _complete(grid, decided, balance, state, has_converged, (total, squares))
    return (
        if_less(0.0, has_converged, total, DIVERGED),
        if_less(0.0, has_converged, squares, DIVERGED**2),
    )


@inlined
def _room(decided: Array, windows: Array, unit: int, direction: Lanes) -> Lanes:
    """The MW to the lower edge of the window where `direction` is negative, else to the upper."""
    low = load(windows, WORK_ROWS * unit + LOW)
    high = load(windows, WORK_ROWS * unit + HIGH)
    return if_less(direction, 0.0, low, high) - load(decided, unit)


@inlined
def _add(sums: Array, row: int, amount: Lanes) -> None:
    store(sums, row, load(sums, row) + amount)


@subroutine
def _measure_room(grid: AcGrid, decided: Array, balance: Balance) -> None:
    for row in range(len(balance.sums)):
        store(balance.sums, row, 0.0)
    for unit, bus in enumerate(balance.unit_bus):
        island = balance.island[bus]
        down = _OWN_DOWN if bus == grid.references[island] else _OTHERS_DOWN
        row = ISLAND_ROWS * island + down
        _add(balance.sums, row, _room(decided, balance.windows, unit, -1.0))
        _add(balance.sums, row + 1, _room(decided, balance.windows, unit, 1.0))


@subroutine
def _measure_missing(grid: AcGrid, balance: Balance, state: Array) -> Lanes:
    """What each reference must add to its stated output: a sum, which errs less than its own P.

    Returns the sum of the other buses' mismatches of P.
    """
    error = spread(0.0)
    for row in range(_MISSING, len(balance.sums), ISLAND_ROWS):
        store(balance.sums, row, 0.0)
    for bus, island in enumerate(balance.island):
        lacking = get(state, bus, at.P) - get(state, bus, at.SUPPLY)
        _add(balance.sums, ISLAND_ROWS * island + _MISSING, BASE * lacking)
        if bus != grid.references[island]:
            error += absolute(lacking)
    return error


@subroutine
def _share_missing(
    grid: AcGrid, decided: Array, balance: Balance, state: Array, is_active: Lanes
) -> None:
    """Let the other units take what a reference cannot. Only SUPPLY shows it until the end."""
    sums = balance.sums
    for island, reference in enumerate(grid.references):
        row = ISLAND_ROWS * island
        moved = load(sums, row + _MOVED)
        missing = load(sums, row + _MISSING) + moved
        down = load(sums, row + _OWN_DOWN)
        up = load(sums, row + _OWN_UP)
        excess = missing - smaller(larger(missing, down), up)
        margin = smaller(_MARGIN * absolute(excess), 0.5 * (up - down))
        aim = excess + if_less(excess, 0.0, -1.0 * margin, margin)
        is_off = if_less(margin, absolute(moved - aim), is_active, 0.0)
        if not greatest_lane(is_off):
            continue
        moved = if_less(0.0, is_off, aim, moved)
        room = if_less(moved, 0.0, load(sums, row + _OTHERS_DOWN), load(sums, row + _OTHERS_UP))
        before = load(sums, row + _FRACTION)  # negative for a fall
        fraction = smaller(larger(moved / room, 0.0), 1.0) * if_less(moved, 0.0, -1.0, 1.0)
        fraction = if_less(0.0, is_off, fraction, before)
        for unit, bus in enumerate(balance.unit_bus):
            if balance.island[bus] == island and bus != reference:
                change = _shift(decided, balance, unit, fraction)
                change -= _shift(decided, balance, unit, before)
                increase(state, bus, at.SUPPLY, if_less(0.0, is_off, change * (1 / BASE), 0.0))
        taken = absolute(fraction) * room
        store(sums, row + _MOVED, if_less(0.0, is_off, taken, moved))
        store(sums, row + _FRACTION, fraction)


@inlined
def _shift(decided: Array, balance: Balance, unit: int, fraction: Lanes) -> Lanes:
    return absolute(fraction) * _room(decided, balance.windows, unit, fraction)


@subroutine
def _complete(
    grid: AcGrid, decided: Array, balance: Balance, state: Array, has_converged: Lanes,
    violated: tuple[Lanes, Lanes],
) -> tuple[Lanes, Lanes]:  # fmt: skip
    """Write the outputs and voltages, and count what the references could not take."""
    sums = balance.sums
    for island in range(len(grid.references)):
        row = ISLAND_ROWS * island
        missing = load(sums, row + _MISSING)
        room = if_less(missing, 0.0, load(sums, row + _OWN_DOWN), load(sums, row + _OWN_UP))
        share = smaller(larger(missing / room, 0.0), 1.0)
        violated = count_excess(violated, absolute(missing - share * room) * (1 / BASE))
        store(sums, row + _MISSING, if_less(missing, 0.0, -1.0 * share, share))
    for unit, bus in enumerate(balance.unit_bus):
        island = balance.island[bus]
        row = _MISSING if bus == grid.references[island] else _FRACTION
        shift = _shift(decided, balance, unit, load(sums, ISLAND_ROWS * island + row))
        _add(decided, unit, if_less(0.0, has_converged, shift, 0.0))
    for k in range(len(grid.held)):
        bus = grid.held[k, at.BUS]
        column = grid.held[k, at.COLUMN]
        voltage = larger(get(state, bus, at.MAGNITUDE), grid.buses[bus, at.V_MIN])
        voltage = smaller(voltage, grid.buses[bus, at.V_MAX])
        store(decided, column, if_less(0.0, has_converged, voltage, load(decided, column)))
    return violated
