"""The figure of what the searches logged on one problem."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from valvepoint.analysis.report.figures.canvas import add_legend, label_axes, new_figure
from valvepoint.analysis.report.figures.looks import Looks
from valvepoint.analysis.report.figures.search import Samples

_LOG_SPAN = 100  # positive medians that span more get a logarithmic scale


def logged(
    title: str,
    names: list[str],
    samples: Samples,
    looks: Looks,
    readings: Callable[[], dict[str, Any]],
) -> Figure:
    """A panel for each name, with each search's median and quartiles. `readings` is by trial."""
    figure, panels = new_figure(f"Logged series: {title}", [2.6 / len(names) + 1] * len(names))
    lines: dict[str, Any] = {}
    for panel, name in zip(panels, names, strict=True):
        medians = [np.empty(0)]
        for method, trials in samples.items():
            curves = [
                np.transpose(points)
                for key in trials["trial_id"]
                if (points := _points(readings().get(key, ()), name))
            ]
            if not curves:
                continue
            first, last = np.median([[x[0], x[-1]] for x, _ in curves], axis=0)
            marks = np.unique(np.linspace(first, last, 100))
            values = [np.interp(marks, x, y) for x, y in curves]
            low, middle, high = np.quantile(values, [0.25, 0.5, 0.75], axis=0)
            style = looks[method]
            (lines[method],) = panel.plot(marks, middle, **style, markevery=15)
            panel.fill_between(marks, low, high, color=style["color"], alpha=0.2, lw=0)
            medians.append(middle)
        drawn = np.concatenate(medians)
        least = drawn[drawn > 0].min(initial=np.inf)
        top = drawn.max(initial=0)
        if (drawn >= 0).all() and top > _LOG_SPAN * least:
            panel.set_yscale("log")
            panel.set_ylim(max(least, top * 1e-8) / 2, top * 2)
        label_axes(panel, y=name)
    label_axes(panels[-1], "Evaluations (schedules scored)", names[-1])
    add_legend(figure, [(lines[method], method) for method in samples if method in lines])
    return figure


def _points(readings: Any, name: str) -> list[tuple[int, float]]:
    return [(point["evaluations"], point["value"]) for point in readings if point["name"] == name]
