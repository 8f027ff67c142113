"""Figures of unserved load: by month and hour, and the dispatch of the worst week."""

import calendar
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from valvepoint.analysis.planning.hours import Hours
from valvepoint.analysis.planning.scenarios import curtailed
from valvepoint.analysis.report.figures.canvas import (
    add_legend,
    heading,
    label_axes,
    new_figure,
    some_of,
)
from valvepoint.analysis.report.figures.stack import IMBALANCE_COLOUR, draw_stack, layers_of

_LAYERS = 12


def months(tables: Mapping[str, pd.DataFrame], scenarios: int) -> Figure:
    """Each table has MWh by month and hour of the day. All share one scale."""
    figure, panels = new_figure("", [1.9] * len(tables))
    title = "Unserved energy by month and hour" + some_of(len(tables), scenarios, "scenarios")
    figure.suptitle(heading(title)["label"], fontsize=10)
    most = max(table.max(axis=None) for table in tables.values())
    for panel, (name, table) in zip(panels, tables.items(), strict=True):
        cells = table.where(table > 0)  # so that the least shortfall differs from none
        mesh = panel.pcolormesh(range(25), np.arange(13) + 0.5, cells, cmap="YlOrRd")
        mesh.set_clim(-0.15 * most, most)
        panel.set_yticks(range(1, 13), calendar.month_abbr[1:], fontsize=7)
        panel.set_ylim(12.5, 0.5)
        panel.set_title(heading(name)["label"], fontsize=9)
    panels[-1].set_xticks(range(0, 25, 3))
    label_axes(panels[-1], "Hour of the day")
    bar = figure.colorbar(mesh, ax=panels, aspect=15 * len(tables))
    bar.ax.set_ylim(0, most)
    bar.set_label("MWh", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return figure


def week(title: str, hours: Hours, key: Hashable) -> Figure:
    """The stack, and under it the shortfall on a scale of its own."""
    sample, parts = hours.worst_week(key)
    if pd.notna(sample["draw"]):
        title += f", draw {sample['draw']:.0f}"
    figure, (stack, short) = new_figure(title, [2.6, 0.9])
    layers = layers_of(parts[0][0].plants, _LAYERS, grouped=True)
    entries: dict[tuple[str, bool], Any] = {}  # a unit may have the name of another entry
    for operation, periods in parts:
        rows = periods["row"].to_numpy()
        edges = np.append(periods["begins"], periods["begins"].iloc[-1] + periods["hours"].iloc[-1])
        unused = curtailed(operation.system, operation.schedule)
        drawn = enumerate(draw_stack(stack, operation, layers, edges, unused, rows))
        entries |= {(name, place < len(layers)): handle for place, (handle, name) in drawn}
        unserved = operation.beside_plant["unserved"][rows]
        short.stairs(unserved, edges, fill=True, color=IMBALANCE_COLOUR)
    periods = pd.concat(periods for _, periods in parts)
    short.set_xlim(periods["begins"].min(), (periods["begins"] + periods["hours"]).max())
    ticks = periods.drop_duplicates("day")
    if len(ticks) < 3:
        ticks = periods.iloc[:: -(-len(periods) // 8)]
    if periods["time"].isna().any():
        short.set_xticks(ticks["begins"], map(str, ticks["period"]))
    else:
        form = "%d %b" if ticks["day"].is_unique else "%d %b\n%H:%M"
        short.set_xticks(ticks["begins"], ticks["time"].dt.strftime(form))
    label_axes(stack, y="Output (MW)")
    label_axes(short, "Period" if periods["time"].isna().any() else "", "Unserved (MW)")
    figure.align_ylabels()
    add_legend(figure, [(handle, name) for (name, _), handle in entries.items()])
    return figure
