"""Keeps a bounded number of tasks in flight on Ray, and decides who is at fault when one fails."""

import math
import pickle
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from valvepoint.errors import InputError, InputWarning
from valvepoint.study.execute.jobs import Job, Result
from valvepoint.study.execute.ray.autoscaling import Demand
from valvepoint.study.execute.ray.batching import Batcher, JobBatch
from valvepoint.study.execute.ray.nodes import RayNodes, lacking_module
from valvepoint.study.execute.ray.session import Cluster, last_line
from valvepoint.study.execute.ray.worker import GRACE, task_function
from valvepoint.wording import counted

ATTEMPTS = 3  # of a job that is alone in its task when the worker dies
_TASKS_PER_PROCESSOR = 2  # one running, and one waiting so that no worker idles
_FEW = 4  # tasks, which are collected one by one
_POLL, _CENSUS = 0.5, 2.0  # s
_PATIENCE = 15.0  # s without a usable processor, before the user is told


class Flight(NamedTuple):
    batch: JobBatch
    share: int  # of a node's processors, which it keeps others from
    node: str | None  # if it was sent to a certain one


class RayExecutor:
    """What it learns of nodes and of memory holds for all later jobs."""

    def __init__(self, cluster: Cluster, workers: int | None, say: Callable[[str], None]) -> None:
        self._cluster = cluster
        self._ray = cluster.ray
        self._workers = workers
        self._say = say
        self._nodes = RayNodes()
        self._demand = Demand(cluster.ray)
        self._batcher = Batcher((), 0)
        self._flying = dict[Any, Flight]()
        self._room, self._largest = 0, 1  # for tasks in flight; the processors of a node
        self._shares: dict[str, int] = {}  # by kind of job, once it has run out of memory
        self._has_crashed = False
        task = self._ray.remote(max_retries=0)(task_function())
        self._task = cache(
            lambda share, where: task.options(
                num_cpus=share, label_selector={"ray.io/node-id": where} if where else None
            )
        )

    def run(
        self, jobs: Iterable[Job], count: int, is_one_taken: Callable[[], bool] = lambda: False
    ) -> Iterator[list[Result]]:
        """Results as they arrive, and an empty list now and then while none does.

        While `is_one_taken`, a job outside Ray has one of the processors.
        """
        ray = self._ray
        self._batcher = Batcher(jobs, count)
        self._flying = {}
        flying = self._flying
        counted_at = -math.inf
        self._idle_since = time.monotonic()
        try:
            while True:
                if time.monotonic() > counted_at + _CENSUS or not self._room:
                    self._take_census()
                    counted_at = time.monotonic()
                room = self._batcher.workers - 1 if is_one_taken() else self._room
                while len(flying) < max(room, 1) and (batch := self._batcher.take()):
                    self._send(batch)
                if not flying:
                    return
                yield [one for ref in self._ready() for one in self._collect(ref, flying.pop(ref))]
        except ray.exceptions.RayError as error:
            raise InputError(
                f"Ray failed: {last_line(error)} Finished trials are stored. "
                "Check the cluster, then run the same command again."
            ) from None

    def close(self) -> None:
        """Ray ends a driver's tasks as it disconnects. To cancel one that is just ending can crash
        the driver, so that is done only if the connection stays, and after the trials are stored.
        """
        with suppress(self._ray.exceptions.RayError):  # the head has gone, and all this with it
            self._demand.withdraw()
            for ref in self._flying if self._cluster.stays_connected else ():
                self._ray.cancel(ref, force=True)

    def _ready(self) -> list[Any]:
        """Each waking costs the driver time, so it sleeps on while workers have tasks waiting."""
        refs = list(self._flying)
        waiting = len(refs) - self._batcher.workers
        if waiting >= _FEW:
            return list(self._ray.wait(refs, num_returns=waiting // 2, timeout=_POLL)[0])
        ready = self._ray.wait(refs, timeout=_POLL)[0]
        if ready and len(refs) > _FEW:
            ready = self._ray.wait(refs, num_returns=len(refs), timeout=0)[0]
        return list(ready)

    def _take_census(self) -> None:
        """Nodes come and go."""
        self._nodes.update(self._ray.nodes())
        usable = self._nodes.usable()
        processors = sum(usable.values())
        self._largest = max(usable.values(), default=1)
        self._room = _TASKS_PER_PROCESSOR * processors
        if self._workers and self._workers < processors:
            self._room = self._workers
        self._batcher.workers = max(min(self._room, processors), 1)
        for ref, flight in list(self._flying.items()):  # Ray would let these wait for ever
            if flight.share > self._largest or (flight.node and flight.node not in usable):
                self._batcher.again(self._flying.pop(ref).batch)
        tasks = self._batcher.tasks_left() + len(self._flying)
        if not tasks:
            return
        if not self._cluster.is_ours:
            self._demand.state(min(tasks, self._workers or tasks), processors)
        if processors:
            self._idle_since = time.monotonic()
        else:
            self._without_processors()

    def _without_processors(self) -> None:
        overdue = time.monotonic() > self._idle_since + _PATIENCE
        final = not self._cluster.may_grow()
        if self._nodes.aside and (overdue or final):
            raise InputError(
                f"No node can run the study. {list(self._nodes.aside.values())[-1]} Once every "
                "node has the driver's Valvepoint and packages, run the same command again."
            )
        if final:
            raise InputError(
                "Ray has ended on every worker node. Finished trials are stored. Look for the "
                "cause in the lines above, then run the same command again."
            )
        if overdue and not self._nodes.aside:
            hint = " One with less than a whole processor needs `ray start --num-cpus=1`."
            text = "The cluster has no processors. Waiting for a worker node to join."
            self._say(text if self._cluster.is_ours else text + hint)
            self._idle_since = math.inf

    def _send(self, batch: JobBatch) -> None:
        share = min(self._shares.get(batch.jobs[0].kind, 1), self._largest)
        node = None
        if batch.crashes or batch.failures:  # then it matters which node has it
            node = self._nodes.other_than(batch.failures) or self._nodes.other_than(())
        if node:
            whole = self._nodes.usable()[node]
            # The system's own killer ends a worker for lack of memory, and gives no reason.
            alone = batch.crashes == ATTEMPTS - 1 and self._cluster.is_ours
            share = whole if alone else min(share, whole)
        aside = ",".join(self._nodes.aside)
        task = self._task(share, node or (aside and f"!in({aside})"))
        self._flying[task.remote(pickle.dumps(batch.jobs))] = Flight(batch, share, node)

    def _collect(self, ref: Any, flight: Flight) -> list[Result]:
        errors = self._ray.exceptions
        batch = flight.batch
        try:
            node, answer = pickle.loads(self._ray.get(ref))
        except errors.OutOfMemoryError:
            return self._out_of_memory(flight)
        except (errors.WorkerCrashedError, errors.RayTaskError) as error:
            if not self._has_crashed:
                self._has_crashed = True
                self._say(f"A worker has died. Its trials run again, {ATTEMPTS} times at most.")
            return self._crashed(flight, self._crash_cause(error, batch.jobs[0]))
        except (
            errors.NodeDiedError,
            errors.ObjectLostError,
            errors.LocalRayletDiedError,
            errors.TaskUnschedulableError,
        ):
            self._batcher.again(batch)
            return []
        if isinstance(answer, str):
            self._set_aside(node, answer)
            self._batcher.again(batch)
            return []
        results, seconds = answer
        self._batcher.finished(batch, len(results), seconds)
        return [
            result
            for job, result in zip(batch.jobs, results, strict=False)
            if self._stands(result, node, batch._replace(jobs=[job]))
        ]

    def _stands(self, result: Result, node: str, batch: JobBatch) -> bool:
        """Whether the result is the job's own. If its node may be at fault, the job goes again."""
        error = result.error
        if not error:
            self._nodes.succeeded(node, batch.failures)
            return True
        module = lacking_module(error)
        if module:
            self._set_aside(node, f"cannot import {module}, which the driver can")
        if node not in self._nodes.aside:
            batch = batch._replace(failures={**batch.failures, node: error})
            if error.startswith("Timeout") or self._nodes.agree(batch.failures):
                return True
        self._batcher.again(batch)
        return False

    def _set_aside(self, node: str, reason: str) -> None:
        if node not in self._nodes.aside:
            self._nodes.update(self._ray.nodes())  # for its name, if it has only just joined
            self._nodes.set_aside(node, reason)
            self._room = 0  # which calls for a census

    def _crashed(self, flight: Flight, cause: str) -> list[Result]:
        batch = flight.batch
        if len(batch.jobs) == 1:
            where = {flight.node: "its worker crashed"} if flight.node else {}
            batch = JobBatch(batch.jobs, batch.crashes + 1, {**batch.failures, **where})
        if batch.crashes >= ATTEMPTS:
            return [batch.jobs[0].failed(cause)]
        self._batcher.again(batch)
        return []

    def _crash_cause(self, error: Exception, job: Job) -> str:
        if isinstance(error, self._ray.exceptions.RayTaskError):
            return last_line(error)
        cause = f"{type(error).__name__}: its worker crashed in each of {ATTEMPTS} attempts."
        if job.timeout:
            limit = f"trial_timeout={job.timeout:g}"
            return f"{cause} A worker is also ended {GRACE:g} s after {limit}."
        return f"{cause} The system also ends a worker that takes too much memory."

    def _out_of_memory(self, flight: Flight) -> list[Result]:
        """Ray has ended the task. From now on its like take twice the share of their node."""
        if flight.share >= (self._nodes.usable().get(flight.node or "") or self._largest):
            return self._crashed(
                flight,
                "Out of memory: its node ran out, also with no other trial on it. Use a node "
                "with more memory, or a smaller population or system.",
            )
        kind = flight.batch.jobs[0].kind
        share = min(2 * flight.share, self._largest)
        if share > max(self._shares.values(), default=1):
            warnings.warn(
                "A node ran out of memory, and Ray ended a trial. Such trials now run fewer at "
                f"once: at most {counted(self._largest // share, 'trial')} on a node.",
                InputWarning,
                stacklevel=2,
            )
        self._shares[kind] = max(share, self._shares.get(kind, 1))
        self._batcher.again(flight.batch)
        return []
