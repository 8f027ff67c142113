"""`valvepoint query`."""

import argparse
import io
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import chain, islice
from pathlib import PurePath
from typing import Any

from valvepoint.commands.text import print_table
from valvepoint.errors import InputError
from valvepoint.formats.text import as_data, write_rows
from valvepoint.storage.place import place

_TABLE_ROWS, _CELL_WIDTH = 1000, 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", metavar="STUDY_DIR")
    parser.add_argument("sql", metavar="SQL", help="over trials, summary, schedules and history")
    about = "default: by the suffix of --output, or else table"
    parser.add_argument("--format", choices=["table", "csv", "parquet"], help=about)
    parser.add_argument("--output", metavar="FILE", help="default: standard output")
    parser.epilog = 'example: valvepoint query results/demo "SELECT algorithm, best FROM summary"'


def run(args: argparse.Namespace) -> int:
    import pyarrow.parquet as pq

    from valvepoint.analysis.query import query
    from valvepoint.study.store.atomic import replacing

    output = place(args.output) if args.output else None
    suffix = PurePath(output.name).suffix.lower()[1:] if output else ""
    form = args.format or (suffix if suffix in ("csv", "parquet") else "table")
    if form == "parquet" and not output:
        raise InputError("Parquet goes to a file. Add --output FILE.parquet.")
    records = [(place(study) / "trials").resolve() for study in args.studies]
    if output and output.resolve().parent in records:
        raise InputError(f"{output} is among a study's trials. Choose another --output.")
    with query(args.studies, args.sql) as answer:
        if not answer.schema.names:  # the query has written its own file
            return 0
        if not output:
            _print(answer, form)
            return 0
        with replacing(output) as file:
            if form == "parquet":
                with pq.ParquetWriter(file, answer.schema) as writer:
                    for batch in answer:
                        writer.write(batch)
            else:
                with redirect_stdout(io.TextIOWrapper(file, "utf-8", newline="")) as text:
                    _print(answer, form)
                text.detach()
    return 0


def _print(answer: Any, form: str) -> None:
    rows = _rows(answer)
    if form == "csv":
        write_rows(sys.stdout, map(as_data, chain([answer.schema.names], rows)))
        return
    print_table(answer.schema.names, [list(map(_cell, row)) for row in islice(rows, _TABLE_ROWS)])
    if next(rows, None):
        print(f"Only {_TABLE_ROWS} rows are shown. --format csv gives them all.", file=sys.stderr)


def _rows(answer: Any) -> Iterator[tuple[Any, ...]]:
    for batch in answer:
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _cell(value: Any) -> str:
    if isinstance(value, list | dict) and len(text := str(value)) > _CELL_WIDTH:
        return f"{text[:_CELL_WIDTH]}…"
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
