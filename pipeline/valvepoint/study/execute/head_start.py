"""One worker process that starts on the jobs at once, while Ray starts or in its place.

It is a process, and no thread, so that Ctrl-C can end it and a crash spares the driver. It passes
no verdict on a job that it cannot finish: that job goes back, and Ray's attempts decide.
"""

import os
import pickle
import queue
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import IO, Any

from valvepoint.study.execute.jobs import Job, Result
from valvepoint.study.execute.ray.worker import run_batch
from valvepoint.study.execute.signals import OWN_GROUP, private_input

# Ray and its workers take about this long to start, so less work than that is done sooner without.
_WORTH_RAY = 5.0  # s
_FEW = 16  # jobs. With more, Ray starts without waiting to see how long they take


class HeadStart:
    """A thread feeds the process, since Ray's start holds up the driver's own."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._results: queue.SimpleQueue[list[Result]] = queue.SimpleQueue()
        self._turn = threading.Lock()
        self._jobs: Iterator[Job] = iter(())
        self._left = self._done = 0  # jobs that it has not begun, and that it has finished
        self._spent = 0.0  # s on those, without importing and compiling
        self._since: float | None = None  # when the present job began
        self.is_busy = False

    def begin(self, jobs: Iterable[Job], count: int) -> None:
        self._jobs = iter(jobs)
        self._left = count
        self.is_busy = True
        threading.Thread(target=self._feed, daemon=True).start()

    def needs_help(self) -> bool:
        """Whether more workers would pay. The rounds of a tuning add up."""
        since = self._since
        running = time.monotonic() - since if since else 0.0
        each = max(self._spent / max(self._done, 1), running)
        is_long = self._spent + running + each * self._left > _WORTH_RAY
        return self._left > _FEW or (self._left > 0 and is_long)

    def results(self, wait: float = 0.0) -> list[Result]:
        found: list[Result] = []
        with suppress(queue.Empty):
            found += self._results.get(timeout=wait)
            while True:
                found += self._results.get_nowait()
        return found

    def hand_back(self) -> tuple[Iterator[Job], int]:
        """The jobs that it has not begun, and their count. It goes on with the present one."""
        with self._turn:
            rest = self._jobs, self._left
            self._jobs = iter(())
            self._left = 0
        return rest

    def close(self) -> None:
        self.hand_back()
        self._end_process()

    def _end_process(self) -> None:
        process = self._process
        if process:
            process.kill()
            process.wait()

    def _feed(self) -> None:
        try:
            while job := self._next():
                results = self._run(job)
                if results is None:
                    self._end_process()
                    with self._turn:
                        self._jobs, self._left = chain([job], self._jobs), self._left + 1
                    return
                self._results.put(results)
        finally:
            self._since = None
            self.is_busy = False
            self._results.put([])  # wakes the driver

    def _next(self) -> Job | None:
        with self._turn:
            job = next(self._jobs, None)
            self._left = self._left - 1 if job else 0
            return job

    def _run(self, job: Job) -> list[Result] | None:
        """None if the process has died, or cannot load the job."""
        try:
            payload = pickle.dumps([job])
            if self._process is None:
                self._process = _start_process()
                self._ask((sys.path, payload))
            self._since = time.monotonic()
            answer = self._ask(payload)
        except Exception:  # as a broken pipe, or half an answer
            return None
        self._since = None
        if isinstance(answer, str):
            return None
        self._spent, self._done = self._spent + answer[1], self._done + 1
        return list(answer[0])

    def _ask(self, question: Any) -> Any:
        assert self._process and self._process.stdin and self._process.stdout
        _send(question, self._process.stdin)
        return pickle.load(self._process.stdout)


def _start_process() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))},
        **OWN_GROUP,
    )


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _serve() -> None:
    questions = os.fdopen(private_input(), "rb")
    answers = os.fdopen(os.dup(1), "wb")
    with Path(os.devnull).open("wb") as nowhere:  # as on Ray, what a trial prints is dropped
        os.dup2(nowhere.fileno(), 1)
    with suppress(OSError):  # if memory runs out, Linux then ends this process before any other
        Path("/proc/self/oom_score_adj").write_text("1000")
    asked: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                asked.put(pickle.load(questions))
        finally:  # the driver is gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    sys.path[:], first = asked.get()
    pickle.loads(first)[0].warm_up()
    _send(None, answers)
    while True:
        _send(run_batch(asked.get(), socket.gethostname()), answers)


if __name__ == "__main__":
    _serve()
