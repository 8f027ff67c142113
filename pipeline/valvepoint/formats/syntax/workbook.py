"""Workbooks into cells: .xlsx, .xls and .ods."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from valvepoint.errors import InputError
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.syntax.block import Block, SheetRows, cell_text, most_rows, too_large
from valvepoint.formats.text import check_file_size

SHEET = "sheet"  # the separator of a workbook's cells
_EXCEL_ROWS = 2**20
_SAMPLE_ROWS = 200
_WORTH_COUNTING = 1_000_000  # bytes of a sheet's XML
_Rows = Iterator[tuple[int, list[str]]]


def read_sheets(content: bytes, path: Path) -> list[Block]:
    """Every sheet. Those that are hidden or hold no numbers are read only when named."""
    with _refusing(path):
        members = []
        sizes = {}
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check_file_size(path, sum(member.file_size for member in archive.infolist()))
                members = archive.namelist()
                sheets = [
                    x for x in members if x.startswith("xl/worksheets/") and x.endswith("xml")
                ]
                sizes = {sheet: _size(archive, sheet) for sheet in sheets}
        if sizes and all(rows > most_rows(width) for rows, width in sizes.values()):
            raise too_large(path)  # before the workbook's texts are loaded
        # Only openpyxl tells a formula without a stored value from an empty cell.
        excel = "xl/workbook.xml" in members
        return list(_excel(content, path, sizes) if excel else _other(content, path))


def _size(archive: zipfile.ZipFile, sheet: str) -> tuple[int, int]:
    """The rows that hold values, and their mean width, from the tags alone.

    The range that a sheet states is no guide: it may be absent, or take in a million rows that
    are only formatted.
    """
    if archive.getinfo(sheet).file_size < _WORTH_COUNTING:
        return 0, 0
    text = archive.read(sheet)
    rows = sum(b"v><" in row or b"is><" in row for row in text.split(b"row>"))
    cells = text.count(b"v></") + text.count(b"is></")
    return rows, round(cells / max(rows, 1))


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, GeneratorExit):
        raise
    except BaseException as error:  # whatever the ZIP and XML parsers raise, and Rust's panics
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def _excel(content: bytes, path: Path, sizes: dict[str, tuple[int, int]]) -> Iterator[Block]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no numbers
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=cached)
            for cached in (True, False)
        )
    for page in formulas.worksheets:
        cells = (cell for row in islice(_cells(page), _SAMPLE_ROWS) for cell in row)
        listed = page.sheet_state == "visible" and any(
            cell.data_type == "f" or _is_data(cell.value) for cell in cells
        )
        count = sizes.get(getattr(page, "_worksheet_path", ""), (0, 0))[0]
        rows = SheetRows(partial(_excel_rows, values[page.title], page, path), count)
        yield Block(page.title, rows, SHEET, listed=listed)


def _excel_rows(values: Any, formulas: Any, path: Path) -> _Rows:
    with _refusing(path):
        pairs = zip(_cells(values), _cells(formulas), strict=True)
        for number, (cells, sources) in enumerate(pairs, 1):
            for column, (cell, source) in enumerate(zip(cells, sources, strict=True), 1):
                if source.data_type == "f" and cell.value is None and cell.data_type == "n":
                    raise InputError(
                        f"{path}, row {number}, column {column}: the formula has no stored value. "
                        "Open the workbook in a spreadsheet program and save it again."
                    )
            yield number, [_text(cell.value) for cell in cells]


def _cells(page: Any) -> Iterator[Any]:
    page.reset_dimensions()  # some programs declare a range that is too small
    return islice(page.iter_rows(), _EXCEL_ROWS)


def _other(content: bytes, path: Path) -> Iterator[Block]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            page = book.get_sheet_by_name(about.name)
            sample = page.to_python(nrows=_SAMPLE_ROWS)
            listed = about.visible == SheetVisibleEnum.Visible and any(
                _is_data(cell) for row in sample for cell in row
            )
            rows = SheetRows(partial(_other_rows, page, path), page.height)
            yield Block(about.name, rows, SHEET, listed=listed)


def _other_rows(page: Any, path: Path) -> _Rows:
    with _refusing(path):
        for number, row in enumerate(page.to_python(skip_empty_area=False), 1):
            yield number, list(map(_text, row))


def _is_data(value: object) -> bool:
    """A number, or a range such as [200, 230]."""
    text = _text(value)
    return is_number(text) or bool(re.match(r"[\[(]?\d+ ?[-–, ] ?\d+[\])]?($|[;, ]+[\[(\d])", text))


def _text(value: object) -> str:
    if isinstance(value, timedelta):  # a clock time of 24:00, or a length of time
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return cell_text(value)
