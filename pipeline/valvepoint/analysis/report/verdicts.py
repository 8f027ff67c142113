"""The findings on the methods: who wins, by how much, how surely, and what the search adds."""

from typing import Any

import pandas as pd

from valvepoint.analysis.comparisons import BASELINE, Comparisons
from valvepoint.analysis.report.phrases import amount, by_chance, gap, listed, p_text
from valvepoint.analysis.report.section import Finding
from valvepoint.analysis.statistics import ALPHA, BETTER, TOO_FEW, WORSE, seen_from
from valvepoint.wording import counted

_SPELLED_OUT = 3  # problems or searches that get a finding each; more are summed up
_LONG_LIST = 60  # characters


def winners(comparisons: Comparisons) -> list[Finding]:
    summary = comparisons.results.summary
    problems = list(summary.loc[summary["trials"] > 0, "problem"].unique())
    if len(problems) <= _SPELLED_OUT:
        return [_winner(comparisons, problem) for problem in problems]
    if not comparisons.leaders:
        solved = summary.loc[summary["feasible"] > 0, "problem"].nunique()
        text = (
            f"Feasible schedules were found for {solved} of {summary['problem'].nunique()} "
            "problems. No problem has two methods, so none are compared."
        )
        return [Finding(text, "summary")]
    tests = comparisons.both_ways
    tests = tests[tests["method"] == tests["problem"].map(comparisons.leaders)]
    clear = (tests["verdict"] == BETTER).groupby(tests["problem"]).all()
    won = pd.Series(comparisons.leaders)[clear].value_counts()
    total = len(comparisons.leaders)
    text = f"On none of the {total} problems was one method shown to beat all the others."
    if len(won):
        text = f"Of {total} problems, one method beat all the others on {won.sum()}: "
        text += listed(f"{method} on {count}" for method, count in won.items()) + "."
        text += by_chance(tests.groupby("problem")["p_holm"].max())
    if (tests["verdict"] == TOO_FEW).all():
        text += " There are too few seeds for any test to show a difference."
    return [Finding(text, "tests")]


def across_problems(comparisons: Comparisons) -> list[Finding]:
    found, ranks, wins = [], comparisons.ranks, comparisons.wins
    if len(ranks) and pd.notna(p := ranks["friedman_p"].iloc[0]):
        first, over = ranks.iloc[0], f"Over {ranks['problems'].iloc[0]} problems"
        behind = ranks[ranks["mean_rank"] - first["mean_rank"] > first["critical_difference"]]
        text = f"{over}, no difference in rank was shown (Friedman, {p_text(p)})."
        if p < ALPHA:
            text = (
                f"{over}, the ranks differ (Friedman, {p_text(p)}). {first['method']} has the "
                f"best mean rank, {first['mean_rank']:.2f}, and is shown to be ahead of "
                f"{listed(behind['method']) if len(behind) else 'no single other method'}."
            )
        found.append(Finding(text, "ranks"))
    if len(wins) and comparisons.chosen_reference:
        counts = (f"{r.method} has {r.wins}/{r.ties}/{r.losses}" for r in wins.itertuples())
        text = f"In wins/ties/losses against {comparisons.reference}, {listed(counts)}."
        found.append(Finding(text, "wins"))
    return found


def search_gains(comparisons: Comparisons) -> list[Finding]:
    if not len(gains := comparisons.search_gains):
        return []
    gains = gains.iloc[gains["polish"].map(_polish_order).argsort(kind="stable")]
    objectives = comparisons.results.summary.groupby("problem")["objective"].first()
    groups = list(gains.groupby(["problem", "search"], sort=False))
    texts = [
        f"What the search adds: on {problem}, against random sampling, {search} "
        + "; ".join(_gain(row, objectives[problem]) for row in rows.itertuples())
        + "."
        for (problem, search), rows in groups[:_SPELLED_OUT]
    ]
    if len(groups) > _SPELLED_OUT:
        counts = (
            f"{(rows['verdict'] == BETTER).sum()} of {len(rows)} cases {_under(polish)}"
            for polish, rows in gains.groupby("polish", sort=False)
        )
        texts = [f"What the search adds: it was shown to beat random sampling in {listed(counts)}."]
    return [Finding(text, "search_gain") for text in texts]


