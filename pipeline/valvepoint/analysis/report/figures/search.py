"""Figures of how the methods fare. `samples` holds each method's trials."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from valvepoint.analysis.methods.budgets import counts_evaluations
from valvepoint.analysis.methods.targets import KnownOptimum, share_of_targets
from valvepoint.analysis.report.figures.canvas import (
    MAX_SERIES,
    across,
    add_legend,
    label_axes,
    new_figure,
    new_rows,
    plain,
    readable_range,
)
from valvepoint.analysis.report.figures.looks import Looks, as_point
from valvepoint.analysis.report.phrases import axis_label
from valvepoint.analysis.results import History
from valvepoint.analysis.statistics import TIE

Samples = dict[str, pd.DataFrame]
Histories = Callable[[], dict[str, History]]  # by trial; read when a figure is first drawn

_PLAIN_TICKS = FuncFormatter(lambda value, _: f"{value:f}".rstrip("0").rstrip("."))
_EVALUATIONS = "Evaluations (schedules scored)"
_MARKED = slice(14, None, 15)  # of a curve's 120 points, up to the last
_BAND = [0.25, 0.5, 0.75]
_FLOOR, _CEILING = 1e-4, 1e4  # %, of the excess that is drawn


def convergence(
    title: str,
    samples: Samples,
    looks: Looks,
    histories: Histories,
    optimum: KnownOptimum,
    measure: tuple[str, str],
    linear: bool,
) -> Figure:
    """The median and the quartiles. It goes by time if some search counts no evaluations.

    On linear axes it shows the values, and otherwise their excess over the optimum.
    """
    figure, (panel,) = new_figure(f"Convergence before any polish: {title}")
    by_time = not all(counts_evaluations(trials.head(1)).all() for trials in samples.values())
    along, spent = ("seconds", "search_seconds") if by_time else ("evaluations", "evaluations")
    entries = list[tuple[Any, str]]()
    drawn = [np.empty(0)]
    for method, trials in samples.items():
        curves = [histories()[key] for key in trials["trial_id"] if key in histories()]
        steps = [getattr(curve, along) for curve in curves]
        end = max(trials[spent].median(), 1e-6)
        start = min([end, *(max(s[0], 1e-6) for s in steps if len(s))])
        marks = np.linspace(start, end, 120) if linear else np.geomspace(start, end, 120)
        reached = [
            np.append(np.inf, curve.value)[np.searchsorted(step, marks, "right")]
            for curve, step in zip(curves, steps, strict=True)
        ]
        bands = np.quantile(reached or [marks * np.inf], _BAND, axis=0, method="nearest")
        if not linear:
            bands = np.maximum(100 * optimum.excess(bands), _FLOOR)
        low, middle, high = bands
        (line,) = panel.plot(marks, middle, **looks[method], markevery=_MARKED)
        if len(samples) <= MAX_SERIES:  # more bands would hide the curves
            band: dict[str, Any] = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            panel.fill_between(marks, low, high, np.isfinite(high), **band)
        is_feasible = trials["feasible"].mean() >= 0.5
        entries.append((line, method if is_feasible else f"{method} (ends infeasible)"))
        drawn.append(bands[np.isfinite(bands)])
    add_legend(figure, entries)
    x = "Time (s)" if by_time else _EVALUATIONS
    if linear:
        panel.set_xlim(left=0)
        panel.set_ylim(*readable_range(*panel.get_ylim()))
        label_axes(panel, x, axis_label(measure))
        return figure
    excess = np.concatenate(drawn).clip(max=_CEILING)
    if len(excess):
        panel.set_xscale("log")
        panel.xaxis.set_minor_formatter(NullFormatter())
    if len(excess) and excess.max() > 10 * excess.min():
        panel.set_yscale("log")
        panel.set_ylim(excess.min() / 1.3, excess.max() * 1.3)
        _plain_decades(panel.yaxis, excess.max() < 1000 * excess.min())
    origin = "the lower bound" if optimum.proven else "the best value"
    label_axes(panel, x, f"Above {origin}, {optimum.value:.8g} {measure[1]}".rstrip() + " (%)")
    return figure


def distance(title: str, problems: dict[str, tuple[KnownOptimum, Samples]], looks: Looks) -> Figure:
    """Each method's best, mean and worst above the optimum, and its mean before the polish."""
    alone = len(problems) == 1
    size = 7 if alone else 4
    sizes = [len(samples) for _, samples in problems.values()]
    step = min(0.16, 5.0 / sum(sizes))  # inches
    gap = 0 if alone else max(0.25 / step, 2)  # between problems, in rows
    if alone:
        ((_, samples),) = problems.values()
        figure, panel = new_rows(title, [f"{m}\n{_feasible(t)}" for m, t in samples.items()], 0.42)
    else:
        figure, (panel,) = new_figure(title, [0.8 + step * (sum(sizes) + gap * len(sizes))])
    entries: dict[str, Any] = {}
    ticks = {}
    drawn = []
    place = 0.0
    keys = {"mean, between best and worst": "black"}
    for problem, (optimum, samples) in problems.items():
        if not alone:
            ticks[place + (len(samples) - 1) / 2] = problem if optimum.proven else f"{problem} †"
            panel.axhline(place - (gap + 1) / 2, color="#cccccc", linewidth=0.6)
        for method, trials in samples.items():
            feasible = trials[trials["feasible"]]
            style = as_point(looks[method], markersize=size)
            values = feasible["value"].agg(["min", "mean", "max"]).to_numpy(float)
            best, mean, worst = np.maximum(100 * optimum.excess(values), _FLOOR)
            panel.plot([best, worst], [place] * 2, color=style["color"], linewidth=1.5)
            entries[method] = panel.plot(mean, place, **style)[0]
            drawn += [best, worst]
            if trials["polish"].iloc[0] != "none" and trials["feasible_before_polish"].all():
                before = max(100 * optimum.excess(trials["value_before_polish"].mean()), _FLOOR)
                panel.plot(
                    before, place, **as_point(style, markersize=size, mfc="white", zorder=1.9)
                )
                keys["mean before the polish"] = "white"
                drawn.append(before)
            if not alone and (count := _feasible(trials)):
                edge = panel.get_yaxis_transform()
                panel.text(1, place, count, transform=edge, fontsize=6, ha="right", va="center")
            place += 1
        place += gap
    panel.set_xscale("log")
    low = np.nanmin([*drawn, _CEILING])
    high = np.nanmax([*drawn, _FLOOR])
    panel.set_xlim(min(low, high) / 2.3, high * 2.3)
    _plain_decades(panel.xaxis, high < 30 * low)
    if not alone:
        panel.set_yticks(list(ticks), [plain(name, across(28)) for name in ticks.values()])
    panel.set_ylim(place - gap / 2 - 0.4, -gap / 2 - 0.6)
    panel.grid(False, axis="y")
    proven = {optimum.proven for optimum, _ in problems.values()}
    origin = "the proven lower bound" if True in proven else "the best value found"
    notes = "; † above the best value found" if len(proven) > 1 else ""
    label_axes(panel, f"Above {origin} (%){notes}")
    legend = [
        (panel.plot([], [], "o", color="black", markerfacecolor=fill)[0], name)
        for name, fill in keys.items()
    ]
    add_legend(figure, [(line, name) for name, line in entries.items() if not alone] + legend)
    return figure


