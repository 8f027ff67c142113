"""The values that a text in Hydra's grammar stands for.

Hydra parses. Its `sort` moves the values of a range, its `shuffle` differs from launch to launch,
and its sweeps turn null, lists and quoted text into other text, so those are done here.
"""

import math
import random
import warnings
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache, wraps
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Glob, QuotedString, RangeSweep, Sweep
from hydra.errors import HydraException

from valvepoint.errors import InputError, InputWarning
from valvepoint.limits import MAX_TRIALS


class Unparsable(InputError):
    """The text is not in the grammar."""


def values_of(key: str, text: str, names: Callable[[], Sequence[str]] | None = None) -> list[Any]:
    """`names` gives what a glob chooses from."""
    try:
        found = _parser().parse_override(f"key={text}").value()
    except HydraException as error:
        lines = str(error).partition("\nSee ")[0].splitlines()
        raise Unparsable(
            f"{key}={text} cannot be parsed: {lines[0].rstrip('.')}. "
            "Write a value, a list such as 0,0.5,1, or a range such as 'range(30)'."
        ) from None
    if isinstance(found, RangeSweep):
        return _expand(key, found)
    if isinstance(found, Glob) and names:
        return found.filter(list(names()))
    values = _plain(found.list if isinstance(found, ChoiceSweep) else [found])
    if any(isinstance(value, Sweep | Glob) for value in values):
        raise InputError(f"{key}={text} has no list of values. Use a list or a range.")
    return list(values)


def typed(text: str) -> Any:
    """The one number, flag or null that `text` spells, or else `text`."""
    try:
        (value,) = values_of("", text)
    except ValueError:
        return text
    return value if value is None or isinstance(value, int | float) else text


def check_count(key: str, count: int) -> None:
    if count > MAX_TRIALS:
        raise InputError(
            f"{key} has {count:,} values, and a study's limit is {MAX_TRIALS:,} trials. "
            "Use fewer values, or split the study."
        )


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value


def _expand(key: str, sweep: RangeSweep) -> list[Any]:
    """In decimal arithmetic, so that range(0,1.1,0.1) holds 0.3 and ends at 1."""
    ends: Any = sweep.start, sweep.stop, sweep.step
    if not sweep.step or not all(abs(end) < 1e300 for end in ends):
        raise InputError(
            f"The range of {key} has no end. Give finite ends and a step other than 0."
        )
    start, stop, step = (Decimal(str(end)) for end in ends)
    check_count(key, count := max(math.ceil((stop - start) / step), 0))
    if all(isinstance(end, int) for end in ends):
        return list(range(int(start), int(stop), int(step)))
    return [float(start + k * step) for k in range(count)]


@cache
def _parser() -> OverridesParser:
    functions = create_functions()
    table = functions.functions
    table["sort"] = _on_values(table["sort"])
    table["shuffle"] = _on_values(_shuffle)
    table["int"] = _with_notice(table["int"])
    return OverridesParser(functions)


def _on_values(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, given a range as the choice of its values."""

    def listed(value: Any) -> Any:
        if isinstance(value, RangeSweep | ChoiceSweep):
            items = _expand("a sweep", value) if isinstance(value, RangeSweep) else value.list
            return ChoiceSweep(list=_plain(items))
        return _plain(value)

    def call(*args: Any, **options: Any) -> Any:
        return function(*map(listed, args), **{k: listed(v) for k, v in options.items()})

    return call


def _shuffle(*args: Any, **named: Any) -> Any:
    """The same order at every launch: a shuffled list is a value, and enters the trials' ids."""
    given = [*args, *(value for value in named.values() if value is not None)]
    found = given[0] if len(given) == 1 else ChoiceSweep(list=given)
    items = found.list if isinstance(found, ChoiceSweep) else found
    if isinstance(items, list):
        random.Random(0).shuffle(items)
    return found


def _with_notice(cast: Callable[..., Any]) -> Callable[..., Any]:
    """Hydra casts a range's ends and step, not its values. That stays, but not in silence."""

    @wraps(cast)
    def call(*args: Any, **options: Any) -> Any:
        found = cast(*args, **options)
        for given in (*args, *options.values()):
            if isinstance(given, RangeSweep) and isinstance(found, RangeSweep) and found.step:
                if _expand("a sweep", found) == list(map(int, _expand("a sweep", given))):
                    continue
                warnings.warn(
                    f"int() cuts the ends and the step of a range, which gives range({found.start},"
                    f"{found.stop},{found.step}). To cut each value, write int(sort(range(…))).",
                    InputWarning,
                    stacklevel=1,
                )
        return found

    return call
