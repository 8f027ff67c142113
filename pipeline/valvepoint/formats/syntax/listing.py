"""Lines that name their numbers: `P1 = 393.17 MW`, `Unit 2: 334.6`, `a = 561 310 78`."""

import re

from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.syntax.block import Block

_NAME = r"[^\W\d][^=,;\t]{0,60}"
_MEASURE = r"[kMG]Wh?|p\.?u\.?|\S*/\S+|[$€£%]"
_VALUE_THEN_NAME = re.compile(rf"\s*(\S*\d\.?(?:\s*(?:{_MEASURE}))?)(?:\s*[,;]\s*|\s+)({_NAME})")
_DISPLAY = re.compile(r"^-{4} +\d+ (VARIABLE|PARAMETER) .*", re.MULTILINE)  # GAMS: g1 393.2, g2 ...
_SAMPLE_LINES = 60


def read_listing(text: str) -> list[Block] | None:
    """A row for each name. None unless most lines are of this kind."""
    if _DISPLAY.search(text[:20_000]):
        text = re.sub(r"(\S+) +(\S+?)(,|$) *", r"\1 = \2\n", _DISPLAY.sub("", text), flags=re.M)
    sample = [line for line in text[:20_000].splitlines() if line.strip()][:_SAMPLE_LINES]
    named = [bool(_rows(line)) for line in sample]
    others = [line for line, found in zip(sample, named, strict=True) if not found]
    if 2 * sum(named) <= len(sample) or any(
        is_number(line.split()[-1]) and len(line.split()) > 1 and is_number(line.split()[-2])
        for line in others
    ):
        return None
    lines = enumerate(text.splitlines(), 1)
    return [
        Block("", [(n, row) for n, line in lines for row in _rows(line) or [[line.strip()]]], "=")
    ]


def _rows(line: str) -> list[list[str]]:
    first, *parts = line.split("=") if "=" in line else re.split(r":\s", line)
    names = [first.strip()]
    values = []
    for part in parts[:-1]:
        match = _VALUE_THEN_NAME.fullmatch(part)
        if match is None:
            return []
        values.append(match[1])
        names.append(match[2].strip())
    if not parts or not re.fullmatch(_NAME, names[0]):
        return []
    rows = []
    for name, value in zip(names, [*values, parts[-1]], strict=True):
        value = re.sub(r"[\[\](){}]", " ", value).strip(" \t,;")
        measure = re.search(rf"(?<=[\d.])\s*({_MEASURE})\Z", value[-40:])
        if measure:
            name = f"{name} ({measure[1]})"
            value = value[: -len(measure[0])]
        cells = re.split(r"\s*[,;]\s+|\s+|;", value)
        cells = cells if all(map(is_number, cells)) else re.split(r"[,\s]+", value)
        if not all(map(is_number, cells)):
            return []
        rows.append([re.sub(r"[(\[](\d+)[)\]]", r"\1", name), *cells])
    return rows
