"""A study from end to end: plan what is missing, execute it, store it, and track it."""

import importlib
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import pandas as pd

from valvepoint.errors import InputError, InputWarning
from valvepoint.filesystem.place import Place
from valvepoint.study.execute.executor import Executor
from valvepoint.study.execute.extremes import check_caps, needed_extremes, with_extremes
from valvepoint.study.execute.jobs import (
    BoundJob,
    ExtremesJob,
    Failure,
    Job,
    Result,
    TrialJob,
    TrialResult,
)
from valvepoint.study.execute.progress import Reporter
from valvepoint.study.execute.signals import terminable, uninterrupted
from valvepoint.study.execute.slurm.job import HANDOVER
from valvepoint.study.plan.grid import Planned, merged
from valvepoint.study.plan.keys import Settings
from valvepoint.study.plan.request import Request
from valvepoint.study.store.launches import outdate_report, record_launch
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.versions import Versions
from valvepoint.study.store.writer import StudyWriter, locked_study
from valvepoint.study.track.process import Tracker
from valvepoint.wording import counted


class Finished(NamedTuple):
    study: StudyFolder
    summary: pd.DataFrame  # of the whole folder
    configurations: set[str]  # the ids of those that were asked for
    ran: int
    tracked: str | None  # the id of its experiment, if MLflow has it all
    errors: Counter[str]  # of the trials that failed in this launch


def run_plan(
    request: Request, plan: list[Planned], reporter: Reporter, make_report: Callable[[Place], Any]
) -> Finished:
    check_caps(plan)  # before a folder is made
    with launched(request, reporter) as launch:
        launch.run(plan)
        return launch.finish(make_report)


@contextmanager
def launched(request: Request, reporter: Reporter) -> Iterator["Launch"]:
    """Holds one lock, one executor and one tracker, for any number of rounds of trials."""
    settings = request.settings
    executor = Executor(settings, reporter, partial(_import_drawing, settings))  # checks its keys
    lock = locked_study(settings.output, HANDOVER if settings.executor == "slurm" else 0)
    with terminable(), lock as writer, ExitStack() as cleanup, executor:
        yield Launch(request, reporter, writer, executor, cleanup)


class Launch:
    """Call `run` for each round, and then `finish`."""

    def __init__(
        self,
        request: Request,
        reporter: Reporter,
        writer: StudyWriter,
        executor: Executor,
        cleanup: ExitStack,
    ) -> None:
        self.study = writer.study
        self._request = request
        self._reporter = reporter
        self._writer = writer
        self._executor = executor
        self._cleanup = cleanup
        self._versions = Versions(self.study)
        self._asked = set[str]()
        self._ran = 0
        self._errors = Counter[str]()

    def run(self, plan: list[Planned], announce: bool = True) -> list[Planned]:
        """Store the plan's missing trials. Returns it with the ids that its rows have."""
        settings = self._request.settings
        reporter = self._reporter
        writer = self._writer
        identified = self._versions.distinct(self._scaled(self._versions.placed(plan)))
        plan = merged(identified, lambda configuration: configuration.id)
        record_launch(self.study, self._request, plan, self._versions)
        copied = writer.copy([each for each in plan if self._versions.can_copy(each.configuration)])
        self._asked |= {configuration.id for configuration, _ in plan}
        missing = sum(1 for _ in _missing_trials(plan, writer, settings))
        bounds = _missing_bounds(plan, self.study, settings)
        if missing or bounds or copied:
            outdate_report(self.study)
        if announce:
            reporter.say(_announcement(self.study, plan, missing, len(bounds)))
        tracker = self._tracker
        self._ran += missing
        jobs = chain[Job](bounds, _missing_trials(plan, writer, settings))
        try:
            reporter.start(missing)
            for results in self._executor.run(jobs, missing + len(bounds)):
                writer.add(results)
                self._errors += _tally(results, reporter)
                tracker.check()
        finally:
            with uninterrupted():
                reporter.stop()
                self._summary = writer.conclude()
        return identified

    def finish(self, make_report: Callable[[Place], Any]) -> Finished:
        self._executor.release()
        if self._request.settings.report:
            self._reporter.say("Writing the report.")
            make_report(self.study.path)
        if self._tracker.check():
            self._reporter.say(
                "Completing MLflow. Ctrl-C is safe: `valvepoint track` can finish it."
            )
        tracked = self._tracker.finish()
        return Finished(self.study, self._summary, self._asked, self._ran, tracked, self._errors)

    @cached_property
    def _tracker(self) -> Tracker:
        """Starts with the first round, when the folder says what it will hold."""
        tracker = Tracker(self.study.path, self._request.settings.tracking)
        self._cleanup.callback(tracker.abandon)
        return tracker

    def _scaled(self, plan: list[Planned]) -> list[Planned]:
        """The plan with the extremes that `normalized` needs. They enter its trials' ids."""
        needed = needed_extremes(plan)
        stored = self.study.all_extremes()
        jobs = [ExtremesJob(key, *case) for key, case in needed.items() if key not in stored]
        if jobs:
            self._reporter.say("Finding the extremes of cost and emission.")
            for results in self._executor.run(jobs, len(jobs)):
                self._writer.add(results)
                for result in results:
                    if isinstance(result, Failure):
                        raise InputError(result.error)
        return with_extremes(plan, self.study.all_extremes())


def _import_drawing(settings: Settings) -> None:
    """The report will need it, and it takes as long to load as a worker takes to start."""
    if settings.report:
        importlib.import_module("matplotlib.figure")


def _missing_trials(
    plan: list[Planned], writer: StudyWriter, settings: Settings
) -> Iterator[TrialJob]:
    for configuration, seeds in plan:
        for seed in seeds:
            if not writer.has(configuration.trial_id(seed)):
                yield TrialJob(configuration, seed, settings.trial_timeout)


def _missing_bounds(plan: list[Planned], study: StudyFolder, settings: Settings) -> list[BoundJob]:
    if not settings.bounds:
        return []
    limit = settings.bound_time_limit
    done = {
        key for key, row in study.bounds().items() if row["converged"] or row["time_limit"] >= limit
    }
    problems = {c.problem_id: c for c, _ in plan if not c.impossible}
    return [BoundJob(key, c.problem, limit) for key, c in problems.items() if key not in done]


def _announcement(study: StudyFolder, plan: list[Planned], missing: int, bounds: int) -> str:
    total = sum(len(seeds) for _, seeds in plan)
    size = f"{counted(len(plan), 'configuration')}, {counted(total, 'trial')}"
    more = f", and {counted(bounds, 'bound')}" if bounds else ""
    impossible = sum(bool(c.impossible) for c, _ in plan)
    if impossible:
        size = size.replace(",", f" ({impossible} proven impossible),", 1)
    return f"{study.path}: {size}, {total - missing} stored, {missing} to run{more}"


def _tally(results: list[Result], reporter: Reporter) -> Counter[str]:
    """Tell the user of these results. Returns the failed trials' errors."""
    for result in results:
        if isinstance(result, Failure):
            warnings.warn(result.error, InputWarning, stacklevel=2)
    trials = [result for result in results if isinstance(result, TrialResult)]
    errors = Counter(trial.error for trial in trials if trial.error)
    reporter.advance(len(trials), errors.total())
    return errors
