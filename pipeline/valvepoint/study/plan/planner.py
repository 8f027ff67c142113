"""From a user's keys to checked configurations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from valvepoint.errors import InputError
from valvepoint.model.system import System
from valvepoint.study.plan.algorithms import Algorithm, from_function
from valvepoint.study.plan.grid import Expansion, Given, Planned, id_and_folder
from valvepoint.study.plan.request import PARAMETER, RIVALS, Request, make_request
from valvepoint.study.plan.terms import TERM, TermCode, is_term_object, term_from_object


def plan_study(
    keys: Mapping[str, Any], config_dir: str | Path | None = None
) -> tuple[Request, list[Planned]]:
    """With no keys at all, the demonstration study."""
    keys, given = name_objects(keys or {"study": "demo"})
    request = make_request(keys, config_dir)
    plan = Expansion(request, given).plan()
    if not request.rivals:
        return request, plan
    theirs = Expansion(replace(request, grids=list(request.rivals), named=set()), given).plan()
    rivals = {id_and_folder(c): Planned(replace(c, is_rival=True), seeds) for c, seeds in theirs}
    others = [planned for planned in plan if id_and_folder(planned.configuration) not in rivals]
    return request, [*others, *rivals.values()]


def plan_system(keys: Mapping[str, Any]) -> System:
    """The one system that these keys of a problem give, whether or not it has a solution."""
    keys, given = name_objects(keys)
    systems = Expansion(make_request(keys), given).systems()
    if len(systems) > 1:
        raise InputError("This takes one value for each key. To sweep, run a study.")
    return systems[0]


def name_objects(keys: Mapping[str, Any]) -> tuple[dict[str, Any], Given]:
    """The keys with a name in the place of each system, function or term, and those by name."""
    given: Given = {}

    def named(value: Any) -> Any:
        if callable(value) and not isinstance(value, TermCode):
            value = from_function(value, {}, frozen=True)
        if not isinstance(value, System | Algorithm | TermCode):
            return value
        name = f"<{value.name}>"
        while name in given:
            name += "'"
        given[name] = value
        return name

    def term_named(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [term_named(each) for each in value]
        if is_term_object(value):
            return named(term_from_object(value))
        return str(value) if isinstance(value, Path) else value

    changed = {}
    term = keys.get("term")
    if term is not None and not isinstance(term, str):
        changed["term"] = term_named(term if isinstance(term, list | tuple) else [term])
    for key in keys.keys() & {"system", "algorithm", RIVALS}:
        if isinstance(keys[key], list | tuple):
            changed[key] = [named(value) for value in keys[key]]
        elif (name := named(keys[key])) is not keys[key]:
            changed[key] = [name]
    return dict(keys) | changed, given


def term_keys(term: Any, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    """The keys that add a term, or a list of them: each a file, a function or an object."""
    keys = {TERM + name: [value] for name, value in (parameters or {}).items()}
    return keys if term is None else {"term": [term]} | keys


def algorithm_keys(
    algorithm: str | Path | Callable[..., Any], parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """The keys that choose this algorithm: a name, a file, or a function or class itself."""
    if callable(algorithm):
        return {"algorithm": from_function(algorithm, parameters, frozen=False)} | {
            PARAMETER + key: [value] for key, value in parameters.items()
        }
    return {"algorithm": [algorithm]} | {f"+{PARAMETER}{k}": [v] for k, v in parameters.items()}
