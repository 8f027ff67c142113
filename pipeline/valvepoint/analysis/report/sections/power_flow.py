"""The report's section on an AC power flow: its voltages, and the papers' table of controls."""

from functools import partial

import numpy as np
import pandas as pd

from valvepoint.analysis.objectives import aim_of, quantities_of
from valvepoint.analysis.operation import Operation
from valvepoint.analysis.report.figures.voltages import at_limits, voltage_figure
from valvepoint.analysis.report.phrases import listed, quantity_measure
from valvepoint.analysis.report.section import Finding, Picture, ReportTable, Section, Shown
from valvepoint.analysis.results import Results

_MAX_SYSTEMS = 12
_MAX_COLUMNS = 12
_MAX_DRAWN = 4
_PER_UNIT = ".voltage", ".ratio"  # the ends of the names of such controls


def section(results: Results) -> Section | None:
    trials = results.trials[(results.trials["network"] == "ac") & results.trials["feasible"]]
    if not len(trials):
        return None
    bests = trials.loc[trials.groupby(["problem", "method"], sort=False)["value"].idxmin()]
    winners = results.winners[results.winners["network"] == "ac"].head(_MAX_SYSTEMS)
    single = bests[[results.system(key).n_periods == 1 for key in bests["system_id"]]]
    groups = [_columns(own) for _, own in single.groupby("system_label", sort=False)]
    groups = groups[:_MAX_SYSTEMS]
    operations = results.operations(pd.concat([winners, *groups]))
    tables = [_controls(results, own, operations) for own in groups]
    pictures = []
    for number, best in enumerate(winners.itertuples()):
        draw = partial(voltage_figure, best.problem, operations[best.trial_id])
        pictures.append(Picture(f"voltages {best.problem}", draw, on_request=number >= _MAX_DRAWN))
    first = winners.iloc[0]
    finding = _voltages(first["problem"], first["system_label"], operations[first["trial_id"]])
    return Section("Voltages and controls", [finding], tables, pictures)


def _columns(bests: pd.DataFrame) -> pd.DataFrame:
    """If they are too many, every problem's best method goes before any second best."""
    places = bests.groupby("problem")["value"].rank(method="first")
    return bests[bests.index.isin(places.sort_values(kind="stable").index[:_MAX_COLUMNS])]


def _controls(
    results: Results, trials: pd.DataFrame, operations: dict[str, Operation]
) -> ReportTable:
    label = trials["system_label"].iloc[0]
    system = results.system(trials["system_id"].iloc[0])
    decisions = system.decisions
    headers = trials["method"]
    if trials["problem"].nunique() > 1:
        aims = trials.apply(aim_of, axis=1)
        headers = aims if trials["method"].nunique() == 1 else headers + " " + aims
    chosen = [operations[key].decisions[0] for key in trials["trial_id"]]
    controls = np.column_stack([decisions.lower[0], decisions.upper[0], *chosen])
    quantities = quantities_of(results, trials)
    totals = np.pad(quantities.to_numpy().T, [(0, 0), (2, 0)], constant_values=np.nan)
    names = [*decisions.names]
    names += [
        f"{name} ({quantity_measure(system, name)})".removesuffix(" ()") for name in quantities
    ]
    frame = pd.DataFrame(np.vstack([controls, totals]), columns=["Min", "Max", *headers])
    frame.insert(0, "control", names, allow_duplicates=True)
    rows = []
    for name, *values in frame.itertuples(index=False):
        decimals = 5 if name.endswith(_PER_UNIT) or 0 < np.nanmax(np.abs(values)) < 1 else 4
        rows.append([name, *("" if np.isnan(x) else f"{x:z.{decimals}f}" for x in values)])
    numeric = [False] + [True] * (frame.shape[1] - 1)
    printed = Shown(list(frame.columns), numeric, rows, [[False] * len(numeric)] * len(rows))
    about = (
        "The best trial of each method: outputs in MW, voltages and ratios per unit, capacitors "
        "in MVAr, and then the quantities."
    )
    return ReportTable(f"controls {label}", f"Controls: {label}", about, frame, printed=printed)


def _voltages(problem: str, system: str, operation: Operation) -> Finding:
    buses = operation.term("network").tables["buses"]
    voltages = operation.voltages
    assert voltages is not None
    low = buses["bus"][voltages.min(axis=0).argmin()]
    high = buses["bus"][voltages.max(axis=0).argmax()]
    text = (
        f"On {problem}, the best schedule's voltages run from {voltages.min():.4f} per unit at "
        f"{low} to {voltages.max():.4f} at {high}."
    )
    held = buses["bus"][at_limits(voltages, buses).any(axis=0)]
    text += f" A voltage limit binds at {listed(held)}." if len(held) else " None is at a limit."
    return Finding(text, f"controls {system}", figure=f"voltages {problem}")
