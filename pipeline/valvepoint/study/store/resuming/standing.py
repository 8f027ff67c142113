"""What a later launch may change about a result: its `NOTES`, and whether it is current.

Trials are written once, so they hold neither.
"""

from collections import defaultdict
from typing import Any

import pandas as pd
import pyarrow as pa

from valvepoint.study.plan.grid import Planned
from valvepoint.study.store.labels import with_base_demands
from valvepoint.study.store.plans import read_plan, stored_notes
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import NOTES

STANDING = pa.schema({"configuration_id": pa.string(), **NOTES, "current": pa.bool_()})
_BASE = ["system", "base_id", "copies", "demand", "scale_demand", "scales", "whole_periods"]
# A name's column, and its hash's.
_CODE = {"algorithm": "algorithm_id", "term": "term_id", "add": "add_id"}


def code_in_use(plan: list[Planned]) -> dict[str, list[str]]:
    """What study.json keeps under `code`: the hashes of each algorithm, term and addition."""
    found = defaultdict(set)
    for configuration, _ in plan:
        for name, key in _CODE.items():
            if configuration.axes[key]:
                found[f"{name} {configuration.axes[name]}"].add(configuration.axes[key])
    return {name: sorted(hashes) for name, hashes in found.items()}


def with_standing(study: StudyFolder, rows: pd.DataFrame) -> pd.DataFrame:
    """Trials or configurations, with their `NOTES` and the column `current`."""
    keys = rows["configuration_id"]
    found = standing(study).to_pandas().set_index("configuration_id")
    notes = {name: keys.map(found[name]).astype(found[name].dtype) for name in NOTES}
    return rows.assign(**notes, current=~keys.isin(found.index[~found["current"]]))


def standing(study: StudyFolder) -> pa.Table:
    """A row for each configuration that has notes or is not current."""
    plan = read_plan(study)
    notes = stored_notes(study, plan)
    earlier = set(_superseded(study, plan))
    rows = [
        {"configuration_id": key, **notes.get(key, {}), "current": key not in earlier}
        for key in notes.keys() | earlier
    ]
    return pa.Table.from_pylist(rows, STANDING)


def in_order_of_scenarios(study: StudyFolder, rows: pd.DataFrame) -> pd.DataFrame:
    """Each system's named scenarios as the study lists them, and then its other rows."""
    places = {name: place for place, name in enumerate(study.manifest.get("scenarios", {}))}
    if not places:
        return rows
    order = rows.assign(place=rows["scenario"].map(places).astype(float))
    return rows.loc[order.sort_values(["system", "place"], kind="stable").index].reset_index(
        drop=True
    )


def _superseded(study: StudyFolder, plan: pa.Table) -> list[str]:
    """The configurations whose system or code was edited since, and then launched again."""
    rows = study.known_configurations(plan, [*_BASE, *_CODE, *_CODE.values()])
    latest = plan.filter(plan["latest"]).select(["system", "base_id"]).to_pylist()
    is_current = {(row["system"], row["base_id"]): True for row in latest}
    for version in study.manifest.get("versions", []):
        for base in version["bases"].values():
            is_current[version["system"], base] = version["current"]
    is_current = _replaced_bases(list(rows.values()), is_current) | is_current
    code = study.manifest.get("code", {})

    def has_old_code(row: dict[str, Any]) -> bool:
        pairs = ((row[key], code.get(f"{name} {row[name]}")) for name, key in _CODE.items())
        return any(own and in_use and own not in in_use for own, in_use in pairs)

    return [
        key
        for key, row in rows.items()
        if not is_current.get((row["system"], row["base_id"]), True) or has_old_code(row)
    ]


def _replaced_bases(
    rows: list[dict[str, Any]], is_current: dict[tuple[str, str], bool]
) -> dict[tuple[str, str], bool]:
    """Earlier releases kept no versions. A base of theirs is old if a current one has its keys."""
    if all((row["system"], row["base_id"]) in is_current for row in rows):
        return {}
    alike = defaultdict(set)
    for row in with_base_demands(rows):
        alike[row["system"], row["copies"], row["demand"]].add((row["system"], row["base_id"]))
    replaced = (bases for bases in alike.values() if any(map(is_current.get, bases)))
    return {base: False for bases in replaced for base in bases}