def polish_cautions(comparisons: Comparisons) -> list[Finding]:
    summary, trials = comparisons.results.summary, comparisons.results.trials
    if len(hidden := comparisons.hidden_by_polish):
        first = hidden.iloc[0]
        more = len(hidden) - 1
        text = (
            f"The polish hides the search: on {first['problem']}, {first['search']} beats "
            f"{first['against_search']} before it ({p_text(first['p_holm'])}), and no difference "
            f"is shown after {first['polish']}."
        ) + f" The same holds in {counted(more, 'other case')}." * bool(more)
        return [Finding(text, "tests_before_polish", caution=True)]
    if BASELINE in set(summary["algorithm"]) or not comparisons.leaders:
        return []
    polished = trials[trials["feasible"] & trials["feasible_before_polish"].astype(bool)]
    means = polished.groupby(["problem", "method"])[["value_before_polish", "value"]].mean()
    gains = (means["value_before_polish"] - means["value"]).groupby("problem").max()
    after = polished[polished["polish"] != "none"].groupby(["problem", "method"])["value"].mean()
    spreads = after.groupby("problem").agg(lambda v: v.max() - v.min() if len(v) > 1 else None)
    swamped = spreads.index[gains[spreads.index] > 2 * spreads.astype(float) + 1e-6]
    if not len(swamped):
        return []
    text = (
        f"On {listed(swamped)}, the polish gains more than twice what separates the methods. "
        "Add algorithm=random to see what the searches themselves contribute."
    )
    return [Finding(text, "statistics", caution=True)]


def common_budget(comparisons: Comparisons) -> list[Finding]:
    if not len(common := comparisons.at_common_budget):
        return []
    keys = ["problem", "method", "against"]
    both = common.merge(
        comparisons.before_polish[[*keys, "verdict"]], on=keys, suffixes=("", "_full")
    )
    shown = both[["verdict", "verdict_full"]].where(lambda v: v.isin([BETTER, WORSE]), "")
    changed = both[shown["verdict"] != shown["verdict_full"]]
    if not len(changed):
        text = "No verdict on two searches changes when both stop at the smaller budget."
        return [Finding(text, "tests_at_common_budget")]
    first = changed.iloc[0]
    a, b = first["method"], first["against"]

    def said(verdict: str) -> str:
        outcomes = {BETTER: f"{a} beats {b}", WORSE: f"{b} beats {a}"}
        return outcomes.get(verdict, f"no difference is shown between {a} and {b}")

    text = (
        f"The budget decides {len(changed)} of {counted(len(both), 'comparison')} of searches. On "
        f"{first['problem']}, {said(first['verdict_full'])} as they ran, but at "
        f"{first['budget']:,} evaluations each, {said(first['verdict'])}."
    )
    return [Finding(text, "tests_at_common_budget", caution=True)]


def _winner(comparisons: Comparisons, problem: str) -> Finding:
    summary = comparisons.results.summary
    rows = summary[summary["problem"] == problem].set_index("method")
    if not rows["feasible"].any():
        return Finding(f"On {problem}, no trial found a feasible schedule.", "summary")
    if (leader := comparisons.leaders.get(problem)) is None:
        return Finding(_alone(problem, rows.loc[rows["feasible"].idxmax()]), "summary")
    tests = seen_from(comparisons.final[comparisons.final["problem"] == problem])
    ours = comparisons.both_ways.query("problem == @problem and method == @leader")
    beaten, level = ours[ours["verdict"] == BETTER], ours[ours["verdict"] != BETTER]
    if not len(beaten):
        return Finding(_undecided(problem, rows, tests, leader), "tests")
    rival = beaten.iloc[0]
    margin = _margin(rows.loc[leader], rows.loc[rival["against"]]) + f" ({p_text(rival['p_holm'])})"
    if pd.notna(rival["budgets"]):
        margin += f", with {rival['budgets']}"
    if not len(level):
        runner_up = "the next best, " * (len(beaten) > 1)
        return Finding(
            f"On {problem}, {leader} wins. Against {runner_up}{rival['against']}, {margin}.",
            "tests",
        )
    p, rivals = level["p_holm"].min(), _others(level["against"])
    test = f" ({'least ' * (len(level) > 1)}{p_text(p)})" if pd.notna(p) else ""
    text = f"On {problem}, {leader} leads, but no difference from {rivals} was shown{test}. "
    if len(beaten) > 1:
        text += (
            f"It beats {len(beaten)} methods. Against the closest, {rival['against']}, {margin}."
        )
    else:
        text += f"It beats {rival['against']}: {margin}."
    return Finding(text, "tests")


