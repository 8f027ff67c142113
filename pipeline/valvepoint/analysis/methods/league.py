"""The league: the methods of the last launch that had `rivals`, ranked across its problems."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.statistics import friedman_ranks, levels, ranked_values


class League(NamedTuple):
    ranks: pd.DataFrame  # of `friedman_ranks`, with each method's `rank`
    cells: pd.DataFrame  # problem, method, its `place` there, and the `gap` of its median
    duels: pd.DataFrame  # tests of each challenger against each rival, on each problem
    challengers: list[str]


def league_of(comparisons: Comparisons) -> League | None:
    entrants = comparisons.entrants
    trials = comparisons.ranked
    trials = trials[trials["configuration_id"].isin(entrants.configurations)]
    if trials["method"].nunique() < 2:
        return None
    cells = _cells(comparisons.results.summary, trials)
    ranks = friedman_ranks(trials)
    if not len(ranks):  # one problem
        places = cells.groupby("method", sort=False)["place"].agg(mean_rank="mean", problems="size")
        ranks = places[places["problems"] == cells["problem"].nunique()].reset_index()
    ranks = ranks.sort_values("mean_rank", kind="stable", ignore_index=True)
    ranks.insert(0, "rank", ranks["mean_rank"].rank(method="min").astype(int))
    tests = comparisons.both_ways
    is_duel = tests["method"].isin(entrants.challengers) & tests["against"].isin(entrants.rivals)
    duels = tests[is_duel & tests["problem"].isin(cells["problem"])]
    return League(ranks, cells, duels, entrants.challengers)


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
