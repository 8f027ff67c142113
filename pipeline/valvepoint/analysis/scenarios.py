"""Scenarios beside their base case. Each is judged by its best feasible trial, of any method."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.results import Results
from valvepoint.model.energy import curtailable, curtailed_by_unit
from valvepoint.model.system import Array, System
from valvepoint.study.plan.scenarios import NO_OUTAGE
from valvepoint.study.store.labels import (
    base_labels,
    objective_label,
    plain_rows,
    scenario_settings,
)
from valvepoint.study.store.schema import SCENARIO_AXES
from valvepoint.study.store.summary import NONE_FOUND, PROVEN_IMPOSSIBLE
from valvepoint.wording import spelled

BASE_CASE = "base case"
IMPOSSIBLE, NOT_FOUND = PROVEN_IMPOSSIBLE.lower(), NONE_FOUND.lower()  # the outcomes
MEASURES = ["cost", "emission", "price", "curtailment"]
_NOISE = 1e-5  # of a measure's greatest value; a base below that is zero but for rounding
_MISSED = re.compile(r"(\d[\d.]*(?:e[-+]?\d+)?) MW (short|over)")


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """The scenarios of one system under one objective. The frames share their index."""

    label: str
    keys: pd.DataFrame  # those that vary
    rows: pd.DataFrame  # name, outcome, reason, the best trial, its MEASURES and their changes
    base: int
    systems: dict[int, System]  # of the solved scenarios, as are the next two
    schedules: dict[int, Array]
    prices: dict[int, Array]
    shared: str  # the keys that all scenarios have alike, where those are not the defaults

    @property
    def system(self) -> System:
        return self.systems[self.base]

    @property
    def title(self) -> str:
        return f"{self.label} {self.shared}".strip()

    @property
    def solved(self) -> pd.DataFrame:
        return self.rows[self.rows["outcome"].isna()]

    @property
    def numeric_keys(self) -> list[str]:
        return [key for key in self.keys if key != "outage"]

    def energy(self) -> pd.DataFrame:
        """MWh, by solved scenario and by the unit's number."""
        found = {k: self.systems[k].hours @ schedule for k, schedule in self.schedules.items()}
        return pd.DataFrame.from_dict(found, orient="index")

    def along(self, key: str) -> dict[str, pd.DataFrame]:
        """The rows that differ only in `key`, by what they share. The base case's come first."""
        others = self.keys.drop(columns=key)
        shared = others.apply(lambda row: _name(dict(row)), axis=1) if others.size else None
        rows = self.rows.assign(swept=self.keys[key], given=BASE_CASE if shared is None else shared)
        distance = (others != others.loc[self.base]).sum(axis=1)
        order = rows.loc[distance.sort_values(kind="stable").index, "given"].unique()
        groups = dict(list(rows.groupby("given", sort=False)))
        return {given: groups[given] for given in order}

    def outages(self) -> pd.DataFrame:
        """Each against no outage with all else alike. Cost includes carbon.

        The worst come first: the impossible by the MW that they miss, and the solved by cost.
        """
        ranked = []
        for rows in self.along("outage").values() if "outage" in self.keys else ():
            rows = rows.assign(cost=rows["cost"] + rows["carbon_cost"], outage=rows["swept"])
            intact = rows[rows["outage"] == NO_OUTAGE]
            rows = _with_changes(rows, intact.iloc[0] if len(intact) else None)
            rows = rows[rows["outage"] != NO_OUTAGE]
            order = ["outcome", "shortfall", "surplus", "cost"]
            ranked.append(rows.sort_values(order, ascending=False, kind="stable"))
        return pd.concat(ranked) if ranked else pd.DataFrame()


def families(results: Results) -> list[ScenarioSet]:
    """Wherever a system has two scenarios or more, and one of them is solved."""
    summary = results.summary
    if not len(summary[list(SCENARIO_AXES)].drop_duplicates()) > 1:
        return []
    rows = plain_rows(summary)
    several = len({objective_label(row) for row in rows}) > 1
    groups: dict[str, dict[tuple[Any, ...], list[dict[str, Any]]]] = {}
    for row, base in zip(rows, base_labels(rows), strict=True):
        label = base + " periodic" * row["periodic"] + f" {objective_label(row)}" * several
        scenario = tuple(row[key] for key in SCENARIO_AXES)
        groups.setdefault(label, {}).setdefault(scenario, []).append(row)
    cases = {label: list(map(_best, group.values())) for label, group in groups.items()}
    cases = {k: v for k, v in cases.items() if len(v) > 1 and any(row["feasible"] for row in v)}
    ids = [row["best_trial_id"] for group in cases.values() for row in group if row["feasible"]]
    stored = {column: results.lists(ids, column) for column in ("schedule", "marginal_price")}
    return [_family(results, label, group, stored) for label, group in cases.items()]


