"""The data statements of AMPL and GAMS."""

import re
from collections.abc import Iterator
from dataclasses import replace

from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.syntax.block import Block, computed, matrix, vector
from valvepoint.formats.syntax.matlab import changed_by

AMPL = re.compile(r"^[ \t]*(param\b[^;]{0,2000}:=|\w+ \[\*(,\*)?\]\s*(:|\(tr\)))", re.MULTILINE)
GAMS = re.compile(
    r"^[ \t]*(table[ \t]+[a-z]\w*(\([\w* ]+,[\w* ]+\)|[ \t]+\([\w ]+, ?\*\))"
    r"|parameters?\s+[a-z]\w*\([\w*, ]+\)[^;]{0,200}/)",
    re.IGNORECASE | re.MULTILINE,
)

_WORD = re.compile(r"""'[^'\n]*'|"[^"\n]*"|:=|:|[^\s,:]+""")
_TEXT = r"""(?:'[^'\n]*'|"[^"\n]*")"""
_TABLE = re.compile(r"^[ \t]*table\s+(\w+)[ \t]*(?:\([^)\n]*\))?([^\n]*)\n", re.I | re.MULTILINE)
_KEYWORD = re.compile(
    r"^(?=[ \t]*(?:table|(?:parameter|scalar|set|(?:\w+ )?variable|equation|model)s?"
    r"|alias|display)\s)",
    re.IGNORECASE | re.MULTILINE,
)
_DECLARED = re.compile(r"^[ \t]*(?:parameters?|scalars?)\s", re.IGNORECASE | re.MULTILINE)
_LISTED = re.compile(
    rf"^[ \t,]*(\w++)[ \t]*+(?:\(([^)\n]*)\))?[ \t]*+({_TEXT}|[^/\n]*+)\s*+/([^/]*)/", re.MULTILINE
)
_SET = re.compile(
    r"(?:^|[;,(])[ \t]*(\w++)(?:\([^=;\n]{0,200}\))?(?:\$[^=;\n]{0,200})?[ \t]*=(?![elgELG]=)"
)


def read_ampl(text: str) -> list[Block]:
    """`param` statements, and what `display` prints."""
    text = re.sub(r"#[^\n]*", "", text)
    blocks = []
    for statement in text.split(";"):
        words = [
            word.strip("'\"") for word in _WORD.findall(re.sub(r"\[\*(,\*)?\]", "", statement))
        ]
        if ":=" in words and (words[0] == "param" or "[*" in statement):
            blocks += _parameter(words[words[0] == "param" :])
    for match in re.finditer(r"\b(?:let|read|update data)\s+(?:\{[^}]*\}\s*)?(\w+)", text):
        blocks = _changed(blocks, match[1], text, match.start())
    return blocks


def read_gams(text: str) -> list[Block]:
    """`Table`, `Parameter` and `Scalar` statements. An entry that is left out is 0."""
    text = re.sub(
        r"(?ims)^\$ontext.*?(?:^\$offtext|\Z)|^[*$][^\n]*",
        lambda comment: "\n" * comment[0].count("\n"),
        text.expandtabs(),
    )
    blocks = []
    for statement in text.split(";"):
        # The semicolon may be left out before another declaration.
        for part in _KEYWORD.split(statement):
            table = _TABLE.match(part)
            if table:
                block = _table(table[1], part[table.end() :])
                blocks.append(replace(block, above=_caption(table[2])))
            elif _DECLARED.match(part):
                blocks += map(_listed, _LISTED.finditer(_DECLARED.sub("", part, count=1)))
    names = {block.name.lower() for block in blocks}
    for match in re.finditer(_SET.pattern, text, re.MULTILINE):
        if match[1].lower() in names:
            names.remove(match[1].lower())
            blocks = _changed(blocks, match[1], text, match.start(1))
        elif all(block.name.lower() != match[1].lower() for block in blocks) and blocks:
            blocks.append(computed(match[1], text.count("\n", 0, match.start(1)) + 1))
    return blocks


