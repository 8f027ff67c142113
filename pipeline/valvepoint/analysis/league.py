"""The league: the methods of the last launch that had `rivals`, ranked across its problems."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import (
    compare,
    friedman_ranks,
    judged,
    levels,
    ranked_values,
    samples_of,
)


class League(NamedTuple):
    ranks: pd.DataFrame  # of `friedman_ranks`, with each method's `rank`
    cells: pd.DataFrame  # problem, method, its `place` there, and the `gap` of its median
    duels: pd.DataFrame  # tests of each challenger against each rival, on each problem
    challengers: list[str]


def league_of(results: Results) -> League | None:
    """A failed trial counts as an infeasible one, so that failing cannot improve a rank."""
    launches = [launch for study in results.studies for launch in study.manifest["launches"]]
    entries = sorted((one for one in launches if "league" in one), key=lambda one: one["started"])
    if not entries:
        return None
    rivals, challengers = (entries[-1]["league"][side] for side in ("rivals", "challengers"))
    results = results.only([*rivals, *challengers]).without_relaxations()
    trials = pd.concat([results.trials, results.failures.assign(feasible=False)])
    trials = trials.astype({"feasible": bool}).reset_index(drop=True)
    if trials["method"].nunique() < 2:
        return None
    cells = _cells(results.summary, trials)
    ranks = friedman_ranks(trials)
    if not len(ranks):  # one problem
        places = cells.groupby("method", sort=False)["place"].agg(mean_rank="mean", problems="size")
        ranks = places[places["problems"] == cells["problem"].nunique()].reset_index()
    ranks = ranks.sort_values("mean_rank", kind="stable", ignore_index=True)
    ranks.insert(0, "rank", ranks["mean_rank"].rank(method="min").astype(int))
    is_rival = trials["configuration_id"].isin(rivals)
    names = list(trials.loc[~is_rival, "method"].unique())
    return League(ranks, cells, _duels(trials, names), names)


def _cells(summary: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    medians = ranked_values(trials).groupby(trials["configuration_id"]).agg(np.median)
    cells = summary[summary["configuration_id"].isin(medians.index)]
    median = cells["configuration_id"].map(medians)
    bound = cells["lower_bound"]
    level = median.groupby(cells["problem"]).transform(lambda values: levels(values.to_numpy()))
    return cells[["problem", "method"]].assign(
        place=level.groupby(cells["problem"]).rank(method="min").astype(int),
        gap=(median - bound) / bound.abs().replace(0, np.nan),
    )


def _duels(trials: pd.DataFrame, challengers: list[str]) -> pd.DataFrame:
    """A challenger's tests on one problem are one family, chosen before any result was seen."""
    tables = []
    for problem, group in trials.groupby("problem", sort=False):
        samples = samples_of(group)
        for method in (name for name in challengers if name in samples):
            rows = [
                {"problem": problem, "method": method, "against": rival}
                | compare(samples[method], sample)
                for rival, sample in samples.items()
                if rival not in challengers
            ]
            if rows:
                tables.append(judged(pd.DataFrame(rows)))
    empty = pd.DataFrame(columns=["problem", "method", "against", "verdict"])
    return pd.concat(tables, ignore_index=True) if tables else empty
