"""The ways of combining cost C and emission E, each reduced to a `Problem`."""

from dataclasses import dataclass, replace

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.problem import Problem, weighted
from valvepoint.model.scoring import Score, unit_costs, unit_emissions
from valvepoint.model.system import Array, System


@dataclass(frozen=True)
class Objective:
    """A kind of objective, with the one setting that it uses; the others are None."""

    kind: str  # weighted, price_penalty, normalized or emission_cap
    weight: float | None = None
    price_penalty: str | float | None = None  # interpolated, step, or h itself
    emission_cap: float | None = None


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
    if not system.has_emission and objective != Objective("weighted", 1.0):
        asked = f"objective={objective.kind}"
        if objective.kind == "weighted":
            asked = f"weight={objective.weight:g}"
        raise InputError(
            f"{asked} needs emission data, and {system.name} has none. Minimise its cost with "
            "objective=weighted weight=1, or add emission columns to its units."
        )
    if objective.price_penalty is not None:
        price_penalty_factors(system, objective.price_penalty)


def _check_carbon_price(system: System, objective: Objective, price: float) -> None:
    asked = f"carbon_price={price:g}"
    if not 0 <= price < np.inf:
        raise InputError(f"{asked} is not a price. Give a number from 0 upward.")
    if not system.has_emission:
        raise InputError(
            f"{asked} needs emission data, and {system.name} has none. Leave it out, or add "
            "emission columns to its units."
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
    if carbon_price:
        free = make_problem(system, objective, periodic, extremes)
        return replace(free, emission_weight=free.emission_weight + free.cost_weight * carbon_price)
    flat = np.ones(system.n_periods)
    if objective.price_penalty is not None:
        factors = price_penalty_factors(system, objective.price_penalty)
        return Problem(system, 1.0, factors, periodic=periodic)
    if objective.weight is None:
        return Problem(system, 1.0, 0 * flat, 0.0, objective.emission_cap, periodic)
    if objective.kind == "weighted":
        return weighted(system, objective.weight, periodic)
    assert extremes is not None
    # Paramasivan and Santhi, eq. 9
    on_cost = objective.weight / (extremes.cost_max - extremes.cost_min)
    on_emission = (1 - objective.weight) / (extremes.emission_max - extremes.emission_min)
    offset = -on_cost * extremes.cost_min - on_emission * extremes.emission_min
    return Problem(system, on_cost, on_emission * flat, offset, periodic=periodic)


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
