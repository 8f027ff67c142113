"""The report's section on each problem's best schedule."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.operation import Operation
from valvepoint.analysis.report.figures import dispatch as dispatch_figures
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Schedules, Section
from valvepoint.analysis.report.sections import operation as details
from valvepoint.analysis.report.sections.search import FEW_PROBLEMS
from valvepoint.analysis.results import Results
from valvepoint.study.store.schema import ENERGY_AND_STARTS

_MAX_METHODS = 8  # side by side
_MAX_OUTPUTS = 5000  # of a day's table; the schedule's file has any number
_MAX_TOLD = 2  # problems whose operation gets findings
_DECIMALS = 4
_BEST = ["problem", "method", "seed", "value", "cost", "emission", "loss", "trial_id"]


def section(results: Results, drawn: list[str], schedules: Schedules) -> Section | None:
    """The problems in `drawn` get a table of their dispatch, and figures."""
    feasible = results.trials[results.trials["feasible"]]
    if not len(feasible):
        return None
    bests = feasible.loc[feasible.groupby(["problem", "method"], sort=False)["value"].idxmin()]
    winners = results.winners
    beside = bests[bests["problem"].isin(drawn) & bests["demand"].notna()]
    beside = beside.sort_values("value", kind="stable").groupby("problem").head(_MAX_METHODS)
    stored = results.operations(pd.concat([winners, beside]))
    leading = list[Picture]()
    further = list[Picture]()
    firsts, more = _detailed(results, winners[winners["problem"].isin(drawn)])
    files = []
    tables = []
    pictures = []
    findings = list[Finding]()
    for _, best in winners.iterrows():
        problem = best["problem"]
        operation = stored[best["trial_id"]]
        files.append(schedules.add(problem, operation.system, operation.decisions))
        if problem not in drawn:
            continue
        if operation.system.n_periods == 1:
            frame = _side_by_side(beside[beside["problem"] == problem], stored)
            about = "Each method's best trial: outputs in MW, and its totals."
        else:
            frame = _by_period(operation)
            about = f"Outputs in MW, by {best['method']} with seed {best['seed']}."
        if len(operation.system.decisions.names) > operation.system.n_units:
            about += " The other decisions follow the units, each in its own measure."
        name = f"dispatch {problem}"
        title = f"Dispatch: {problem}"
        tables.append(ReportTable(name, title, about, frame, folded=True, decimals=_DECIMALS))
        draw = partial(dispatch_figures.schedule_figure, problem, operation)
        on_request = len(drawn) > FEW_PROBLEMS and problem != drawn[0]
        pictures.append(Picture(f"schedule {problem}", draw, on_request=on_request))
        if problem in (*firsts, *more):
            on_request = on_request and problem not in firsts[:1]
            own = details.pictures(problem, best, operation)
            among = leading if problem in firsts else further
            among += [replace(picture, on_request=on_request) for picture in own]
            tables += details.tables(problem, best, operation)
            if problem in firsts[:_MAX_TOLD]:
                findings += details.findings(problem, best, operation)
    hidden = ["trial_id", *(name for name in ("emission", "loss") if not winners[name].any())]
    about = "valvepoint audit recomputes these figures from the file."
    if (winners["system_id"] != winners["base_id"].fillna(winners["system_id"])).any():
        about += " Give it the problem's keys too, such as outage=G1."
    columns = [*_BEST, *(name for name in ENERGY_AND_STARTS if winners[name].any())]
    frame = winners[columns].assign(file=files)
    if "emission" not in hidden:  # beside systems that have the data, 0 would look clean
        frame["emission"] = frame["emission"].where(
            [stored[key].system.has_emission for key in frame["trial_id"]]
        )
    table = ReportTable("best", "The best of each problem", about, frame, hidden=hidden)
    pictures = [*leading[:1], *pictures, *leading[1:], *further]
    return Section("Best schedules", findings, [table, *tables], pictures)


def _detailed(results: Results, winners: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Of the problems with more than thermal units, the first of each system, and two more."""
    rows = winners.loc[[_has_more(results, key) for key in winners["system_id"]]]
    rows = rows.iloc[np.argsort(rows["system_id"] != rows["base_id"], kind="stable")]
    is_first = ~rows.duplicated(["base_id", "commitment"])
    return list(rows.loc[is_first, "problem"]), list(rows.loc[~is_first, "problem"][:2])


def _has_more(results: Results, system_id: str) -> bool:
    system = results.system(system_id)
    return bool(system.terms or system.areas)


def _outputs(operation: Operation) -> tuple[list[str], Array]:
    """All decisions but those that say who is on, and the power of plant that follows from them."""
    decisions = operation.system.decisions
    kept = np.setdiff1d(range(len(decisions.names)), decisions.switch)
    others = [k for k, plant in enumerate(operation.plants) if plant.name not in decisions.place]
    names = [*(decisions.names[k] for k in kept), *(operation.plants[k].name for k in others)]
    return names, np.column_stack([operation.decisions[:, kept], operation.power[:, others]])


def _side_by_side(trials: pd.DataFrame, stored: dict[str, Operation]) -> pd.DataFrame:
    operations = [stored[key] for key in trials["trial_id"]]
    system = operations[0].system
    totals = {"loss": "Loss (MW)"} if "loss" in system.quantities else {}
    totals["cost"] = f"Cost ({system.cost_unit})"
    if system.has_emission:
        totals["emission"] = f"Emission ({system.emission_unit or 'mass'})"
    outputs = np.vstack([_outputs(operation)[1] for operation in operations])
    frame = pd.DataFrame(np.hstack([outputs, trials[list(totals)]]).T, None, list(trials["method"]))
    frame.insert(0, "unit", [*_outputs(operations[0])[0], *totals.values()], allow_duplicates=True)
    return frame


def _by_period(operation: Operation) -> pd.DataFrame:
    system = operation.system
    names, outputs = _outputs(operation)
    if outputs.size > _MAX_OUTPUTS:
        return pd.DataFrame()
    extra = {"loss": operation.hourly("loss")} if "loss" in system.quantities else {}
    extra["demand"] = system.demand
    frame = pd.DataFrame(np.column_stack([outputs, *extra.values()]), columns=[*names, *extra])
    frame.insert(0, "period", range(1, len(frame) + 1), allow_duplicates=True)
    return frame
