"""The one table reader: a file becomes a rectangle of text that knows where each cell came from."""

import math
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import leave_out as leave_out
from valvepoint.formats.account import note_blocks
from valvepoint.formats.cells.factors import rescales, split_factor
from valvepoint.formats.cells.numbers import LARGEST, counts_up, is_number, readings, settled_marks
from valvepoint.formats.cells.totals import TOTAL as TOTAL
from valvepoint.formats.cells.totals import adds_up, foot_start, is_statistic
from valvepoint.formats.syntax.block import (
    HEAD_ROWS,
    Block,
    SheetRows,
    is_figure,
    most_rows,
    too_large,
)
from valvepoint.formats.syntax.document import read_tables
from valvepoint.formats.table_choice import Fit, choose, find_block, locate
from valvepoint.limits import MAX_CELLS, MAX_PERIODS, MAX_UNITS

HEADER_DEPTH = 50  # rows in which a header is looked for

COMMENT = re.compile(r"#(?![A-Z/0]+[!?]$|N/A$)|%|//")  # a spreadsheet's #REF! is no comment
_MEASURE = re.compile(  # [200 230] is a range
    r"(?![(\[]+[\d.]+[ ,;–]+\d)[(\[].*[)\]]|[^#]*/.*|[kmg]?wh?|mvar?|p\.?u\.?"
    r"|h|hrs?|hours|min|deg|k?[$€£]|eur|usd|[-%]|",
    re.IGNORECASE,
)
_NAMES_LABELS = re.compile(r"(units?|gen\w*|name|no\.?|id|[ith]|hours?|period|time|date)\W*", re.I)
_NAMES_KEYS = re.compile(r"zone|area|region|bus|node|unit|gen|name|site|id\b", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    source: str
    cells: list[list[str]]  # [row][column]
    rows: list[int]  # their numbers in the file
    columns: list[int]
    separator: str
    header: tuple[str, ...] = ()
    flipped: bool = False  # whether `rows` are the file's columns
    shifted: bool = False  # whether the header lacked its first cell

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.cells]

    def label(self, column: int) -> str:
        """A column's header, or else its place."""
        return (self.header and self.header[column]) or f"column {self.columns[column]}"

    def where(self, row: int | None = None, column: int | None = None) -> str:
        """A place as its file has it: "units.csv, row 3, column 2 (Pmin)"."""
        down, across = ("column", "row") if self.flipped else ("row", "column")
        parts = [] if row is None or not self.rows[row] else [f"{down} {self.rows[row]}"]
        if column is not None:
            name = f" ({self.header[column]})" if self.header and self.header[column] else ""
            parts.append(f"{across} {self.columns[column]}{name}")
        return ", ".join([self.source, *(reversed(parts) if self.flipped else parts)])

    def take(self, rows: Iterable[int], columns: Iterable[int] | None = None) -> "Table":
        down = list(rows)
        across = list(range(len(self.columns)) if columns is None else columns)
        cells = [self.cells[row] for row in down]
        if across != list(range(len(self.columns))):
            cells = [[row[column] for column in across] for row in cells]
        return replace(
            self,
            cells=cells,
            rows=[self.rows[row] for row in down],
            columns=[self.columns[column] for column in across],
            header=tuple(self.header[column] for column in across) if self.header else (),
        )

    def transposed(self) -> "Table":
        cells = [list(column) for column in zip(*self.cells, strict=True)]
        return replace(
            self, cells=cells, rows=self.columns, columns=self.rows, flipped=not self.flipped
        )

    def number(self, row: int, column: int, remedy: str = "Give a number.") -> float:
        cell = self.cells[row][column]
        if cell not in self._numbers:  # a year's series repeat most of their cells
            self._numbers[cell] = self._read_number(row, column, remedy)
        return self._numbers[cell]

    def _read_number(self, row: int, column: int, remedy: str) -> float:
        cell = self.cells[row][column]
        values = readings(cell)
        if len(values) > 1 and values["."] != values[","]:
            mark = self._marks.get("," if "," in cell else ".")
            if mark is None:
                small, large = sorted(values.values(), key=abs)
                raise InputError(
                    f"{self.where(row, column)}: '{cell}' could mean {small:g} or {large:g}. "
                    f"Write {large:g} without a separator, or the decimal as {cell}0."
                )
            return values[mark]
        value = next(iter(values.values()), math.nan)
        if not math.isfinite(value):
            fault = f"'{cell[:40]}' is not a finite number" if cell else "the number is missing"
            raise InputError(f"{self.where(row, column)}: {fault}. {remedy}")
        return value

    def figure(self, row: int, column: int, remedy: str = "Give a number.") -> float:
        """A number that is small enough to compute with."""
        value = self.number(row, column, remedy)
        if abs(value) > LARGEST:
            cell = self.cells[row][column]
            raise InputError(f"{self.where(row, column)}: {cell} is too large. {remedy}")
        return value

    def numbers(self, columns: Iterable[int]) -> Array:
        """[row, column] for these columns."""
        across = list(columns)
        values = [[self.number(row, column) for column in across] for row in range(len(self.rows))]
        return np.array(values).reshape(len(self.rows), len(across))

    @cached_property
    def _numbers(self) -> dict[str, float]:
        return {}

    @cached_property
    def _marks(self) -> dict[str, str]:
        return settled_marks({cell for row in self.cells for cell in row}, self.separator)


