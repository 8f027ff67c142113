"""The exact score of a solution, in plain NumPy. Every reported number comes from here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from valvepoint.algebra.polygons import distance
from valvepoint.errors import InputError
from valvepoint.model.statement import Constraint, Statement, running
from valvepoint.model.system import COST_COLUMNS, HEAT, TOLERANCE, Array, System
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.losses import losses

__all__ = ["TOLERANCE", "losses"]  # which belong with the score for most who need them

_NOTICED = 1e-4  # MW: less that is unserved or over is a solver's rounding
_KINDS = ("balance", "limits", "ramps", "zones", "reserve", "others")


@dataclass(frozen=True)
class Score:
    """A solution's totals, and its largest violation of each kind, mostly in MW."""

    cost: float
    emission: float
    loss: float
    balance: float
    limits: float
    ramps: float
    zones: float
    reserve: float = 0.0
    others: float = 0.0  # of any further term, in its own measure
    charges: float = 0.0  # for unserved and surplus energy; no part of `cost`

    @property
    def max_violation(self) -> float:
        return max(self.balance, self.limits, self.ramps, self.zones, self.reserve, self.others)

    @property
    def feasible(self) -> bool:
        return self.max_violation <= TOLERANCE


class Excess(NamedTuple):
    """By how much each row of a constraint is violated: not above 0 where it holds."""

    name: str
    sizes: Array
    constraint: Constraint


class Tally:
    """Every term, stated with the numbers of one table of decisions."""

    def __init__(self, system: System, decisions: Array, periodic: bool = False) -> None:
        self.system = system
        self.model = Statement(system, decisions, periodic)
        for term in terms_of(system):
            term.state(self.model)
        self.imbalances = np.array(self.model.imbalances())  # [balance, period]
        emissions = schedule_emissions(system, decisions)
        self.cost = float(schedule_costs(system, decisions).sum())
        self.cost += sum(float(np.sum(each)) for each in self.model.costs)
        self.charges = sum(float(np.sum(each)) for each in self.model.charges)
        self.emissions = sum(self.model.emissions, emissions.sum(axis=1))  # by period
        self.emission = float(emissions.sum() + np.sum(self.model.emissions))

    def score(self) -> Score:
        worst = dict.fromkeys(_KINDS, 0.0)
        for excess in self.excesses():
            kind = excess.constraint.kind
            worst[kind] = max(worst[kind], float(excess.sizes.max(initial=0)))
        loss = float((self.model.figures.get("loss", 0.0) * self.system.hours).sum())
        return Score(self.cost, self.emission, loss, **worst, charges=self.charges)

    def excesses(self) -> Iterator[Excess]:
        for constraint in (*self._built_in(), *self.model.constraints):
            (below, above), value, low, high = constraint[:4]
            if constraint.role != "cut":
                if isinstance(low, np.ndarray) or low > -np.inf:
                    yield Excess(below, low - value, constraint)
                if isinstance(high, np.ndarray) or high < np.inf:
                    yield Excess(above, value - high, constraint)

    def _built_in(self) -> Iterator[Constraint]:
        """The balances, the decisions' limits, and the shapes that are no rows."""
        system = self.system
        model = self.model
        decisions = self.system.decisions

        def made(names: Any, value: Array, low: Any, high: Any, kind: str, owners: Any) -> Any:
            return Constraint(names, value, low, high, kind, owners, 0, "implied", 0.0)

        for name, net in zip(system.balances, self.imbalances, strict=True):
            prefix, owners = ("heat_", None) if name == HEAT else ("", [name] if name else None)
            yield made((f"{prefix}shortfall", f"{prefix}surplus"), net, 0.0, 0.0, "balance", owners)
        count = system.n_units
        names = ("p_min", "p_max")
        low = decisions.lower[:, :count]
        high = decisions.upper[:, :count]
        if system.minimum is not None:
            taken = system.lower > system.p_min
            series = np.where(taken, low, -np.inf)
            yield made(("minimum", ""), model.output, series, np.inf, "limits", system.units)
            low = np.where(taken, -np.inf, low)
        if system.availability is not None:
            derated = (system.upper < system.p_max) | ~system.running
            series = np.where(derated, high, np.inf)
            yield made(("", "availability"), model.output, -np.inf, series, "limits", system.units)
            high = np.where(derated, np.inf, high)
        yield made(names, model.output, low, high, "limits", system.units)
        others = decisions.names[count:]
        if others:
            limits = decisions.lower[:, count:], decisions.upper[:, count:]
            names = "lower_limit", "upper_limit"
            yield made(names, model.decisions[:, count:], *limits, "limits", others)
        if system.commitment == "true":
            unclear = np.minimum(np.abs(model.on), np.abs(1 - model.on))
            yield made(("", "on_or_off"), unclear, -np.inf, 0.0, "others", system.units)
        if model.zones:
            depth = np.zeros_like(model.output)
            for unit, start, end in model.zones:
                inside = np.minimum(model.output[:, unit] - start, end - model.output[:, unit])
                depth[:, unit] = np.maximum(depth[:, unit], inside)
            yield made(("", "zone"), depth * model.on, -np.inf, 0.0, "zones", system.units)
        for name, owner, columns, corners in model.polygons:
            outside = distance(corners, model.decisions[:, columns])
            yield made(("", name), outside, -np.inf, 0.0, "others", [owner])


