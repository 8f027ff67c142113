"""`valvepoint query`."""

import argparse
import csv
import io
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import chain, islice
from pathlib import Path, PurePath
from typing import Any

from valvepoint.commands.terminal.streams import is_unread
from valvepoint.commands.terminal.text import print_table, shortened
from valvepoint.errors import InputError
from valvepoint.filesystem.place import Place, place
from valvepoint.formats.text import as_data, write_rows

_TABLE_ROWS, _CELL_WIDTH = 1000, 60  # on standard output; a file gets everything
_FORMATS = {".csv": "csv", ".tsv": "tsv", ".parquet": "parquet", ".pq": "parquet"}
_PLAIN_SUFFIXES = ("", ".txt", ".log", ".out", ".dat")  # they promise no format
_OTHER_SUFFIXES = (".xlsx", ".xls", ".ods", ".json", ".html", ".tex", ".gz", ".zip")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("studies", nargs="+", metavar="STUDY_DIR")
    parser.add_argument(
        "sql", metavar="SQL", help="over trials, summary, schedules, history, series"
    )
    about = "default: by the suffix of --output, or else table"
    parser.add_argument("--format", choices=["table", "csv", "tsv", "parquet"], help=about)
    parser.add_argument("--output", metavar="FILE", help="default: standard output")
    parser.epilog = 'example: valvepoint query results/demo "SELECT algorithm, best FROM summary"'


def run(args: argparse.Namespace) -> int:
    import pyarrow.parquet as pq

    from valvepoint.analysis.query import query
    from valvepoint.study.store.atomic import replacing

    output = place(args.output) if args.output else None
    form = _format(output, args.format)
    if form == "parquet" and not output:
        raise InputError("Parquet goes to a file. Add --output FILE.parquet.")
    records = [(place(study) / "trials").resolve() for study in args.studies]
    if output and output.resolve().parent in records:
        raise InputError(f"{output} is among a study's trials. Choose another --output.")
    with query(args.studies, args.sql) as answer:
        if not answer.schema.names:  # the query has written its own file
            return 0
        if not output:
            _print(answer, form, whole=False)
            return 0
        with replacing(output) as file:
            if form == "parquet":
                with pq.ParquetWriter(file, answer.schema) as writer:
                    for batch in answer:
                        writer.write(batch)
            else:
                with redirect_stdout(io.TextIOWrapper(file, "utf-8", newline="")) as text:
                    _print(answer, form, whole=True)
                text.detach()
    return 0


def _format(output: Place | None, asked: str | None) -> str:
    """No file gets a content that its name belies."""
    if output is None:
        return asked or "table"
    if isinstance(output, Path) and output.exists() and not output.is_file():
        raise InputError(f"{output} is not a file. Name one, or leave --output out.")
    suffix = PurePath(output.name).suffix.lower()
    named = _FORMATS.get(suffix)
    if named:
        if asked not in (None, named):
            raise InputError(
                f"--format {asked} does not fit the name {output.name}. Leave --format out, or "
                "change the suffix."
            )
        return named
    if suffix in _OTHER_SUFFIXES or not (asked or suffix in _PLAIN_SUFFIXES):
        raise InputError(
            f"query does not write {suffix} files. End --output in .csv, which spreadsheets open, "
            "or in .tsv, .parquet or .txt."
        )
    return asked or "table"


def _print(answer: Any, form: str, whole: bool) -> None:
    names = answer.schema.names
    rows = _rows(answer)
    if form == "csv":
        write_rows(sys.stdout, map(as_data, chain([names], rows)))
    elif form == "tsv":
        writer = csv.writer(sys.stdout, "excel-tab")
        writer.writerows(map(as_data, chain([names], rows)))
    else:
        shown = rows if whole else islice(rows, _TABLE_ROWS)
        print_table(names, [[_cell(value, whole) for value in row] for row in shown])
        if next(rows, None):
            more = f"Only {_TABLE_ROWS} rows are shown. --format csv gives them all."
            print(more, file=sys.stderr)


def _rows(answer: Any) -> Iterator[tuple[Any, ...]]:
    for batch in answer:
        if is_unread():
            return
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _cell(value: Any, whole: bool) -> str:
    if isinstance(value, list | dict) and not whole:
        return shortened(str(value), _CELL_WIDTH)
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