def read_table(path: str | Path, kind: str = "", fit: Fit | None = None) -> Table:
    """Every row that is not empty. `file#name` names a sheet, a matrix or a table.

    Of several, the one is taken that its name, or else `fit`, shows to be of this `kind`.
    """
    file, name = locate(path)
    blocks = read_tables(file)
    block = find_block(blocks, file, name) if name else choose(blocks, file, kind, fit)
    note_blocks(file, blocks, [block])
    return table_of(block, file, bool(name) or sum(other.listed for other in blocks) > 1, kind)


def table_of(block: Block, file: Path, by_name: bool, kind: str = "") -> Table:
    source = f"{file}#{block.name}" if by_name and block.name else str(file)
    if isinstance(block.rows, SheetRows) and block.rows.count > _most_sheet_rows(block, kind):
        raise too_large(source)
    table = as_table(block, source)
    if block.entries and block.name:  # a vector's name is its header, whatever its caption says
        table = from_row(table, len(table.rows) - len(block.entries) - 1)
    for row, cells in enumerate(table.cells):
        if _is_prose(cells) and len(table.columns) > 1:
            _refuse_scale(table, row)
    return table


def _most_sheet_rows(block: Block, kind: str) -> int:
    """More rows than periods need a column that tells apart the rows of one period."""
    if kind == "units":
        return 10 * MAX_UNITS
    words = any(cell[0].isalpha() for cell in block.head[-1]) if block.head else True
    keyed = words or any(_NAMES_KEYS.search(label) for label in block.labels)
    return most_rows(max(map(len, block.head), default=3)) if keyed else MAX_PERIODS + HEAD_ROWS


def as_table(block: Block, source: str) -> Table:
    if block.fault:
        raise InputError(
            f"{source}: {block.fault}. Save the final numbers as a table, such as CSV."
        )
    numbers: list[int] = []
    rows: list[list[str]] = []
    width = 0
    for number, cells in chain(((0, cells) for cells in block.above), block.rows):
        cells = list(cells)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            numbers.append(number)
            rows.append(cells)
            width = max(width, len(cells))
        if len(rows) > most_rows(width) or len(rows) * width > MAX_CELLS:
            raise too_large(source)
    if not rows:
        raise InputError(f"{source} is empty. Give a file that holds a table.")
    shifted = _restore_corner(rows, width)
    for cells in rows:
        cells += [""] * (width - len(cells))
    return Table(source, rows, numbers, list(range(1, width + 1)), block.separator, shifted=shifted)


