"""The ways of combining a system's quantities, each reduced to a `Problem`."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, unknown
from valvepoint.model.curves import unit_costs, unit_emissions
from valvepoint.model.problem import Problem, weighted
from valvepoint.model.scoring import Score
from valvepoint.model.statement import QUANTITY_NAME
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.units import check_cost_formula

ByQuantity = tuple[tuple[str, float], ...]  # sorted by name

KINDS = "weighted", "price_penalty", "normalized", "emission_cap"  # with words of their own
SUM = "sum"  # the kind of any other objective
COST_AND_EMISSION = "cost", "emission"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_SUMMAND = re.compile(
    rf"(?P<sign>[+-])(?:(?P<before>{_NUMBER})\*)?(?P<name>{QUANTITY_NAME})"
    rf"(?:\*(?P<after>{_NUMBER}))?"
)


@dataclass(frozen=True)
class Objective:
    """A kind of objective, with the one setting that it uses, and any further caps."""

    kind: str  # one of `KINDS`, or `SUM`
    weight: float | None = None
    price_penalty: str | float | None = None  # interpolated, step, or h itself
    emission_cap: float | None = None
    weights: ByQuantity = ()  # of a `SUM`
    caps: ByQuantity = ()
    front: tuple[str, ...] = COST_AND_EMISSION  # the objectives of a search for a front


def parse_sum(text: str) -> ByQuantity:
    """The weights of an objective such as `loss` or `cost+40*loss`."""
    rest = re.sub(r"\s*([-+*])\s*", r"\1", text.strip())
    if not rest.startswith(("+", "-")):
        rest = f"+{rest}"
    weights: dict[str, float] = {}
    while rest:
        found = _SUMMAND.match(rest)
        if not found:
            raise InputError(
                f"objective={text} is no objective. Give one of {', '.join(KINDS)}, or a quantity "
                "such as loss, or a weighted sum such as 'objective=cost+40*loss'."
            )
        weight = float(f"{found['sign']}{found['before'] or 1}") * float(found["after"] or 1)
        weights[found["name"]] = weights.get(found["name"], 0.0) + weight
        rest = rest[found.end() :]
    if not any(weights.values()) or not all(map(math.isfinite, weights.values())):
        raise InputError(f"objective={text} needs finite weights, of which one is not 0.")
    return tuple(sorted((name, weight) for name, weight in weights.items() if weight))


def spelled_sum(weights: ByQuantity) -> str:
    """One spelling for each sum, which `parse_sum` reads."""
    text = ""
    for name, weight in weights:
        text += "+" if weight > 0 else "-"
        if abs(weight) != 1:
            text += f"{abs(weight)!r}".removesuffix(".0") + "*"
        text += name
    return text.removeprefix("+")


@dataclass(frozen=True)
class Extremes:
    """Cost and emission at the two ends of the trade-off: the scale of `normalized`."""

    cost_min: float
    cost_max: float
    emission_min: float
    emission_max: float

    @classmethod
    def between(cls, cheapest: Score, cleanest: Score) -> "Extremes":
        return cls(cheapest.cost, cleanest.cost, cleanest.emission, cheapest.emission)

    def normalize(self, cost: float, emission: float) -> tuple[float, float]:
        """The normalised objective function values (NOFV): 0 at the least, 1 at the greatest."""
        return (
            (cost - self.cost_min) / (self.cost_max - self.cost_min),
            (emission - self.emission_min) / (self.emission_max - self.emission_min),
        )


def check_objective(system: System, objective: Objective, carbon_price: float = 0.0) -> None:
    """Refuse an objective that this system cannot have."""
    if carbon_price:
        _check_carbon_price(system, objective, carbon_price)
    if objective.kind == "emission_cap" and objective.emission_cap is None:
        raise InputError("objective=emission_cap needs a cap. Add one, as in emission_cap=19000.")
    _check_quantities(system, objective)
    if objective.front != COST_AND_EMISSION:
        check_names(system, objective.front)
    needs_emission = objective.kind != SUM and (objective.kind, objective.weight) != ("weighted", 1)
    if needs_emission and not system.has_emission:
        asked = f"objective={objective.kind}"
        if objective.kind == "weighted":
            asked = f"weight={objective.weight:g}"
        raise InputError(
            f"{asked} needs emission data, and {system.name} has none. Minimise its cost with "
            "objective=weighted weight=1, or add emission columns to its units."
        )
    if objective.price_penalty is not None:
        price_penalty_factors(system, objective.price_penalty)


def check_names(system: System, names: Iterable[str]) -> None:
    remedies = {
        "emission": "For emission, add emission columns to its units.",
        "loss": "For losses, give it Kron's coefficients, or an AC network.",
    }
    for name in names:
        if name not in system.quantities:
            kind = f"quantity of {system.name}:"
            raise unknown(kind, name, system.quantities, remedies.get(name, ""))


def _check_quantities(system: System, objective: Objective) -> None:
    check_names(system, (name for name, _ in (*objective.weights, *objective.caps)))
    for name, weight in objective.weights:
        if weight < 0 and name in ("cost", "emission"):
            raise InputError(
                f"objective={spelled_sum(objective.weights)} rewards {name}, which no solver here "
                "can do. Give it a weight from 0 upward."
            )
    for name, cap in objective.caps:
        if not math.isfinite(cap):
            raise InputError(f"cap.{name}={cap:g} is no cap. Give a finite number.")
        if name == "emission" and objective.emission_cap is not None:
            raise InputError("cap.emission and emission_cap are one cap. Give one of them.")
        if name == "cost":
            check_cost_formula(system)


def _check_carbon_price(system: System, objective: Objective, price: float) -> None:
    asked = f"carbon_price={price:g}"
    if not 0 <= price < np.inf:
        raise InputError(f"{asked} is not a price. Give a number from 0 upward.")
    if not system.has_emission:
        raise InputError(
            f"{asked} needs emission data, and {system.name} has none. Leave it out, or add "
            "emission columns to its units."
        )
    if objective.kind == SUM and "cost" not in dict(objective.weights):
        raise InputError(
            f"{asked} adds to the cost, which objective={spelled_sum(objective.weights)} leaves "
            "out. Leave the price out, or put the cost into the objective."
        )
    if objective.kind == "normalized":
        raise InputError(
            f"{asked} adds to the cost, but objective=normalized has no unit of money. "
            "Use objective=weighted weight=1 with it."
        )


def make_problem(
    system: System,
    objective: Objective,
    periodic: bool,
    extremes: Extremes | None = None,
    carbon_price: float = 0.0,
) -> Problem:
    """The problem of minimising `objective`, with C + carbon_price·E in the place of C.

    Only `normalized` needs `extremes`.
    """
    problem = _uncapped(system, objective, extremes)
    weights = dict(problem.weights)
    if carbon_price:
        weights["emission"] = problem.emission_weight + problem.cost_weight * carbon_price
    caps = dict(objective.caps)
    if objective.emission_cap is not None:
        caps["emission"] = objective.emission_cap
    return replace(problem, weights=weights, caps=caps, periodic=periodic)


def _uncapped(system: System, objective: Objective, extremes: Extremes | None) -> Problem:
    if objective.kind == SUM:
        return Problem(system, dict(objective.weights))
    if objective.price_penalty is not None:
        factors = price_penalty_factors(system, objective.price_penalty)
        return Problem(system, {"cost": 1.0, "emission": factors})
    if objective.weight is None:
        return Problem(system, {"cost": 1.0})
    if objective.kind == "weighted":
        return weighted(system, objective.weight)
    assert extremes is not None
    # Paramasivan and Santhi, eq. 9
    on_cost = objective.weight / (extremes.cost_max - extremes.cost_min)
    on_emission = (1 - objective.weight) / (extremes.emission_max - extremes.emission_min)
    offset = -on_cost * extremes.cost_min - on_emission * extremes.emission_min
    return Problem(system, {"cost": on_cost, "emission": on_emission}, offset)


def price_penalty_factors(system: System, rule: str | float) -> Array:
    """h for each period's demand (Sujata and Ansari, eq. 10 and the steps after it)."""
    if not isinstance(rule, str):
        return np.full(system.n_periods, float(rule))
    cost = unit_costs(system, system.p_max)
    emission = unit_emissions(system, system.p_max)
    emits = emission != 0  # the others have no ratio, and would be committed last
    # A negative ratio sorts first, as the steps have it: the 40-unit system has such units.
    ratios = cost[emits] / emission[emits]
    order = np.argsort(ratios, kind="stable")
    ratios = ratios[order]
    capacity = np.cumsum(system.p_max[emits][order])
    factors = np.zeros(system.n_periods)
    if emits.any() and rule == "step":
        factors = ratios[np.minimum(np.searchsorted(capacity, system.demand), len(ratios) - 1)]
    elif emits.any():
        factors = np.interp(system.demand, capacity, ratios)
    if (factors <= 0).any():
        raise InputError(
            f"{system.name} gives no positive price penalty factor: the cost or emission at p_max "
            "of its marginal unit is not positive. Give h yourself, as in price_penalty=40."
        )
    return factors
