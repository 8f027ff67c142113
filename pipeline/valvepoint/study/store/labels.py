"""Short names for problems and methods: they spell out only what varies in the study."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from valvepoint.model.changes.windows import CUTS, WHOLE
from valvepoint.solvers.parameters import iterations_for, told_apart
from valvepoint.study.plan.episodes import OWN_WEATHER
from valvepoint.study.plan.objectives import DEFAULT_FRONT
from valvepoint.study.store.schema import SCENARIO_AXES
from valvepoint.wording import spelled

Axes = Mapping[str, Any]
LOWER_ESTIMATE = "lower estimate"  # what commitment=relaxed gives, in the place of a schedule
_EARLIER = "(earlier)"
_CURRENT = "(current)"
EDITS = {"term": "term_id", "add": "add_id"}  # the keys that name files, with their hashes
_HANDLING = {"repair": [], "none": ["unrepaired"]}  # any other `constraints` shows as it is


def plain_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows with None for what is missing."""
    rows: list[dict[str, Any]] = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return rows


def with_labels(summary: pd.DataFrame) -> pd.DataFrame:
    rows = plain_rows(summary)
    return summary.assign(problem=problem_labels(rows), method=method_labels(rows))


def problem_labels(rows: Sequence[Axes]) -> list[str]:
    return [
        f"{name} {objective_label(row)}"
        for name, row in zip(system_labels(rows), rows, strict=True)
    ]


def label_words(row: Axes) -> list[str]:
    """Of its `problem` and `method`. The name of a scenario is one, whatever it holds."""
    text = f"{row['problem']} {row['method']}"
    if not row.get("scenario"):
        return text.split()
    before, name, after = text.partition(f" {row['scenario']} ")
    return [*before.split(), name.strip(), *after.split()]


def system_labels(rows: Sequence[Axes]) -> list[str]:
    """The system, its scenario, and the constraints on its schedule."""
    labels = []
    for row, base, words in zip(rows, base_labels(rows), _scenario_words(rows), strict=True):
        if row["periodic"]:
            words.append("periodic")
        labels.append(" ".join([base, *words]))
    return labels


def _scenario_words(rows: Sequence[Axes]) -> list[list[str]]:
    """A name stands for the keys that all of its rows have alike."""
    changes = _changes(rows)
    alike: dict[str, dict[str, str]] = {}
    for row, own in zip(rows, changes, strict=True):
        if row.get("scenario"):
            first = alike.get(row["scenario"], own)
            alike[row["scenario"]] = {
                key: text for key, text in first.items() if own.get(key) == text
            }
    found = []
    for row, own in zip(rows, changes, strict=True):
        name = row.get("scenario")
        implied = alike.get(name or "", {})
        words = [f"{key}={text}" for key, text in own.items() if key not in implied]
        if LOWER_ESTIMATE in implied.get("commitment", ""):
            words.append(f"({LOWER_ESTIMATE})")
        found.append([name, *words] if name else words)
    return found


def _changes(rows: Sequence[Axes]) -> list[dict[str, str]]:
    """For each row, the keys of its scenario that its label needs, with their values spelled."""
    reserves = _distinct(rows, ("system",), "reserve")
    modes = _distinct(rows, ("system",), "commitment")
    networks = _distinct(rows, ("system",), "network")
    settings = _distinct([{"term": None, **row} for row in rows], ("term",), "term_parameters")
    found = []
    for row, changed in zip(rows, told_settings(rows), strict=True):
        if any(reserves[row["system"],]):  # 0 may be the change, from a system's own reserve
            changed = {"reserve": row.get("reserve") or 0.0} | changed
        if len(modes[row["system"],] - {None}) > 1:
            changed["commitment"] = row.get("commitment") or "false"
        elif changed.get("commitment") == "true":  # only a relaxation needs a mark of its own
            del changed["commitment"]
        changed.pop("network", None)
        if len(networks[row["system"],]) > 1:
            changed = {"network": row["network"]} | changed
        if changed.get("commitment") == "relaxed":
            changed["commitment"] += f" ({LOWER_ESTIMATE})"
        if "term" in changed:  # of its parameters, only those that vary
            fixed = _fixed_parameters(settings[row["term"],])
            fixed |= _set_by_term(changed)
            changed = {key: value for key, value in changed.items() if key not in fixed}
        found.append({key: spelled(value) for key, value in changed.items()})
    return found


