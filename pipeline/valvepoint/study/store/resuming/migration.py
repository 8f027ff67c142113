"""What an older folder needs beyond newer columns. Each step can be stopped and taken again."""

from functools import cache

import pyarrow as pa

from valvepoint.model.own.term import OwnTerm
from valvepoint.study.plan.terms import parameters_text
from valvepoint.study.store.atomic import write_json, write_parquet
from valvepoint.study.store.plans import PLAN_FILE, read_plan
from valvepoint.study.store.reader import FORMAT_VERSION, MANIFEST, StudyFolder


def migrate_records(study: StudyFolder) -> None:
    """The plan and study.json. This comes first, since it keeps the earlier releases out."""
    if study.manifest["format_version"] == FORMAT_VERSION:
        return
    plan = read_plan(study)
    if len(plan):
        write_parquet(study.path / PLAN_FILE, migrated(study, plan))
    for proof in study.manifest.get("impossible", {}).values():
        if "+" in proof.get("term", ""):
            proof["term_parameters"] = _own_parameters(study, proof["system_id"])
    study.manifest["format_version"] = FORMAT_VERSION
    write_json(study.path / MANIFEST, study.manifest)


def migrated(study: StudyFolder, rows: pa.Table) -> pa.Table:
    """Format 3 kept one value of a parameter that two terms have. The system's copy has both."""
    own = cache(lambda system_id: _own_parameters(study, system_id))
    texts = [
        own(row["system_id"]) if "+" in row["term"] else row["term_parameters"]
        for row in rows.select(["system_id", "term", "term_parameters"]).to_pylist()
    ]
    place = rows.schema.get_field_index("term_parameters")
    return rows.set_column(place, "term_parameters", pa.array(texts, pa.string()))


def _own_parameters(study: StudyFolder, system_id: str) -> str:
    marks = (term for term in study.system(system_id).terms if isinstance(term, OwnTerm))
    return parameters_text({mark.title: mark.parameters for mark in marks})
