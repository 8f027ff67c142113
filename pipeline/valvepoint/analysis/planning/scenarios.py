"""Scenarios beside their base case. Each is judged by its best feasible trial, of any method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.objectives import weights_of
from valvepoint.analysis.operation import SURPLUS, UNSERVED, Operation
from valvepoint.analysis.planning.names import (
    BASE_CASE,
    as_keys,
    default_of,
    is_numeric,
    names_of,
    settings_of,
)
from valvepoint.analysis.planning.outcomes import (
    AMOUNTS,
    TOTAL_COST,
    TRIAL_COLUMNS,
    Outcomes,
    is_negligible,
)
from valvepoint.analysis.results import Results
from valvepoint.model.energy import curtailable, curtailed_by_unit
from valvepoint.model.system import System
from valvepoint.study.plan.scenarios import NO_OUTAGE
from valvepoint.study.store.labels import (
    LOWER_ESTIMATE,
    base_labels,
    objective_label,
    plain_rows,
)
from valvepoint.study.store.schema import SCENARIO_AXES
from valvepoint.study.store.summary import NONE_FOUND, PROVEN_IMPOSSIBLE, missed_by
from valvepoint.study.store.totals import SCENARIO

IMPOSSIBLE, NOT_FOUND = PROVEN_IMPOSSIBLE.lower(), NONE_FOUND.lower()  # the outcomes
_RELAXED = f" commitment=relaxed ({LOWER_ESTIMATE})"
MEASURES = ["cost", "emission", "price", "curtailment", "unserved_energy", "surplus_energy"]


@dataclass(frozen=True, eq=False)
class ScenarioSet:
    """The scenarios of one system under one objective. The frames share their index."""

    label: str
    keys: pd.DataFrame  # those that vary
    rows: pd.DataFrame  # name, outcome, reason, the best trial, its MEASURES and their changes
    base: int
    operations: dict[int, Operation]  # of the solved scenarios
    outcomes: Outcomes
    tag: str  # the end of the names of its tables and figures
    is_of_a_sum: bool  # whether it is of one of the chosen windows that are added up

    @property
    def system(self) -> System:
        return self.operations[self.base].system

    @property
    def systems(self) -> list[System]:
        return [operation.system for operation in self.operations.values()]

    @property
    def result(self) -> str:
        """What a solved scenario has."""
        return LOWER_ESTIMATE if self.system.commitment == "relaxed" else "schedule"

    @property
    def weights(self) -> dict[str, float]:
        return weights_of(self.rows.loc[self.base])

    @property
    def has_plain_objective(self) -> bool:
        """Whether it weighs only cost and emission, which the tables have anyway."""
        return self.weights.keys() <= {"cost", "emission"}

    @property
    def solved(self) -> pd.DataFrame:
        return self.rows[self.rows["outcome"].isna()]

    @property
    def numeric_keys(self) -> list[str]:
        return [
            key for key in self.keys if self.keys[key][_is_number(self.keys[key])].nunique() > 1
        ]

    def energy(self) -> pd.DataFrame:
        """MWh, by solved scenario: by the plant's number, and then by name what is no plant."""
        found = {}
        for k, operation in self.operations.items():
            hours = operation.system.hours
            found[k] = dict[Any, float](enumerate(hours @ operation.power))
            found[k] |= {name: float(hours @ mw) for name, mw in operation.beside_plant.items()}
        return pd.DataFrame(found.values(), list(found)).fillna(0.0)

    def along(self, key: str) -> dict[str, pd.DataFrame]:
        """The rows that differ only in `key`, by what they share. The base case's come first."""
        others = self.keys.drop(columns=key)
        shared = others.apply(lambda row: _name(dict(row)), axis=1) if others.size else None
        rows = self.rows.assign(swept=self.keys[key], given=BASE_CASE if shared is None else shared)
        distance = (others != others.loc[self.base]).sum(axis=1)
        order = rows.loc[distance.sort_values(kind="stable").index, "given"].unique()
        groups = dict(list(rows.groupby("given", sort=False)))
        return {given: groups[given] for given in order}

    def lines(self, key: str) -> dict[str, pd.DataFrame]:
        """As `along`, of the rows in which `key` is a number, and in its order."""
        found = {k: rows[_is_number(rows["swept"])] for k, rows in self.along(key).items()}
        return {
            k: r.astype({"swept": float}).sort_values("swept") for k, r in found.items() if len(r)
        }

    def outages(self) -> pd.DataFrame:
        """Each against no outage with all else alike. `total_cost` has carbon and charges.

        The worst come first: the impossible by the MW that they miss, and the solved by that.
        """
        ranked = []
        for rows in self.along("outage").values() if "outage" in self.keys else ():
            rows = rows.assign(outage=rows["swept"])
            intact = rows[rows["outage"] == NO_OUTAGE]
            rows = _with_changes(rows, intact.iloc[0] if len(intact) else None)
            rows = rows[rows["outage"] != NO_OUTAGE]
            order = ["outcome", "shortfall", "surplus", TOTAL_COST]
            ranked.append(rows.sort_values(order, ascending=False, kind="stable"))
        return pd.concat(ranked) if ranked else pd.DataFrame()