def from_row(table: Table, first: int) -> Table:
    """`table` less its titles, of which none that holds a number goes in silence."""
    for row in range(first):
        _pass_over(table, row)
    return table.take(range(first, len(table.rows)))


def find_header(table: Table, known: Callable[[str], object]) -> int | None:
    """The first of the rows with the most `known` cells, among those that are mostly text."""
    counts = [
        0
        if _is_numeric(cells) or is_data_row(table, row)
        else sum(bool(cell and "=" not in cell and known(cell)) for cell in cells)
        for row, cells in enumerate(table.cells[:HEADER_DEPTH])
    ]
    return counts.index(max(counts)) if any(counts) else None


def text_header(table: Table) -> int | None:
    """The row above the first numbers, if it has a name for most of their columns."""
    first = next((row for row, cells in enumerate(table.cells) if any(map(is_figure, cells))), 0)
    named = first and 2 * _filled(table.cells[first - 1]) > _filled(table.cells[first])
    return first - 1 if named else None


def body(table: Table, header: int | None, *, ragged: bool = False) -> Table:
    """The table under row `header`, or under its titles, less comments, notes and empty columns.

    The rows of a `ragged` table may end early or run past the header.
    """
    count = len(table.rows)
    if header is None:
        start = next((row for row in range(count) if not _is_title(table.cells[row])), count)
    else:
        table, start = _name_columns(table, header)
    for row in range(start if header is None else header):
        _pass_over(table, row)
    rows = [row for row in range(start, count) if not _repeats_header(table, row, header)]
    comments = {row for row in rows if COMMENT.match(table.cells[row][0])}
    if all(row in comments for row in rows):  # units named #1, #2...
        comments = {row for row in rows if not any(map(is_number, table.cells[row]))}
    comments |= {row for row in rows if not table.rows[row] and not table.flipped}  # a script's
    for row in sorted(comments):
        _pass_over(table, row, "it is marked as a comment")
    rows = [row for row in rows if row not in comments]
    while len(rows) > 1 and _filled(table.cells[rows[0]]) > 1 and _is_prose(table.cells[rows[-1]]):
        note = rows.pop()
        leave_out(table.where(note), f"'{''.join(table.cells[note])[:60]}' looks like a note")
    used = [
        column
        for column in range(len(table.columns))
        if (table.header and table.header[column]) or any(table.cells[row][column] for row in rows)
    ]
    table = table.take(rows, used)
    if not ragged:
        _check_widths(table)
    return table


def without_total(table: Table, *, periods: bool = False) -> Table:
    """`table` less the totals and other statistics at its foot. Its rows may be `periods`."""
    count = foot_start(table.cells, table.rows, periods)
    for row in range(count, len(table.rows)):
        text = " ".join(filter(None, table.cells[row]))[:40]
        leave_out(table.where(row), f"'{text}' is a total or a statistic of what is above it")
    if count == len(table.rows) > 3 and adds_up(table.cells, count - 1):
        warnings.warn(
            f"{table.where(count - 1)} equals the sum of those before it, and is read as they "
            "are. If it is their total, label it so.",
            InputWarning,
            stacklevel=2,
        )
    return table.take(range(count))


def check_count(source: str, count: int, what: Literal["units", "periods"]) -> None:
    """For a table that gives one of a system's two sizes, and says nothing of the other."""
    limit = MAX_UNITS if what == "units" else MAX_PERIODS
    if count > limit:
        remedy = "Use fewer units." if what == "units" else "Split the horizon."
        raise InputError(f"{source} has {count:,} {what}, and the limit is {limit:,}. {remedy}")


def is_data_row(table: Table, row: int) -> bool:
    """Whether it has figures under a full row of text, or just where a row next to it has them."""

    def figures(cells: list[str]) -> list[bool]:
        return [cell.lstrip("[")[:1].isdigit() or is_number(cell) for cell in cells]

    own = figures(table.cells[row])
    beside = table.cells[max(row - 1, 0) : row] + table.cells[row + 1 : row + 2]
    above = (cells for cells in table.cells[:row] if not any(figures(cells)))
    headed = sum(own) > 1 and any(_filled(x) + 1 >= _filled(table.cells[row]) > 3 for x in above)
    return any(own) and (
        own in map(figures, beside)
        or (headed and not counts_up(filter(is_number, table.cells[row])))
    )