def target_curves(
    title: str,
    samples: Samples,
    looks: Looks,
    histories: Histories,
    optima: dict[str, KnownOptimum],
) -> Figure:
    """The empirical distribution of the evaluations that the targets take, as COCO draws it."""
    figure, (panel,) = new_figure(title)
    start = min((h.evaluations[0] for h in histories().values() if len(h.value)), default=1)
    entries = []
    for search, trials in samples.items():
        end = trials["evaluations"].max()
        marks = np.geomspace(np.clip(start, 1, end), end, 120)
        problems = (
            (optima[problem], [histories().get(key) for key in keys])
            for problem, keys in trials.groupby("problem")["trial_id"]
        )
        shares = 100 * share_of_targets(problems, marks)
        entries.append((panel.plot(marks, shares, **looks[search], markevery=_MARKED)[0], search))
    panel.set_xscale("log")
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_ylim(-3, 103)
    label_axes(panel, _EVALUATIONS, "Targets reached (%)")
    add_legend(figure, entries)
    return figure


def box_plot(title: str, samples: Samples, looks: Looks, measure: str) -> Figure:
    values = [trials.loc[trials["feasible"], "value"].to_numpy() for trials in samples.values()]
    labels = [f"{method}\n{_feasible(trials)}".strip() for method, trials in samples.items()]
    figure, panel = new_rows(f"Final values: {title}", labels, 0.45 if len(labels) < 7 else 0.28)
    lines: Any = {"positions": range(len(labels)), "manage_ticks": False}
    lines |= {"medianprops": {"color": "black"}, "flierprops": {"markersize": 3}}
    boxes = panel.boxplot(values, orientation="horizontal", patch_artist=True, widths=0.55, **lines)
    for place, (box, method) in enumerate(zip(boxes["boxes"], samples, strict=True)):
        box.set(facecolor=looks[method]["color"], alpha=0.45)
        own = values[place]
        if len(own):
            panel.plot(own.mean(), place, **as_point(looks[method], zorder=3))
    panel.set_xlim(*readable_range(*panel.get_xlim()))
    label_axes(panel, measure)
    return figure


def time_to_target(
    title: str, samples: Samples, looks: Looks, histories: Histories, target: float, unit: str
) -> Figure:
    figure, (panel,) = new_figure(f"Time to reach {target:.8g} {unit}".rstrip() + f": {title}")
    everything = pd.concat(samples.values())
    entries = []
    longest = (everything["search_seconds"] + everything["polish_seconds"]).max()
    for method, trials in samples.items():
        times = np.sort(
            [
                seconds_to_reach(trial, histories()[trial.trial_id], target + TIE * abs(target))
                for trial in trials.itertuples()
                if trial.trial_id in histories()
            ]
        )
        marks = np.concatenate([[0], times[np.isfinite(times)], [1.05 * longest]])
        shares = 100 * np.searchsorted(times, marks, "right") / max(len(times), 1)
        (line,) = panel.step(marks, shares, where="post", **looks[method], markevery=[-2, -1])
        entries.append((line, method))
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


def _feasible(trials: pd.DataFrame) -> str:
    """Nothing if all are."""
    if trials["feasible"].all():
        return ""
    return f"{trials['feasible'].sum()}/{len(trials)} feasible"


def _plain_decades(axis: Any, finely: bool) -> None:
    axis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if finely else (1.0,)))
    axis.set_major_formatter(_PLAIN_TICKS)
    axis.set_minor_formatter(NullFormatter())
