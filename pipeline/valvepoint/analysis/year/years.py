"""Scenarios that were solved in windows, draws or weather years, each put together again."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.operation import SURPLUS, UNSERVED, Operation
from valvepoint.analysis.results import Results
from valvepoint.analysis.scenarios import BASE_CASE, TOTAL_COST, is_negligible
from valvepoint.analysis.year.adequacy import adequacy, estimate, paired
from valvepoint.model.changes.windows import CUTS
from valvepoint.model.energy import AMOUNTS
from valvepoint.model.system import System
from valvepoint.solvers.general.impossibility import why_impossible
from valvepoint.study.plan.episodes import OWN_WEATHER
from valvepoint.study.store.labels import label_words, scenario_settings
from valvepoint.study.store.schema import SCENARIO_AXES
from valvepoint.study.store.totals import (
    SAMPLE,
    SCENARIO,
    SHARED_AXES,
    scenario_rows,
    totals,
    usable,
)

COMPARED = ["cost", "emission", "curtailment", "unserved_energy", "unserved_hours"]
# Only scenarios that share these are compared. A relaxation is never set against a schedule.
_ALIKE = [*(name for name in SHARED_AXES if name not in SCENARIO_AXES), "drawn", "relaxed"]


@dataclass(frozen=True, eq=False)
class Years:
    results: Results
    episodes: pd.DataFrame  # their rows of the summary, with their scenario's id

    @cached_property
    def scenarios(self) -> pd.DataFrame:
        """By id: its axes, a short `name`, a `title`, and the `base` that it is compared with."""
        rows = scenario_rows(self.episodes)
        words = list(map(label_words, rows))
        shared = set(words[0]).intersection(*words)
        for row, own in zip(rows, words, strict=True):
            row["name"] = " ".join(word for word in own if word not in shared) or BASE_CASE
            row["title"], row["changes"] = row["problem"], len(scenario_settings(row))
            row["drawn"], row["relaxed"] = row["draws"] > 0, row["commitment"] == "relaxed"
        found = pd.DataFrame(rows).set_index(SCENARIO, drop=False).rename_axis(None)
        found["unsolved"] = ~found.index.isin(self.kept[SCENARIO])
        is_other = found["scenario"].ne(self.results.base).fillna(True)
        order = ["unsolved", "is_other", "changes"]
        ranked = found.assign(is_other=is_other).sort_values(order, kind="stable")
        return found.assign(base=ranked.groupby(_ALIKE, dropna=False)[SCENARIO].transform("first"))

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
        return self._year(row["base_id"], self._first_weather[scenario])

    def hours(self, scenario: str) -> list[float]:
        """The length of each of its weather years."""
        own = self.episodes[self.episodes[SCENARIO] == scenario].drop_duplicates("weather")
        return [float(self._year(row.base_id, row.weather).hours.sum()) for row in own.itertuples()]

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
        by_scenario = dict(list(self.kept.groupby(SCENARIO)))
        compared = [*COMPARED, TOTAL_COST] if self.has_total_cost else COMPARED

        def rows() -> Iterator[tuple[object, ...]]:
            for key, base in self.scenarios["base"].items():
                if key == base or key not in by_scenario:
                    continue
                both = paired(by_scenario[key], by_scenario[base], compared)
                for name in compared if len(both) else ():
                    mean, low, high = estimate(both, name)
                    before = both[f"{name}_base"].mean()
                    scale = np.nan if is_negligible(before, [before + mean]) else abs(before)
                    if before or mean:
                        yield key, base, name, mean, low, high, 100 * mean / scale, len(both)

        columns = [SCENARIO, "base", "quantity", "change", "low", "high", "percent", "pairs"]
        return pd.DataFrame(rows(), columns=columns)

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
        sums = groups[list(AMOUNTS)].sum().merge(counts)
        sums[list(AMOUNTS)] = sums[list(AMOUNTS)].div(sums.pop("size"), axis=0)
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
            firsts = rows["first_period"].fillna(1).astype(int) - 1
            hours = np.concatenate(
                [
                    self._year(row.base_id, row.weather).hours[first:][
                        : len(stored[row.best_trial_id])
                    ]
                    for row, first in zip(rows.itertuples(), firsts, strict=True)
                ]
            )
            # A period without a price is one in which no more can be served: the dearest.
            order = np.argsort(-np.nan_to_num(prices, nan=np.inf))
            found[key] = prices[order], hours[order].cumsum() / counts[key]
        return found

    @cached_property
    def _counted(self) -> pd.DataFrame:
        return self.episodes.astype({"draw": "Int64"}).merge(self.kept[SAMPLE], on=SAMPLE)

    @cached_property
    def _energy(self) -> pd.DataFrame:
        solved = self.episodes.dropna(subset="best_trial_id")[[*SAMPLE, "best_trial_id"]]
        rows = self.results.records(solved["best_trial_id"], "energy")
        return solved.merge(rows, left_on="best_trial_id", right_on="trial_id")

    @cached_property
    def _first_weather(self) -> pd.Series:
        return self.episodes.groupby(SCENARIO)["weather"].first()

    @cached_property
    def _stored(self) -> pd.Series:
        ids = self.episodes["whole_id"].fillna(self.episodes["system_id"])
        return ids.groupby([self.episodes["base_id"], self.episodes["weather"]]).first()

    def _year(self, base_id: str, weather: str) -> System:
        """Any scenario's, since a year takes long to read."""
        return self.results.system(self._stored[base_id, weather])
