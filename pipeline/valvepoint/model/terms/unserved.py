"""Load that is not served, and output that cannot be placed, each at a price."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from valvepoint.model.statement import Statement
from valvepoint.model.system import HEAT, Array, Decision, System
from valvepoint.model.term import Term
from valvepoint.model.terms.storage import Storage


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
        loads = np.maximum(system.loads, 0) + _owed_to_stores(system)
        for kind, _, _, names in self.kinds(system):
            for name, load in zip(names, loads.T, strict=False):
                yield Decision(name, 0.0, load if kind == "unserved" else everything)

    def state(self, model: Statement) -> None:
        for kind, sign, price, names in self.kinds(model.system):
            model.supply(sign * model[names], model.system.balances[: len(names)])
            model.figures[kind] = model[names].sum(axis=1)
            model.charges.append(price * model.hours * model.figures[kind])

    def identity(self, system: System) -> list[Any]:
        return [[np.nan if p is None else p for p in (self.unserved_price, self.surplus_price)]]


def _owed_to_stores(system: System) -> Array:
    """MW [period, balance] that stores need to reach their final levels, and no unit has.

    That counts as load, so that a long outage is measured, and is not called impossible.
    """
    needs = np.zeros(len(system.balances))
    for stores in (term.tables["storage"] for term in system.terms if isinstance(term, Storage)):
        gains = np.maximum(stores["energy_final"] - stores["energy_initial"], 0)
        rates = gains * stores["in_service"] / stores["charge_efficiency"] / system.hours.sum()
        np.add.at(needs, [system.balances.index(area) for area in stores["area"]], rates)
    if not needs.any():
        return np.zeros((system.n_periods, len(needs)))
    lacking = np.maximum(1 - system.upper.sum(axis=1) / needs.sum(), 0)
    return np.outer(lacking, needs)
