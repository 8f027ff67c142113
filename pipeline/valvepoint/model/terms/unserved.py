"""Load that is not served, and output that cannot be placed, each at a price and at each node."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.decisions import Decision
from valvepoint.model.statement import CHARGES, Statement
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms.storage import Storage


class Imbalance(NamedTuple):
    name: str  # unserved or surplus
    sign: float  # as a supply
    price: float
    decisions: list[str]  # by node of power


@dataclass(frozen=True, eq=False)
class Unserved(Term):
    name = "unserved"
    unserved_price: float | None = None  # money per MWh; None forbids it
    surplus_price: float | None = None

    def kinds(self, system: System) -> Iterator[Imbalance]:
        """Those that have a price."""
        nodes = system.nodes.names[: system.nodes.n_power]
        both = ("unserved", 1.0, self.unserved_price), ("surplus", -1.0, self.surplus_price)
        for name, sign, price in both:
            if price is not None:
                decisions = [f"{name}.{node}" if node else name for node in nodes]
                yield Imbalance(name, sign, price, decisions)

    def decisions(self, system: System) -> Iterator[Decision]:
        loads = np.maximum(system.nodes.loads, 0) + _owed_to_stores(system)
        # No surplus can exceed all that the plant, and any negative load, can give.
        from_loads = np.maximum(-system.nodes.loads, 0).sum(axis=1)
        everything = system.upper.sum(axis=1) + np.maximum(np.abs(system.demand), from_loads)
        for term in system.terms:
            everything += term.most_supply()
        for kind in self.kinds(system):
            for name, load in zip(kind.decisions, loads.T, strict=False):
                yield Decision(name, 0.0, load if kind.name == "unserved" else everything)

    def state(self, model: Statement) -> None:
        for name, sign, price, decisions in self.kinds(model.system):
            megawatts = model[decisions]
            model.supply(sign * megawatts, np.arange(len(decisions)))
            model.figures[name] = megawatts.sum(axis=1)
            # The scorer's tolerance admits a trace below 0, which must not earn that high price.
            charged = megawatts if model.is_symbolic else np.maximum(megawatts, 0)
            model.add_quantity(CHARGES, price * model.hours * charged.sum(axis=1))

    def cap_prices(self, system: System, prices: Array) -> Array:
        """One more MWh of load can always be shed, even where all the rest is shed already."""
        if self.unserved_price is None:
            return prices
        can_be_shed = system.nodes.loads.T >= 0
        can_be_shed[system.nodes.n_power :] = False
        return np.where(can_be_shed, np.fmin(prices, self.unserved_price), prices)

    def identity(self, system: System) -> list[Any]:
        prices = self.unserved_price, self.surplus_price
        return [[np.nan if price is None else price for price in prices]]


def shed_columns(system: System) -> list[int]:
    """The decisions that are unserved load."""
    kinds = (x for term in system.terms if isinstance(term, Unserved) for x in term.kinds(system))
    names = (name for kind in kinds if kind.name == "unserved" for name in kind.decisions)
    return [system.decisions.place[name] for name in names]


def _owed_to_stores(system: System) -> Array:
    """MW [period, node] that stores need to reach their final levels, and no unit has.

    That counts as load, so that a long outage is measured, and is not called impossible.
    """
    needs = np.zeros(len(system.nodes.names))
    for stores in (term.tables["storage"] for term in system.terms if isinstance(term, Storage)):
        gains = np.maximum(stores["energy_final"] - stores["energy_initial"], 0)
        rates = gains * stores["in_service"] / stores["charge_efficiency"] / system.hours.sum()
        np.add.at(needs, system.nodes.of(stores), rates)
    if not needs.any():
        return np.zeros((system.n_periods, len(needs)))
    lacking = np.maximum(1 - system.upper.sum(axis=1) / needs.sum(), 0)
    return np.outer(lacking, needs)
