"""A network, with its branches by their loading and its buses by their price."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.network.layout import layout
from valvepoint.analysis.network.use import NetworkUse
from valvepoint.analysis.report.figures.canvas import (
    add_legend,
    figure_width,
    new_figure,
    plain,
    readable_range,
)

_NAMED_BUSES = 30  # with more, only the cheapest and the dearest are named
_SMALL = 14  # buses: each then shows its price, and each branch its name and loading
_NAMED_BRANCHES = 6  # of those at their limits
_HALO = [withStroke(linewidth=2.5, foreground="white")]
_LIMITING = "#D00000"


def network_figure(title: str, use: NetworkUse, price_measure: str) -> Figure:
    topology = use.network.topology
    places = layout(topology.n_buses, topology.start, topology.end)
    width, height = np.ptp(places, axis=0) + 1
    inches = np.clip(0.9 * figure_width() * height / width, 2.0, 0.8 * figure_width())
    figure, (panel,) = new_figure(title, [inches])
    panel.set_axis_off()
    scale = float(np.clip(9 / np.sqrt(topology.n_buses), 0.3, 1.5))  # of lines and markers
    ends = _parted(places[topology.start], places[topology.end], topology.start, topology.end)
    entries = _draw_branches(panel, use, ends, scale)
    _name_branches(panel, use, ends)
    _draw_buses(panel, use.buses, places, scale, price_measure)
    panel.margins(0.1 if topology.n_buses <= _SMALL else 0.04)
    add_legend(figure, entries)
    return figure


def _parted(first: Array, second: Array, start: Any, end: Any) -> Array:
    """[branch, point, 2]: each end and the middle. Parallel branches bend apart."""
    pairs = pd.DataFrame({"low": np.minimum(start, end), "high": np.maximum(start, end)})
    twins = pairs.groupby(["low", "high"])["low"]
    aside = (twins.cumcount() - (twins.transform("size") - 1) / 2).to_numpy()
    along = (second - first) * np.where(start < end, 1, -1)[:, None]
    middle = (first + second) / 2 + 0.22 * aside[:, None] * along[:, ::-1] * [1, -1]
    return np.stack([first, middle, second], axis=1)


def _draw_branches(
    panel: Axes, use: NetworkUse, ends: Array, scale: float
) -> list[tuple[Any, str]]:
    rows = use.branches
    peak = "peak loading" if use.system.n_periods > 1 else "loading"
    limiting = "would be overloaded" if use.is_ignored else "reaches a limit"
    if use.system.secure:
        limiting += ", or would after a loss"
    classes = [  # a branch is in the first that fits it
        ("out of service", ~use.network.topology.in_service, "#777777", 1.0, ":"),
        (limiting, rows["hours"] > 0, _LIMITING, max(3.0, 2.2 / scale), "-"),
        (f"{peak} above 80%", rows["peak_loading"] > 80, "#E69F00", max(2.0, 1.2 / scale), "-"),
        ("50% to 80%", rows["peak_loading"] > 50, "#666666", 1.4, "-"),
        ("less, or no limit", np.full(len(rows), True), "#BBBBBB", 1.0, "-"),
    ]
    entries = []
    is_left = np.full(len(rows), True)
    for place, (name, fits, colour, width, dashes) in enumerate(classes):
        own = is_left & np.asarray(fits)
        is_left &= ~own
        if own.any():
            style: dict[str, Any] = {"color": colour, "linestyle": dashes}
            order = 5 if colour == _LIMITING and len(rows) > 500 else 2 - place / 10
            lines = LineCollection(list(ends[own]), linewidth=width * scale, zorder=order, **style)
            panel.add_collection(lines)
            entries.append((Line2D([], [], linewidth=min(width, 3), **style), name))
    return entries


def _name_branches(panel: Axes, use: NetworkUse, ends: Array) -> None:
    """With an arrow along the mean flow."""
    is_small = use.network.topology.n_buses <= _SMALL and len(ends) <= 1.6 * _SMALL
    rows = use.branches if is_small else use.ranked().head(_NAMED_BRANCHES)
    taken: list[Array] = []
    extent = np.ptp(ends.reshape(-1, 2), axis=0) + 1e-9
    for row in rows.itertuples():
        _, middle, second = ends[row.Index][:: -1 if row.mean_flow < 0 else 1]
        colour = _LIMITING if row.hours else "#333333"
        text = plain(row.branch, 16)
        if is_small and row.peak_loading:
            text += f"\n{row.peak_loading:.0f}%"
            arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": 14}
            panel.annotate("", (middle + second) / 2, middle, arrowprops=arrow)
        style: dict[str, Any] = {"fontsize": 7, "color": colour, "path_effects": _HALO, "zorder": 6}
        if is_small:
            box = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
            panel.annotate(text, middle, ha="center", va="center", bbox=box, **style)
            continue
        # Congested branches are often neighbours, so each name goes above those near it.
        spot = middle + extent * [0.03, 0.04]
        while any((np.abs(spot - other) < extent * [0.14, 0.04]).all() for other in taken):
            spot = spot + extent * [0, 0.02]
        taken.append(spot)
        line = {"arrowstyle": "-", "color": colour, "linewidth": 0.5}
        panel.annotate(text, middle, spot, arrowprops=line, **style)


def _draw_buses(
    panel: Axes, buses: pd.DataFrame, places: Array, scale: float, price_measure: str
) -> None:
    prices = buses["price_mean"]
    dots: dict[str, Any] = {"s": 55 * scale**2, "edgecolors": "#333333", "zorder": 3}
    dots["linewidths"] = 0.5 if len(buses) <= 300 else 0
    is_priced = prices.notna().to_numpy()
    panel.scatter(*places[~is_priced].T, color="white" if len(buses) <= 300 else "#888888", **dots)
    if is_priced.any():
        # A few buses behind a full line may have prices far beyond all others.
        share = 0.01 if len(buses) > 100 else 0.0
        low, high = readable_range(*prices.quantile([share, 1 - share]))
        high = max(high, low + 0.1)
        x, y = places[is_priced].T
        drawn = panel.scatter(x, y, c=prices.dropna(), vmin=low, vmax=high, **dots)
        ends = "both" if share else "neither"
        bar = panel.figure.colorbar(drawn, ax=panel, aspect=30, shrink=0.8, pad=0.01, extend=ends)
        bar.set_label(plain(price_measure), fontsize=9)
        bar.ax.tick_params(labelsize=8)
        bar.ax.ticklabel_format(useOffset=False, style="plain")
    named = list(range(len(buses)))
    if len(buses) > _NAMED_BUSES:
        named = [prices.idxmin(), prices.idxmax()] if prices.max() - prices.min() > 0.01 else []
    style: dict[str, Any] = {"fontsize": 8, "path_effects": _HALO, "zorder": 7}
    style |= {"textcoords": "offset points", "ha": "center", "va": "top"}
    offset = 0.0, -5 * scale - 2
    if len(buses) > _NAMED_BUSES:  # to the left, since the branches' names are to the right
        style |= {"ha": "right", "arrowprops": {"arrowstyle": "-", "linewidth": 0.5}}
        offset = -12.0, -4.0
    for bus in named:
        text = plain(buses["bus"][bus], 16)
        if is_priced[bus] and not _SMALL < len(buses) <= _NAMED_BUSES:
            text += f": {prices[bus]:z,.2f}"
        panel.annotate(text, places[bus], offset, **style)
