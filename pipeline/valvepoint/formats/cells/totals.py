"""Numbers that only sum up others: rows at the foot of a table, and series among their parts."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.formats.cells.numbers import readings

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b|[Σ∑]", re.IGNORECASE)
# These may be the name of a unit or of a block of hours as well.
_STATISTIC = re.compile(
    r"((daily|annual|system) )?((min|max)(imum)?|median|avg|peak|valley|st(d|andard)?\.? ?dev\w*"
    r"|std|lowest|highest|summary|statistics|variance|count|range"
    r"|energy|load factor|all( units)?|overall|system|fleet|\d\d? ?%)"
    r"( (load|demand|value))?[.:]?( ?[(\[].*)?",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"all|sys(tem)?|iso|rto|grid|national", re.IGNORECASE)
_NEAR = 0.05  # a system's total may have losses in it, or a zone that the file lacks
_CLOSE = 0.005  # rounding
_MOST_SERIES, _MOST_PERIODS, _MOST_STATISTICS = 200, 200, 30  # that are looked at


def is_statistic(label: str) -> bool:
    return bool(TOTAL.match(label) or _STATISTIC.fullmatch(label))


def foot_start(cells: Sequence[list[str]], numbers: Sequence[int], periods: bool) -> int:
    """The first of the rows at the foot that sum up those above. `numbers` are the file's.

    Under numbered or dated `periods`, the name of a statistic is evidence enough.
    """

    def place(row: int) -> int:
        """The column of a row's label: its first text, or else its first cell."""
        filled = [column for column, cell in enumerate(cells[row]) if cell] or [0]
        return next((c for c in filled if _is_text(cells[row][c])), filled[0])

    def is_numbered(row: int) -> bool:
        """Whether its label is a word where the first row has a number or a time."""
        text = cells[row][place(row)]
        first = cells[0][place(row)]
        return periods and first[:1].isdigit() and _is_text(text)

    named: dict[int, bool] = {}  # by row of the foot, whether it has the name of a statistic
    for row in range(len(cells) - 1, max(len(cells) - _MOST_STATISTICS, 0), -1):
        known = is_statistic(cells[row][place(row)])
        known = known or bool(not cells[row][0] and cells[0][0] and adds_up(cells, row))
        if not (known or is_numbered(row)):
            break
        named[row] = known
    for row in sorted(named) if any(named.values()) else ():
        text = cells[row][place(row)]
        if any(above[place(row)] == text for above in cells[: min(named)]):
            continue  # a zone or a unit with a row for each period
        usual = min(b - a for a, b in pairwise(numbers[: row + 1]))
        if numbers[row] - numbers[row - 1] > usual or (
            named[row] and (TOTAL.match(text) or is_numbered(row) or _sums_up(cells, row))
        ):
            return row
    return len(cells)


def adds_up(cells: Sequence[list[str]], row: int) -> bool:
    """Whether every number of this row, but for its label, is the sum of those above it."""
    return _sums_up(cells, row, ("sum",))


def summed_series(series: Mapping[str, Array]) -> tuple[str, list[str]] | None:
    """A series that is about the sum of others, and those others."""
    if len(series) < 3:
        return None
    names = list(series)
    values = np.array([own[:: -(-len(own) // _MOST_PERIODS)] for own in series.values()])
    means = values.mean(axis=1)

    def is_sum(whole: int, parts: list[int], tolerance: float) -> bool:
        gaps = np.abs(values[parts].sum(axis=0) - values[whole]) - tolerance * np.abs(values[whole])
        return (means[parts] != 0).sum() > 1 and means[whole] > 0 and bool(np.median(gaps) <= 0)

    largest = int(means.argmax())
    rest = [k for k in range(len(names)) if k != largest]
    # A file may have two totals, such as a metered and an estimated one.
    for parts in (rest, [k for k in rest if means[k] < (1 - _NEAR) * means[largest]]):
        # Two zones may well add up to about a third; of more, that is less likely.
        tolerance = 0.5 if _WHOLE.fullmatch(names[largest]) else _NEAR * (2 if parts[2:] else 1)
        if is_sum(largest, parts, tolerance):
            return names[largest], [names[k] for k in parts]
    if values.shape[1] < 3 or len(names) > _MOST_SERIES:
        return None
    running = np.append(0, means.cumsum())  # the parts of a subtotal stand together
    for start, end in combinations(range(len(running)), 2):
        near = np.abs(running[end] - running[start] - means) <= _NEAR * means
        for whole in np.flatnonzero(near).tolist():
            if not start <= whole < end and is_sum(whole, [*range(start, end)], _CLOSE):
                return names[whole], names[start:end]
    return None


def _is_text(cell: str) -> bool:
    return not (cell[:1].isdigit() or readings(cell))


def _sums_up(
    cells: Sequence[list[str]], row: int, ways: Sequence[str] = ("sum", "min", "max", "mean")
) -> bool:
    columns = [
        c for c, cell in enumerate(cells[row]) if readings(cell) and (c or not cells[row][1:])
    ]
    if row < 2 or not columns:
        return False

    def values(lines: Sequence[list[str]]) -> Array:
        return np.array(
            [
                [min(readings(x[c]).values(), default=np.nan, key=abs) for c in columns]
                for x in lines
            ]
        )

    *near, own = values(cells[max(row - 10, 0) : row + 1])
    if not own.any() or (ways == ("sum",) and (np.sum(near, axis=0) > own + abs(own) / 2).all()):
        return False  # without reading a long table's every number
    above = values(cells[:row])
    return any(np.allclose(getattr(np, way)(above, axis=0), own, _CLOSE, 0) for way in ways)
