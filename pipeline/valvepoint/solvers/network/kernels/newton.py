"""The steps of Newton's power flow, for eight members at once.

A bus's unknowns are its angle and the logarithm of its magnitude. Every bus has both, and one that
is known is pinned, so that each lane can hold other buses on the same pattern. `decided` holds the
period's decisions, and `period` its table by bus.
"""

import math

from valvepoint.algebra.arrays import Array
from valvepoint.model.network.power_flow import BASE
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    if_less,
    larger,
    load,
    smaller,
    spread,
    store,
)
from valvepoint.solvers.network.kernels import tables as at
from valvepoint.solvers.network.kernels.blocks import PINNED, BlockPattern, load_block, store_block
from valvepoint.solvers.network.kernels.tables import BUS_ROWS, AcGrid, FlowWorkspace


@inlined
def get(state: Array, bus: int, row: int) -> Lanes:
    return load(state, BUS_ROWS * bus + row)


@inlined
def put(state: Array, bus: int, row: int, value: Lanes) -> None:
    store(state, BUS_ROWS * bus + row, value)


@inlined
def increase(state: Array, bus: int, row: int, amount: Lanes) -> None:
    put(state, bus, row, get(state, bus, row) + amount)


@inlined
def product(state: Array, near: int, far: int) -> tuple[Lanes, Lanes]:
    """V[near] times the conjugate of V[far]."""
    e = get(state, near, at.E)
    f = get(state, near, at.F)
    far_e = get(state, far, at.E)
    far_f = get(state, far, at.F)
    return e * far_e + f * far_f, f * far_e - e * far_f


@inlined
def power(
    real: Lanes, imaginary: Lanes, table: Array, row: int, column: int
) -> tuple[Lanes, Lanes]:
    """A product of voltages, times the conjugate of an admittance in a table."""
    g = table[row, column]
    b = table[row, column + 1]
    return g * real + b * imaginary, g * imaginary - b * real


@inlined
def put_where(where: Lanes, state: Array, bus: int, row: int, value: Lanes) -> None:
    put(state, bus, row, if_less(0.0, where, value, get(state, bus, row)))


@subroutine
def start(grid: AcGrid, period: Array, decided: Array, state: Array, where: Lanes) -> None:
    """Set the first voltages and hold those that are decided, in the lanes `where` is 1."""
    for bus in range(len(grid.buses)):
        put_where(where, state, bus, at.E, period[bus, at.START])
        put_where(where, state, bus, at.F, period[bus, at.START + 1])
        put_where(where, state, bus, at.MAGNITUDE, period[bus, at.START_MAGNITUDE])
    for k in range(len(grid.held)):
        bus = grid.held[k, at.BUS]
        put_where(where, state, bus, at.HELD_AT, load(decided, grid.held[k, at.COLUMN]))
        put_where(where, state, bus, at.HELD_TO, math.nan)


@subroutine
def set_admittances(grid: AcGrid, decided: Array, state: Array) -> None:
    """Each bus's own, with its capacitors and taps."""
    for bus in range(len(grid.buses)):
        put(state, bus, at.G, grid.buses[bus, at.OWN])
        put(state, bus, at.B, grid.buses[bus, at.OWN + 1])
    for k in range(len(grid.capacitors)):
        mvar = load(decided, grid.capacitors[k, at.COLUMN])
        increase(state, grid.capacitors[k, at.BUS], at.B, mvar * (1 / BASE))
    for k in range(len(grid.taps)):
        ratio = load(decided, grid.tap_places[k, at.COLUMN])
        scale = 1.0 / (ratio * ratio)
        bus = grid.tap_places[k, at.BUS]
        increase(state, bus, at.G, scale * grid.taps[k, at.OWN_FROM])
        increase(state, bus, at.B, scale * grid.taps[k, at.OWN_FROM + 1])


