"""The AC power flow of the exact scorer: Newton's method on MATPOWER's formulas.

Everything here is per unit on `BASE` MVA, and angles are in radians.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Array, Indices

BASE = 100.0  # MVA
Complex = NDArray[np.complex128]

_MAX_ITERATIONS = 40
_SETTLED = 1e-11  # the largest mismatch
_ROUNDING = 1e-15  # of a mismatch, as a share of the largest admittance
_LONGEST_STEP = 0.25  # of a cautious iteration, in radians or per unit


class Controls(NamedTuple):
    """The settings of one period, or anything else that there is one of for each control."""

    voltage: NDArray[Any]  # by held bus
    ratio: NDArray[Any]  # by tap
    mvar: NDArray[Any]  # by capacitor, at 1 per unit


class BranchEnds(NamedTuple):
    """The current into a branch at an end is own·V[near] + mutual·V[far]. From ends come first."""

    near: Indices
    far: Indices
    own: Complex
    mutual: Complex


@dataclass(frozen=True, eq=False)
class AcNetwork:
    shunt: Complex  # by bus
    v_min: Array
    v_max: Array
    island: Indices  # by bus, its place in `references`
    references: Indices  # for each island, the held bus whose angle is zero
    held: Indices  # the buses with a unit, whose voltages are controls
    start: Indices  # by branch
    end: Indices
    impedance: Complex
    charging: Array
    ratio: Array  # 1 where it is a control
    shift: Array
    limit: Array
    angle_min: Array
    angle_max: Array
    taps: Indices  # the branches whose ratios are controls
    capacitors: Indices  # their buses

    @property
    def n_buses(self) -> int:
        return len(self.shunt)

    @cached_property
    def load_buses(self) -> Indices:
        """Those with no unit."""
        return np.setdiff1d(np.arange(self.n_buses), self.held)

    @property
    def is_passive(self) -> bool:
        """Whether it can only lose power. An equivalent may have negative resistances."""
        return bool((self.impedance.real >= 0).all() and (self.shunt.real >= 0).all())

    def split(self, controls: NDArray[Any]) -> Controls:
        """`controls[..., control]`, by kind."""
        first_capacitor = len(self.held) + len(self.taps)
        return Controls(*np.split(controls, [len(self.held), first_capacitor], axis=-1))

    def branch_ends(self, tap_ratios: Array | float) -> BranchEnds:
        ratio = self.ratio.copy()
        ratio[self.taps] = tap_ratios
        turns = ratio * np.exp(1j * self.shift)
        series = 1 / self.impedance
        own = series + 0.5j * self.charging
        return BranchEnds(
            near=np.r_[self.start, self.end],
            far=np.r_[self.end, self.start],
            own=np.r_[own / ratio**2, own],
            mutual=np.r_[-series / turns.conj(), -series / turns],
        )

    def admittance(self, controls: Controls) -> Any:
        """The buses' sparse matrix."""
        from scipy import sparse  # slow to import, and reading a system does not need it

        ends = self.branch_ends(controls.ratio)
        buses = np.arange(self.n_buses)
        rows = np.concatenate([ends.near, ends.near, buses, self.capacitors])
        columns = np.concatenate([ends.near, ends.far, buses, self.capacitors])
        values = np.concatenate([ends.own, ends.mutual, self.shunt, 1j * controls.mvar / BASE])
        return sparse.csr_array((values, (rows, columns)), shape=(len(buses), len(buses)))


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """The state of a network in one period."""

    network: AcNetwork
    controls: Controls
    admittance: Any
    voltage: Complex  # by bus

    @cached_property
    def injection(self) -> Complex:
        """By bus, the power that enters its branches and shunts."""
        return self.voltage * (self.admittance @ self.voltage).conj()

    @property
    def branch_power(self) -> Complex:
        """[(from, to), branch]: the power that enters each branch at each end."""
        near, far, own, mutual = self.network.branch_ends(self.controls.ratio)
        current = own * self.voltage[near] + mutual * self.voltage[far]
        return (self.voltage[near] * current.conj()).reshape(2, -1)

    @property
    def angle_across(self) -> Array:
        return np.angle(self.voltage[self.network.start] / self.voltage[self.network.end])

    @property
    def loss(self) -> float:
        return float(self.injection.real.sum())

    @property
    def voltage_deviation(self) -> float:
        return float(np.abs(np.abs(self.voltage[self.network.load_buses]) - 1).sum())

    @property
    def unloaded_voltage(self) -> Complex:
        """What the load buses would have if they drew nothing, and the held ones kept theirs."""
        loads = self.network.load_buses
        held = self.network.held
        rows = self.admittance[loads]
        return -_solve(rows[:, loads].tocsc(), rows[:, held] @ self.voltage[held])

    @property
    def l_index(self) -> float:
        """Kessel and Glavitsch's indicator: 0 with no load, and 1 where the voltage collapses."""
        loads = self.network.load_buses
        if not len(loads):
            return 0.0
        return float(np.abs(1 - self.unloaded_voltage / self.voltage[loads]).max())


