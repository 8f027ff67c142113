"""Whether the trials agree with the plan and with the summary."""

from typing import Any

import pyarrow as pa

from valvepoint.analysis.verification.verdict import Verdict
from valvepoint.study.plan.configuration import trial_id
from valvepoint.study.store.atomic import read_parquet, reading
from valvepoint.study.store.labels import plain_rows
from valvepoint.study.store.plans import AXES, read_plan
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import ENERGY_AND_STARTS
from valvepoint.study.store.summary import summarize
from valvepoint.wording import counted

_ID = "configuration_id"
_COUNTS = ("trials", "failed", "feasible")
_STATISTICS = ("best", "mean", "worst", "std", "median", "best_cost", "best_emission")
_NEWER = [f"best_{name}" for name in ("carbon_cost", *ENERGY_AND_STARTS)]  # than some folders
_SUMMARY = pa.schema(
    {_ID: pa.string(), "best_trial_id": pa.string()}
    | dict.fromkeys(_COUNTS, pa.int64())
    | dict.fromkeys([*_STATISTICS, *_NEWER], pa.float64())
)


def check_labels(study: StudyFolder, verdict: Verdict) -> None:
    """A trial has the keys of its configuration, and its id follows from that and its seed."""
    planned = {row[_ID]: row for row in read_plan(study).to_pylist()}
    missing = {(key, seed) for key, row in planned.items() for seed in row["seeds"]}
    for batch in study.table([_ID, "seed", *AXES]).to_batches(1000):
        for row in batch.to_pylist():
            where = f"trial {row['trial_id']}"
            first = planned.setdefault(row[_ID], row)
            verdict.compare(where, "trial_id", row["trial_id"], trial_id(row[_ID], row["seed"]))
            for axis in (axis for axis in AXES if row[axis] != first[axis]):
                verdict.compare(where, f"{axis}, against its configuration", row[axis], first[axis])
            missing.discard((row[_ID], row["seed"]))
    if missing:
        verdict.notes.append(
            f"The folder lacks {counted(len(missing), 'planned trial')}, so its statistics may not "
            "be those of the whole study."
        )


def check_summary(study: StudyFolder, verdict: Verdict) -> None:
    path = study.path / "summary.parquet"
    stored = read_parquet(path, _SUMMARY).to_pylist() if reading(path, path.is_file) else []
    trials = study.trials(["feasible", "value"])
    if trials["feasible"].isna().any() or trials.loc[trials["feasible"], "value"].isna().any():
        verdict.compare("summary", "trials", "some without a value", "none can be made of them")
        return
    found: dict[str, dict[str, Any]] = {row[_ID]: row for row in plain_rows(summarize(study))}
    is_behind = False
    for row in stored:
        where = f"summary of {row[_ID]}"
        own = found.pop(row[_ID], None)
        if own is None:
            verdict.compare(where, "trials", row["trials"], 0)
        elif _has_grown(row, own):
            is_behind = True
        else:
            for name in (n for n in _SUMMARY.names if n not in _NEWER or row[n] is not None):
                verdict.compare(where, name, row[name], own[name], abs(own["mean"] or 0))
    if is_behind or found:
        verdict.notes.append(
            "summary.parquet is older than some trials, as after a kill, and was not checked for "
            "those. The next launch writes it again."
        )


def _has_grown(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Trials are only ever added, or mended."""
    counts = [
        (row["trials"] or 0, (row["trials"] or 0) - (row["failed"] or 0)) for row in (then, now)
    ]
    return counts[0] != counts[1] and all(a <= b for a, b in zip(*counts, strict=True))
