"""The report's figures of how the methods fare, problem by problem."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

from valvepoint.analysis.methods.comparisons import Comparisons
from valvepoint.analysis.methods.targets import by_evaluations, optima
from valvepoint.analysis.report.figures import search as search_figures
from valvepoint.analysis.report.figures import series as series_figures
from valvepoint.analysis.report.figures.canvas import MAX_METHODS, MAX_SERIES, some_of
from valvepoint.analysis.report.figures.looks import Looks
from valvepoint.analysis.report.phrases import axis_label, measure
from valvepoint.analysis.report.section import Picture, Section
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import levels, ranked_values, standings

_MAX_PROBLEMS = 12  # that get figures
FEW_PROBLEMS = 4  # that get all their figures unasked; more get only that of their convergence
_MAX_CURVES = 100  # seeds of a method whose histories are read
_MAX_LOGS = 30  # and whose series
_MAX_PANELS = 4
# Of the trials. To cut their whole table by method and problem takes longer than to draw it.
_DRAWN_COLUMNS = [
    *("trial_id", "method", "algorithm", "parameters", "polish", "constraints", "evaluations"),
    *("value", "feasible", "value_before_polish", "feasible_before_polish"),
    *("search_seconds", "polish_seconds"),
]


def drawn_problems(results: Results) -> list[str]:
    """Those with a feasible trial, at even steps through the summary if they are many."""
    names = results.trials.loc[results.trials["feasible"], "problem"].unique()
    places = np.linspace(0, len(names) - 1, min(len(names), _MAX_PROBLEMS))
    return [names[int(k)] for k in np.unique(places.round())]


def final_values(results: Results, looks: Looks, featured: list[str]) -> list[Picture]:
    """Where the methods end: on all problems together, and on each."""
    pictures = []
    rivals = {}
    known = optima(results.summary)
    problems = drawn_problems(results)
    every = results.trials[results.trials["problem"].isin(problems)]
    chosen = _kept(_by_rank(every), featured)
    for problem in problems:
        on_request = len(problems) > FEW_PROBLEMS
        trials = results.trials[results.trials["problem"] == problem]
        methods, title = _leaders(problem, trials, featured)
        own = trials[trials["method"].isin(chosen)]
        if len(own):
            rivals[problem] = known[problem], _leaders(problem, own, featured)[0]
        if len(methods) > 1 or levels(trials.loc[trials["feasible"], "value"].to_numpy()).any():
            axis = axis_label(measure(results, trials.iloc[0]))
            draw = partial(search_figures.box_plot, title, methods, looks, axis)
            about = "The feasible trials' quartiles, with a marker at their mean."
            pictures.append(Picture(f"final values {problem}", draw, about, on_request))
    if not any(len(methods) > 1 for _, methods in rivals.values()):
        return pictures
    drawn = list(rivals)
    origin = "optimum" if any(known[problem].proven for problem in drawn) else "best value found"
    title = f"Distance from the {origin}"
    if len(drawn) == 1:
        title += f": {drawn[0]}"
    title += some_of(len(drawn), results.summary["problem"].nunique(), "problems")
    title += some_of(len(chosen), results.trials["method"].nunique(), "methods")
    about = "Of the feasible trials; further left is better. Less than 0.0001% is drawn as that."
    draw = partial(search_figures.distance, title, rivals, looks)
    return [Picture("distance", draw, about), *pictures]


def section(comparisons: Comparisons, looks: Looks, linear: bool) -> Section:
    results = comparisons.results
    pictures = _targets(comparisons, looks)
    drawn: dict[str, tuple[search_figures.Samples, str]] = {}
    known = optima(results.summary)
    problems = drawn_problems(results)
    for problem in problems:
        on_request = len(problems) > FEW_PROBLEMS
        trials = results.trials[results.trials["problem"] == problem]
        searches = comparisons.searches[comparisons.searches["problem"] == problem]
        methods, title = _leaders(problem, trials, comparisons.featured)
        drawn[problem] = _leaders(problem, searches, comparisons.featured, "searches")
        alone, search_title = drawn[problem]
        ids = [
            key
            for t in (*methods.values(), *alone.values())
            for key in t["trial_id"].head(_MAX_CURVES)
        ]
        histories = cache(partial(results.histories, ids))
        values = trials.loc[trials["feasible"], "value"]
        quantity = measure(results, trials.iloc[0])
        if searches["evaluations"].max() > 0 and not (searches["algorithm"] == "auto").all():
            shown = search_title, alone, looks, histories, known[problem], quantity, linear
            about = "Medians and quartiles" if len(alone) <= MAX_SERIES else "Medians"
            if (searches["constraints"] == "penalty").any():
                about += ". Under a penalty, a curve shows the penalised fitness"
            draw = partial(search_figures.convergence, *shown)
            pictures.append(Picture(f"convergence {problem}", draw, f"{about}."))
        if len(methods) > 1:
            timed = title, methods, looks, histories, values.median(), quantity[1]
            about = "The target is the median of all the problem's feasible final values."
            draw = partial(search_figures.time_to_target, *timed)
            pictures.append(Picture(f"time to target {problem}", draw, about, on_request))
    return Section("Searches", pictures=[*pictures, *_logged(results, drawn, looks)])


def _logged(
    results: Results, drawn: dict[str, tuple[search_figures.Samples, str]], looks: Looks
) -> Iterator[Picture]:
    """Each search's first trial says which series it has. The rest are read when they are drawn."""
    firsts = [t["trial_id"].iloc[0] for samples, _ in drawn.values() for t in samples.values()]
    series = results.lists(firsts, "series")
    for problem, (samples, title) in drawn.items():
        on_request = len(drawn) > FEW_PROBLEMS
        samples = {name: trials.head(_MAX_LOGS) for name, trials in samples.items()}
        ids = [key for trials in samples.values() for key in trials["trial_id"]]
        names = list(dict.fromkeys(point["name"] for key in ids for point in series.get(key, ())))
        readings = cache(partial(results.lists, ids, "series"))
        about = f"What the searches logged: medians and quartiles of up to {_MAX_LOGS} seeds."
        for first in range(0, len(names), _MAX_PANELS):
            part = names[first : first + _MAX_PANELS]
            draw = partial(series_figures.logged, title, part, samples, looks, readings)
            yield Picture(f"series {problem}", draw, about, on_request)


