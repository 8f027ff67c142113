"""From a user's keys to checked configurations."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from valvepoint.model.system import System
from valvepoint.study.plan.algorithms import Algorithm, from_function
from valvepoint.study.plan.grid import Expansion, Planned
from valvepoint.study.plan.request import PARAMETER, RIVALS, Request, make_request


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
    rivals = {c.id: Planned(replace(c, is_rival=True), seeds) for c, seeds in theirs}
    return request, [*(p for p in plan if p.configuration.id not in rivals), *rivals.values()]


def name_objects(keys: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, System | Algorithm]]:
    """The keys with a name in the place of each system or function, and those by name."""
    given: dict[str, System | Algorithm] = {}

    def named(value: Any) -> Any:
        if callable(value):
            value = from_function(value, {}, frozen=True)
        if not isinstance(value, System | Algorithm):
            return value
        name = f"<{value.name}>"
        while name in given:
            name += "'"
        given[name] = value
        return name

    changed = {}
    for key in keys.keys() & {"system", "algorithm", RIVALS}:
        if isinstance(keys[key], list | tuple):
            changed[key] = [named(value) for value in keys[key]]
        elif (name := named(keys[key])) is not keys[key]:
            changed[key] = [name]
    return dict(keys) | changed, given


def algorithm_keys(
    algorithm: str | Path | Callable[..., Any], parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """The keys that choose this algorithm: a name, a file, or a function or class itself."""
    if callable(algorithm):
        return {"algorithm": from_function(algorithm, parameters, frozen=False)} | {
            PARAMETER + key: [value] for key, value in parameters.items()
        }
    return {"algorithm": [algorithm]} | {f"+{PARAMETER}{k}": [v] for k, v in parameters.items()}
