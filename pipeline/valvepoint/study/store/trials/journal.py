"""Finished trials that wait for their place in `trials/`, so that a kill does not lose them."""

import re
import zlib
from contextlib import suppress

import pyarrow as pa

from valvepoint.filesystem.place import Place
from valvepoint.study.store.atomic import conformed, reading, replacing, writing
from valvepoint.study.store.schema import TRIALS

# An entry's number, and its count of rows. It holds a checksum and an Arrow stream, which takes an
# eighth of the time of Parquet to write.
_NAME = re.compile(r"(\d+)-(\d+)\.rows")


class Journal:
    def __init__(self, study: Place) -> None:
        self.folder = study / ".journal"
        paths = reading(self.folder, lambda: list[Place](self.folder.glob("*.rows")))
        names = (_NAME.fullmatch(path.name) for path in paths)
        self._entries = sorted((int(name[1]), int(name[2])) for name in names if name)
        self._last = max((number for number, _ in self._entries), default=0)

    def __len__(self) -> int:
        return sum(rows for _, rows in self._entries)

    def tables(self) -> list[pa.Table]:
        """Oldest first. The trials of a damaged entry simply run again."""
        found = []
        for path in map(self._path, self._entries):
            content = reading(path, path.read_bytes)
            if content[4:] and content[:4] == _checksum(content[4:]):
                rows = pa.ipc.open_stream(content[4:]).read_all()
                found.append(conformed(rows, TRIALS))  # an earlier release may have left it
        return found

    def append(self, rows: pa.Table) -> None:
        entry = (self._last + 1, len(rows))
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, TRIALS) as stream:
            stream.write_table(rows)
        with replacing(self._path(entry)) as file:
            content = sink.getvalue()
            file.write(_checksum(content))
            file.write(content)
        self._entries.append(entry)
        self._last += 1

    def keep_only(self, rows: pa.Table) -> None:
        outdated = list(self._entries)
        if len(rows):
            self.append(rows)
        for entry in outdated:
            with writing(path := self._path(entry)), suppress(FileNotFoundError):
                path.unlink()
            self._entries.remove(entry)

    def _path(self, entry: tuple[int, int]) -> Place:
        return self.folder / f"{entry[0]:06d}-{entry[1]}.rows"


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
