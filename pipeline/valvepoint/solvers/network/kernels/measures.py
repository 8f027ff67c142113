"""What a solved power flow violates, and its quantities, for eight members at once."""

from valvepoint.algebra.arrays import Array
from valvepoint.model.network.power_flow import BASE
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.lanes import (
    Lanes,
    absolute,
    larger,
    load,
    spread,
    square_root,
    store,
)
from valvepoint.solvers.network.kernels import tables as at
from valvepoint.solvers.network.kernels.blocks import (
    PINNED,
    BlockPattern,
    load_block,
    solve,
    store_block,
)
from valvepoint.solvers.network.kernels.newton import get, power, product
from valvepoint.solvers.network.kernels.tables import AcGrid, FlowWorkspace

# Violations are summed per unit or in radians, times `BASE`: 0.01 of voltage counts as 1 MW does.
_ROUNDING = 3e-7


@inlined
def count_excess(sums: tuple[Lanes, Lanes], per_unit: Lanes) -> tuple[Lanes, Lanes]:
    """The sum of the violations and of their squares, with one more."""
    excess = larger(BASE * per_unit - _ROUNDING, 0.0)
    return sums[0] + excess, sums[1] + excess * excess


@subroutine
def violations(grid: AcGrid, period: Array, decided: Array, state: Array) -> tuple[Lanes, Lanes]:
    """Of the voltages, reactive outputs, branch limits and angles: the sum, and that of squares."""
    sums = spread(0.0), spread(0.0)
    for bus in range(len(grid.buses)):
        magnitude = get(state, bus, at.MAGNITUDE)
        below = grid.buses[bus, at.V_MIN] - magnitude
        sums = count_excess(sums, larger(below, magnitude - grid.buses[bus, at.V_MAX]))
    for k in range(len(grid.held)):
        bus = grid.held[k, at.BUS]
        made = get(state, bus, at.Q) + period[bus, at.REACTIVE_LOAD]
        below = period[bus, at.Q_MIN] - made
        sums = count_excess(sums, larger(below, made - period[bus, at.Q_MAX]))
    table = grid.branches
    for k in range(len(table)):
        near = grid.branch_places[k, at.BUS]
        far = grid.branch_places[k, at.FAR_BUS]
        real, imaginary = product(state, near, far)
        behind_tap = get(state, near, at.MAGNITUDE)
        far_magnitude = get(state, far, at.MAGNITUDE)
        if grid.branch_places[k, at.COLUMN] >= 0:
            scale = 1.0 / load(decided, grid.branch_places[k, at.COLUMN])
            real *= scale
            imaginary *= scale
            behind_tap *= scale
        sent = _squared(behind_tap, real, imaginary, table, k, at.OWN_FROM, at.FORWARD)
        back = _squared(far_magnitude, real, -1.0 * imaginary, table, k, at.OWN_TO, at.BACKWARD)
        sums = count_excess(sums, square_root(larger(sent, back)) - table[k, at.LIMIT])
        if table[k, at.LEAST_ANGLE + 1] or table[k, at.MOST_ANGLE + 1] or table[k, at.MOST_ANGLE]:
            below = -1.0 * power(real, imaginary, table, k, at.LEAST_ANGLE)[1]  # sines, nearly
            above = power(real, imaginary, table, k, at.MOST_ANGLE)[1]
            sums = count_excess(sums, larger(below, above))
    return sums


@inlined
def _squared(
    magnitude: Lanes, real: Lanes, imaginary: Lanes, table: Array, k: int, own: int, mutual: int
) -> Lanes:
    """The square of the apparent power at one end of a branch."""
    p, q = power(real, imaginary, table, k, mutual)
    p += magnitude * magnitude * table[k, own]
    q -= magnitude * magnitude * table[k, own + 1]
    return p * p + q * q


@subroutine
def loss_and_deviation(grid: AcGrid, state: Array) -> tuple[Lanes, Lanes]:
    loss = spread(0.0)
    deviation = spread(0.0)
    for bus in range(len(grid.buses)):
        loss += get(state, bus, at.P)
        deviation += grid.buses[bus, at.IS_LOAD_BUS] * absolute(get(state, bus, at.MAGNITUDE) - 1.0)
    return BASE * loss, deviation


@subroutine
def l_index(pattern: BlockPattern, grid: AcGrid, decided: Array, work: FlowWorkspace) -> Lanes:
    """It solves Y·V⁰ = 0 at the load buses, with a complex admittance as a block."""
    state, matrix, right = work
    count = len(grid.buses)
    for bus in range(count):
        _store_complex(matrix, bus, get(state, bus, at.G), get(state, bus, at.B))
        store(right, 2 * bus, 0.0)
        store(right, 2 * bus + 1, 0.0)
    for edge in range(len(grid.edges)):
        for side, column in enumerate((at.FORWARD, at.BACKWARD)):
            g = spread(grid.edges[edge, column])
            b = spread(grid.edges[edge, column + 1])
            _store_complex(matrix, count + 2 * edge + side, g, b)
    for k in range(len(grid.taps)):
        scale = 1.0 / load(decided, grid.tap_places[k, at.COLUMN])
        for place, column in ((at.FORWARD_SLOT, at.FORWARD), (at.BACKWARD_SLOT, at.BACKWARD)):
            slot = grid.tap_places[k, place]
            g, _, b, _ = load_block(matrix, slot)
            g += scale * grid.taps[k, column]
            b += scale * grid.taps[k, column + 1]
            _store_complex(matrix, slot, g, b)
    for k in range(len(grid.held)):
        bus = grid.held[k, at.BUS]
        _store_complex(matrix, bus, spread(PINNED), spread(0.0))
        store(right, 2 * bus, PINNED * get(state, bus, at.E))
        store(right, 2 * bus + 1, PINNED * get(state, bus, at.F))
    solve(pattern, matrix, right)
    worst = spread(0.0)
    for bus in range(count):
        if grid.buses[bus, at.IS_LOAD_BUS]:
            real = get(state, bus, at.E) - load(right, 2 * bus)
            imaginary = get(state, bus, at.F) - load(right, 2 * bus + 1)
            drop = square_root(real * real + imaginary * imaginary)
            worst = larger(drop / get(state, bus, at.MAGNITUDE), worst)
    return worst


@inlined
def _store_complex(matrix: Array, slot: int, real: Lanes, imaginary: Lanes) -> None:
    store_block(matrix, slot, real, -1.0 * imaginary, imaginary, real)
