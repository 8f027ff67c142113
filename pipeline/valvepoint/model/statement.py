"""What the terms of a system say about one table of decisions.

The table holds numbers for the exact score, and symbols for the solvers. A term's code is the same
for both.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.algebra.expression import Expression, Values, summed_by
from valvepoint.errors import InputError, unknown
from valvepoint.model.system import System, Terms

QUANTITY_NAME = r"[A-Za-z][A-Za-z0-9_]*"

# Two sums that are no quantities of a system, since no objective can weigh them. The space in
# front keeps them apart from any name that a user can give.
CHARGES = " charges"  # for unserved and surplus energy, in the objective at full weight
WEIGHED = " weighed"  # the objective's part from other quantities than cost and emission


class Amount(NamedTuple):
    """What a term adds to a quantity."""

    term: str
    quantity: str
    values: Values  # [period], [period, owner], or a number that belongs to no period


class Supply(NamedTuple):
    """What a term's plant puts into the nodes."""

    term: str
    megawatts: Values  # [period, owner]
    nodes: Indices  # by owner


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
    scale: Any  # how much of it is like a MW: a number, or one for each owner
    term: str
    cases: Any  # None, or for each entry the contingency in which it has its value


class Polygon(NamedTuple):
    """In every period, the decisions in these two columns lie within `corners`."""

    name: str
    owner: str
    columns: list[int]
    corners: Array


class NodeRows(NamedTuple):
    """Constraints low ≤ weights[which]·injections[period] ≤ high, with an entry for each."""

    key: Indices  # which of a term's constraints it is, whatever the period
    period: Indices
    which: Indices
    low: Array
    high: Array
    weights: Array  # [constraint, node]: the periods share them, since they are dense

    def take(self, chosen: Any) -> "NodeRows":
        key, period, which, low, high = (each[chosen] for each in self[:-1])
        used, which = np.unique(which, return_inverse=True)
        return NodeRows(key, period, which, low, high, self.weights[used])

    def joined(self, other: "NodeRows") -> "NodeRows":
        after = other._replace(which=other.which + len(self.weights))
        return NodeRows._make(map(np.concatenate, zip(self, after, strict=True)))


class RowsOnDemand(Protocol):
    """So many constraints on the nodes' injections that a solver gets only those that it needs."""

    def violated(self, injections: Array, periods: Indices, loading: float) -> NodeRows:
        """The worst of those that `injections[period, node]` take past this share of their limit.

        Only these periods are looked at.
        """

    def described(self, key: int) -> tuple[str, str | None]:
        """The constraint's owner, and its contingency if it has one."""

    def rating(self, key: int, is_upper: bool) -> float | None:
        """The MW that it allows on that side. None where a limit of the angle is tighter."""


def running(system: System, decisions: Values) -> Values:
    """[period, unit]: 1 where the unit runs. `commitment` is "false", "true" or "relaxed"."""
    if system.commitment == "false":
        return system.running
    return np.where(system.committed, decisions[:, system.decisions.switch], system.running)


