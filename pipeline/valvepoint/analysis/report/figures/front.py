"""The methods' fronts: each one's own, their attainment bands, and their pairs of objectives."""

from itertools import combinations
from typing import Any

import moocore
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.fronts.indicators import seed_fronts
from valvepoint.analysis.fronts.trade_offs import TradeOff, compromises
from valvepoint.analysis.report.figures.canvas import add_legend, label_axes, new_figure, new_grid
from valvepoint.analysis.report.figures.looks import Looks, as_point
from valvepoint.model.system import System
from valvepoint.study.store.references.fronts import hypervolume

Entry = tuple[Any, str]  # of a legend


def axis_name(system: System, quantity: str) -> str:
    measure = system.quantities.get(quantity) or ("mass" if quantity == "emission" else "")
    name = quantity.replace("_", " ").capitalize()
    return f"{name} ({measure})" if measure else name


def method_fronts(
    title: str, trade_off: TradeOff, fronts: dict[str, pd.DataFrame], system: System, looks: Looks
) -> Figure:
    """Of two objectives. No line joins the points, since nothing is known of what lies between."""
    figure, (panel,) = new_figure(title)
    x, y = trade_off.objectives
    entries = _reference(panel, trade_off, 0, 1)
    ring: dict[str, Any] = {"markersize": 11, "markerfacecolor": "none", "linestyle": ""}
    for method, front in fronts.items():
        style = as_point(looks[method], markersize=3 if len(front) > 30 else 4.5)
        entries.append((panel.plot(front[x], front[y], **style)[0], method))
        chosen = compromises(front)["fuzzy"]
        panel.plot(chosen[x], chosen[y], marker="o", color=style["color"], **ring)
    entries.append((panel.plot([], [], marker="o", color="black", **ring)[0], "fuzzy compromise"))
    label_axes(panel, axis_name(system, x), axis_name(system, y))
    add_legend(figure, entries)
    return figure


def attainment(
    title: str, trade_off: TradeOff, methods: list[str], system: System, looks: Looks
) -> Figure:
    """What half of a method's seeds reach, in a band from the best seed's reach to that of all."""
    figure, (panel,) = new_figure(title)
    entries = _reference(panel, trade_off, 0, 1)
    by_method = _by_method(trade_off)
    corner = np.vstack([front for own in by_method.values() for front in own]).max(axis=0)
    for method in (method for method in methods if method in by_method):
        fronts = by_method[method]
        seeds = np.repeat(np.arange(len(fronts)), list(map(len, fronts)))
        surfaces = moocore.eaf(np.vstack(fronts), sets=seeds, percentiles=[0, 50, 100])
        xs = np.append(np.unique(surfaces[:, 0]), corner[0])
        best, median, worst = (_steps(surfaces[surfaces[:, 2] == p], xs) for p in (0, 50, 100))
        style: dict[str, Any] = looks[method] | {"marker": "", "linewidth": 1.2}
        worst = np.fmin(worst, corner[1])
        panel.fill_between(xs, best, worst, step="post", color=style["color"], alpha=0.15, lw=0)
        entries.append((panel.plot(xs, median, drawstyle="steps-post", **style)[0], method))
    label_axes(panel, *(axis_name(system, name) for name in trade_off.objectives))
    add_legend(figure, entries)
    return figure


def _steps(surface: Array, xs: Array) -> Array:
    """The least second objective of the points up to each x. NaN before the first point."""
    reached = np.searchsorted(surface[:, 0], xs, side="right")
    return np.append(np.nan, surface[:, 1])[reached]


def pairs(
    title: str, trade_off: TradeOff, methods: list[str], system: System, looks: Looks
) -> Figure:
    """For each pair of objectives, the front of each method's seed with the median hypervolume."""
    names = trade_off.objectives
    places = list(combinations(range(len(names)), 2))
    figure, panels = new_grid(title, [""] * len(places), "", "")
    typical = {}
    for method, fronts in _by_method(trade_off).items():
        volumes = [hypervolume(trade_off.scale.normalised(front)) for front in fronts]
        typical[method] = fronts[np.argsort(volumes)[len(fronts) // 2]]
    entries = []
    for panel, (x, y) in zip(panels, places, strict=True):
        entries = _reference(panel, trade_off, x, y)
        for method in (method for method in methods if method in typical):
            style = as_point(looks[method], markersize=2)
            entries.append((panel.plot(*typical[method][:, [x, y]].T, **style)[0], method))
        label_axes(panel, axis_name(system, names[x]), axis_name(system, names[y]))
    add_legend(figure, entries)
    return figure


def _by_method(trade_off: TradeOff) -> dict[str, list[Array]]:
    """Each seed's front that has a point, in the objectives' own measures."""
    least, most, _ = trade_off.scale
    found: dict[str, list[Array]] = {}
    for trials, front in seed_fronts(trade_off):
        if len(front):
            found.setdefault(trials["method"].iloc[0], []).append(least + front * (most - least))
    return found


def _reference(panel: Axes, trade_off: TradeOff, x: int, y: int) -> list[Entry]:
    points = trade_off.scale.reference
    if points is None:
        return []
    (drawn,) = panel.plot(points[:, x], points[:, y], ".", color="#999999", markersize=2.5)
    return [(drawn, "reference front")]
