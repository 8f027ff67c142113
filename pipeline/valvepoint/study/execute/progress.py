"""How far a study is: a bar on a terminal, and a plain line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING

from valvepoint.study.execute.machine import is_compiling
from valvepoint.wording import gap_text

if TYPE_CHECKING:
    from rich.progress import Progress

_TICK, _LONG_TRIAL, _LOG_EVERY, _LONGEST_SILENCE = 0.5, 3.0, 10.0, 60.0  # s
_STARTING = 120.0  # s, within which Ray's start and compiling would spoil an estimate
_COMPILING = "Compiling the solvers, which can take a minute or two. Later studies need not wait."


class Reporter:
    """Writes to standard error, unless it is `quiet`."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._bar: Progress | None = None
        self._total = self._done = self._failed = 0
        self._started = self._logged = 0.0
        self._first = 0.0, 0  # when the first trials arrived, and how many
        self._trial: _Trial | None = None
        self._ticker: threading.Thread | None = None
        self._stopped = threading.Event()
        self._has_explained = False

    def say(self, text: str) -> None:
        if not self._quiet:
            with suppress(OSError):  # a study goes on without its terminal
                print(text, file=sys.stderr, flush=True)

    def start(self, total: int) -> None:
        self._total = total
        self._started = time.monotonic()
        self._logged = self._started
        self._done = 0
        self._failed = 0
        self._trial = None
        if not total or self._quiet:
            return
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn

            columns = BarColumn(), TextColumn("{task.description}")
            self._bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False)
            self._task = self._bar.add_task(self._status(), total=total)
            self._bar.start()
        self._stopped.clear()
        self._ticker = threading.Thread(target=self._tick, daemon=True)
        self._ticker.start()

    def follow(self) -> Callable[[float | None, float | None], None]:
        """A listener for a trial that starts now in this process."""
        trial = self._trial = _Trial(time.monotonic())

        def listen(best: float | None, lower_bound: float | None) -> None:
            trial.best = best
            trial.lower_bound = lower_bound

        return listen

    def advance(self, done: int, failed: int) -> None:
        if not done:
            return
        if not self._done:
            self._first = time.monotonic(), done
        self._done, self._failed, self._trial = self._done + done, self._failed + failed, None
        if not self._bar and (self._done == self._total or self._silence() > _LOG_EVERY):
            self._log()

    def stop(self) -> None:
        if self._ticker:
            self._stopped.set()
            self._ticker.join()
        if self._bar:
            self._bar.update(self._task, completed=self._done, description=self._status())
            self._bar.stop()
        self._bar = self._ticker = None

    def _tick(self) -> None:
        """A long trial gives no other occasion to speak."""
        while not self._stopped.wait(_TICK):
            is_waiting = not self._done and time.monotonic() > self._started + _LONG_TRIAL
            if (is_waiting or self._long_trial()) and not self._has_explained and is_compiling():
                self._has_explained = True
                self.say(_COMPILING)
            if self._bar:
                status = self._status()
                self._bar.update(self._task, completed=self._done, description=status, refresh=True)
            elif self._silence() > (_LOG_EVERY if self._long_trial() else _LONGEST_SILENCE):
                self._log()

    def _silence(self) -> float:
        return time.monotonic() - self._logged

    def _log(self) -> None:
        self._logged = time.monotonic()
        self.say(self._status())

    def _long_trial(self) -> "_Trial | None":
        trial = self._trial
        return trial if trial and time.monotonic() > trial.started + _LONG_TRIAL else None

    def _status(self) -> str:
        text = f"{self._done}/{self._total} trials done, {self._failed} failed"
        elapsed = time.monotonic() - self._started
        if self._done == self._total:
            return f"{text}, in {_clock(elapsed)}"
        moment, count = self._first
        enough = self._done > 4 * count  # to leave the time of starting up out
        if enough or (self._done and elapsed > _STARTING):
            pace = elapsed / self._done
            if enough:
                pace = (time.monotonic() - moment) / (self._done - count)
            text += f", about {_clock(pace * (self._total - self._done))} left"
        trial = self._long_trial()
        if trial:
            return f"{text}; {trial}"
        return text if self._done else f"{text}, after {_clock(elapsed)}"


@dataclass
class _Trial:
    started: float
    best: float | None = None  # of the feasible schedules
    lower_bound: float | None = None

    def __str__(self) -> str:
        text = f"running {_clock(time.monotonic() - self.started)}"
        best = self.best
        bound = self.lower_bound
        if best is not None:
            text += f", best {best:.8g}"
        if bound is not None:
            text += f", lower bound {bound:.8g}"
        if best is not None and bound:
            text += f", gap {gap_text((best - bound) / abs(bound), 3)}"
        return text


def _clock(seconds: float) -> timedelta:
    return timedelta(seconds=round(seconds))
