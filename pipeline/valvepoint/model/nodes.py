"""Where plant and load meet: the whole system, its areas, or its buses; and the heat."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.algebra.expression import summed_by
from valvepoint.model.tables import Columns

HEAT = "heat"  # the name of its node and of its balance


@dataclass(frozen=True, eq=False)
class Nodes:
    """Each node belongs to one balance, in which supply must equal load in every period.

    A system without areas or a network has one node, whose name is empty. An area is a node with a
    balance of its own. The buses of a DC network share the balance of their island. The heat, if
    there is any, is the last node and the last balance.
    """

    label: str  # the column of a table of plant that names its node: "area" or "bus"
    names: tuple[str, ...]
    areas: tuple[str, ...]  # by node, or ""
    loads: Array  # [period, node], MW
    balances: tuple[str, ...]
    balance: Indices  # by node, its place in `balances`
    of_units: tuple[str, ...]  # each unit's node
    has_heat: bool = False

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def index(self, names: Iterable[str]) -> Indices:
        return np.array([self._places[name] for name in names], dtype=np.int64)

    def of(self, rows: Columns) -> Indices:
        """The node of each row of a table of plant."""
        return self.index(rows[self.label])

    @cached_property
    def unit_index(self) -> Indices:
        return self.index(self.of_units)

    @property
    def n_power(self) -> int:
        """The number of nodes that are not the heat."""
        return len(self.names) - 1 if self.has_heat else len(self.names)

    @cached_property
    def balance_loads(self) -> Array:
        """[period, balance], MW."""
        return summed_by(self.loads, self.balance, len(self.balances))

    def shares(self, area: str = "") -> tuple[Indices, Array]:
        """The nodes of an area, or of all, and each one's part [period, node] of their load."""
        own = np.arange(self.n_power)
        if area:
            own = own[np.array(self.areas[: self.n_power]) == area]
        weights = np.abs(self.loads[:, own])  # so that a negative load gives no negative share
        weights[~weights.any(axis=1)] = 1.0  # without any load, the shares are equal
        is_used = weights.any(axis=0)
        return own[is_used], weights[:, is_used] / weights.sum(axis=1, keepdims=True)

    def with_heat(self, demand: Array) -> "Nodes":
        return replace(
            self,
            names=(*self.names, HEAT),
            areas=(*self.areas, ""),
            loads=np.column_stack([self.loads, demand]),
            balances=(*self.balances, HEAT),
            balance=np.append(self.balance, len(self.balances)),
            has_heat=True,
        )


def separate_nodes(names: tuple[str, ...], loads: Array, of_units: tuple[str, ...]) -> Nodes:
    """Areas, or the whole system as one."""
    return Nodes(
        label="area",
        names=names,
        areas=names,
        loads=loads,
        balances=names,
        balance=np.arange(len(names)),
        of_units=of_units,
    )
