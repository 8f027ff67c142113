"""The values that a parameter may take, written in the grammar of Hydra's Optuna sweeper."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, RangeSweep, Sweep
from hydra.errors import HydraException

from valvepoint.errors import InputError
from valvepoint.solvers.parameters import told_apart
from valvepoint.wording import spelled

_DIGITS = 3  # a proposal is rounded to a thousandth of its scale or finer, so that it can be quoted
_LARGEST = 1e15  # past this, floats skip whole numbers


@dataclass(frozen=True)
class Interval:
    """Both ends belong to it."""

    low: float
    high: float
    whole: bool = False
    log: bool = False
    ordered = True

    def __str__(self) -> str:
        text = f"interval({spelled(self.low)},{spelled(self.high)})"
        text = f"int({text})" if self.whole else text
        return f"tag(log,{text})" if self.log else text

    @property
    def examples(self) -> list[Any]:
        return [self.low, self.high]

    def value_at(self, position: Any) -> Any:
        """The nearest value, also to a position outside."""
        if self.whole:
            return min(max(round(position), self.low), self.high)
        scale = min(self.high - self.low, position if self.log else math.inf)
        rounded = round(position, _DIGITS - math.floor(math.log10(scale)))
        return min(max(rounded, self.low), self.high)

    def position_of(self, value: Any) -> Any:
        """None for a value outside."""
        inside = type(value) in (int, float) and self.low <= value <= self.high
        return value if inside and not (self.whole and value % 1) else None


@dataclass(frozen=True)
class Choice:
    values: list[Any]
    ordered: bool = False  # as in a range, whose neighbours are alike
    written: Any = field(default=None, compare=False)  # as its user gave it

    def __str__(self) -> str:
        words = list(map(spelled, self.values))
        return ",".join([*words[:2], "…", words[-1]] if self.ordered and len(words) > 4 else words)

    @property
    def examples(self) -> list[Any]:
        return [self.values[0], self.values[-1]] if self.ordered else self.values

    def value_at(self, position: Any) -> Any:
        return self.values[position]

    def position_of(self, value: Any) -> Any:
        wanted = told_apart(value)
        return next((k for k, own in enumerate(self.values) if told_apart(own) == wanted), None)


Dimension = Interval | Choice
Space = Mapping[str, Dimension]  # by parameter
Setting = dict[str, Any]  # a value for each parameter of a space


def read_dimension(key: str, written: Any, listed: Callable[[str, Any], list[Any]]) -> list[Any]:
    """One item: a dimension, or else the one fixed value. `listed` expands a study's sweep."""
    sweep = _parsed(written)
    tags = sweep.tags if sweep else set()
    if tags - {"log"}:
        raise InputError(f"{key}={written} has the tag {min(tags - {'log'})}. The only tag is log.")
    if isinstance(sweep, IntervalSweep):
        return [_interval(f"{key}={written}", sweep.start, sweep.end, bool(tags))]
    values = listed(key, written)
    ordered = isinstance(written, range) or (isinstance(sweep, RangeSweep) and not sweep.shuffle)
    if tags:
        if not (ordered and len(values) > 1 and values[1] - values[0] == 1):
            raise InputError(
                f"{key}={written} cannot have a log scale. Write tag(log,interval(LOW,HIGH))."
            )
        return [_interval(f"{key}={written}", values[0], values[-1], log=True)]
    if not ordered:
        values = [v for k, v in enumerate(values) if told_apart(v) not in told_apart(values[:k])]
    return [Choice(values, ordered, written)] if len(values) > 1 else values


def in_study_file(dimension: Dimension) -> Any:
    """The form from which `read_dimension` gives it back."""
    if isinstance(dimension, Interval):
        text = f"interval({dimension.low!r},{dimension.high!r})"
        return f"tag(log,{text})" if dimension.log else text
    steps = dimension.written
    if isinstance(steps, range):
        return f"range({steps.start},{steps.stop},{steps.step})"
    return dimension.written if dimension.ordered else dimension.values


def assigned(setting: Setting) -> str:
    return " ".join(f"{name}={spelled(value)}" for name, value in setting.items())


def _parsed(written: Any) -> Sweep | None:
    if not isinstance(written, str):
        return None
    try:
        found = OverridesParser.create().parse_override(f"key={written}").value()
    except HydraException:  # the study's own parser words the error
        return None
    return found if isinstance(found, Sweep) else None


def _interval(text: str, low: Any, high: Any, log: bool) -> Interval:
    if not -_LARGEST <= low < high <= _LARGEST:
        raise InputError(
            f"{text} is empty or has no end. Give a lower end and then a higher one, both within "
            f"±{_LARGEST:g}."
        )
    if log and low <= 0:
        raise InputError(f"{text} is on a log scale, which has no {low:g}. Start above 0.")
    return Interval(low, high, isinstance(low, int), log)
