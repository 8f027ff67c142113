"""The report's section on several objectives. It compares their quantities, never their values."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.objectives import SAME, Payoff, caps_of, payoffs
from valvepoint.analysis.report.phrases import amount, listed, percent, quantity_measure
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Shown, Weight
from valvepoint.analysis.report.tables import MISSING, telling_decimals
from valvepoint.analysis.results import Results
from valvepoint.wording import gap_text

_MAX_TOLD = 2  # systems, and objectives and caps of each
_MAX_DRAWN = 4
_BINDING = 1e-4  # of a cap


def section(results: Results) -> Section | None:
    found = payoffs(results)
    if not found:
        return None
    gaps = results.summary.set_index("configuration_id")["gap_to_bound"]
    tables = []
    pictures = []
    findings = list[Finding]()
    for number, payoff in enumerate(found):
        name = f"payoff {payoff.label}" if len(found) > 1 else "payoff"
        tables.append(_table(name, payoff, gaps))
        findings += _cautions(name, payoff)
        if number < _MAX_TOLD:
            findings += [*_trade_offs(name, payoff), *_caps(name, payoff)]
        if len(payoff.trials) > 1:
            about = "Each quantity at each objective's best schedule. The least is orange."
            pictures.append(Picture(name, partial(_figure, payoff), about, number >= _MAX_DRAWN))
    return Section("Objectives", findings, tables, pictures)


def _figure(payoff: Payoff) -> Any:
    from valvepoint.analysis.report.figures.payoff import (
        payoff_figure,  # the terminal draws nothing
    )

    return payoff_figure(payoff)


def _table(name: str, payoff: Payoff, gaps: pd.Series) -> ReportTable:
    trials = payoff.trials
    amounts = payoff.quantities.copy()
    units = {each: quantity_measure(payoff.system, each) for each in amounts}
    for each in ("unserved_energy", "surplus_energy"):
        if trials[each].any():
            amounts[each] = trials[each]
            units[each] = "MWh"
    frame = pd.concat([trials[["aim"]].rename(columns={"aim": "objective"}), amounts], axis=1)
    frame.insert(frame.shape[1], "method", trials["method"], allow_duplicates=True)
    frame["gap_to_bound"] = trials["configuration_id"].map(gaps)
    columns = [list(trials["aim"])]
    bold = [[False] * len(trials)]
    for _, values in amounts.items():
        decimals = min(telling_decimals(values.to_numpy()), 6)
        columns.append([MISSING if pd.isna(x) else f"{x:z.{decimals}f}" for x in values])
        bold.append(list((values <= values.min() + SAME * abs(values.min())) & (len(values) > 1)))
    columns.append(list(trials["method"]))
    columns.append([MISSING if pd.isna(x) else gap_text(x) for x in frame["gap_to_bound"]])
    bold += [[False] * len(trials)] * 2
    header = [f"{each} ({unit})".removesuffix(" ()") for each, unit in units.items()]
    printed = Shown(
        ["objective", *(text.replace("_", " ") for text in header), "method", "gap to bound"],
        [False, *[True] * len(units), False, True],
        [list(row) for row in zip(*columns, strict=True)],
        [list(row) for row in zip(*bold, strict=True)],
    )
    about = (
        "Every quantity at the best schedule of each objective, with the least of each in bold. "
        "The gap is that of the row's own objective. Schedules that are equally good by it may "
        "differ in the other quantities."
    )
    title = f"Payoff table: {payoff.label}"
    return ReportTable(name, title, about, frame, measures=units, printed=printed)


def _valued(payoff: Payoff, quantity: str, value: float) -> str:
    return f"{amount(value)} {quantity_measure(payoff.system, quantity)}".strip()


def _changes(payoff: Payoff, before: Any, after: Any, names: list[str]) -> str:
    """Such as "lowers loss by 3% and raises cost by 1%"; nothing if these do not change."""
    parts: dict[str, list[str]] = {"lowers": [], "raises": []}
    for name in names:
        old, new = payoff.quantities.loc[[before, after], name]
        if abs(new - old) > SAME * max(abs(old), abs(new), 1e-3):
            size = _valued(payoff, name, abs(new - old))
            if old > 0 and abs(new - old) < 10 * old:
                size = percent(new / old - 1)
            parts["raises" if new > old else "lowers"].append(f"{name} by {size}")
    return ", and ".join(f"{verb} {listed(own, 6)}" for verb, own in parts.items() if own)


def _trade_offs(table: str, payoff: Payoff) -> Iterator[Finding]:
    """Each objective without a cap against the least cost, or else against the first."""
    free = [key for key, row in payoff.trials.iterrows() if not caps_of(row)]
    if len(free) < 2:
        return
    base = next((key for key in free if payoff.sole_quantity(key) == "cost"), free[0])
    aims = payoff.trials["aim"]
    sentences = []
    for key in [key for key in free if key != base][: 2 * _MAX_TOLD]:
        changes = _changes(payoff, base, key, list(payoff.quantities)) or "changes nothing"
        sentences.append(f"minimising {aims[key]} {changes}")
    text = f"On {payoff.label}, against the schedule of least {aims[base]}, "
    text += "; ".join(sentences)
    yield Finding(f"{text}.", table, weight=Weight.ANSWER, figure=table)


def _caps(table: str, payoff: Payoff) -> Iterator[Finding]:
    """Of the tightest, if there are many."""
    capped = {key: caps_of(row) for key, row in payoff.trials.iterrows() if caps_of(row)}
    for key in sorted(capped, key=lambda key: list(capped[key].values()))[:_MAX_TOLD]:
        parts = []
        for name, cap in capped[key].items():
            reached = payoff.quantities.loc[key, name]
            state = "binds"
            if reached < cap - _BINDING * abs(cap):
                state = f"is not reached, at {_valued(payoff, name, reached)}"
            parts.append(f"the cap of {_valued(payoff, name, cap)} on {name} {state}")
        text = f"On {payoff.trials.loc[key, 'problem']}, {listed(parts)}."
        free = payoff.uncapped(key)
        changes = "" if free is None else _changes(payoff, free, key, list(payoff.quantities))
        if changes:
            text += f" Against no cap, that {changes}."
        yield Finding(text, table, weight=Weight.ANSWER, figure=table)


def _cautions(table: str, payoff: Payoff) -> Iterator[Finding]:
    missed = payoff.trials[["unserved_energy", "surplus_energy"]].sum(axis=1)
    if np.ptp(missed) > 1e-3:
        text = (
            f"On {payoff.label}, the objectives leave different amounts of energy unserved or "
            "over, so their quantities are not those of the same service."
        )
        yield Finding(text, table, caution=True)
        return
    for key in payoff.trials.index:
        name = payoff.sole_quantity(key)
        if name is None:
            continue
        values = payoff.quantities[name]
        if values.min() < values[key] - 10 * SAME * max(abs(values[key]), 1e-3):
            text = (
                f"On {payoff.label}, the least {name} was not found by minimising it: the schedule "
                f"for {payoff.trials.loc[values.idxmin(), 'aim']} has less. Search for longer."
            )
            yield Finding(text, table, caution=True)
