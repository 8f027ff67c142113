"""Any MLflow, through its own client."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from valvepoint.study.track.backend import KNOWN_TAGS, Experiment, Known, MlflowRun
from valvepoint.study.track.server import RETRIES, mlflow_environment

_PAGE = 1000
_BATCH = 90  # a batch takes 100 parameters at most
_DEFAULT_ARTIFACTS = Path("mlruns")  # MLflow 3.7 makes it on opening a database, and we need none


class Client:
    def __init__(self, uri: str) -> None:
        os.environ.update(mlflow_environment())
        import mlflow

        for name in ("mlflow", "alembic", "urllib3"):
            logging.getLogger(name).setLevel(logging.ERROR)
        was_there = _DEFAULT_ARTIFACTS.exists()
        self._client = mlflow.MlflowClient(uri)
        if not was_there:
            with suppress(OSError):
                _DEFAULT_ARTIFACTS.rmdir()
        self._entities = mlflow.entities
        release = tuple(int(number) for number in re.findall(r"\d+", mlflow.__version__)[:2])
        self._repeats_safely = release >= (3, 18)

    def experiments(self, study_id: str) -> list[Experiment]:
        found = self._client.search_experiments(filter_string=f"tags.study_id = '{study_id}'")
        return [_experiment(e) for e in sorted(found, key=lambda e: e.creation_time or 0)]

    def named(self, name: str) -> Experiment | None:
        found = self._client.get_experiment_by_name(name)
        return _experiment(found) if found else None

    def create_experiment(self, name: str, artifacts: str | None, tags: dict[str, str]) -> str:
        with self._creating():
            return str(self._client.create_experiment(name, artifacts, tags))

    def tag(self, experiment: str, tags: Mapping[str, str]) -> None:
        for key, value in tags.items():
            self._client.set_experiment_tag(experiment, key, value)

    def runs(self, experiment: str) -> Iterator[Known]:
        token = None
        everything = self._entities.ViewType.ALL
        while True:
            page = self._client.search_runs(
                [experiment], run_view_type=everything, max_results=_PAGE, page_token=token
            )
            for run in page:
                tags = {key: run.data.tags[key] for key in KNOWN_TAGS if key in run.data.tags}
                yield Known(
                    run.info.run_id, run.info.status, tags, run.info.lifecycle_stage != "active"
                )
            token = page.token
            if not token:
                return

    def create(self, experiment: str, name: str, started: int, tags: dict[str, str]) -> str:
        with self._creating():
            return str(self._client.create_run(experiment, started, tags, name).info.run_id)

    def write(self, run_id: str, run: MlflowRun) -> None:
        entities = self._entities
        parameters = [entities.Param(*item) for item in run.parameters.items()]
        tags = [
            entities.RunTag(*item) for item in ({"mlflow.runName": run.name} | run.tags).items()
        ]
        while len(parameters) > _BATCH:
            self._client.log_batch(run_id, params=parameters[:_BATCH], synchronous=True)
            del parameters[:_BATCH]
        metrics = [entities.Metric(*metric) for metric in run.metrics]
        self._client.log_batch(run_id, metrics, parameters, tags, synchronous=True)
        if run.status == "RUNNING":
            self._client.update_run(run_id, run.status)
        else:
            self._client.set_terminated(run_id, run.status, run.ended)

    def attach(self, run_id: str, name: str, content: bytes) -> None:
        with TemporaryDirectory() as folder:
            path = Path(folder, name)
            path.write_bytes(content)
            self._client.log_artifact(run_id, str(path))

    def commit(self) -> None:
        """Each call has taken effect already."""

    def close(self) -> None:
        """MLflow keeps its connections."""

    @contextmanager
    def _creating(self) -> Iterator[None]:
        """An older client repeats a request whose answer was lost, and so would create twice."""
        retries = os.environ[RETRIES]
        if not self._repeats_safely:
            os.environ[RETRIES] = "0"
        try:
            yield
        finally:
            os.environ[RETRIES] = retries


def _experiment(found: Any) -> Experiment:
    deleted = found.lifecycle_stage != "active"
    return Experiment(str(found.experiment_id), found.name, dict(found.tags), deleted)
