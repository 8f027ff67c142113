"""Buses and branches. Under `network=dc` the flows are linear, and nothing is lost."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.model.decisions import Decision
from valvepoint.model.network.topology import Topology
from valvepoint.model.nodes import HEAT, Nodes
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import (
    AREA,
    BUS,
    Column,
    Fault,
    Label,
    Layout,
    disordered,
    faults_where,
    plant,
)
from valvepoint.model.term import Term

if TYPE_CHECKING:  # it needs SciPy's sparse matrices, which are slow to import
    from valvepoint.model.network.ac import AcCase
    from valvepoint.model.network.dc import FlowLimits

NETWORKS = "none", "dc", "ac"

_BUSES = {
    "load": Column("MW", 0.0, "its share of the demand is in proportion to this"),
    "reactive_load": Column("MVAr", 0.0, "the reactive load that goes with `load`"),
    "shunt_conductance": Column("MW", 0.0, "what a shunt takes at 1 per unit"),
    "shunt_susceptance": Column("MVAr", 0.0, "what a shunt gives at 1 per unit"),
    "v_min": Column("p.u.", 0.0, "the lowest voltage", least=0),
    "v_max": Column("p.u.", np.inf, "the highest voltage", least=0),
    "reference": Column("1 or 0", 0.0, "1 for the bus whose angle is 0", least=0),
}
_BRANCHES = {
    "resistance": Column("p.u.", 0.0, "in series, on 100 MVA"),
    "reactance": Column("p.u.", None, "in series, on 100 MVA"),
    "charging": Column("p.u.", 0.0, "the whole susceptance to earth"),
    "limit": Column("MVA", np.inf, "the greatest flow, either way", "capacity", least=0),
    "emergency_limit": Column("MVA", np.inf, "the same after a contingency", "capacity", least=0),
    "ratio": Column("p.u.", 1.0, "a transformer's ratio, at the `from` end", least=0),
    "shift": Column("deg", 0.0, "its phase shift"),
    "angle_min": Column("deg", -np.inf, "the least angle from `from` to `to`"),
    "angle_max": Column("deg", np.inf, "the greatest"),
    "ratio_min": Column("p.u.", np.nan, "the lowest ratio, if that is a control"),
    "ratio_max": Column("p.u.", np.nan, "the highest"),
    "ratio_step": Column("p.u.", 0.0, "its steps from the lowest; 0 for any ratio", least=0),
}
_CAPACITORS = {
    "q_min": Column("MVAr", 0.0, "the least that it gives at 1 per unit"),
    "q_max": Column("MVAr", None, "the most"),
    "q_step": Column("MVAr", 0.0, "its steps from the least; 0 for any setting", least=0),
}
_UNITS = {
    "q_min": Column("MVAr", 0.0, "least reactive output"),
    "q_max": Column("MVAr", 0.0, "greatest reactive output"),
}
_ENDS = {
    "from": Label("the bus that a positive flow leaves", "bus"),
    "to": Label("the bus that it reaches", "bus"),
}


@dataclass(frozen=True, eq=False)
class Network(Term):
    name = "network"
    generates = False
    layouts = (
        Layout("buses", "buses", {"bus": Label("its name"), "area": AREA}, _BUSES),
        plant("branches", "branch", _BRANCHES, **_ENDS),
        plant("capacitors", "capacitor", _CAPACITORS, bus=Label("where it stands", "bus")),
        Layout("loads", "series", {}, {"": Column("MW", 0.0, "a bus's own load")}),
        Layout("units", "units", {"bus": BUS}, _UNITS),
    )

    def __getstate__(self) -> dict[str, Any]:
        return {"tables": self.tables}  # without what is worked out from them

    def applies(self, system: System) -> bool:
        return system.network != "none"

    def can_be_copied(self, system: System) -> bool:
        return False

    def series_owners(self, system: System) -> dict[str, str]:
        return {bus: bus for bus in self.tables["buses"]["bus"]}

    def most_supply(self) -> float:
        return 0.0

    def identity(self, system: System) -> list[Any]:
        return [*super().identity(system), list(system.network.encode()), system.secure]

    @cached_property
    def topology(self) -> Topology:
        buses = self.tables["buses"]
        branches = self.tables["branches"]
        place = {name: number for number, name in enumerate(buses["bus"])}
        start, end = (np.array([place[bus] for bus in branches[side]], int) for side in _ENDS)
        return Topology(start, end, branches["in_service"] > 0, buses["reference"] > 0)

    @cached_property
    def _limits(self) -> dict[bool, "FlowLimits"]:
        return {}

    def flow_limits(self, secure: bool) -> "FlowLimits":
        from valvepoint.model.network.dc import DcFlow, FlowLimits

        if secure not in self._limits:
            branches = self.tables["branches"]
            self._limits[secure] = FlowLimits(DcFlow(self.topology, branches), branches, secure)
        return self._limits[secure]

    def bus_loads(self, system: System) -> Array:
        """[period, bus], MW: the demand, or each area's, in proportion to the buses' own loads."""
        buses = self.tables["buses"]
        series = self.tables["loads"]
        loads = np.tile(buses["load"], (system.n_periods, 1))
        if series:
            none = np.zeros(system.n_periods)
            loads = np.column_stack([series.get(name, none) for name in buses["bus"]])
        parts = [("the demand", np.full(len(buses["bus"]), True), system.demand)]
        if system.areas:
            parts = [
                (f"the demand of area {area}", buses["area"] == area, demand)
                for area, demand in zip(system.areas.names, system.areas.demand.T, strict=True)
            ]
        for what, own, demand in parts:
            total = loads[:, own].sum(axis=1)
            if ((total == 0) & (demand != 0)).any():
                raise InputError(
                    f"No bus of {system.name} has a load, so {what} has no place on the network. "
                    "Give its buses a load in buses.csv."
                )
            factor = np.divide(demand, total, out=np.ones(len(total)), where=total != 0)
            loads[:, own] *= factor[:, None]
        return loads

    def nodes(self, system: System, so_far: Nodes) -> Nodes:
        self._check_places(system)
        buses = self.tables["buses"]
        names = tuple(buses["bus"])
        areas = tuple(buses["area"])
        of_units = tuple(self.tables["units"]["bus"])
        loads = self.bus_loads(system)
        if system.network == "ac":  # the power flow says what each bus must get
            return Nodes("bus", names, areas, loads, names, np.arange(len(names)), of_units)
        islands = tuple(f"island of {names[bus]}" for bus in self.topology.references)
        balances = islands if len(islands) > 1 else ("",)
        loads = loads + buses["shunt_conductance"]
        return Nodes("bus", names, areas, loads, balances, self.topology.island, of_units)

    def _check_places(self, system: System) -> None:
        buses = self.tables["buses"]
        places = [(system.units, self.tables["units"]["bus"])]
        for term in system.applied_terms:
            places += [
                (rows[each.key], rows["bus"]) for each, rows in term.plants() if "bus" in rows
            ]
        known = set(buses["bus"])
        for names, own_buses in places:
            for name, bus in zip(names, own_buses, strict=True):
                if bus not in known:
                    raise InputError(
                        f"{name} of {system.name} is at no bus, and network={system.network} needs "
                        "one for all plant. Name one of buses.csv in its column bus."
                    )
        if system.areas:
            has_load = (buses["load"] != 0) | np.isin(buses["bus"], list(self.tables["loads"]))
            for bus in buses["bus"][has_load & ~np.isin(buses["area"], system.areas.names)]:
                raise InputError(
                    f"Bus {bus} of {system.name} has a load, but lies in none of the areas. Give "
                    "it one in the column area of buses.csv."
                )

    def decisions(self, system: System) -> list[Decision]:
        if system.network != "ac":
            return []
        from valvepoint.model.network.ac import check_ac, controls_of

        check_ac(system, self.tables)
        return [control for control, _ in controls_of(self.tables)]

    def quantities(self, system: System) -> dict[str, str]:
        if system.network != "ac":
            return {}
        from valvepoint.model.network.ac import QUANTITIES

        return QUANTITIES

    def state(self, model: Statement) -> None:
        """The flows wait until all the supply is known."""

    def complete(self, model: Statement) -> None:
        if model.system.network == "ac":
            ac_case(model.system).complete(model)
            return
        limits = self.flow_limits(model.system.secure)
        if model.is_symbolic:
            model.on_demand = limits
            return
        branches = self.tables["branches"]
        names = branches["branch"]
        flows = limits.flow.flows(model.injections()[:, : self.topology.n_buses])
        model.figures["flow"] = flows
        model.require("line_limit", np.abs(flows), high=limits.limit, owners=names)

        serving = self.topology.in_service
        radians = flows[:, serving] / limits.flow.stiffness[serving] + limits.flow.shift[serving]
        angle_limits = branches["angle_min"][serving], branches["angle_max"][serving]
        angle_names = "angle_min", "angle_max"
        model.require(angle_names, np.degrees(radians), *angle_limits, owners=names[serving])

        if len(limits.contingencies):
            worst, cause = limits.worst_outages(flows)
            most = limits.emergency_limit
            model.require("emergency_limit", worst, high=most, owners=names, cases=names[cause])

    def faults(self, system: System) -> Iterator[Fault]:
        buses = self.tables["buses"]
        branches = self.tables["branches"]
        yield from disordered("buses", buses, "v_min", "v_max")
        yield from faults_where("buses", buses["bus"] == HEAT, "heat names no bus. Rename it.")
        wrong = {
            "it has no reactance. Give one in per unit, or merge its two buses.": (
                branches["reactance"] == 0
            ),
            "it leads from a bus to itself. Name two buses.": branches["from"] == branches["to"],
            "its ratio is 0. Give 1 for a line, or leave it out.": branches["ratio"] == 0,
            "it has only one of ratio_min and ratio_max. Give both, or neither.": (
                np.isnan(branches["ratio_min"]) != np.isnan(branches["ratio_max"])
            ),
            "its emergency_limit is below its limit. Raise it, or leave it out.": (
                (branches["emergency_limit"] < branches["limit"]) & np.isfinite(branches["limit"])
            ),
        }
        for text, is_wrong in wrong.items():
            yield from faults_where("branches", is_wrong, text)
        yield from disordered("branches", branches, "angle_min", "angle_max")
        yield from disordered("branches", branches, "ratio_min", "ratio_max")
        yield from disordered("capacitors", self.tables["capacitors"], "q_min", "q_max")
        yield from disordered("units", self.tables["units"], "q_min", "q_max")


def network_of(system: System) -> Network | None:
    """Its buses and branches, also if they do not apply."""
    return next((term for term in system.terms if isinstance(term, Network)), None)


_AC_CASES: "WeakKeyDictionary[System, AcCase]" = WeakKeyDictionary()


def ac_case(system: System) -> "AcCase":
    """Of a system under `network=ac`."""
    from valvepoint.model.network.ac import make_case

    if system not in _AC_CASES:
        network = network_of(system)
        assert network is not None
        _AC_CASES[system] = make_case(system, network.tables, network.topology)
    return _AC_CASES[system]
