"""Markets in which power is bought and sold, and prices that change from period to period."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.decisions import Decision, decided
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import AREA, Column, Fault, Layout, plant
from valvepoint.model.term import Term

SELL = ".sell"
_NUMBERS = {
    "buy_max": Column("MW", None, "the most that can be bought", "capacity", least=0),
    "sell_max": Column("MW", None, "the most that can be sold", "capacity", least=0),
    "price": Column("$/MWh", None, "what buying costs", "cost"),
    "sell_price": Column("$/MWh", np.nan, "what selling earns, if not `price`", "cost"),
    "emission": Column("mass/MWh", 0.0, "the emission of what is bought", "emission", least=0),
}
_PRICES = Layout("prices", "series", {}, {"": Column("$/MWh", None, "a period's price", "cost")})


class Markets(Term):
    """One signed decision for each, positive when buying."""

    name = "markets"
    generates = False
    layouts = (plant("markets", "market", _NUMBERS, area=AREA), _PRICES)

    @property
    def emits(self) -> bool:
        return bool(self.tables["markets"]["emission"].any())

    def series_owners(self, system: System) -> dict[str, str]:
        names = self.tables["markets"]["market"]
        return {name + suffix: name for name in names for suffix in ("", SELL)}

    def prices(self, system: System) -> tuple[Array, Array]:
        """Of buying and of selling, each [period, market]."""
        markets = self.tables["markets"]
        series = self.tables["prices"]
        buying = np.tile(markets["price"], (system.n_periods, 1))
        selling = np.tile(markets["sell_price"], (system.n_periods, 1))
        for k, name in enumerate(markets["market"]):
            buying[:, k] = series.get(name, buying[:, k])
            selling[:, k] = series.get(name + SELL, selling[:, k])
        return buying, np.where(np.isnan(selling), buying, selling)

    def decisions(self, system: System) -> list[Decision]:
        markets = self.tables["markets"]
        most_sold = markets["sell_max"] * markets["in_service"]
        most_bought = markets["buy_max"] * markets["in_service"]
        return decided(markets["market"], "", -most_sold, most_bought)

    def state(self, model: Statement) -> None:
        markets = self.tables["markets"]
        traded = model[markets["market"]]
        model.supply(traded, model.system.nodes.of(markets))
        buying, selling = self.prices(model.system)
        # Where the two directions count alike, a solver needs no variable for what is bought.
        differs = (buying != selling) | (markets["emission"] != 0)
        bought = np.maximum(traded * differs, 0)
        model.add_hourly_cost(selling * traded + (buying - selling) * bought)
        if self.emits:
            model.add_quantity("emission", markets["emission"] * bought * model.hours[:, None])

    def identity(self, system: System) -> list[Any]:
        return [*super().identity(system), *self.prices(system)]

    def replicated(self, copies: int) -> Self:
        copied = super().replicated(copies)
        series = {
            f"{name}.{copy + 1}{suffix}": self.tables["prices"][name + suffix]
            for copy in range(copies)
            for name in self.tables["markets"]["market"]
            for suffix in ("", SELL)
            if name + suffix in self.tables["prices"]
        }
        return replace(copied, tables={**copied.tables, "prices": series})


class UnitPrices(Term):
    """A unit's column replaces its `cost_linear`. The term adds the difference."""

    name = "prices"
    layouts = (_PRICES,)

    def series_owners(self, system: System) -> dict[str, str]:
        return {unit: unit for unit in system.units}

    def _priced(self, system: System) -> list[int]:
        return [k for k, unit in enumerate(system.units) if unit in self.tables["prices"]]

    def _prices(self, system: System) -> Array:
        """[period, priced unit]."""
        return np.column_stack(
            [self.tables["prices"][system.units[k]] for k in self._priced(system)]
        )

    def state(self, model: Statement) -> None:
        system = model.system
        units = self._priced(system)
        surcharge = self._prices(system) - system.cost_linear[units]
        model.add_hourly_cost(surcharge * model.output[:, units])

    def identity(self, system: System) -> list[Any]:
        return [self._priced(system), self._prices(system)]

    def faults(self, system: System) -> Iterator[Fault]:
        segmented = {piece.unit for piece in system.cost_segments}
        for unit in sorted(segmented.intersection(self._priced(system))):
            yield Fault(
                "prices",
                None,
                f"a price would replace the cost_linear of {system.units[unit]}, whose cost is in "
                "segments. Leave out its prices, or its segments.",
            )
