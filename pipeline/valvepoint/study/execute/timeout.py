"""Ends a trial that runs past `trial_timeout`."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_REPEAT = 0.2  # s, for code that swallows the first alarm


class TrialTimeout(BaseException):
    """An algorithm's `except Exception` lets it through."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Interrupts Python code where there are alarms. Elsewhere it fails a late trial at its end."""
    if seconds is None:
        yield
        return
    expired = TrialTimeout(f"The trial ran past trial_timeout={seconds:g} s.")
    running = True

    def ring(*_: Any) -> None:
        if running:
            raise expired

    alarms = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    started = time.monotonic()
    if alarms:
        usual = signal.signal(signal.SIGALRM, ring)
        signal.setitimer(signal.ITIMER_REAL, seconds, _REPEAT)
    try:
        yield
    except Exception:  # a compiled library may hand the alarm back as an error of its own
        if time.monotonic() - started < seconds:
            raise
        raise expired from None
    finally:
        running = False
        if alarms:
            signal.setitimer(signal.ITIMER_REAL, 0)
            signal.signal(signal.SIGALRM, usual)
    if time.monotonic() - started > seconds:
        raise expired
