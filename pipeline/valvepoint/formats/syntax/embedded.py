"""Tables inside other text: which syntax a file has is told by its content."""

import re
from collections.abc import Callable
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.formats.syntax import markup, matlab, modelling
from valvepoint.formats.syntax.block import Block, computed
from valvepoint.formats.syntax.listing import read_listing
from valvepoint.formats.syntax.values import read_json, read_python
from valvepoint.limits import MAX_SCRIPT_WORDS

_HEAD = 200_000  # characters in which a syntax must show itself
_PYTHON = re.compile(r"^\w+ ?= ?(\w+\.\w+\(|[{(]|\[\s*[{(])|\A\(\d", re.MULTILINE)


def read_embedded(text: str, path: Path) -> list[Block] | None:
    """None for plain delimited text."""
    head = text[:_HEAD]
    suffix = path.suffix.lower()
    if head.lstrip().startswith(("[", "{")) or suffix == ".json":
        _refuse_long(text, path)
        blocks = read_json(text)
        if blocks is not None:
            return blocks
        if suffix == ".json":
            raise InputError(f"{path} is not valid JSON. Correct it, or save its table as CSV.")
    read = _reader(head, suffix)
    if read:
        _refuse_long(text, path)
        return read(text)
    blocks, code = read_code(text, path) or ([], [])
    if suffix not in (".m", ".py") and any(line.text[:1].isdigit() for line in code):
        blocks = []  # numbers stand outside any statement
    if any(len(block.entries) != 1 for block in blocks):
        lines = {name: line.line for line in reversed(code) for name in line.targets}
        given = {name for block in blocks for name in (block.name, block.name.partition(".")[0])}
        return blocks + [
            computed(x, lines[x]) for x in sorted(lines.keys() - given, key=lines.__getitem__)
        ]
    return read_listing(text) or blocks


def read_code(text: str, path: Path) -> tuple[list[Block], list[matlab.Code]] | None:
    """The data and the code of a script, if `text` is one."""
    head = text[:_HEAD]
    suffix = path.suffix.lower()
    if suffix == ".py" or (suffix != ".m" and _PYTHON.search(head)):
        _refuse_long(text, path)
        script = read_python(text)
        if script is not None:
            return script
        if suffix == ".py":
            raise InputError(f"{path} is not valid Python. Correct it, or save its table as CSV.")
    if (suffix == ".m" and re.search(r"\[|\)\.\w+ *=", text)) or matlab.MATRIX.search(head):
        if not re.search(r"\.(bus|gen)\s*=", head):  # a case's network may be of any size
            _refuse_long(text, path)
        return matlab.read_script(text, suffix == ".m")
    return None


def _reader(head: str, suffix: str) -> Callable[[str], list[Block]] | None:
    if suffix == ".tex" or ("\\" in head and markup.LATEX.search(head)):
        return markup.read_latex
    if "|" in head and markup.MARKDOWN.search(head):
        return markup.read_markdown
    if suffix == ".gms" or (suffix not in (".csv", ".tsv") and modelling.GAMS.search(head)):
        return modelling.read_gams
    if ":=" in head and modelling.AMPL.search(head):
        return modelling.read_ampl
    return matlab.read_printout if matlab.PRINTOUT.search(head) else None


def _refuse_long(text: str, path: Path) -> None:
    words = text.replace(",", " ").replace(";", " ")
    if len(words.split(None, MAX_SCRIPT_WORDS)) > MAX_SCRIPT_WORDS:
        raise InputError(
            f"{path} is past the limit of {MAX_SCRIPT_WORDS:,} words and numbers for a file that "
            "is no plain table. Save its table as CSV."
        )
