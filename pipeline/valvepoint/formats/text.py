"""Text in and out: decoding files, and writing CSV that a spreadsheet leaves alone."""

import csv
import io
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

from valvepoint.errors import InputError, InputWarning
from valvepoint.limits import MAX_FILE_BYTES

_UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1256", "gb18030", "cp932", "cp949"]


def spreadsheet_text(text: str) -> str:
    """`text` for a CSV cell, behind an apostrophe if it would be run as a formula or trimmed."""
    unsafe = text.startswith(("=", "+", "-", "@", "'")) or text != text.strip()
    return f"'{text}" if unsafe else text


def plain_text(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell.removeprefix("'")


def number_text(value: float) -> str:
    """The shortest text that reads back as exactly `value`."""
    return repr(float(value) + 0.0).removesuffix(".0")


def listed(names: Sequence[str], most: int = 5) -> str:
    """The first of them, for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def write_rows(file: TextIO, rows: Iterable[Sequence[Any]]) -> None:
    for row in rows:
        # Before Python 3.13, csv quotes a carriage return only if it ends lines with one.
        returns = any("\r" in cell for cell in row if isinstance(cell, str))
        quoting: Any = csv.QUOTE_ALL if returns else csv.QUOTE_MINIMAL
        csv.writer(file, lineterminator="\n", quoting=quoting).writerow(row)


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    write_rows(text, rows)
    return text.getvalue()


def as_data(row: Iterable[Any]) -> list[Any]:
    """A row of numbers and of text that a spreadsheet must not run."""
    return [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]


def read_bytes(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a file.")
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    check_file_size(path, path.stat().st_size)
    content = bytearray()
    with path.open("rb") as file:
        for chunk in iter(lambda: file.read(2**16), b""):  # a pipe has no size to ask for
            content += chunk
            check_file_size(path, len(content))
    return bytes(content)


def check_file_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds more than the limit of {MAX_FILE_BYTES // 10**6} MB. "
            "Give a file with just the table."
        )


def decode(content: bytes, path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or, with a warning, a legacy code page."""
    encoding = "utf-8" if content.isascii() else _detected(content)
    text = content.decode(encoding, "replace") if encoding else "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save the table as CSV (UTF-8) or .xlsx.")
    if not str(encoding).lower().startswith("utf"):
        doubt = f"{path} is not UTF-8 and was read as {encoding}."
        warnings.warn(f"{doubt} If names look wrong, save it as UTF-8.", InputWarning, stacklevel=2)
    return text.lstrip("\ufeff").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z


def _detected(content: bytes) -> str | None:
    from chardet import detect  # it takes a tenth of a second to load

    found = detect(content, max_bytes=len(content), include_encodings=_UNICODE + _CODE_PAGES)
    return found["encoding"]


def with_newlines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
