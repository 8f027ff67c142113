"""The report's section on when load goes unserved: the worst hours and days."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from valvepoint.analysis.planning.hours import Hours
from valvepoint.analysis.report.phrases import percent, sized
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Weight
from valvepoint.study.plan.episodes import OWN_WEATHER
from valvepoint.study.store.totals import SCENARIO

_LISTED = 5  # hours, and days, of each scenario
_PANELS = 3
_RULE = (
    "Among equally cheap schedules, load is shed as late as possible, as by an operator who does "
    "not know the future."
)


@dataclass(frozen=True, eq=False)
class Shortfalls:
    hours: Hours
    names: Mapping[Hashable, str]  # of the scenarios, in their order
    price_measure: str

    def when(self, key: Hashable) -> str:
        """The words that follow the unserved energy of this scenario."""
        days = _own(self.hours.by_day, key)
        hours = _own(self.hours.by_hour, key)
        if len(hours) == 1:
            return f"all {_hour(hours.iloc[0])}"
        if len(days) > 1 and days["draws"].iloc[0] > 1:
            return f"the worst day being {_day(days.iloc[0])}"
        if len(days) > 1:
            return f"on {len(days):,} days, the worst being {_day(days.iloc[0])}"
        if pd.isna(days["time"].iloc[0]) and self.hours.system(key).hours.sum() <= 24:
            return f"in {len(hours)} periods, the worst {_hour(hours.iloc[0])}"
        return f"all on {_day(days.iloc[0])}"

    def findings(self) -> list[Finding]:
        rows = self.hours.by_hour
        if not len(rows):
            return []
        if not rows["shortfall"].any():
            row = rows.loc[rows["price"].round(4).idxmax()]
            text = f"No load goes unserved. The dearest hour comes {_hour(row)}{self._under(row)}"
            return [Finding(f"{text}, at {self._price(row)}.", "worst_hours")]
        row = rows.iloc[0]
        text = f"The worst hour comes {_hour(row)}{self._under(row)}: "
        if row["draws"] > 1:
            text += f"load is shed then in {percent(row['share'])} of the draws, by up to "
            text += sized(row["largest"], "MW")
        else:
            text += f"{sized(row['largest'], 'MW')} go unserved"
        return [Finding(f"{text}.", "worst_hours", weight=Weight.CONDITION, figure="worst week")]

    def section(self) -> Section:
        tables = [self._worst_hours(), self._worst_days()]
        return Section("The worst hours", self.findings(), tables, list(self._pictures()))

    def _under(self, row: Any) -> str:
        return f", under {self.names[row[SCENARIO]]}" if len(self.names) > 1 else ""

    def _price(self, row: Any) -> str:
        return sized(row["price"], self.price_measure)

    def _worst_hours(self) -> ReportTable:
        rows = self.hours.by_hour
        rows = rows.assign(time=rows["time"].dt.strftime("%Y-%m-%d %H:%M"))
        about = (
            "Each scenario's hours with the most unserved load, or else its dearest hour. The "
            "shortfall and the price are means over the draws, and the price is that of the whole "
            f"system. {_RULE}"
        )
        columns = ["time", "period", "shortfall", "largest", "share", "price"]
        return self._table("worst_hours", "The worst hours", about, rows, columns)

    def _worst_days(self) -> ReportTable:
        rows = self.hours.by_day
        rows = rows.assign(date=rows["time"].dt.strftime("%Y-%m-%d"), day=rows["day"] + 1)
        about = (
            "Each scenario's days with the most unserved energy. That and its hours are means over "
            "the draws, and the price is the highest of those hours."
        )
        columns = ["date", "day", "unserved_energy", "hours", "largest", "share", "price"]
        return self._table("worst_days", "The worst days", about, rows, columns)

    def _table(
        self, name: str, title: str, about: str, rows: pd.DataFrame, columns: list[str]
    ) -> ReportTable:
        place = {key: number for number, key in enumerate(self.names)}
        rows = rows.groupby(SCENARIO).head(_LISTED)
        rows = rows.sort_values(SCENARIO, key=lambda keys: keys.map(place), kind="stable")
        hidden = [] if (rows["weather"] != OWN_WEATHER).any() else ["weather"]
        if not (rows["draws"] > 1).any():
            hidden += ["share_of_draws", *(["largest_shortfall"] if "shortfall" in columns else ())]
        frame = rows.assign(scenario=rows[SCENARIO].map(self.names), share=100 * rows["share"])
        frame = frame[["scenario", "weather", *columns]].reset_index(drop=True)
        frame = frame.rename(columns={"share": "share_of_draws", "largest": "largest_shortfall"})
        measures = {"shortfall": "MW", "largest_shortfall": "MW", "unserved_energy": "MWh"}
        measures |= {"hours": "h", "share_of_draws": "%", "price": self.price_measure}
        return ReportTable(name, title, about, frame, hidden=hidden, measures=measures)

    def _pictures(self) -> Iterator[Picture]:
        from valvepoint.analysis.report.figures.planning import shortfall as figures

        days = self.hours.by_day
        if not len(days):
            return
        worst = self.hours.by_hour.iloc[0]
        title = f"The days around the worst hour: {self.names[worst[SCENARIO]]}"
        about = "With draws, it shows the one that sheds the most in that hour."
        yield Picture(
            "worst week", partial(figures.week, title, self.hours, worst[SCENARIO]), about
        )
        dated = days.dropna(subset="time").groupby(SCENARIO)["unserved_energy"].sum()
        if len(dated):
            keys = [key for key in self.names if key in dated.nlargest(_PANELS).index]
            tables = {self.names[key]: self.hours.by_month_and_hour(key) for key in keys}
            about = "The mean over the samples, in the periods that were solved."
            yield Picture("shortfall by month", partial(figures.months, tables, len(dated)), about)


def _own(rows: pd.DataFrame, key: Hashable) -> pd.DataFrame:
    return rows[rows[SCENARIO] == key]


def _day(row: Any) -> str:
    if pd.isna(row["time"]):
        return f"day {row['day'] + 1}{_weather(row)}"
    return f"{row['time'].day} {row['time'].month_name()}{_weather(row)}"


def _hour(row: Any) -> str:
    if pd.isna(row["time"]):
        return f"in period {row['period']}{_weather(row)}"
    return f"at {row['time']:%H:%M} on {_day(row)}"


def _weather(row: Any) -> str:
    return "" if row["weather"] == OWN_WEATHER else f" of weather {row['weather']}"
