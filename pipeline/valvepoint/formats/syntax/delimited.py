"""Text into cells: finds the separator, be it a tab, semicolon, bar, comma or spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from valvepoint.errors import InputError
from valvepoint.formats.cells.numbers import counts_up, is_number

_Rows = Iterator[tuple[int, list[str]]]

_SAMPLE_CHARACTERS = 200_000
_SAMPLE_ROWS = 60
# A word, with what belongs to it in a header: "Unit 3", "P min (MW)".
_WORD = re.compile(
    r"(?:[\[(]\d[\d.]*[ ,;–-]+\d[\d.]*[\])](?:,? ?(?=[\[(]))?)+|"  # ranges: [200 230] [380 410]
    r'"[^"]*"|\S+(?:(?<=\d)[\u00a0\u202f\u2009]\d{3}\S*)*'
    r"(?: (?:min|max|no\.?|up|down|MW)(?!\S))?(?: [(\[](?![\d.]+[ ,;–-]+\d)[^)\]]*[)\]])?",
    re.IGNORECASE,
)
_TIME = re.compile(r"\d+[-/.]\w+[-/.]\d+(T\S+)?|\d+:\d\d\S*")
_HEADER_LIKE = re.compile(r"^\s|\s\s\S|\t\S|max|high|[a-z]\d", re.IGNORECASE)  # and not a title
_PROSE = re.compile(
    r"\b(the|of|for|and|are|is|data|matrix|operating|coefficients)\b", re.IGNORECASE
)
_DATE_THEN_CLOCK = re.compile(r"(\d[-/.]\d+) (?=\d\d?:\d\d)")
_NUMBERED = re.compile(r"\b(unit|gen|generator) (?=\d+\b)", re.IGNORECASE)


def split_text(text: str, source: str) -> tuple[str, _Rows]:
    """The separator and the rows. The separator is " " for spaces and "" for a single column."""
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text)
    if declared:
        return declared[1], _delimited(text[declared.end() :], declared[1], source)
    separator = _separator(text[:_SAMPLE_CHARACTERS])
    if separator == " ":
        return separator, _spaced(text)
    if separator == "\t" and _is_padded(_sample(text[:_SAMPLE_CHARACTERS], separator)):
        rows = _delimited(text, separator, source)
        return " ", ((number, list(filter(None, cells))) for number, cells in rows)
    return separator, _delimited(text, separator, source)


def as_heading(comments: list[str], width: int) -> list[list[str]]:
    """Comments as rows. Those with a word for each of `width` columns come last, as a header."""
    rows = []
    for comment in filter(None, comments):
        text = comment.rpartition(":")[2].strip("[] ")
        splits = re.split(r"\s*[,;|]\s*", text), re.split(r"\s{2,}|\t", text), _words(text)
        fitting = [
            w for w in (*splits, text.split()) if len(w) == width and not any(map(is_number, w))
        ]
        rows.append(fitting[0] if fitting and not _PROSE.search(text) else [comment])
    return sorted(rows, key=lambda cells: len(cells) > 1)


def _is_padded(rows: list[list[str]]) -> bool:
    """Whether empty cells only align the others: without them, all rows are as long."""
    widest = max((len(row) - row.count("") for row in rows), default=0)
    rows = [row for row in rows if len(row) - row.count("") > min(widest - 1, 2) > 0]
    first = next((index for index, row in enumerate(rows) if any(map(is_number, row))), 0)
    header = rows[max(first - 1, 0) : first]
    data = rows[first:]
    places = [tuple(index for index, cell in enumerate(row) if cell) for row in header + data]
    counts = {len(filled) for filled in places[len(header) :]}
    if len(counts) != 1 or first > 1:
        return False
    if header and len(places[0]) in counts:
        return len(set(places)) > 1
    cornerless = not header or len(places[0]) + 1 in counts
    return (
        cornerless
        and len({filled[-1] for filled in places[len(header) :]}) > 1
        and (len(set(map(len, data))) > 1)
    )


def _separator(text: str) -> str:
    """The separator that leaves most digits inside numbers. On a tie, the rarer character."""
    samples = {mark: _sample(text, mark) for mark in "\t;|," if mark in text}
    scores = {mark: _digits([r for r in rows if len(r) > 1]) for mark, rows in samples.items()}
    splits = {mark: sum(len(row) > 1 for row in rows) for mark, rows in samples.items()}
    best = max(
        scores, key=lambda mark: (scores[mark], 0 if scores[mark] else splits[mark]), default=""
    )
    lines = [line.strip() for line in islice(filter(str.strip, text.splitlines()), _SAMPLE_ROWS)]
    whole = _digits(_sample(text, ""))
    spaced = _digits([line.split() for line in lines])
    if not whole and not spaced and not any(scores.values()):
        return best
    if best and scores[best]:
        rows = [row for row in samples[best] if any(row)]
        first = next(index for index, row in enumerate(rows) if any(map(is_number, row)))
        # Commas may be decimal, and tabs mere padding: then the header is not split by them.
        lone_header = first > 0 and len(rows[first - 1]) == 1
        periods = len(rows) > first + 1 and counts_up(row[0] for row in rows[first:])
        crowded = sum(any(map(_holds_several_numbers, row)) for row in rows) > len(rows[first:]) / 2
        # A cell may hold several numbers, as a polynomial does, if the header agrees.
        even = first > 0 and len(rows[first]) > 1 and len(set(map(len, rows[first - 1 :]))) == 1
        if even or scores[best] > max(whole, spaced):
            return best
        if not (crowded or (lone_header and not periods)):
            return best
    firsts = [line.split()[0] for line in lines if is_number(line)]
    return "" if whole >= spaced and not (len(firsts) > 1 and counts_up(firsts)) else " "


def _sample(text: str, separator: str) -> list[list[str]]:
    try:
        rows = (cells for _, cells in _delimited(text, separator, "") if any(cells))
        return list(islice(rows, _SAMPLE_ROWS))
    except InputError:
        return []


def _digits(rows: list[list[str]]) -> int:
    return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if is_number(cell))


def _holds_several_numbers(cell: str) -> bool:
    return not is_number(cell) and sum(map(is_number, cell.split())) > 1


def _delimited(text: str, separator: str, source: str) -> _Rows:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=True)
    number = 0
    try:
        for number, cells in enumerate(reader, 1):
            if separator != "|" or "".join(cells).strip("-:= "):  # Markdown rules off its header
                yield number, [cell if cell.startswith("'") else cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(
            f"{source}, row {number + 1}: {error}. Look for a quotation mark that is not closed."
        ) from None


def _spaced(text: str) -> _Rows:
    raw = text.splitlines()
    lines = [(n, line.strip()) for n, line in enumerate(raw, 1) if line.strip("-= ")]
    sample = [_words(line) for _, line in lines[:_SAMPLE_ROWS]]
    widths = Counter(len(words) for words in sample if _mostly_numbers(words))
    width = max(widths, key=lambda count: count * widths[count], default=0)
    numeric = sum(2 * sum(map(is_number, w)) >= len(w) for w in sample)
    # In an aligned table, single spaces lie inside cells.
    aligned = [re.split(r"\s{2,}|\t", line) for _, line in lines[:_SAMPLE_ROWS]]
    body = [cells for cells in aligned if any(map(is_number, cells))]
    wide_gaps = len(body) >= numeric and not any(
        len(cells) == 1 or any(map(_holds_several_numbers, cells)) for cells in body
    )
    if wide_gaps and body:
        width = len(body[0])
    above = _above_labels(lines[:_SAMPLE_ROWS], width)
    for (number, line), (_, below) in zip(lines, [*lines[1:], (0, "")], strict=False):
        words = _words(line)
        splits = [re.split(r"\s{2,}|\t", line), words] if wide_gaps else [words]
        splits += [_words(_NUMBERED.sub(r"\1", line.removeprefix("#")))]
        prose = splits[0] if _mostly_numbers(splits[0]) else [line]
        if len(words) not in (1, width) and prose == [line] and not any(map(is_number, words)):
            under = _words(below)  # it may head a table of another width
            prose = words if len(under) == len(words) and _mostly_numbers(under) else prose
        cornerless = number == above and width > 2 and _HEADER_LIKE.search(raw[number - 1])
        sizes = (width, width - 1) if cornerless else (width,)
        yield number, next((cells for n in sizes for cells in splits if len(cells) == n), prose)


def _above_labels(lines: list[tuple[int, str]], width: int) -> int:
    """The number of the line above the data, if their rows start with labels; else 0."""
    rows = {number: _words(line) for number, line in lines}
    labels = {n: row[0] for n, row in rows.items() if len(row) == width and _mostly_numbers(row)}
    counted = len(labels) > 1 and counts_up(labels.values())
    if not labels or not (counted or not any(map(is_number, labels.values()))):
        return 0
    return max((number for number in rows if number < min(labels)), default=0)


def _words(line: str) -> list[str]:
    if len(_DATE_THEN_CLOCK.findall(line)) > 1:  # times along a row
        line = _DATE_THEN_CLOCK.sub(r"\1T", line)
    return [word.strip('"') for word in _WORD.findall(line)]


def _mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(is_number(x) or bool(_TIME.fullmatch(x)) for x in cells) >= len(cells)
