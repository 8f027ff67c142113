"""A system under `network=ac`: its controls, and what its power flows must keep to."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.errors import InputError
from valvepoint.model.decisions import Decision, suffixed
from valvepoint.model.network.power_flow import BASE, AcNetwork, PowerFlow, power_flow
from valvepoint.model.network.topology import Topology
from valvepoint.model.nodes import HEAT
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import Columns

QUANTITIES = {"loss": "MWh", "voltage_deviation": "p.u.·h", "l_index": ""}
NO_FLOW = 1e9  # the violation of a power flow that does not converge: more than any other


@dataclass(frozen=True, eq=False)
class AcCase:
    """Powers are per unit. The network's branches are those in service."""

    network: AcNetwork
    buses: Any  # their names
    branches: Any
    in_service: Mask  # by name in `branches`
    controls: tuple[Decision, ...]  # the voltages, the ratios and then the capacitors
    columns: Indices  # their places among the decisions
    steps: Array  # by control; 0 if it has none
    reactive_load: Array  # [period, bus]
    q_min: Array  # [period, bus], of the units that run there
    q_max: Array
    unit_q_limits: Array  # [(least, most), unit], MVAr

    @property
    def bus_numbers(self) -> Indices:
        """The numbers that end the buses' names if those differ, or else their places from 1."""
        found = [re.search(r"\d{1,9}$", name) for name in self.buses]
        numbers = [int(digits[0]) for digits in found if digits]
        if len(set(numbers) - {0}) < len(found):
            return np.arange(1, len(found) + 1)
        return np.array(numbers)

    def flows(self, decisions: Array, injections: Array) -> list[PowerFlow | None]:
        """By period. `injections[period, bus]` are the MW of supply less load."""
        wanted = injections / BASE - 1j * self.reactive_load
        return [
            power_flow(self.network, self.network.split(row[self.columns]), own)
            for row, own in zip(decisions, wanted, strict=True)
        ]

    def on_steps(self, controls: Array) -> Array:
        """`controls[..., control]`, with each that has steps on its nearest."""
        least = np.array([control.low for control in self.controls])
        count = np.rint((controls - least) / np.where(self.steps > 0, self.steps, 1.0))
        return np.where(self.steps > 0, least + count * self.steps, controls)

    def complete(self, model: Statement) -> None:
        """Solve each period's power flow, and state its limits and quantities."""
        if model.is_symbolic:  # the solvers of `solvers/network` add the equations themselves
            for name in QUANTITIES:
                model.add_quantity(name, 0.0 * model.hours)
            return
        injections = model.injections()
        flows = self.flows(model.decisions, injections)
        solved = np.array([flow is not None for flow in flows])
        model.require("power_flow", np.where(solved, 0.0, NO_FLOW), high=0.0)

        def each(read: Callable[[PowerFlow], Any], *shape: int) -> Any:
            """By period, with NaN where there is no flow."""
            return np.array([read(flow) if flow else np.full(shape, np.nan) for flow in flows])

        count = self.network.n_buses
        entering = each(lambda flow: flow.injection, count)
        taken = np.where(solved[:, None], BASE * entering.real, injections)
        model.supply(-taken, np.arange(count))
        loss = np.nan_to_num(BASE * entering.real.sum(axis=1))
        deviation = np.nan_to_num(each(lambda flow: flow.voltage_deviation))
        model.add_quantity("loss", loss * model.hours)
        model.add_quantity("voltage_deviation", deviation * model.hours)
        model.add_quantity("l_index", np.nan_to_num(each(lambda flow: flow.l_index)).max())

        voltage = each(lambda flow: flow.voltage, count)
        power = np.zeros((len(flows), 2, len(self.branches)), dtype=np.complex128)
        serving = len(self.network.start)
        power[..., self.in_service] = BASE * each(lambda flow: flow.branch_power, 2, serving)
        model.figures |= {
            "loss": loss,
            "voltage": np.abs(voltage),
            "angle": np.degrees(np.angle(voltage)),
            "reactive_output": BASE * (entering.imag + self.reactive_load),
            "flow": power[:, 0].real,
            "reactive_flow": power[:, 0].imag,
            "apparent_flow": np.abs(power).max(axis=1),
        }
        self._require_limits(model, solved, each(lambda flow: flow.angle_across, serving))

    def _require_limits(self, model: Statement, solved: Mask, across: Array) -> None:
        network = self.network
        figures = model.figures

        def require(names: Any, value: Array, low: Any, high: Any, owners: Any) -> None:
            """Only in the periods that have a flow."""
            low = np.where(solved[:, None], low, -np.inf)
            high = np.where(solved[:, None], high, np.inf)
            model.require(names, np.nan_to_num(value), low, high, owners=owners)

        loads = network.load_buses  # the others' voltages are decisions, with those limits
        limits = network.v_min[loads], network.v_max[loads]
        require(("v_min", "v_max"), figures["voltage"][:, loads], *limits, self.buses[loads])
        held = network.held
        limits = BASE * self.q_min[:, held], BASE * self.q_max[:, held]
        require(("q_min", "q_max"), figures["reactive_output"][:, held], *limits, self.buses[held])
        branches = self.branches[self.in_service]
        apparent = figures["apparent_flow"][:, self.in_service]
        require("line_limit", apparent, -np.inf, BASE * network.limit, branches)
        limits = np.degrees(network.angle_min), np.degrees(network.angle_max)
        require(("angle_min", "angle_max"), np.degrees(across), *limits, branches)
        if self.steps.any():
            settings = model.decisions[:, self.columns]
            names = [control.name for control in self.controls]
            model.require("step", np.abs(settings - self.on_steps(settings)), high=0, owners=names)


