"""What the launches have asked for: each configuration, with its seeds."""

from collections.abc import Container
from typing import Any

import pyarrow as pa

from valvepoint.study.plan.grid import Planned
from valvepoint.study.store.atomic import read_parquet, reading, write_parquet
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import METHOD_AXES, PROBLEM_AXES

PLAN_FILE = "plan.parquet"
AXES = ["problem_id", *PROBLEM_AXES, *METHOD_AXES]
PLAN = pa.schema(
    {
        "configuration_id": pa.string(),
        "seeds": pa.list_(pa.int64()),
        "latest": pa.bool_(),  # whether the last launch asked for it
        "scenario": pa.string(),  # its name. That is no part of an id, so the trials lack it
        "problem_id": pa.string(),
        **PROBLEM_AXES,
        **METHOD_AXES,
    }
)


def read_plan(study: StudyFolder) -> pa.Table:
    """Empty for a folder of format 1."""
    path = study.path / PLAN_FILE
    return read_parquet(path, PLAN) if reading(path, path.is_file) else PLAN.empty_table()


def record_plan(study: StudyFolder, plan: list[Planned], redefined: Container[str]) -> int:
    """The rounds under one lock add up. Returns how many trials they have.

    A configuration keeps its scenario's name until it gets another, or the name is `redefined`.
    """
    stored = read_plan(study)
    rows: dict[str, Any] = {}
    for row in stored.to_pylist():
        name = None if row["scenario"] in redefined else row["scenario"]
        rows[row["configuration_id"]] = row | {"latest": False, "scenario": name}
    for configuration, seeds in plan:
        if seeds:
            earlier = rows.get(configuration.id, {})
            row = study.asked.setdefault(configuration.id, {"seeds": []})
            row |= configuration.axes | {
                "configuration_id": configuration.id,
                "problem_id": configuration.problem_id,
                "seeds": list(dict.fromkeys([*row["seeds"], *seeds])),
                "latest": True,
                "scenario": configuration.scenario_name or earlier.get("scenario"),
            }
    table = pa.Table.from_pylist(list((rows | study.asked).values()), PLAN)
    if not table.equals(stored):
        write_parquet(study.path / PLAN_FILE, table)
    return sum(len(row["seeds"]) for row in study.asked.values())
