"""The methods against each other: after the polish, before it, and against a baseline."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import pandas as pd

from valvepoint.analysis.methods import budgets
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import (
    BETTER,
    WORSE,
    friedman_ranks,
    pairwise_tests,
    seen_from,
    signed_ranks,
    standings,
)

BASELINE = "random"


class Entrants(NamedTuple):
    """Those of the last launch that had `rivals`; nobody if there was none."""

    configurations: list[str]
    challengers: list[str]  # by the labels of their methods
    rivals: list[str]


def entrants_of(results: Results) -> Entrants:
    launches = [launch for study in results.studies for launch in study.manifest["launches"]]
    entries = sorted((one for one in launches if "league" in one), key=lambda one: one["started"])
    if not entries:
        return Entrants([], [], [])
    sides = entries[-1]["league"]
    methods = results.summary.set_index("configuration_id")["method"]
    challengers = list(methods[methods.index.isin(sides["challengers"])].unique())
    rivals = methods[methods.index.isin(sides["rivals"]) & ~methods.isin(challengers)]
    return Entrants([*sides["rivals"], *sides["challengers"]], challengers, list(rivals.unique()))


@dataclass(frozen=True)
class Comparisons:
    """Each table is computed on first use, and is empty where there is nothing to compare."""

    results: Results
    chosen_reference: str | None = None
    chosen_methods: Sequence[str] = ()

    @cached_property
    def own(self) -> list[str]:
        """The challengers of a league; else the user's own algorithms, if there are others."""
        summary = self.results.summary
        is_own = summary["algorithm_id"].notna()
        if self.entrants.challengers or is_own.all():
            return self.entrants.challengers
        return list(summary.loc[is_own, "method"].unique())

    @cached_property
    def featured(self) -> list[str]:
        """The labels of the methods that go first, in order, and then those of their searches."""
        methods = list(self.chosen_methods or self.own)
        searches = self.results.summary.groupby("method")["search"].first()
        return list(dict.fromkeys([*methods, *searches.reindex(methods).dropna()]))

    @cached_property
    def budgets(self) -> pd.DataFrame:
        return budgets.spent(self.results)

    @cached_property
    def entrants(self) -> Entrants:
        return entrants_of(self.results)

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """The trials. In a league a failed one counts as infeasible, so failing lifts no rank."""
        failures = self.results.failures
        failures = failures[failures["configuration_id"].isin(self.entrants.configurations)]
        if not len(failures):
            return self.results.trials
        trials = pd.concat([self.results.trials, failures.assign(feasible=False)])
        return trials.astype({"feasible": bool}).reset_index(drop=True)

    @cached_property
    def final(self) -> pd.DataFrame:
        """The one verdict on each pair of methods, which every table and finding repeats."""
        trials = self.ranked
        wanted = list(zip(self._baselines["method"], self._baselines["against"], strict=True))
        wanted += [(method, self.reference) for method in trials["method"].unique()]
        planned = product(self.entrants.challengers, self.entrants.rivals)
        return budgets.with_budgets(pairwise_tests(trials, wanted, planned), self.budgets)

    @cached_property
    def both_ways(self) -> pd.DataFrame:
        return budgets.with_budgets(seen_from(self.final), self.budgets)

    @cached_property
    def searches(self) -> pd.DataFrame:
        """Each search once, however many polishes followed it, as it was before them."""
        once = self.results.trials.drop_duplicates(["problem", "search", "seed"])
        return once.assign(
            method=once["search"],
            value=once["value_before_polish"],
            feasible=once["feasible_before_polish"].astype(bool),
        )

    @cached_property
    def before_polish(self) -> pd.DataFrame:
        if (self.results.trials["polish"] == "none").all():
            return self.final
        tests = budgets.with_budgets(pairwise_tests(self.searches), self.budgets, "search")
        if not (len(tests) and len(self.final)):
            return tests
        # Two searches that also ran with no polish have their verdict already.
        same = ["problem", "method", "against", "trials", "against_trials"]
        settled = tests[same].reset_index().merge(self.both_ways, on=same).set_index("index")
        if not len(settled):
            return tests
        return pd.concat([tests.drop(index=settled.index), settled[tests.columns]]).sort_index()

    @cached_property
    def at_common_budget(self) -> pd.DataFrame:
        return budgets.at_common_budget(self.results, self.searches, self.before_polish)

    @cached_property
    def leaders(self) -> dict[str, str]:
        """By problem with two methods or more."""
        groups = self.ranked.groupby("problem", sort=False)
        return {p: standings(g)[0] for p, g in groups if g["method"].nunique() > 1}

    @cached_property
    def ranks(self) -> pd.DataFrame:
        return friedman_ranks(self.ranked) if len(self.leaders) > 1 else pd.DataFrame()

    @cached_property
    def reference(self) -> str:
        """The user's choice or only own method; or else the one that leads on the most problems."""
        if self.chosen_reference is None and len(self.own) == 1:
            return self.own[0]
        leads = pd.Series(list(self.leaders.values())).value_counts(sort=False)
        return self.chosen_reference or (str(leads.idxmax()) if len(leads) else "")

    @cached_property
    def wins(self) -> pd.DataFrame:
        """Each method's wins, ties and losses against the reference, and its signed ranks."""
        tests = self.both_ways[self.both_ways["against"] == self.reference]
        if not len(tests):
            return pd.DataFrame()
        counts = tests.assign(
            wins=tests["verdict"] == BETTER,
            ties=~tests["verdict"].isin([BETTER, WORSE]),
            losses=tests["verdict"] == WORSE,
            unequal_budgets=tests["budgets"].notna(),
        ).groupby(["method", "against"], sort=False)[["wins", "ties", "losses", "unequal_budgets"]]
        table = counts.sum().reset_index().rename(columns={"against": "reference"})
        order = {method: k for k, method in enumerate(self.results.summary["method"].unique())}
        table = table.sort_values("method", key=lambda methods: methods.map(order))
        if len(self.leaders) < 2:
            return table
        return table.join(signed_ranks(self.ranked, self.reference), on="method")

    @cached_property
    def search_gains(self) -> pd.DataFrame:
        """Each search against random sampling under the same polish."""
        if not (len(self._baselines) and len(self.final)):
            return pd.DataFrame()
        return self._baselines.merge(self.both_ways, on=["problem", "method", "against"])

    @cached_property
    def hidden_by_polish(self) -> pd.DataFrame:
        """Pairs of searches that differ, but show no difference after one polish."""
        if not len(self.before_polish):
            return pd.DataFrame()
        rows = self.results.summary.query("polish != 'none'")
        sides = rows[["problem", "polish", "method", "search"]]
        rivals = sides.rename(columns={"method": "against", "search": "against_search"})
        after = self.both_ways[~self.both_ways["verdict"].isin([BETTER, WORSE])]
        after = after.merge(sides).merge(rivals)[["problem", "polish", "search", "against_search"]]
        before = seen_from(self.before_polish).query("verdict == @BETTER")
        return after.merge(before.rename(columns={"method": "search", "against": "against_search"}))

    @cached_property
    def _baselines(self) -> pd.DataFrame:
        summary = self.results.summary
        alike = ["problem", "polish", "constraints"]
        is_baseline = summary["algorithm"] == BASELINE
        theirs = summary.loc[is_baseline, [*alike, "method", "mean", "mean_evaluations"]]
        theirs.columns = [*alike, "against", "against_mean", "theirs"]
        ours = summary.loc[~is_baseline, [*alike, "search", "method", "mean", "mean_evaluations"]]
        pairs = ours.merge(theirs, on=alike)
        distance = (pairs["mean_evaluations"] - pairs["theirs"]).abs()  # the nearest budget counts
        nearest = pairs.loc[distance.sort_values().index].drop_duplicates(["problem", "method"])
        return nearest.sort_index().drop(columns=["constraints", "mean_evaluations", "theirs"])
