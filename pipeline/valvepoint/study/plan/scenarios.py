"""A scenario: what a planner changes in a system, and the price put on its emission."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from valvepoint.model import scenario as changes
from valvepoint.model.system import System
from valvepoint.model.terms.unserved import Unserved
from valvepoint.study.plan.terms import NO_TERM, TERM, TermCode, parameters_text

SCALE = "scale."
NO_OUTAGE = "none"
EACH = "each"
_SCALED_BY_UNIT = {
    "cost": changes.scale_cost,
    "emission": changes.scale_emission,
    "ramp": changes.scale_ramp,
    "capacity": changes.scale_capacity,
}
QUANTITIES = ("demand", *_SCALED_BY_UNIT)


@dataclass(frozen=True)
class Scenario:
    """It holds only what differs from the base case, so that one scenario has one form."""

    reserve: float | None = None
    scales: tuple[tuple[str, float], ...] = ()  # sorted; as ("cost.gas", 1.5)
    outage: tuple[str, ...] = ()  # units or groups
    carbon_price: float = 0.0
    commitment: str | None = None
    unserved_price: float | None = None
    surplus_price: float | None = None
    terms: tuple[TermCode, ...] = ()  # the user's own

    @property
    def identity(self) -> list[Any]:
        """What it adds to a configuration's id. All else shows in the system's fingerprint."""
        first = self.reserve, self.scales, self.outage, self.carbon_price
        return [] if first == (None, (), (), 0.0) else [first]

    def applied_to(self, system: System) -> System:
        if self.reserve is not None:
            system = changes.with_reserve(system, self.reserve)
        for name, factor in self.scales:
            quantity, _, target = name.partition(".")
            if quantity == "demand":
                system = changes.scale_demand(system, factor, target or None)
            else:
                system = _SCALED_BY_UNIT[quantity](system, factor, target or None)
        if self.outage:
            system = changes.take_out(system, self.outage)
        if self.commitment is not None:
            system = changes.with_commitment(system, self.commitment)
        if (self.unserved_price, self.surplus_price) != (None, None):
            system = changes.with_prices(system, self.unserved_price, self.surplus_price)
        for term in self.terms:
            system = term.added_to(system)
        return system

    def columns(self, system: System) -> dict[str, Any]:
        """`system` has it applied, and shows what is in force where it changes nothing."""
        factors = dict(self.scales)
        terms = self.terms
        prices = next((term for term in system.terms if isinstance(term, Unserved)), Unserved())
        code = hashlib.sha256("".join(term.digest for term in terms).encode()).hexdigest()[:16]
        return {
            "network": "none",
            "secure": False,
            "scale_lines": 1.0,
            "reserve": system.reserve,
            **{f"scale_{quantity}": factors.pop(quantity, 1.0) for quantity in QUANTITIES},
            "scales": json.dumps(factors, ensure_ascii=False),
            "outage": "+".join(self.outage) or NO_OUTAGE,
            "carbon_price": self.carbon_price,
            "commitment": system.commitment,
            "unserved_price": prices.unserved_price,
            "surplus_price": prices.surplus_price,
            "term": "+".join(term.name for term in terms) or NO_TERM,
            "term_parameters": parameters_text({t.name: t.parameters for t in terms}),
            "term_id": code if terms else "",
        }


BASE_CASE = Scenario()


def general_key(key: str) -> str:
    """`scale.cost` for `scale.cost.gas`, and `term` for `term.mwh`. Any other key is its own."""
    if key.startswith(TERM):
        return TERM[:-1]
    quantity, _, target = key.removeprefix(SCALE).partition(".")
    names_units = key.startswith(SCALE) and target and quantity in QUANTITIES
    return SCALE + quantity if names_units else key


def scenarios(
    grid: Mapping[str, list[Any]], system: System, terms: Sequence[tuple[TermCode, ...]] = ((),)
) -> Iterator[Scenario]:
    factors = {k.removeprefix(SCALE): grid[k] for k in sorted(grid) if k.startswith(SCALE)}
    for name in factors:
        quantity, _, target = name.partition(".")
        if target:  # a misspelt name is refused at a factor of 1 too
            (changes.check_area if quantity == "demand" else changes.select_units)(system, target)
    modes = [None if mode == system.commitment else mode for mode in grid["commitment"]]
    further = list(product(modes, grid["unserved_price"], grid["surplus_price"], terms))
    reserves = [None if share == system.reserve else share for share in grid["reserve"]]
    outages = dict.fromkeys(out for text in grid["outage"] for out in _outages(system, text))
    for more, reserve, values, price, outage in product(
        further, reserves, product(*factors.values()), grid["carbon_price"], outages
    ):
        scales = tuple(pair for pair in zip(factors, values, strict=True) if pair[1] != 1)
        yield Scenario(reserve, scales, outage, price, *more)


def outage_count(text: str, units: int) -> int:
    """At most so many scenarios come of this value of `outage`."""
    return int(units ** _names(text).count(EACH))


def _outages(system: System, text: str) -> Iterator[tuple[str, ...]]:
    """Each in the order of the fleet, however it was written."""
    known = dict.fromkeys(changes.targets(system))
    place = {name: number for number, name in enumerate(known)}
    names = [text] if text in known else [name for name in _names(text) if name != NO_OUTAGE]
    for name in names:
        if name != EACH:
            changes.select_units(system, name)
    for chosen in product(*(changes.parts(system) if name == EACH else [name] for name in names)):
        yield tuple(sorted(set(chosen), key=place.__getitem__))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split("+")]
