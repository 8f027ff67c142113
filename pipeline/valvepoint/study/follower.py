"""Sends a study to MLflow: once for `valvepoint track`, or as the tracker's process."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from filelock import FileLock

from valvepoint.errors import InputError
from valvepoint.study.folder import StudyFolder
from valvepoint.study.tracker import shown_uri, without_passwords
from valvepoint.study.tracking import Mirror

# Seconds between two looks at the folder. Each look takes processor time from the trials.
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 15.0


def track(study: StudyFolder, level: str) -> int:
    """Returns the number of runs that MLflow lacked."""
    with _mirror(study, level, wait=False) as mirror:
        mirror.update(final=True)
        mirror.attach_report()
        return mirror.created


@contextmanager
def _mirror(study: StudyFolder, level: str, wait: bool) -> Iterator[Mirror]:
    """One at a time per study, or both would create the same runs."""
    lock = FileLock(study.path / ".tracking.lock", timeout=-1 if wait else 5)
    try:
        with lock if os.access(study.path, os.W_OK) else nullcontext():
            yield Mirror(study, level)
    except InputError:
        raise
    except Exception as error:  # from MLflow, requests, SQLAlchemy or a database driver
        if getattr(error, "lock_file", None):
            raise InputError(f"{study.path} is being tracked already. Let that end.") from None
        cause = without_passwords(" ".join(str(error).split()))[:300]
        uri = shown_uri(study.path.resolve().parent)
        raise InputError(f"MLflow at {uri} is not available ({cause}).") from None


def _follow(folder: str, level: str) -> None:
    finish = threading.Event()

    def listen() -> None:
        while os.read(sys.stdin.fileno(), 100):
            finish.set()
        os._exit(1)  # the driver is gone

    threading.Thread(target=listen, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(5)
    with _mirror(StudyFolder.open(folder), level, wait=True) as mirror:
        pause = _FIRST_PAUSE
        while not finish.is_set():
            mirror.update(final=False)
            finish.wait(pause)
            pause = min(1.5 * pause, _LONGEST_PAUSE)
        mirror.update(final=True)
        mirror.attach_report()


if __name__ == "__main__":
    try:
        _follow(*sys.argv[1:])
    except InputError as failure:
        print(failure)
        sys.exit(1)