def _changed(blocks: list[Block], name: str, text: str, place: int) -> list[Block]:
    fault = changed_by(name, text.count("\n", 0, place) + 1)
    return [replace(b, fault=fault) if b.name.lower() == name.lower() else b for b in blocks]


def _parameter(words: list[str]) -> list[Block]:
    split = words.index(":=")
    head = words[:split]
    data = words[split + 1 :]
    if not head:
        return []
    default = head[head.index("default") + 1] if "default" in head[:-1] else "none"
    data = [default if word == "." else word for word in data]
    if head[0] == ":":  # several parameters side by side, maybe after the name of their set
        names = head[len(head) - head[::-1].index(":") :]
        if not names or len(data) % (len(names) + 1):
            return [_uneven(",".join(names))]
        labels, *columns = (data[k :: len(names) + 1] for k in range(len(names) + 1))
        return [vector(n, column, labels) for n, column in zip(names, columns, strict=True)]
    name = head[0]
    if ":" in head:
        labels = head[head.index(":") + 1 :]
        if ":=" in data or len(data) % (width := len(labels) + 1):
            return [_uneven(name)]
        rows = [["", *labels], *(data[k : k + width] for k in range(0, len(data), width))]
        return [matrix(name, map(list, zip(*rows, strict=True)) if "(tr)" in head else rows)]
    if len(data) == 1:
        return [vector(name, data)]
    if len(data) % 2 or not data:
        return [_uneven(name)]
    block = vector(name, data[1::2], data[::2])
    return [block if block.entries else _uneven(name)]


def _uneven(name: str) -> Block:
    return Block(name, [], fault=f"the entries of {name} do not form one table of labelled rows")


def _caption(text: str) -> list[list[str]]:
    caption = text.strip(" '\"")
    return [[caption]] if caption else []


def _table(name: str, text: str) -> Block:
    """A cell belongs to the label that it stands under. A line of + starts further columns."""
    cells: dict[str, dict[str, str]] = {}
    header: list[re.Match[str]] = []
    names: dict[str, None] = {}
    for line in filter(str.strip, text.splitlines()):
        words = list(re.finditer(rf"{_TEXT}|\S+", line))
        if not header or words[0][0] == "+":
            header = [word for word in words if word[0] != "+"]
            names |= dict.fromkeys(word[0] for word in header)
            continue
        label, *values = words
        row = cells.setdefault(label[0], {})
        for place, word in enumerate(values):
            over = [header[place]] if len(values) == len(header) else list(_over(word, header))
            if len(over) != 1 or over[0][0] in row or "*" in label[0]:
                return Block(name, [], fault=f"'{word[0]}' of {label[0]} is under no one label")
            row[over[0][0]] = word[0]
    rows = [["", *names], *([k, *(row.get(n, "0") for n in names)] for k, row in cells.items())]
    return matrix(name, ([cell.strip("'\"") for cell in row] for row in rows))


def _over(word: re.Match[str], header: list[re.Match[str]]) -> Iterator[re.Match[str]]:
    return (label for label in header if label.start() < word.end() and word.start() < label.end())


def _listed(match: re.Match[str]) -> Block:
    name, domain, caption, data = match.groups()
    words = [word.strip("'\"") for word in re.findall(rf"{_TEXT}|[^\s,=]+", data)]
    labels = words[::2]
    values = words[1::2]
    if len(words) == 1:
        block = vector(name, words)
    elif len(words) % 2 or not all(map(is_number, values)) or re.search(r"[*(]", "".join(labels)):
        block = _uneven(name)
    elif "," in (domain or ""):
        cells = {
            tuple(label.partition(".")[::2]): v for label, v in zip(labels, values, strict=True)
        }
        down, across = (list(dict.fromkeys(key[k] for key in cells)) for k in (0, 1))
        rows = ([row, *(cells.get((row, column), "0") for column in across)] for row in down)
        block = matrix(name, [["", *across], *rows]) if len(across) < 10_000 else _uneven(name)
    else:
        block = replace(vector(name, values, labels), domain=(domain or "").strip().lower())
    return replace(block, above=_caption(caption))