def told_settings(rows: Sequence[Axes]) -> list[dict[str, Any]]:
    """Each row's `scenario_settings`. A file that was edited shows which version it is."""
    found = list(map(scenario_settings, rows))
    for key, column in EDITS.items():
        edits = _distinct([{key: None, **row} for row in rows], (key,), column)
        current = {row.get(column) for row in rows if row.get("current", True)}
        for row, own in zip(rows, found, strict=True):
            if key in own and len(edits[row[key],]) > 1:
                own[key] += f"#{row[column][:6]}"
                if row[column] not in current:
                    own[key] += f" {_EARLIER}"
    return found


def _fixed_parameters(texts: set[str]) -> set[str]:
    first, *others = map(json.loads, texts)
    return {f"term.{k}" for k, value in first.items() if all(x.get(k) == value for x in others)}


def _set_by_term(keys: Iterable[str]) -> set[str]:
    """`term.mw`, where `term.grid.mw` says the same."""
    parts = (key.split(".") for key in keys)
    return {f"term.{each[2]}" for each in parts if each[0] == "term" and len(each) == 3}


def scenario_settings(row: Axes) -> dict[str, Any]:
    """The scenario's keys that differ from their defaults, as the command line spells them."""
    found: dict[str, Any] = {}
    for column, default in SCENARIO_AXES.items():
        value = row.get(column)
        if value in (None, default) or column in EDITS.values():
            continue
        if column == "term_parameters":
            found |= {f"term.{name}": setting for name, setting in json.loads(value).items()}
        elif column == "scales":
            found |= {f"scale.{name}": factor for name, factor in json.loads(value).items()}
        else:
            found[column.replace("scale_", "scale.")] = value
    return found


def with_base_demands(rows: Sequence[Axes]) -> list[dict[str, Any]]:
    """With the one-period demand before any scale. One that scales an area has its base's."""
    bases = [row.get("base_id") or row["system_id"] for row in rows]
    known = {}
    for base, row in zip(bases, rows, strict=True):
        demand = row["demand"]
        factor = row.get("scale_demand")
        if (row.get("whole_periods") or 1) > 1:  # a window may have one period
            continue
        if demand is not None and factor != 0 and '"demand.' not in (row.get("scales") or ""):
            known[base] = float(f"{demand / factor:.12g}") if factor else demand
    return [{**row, "demand": known.get(base)} for base, row in zip(bases, rows, strict=True)]


def base_labels(rows: Sequence[Axes]) -> list[str]:
    """The system before its scenario. An edited system shows which version it is."""
    rows = [
        row | {"system_id": row.get("base_id") or row["system_id"]}
        for row in with_base_demands(rows)
    ]
    demands = _distinct(rows, ("system", "copies"), "demand")
    versions = _distinct(rows, ("system", "copies", "demand"), "system_id")
    current = {(row["system"], row["system_id"]) for row in rows if row.get("current", True)}
    labels = []
    for row in rows:
        words = [row["system"]]
        if row["copies"] != 1:
            words.append(f"copies={row['copies']}")
        if len(demands[row["system"], row["copies"]]) > 1 and row["demand"] is not None:
            words.append(f"demand={spelled(row['demand'])}")
        siblings = versions[row["system"], row["copies"], row["demand"]]
        if len(siblings) > 1:
            words.append(f"#{row['system_id'].rpartition('-')[2][:6]}")
        if (row["system"], row["system_id"]) not in current:
            words.append(_EARLIER)
        elif any((row["system"], sibling) not in current for sibling in siblings):
            words.append(_CURRENT)
        labels.append(" ".join([*words, *episode_words(row)]))
    return labels


def episode_words(row: Axes) -> list[str]:
    """Which year, which part of it and which draw, so that no part is taken for the whole."""
    window = row.get("window") or WHOLE
    first = row.get("first_period")
    words = [] if window == WHOLE else [f"window={window}"]
    if (window in CUTS or window == row.get("window_set")) and first is not None:
        words.append(f"periods={first:.0f}:{row['last_period']:.0f}")
    if (row.get("weather") or OWN_WEATHER) != OWN_WEATHER:
        words.append(f"weather={row['weather']}")
    return words if row.get("draw") is None else [*words, f"draw={row['draw']:.0f}"]


