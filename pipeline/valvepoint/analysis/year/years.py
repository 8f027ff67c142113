"""Scenarios that were solved in windows, draws or weather years, each put together again."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from valvepoint.analysis.results import Results
from valvepoint.analysis.scenarios import BASE_CASE, is_negligible
from valvepoint.analysis.year.adequacy import adequacy, estimate, paired
from valvepoint.model.energy import AMOUNTS
from valvepoint.model.system import Array, System
from valvepoint.study.store.labels import scenario_settings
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
        words = [f"{row['problem']} {row['method']}".split() for row in rows]
        shared = set(words[0]).intersection(*words)
        for row, own in zip(rows, words, strict=True):
            row["name"] = " ".join(word for word in own if word not in shared) or BASE_CASE
            row["title"], row["changes"] = row["problem"], len(scenario_settings(row))
            row["drawn"], row["relaxed"] = row["draws"] > 0, row["commitment"] == "relaxed"
        found = pd.DataFrame(rows).set_index(SCENARIO, drop=False).rename_axis(None)
        found["unsolved"] = ~found.index.isin(self.kept[SCENARIO])
        ranked = found.sort_values(["unsolved", "changes"], kind="stable")
        return found.assign(base=ranked.groupby(_ALIKE, dropna=False)[SCENARIO].transform("first"))

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The totals, with the curtailment."""
        found = totals(self.episodes)
        unused = self._energy.groupby(SAMPLE, dropna=False)["curtailment"].sum().reset_index()
        found = found.merge(unused.astype({"draw": "Int64"}), "left", SAMPLE)
        return found.assign(curtailment=found["curtailment"].astype(float).where(found["complete"]))

    @cached_property
    def kept(self) -> pd.DataFrame:
        return usable(self.samples)

    @cached_property
    def adequacy(self) -> pd.DataFrame:
        return adequacy(self.samples).set_index(SCENARIO)

    def system(self, scenario: str) -> System:
        """One with its measures, its terms and its horizon."""
        row = self.scenarios.loc[scenario]
        return self._year(row["base_id"], self._first_weather[scenario])

    def changes(self) -> pd.DataFrame:
        """Each scenario less its base case, on the samples that both have."""
        by_scenario = dict(list(self.kept.groupby(SCENARIO)))

        def rows() -> Iterator[tuple[object, ...]]:
            for key, base in self.scenarios["base"].items():
                if key == base or key not in by_scenario:
                    continue
                both = paired(by_scenario[key], by_scenario[base], COMPARED)
                for name in COMPARED if len(both) else ():
                    mean, low, high = estimate(both, name)
                    before = both[f"{name}_base"].mean()
                    scale = np.nan if is_negligible(before, [before + mean]) else abs(before)
                    if before or mean:
                        yield key, base, name, mean, low, high, 100 * mean / scale, len(both)

        columns = [SCENARIO, "base", "quantity", "change", "low", "high", "percent", "pairs"]
        return pd.DataFrame(rows(), columns=columns)

    def energy(self, *by: str) -> pd.DataFrame:
        """The mean over each scenario's samples, by `source`, `area` or `month`."""
        rows = self._energy[self._energy["best_trial_id"].isin(self._counted["best_trial_id"])]
        sums = rows.groupby([SCENARIO, *by], dropna=False, sort=False)[list(AMOUNTS)].sum()
        counts = self.kept.groupby(SCENARIO).size().reindex(sums.index.get_level_values(0))
        return sums.div(counts.to_numpy(), axis=0).reset_index()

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
