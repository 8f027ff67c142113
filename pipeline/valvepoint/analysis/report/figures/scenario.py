"""Figures of scenarios: curves of a sweep, outages by cost, and who produces what."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    MAX_SERIES,
    across,
    add_legend,
    heading,
    label_axes,
    look,
    new_figure,
    new_rows,
    plain,
    readable_range,
    some_of,
)
from valvepoint.analysis.report.phrases import percent
from valvepoint.analysis.scenarios import (
    BASE_CASE,
    IMPOSSIBLE,
    MEASURES,
    NOT_FOUND,
    ScenarioSet,
    curtailed,
)
from valvepoint.model.system import System

MAX_BARS = 30
_MAX_LAYERS = 12
_MARKS = {IMPOSSIBLE: "x", NOT_FOUND: "+"}
_UNUSED: dict[str, Any] = {
    "facecolor": "white",
    "edgecolor": "#777777",
    "hatch": "////",
    "linewidth": 0,
}


def units_of(family: ScenarioSet) -> dict[str, str]:
    """By measure. A price is money only where the objective is."""
    system, base = family.system, family.rows.loc[family.base]
    in_money = base["objective"] != "normalized" and not base["weight"] < 1
    price = f"{system.cost_unit if in_money else 'objective'}/MWh"
    names = system.cost_unit, system.emission_unit or "mass", price, "MWh"
    return dict(zip(MEASURES, names, strict=True))


def signed(percentage: float) -> str:
    if abs(percentage) < 1e-4:
        return "0%"
    return "+−"[int(percentage < 0)] + percent(percentage / 100)


def missed(row: Any) -> str:
    """By how much an impossible scenario fails, in brackets after a space."""
    sizes = {"short": row.shortfall, "over": row.surplus}
    return "".join(f" ({size:g} MW {word})" for word, size in sizes.items() if pd.notna(size))


def curve(family: ScenarioSet, key: str) -> Figure:
    lines = dict(list(family.along(key).items())[:MAX_SERIES])
    drawn = pd.concat(lines.values())
    measures = [name for name in MEASURES if drawn[name].notna().any()]
    strip = [0.15 + 0.1 * len(lines)] * bool(drawn["outcome"].notna().any())
    title = f"{family.title}: by {key}" + some_of(len(lines), len(family.along(key)), "lines")
    figure, panels = new_figure(title, [1.45] * len(measures) + strip)
    entries = []
    for number, (given, rows) in enumerate(lines.items()):
        rows, style = rows.sort_values("swept"), look(number, marked=True)
        for panel, name in zip(panels, measures, strict=False):
            (line,) = panel.plot(rows["swept"], rows[name], **style)
        entries.append((line, "no other change" if given == BASE_CASE else given))
        for outcome, marker in _MARKS.items() if strip else ():
            at = rows.loc[rows["outcome"] == outcome, "swept"]
            panels[-1].plot(at, [number] * len(at), marker, color=style["color"])
    entries = entries if len(entries) > 1 else []
    if strip:  # of its own, where a mark cannot be read as a value
        panels[-1].set(yticks=[], ylim=(len(lines), -1))
        panels[-1].set_ylabel("No\nschedule", fontsize=9)
        for outcome in drawn["outcome"].dropna().unique():
            entries.append((panels[-1].plot([], [], _MARKS[outcome], color="black")[0], outcome))
    for panel, name in zip(panels, measures, strict=False):
        panel.set_ylim(*readable_range(*panel.get_ylim()))
        panel.set_ylabel(plain(f"{name.title()} ({units_of(family)[name]})", 14), fontsize=9)
    if drawn["swept"].nunique() <= 8:
        panels[-1].set_xticks(sorted(drawn["swept"].unique()))
    panels[-1].set_xlabel(plain(key, 70), fontsize=9)
    figure.align_ylabels()
    add_legend(figure, entries)
    return figure


def outage_ranking(family: ScenarioSet, rows: pd.DataFrame) -> Figure:
    """`rows` are ranked, and share their other keys."""
    given, total, rows = rows["given"].iloc[0], len(rows), rows.head(MAX_BARS)
    title = f"{family.title}: outages" + f" at {given}" * (given != BASE_CASE)
    figure, panel = new_rows(
        title + some_of(len(rows), total, "outages, the worst"), list(rows["outage"])
    )
    relative = rows["cost_change"].notna().any()
    values = rows["cost_change" if relative else "cost"]
    panel.barh(range(len(rows)), values.fillna(0), color=COLOURS[0], height=0.65)
    notes = [
        (f"{row.outcome}{missed(row)}" if pd.notna(row.outcome) else "")
        + (signed(row.cost_percent) if pd.notna(row.cost_percent) else "")
        for row in rows.itertuples()
    ]
    for place, (value, note) in enumerate(zip(values.fillna(0), notes, strict=True)):
        end = max(value, 0), place
        panel.annotate(note, end, (3, 0), textcoords="offset points", va="center", fontsize=8)
    panel.axvline(0, color="black", linewidth=0.8)
    low, high = min(values.fillna(0).min(), 0), max(values.fillna(0).max(), 0)
    span = (high - low) or 1.0
    panel.set_xlim(
        low - 0.03 * span * (low < 0),
        max(high + 0.15 * span * 45 / across(45), 0.6 * span * 45 / across(45)),
    )
    name = "Change in cost from no outage" if relative else "Cost"
    label_axes(panel, f"{name} ({family.system.cost_unit})")
    return figure


def energy_mix(family: ScenarioSet) -> Figure:
    energy = family.energy().head(MAX_BARS)
    figure, panel = new_rows(
        f"{family.title}: energy" + some_of(len(energy), len(family.solved), "scenarios"),
        list(family.rows.loc[energy.index, "scenario"]),
    )
    entries, start = [], np.zeros(len(energy))
    for name, units, colour in _layers(family.system):
        amounts = energy[units].sum(axis=1).to_numpy()
        entries.append((panel.barh(range(len(energy)), amounts, 0.7, start, color=colour), name))
        start = start + amounts
    if (lost := family.rows.loc[energy.index, "curtailment"]).max() > 1e-3:
        entries.append((panel.barh(range(len(energy)), lost, 0.7, start, **_UNUSED), "curtailed"))
    label_axes(panel, "Energy (MWh)")
    add_legend(figure, entries)
    return figure


def dispatch(family: ScenarioSet, chosen: list[int]) -> Figure:
    """One stack for each of these scenarios, on one scale, and their prices underneath."""
    priced = [k for k in chosen if k in family.prices]
    figure, panels = new_figure("", [1.7] * len(chosen) + [1.4] * bool(priced))
    hours = family.system.hours
    edges = np.append(0, np.cumsum(hours))
    entries: dict[str, Any] = {}
    for panel, k in zip(panels, chosen, strict=False):
        system, schedule, floor = family.systems[k], family.schedules[k], np.zeros(len(hours))
        for name, units, colour in _layers(family.system):
            top = floor + schedule[:, units].sum(axis=1)
            entries[name], floor = (
                panel.stairs(top, edges, baseline=floor, fill=True, fc=colour),
                top,
            )
        if (lost := curtailed(system, schedule)).max() > 1e-3:
            entries["curtailed "] = panel.stairs(
                floor + lost, edges, baseline=floor, fill=True, **_UNUSED
            )
        entries["demand "] = panel.stairs(
            system.demand, edges, baseline=None, color="black", lw=1.3
        )
        title = f"({chosen.index(k) + 1}) {family.title}: {family.rows.loc[k, 'scenario']}"
        panel.set_title(**heading(title))
        label_axes(panel, y="Output (MW)")
    highest = max(panel.get_ylim()[1] for panel in panels[: len(chosen)])
    for panel in panels[: len(chosen)]:
        panel.set_ylim(0, highest)
    for number, k in enumerate(priced):
        line = panels[-1].stairs(family.prices[k], edges, baseline=None, **look(number))
        entries[f"price in ({chosen.index(k) + 1})"] = line
        panels[-1].set_ylabel(plain(f"Price ({units_of(family)['price']})", 14), fontsize=9)
    panels[-1].set_xlim(0, edges[-1])
    panels[-1].xaxis.set_major_locator(MaxNLocator(12, integer=True))
    panels[-1].set_xlabel("Hours", fontsize=9)
    figure.align_ylabels()
    add_legend(figure, [(handle, name) for name, handle in entries.items()])
    return figure


def _layers(system: System) -> list[tuple[str, list[int], Any]]:
    """Units one by one; in a large fleet by group, or else in runs of neighbours."""
    layers = [(name, [k]) for k, name in enumerate(system.units)]
    groups = [group or "no group" for group in system.groups]
    if len(layers) > _MAX_LAYERS and 1 < len(set(groups)) <= _MAX_LAYERS:
        layers = [
            (g, [k for k, own in enumerate(groups) if own == g]) for g in dict.fromkeys(groups)
        ]
    elif len(layers) > _MAX_LAYERS:
        runs = np.array_split(np.arange(system.n_units), _MAX_LAYERS)
        ends = (dict.fromkeys(system.units[k] for k in run[[0, -1]]) for run in runs)
        layers = [(" to ".join(names), run.tolist()) for names, run in zip(ends, runs, strict=True)]
    return [(name, units, colormaps["tab20"](k)) for k, (name, units) in enumerate(layers)]
