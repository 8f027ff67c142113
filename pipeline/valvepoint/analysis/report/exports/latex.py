"""A table as LaTeX that fits the page of a plain article, and needs only booktabs.

A long table becomes several tabulars, between which a page can break. A wide one wraps its text,
and then goes on in further tabulars that repeat its first columns.
"""

import math
import re
import textwrap
from collections.abc import Iterator
from functools import lru_cache

from valvepoint.analysis.report.section import Shown
from valvepoint.analysis.report.tables import headings

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "*": "{*}"}  # after \\, either would be taken for its argument
    | {"×": r"$\times$", "±": r"$\pm$", "−": "$-$", "\u00a0": "~"}
)
_GAP = 7.0  # points between columns
_WIDTH = 343.0 + _GAP  # an article's text; the last column has no gap
_WRAPPED = 105.0  # points, to which a column of text narrows before the table is split
_LINES = 44  # of one tabular
_LONG_WORD = 20  # characters; a longer one may break
# Points in Computer Modern at 8 pt, rounded up.
_SIZES = {" \u00a0.,:;!'|ijl[]": 2.9, "()ftr-I": 3.4, "0123456789$/_?acegosz": 4.3}
_SIZES |= {"bdhknpquvxy": 4.8, "mw+=±−×%#<>&": 7.1, "\0": 0.0}
_SIZE_OF = {character: size for some, size in _SIZES.items() for character in some}
_BREAK = re.compile("[ \0]")
_HEAD = r"""% Needs \usepackage{booktabs}. With graphicx too, it shrinks to fit a narrower column.
\begingroup\footnotesize\setlength{\tabcolsep}{3.5pt}%
\def\fitted#1{\setbox0=\hbox{#1}\par\noindent\ifdim\wd0>\linewidth\ifdefined\resizebox
\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi\else\usebox0\fi\par\medskip}%
"""


def as_latex(table: Shown, caption: str = "") -> str:
    """The caption is only offered, as a comment."""
    over = headings(table)
    rows = [list(map(_pieces, row)) for row in table.rows]
    rows.insert(0, [_pieces(name, is_header=True) for name in table.header])
    marks = [[False] * len(table.header), *table.bold]
    full = dict[int, float]()
    body = dict[int, float]()
    tight = dict[int, float]()
    for c in range(bool(over), len(table.header)):
        cells = [(row[c], bold[c]) for row, bold in zip(rows, marks, strict=True)]
        widths = [_width(*cell) for cell in cells]
        word = max(_width(word, bold) for text, bold in cells for word in _BREAK.split(text))
        full[c] = max(widths)
        body[c] = max(widths[1:], default=0)
        tight[c] = word if table.numeric[c] else max(word, min(body[c], _WRAPPED))
    parts: list[str] = []
    for columns in _blocks(table.numeric, body, tight):
        wrapped = _wrapped({c: tight[c] for c in columns}, table.numeric, body, full)
        parts += _tabulars(rows, marks, over, {c: table.numeric[c] for c in columns}, wrapped)
    comment = "".join(f"% {line}\n" for line in textwrap.wrap(" ".join(caption.split()), 98))
    return comment + _HEAD + "".join(parts) + "\\endgroup\n"


