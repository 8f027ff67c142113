"""Ties, whose flow is chosen. They lose nothing, and a flow is positive from `from` to `to`.

A tie between areas stands in for their branches, so it applies only without a network. A tie
between buses is a controllable link, and applies only with one.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np

from valvepoint.algebra.arrays import Mask
from valvepoint.model.decisions import Decision, decided, suffixed
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import Column, Fault, Label, plant
from valvepoint.model.term import Term
from valvepoint.model.terms.network import network_of

FLOW = ".flow"
_NUMBERS = {
    "limit": Column("MW", None, "the greatest flow, either way", "capacity", least=0),
    "cost": Column("$/MWh", 0.0, "the cost of a flow, either way", "cost", least=0),
}
_ENDS = {
    "from": Label("the area or bus that a positive flow leaves", "node"),
    "to": Label("the area or bus that it reaches", "node"),
}


class Ties(Term):
    name = "ties"
    generates = False
    layouts = (plant("ties", "tie", _NUMBERS, **_ENDS),)

    def _joins_areas(self, system: System) -> Mask:
        return self._joins(system.areas.names if system.areas else ())

    def _joins_buses(self, system: System) -> Mask:
        network = network_of(system)
        return self._joins(network.tables["buses"]["bus"] if network else ())

    def _joins(self, nodes: tuple[str, ...]) -> Mask:
        ties = self.tables["ties"]
        known = set(nodes)
        return np.array([{*ends} <= known for ends in zip(ties["from"], ties["to"], strict=True)])

    def _in_force(self, system: System) -> Mask:
        return self._joins_areas(system) if system.network == "none" else self._joins_buses(system)

    def applies(self, system: System) -> bool:
        return bool(self._in_force(system).any())

    def can_be_copied(self, system: System) -> bool:
        return self.applies(system)

    def as_applied(self, system: System) -> Self:
        kept = self._in_force(system)
        if kept.all():
            return self
        return replace(self, tables={"ties": {k: v[kept] for k, v in self.tables["ties"].items()}})

    def decisions(self, system: System) -> list[Decision]:
        ties = self.tables["ties"]
        limit = ties["limit"] * ties["in_service"]
        return decided(ties["tie"], FLOW, -limit, limit)

    def state(self, model: Statement) -> None:
        ties = self.tables["ties"]
        nodes = model.system.nodes
        flow = model[suffixed(ties["tie"], FLOW)]
        model.supply(-flow, nodes.index(ties["from"]))
        model.supply(flow, nodes.index(ties["to"]))
        priced = ties["cost"] != 0
        if priced.any():
            model.add_hourly_cost(abs(flow[:, priced]) * ties["cost"][priced])

    def faults(self, system: System) -> Iterator[Fault]:
        ties = self.tables["ties"]
        joins_alike = self._joins_areas(system) | self._joins_buses(system)
        for row, (start, end) in enumerate(zip(ties["from"], ties["to"], strict=True)):
            if start == end:
                yield Fault("ties", row, f"it leads from {start} to itself. Name two areas.")
            elif not joins_alike[row]:
                text = f"it leads from {start} to {end}. Name two areas, or two buses."
                yield Fault("ties", row, text)
