"""Decides what the next task holds: short jobs travel together, and lost ones go again alone."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from valvepoint.study.execute.jobs import Job

# Aimed at, so that a task's own cost is a small part. Toward the end, tasks get shorter, so that no
# worker is left with much.
_SHORTEST_TASK, _LONGEST_TASK = 0.25, 1.0  # s
_ROUNDS = 4  # of tasks that the work left should still give each worker
_MAX_BATCH = 100


class JobBatch(NamedTuple):
    jobs: list[Job]
    crashes: int = 0
    failures: Mapping[str, str] = {}  # of its one job: the error, by the node that gave it


class Batcher:
    def __init__(self, jobs: Iterable[Job], count: int) -> None:
        self._jobs = iter(jobs)
        self._left = count
        self.workers = 1
        self._next = next(self._jobs, None)
        self._retries: deque[JobBatch] = deque()
        self._seconds: dict[str, float] = {}  # by kind, of the latest job

    def take(self) -> JobBatch | None:
        if self._retries:
            return self._retries.popleft()
        if self._next is None:
            return None
        kind = self._next.kind
        jobs = list[Job]()
        size = self._size(kind)
        while self._next is not None and self._next.kind == kind and len(jobs) < size:
            jobs.append(self._next)
            self._next = next(self._jobs, None)
        self._left -= len(jobs)
        return JobBatch(jobs)

    def tasks_left(self) -> int:
        """If all jobs are like the next."""
        fresh = math.ceil(self._left / self._size(self._next.kind)) if self._next else 0
        return fresh + len(self._retries)

    def finished(self, batch: JobBatch, done: int, seconds: float) -> None:
        """A worker returns early from a batch that proves slow; the rest goes again."""
        self._seconds[batch.jobs[0].kind] = max(seconds / done, 1e-6)
        self._retries.extend(JobBatch([job]) for job in batch.jobs[done:])

    def again(self, batch: JobBatch) -> None:
        """Job by job, to find the one that is at fault."""
        self._retries.extend(batch._replace(jobs=[job]) for job in batch.jobs)

    def _size(self, kind: str) -> int:
        each = self._seconds.get(kind, _LONGEST_TASK)
        fair = each * self._left / (_ROUNDS * self.workers)
        seconds = min(max(fair, _SHORTEST_TASK), _LONGEST_TASK)
        return max(int(min(seconds / each, _MAX_BATCH)), 1)
