"""Makes an experiment mirror a study's folder. Doing so twice adds nothing.

A run is complete once its status and its digest are right, so whatever was cut short is finished.
"""

import csv
import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import Any, Literal

from valvepoint.filesystem.place import Place
from valvepoint.study.store.atomic import reading
from valvepoint.study.store.launches import REPORT
from valvepoint.study.store.lock import driver_of
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.references.fronts import median_shares
from valvepoint.study.store.schema import SCALARS
from valvepoint.study.store.status import read_status
from valvepoint.study.store.summary import summarize
from valvepoint.study.track import page
from valvepoint.study.track.backend import (
    KNOWN_TAGS,
    NOTE,
    REASON,
    STATE,
    Backend,
    Experiment,
    Known,
    MlflowRun,
)
from valvepoint.study.track.client import Client
from valvepoint.study.track.database import (
    Database,
    create_database,
    is_direct,
    mend_artifacts,
    setting_up,
)
from valvepoint.study.track.experiment import STORED, own_experiment
from valvepoint.study.track.runs import (
    CURVES,
    HYPERVOLUME,
    PLACE,
    Row,
    configuration_run,
    regrouped_run,
    run_names,
    trial_run,
    trial_state,
)
from valvepoint.study.track.scenarios import Rows, folded, is_planning
from valvepoint.study.track.server import database_path, home, tracking_uri

# A driver that ends in order still holds the folder during the last update, so it has to be told.
DriverState = Literal["running", "ended", "killed", "unknown"]

_FIGURES = 4
_COMMIT_EVERY = 0.5  # s: other studies, and the UI, wait for the database meanwhile
_IDENTIFYING = ["trial_id", "configuration_id", "status", "finished_at"]


def connect(uri: str) -> Backend:
    path = database_path(uri)
    return Database(path) if path and is_direct(path) else Client(uri)


@contextmanager
def mirrored(study: StudyFolder, level: str, name: str | None = None) -> Iterator["Mirror"]:
    uri = tracking_uri(home(study.path))
    path = database_path(uri)
    with setting_up(path) if path else nullcontext():
        if path and not (path.exists() and path.stat().st_size):
            create_database(path)
        elif path:
            mend_artifacts(path)
        with closing(connect(uri)) as backend:
            experiment = own_experiment(backend, study, name)
    with closing(connect(uri)) as backend:
        yield Mirror(study, level, backend, experiment)


