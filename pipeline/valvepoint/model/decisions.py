"""What is left to the solver: a table with a row for each period and a column for each decision."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, read_only


class Decision(NamedTuple):
    """What a term leaves to the solver in each period. The limits are numbers, or one a period."""

    name: str
    low: Any
    high: Any
    switches: int | None = None  # the unit that is on where this is 1, and off where it is 0
    scale: float = 1.0  # how much of it is like a MW, for solvers and for its tolerance


class Decisions(NamedTuple):
    """The columns of a solution: the units' outputs, and then the terms' decisions."""

    names: tuple[str, ...]
    place: dict[str, int]
    lower: Array  # [period, decision]
    upper: Array
    switch: Indices  # by unit, the column that says whether it is on, or −1
    scale: Array  # [decision]


def all_decisions(
    units: Sequence[str], least: Array, most: Array, others: Sequence[Decision]
) -> Decisions:
    """`least` and `most` are the outputs [period, unit] of units that are on."""
    names = (*units, *(each.name for each in others))
    switch = np.full(len(units), -1)
    scale = np.array([1.0] * len(units) + [each.scale for each in others])
    lower = least
    upper = most
    if others:
        lower = np.pad(least, [(0, 0), (0, len(others))])
        upper = np.pad(most, [(0, 0), (0, len(others))])
    for column, each in enumerate(others, len(units)):
        lower[:, column] = each.low
        upper[:, column] = each.high
        unit = each.switches
        if unit is not None:  # where it may be off, its output may be 0
            switch[unit] = column
            lower[:, unit] = np.where(each.low, least[:, unit], np.minimum(least[:, unit], 0))
            upper[:, unit] = np.where(each.low, most[:, unit], np.maximum(most[:, unit], 0))
    place = {name: column for column, name in enumerate(names)}
    return Decisions(names, place, read_only(lower), read_only(upper), switch, scale)


def decided(names: Iterable[str], suffix: str, low: Array, high: Array) -> list[Decision]:
    """A decision for each name, between its own two limits in every period."""
    limits = zip(suffixed(names, suffix), low, high, strict=True)
    return [Decision(name, least, most) for name, least, most in limits]


def suffixed(names: Iterable[str], suffix: str) -> list[str]:
    return [f"{name}{suffix}" for name in names]
