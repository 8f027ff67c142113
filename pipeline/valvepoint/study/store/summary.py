"""One row per configuration. The statistics count feasible trials only."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa

from valvepoint.study.plan.grid import Planned
from valvepoint.study.store.order import in_order
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.references.records import records
from valvepoint.study.store.resuming.standing import in_order_of_scenarios, with_standing
from valvepoint.study.store.schema import (
    ABSENT,
    ENERGY_AND_STARTS,
    METHOD_AXES,
    NOTES,
    PROBLEM_AXES,
    TRIALS,
)

PROVEN_IMPOSSIBLE = "Proven impossible"
NONE_FOUND = "None found"
_ROUNDING = 1e-8  # relative: a feasible value further below a bound refutes it
_ID = "configuration_id"
_AXES = ["problem_id", *PROBLEM_AXES, *METHOD_AXES]
_OF_THE_BEST = ["trial_id", "seed", "cost", "emission", "carbon_cost", "nofv_cost", "nofv_emission"]
_OF_THE_BEST += [*ENERGY_AND_STARTS, "quantities"]
_MEASURED = [_ID, *_OF_THE_BEST, "status", "feasible", "value", "max_violation", "lower_bound"]
_MEASURED += ["evaluations", "search_seconds", "polish_seconds"]


def summarize(study: StudyFolder, trials: pd.DataFrame | None = None) -> pd.DataFrame:
    """A configuration that is proven impossible has a row too, though it has no trials."""
    if trials is None:
        trials = study.trials(_MEASURED)
        axes = study.configurations(_AXES)
        axes = axes[axes[_ID].isin(trials[_ID].unique())]  # a running study grows between the two
    else:
        axes = trials.drop_duplicates(_ID)
    proofs = study.manifest.get("impossible", {})
    summary = _with_impossible(axes[[_ID, *_AXES]], proofs)
    trials = (
        trials[_MEASURED]
        .assign(
            failed=trials["status"] != "ok",
            seconds=trials["search_seconds"] + trials["polish_seconds"],
        )
        .sort_values([_ID, "seed"])
    )  # so that sums do not depend on the order of work
    groups = trials.groupby(_ID)
    counts = groups[["feasible", "failed"]].sum().assign(trials=groups.size())
    for name in ("trials", "feasible", "failed"):
        summary[name] = counts[name].reindex(summary.index, fill_value=0).astype("int64")

    feasible = trials.loc[trials["feasible"].astype(bool), [_ID, "value"]]
    values = feasible.groupby(_ID)["value"]
    summary = summary.join(values.agg(best="min", mean="mean", worst="max", std="std"))
    summary["median"] = values.median()
    best = trials.loc[values.idxmin()].set_index(_ID)[_OF_THE_BEST].fillna(ABSENT)
    summary = summary.join(best.astype({"seed": "Int64"}).add_prefix("best_"))
    means = groups[["evaluations", "seconds"]].mean().astype("float64")
    summary = _with_references(summary.join(means.add_prefix("mean_")), study, groups)

    summary["lower_estimate"] = summary["commitment"] == "relaxed"
    summary["impossible"] = summary.index.isin(list(proofs)) & (summary["feasible"] == 0)
    nearest = groups["max_violation"].min()
    reasons = {
        key: _reason(proofs.get(key), nearest.get(key))
        for key in summary.index[summary["feasible"] == 0]
    }
    summary["reason"] = [reasons.get(key) for key in summary.index]
    return in_order_of_scenarios(study, in_order(with_standing(study, summary.reset_index())))


def impossible_rows(plan: list[Planned]) -> dict[str, dict[str, Any]]:
    """What study.json keeps under `impossible`, by configuration."""
    return {
        c.id: {"problem_id": c.problem_id, **c.axes, "reason": c.impossible}
        | {"missed": dict(c.missed)}
        for c, _ in plan
        if c.impossible
    }


def missed_by(proof: dict[str, Any]) -> dict[str, float]:
    """The MW of the worst `shortfall` and `surplus`, where a stored proof has one."""
    if "missed" in proof:
        return dict(proof["missed"])
    sizes = re.findall(r"(\d[\d.]*(?:e[-+]?\d+)?) MW (short|over)", proof["reason"])  # of format 2
    ordered = sorted((float(size), word) for size, word in sizes)
    return {"shortfall" if word == "short" else "surplus": size for size, word in ordered}


def _with_impossible(axes: pd.DataFrame, proofs: dict[str, dict[str, Any]]) -> pd.DataFrame:
    stored = set(axes[_ID])
    rows = [ABSENT | row | {_ID: key} for key, row in proofs.items() if key not in stored]
    if rows:
        schema = pa.schema([TRIALS.field(name) for name in axes.columns])
        tables = (
            pa.Table.from_pandas(axes, schema, preserve_index=False),
            pa.Table.from_pylist(rows, schema),
        )
        axes = pa.concat_tables(tables).to_pandas()
    axes = axes.fillna(ABSENT).assign(base_id=axes["base_id"].fillna(axes["system_id"]))
    return axes.set_index(_ID)


def _reason(proof: dict[str, Any] | None, violation: float | None) -> str:
    if proof:
        return f"{PROVEN_IMPOSSIBLE}: {proof['reason']}."
    if pd.isna(violation):
        return f"{NONE_FOUND}: every trial failed."
    return (
        f"{NONE_FOUND}: the nearest schedule breaks a constraint by {violation:.4g}. One may exist."
    )


def _with_references(summary: pd.DataFrame, study: StudyFolder, groups: Any) -> pd.DataFrame:
    known = records()
    proven = {key: r.lower_bound for key, r in known.items() if r.lower_bound is not None}
    of_trials = groups["lower_bound"].max().dropna().rename(summary["problem_id"].to_dict())
    of_jobs = {key: row["lower_bound"] for key, row in study.bounds().items()}
    for key, bound in [*of_trials.items(), *of_jobs.items()]:
        proven[key] = max(bound, proven.get(key, bound))
    refuted = {}
    for key, least in summary.groupby("problem_id")["best"].min().items():
        if key in proven and least < proven[key] - _ROUNDING * max(abs(proven[key]), 1):
            refuted[key] = proven.pop(key)
    summary["refuted_bound"] = summary["problem_id"].map(refuted).astype("float64")
    references = {"lower_bound": proven, "best_known": {k: r.value for k, r in known.items()}}
    best = summary["best"].where(summary["commitment"] != "relaxed")  # only a schedule has a gap
    for (name, by_problem), gap in zip(references.items(), ("bound", "best_known"), strict=True):
        summary[name] = reference = summary["problem_id"].map(by_problem).astype("float64")
        summary[f"gap_to_{gap}"] = (best - reference) / reference.abs().replace(0, None)
    return summary.astype({"gap_to_bound": "float64", "gap_to_best_known": "float64"})


def summary_table(summary: pd.DataFrame) -> pa.Table:
    """With the types of the trials' columns, also where a column is all null."""
    table = pa.Table.from_pandas(summary, preserve_index=False).replace_schema_metadata()
    kinds = PROBLEM_AXES | METHOD_AXES | NOTES
    kinds |= dict.fromkeys(["reason", "best_quantities"], pa.string())
    return table.cast(pa.schema([(f.name, kinds.get(f.name, f.type)) for f in table.schema]))
