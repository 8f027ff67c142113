"""What the launches have asked for: each configuration, with its seeds."""

from collections.abc import Container, Mapping
from typing import Any

import pyarrow as pa

from valvepoint.study.plan.grid import Planned
from valvepoint.study.store.atomic import read_parquet, reading, write_parquet
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import METHOD_AXES, NOTES, PROBLEM_AXES

PLAN_FILE = "plan.parquet"
NO_NOTES: dict[str, Any] = dict.fromkeys(NOTES)
_ID = "configuration_id"
AXES = ["problem_id", *PROBLEM_AXES, *METHOD_AXES]
PLAN = pa.schema(
    {
        _ID: pa.string(),
        "seeds": pa.list_(pa.int64()),
        "latest": pa.bool_(),  # whether the last launch asked for it
        **NOTES,
        "problem_id": pa.string(),
        **PROBLEM_AXES,
        **METHOD_AXES,
    }
)


def read_plan(study: StudyFolder) -> pa.Table:
    """Empty for a folder of format 1."""
    path = study.path / PLAN_FILE
    return read_parquet(path, PLAN) if reading(path, path.is_file) else PLAN.empty_table()


def stored_notes(study: StudyFolder, plan: pa.Table) -> dict[str, dict[str, Any]]:
    """By configuration, of those that have any. An impossible one's are in study.json."""
    rows = {row[_ID]: row for row in plan.select([_ID, *NOTES]).to_pylist()}
    rows |= study.manifest.get("impossible", {})
    notes = {key: {name: row.get(name) for name in NOTES} for key, row in rows.items()}
    return {key: own for key, own in notes.items() if own != NO_NOTES}


def notes_after(
    study: StudyFolder, plan: list[Planned], redefined: Container[str]
) -> dict[str, dict[str, Any]]:
    """A configuration keeps its name and its set of windows until it gets others.

    It loses a name that is `redefined`, and a set from which another window has been taken.
    """
    notes = stored_notes(study, read_plan(study))
    given = {configuration.id: configuration.notes for configuration, _ in plan}
    sets = ((notes.get(key, NO_NOTES), own["window_set"]) for key, own in given.items())
    broken = {
        earlier["window_set"] for earlier, now in sets if now not in (None, earlier["window_set"])
    }
    for own in notes.values():
        if own["scenario"] in redefined:
            own["scenario"] = None
        if own["window_set"] in broken:
            own |= {"window_set": None, "window_weight": None}
    for key, own in given.items():
        stated = {name: note for name, note in own.items() if note is not None}
        notes[key] = notes.get(key, NO_NOTES) | {"annual_cost": None} | stated
    return notes


def record_plan(study: StudyFolder, plan: list[Planned], notes: Mapping[str, Any]) -> int:
    """The rounds under one lock add up. Returns how many trials they have."""
    stored = read_plan(study)
    rows = {row[_ID]: row | {"latest": False} for row in stored.to_pylist()}
    for configuration, seeds in plan:
        if seeds:
            row = study.asked.setdefault(configuration.id, {"seeds": []})
            row |= configuration.axes | {
                _ID: configuration.id,
                "problem_id": configuration.problem_id,
                "seeds": list(dict.fromkeys([*row["seeds"], *seeds])),
                "latest": True,
            }
    noted = [row | notes.get(key, NO_NOTES) for key, row in (rows | study.asked).items()]
    table = pa.Table.from_pylist(noted, PLAN)
    if not table.equals(stored):
        write_parquet(study.path / PLAN_FILE, table)
    return sum(len(row["seeds"]) for row in study.asked.values())
