"""Whether the trials agree with the plan and with the summary."""

from typing import Any

import pyarrow as pa

from valvepoint.analysis.verification.verdict import Verdict
from valvepoint.study.plan.configuration import trial_id
from valvepoint.study.store.atomic import opened_parquet, reading
from valvepoint.study.store.columns import with_typed
from valvepoint.study.store.lock import driver_of
from valvepoint.study.store.plans import AXES, read_plan
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import NOTES
from valvepoint.study.store.summary import summarize, summary_table
from valvepoint.version import __version__
from valvepoint.wording import counted

_ID = "configuration_id"
_REFERENCES = ("lower_bound", "gap_to_bound", "best_known", "gap_to_best_known")
_SUMMARY_START = pa.schema({_ID: pa.string(), "trials": pa.int64(), "failed": pa.int64()})
_GAPS = ("gap_to_bound", "gap_to_best_known")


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
    trials = study.trials(["feasible", "value"])
    if trials["feasible"].isna().any() or trials.loc[trials["feasible"], "value"].isna().any():
        verdict.compare("summary", "trials", "some without a value", "none can be made of them")
        return
    try:
        summary = summary_table(with_typed(summarize(study)))
    except (ValueError, TypeError, AttributeError) as error:
        verdict.compare("summary", "trials", "some with damaged keys", str(error))
        return
    found = {row[_ID]: row for row in summary.to_pylist()}
    stored = _stored_summary(study)
    # A driver writes the summary as it ends, so one that has not ended has left it behind.
    is_behind = driver_of(study.path).pid is not None or len(stored) < len(found)
    is_behind |= any(_has_grown(row, found.get(row[_ID], row)) for row in stored)
    is_of_today = all(
        launch.get("versions", {}).get("valvepoint") == __version__
        for launch in study.manifest["launches"][-1:]
    )
    for row in stored:
        where = f"summary of {row[_ID]}"
        own = found.get(row[_ID])
        if own is None:
            verdict.compare(where, "trials", row["trials"], 0)
            continue
        skipped = set[str]()
        if is_behind:  # these rest on the other rows too
            skipped |= {*_REFERENCES, "current", *NOTES, *(name for name in row if "." in name)}
        if not is_of_today and own["best_known"] is not None:  # each release has its own records
            skipped |= {*_REFERENCES}
            verdict.unchecked["the summary's references, which an earlier release wrote"] += own[
                "trials"
            ]
        for name in () if _has_grown(row, own) else row.keys() - skipped:
            scale = 1.0 if name in _GAPS else abs(own["mean"] or 0)
            verdict.compare(where, name, row[name], own.get(name), scale)
    if is_behind:
        verdict.notes.append(
            "summary.parquet is older than some trials, as after a kill, and was not checked for "
            "those, nor for its bounds. The next launch writes it again."
        )


def _stored_summary(study: StudyFolder) -> list[dict[str, Any]]:
    path = study.path / "summary.parquet"

    def read() -> list[dict[str, Any]]:
        with opened_parquet(path, _SUMMARY_START) as (_, parquet):
            return list(parquet.read().to_pylist())

    return reading(path, read) if reading(path, path.is_file) else []


def _has_grown(then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Trials are only ever added, or mended."""
    if (then["feasible"] or 0) + (then["failed"] or 0) > (then["trials"] or 0):
        return False
    counts = [
        (row["trials"] or 0, (row["trials"] or 0) - (row["failed"] or 0)) for row in (then, now)
    ]
    return counts[0] != counts[1] and all(a <= b for a, b in zip(*counts, strict=True))
