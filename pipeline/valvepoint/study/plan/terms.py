"""Users' terms as a study sees them: a name, code that can travel, and parameters."""

import inspect
import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import Any, get_type_hints

from valvepoint.errors import InputError, unknown
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.system import System
from valvepoint.study.plan.own.sources import (
    Source,
    file_source,
    imported,
    importing,
    is_python_file,
)
from valvepoint.wording import spelled

TERM = "term."
NO_TERM = "none"


@dataclass(frozen=True)
class TermCode:
    """Calling it gives the function, so it is what an `OwnTerm` loads."""

    name: str
    target: str
    source: Source = field(compare=False)
    digest: str
    settings: str = "{}"  # the parameters, as JSON
    required: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # the parameters that are text
    reals: tuple[str, ...] = ()

    def __call__(self) -> Callable[..., Any]:
        with importing(f"term {self.name}"), imported(self.target, self.source) as found:
            return _callable(found)

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(json.loads(self.settings))

    @property
    def setters(self) -> dict[str, str]:
        """By key, the parameter that it sets. Those that name this term come last."""
        names = (*self.parameters, *self.required)
        return {f"{TERM}{own}{name}": name for own in ("", f"{self.name}.") for name in names}

    def added_to(self, system: System) -> System:
        """In the place of the mark of the same term, in a system that a study stored."""
        missing = [name for name in self.required if name not in self.parameters]
        if missing:
            raise InputError(f"The term {self.name} needs a value: set {TERM}{missing[0]}.")
        others = (t for t in system.terms if getattr(t, "title", None) != self.name)
        term = OwnTerm(title=self.name, digest=self.digest, parameters=self.parameters, load=self)
        return term.added_to(replace(system, terms=tuple(others)))

    def with_parameters(self, values: Mapping[str, Any]) -> "TermCode":
        """Those of `values` that it has, each in one form, so that 1 and 1.0 name one problem."""
        own = self.parameters
        for name in values.keys() & {*own, *self.required}:
            own[name] = value = values[name]
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if name in self.names and value is not None:
                own[name] = spelled(value)
            elif name in self.reals and is_number:
                own[name] = float(value)
            elif name in self.reals and value is not None:
                raise InputError(f"{TERM}{name}={spelled(value)} is not valid. Give a number.")
        try:
            return replace(self, settings=json.dumps(own, sort_keys=True, allow_nan=False))
        except (TypeError, ValueError):
            raise InputError(
                f"A parameter of the term {self.name} cannot be stored. Give a finite number, "
                "text, true, false, null, or a list of them."
            ) from None


def split_terms(text: str) -> list[str]:
    """The files or objects of one value of the key `term`, which + joins."""
    parts = re.findall(r"(<[^>]*>'*|none|.+?\.py(?::\w+)?|.+)(?:\+|$)", text)
    return [part for part in parts if part != NO_TERM]


def term_from_file(written: str) -> TermCode:
    """The one term of `file.py`, or `file.py:function`."""
    if not is_python_file(written):
        raise InputError(f"term={written} is no Python file. Give one, as in term=my_term.py.")
    path, module, chosen, source = file_source(written, "term")
    with importing(f"term {path}"), imported(f"{module}.__dict__", source) as members:
        own = {k: v for k, v in members.items() if getattr(v, "__module__", None) == module}
        found = {k: v for k, v in own.items() if not k.startswith("_") and _is_term(v)}
    name = chosen
    if not chosen and ("term" in found or len(found) == 1):
        name = "term" if "term" in found else next(iter(found))
    if not chosen and not name and found:
        raise InputError(
            f"{path} has several terms: {', '.join(found)}. Name one, as in "
            f"term={path}:{next(iter(found))}, or start the others' names with _."
        )
    if not callable(own.get(name)):
        raise InputError(f"{path} has no term. Write a function {name or 'term'}(model, …).")
    return _described(chosen or path.stem, f"{module}.{name}", source, own[name])


def term_from_object(given: Any) -> TermCode:
    """A function, or an object that is called, or one with a method `state`."""
    from valvepoint.study.plan.own.functions import freeze, names_of

    if inspect.isclass(given):
        raise InputError(f"The term {given.__name__} is a class. Give an object of it.")
    name, target = names_of(given)
    return _described(name, target, freeze(name, given), given)


def is_term_object(value: Any) -> bool:
    return callable(value) or callable(getattr(value, "state", None))


def swept(codes: list[TermCode], grid: Mapping[str, list[Any]]) -> Iterator[tuple[TermCode, ...]]:
    """`term.mw` goes to each term that has `mw`, unless `term.NAME.mw` sets that term's alone."""
    if len({code.name for code in codes}) < len(codes):
        raise InputError("Two terms have one name. Give each once, or rename one.")
    sources = []  # for each term, the key that sets each of its parameters
    for code in codes:
        sources.append({name: key for key, name in code.setters.items() if key in grid})
    keys = sorted({key for own in sources for key in own.values()})
    for values in product(*(grid[key] for key in keys)):
        chosen = dict(zip(keys, values, strict=True))
        yield tuple(
            code.with_parameters({name: chosen[key] for name, key in own.items()})
            for code, own in zip(codes, sources, strict=True)
        )


def parameters_text(by_term: Mapping[str, Mapping[str, Any]]) -> str:
    """The column `term_parameters`. A name that two terms have stands under each term's name.

    It stands alone too, if their values are equal.
    """
    found = {}
    for term, parameters in by_term.items():
        for name, value in parameters.items():
            values = [own[name] for own in by_term.values() if name in own]
            if len(values) > 1:
                found[f"{term}.{name}"] = value
            if all(each == value for each in values):
                found[name] = value
    return json.dumps(found, sort_keys=True, ensure_ascii=False)


def check_parameters(keys: set[str], codes: list[TermCode]) -> None:
    known = {key for code in codes for key in code.setters}
    for key in sorted(key for key in keys if key.startswith(TERM) and key not in known):
        if not codes:
            raise InputError(f"{key} is a parameter of a term. Give its file, as in term=FILE.py.")
        raise unknown(
            f"parameter of {', '.join(sorted({c.name for c in codes}))}:", key, sorted(known)
        )


def _is_term(value: Any) -> bool:
    return inspect.isfunction(value) and [*inspect.signature(value).parameters][:1] == ["model"]


def _callable(given: Any) -> Callable[..., Any]:
    state = getattr(given, "state", None)
    return state if callable(state) else given


def _described(name: str, target: str, source: Source, given: Any) -> TermCode:
    function = _callable(given)
    taken = [*inspect.signature(function).parameters.values()]
    if not taken:
        raise InputError(f"The term {name} takes no argument. Write it as {name}(model, …).")
    own = [p for p in taken[1:] if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    try:
        hints = get_type_hints(function.func if isinstance(function, partial) else function)
    except (NameError, TypeError):
        hints = {}
    kinds = {p.name: hints.get(p.name, type(p.default)) for p in own}
    names, reals = (tuple(k for k, kind in kinds.items() if kind is each) for each in (str, float))
    code = TermCode(name, target, source, source.digest, "{}", tuple(kinds), names, reals)
    plain = str, int, float, bool, list, tuple, type(None)
    defaults = {p.name: p.default for p in own if isinstance(p.default, plain)}
    required = tuple(p.name for p in own if p.default is p.empty)
    return replace(code.with_parameters(defaults), required=required)
