"""What the terms of a system say about one table of decisions.

The table holds numbers for the exact score, and symbols for the solvers. A term's code is the same
for both.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.expression import Values
from valvepoint.model.system import HEAT, Array, System, Zone


class Constraint(NamedTuple):
    """low ≤ value ≤ high. `value` is [period, owner], [period], or of no period."""

    names: tuple[str, str]  # of a violation below and above, as the audit gives them
    value: Values
    low: Any
    high: Any
    kind: str  # the field of `Score` that it counts in
    owners: Sequence[str] | None
    first_period: int | None  # that of its first row; None if it has no periods
    role: str
    per_demand: float  # what one more MW of demand adds to its limits


class Polygon(NamedTuple):
    """In every period, the decisions in these two columns lie within `corners`."""

    name: str
    owner: str
    columns: list[int]
    corners: Array


def running(system: System, decisions: Values) -> Values:
    """[period, unit]: 1 where the unit runs."""
    if system.commitment == "false":
        return system.running
    return np.where(system.committed, decisions[:, system.decisions.switch], system.running)


class Statement:
    def __init__(
        self, system: System, decisions: Values, periodic: bool, on: Array | None = None
    ) -> None:
        """`on` fixes which units run, in the place of the decisions that say so."""
        self.system = system
        self.decisions = decisions
        self.periodic = periodic
        self.hours = system.hours
        plain = decisions.shape[1] == system.n_units
        self.output = decisions if plain else decisions[:, : system.n_units]
        self.on = running(system, decisions) if on is None else on  # [period, unit]: 1 or 0
        self.costs: list[Values] = []
        self.charges: list[Values] = []  # money in the objective that is no part of `cost`
        self.emissions: list[Values] = []  # each [period]
        self.supplies: dict[str, list[Values]] = {name: [] for name in system.balances}
        self.constraints: list[Constraint] = []
        self.zones: Sequence[Zone] = ()
        self.polygons: list[Polygon] = []
        self.figures: dict[str, Values] = {}  # for reports, and for the terms that follow

    def __getitem__(self, names: str | Sequence[str]) -> Values:
        """A decision [period], or several [period, name]."""
        place = self.system.decisions.place
        return self.decisions[
            :, place[names] if isinstance(names, str) else [*map(place.get, names)]
        ]

    def add_hourly_cost(self, rates: Values) -> None:
        """`rates[period, owner]`, in money an hour."""
        self.costs.append(rates * self.hours[:, None])

    def supply(self, megawatts: Values, balances: Sequence[str]) -> None:
        """Put each column of `megawatts[period, owner]` into its area's balance, or the heat's."""
        names = np.asarray(balances, dtype=object)
        for name in dict.fromkeys(balances):
            self.supplies[name].append(megawatts[:, names == name].sum(axis=1))

    def require(
        self,
        names: str | tuple[str, str],
        value: Values,
        low: Any = -np.inf,
        high: Any = np.inf,
        *,
        kind: str = "others",
        owners: Sequence[str] | None = None,
        first_period: int | None = 0,
        role: str = "elastic",
        per_demand: float = 0.0,
    ) -> None:
        """A constraint, which infinite limits switch off where it does not apply.

        Its `role` is for the solvers. An `elastic` one may be violated on the way to a solution,
        and so may a `limit` of an output under commitment. A `hard` one is linear, and can always
        be met together with the others of its kind. One that is `implied` by the bounds or by
        other constraints is only scored. A `cut` is the opposite: it just tightens a relaxation.
        """
        pair = (names, names) if isinstance(names, str) else names
        self.constraints.append(
            Constraint(pair, value, low, high, kind, owners, first_period, role, per_demand)
        )

    def imbalances(self) -> list[Values]:
        """For each of the system's balances, supply less demand by period."""
        system = self.system
        found = []
        for name, demand in zip(system.balances, system.loads.T, strict=True):
            net = np.zeros(system.n_periods)
            if name != HEAT:
                own = self.output[:, system.areas.has(name)] if system.areas else self.output
                net = own.sum(axis=1)
            for supply in self.supplies[name]:
                net = net + supply
            found.append(net - demand)
        return found
