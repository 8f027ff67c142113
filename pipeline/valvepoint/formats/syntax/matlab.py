"""The matrices of a MATLAB script, or of what MATLAB or NumPy printed. Nothing is run."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from valvepoint.formats.cells.factors import split_factor
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.syntax.block import Block, matrix, scaled, vector
from valvepoint.formats.syntax.delimited import as_heading

MATRIX = re.compile(
    r"^[ \t]*(?:[A-Za-z][\w.]*[ \t]*=[^=\n\[]{0,40}|(?:np\.)?array\()?(?:\.\.\.\s*)?\["
    r"(?:[\s\[]|\.\.\.|[%#][^\n]*\n)*+[-+−]?\.?\d",
    re.MULTILINE,
)
PRINTOUT = re.compile(r"^ *(Columns \d+ through \d+|1\.0e[-+]\d+ \*) *$", re.MULTILINE)

_STRING = r"""(?<![\w\])}.'])'[^'\n]*'|"[^"\n]*\""""
_REMARK = re.compile(rf"{_STRING}|(\.\.\.|[%#])")
_MARK = re.compile(rf"{_STRING}|[\[\](){{}};,]")
_CELL = re.compile(rf"{_STRING}|[^\s,]+")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*|\[[^\]=]*\])\s*([({].*?)?\s*([-+*/]?)=(?!=)\s*", re.S)
_FACTOR = r"\(?(?:10\s*\.?\^\s*\(?[-+]?\d\d?\)?|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d\d?)?)\)?"
_LITERAL = re.compile(
    rf"(?:(?P<before>{_FACTOR})\s*\.?[*x×]\s*)?(?:(?:np\.)?array\()?[\[{{](?P<cells>.*)[\]}}]\)?"
    rf"(?P<turned>\.?')?(?:\s*\.?(?P<sign>[*x×/])\s*(?P<after>{_FACTOR}))?",
    re.DOTALL,
)


class Code(NamedTuple):
    """A statement that is not plain data."""

    line: int
    text: str
    targets: tuple[str, ...]  # the variables that it sets


def read_script(text: str, is_matlab: bool) -> tuple[list[Block], list[Code]]:
    """The data and the code. Outside MATLAB, a list may go on over several lines."""
    blocks: dict[str, Block] = {}
    code = []
    pieces = dict[str, dict[int, str]]()
    for line, statement, comments in _statements(text):
        match = _ASSIGNMENT.match(statement)
        name, value = (match[1], statement[match.end() :]) if match else ("", statement)
        piece = _piece(name, match[2] or "", value) if match and not match[3] else None
        if piece:
            name, place, cell = piece
            if (name in pieces or name not in blocks) and place not in pieces.get(name, ()):
                pieces.setdefault(name, {})[place] = cell
                blocks.setdefault(name, Block(name, []))
                continue
        plain = not match or not (match[2] or match[3] or name.startswith("["))
        block = _literal(name, value, comments, is_matlab) if plain else None
        if block and not name:
            blocks[str(len(blocks) + 1)] = block
        elif block and name not in blocks:
            blocks[name] = block
        else:
            code.append(Code(line, statement, tuple(re.findall(r"[\w.]+", name))))
            for target in code[-1].targets:
                if target in blocks and not blocks[target].fault:
                    blocks[target] = replace(blocks[target], fault=changed_by(target, line))
    for name, cells in pieces.items():
        places = sorted(cells)
        labels = [] if places[-1] == len(places) > 1 else list(map(str, places))
        block = vector(name, [cells[place] for place in places], labels)
        blocks[name] = replace(block, fault=blocks[name].fault)
    return list(blocks.values()), code


def _piece(name: str, index: str, value: str) -> tuple[str, int, str] | None:
    """The vector, the place and the cell that `PZ{2} = [...]` or `gen(2).Pmin = 100` gives."""
    match = re.fullmatch(r"\{(\d{1,9})(?:, ?1)?\}|\((\d{1,9})\)(\.\w+)", index.strip())
    cell = match and _cell(value)
    if match is None or cell is None:
        return None
    return name + (match[3] or ""), int(match[1] or match[2]), cell


def _cell(value: str) -> str | None:
    """A number, a text, or numbers in any brackets, as one cell. None for code."""
    if is_number(value) or re.fullmatch(_STRING, value):
        return value.strip("'\"")
    words = re.sub(r"[\[\]{},;]", " ", value).split()
    if not all(map(is_number, words)):
        return None
    return f"[{' '.join(words)}]" if words else "none"


def _items(text: str) -> list[str]:
    """The elements of a cell array, each with its own brackets."""
    items = [""]
    depth = 0
    for mark in text:
        depth += (mark in "[{") - (mark in "]}")
        if not depth and mark in ",; \t\n":
            items.append("")
        else:
            items[-1] += mark
    return list(filter(None, items))


def changed_by(name: str, line: int) -> str:
    return f"code in line {line} changes {name}, and no code is run here"


def read_printout(text: str) -> list[Block]:
    """What MATLAB prints for a variable: a common factor, then the columns in several parts."""
    blocks = []
    pieces = re.split(r"^(\w+) *= *$", text, flags=re.MULTILINE)
    for name, printed in zip(["", *pieces[1::2]], pieces[::2], strict=True):
        factor = 1.0
        rows = list[list[str]]()
        row = 0
        for words in filter(None, map(str.split, printed.splitlines())):
            if words[-1] == "*" and is_number(words[0]):
                factor = _factor(words[0])
            elif words[0] in ("Column", "Columns"):
                row = 0
            elif words[0] != ">>":
                if row == len(rows):
                    rows.append([])
                rows[row] = [*rows[row], *(scaled(word, factor) for word in words)]
                row += 1
        blocks += [_shaped(name, rows)] if rows else []
    return blocks


def _statements(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each statement with its first line, and the comments above it and at its two ends."""
    depth = 0
    first = 0
    hidden = False
    parts: list[str] = []
    comments: list[str] = []
    for number, line in enumerate(text.splitlines(), 1):
        if hidden or line.strip() == "%{":
            hidden = line.strip() != "%}"
            continue
        mark = next((m for m in _REMARK.finditer(line) if m[1]), None)
        continued = mark is not None and mark[1] == "..."
        comment = line[mark.end() :].strip("%# \t") if mark and not continued else ""
        line = line[: mark.start()] if mark else line
        in_rows = depth and (len(parts) > 1 or any(map(str.isdigit, line)))
        if comment and (not in_rows or "]" in line or not (line.strip() or _has_cells(parts))):
            comments.append(comment)
        first = first if parts else number
        start = 0
        ended = []
        if not depth or any(bracket in line for bracket in "[](){}"):
            for match in _MARK.finditer(line):
                depth = max(depth + (match[0] in "[({") - (match[0] in "])}"), 0)
                if not depth and match[0] in ";,":
                    ended.append("".join([*parts, line[start : match.start()]]))
                    parts = []
                    start = match.end()
        parts.append(line[start:] + (" " if continued else "\n"))
        if not depth and not continued:
            ended = [*ended, "".join(parts)]
            parts = []
        statements = list(filter(None, map(str.strip, ended)))
        if statements:
            yield from ((first, statement, comments[-10:]) for statement in statements)
            comments = []
    if parts:
        yield first, "".join(parts).strip(), comments


