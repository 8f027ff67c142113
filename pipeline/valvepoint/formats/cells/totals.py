"""Numbers that only sum up others: rows at the foot of a table, and series among their parts."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise

import numpy as np

from valvepoint.formats.cells.numbers import readings
from valvepoint.model.system import Array

TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average)\b|[Σ∑]", re.IGNORECASE)
# These may be the name of a unit or of a block of hours as well.
STATISTIC = re.compile(
    r"((daily|annual|system) )?((min|max)(imum)?|median|avg|peak|valley|st(d|andard)?\.? ?dev\w*"
    r"|std|lowest|highest|summary|statistics|variance|count|range"
    r"|energy|load factor|all( units)?|overall|system|fleet|\d\d? ?%)"
    r"( (load|demand|value))?[.:]?( ?[(\[].*)?",
    re.IGNORECASE,
)
_NEAR = 0.05  # a system's total may have losses in it, or a zone that the file lacks
_CLOSE = 0.005  # rounding
_MOST_SERIES, _MOST_PERIODS, _MOST_STATISTICS = 200, 200, 30  # that are looked at


def foot_start(cells: Sequence[list[str]], numbers: Sequence[int]) -> int:
    """The first of the rows at the foot that sum up those above. `numbers` are the file's."""

    def label(row: int) -> str:
        return next(filter(None, cells[row]), "")

    start = len(cells)
    while start > max(len(cells) - _MOST_STATISTICS, 1):
        text = label(start - 1)
        nameless = not cells[start - 1][0] and cells[0][0] and adds_up(cells, start - 1)
        if not (TOTAL.match(text) or STATISTIC.fullmatch(text) or nameless):
            break
        start -= 1
    for row in range(start, len(cells)):
        place = cells[row].index(text := label(row))
        if any(above[place] == text for above in cells[:start]):
            continue  # a zone or a unit with a row for each period
        usual = min(b - a for a, b in pairwise(numbers[: row + 1]))
        apart = numbers[row] - numbers[row - 1] > usual
        if TOTAL.match(text) or apart or label(0)[:1].isdigit() or _sums_up(cells, row):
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
        if is_sum(largest, parts, _NEAR):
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


def _sums_up(
    cells: Sequence[list[str]], row: int, ways: Sequence[str] = ("sum", "min", "max", "mean")
) -> bool:
    columns = [
        c for c, cell in enumerate(cells[row]) if readings(cell) and (c or not cells[row][1:])
    ]
    if row < 2 or not columns:
        return False
    *above, own = (
        [min(readings(line[c]).values(), default=np.nan, key=abs) for c in columns]
        for line in cells[: row + 1]
    )
    return any(own) and any(
        np.allclose(getattr(np, way)(above, axis=0), own, rtol=_CLOSE, atol=0) for way in ways
    )
