"""The findings on load that is not served, and on output that cannot be placed."""

import pandas as pd

from valvepoint.analysis.operation import Operation
from valvepoint.analysis.report.phrases import amount
from valvepoint.analysis.report.section import Finding, Weight
from valvepoint.analysis.results import Results
from valvepoint.model.system import System

_WORDS = {"unserved": "unserved", "surplus": "of surplus"}


def findings(results: Results) -> list[Finding]:
    """Wherever such energy has a price, also if there is none."""
    found = []
    for kind in _WORDS:
        priced = results.winners[results.winners[f"{kind}_price"].notna()]
        if priced[f"{kind}_energy"].any():
            text = _of_some(results, priced, kind)
            worst = priced.loc[priced[f"{kind}_energy"].idxmax(), "problem"]
            found.append(Finding(text, "summary", False, Weight.CONDITION, f"schedule {worst}"))
        elif len(priced):
            found.append(Finding(_of_none(results, priced, kind), "summary"))
    return found


def columns(summary: pd.DataFrame) -> list[str]:
    """The summary's columns of such energy that a table of values needs beside them."""
    return [f"best_{kind}_energy" for kind in _WORDS if summary[f"{kind}_price"].notna().any()]


def _of_some(results: Results, priced: pd.DataFrame, kind: str) -> str:
    energy = priced[f"{kind}_energy"]
    worst = priced.loc[energy.idxmax()]
    what = "relaxation" if worst["commitment"] == "relaxed" else "best schedule"
    text = f"the {what} leaves {amount(energy.max())} MWh {_WORDS[kind]}"
    if kind == "unserved":
        hours = worst["unserved_hours"]
        text += ", in 1 hour" if hours == 1 else f", in {hours:g} hours"
    if len(priced) > 1:
        lead = "Load goes unserved" if kind == "unserved" else "Output cannot be placed"
        count = f"{lead} in {(energy > 0).sum()} of the {len(priced)} problems that price it"
        text = f"{count}. The most is on {worst['problem']}, where {text}"
    else:
        text = f"On {worst['problem']}, {text}"
    system = results.system(worst["system_id"])
    charge = f"{amount(energy.max() * worst[f'{kind}_price'])} {system.cost_unit}"
    text += f". The value includes the charge for that, {charge}, and the cost does not."
    if kind == "unserved" and _holds_reserve(system):
        text += " The reserve is held first, so load may be shed while units have room."
    return text


def _holds_reserve(system: System) -> bool:
    stated = Operation(system, system.decisions.lower).model.constraints
    return any(constraint.kind == "reserve" for constraint in stated)


def _of_none(results: Results, priced: pd.DataFrame, kind: str) -> str:
    text = f"No {kind} energy is left in the best result"
    text += f" of any of the {len(priced)} problems that price it." if len(priced) > 1 else "."
    energy = results.trials.loc[results.trials["feasible"], f"{kind}_energy"]
    count = (energy > 0).sum()
    if count:
        text += f" It is in {count} of the other trials, with up to {amount(energy.max())} MWh."
    return text
