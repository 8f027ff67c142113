"""Figures of scenarios: curves of a sweep, outages by cost, and who produces what."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from valvepoint.analysis.planning.names import BASE_CASE
from valvepoint.analysis.planning.scenarios import (
    IMPOSSIBLE,
    MEASURES,
    NOT_FOUND,
    ScenarioSet,
    curtailed,
)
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
from valvepoint.analysis.report.figures.planning.changes import MAX_BARS
from valvepoint.analysis.report.figures.stack import draw_stack, hatches_of, layers_of
from valvepoint.analysis.report.phrases import percent, price_basis, price_measure

_MAX_LAYERS = 12
_MARKS = {IMPOSSIBLE: "x", NOT_FOUND: "+"}


def units_of(family: ScenarioSet) -> dict[str, str]:
    """By measure."""
    system = family.system
    price = price_measure(system, family.rows.loc[family.base])
    names = system.cost_unit, system.emission_unit or "mass", price, *["MWh"] * 3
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
    lines = dict(list(family.lines(key).items())[:MAX_SERIES])
    charged = bool(family.rows["charges"].any())  # without them, serving less would look cheap
    lines = {k: rows.assign(cost=rows["cost"] + rows["charges"]) for k, rows in lines.items()}
    drawn = pd.concat(lines.values())
    measures = [name for name in MEASURES if drawn[name].notna().any()]
    strip = [0.15 + 0.1 * len(lines)] if drawn["outcome"].notna().any() else []
    title = f"{family.label}: by {key}" + some_of(len(lines), len(family.lines(key)), "lines")
    figure, panels = new_figure(title, [1.45] * len(measures) + strip)
    entries = []
    for number, (given, rows) in enumerate(lines.items()):
        style = look(number, marked=True)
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
        label = name.capitalize().replace("_", " ")
        if charged and name == "cost":
            label += " + charges"
        label += f" ({units_of(family)[name]})"
        panel.set_ylabel(plain(label, 14), fontsize=9)
    if drawn["swept"].nunique() <= 8:
        panels[-1].set_xticks(sorted(drawn["swept"].unique()))
    panels[-1].set_xlabel(plain(key, 70), fontsize=9)
    figure.align_ylabels()
    add_legend(figure, entries)
    return figure


def outage_ranking(family: ScenarioSet, rows: pd.DataFrame) -> Figure:
    """`rows` are ranked, and share their other keys."""
    given = rows["given"].iloc[0]
    total = len(rows)
    rows = rows.head(MAX_BARS)
    title = f"{family.label}: outages"
    if given != BASE_CASE:
        title += f" at {given}"
    figure, panel = new_rows(
        title + some_of(len(rows), total, "outages, the worst"), list(rows["outage"])
    )
    relative = rows["total_cost_change"].notna().any()
    values = rows["total_cost_change" if relative else "total_cost"]
    panel.barh(range(len(rows)), values.fillna(0), color=COLOURS[0], height=0.65)
    notes = [
        (f"{row.outcome}{missed(row)}" if pd.notna(row.outcome) else "")
        + (signed(row.total_cost_percent) if pd.notna(row.total_cost_percent) else "")
        for row in rows.itertuples()
    ]
    for place, (value, note) in enumerate(zip(values.fillna(0), notes, strict=True)):
        end = max(value, 0), place
        panel.annotate(note, end, (3, 0), textcoords="offset points", va="center", fontsize=8)
    panel.axvline(0, color="black", linewidth=0.8)
    low = min(values.fillna(0).min(), 0)
    high = max(values.fillna(0).max(), 0)
    span = (high - low) or 1.0
    panel.set_xlim(
        low - 0.03 * span * (low < 0),
        max(high + 0.15 * span * 45 / across(45), 0.6 * span * 45 / across(45)),
    )
    name = "cost"
    if rows["charges"].any() or rows["carbon_cost"].any():
        name = "total cost, with carbon and charges,"
    name = f"Change in {name} from no outage" if relative else name.capitalize().rstrip(",")
    label_axes(panel, f"{name} ({family.system.cost_unit})")
    return figure


def energy_mix(family: ScenarioSet) -> Figure:
    energy = family.energy().head(MAX_BARS)
    figure, panel = new_rows(
        f"{family.label}: energy" + some_of(len(energy), len(family.solved), "scenarios"),
        list(family.rows.loc[energy.index, "scenario"]),
    )
    layers = layers_of(family.operations[family.base].plants, _MAX_LAYERS)
    parts = [(x.name, energy[x.plants].sum(axis=1), {"color": x.colour}) for x in layers]
    energy["curtailed"] = family.rows["curtailment"]
    hatches = hatches_of(name for name in energy if isinstance(name, str))
    parts += [(k, energy[k], style) for k, style in hatches.items() if energy[k].abs().max() > 1e-3]
    entries = []
    right, left = np.zeros((2, len(energy)))
    for name, amounts, style in parts:  # what takes energy goes to the left of zero
        start = np.where(amounts < 0, left, right)
        entries.append((panel.barh(range(len(energy)), amounts, 0.7, start, **style), name))
        right = right + amounts.clip(lower=0)
        left = left + amounts.clip(upper=0)
    label_axes(panel, "Energy (MWh)")
    add_legend(figure, entries)
    return figure


def dispatch(family: ScenarioSet, chosen: list[int]) -> Figure:
    """One stack for each of these scenarios, on one scale, and their prices underneath."""
    prices = {k: family.operations[k].system_price() for k in chosen}
    priced = {k: price for k, price in prices.items() if price is not None}
    heights = [1.7] * len(chosen)
    if priced:
        heights.append(1.4)
    figure, panels = new_figure("", heights)
    hours = family.system.hours
    edges = np.append(0, np.cumsum(hours))
    entries: dict[tuple[str, bool], Any] = {}  # a unit may have the name of another entry
    layers = layers_of(family.operations[family.base].plants, _MAX_LAYERS)
    for panel, k in zip(panels, chosen, strict=False):
        operation = family.operations[k]
        lost = curtailed(operation.system, operation.schedule)
        drawn = enumerate(draw_stack(panel, operation, layers, edges, lost))
        entries |= {(name, place < len(layers)): handle for place, (handle, name) in drawn}
        title = f"({chosen.index(k) + 1}) {family.label}: {family.rows.loc[k, 'scenario']}"
        panel.set_title(**heading(title))
        label_axes(panel, y="Output (MW)")
    ends = np.array([panel.get_ylim() for panel in panels[: len(chosen)]])
    for panel in panels[: len(chosen)]:
        panel.set_ylim(min(ends.min(), 0), ends.max())
    for number, k in enumerate(priced):
        line = panels[-1].stairs(priced[k], edges, baseline=None, **look(number))
        entries[f"price in ({chosen.index(k) + 1})", False] = line
        basis = price_basis(family.operations[k].system)
        if basis:
            panels[-1].set_title(**heading(f"Under commitment, prices are those{basis}"))
        panels[-1].set_ylabel(plain(f"Price ({units_of(family)['price']})", 14), fontsize=9)
    panels[-1].set_xlim(0, edges[-1])
    panels[-1].xaxis.set_major_locator(MaxNLocator(12, integer=True))
    panels[-1].set_xlabel("Hours", fontsize=9)
    figure.align_ylabels()
    add_legend(figure, [(handle, name) for (name, _), handle in entries.items()])
    return figure
