"""A scenario's windows and draws are one run, with their trials one level down."""

from typing import Any

import pandas as pd

from valvepoint.study.store.labels import episode_words, plain_rows
from valvepoint.study.store.totals import SCENARIO, SUMS, episodes_of, scenario_rows, totals, usable

Rows = list[dict[str, Any]]
_ID = "configuration_id"
_COUNTS = ["planned", "done", "failed"]
_OF_ONE = dict.fromkeys(["whole_id", "whole_periods", "problem_id"])


def folded(
    progress: pd.DataFrame, summary: pd.DataFrame
) -> tuple[Rows, Rows, dict[str, tuple[str, str]]]:
    """Both tables with a row for each scenario in the place of its episodes.

    Last, by episode: the id of its scenario's row, and the words that tell it from the others.
    """
    episodes = episodes_of(progress)
    owners = episodes.set_index(_ID)[SCENARIO]
    alone = (plain_rows(frame[~frame[_ID].isin(owners.index)]) for frame in (progress, summary))
    planned, stored = alone
    if not len(episodes):
        return planned, stored, {}
    groups = episodes.groupby(SCENARIO)
    counts = groups[_COUNTS].sum().join(groups[["latest", "last_finished"]].max())
    counts = counts.join(groups["first_started"].min())
    by_id = dict(zip(counts.index, plain_rows(counts), strict=True))
    results = _results(
        summary.assign(**{SCENARIO: summary[_ID].map(owners)}).dropna(subset=SCENARIO)
    )
    for row in scenario_rows(episodes):
        key = row[SCENARIO]
        planned.append(row | by_id[key] | _OF_ONE | {_ID: key})
        stored += [results[key] | {_ID: key}] if key in results else []
    words = {
        row[_ID]: (
            row[SCENARIO],
            " ".join(w for w in episode_words(row) if not w.startswith("window=")),
        )
        for row in plain_rows(episodes)
    }
    return planned, stored, words


def _results(episodes: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """`best`, `mean` and `worst` are of the samples that are whole, and never of a window."""
    if not len(episodes):
        return {}
    groups = episodes.groupby(SCENARIO)
    whole = usable(totals(episodes)).groupby(SCENARIO)
    rows = groups[["trials", "feasible", "failed"]].sum()
    rows["reason"] = groups["reason"].first()
    rows = rows.join(whole["value"].agg(best="min", mean="mean", worst="max", std="std"))
    means = whole[SUMS[1:-1]].mean().add_prefix("mean_").assign(samples=whole.size())
    rows = rows.join(means)
    return dict(zip(rows.index, plain_rows(rows), strict=True))