def method_labels(rows: Sequence[Axes]) -> list[str]:
    """The algorithm and polish, with the settings that differ among its runs on one problem."""
    settings = [chosen_settings(row) for row in rows]
    rivals: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row, own in zip(rows, settings, strict=True):
        problem = row["system_id"], row["periodic"], row.get("carbon_price"), objective_label(row)
        rivals.setdefault((_kind(row), *problem), []).append(own)
    varied: dict[tuple[Any, ...], set[str]] = {}
    for (algorithm, *_), group in rivals.items():
        keys = {key for own in group for key in own}
        differing = {key for key in keys if len({told_apart(own.get(key)) for own in group}) > 1}
        varied.setdefault(algorithm, {"name", "descend_every"}).update(differing)
    for (algorithm, is_users, _), keys in varied.items():
        if is_users and (algorithm, False, None) in varied:  # it has a built-in one's name
            keys.add("source")
    labels = []
    for row, own in zip(rows, settings, strict=True):
        words = [row["algorithm"] + ("" if row["polish"] == "none" else f"+{row['polish']}")]
        words += _HANDLING.get(row["constraints"], [row["constraints"]])
        shown = [key for key in own if key in varied[_kind(row)] and own[key] is not None]
        labels.append(" ".join(words + [f"{key}={spelled(own[key])}" for key in shown]))
    return labels


def optimiser_of(row: Axes) -> str | None:
    """Of a library, whose `name` tells one method from another and is no setting of a method."""
    return None if row["algorithm_id"] else json.loads(row["parameters"]).get("name")


def _kind(row: Axes) -> tuple[Any, ...]:
    return row["algorithm"], bool(row["algorithm_id"]), optimiser_of(row)


def method_settings(row: Axes) -> dict[str, Any]:
    """The algorithm's parameters, and the other numbers that shape its search."""
    source = row["algorithm_id"] and row["algorithm_id"][:6]
    others = {key: row.get(key) for key in ("penalty_factor", "max_evaluations", "descend_every")}
    return json.loads(row["parameters"]) | others | {"source": source}


def settings_that_ran(trial: Axes) -> dict[str, Any]:
    """The parameters and `penalty_factor`. One that was null has the value that its rule gave."""
    given = json.loads(trial["parameters"]) | {"penalty_factor": trial["penalty_factor"]}
    return given | json.loads(trial["derived_parameters"] or "{}")


def chosen_settings(row: Axes) -> dict[str, Any]:
    """`method_settings`, with None for the `iterations` that only follow from `max_evaluations`."""
    settings = method_settings(row)
    budget = row["max_evaluations"]
    if budget and settings.get("iterations") == iterations_for(budget, settings.get("population")):
        settings["iterations"] = None
    return settings


def objective_label(row: Axes) -> str:
    kind = row["objective"]
    if kind == "price_penalty":
        words = ["price penalty" + f" {row['price_penalty']}".removesuffix(" interpolated")]
    elif kind == "emission_cap":
        words = [f"cap={spelled(row['emission_cap'])}"]
    elif kind == "normalized":
        words = [f"normalized w={spelled(row['weight'])}"]
    elif kind == "weighted":
        words = [f"w={spelled(row['weight'])}"]
    else:
        words = [f"objective={kind}"]
    caps = json.loads(row.get("caps") or "{}")
    words += [f"cap.{name}={spelled(cap)}" for name, cap in caps.items()]
    return " ".join(words + front_words(row))


def front_words(row: Axes) -> list[str]:
    front = row.get("front_objectives") or DEFAULT_FRONT
    return [] if front == DEFAULT_FRONT else [f"front=[{front}]"]


def _distinct(rows: Sequence[Axes], within: Sequence[str], key: str) -> dict[Any, set[Any]]:
    found: dict[Any, set[Any]] = {}
    for row in rows:
        found.setdefault(tuple(row[name] for name in within), set()).add(row.get(key))
    return found
