"""Files that are replaced whole or not at all, and read back with their checksums."""

import errno
import io
import json
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

import pyarrow as pa
import pyarrow.parquet as pq

from valvepoint.errors import InputError
from valvepoint.storage.place import Place
from valvepoint.storage.s3 import S3Path
from valvepoint.study.store.schema import ABSENT

T = TypeVar("T")
SAME_AS = {"base_id": "system_id"}  # in a file that is older than the column
PARQUET_OPTIONS = {"compression": "zstd", "write_page_checksum": True}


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
            draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()


def reading(path: Place, read: Callable[[], T]) -> T:
    """`read()`, with a fault of the file system worded as one. It says nothing of the file."""
    pause = 0.02
    while True:
        try:
            return read()
        except OSError as error:
            if error.errno == errno.ESTALE and pause < 1:  # NFS: opening it anew gets a new handle
                time.sleep(pause := 2 * pause)
                continue
            if not error.errno:  # S3's are worded already
                raise (Outage if isinstance(error, ConnectionError) else InputError)(
                    str(error)
                ) from None
            raise InputError(
                f"Cannot read {path}: {error.strerror}. Check the file system and the file's "
                "permissions, and try again."
            ) from None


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


def read_parquet(path: Place, schema: pa.Schema, columns: Sequence[str] | None = None) -> pa.Table:
    """A column that is younger than the file comes as what its absence meant, mostly null."""
    fields = [schema.field(name) for name in (schema.names if columns is None else columns)]

    def read() -> pa.Table:
        with opened_parquet(path, schema) as (_, parquet):
            stored = set(parquet.schema_arrow.names)
            sources = [f.name if f.name in stored else SAME_AS.get(f.name, "") for f in fields]
            table = parquet.read(list(stored.intersection(sources)), use_threads=False)
            rows = parquet.metadata.num_rows
            found = [
                table[name]
                if name in stored
                else pa.repeat(pa.scalar(ABSENT.get(f.name), f.type), rows)
                for f, name in zip(fields, sources, strict=True)
            ]
            return pa.table(found, [field.name for field in fields]).cast(pa.schema(fields))

    return reading(path, read)


@contextmanager
def opened_parquet(path: Place, schema: pa.Schema) -> Iterator[tuple[Any, pq.ParquetFile]]:
    """To be used within `reading`. Every version of a file has the schema's first columns."""
    try:
        with path.open("rb") as file:
            parquet = pq.ParquetFile(file, page_checksum_verification=True, pre_buffer=False)
            if missing := set(schema.names[:3]) - set(parquet.schema_arrow.names):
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