def _has_cells(parts: list[str]) -> bool:
    return len(parts) > 20 or bool(re.search(r"\[[^\d]*\d", "".join(parts)))


def _literal(name: str, value: str, comments: list[str], is_matlab: bool) -> Block | None:
    if name and re.fullmatch(_FACTOR, value.removeprefix("-")):
        sign = -1 if value.startswith("-") else 1
        return vector(name, [scaled("1.0", sign * _factor(value.removeprefix("-")))])
    match = _LITERAL.fullmatch(value)
    if match is None:
        return None
    factor = _factor(match["before"])
    after = _factor(match["after"])
    if not after:
        return None
    factor *= 1 / after if match["sign"] == "/" else after
    inner = match["cells"].strip()
    if is_matlab and value.startswith("{") and re.search(r"[\[{]", inner):
        items = list(map(_cell, _items(inner)))
        return (
            vector(name, list(filter(None, items))) if None not in items and factor == 1 else None
        )
    if inner.startswith("[") and inner.rstrip(",").endswith("]") and not is_matlab:
        lines = [line.replace("[", " ") for line in inner.split("]")]
    else:
        lines = re.split(r"[;\n]", inner)
    filled = filter(None, map(_CELL.findall, lines))
    rows = [[scaled(cell.strip("'\""), factor) for cell in cells] for cells in filled]
    if not rows:
        return None
    wrapped = ",\n" in inner or len(rows[-1]) < len(rows[0])
    if wrapped and not is_matlab and not re.search(r"[;\[]", inner):
        rows = [[cell for row in rows for cell in row]]
    if match["turned"] and len(set(map(len, rows))) == 1:
        rows = [list(column) for column in zip(*rows, strict=True)]
    block = _shaped(name, rows)
    if factor != 1:  # a comment that tells of the factor must not apply it again
        comments = [split_factor(comment)[0] for comment in comments]
    return replace(block, above=as_heading(comments, 0 if block.entries else len(rows[0])))


def _shaped(name: str, rows: list[list[str]]) -> Block:
    if len(rows) == 1 or all(len(row) == 1 for row in rows):
        return vector(name, [cell for row in rows for cell in row])
    return matrix(name, rows)


def _factor(text: str | None) -> float:
    base, _, power = re.sub(r"[()\s]|\.(?=\s*\^)", "", text or "1").partition("^")
    return float(f"1e{power}" if power else base.replace(",", "."))
