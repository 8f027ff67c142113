"""Figures of what a system has beyond thermal units: ties, heat, water, stores, farms, starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.operation import NOTICED, Operation, Series
from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    MAX_SERIES,
    add_legend,
    label_axes,
    look,
    new_figure,
    new_grid,
    new_rows,
    plain,
    readable_range,
    some_of,
)
from valvepoint.analysis.report.figures.stack import HATCHED
from valvepoint.model.nodes import HEAT
from valvepoint.model.terms.farms import Farms
from valvepoint.model.terms.heat import HEAT_OUTPUT
from valvepoint.model.terms.reservoirs import DISCHARGE

_MAX_PANELS = 8
_MAX_ROWS = 30
_MAX_NAMED = 40
_ALLOWED = "#dddddd"
_VALUE = COLOURS[0]
_BINDING = COLOURS[1]


def flows(title: str, operation: Operation) -> Figure:
    """The most loaded ties, each in the direction from its `from` to its `to`."""
    ties, flow, limit = operation.tie_flows()
    names = ties["tie"] + ": " + ties["from"] + " → " + ties["to"]
    load = np.abs(flow).mean(axis=0) / np.where(limit > 0, limit, np.inf)
    most = _MAX_ROWS if len(flow) == 1 else _MAX_PANELS
    chosen = np.sort(np.argsort(-load, kind="stable")[:most])
    title = f"Flows on the ties: {title}" + some_of(
        len(chosen), len(names), "ties, the most loaded"
    )
    full = (np.abs(flow) > limit - NOTICED) & (limit > 0)
    labels = [names[k] + ("" if limit[k] else " (out)") for k in chosen]
    if len(flow) == 1:
        figure, panel = new_rows(title, labels)
        panel.barh(range(len(chosen)), 2 * limit[chosen], 0.75, -limit[chosen], color=_ALLOWED)
        colours = np.where(full[0, chosen], _BINDING, _VALUE)
        panel.barh(range(len(chosen)), flow[0, chosen], 0.45, color=colours)
        panel.axvline(0, color="black", linewidth=0.8)
        panel.use_sticky_edges = False
        label_axes(panel, "Flow along the arrow (MW)")
    else:
        figure, panels = new_figure(title, [1.1] * len(chosen))
        edges = _by_period(panels, len(flow))
        for panel, k, label in zip(panels, chosen, labels, strict=True):
            panel.axhspan(-limit[k], limit[k], color=_ALLOWED, zorder=0)
            for where, colour in ((~full[:, k], _VALUE), (full[:, k], _BINDING)):
                panel.stairs(flow[:, k] * where, edges, fill=True, color=colour)
            panel.use_sticky_edges = False
            panel.set_ylabel(f"{plain(label, 12)}\n(MW)", fontsize=9)
        figure.align_ylabels()
    keys = {"flow": _VALUE, "flow at the limit": _BINDING, "within the limits": _ALLOWED}
    add_legend(figure, [(Patch(color=colour), name) for name, colour in keys.items()])
    return figure


def regions(title: str, operation: Operation) -> Figure:
    heat = operation.term(HEAT)
    units = heat.tables["cogeneration"]
    names = units["unit"][units["in_service"] > 0]
    title = f"Operating points: {title}" + some_of(min(len(names), 12), len(names), "units")
    figure, panels = new_grid(title, names[:12], "Heat (MWth)", "Power (MW)")
    for panel, name in zip(panels, names, strict=False):
        power, warmth = heat.corners(name).T
        (region,) = panel.fill(warmth, power, fc=_ALLOWED, ec="#777777", linewidth=0.8)
        at = operation.model[name + HEAT_OUTPUT], operation.model[name]
        (points,) = panel.plot(*at, "o", color=_BINDING, markersize=5, clip_on=False)
    each = " in each period" if operation.system.n_periods > 1 else ""
    add_legend(figure, [(points, f"operating point{each}"), (region, "feasible region")])
    return figure


def volumes(title: str, operation: Operation) -> Figure:
    lakes = operation.term("reservoirs").tables["reservoirs"]
    names = lakes["reservoir"]
    held = operation.model.figures["volume"]
    limits = [lakes[f"volume_{end}"] for end in ("min", "max", "initial", "final")]
    released = operation.model[[name + DISCHARGE for name in names]]
    title = f"Reservoirs: {title}" + some_of(min(len(names), _MAX_PANELS), len(names), "reservoirs")
    labels = [f"{name} (volume)" for name in names]
    return _levels(title, labels, held, limits, "Release (volume/h)", names, released)


def stores(title: str, operation: Operation) -> Figure:
    rows = operation.term("storage").tables["storage"]
    names = rows["unit"]
    held = operation.model.figures["storage_level"]
    limits = [rows[f"energy_{end}"] for end in ("min", "max", "initial", "final")]
    limits[-1] = np.where(rows["in_service"] > 0, limits[-1], np.nan)
    limits[-2:] = [np.where(rows["cyclic"] > 0, held[-1], level) for level in limits[-2:]]
    title = f"Storage: {title}" + some_of(min(len(names), _MAX_PANELS), len(names), "stores")
    labels = [f"{name} (MWh)" for name in names]
    return _levels(title, labels, held, limits, "Discharge (MW)", names, operation.model[names])


def _levels(
    title: str,
    labels: list[str],
    held: Array,
    limits: list[Array],
    axis: str,
    names: Sequence[str],
    drawn: Array,
) -> Figure:
    """A panel for each level, which runs from one period's end to the next, and one for `drawn`."""
    count = min(len(labels), _MAX_PANELS)
    figure, (*panels, last) = new_figure(title, [1.0] * count + [1.3])
    edges = _by_period([last], len(held))
    entries = []
    for k, panel in enumerate(panels):
        low, high, first, final = (each[k] for each in limits)
        allowed = panel.axhspan(low, high, color=_ALLOWED, zorder=0)
        panel.plot(edges, [first, *held[:, k]], **look(k))
        (end,) = panel.plot(edges[-1], final, "k<", markersize=5, clip_on=False)
        panel.use_sticky_edges = False
        panel.set_ylabel(plain(labels[k], 12), fontsize=9)
        entries.append((last.stairs(drawn[:, k], edges, baseline=None, **look(k)), names[k]))
    last.set_ylabel(plain(axis, 12), fontsize=9)
    figure.align_ylabels()
    add_legend(figure, [*entries, (allowed, "within the limits"), (end, "required at the end")])
    return figure


