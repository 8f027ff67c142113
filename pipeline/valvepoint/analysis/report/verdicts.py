"""The findings on the methods: their ranks, and what the search, the polish and the budget add."""

from typing import Any

import pandas as pd

from valvepoint.analysis.methods.comparisons import BASELINE, Comparisons
from valvepoint.analysis.report.phrases import (
    friedman_text,
    gap,
    listed,
    measure,
    p_text,
    percent,
    span,
    valued,
)
from valvepoint.analysis.report.section import Finding, Weight
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import ALPHA, BETTER, TIE, TOO_FEW, WORSE
from valvepoint.wording import counted

_SPELLED_OUT = 3  # searches that are told one by one; more are summed up


def across_problems(comparisons: Comparisons) -> list[Finding]:
    found = []
    ranks = comparisons.ranks
    wins = comparisons.wins
    if len(ranks) and pd.notna(p := ranks["friedman_p"].iloc[0]):
        first = ranks.iloc[0]
        over = f"Over {ranks['problems'].iloc[0]} problems"
        behind = ranks[ranks["mean_rank"] - first["mean_rank"] > first["critical_difference"]]
        text = f"{over}, no difference in rank was shown ({friedman_text(first)})."
        if p < ALPHA:
            text = (
                f"{over}, the ranks differ ({friedman_text(first)}). {first['method']} has the "
                f"best mean rank, {first['mean_rank']:.2f}, and is shown to be ahead of "
                f"{listed(behind['method']) if len(behind) else 'no single other method'}."
            )
        weight = Weight.RESULT if p < ALPHA else Weight.DETAIL
        found.append(Finding(text, "ranks", weight=weight, figure="critical difference"))
    if len(wins) and comparisons.chosen_reference:
        counts = (f"{r.method} has {r.wins}/{r.ties}/{r.losses}" for r in wins.itertuples())
        text = f"In wins/ties/losses against {comparisons.reference}, {listed(counts)}."
        found.append(Finding(text, "comparison"))
    return found


def search_gains(comparisons: Comparisons) -> list[Finding]:
    gains = comparisons.search_gains
    if not len(gains):
        return []
    gains = gains.iloc[gains["polish"].map(_polish_order).argsort(kind="stable")]
    objectives = comparisons.results.summary.groupby("problem")["objective"].first()
    groups = list(gains.groupby(["problem", "search"], sort=False))
    text = "What the search adds:"
    last = None
    for (problem, search), rows in groups[:_SPELLED_OUT]:
        if problem != last:
            text += f" {'On' if last else 'on'} {problem}, against random sampling,"
        effects = "; ".join(_gain(row, objectives[problem]) for row in rows.itertuples())
        text = f"{text} {search} {effects}."
        last = problem
    if len(groups) > _SPELLED_OUT:
        counts = (
            f"{(rows['verdict'] == BETTER).sum()} of {len(rows)} cases {_under(polish)}"
            for polish, rows in gains.groupby("polish", sort=False)
        )
        text = f"What the search adds: it was shown to beat random sampling in {listed(counts)}."
    return [Finding(text, "search_gain", weight=Weight.ANSWER, figure="distance")]


def polish_gain(results: Results) -> list[Finding]:
    """The fall of each method's mean, over the trials that were feasible before the polish."""
    trials = results.trials[results.trials["feasible"] & (results.trials["polish"] != "none")]
    sound = trials[trials["feasible_before_polish"].astype(bool)]
    groups = sound[sound["objective"] != "normalized"].groupby(["problem", "method"])
    before, after = (groups[name].mean() for name in ("value_before_polish", "value"))
    gains = (before - after)[before > 0]
    gains = gains.mask(gains <= TIE * before[gains.index], 0)
    shares = gains / before[gains.index]
    parts = []
    if shares.max() > 100 * TIE:
        sizes = [percent(share) for share in (shares.min(), shares.max())]
        whose = "a search's" if len(shares) > 1 else "the search's"
        parts.append(f"lowers {whose} mean by {span(*sizes)}")
        if trials["problem"].nunique() == 1 and " and " not in measure(results, trials.iloc[0])[1]:
            ends = (valued(results, trials.iloc[0], gain) for gain in (gains.min(), gains.max()))
            parts[0] += f" ({span(*ends)})"
    rescued = len(trials) - len(sound)
    if rescued:
        parts.append(f"makes {counted(rescued, 'infeasible trial')} feasible")
    if not parts:
        return []
    names = listed(trials["polish"]).replace(" and ", " or ")
    text = f"What the polish adds: {names} {' and '.join(parts)}."
    return [Finding(text, "statistics", figure="distance")]


def polish_cautions(comparisons: Comparisons) -> list[Finding]:
    summary = comparisons.results.summary
    trials = comparisons.results.trials
    hidden = comparisons.hidden_by_polish
    if len(hidden):
        first = hidden.iloc[0]
        more = len(hidden) - 1
        text = (
            f"The polish hides the search: on {first['problem']}, {first['search']} beats "
            f"{first['against_search']} before it ({p_text(first['p_holm'])}), and no difference "
            f"is shown after {first['polish']}."
        )
        if more:
            text += f" The same holds in {counted(more, 'other case')}."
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
    common = comparisons.at_common_budget
    if not len(common):
        return []
    keys = ["problem", "method", "against"]
    both = common.merge(
        comparisons.before_polish[[*keys, "verdict"]], on=keys, suffixes=("", "_full")
    )
    shown = both[["verdict", "verdict_full"]].where(lambda v: v.isin([BETTER, WORSE]), "")
    changed = both[shown["verdict"] != shown["verdict_full"]]
    if not len(changed):
        text = "No verdict on two searches changes when both stop at the smaller budget."
        return [Finding(text, "tests_at_common_budget", weight=Weight.DETAIL)]
    first = changed.iloc[0]
    a = first["method"]
    b = first["against"]

    def said(verdict: str) -> str:
        outcomes = {BETTER: f"{a} beats {b}", WORSE: f"{b} beats {a}"}
        return outcomes.get(verdict, f"no difference is shown between {a} and {b}")

    text = (
        f"The budget decides {len(changed)} of {counted(len(both), 'comparison')} of searches. On "
        f"{first['problem']}, {said(first['verdict_full'])} as they ran, but at "
        f"{first['budget']:,} evaluations each, {said(first['verdict'])}."
    )
    return [Finding(text, "tests_at_common_budget", caution=True)]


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