def _wrapped(
    widths: dict[int, float], numeric: list[bool], body: dict[int, float], full: dict[int, float]
) -> dict[int, float]:
    """Widens columns from these least widths while there is room, and gives those that wrap."""
    numbers = {c: max(body[c], width) for c, width in widths.items() if numeric[c]}
    if _room(widths | numbers) >= 0:  # mean ± deviation takes one line in all columns, or in none
        widths = widths | numbers
    for c in sorted(widths, key=lambda c: full[c] - widths[c]):
        if (not numeric[c] or widths[c] >= body[c]) and _room(widths | {c: full[c]}) >= 0:
            widths = widths | {c: full[c]}
    wrapped = {c: width for c, width in widths.items() if width < full[c]}
    texts = [c for c in wrapped if not numeric[c]]
    return wrapped | {c: wrapped[c] + max(_room(widths), 0) // len(texts) for c in texts}


def _room(widths: dict[int, float]) -> float:
    return _WIDTH - sum(math.ceil(width) + _GAP for width in widths.values())


def _blocks(
    numeric: list[bool], body: dict[int, float], widths: dict[int, float]
) -> Iterator[list[int]]:
    """Columns that fit side by side. Each block starts with the short texts that name the row."""
    keys = list(widths)[:1]
    others = list(widths)[1:]
    if others[1:] and not numeric[others[0]] and body[others[0]] <= 1.5 * _WRAPPED:
        keys.append(others.pop(0))
    block = list(keys)
    for column in others:
        if block != keys and _room({c: widths[c] for c in (*block, column)}) < 0:
            yield block
            block = list(keys)
        block.append(column)
    yield block


def _tabulars(
    rows: list[list[str]],
    marks: list[list[bool]],
    over: dict[int, str],
    numeric: dict[int, bool],
    wrapped: dict[int, float],
) -> Iterator[str]:
    """Of the columns in `numeric`, of which the `wrapped` have these widths."""

    def cell(text: str, bold: bool, c: int) -> str:
        text = text.translate(_ESCAPES)
        if bold:
            text = rf"\textbf{{{text}}}"
        if c not in wrapped:
            return text.replace("\0", "")
        ragged = r"\raggedleft " if numeric[c] else r"\raggedright "
        return ragged + text.replace("\0", r"\allowbreak{}")

    def heading(text: str) -> str:
        lines = (rf"\emph{{{line.translate(_ESCAPES)}}}" for line in textwrap.wrap(text, 40))
        return "\n".join(
            rf"\multicolumn{{{len(numeric)}}}{{@{{}}l}}{{{line}}} \\" for line in lines
        )

    layout = "".join(
        f"p{{{math.ceil(wrapped[c])}pt}}" if c in wrapped else "lr"[numeric[c]] for c in numeric
    )
    end = r" \tabularnewline" if max(numeric) in wrapped else r" \\"  # \raggedright takes \\ over
    head, *lines = (
        " & ".join(cell(row[c], bold[c], c) for c in numeric) + end
        for row, bold in zip(rows, marks, strict=True)
    )
    pages: list[list[str]] = [[]]
    used = 0
    group = ""
    for k, (row, line) in enumerate(zip(rows[1:], lines, strict=True)):
        height = max((_lines(row[c], marks[k + 1][c], w) for c, w in wrapped.items()), default=1)
        if pages[-1] and used + height > _LINES:
            pages.append([])
            used = 0
        if over and (k in over or not pages[-1]):
            pages[-1].append(group := heading(over[k]) if k in over else group)
            used += group.count("\n") + 1
        pages[-1].append(line)
        used += height
    start = [rf"\fitted{{\begin{{tabular}}{{@{{}}{layout}@{{}}}}", r"\toprule", head, r"\midrule"]
    for page in pages:
        yield "\n".join([*start, *page, r"\bottomrule", r"\end{tabular}}%", ""])


def _lines(text: str, bold: bool, width: float) -> int:
    count = 1
    used = 0.0
    for word in _BREAK.split(text):
        if used and used + _width(word, bold) > width:
            count = count + 1
            used = 0.0
        used += _width(f"{word} ", bold)
    return count


def _pieces(text: str, is_header: bool = False) -> str:
    """With a null character wherever a word may break: after a sign if it has one."""
    text = re.sub(r"(?<=\w\+)(?=[a-zA-Z])", "\0", text) if is_header else text
    for pattern in (r"([=/])(?=.)", r"([-_+])(?=.)", r"(.{10})(?=.)"):
        if len(text) > _LONG_WORD:
            text = "".join(
                re.sub(pattern, "\\1\0", word) if len(word) > _LONG_WORD else word
                for word in re.split("([ \0\u00a0])", text)
            )
    return text


@lru_cache(maxsize=4096)
def _width(text: str, bold: bool = False) -> float:
    usual = sum(_SIZE_OF.get(c, 8.8 if c in "MW" or not c.isascii() else 6.7) for c in text)
    return max(usual * (1.16 if bold else 1), 1.0)
