"""An AC network as a few plain arrays, with the buses in the order of their elimination."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.network.power_flow import AcNetwork, Complex
from valvepoint.solvers.kernels.lanes import aligned
from valvepoint.solvers.network.kernels.blocks import BlockPattern, plan

# Columns of `AcGrid.buses`. A complex number takes two: its real and its imaginary part.
OWN, V_MIN, V_MAX, IS_LOAD_BUS = 0, 2, 3, 4
# Of `edges`, `taps` and `branches`: the admittances, with a controlled ratio at 1.
FORWARD, BACKWARD, OWN_FROM, OWN_TO = 0, 2, 4, 6
LIMIT, LEAST_ANGLE, MOST_ANGLE = 8, 9, 11  # the angles as e^(jθ), or 0 for no limit
# Of `held`, `capacitors`, `tap_places` and `branch_places`. COLUMN is the decision's, or −1.
COLUMN, BUS, FAR_BUS, FORWARD_SLOT, BACKWARD_SLOT = range(5)
# Of `periods[period, bus]`. START is the voltage from which Newton's method sets out.
REACTIVE_LOAD, Q_MIN, Q_MAX, START_MAGNITUDE, START = range(5)

# Rows of the `state`, for each bus. The voltage is E + jF, and G + jB is the own admittance.
# P and Q enter the network. SUPPLY is what P should be. A held bus is HELD_AT a voltage, unless it
# is HELD_TO a reactive output, and the one that does not apply is NaN.
E, F, MAGNITUDE, G, B, P, Q, SUPPLY, HELD_AT, HELD_TO, BUS_ROWS = range(11)

SIGNATURE = "i8[], i8[], i8[], f8[,], f8[,], i8[,], i8[,], i8[,], f8[,], i8[,], f8[,], i8[]"


class AcGrid(NamedTuple):
    buses: Array
    edges: Array  # of the pattern, without the branches whose ratios are controls
    held: Indices
    capacitors: Indices
    tap_places: Indices
    taps: Array
    branch_places: Indices  # only of the branches that have a limit
    branches: Array
    references: Indices  # by island


class FlowWorkspace(NamedTuple):
    state: Array
    matrix: Array  # the Jacobian's blocks
    right: Array  # the mismatches, and then the step


def tabulate(network: AcNetwork, columns: Indices) -> tuple[BlockPattern, AcGrid, Indices]:
    """With each bus's new number. `columns` are the controls' places among the decisions."""
    count = network.n_buses
    pattern, number, slots = plan(count, zip(network.start, network.end, strict=True))
    voltage_columns, tap_columns, capacitor_columns = network.split(columns)
    start = number[network.start]
    end = number[network.end]
    forward_slot = [slots[pair] for pair in zip(start, end, strict=True)]
    backward_slot = [slots[pair] for pair in zip(end, start, strict=True)]
    column = np.full(len(start), -1)
    column[network.taps] = tap_columns
    places = np.array([column, start, end, forward_slot, backward_slot], dtype=np.int64).T

    ends = network.branch_ends(1.0)
    forward, backward = ends.mutual.reshape(2, -1)
    own_from, own_to = ends.own.reshape(2, -1)
    fixed = column < 0
    by_slot = np.zeros(len(slots), dtype=np.complex128)
    by_slot[number] = network.shunt
    np.add.at(by_slot, end, own_to)
    for slot, values in ((BUS, own_from), (FORWARD_SLOT, forward), (BACKWARD_SLOT, backward)):
        np.add.at(by_slot, places[fixed, slot], values[fixed])

    angles = np.array([network.angle_min, network.angle_max])
    has_angle = np.abs(angles) < np.pi
    turns = has_angle * np.exp(1j * np.where(has_angle, angles, 0))
    branches = np.column_stack(
        [_parts(forward, backward, own_from, own_to), network.limit, _parts(*turns)]
    )
    limited = np.isfinite(network.limit) | has_angle.any(axis=0)
    is_load_bus = np.isin(np.arange(count), network.load_buses)
    by_bus = np.column_stack([network.v_min, network.v_max, is_load_bus])[np.argsort(number)]
    grid = AcGrid(
        buses=np.column_stack([_parts(by_slot[:count]), by_bus]),
        edges=_parts(by_slot[count::2], by_slot[count + 1 :: 2]),
        held=np.column_stack([voltage_columns, number[network.held]]),
        capacitors=np.column_stack([capacitor_columns, number[network.capacitors]]),
        tap_places=places[network.taps],
        taps=branches[network.taps],
        branch_places=places[limited],
        branches=branches[limited],
        references=number[network.references],
    )
    return pattern, AcGrid._make(map(np.ascontiguousarray, grid)), number


def workspace(pattern: BlockPattern) -> FlowWorkspace:
    count = len(pattern.first_edge) - 1
    slots = count + 2 * len(pattern.far)
    return FlowWorkspace(aligned(BUS_ROWS * count), aligned(4 * slots), aligned(2 * count))


def _parts(*columns: Complex) -> Array:
    return np.column_stack(columns).view(np.float64)
