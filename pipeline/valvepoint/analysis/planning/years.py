"""Scenarios that were solved in windows, draws or weather years, each put together again."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.operation import SURPLUS, UNSERVED, Operation
from valvepoint.analysis.planning.adequacy import adequacy
from valvepoint.analysis.planning.names import BASE_CASE, names_of, settings_of
from valvepoint.analysis.planning.outcomes import (
    AMOUNTS,
    PARTLY_SOLVED,
    TOTAL_COST,
    TRIAL_COLUMNS,
    Outcomes,
)
from valvepoint.analysis.results import Results
from valvepoint.model.changes.windows import CUTS, WHOLE
from valvepoint.model.energy import AMOUNTS as BY_SOURCE
from valvepoint.model.system import System
from valvepoint.solvers.general.impossibility import why_impossible
from valvepoint.study.plan.episodes import AND, OWN_WEATHER, TIMES
from valvepoint.study.store.labels import plain_rows, problem_labels, scenario_settings
from valvepoint.study.store.schema import SCENARIO_AXES
from valvepoint.study.store.totals import (
    SAMPLE,
    SCENARIO,
    SHARED_AXES,
    scenario_rows,
    totals,
    usable,
    weights_of_windows,
)
from valvepoint.wording import counted

COMPARED = ["cost", "emission", "curtailment", "unserved_energy", "unserved_hours"]
# Only scenarios that share these are compared. A relaxation is never set against a schedule.
_ALIKE = [*(name for name in SHARED_AXES if name not in SCENARIO_AXES), "drawn", "relaxed"]


@dataclass(frozen=True, eq=False)
class Years:
    results: Results
    episodes: pd.DataFrame  # their rows of the summary, with their scenario's id

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """By id: its axes, a `name`, the `base` that it is compared with, and that one's `label`.

        `short_name` tells it only from the scenarios of the same base.
        """
        rows = scenario_rows(self.episodes)
        found = pd.DataFrame(rows).set_index(SCENARIO, drop=False).rename_axis(None)
        found["changes"] = [len(scenario_settings(row)) for row in rows]
        found["drawn"] = found["draws"] > 0
        found["relaxed"] = found["commitment"] == "relaxed"
        found["unsolved"] = ~found.index.isin(self.kept[SCENARIO])
        is_other = found["scenario"].ne(self.results.base).fillna(True)
        order = ["unsolved", "is_other", "changes"]
        ranked = found.assign(is_other=is_other).sort_values(order, kind="stable")
        found["base"] = ranked.groupby(_ALIKE, dropna=False)[SCENARIO].transform("first")
        return found.join(_named(found))

    @cached_property
    def outcomes(self) -> list[Outcomes]:
        """For each base case that has figures."""
        trials = self._counted.rename(
            columns={"best_trial_id": "trial_id", "best_unserved_energy": "unserved_energy"}
        )
        scenarios = self.scenarios.assign(is_named=self.scenarios["scenario"].notna())
        failing = self.samples.groupby(SCENARIO)["unsolved_windows"].sum() > 0
        outcome = pd.Series(PARTLY_SOLVED, scenarios.index).where(failing)
        scenarios["outcome"] = outcome.mask(scenarios["unsolved"], "no total")
        samples = self.kept.fillna(dict.fromkeys(AMOUNTS, 0.0))
        return [
            Outcomes(
                scenarios=own.assign(name=own["short_name"]),
                base=base,
                samples=samples[samples[SCENARIO].isin(own.index)],
                trials=trials.loc[trials[SCENARIO].isin(own.index), [SCENARIO, *TRIAL_COLUMNS]],
                system=self.system(base),
                hours=float(self._hours(base).mean()),
                extent=self._extent(base),
                label=own.loc[base, "label"],
                is_relaxed=bool(own.loc[base, "relaxed"]),
                is_weighted=TIMES in own.loc[base, "window"],
            )
            for base, own in scenarios.groupby("base", sort=False)
            if not own.loc[base, "unsolved"]
        ]

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The totals, with the curtailment, the charges and the total cost."""
        found = totals(self.episodes)
        found["charges"] = sum(
            found[f"{kind}_energy"] * found[f"{kind}_price"].astype(float).fillna(0)
            for kind in (UNSERVED, SURPLUS)
        )
        found[TOTAL_COST] = found["cost"] + found["carbon_cost"] + found["charges"]
        unused = self._energy.groupby(SAMPLE, dropna=False)["curtailment"].sum().reset_index()
        found = found.merge(unused.astype({"draw": "Int64"}), "left", SAMPLE)
        return found.assign(curtailment=found["curtailment"].astype(float).where(found["complete"]))

    @cached_property
    def kept(self) -> pd.DataFrame:
        return usable(self.samples)

    @cached_property
    def adequacy(self) -> pd.DataFrame:
        return adequacy(self.samples).set_index(SCENARIO)

    @property
    def has_total_cost(self) -> bool:
        """Whether anything comes on top of the cost."""
        return bool(self.kept[["carbon_cost", "charges"]].any(axis=None))

    def system(self, scenario: str) -> System:
        """One with its measures, its terms and its horizon."""
        row = self.scenarios.loc[scenario]
        return self._years[row["base_id"], self._first_weather[scenario]]

    def _hours(self, scenario: str, weighted: bool = True) -> pd.Series:
        """That were solved, in each of its weather years."""
        own = self.episodes[self.episodes[SCENARIO] == scenario]
        own = own.drop_duplicates(["weather", "first_period"])
        hours = pd.Series([self._lengths(row).sum() for row in own.itertuples()], own.index)
        if weighted:
            hours *= weights_of_windows(own)
        return hours.groupby(own["weather"]).sum()

    def _lengths(self, episode: Any) -> Array:
        """Of its periods."""
        hours = self._years[episode.base_id, episode.weather].hours
        if pd.isna(episode.first_period):
            return hours
        return hours[int(episode.first_period) - 1 : int(episode.last_period)]

    def _extent(self, scenario: str) -> str:
        """Chosen windows are never called the year."""
        row = self.scenarios.loc[scenario]
        solved = self._hours(scenario, weighted=False)
        hours = " to ".join(f"{each:,g}" for each in np.unique([solved.min(), solved.max()]))
        if row["window"] in (WHOLE, *CUTS):
            return f"all {hours} hours"
        if pd.isna(row["window_set"]):
            return f"the {hours} chosen hours"
        windows = counted(row["window"].count(AND) + 1, "chosen window")
        if TIMES in row["window"]:
            return f"{windows} (weighted to {self._hours(scenario).mean():,g} hours)"
        return f"{windows} ({hours} hours)"

    def first_sample(self, scenario: str) -> Operation:
        """Its windows, joined in the order of their periods."""
        first = self.kept[self.kept[SCENARIO] == scenario].head(1)[SAMPLE]
        rows = self._counted.merge(first).sort_values("first_period")
        trials = rows.rename(columns={"best_trial_id": "trial_id"})
        parts = list(self.results.operations(trials).values())
        if len(parts) == 1:
            return parts[0]

        def joined(name: str, join: Any = np.concatenate) -> Any:
            tables = [getattr(part, name) for part in parts]
            return None if any(table is None for table in tables) else join(tables)

        whole = self.results.system(rows["whole_id"].iloc[0])
        binding = [
            part.shadow_prices.assign(period=part.shadow_prices["period"] + first - 1)
            for part, first in zip(parts, rows["first_period"], strict=True)
            if part.shadow_prices is not None
        ]
        return Operation(
            whole,
            joined("decisions"),
            joined("prices", pd.concat),
            flows=joined("flows"),
            apparent_flows=joined("apparent_flows"),
            shadow_prices=pd.concat(binding) if len(binding) == len(parts) else None,
        )

    def changes(self) -> pd.DataFrame:
        """Each scenario less its base case, on the samples that both have."""
        compared = [*COMPARED, TOTAL_COST] if self.has_total_cost else COMPARED
        rows = [
            (key, each.base, name, *change[:4], change.pairs, change.has_moved)
            for each in self.outcomes
            for key in each.others
            for name in compared
            if (change := each.changes(key).get(name)) and (change.before or change.mean)
        ]
        columns = [SCENARIO, "base", "quantity", "change", "low", "high", "percent", "pairs"]
        return pd.DataFrame(rows, columns=[*columns, "has_moved"]).astype({"has_moved": bool})

    def energy(self, *by: str) -> pd.DataFrame:
        """The mean over each scenario's samples, by `source`, `area`, `month` or `month_of_year`.

        Weather years may have dates of their own, so a month's mean is of the samples that have it.
        """
        rows = self._energy[self._energy["best_trial_id"].isin(self._counted["best_trial_id"])]
        rows = rows.assign(month_of_year=rows["month"].astype("string").str[5:])
        months = [name for name in by if name.startswith("month")]
        spans = rows.drop_duplicates([*SAMPLE, "month"] if months else SAMPLE)
        counts = spans.groupby([SCENARIO, *months], dropna=False, as_index=False).size()
        groups = rows.groupby([SCENARIO, *by], dropna=False, sort=False, as_index=False)
        sums = groups[list(BY_SOURCE)].sum().merge(counts)
        sums[list(BY_SOURCE)] = sums[list(BY_SOURCE)].div(sums.pop("size"), axis=0)
        return sums

    def why_impossible(self, scenario: str) -> str:
        """Of a scenario with an impossible window: if it can, a proof over all its periods."""
        own = self.episodes[(self.episodes[SCENARIO] == scenario) & self.episodes["impossible"]]
        first = own.iloc[0]
        if first["window"] in CUTS:
            proof = why_impossible(self.results.system(first["whole_id"]), first["periodic"])
            if proof:
                year = "" if first["weather"] == OWN_WEATHER else f" of weather={first['weather']}"
                return f"Over all periods{year}, {proof.reason}."
        return f"The first is {first['problem']}. {first['reason']}"

    @cached_property
    def price_durations(self) -> dict[str, tuple[Array, Array]]:
        """By scenario, its prices from the highest down, and the mean hours at or above each."""
        stored = self.results.lists(self._counted["best_trial_id"], "marginal_price")
        counts = self.kept.groupby(SCENARIO).size()
        found = {}
        for key, rows in self._counted.groupby(SCENARIO, sort=False):
            if not all(trial in stored for trial in rows["best_trial_id"]):
                continue  # the curve of some windows is not that of the year
            prices = np.concatenate([np.array(stored[k], float) for k in rows["best_trial_id"]])
            pairs = zip(rows.itertuples(), weights_of_windows(rows), strict=True)
            hours = np.concatenate([self._lengths(row) * weight for row, weight in pairs])
            # A period without a price is one in which no more can be served: the dearest.
            order = np.argsort(-np.nan_to_num(prices, nan=np.inf))
            found[key] = prices[order], hours[order].cumsum() / counts[key]
        return found

    @cached_property
    def _counted(self) -> pd.DataFrame:
        return self.episodes.astype({"draw": "Int64"}).merge(self.kept[SAMPLE], on=SAMPLE)

    @cached_property
    def _energy(self) -> pd.DataFrame:
        solved = self.episodes.dropna(subset="best_trial_id")
        solved = solved[[*SAMPLE, "best_trial_id", "window_weight"]]
        rows = self.results.records(solved["best_trial_id"], "energy")
        rows = solved.merge(rows, left_on="best_trial_id", right_on="trial_id")
        rows[list(BY_SOURCE)] = rows[list(BY_SOURCE)].mul(weights_of_windows(rows), axis=0)
        return rows

    @cached_property
    def _first_weather(self) -> pd.Series:
        return self.episodes.groupby(SCENARIO)["weather"].first()

    @cached_property
    def _years(self) -> dict[tuple[str, str], System]:
        return self.results.years(self.episodes)


