"""The findings on who wins, by how much and how surely. Problems with one outcome share one."""

from typing import Any

import pandas as pd

from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.report.phrases import by_chance, gap, listed, p_text, percent, span, valued
from valvepoint.analysis.report.section import Finding, Weight
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import BETTER, TOO_FEW, WORSE, seen_from
from valvepoint.wording import WIDEST_GAP

_SPELLED_OUT = 3  # problems or methods that are named; more are counted
_LONG_LIST = 60  # characters
_WON = "won"
_LED = "led"
_OPEN = "open"
_ALONE = "alone"
_UNSOLVED = "unsolved"
_WEIGHTS = {_LED: Weight.RESULT, _OPEN: Weight.NO_DIFFERENCE}


def findings(comparisons: Comparisons) -> list[Finding]:
    summary = comparisons.results.summary
    solved = summary[summary["trials"] > 0].groupby("problem", sort=False)["feasible"].any()
    tests = comparisons.both_ways
    tests = tests[tests["method"] == tests["problem"].map(comparisons.leaders)]
    beaten = (tests["verdict"] == BETTER).groupby(tests["problem"]).mean()
    outcomes: dict[str, list[str]] = {}
    for problem, feasible in solved.items():
        share = beaten.get(problem)
        kind = _ALONE if share is None else _WON if share == 1 else _LED if share else _OPEN
        outcomes.setdefault(kind if feasible else _UNSOLVED, []).append(problem)
    found = []
    for kind in (kind for kind in (_WON, _LED, _OPEN, _ALONE, _UNSOLVED) if kind in outcomes):
        problems = outcomes[kind]
        weight = _WEIGHTS.get(kind, Weight.ANSWER)
        if kind == _UNSOLVED:
            text = f"On {listed(problems)}, no trial found a feasible schedule."
            found.append(Finding(text, "summary", weight=weight))
        elif kind == _ALONE:
            text = _without_rivals(comparisons.results, problems)
            weight = Weight.DETAIL if comparisons.leaders else weight
            found.append(Finding(text, "summary", False, weight, f"schedule {problems[0]}"))
        else:
            own = tests[tests["problem"].isin(problems)]
            if len(problems) == 1:
                text = _on_one(comparisons, problems[0], own)
            else:
                text = {_WON: _all_won, _LED: _all_led, _OPEN: _all_open}[kind](comparisons, own)
            if kind == _WON:
                text += by_chance(tests.groupby("problem")["p_holm"].max())
            found.append(Finding(text, "tests", weight=weight, figure="distance"))
    return found


def _where(comparisons: Comparisons, tests: pd.DataFrame) -> str:
    problems = tests["problem"].unique()
    total = len(comparisons.leaders)
    if len(problems) == total:
        return "On both problems" if total == 2 else f"On all {total} problems"
    if len(problems) <= _SPELLED_OUT:
        return f"On {listed(problems)}"
    return f"On {len(problems)} of {total} problems"


def _by_leader(tests: pd.DataFrame) -> str:
    counts = tests.drop_duplicates("problem")["method"].value_counts()
    return listed(f"{method} on {count}" for method, count in counts.items())


def _all_won(comparisons: Comparisons, tests: pd.DataFrame) -> str:
    """`tests` are the leaders', with the nearest rival first."""
    nearest = tests.drop_duplicates("problem")
    text = f"{_where(comparisons, tests)}, {nearest['method'].iloc[0]} wins."
    if nearest["method"].nunique() > 1:
        text = f"{_where(comparisons, tests)}, one method beats all others: {_by_leader(tests)}."
    rows = comparisons.results.summary.set_index(["problem", "method"])
    theirs = rows.loc[list(zip(nearest["problem"], nearest["against"], strict=True))]
    shares = -nearest["difference"].to_numpy() / theirs["mean"].to_numpy()
    test = p_text(tests["p_holm"].max()).replace("p = ", "greatest p = ")
    if (shares > 0).all() and (theirs["objective"] != "normalized").all():
        size = span(percent(shares.min()), percent(shares.max()))
        text += f" Against the next best, the winner's mean is {size} lower ({test})."
    else:
        text = f"{text[:-1]} ({test})."
    if tests["budgets"].notna().any():
        text += " The budgets differ."
    return text


def _all_led(comparisons: Comparisons, tests: pd.DataFrame) -> str:
    alone = tests["method"].nunique() == 1
    who = f"{tests['method'].iloc[0]} leads and" if alone else "the leader"
    text = f"{_where(comparisons, tests)}, {who} is shown to beat some methods, but not all"
    return f"{text}." if alone else f"{text}: {_by_leader(tests)}."


