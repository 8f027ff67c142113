"""The keys `objective`, `cap.NAME` and `front`, to and from the columns of a row."""

import json
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from valvepoint.errors import InputError, unknown
from valvepoint.model.objectives import (
    COST_AND_EMISSION,
    KINDS,
    SUM,
    ByQuantity,
    Objective,
    parse_sum,
    spelled_sum,
)
from valvepoint.model.system import System
from valvepoint.wording import spelled

CAP = "cap."
DEFAULT_FRONT = ",".join(COST_AND_EMISSION)
_RULES = (None, "interpolated", "step")  # any other price_penalty is a number


def spelled_objective(given: Any) -> str:
    """One spelling for each, so that `loss*40 + cost` and `cost+40*loss` name the same trials."""
    if not isinstance(given, str):
        raise InputError(f"objective={given} is no objective. Give a name, as in objective=loss.")
    return given if given in KINDS else spelled_sum(parse_sum(given))


def spelled_fronts(values: list[Any]) -> list[str]:
    """The values of the key `front`. A plain list of names, as a YAML file gives it, is one."""
    if all(isinstance(value, str) and "," not in value for value in values):
        values = [values]
    fronts = []
    for value in values:
        names = value.strip("[]").split(",") if isinstance(value, str) else value
        is_list = isinstance(names, list | tuple) and all(isinstance(x, str) for x in names)
        names = [name.strip() for name in names] if is_list else []
        if len(names) < 2 or len(set(names)) < len(names):
            raise InputError(
                f"front={spelled(value)} is no front. Name two or more different quantities, as "
                "in 'front=[cost,emission,loss]'."
            )
        fronts.append(",".join(names))
    return fronts


def setting_of(objective: str) -> str | None:
    """The key that holds this objective's one setting. A sum has none."""
    if objective in ("weighted", "normalized"):
        return "weight"
    return objective if objective in KINDS else None


def swept_caps(grid: Mapping[str, list[Any]]) -> Iterator[ByQuantity]:
    axes = {key.removeprefix(CAP): grid[key] for key in sorted(grid) if key.startswith(CAP)}
    for values in product(*axes.values()):
        yield tuple(pair for pair in zip(axes, values, strict=True) if pair[1] is not None)


def make_objective(
    text: str, caps: ByQuantity = (), front: str = DEFAULT_FRONT, **setting: Any
) -> Objective:
    names = tuple(front.split(","))
    if text in KINDS:
        return Objective(text, caps=caps, front=names, **setting)
    return Objective(SUM, weights=parse_sum(text), caps=caps, front=names)


def check_spelling(objective: Objective, system: System) -> None:
    """One unknown word may be a misspelt kind of objective, as well as a misspelt quantity."""
    text = spelled_sum(objective.weights)
    if text.isidentifier() and text not in (*system.quantities, "emission", "loss"):
        raise unknown(f"objective of {system.name}:", text, [*KINDS, *system.quantities])


def objective_columns(objective: Objective) -> dict[str, Any]:
    rule = objective.price_penalty
    return {
        "objective": spelled_sum(objective.weights) if objective.kind == SUM else objective.kind,
        "weight": objective.weight,
        "price_penalty": f"{rule:.12g}" if isinstance(rule, float) else rule,
        "emission_cap": objective.emission_cap,
        "caps": json.dumps(dict(objective.caps), ensure_ascii=False),
        "front_objectives": ",".join(objective.front),
    }


def objective_of(row: Mapping[str, Any]) -> Objective:
    rule = row["price_penalty"]
    return make_objective(
        row["objective"],
        tuple(sorted(json.loads(row["caps"]).items())),
        row.get("front_objectives") or DEFAULT_FRONT,
        weight=row["weight"],
        price_penalty=rule if rule in _RULES else float(rule),
        emission_cap=row["emission_cap"],
    )


def objective_identity(objective: Objective) -> list[Any]:
    """What it adds to an id. Without weights or caps, that is what the first release had."""
    first = [objective.kind, objective.weight, objective.price_penalty, objective.emission_cap]
    if objective.front != COST_AND_EMISSION:
        return [*first, objective.weights, objective.caps, objective.front]
    if objective.weights or objective.caps:
        return [*first, objective.weights, objective.caps]
    return first


def named_quantities(objective: Objective) -> list[str]:
    return list(dict.fromkeys(name for name, _ in (*objective.weights, *objective.caps)))
