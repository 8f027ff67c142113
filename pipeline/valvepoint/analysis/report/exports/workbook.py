"""Every table as a sheet of one workbook, with numbers as numbers and text as text."""

import io
import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from valvepoint.analysis.report.section import ReportTable
from valvepoint.analysis.report.tables import measured

_NAME, _ROWS, _COLUMNS = 31, 1_048_575, 16_384  # Excel's limits
_NOT_IN_NAMES = re.compile(r"[][:*?/\\\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def as_workbook(tables: Sequence[ReportTable]) -> bytes:
    """The first sheet lists the others, since Excel cuts their names short."""
    book = Workbook(write_only=True)
    names = ["contents"]
    contents = []
    for table in tables:
        name = _sheet_name(table.title, names)
        names.append(name)
        about = table.about
        if len(table.frame) > _ROWS or table.frame.shape[1] > _COLUMNS:
            about += " It is too large for a sheet: only the file is whole."
        contents.append([name, table.title, f"tables/{table.name}.csv", about])
    _add_sheet(book, names[0], pd.DataFrame(contents, columns=["sheet", "title", "file", "about"]))
    for name, table in zip(names[1:], tables, strict=True):
        alike, mixed = measured(table, table.frame)
        frame = table.frame.rename(columns={key: f"{key} ({unit})" for key, unit in alike.items()})
        _add_sheet(book, name, frame.assign(**mixed).iloc[:_ROWS, :_COLUMNS])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _sheet_name(title: str, taken: Sequence[str]) -> str:
    """The title up to the name of its problem, in whole words. Excel ignores their case."""
    words = _NOT_IN_NAMES.sub(" ", re.split(r": |, in ", title)[0])
    name = textwrap.shorten(words, _NAME, placeholder="").strip("' ") or "Table"
    stem = textwrap.shorten(name, _NAME - 6, placeholder="") or "Table"
    copy = 1
    while name.lower() in map(str.lower, taken):
        copy += 1
        name = f"{stem} ({copy})"
    return name


def _add_sheet(book: Any, name: str, frame: pd.DataFrame) -> None:
    sheet = book.create_sheet(name)
    bold = Font(bold=True)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    sheet.freeze_panes = "B2"
    for number, column in enumerate(zip(frame.columns, *rows[:50], strict=True), 1):
        longest = max((len(cell) for cell in column if isinstance(cell, str)), default=0)
        sheet.column_dimensions[get_column_letter(number)].width = min(max(longest + 2, 13), 80)

    def cells(row: Iterable[Any], is_header: bool = False) -> Iterable[Any]:
        for value in row:
            if value is None or (isinstance(value, int | float) and math.isfinite(value)):
                yield value
                continue
            cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value)))
            cell.data_type = "s"  # or =1+1 would be a formula, and #N/A an error
            if is_header:
                cell.font = bold
            yield cell

    sheet.append(list(cells(frame.columns, is_header=True)))
    for row in rows:
        sheet.append(list(cells(row)))