def power_flow(network: AcNetwork, controls: Controls, injection: Complex) -> PowerFlow | None:
    """The flow with this `injection` at each bus, or None if Newton's method finds none.

    A held bus injects whatever reactive power it takes, and a reference bus active power too.
    """
    magnitude = np.ones(network.n_buses)
    magnitude[network.held] = controls.voltage
    with np.errstate(all="ignore"):
        admittance = network.admittance(controls)
        # Across a phase shifter a flat start is far off, and may end at a collapsed voltage.
        near = np.r_[_dc_angles(network, injection.real), magnitude]
        voltage = _newton(network, admittance, injection, near, _LONGEST_STEP)
        if voltage is None:
            flat = np.r_[np.zeros(network.n_buses), magnitude]
            voltage = _newton(network, admittance, injection, flat, np.inf)
    return None if voltage is None else PowerFlow(network, controls, admittance, voltage)


def _dc_angles(network: AcNetwork, injection: Array) -> Array:
    """Those of a flow without losses. What an island has to spare is taken evenly at its buses."""
    from scipy import sparse

    each = sparse.eye_array(network.n_buses, format="csr")
    incidence = each[network.start] - each[network.end]
    stiffness = 1 / network.impedance.imag
    spare = np.bincount(network.island, injection) / np.bincount(network.island)
    driving = injection - spare[network.island] + incidence.T @ (stiffness * network.shift)
    free = np.setdiff1d(np.arange(network.n_buses), network.references)
    b_matrix = incidence[:, free].T @ sparse.diags_array(stiffness) @ incidence[:, free]
    angles = np.zeros(network.n_buses)
    angles[free] = _solve(sparse.csc_array(b_matrix), driving[free])
    return angles


def _newton(
    network: AcNetwork, admittance: Any, wanted: Complex, start: Array, longest_step: float
) -> Complex | None:
    """The unknowns are angles and then magnitudes, each with a row for P or Q."""
    from scipy import sparse

    count = network.n_buses
    unknown = np.ones(2 * count, dtype=bool)
    unknown[network.references] = False
    unknown[count + network.held] = False
    place = np.cumsum(unknown) - 1
    entries = admittance.tocoo()
    row = np.r_[entries.row, :count]
    column = np.r_[entries.col, :count]
    rows = np.concatenate([row, row + count, row, row + count])
    columns = np.concatenate([column, column, column + count, column + count])
    kept = unknown[rows] & unknown[columns]
    pattern = place[rows[kept]], place[columns[kept]]
    tolerance = max(_SETTLED, _ROUNDING * np.abs(entries.data).max())
    state = start.copy()
    for _ in range(_MAX_ITERATIONS):
        voltage = state[count:] * np.exp(1j * state[:count])
        power = voltage * (admittance @ voltage).conj()
        excess = power - wanted
        mismatch = np.concatenate([excess.real, excess.imag])[unknown]
        if not np.isfinite(mismatch).all():
            return None
        if np.abs(mismatch).max(initial=0) < tolerance:
            return voltage
        pairs = voltage[entries.row] * (entries.data * voltage[entries.col]).conj()
        by_angle = 1j * np.concatenate([-pairs, power])
        by_size = np.concatenate([pairs, power]) / state[count + column]
        slopes = np.concatenate([by_angle.real, by_angle.imag, by_size.real, by_size.imag])
        jacobian = sparse.csc_array((slopes[kept], pattern), shape=(len(mismatch), len(mismatch)))
        step = _solve(jacobian, mismatch)
        state[unknown] -= step * min(1.0, longest_step / np.abs(step).max())
    return None


def _solve(matrix: Any, right_side: Any) -> Any:
    """NaN if the matrix is singular."""
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix).solve(right_side)
    except RuntimeError:
        return np.full_like(right_side, np.nan)
