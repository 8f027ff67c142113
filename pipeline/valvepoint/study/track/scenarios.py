"""What a scenario comes to. Its windows and draws are one run, with their trials one level down."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from valvepoint.model.impossible import short_or_over
from valvepoint.study.store.labels import episode_words, plain_rows, scenario_settings
from valvepoint.study.store.summary import missed_by
from valvepoint.study.store.totals import SCENARIO, SUMS, episodes_of, scenario_rows, totals, usable

Rows = list[dict[str, Any]]
# A planner's figures, and the column of a trial that each comes from.
FIGURES = {name: name for name in ("cost", "emission", "unserved_energy")}
FIGURES["lole"] = "unserved_hours"
_ID = "configuration_id"
_COUNTS = ["planned", "done", "failed"]
_OF_ONE = dict.fromkeys(["whole_id", "whole_periods", "problem_id"])


def is_planning(configurations: Rows) -> bool:
    """Whether the study compares scenarios, and not methods. The rows are `folded`."""
    if any(row["scenario"] or SCENARIO in row for row in configurations):
        return True
    scenarios = {repr(scenario_settings(row)) for row in configurations}
    return len(scenarios) > 1 and not compares_searches(configurations)


def compares_searches(configurations: Rows) -> bool:
    """Whether it has several methods, or several seeds of one."""
    has_seeds = any(row["planned"] > 1 and SCENARIO not in row for row in configurations)
    return has_seeds or len({row["method"] for row in configurations}) > 1


def folded(
    progress: pd.DataFrame, summary: pd.DataFrame, proofs: Mapping[str, Any]
) -> tuple[Rows, Rows, dict[str, tuple[str, str]]]:
    """Both tables with a row for each scenario in the place of its episodes.

    The summary's rows gain the `FIGURES` and an `explanation` of their reason.
    Last, by episode: the id of its scenario's row, and the words that tell it from the others.
    """
    summary = _explained(summary, proofs)
    episodes = episodes_of(progress)
    owners = episodes.set_index(_ID)[SCENARIO]
    is_episode = summary[_ID].isin(owners.index)
    figures = {name: summary[f"best_{column}"] for name, column in FIGURES.items()}
    planned = plain_rows(progress[~progress[_ID].isin(owners.index)])
    stored = plain_rows(summary.assign(**figures)[~is_episode])
    if not len(episodes):
        return planned, stored, {}
    planned += _progress(episodes)
    stored += _results(summary.assign(**{SCENARIO: summary[_ID].map(owners)})[is_episode])
    keys = progress[_ID].map(owners).fillna(progress[_ID]).unique()
    places = {key: place for place, key in enumerate(keys)}
    planned.sort(key=lambda row: places[row[_ID]])
    stored.sort(key=lambda row: places[row[_ID]])
    words = {row[_ID]: (row[SCENARIO], _own_words(row)) for row in plain_rows(episodes)}
    return planned, stored, words


def _explained(summary: pd.DataFrame, proofs: Mapping[str, Any]) -> pd.DataFrame:
    """The MW go first, since a table shows only the start of a reason."""
    shortfalls = {}
    explanations = {}
    for row in plain_rows(summary[[_ID, "reason", "impossible"]].dropna(subset="reason")):
        key = row[_ID]
        missed = missed_by(proofs[key]) if row["impossible"] else {}
        shortfalls[key] = missed.get("shortfall", 0.0)
        sizes = (shortfalls[key], -missed.get("surplus", 0.0))
        sentences = [f"{short_or_over(size)}." for size in sizes if size]
        explanations[key] = " ".join([*sentences, row["reason"]])
    keys = summary[_ID]
    return summary.assign(shortfall=keys.map(shortfalls), explanation=keys.map(explanations))


def _own_words(episode: Mapping[str, Any]) -> str:
    return " ".join(word for word in episode_words(episode) if not word.startswith("window="))


def _progress(episodes: pd.DataFrame) -> Rows:
    groups = episodes.groupby(SCENARIO)
    counts = groups[_COUNTS].sum().join(groups[["latest", "last_finished"]].max())
    counts = counts.join(groups["first_started"].min())
    by_id = dict(zip(counts.index, plain_rows(counts), strict=True))
    return [
        row | by_id[row[SCENARIO]] | _OF_ONE | {_ID: row[SCENARIO]}
        for row in scenario_rows(episodes)
    ]


def _results(episodes: pd.DataFrame) -> Rows:
    """All figures are of the samples that are whole, and never of a window."""
    if not len(episodes):
        return []
    whole = usable(totals(episodes)).groupby(SCENARIO)
    rows = episodes.groupby(SCENARIO)[["trials", "feasible", "failed"]].sum()
    rows = rows.join(whole["value"].agg(best="min", mean="mean", worst="max", std="std"))
    rows = rows.join(whole[SUMS[1:-1]].mean().add_prefix("mean_").assign(samples=whole.size()))
    rows = rows.assign(**{name: rows[f"mean_{column}"] for name, column in FIGURES.items()})
    rows = rows.join(_worst_reasons(episodes))
    # A sample without a schedule is likely the worst, so the others give no measure of the risk.
    rows.loc[rows["reason"].notna(), ["unserved_energy", "lole"]] = float("nan")
    return plain_rows(rows.rename_axis(_ID).reset_index())


def _worst_reasons(episodes: pd.DataFrame) -> pd.DataFrame:
    """By scenario, those of the episode with the greatest shortfall."""
    counts = episodes.groupby(SCENARIO)["reason"].agg(["count", "size"])
    unsolved = episodes.dropna(subset="reason")
    unsolved = unsolved.sort_values("shortfall", ascending=False, kind="stable")
    worst = unsolved.drop_duplicates(SCENARIO).set_index(SCENARIO).join(counts)
    explanations = [
        f"{row['explanation']} Windows without a schedule: {row['count']} of {row['size']}."
        for row in plain_rows(worst[["explanation", "count", "size"]])
    ]
    return worst[["reason"]].assign(explanation=explanations)
