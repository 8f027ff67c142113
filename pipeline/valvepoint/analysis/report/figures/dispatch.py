"""Figures of the power system: a schedule, and the front of cost against emission."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.fronts.trade_offs import TradeOff, compromises
from valvepoint.analysis.operation import Operation
from valvepoint.analysis.published import FAILS
from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    add_legend,
    label_axes,
    new_figure,
    plain,
)
from valvepoint.analysis.report.figures.stack import draw_stack, layers_of
from valvepoint.model.system import System

_MAX_LAYERS = 20  # of the stack; a larger fleet is drawn in groups of units
_MAX_NAMED = 30
_MAX_POINTS = 3000  # of the trials behind a front


def schedule_figure(title: str, operation: Operation) -> Figure:
    """Stacked against the demand by period; by plant if there is only one period."""
    system = operation.system
    by_plant = operation.system.n_periods == 1
    series = _of_units(operation) if by_plant else _of_periods(operation)
    figure, (top, *panels) = new_figure(f"Best schedule: {title}", [2.8, *[1.05] * len(series)])
    edges = np.arange((len(operation.plants) if by_plant else system.n_periods) + 1) + 0.5
    if by_plant:
        add_legend(figure, _draw_plant(top, operation, edges))
    else:
        layers = layers_of(operation.plants, _MAX_LAYERS)
        add_legend(figure, draw_stack(top, operation, layers, edges))
    label_axes(top, y="Output (MW)")
    for panel, (name, values) in zip(panels, series.items(), strict=True):
        panel.stairs(values, edges[: len(values) + 1], baseline=None, color=COLOURS[0], lw=1.4)
        label_axes(panel, y=name)
        panel.set_ylabel(plain(name, 10))
    top.set_xlim(edges[0], edges[-1])
    top.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    last = [top, *panels][-1]
    last.set_xlabel("Unit (number)" if by_plant else "Period", fontsize=9)
    if by_plant and system.n_units < len(operation.plants) <= _MAX_NAMED:
        names = [plain(plant.name, 12) for plant in operation.plants]
        last.set_xticks(edges[1:] - 0.5, names, rotation=90 * (len(names) > 8))
        last.set_xlabel("")
    figure.align_ylabels()
    return figure


def _of_periods(operation: Operation) -> dict[str, Array]:
    system = operation.system
    note = " without own terms" if operation.has_own_terms else ""
    series = {"Loss (MW)": operation.hourly("loss")} if "loss" in system.quantities else {}
    series[f"Cost ({system.cost_unit}/h){note}"] = operation.hourly("cost")
    emission = operation.hourly("emission")
    if emission.any():
        series[f"Emission ({system.emission_unit or 'mass'}/h){note}"] = emission
    return series


def _of_units(operation: Operation) -> dict[str, Array]:
    """Nothing if others than the units add to the cost: that is not known plant by plant."""
    system = operation.system
    costs = operation.model.parts("cost")
    if len(operation.plants) > system.n_units or any(np.shape(x) != costs[0].shape for x in costs):
        return {}
    series = {f"Cost ({system.cost_unit}/h)": np.sum(costs, axis=0)[0]}
    emission = operation.model.parts("emission")[0][0]
    if emission.any():
        series[f"Emission ({system.emission_unit or 'mass'}/h)"] = emission
    return {name: values / system.hours[0] for name, values in series.items()}


def _draw_plant(panel: Any, operation: Operation, edges: Array) -> list[tuple[Any, str]]:
    system = operation.system
    decisions = operation.system.decisions
    columns = [decisions.place.get(plant.name) for plant in operation.plants]
    low, high = (
        np.array([0.0 if k is None else limit[0, k] for k in columns])
        for limit in (decisions.lower, decisions.upper)
    )
    low[: system.n_units] = system.lower[0]  # of a unit that is on
    limits = panel.stairs(high, edges, baseline=low, fill=True, color="#ddd")
    (points,) = panel.plot(edges[1:] - 0.5, operation.power[0], "o", color=COLOURS[0], markersize=3)
    panel.use_sticky_edges = False
    served = f"demand {system.demand[0]:g} MW + loss {operation.hourly('loss')[0]:.2f} MW"
    for name, (megawatts,) in operation.beside_plant.items():
        served += (
            f" {'−' if megawatts > 0 else '+'} {name} {abs(megawatts):.2f} MW" if megawatts else ""
        )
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
        label = f"printed by {paper.title()}"
        colour = COLOURS[1 + papers.index(paper)]
        label += f" ({FAILS})" if fails else ""
        entries.append(draw(points, label, "x" if fails else "^", c=colour))
    panel.locator_params(axis="x", nbins=6)
    label_axes(panel, f"Cost ({system.cost_unit})", f"Emission ({system.emission_unit or 'mass'})")
    add_legend(figure, entries)
    return figure