def families(results: Results) -> list[ScenarioSet]:
    """Wherever a system has two scenarios or more, and one of them is solved.

    Relaxations are set only beside each other.
    """
    summary = results.summary
    if not len(summary[list(SCENARIO_AXES)].drop_duplicates()) > 1:
        return []
    rows = plain_rows(summary)
    several = len({objective_label(row) for row in rows}) > 1
    groups: dict[str, dict[tuple[Any, ...], list[dict[str, Any]]]] = {}
    for row, base in zip(rows, base_labels(rows), strict=True):
        label = f"{base} periodic" if row["periodic"] else base
        if several:
            label += f" {objective_label(row)}"
        if row["commitment"] == "relaxed":
            label += _RELAXED
        scenario = tuple(row[key] for key in SCENARIO_AXES)
        groups.setdefault(label, {}).setdefault(scenario, []).append(row)
    cases = {label: list(map(_best, group.values())) for label, group in groups.items()}
    cases = {k: v for k, v in cases.items() if len(v) > 1 and any(row["feasible"] for row in v)}
    ids = [row["best_trial_id"] for group in cases.values() for row in group if row["feasible"]]
    stored = results.operations(results.trials[results.trials["trial_id"].isin(ids)])
    return [
        _family(results, label, group, stored, len(cases) > 1) for label, group in cases.items()
    ]


def curtailed(system: System, schedule: Array) -> Array:
    """MW by period."""
    return curtailed_by_unit(system, schedule).sum(axis=1)


def _missed(results: Results, configuration: str) -> dict[str, float]:
    proofs = (study.manifest.get("impossible", {}).get(configuration) for study in results.studies)
    return next(map(missed_by, filter(None, proofs)), {})


