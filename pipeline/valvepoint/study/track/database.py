"""MLflow's SQLite file, written directly. `benchmarks/tracking.py` shows what that saves.

Runs are written so only in a schema that the tests have compared with the client's own writing.
"""

import math
import sqlite3
import tempfile
import time
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from filelock import FileLock
from platformdirs import user_cache_path

from valvepoint.errors import InputError
from valvepoint.study.store.atomic import replacing
from valvepoint.study.track.backend import KNOWN_TAGS, Experiment, Known, MlflowRun
from valvepoint.study.track.client import Client
from valvepoint.study.track.server import ARTIFACTS, DATABASE, database_uri

# By revision: which experiments the client sees.
_SCHEMAS = {
    "bf29a5ff90ea": "TRUE",  # MLflow 3.7
    "f4a9b2c7d1e6": "workspace = 'default'",  # MLflow 3.18
}
_BUSY_SECONDS = 30
_LATEST = """
INSERT INTO latest_metrics (key, value, timestamp, step, run_uuid, is_nan) VALUES (?, ?, ?, ?, ?, ?)
ON CONFLICT (key, run_uuid) DO UPDATE
SET value = excluded.value, timestamp = excluded.timestamp, step = excluded.step,
    is_nan = excluded.is_nan
WHERE (excluded.step, excluded.timestamp, excluded.value) > (step, timestamp, value)
"""


def is_direct(path: Path) -> bool:
    """Whether the database can be written, and if need be created, without importing MLflow."""
    with suppress(OSError):
        return _revision(path if path.exists() else _template()) in _SCHEMAS
    return False


def setting_up(path: Path) -> FileLock:
    """Held by one study at a time, while it creates the database or an experiment."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path.with_name(f".{path.name}.lock"))


def create_database(path: Path) -> None:
    """Whole or not at all. MLflow takes many steps for it, so its result is kept for next time."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        draft = Path(folder, DATABASE)
        template = _template()
        if _revision(template):
            draft.write_bytes(template.read_bytes())
        else:
            Client(database_uri(draft)).named("Default")
            with suppress(InputError), replacing(template) as file:
                file.write(draft.read_bytes())
        with closing(sqlite3.connect(draft)) as database, replacing(path) as file:
            with database:
                database.execute(
                    "UPDATE experiments SET artifact_location = ?1, creation_time = ?2, "
                    "last_update_time = ?2",
                    [(path.resolve().parent / ARTIFACTS / "0").as_uri(), _now()],
                )
            file.write(database.serialize())


def mend_artifacts(path: Path) -> None:
    """MLflow keeps absolute addresses, which go wrong when the database's folder is moved."""
    query = (
        "SELECT experiment_id, artifact_location FROM experiments "
        "WHERE experiment_id IN (SELECT experiment_id FROM experiment_tags WHERE key = 'study_id')"
    )
    beside = path.resolve().parent / ARTIFACTS
    with closing(sqlite3.connect(path, timeout=_BUSY_SECONDS)) as database, database:
        for experiment, old in database.execute(query).fetchall():
            folder = _local(old)
            if not folder or folder.parent.name != ARTIFACTS or folder.parent == beside:
                continue
            if (beside / folder.name).exists() or not folder.exists():
                values = experiment, (beside / folder.name).as_uri(), old
                database.execute(
                    "UPDATE experiments SET artifact_location = ?2 WHERE experiment_id = ?1",
                    values[:2],
                )
                database.execute(
                    "UPDATE runs SET artifact_uri = ?2 || substr(artifact_uri, length(?3) + 1) "
                    "WHERE experiment_id = ?1 AND instr(artifact_uri, ?3) = 1",
                    values,
                )


