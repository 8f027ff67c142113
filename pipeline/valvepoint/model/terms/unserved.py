"""Load that is not served, and output that cannot be placed, each at a price."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from valvepoint.model.statement import Statement
from valvepoint.model.system import HEAT, Decision, System
from valvepoint.model.term import Term


@dataclass(frozen=True, eq=False)
class Unserved(Term):
    name = "unserved"
    unserved_price: float | None = None  # money per MWh; None forbids it
    surplus_price: float | None = None

    def kinds(self, system: System) -> Iterator[tuple[str, float, float, list[str]]]:
        """Each that has a price: its name, its sign in the balance, its price, its decisions."""
        areas = [name for name in system.balances if name != HEAT]
        for kind, sign in (("unserved", 1.0), ("surplus", -1.0)):
            price = getattr(self, f"{kind}_price")
            if price is not None:
                yield kind, sign, price, [f"{kind}.{area}" if area else kind for area in areas]

    def decisions(self, system: System) -> Iterator[Decision]:
        everything = system.upper.sum(axis=1) + np.abs(system.demand)
        for term in system.terms:  # no surplus can exceed all that the plant can give
            for layout in term.layouts:
                sizes = [k for k, column in layout.numbers.items() if column.scale == "capacity"]
                everything += sum(np.abs(term.tables[layout.file][k]).sum() for k in sizes)
        for kind, _, _, names in self.kinds(system):
            for name, load in zip(names, system.loads.T, strict=False):
                yield Decision(name, 0.0, np.maximum(load, 0) if kind == "unserved" else everything)

    def state(self, model: Statement) -> None:
        for kind, sign, price, names in self.kinds(model.system):
            model.supply(sign * model[names], model.system.balances[: len(names)])
            model.figures[kind] = model[names].sum(axis=1)
            model.charges.append(price * model.hours * model.figures[kind])

    def identity(self, system: System) -> list[Any]:
        return [[np.nan if p is None else p for p in (self.unserved_price, self.surplus_price)]]