def score(system: System, schedule: ArrayLike, *, periodic: bool = False) -> Score:
    """Score `schedule[period, unit]`, in MW, or a DataFrame of all the system's decisions.

    With `periodic`, the last period ramps to the first.
    """
    return Tally(system, as_decisions(system, schedule), periodic).score()


def energy_and_starts(system: System, decisions: Array) -> dict[str, float]:
    """The totals of a solution that have columns of their own: in MWh, hours, money and starts."""
    figures = Tally(system, decisions).model.figures if system.further_terms else {}
    unserved, surplus = (np.maximum(figures.get(kind, 0.0), 0) for kind in ("unserved", "surplus"))
    return {
        "unserved_energy": float(np.sum((unserved > _NOTICED) * unserved * system.hours)),
        "unserved_hours": float(np.sum((unserved > _NOTICED) * system.hours)),
        "surplus_energy": float(np.sum((surplus > _NOTICED) * surplus * system.hours)),
        "start_cost": float(np.sum(figures.get("start_cost", 0.0))),
        "starts": float(np.sum(figures.get("start", 0.0))),
    }


def as_decisions(system: System, given: Any) -> Array:
    """`given` as a finite [period, decision] array. A DataFrame's columns go by their names."""
    names = system.decisions.names
    labels = [str(label) for label in getattr(given, "columns", ())]
    if set(names) <= set(labels):
        given = given.iloc[:, [labels.index(name) for name in names]]
    try:
        table = np.atleast_2d(np.asarray(given))
        if table.dtype == object:  # pandas reads a stored schedule as an array of arrays
            table = np.atleast_2d(np.array(np.asarray(given).tolist()))
        table = table.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A schedule must be a table of numbers in MW: {error}") from None
    if table.shape != (system.n_periods, len(names)):
        others = names[system.n_units :]
        more = f", then one each for {', '.join(others[:8])}{', …' * (len(others) > 8)}"
        raise InputError(
            f"The schedule has shape {table.shape}, but {system.name} needs ({system.n_periods}, "
            f"{len(names)}): a row per period and a column per unit{more if others else ''}."
        )
    if not np.isfinite(table).all():
        raise InputError("The schedule holds NaN or an infinite output. Give a number for each.")
    return table


def schedule_costs(system: System, decisions: Array) -> Array:
    """What each unit adds to the total cost in each period, its starts apart."""
    output = decisions[..., : system.n_units]
    if system.commitment == "false":
        hourly = unit_costs(system, output)
        return hourly * system.running_hours if system.extensions else hourly
    # A unit that is partly on, in a relaxation, runs for that part of the period.
    on = running(system, decisions)
    full = np.divide(output, on, out=output.copy(), where=on > 0)
    full = np.where(on < 1, np.clip(full, system.p_min, system.p_max), full)
    return unit_costs(system, full) * on * system.hours[:, None]


def schedule_emissions(system: System, decisions: Array) -> Array:
    """What each unit adds to the total emission in each period."""
    hourly = unit_emissions(system, decisions[..., : system.n_units])
    if system.commitment != "false":
        at_rest = system.emission_const + system.emission_exp_scale
        hourly = hourly - at_rest * (1 - running(system, decisions))
    return hourly * system.running_hours if system.extensions else hourly


def segment_index(system: System, output: Array) -> NDArray[np.intp]:
    """Which of its unit's `cost_curves` each entry of `output[..., unit]` is on."""
    index = np.zeros(np.shape(output), dtype=np.intp)
    for starts in system.cost_table[0].T[1:]:
        index += output > starts
    return index


def cost_terms(system: System, output: Array) -> list[Array]:
    """The valve term's origin, then `COST_COLUMNS`, as they apply to `output[..., unit]`."""
    if not system.cost_segments:
        return [getattr(system, name) for name in ("p_min", *COST_COLUMNS)]
    origin, _, *terms = system.cost_table[:, range(system.n_units), segment_index(system, output)]
    return [origin, *terms]


def unit_costs(system: System, output: Array) -> Array:
    """The cost of an hour's running at each entry of `output[..., unit]`."""
    origin, const, linear, quad, amplitude, frequency = cost_terms(system, output)
    smooth = const + linear * output + quad * output**2
    return smooth + np.abs(amplitude * np.sin(frequency * (origin - output)))


def unit_emissions(system: System, output: Array) -> Array:
    """The emission of an hour's running at each entry of `output[..., unit]`."""
    quadratic = (
        system.emission_const + system.emission_linear * output + system.emission_quad * output**2
    )
    return quadratic + system.emission_exp_scale * np.exp(system.emission_exp_rate * output)


def imbalance(system: System, output: Array) -> Array:
    """Generation less loss less demand, by period, where the units alone meet one demand."""
    return output.sum(axis=-1) - losses(system, output) - system.demand
