"""The exact score of a solution, in plain NumPy. Every reported number comes from here."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.polygons import distance
from valvepoint.errors import InputError
from valvepoint.model.nodes import HEAT
from valvepoint.model.statement import CHARGES, Constraint, Statement, by_period
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term
from valvepoint.model.terms import terms_of

NOTICED = 1e-4  # MW: less that is unserved or over is a solver's rounding
_KINDS = ("balance", "limits", "ramps", "zones", "reserve", "others")
_LISTED = 8  # decisions, in a message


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
    quantities: Mapping[str, float] = field(default_factory=dict, hash=False)  # the system's

    @property
    def max_violation(self) -> float:
        return max(self.balance, self.limits, self.ramps, self.zones, self.reserve, self.others)

    @property
    def feasible(self) -> bool:
        return self.max_violation <= TOLERANCE


class Excess(NamedTuple):
    """By how much each entry of a constraint is violated, in its scale: at most 0 if it holds."""

    name: str
    sizes: Array
    constraint: Constraint


class Scoresheet:
    """Every term, stated with the numbers of one table of decisions."""

    def __init__(
        self,
        system: System,
        decisions: Array,
        periodic: bool = False,
        terms: Iterable[Term] | None = None,
    ) -> None:
        """`terms` are the system's, unless a problem gives its own."""
        self.system = system
        self.model = Statement(system, decisions, periodic)
        self.model.of(terms_of(system) if terms is None else terms)
        self.imbalances = self.model.imbalances().T  # [balance, period]

    def total(self, quantity: str) -> float:
        sums = [float(np.sum(part)) for part in self.model.parts(quantity)]
        return sums[0] + sum(sums[1:]) if sums else 0.0

    def by_period(self, quantity: str) -> Array:
        hours = self.system.hours
        return sum((by_period(part, hours) for part in self.model.parts(quantity)), 0.0 * hours)

    def score(self) -> Score:
        worst = dict.fromkeys(_KINDS, 0.0)
        for excess in self.excesses():
            kind = excess.constraint.kind
            worst[kind] = max(worst[kind], float(excess.sizes.max(initial=0)))
        totals = {name: self.total(name) for name in self.system.quantities}
        return Score(
            cost=totals["cost"],
            emission=totals.get("emission", 0.0),
            loss=totals.get("loss", 0.0),
            **worst,
            charges=self.total(CHARGES),
            quantities=totals,
        )

    def excesses(self) -> Iterator[Excess]:
        for constraint in (*self._of_all_terms(), *self.model.constraints):
            if constraint.role == "cut":
                continue
            below, above = constraint.names
            if isinstance(constraint.low, np.ndarray) or constraint.low > -np.inf:
                yield _excess(below, constraint.low - constraint.value, constraint)
            if isinstance(constraint.high, np.ndarray) or constraint.high < np.inf:
                yield _excess(above, constraint.value - constraint.high, constraint)

    def _of_all_terms(self) -> list[Constraint]:
        """The balances, the limits of the terms' decisions, and their polygons."""
        system = self.system
        shared = Statement(system, self.model.decisions, on=self.model.on)
        for name, net in zip(system.balances, self.imbalances, strict=True):
            if name == HEAT:
                shared.require(("heat_shortfall", "heat_surplus"), net, 0.0, 0.0, kind="balance")
            else:
                owners = [name] if name else None
                shared.require(("shortfall", "surplus"), net, 0, 0, kind="balance", owners=owners)
        decisions = system.decisions
        others = np.s_[..., system.n_units :]
        if len(decisions.names) > system.n_units:
            shared.require(
                ("lower_limit", "upper_limit"),
                shared.decisions[others],
                decisions.lower[others],
                decisions.upper[others],
                kind="limits",
                owners=decisions.names[system.n_units :],
                scale=decisions.scale[others],
            )
        for name, owner, columns, corners in self.model.polygons:
            outside = distance(corners, shared.decisions[:, columns])
            shared.require(name, outside, high=0.0, owners=[owner])
        return shared.constraints


def _excess(name: str, sizes: Array, constraint: Constraint) -> Excess:
    if isinstance(constraint.scale, np.ndarray) or constraint.scale != 1:
        sizes = sizes / constraint.scale
    return Excess(name, np.asarray(sizes), constraint)


def score(system: System, schedule: ArrayLike, *, periodic: bool = False) -> Score:
    """Score `schedule[period, unit]`, in MW, or a DataFrame of all the system's decisions.

    With `periodic`, the last period ramps to the first.
    """
    return Scoresheet(system, as_decisions(system, schedule), periodic).score()


def energy_and_starts(system: System, decisions: Array) -> dict[str, float]:
    """The totals of a solution that have columns of their own: in MWh, hours, money and starts."""
    figures = Scoresheet(system, decisions).model.figures

    def noticed(name: str) -> Array:
        megawatts = figures.get(name, 0.0)
        return np.where(megawatts > NOTICED, megawatts, 0.0)

    return {
        "unserved_energy": float(np.sum(noticed("unserved") * system.hours)),
        "unserved_hours": float(np.sum((noticed("unserved") > 0) * system.hours)),
        "surplus_energy": float(np.sum(noticed("surplus") * system.hours)),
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
        columns = "a column per unit"
        others = names[system.n_units :]
        if others:
            columns += f", then one each for {', '.join(others[:_LISTED])}"
        if len(others) > _LISTED:
            columns += ", …"
        raise InputError(
            f"The schedule has shape {table.shape}, but {system.name} needs ({system.n_periods}, "
            f"{len(names)}): a row per period and {columns}."
        )
    if not np.isfinite(table).all():
        raise InputError("The schedule holds NaN or an infinite output. Give a number for each.")
    return table
