"""Figures of the power system: a schedule, and the front of cost against emission."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from valvepoint.analysis.fronts import TradeOff, compromises
from valvepoint.analysis.published import FAILS
from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    add_legend,
    label_axes,
    new_figure,
    plain,
)
from valvepoint.model.scoring import losses, schedule_costs, schedule_emissions
from valvepoint.model.system import Array, System

_MAX_LAYERS = 20  # of the stack; a larger fleet is drawn in groups of units
_MAX_POINTS = 3000  # of the trials behind a front


def schedule_figure(title: str, system: System, schedule: Array) -> Figure:
    """Stacked against the demand by period; by unit if there is only one period."""
    by_unit = system.n_periods == 1
    along, hours = 0 if by_unit else 1, system.hours[:, None]
    series = {} if by_unit or not system.has_losses else {"Loss (MW)": losses(system, schedule)}
    series[f"Cost ({system.cost_unit}/h)"] = (schedule_costs(system, schedule) / hours).sum(
        axis=along
    )
    if system.has_emission:
        name = f"Emission ({system.emission_unit or 'mass'}/h)"
        series[name] = (schedule_emissions(system, schedule) / hours).sum(axis=along)
    figure, (top, *panels) = new_figure(f"Best schedule: {title}", [2.8, *[1.05] * len(series)])
    edges = np.arange((system.n_units if by_unit else system.n_periods) + 1) + 0.5
    add_legend(figure, (_draw_units if by_unit else _draw_stack)(top, system, schedule, edges))
    label_axes(top, y="Output (MW)")
    for panel, (name, values) in zip(panels, series.items(), strict=True):
        panel.stairs(values, edges, baseline=None, color=COLOURS[0], linewidth=1.4)
        label_axes(panel, y=name)
        panel.set_ylabel(plain(name, 10))
    top.set_xlim(edges[0], edges[-1])
    top.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    panels[-1].set_xlabel("Unit (number)" if by_unit else "Period")
    figure.align_ylabels()
    return figure


def _draw_stack(panel: Any, system: System, schedule: Array, edges: Array) -> list[tuple[Any, str]]:
    entries, floor = [], np.zeros(system.n_periods)
    groups = np.array_split(np.arange(system.n_units), min(system.n_units, _MAX_LAYERS))
    for number, units in enumerate(groups):
        ceiling, colour = floor + schedule[:, units].sum(axis=1), colormaps["tab20"](number)
        name = " to ".join(dict.fromkeys(system.units[unit] for unit in units[[0, -1]]))
        entries.append((panel.stairs(ceiling, edges, baseline=floor, fill=True, fc=colour), name))
        floor = ceiling
    demand = panel.stairs(system.demand, edges, baseline=None, color="black", linewidth=1.4)
    return [*entries, (demand, "demand")]


def _draw_units(panel: Any, system: System, schedule: Array, edges: Array) -> list[tuple[Any, str]]:
    limits = panel.stairs(system.upper[0], edges, baseline=system.lower[0], fill=True, color="#ddd")
    (points,) = panel.plot(edges[1:] - 0.5, schedule[0], "o", color=COLOURS[0], markersize=3)
    panel.use_sticky_edges = False
    served = f"demand {system.demand[0]:g} MW + loss {losses(system, schedule)[0]:.2f} MW"
    return [(points, f"output: {served}"), (limits, "limits")]


def front_figure(trade_off: TradeOff, system: System, printed: pd.DataFrame) -> Figure:
    figure, (panel,) = new_figure(f"Cost and emission: {trade_off.system}")

    def draw(points: Any, label: str, style: str, **look: Any) -> tuple[Any, str]:
        return panel.plot(points["cost"], points["emission"], style, **look)[0], label

    behind = trade_off.points.iloc[:: -(-len(trade_off.points) // _MAX_POINTS)]
    entries = [
        draw(behind, "feasible schedules", ".", color="#bbbbbb", markersize=4),
        draw(trade_off.front, "non-dominated", ".", color="black", markersize=5),
    ]
    for (rule, point), style, size in zip(
        compromises(trade_off.front).items(), "sD", (9, 10), strict=True
    ):
        entries.append(draw(point, f"compromise: {rule}", style, mfc="none", mec="k", ms=size))
    same = (printed["system_id"] == trade_off.system_id) & (
        printed["periodic"] == trade_off.periodic
    )
    printed = printed[same].dropna(subset=["cost", "emission"])
    papers = list(dict.fromkeys(printed["paper"]))
    for (paper, fails), points in printed.groupby(["paper", printed["verdict"] == FAILS]):
        label, colour = f"printed by {paper.title()}", COLOURS[1 + papers.index(paper)]
        entries.append(draw(points, label + f" ({FAILS})" * fails, "x" if fails else "^", c=colour))
    panel.locator_params(axis="x", nbins=6)
    label_axes(panel, f"Cost ({system.cost_unit})", f"Emission ({system.emission_unit or 'mass'})")
    add_legend(figure, entries)
    return figure
