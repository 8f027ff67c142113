"""The ranges of many variables, each cut into intervals of which a solution chooses one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Array, Indices, positions_within
from valvepoint.algebra.programme import Builder

_NARROW = 1e-6  # no cut is made this near to an end


class Intervals(NamedTuple):
    """By interval. It is chosen where `reached` − `passed` is 1; `along` is the share covered."""

    reached: Indices
    passed: Indices
    along: Indices

    def line(self, k: Indices, start: Array, rise: Array) -> list[tuple[Indices, Array]]:
        """Terms for a value that goes from `start` by `rise` over each interval k, if chosen."""
        return [(self.reached[k], start), (self.passed[k], -start), (self.along[k], rise)]


class Partition:
    """The intervals are sorted by `owner`, and then by position. `label` is the caller's."""

    def __init__(self, owner: Indices, low: Array, high: Array, label: Indices) -> None:
        self.owner = owner
        self.low = low
        self.high = high
        self.label = label

    @property
    def is_first(self) -> NDArray[np.bool_]:
        return np.diff(self.owner, prepend=-1) > 0

    @property
    def is_alone(self) -> NDArray[np.bool_]:
        return np.bincount(self.owner)[self.owner] == 1

    def locate(self, owner: Indices, x: Array) -> Indices:
        """The interval nearest to each x. At an end that two share, it is the lower."""
        interval = np.searchsorted(self.owner, owner, "left")
        last = np.searchsorted(self.owner, owner, "right") - 1
        while True:
            following = np.minimum(interval + 1, last)
            between = (self.high[interval] + self.low[following]) / 2
            is_further = (interval < last) & (x > between + 5e-10)
            if not is_further.any():
                return interval
            interval = interval + is_further

    def split(self, owner: Indices, x: Array) -> int:
        """Returns how many cuts it made."""
        k = self.locate(owner, x)
        order = np.lexsort([x, owner])
        k = k[order]
        x = x[order]
        new = (x > self.low[k] + _NARROW) & (x < self.high[k] - _NARROW)
        new &= (np.diff(k, prepend=-1) > 0) | (np.diff(x, prepend=0) > _NARROW)
        k = k[new]
        x = x[new]
        self.owner, self.label = (np.insert(a, k, a[k]) for a in (self.owner, self.label))
        self.low, self.high = np.insert(self.low, k + 1, x), np.insert(self.high, k, x)
        return len(k)

    def choice(
        self, builder: Builder, x: Indices, on: Indices, period: Indices, plain: NDArray[np.bool_]
    ) -> Intervals:
        """Tie the columns `x[owner]` to their intervals, or to 0 where `on[owner]` is 0.

        The intervals marked `plain` get no columns. One integer column says for each later interval
        whether it is reached, so that branching halves a range.
        """
        first = self.is_first
        used = np.flatnonzero(~plain)
        reached = on[self.owner]
        along = np.full(len(first), builder.zero)
        reached[~first] = builder.columns(period[self.owner[~first]], 0, 1, is_integer=True)
        passed = np.where(np.roll(first, -1), builder.zero, np.roll(reached, -1))
        along[used] = builder.columns(period[self.owner[used]], 0, 1)
        choice = Intervals(reached, passed, along)
        builder.rows(len(used), 0, np.inf, *choice.line(used, np.ones(1), -np.ones(1)))
        owners, row = np.unique(self.owner[used], return_inverse=True)
        position = choice.line(used, self.low[used], (self.high - self.low)[used])
        builder.rows(len(owners), 0, 0, (x[owners], -1), *((*term, row) for term in position))
        return choice

    def reached_by(self, x: Array, on: Array) -> Array:
        """The values of the integer columns of `choice`, for these by owner."""
        chosen = self.locate(self.owner, x[self.owner])
        return ((np.arange(len(chosen)) <= chosen) * on[self.owner])[~self.is_first]


class Points:
    """Where tangents touch the curves of some owners."""

    def __init__(self) -> None:
        self.owner: Indices = np.zeros(0, dtype=np.int64)
        self.x: Array = np.zeros(0)

    def add(self, owner: Indices, x: Array) -> int:
        """Returns how many were new."""
        before = len(self.x)
        owner = np.append(self.owner, owner)
        x = np.append(self.x, x)
        kept = np.unique(np.column_stack([owner, np.round(x, 5)]), axis=0, return_index=True)[1]
        self.owner = owner[kept]
        self.x = x[kept]
        return len(self.x) - before


def with_twins(kind: Indices, owner: Indices, x: Array) -> tuple[Indices, Array]:
    """Each point also for the other owners of the same kind, so that they stay alike."""
    order = np.argsort(kind, kind="stable")
    first, end = (np.searchsorted(kind[order], kind[owner], side) for side in ("left", "right"))
    counts = end - first
    return order[first.repeat(counts) + positions_within(counts)], x.repeat(counts)
