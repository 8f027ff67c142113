"""What each method spent, and comparisons at the budget that two methods have in common."""

import json

import numpy as np
import pandas as pd

from valvepoint.analysis.results import History, Results
from valvepoint.analysis.statistics import Sample, compare, judged

UNEQUAL = 1.1  # the ratio of two budgets past which they count as different
_MARKS = 50  # of the geometric series at which a long history is stored


def counts_evaluations(frame: pd.DataFrame) -> pd.Series:
    """False for pairdp and auto, also under other names: their moves score no whole schedule."""
    moves = frame["parameters"].map(lambda text: "kick_moves" in json.loads(text))
    return ~(moves.astype(bool) | frame["algorithm"].isin(["pairdp", "auto"]))


def spent(results: Results) -> pd.DataFrame:
    """By configuration, the mean budget of its trials. Evaluations that do not compare are null."""
    columns = [
        "evaluations",
        "polish_evaluations",
        "search_seconds",
        "polish_seconds",
        "cpu_seconds",
    ]
    means = results.trials.groupby("configuration_id")[columns].mean()
    found = results.summary.join(means, on="configuration_id", how="inner")
    return found.assign(evaluations=found["evaluations"].where(counts_evaluations(found)))


def with_budgets(tests: pd.DataFrame, budgets: pd.DataFrame, label: str = "method") -> pd.DataFrame:
    """Tests with both sides' evaluations, and in `budgets` how those differ, if they do."""
    if not len(tests):
        return tests
    means = budgets.groupby(["problem", label])[["evaluations", "search_seconds"]].mean()
    ours, theirs = (
        means.reindex(pd.MultiIndex.from_frame(tests[["problem", side]])).to_numpy()
        for side in ("method", "against")
    )
    searches = budgets.groupby(["problem", label])["search"].first().to_dict()
    words = []
    for test, own, other in zip(tests.itertuples(), ours, theirs, strict=True):
        sides = {searches.get((test.problem, side)) for side in (test.method, test.against)}
        is_comparable = len(sides - {None}) == 2  # a method whose trials all failed has no budget
        words.append(_inequality(*own, *other) if is_comparable else None)
    return tests.assign(evaluations=ours[:, 0], against_evaluations=theirs[:, 0], budgets=words)


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2f}".rstrip("0").rstrip(".") + "×"


def _inequality(ours: float, our_time: float, theirs: float, their_time: float) -> str | None:
    measure = "evaluations"
    if np.isnan(ours + theirs):
        ours = our_time
        theirs = their_time
        measure = "search time"
    if max(ours, theirs) <= UNEQUAL * min(ours, theirs) or not min(ours, theirs):
        return None
    if ours > theirs:
        return f"{times(ours / theirs)} the {measure}"
    return f"{100 * ours / theirs:.2g}% of the {measure}"


def unspent(budgets: pd.DataFrame) -> pd.DataFrame:
    """The configurations that stopped well short of their `max_evaluations`."""
    return budgets[UNEQUAL * budgets["evaluations"] < budgets["max_evaluations"].astype(float)]


def at_common_budget(results: Results, searches: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
    """Repeats the `tests` of `searches` with unequal budgets, stopping both at the smaller one.

    Under a penalty a history holds no feasible value, so such searches are left out.
    """
    if not len(tests):
        return pd.DataFrame()
    repaired = searches[searches["constraints"] != "penalty"]
    groups = dict(list(repaired.groupby(["problem", "method"], sort=False)))
    unequal = tests.dropna(subset=["budgets", "evaluations", "against_evaluations"])
    pairs = [
        pair
        for pair in unequal.itertuples()
        if (pair.problem, pair.method) in groups and (pair.problem, pair.against) in groups
    ]
    needed = {(pair.problem, side) for pair in pairs for side in (pair.method, pair.against)}
    histories = results.histories(key for group in needed for key in groups[group]["trial_id"])
    rows = []
    for pair in pairs:
        budget = round(min(pair.evaluations, pair.against_evaluations))
        (our_least, our_most), (their_least, their_most) = (
            _reached(groups[pair.problem, side], histories, budget)
            for side in (pair.method, pair.against)
        )
        # A verdict must hold wherever, between two stored points, the true values lie.
        worst = compare(our_most, their_least)
        best = compare(our_least, their_most)
        p = max(worst["p"], best["p"]) if worst["lead"] * best["lead"] > 0 else 1.0
        names = {"problem": pair.problem, "method": pair.method, "against": pair.against}
        found = compare(our_most, their_most) | {"lead": worst["lead"]}
        rows.append(names | {"budget": budget} | found | {"p": p + 0 * found["p"]})
    if not rows:
        return pd.DataFrame()
    by_problem = pd.DataFrame(rows).groupby("problem", sort=False)
    tested = tests.groupby("problem").size()  # a problem with one search has no test
    sizes = searches.groupby("problem")["method"].nunique()[tested.index]
    picked = sizes * (sizes - 1) // 2 * (tested < sizes * (sizes - 1) // 2)
    return pd.concat([judged(g, picked[name]) for name, g in by_problem], ignore_index=True)


def _reached(
    trials: pd.DataFrame, histories: dict[str, History], budget: int
) -> tuple[Sample, Sample]:
    """The least and the greatest value that each trial can have had after `budget` evaluations.

    A stored history is exact at marks in a geometric series, so one lies within a step after.
    """
    ends = []
    for key in trials["trial_id"]:
        counts, _, values = histories.get(key) or History(*np.empty((3, 0)))
        step = (counts[-1] / max(counts[0], 1)) ** (1 / (_MARKS - 1)) if len(counts) else 1
        late = budget * step if len(counts) and counts[0] <= budget else budget
        ends.append(np.append(np.inf, values)[np.searchsorted(counts, [late, budget], "right")])
    least, most = (pd.Series(end, trials["seed"]) for end in np.transpose(ends))
    return Sample(least, trials["search"].iloc[0]), Sample(most, trials["search"].iloc[0])
