"""The planner's part of a report: its comparisons of scenarios, and their worst hours."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from valvepoint.analysis.planning.hours import Hours
from valvepoint.analysis.planning.outcomes import TRIAL_COLUMNS, Outcomes
from valvepoint.analysis.planning.scenarios import ScenarioSet, families
from valvepoint.analysis.planning.years import Years
from valvepoint.analysis.report.phrases import price_measure
from valvepoint.analysis.report.section import Finding, Section
from valvepoint.analysis.report.sections.planning import changes
from valvepoint.analysis.report.sections.planning.shortfall import Shortfalls
from valvepoint.analysis.results import Results
from valvepoint.study.store.totals import SCENARIO

_NUMBERS = dict.fromkeys(["draw", "first_period", "last_period"], float)
_MAX_TOLD = 3  # comparisons; the tables have them all


@dataclass(frozen=True, eq=False)
class Planning:
    alone: Results  # the configurations that stand by themselves
    years: Years | None

    @cached_property
    def families(self) -> list[ScenarioSet]:
        return families(self.alone)

    @cached_property
    def _comparisons(self) -> list[tuple[Outcomes, str, str]]:
        """Each with the name of the table that has its figures, and the end of its own names."""
        wholes = self.years.outcomes if self.years else []
        found = [(each, "whole", f" {each.label}" if len(wholes) > 1 else "") for each in wholes]
        for family in (family for family in self.families if not family.is_of_a_sum):
            found.append((family.outcomes, f"scenarios{family.tag}", family.tag))
        return sorted(found, key=lambda each: not each[0].scenarios["current"].any())

    @cached_property
    def shortfalls(self) -> Shortfalls | None:
        """Wherever load may go unserved, and in all that was solved in windows."""
        names: dict[Any, str] = {}
        parts = []
        for outcomes, table, _ in self._comparisons:
            is_priced = any("unserved_price" in own for own in outcomes.scenarios["settings"])
            if is_priced or table == "whole":
                before = f"{outcomes.label} " if len(self._comparisons) > 1 else ""
                names |= (before + outcomes.scenarios["name"]).to_dict()
                parts.append(outcomes.trials)
        winners = self.alone.winners.dropna(subset="unserved_price")
        summed = self.alone.summary.dropna(subset="window_set")["configuration_id"]
        compared = [trial for family in self.families for trial in family.solved["trial_id"]]
        winners = winners[
            ~(winners["configuration_id"].isin(summed) | winners["trial_id"].isin(compared))
        ]
        winners = winners[winners["demand"].isna()]  # it has several periods
        names |= dict(zip(winners["problem"], winners["problem"], strict=True))
        if len(winners):
            parts.append(winners[TRIAL_COLUMNS].assign(**{SCENARIO: winners["problem"]}))
        if not parts:
            return None
        results = self.years.results if self.years else self.alone
        trials = pd.concat([part.astype(_NUMBERS) for part in parts], ignore_index=True)
        hours = Hours(results, trials)
        first = results.trials[results.trials["trial_id"] == trials["trial_id"][0]].iloc[0]
        return Shortfalls(hours, names, price_measure(hours.system(trials[SCENARIO][0]), first))

    def _when(self, key: Hashable) -> str:
        assert self.shortfalls  # it is asked only of a scenario that sheds load
        return self.shortfalls.when(key)

    def findings(self) -> Iterator[Finding]:
        for number, (outcomes, table, tag) in enumerate(self._comparisons[:_MAX_TOLD]):
            yield from changes.findings(outcomes, self._when, table, tag, leads=number == 0)

    def section(self, details: list[Section]) -> Section | None:
        """With the `details` of the comparisons after their lead figures."""
        if not (self.years or self.families):
            return None
        tables = [table for section in details for table in section.tables]
        for make in (changes.definitions, changes.benefits):
            tables[1:1] = [make(outcomes, tag) for outcomes, _, tag in self._comparisons]
        pictures = []
        for number, (outcomes, _, tag) in enumerate(self._comparisons):
            own = changes.pictures(outcomes, tag)
            pictures += [replace(picture, on_request=number >= _MAX_TOLD) for picture in own]
        return Section(
            "Scenarios",
            [*self.findings(), *(finding for section in details for finding in section.findings)],
            tables,
            [*pictures, *(picture for section in details for picture in section.pictures)],
        )
