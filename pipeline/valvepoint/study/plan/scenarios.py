"""A scenario: what a planner changes in a system, and the price put on its emission."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from valvepoint.errors import InputError
from valvepoint.formats.additions import Addition
from valvepoint.model.changes import scenario as changes
from valvepoint.model.system import System
from valvepoint.model.terms.network import network_of
from valvepoint.model.terms.unserved import Unserved
from valvepoint.study.plan.additions import addition_columns, annual_cost
from valvepoint.study.plan.objectives import CAP
from valvepoint.study.plan.terms import NO_TERM, TERM, TermCode, parameters_text

SCALE = "scale."
NO_OUTAGE = "none"
EACH = "each"
EACH_BRANCH = "each_branch"
LINES = "lines"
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
    network: tuple[str, bool] | None = None  # its model, and whether it is secure
    additions: tuple[Addition, ...] = ()

    @property
    def identity(self) -> list[Any]:
        """What it adds to a configuration's id. All else shows in the system's fingerprint."""
        first = self.reserve, self.scales, self.outage, self.carbon_price
        found: list[Any] = [] if first == (None, (), (), 0.0) else [first]
        if self.additions:
            found.append(addition_columns(self.additions))
        return found

    @property
    def annual_cost(self) -> float | None:
        return annual_cost(self.additions, dict(self.scales))

    def applied_to(self, system: System) -> System:
        """`system` has the additions already, since the other keys may name them."""
        if self.network is not None:  # first, since it decides whether branches or ties apply
            system = changes.with_network(system, *self.network)
        if self.reserve is not None:
            system = changes.with_reserve(system, self.reserve)
        for name, factor in self.scales:
            quantity, _, target = name.partition(".")
            if quantity == "demand":
                system = changes.scale_demand(system, factor, target or None)
            elif quantity == LINES:
                system = changes.scale_lines(system, factor)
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
            "network": system.network,
            "secure": system.secure,
            **addition_columns(self.additions),
            "reserve": system.reserve,
            **{f"scale_{name}": factors.pop(name, 1.0) for name in (*QUANTITIES, LINES)},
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
    """`scale.cost` for `scale.cost.gas`, `term` for `term.mwh`, and `cap` for `cap.loss`."""
    if key.startswith((TERM, CAP)):
        return key.partition(".")[0]
    quantity, _, target = key.removeprefix(SCALE).partition(".")
    names_units = key.startswith(SCALE) and target and quantity in QUANTITIES
    return SCALE + quantity if names_units else key


def scenarios(
    grid: Mapping[str, list[Any]],
    base: System,
    enlarged: Mapping[tuple[Addition, ...], System],
    terms: Sequence[tuple[TermCode, ...]],
) -> Iterator[Scenario]:
    """`enlarged` has the system for each value of `add`.

    Where `network` or `add` is swept, a key that names some plant applies only where that is.
    """
    models = list(dict.fromkeys(model or base.network for model in grid["network"]))
    for model, (additions, system) in product(models, enlarged.items()):
        own = dict(grid)
        if model != "dc" and "dc" in models:
            own["secure"] = [False]
        if model == "none" and len(models) > 1:
            own = _without({EACH_BRANCH, *_branch_names(system)}, own)
            own.pop(SCALE + LINES, None)
        if len(enlarged) > 1:
            anywhere = set().union(*(_targets(each, model) for each in enlarged.values()))
            own = _without(anywhere - _targets(system, model), own)
        usual = system.secure and model == "dc"
        for secure in dict.fromkeys(usual if each is None else each for each in own["secure"]):
            network = None if (model, secure) == (base.network, base.secure) else (model, secure)
            on_network = Scenario(network=network).applied_to
            changed = on_network(system)
            if additions and changed.fingerprint == on_network(base).fingerprint:
                _check_applies_elsewhere(additions, model, models)
                continue
            for each in _on_network(own, changed, terms):
                yield replace(each, network=network, additions=additions)


def _check_applies_elsewhere(additions: Sequence[Addition], model: str, models: list[str]) -> None:
    if len(models) == 1:
        raise InputError(
            f"add={addition_columns(additions)['add']} plays no part under network={model}, so it "
            f"would do nothing. Use network={'dc' if model == 'none' else 'none'}, or leave it out."
        )


def _targets(system: System, model: str) -> set[str]:
    return set(changes.targets(changes.with_network(system, model)))


def _without(names: set[str], grid: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Without the outages and the scales of these names."""
    outages = [text for text in grid["outage"] if names.isdisjoint([text, *_names(text)])]
    scales = {f"{SCALE}{quantity}.{name}" for quantity in _SCALED_BY_UNIT for name in names}
    kept = {key: values for key, values in grid.items() if key not in scales}
    return kept | {"outage": outages or [NO_OUTAGE]}


def branch_count(system: System) -> int:
    return len(_branch_names(system))


def _branch_names(system: System) -> list[str]:
    """Also of a network that does not apply."""
    network = network_of(system)
    return list(network.tables["branches"]["branch"]) if network else []


def _on_network(
    grid: Mapping[str, list[Any]], system: System, terms: Sequence[tuple[TermCode, ...]]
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


def outage_count(text: str, units: int, branches: int) -> int:
    """At most so many scenarios come of this value of `outage`."""
    names = _names(text)
    return int(units ** names.count(EACH) * max(branches, 1) ** names.count(EACH_BRANCH))


def _outages(system: System, text: str) -> Iterator[tuple[str, ...]]:
    """Each in the order of the fleet, however it was written."""
    known = dict.fromkeys(changes.targets(system))
    place = {name: number for number, name in enumerate(known)}
    names = [text] if text in known else [name for name in _names(text) if name != NO_OUTAGE]
    for chosen in product(*(_candidates(system, name) for name in names)):
        yield tuple(sorted(set(chosen), key=place.__getitem__))


def _candidates(system: System, name: str) -> list[str]:
    if name == EACH:
        return changes.parts(system)
    if name != EACH_BRANCH:
        changes.select_units(system, name)
        return [name]
    if not changes.branches(system):
        raise InputError(
            f"outage={EACH_BRANCH} needs branches, and {system.name} has none under "
            f"network={system.network}. Use network=dc on a system with buses, or outage={EACH}."
        )
    return changes.branches(system)


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split("+")]
