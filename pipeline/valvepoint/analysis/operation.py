"""A stored solution in an operator's terms: what each plant gives, what flows, and what is held."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.model.decisions import suffixed
from valvepoint.model.own.series import LEVEL, SUPPLY, levels_of
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.prices import system_price
from valvepoint.model.scoring import NOTICED
from valvepoint.model.statement import CHARGES, Statement, by_period
from valvepoint.model.system import System
from valvepoint.model.tables import Columns
from valvepoint.model.term import Term
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.thermal.units import Units
from valvepoint.model.terms.ties import FLOW

UNSERVED = "unserved"
SURPLUS = "surplus"
OWN_TERMS = "own terms"


class Plant(NamedTuple):
    """Anything that gives power: a unit, a cogeneration unit, a reservoir, a farm or a store."""

    name: str
    table: str  # such as units or storage
    group: str
    area: str


class Series(NamedTuple):
    """A value for each period, or just one, with its limits."""

    name: str
    values: Array
    low: Array
    high: Array

    @property
    def is_at_limit(self) -> Any:
        """Nowhere that the two limits leave it no choice."""
        room = np.minimum(self.values - self.low, self.high - self.values)
        return (room < 1e-5 * max(np.abs(self.values).max(), 1e-9)) & (self.low < self.high)


@dataclass(frozen=True, eq=False)
class Operation:
    """It runs none of the user's code, so it knows of an own term only what the trial stored."""

    system: System
    decisions: Array  # [period, decision]
    prices: pd.DataFrame | None = None  # by period; a column for each area or `power`, and `heat`
    term_series: Sequence[dict[str, Any]] = ()  # as `own_series` gave them when the trial ran
    flows: Array | None = None  # [period, branch], MW
    shadow_prices: pd.DataFrame | None = None  # period from 1, branch, contingency and price
    apparent_flows: Array | None = None  # [period, branch], MVA, under `network=ac`
    voltages: Array | None = None  # [period, bus], per unit

    @property
    def schedule(self) -> Array:
        return self.decisions[:, : self.system.n_units]

    @property
    def has_own_terms(self) -> bool:
        return any(isinstance(term, OwnTerm) for term in self.system.terms)

    def term(self, name: str) -> Any:
        """The term of this name, or None."""
        return next((term for term in terms_of(self.system) if term.name == name), None)

    @cached_property
    def model(self) -> Statement:
        built_in = (term for term in terms_of(self.system) if not isinstance(term, OwnTerm))
        return Statement(self.system, self.decisions).of(built_in)

    @cached_property
    def plants(self) -> list[Plant]:
        system = self.system
        nodes = system.nodes
        groups = system.groups or [""] * system.n_units
        units = zip(system.units, groups, nodes.unit_index, strict=True)
        found = [Plant(name, "units", group, nodes.areas[node]) for name, group, node in units]
        for _, file, names, rows in self._other_plant():
            own = zip(names, rows["group"], nodes.of(rows), strict=True)
            found += [Plant(name, file, group, nodes.areas[node]) for name, group, node in own]
        return found

    @cached_property
    def power(self) -> Array:
        """MW [period, plant]. A store's is negative while it charges."""
        columns = [self.schedule]
        for term, *_ in self._other_plant():
            columns.append(next(s.megawatts for s in self.model.supplies if s.term == term))
        return np.column_stack(columns)

    @property
    def plant_terms(self) -> list[str]:
        return [Units.name, *(term for term, *_ in self._other_plant())]

    def plant_buses(self, network: Term) -> list[str]:
        others = (bus for *_, rows in self._other_plant() for bus in rows["bus"])
        return [*network.tables["units"]["bus"], *others]

    def _other_plant(self) -> Iterator[tuple[str, str, list[str], Columns]]:
        """Each table, after its term's name. Only what gives power lies in an area."""
        for term in terms_of(self.system):
            for layout, rows in term.plants():
                if "area" in rows and len(rows["area"]):
                    yield term.name, layout.file, list(rows[layout.key]), rows

    @cached_property
    def beside_plant(self) -> dict[str, Array]:
        """MW by period that close the balance of power. What takes power is negative."""
        figures = self.model.figures
        signs = {UNSERVED: 1, SURPLUS: -1}
        found = {kind: sign * figures[kind] for kind, sign in signs.items() if kind in figures}
        supplies = [each for each in self.term_series if each["kind"] == SUPPLY]
        found |= {f"term {each['term']}": np.array(each["values"]) for each in supplies}
        if self.has_own_terms and not supplies:  # an earlier release stored only the decisions
            nets = self.model.injections()[:, : self.system.nodes.n_power]
            found[OWN_TERMS] = -nets.sum(axis=1)
        return {name: np.where(np.abs(mw) > NOTICED, mw, 0.0) for name, mw in found.items()}

    @property
    def charges(self) -> float:
        """For unserved and surplus energy."""
        return float(sum(map(np.sum, self.model.parts(CHARGES))))

    def hourly(self, quantity: str) -> Array:
        """By period, its amount in an hour. Own terms are left out."""
        hours = self.system.hours
        parts = (by_period(part, hours) for part in self.model.parts(quantity))
        return sum(parts, np.zeros(len(hours))) / hours

    def series(self, term: Term) -> tuple[list[Series], list[Series]]:
        """The term's decisions, and the levels that it constrains."""
        table = self.system.decisions
        columns = [table.place[decision.name] for decision in term.decisions(self.system)]
        decisions = [
            Series(table.names[k], self.decisions[:, k], table.lower[:, k], table.upper[:, k])
            for k in columns
        ]
        if isinstance(term, OwnTerm):
            rows = [row for row in self.term_series if row["term"] == term.title]
        else:
            rows = levels_of(self.model, term.name)
        levels = [
            Series(row["name"], *(np.array(row[part]) for part in ("values", "low", "high")))
            for row in rows
            if row["kind"] == LEVEL
        ]
        return decisions, levels

    def tie_flows(self) -> tuple[Columns, Array, Array]:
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
        """By area, and of heat, over the energy asked for. NaN if some period has no price."""
        if self.prices is None:
            return {}
        nodes = self.system.nodes
        owners = np.array([area or "power" for area in nodes.areas], dtype=object)
        owners[nodes.n_power :] = nodes.names[nodes.n_power :]
        energy = np.abs(nodes.loads) * self.system.hours[:, None]
        found = {}
        for name in dict.fromkeys(owners):
            weights = energy[:, owners == name]
            prices = self.prices.to_numpy()[:, owners == name]
            if weights.any():
                found[name] = float(np.average(prices[weights > 0], weights=weights[weights > 0]))
            else:
                found[name] = float(prices.mean())
        return found
