"""The series that a search logs, thinned as they grow."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

_MOST_POINTS = 64  # then every other one goes
_MOST_SERIES = 20
_NAME = re.compile(r"[A-Za-z]\w{0,59}", re.ASCII)  # so that it can name a metric or a file

Logged = float | Callable[[], float]


class Reading(NamedTuple):
    """A series' value after so many evaluations."""

    name: str
    evaluations: int
    value: float


class Logbook:
    def __init__(self) -> None:
        self._series: dict[str, _Thinned] = {}

    def add(self, name: str, evaluations: int, value: Logged) -> None:
        series = self._series.get(name) or self._start(name)
        is_due = series.calls % series.stride == 0
        series.calls += 1
        if callable(value):
            if not is_due:
                return
            value = value()
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise ValueError(f"log() takes one number for {name}, not {value!r:.60}.") from None
        if not math.isfinite(number):
            return
        series.last = evaluations, number
        if is_due:
            series.points.append(series.last)
            if len(series.points) > _MOST_POINTS:
                series.points = series.points[::2]
                series.stride *= 2

    def readings(self) -> list[Reading]:
        """Of several values at one count of evaluations, the last stands."""
        return [
            Reading(name, *point)
            for name, series in self._series.items()
            if series.last
            for point in dict([*series.points, series.last]).items()
        ]

    def _start(self, name: str) -> "_Thinned":
        if not _NAME.fullmatch(name):
            raise ValueError(f"log() cannot take the name {name!r}. Use letters, digits and _.")
        if len(self._series) == _MOST_SERIES:
            raise ValueError(f"log() keeps at most {_MOST_SERIES} series, and {name} is one more.")
        return self._series.setdefault(name, _Thinned())


class _Thinned:
    def __init__(self) -> None:
        self.points: list[tuple[int, float]] = []
        self.last: tuple[int, float] | None = None
        self.calls = 0
        self.stride = 1