def farms(title: str, operation: Operation) -> Figure:
    """The slope of the expected shortfall is the distribution of what a farm has available."""
    terms = [term for term in operation.system.applied_terms if isinstance(term, Farms)]
    found = [(name, curve) for term in terms for name, *_, curve in term.costs()]
    title = f"Uncertain output: {title}" + some_of(min(len(found), MAX_SERIES), len(found), "farms")
    figure, (panel,) = new_figure(title)
    limits = operation.system.decisions
    entries = []
    for number, (name, curve) in enumerate(found[:MAX_SERIES]):
        span = np.linspace(0, limits.upper[0, limits.place[name]], 200)
        entries.append((panel.plot(span, 100 * curve.slope(span), **look(number))[0], name))
        chosen = operation.model[name]
        panel.plot(chosen, 100 * curve.slope(chosen), "o", color=COLOURS[number], clip_on=False)
    panel.set(xlim=(0, None), ylim=(0, 100))
    label_axes(panel, "Scheduled output (MW)", "Chance that less is available (%)")
    add_legend(figure, [*entries, (panel.plot([], [], "ko")[0], "as scheduled")])
    return figure


def commitment(title: str, operation: Operation) -> Figure:
    """A row for each unit that can start and stop, the longest running at the top."""
    system = operation.system
    model = operation.model
    units = np.flatnonzero(system.committed)
    units = units[np.argsort(-(system.hours @ model.on[:, units]).round(6), kind="stable")]
    relaxed = system.commitment == "relaxed"
    named = len(units) <= _MAX_NAMED
    title = f"{'The share of each unit that is on' if relaxed else 'Who is on when'}: {title}"
    figure, (panel,) = new_figure(title, [1.1 + 0.16 * np.clip(len(units), 7, _MAX_NAMED)])
    edges = _by_period([panel], system.n_periods)
    on = model.on[:, units].T
    share = on if relaxed else (operation.schedule / np.maximum(system.p_max, NOTICED))[:, units].T
    rows = np.arange(len(units) + 1) + 0.5
    cells = np.ma.masked_where(on < 1e-6, 100 * share)
    mesh = panel.pcolormesh(edges, rows, cells, cmap="viridis_r", vmin=0, vmax=100, rasterized=True)
    bar = figure.colorbar(mesh, ax=panel, aspect=30, pad=0.02)
    bar.set_label("On (%)" if relaxed else "Output (% of p_max)", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    entries: list[tuple[Any, str]] = [(Patch(fc="white", ec="#777777"), "off")]
    out = ~system.running[:, units].T
    if out.any():
        for row in np.flatnonzero(out.any(axis=1)):
            ends = edges[np.flatnonzero(np.diff(out[row], prepend=False, append=False))]
            spans = [(start, end - start) for start, end in ends.reshape(-1, 2)]
            panel.broken_barh(spans, (rows[row], 1), **HATCHED["curtailed"])
        entries.append((Patch(**HATCHED["curtailed"]), "out of service"))
    if named:
        panel.set_yticks(rows[1:] - 0.5, [plain(system.units[k], 24) for k in units])
        panel.hlines(rows, edges[0], edges[-1], color="white", linewidth=1.2)
        if not relaxed:
            period, place = np.nonzero(model.figures["start"][:, units] > 0.5)
            mark: dict[str, Any] = {
                "mfc": "white",
                "mec": "black",
                "markersize": 5,
                "clip_on": False,
            }
            entries.append((panel.plot(edges[period], place + 1, ">", **mark)[0], "start"))
    else:
        panel.set_ylabel("Units, by hours on", fontsize=9)
    panel.set_ylim(rows[-1], rows[0])
    panel.grid(False)
    add_legend(figure, entries)
    return figure


def prices(title: str, operation: Operation, measure: str) -> Figure:
    """By period. Heat has a panel of its own."""
    found = operation.prices
    assert found is not None
    power = [name for name in found if name != HEAT]
    if operation.system.nodes.label == "bus":
        ends = {"dearest bus": found[power].max(axis=1), "cheapest bus": found[power].min(axis=1)}
        found = found.assign(**ends, **{"mean over the load": operation.system_price()})
        power = ["mean over the load", *ends]
    groups = {"Power": power[:MAX_SERIES]} | ({"Heat": [HEAT]} if HEAT in found else {})
    title += some_of(len(groups["Power"]), len(power), "areas")
    figure, panels = new_figure(title, [2.2, 1.4][: len(groups)])
    edges = _by_period(panels, len(found))
    entries = []
    for panel, (kind, names) in zip(panels, groups.items(), strict=True):
        for number, name in enumerate(names):
            style = {"color": "black"} if name == HEAT else look(number)
            line = panel.stairs(found[name], edges, baseline=None, **style)
            entries += [(line, name)] if len(names) > 1 else []
        panel.set_ylim(*readable_range(*panel.get_ylim()))
        panel.set_ylabel(plain(f"{kind} ({measure})", 16), fontsize=9)
    figure.align_ylabels()
    add_legend(figure, entries)
    return figure


def term_series(title: str, decisions: list[Series], levels: list[Series]) -> Figure:
    """A panel for each decision and each level of a term, with its limits."""
    # Both kinds get their share of the panels.
    chosen = decisions[: max(_MAX_PANELS - len(levels), _MAX_PANELS // 2)]
    drawn = [*chosen, *levels][:_MAX_PANELS]
    title += some_of(len(drawn), len(decisions) + len(levels), "series")
    figure, panels = new_figure(title, [1.1] * len(drawn))
    edges = _by_period(panels, len(drawn[0].values))
    middles = edges[1:] - 0.5
    for place, (panel, series) in enumerate(zip(panels, drawn, strict=True)):
        numbers = np.concatenate(series[1:])
        bottom, top = readable_range(*np.sort(numbers[np.isfinite(numbers)])[[0, -1]])
        margin = 0.1 * (top - bottom) or 1.0
        low, high = np.clip([series.low, series.high], bottom - margin, top + margin)
        panel.stairs(high, edges, baseline=low, fill=True, color=_ALLOWED, zorder=0)
        if place < len(chosen):
            panel.stairs(series.values, edges, baseline=None, color=_VALUE, linewidth=1.5)
        else:
            panel.plot(middles, series.values, color=_VALUE, linewidth=1.5)
            held = series.is_at_limit
            panel.plot(middles[held], series.values[held], "o", color=_BINDING, markersize=3.5)
        panel.set_ylim(bottom - margin, top + margin)
        panel.set_ylabel(plain(series.name, 14), fontsize=9)
    figure.align_ylabels()
    entries: list[tuple[Any, str]] = [(Patch(color=_ALLOWED), "within the limits")]
    if any(series.is_at_limit.any() for series in drawn[len(chosen) :]):
        entries.append((panels[0].plot([], [], "o", color=_BINDING)[0], "a level at its limit"))
    add_legend(figure, entries)
    return figure


def _by_period(panels: list[Axes], periods: int) -> Array:
    """Gives the panels their axis of periods, and returns the periods' edges on it."""
    edges = np.arange(periods + 1) + 0.5
    panels[-1].set_xlim(edges[0], edges[-1])
    panels[-1].xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    panels[-1].set_xlabel("Period", fontsize=9)
    return edges
