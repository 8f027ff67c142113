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

_ENDING = [signal.SIGINT, signal.SIGTERM]
_IMPATIENT = 2  # signals; `timeout` and some schedulers send each one twice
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
    return handling(_ENDING, signal.SIG_IGN)


@contextmanager
def postponed() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect once the block has ended. A third one does not wait."""
    received = []

    def note(number: int, _: object) -> None:
        received.append(number)
        if len(received) > _IMPATIENT:
            raise KeyboardInterrupt

    heeded = [each for each in _ENDING if signal.getsignal(each) != signal.SIG_IGN]
    try:
        with handling(heeded, note):
            yield
    finally:
        if received:
            raise KeyboardInterrupt from None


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
