"""What each objective weighs, and every quantity at each objective's best schedule."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import TIE
from valvepoint.model.objectives import COST_AND_EMISSION, KINDS, parse_sum
from valvepoint.model.system import System
from valvepoint.study.store.labels import objective_label

SAME = 100 * TIE  # relative: two polished schedules that are this near in a quantity are level


def weights_of(row: Any) -> dict[str, float]:
    """By quantity, of a configuration's objective. A weight that the system sets is given as 1."""
    kind = row["objective"]
    if kind not in KINDS:
        return dict(parse_sum(kind))
    if kind == "emission_cap":
        return {"cost": 1.0}
    if kind == "price_penalty":
        return {"cost": 1.0, "emission": 1.0}
    weights = {"cost": row["weight"], "emission": 1 - row["weight"]}
    return {name: weight for name, weight in weights.items() if weight}


def caps_of(row: Any) -> dict[str, float]:
    caps: dict[str, float] = json.loads(row.get("caps") or "{}")
    if row["objective"] == "emission_cap":
        caps["emission"] = row["emission_cap"]
    return caps


def weighs_only(row: Any, names: Iterable[str] = COST_AND_EMISSION) -> bool:
    """Whether only these quantities count, so that it is a point of their trade-off."""
    return {*weights_of(row), *caps_of(row)} <= set(names)


def aim_of(row: Any) -> str:
    """Its objective and caps, for a table that is about one system."""
    objective, _, caps = objective_label(row).partition(" cap.")
    objective = {"w=1": "cost", "w=0": "emission"}.get(objective, objective)
    objective = objective.removeprefix("objective=")
    return f"{objective} cap.{caps}" if caps else objective


def quantities_of(results: Results, trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each trial, under its index. Earlier releases stored only three quantities."""
    rows = []
    for _, trial in trials.iterrows():
        own = json.loads(trial["quantities"]) if pd.notna(trial["quantities"]) else {}
        names = results.system(trial["system_id"]).quantities
        rows.append({name: own.get(name, trial.get(name)) for name in names})
    return pd.DataFrame(rows, trials.index, dtype=float)


@dataclass(frozen=True, eq=False)
class Payoff:
    """One system under several objectives or caps. The frames have a row for each of those."""

    label: str
    system: System
    trials: pd.DataFrame  # the best, with the `aim` that names its objective and caps
    quantities: pd.DataFrame

    def sole_quantity(self, key: Any) -> str | None:
        """The one that this row minimises, if it has just one and no cap."""
        row = self.trials.loc[key]
        (name, weight), *others = weights_of(row).items()
        is_plain = not (others or caps_of(row) or (row["carbon_price"] and name == "cost"))
        return name if is_plain and weight > 0 else None

    def uncapped(self, key: Any) -> Any:
        """The row with the same objective and no cap, or None."""
        weights = weights_of(self.trials.loc[key])
        for other, row in self.trials.iterrows():
            if weights_of(row) == weights and not caps_of(row) and row["objective"] != "normalized":
                return other
        return None


def payoffs(results: Results) -> list[Payoff]:
    """Of the systems whose objectives or caps go beyond one sweep of cost against emission."""
    found = []
    for label, trials in results.winners.groupby("system_label", sort=False):
        rows = [row for _, row in trials.iterrows()]
        if all(row["objective"] in KINDS and not json.loads(row["caps"]) for row in rows):
            continue
        aims = [aim_of(row) for row in rows]
        system = results.system(rows[0]["system_id"])
        found.append(Payoff(label, system, trials.assign(aim=aims), quantities_of(results, trials)))
    return found
