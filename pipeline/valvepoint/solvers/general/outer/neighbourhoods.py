"""Which integer columns to set free, in a search for a better solution near the best one.

A few periods at a time are freed. Under commitment those take turns with a few units over the
whole horizon, since a start can seldom move far within a window.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Array, Indices

Free = NDArray[np.bool_]

SHORTEST = 3  # periods in a window
_SWITCHES = 300  # about so many are freed at first
_UNITS_A_WINDOW = 2  # turns


class Neighbourhoods:
    """`owners` has each switch's unit, or class of like units, and -1 for other columns."""

    def __init__(self, periods: int) -> None:
        self._periods = periods
        self._rng = np.random.default_rng(0)
        self._turn = 0
        self._length = 0
        self._units = 0.0
        self._gained = False
        self._windows = self._sweeps()
        self._by_units = False
        self._first_length = 1
        self.exhausted = False

    @property
    def effort(self) -> float:
        """The time that the latest one deserves, where the first deserved 1."""
        return 1.0 if self._by_units else self._length / self._first_length

    def next(self, periods: Indices, owners: Indices, doubts: Array) -> Free:
        """All are by integer column. `doubts` says how far each is from the relaxation, in MW."""
        switches = owners >= 0
        if not self._length:
            wide = _SWITCHES * self._periods // switches.sum() if switches.any() else 0
            self._length = self._first_length = max(SHORTEST, min(wide, self._periods // 4))
            self._units = max(_SWITCHES / self._periods, 2)
        self._turn += 1
        self._by_units = bool(switches.any()) and self._turn % (_UNITS_A_WINDOW + 1) > 0
        if not self._by_units:
            return np.isin(periods, next(self._windows))
        names, owner = np.unique(owners[switches], return_inverse=True)
        odds = np.sqrt(np.bincount(owner, doubts[switches]))
        odds += odds.mean() / 5 + 1e-9
        chosen = self._rng.choice(
            names, min(round(self._units), len(names)), replace=False, p=odds / odds.sum()
        )
        return ~switches | np.isin(owners, chosen)

    def learn(self, gained: bool, finished: bool) -> None:
        """How the search of the latest one ended. What is easy and gains nothing grows."""
        self._gained |= gained
        if self._by_units and not gained:
            self._units = max(self._units * (1.1 if finished else 0.85), 2)

    def _sweeps(self) -> Iterator[Indices]:
        for sweep in count():
            step = max(self._length * 2 // 3, 1)
            self._gained = False
            for first in range(-(sweep % step), self._periods - self._length + step, step):
                yield np.arange(first, first + self._length)
            if not self._gained:
                self._length = self._length * 3 // 2 + 1
            self.exhausted = self._length >= self._periods
