"""Figures of how the methods fare on one problem. `samples` holds each method's trials."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from valvepoint.analysis.budgets import counts_evaluations
from valvepoint.analysis.report.figures.canvas import (
    add_legend,
    label_axes,
    look,
    new_figure,
    plain,
    readable_range,
)
from valvepoint.analysis.results import History
from valvepoint.analysis.statistics import TIE

Samples = dict[str, pd.DataFrame]  # with `colour`, a number that goes with the search
Histories = Callable[[], dict[str, History]]  # by trial; read when a figure is first drawn

_PLAIN_TICKS = FuncFormatter(lambda value, _: f"{value:f}".rstrip("0").rstrip("."))
_BAND = [0.25, 0.5, 0.75]
_FLOOR, _CEILING = 1e-4, 1e4  # %, of the excess that is drawn


def convergence(
    title: str, samples: Samples, histories: Histories, best: float, unit: str
) -> Figure:
    """The median and the quartiles. It goes by time if some search counts no evaluations."""
    figure, (panel,) = new_figure(f"Convergence: {title}")
    by_time = not all(counts_evaluations(trials.head(1)).all() for trials in samples.values())
    along, spent = ("seconds", "search_seconds") if by_time else ("evaluations", "evaluations")
    entries, drawn = list[tuple[Any, str]](), [np.empty(0)]
    for number, (method, trials) in enumerate(samples.items()):
        curves = [histories()[key] for key in trials["trial_id"] if key in histories()]
        steps = [getattr(curve, along) for curve in curves]
        end = max(trials[spent].median(), 1e-6)
        marks = np.geomspace(min([end, *(max(s[0], 1e-6) for s in steps if len(s))]), end, 120)
        reached = [
            np.append(np.inf, curve.value)[np.searchsorted(step, marks, "right")]
            for curve, step in zip(curves, steps, strict=True)
        ]
        bands = np.quantile(reached or [marks * np.inf], _BAND, axis=0, method="nearest")
        low, middle, high = bands = np.maximum(100 * (bands - best) / (abs(best) or 1.0), _FLOOR)
        (line,) = panel.plot(marks, middle, **_look(number, trials, marked=True), markevery=[-1])
        panel.fill_between(
            marks, low, high, np.isfinite(high), color=line.get_color(), alpha=0.2, lw=0
        )
        entries.append(
            (line, method + " (ends infeasible)" * bool(trials["feasible"].mean() < 0.5))
        )
        drawn.append(bands[np.isfinite(bands)])
    excess = np.concatenate(drawn).clip(max=_CEILING)
    if len(excess):
        panel.set_xscale("log")
        panel.xaxis.set_minor_formatter(NullFormatter())
    if len(excess) and excess.max() > 10 * excess.min():
        panel.set_yscale("log")
        panel.set_ylim(excess.min() / 1.3, excess.max() * 1.3)
        steps_shown = (1.0, 2.0, 5.0) if excess.max() < 1000 * excess.min() else (1.0,)
        panel.yaxis.set_major_locator(LogLocator(subs=steps_shown))
        panel.yaxis.set_major_formatter(_PLAIN_TICKS)
        panel.yaxis.set_minor_formatter(NullFormatter())
    x = "Time (s)" if by_time else "Evaluations (schedules scored)"
    label_axes(panel, x, f"Excess over {best:.8g} {unit}".rstrip() + " (%)")
    add_legend(figure, entries)
    return figure


def box_plot(title: str, samples: Samples, measure: str) -> Figure:
    figure, (panel,) = new_figure(f"Final values: {title}", [0.8 + 0.45 * len(samples)])
    values = [trials.loc[trials["feasible"], "value"].to_numpy() for trials in samples.values()]
    labels = [
        f"{plain(method, 30)}\n{len(feasible)}/{len(trials)} feasible"
        for (method, trials), feasible in zip(samples.items(), values, strict=True)
    ]
    lines: Any = {"medianprops": {"color": "black"}, "flierprops": {"markersize": 3}}
    boxes = panel.boxplot(values, orientation="horizontal", patch_artist=True, widths=0.55, **lines)
    for box, trials in zip(boxes["boxes"], samples.values(), strict=True):
        box.set(facecolor=_look(0, trials)["color"], alpha=0.6)
    panel.set_yticks(range(1, len(labels) + 1), labels)
    panel.invert_yaxis()
    panel.set_xlim(*readable_range(*panel.get_xlim()))
    panel.locator_params(axis="x", nbins=5)
    label_axes(panel, measure)
    return figure


def time_to_target(
    title: str, samples: Samples, histories: Histories, target: float, unit: str
) -> Figure:
    figure, (panel,) = new_figure(f"Time to reach {target:.8g} {unit}".rstrip() + f": {title}")
    everything, entries = pd.concat(samples.values()), []
    longest = (everything["search_seconds"] + everything["polish_seconds"]).max()
    for number, (method, trials) in enumerate(samples.items()):
        times = np.sort(
            [
                seconds_to_reach(trial, histories()[trial.trial_id], target + TIE * abs(target))
                for trial in trials.itertuples()
                if trial.trial_id in histories()
            ]
        )
        marks = np.concatenate([[0], times[np.isfinite(times)], [1.05 * longest]])
        shares = 100 * np.searchsorted(times, marks, "right") / max(len(times), 1)
        entries.append(
            (panel.step(marks, shares, where="post", **_look(number, trials))[0], method)
        )
    panel.set_ylim(-3, 103)
    panel.locator_params(axis="x", nbins=7)
    label_axes(panel, "Time (s)", "Trials that have reached it (%)")
    add_legend(figure, entries)
    return figure


def seconds_to_reach(trial: Any, history: History, target: float) -> float:
    """Infinite if it never does. A penalised fitness is no feasible value, so it does not count."""
    if not (trial.feasible and trial.value <= target):
        return np.inf
    early: Any = history.seconds[history.value <= target] if trial.constraints != "penalty" else []
    polished = not (trial.feasible_before_polish and trial.value_before_polish <= target)
    return float(min([*early, trial.search_seconds + polished * trial.polish_seconds]))


def _look(number: int, trials: pd.DataFrame, marked: bool = False) -> dict[str, Any]:
    return look(number, marked) | {"color": look(trials["colour"].iloc[0])["color"]}
