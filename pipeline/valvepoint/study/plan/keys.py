"""The keys of a study, their types, and the check of a value. conf/config.yaml has the defaults."""

import math
import numbers
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from valvepoint.errors import InputError, unknown
from valvepoint.filesystem.place import Place
from valvepoint.solvers.parameters import Between, NonNegative
from valvepoint.study.plan.scenarios import LINES, QUANTITIES, SCALE
from valvepoint.wording import spelled

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "a name"}
_LARGEST_WHOLE = 2**63 - 1

Count = Annotated[int, Between(1)]
Seconds = Annotated[float, Between(0.001, 1e8)]

# Keys that shape a trial, and can be swept. So can `algorithm.<parameter>`, and a scale with the
# name of a unit or a group after it.
AXES: dict[str, Any] = {
    "system": str,
    "demand": NonNegative | None,
    "copies": Count,
    "weather": str,
    "window": str,
    "draw": Annotated[int, Between(0)] | None,
    "network": Literal["none", "dc", "ac"] | None,
    "secure": bool | None,
    "add": str,
    "reserve": Annotated[float, Between(0, 1)] | None,
    **{SCALE + quantity: NonNegative for quantity in QUANTITIES},
    SCALE + LINES: NonNegative,
    "outage": str,
    "carbon_price": NonNegative,
    "commitment": Literal["false", "true", "relaxed"] | None,
    "unserved_price": NonNegative | None,
    "surplus_price": NonNegative | None,
    "term": Any,  # files, or with a parameter's name after it, that one's value
    "objective": str,
    "cap": float | None,  # with a quantity's name after it
    "weight": Annotated[float, Between(0, 1)],
    "price_penalty": Literal["interpolated", "step"] | NonNegative,
    "emission_cap": float | None,
    "front": str,  # the names, with commas between them
    "periodic": bool,
    "algorithm": str,
    "polish": Literal["sqp", "local_sqp", "slsqp", "none"],
    "constraints": Literal["repair", "penalty", "none"],  # or a .py file
    "penalty_factor": Annotated[float, Between(1e-12)] | None,
    "max_evaluations": Count | None,
    "descend_every": Count | None,
    "seed": Annotated[int, Between(0)],
}
PROBLEM_KEYS = tuple(AXES)[: list(AXES).index("algorithm")]  # the others are of the method
SCENARIO_KEYS = PROBLEM_KEYS[PROBLEM_KEYS.index("draw") + 1 : PROBLEM_KEYS.index("objective")]
# Keys that say how the study runs.
SETTINGS: dict[str, Any] = {
    "output": str | None,
    "executor": Literal["ray", "serial", "slurm"],
    "executor.address": str | None,
    "executor.workers": Annotated[int, Between(1, 100_000)] | None,
    "executor.nodes": Annotated[int, Between(1, 100_000)] | None,
    "executor.cpus": Annotated[int, Between(1, 100_000)] | None,
    "executor.time": str | int | None,
    "executor.partition": str | int | None,
    "executor.account": str | int | None,
    "executor.options": str | None,
    "trial_timeout": Seconds | None,
    "bounds": bool,
    "bound_time_limit": Seconds,
    "tracking": Literal["trials", "configurations", "none"],
    "experiment": str | int | None,
    "report": bool,
}


@dataclass(frozen=True)
class Settings:
    output: Place
    executor: str
    executor_address: str | None
    executor_workers: int | None
    executor_nodes: int | None
    executor_cpus: int | None
    executor_time: str | int | None
    executor_partition: str | int | None
    executor_account: str | int | None
    executor_options: str | None
    trial_timeout: float | None
    bounds: bool
    bound_time_limit: float
    tracking: str
    experiment: str | int | None
    report: bool


def checked(key: str, value: Any, kind: Any) -> Any:
    """`value` in the one form that `kind` has, so that 1 and 1.0 name the same trial."""
    options = get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)
    for option in options:
        fits, result = _as(value, option)
        if fits:
            return result
    if get_origin(kind) is Literal:
        raise unknown(key, value, map(str, get_args(kind)))
    raise InputError(
        f"{key}={spelled(value)} is not valid. Give {' or '.join(map(_words, options))}."
    )


def _as(value: Any, kind: Any) -> tuple[bool, Any]:
    if get_origin(kind) is Annotated:
        base, *notes = get_args(kind)
        fits, value = _as(value, base)
        ranges = [note for note in notes if isinstance(note, Between)]
        return fits and all(r.low <= value <= r.high for r in ranges), value
    if get_origin(kind) is Literal:
        return value in get_args(kind), value
    if kind in (int, float):
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False, value
        number: Any = value
        if not abs(number) <= (_LARGEST_WHOLE if kind is int else 1e300):
            return False, value
        return kind(number) == number or kind is float, kind(number) + 0
    return (isinstance(value, kind) if kind in (bool, str, NoneType) else True), value


def _words(kind: Any) -> str:
    if get_origin(kind) is Annotated:
        base, *notes = get_args(kind)
        for note in notes:
            if isinstance(note, Between) and math.isinf(note.high):
                return f"{_words(base)} of at least {note.low:g}"
            if isinstance(note, Between):
                return f"{_words(base)} from {note.low:g} to {note.high:g}"
        return _words(base)
    if get_origin(kind) is Literal:
        return ", ".join(map(str, get_args(kind)))
    return _WORDS.get(kind, "null")
