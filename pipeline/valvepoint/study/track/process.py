"""The driver's handle on the process that follows its folder, so that no trial waits for MLflow."""

import math
import os
import shlex
import subprocess
import sys
import threading
import warnings
from collections import deque
from contextlib import suppress
from typing import IO

from valvepoint.errors import InputError, InputWarning
from valvepoint.filesystem.place import Place
from valvepoint.study.execute.signals import OWN_GROUP
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.track.database import is_direct
from valvepoint.study.track.follower import STOP_SECONDS, Follower
from valvepoint.study.track.server import database_path, home, tracking_uri

_DELAY = 3.0  # s: a shorter launch needs no process, where the driver can write the database itself


class Tracker:
    def __init__(self, folder: Place, level: str) -> None:
        self._folder = folder
        self._level = level
        self._is_active = level != "none"
        self._has_warned = False
        self._process: subprocess.Popen[bytes] | None = None
        self._is_finishing = False
        self._has_ended = threading.Event()
        self._heard: deque[list[str]] = deque()
        self._experiment: str | None = None
        self._is_direct = self._is_active and self._can_write()
        self._starter = threading.Timer(_DELAY if self._is_direct else 0, self._start)
        self._starter.daemon = True
        if self._is_active:
            self._starter.start()

    def check(self) -> bool:
        """Whether tracking goes on. Warns once, on finding that it has trouble."""
        while self._heard:
            kind, text = self._heard.popleft()
            if kind == "experiment":
                self._experiment = text
            elif kind in ("warning", "error"):
                self._warn(text, tries_again=kind == "warning")
                self._is_active &= kind == "warning"
        return self._is_active

    def finish(self) -> str | None:
        """Complete MLflow. Returns the experiment's id, if it has everything."""
        self._is_finishing = True
        self._end(math.inf)
        return self._experiment

    def abandon(self) -> None:
        """For a launch that was cut short: the states become true, and the trials get a while.

        They get none if it was the waiting for them that was cut short.
        """
        try:
            self._end(0 if self._is_finishing else STOP_SECONDS)
        finally:
            self._kill()

    def _end(self, seconds: float) -> None:
        if self._is_direct:
            self._starter.cancel()
        if self._starter.is_alive():
            self._starter.join()
        if self.check() and self._is_direct:  # sooner than a process that may still be starting
            self._kill()
            self._complete(seconds)
        elif self._is_active:
            self._hand_over(seconds)
        self._is_active = False

    def _complete(self, seconds: float) -> None:
        try:
            follower = Follower(StudyFolder.open(self._folder), self._level).end(seconds)
            self._experiment = follower.follow(wait=2 * STOP_SECONDS)
            if self._experiment is None:
                self._warn("MLflow lacks some of the trials.")
        except InputError as error:
            self._warn(str(error))

    def _hand_over(self, seconds: float) -> None:
        if self._process and self._process.stdin:
            with suppress(OSError):
                os.write(self._process.stdin.fileno(), f"{seconds}\n".encode())
            self._has_ended.wait(seconds + STOP_SECONDS if seconds < math.inf else None)
        self.check()
        if self._experiment is None:
            self._warn("The MLflow tracker has ended early.")

    def _can_write(self) -> bool:
        path = database_path(tracking_uri(home(self._folder)))
        return bool(path and is_direct(path))

    def _start(self) -> None:
        module = [sys.executable, "-P", "-m", "valvepoint.study.track.follower"]
        with suppress(OSError):  # `finish` then says that there is no tracker
            process = subprocess.Popen(
                [*module, str(self._folder), self._level],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                **OWN_GROUP,
            )
            threading.Thread(target=self._listen, args=[process.stdout], daemon=True).start()
            self._process = process

    def _listen(self, output: IO[bytes]) -> None:
        with output:
            for line in output:
                self._heard.append([*line.decode(errors="replace").strip().partition(" ")[::2]])
        self._has_ended.set()

    def _kill(self) -> None:
        if self._process and self._process.stdin:
            self._process.kill()
            self._process.wait()
            self._process.stdin.close()
            self._process = None

    def _warn(self, cause: str, tries_again: bool = False) -> None:
        if not self._has_warned:
            self._has_warned = True
            advice = ", and catches up if it returns. Or fill" if tries_again else ". Fill"
            command = shlex.join(["valvepoint", "track", str(self._folder)])
            message = f"{cause} The study does not need it{advice} MLflow in later with: {command}"
            warnings.warn(message, InputWarning, stacklevel=2)
