"""What a term is: one piece of physics, with its tables, decisions, costs and constraints."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.decisions import Decision
from valvepoint.model.impossible import Impossible
from valvepoint.model.nodes import Nodes
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import Columns, Fault, Layout


@dataclass(frozen=True, eq=False)
class Term:
    """A subclass gives its `name`, its `layouts` and `state`, and overrides what else it needs."""

    name: ClassVar[str]
    layouts: ClassVar[tuple[Layout, ...]] = ()
    generates: ClassVar[bool] = True  # whether a scale of all capacity means its plant too
    can_be_cut: ClassVar[bool] = True  # whether it means the same in a window of the periods
    tables: Mapping[str, Columns] = field(default_factory=dict)  # by file, with every column

    @classmethod
    def of(cls, system: System, **given: Columns) -> Self:
        """The term with these tables. A column or a table that is not given has its defaults."""
        tables = {
            layout.file: _completed(system, layout, given.get(layout.file, {}))
            for layout in cls.layouts
        }
        return cls(tables)

    # What it adds to the problem

    def applies(self, system: System) -> bool:
        return True

    def as_applied(self, system: System) -> Self:
        """Without the rows that the system's settings leave out."""
        return self

    def nodes(self, system: System, so_far: Nodes) -> Nodes:
        return so_far

    def decisions(self, system: System) -> Iterable[Decision]:
        return ()

    def quantities(self, system: System) -> dict[str, str]:
        """The quantities that it adds to, besides cost and emission, with their measures."""
        return {}

    @property
    def emits(self) -> bool:
        return False

    def state(self, model: Statement) -> None:
        """Add its supply, costs and constraints."""
        raise NotImplementedError

    def complete(self, model: Statement) -> None:
        """After every term is stated: find the states, such as flows, that follow from them all."""

    # What others ask of it

    def faults(self, system: System) -> Iterator[Fault]:
        """Beyond those that the layouts show."""
        return iter(())

    def why_impossible(self, system: System, periodic: bool) -> Impossible | None:
        """A proof in the term's own words. It is asked only if the units alone meet the demand."""
        return None

    def most_supply(self) -> float:
        """MW: no less than its plant can ever give."""
        return sum(
            np.abs(self.tables[layout.file][name]).sum()
            for layout in self.layouts
            for name, column in layout.numbers.items()
            if column.scale == "capacity"
        )

    def cap_prices(self, system: System, prices: Array) -> Array:
        """The prices [node, period] of a MWh, lowered where more load gives the term more room."""
        return prices

    def loss_units(self) -> dict[str, str]:
        """Its plant that Kron's B covers, each with its area."""
        return {}

    def plants(self) -> Iterator[tuple[Layout, Columns]]:
        return ((each, self.tables[each.file]) for each in self.layouts if each.kind == "plant")

    def series_owners(self, system: System) -> dict[str, str]:
        """The columns that its series may have, each with the name of the thing that it is of."""
        named = (each for each in self.layouts if each.kind in ("plant", "buses"))
        return {name: name for layout in named for name in self.tables[layout.file][layout.key]}

    def can_be_copied(self, system: System) -> bool:
        """Otherwise it does not apply, and copies of the system go without it."""
        return True

    def replicated(self, copies: int) -> Self:
        """For so many copies of the system, whose names end in .1, .2 and so on."""
        tables = {
            layout.file: _replicated(layout, self.tables[layout.file], copies)
            for layout in self.layouts
        }
        return replace(self, tables=tables)

    def identity(self, system: System) -> list[Any]:
        """Numbers that say all about it. A name counts only by what it refers to."""
        named = (each for each in self.layouts if each.kind in ("plant", "buses"))
        own = [name for layout in named for name in self.tables[layout.file][layout.key]]
        known = {"plant": own, "unit": system.units, "node": system.nodes.names}
        known["area"] = system.areas.names if system.areas else [""]
        if system.nodes.label == "bus":
            known["bus"] = system.nodes.names
        parts: list[Any] = []
        for layout in self.layouts:
            rows = self.tables[layout.file]
            if layout.kind == "series":
                parts += [rows.get(name, ()) for name in own]
                continue
            for column, label in layout.labels.items():
                if label.refers_to in known:
                    places = {name: place for place, name in enumerate(known[label.refers_to])}
                    parts.append([places.get(name, -1) for name in rows[column]])
            parts += [rows[column] for column in layout.numbers]
        return parts


def _completed(system: System, layout: Layout, given: Columns) -> Columns:
    if layout.kind == "units":
        count = system.n_units
    elif layout.kind == "demand":
        count = system.n_periods
    else:
        count = len(next(iter(given.values()), ()))
    if layout.kind == "series":
        numbers = dict(given)
    else:
        numbers = {
            name: given.get(name, [column.default] * count)
            for name, column in layout.numbers.items()
        }
    labels = {name: np.array(given.get(name, [""] * count), dtype=object) for name in layout.labels}
    return labels | {name: np.array(values, dtype=np.float64) for name, values in numbers.items()}


def _replicated(layout: Layout, rows: Columns, copies: int) -> Columns:
    def renamed(names: Iterable[str]) -> list[str]:
        return [name and f"{name}.{copy + 1}" for copy in range(copies) for name in names]

    if layout.kind == "series":
        return dict(zip(renamed(rows), [*rows.values()] * copies, strict=True))
    if layout.kind == "demand":
        return {name: values * copies for name, values in rows.items()}
    copied = {name: np.tile(values, copies) for name, values in rows.items()}
    for name, label in layout.labels.items():
        if label.refers_to in ("plant", "unit"):
            copied[name] = np.array(renamed(rows[name]), dtype=object)
        elif label.refers_to == "bus":  # copies have no network
            copied[name] = np.full(len(copied[name]), "", dtype=object)
    return copied
