"""Puts trials into the files of `trials/`, so that a reader finds each once, at any moment.

A new trial goes into a new file, and no file is ever deleted. A retried trial has to take the place
of its failed row in one step, so that row's file grows by a new version of itself. Failed rows get
files of their own, which keeps those few and small.
"""

from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place
from valvepoint.filesystem.s3 import S3Path
from valvepoint.study.store.atomic import read_parquet, reading, replacing, writing
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.resuming.migration import migrate_records, migrated
from valvepoint.study.store.schema import TRIALS
from valvepoint.study.store.trials.sealed import checked_columns, encoded


class _Write(NamedTuple):
    path: Place
    content: bytes
    rows: pa.Table  # all that the file then holds
    replaces: str | None  # the version of the file that is there


class Parts:
    def __init__(self, study: StudyFolder) -> None:
        self._study = study
        self._folder = study.path / "trials"
        self.finished: set[str] = set()
        self._failed: dict[str, Place] = {}
        self._sound: dict[Place, int] = {}  # by file, its rows that did not fail
        self._waiting = [TRIALS.empty_table()]
        self._writes: list[_Write] = []  # under way: after an outage, the same bytes go again
        self._number = 0
        paths = study.parts()
        outdated = [path for path in paths if set(TRIALS.names) - set(checked_columns(path))]
        self._migrate(outdated)
        for path in paths:
            self._note(path, read_parquet(path, TRIALS, ["trial_id", "status"]))
        if not paths:  # readers then find the columns before the first trial ends
            self._write(self._new_file(TRIALS.empty_table(), 0))

    def add(self, rows: pa.Table) -> None:
        self._waiting.append(rows)

    def waiting(self) -> pa.Table:
        """The last row of each trial that has no sound row in a file."""
        rows = pa.concat_tables(self._waiting)
        last = {key: index for index, key in enumerate(rows["trial_id"].to_pylist())}
        kept = [index for key, index in last.items() if key not in self.finished]
        return rows if len(kept) == len(rows) else rows.take(pa.array(kept, pa.int64()))

    def publish(self, everything: bool) -> None:
        """Unless `everything` is asked for, retried trials wait until they double their file."""
        self._complete_writes()
        rows = self.waiting()
        homes: dict[Place | None, list[int]] = defaultdict(list)
        for index, key in enumerate(rows["trial_id"].to_pylist()):
            homes[self._failed.get(key)].append(index)
        failures = Counter(self._failed.values())
        writes = list[_Write]()
        later = list[int]()
        for home, indices in homes.items():
            if home is None:
                new = rows.take(indices)
                is_ok = pc.equal(new["status"], "ok")
                for kind in filter(len, (new.filter(is_ok), new.filter(pc.invert(is_ok)))):
                    number = self._number + 1 + sum(not write.replaces for write in writes)
                    writes.append(self._new_file(kind, number))
            elif everything or len(indices) >= min(failures[home], self._sound[home]):
                writes.append(self._grown_file(home, rows.take(indices)))
            else:
                later += indices
        self._writes = writes
        self._waiting = [rows.take(pa.array(later, pa.int64()))]
        self._complete_writes()

    def _complete_writes(self) -> None:
        while self._writes:
            self._write(self._writes[0])
            del self._writes[0]

    def _new_file(self, rows: pa.Table, number: int) -> _Write:
        return _Write(self._folder / f"part-{number:06d}.parquet", encoded(rows), rows, None)

    def _grown_file(self, path: Place, retried: pa.Table) -> _Write:
        version = _version(path)
        old = read_parquet(path, TRIALS)
        is_retried = pc.is_in(old["trial_id"], retried["trial_id"].combine_chunks())
        rows = pa.concat_tables([old.filter(pc.invert(is_retried)), retried])
        return _Write(path, encoded(rows, reading(path, path.read_bytes)), rows, version)

    def _write(self, write: _Write) -> None:
        path = write.path
        if isinstance(path, S3Path):
            with writing(path):
                path.swap(write.content, write.replaces)
        elif not write.replaces and path.exists():
            raise InputError(f"Another program has written {path}. Run the same command again.")
        else:  # a draft in trials/ would trip a reader of the whole folder
            with replacing(path, drafts=path.parent.parent) as file:
                file.write(write.content)
        self._note(path, write.rows)

    def _note(self, path: Place, rows: pa.Table) -> None:
        self._sound[path] = 0
        for key, status in zip(*(rows[c].to_pylist() for c in ("trial_id", "status")), strict=True):
            if status == "ok":
                self.finished.add(key)
                self._failed.pop(key, None)
                self._sound[path] += 1
            else:
                self._failed[key] = path
        digits = path.name.removeprefix("part-").removesuffix(".parquet")
        if digits.isdecimal():
            self._number = max(self._number, int(digits))

    def _migrate(self, outdated: list[Place]) -> None:
        """Give every file today's columns, as direct readers expect. It can stop and go on."""
        study = self._study
        if isinstance(study.path, Path):  # of a driver that was killed
            for folder in (study.path, study.path / "trials", study.path / ".journal"):
                for draft in (*folder.glob(".part-*.tmp"), *folder.glob(".*.rows.*.tmp")):
                    with suppress(OSError):
                        draft.unlink()
        migrate_records(study)
        for path in outdated:
            version = _version(path)
            rows = migrated(study, read_parquet(path, TRIALS))
            self._write(_Write(path, encoded(rows), rows, version))


def _version(path: Place) -> str:
    return reading(path, path.head)[0] if isinstance(path, S3Path) else "the one under our lock"
