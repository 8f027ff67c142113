"""What a term is: one piece of physics, with its tables, decisions, costs and constraints."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from valvepoint.model.statement import Statement
from valvepoint.model.system import Array, Column, Decision, System

Columns = Mapping[str, Any]  # of one table: arrays of numbers, or of names
_LISTED = 6  # periods, in a reason


class Label(NamedTuple):
    """A column of names."""

    meaning: str
    refers_to: str = ""  # "area", "plant" (a row of the term's own), "unit", or nothing
    required: bool = True


AREA = Label("the area that it lies in, if the system has areas", "area", required=False)
GROUP = Label("a name by which scenarios can mean several rows", required=False)
IN_SERVICE = Column("1 or 0", 1.0, "0 takes it out", least=0)


class Layout(NamedTuple):
    """One table of a system folder. Its `kind` says what the rows are.

    `plant` has a row for each thing, whose name is the first label. `details` has any number of
    rows about the thing that its first label names. `series` has a row for each period, and a
    column for each thing. `units` and `demand` are further columns of those files.
    """

    file: str
    kind: str
    labels: Mapping[str, Label]
    numbers: Mapping[str, Column]

    @property
    def key(self) -> str:
        return next(iter(self.labels))


def plant(file: str, key: str, numbers: Mapping[str, Column], **labels: Label) -> Layout:
    named = {key: Label("its name", "plant"), **labels, "group": GROUP}
    return Layout(file, "plant", named, {**numbers, "in_service": IN_SERVICE})


class Fault(NamedTuple):
    """What is wrong with a table, and the remedy."""

    file: str
    row: int | None  # from 0
    text: str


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
        tables: dict[str, Columns] = {}
        for layout in cls.layouts:
            own = given.get(layout.file, {})
            count = {"units": system.n_units, "demand": system.n_periods}.get(layout.kind)
            count = count if count is not None else len(next(iter(own.values()), ()))
            numbers = {name: column.default for name, column in layout.numbers.items()}
            defaults = dict.fromkeys(own) if layout.kind == "series" else numbers
            tables[layout.file] = {
                name: np.array(own.get(name, [""] * count), dtype=object) for name in layout.labels
            } | {
                name: np.array(own.get(name, [default] * count), dtype=np.float64)
                for name, default in defaults.items()
            }
        return cls(tables)

    @property
    def emits(self) -> bool:
        return False

    def applies(self, system: System) -> bool:
        return True

    def decisions(self, system: System) -> Iterable[Decision]:
        return ()

    def state(self, model: Statement) -> None:
        """Add its supply, costs and constraints."""
        raise NotImplementedError

    def faults(self, system: System) -> Iterator[Fault]:
        """Beyond those that the layouts show."""
        return iter(())

    def why_impossible(self, system: System, periodic: bool) -> "Impossible | None":
        """A proof in the term's own words. It is asked only if the units alone meet the demand."""
        return None

    def plants(self) -> Iterator[tuple[Layout, Columns]]:
        return ((each, self.tables[each.file]) for each in self.layouts if each.kind == "plant")

    def replicated(self, copies: int) -> Self:
        """For so many copies of the system, whose names end in .1, .2 and so on."""

        def renamed(names: Iterable[str]) -> list[str]:
            return [name and f"{name}.{copy + 1}" for copy in range(copies) for name in names]

        tables: dict[str, Columns] = {}
        for layout in self.layouts:
            rows = self.tables[layout.file]
            if layout.kind == "series":
                tables[layout.file] = dict(
                    zip(renamed(rows), [*rows.values()] * copies, strict=True)
                )
            elif layout.kind == "demand":
                tables[layout.file] = {name: values * copies for name, values in rows.items()}
            else:
                tables[layout.file] = {name: np.tile(rows[name], copies) for name in rows} | {
                    name: np.array(renamed(rows[name]), dtype=object)
                    for name, label in layout.labels.items()
                    if label.refers_to in ("plant", "unit")
                }
        return replace(self, tables=tables)

    def identity(self, system: System) -> list[Any]:
        """Numbers that say all about it. A name counts only by what it refers to."""
        own = [name for layout, rows in self.plants() for name in rows[layout.key]]
        known = {"plant": own, "unit": system.units, "area": system.balances}
        places = {kind: {n: k for k, n in enumerate(names)} for kind, names in known.items()}
        parts: list[Any] = []
        for layout in self.layouts:
            rows = self.tables[layout.file]
            for name, label in layout.labels.items():
                if layout.kind != "series" and label.refers_to:
                    parts.append([places[label.refers_to].get(each, -1) for each in rows[name]])
            if layout.kind == "series":
                parts += [rows.get(name, ()) for name in own]
            else:
                parts += [rows[name] for name in layout.numbers]
        return parts


class Impossible(NamedTuple):
    """Why a system has no feasible schedule."""

    reason: str  # a clause, with the period and the MW
    remedy: str  # a sentence
    period: int  # counted from 1
    shortfall: float | None  # MW, at least; negative for a surplus; None if it has no size
    others: tuple[float, ...] = ()  # the same of further periods

    @property
    def worst(self) -> dict[str, float]:
        """The MW of the greatest `shortfall` and of the greatest `surplus`, where there is one."""
        sizes = [self.shortfall or 0.0, *self.others]
        found = {"shortfall": max(sizes), "surplus": -min(sizes)}
        return {name: size for name, size in found.items() if size > 0}


def short_or_over(shortfall: float) -> str:
    return f"{abs(shortfall):g} MW {'short' if shortfall > 0 else 'over'}"


def other_periods(shortfall: Array) -> tuple[str, tuple[float, ...]]:
    """The end of a reason, and its `others`. `shortfall` is by period, and 0 where all is well."""
    missed = np.flatnonzero(shortfall)
    if len(missed) < 2:
        return "", ()
    listed = ", ".join(str(k + 1) for k in missed[:_LISTED]) + ", …" * (len(missed) > _LISTED)
    worst = int(np.abs(shortfall).argmax())
    text = f"; the worst of {len(missed)} such periods ({listed}) is {worst + 1}"
    ends = float(shortfall.min()), float(shortfall.max())
    return f"{text}, {short_or_over(shortfall[worst])}", ends


def decided(names: Iterable[str], suffix: str, low: Array, high: Array) -> list[Decision]:
    """A decision for each name, between its own two limits in every period."""
    return [Decision(f"{n}{suffix}", a, b) for n, a, b in zip(names, low, high, strict=True)]


def suffixed(names: Iterable[str], suffix: str) -> list[str]:
    return [f"{name}{suffix}" for name in names]


def disordered(file: str, rows: Columns, *names: str) -> Iterator[Fault]:
    """The rows in which these columns do not rise, or stay level, from each to the next."""
    for lesser, greater in pairwise(names):
        for row in np.flatnonzero(rows[lesser] > rows[greater]).tolist():
            values = f"{lesser} ({rows[lesser][row]:g}) is above {greater} ({rows[greater][row]:g})"
            yield Fault(file, row, f"{values}. Correct one of them.")
