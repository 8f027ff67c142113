"""The voltage of each bus, against its limits."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.analysis.operation import Operation
from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    across,
    add_legend,
    label_axes,
    new_figure,
    plain,
)
from valvepoint.model.tables import Columns

_NEAR = 1e-4  # per unit


def at_limits(voltages: Array, buses: Columns) -> Mask:
    """[period, bus]."""
    return (voltages < buses["v_min"] + _NEAR) | (voltages > buses["v_max"] - _NEAR)


def voltage_figure(title: str, operation: Operation) -> Figure:
    """With several periods, a bar runs from a bus's lowest voltage to its highest."""
    network = operation.term("network")
    buses = network.tables["buses"]
    voltages = operation.voltages
    assert voltages is not None
    figure, (panel,) = new_figure(f"Voltages: {title}")
    places = np.arange(1, voltages.shape[1] + 1)
    limits = np.array([buses["v_min"], buses["v_max"]])
    drawn = np.append(voltages, limits[np.isfinite(limits) & (limits > 0)])
    bottom = drawn.min() - 0.01
    top = drawn.max() + 0.01
    low, high = limits.clip(bottom, top)
    band = panel.stairs(high, np.append(places, places[-1] + 1) - 0.5, baseline=low, fill=True)
    band.set(color="#dddddd", zorder=0)
    entries: list[tuple[Any, str]] = [(band, "within the limits")]
    size = float(np.clip(45 / np.sqrt(len(places)), 1.5, 5.5))
    is_held = at_limits(voltages, buses).any(axis=0)
    has_unit = np.isin(buses["bus"], network.tables["units"]["bus"])
    colours: Any = np.where(is_held, COLOURS[1], COLOURS[0])
    means = np.average(voltages, axis=0, weights=operation.system.hours)
    panel.vlines(places, voltages.min(axis=0), voltages.max(axis=0), colors=colours, lw=size / 4)
    for own, marker, name in ((has_unit, "s", "bus with a unit"), (~has_unit, "o", "other bus")):
        panel.scatter(places[own], means[own], size**2, colours[own], marker=marker, zorder=3)
        entries.append((panel.plot([], [], marker, color=COLOURS[0])[0], name))
    if is_held.any():
        entries.append((panel.plot([], [], "o", color=COLOURS[1])[0], "at a limit"))
    panel.set(xlim=(0.5, len(places) + 0.5), ylim=(bottom, top))
    if len(places) <= across(40):
        panel.set_xticks(places, [plain(name, 12) for name in buses["bus"]], rotation=90)
        label_axes(panel, "Bus", "Voltage (per unit)")
    else:
        panel.xaxis.set_major_locator(MaxNLocator(12, integer=True))
        label_axes(panel, "Bus, by its row in buses.csv", "Voltage (per unit)")
    add_legend(figure, entries)
    return figure
