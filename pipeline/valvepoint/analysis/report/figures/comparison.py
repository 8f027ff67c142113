"""Figures that compare: ranks across problems, and the effects of parameters."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from valvepoint.analysis.report.figures.canvas import (
    MAX_SERIES,
    across,
    add_legend,
    figure_width,
    label_axes,
    look,
    new_figure,
    new_rows,
    plain,
    readable_range,
    some_of,
)
from valvepoint.analysis.report.figures.looks import Looks, as_point
from valvepoint.analysis.report.phrases import friedman_text
from valvepoint.analysis.statistics import ALPHA

_MAX_TICKS = 10


def critical_difference(ranks: pd.DataFrame, looks: Looks, methods: int) -> Figure:
    """After Demšar (2006). Unless Friedman's test finds a difference, one bar joins all."""
    first = ranks.iloc[0]
    places = ranks["mean_rank"].to_numpy()
    title = (
        f"Mean ranks over {first['problems']} problems: {friedman_text(first)}, "
        f"critical difference {first['critical_difference']:.2f}"
    ) + some_of(len(ranks), methods, "methods ran on them all")
    reach = first["critical_difference"] if first["friedman_p"] < ALPHA else np.inf
    ends = np.searchsorted(places, places + reach, "right") - 1
    bars = [(k, end) for k, end in enumerate(ends) if end > k and (not k or end > ends[k - 1])]
    top = -0.3 - 0.45 * len(bars)
    figure, panel = new_rows(title, list(ranks["method"]))
    figure.set_figheight(figure.get_figheight() - 0.26 * top)
    panel.hlines(range(len(ranks)), 0.8, places, color="#999999", linewidth=0.6, linestyle=":")
    panel.vlines(places, range(len(ranks)), top, color="#555555", linewidth=0.8)
    for row, method in enumerate(ranks["method"]):
        panel.plot(places[row], row, **as_point(looks[method]))
    for level, (start, end) in enumerate(bars):
        span = places[start] - 0.04, places[end] + 0.04
        panel.plot(span, [-0.6 - 0.45 * level] * 2, color="black", linewidth=3.5)
    panel.set(xlim=(0.8, len(ranks) + 0.2), ylim=(len(ranks) - 0.5, top - 0.1))
    panel.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    panel.grid(False)
    label_axes(panel, "Mean rank (1 is best)")
    return figure


def parameter_plot(
    effects: pd.DataFrame, settings: list[str], measure: str, colours: dict[str, int]
) -> Figure:
    """One parameter on one problem. A line joins only cells that are alike in all else."""
    problem, parameter = effects.iloc[0][["problem", "parameter"]]
    every = list(effects.groupby(["method", "held"], sort=False))
    entries = []
    lines = every[:MAX_SERIES]
    title = f"Effect of {parameter}: {problem}" + some_of(len(lines), len(every), "lines")
    figure, (panel,) = new_figure(title)
    for number, ((method, held), rows) in enumerate(lines):
        earlier = sum(other == method for (other, _), _ in lines[:number])
        places = rows["setting"].map(settings.index) + 0.05 * (number - (len(lines) - 1) / 2)
        style = look(colours[method], marked=True, variant=colours[method] + earlier)
        (line,) = panel.plot(places, rows["mean"], **style)
        panel.vlines(places, rows["mean_low"], rows["mean_high"], color=style["color"], lw=1)
        partly = rows["feasible"] < rows["trials"]
        panel.plot(places[partly], rows["mean"][partly], "kx", markersize=9)
        entries.append((line, f"{method} at {held}" if held else method))
    if (effects["feasible"] < effects["trials"]).any():
        entries.append((panel.plot([], [], "kx")[0], "infeasible trials left out"))
    panel.set_xticks(*_ticks(settings))
    panel.set_ylim(*readable_range(*panel.get_ylim()))
    label_axes(panel, parameter, f"Mean: {measure}")
    add_legend(figure, entries)
    return figure


def heat_map(title: str, means: pd.DataFrame, measure: str) -> Figure:
    """A cell that did not run is blank, and one with an infeasible trial says so."""
    figure, (panel,) = new_figure(title)
    values = np.ma.masked_invalid(means.to_numpy(float))
    low, high = readable_range(values.min(), values.max()) if values.count() else (0, 1)
    image = panel.imshow(
        values, colormaps["viridis"], vmin=low, vmax=high, origin="lower", aspect="auto"
    )
    bar = figure.colorbar(image, ax=panel)
    bar.set_label(plain(f"Mean: {measure}", min(across(55), 45)), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    bar.ax.ticklabel_format(useOffset=False, style="plain")
    for (row, column), value in np.ndenumerate(means.to_numpy(float)):
        if len(means) <= 2 * figure_width() and len(means.columns) <= 1.5 * figure_width() - 1.5:
            text = "not run" if np.isnan(value) else "not all\nfeasible"
            text = f"{value:.7g}" if np.isfinite(value) else text
            colour = "white" if value < (low + high) / 2 else "black"
            panel.text(column, row, text, ha="center", va="center", fontsize=7, color=colour)
    panel.set_xticks(*_ticks(list(means.columns)))
    panel.set_yticks(*_ticks(list(means.index)))
    panel.grid(False)
    label_axes(panel, means.columns.name, means.index.name)
    return figure


def _ticks(settings: list[str]) -> tuple[range, list[str]]:
    places = range(0, len(settings), -(-len(settings) // _MAX_TICKS))
    return places, [plain(settings[k], 12) for k in places]