@subroutine
def linearise(pattern: BlockPattern, grid: AcGrid, decided: Array, work: FlowWorkspace) -> None:
    """The power that enters the network at each bus, and its Jacobian."""
    state = work.state
    matrix = work.matrix
    count = len(grid.buses)
    for bus in range(count):
        put(state, bus, at.P, 0.0)
        put(state, bus, at.Q, 0.0)
    for k in range(len(grid.taps)):  # their powers now, and their blocks when the others are set
        near = grid.tap_places[k, at.BUS]
        far = grid.tap_places[k, at.FAR_BUS]
        p, q, back_p, back_q = _through_tap(grid, k, decided, state)
        increase(state, near, at.P, p)
        increase(state, near, at.Q, q)
        increase(state, far, at.P, back_p)
        increase(state, far, at.Q, back_q)
    for bus in range(count):
        mutual_p = get(state, bus, at.P)
        mutual_q = get(state, bus, at.Q)
        for edge in range(pattern.first_edge[bus], pattern.first_edge[bus + 1]):
            far = pattern.far[edge]
            real, imaginary = product(state, bus, far)
            p, q = power(real, imaginary, grid.edges, edge, at.FORWARD)
            store_block(matrix, count + 2 * edge, q, p, -1.0 * p, q)
            mutual_p += p
            mutual_q += q
            p, q = power(real, -1.0 * imaginary, grid.edges, edge, at.BACKWARD)
            store_block(matrix, count + 2 * edge + 1, q, p, -1.0 * p, q)
            increase(state, far, at.P, p)
            increase(state, far, at.Q, q)
        square = get(state, bus, at.MAGNITUDE) * get(state, bus, at.MAGNITUDE)
        own_p = get(state, bus, at.G) * square
        own_q = -1.0 * get(state, bus, at.B) * square
        put(state, bus, at.P, mutual_p + own_p)
        put(state, bus, at.Q, mutual_q + own_q)
        store_block(
            matrix, bus, -1.0 * mutual_q, mutual_p + 2.0 * own_p, mutual_p, mutual_q + 2.0 * own_q
        )
    for k in range(len(grid.taps)):
        p, q, back_p, back_q = _through_tap(grid, k, decided, state)
        _add_mutual(matrix, grid.tap_places[k, at.FORWARD_SLOT], p, q)
        _add_mutual(matrix, grid.tap_places[k, at.BACKWARD_SLOT], back_p, back_q)


