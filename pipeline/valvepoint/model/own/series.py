"""What users' terms supply and constrain in a solution. It is stored: a report runs no code."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.statement import Constraint, Statement
from valvepoint.model.system import System
from valvepoint.model.terms import terms_of

SUPPLY = "supply"  # the kinds of series
LEVEL = "level"
_MOST_COLUMNS = 8  # of a constraint on a table; one on a whole fleet would double the trial's size


def own_series(system: System, decisions: Array) -> list[dict[str, Any]]:
    """Rows of `term`, `kind`, `name`, `values`, `low` and `high`; none without an own term.

    A level has a value for each period, or just one.
    """
    titles = {term.name: term.title for term in system.terms if isinstance(term, OwnTerm)}
    if not titles:
        return []
    model = Statement(system, decisions).of(terms_of(system))
    rows = []
    for name, title in titles.items():
        power = np.zeros(system.n_periods)
        for term, megawatts, nodes in model.supplies:
            if term == name:
                power += megawatts[:, nodes < system.nodes.n_power].sum(axis=1)
        supply = {"name": title, "values": power.tolist(), "low": None, "high": None}
        rows.append({"term": title, "kind": SUPPLY} | supply)
        rows += [{"term": title} | level for level in levels_of(model, name)]
    return rows


def levels_of(model: Statement, term: str) -> list[dict[str, Any]]:
    """What the term of this name constrains."""
    return [
        {"kind": LEVEL} | level
        for constraint in model.constraints
        if constraint.term == term and constraint.role != "cut"
        for level in _levels(constraint, model.system.n_periods)
    ]


def _levels(constraint: Constraint, periods: int) -> Iterator[dict[str, Any]]:
    value, low, high = np.broadcast_arrays(constraint.value, constraint.low, constraint.high)
    if value.ndim and (len(value) != periods or value.size > _MOST_COLUMNS * periods):
        return
    tables = [np.reshape(each, (len(np.atleast_1d(value)), -1)) for each in (value, low, high)]
    for column in range(tables[0].shape[1]):
        name = constraint.names[0]
        if value.ndim > 1:
            name += f" {constraint.owners[column] if constraint.owners else column + 1}"
        values, lows, highs = (table[:, column].tolist() for table in tables)
        yield {"name": name, "values": values, "low": lows, "high": highs}
