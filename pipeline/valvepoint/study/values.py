"""Checks a user's value against a type annotation, and says in words what would be accepted."""

import math
import numbers
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from valvepoint.errors import InputError, unknown
from valvepoint.solvers.parameters import Between

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "a name"}
_LARGEST_WHOLE = 2**63 - 1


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


def spelled(value: Any) -> str:
    """`value` as it is written on the command line."""
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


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
