"""Runs what is missing of a study: jobs out, rows in, and the views brought up to date."""

import signal
import socket
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from valvepoint.errors import InputWarning
from valvepoint.study.extremes import with_extremes
from valvepoint.study.folder import StudyFolder
from valvepoint.study.grid import Planned
from valvepoint.study.jobs import BoundJob, Job, Row, TrialJob
from valvepoint.study.keys import Settings
from valvepoint.study.progress import Reporter
from valvepoint.study.ray_executor import ray_session, run_on_ray
from valvepoint.study.request import Request
from valvepoint.study.storage import write_parquet
from valvepoint.study.store import locked_study, record_launch, store_bound, stored_extremes
from valvepoint.study.summary import summarize, summary_table
from valvepoint.study.tracker import Tracker
from valvepoint.study.values import counted
from valvepoint.study.writer import TrialWriter


class Finished(NamedTuple):
    study: StudyFolder
    summary: pd.DataFrame  # of the whole folder
    configurations: set[str]  # the ids of those that were asked for
    ran: int
    tracked: bool  # whether MLflow has it all
    errors: Counter[str]  # of the trials that failed in this launch


def run_plan(
    request: Request, plan: list[Planned], reporter: Reporter, make_report: Callable[[Path], Any]
) -> Finished:
    settings = request.settings
    with _terminable(), locked_study(settings.output) as study, ExitStack() as cleanup:
        writer = TrialWriter(study)
        if any(c.objective.kind == "normalized" for c, _ in plan):
            reporter.say("Finding the extremes of cost and emission, unless they are stored.")
            plan = with_extremes(plan, partial(stored_extremes, study))
        record_launch(study, request, plan)
        total = sum(len(seeds) for _, seeds in plan)
        missing = sum(1 for _ in _missing(plan, writer, settings))
        bounds = _missing_bounds(plan, study, settings)
        size = f"{counted(len(plan), 'configuration')}, {counted(total, 'trial')}"
        more = f", and {counted(len(bounds), 'bound')}" if bounds else ""
        reporter.say(f"{study.path}: {size}, {total - missing} stored, {missing} to run{more}")
        tracker = Tracker(study.path, settings.tracking)
        cleanup.callback(tracker.abandon)
        errors = Counter[str]()
        if missing or bounds:
            jobs = chain[Job](bounds, _missing(plan, writer, settings))
            with _executor(jobs, settings, reporter) as arrivals:
                try:
                    reporter.start(missing)
                    for rows in arrivals:
                        errors += _receive(rows, study, writer, reporter)
                        tracker.check()
                finally:
                    with _uninterrupted():
                        reporter.stop()
                        writer.flush()
                        summary = _store_summary(study)
        else:
            summary = _store_summary(study)
        if settings.report:
            reporter.say("Writing the report.")
            make_report(study.path)
        if tracker.check():
            reporter.say("Completing MLflow. Ctrl-C is safe: `valvepoint track` can finish it.")
        tracked = tracker.finish()
    return Finished(study, summary, {c.id for c, _ in plan}, missing, tracked, errors)


def _missing(plan: list[Planned], writer: TrialWriter, settings: Settings) -> Iterator[TrialJob]:
    for configuration, seeds in plan:
        for seed in seeds:
            if configuration.trial_id(seed) not in writer.finished:
                yield TrialJob(configuration, seed, settings.trial_timeout)


def _missing_bounds(plan: list[Planned], study: StudyFolder, settings: Settings) -> list[BoundJob]:
    if not settings.bounds:
        return []
    limit = settings.bound_time_limit
    done = {
        key for key, row in study.bounds().items() if row["converged"] or row["time_limit"] >= limit
    }
    problems = {c.problem.fingerprint: c.problem for c, _ in plan}
    return [BoundJob(problem, limit) for key, problem in problems.items() if key not in done]


@contextmanager
def _executor(
    jobs: Iterable[Job], settings: Settings, reporter: Reporter
) -> Iterator[Iterable[list[Row]]]:
    if settings.executor == "serial":
        yield ([job.run(socket.gethostname())] for job in jobs)
        return
    workers = settings.executor_workers
    with (
        ray_session(settings.executor_address, workers) as ray,
        _terminable(),  # again, since Ray has put its own handler in
        closing(run_on_ray(ray, jobs, workers, reporter.say)) as arrivals,
    ):
        yield arrivals


def _receive(
    rows: list[Row], study: StudyFolder, writer: TrialWriter, reporter: Reporter
) -> Counter[str]:
    trials = [row for row in rows if "trial_id" in row]
    writer.add(trials)
    for row in rows:
        if "lower_bound" in row:
            store_bound(study, row)
        elif "trial_id" not in row:
            warnings.warn(row["error"], InputWarning, stacklevel=2)
    errors = Counter(row["error"] for row in trials if row["status"] != "ok")
    reporter.advance(len(trials), errors.total())
    return errors


def _store_summary(study: StudyFolder) -> pd.DataFrame:
    summary = summarize(study)
    write_parquet(study.path / "summary.parquet", summary_table(summary))
    return summary


def _terminable() -> Any:
    """SIGTERM ends a study as Ctrl-C does."""
    return _handling([signal.SIGTERM], signal.default_int_handler)


def _uninterrupted() -> Any:
    return _handling([signal.SIGINT, signal.SIGTERM], signal.SIG_IGN)


@contextmanager
def _handling(signals: list[signal.Signals], handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        signals = []
    usual = {number: signal.signal(number, handler) for number in signals}
    try:
        yield
    finally:
        for number, previous in usual.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)
