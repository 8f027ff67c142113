"""A file into its blocks: a workbook's sheets, the tables inside a text, or one plain table."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.formats.syntax.block import (
    HEAD_ROWS,
    Block,
    SheetRows,
    most_rows,
    too_large,
    with_listed_headers,
    with_vectors_joined,
)
from valvepoint.formats.syntax.delimited import split_text
from valvepoint.formats.syntax.sections import split_block
from valvepoint.formats.text import decode, read_bytes, with_newlines
from valvepoint.limits import MAX_CELLS, MAX_ROWS

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PLAIN = (".csv", ".tsv")


def read_tables(path: Path) -> list[Block]:
    """The blocks, with a text or a short sheet split where one table stands under another."""
    return [table for block in read_blocks(path) for table in _split(block, path)]


def _split(block: Block, path: Path) -> list[Block]:
    if isinstance(block.rows, SheetRows):
        with suppress(InputError):  # it is raised again if the sheet is used
            rows = list(islice(block.rows, HEAD_ROWS)) if block.listed else []
            if block.listed and len(rows) < HEAD_ROWS:
                return split_block(block, [row for row in rows if any(row[1])])
    elif not isinstance(block.rows, list):  # plain text
        rows = list(islice((row for row in block.rows if any(row[1])), MAX_ROWS + 1))
        if len(rows) > MAX_ROWS:
            raise too_large(path)
        return split_block(block, rows)
    return [block]


def read_blocks(path: Path) -> list[Block]:
    content = read_bytes(path)
    if content.startswith(WORKBOOK_MARKS):
        from valvepoint.formats.syntax.workbook import read_sheets

        return read_sheets(content, path)
    text = decode(content, path)
    if sum(map(text.count, ",;\t&")) > 2 * MAX_CELLS:
        raise too_large(path)
    # A folder's own files have none of these marks, and are read without loading the other readers.
    if path.suffix.lower() not in _PLAIN or re.search(r"[\[{(=:\\|]", text):
        from valvepoint.formats.syntax.embedded import read_embedded

        blocks = read_embedded(with_newlines(text), path)
        if blocks:
            return with_vectors_joined(with_listed_headers(blocks))
    _refuse_long(text, path)
    separator, rows = split_text(text, str(path))
    return [Block("", rows, separator)]


def _refuse_long(text: str, path: Path) -> None:
    """Counting the lines that hold a digit is much quicker than reading them."""
    if text.count("\n") > most_rows(1):
        sample = islice(split_text(text[:20_000], str(path))[1], 100)
        limit = most_rows(max((len(cells) for _, cells in sample), default=0))
        if any(islice(re.finditer(r"\d[^\n]*", text), limit, None)):
            raise too_large(path)