def controls_of(tables: Mapping[str, Columns]) -> list[tuple[Decision, float]]:
    """Each control with its step, or 0. One with steps ends at its last."""
    buses = tables["buses"]
    branches = tables["branches"]
    capacitors = tables["capacitors"]
    rows: list[tuple[Any, ...]] = [
        (f"{buses['bus'][k]}.voltage", buses["v_min"][k], buses["v_max"][k], 0.0)
        for k in _held(tables)
    ]
    ratios = zip(*(branches[key] for key in ("ratio_min", "ratio_max", "ratio_step")), strict=True)
    for name, serves, limits in zip(
        branches["branch"], branches["in_service"], ratios, strict=True
    ):
        if serves and not np.isnan(limits[0]):
            rows.append((f"{name}.ratio", *limits))
    sizes = np.array([capacitors[key] for key in ("q_min", "q_max", "q_step")])
    sizes = sizes * (capacitors["in_service"] > 0)
    rows += zip(suffixed(capacitors["capacitor"], ".mvar"), *sizes, strict=True)
    found = []
    for name, low, high, step in rows:
        if step:
            high = min(low + step * math.floor((high - low) / step + 1e-9), high)
        found.append((Decision(name, low, high), step))
    return found


def _held(tables: Mapping[str, Columns]) -> Indices:
    return np.flatnonzero(np.isin(tables["buses"]["bus"], tables["units"]["bus"]))


