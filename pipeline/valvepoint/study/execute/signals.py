"""What Ctrl-C and SIGTERM do to a driver."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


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
