"""The tables in which a system's data are given: their columns, and what is wrong with them."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

Columns = Mapping[str, Any]  # of one table: arrays of numbers, or of names


class Column(NamedTuple):
    """A column of numbers in a table. One without a default is required."""

    measure: str
    default: float | None
    meaning: str
    scale: str = ""  # of a term's: "cost" or "capacity", if that key of a scenario multiplies it
    least: float = -np.inf


class Label(NamedTuple):
    """A column of names.

    They may refer to an "area", a "bus", a "node" (either of those), a "unit", or "plant" (a row
    of the term's own).
    """

    meaning: str
    refers_to: str = ""
    required: bool = True


AREA = Label("the area that it lies in, if the system has areas", "area", required=False)
BUS = Label("the bus that it is connected to, if the system has buses", "bus", required=False)
GROUP = Label("a name by which scenarios can mean several rows", required=False)
IN_SERVICE = Column("1 or 0", 1.0, "0 takes it out", least=0)


class Layout(NamedTuple):
    """One table of a system folder. Its `kind` says what the rows are.

    `plant` has a row for each thing, whose name is the first label, and so has `buses`. `details`
    has any number of rows about the thing that its first label names. `series` has a row for each
    period, and a column for each thing. `units` and `demand` are further columns of those files.
    """

    file: str
    kind: str
    labels: Mapping[str, Label]
    numbers: Mapping[str, Column]

    @property
    def key(self) -> str:
        return next(iter(self.labels))


def plant(file: str, key: str, numbers: Mapping[str, Column], **labels: Label) -> Layout:
    """A table of things that scenarios can name. What lies in an area can have a bus too."""
    if "area" in labels:
        labels["bus"] = BUS
    named = {key: Label("its name", "plant"), **labels, "group": GROUP}
    return Layout(file, "plant", named, {**numbers, "in_service": IN_SERVICE})


class Fault(NamedTuple):
    """What is wrong with a table, and the remedy."""

    file: str
    row: int | None  # from 0
    text: str


def faults_where(file: str, is_wrong: Any, text: str) -> Iterator[Fault]:
    return (Fault(file, row, text) for row in np.flatnonzero(is_wrong).tolist())


def disordered(file: str, rows: Columns, *names: str) -> Iterator[Fault]:
    """The rows in which these columns do not rise, or stay level, from each to the next."""
    for lesser, greater in pairwise(names):
        for row in np.flatnonzero(rows[lesser] > rows[greater]).tolist():
            values = f"{lesser} ({rows[lesser][row]:g}) is above {greater} ({rows[greater][row]:g})"
            yield Fault(file, row, f"{values}. Correct one of them.")