def _targets(comparisons: Comparisons, looks: Looks) -> list[Picture]:
    """Over the problems that all the drawn searches ran, so that each meets the same targets."""
    results = comparisons.results
    known = optima(comparisons.results.summary)
    trials = by_evaluations(comparisons.searches)
    trials = trials[trials["problem"].isin(known)]
    if not len(trials):
        return []
    proven = trials["problem"].map(lambda name: known[name].proven)
    if proven.any():
        trials = trials[proven]
    ran = trials.groupby("method")["problem"].agg(frozenset)
    common = ran[ran.map(len).idxmax()]
    shared = frozenset.intersection(*ran)
    if len(shared):
        common = shared
    chosen = _kept([name for name in _by_rank(trials) if common <= ran[name]], comparisons.featured)
    trials = trials[trials["method"].isin(chosen) & trials["problem"].isin(common)]
    trials = trials.groupby(["problem", "method"]).head(_MAX_CURVES)
    total = results.summary["problem"].nunique()
    where = f"{len(common)} of {total} problems" if len(common) < total else f"{total} problems"
    origin = "proven lower bound" if proven.any() else "best value found"
    title = f"Targets from 10% to 0.001% above the {origin}: "
    title += min(common) if len(common) == 1 else where
    title += some_of(len(chosen), comparisons.searches["method"].nunique(), "searches")
    samples = {name: trials[trials["method"] == name] for name in chosen}
    histories = cache(partial(results.histories, trials["trial_id"]))
    about = (
        "The share of 21 targets that the trials have reached, before any polish; higher is "
        "better. Searches under a penalty, and those that count no evaluations, are not drawn."
    )
    draw = partial(search_figures.target_curves, title, samples, looks, histories, known)
    return [Picture("ecdf", draw, about)]


def _leaders(
    problem: str, trials: pd.DataFrame, featured: list[str], what: str = "methods"
) -> tuple[search_figures.Samples, str]:
    """The methods that are drawn, and a title that tells of the rest."""
    order = standings(trials)
    groups = trials[_DRAWN_COLUMNS].groupby("method")
    kept = {name: groups.get_group(name) for name in _kept(order, featured)}
    return kept, problem + some_of(len(kept), len(order), what)


def _by_rank(trials: pd.DataFrame) -> list[str]:
    """The methods, by the mean rank of their trials within each problem."""
    ranks = ranked_values(trials).groupby(trials["problem"]).rank(pct=True)
    return list(ranks.groupby(trials["method"], sort=False).mean().sort_values(kind="stable").index)


def _kept(order: list[str], featured: list[str]) -> list[str]:
    """As many as fit into a figure: the featured, and then the best."""
    first = [name for name in featured if name in order]
    return list(dict.fromkeys(first + order))[:MAX_METHODS]