class Mirror:
    def __init__(
        self, study: StudyFolder, level: str, backend: Backend, experiment: Experiment
    ) -> None:
        self._study = study
        self._level = level
        self._backend = backend
        self.experiment = experiment
        self.created = self.written = 0
        self._parents: dict[str, Known] = {}
        self._children: dict[str, Known] = {}
        self._names: dict[str, str] = {}
        self._scenarios: dict[str, str | None] = {}  # their names, by the key of a parent
        self._episodes: dict[str, tuple[str, str]] = {}  # each one's scenario, and its own words
        self._sent: dict[Place, int] = {}  # the files whose trials MLflow has, with their sizes
        self._seen: Any = None
        self._committed = time.monotonic()
        for run in backend.runs(experiment.id):
            if "trial_id" in run.tags:
                self._children[run.tags["trial_id"]] = run
            elif "configuration_id" in run.tags:
                self._parents[run.tags["configuration_id"]] = run

    def update(self, state: DriverState, is_late: Callable[[], bool]) -> bool:
        """Returns whether all was sent. The states go first, and the trials until it `is_late`."""
        driver = driver_of(self._study.path)
        if state != "unknown":
            pid = None if state == "ended" else driver.pid
            driver = driver._replace(alive=state == "running", pid=pid)
        self._study.manifest.update(StudyFolder.open(self._study.path).manifest)
        study = self._study.snapshot()
        if driver.alive and self._seen == (seen := (study.sizes(), repr(study.manifest))):
            return self._send_trials(study, is_late)
        status = read_status(study, driver)
        proofs = study.manifest.get("impossible", {})
        configurations, summary, self._episodes = folded(
            status.configurations, summarize(study), proofs
        )
        volumes = median_shares(study)
        names = run_names(configurations)
        if names != self._names:
            self._names = names
            self._sent = {}
        self._scenarios = {row["configuration_id"]: row["scenario"] for row in configurations}
        parents = self._send_parents(configurations, summary, volumes, driver.alive)
        holder = (
            None if driver.alive else self._attach_report([p for p in parents if not p.deleted])
        )
        of_fronts = bool(volumes) and len(volumes) == len(summary)
        tags = {
            STORED: str(sum(row["done"] + row["failed"] for row in configurations)),
            **page.views(configurations, names, any(row["reason"] for row in summary), of_fronts),
        }
        if page.SIGNATURE in self.experiment.tags.get(NOTE, page.SIGNATURE):
            tags[NOTE] = page.description(
                study, status, self.experiment.id, holder, self._level == "trials"
            )
        known = self.experiment.tags
        self._backend.tag(self.experiment.id, {k: v for k, v in tags.items() if known.get(k) != v})
        self._backend.commit()
        known |= tags
        self._seen = seen if driver.alive else None
        return self._send_trials(study, is_late)

    def _send_parents(
        self, configurations: Rows, summary: Rows, volumes: Row, running: bool
    ) -> list[Known]:
        progress = {row["configuration_id"]: row for row in configurations}
        now = int(time.time() * 1000)
        if is_planning(configurations):
            for place, key in enumerate(progress, 1):
                progress[key] = progress[key] | {PLACE: place}
            for key in self._parents.keys() - progress.keys():
                self._send(self._parents, "configuration_id", key, now, regrouped_run(key, now))
        parents = []
        for results in summary:
            key = results["configuration_id"]
            row = progress[key] | results | {HYPERVOLUME: volumes.get(key)}
            started = int(1000 * row["first_started"]) if row["first_started"] else now
            had_reason = key in self._parents and bool(self._parents[key].tags.get(REASON))
            run = configuration_run(row, self._names[key], running, now, had_reason)
            parents.append(self._send(self._parents, "configuration_id", key, started, run))
        return parents

    def _send_trials(self, study: StudyFolder, is_late: Callable[[], bool]) -> bool:
        for path, size in study.sizes().items() if self._level == "trials" else ():
            if self._sent.get(path) == size:
                continue
            if any(map(self._is_wanted, study.read(path, size, _IDENTIFYING).to_pylist())):
                for batch in study.read(path, size, [*SCALARS, *CURVES]).to_batches(200):
                    for row in filter(self._is_wanted, batch.to_pylist()):
                        if is_late():
                            self._backend.commit()
                            return False
                        self._send_trial(row)
                self._backend.commit()
            self._sent[path] = size
        return True

    def _place(self, row: dict[str, Any]) -> tuple[str, str]:
        """The key of a trial's parent, and the trial's name."""
        key, words = self._episodes.get(row["configuration_id"], (row["configuration_id"], ""))
        return key, f"{words} {self._names[key]}".lstrip()[:220]

    def _is_wanted(self, row: dict[str, Any]) -> bool:
        state = trial_state(row, self._place(row)[1])
        return _differs(self._children.get(row["trial_id"]), *state)

    def _send_trial(self, row: dict[str, Any]) -> None:
        key, name = self._place(row)
        started, run = trial_run(row, name, self._scenarios[key], self._parents[key].id)
        self._send(self._children, "trial_id", row["trial_id"], started, run)

    def _send(
        self, runs: dict[str, Known], tag: str, key: str, started: int, run: MlflowRun
    ) -> Known:
        known = runs.get(key)
        if _differs(known, run.status, run.tags[STATE]):
            if known is None:
                run_id = self._backend.create(self.experiment.id, run.name, started, {tag: key})
                self.created += 1
                run = _without_blanks(run)
            else:
                run_id = known.id
            self._backend.write(run_id, run)
            self.written += 1
            tags = {name: run.tags[name] for name in KNOWN_TAGS if name in run.tags}
            runs[key] = Known(run_id, run.status, tags)
            if time.monotonic() > self._committed + _COMMIT_EVERY:
                self._backend.commit()
                time.sleep(0.02)
                self._committed = time.monotonic()
        return runs[key]

    def _attach_report(self, parents: list[Known]) -> str | None:
        """To the run of the first configuration, whose id is returned."""
        report = self._study.path / REPORT
        if not parents or not reading(report, report.is_file):
            return None
        self._backend.commit()
        self._backend.attach(parents[0].id, REPORT, reading(report, report.read_bytes))
        # By number, so that a later report's figures take the place of these.
        for number, path in enumerate(_main_figures(self._study.path), 1):
            content = reading(path, path.read_bytes)
            self._backend.attach(parents[0].id, f"figure-{number}.png", content)
        return parents[0].id


def _main_figures(folder: Place) -> list[Place]:
    """Those of the report's findings, in their order, and then any others."""
    drawn = reading(folder, lambda: list[Place]((folder / "figures").glob("*.png")))
    by_name = {path.name: path for path in drawn}
    shown = list[str]()
    with suppress(OSError, ValueError, csv.Error):  # a spreadsheet may have saved it otherwise
        lines = (folder / "tables" / "findings.csv").read_bytes().decode().splitlines()
        shown = [f"{row.get('figure')}.png" for row in csv.DictReader(lines)]
    names = [name for name in dict.fromkeys([*shown, *sorted(by_name)]) if name in by_name]
    return [by_name[name] for name in names[:_FIGURES]]


def _without_blanks(run: MlflowRun) -> MlflowRun:
    """They only clear what a run had before."""
    tags = {name: text for name, text in run.tags.items() if text}
    metrics = [metric for metric in run.metrics if not math.isnan(metric.value)]
    return run._replace(tags=tags, metrics=metrics)


def _differs(known: Known | None, status: str, state: str) -> bool:
    if known is None:
        return True
    return not known.deleted and (known.status, known.tags.get(STATE)) != (status, state)