def curtailed(system: System, schedule: Array) -> Array:
    """MW by period."""
    return curtailed_by_unit(system, schedule).sum(axis=1)


def is_negligible(base: float, values: Any) -> bool:
    """Whether `base` is too near zero, beside these values, for a change in per cent."""
    return not abs(base) > _NOISE * max(np.nanmax(np.abs([0, *values])), 0.1)


def _missed(reason: str) -> dict[str, float]:
    """The MW of the worst period. A study stores the proof as text, which gives them."""
    found = _MISSED.findall(reason)
    return {
        name: max((float(size) for size, own in found if own == word), default=np.nan)
        for name, word in (("shortfall", "short"), ("surplus", "over"))
    }


def _best(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return min(rows, key=lambda row: (not row["feasible"], row["best"] or 0, not row["impossible"]))


def _family(
    results: Results, label: str, cases: list[dict[str, Any]], stored: dict[str, dict[str, Any]]
) -> ScenarioSet:
    settings = [scenario_settings(case) for case in cases]
    keys = pd.DataFrame(settings)
    keys = keys.fillna({key: _default(key) for key in keys})
    varies = keys.nunique() > 1
    keys, alike = keys.loc[:, varies], dict(keys.loc[0, ~varies])
    solved = {k: case["best_trial_id"] for k, case in enumerate(cases) if case["feasible"]}
    base = min(
        solved, key=lambda k: (cases[k]["system_id"] != cases[k]["base_id"], len(settings[k]))
    )
    systems = {k: results.system(cases[k]["system_id"]) for k in solved}
    schedules = {k: np.array(stored["schedule"][trial]) for k, trial in solved.items()}
    found = {k: stored["marginal_price"].get(trial) for k, trial in solved.items()}
    prices = {k: np.array(values, dtype=float) for k, values in found.items() if values}
    has_wind = any(curtailable(system).any() for system in systems.values())

    def records() -> Iterator[dict[str, Any]]:
        for k, case in enumerate(cases):
            own_reserve = case["system_id"] == case["base_id"] or not cases[base]["reserve"]
            row: dict[str, Any] = {
                "scenario": _name(dict(keys.loc[k]), spell_reserve=not own_reserve)
            }
            row |= {key: case[key] for key in ("problem", "objective", "weight", "reason")}
            if k not in solved:
                row |= _missed(case["reason"]) if case["impossible"] else {}
                yield row | {"outcome": IMPOSSIBLE if case["impossible"] else NOT_FOUND}
                continue
            system, energy = systems[k], systems[k].hours * systems[k].demand
            row |= {key: case[f"best_{key}"] for key in ("trial_id", "cost", "carbon_cost")}
            row |= {"method": case["method"], "value": case["best"], "bound": case["lower_bound"]}
            if system.has_emission or systems[base].has_emission:
                row["emission"] = case["best_emission"]
            if k in prices and energy.any():  # NaN if a period has none: it would be the dearest
                row["price"] = np.average(prices[k], weights=energy)
            if has_wind:
                row["curtailment"] = system.hours @ curtailed(system, schedules[k])
            yield row

    rows = pd.DataFrame(records())
    rows = rows.reindex(
        columns=list(dict.fromkeys([*rows, *MEASURES, "outcome", "shortfall", "surplus"]))
    )
    rows = _with_changes(rows.astype({"bound": float, "outcome": object}), rows.loc[base])
    shared = _name(alike) if alike else ""
    return ScenarioSet(label, keys, rows, base, systems, schedules, prices, shared)


def _with_changes(rows: pd.DataFrame, base: pd.Series | None) -> pd.DataFrame:
    changes = {}
    for name in MEASURES:
        before = np.nan if base is None else base[name]
        changes[f"{name}_change"] = rows[name] - before
        scale = np.nan if is_negligible(before, rows[name]) else abs(before)
        changes[f"{name}_percent"] = 100 * (rows[name] - before) / scale
    return rows.assign(**changes)


def _default(key: str) -> Any:
    return SCENARIO_AXES.get(key, 1.0)


def _name(keys: dict[str, Any], spell_reserve: bool = False) -> str:
    shown = {
        k: v for k, v in keys.items() if v != _default(k) or (k == "reserve" and spell_reserve)
    }
    return " ".join(f"{key}={spelled(value)}" for key, value in shown.items()) or BASE_CASE
