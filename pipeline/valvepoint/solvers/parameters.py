"""The types of algorithms' parameters. Values are checked against them before a trial starts."""

from dataclasses import dataclass
from math import ceil, inf
from typing import Annotated, Any


@dataclass(frozen=True)
class Between:
    low: float
    high: float = inf


Iterations = Annotated[int, Between(1)]
Probability = Annotated[float, Between(0, 1)]
NonNegative = Annotated[float, Between(0)]
# Mantegna's formula holds on this range.
LevyExponent = Annotated[float, Between(0.3, 1.99)]


def told_apart(value: Any) -> Any:
    """A parameter's value in a form to compare and hash, since Python holds that True equals 1."""
    if isinstance(value, dict):
        return frozenset((key, told_apart(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(told_apart, value))
    return (bool, value) if isinstance(value, bool) else value


def iterations_for(budget: float, population: object) -> int:
    """What `max_evaluations` sets `iterations` to."""
    return ceil(budget / (population if isinstance(population, int) and population else 1))