def _named(scenarios: pd.DataFrame) -> pd.DataFrame:
    """The columns `label`, `settings`, `short_name` and `name`."""
    bases = plain_rows(scenarios.loc[scenarios["base"].unique()])
    labels = dict(zip((row[SCENARIO] for row in bases), _labels(bases), strict=True))
    parts = []
    for base, own in scenarios.groupby("base", sort=False):
        rows = plain_rows(own)
        settings = settings_of(rows)
        short = names_of([row["scenario"] for row in rows], settings, own.index.get_loc(base))
        names = short
        if len(bases) > 1:
            names = [f"{labels[base]} {name.removeprefix(BASE_CASE)}".strip() for name in short]
        columns = {"label": labels[base], "settings": settings, "short_name": short, "name": names}
        parts.append(pd.DataFrame(columns, own.index))
    return pd.concat(parts)


def _labels(bases: list[dict[str, Any]]) -> list[str]:
    """Each one's system, and the words that not all of them have."""
    bare = [row | SCENARIO_AXES | {"scenario": None} for row in bases]
    words = []
    for row, problem in zip(bases, problem_labels(bare), strict=True):
        own = [*problem.removeprefix(row["system"]).split(), *row["method"].split()]
        if row["relaxed"]:
            own.append("commitment=relaxed")
        if row["drawn"]:
            own.append(f"draws={row['draws']}")
        words.append(own)
    shared = set(words[0]).intersection(*words) - {"+"}
    if len({row["window"] for row in bases}) == 1:
        shared.add("+")
    return [
        " ".join([row["system"], *(word for word in own if word not in shared)])
        for row, own in zip(bases, words, strict=True)
    ]