def _best(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return min(rows, key=lambda row: (not row["feasible"], row["best"] or 0, not row["impossible"]))


def _family(
    results: Results,
    label: str,
    cases: list[dict[str, Any]],
    stored: dict[str, Operation],
    has_rivals: bool,
) -> ScenarioSet:
    settings = settings_of(cases)
    names = dict.fromkeys(key for own in settings for key in own)
    keys = pd.DataFrame({key: [own.get(key, default_of(key)) for own in settings] for key in names})
    keys = keys.loc[:, keys.nunique() > 1]
    solved = {k: case["best_trial_id"] for k, case in enumerate(cases) if case["feasible"]}
    named = [k for k in solved if results.base and cases[k]["scenario"] == results.base]
    base = min(
        named or solved,
        key=lambda k: (cases[k]["system_id"] != cases[k]["base_id"], len(settings[k])),
    )
    titles = names_of([case["scenario"] for case in cases], settings, base)
    operations = {k: stored[trial] for k, trial in solved.items()}
    systems = {k: operation.system for k, operation in operations.items()}
    has_wind = any(curtailable(system).any() for system in systems.values())

    def records() -> Iterator[dict[str, Any]]:
        for k, case in enumerate(cases):
            row: dict[str, Any] = {"scenario": titles[k]}
            row |= {key: case[key] for key in ("problem", "objective", "weight", "reason")}
            row |= {key: case[key] for key in ("unserved_price", "surplus_price")}
            if k not in solved:
                row |= _missed(results, case["configuration_id"])
                yield row | {"outcome": IMPOSSIBLE if case["impossible"] else NOT_FOUND}
                continue
            system = systems[k]
            energy = systems[k].hours * systems[k].demand
            row |= {key: case[f"best_{key}"] for key in ("trial_id", "cost", "carbon_cost")}
            row |= {"method": case["method"], "value": case["best"], "bound": case["lower_bound"]}
            if system.has_emission or systems[base].has_emission:
                row["emission"] = case["best_emission"]
            if energy.any():  # NaN if a period has no price: it would be the dearest
                row["price"] = operations[k].mean_price()
            row["charges"] = operations[k].charges
            row[TOTAL_COST] = row["cost"] + row["carbon_cost"] + row["charges"]
            for kind in (UNSERVED, SURPLUS):
                if any(each[f"{kind}_price"] is not None for each in cases):
                    row[f"{kind}_energy"] = case[f"best_{kind}_energy"]
            if has_wind:
                row["curtailment"] = system.hours @ curtailed(system, operations[k].schedule)
            yield row

    rows = pd.DataFrame(records())
    rows = rows.reindex(
        columns=list(dict.fromkeys([*rows, *MEASURES, "outcome", "shortfall", "surplus"]))
    )
    rows = _with_changes(rows.astype({"bound": float, "outcome": object}), rows.loc[base])
    is_relaxed = cases[base]["commitment"] == "relaxed"
    tag = f" {label}" if has_rivals or is_relaxed else ""  # an estimate says so everywhere
    described = pd.DataFrame(cases).assign(name=titles, settings=settings)
    outcomes = _outcomes(label, described, rows, base, systems[base])
    is_of_a_sum = bool(described["window_set"].notna().all())
    return ScenarioSet(label, keys, rows, base, operations, outcomes, tag, is_of_a_sum)


def _outcomes(
    label: str, cases: pd.DataFrame, rows: pd.DataFrame, base: int, system: System
) -> Outcomes:
    """Each scenario is one sample."""
    cases = cases.assign(is_named=cases["scenario"].notna(), outcome=rows["outcome"])
    cases[SCENARIO] = cases["configuration_id"]
    cases["trial_id"] = cases["best_trial_id"]
    for name in AMOUNTS:
        source = cases[f"best_{name}"] if name.startswith("unserved") else rows[name]
        cases[name] = source.astype(float).fillna(0.0)
    solved = cases[cases["outcome"].isna()]
    hours = float(system.hours.sum())
    is_relaxed = system.commitment == "relaxed"
    return Outcomes(
        scenarios=cases.set_index(SCENARIO),
        base=cases.loc[base, SCENARIO],
        samples=solved[[SCENARIO, "weather", "draw", *AMOUNTS]],
        trials=solved[[SCENARIO, *TRIAL_COLUMNS]],
        system=system,
        hours=hours,
        extent="the one hour" if hours == 1 else f"the {hours:,g} hours",
        label=label.removesuffix(_RELAXED),
        is_relaxed=is_relaxed,
    )


def _is_number(values: pd.Series) -> pd.Series:
    return values.map(is_numeric).astype(bool)


def _with_changes(rows: pd.DataFrame, base: pd.Series | None) -> pd.DataFrame:
    changes = {}
    for name in (*MEASURES, TOTAL_COST, "value"):
        before = np.nan if base is None else base[name]
        changes[f"{name}_change"] = rows[name] - before
        scale = np.nan if is_negligible(before, rows[name]) else abs(before)
        changes[f"{name}_percent"] = 100 * (rows[name] - before) / scale
    return rows.assign(**changes)


def _name(keys: dict[str, Any]) -> str:
    return as_keys({key: x for key, x in keys.items() if x != default_of(key)}) or BASE_CASE
