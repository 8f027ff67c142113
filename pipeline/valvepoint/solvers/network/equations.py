"""The exact AC optimal power flow in polar form, as linear rows over smooth functions.

A tap that is a control leads to a node of its own, whose voltage times the ratio is its bus's. The
L-index needs the voltages without load, so it brings a second copy of the network.
"""

from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.formulation import BALANCES
from valvepoint.model.network.power_flow import BASE, PowerFlow
from valvepoint.model.problem import Problem
from valvepoint.solvers.network.functions import EndPower, Monomial, UnitCurve
from valvepoint.solvers.network.pieces import emission_coefficients
from valvepoint.solvers.network.rows import AcRows, counts

_LEAST_VOLTAGE = 0.1  # keeps a solver from V = 0, where no power flows whatever the current
_LEAST_LIMIT = 1e-4


class Voltages(NamedTuple):
    """Variables [period, bus], and [period, tap] for the magnitude behind each tap."""

    magnitude: Indices
    angle: Indices
    behind_tap: Indices


class Equations(AcRows):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        system = problem.system
        network = self.case.network
        self.functions: list[tuple[Indices, Any]] = [
            (np.r_[numbers], function) for numbers, function in self.formulation.smooth
        ]
        self.cost = UnitCurve(self.outputs)
        self.add_quantity("cost", self._new(self.cost, self.outputs.shape), system.running_hours)
        if problem.emits:
            emission = UnitCurve(self.outputs)
            emission.coefficients = np.tile(emission_coefficients(system), system.n_periods)
            hourly = self._new(emission, self.outputs.shape)
            self.add_quantity("emission", hourly, system.running_hours)

        self.loaded = self._new_voltages(np.maximum(network.v_min, _LEAST_VOLTAGE), network.v_max)
        squares = self._add_network(self.loaded, self.active, self.reactive)
        self._add_branch_limits(squares)
        self.deviation = None
        self.unloaded: Voltages | None = None
        if counts(problem, "voltage_deviation"):
            self.deviation = self.add_deviation(np.inf)
            magnitude = self.loaded.magnitude[:, network.load_buses]
            self.require(-1.0, np.inf, (self.deviation, 1.0), (magnitude, -1.0))
            self.require(1.0, np.inf, (self.deviation, 1.0), (magnitude, 1.0))
        if counts(problem, "l_index"):
            self._add_l_index()

    def start(self, decisions: Array, is_flat: bool) -> Array:
        """All the variables, with the voltages of the decisions' power flows, or flat ones."""
        network = self.case.network
        loads = network.load_buses
        values = np.zeros(len(self.lower))
        values[: self.formulation.width] = self.formulation.variables(decisions.ravel())
        flows: list[PowerFlow | None] = []
        if not is_flat:
            supplied = self.formulation.row_values(values)[self.formulation.rows[BALANCES]]
            flows = self.case.flows(decisions, supplied.reshape(network.n_buses, -1).T)
        voltage = np.ones(self.active.shape, dtype=np.complex128)
        voltage[:, network.held] = values[self.controls.voltage]
        for period, flow in enumerate(flows):
            if flow:
                voltage[period] = flow.voltage
        self._set(values, self.loaded, voltage)
        if self.deviation is not None:
            values[self.deviation] = np.abs(np.abs(voltage[:, loads]) - 1)
        if self.unloaded is not None:
            for period, flow in enumerate(flows):
                if flow:
                    voltage[period, loads] = flow.unloaded_voltage
            self._set(values, self.unloaded, voltage)
            values[self.l_index] = max((flow.l_index for flow in flows if flow), default=0.5)
        return np.nan_to_num(values, nan=1.0)

    def decided(self, values: Array) -> Array:
        """The table of decisions among the variables."""
        return values[self.decisions] * self.problem.system.decisions.scale

    def limit_prices(self, multipliers: Array) -> Array:
        """[period, branch]: what one more MVA of its limit would save."""
        limited = np.tile(np.isfinite(self.case.network.limit), 2)
        by_end = np.zeros((len(self.decisions), len(limited)))
        by_end[:, limited] = 2 * multipliers[self._limit_rows] / BASE
        return by_end.reshape(len(by_end), 2, -1).sum(axis=1)

    def _set(self, values: Array, voltages: Voltages, voltage: Any) -> None:
        network = self.case.network
        values[voltages.magnitude] = np.abs(voltage)
        values[voltages.angle] = np.angle(voltage)
        before_tap = np.abs(voltage[:, network.start[network.taps]])
        values[voltages.behind_tap] = before_tap / values[self.controls.ratio]

    def _new(self, function: Any, shape: tuple[int, ...]) -> Indices:
        numbers = self.new_variables(np.full(shape, -np.inf), np.inf)
        if numbers.size:
            self.functions.append((numbers.ravel(), function))
        return numbers

    def _monomial(self, x: Indices, m: int, y: Indices, n: int) -> Indices:
        x, y = np.broadcast_arrays(x, y)
        return self._new(Monomial(np.column_stack([x.ravel(), y.ravel()]), m, n), x.shape)

    def _end_power(self, arguments: list[Indices], own: Any, mutual: Any) -> Indices:
        shape = arguments[0].shape
        own, mutual = (np.broadcast_to(each + 0j, shape).ravel() for each in (own, mutual))
        inputs = np.column_stack([each.ravel() for each in arguments])
        return self._new(EndPower(inputs, own, mutual), (3, *shape))

    def _new_voltages(self, v_min: Array, v_max: Array, like: Voltages | None = None) -> Voltages:
        """The held buses have the decisions as magnitudes, and the angles of `like` if given."""
        network = self.case.network
        loads = network.load_buses
        periods = np.zeros((len(self.decisions), 1))
        magnitude = np.zeros(self.active.shape, dtype=np.int64)
        magnitude[:, network.held] = self.controls.voltage
        magnitude[:, loads] = self.new_variables(periods + v_min[loads], v_max[loads])
        if like:
            angle = like.angle.copy()
            angle[:, loads] = self.new_variables(periods + np.full(len(loads), -np.inf), np.inf)
        else:
            reach = np.full(magnitude.shape, np.inf)
            reach[:, network.references] = 0
            angle = self.new_variables(-reach, reach)
        behind_tap = self.new_variables(np.full(self.controls.ratio.shape, _LEAST_VOLTAGE), np.inf)
        return Voltages(magnitude, angle, behind_tap)

    def _add_network(self, voltages: Voltages, active: Indices, reactive: Indices) -> Indices:
        """Add each bus's power to these rows. Returns P² + Q² [period, branch end]."""
        network = self.case.network
        magnitude, angle, behind_tap = voltages
        ends = network.branch_ends(1.0)
        near = magnitude[:, ends.near]
        near[:, network.taps] = behind_tap
        far = np.roll(near, len(network.start), axis=1)
        arguments = [near, far, angle[:, ends.near], angle[:, ends.far]]
        p, q, squares = self._end_power(arguments, ends.own, ends.mutual)
        self.add(active[:, ends.near], p, 1.0)
        self.add(reactive[:, ends.near], q, 1.0)

        stepped_up = self._monomial(self.controls.ratio, 1, behind_tap, 1)
        self.require(0.0, 0.0, (stepped_up, 1.0), (magnitude[:, network.start[network.taps]], -1.0))
        shunts = np.flatnonzero(network.shunt)
        square = self._monomial(magnitude[:, shunts], 2, angle[:, shunts], 0)
        self.add(active[:, shunts], square, network.shunt[shunts].real)
        self.add(reactive[:, shunts], square, -network.shunt[shunts].imag)
        mvar = self._monomial(self.controls.mvar, 1, magnitude[:, network.capacitors], 2)
        self.add(reactive[:, network.capacitors], mvar, -1 / BASE)
        return squares

    def _add_branch_limits(self, squares: Indices) -> None:
        network = self.case.network
        limit = np.tile(network.limit, 2)
        own = np.isfinite(limit)
        scale = 1 / np.maximum(limit[own], _LEAST_LIMIT)  # so that an excess counts about as it is
        self._limit_rows = self.require(-np.inf, scale * limit[own] ** 2, (squares[:, own], scale))
        own = (network.angle_min > -np.pi) | (network.angle_max < np.pi)
        start = self.loaded.angle[:, network.start[own]]
        end = self.loaded.angle[:, network.end[own]]
        self.require(network.angle_min[own], network.angle_max[own], (start, 1.0), (end, -1.0))

    def _add_l_index(self) -> None:
        """|V − V⁰| ≤ L·|V| at each load bus, squared and times |V|²."""
        network = self.case.network
        loads = network.load_buses
        least = np.full(network.n_buses, _LEAST_VOLTAGE)
        self.unloaded = self._new_voltages(least, least * np.inf, like=self.loaded)
        slack = np.zeros(self.active.shape)
        slack[:, network.held] = np.inf
        self._add_network(self.unloaded, self.new_rows(-slack, slack), self.new_rows(-slack, slack))
        self.l_index = self.new_variables(np.zeros((1, 1)), np.inf)
        self.add_quantity("l_index", self.l_index, 1.0)
        both = self.loaded, self.unloaded
        arguments = [each.magnitude[:, loads] for each in both]
        arguments += [each.angle[:, loads] for each in both]
        _, _, drop = self._end_power(arguments, 1.0, -1.0)
        allowed = self._monomial(self.l_index, 2, arguments[0], 4)
        self.require(-np.inf, 0.0, (drop, BASE), (allowed, -BASE))
