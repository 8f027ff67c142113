"""What Ctrl-C and SIGTERM do to a driver, and to the processes that it starts."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# For Popen: Ctrl-C is for the driver, which then decides what becomes of the child.
OWN_GROUP: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    OWN_GROUP = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def private_input() -> int:
    """A child's standard input under a new descriptor, whose end says that the driver is gone.

    A trial cannot read from it by mistake. On Windows, a library would not load while a thread
    waits on descriptor 0.
    """
    descriptor = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return descriptor


def terminable() -> Any:
    """SIGTERM ends a study as Ctrl-C does."""
    return handling([signal.SIGTERM], signal.default_int_handler)


def uninterrupted() -> Any:
    return handling([signal.SIGINT, signal.SIGTERM], signal.SIG_IGN)


@contextmanager
def handling(signals: list[signal.Signals], handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        signals = []
    usual = {number: signal.signal(number, handler) for number in signals}
    try:
        yield
    finally:
        for number, previous in usual.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)