class Statement:
    """A term reads the decisions from it, and adds to it."""

    def __init__(
        self,
        system: System,
        decisions: Values,
        periodic: bool = False,
        on: Array | None = None,
        unstated: Terms = (),
    ) -> None:
        """`on` fixes which units run, in the place of the decisions that say so.

        `unstated` are the terms that a solver handles in its own way, such as the units' zones.
        They are stated on the side only if another term reads a quantity to which they add.
        """
        self.system = system
        self.decisions = decisions
        self.periodic = periodic
        self.hours = system.hours
        self.is_symbolic = isinstance(decisions, Expression)
        self.output = decisions
        if decisions.shape[1] > system.n_units:
            self.output = decisions[:, : system.n_units]
        self.on = running(system, decisions) if on is None else on  # [period, unit]: 1 or 0

        self.amounts: list[Amount] = []
        self.supplies: list[Supply] = []
        self.constraints: list[Constraint] = []
        self.polygons: list[Polygon] = []
        self.on_demand: RowsOnDemand | None = None
        self.figures: dict[str, Values] = {}  # states and levels, for reports alone

        # What one term leaves for those after it. Each is [period, unit].
        self.available_capacity: Values = system.upper  # MW, less what starts and stops take
        self.starts: Values = None  # 1 where a unit starts; None without commitment
        self.stops: Values = None
        self.spinning_room: Values = None  # MW that count as spinning reserve

        self._term = ""  # that is being stated
        self._unstated = unstated
        self._curves: dict[str, Callable[[Statement], Values]] = {}
        self._readers: dict[str, str] = {}  # by quantity

    def of(self, terms: Iterable[Any]) -> "Statement":
        """State each term, and then let each complete the decisions with its states."""
        terms = tuple(terms)
        for term in terms:
            self._term = term.name
            term.state(self)
        for term in terms:
            self._term = term.name
            term.complete(self)
        return self

    def __getitem__(self, names: str | Sequence[str]) -> Values:
        """A decision [period], or several [period, name]."""
        place = self.system.decisions.place
        if isinstance(names, str):
            return self.decisions[:, place[names]]
        return self.decisions[:, [place[name] for name in names]]

    # Quantities

    def add_quantity(self, name: str, values: Values) -> None:
        """`values` are totals, not rates: [period], [period, owner] or one number."""
        reader = self._readers.get(name, self._term)
        if reader != self._term:
            remedy = "A term can read only what the terms before it have added: change their order."
            if self._term == "network":
                remedy = (
                    f"Its power flow comes after all terms. Use the key objective or cap.{name}."
                )
            raise InputError(
                f"The {reader} reads {name}, and the {self._term} adds to it afterwards. {remedy}"
            )
        self.amounts.append(Amount(self._term, name, values))

    def add_hourly_cost(self, rates: Values) -> None:
        """`rates[period, owner]`, in money an hour."""
        self.add_quantity("cost", rates * self.hours[:, None])

    def add_curves(self, name: str, formula: Callable[["Statement"], Values]) -> None:
        """The units' curves. Each solver approximates them itself, so `formula` is called late."""
        self._curves[name] = formula

    def curves(self, name: str) -> Values:
        return self._curves[name](self)

    def parts(self, name: str) -> list[Values]:
        return [amount.values for amount in self.amounts if amount.quantity == name]

    def quantity(self, name: str) -> Values:
        """By period, all that the terms so far have added to it."""
        if name not in self.system.quantities:
            raise unknown(f"quantity of {self.system.name}:", name, self.system.quantities)
        self._readers.setdefault(name, self._term)
        total = sum((by_period(part, self.hours) for part in self.parts(name)), 0.0 * self.hours)
        if name in self._curves:
            total = total + self.curves(name)
        others = [term for term in self._unstated if _may_add(self.system, term, name)]
        if others:
            rest = tuple(term for term in self._unstated if term not in others)
            aside = Statement(self.system, self.decisions, self.periodic, self.on, rest)
            total = total + aside.of(others).quantity(name)
        return total

    # Balances

    def supply(self, megawatts: Values, nodes: Indices) -> None:
        """Put each column of `megawatts[period, owner]` into its node."""
        self.supplies.append(Supply(self._term, megawatts, nodes))

    def supply_to_loads(self, megawatts: Values, area: str = "") -> None:
        """Spread `megawatts[period]` over the nodes of an area, or of all, as their load is."""
        nodes = self.system.nodes
        if nodes.label == "area" and area in nodes.names:
            self.supply(megawatts[:, None], nodes.index([area]))
            return
        own, shares = nodes.shares(area)
        self.supply(megawatts[:, None] * shares, own)

    def supplied(self) -> Values:
        """[period, balance]: MW from all the terms."""
        nodes = self.system.nodes
        return self._summed(nodes.balance, len(nodes.balances))

    def imbalances(self) -> Values:
        """[period, balance]: supply less load."""
        return self.supplied() - self.system.loads

    def injections(self) -> Values:
        """[period, node]: supply less load."""
        nodes = self.system.nodes
        return self._summed(np.arange(len(nodes.names)), len(nodes.names)) - nodes.loads

    def _summed(self, group_of_node: Indices, count: int) -> Values:
        total: Values = np.zeros((self.system.n_periods, count))
        for _, megawatts, nodes in self.supplies:
            total = total + summed_by(megawatts, group_of_node[nodes], count)
        return total

    # Constraints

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
        scale: Any = 1.0,
        cases: Any = None,
    ) -> None:
        """A constraint, which infinite limits switch off where it does not apply.

        Its `role` tells the solvers how to treat it:

        - `elastic`: it may be violated, at a price, on the way to a solution.
        - `limit`: the same, for the limit of an output under commitment.
        - `hard`: it is linear, and all hard constraints can always be met together.
        - `implied`: bounds or other constraints ensure it, so it is only scored.
        - `cut`: it only tightens a relaxation, and is not scored.
        """
        pair = (names, names) if isinstance(names, str) else names
        about = kind, owners, first_period, role, per_demand, scale, self._term, cases
        self.constraints.append(Constraint(pair, value, low, high, *about))


def by_period(values: Values, hours: Array) -> Values:
    """An amount's total in each period. One that belongs to no period is shared among them."""
    if np.shape(values)[:1] == hours.shape:
        return values.reshape(len(hours), -1).sum(axis=1)
    return np.sum(values) * hours / hours.sum()


def _may_add(system: System, term: Any, quantity: str) -> bool:
    if quantity == "emission":
        return term.emits
    return quantity == "cost" or quantity in term.quantities(system)
