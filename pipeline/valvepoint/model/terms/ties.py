"""Tie lines between areas. They lose nothing, and a flow is positive from `from` to `to`."""

from collections.abc import Iterator

from valvepoint.model.statement import Statement
from valvepoint.model.system import Column, Decision, System
from valvepoint.model.term import Fault, Label, Term, decided, plant, suffixed

FLOW = ".flow"
_NUMBERS = {
    "limit": Column("MW", None, "the greatest flow, either way", "capacity", least=0),
    "cost": Column("$/MWh", 0.0, "the cost of a flow, either way", "cost", least=0),
}
_ENDS = {
    "from": Label("the area that a positive flow leaves", "area"),
    "to": Label("the area that it reaches", "area"),
}


class Ties(Term):
    name = "ties"
    generates = False
    layouts = (plant("ties", "tie", _NUMBERS, **_ENDS),)

    def decisions(self, system: System) -> list[Decision]:
        ties = self.tables["ties"]
        limit = ties["limit"] * ties["in_service"]
        return decided(ties["tie"], FLOW, -limit, limit)

    def state(self, model: Statement) -> None:
        ties = self.tables["ties"]
        flow = model[suffixed(ties["tie"], FLOW)]
        model.supply(-flow, ties["from"])
        model.supply(flow, ties["to"])
        priced = ties["cost"] != 0
        if priced.any():
            model.add_hourly_cost(abs(flow[:, priced]) * ties["cost"][priced])

    def faults(self, system: System) -> Iterator[Fault]:
        ties = self.tables["ties"]
        for row, (start, end) in enumerate(zip(ties["from"], ties["to"], strict=True)):
            if start == end:
                yield Fault("ties", row, f"it leads from {start} to itself. Name two areas.")
