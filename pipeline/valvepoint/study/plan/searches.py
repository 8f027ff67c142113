"""Tells the search in a user's file from its helpers."""

import inspect
from collections.abc import Iterator, Mapping
from types import CodeType
from typing import Any

_SCORING = {"evaluate", "evaluate_objectives", "descend"}


def searches_among(own: Mapping[str, Any]) -> list[str]:
    """The searches among the functions and classes that a file defines.

    A helper may look like one. It is known by being used by a search, or by scoring nothing.
    """
    public = {name: value for name, value in own.items() if not name.startswith("_")}
    classes = [k for k, v in public.items() if inspect.isclass(v) and hasattr(v, "search")]
    takes = {
        k: [*inspect.signature(v).parameters] for k, v in public.items() if inspect.isfunction(v)
    }
    found = [name for name, words in takes.items() if words[:2] == ["problem", "rng"]] + classes
    found = found or [name for name, words in takes.items() if len(words) >= 2]
    uses = {name: _reached(name, own) - {name} for name in found}
    found = [name for name in found if not any(name in used for used in uses.values())] or found
    return [name for name in found if uses[name] & _SCORING] or found


def _reached(name: str, own: Mapping[str, Any]) -> set[str]:
    """The names that its code mentions, and those in the file's other code that it leads to."""
    seen, due = set[str](), [name]
    while due:
        if (word := due.pop()) not in seen:
            seen.add(word)
            due += _mentioned(own.get(word))
    return seen


def _mentioned(value: Any) -> Iterator[str]:
    if isinstance(value, CodeType):
        yield from value.co_names
        parts = value.co_consts
    elif inspect.isclass(value):
        yield from (base.__name__ for base in value.__bases__)
        parts = tuple(part for part in vars(value).values() if not inspect.isclass(part))
    elif callable(value):
        function = inspect.unwrap(value)
        defaults = getattr(function, "__defaults__", None) or ()
        yield from (getattr(default, "__name__", "") for default in defaults)
        parts = (getattr(function, "__code__", None),)
    else:
        return
    for part in parts:
        yield from _mentioned(part)
