"""The report's section on each problem's best schedule."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from valvepoint.analysis.report.figures import dispatch as dispatch_figures
from valvepoint.analysis.report.section import Picture, ReportTable, Schedules, Section
from valvepoint.analysis.results import Results
from valvepoint.model.scoring import losses
from valvepoint.model.system import Array, System

_MAX_METHODS = 8  # side by side
_MAX_OUTPUTS = 5000  # of a day's table; the schedule's file has any number
_DECIMALS = 4
_BEST = ["problem", "method", "seed", "value", "cost", "emission", "loss", "trial_id"]


def section(results: Results, drawn: list[str], schedules: Schedules) -> Section | None:
    """The problems in `drawn` get a table of their dispatch, and a figure."""
    feasible = results.trials[results.trials["feasible"]]
    if not len(feasible):
        return None
    bests = feasible.loc[feasible.groupby(["problem", "method"], sort=False)["value"].idxmin()]
    winners = bests.loc[bests.groupby("problem", sort=False)["value"].idxmin()]
    beside = bests[bests["problem"].isin(drawn) & bests["demand"].notna()]
    beside = beside.sort_values("value", kind="stable").groupby("problem").head(_MAX_METHODS)
    stored = results.lists([*winners["trial_id"], *beside["trial_id"]], "schedule")
    files, tables, pictures = [], [], []
    for best in winners.itertuples():
        system, schedule = results.system(best.system_id), np.array(stored[best.trial_id])
        files.append(schedules.add(best.problem, system, schedule))
        if best.problem not in drawn:
            continue
        if system.n_periods == 1:
            frame = _side_by_side(system, beside[beside["problem"] == best.problem], stored)
            about = "Each method's best trial: outputs in MW, and its totals."
        else:
            frame = _by_period(system, schedule)
            about = f"Outputs in MW, by {best.method} with seed {best.seed}."
        name, title = f"dispatch {best.problem}", f"Dispatch: {best.problem}"
        tables.append(ReportTable(name, title, about, frame, folded=True, decimals=_DECIMALS))
        draw = partial(dispatch_figures.schedule_figure, best.problem, system, schedule)
        pictures.append(Picture(f"schedule {best.problem}", draw))
    hidden = ["trial_id", *(name for name in ("emission", "loss") if not winners[name].any())]
    about = "valvepoint audit recomputes these figures from the file."
    table = ReportTable(
        "best",
        "The best of each problem",
        about,
        winners[_BEST].assign(file=files),
        hidden=hidden,
    )
    return Section("Best schedules", tables=[table, *tables], pictures=pictures)


def _side_by_side(system: System, trials: pd.DataFrame, stored: dict[str, Any]) -> pd.DataFrame:
    totals = {"loss": "Loss (MW)"} if system.has_losses else {}
    totals["cost"] = f"Cost ({system.cost_unit})"
    if system.has_emission:
        totals["emission"] = f"Emission ({system.emission_unit or 'mass'})"
    columns = [[*stored[row["trial_id"]][0], *row[list(totals)]] for _, row in trials.iterrows()]
    frame = pd.DataFrame(np.transpose(columns), columns=list(trials["method"]))
    frame.insert(0, "unit", [*system.units, *totals.values()], allow_duplicates=True)
    return frame


def _by_period(system: System, schedule: Array) -> pd.DataFrame:
    if schedule.size > _MAX_OUTPUTS:
        return pd.DataFrame()
    extra = {"loss": losses(system, schedule)} if system.has_losses else {}
    extra["demand"] = system.demand
    outputs = np.column_stack([schedule, *extra.values()])
    frame = pd.DataFrame(outputs, columns=[*system.units, *extra])
    frame.insert(0, "period", range(1, len(frame) + 1), allow_duplicates=True)
    return frame
