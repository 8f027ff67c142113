"""Stores trials as they arrive: in the journal each second, and in `trials/` in growing steps."""

import math
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

import pyarrow as pa

from valvepoint.errors import InputWarning
from valvepoint.study.execute.jobs import Row
from valvepoint.study.store.atomic import Outage, T
from valvepoint.study.store.lock import StudyLock
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.schema import TRIALS
from valvepoint.study.store.trials.journal import Journal
from valvepoint.study.store.trials.parts import Parts

_ROW = pa.struct(list(TRIALS))
_BEAT = 1.0  # s between two entries of the journal
_SHORTEST_WAIT, _LONGEST_WAIT = 4.0, 300.0  # s, for a place in trials/
_PART_BYTES = 32_000_000
_MANY_ROWS = 2000  # do not wait for the beat
PATIENCE = 120.0  # s, with storage that does not answer


class TrialWriter:
    """One thread does all the writing. No signal cuts it short, and no long trial holds it up."""

    def __init__(self, study: StudyFolder, claim: StudyLock) -> None:
        self._claim = claim
        self._is_local = isinstance(study.path, Path)
        self._parts = Parts(study)
        self._journal = Journal(study.path)
        self._arrived: deque[Row] = deque()
        self._unjournaled: list[pa.Table] = []
        self._bytes = 0
        self._started = time.monotonic()
        self._step_due = self._part_due = 0.0
        self._outage: tuple[float, Outage] | None = None  # since when
        self._has_warned = False
        self._error: Exception | None = None
        self._thread = ThreadPoolExecutor(1, "store")
        self._closed = threading.Event()
        self._step: Future[None] | None = None
        if len(self._journal):  # of a driver that was killed
            for rows in self._journal.tables():
                self._parts.add(rows)
            self._publish(everything=True)
        threading.Thread(target=self._tick, daemon=True).start()

    def has(self, trial_id: str) -> bool:
        return trial_id in self._parts.finished

    def add(self, rows: list[Row]) -> None:
        self._arrived += rows
        is_due = time.monotonic() >= self._step_due or len(self._arrived) >= _MANY_ROWS
        if rows and is_due and (self._step is None or self._step.done()):
            self._step = self._thread.submit(self._advance)
            if self._is_local:  # it is brief, and would else run on a serial trial's clock
                wait([self._step])
        if self._error:
            raise self._error
        if self._outage:
            self._endure(*self._outage)

    def flush(self) -> None:
        """Put every trial into `trials/`."""
        self.patiently(lambda: self._thread.submit(self._store, everything=True).result())

    def patiently(self, write: Callable[[], T]) -> T:
        """Repeat a write through an outage."""
        since = self._outage[0] if self._outage else time.monotonic()
        while True:
            try:
                return write()
            except Outage as outage:
                self._endure(since, outage)
                time.sleep(_BEAT)

    def close(self) -> None:
        self._closed.set()
        self._thread.shutdown()

    def _endure(self, since: float, outage: Outage) -> None:
        if time.monotonic() > since + PATIENCE:
            raise outage
        if not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"The study's storage does not answer. Trying again for {PATIENCE:.0f} s.",
                InputWarning,
                stacklevel=2,
            )

    def _tick(self) -> None:
        """For the rows that wait while no more arrive."""
        while not self._closed.wait(_BEAT / 4):
            if time.monotonic() >= self._step_due + _BEAT / 4:
                try:
                    self._thread.submit(self._advance).result()
                except RuntimeError:  # closed meanwhile
                    return

    def _advance(self) -> None:
        started = time.monotonic()
        try:
            self._store(everything=False)
        except Outage as outage:
            self._outage = self._outage[0] if self._outage else started, outage
            self._step_due = time.monotonic() + _BEAT
        except Exception as error:  # for the driver's own thread to raise
            self._error = error
            self._closed.set()

    def _store(self, everything: bool) -> None:
        now = time.monotonic()
        arrived = [self._arrived.popleft() for _ in range(len(self._arrived))]
        if arrived:
            rows = pa.Table.from_struct_array(pa.array(arrived, _ROW))
            self._parts.add(rows)
            self._unjournaled.append(rows)
            self._bytes += rows.get_total_buffer_size()
            self._step_due = now + _BEAT
        is_due = self._bytes >= _PART_BYTES or (self._bytes and now >= self._part_due)
        if is_due or (everything and (self._bytes or len(self._journal))):
            self._publish(everything)
            # After t seconds there are about √t files: 10 in the first minutes, 300 in a day.
            self._part_due = now + min(
                max(2 * math.sqrt(now - self._started), _SHORTEST_WAIT), _LONGEST_WAIT
            )
        elif self._unjournaled:
            self._claim.confirm()
            self._journal.append(pa.concat_tables(self._unjournaled))
            self._unjournaled = []
        self._outage = None
        self._has_warned = False

    def _publish(self, everything: bool) -> None:
        self._claim.confirm()
        self._parts.publish(everything)
        self._journal.keep_only(self._parts.waiting())
        self._unjournaled = []
        self._bytes = 0
