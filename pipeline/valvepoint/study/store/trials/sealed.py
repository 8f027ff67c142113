"""The bytes of a file of trials: with a checksum of the whole, and never changed once written."""

import io
import zlib

import pyarrow as pa
import pyarrow.parquet as pq

from valvepoint.filesystem.place import Place
from valvepoint.filesystem.s3 import S3Path
from valvepoint.study.store.atomic import PARQUET_OPTIONS, opened_parquet, reading
from valvepoint.study.store.schema import TRIALS

_SEAL = b"valvepoint:crc32"  # in the footer: how many bytes it covers, and their checksum
_CHUNK = 2**22


def encoded(table: pa.Table, earlier: bytes = b"") -> bytes:
    """A Parquet file of `table` alone, which starts with the whole of the file that it replaces.

    A reader may take the size or the footer from the earlier file, and the rest from this one. It
    finds every byte where it was, and so reads the earlier rows.
    """
    content = io.BytesIO()
    sink = pa.PythonFile(content, "w")
    with pq.ParquetWriter(sink, table.schema, **PARQUET_OPTIONS) as writer:
        sink.write(earlier[sink.tell() :])  # both start with Parquet's magic number
        writer.write_table(table)
        with content.getbuffer() as written:
            seal = f"{len(written)} {zlib.crc32(written)}"
        writer.add_key_value_metadata({_SEAL: seal})
    return content.getvalue()


def checked_columns(path: Place) -> list[str]:
    """The file's columns. Raises if it is damaged, which DuckDB itself would not notice."""

    def check() -> list[str]:
        with opened_parquet(path, TRIALS) as (file, parquet):
            seal = (parquet.metadata.metadata or {}).get(_SEAL)
            # S3 keeps checksums of its own, and this one would fetch every byte.
            if not isinstance(path, S3Path) and not (seal and _holds(seal, file)):
                for _ in parquet.iter_batches(1000, use_threads=False):  # each page has one too
                    pass
            return list(parquet.schema_arrow.names)

    return reading(path, check)


def _holds(seal: bytes, file: io.BufferedIOBase) -> bool:
    length, expected = map(int, seal.split())
    found = 0
    file.seek(found)
    for start in range(0, length, _CHUNK):
        found = zlib.crc32(file.read(min(_CHUNK, length - start)), found)
    return found == expected