def _all_open(comparisons: Comparisons, tests: pd.DataFrame) -> str:
    every = comparisons.final[comparisons.final["problem"].isin(tests["problem"])]
    if every["verdict"].isin([BETTER, WORSE]).any():
        return f"{_where(comparisons, tests)}, the best median was not shown to beat any method."
    text = f"{_where(comparisons, tests)}, no difference was shown between the methods"
    if (every["note"] == "all tied").all():
        return f"{text}: on each, every trial reached the same value."
    if (every["verdict"] == TOO_FEW).all():
        text += ", and with so few seeds no test could show one"
    rows = comparisons.results.summary
    rows = rows[rows["problem"].isin(tests["problem"])]
    means = rows.groupby("problem")["mean"]
    if (rows["objective"] == "normalized").any() or not (means.min() > 0).all():
        return f"{text}."
    widest = (means.max() / means.min() - 1).max()
    if widest >= WIDEST_GAP:
        return f"{text}."
    if widest < 1e-6:
        return f"{text}. Their means agree to within 0.0001%."
    return f"{text}. Their means span up to {percent(widest)}."


def _without_rivals(results: Results, problems: list[str]) -> str:
    rows = results.summary[results.summary["problem"].isin(problems)].query("feasible > 0")
    if len(problems) > _SPELLED_OUT:
        return (
            f"Feasible schedules were found for {len(problems)} problems that have only one "
            "method, so nothing is compared there."
        )
    sentences = []
    for _, row in rows.iterrows():
        text = f"On {row['problem']}, {row['method']} reached {valued(results, row, row['best'])}"
        if row["feasible"] > 1:
            mean = valued(results, row, row["mean"])
            text += f" at best and {mean} on average, over {row['feasible']} feasible trials"
        sentences.append(f"{text}.")
    if (rows["feasible"] == 1).any():
        sentences.append("One feasible trial says nothing of how much other seeds would differ.")
    return " ".join(sentences)


def _on_one(comparisons: Comparisons, problem: str, ours: pd.DataFrame) -> str:
    summary = comparisons.results.summary
    leader = comparisons.leaders[problem]
    rows = summary[summary["problem"] == problem].set_index("method")
    tests = seen_from(comparisons.final[comparisons.final["problem"] == problem])
    beaten = ours[ours["verdict"] == BETTER]
    level = ours[ours["verdict"] != BETTER]
    if not len(beaten):
        return _undecided(problem, rows, tests, leader)
    rival = beaten.iloc[0]
    margin = _margin(comparisons.results, rows.loc[leader], rows.loc[rival["against"]])
    margin += f" ({p_text(rival['p_holm'])})"
    if pd.notna(rival["budgets"]):
        margin += f", with {rival['budgets']}"
    if not len(level):
        runner_up = "the next best, " if len(beaten) > 1 else ""
        return f"On {problem}, {leader} wins. Against {runner_up}{rival['against']}, {margin}."
    rivals = _others(level["against"])
    test = _least_p(level["p_holm"])
    text = f"On {problem}, {leader} leads, but no difference from {rivals} was shown{test}. "
    if len(beaten) > 1:
        text += (
            f"It beats {len(beaten)} methods. Against the closest, {rival['against']}, {margin}."
        )
    else:
        text += f"It beats {rival['against']}: {margin}."
    return text


def _others(methods: pd.Series) -> str:
    names = listed(methods, len(methods))
    return names if len(names) <= _LONG_LIST or len(methods) == 1 else f"{len(methods)} others"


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
    size = gap(means.max() - means.min(), means.min(), rows["objective"].iloc[0])
    spread = ""
    if len(means) > 1:
        spread = f" The means span {size}, from {means.idxmin()} to {means.idxmax()}."
    if (tests["verdict"] == TOO_FEW).all():
        return f"{text}, and with so few seeds no test could show one.{spread}"
    once = tests[tests["method"] < tests["against"]]
    return f"{text}{_least_p(once['p_holm'])}.{spread}"


def _least_p(p_values: pd.Series) -> str:
    """In brackets after a space; nothing if there was no test."""
    if p_values.isna().all():
        return ""
    least = p_text(p_values.min())
    return f" (least {least})" if len(p_values) > 1 else f" ({least})"


def _margin(results: Results, ours: Any, theirs: Any) -> str:
    """In feasible trials where those differ; else in the mean, and the median if they disagree."""
    ran = [row["trials"] - row["failed"] or row["trials"] for row in (ours, theirs)]
    if ours["feasible"] * ran[1] != theirs["feasible"] * ran[0]:
        return (
            f"it ranks better, and is feasible in {ours['feasible']} of {ran[0]} trials against "
            f"{theirs['feasible']} of {ran[1]}"
        )
    mean, median = (
        gap(ours[k] - theirs[k], theirs[k], ours["objective"]) for k in ("mean", "median")
    )
    if ours["mean"] < theirs["mean"]:
        return f"its mean of {valued(results, ours, ours['mean'])} is {mean} lower"
    return f"its median is {median} lower, though its mean is {mean} higher"
