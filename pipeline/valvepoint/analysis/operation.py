"""A stored solution in an operator's terms: what each plant gives, what flows, and what is held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from valvepoint.model.own_term import OwnTerm
from valvepoint.model.scoring import schedule_costs, schedule_emissions
from valvepoint.model.statement import Statement
from valvepoint.model.system import HEAT, Array, System
from valvepoint.model.term import Columns, Term, suffixed
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.ties import FLOW
from valvepoint.solvers.general.prices import system_price

UNSERVED = "unserved"
SURPLUS = "surplus"
OWN_TERMS = "own terms"
NOTICED = 1e-4  # MW; less is a solver's rounding


class Plant(NamedTuple):
    """Anything that gives power: a unit, a cogeneration unit, a reservoir, a farm or a store."""

    name: str
    table: str  # such as units or storage
    group: str
    area: str


@dataclass(frozen=True, eq=False)
class Operation:
    """It runs none of the user's code, so it knows of an own term only what the balances show."""

    system: System
    decisions: Array  # [period, decision]
    prices: pd.DataFrame | None = None  # by period; a column for each area or `power`, and `heat`
    term_series: Sequence[dict[str, Any]] = ()  # as `own_series` gave them when the trial ran

    @property
    def schedule(self) -> Array:
        return self.decisions[:, : self.system.n_units]

    @property
    def has_own_terms(self) -> bool:
        return any(isinstance(term, OwnTerm) for term in self.system.terms)

    def term(self, name: str) -> Any:
        """The term of this name, or None."""
        return next((term for term in self.system.further_terms if term.name == name), None)

    @cached_property
    def model(self) -> Statement:
        model = Statement(self.system, self.decisions, periodic=False)
        for term in terms_of(self.system):
            if not isinstance(term, OwnTerm):
                term.state(model)
        return model

    @cached_property
    def plants(self) -> list[Plant]:
        system = self.system
        blank = [""] * self.system.n_units
        areas = system.areas.of_units if system.areas else blank
        units = zip(system.units, system.groups or blank, areas, strict=True)
        return [Plant(name, "units", group, area) for name, group, area in units] + [
            Plant(name, file, group, area)
            for file, names, rows in _further_plant(system.further_terms)
            for name, group, area in zip(names, rows["group"], rows["area"], strict=True)
        ]

    @cached_property
    def power(self) -> Array:
        """MW [period, plant]. A store's is negative while it charges."""
        further = (
            self.model.figures["hydro_power"] if file == "reservoirs" else self.model[names]
            for file, names, _ in _further_plant(self.system.further_terms)
        )
        return np.column_stack([self.schedule, *further])

    @cached_property
    def beside_plant(self) -> dict[str, Array]:
        """MW by period that close the balance of power. What takes power is negative."""
        if not self.system.further_terms:
            return {}
        figures = self.model.figures
        signs = {UNSERVED: 1, SURPLUS: -1}
        found = {kind: sign * figures[kind] for kind, sign in signs.items() if kind in figures}
        if self.has_own_terms:
            nets = zip(self.system.balances, self.model.imbalances(), strict=True)
            found[OWN_TERMS] = -sum(net for name, net in nets if name != HEAT)
        return {name: np.where(np.abs(mw) > NOTICED, mw, 0.0) for name, mw in found.items()}

    @property
    def charges(self) -> float:
        """For unserved and surplus energy."""
        return float(sum(map(np.sum, self.model.charges))) if self.system.further_terms else 0.0

    def hourly_cost(self) -> Array:
        """By period, with starts, ties and farms, and without own terms."""
        parts = [schedule_costs(self.system, self.decisions)]
        parts += self.model.costs if self.system.further_terms else []
        total = sum(np.reshape(part, (len(self.decisions), -1)).sum(axis=1) for part in parts)
        return total / self.system.hours

    def hourly_emission(self) -> Array:
        return schedule_emissions(self.system, self.decisions).sum(axis=1) / self.system.hours

    def flows(self) -> tuple[Columns, Array, Array]:
        """The table of ties, their MW [period, tie], and their limits."""
        ties = self.term("ties").tables["ties"]
        return ties, self.model[suffixed(ties["tie"], FLOW)], ties["limit"] * ties["in_service"]

    def system_price(self) -> Array | None:
        """By period, the areas' prices as their demand weighs them."""
        if self.prices is None:
            return None
        return system_price(self.system, self.prices.to_numpy().T)

    def mean_price(self) -> float:
        """Of power, over the energy asked for."""
        prices = self.system_price()
        energy = self.system.hours * self.system.demand
        return np.nan if prices is None else float(np.average(prices, weights=energy))

    def mean_prices(self) -> dict[str, float]:
        """By balance, over the energy that it asks for. NaN if some period has no price."""
        if self.prices is None:
            return {}
        weights = np.abs(self.system.loads.T) * self.system.hours
        return {
            name: float(np.average(self.prices[name], weights=own if own.any() else None))
            for name, own in zip(self.prices, weights, strict=True)
        }


def _further_plant(terms: tuple[Term, ...]) -> Iterator[tuple[str, list[str], Columns]]:
    """Only what gives power lies in an area: ties and boilers do not."""
    for layout, rows in (pair for term in terms for pair in term.plants()):
        if "area" in rows and len(rows["area"]):
            yield layout.file, list(rows[layout.key]), rows
