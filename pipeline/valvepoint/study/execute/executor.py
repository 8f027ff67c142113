"""Runs jobs where the settings say: in this process, or in workers."""

import socket
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import Self

from valvepoint.errors import InputError, InputWarning
from valvepoint.study.execute.head_start import HeadStart
from valvepoint.study.execute.jobs import Job, Result
from valvepoint.study.execute.machine import processors
from valvepoint.study.execute.progress import Reporter
from valvepoint.study.execute.ray.executor import RayExecutor
from valvepoint.study.execute.ray.session import TRY_SERIAL, has_ray, is_embedded, ray_session
from valvepoint.study.execute.slurm.job import allocation
from valvepoint.study.execute.slurm.nodes import node_count
from valvepoint.study.plan.keys import Settings
from valvepoint.wording import counted

_SLURM_KEYS = ("nodes", "cpus", "time", "partition", "account", "options")
_POLL = 0.1  # s


class Executor:
    """A context. Once Ray has started, it serves all later jobs until the release."""

    def __init__(
        self, settings: Settings, reporter: Reporter, meanwhile: Callable[[], object]
    ) -> None:
        """`meanwhile` is the driver's own work, for a moment in which it would only wait."""
        _check(settings)
        self._settings = settings
        self._reporter = reporter
        self._meanwhile = meanwhile
        self._ray: RayExecutor | None = None
        self._session = ExitStack()
        self._first = HeadStart()
        self._ending: threading.Thread | None = None
        self._has_room = (settings.executor_workers or processors()) > 1  # for Ray's workers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._first.close()
        if self._ending:
            self._ending.join()
        self._session.close()

    def run(self, jobs: Iterable[Job], count: int) -> Iterator[list[Result]]:
        """Results as they arrive, and an empty list now and then while none does."""
        settings = self._settings
        if count == 1:
            jobs = list(jobs)
        # Ray takes seconds to start, and has nothing to give a lone job that needs no guard.
        lone = count == 1 and not any(job.needs_worker for job in jobs)
        if not count or settings.executor == "serial" or (lone and self._is_local()):
            return self._in_this_process(jobs)
        if self._is_local() and not has_ray():
            message = "Ray is not installed, so the trials run one by one. executor=serial says so."
            warnings.warn(message, InputWarning, stacklevel=1)
            return self._in_this_process(jobs)
        if self._is_local():
            return self._with_head_start(jobs, count)
        self._ray = self._ray or self._start_ray()
        return self._ray.run(jobs, count)

    def release(self) -> None:
        """No more jobs will come. Ray takes a second to end, and does so meanwhile."""
        self._first.close()
        self._ending = threading.Thread(target=self._session.close)
        self._ending.start()

    def _in_this_process(self, jobs: Iterable[Job]) -> Iterator[list[Result]]:
        for job in jobs:
            yield [job.run(socket.gethostname(), self._reporter.follow())]

    def _with_head_start(self, jobs: Iterable[Job], count: int) -> Iterator[list[Result]]:
        """Ray starts only if the work is long enough, or if the first worker fails."""
        first = self._first
        first.begin(jobs, count)
        if not first.needs_help():
            self._meanwhile()
        while first.is_busy and not self._ray:
            if not (self._has_room and first.needs_help()):
                yield first.results(_POLL)
                continue
            try:
                self._ray = self._start_ray()
            except (InputError, KeyboardInterrupt) as error:
                yield first.results()  # to be stored
                if not isinstance(error, InputError) or allocation():  # which must not stand idle
                    raise
                message = f"{str(error).removesuffix(TRY_SERIAL)} The trials go on with one worker."
                warnings.warn(message, InputWarning, stacklevel=1)
                self._has_room = False
        while True:
            was_busy = first.is_busy
            rest, left = first.hand_back()
            yield first.results(0 if left or not was_busy else _POLL)
            if left:
                self._ray = self._ray or self._start_ray()
                for results in self._ray.run(rest, left, lambda: first.is_busy):
                    yield results + first.results()
            elif not was_busy:
                break
        if self._ray:
            first.close()

    def _is_local(self) -> bool:
        return self._ray is None and is_embedded(self._settings)

    def _start_ray(self) -> RayExecutor:
        settings = self._settings
        say = self._reporter.say
        if settings.executor == "slurm":
            say(f"Starting Ray on the {counted(node_count(), 'node')} of job {allocation()}.")
        cluster = self._session.enter_context(ray_session(settings))
        executor = RayExecutor(cluster, settings.executor_workers, say)
        self._session.callback(executor.close)
        return executor


def _check(settings: Settings) -> None:
    on_slurm = settings.executor == "slurm"
    if on_slurm and not allocation():
        raise InputError(
            "From Python, executor=slurm uses the allocation that it runs in, and there is none. "
            "Start the script with sbatch or salloc, or submit the study with `valvepoint run`."
        )
    for key in ("address",) if on_slurm else _SLURM_KEYS:
        if getattr(settings, f"executor_{key}") is not None:
            message = f"executor.{key} has no effect with executor={settings.executor}."
            remedy = "" if on_slurm else " Add executor=slurm to submit a job."
            warnings.warn(message + remedy, InputWarning, stacklevel=2)
