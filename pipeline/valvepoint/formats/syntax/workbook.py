"""Workbooks into cells: .xlsx, .xls and .ods."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from valvepoint.errors import InputError
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.syntax.block import Block, Rows, cell_text
from valvepoint.formats.text import check_file_size

SHEET = "sheet"  # the separator of a workbook's cells
_EXCEL_ROWS = 2**20
_SAMPLE_ROWS = 200


def read_sheets(content: bytes, path: Path) -> list[Block]:
    """Every sheet. Those that are hidden or hold no numbers are read only when named."""
    with _refusing(path):
        members = []
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check_file_size(path, sum(member.file_size for member in archive.infolist()))
                members = archive.namelist()
        # Only openpyxl tells a formula without a stored value from an empty cell.
        return list((_excel if "xl/workbook.xml" in members else _other)(content, path))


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


def _excel(content: bytes, path: Path) -> Iterator[Block]:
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
            cell.data_type == "f" or is_number(_text(cell.value)) for cell in cells
        )
        yield Block(page.title, _excel_rows(values[page.title], page, path), SHEET, listed=listed)


def _excel_rows(values: Any, formulas: Any, path: Path) -> Rows:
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
                is_number(_text(cell)) for row in sample for cell in row
            )
            yield Block(about.name, _other_rows(page, path), SHEET, listed=listed)


def _other_rows(page: Any, path: Path) -> Rows:
    with _refusing(path):
        for number, row in enumerate(page.to_python(skip_empty_area=False), 1):
            yield number, list(map(_text, row))


def _text(value: object) -> str:
    if isinstance(value, timedelta):  # a clock time of 24:00, or a length of time
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return cell_text(value)
