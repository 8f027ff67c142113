"""Keeps MLflow up with a study, through faults that pass. Run as a module, it follows a driver.

At the end it hears how many seconds it may still spend on trials. It says `warning`, `error` or
`experiment`, and a line of text.
"""

import hashlib
import math
import os
import re
import signal
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from valvepoint.errors import InputError
from valvepoint.study.execute.signals import private_input
from valvepoint.study.store.atomic import Outage
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.track.mirror import DriverState, Mirror, mirrored
from valvepoint.study.track.server import (
    home,
    http_status,
    is_served,
    shown_uri,
    tracking_uri,
    version_fault,
    without_passwords,
)

# Seconds between two looks at the folder. Each look takes processor time from the trials.
_FIRST_PAUSE = 1.0
_LONGEST_PAUSE = 15.0
_SHARE = 0.1  # of the time, at most, goes to the looks themselves
_SLICE = 10.0  # s of sending trials, before the statistics get their turn again
_PATIENCE = 20.0  # s with nothing getting through, once the study has ended
_ABSENT = re.compile("Connection refused|NameResolutionError")
STOP_SECONDS = 20.0  # for the trials of a study that was cut short


class Follower:
    def __init__(self, study: StudyFolder, level: str, name: str | None = None) -> None:
        self._study = study
        self._level = level
        self._name = name
        self._ended = threading.Event()
        self._deadline = math.inf
        self._driver: DriverState = "running"
        self.created = 0

    def end(self, seconds: float = math.inf, driver: DriverState = "ended") -> "Follower":
        """The next update is the last."""
        self._deadline = min(self._deadline, time.monotonic() + seconds)
        self._driver = driver
        self._ended.set()
        return self

    def follow(self, warn: Callable[[str], None] = lambda _: None, wait: float = -1) -> str | None:
        """Returns the experiment's id, or None if the time ran out."""
        failures, has_answered = 0, False  # failures in a row that got nothing through
        limit = time.monotonic() + _PATIENCE
        is_remote = is_served(tracking_uri(home(self._study.path)))
        with _alone(self._study, wait):
            while True:
                mirror = None
                was_last = self._ended.is_set()
                try:
                    # After a fault, only MLflow itself knows which requests took effect.
                    with mirrored(self._study, self._level, self._name) as mirror:
                        has_answered = True
                        return mirror.experiment.id if self._keep_up(mirror) else None
                except Exception as error:  # from MLflow, requests, or a database's driver
                    failures = 0 if mirror and mirror.written else failures + 1
                    fault = _worded(error, self._study)
                    if not failures or not was_last:
                        limit = time.monotonic() + _PATIENCE
                    is_absent = not has_answered and (not is_remote or _ABSENT.search(str(error)))
                    is_spent = time.monotonic() > min(limit, self._deadline)
                    if not _may_pass(error) or is_spent or (is_absent and self._ended.is_set()):
                        raise fault from None
                    if failures == 3:
                        warn(str(fault))
                finally:
                    self.created += mirror.created if mirror else 0
                pause = min(2.0 ** min(failures, 9), 2 * _LONGEST_PAUSE)
                time.sleep(min(pause, 2)) if self._ended.is_set() else self._ended.wait(pause)

    def _keep_up(self, mirror: Mirror) -> bool:
        def is_due() -> bool:
            return self._ended.is_set() or time.monotonic() > until

        pause = _FIRST_PAUSE
        while not self._ended.is_set():
            started = time.process_time()
            until = time.monotonic() + _SLICE
            if mirror.update("running", is_due):
                self._ended.wait(max(pause, min((time.process_time() - started) / _SHARE, 60)))
                pause = min(1.5 * pause, _LONGEST_PAUSE)
        return mirror.update(self._driver, lambda: time.monotonic() > self._deadline)


@contextmanager
def _alone(study: StudyFolder, wait: float) -> Iterator[None]:
    """One at a time per study, or both would create the same runs."""
    if isinstance(study.path, Path) and os.access(study.path, os.W_OK):
        path = study.path / ".tracking.lock"
    else:
        digest = hashlib.sha256(str(study.path.resolve()).encode()).hexdigest()[:16]
        path = user_cache_path("valvepoint") / f"tracking-{digest}.lock"
    lock = FileLock(path, timeout=wait)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{study.path} is being tracked already. Let that end.") from None
    except (OSError, NotImplementedError):  # no locks here: the driver's claim has to do
        pass
    try:
        yield
    finally:
        lock.release()


def _may_pass(error: Exception) -> bool:
    if isinstance(error, InputError):
        return isinstance(error, Outage)
    if version_fault(error, ""):
        return False
    if isinstance(error, sqlite3.Error):
        return "locked" in str(error)
    status = http_status(error)
    return not 400 <= status < 500 or status in (408, 429)


def _worded(error: Exception, study: StudyFolder) -> InputError:
    if isinstance(error, InputError):
        return error
    uri = shown_uri(home(study.path))
    cause = without_passwords(" ".join(str(error).split()))[:300]
    fault = version_fault(error, uri)
    if fault:
        return InputError(fault)
    remedies = {
        401: "Set MLFLOW_TRACKING_USERNAME and MLFLOW_TRACKING_PASSWORD, or MLFLOW_TRACKING_TOKEN.",
        403: "If the experiment is another user's, name one of your own with experiment=NAME, or "
        "`track --experiment NAME`.",
    }
    remedy = remedies.get(http_status(error))
    if remedy:
        return InputError(f"MLflow at {uri} refuses this user ({cause}). {remedy}")
    return InputError(f"MLflow at {uri} is not available ({cause}).")


def _follow_driver(folder: str, level: str) -> None:
    def say(kind: str, text: str) -> None:
        with suppress(OSError):  # the driver may be gone
            os.write(1, f"{kind} {' '.join(text.split())}\n".encode(errors="replace"))

    def listen() -> None:
        while words := os.read(orders, 100):
            follower.end(float(words.split()[-1]))
        follower.end(STOP_SECONDS, "killed")  # its runs must not stay RUNNING
        time.sleep(1.5 * STOP_SECONDS)
        os._exit(1)

    orders = private_input()
    if hasattr(os, "nice"):
        os.nice(5)
    try:
        follower = Follower(StudyFolder.open(folder), level)
        threading.Thread(target=listen, daemon=True).start()
        experiment = follower.follow(lambda text: say("warning", text))
        if experiment:
            say("experiment", experiment)
        else:
            say("error", "MLflow lacks some of the trials.")
    except InputError as failure:
        say("error", str(failure))


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a scheduler sends it to all; the driver decides
    _follow_driver(*sys.argv[1:])
    os._exit(0)  # unloading MLflow takes a second