def make_case(system: System, tables: Mapping[str, Columns], topology: Topology) -> AcCase:
    buses = tables["buses"]
    nodes = system.nodes
    serving = {name: column[topology.in_service] for name, column in tables["branches"].items()}
    taps = np.flatnonzero(~np.isnan(serving["ratio_min"]))
    network = AcNetwork(
        shunt=(buses["shunt_conductance"] + 1j * buses["shunt_susceptance"]) / BASE,
        v_min=buses["v_min"],
        v_max=buses["v_max"],
        island=topology.island,
        references=_references(system, topology),
        held=_held(tables),
        start=topology.start[topology.in_service],
        end=topology.end[topology.in_service],
        impedance=serving["resistance"] + 1j * serving["reactance"],
        charging=serving["charging"],
        ratio=serving["ratio"],
        shift=np.radians(serving["shift"]),
        limit=serving["limit"] / BASE,
        angle_min=np.radians(serving["angle_min"]),
        angle_max=np.radians(serving["angle_max"]),
        taps=taps,
        capacitors=nodes.of(tables["capacitors"]),
    )
    controls, steps = zip(*controls_of(tables), strict=True)
    unit_q_limits = np.array([tables["units"]["q_min"], tables["units"]["q_max"]])
    q_min, q_max = np.zeros((2, system.n_periods, network.n_buses))
    for by_bus, limit in zip((q_min, q_max), unit_q_limits, strict=True):
        np.add.at(by_bus.T, nodes.unit_index, np.where(system.running, limit / BASE, 0.0).T)
    return AcCase(
        network=network,
        buses=buses["bus"],
        branches=tables["branches"]["branch"],
        in_service=topology.in_service,
        controls=controls,
        columns=np.array([system.decisions.place[control.name] for control in controls]),
        steps=np.array(steps, dtype=np.float64),
        reactive_load=_reactive_load(system, tables) / BASE,
        q_min=q_min,
        q_max=q_max,
        unit_q_limits=unit_q_limits,
    )


def _references(system: System, topology: Topology) -> Indices:
    """By island: its marked bus if that has a unit, or else the bus with the most capacity."""
    unit_buses = system.nodes.unit_index
    capacity = np.full(topology.n_buses, -np.inf)
    capacity[unit_buses] = 0
    np.add.at(capacity, unit_buses, system.upper.min(axis=0))
    best_first = np.lexsort([-capacity, ~(topology.is_reference & np.isfinite(capacity))])
    _, first = np.unique(topology.island[best_first], return_index=True)
    return best_first[first]


def _reactive_load(system: System, tables: Mapping[str, Columns]) -> Array:
    """[period, bus], MVAr. It follows the bus's load, or its area's if it has none."""
    buses = tables["buses"]
    loads = system.nodes.loads
    factor = np.ones(loads.shape)
    areas = buses["area"] if system.areas else np.zeros(len(buses["bus"]))
    for area in () if tables["loads"] else set(areas):
        own = areas == area
        if buses["load"][own].sum():
            factor[:, own] = loads[:, own].sum(axis=1, keepdims=True) / buses["load"][own].sum()
    np.divide(loads, buses["load"], out=factor, where=buses["load"] != 0)
    return factor * buses["reactive_load"]


def check_ac(system: System, tables: Mapping[str, Columns]) -> None:
    """Refuse by name what does not combine with an AC network."""
    refused = {
        f"commitment={system.commitment}": (
            system.commitment != "false",
            "Use commitment=false, or network=dc.",
        ),
        "secure=true": (system.secure, "Sweep outage=each_branch instead, or use network=dc."),
        "Kron's loss coefficients": (
            system.has_losses,
            "The power flow finds the losses, so remove the loss_b files, or use network=none.",
        ),
        "heat": (HEAT in system.term_names, "Use network=dc or network=none."),
    }
    for name, (is_used, remedy) in refused.items():
        if is_used:
            raise InputError(f"network=ac does not combine with {name}, in {system.name}. {remedy}")
    buses = tables["buses"]
    for k in _held(tables):
        if not (buses["v_min"][k] > 0 and np.isfinite(buses["v_max"][k])):
            raise InputError(
                f"Bus {buses['bus'][k]} of {system.name} has a unit, so under network=ac its "
                "voltage is a control, which needs limits. Give it v_min and v_max in buses.csv."
            )
    branches = tables["branches"]
    for name in branches["branch"][branches["ratio_min"] <= 0]:
        raise InputError(f"Branch {name} of {system.name} needs a ratio_min above 0, such as 0.9.")
