"""Ranges of output in one cell: [200 230] [380, 410], 200–230, or 150 ≤ P ≤ 600."""

import re

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.cells.measures import conversion, multiplied
from valvepoint.formats.table import Table

_BETWEEN = re.compile(r"[-–—~\[\](){}<>,;:/&|\s]|to|and|MW")
_VARIABLE = re.compile(r"(?:<=?|≤) ?[A-Za-z]\w* ?(?:<=?|≤)")


def range_ends(cell: str) -> list[float]:
    """The numbers of a cell, if they pair up in order."""
    cell = _VARIABLE.sub(" ", cell)
    for number in (r"\d+(?:\.\d+)?", r"\d+(?:,\d+)?"):
        ends = [float(end.replace(",", ".")) for end in re.findall(number, cell)]
        pairs = list(zip(ends[::2], ends[1::2], strict=False))
        clean = not _BETWEEN.sub("", re.sub(number, " ", cell))
        # 2,5–3,5 is one zone, with decimal commas.
        decimal = "." in number and len(ends) == 4 and re.search(r"\d,\d+ ?[-–] ?\d+,\d", cell)
        if clean and not decimal and len(ends) == 2 * len(pairs) and all(a < b for a, b in pairs):
            return ends
    return []


def read_limits(table: Table, column: int) -> dict[str, Array]:
    ends = list(map(range_ends, table.column(column)))
    for row, pair in enumerate(ends):
        if len(pair) != 2:
            raise InputError(f"{table.where(row, column)}: give two limits, as in [150, 600].")
    return dict(
        zip(
            ("p_min", "p_max"),
            multiplied(np.transpose(ends), conversion(table, column, "a limit", "MW")),
            strict=True,
        )
    )