class Database:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._visible = _SCHEMAS[_revision(path)]
        self._database = sqlite3.connect(path, timeout=_BUSY_SECONDS)
        self._execute = self._database.execute

    def experiments(self, study_id: str) -> list[Experiment]:
        own = "experiment_id IN (SELECT experiment_id FROM experiment_tags WHERE key = 'study_id'"
        return self._experiments(f"lifecycle_stage = 'active' AND {own} AND value = ?)", study_id)

    def named(self, name: str) -> Experiment | None:
        return next(iter(self._experiments("name = ?", name)), None)

    def create_experiment(self, name: str, artifacts: str | None, tags: dict[str, str]) -> str:
        row = {"name": name, "artifact_location": artifacts, "lifecycle_stage": "active"}
        times = dict.fromkeys(["creation_time", "last_update_time"], _now())
        experiment = str(self._insert("experiments", row | times))
        self.tag(experiment, tags)
        return experiment

    def tag(self, experiment: str, tags: Mapping[str, str]) -> None:
        self._set("experiment_tags (key, value, experiment_id)", tags, experiment)

    def runs(self, experiment: str) -> Iterator[Known]:
        tags: dict[tuple[str, str, str], dict[str, str]] = defaultdict(dict)
        for *run, key, value in self._execute(
            "SELECT run_uuid, status, lifecycle_stage, key, value FROM runs "
            f"JOIN tags USING (run_uuid) WHERE experiment_id = ? AND key IN {KNOWN_TAGS}",
            [experiment],
        ):
            tags[tuple(run)][key] = value
        for (run_id, status, stage), found in tags.items():
            yield Known(run_id, status, found, stage != "active")

    def create(self, experiment: str, name: str, started: int, tags: dict[str, str]) -> str:
        query = "SELECT artifact_location FROM experiments WHERE experiment_id = ?"
        (artifacts,) = self._execute(query, [experiment]).fetchone()
        run_id = uuid.uuid4().hex
        row = {
            **{"run_uuid": run_id, "name": name, "experiment_id": experiment},
            **{"status": "RUNNING", "start_time": started, "lifecycle_stage": "active"},
            **{"source_type": "UNKNOWN", "user_id": "unknown"},
            **dict.fromkeys(["source_name", "entry_point_name", "source_version"], ""),
            "artifact_uri": f"{artifacts}/{run_id}/artifacts",
        }
        self._insert("runs", row)
        self._set("tags (key, value, run_uuid)", tags, run_id)
        return run_id

    def write(self, run_id: str, run: MlflowRun) -> None:
        metrics = [
            (key, 0 if math.isnan(value) else value, moment, step, run_id, math.isnan(value))
            for key, value, moment, step in run.metrics
        ]
        self._database.executemany(
            "INSERT OR IGNORE INTO metrics (key, value, timestamp, step, run_uuid, is_nan) "
            "VALUES (?, ?, ?, ?, ?, ?)",
            metrics,
        )
        self._database.executemany(_LATEST, metrics)
        self._set("params (key, value, run_uuid)", run.parameters, run_id)
        self._set("tags (key, value, run_uuid)", {"mlflow.runName": run.name} | run.tags, run_id)
        self._execute(
            "UPDATE runs SET name = ?, status = ?, end_time = ? WHERE run_uuid = ?",
            [run.name, run.status, None if run.status == "RUNNING" else run.ended, run_id],
        )

    def attach(self, run_id: str, name: str, content: bytes) -> None:
        query = "SELECT artifact_uri FROM runs WHERE run_uuid = ?"
        folder = _local(self._execute(query, [run_id]).fetchone()[0])
        if folder is None:
            Client(database_uri(self._path)).attach(run_id, name, content)
        elif not (folder / name).is_file() or (folder / name).read_bytes() != content:
            with replacing(folder / name, durable=False) as file:
                file.write(content)

    def commit(self) -> None:
        self._database.commit()

    def close(self) -> None:
        self._database.close()

    def _experiments(self, condition: str, value: str) -> list[Experiment]:
        tags = "SELECT key, value FROM experiment_tags WHERE experiment_id = ?"
        rows = self._execute(
            "SELECT experiment_id, name, lifecycle_stage FROM experiments "
            f"WHERE {self._visible} AND {condition} ORDER BY experiment_id",
            [value],
        )
        return [
            Experiment(str(number), name, dict(self._execute(tags, [number])), stage != "active")
            for number, name, stage in rows.fetchall()
        ]

    def _insert(self, table: str, row: dict[str, Any]) -> int | None:
        marks = ", ".join("?" * len(row))
        statement = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})"
        return self._execute(statement, list(row.values())).lastrowid

    def _set(self, columns: str, values: Mapping[str, str], owner: str) -> None:
        rows = [(*item, owner) for item in values.items()]
        self._database.executemany(f"INSERT OR REPLACE INTO {columns} VALUES (?, ?, ?)", rows)


def _revision(path: Path) -> str:
    """Of MLflow's schema. It is empty if the file is missing, or is no such database."""
    with suppress(sqlite3.Error, OSError):
        if path.exists():
            with closing(sqlite3.connect(path, timeout=_BUSY_SECONDS)) as database:
                for (revision,) in database.execute("SELECT version_num FROM alembic_version"):
                    return str(revision)
    return ""


def _template() -> Path:
    return user_cache_path("valvepoint") / f"empty-mlflow-{metadata.version('mlflow')}.db"


def _local(uri: str | None) -> Path | None:
    address = urlparse(uri or "none:")
    return Path(url2pathname(address.path)) if address.scheme in ("file", "") else None


def _now() -> int:
    return int(time.time() * 1000)
