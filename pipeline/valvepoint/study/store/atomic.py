"""Files that are replaced whole or not at all, and read back with their checksums."""

import errno
import io
import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place
from valvepoint.filesystem.s3 import S3Path
from valvepoint.study.store.schema import ABSENT

T = TypeVar("T")
SAME_AS = {"base_id": "system_id"}  # in a file that is older than the column
PARQUET_OPTIONS = {"compression": "zstd", "write_page_checksum": True}
_OPEN_FILE_PAUSES = (0.02, 0.1, 0.4, 1.5, 3.0) if sys.platform == "win32" else ()  # s


class Outage(InputError):
    """Storage that does not answer now, and may later."""


@contextmanager
def writing(path: Place) -> Iterator[None]:
    """Words an `OSError` for a user."""
    try:
        yield
    except OSError as error:
        cause = str(error.strerror or error).rstrip(".")
        remedy = "Free some space or check the folder's permissions, then run"
        if _OPEN_FILE_PAUSES and isinstance(error, PermissionError):
            remedy = "Close any program that has the file open, then run"
        raise (Outage if isinstance(error, ConnectionError) else InputError)(
            f"Cannot write {path}: {cause}. Earlier results are intact. "
            f"{remedy if isinstance(path, Path) else 'Then run'} the same command again."
        ) from None


@contextmanager
def replacing(path: Place, durable: bool = True, drafts: Path | None = None) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is on disk. Parquet readers skip its dot."""
    if isinstance(path, S3Path):
        yield (content := io.BytesIO())
        with writing(path):
            path.write_bytes(content.getvalue())
        return
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if drafts and drafts.stat().st_dev == path.parent.stat().st_dev:
                draft = drafts / draft.name
            with draft.open("wb") as file:
                yield file
                file.flush()
                if durable:  # a view that can be rebuilt need not wait for the disk
                    os.fsync(file.fileno())
            _once_closed(lambda: draft.replace(path))
        finally:
            with suppress(OSError):
                draft.unlink()


def reading(path: Place, read: Callable[[], T]) -> T:
    """`read()`, with a fault of the file system worded as one. It says nothing of the file."""
    pause = 0.02
    while True:
        try:
            return _once_closed(read)
        except OSError as error:
            if error.errno == errno.ESTALE and pause < 1:  # NFS: opening it anew gets a new handle
                pause = 2 * pause
                time.sleep(pause)
                continue
            if not error.errno:  # S3's are worded already
                raise (Outage if isinstance(error, ConnectionError) else InputError)(
                    str(error)
                ) from None
            raise InputError(
                f"Cannot read {path}: {error.strerror}. Check the file system and the file's "
                "permissions, and try again."
            ) from None


def _once_closed(act: Callable[[], T]) -> T:
    """Windows neither replaces a file that is open, nor opens one that is being replaced."""
    for pause in _OPEN_FILE_PAUSES:
        try:
            return act()
        except PermissionError as error:
            if not error.errno:  # S3's
                raise
            time.sleep(pause)
    return act()


def write_text(path: Place, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_json(path: Place, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, default=str) + "\n")


def read_json(path: Place) -> dict[str, Any]:
    content = reading(path, path.read_bytes)
    try:
        return dict(json.loads(content))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from None


def write_parquet(path: Place, table: pa.Table) -> None:
    with replacing(path) as file:
        pq.write_table(table, file, **PARQUET_OPTIONS)


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """A column that is younger than the table comes as what its absence meant, mostly null."""
    stored = set(table.schema.names)
    found = []
    for field in schema:
        name = field.name if field.name in stored else SAME_AS.get(field.name)
        absent = pa.scalar(ABSENT.get(field.name), field.type)
        found.append(table[name] if name in stored else pa.repeat(absent, table.num_rows))
    return pa.table(found, schema.names).cast(schema)


def read_parquet(path: Place, schema: pa.Schema, columns: Sequence[str] | None = None) -> pa.Table:
    wanted = pa.schema(
        [schema.field(name) for name in (schema.names if columns is None else columns)]
    )

    def read() -> pa.Table:
        with opened_parquet(path, schema) as (_, parquet):
            stored = set(parquet.schema_arrow.names)
            sources = {name if name in stored else SAME_AS.get(name) for name in wanted.names}
            return conformed(parquet.read(list(stored & sources), use_threads=False), wanted)

    return reading(path, read)


@contextmanager
def opened_parquet(path: Place, schema: pa.Schema) -> Iterator[tuple[Any, pq.ParquetFile]]:
    """To be used within `reading`. Every version of a file has the schema's first columns."""
    try:
        with path.open("rb") as file:
            parquet = pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False)
            missing = set(schema.names[:3]) - set(parquet.schema_arrow.names)
            if missing:
                raise ValueError(f"it has no column {min(missing)}")
            yield file, parquet
    except (pa.ArrowException, OSError, KeyError, ValueError) as error:
        # Arrow's complaints about content have no number, and a damaged offset gives EINVAL.
        is_numbered = getattr(error, "errno", None) not in (None, errno.EINVAL)
        if is_numbered or isinstance(error, ConnectionError | PermissionError | MemoryError):
            raise
        raise InputError(
            f"{path} is damaged or is not a file of this study ({str(error).strip()}). "
            "Restore it, or move it out of the folder and run the study again to redo its part."
        ) from None
