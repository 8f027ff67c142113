"""The report's figures of how the methods fare, problem by problem."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

from valvepoint.analysis.comparisons import Comparisons
from valvepoint.analysis.report.figures import search as search_figures
from valvepoint.analysis.report.figures import series as series_figures
from valvepoint.analysis.report.figures.canvas import MAX_SERIES
from valvepoint.analysis.report.phrases import measure
from valvepoint.analysis.report.section import Picture, Section
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import levels, samples_of

_MAX_PROBLEMS = 12  # that get figures
_MAX_CURVES = 100  # seeds of a method whose histories are read
_MAX_LOGS = 30  # and whose series
_MAX_PANELS = 4


def drawn_problems(results: Results) -> list[str]:
    """Those with a feasible trial, at even steps through the summary if they are many."""
    names = results.trials.loc[results.trials["feasible"], "problem"].unique()
    places = np.linspace(0, len(names) - 1, min(len(names), _MAX_PROBLEMS))
    return [names[int(k)] for k in np.unique(places.round())]


def section(comparisons: Comparisons) -> Section:
    results, pictures = comparisons.results, []
    drawn: dict[str, search_figures.Samples] = {}
    for problem in drawn_problems(results):
        trials = results.trials[results.trials["problem"] == problem]
        searches = comparisons.searches[comparisons.searches["problem"] == problem]
        methods, alone = _coloured(_leaders(trials), _leaders(searches))
        drawn[problem] = alone
        ids = [
            key
            for t in (*methods.values(), *alone.values())
            for key in t["trial_id"].head(_MAX_CURVES)
        ]
        histories = cache(partial(results.histories, ids))
        quantity, unit = measure(results, trials.iloc[0])
        values, left_out = (
            trials.loc[trials["feasible"], "value"],
            trials["method"].nunique() - len(methods),
        )
        some = f" {left_out} other methods are not drawn." * bool(left_out)
        if len(methods) > 1 or levels(values.to_numpy()).any():
            draw = partial(
                search_figures.box_plot, problem, methods, f"{quantity} ({unit or 'no unit'})"
            )
            pictures.append(
                Picture(f"final values {problem}", draw, f"Of the feasible trials.{some}")
            )
        if searches["evaluations"].max() > 0 and not (searches["algorithm"] == "auto").all():
            draw = partial(
                search_figures.convergence, problem, alone, histories, values.min(), unit
            )
            about = (
                "The searches before any polish: medians and quartiles, measured from the best "
                "final value. Under a penalty, a curve shows the penalised fitness."
            )
            pictures.append(Picture(f"convergence {problem}", draw, about))
        if len(methods) > 1:
            draw = partial(
                search_figures.time_to_target, problem, methods, histories, values.median(), unit
            )
            about = "The target is the median of all the problem's feasible final values."
            pictures.append(Picture(f"time to target {problem}", draw, about + some))
    return Section("Searches", pictures=[*pictures, *_logged(results, drawn)])


def _logged(results: Results, drawn: dict[str, search_figures.Samples]) -> Iterator[Picture]:
    """Each search's first trial says which series it has. The rest are read when they are drawn."""
    firsts = [t["trial_id"].iloc[0] for samples in drawn.values() for t in samples.values()]
    series = results.lists(firsts, "series")
    for problem, samples in drawn.items():
        samples = {name: trials.head(_MAX_LOGS) for name, trials in samples.items()}
        ids = [key for trials in samples.values() for key in trials["trial_id"]]
        names = list(dict.fromkeys(point["name"] for key in ids for point in series.get(key, ())))
        readings = cache(partial(results.lists, ids, "series"))
        about = f"What the searches logged: medians and quartiles of up to {_MAX_LOGS} seeds."
        for first in range(0, len(names), _MAX_PANELS):
            part = names[first : first + _MAX_PANELS]
            draw = partial(series_figures.logged, problem, part, samples, readings)
            yield Picture(f"series {problem}", draw, about)


def _leaders(trials: pd.DataFrame) -> search_figures.Samples:
    """The methods with the least medians, in the summary's order so that colours stay put.

    The best of a user's own is always among them.
    """
    names, own = list(samples_of(trials)), set(trials.loc[trials["algorithm_id"].notna(), "method"])
    first = [name for name in names if name in own][:1]
    kept = trials["method"].isin(list(dict.fromkeys(first + names))[:MAX_SERIES])
    return dict(list(trials[kept].groupby("method", sort=False)))


def _coloured(*figures: search_figures.Samples) -> list[search_figures.Samples]:
    """A search keeps its colour in each figure, whatever its polish."""
    order = list(dict.fromkeys(t["search"].iloc[0] for one in figures for t in one.values()))
    return [
        {name: t.assign(colour=order.index(t["search"].iloc[0])) for name, t in samples.items()}
        for samples in figures
    ]
