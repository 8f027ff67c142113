"""When the trouble is: each scenario's shortfalls and prices by hour and by day."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.operation import UNSERVED, Operation
from valvepoint.analysis.results import Results
from valvepoint.model.changes.windows import begins, times
from valvepoint.model.scoring import NOTICED
from valvepoint.model.system import System
from valvepoint.study.store.totals import SCENARIO

_HOUR = [SCENARIO, "weather", "period"]
_DAY = [SCENARIO, "weather", "day"]
_AROUND = 3  # days before and after the worst one


@dataclass(frozen=True, eq=False)
class Hours:
    """Means are over a weather year's draws. Periods count from 1, and days from 0."""

    results: Results
    trials: pd.DataFrame  # a scenario's key and `TRIAL_COLUMNS`

    @cached_property
    def shortfalls(self) -> pd.DataFrame:
        """A row for each sample and period with unserved load: its `megawatts` and `energy`."""
        short = self.trials[self.trials["unserved_energy"] > 0]
        decisions = self.results.records(short["trial_id"], "other_decisions")
        decisions = decisions[(decisions["name"] + ".").str.startswith(f"{UNSERVED}.")]
        shed = {key: np.sum(list(x), axis=0) for key, x in decisions.groupby("trial_id")["values"]}
        columns = ["trial_id", "period", "megawatts"]
        events = [
            (key, period, megawatts[period])
            for key, megawatts in shed.items()
            for period in np.flatnonzero(megawatts > NOTICED)
        ]
        rows = short.merge(pd.DataFrame(events, columns=columns).astype({"trial_id": str}))
        rows = rows.astype({"period": int, "megawatts": float})
        rows["period"] += _first_periods(rows)
        rows = rows.merge(self._calendar, on=["base_id", "weather", "period"])
        return rows.assign(energy=rows["megawatts"] * rows["hours"])

    @cached_property
    def by_hour(self) -> pd.DataFrame:
        """Those with a shortfall, and each scenario's dearest. The worst come first."""
        groups = self.shortfalls.groupby(_HOUR, sort=False)["megawatts"]
        short = groups.agg(shortfall="sum", largest="max", share="size").reset_index()
        prices = self._prices
        dearest = prices.dropna(subset="price").sort_values("price", ascending=False, kind="stable")
        dearest = dearest.drop_duplicates(SCENARIO)[_HOUR]
        dearest = dearest[~dearest[SCENARIO].isin(short[SCENARIO])]
        rows = pd.concat([short, dearest.assign(shortfall=0.0, largest=0.0, share=0)])
        rows = self._over_draws(rows.merge(prices, "left", _HOUR), ["shortfall", "share"])
        rows = rows.merge(self._calendar, on=["base_id", "weather", "period"])
        return _worst_first(rows, "shortfall", "period")

    @cached_property
    def by_day(self) -> pd.DataFrame:
        """Those with a shortfall. The worst come first."""
        groups = self.shortfalls.fillna({"draw": 0}).groupby(_DAY, sort=False)
        rows = groups.agg(
            time=("time", "min"),
            unserved_energy=("energy", "sum"),
            hours=("hours", "sum"),
            largest=("megawatts", "max"),
            share=("draw", "nunique"),
        )
        prices = self.by_hour.groupby(_DAY, as_index=False)["price"].max()
        rows = rows.reset_index().merge(prices, "left", _DAY)
        rows = self._over_draws(rows, ["unserved_energy", "hours", "share"])
        return _worst_first(rows, "unserved_energy", "day")

    def by_month_and_hour(self, key: Hashable) -> pd.DataFrame:
        """The mean MWh that go unserved, [month from 1, hour of the day]. It needs dates."""
        own = self.shortfalls[self.shortfalls[SCENARIO] == key].dropna(subset="time")
        clock = own["time"].dt
        sums = own.groupby([clock.month.rename("month"), clock.hour])["energy"].sum().unstack()
        samples = self._draws.loc[self._draws[SCENARIO] == key, "draws"].sum()
        return sums.reindex(index=range(1, 13), columns=range(24)).fillna(0.0) / samples

    def worst_week(self, key: Hashable) -> tuple[pd.Series, list[tuple[Operation, pd.DataFrame]]]:
        """The days around its worst hour, in the sample that is shortest then.

        Returns that sample's row, and each trial with the calendar of its periods in those days.
        """
        worst = self.by_hour[self.by_hour[SCENARIO] == key].iloc[0]
        own = self.shortfalls.merge(worst[_HOUR].to_frame().T.infer_objects())
        sample = own.loc[own["megawatts"].idxmax()]
        trials = self.trials.merge(own.loc[[sample.name], [SCENARIO, "weather", "draw"]])
        year = self._calendar.merge(own.loc[[sample.name], ["base_id", "weather"]])
        week = year[(year["day"] - sample["day"]).abs() <= _AROUND]
        trials = trials.assign(
            first=_first_periods(trials), last=trials["last_period"].fillna(np.inf)
        )
        trials = trials[trials["first"] <= week["period"].max()]
        trials = trials[trials["last"] >= week["period"].min()].sort_values("first")
        operations = self.results.operations(trials)
        parts = []
        for row in trials.itertuples():
            periods = week[week["period"].between(row.first, row.last)]
            parts.append(
                (operations[row.trial_id], periods.assign(row=periods["period"] - row.first))
            )
        return sample, parts

    def system(self, key: Hashable) -> System:
        row = self.trials[self.trials[SCENARIO] == key].iloc[0]
        return self._years[row["base_id"], row["weather"]]

    def _over_draws(self, rows: pd.DataFrame, sums: list[str]) -> pd.DataFrame:
        rows = rows.merge(self._draws, on=[SCENARIO, "weather"])
        rows[sums] = rows[sums].astype(float).div(rows["draws"], axis=0)
        return rows

    @cached_property
    def _draws(self) -> pd.DataFrame:
        groups = self.trials.groupby([SCENARIO, "weather", "base_id"], sort=False)
        return groups["draw"].nunique(dropna=False).reset_index(name="draws")

    @cached_property
    def _prices(self) -> pd.DataFrame:
        """The mean over the draws that have one."""
        stored = self.results.lists(self.trials["trial_id"], "marginal_price")
        trials = self.trials[self.trials["trial_id"].isin(stored)]
        parts = [self.trials.iloc[:0][[SCENARIO, "weather"]].assign(period=0, price=0.0)]
        windows = trials.groupby([SCENARIO, "weather", _first_periods(trials)], sort=False)
        for (key, weather, first), own in windows["trial_id"]:
            prices = pd.DataFrame(np.array([stored[trial] for trial in own], dtype=float)).mean()
            columns: dict[str, Any] = {"period": first + prices.index, "price": prices}
            parts.append(pd.DataFrame({SCENARIO: key, "weather": weather} | columns))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def _years(self) -> dict[tuple[str, str], System]:
        return self.results.years(self.trials)

    @cached_property
    def _calendar(self) -> pd.DataFrame:
        """Each period's `time` if there are dates, when it `begins`, its `hours` and its `day`."""
        parts = []
        for (base, weather), system in self._years.items():
            rows = pd.DataFrame({"begins": begins(system)[:-1], "hours": system.hours})
            rows["time"] = pd.Series(times(system), rows.index, "datetime64[s]")
            days = (rows["time"].dt.normalize() - rows["time"].dt.normalize().iloc[0]).dt.days
            rows["day"] = days.fillna((rows["begins"] + 1e-6) // 24).astype(int)
            parts.append(rows.assign(base_id=base, weather=weather, period=rows.index + 1))
        return pd.concat(parts, ignore_index=True)


def _first_periods(trials: pd.DataFrame) -> pd.Series:
    return trials["first_period"].fillna(1).astype(int)


def _worst_first(rows: pd.DataFrame, size: str, time: str) -> pd.DataFrame:
    """Of equally bad ones, the earliest."""
    order = rows.assign(size=-rows[size].round(4)).sort_values(["size", time], kind="stable").index
    return rows.loc[order].reset_index(drop=True)
