"""Why a system has no feasible schedule, as it is told to the user."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array

_LISTED = 6  # periods, in a reason


class Impossible(NamedTuple):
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
    listed = ", ".join(str(period + 1) for period in missed[:_LISTED])
    if len(missed) > _LISTED:
        listed += ", …"
    worst = int(np.abs(shortfall).argmax())
    text = f"; the worst of {len(missed)} such periods ({listed}) is {worst + 1}"
    ends = float(shortfall.min()), float(shortfall.max())
    return f"{text}, {short_or_over(shortfall[worst])}", ends
