"""What could make a study's numbers mislead. It needs no test, so it is quick to say."""

import json

import pandas as pd

from valvepoint.analysis.methods.budgets import UNEQUAL, times, unspent
from valvepoint.analysis.methods.comparisons import BASELINE
from valvepoint.analysis.report.phrases import listed
from valvepoint.analysis.report.section import Finding
from valvepoint.analysis.results import Results
from valvepoint.wording import counted


def budget_cautions(budgets: pd.DataFrame) -> list[Finding]:
    texts = [_unequal(budgets), _uncounted(budgets), _unspent(budgets), _unkept(budgets)]
    return [Finding(text, "settings", caution=True) for text in texts if text]


def trial_cautions(results: Results) -> list[Finding]:
    found = []
    infeasible = results.trials[~results.trials["feasible"]]
    failures = results.failures
    if len(failures):
        text = (
            f"{counted(len(failures), 'trial')} of {listed(failures['method'])} failed. No "
            "statistic counts them, which flatters a method if its bad runs are those that fail."
        )
        found.append(Finding(text, "failures", caution=True))
    if len(infeasible):
        text = (
            f"{counted(len(infeasible), 'trial')} of {listed(infeasible['method'])} found no "
            "feasible schedule. Best, mean and worst leave them out, and the tests rank them last."
        )
        found.append(Finding(text, "summary", caution=True))
    return found


def _unequal(budgets: pd.DataFrame) -> str | None:
    rows = budgets[budgets["evaluations"] > 0]
    by_problem = rows.groupby("problem", sort=False)["evaluations"]
    ratios = by_problem.max() / by_problem.min()
    if not (ratios > UNEQUAL).any():
        return None
    problem = ratios.idxmax()
    most, least = (rows.loc[ends[problem]] for ends in (by_problem.idxmax(), by_problem.idxmin()))
    remedy = "" if rows["max_evaluations"].notna().all() else " max_evaluations makes them equal."
    others = int((ratios > UNEQUAL).sum()) - 1
    text = (
        f"The budgets differ: on {problem}, {most['method']} had {most['evaluations']:,.0f} "
        f"evaluations and {least['method']} had {least['evaluations']:,.0f}, a ratio of "
        f"{times(ratios.max())[:-1]}."
    )
    if others:
        text += f" They also differ on {counted(others, 'other problem')}."
    return text + remedy


def _uncounted(budgets: pd.DataFrame) -> str | None:
    rivals = budgets[budgets.groupby("problem")["search"].transform("nunique") > 1]
    for own in rivals[rivals["evaluations"].isna()].itertuples():
        others = rivals[(rivals["problem"] == own.problem) & (rivals["search"] != own.search)]
        for other in others.itertuples():
            short, long = sorted([own.search_seconds, other.search_seconds])
            if long > UNEQUAL * short:
                return (
                    f"The budgets differ: {own.search} counts no comparable evaluations, and on "
                    f"{own.problem} it searched for {own.search_seconds:.3g} s against "
                    f"{other.search_seconds:.3g} s for {other.search}."
                )
    return None


def _unspent(budgets: pd.DataFrame) -> str | None:
    short = unspent(budgets)
    if not len(short):
        return None
    first = short.loc[(short["evaluations"] / short["max_evaluations"]).idxmin()]
    others = [name for name in short["search"] if name != first["search"]]
    return (
        f"{first['search']} used only {first['evaluations']:,.0f} of max_evaluations="
        f"{first['max_evaluations']:.0f}"
        + (f", and {listed(others)} also stopped early" if others else "")
        + ". Let it run longer: the budget only ends a search. In your own algorithm, loop over "
        "problem.iterate(), which runs until the budget is spent."
    )


def _unkept(budgets: pd.DataFrame) -> str | None:
    """What a user's own algorithm does with its repaired members is not known."""
    rows = budgets[(budgets["constraints"] == "repair") & budgets["algorithm_id"].isna()]
    rows = rows[rows["evaluations"].notna() & (rows["algorithm"] != BASELINE)]
    settings = map(json.loads, rows["parameters"])
    drops = pd.Series(["name" in own and not own.get("keep_repaired") for own in settings])
    rows = rows.assign(drops=drops.to_numpy(bool))
    mixed = rows[rows.groupby("problem")["drops"].transform("nunique") > 1]
    if not len(mixed):
        return None
    dropping, keeping = (listed(mixed.loc[mixed["drops"] == k, "search"]) for k in (True, False))
    return (
        f"The searches treat repair differently: repaired members stay in the population of "
        f"{keeping}, and not in that of {dropping}. That alone can decide a comparison. With "
        "pymoo and mealpy, algorithm.keep_repaired=true keeps them."
    )
