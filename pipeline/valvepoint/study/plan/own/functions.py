"""A user's functions and classes as objects: which is the search, its name, a copy that travels."""

import inspect
import io
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle

from valvepoint.errors import InputError
from valvepoint.solvers.targets import lasting_name
from valvepoint.study.plan.own.contents import Contents, is_installed
from valvepoint.study.plan.own.sources import Source, local_files, module_of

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
    seen = set[str]()
    due = [name]
    while due:
        word = due.pop()
        if word not in seen:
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


def names_of(function: Callable[..., Any]) -> tuple[str, str]:
    """Its name, and the `_target_` that a YAML file would give it, which seeds its draws."""
    while isinstance(function, partial):
        function = function.func
    name = getattr(function, "__name__", type(function).__name__)
    if getattr(function, "__qualname__", None) == name and name.isidentifier():
        if is_installed(function.__module__):
            return name, lasting_name(f"{function.__module__}.{name}")
        with suppress(TypeError, OSError):  # a notebook's cell has no file
            file = Path(inspect.getfile(inspect.unwrap(function)))
            if file.is_file():
                return name, f"{module_of(file)[1]}.{name}"
    return name, name


def freeze(name: str, function: Callable[..., Any]) -> Source:
    """The function as it is now, with all of the user's own that it reaches."""
    try:
        contents = Contents(function)
        pickled = io.BytesIO()
        own = contents.modules - cloudpickle.list_registry_pickle_by_value() - {"__main__"}
        with ExitStack() as registered:
            for module in (sys.modules[key] for key in own if key in sys.modules):
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            _Pickler(pickled).dump(function)
    except Exception as error:  # an object's own __reduce__ may raise anything
        raise InputError(
            f"The algorithm {name} uses an object that cannot be copied for each trial ({error}). "
            "Create that object inside the function, or run the algorithm from a .py file."
        ) from None
    files = local_files(contents.imports)
    digest = Contents([contents.digest, sorted(files.items())]).digest
    with suppress(TypeError, OSError):
        files["function.txt"] = inspect.getsource(function)  # for the study's readers
    return Source(files, pickled=pickled.getvalue(), own_digest=digest)


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Cloudpickle tags a class, to load it once in a process. Each trial needs its own."""
        reduced = super().reducer_override(value)
        if isinstance(reduced, tuple) and "_make_skeleton" in getattr(reduced[0], "__name__", ""):
            build, (*parts, _tag, extra), *state = reduced
            return build, (*parts, None, extra), *state
        return reduced
