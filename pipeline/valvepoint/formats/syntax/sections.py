"""One text or sheet that holds several tables, one under another, or values under its table."""

import re
from dataclasses import replace
from itertools import pairwise

from valvepoint.formats.cells.factors import rescales
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.cells.totals import is_statistic
from valvepoint.formats.syntax.block import Block, vector

_Rows = list[tuple[int, list[str]]]  # those that are not empty
_ASSIGNED = re.compile(r"([^\W\d][^:=]{0,60}?)\s*[:=]\s*(.*)")
_MEASURED = re.compile(r"(.*\d)(?: ?([^\d\s]\S*))?")


def split_block(block: Block, rows: _Rows) -> list[Block]:
    """They are called `table1`, `table2` and so on; in a sheet, `NAME`, `NAME:table2`."""
    usual = min((b[0] - a[0] for a, b in pairwise(rows)), default=1)
    starts = _starts(rows, usual)
    # A title that scales the numbers may speak for the whole file.
    scales = [
        cells for _, cells in rows[:5] if len(_filled(cells)) == 1 and rescales("".join(cells))
    ]
    blocks = []
    for count, (start, end) in enumerate(pairwise([*starts, len(rows)]), 1):
        table, values = _without_values(rows[start:end], usual)
        name = f"{block.name}:table{count}".lstrip(":") if start or not block.name else block.name
        own = replace(block, name=name if starts[1:] else block.name, rows=table)
        blocks += [replace(own, above=scales) if start else own, *values]
    return blocks


def _starts(rows: _Rows, usual: int) -> list[int]:
    """Under numbers, a table starts at a header or title that a gap or a width sets apart."""
    starts = [0]
    for k in range(2, len(rows) - 1):
        spaced = rows[k][0] - rows[k - 1][0] > usual
        if k <= starts[-1] + 1 or not (spaced or _is_text(rows[k][1])):
            continue
        last = _filled(rows[k - 1][1])
        if _is_text(last) and not (spaced and len(last) == 1):
            continue
        ahead = [_filled(cells) for _, cells in rows[k : k + 5]]
        titles = next((j for j, cells in enumerate(ahead) if cells[1:] or not _is_text(cells)), 0)
        if len(ahead) < titles + 2 and not titles:
            continue
        cells = ahead[titles]
        below = ahead[min(titles + 1, len(ahead) - 1)]
        spaced = spaced or rows[k + titles][0] - rows[k][0] > titles * usual
        before = [_filled(own) for _, own in rows[starts[-1] : min(k, starts[-1] + 60)]]
        if _is_header(cells, below):
            new = spaced or len(cells) == len(below) != len(last)
        else:  # numbers under a title, or along a row of hours
            bare = all(map(is_number, cells))
            along = len(cells) > 2 and _is_text(cells[:1]) and counts_up(cells[1:])
            unlike = _is_text(cells[:1]) != _is_text(last[:1]) or (bare and len(cells) != len(last))
            new = spaced and bool(along or (titles and unlike and (bare or not _is_text(last[:1]))))
        # One series may go on under its next hours, and a long table repeat its header.
        goes_on = cells in before or [x[0] for x in before[-2:]] == [cells[0], below[0]]
        if new and not goes_on and _is_table(before):
            starts.append(k)
    return starts


def _without_values(rows: _Rows, usual: int) -> tuple[_Rows, list[Block]]:
    """The rows less such last ones as `Cost: 8194.36`, and those as named numbers."""
    start = len(rows)
    while start and (_named(rows[start - 1][1]) or _is_text(_filled(rows[start - 1][1]))):
        start -= 1
    # In a table of two columns, every row is a name and a number.
    start = start or next((k for k, (_, cells) in enumerate(rows) if not _is_text(cells)), 0) + 1
    if start >= len(rows):
        return rows, []
    last = _filled(rows[start - 1][1])
    labels = {_filled(cells)[0] for _, cells in rows[:start]}
    kept = rows[:start]
    values = []
    apart = False
    for k in range(start, len(rows)):
        number, cells = rows[k]
        text = " ".join(_filled(cells))
        named = _named(cells)
        apart = apart or number - rows[k - 1][0] > usual
        narrow = len(_filled(cells)) < len(last)
        counted = last[0][:1].isdigit()
        assigned = bool(_ASSIGNED.fullmatch(text)) and not _ASSIGNED.fullmatch(" ".join(last))
        foreign = apart + narrow + counted > 1 and not is_statistic(_filled(cells)[0])
        if len(_filled(cells)) == len(last) > 1 and not text.split()[0].endswith((":", "=")):
            assigned = assigned and not _ASSIGNED.fullmatch(_filled(cells)[0])  # a unit called G:3
        if named and named[0] not in labels and (assigned or foreign):
            name, value, header = named
            own = [(0, [header]), (number, [value])]
            values.append(replace(vector(name, [value]), rows=own, footnote=True))
        else:
            kept.append((number, [text] if assigned else cells))
    return kept, values


def _named(cells: list[str]) -> tuple[str, str, str] | None:
    """The name, the number, and the name with its measure, of a row that has just those."""
    name, *rest = _filled(cells)
    match = _ASSIGNED.fullmatch(" ".join([name, *rest]))
    if match:
        name = match[1]
        rest = [match[2]]
    elif len(rest) > 2 or (rest[1:] and is_number(rest[1])):
        return None
    value = _MEASURED.fullmatch(" ".join(rest).rstrip(";."))
    if not (value and name[0].isalpha() and is_number(value[1])):
        return None
    return name, value[1], f"{name} ({value[2]})" if value[2] else name


def _is_header(cells: list[str], below: list[str]) -> bool:
    fits = len(below) - 1 <= len(cells) and not cells[0].startswith(("#", "%", "//"))
    return fits and _is_text(cells) and not _is_text(below)


def _is_table(rows: list[list[str]]) -> bool:
    """And not just lines such as `Year,2024` above one."""
    headed = any(cells[1:] and _is_header(cells, below) for cells, below in pairwise(rows))
    return headed or sum(sum(map(is_number, cells)) > 2 for cells in rows) > 1


def _is_text(cells: list[str]) -> bool:
    return not any(cell.lstrip("[(")[:1].isdigit() for cell in cells) and not any(
        map(is_number, cells)
    )


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell]