def _others(methods: pd.Series) -> str:
    names = listed(methods, len(methods))
    return names if len(names) <= _LONG_LIST or len(methods) == 1 else f"{len(methods)} others"


def _alone(problem: str, row: Any) -> str:
    if row["feasible"] == 1:
        return (
            f"On {problem}, {row.name} reached {amount(row['best'])}. That is one feasible trial, "
            "which says nothing of how much other seeds would differ."
        )
    return (
        f"On {problem}, {row.name} reached {amount(row['best'])} at best and "
        f"{amount(row['mean'])} on average, over {row['feasible']} feasible trials."
    )


def _undecided(problem: str, rows: pd.DataFrame, tests: pd.DataFrame, leader: str) -> str:
    names = tests["method"].unique()
    methods = listed(names) if len(names) <= _SPELLED_OUT else f"the {len(names)} methods"
    if (tests["verdict"] == BETTER).any():
        pair = tests[tests["verdict"] == BETTER].iloc[0]
        return (
            f"On {problem}, {leader} has the best median, but was not shown to beat any method. "
            f"{pair['method']} beats {pair['against']} ({p_text(pair['p_holm'])})."
        )
    text = f"On {problem}, no difference was shown between {methods}"
    if (tests["note"] == "all tied").all():
        return f"{text}: every trial reached the same value."
    means = rows.loc[names, "mean"].dropna()
    span = gap(means.max() - means.min(), means.min(), rows["objective"].iloc[0])
    spread = f" The means span {span}, from {means.idxmin()} to {means.idxmax()}." * (
        len(means) > 1
    )
    if (tests["verdict"] == TOO_FEW).all():
        return f"{text}, and with so few seeds no test could show one.{spread}"
    return f"{text} ({'least ' * (len(names) > 2)}{p_text(tests['p_holm'].min())}).{spread}"


def _margin(ours: Any, theirs: Any) -> str:
    """In feasible trials where those differ; else in the mean, and the median if they disagree."""
    ran = [row["trials"] - row["failed"] for row in (ours, theirs)]
    if ours["feasible"] * ran[1] != theirs["feasible"] * ran[0]:
        return (
            f"it ranks better, and is feasible in {ours['feasible']} of {ran[0]} trials against "
            f"{theirs['feasible']} of {ran[1]}"
        )
    mean, median = (
        gap(ours[k] - theirs[k], theirs[k], ours["objective"]) for k in ("mean", "median")
    )
    if ours["mean"] < theirs["mean"]:
        return f"its mean of {amount(ours['mean'])} is {mean} lower"
    return f"its median is {median} lower, though its mean is {mean} higher"


def _gain(row: Any, objective: str) -> str:
    test = p_text(row.p_holm) if row.verdict != TOO_FEW else "too few seeds"
    test += f", with {row.budgets}" if pd.notna(row.budgets) else ""
    if row.verdict not in (BETTER, WORSE):
        return f"shows no difference {_under(row.polish)} ({test})"
    change = f"ranks {row.verdict}"
    if row.difference < 0 if row.verdict == BETTER else row.difference > 0:
        size = gap(row.difference, row.against_mean, objective)
        change = f"{'lowers' if row.verdict == BETTER else 'raises'} the mean by {size}"
    return f"{change} {_under(row.polish)} ({test})"


def _under(polish: str) -> str:
    return "with no polish" if polish == "none" else f"under {polish}"


def _polish_order(polish: str) -> int:
    return {"none": 0, "sqp": 2}.get(polish, 1)
