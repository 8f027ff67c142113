"""Windows added up to the whole. A sample is one weather year of a scenario under one draw."""

import hashlib
from typing import Any

import pandas as pd
import pyarrow as pa

from valvepoint.model.changes.windows import CUTS
from valvepoint.study.plan.episodes import AND, OWN_WEATHER
from valvepoint.study.store.labels import method_labels, plain_rows, problem_labels
from valvepoint.study.store.schema import (
    ENERGY_AND_STARTS,
    EPISODE_AXES,
    METHOD_AXES,
    NEWER_AXES,
    PROBLEM_AXES,
)

SCENARIO = "scenario_id"
SAMPLE = [SCENARIO, "weather", "draw"]
SUMS = ["value", "cost", "emission", "carbon_cost", *ENERGY_AND_STARTS, "lower_bound"]
_OWN = {*EPISODE_AXES, "system_id", "demand"} - {"window"}
SHARED_AXES = {k: kind for k, kind in (PROBLEM_AXES | METHOD_AXES).items() if k not in _OWN}
TOTALS = pa.schema(
    {
        SCENARIO: pa.string(),
        **SHARED_AXES,
        "weather": pa.string(),
        **dict.fromkeys(["draw", "windows", "periods", "solved_periods"], pa.int64()),
        "unsolved_windows": pa.int64(),  # impossible, or tried in vain; not those yet to run
        "complete": pa.bool_(),
        **dict.fromkeys(SUMS, pa.float64()),
    }
)


def episodes_of(configurations: pd.DataFrame) -> pd.DataFrame:
    """Those rows that are one of a scenario's several windows or samples, with its id.

    The `window` of chosen windows that are added up is their set.
    """
    is_chosen = configurations["window_set"].notna()
    windows = configurations["window"].mask(is_chosen, configurations["window_set"])
    rows = configurations.assign(window=windows)
    is_cut = rows["window"].isin(CUTS) | is_chosen
    is_drawn = rows["draw"].notna()
    if not (is_cut | is_drawn | (rows["weather"] != OWN_WEATHER)).any():
        return rows.iloc[:0].assign(**{SCENARIO: ""})
    keys = _ids(rows[list(SHARED_AXES)].assign(drawn=is_drawn))
    # In a folder of format 3, a year that was edited between two launches has the same base.
    whole = rows["whole_id"].fillna(rows["system_id"])
    is_edited = whole.groupby([keys, rows["weather"]]).transform("nunique") > 1
    keys = keys.where(~is_edited, whole.str[:8] + keys.str[8:])
    samples = rows[["weather", "draw"]].groupby(keys).transform("nunique").max(axis=1)
    return rows.assign(**{SCENARIO: keys})[is_cut | (samples > 1)]


def _ids(frame: pd.DataFrame) -> pd.Series:
    numbers = frame.groupby(list(frame), dropna=False, sort=False).ngroup()
    firsts = numbers.drop_duplicates()
    ids = {}
    for number, row in zip(firsts, plain_rows(frame.loc[firsts.index]), strict=True):
        # pandas has whole numbers as floats wherever a column has a null
        values = [float(x) if isinstance(x, int) else x for x in _identifying(row)]
        ids[number] = hashlib.sha256(repr(values).encode()).hexdigest()[:20]
    return numbers.map(ids)


def _identifying(row: dict[str, Any]) -> list[Any]:
    """A newer axis counts only where it is set, so that a scenario keeps its id in MLflow."""
    newer = [(name, row[name]) for name, default in NEWER_AXES.items() if row[name] != default]
    return [value for name, value in row.items() if name not in NEWER_AXES] + newer


def scenario_rows(episodes: pd.DataFrame) -> list[dict[str, Any]]:
    """Each scenario's axes, with the labels `problem` and `method`."""
    groups = episodes.groupby(SCENARIO)
    rows = plain_rows(episodes.drop_duplicates(SCENARIO))
    counts = groups[["draw", "weather"]].nunique()
    for row in rows:
        draws, years = counts.loc[row[SCENARIO]]
        row |= {"draws": int(draws), "years": int(years), "system_id": row["base_id"]}
        row |= {"first_period": None, "last_period": None}
        row |= {"draw": None} if draws > 1 else {}
        row |= {"weather": None} if years > 1 else {}
    names = list(zip(problem_labels(rows), method_labels(rows), strict=True))
    for row, (problem, method) in zip(rows, names, strict=True):
        several = [f"{k}={row[k]}" for k in ("years", "draws") if row[k] > 1]
        row |= {"problem": " ".join([problem, *several]), "method": method}
    is_twin = pd.DataFrame(rows, columns=["problem", "method"]).duplicated(keep=False)
    for row, twin in zip(rows, is_twin, strict=True):
        row["problem"] += f" #{row[SCENARIO][:6]}" if twin else ""
    return rows


def totals(episodes: pd.DataFrame) -> pd.DataFrame:
    """A row for each sample, from the best trial of each window. `episodes` are of a summary.

    The sums count each window by its weight, and are null unless all have a feasible schedule.
    """
    sources = {"value": "best", "lower_bound": "lower_bound"}
    length = (episodes["last_period"] - episodes["first_period"] + 1).astype("float64")
    weights = weights_of_windows(episodes)
    best = {name: episodes[sources.get(name, f"best_{name}")].astype("float64") for name in SUMS}
    chosen = length.groupby([episodes[name] for name in SAMPLE], dropna=False).transform("sum")
    rows = episodes.assign(
        **{name: values * weights for name, values in best.items()},
        periods=episodes["whole_periods"].where(
            episodes["window"].isin(CUTS), chosen.where(length.notna())
        ),
        solved_periods=length.where(episodes["feasible"] > 0, 0),
        unsolved_windows=episodes["feasible"] == 0,
    )
    groups = rows.groupby(SAMPLE, dropna=False, sort=False)
    found = groups[[*SHARED_AXES, "periods"]].first().assign(windows=groups.size())
    found["solved_periods"] = groups["solved_periods"].sum().where(found["periods"].notna())
    found["unsolved_windows"] = groups["unsolved_windows"].sum()
    is_whole = found["periods"].isna() | (found["solved_periods"] == found["periods"])
    is_whole &= found["windows"] > found["window"].map(lambda text: text.count(AND))
    found["complete"] = is_whole & (groups["feasible"].min() > 0)
    is_known = groups[SUMS].count().eq(found["windows"], axis=0).mul(found["complete"], axis=0)
    found[SUMS] = groups[SUMS].sum().where(is_known.astype(bool))
    counts = dict.fromkeys(["draw", "periods", "solved_periods"], "Int64")
    return found.reset_index()[TOTALS.names].astype(counts)


def weights_of_windows(episodes: pd.DataFrame) -> pd.Series:
    return episodes["window_weight"].astype("float64").fillna(1.0)


def usable(samples: pd.DataFrame) -> pd.DataFrame:
    """The samples of those draws that are complete in each of their scenario's weather years."""
    years = samples.groupby(SCENARIO)["weather"].transform("nunique")
    whole = samples.groupby([SCENARIO, "draw"], dropna=False)["complete"].transform("sum")
    return samples[samples["complete"] & (samples["draw"].isna() | (whole == years))]
