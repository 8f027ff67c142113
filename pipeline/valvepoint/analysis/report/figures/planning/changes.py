"""The lead figures of a planning study: each scenario's change from the base, and its LOLE."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from valvepoint.analysis.planning.outcomes import (
    ALL_IN,
    PARTLY_SOLVED,
    TOTAL_COST,
    Change,
    Outcomes,
)
from valvepoint.analysis.report.figures.canvas import (
    COLOURS,
    label_axes,
    new_columns,
    new_rows,
    plain,
    some_of,
)
from valvepoint.analysis.report.phrases import measure_of, percent, sized

MAX_BARS = 30
_TITLES = {
    "cost": "Running cost",
    ALL_IN: "All-in cost",
    "emission": "Emission",
    "curtailment": "Curtailment",
    "unserved_energy": "Unserved",
}


def changes(outcomes: Outcomes) -> Figure:
    """A panel for each amount that moves."""
    keys = _shown(outcomes, [key for key in outcomes.scenarios.index if key != outcomes.base])
    found = {key: outcomes.changes(key) for key in keys}

    def moves(amount: str) -> bool:
        return any(own[amount].has_moved for own in found.values() if own)

    amounts = ["cost", *filter(moves, ["emission", "curtailment", "unserved_energy"])]
    if moves("carbon_cost") or moves("charges") or outcomes.scenarios["annual_cost"].any():
        amounts.insert(1, ALL_IN)
    title = f"The change from {outcomes.name(outcomes.base)}"
    title += some_of(len(keys), len(outcomes.scenarios) - 1, "scenarios")
    figure, panels = new_columns(title, list(map(outcomes.name, keys)), len(amounts))
    for panel, amount in zip(panels, amounts, strict=True):
        _bars(panel, [own.get(amount) for own in found.values()], amount, outcomes)
    _note_unsolved(panels[0], outcomes, [key if not found[key] else None for key in keys])
    return figure


def lole(outcomes: Outcomes) -> Figure:
    keys = [outcomes.base, *_shown(outcomes, outcomes.scenarios.index.drop(outcomes.base))]
    title = "Loss-of-load expectation" + some_of(len(keys), len(outcomes.scenarios), "scenarios")
    figure, panel = new_rows(title, list(map(outcomes.name, keys)), 0.36)
    known = outcomes.scenarios["outcome"].isna()
    ends = [0.0]
    for place, key in enumerate(keys):
        if known[key]:
            mean, low, high = outcomes.level(key, "unserved_hours")
            panel.barh(place, mean, 0.6, color="#999999" if key == outcomes.base else COLOURS[0])
            panel.plot([low, high], [place] * 2, color="black", marker="|", linewidth=1)
            ends.append(np.fmax(mean, high))
            _write(panel, sized(mean, "h") if mean else "none in these samples", ends[-1], place)
    _note_unsolved(panel, outcomes, [None if known[key] else key for key in keys])
    panel.set_xlim(0, 1.2 * max(ends) or 1)
    label_axes(panel, f"Hours with unserved load, in {outcomes.extent}")
    return figure


def _shown(outcomes: Outcomes, keys: Sequence[Any]) -> list[Any]:
    """In the study's order. Of too many, those without figures and the largest changes."""

    def size(key: Any) -> float:
        own = outcomes.changes(key)
        return abs(own[TOTAL_COST].mean) if own else np.inf

    kept = set(sorted(keys, key=size)[-MAX_BARS:])
    return [key for key in keys if key in kept]


def _bars(panel: Axes, rows: list[Change | None], amount: str, outcomes: Outcomes) -> None:
    """Each has its figure beside it, so the panel needs no scale."""
    measure = measure_of(outcomes.system, amount)
    ends = [0.0]
    for place, change in enumerate(rows):
        if change is None:
            continue
        size = change.mean if change.has_moved else 0.0
        panel.barh(place, size, 0.6, color=COLOURS[1] if size > 0 else COLOURS[0])
        if change.has_moved and pd.notna(change.low):
            panel.plot([change.low, change.high], [place] * 2, color="black", linewidth=1)
            ends += [change.low, change.high]
        ends.append(size)
        text = sized(abs(size), measure)
        if measure != "MWh" and pd.notna(change.percent):
            text = percent(change.percent / 100).replace("less than ", "<")
        sign = "+" if size > 0 else "−"
        _write(panel, sign + text if size else "0", max(np.fmax(size, change.high), 0), place)
    span = np.ptp(ends) or 1.0
    panel.set_xlim(min(ends) - 0.05 * span, max(ends) + (2.4 if measure == "MWh" else 1.3) * span)
    panel.axvline(0, color="black", linewidth=0.8)
    panel.set_xticks([])
    panel.spines[["left", "bottom"]].set_visible(False)
    panel.tick_params(axis="y", length=0, labelsize=9)
    panel.set_title(plain(_TITLES[amount], 13), fontsize=8, loc="left", fontweight="bold")


def _note_unsolved(panel: Axes, outcomes: Outcomes, keys: list[Any]) -> None:
    for place, key in enumerate(keys):
        if key is not None:
            outcome = outcomes.scenarios.loc[key, "outcome"]
            _write(panel, outcome if pd.notna(outcome) else PARTLY_SOLVED, 0, place)


def _write(panel: Axes, text: str, x: float, y: int) -> None:
    note = panel.annotate(plain(text), (x, y), (3, 0), textcoords="offset points", fontsize=8)
    note.set(va="center", in_layout=bool(x) and panel is panel.figure.axes[-1])
    panel.set_facecolor("none")  # so that it may run on into the next panel