@inlined
def _through_tap(
    grid: AcGrid, k: int, decided: Array, state: Array
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The mutual parts of P and Q at the from end, and at the to end."""
    scale = 1.0 / load(decided, grid.tap_places[k, at.COLUMN])
    real, imaginary = product(state, grid.tap_places[k, at.BUS], grid.tap_places[k, at.FAR_BUS])
    p, q = power(scale * real, scale * imaginary, grid.taps, k, at.FORWARD)
    back_p, back_q = power(scale * real, -1.0 * scale * imaginary, grid.taps, k, at.BACKWARD)
    return p, q, back_p, back_q


@inlined
def _add_mutual(matrix: Array, slot: int, p: Lanes, q: Lanes) -> None:
    a, b, c, d = load_block(matrix, slot)
    store_block(matrix, slot, a + q, b + p, c - p, d + q)


@subroutine
def respect_reactive_limits(
    grid: AcGrid, period: Array, decided: Array, state: Array, may_switch: Lanes, may_return: Lanes
) -> None:
    """Choose anew, for each bus with a unit, between its voltage and a reactive limit.

    A bus goes to the voltage that its limit allows, but stops at the limits of its own voltage.
    Unless it `may_return`, one that has left its voltage stays away, since neighbours could cycle.
    """
    is_adrift = may_switch
    for k in range(len(grid.held)):
        bus = grid.held[k, at.BUS]
        magnitude = get(state, bus, at.MAGNITUDE)
        made = get(state, bus, at.Q) + period[bus, at.REACTIVE_LOAD]
        volts_per_var = 1.0 / larger(absolute(get(state, bus, at.B)), 1.0)
        lowest = magnitude + (period[bus, at.Q_MIN] - made) * volts_per_var
        highest = magnitude + (period[bus, at.Q_MAX] - made) * volts_per_var
        wanted = load(decided, grid.held[k, at.COLUMN])
        held_at = get(state, bus, at.HELD_AT)
        held_to = get(state, bus, at.HELD_TO)
        onward = if_less(held_to, period[bus, at.Q_MAX], -math.inf, math.inf)
        wanted = if_less(0.0, may_return, wanted, if_less(0.0, held_at, held_at, onward))
        allowed = smaller(larger(wanted, lowest), highest)
        voltage = smaller(larger(allowed, grid.buses[bus, at.V_MIN]), grid.buses[bus, at.V_MAX])
        limit = if_less(wanted, lowest, period[bus, at.Q_MIN], math.nan)
        limit = if_less(highest, wanted, period[bus, at.Q_MAX], limit)
        limit = if_less(0.0, absolute(voltage - allowed), math.nan, limit)
        voltage = if_less(limit, math.inf, math.nan, voltage)
        put_where(may_switch, state, bus, at.HELD_TO, limit)
        put_where(may_switch, state, bus, at.HELD_AT, voltage)
        is_adrift = if_less(0.0, voltage, 0.0, is_adrift)
    for bus in grid.references:  # some bus must set the level of the voltages
        voltage = larger(get(state, bus, at.MAGNITUDE), grid.buses[bus, at.V_MIN])
        put_where(is_adrift, state, bus, at.HELD_AT, smaller(voltage, grid.buses[bus, at.V_MAX]))
        put_where(is_adrift, state, bus, at.HELD_TO, math.nan)


@subroutine
def mismatch(grid: AcGrid, period: Array, work: FlowWorkspace) -> Lanes:
    """Write the right side of Newton's equations, and pin what is known. Returns its size."""
    state, matrix, right = work
    for bus in range(len(grid.buses)):
        store(right, 2 * bus, get(state, bus, at.SUPPLY) - get(state, bus, at.P))
        store(right, 2 * bus + 1, -period[bus, at.REACTIVE_LOAD] - get(state, bus, at.Q))
    for bus in grid.references:
        store(right, 2 * bus, 0.0)
        store(matrix, 4 * bus, PINNED)
    for k in range(len(grid.held)):
        bus = grid.held[k, at.BUS]
        voltage = get(state, bus, at.HELD_AT)
        slope = load(matrix, 4 * bus + 3)
        to_voltage = slope * (voltage - get(state, bus, at.MAGNITUDE))
        to_limit = load(right, 2 * bus + 1) + get(state, bus, at.HELD_TO)
        store(right, 2 * bus + 1, if_less(0.0, voltage, to_voltage, to_limit))
    size = spread(0.0)
    for bus in range(len(grid.buses)):
        size += absolute(load(right, 2 * bus)) + absolute(load(right, 2 * bus + 1))
    for k in range(len(grid.held)):
        bus = grid.held[k, at.BUS]
        voltage = get(state, bus, at.HELD_AT)
        pull = PINNED * (voltage / get(state, bus, at.MAGNITUDE) - 1.0)
        store(right, 2 * bus + 1, if_less(0.0, voltage, pull, load(right, 2 * bus + 1)))
        store(matrix, 4 * bus + 3, if_less(0.0, voltage, PINNED, load(matrix, 4 * bus + 3)))
    return size


@subroutine
def advance(count: int, work: FlowWorkspace, is_active: Lanes) -> None:
    """Take the step, in the lanes where `is_active` is 1. The others keep every bit."""
    state = work.state
    for bus in range(count):
        half = if_less(0.0, is_active, 0.5 * load(work.right, 2 * bus), 0.0)
        growth = if_less(0.0, is_active, 1.0 + load(work.right, 2 * bus + 1), 1.0)
        # (1 + j·half) / (1 − j·half) turns by the step, to third order, and needs no sine.
        scale = growth / (1.0 + half * half)
        cosine = (1.0 - half * half) * scale
        sine = 2.0 * half * scale
        e = get(state, bus, at.E)
        f = get(state, bus, at.F)
        put(state, bus, at.E, e * cosine - f * sine)
        put(state, bus, at.F, e * sine + f * cosine)
        put(state, bus, at.MAGNITUDE, get(state, bus, at.MAGNITUDE) * growth)
