"""A table as LaTeX that fits the page of a plain article, and needs only booktabs.

A long table becomes several tabulars, between which a page can break. A wide one wraps its text,
and then goes on in further tabulars that repeat its first columns.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

from valvepoint.analysis.report.section import Shown

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "*": "{*}"}  # after \\, either would be taken for its argument
    | {"×": r"$\times$", "±": r"$\pm$", "−": "$-$", "\u00a0": "~"}
)
_WIDTH, _GAP = 340.0, 7.0  # points: the text of an article, and the space between columns
_WRAPPED = 75.0  # points, to which a column of text narrows before the table is split
_LINES = 44  # of one tabular
_LONG_WORD = re.compile(r"[^ \u00a0]{21,}")
_PIECE = 10  # characters, after which a long word may break
# Points in Computer Modern at 8 pt, rounded up.
_SIZES = {" \u00a0.,:;!'|ijl[]": 2.9, "()ftr-I": 3.4, "0123456789$/_?acegosz": 4.3}
_SIZES |= {"bdhknpquvxy": 4.8, "mw+=±−×%#<>&": 7.1}
_SIZE_OF = {character: size for some, size in _SIZES.items() for character in some}
_HEAD = r"""% Needs \usepackage{booktabs}. With graphicx too, it shrinks to fit a narrower column.
\begingroup\footnotesize\setlength{\tabcolsep}{3.5pt}%
\def\fitted#1{\setbox0=\hbox{#1}\par\noindent\ifdim\wd0>\linewidth\ifdefined\resizebox
\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi\else\usebox0\fi\par\medskip}%
"""


def as_latex(table: Shown) -> str:
    rows = [table.header, *table.rows]
    marks = [[False] * len(table.header), *table.bold]
    full, tight = [], []
    for column, numeric in enumerate(table.numeric):
        cells = [(row[column], bold[column]) for row, bold in zip(rows, marks, strict=True)]
        widths = [_width(*cell) for cell in cells]
        word = max(_width(word, bold) for text, bold in cells for word in _words(text))
        full.append(max(widths))
        tight.append(word if numeric else max(word, min(max(widths[1:], default=0), _WRAPPED)))
    parts: list[str] = []
    for columns in _blocks(table.numeric, tight):
        room = _WIDTH - sum(tight[c] + _GAP for c in columns)
        wrapped = {c: tight[c] for c in columns}
        for column in sorted(columns, key=lambda c: full[c] - tight[c]):
            if (more := full[column] - tight[column]) <= room:
                room -= more
                del wrapped[column]
        if texts := [c for c in wrapped if not table.numeric[c]]:
            wrapped |= {c: wrapped[c] + max(room, 0) / len(texts) for c in texts}
        parts += _tabulars(rows, marks, {c: table.numeric[c] for c in columns}, wrapped)
    return _HEAD + "".join(parts) + "\\endgroup\n"


def _blocks(numeric: list[bool], widths: list[float]) -> Iterator[list[int]]:
    """Columns that fit side by side. Each block starts with those that name the row."""
    keys = [0]
    for column in range(1, min(len(numeric) - 1, 3)):
        if numeric[column] or sum(widths[: column + 1]) > 0.65 * _WIDTH:
            break
        keys.append(column)
    block = list(keys)
    for column in range(len(keys), len(numeric)):
        if block != keys and sum(widths[c] + _GAP for c in (*block, column)) > _WIDTH:
            yield block
            block = list(keys)
        block.append(column)
    yield block


def _tabulars(
    rows: list[list[str]],
    marks: list[list[bool]],
    numeric: dict[int, bool],
    wrapped: dict[int, float],
) -> Iterator[str]:
    """Of the columns in `numeric`, of which the `wrapped` have these widths."""

    def cell(text: str, bold: bool, column: int) -> str:
        ragged = (
            ""
            if column not in wrapped
            else r"\raggedleft "
            if numeric[column]
            else r"\raggedright "
        )
        if column in wrapped:
            pieces = _LONG_WORD.sub(lambda word: "\0".join(_words(word[0])), text)
            text = pieces.translate(_ESCAPES).replace("\0", r"\allowbreak{}")
        else:
            text = text.translate(_ESCAPES)
        return ragged + (rf"\textbf{{{text}}}" if bold else text)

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
    for row, line in zip(rows[1:], lines, strict=True):
        height = max([1, *(math.ceil(1.15 * _width(row[c]) / w) for c, w in wrapped.items())])
        if pages[-1] and used + height > _LINES:
            pages.append([])
            used = 0
        pages[-1].append(line)
        used += height
    for page in pages:
        start = [
            rf"\fitted{{\begin{{tabular}}{{@{{}}{layout}@{{}}}}",
            r"\toprule",
            head,
            r"\midrule",
        ]
        yield "\n".join([*start, *page, r"\bottomrule", r"\end{tabular}}%", ""])


def _words(text: str) -> list[str]:
    """The pieces between which a line can break."""
    return [
        word[start : start + step]
        for word in text.split(" ")
        for step in [_PIECE if _LONG_WORD.search(word) else len(word) + 1]
        for start in range(0, len(word) or 1, step)
    ]


@lru_cache(maxsize=4096)
def _width(text: str, bold: bool = False) -> float:
    usual = sum(_SIZE_OF.get(c, 8.8 if c in "MW" or not c.isascii() else 6.7) for c in text)
    return max(usual * (1.16 if bold else 1), 1.0)