def _pass_over(table: Table, row: int, reason: str = "") -> None:
    text = " ".join(filter(None, table.cells[row]))
    if not any(map(is_number, table.cells[row])):
        _refuse_scale(table, row)
    if any(map(str.isdigit, text)):
        leave_out(table.where(row), reason or f"'{text[:60]}' looks like a title")


def _refuse_scale(table: Table, row: int) -> None:
    note = " ".join(filter(None, table.cells[row]))
    if rescales(note):
        raise InputError(
            f"{table.where(row)}: '{note[:100]}' says that the numbers are scaled. Convert them "
            "to MW and remove the remark, or put a factor in the header of its own column."
        )


def _restore_corner(rows: list[list[str]], width: int) -> bool:
    """R and pandas print no name over a column of labels, so that the header is a cell short."""
    first = next((k for k, cells in enumerate(rows[:HEADER_DEPTH]) if len(cells) == width), 0)
    header = rows[first - 1]
    labels = [cells[0] for cells in rows[first:] if len(cells) == width]
    if not first or width < 3 or len(header) != width - 1 or not all(header):
        return False
    named = not any(map(is_number, header)) and not _NAMES_LABELS.fullmatch(header[0])
    text = not any(map(is_number, labels)) and any(map(is_number, rows[first]))
    if (named and len(labels) > 1 and counts_up(labels)) or (text and (named or counts_up(header))):
        header.insert(0, "")
    return len(header) == width


def _name_columns(table: Table, header: int) -> tuple[Table, int]:
    """`table` with its header, which may go on in a row of measures, and its first row of data."""
    names = table.cells[header]
    start = header + 1
    above = table.cells[header - 1]
    if header and not _is_title(above) and not _is_numeric(above):
        names = [name or upper for name, upper in zip(names, above, strict=True)]
    below = table.cells[start] if start < len(table.rows) else []
    measures = [cell for cell in below[1:] or below if cell]
    if (
        measures
        and not any(map(is_number, below))
        and all(
            _MEASURE.fullmatch(split_factor(cell)[0]) and cell.lower() != "n/a" for cell in measures
        )
        and set(measures) != {"-"}
    ):
        inner = [cell.strip("()[]-") for cell in below]
        names = [
            f"{a} ({b})" if b and f"({b})" not in a else a
            for a, b in zip(names, inner, strict=True)
        ]
        start += 1
    return replace(table, header=tuple(names)), start


def _repeats_header(table: Table, row: int, header: int | None) -> bool:
    cells = table.cells[row]
    return header is not None and cells == table.cells[header] and not any(map(is_number, cells))


def _check_widths(table: Table) -> None:
    named = max((index + 1 for index, name in enumerate(table.header) if name), default=0)
    for row, cells in enumerate(table.cells):
        if named and not table.flipped and any(cells[named:]):
            raise InputError(
                f"{table.where(row)} has more cells than the header has names. Name every column; "
                "with commas between cells, write decimals with a point and no thousands mark."
            )
        summary = is_statistic(cells[0]) or table.flipped
        if table.separator == " " and not all(cells[int(not row) :]) and not summary:
            raise InputError(
                f"{table.where(row)} has {_filled(cells)} of {len(cells)} cells, and spaces do not "
                "show which is missing. Fill every cell, and keep spaces out of names and numbers."
            )


def _filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _is_numeric(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) >= _filled(cells)


def _is_prose(cells: list[str]) -> bool:
    return _filled(cells) == 1 and not is_number("".join(cells))


def _is_title(cells: list[str]) -> bool:
    return _is_prose(cells) or bool(COMMENT.match(cells[0]) and not _is_numeric(cells))
