"""Figures of a long horizon: its energy by month, and its price-duration curve."""

import calendar
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.report.figures.canvas import (
    MAX_SERIES,
    add_legend,
    heading,
    label_axes,
    look,
    new_figure,
    some_of,
)
from valvepoint.analysis.report.figures.stack import IMBALANCE_COLOUR, colours_of

_PANELS = 3
_LAYERS = 19
_POINTS = 2000
_SPIKE = 5  # times the 95th percentile: beyond that, a linear axis would flatten the rest


def monthly_figure(title: str, energy: Mapping[str, pd.DataFrame]) -> Figure:
    """Each scenario's table has MWh by month and source. What is taken out lies below the axis."""
    drawn = dict(list(energy.items())[:_PANELS])
    sizes = pd.concat(drawn.values()).abs().sum().sort_values(ascending=False)
    sources = list(sizes.index[sizes > 1e-6 * sizes.max()])
    months = sorted({month for table in drawn.values() for month in table.index})
    figure, panels = new_figure("", [2.0] * len(drawn))
    figure.suptitle(
        **_as_title(f"Energy by month: {title}{some_of(len(drawn), len(energy), 'scenarios')}")
    )
    palette = colours_of([*sources[:_LAYERS], "all others"], [*range(0, 20, 2), *range(1, 20, 2)])
    palette = [
        IMBALANCE_COLOUR if x == "unserved" else c
        for x, c in zip([*sources, ""], palette, strict=False)
    ]
    entries = {}
    for panel, (name, table) in zip(panels, drawn.items(), strict=True):
        table = table.reindex(index=months, columns=sources).fillna(0) / 1000
        if len(sources) > _LAYERS:
            rest = table[sources[_LAYERS:]].sum(axis=1).rename("all others")
            table = pd.concat([table[sources[:_LAYERS]], rest], axis=1)
        above, below = np.zeros((2, len(months)))
        for colour, (source, values) in zip(palette, table.items(), strict=False):
            floor = np.where(values >= 0, above, below)
            entries[source] = panel.bar(range(len(months)), values, bottom=floor, color=colour)
            above = above + np.maximum(values, 0)
            below = below + np.minimum(values, 0)
        panel.set_title(heading(name)["label"], fontsize=9)
        panel.grid(False, axis="x")
        label_axes(panel, y="Energy (GWh)")
    limits = [panel.get_ylim() for panel in panels]
    for panel in panels:
        panel.set_ylim(min(low for low, _ in limits), max(high for _, high in limits))
    names = [calendar.month_abbr[int(month)] if len(month) == 2 else month for month in months]
    step = -(-len(months) // 24)
    panels[-1].set_xticks(range(0, len(months), step), names[::step])
    add_legend(figure, [(bars, source) for source, bars in entries.items()])
    return figure


def _as_title(text: str) -> dict[str, Any]:
    keywords = heading(text)
    return {"t": keywords["label"], "fontsize": keywords["fontsize"]}


def duration_figure(title: str, curves: Mapping[str, tuple[Array, Array]], measure: str) -> Figure:
    drawn = dict(list(curves.items())[:MAX_SERIES])
    figure, (panel,) = new_figure(
        f"Price duration: {title}{some_of(len(drawn), len(curves), 'scenarios')}"
    )
    entries = []
    for number, (name, (prices, hours)) in enumerate(drawn.items()):
        # Densest at the ends, where the rare prices are.
        places = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2 * (len(prices) - 1)
        kept = np.unique(places.round().astype(int))
        x = np.append(0, hours[kept])
        y = np.append(prices[0], prices[kept])
        entries.append((panel.step(x, y, where="pre", **look(number))[0], name))
    every = np.abs(np.concatenate([prices for prices, _ in drawn.values()]))
    every = every[np.isfinite(every)]
    name = f"Price ({measure})"
    if len(every) and 0 < _SPIKE * (usual := np.quantile(every, 0.95)) < every.max():
        limit = 10 ** np.ceil(np.log10(usual))
        panel.set_yscale("symlog", linthresh=limit, linscale=3)
        panel.yaxis.set_major_formatter("{x:g}")
        low, high = panel.get_ylim()
        powers = limit * 10.0 ** np.arange(1, 8)
        ticks = np.concatenate([-powers, np.linspace(-limit, limit, 11), powers])
        panel.set_yticks(ticks[(low <= ticks) & (ticks <= high)])
        name += f", logarithmic beyond {limit:g}"
    label_axes(panel, "Hours at this price or above", name)
    add_legend(figure, entries)
    return figure
