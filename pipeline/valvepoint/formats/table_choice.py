"""Which of a file's sheets, matrices or tables is meant."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import is_ignored, is_used
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.cells.totals import is_statistic
from valvepoint.formats.syntax.block import Block, matrix
from valvepoint.model.terms import BUILT_IN

Fit = Callable[[Block], float]  # how well a block's first rows fit a kind; 0 for not at all

# The files of the terms, but for minimum, which in a script is the name of a limit.
TERM_TABLES = tuple(
    each.file for kind in BUILT_IN for each in kind.layouts if each.kind not in ("units", "demand")
)
# By kind, the names that such a table goes by.
_KINDS = {
    "units": r"(thermal|ed)?(units?|gens?|generators?|fleet|plants?)(data|table)?|pg?max",
    "demand": r"(?!(no|min|max)load|.*(cost|price|penalty|shed)).*(demand|load).*|p[dl]|d|dem",
    "losses": r"b([0o]{0,2}|[0o]?i|ij|mat(rix)?|coeff?(icients?|s)?)|b?loss.*",
    "zones": r".*(zone|poz|prohibited).*|pz",
    "availability": r"avail.*",
    "segments": r"(cost)?(segments?|points)|piecewise.*|offers|bids",
    **{name: name.replace("_", "") for name in TERM_TABLES},
    "schedule": r"pg?|x|(best|opt(imal)?)?(schedule|dispatch|outputs?|results?|solution)",
}
_COUNT = re.compile(r"n[a-z]?|nloads?|t|h|(n|no|num|number)_.*|num.*|.*(hours|periods|steps|count)")


def locate(path: str | Path) -> tuple[Path, str]:
    """The file, and the name after a #."""
    file = Path(path).expanduser()
    for mark in re.finditer("#", "" if file.exists() else str(file)):
        shorter = Path(str(file)[: mark.start()])
        if shorter.is_file():
            return shorter, str(file)[mark.end() :]
    return file, ""


def kind_of(name: str) -> str | None:
    """What a table of this name holds, if the name shows it."""
    key = re.sub(r"[\W_]", "", name.rpartition(".")[2].lower())
    return next((kind for kind, names in _KINDS.items() if re.fullmatch(names, key)), None)


def headed_by(known: Callable[[str], object]) -> Fit:
    """The greatest share of `known` words in a row of text, if that is half or more."""

    def fit(block: Block) -> float:
        rows = (cells for cells in block.head[:10] if not any(map(is_number, cells)))
        best = max((sum(bool(known(x)) for x in cells) / len(cells) for cells in rows), default=0)
        return best if best >= 0.5 else 0

    return fit


def find_block(blocks: list[Block], file: Path, name: str) -> Block:
    found = [block for block in blocks if block.name == name]
    found = found or [block for block in blocks if block.name.lower() == name.lower()]
    if not found:
        raise unknown(f"table of {file}:", name, [block.name for block in blocks if block.name])
    return _only([block for block in found if not block.computed] or found, file)


def choose(blocks: list[Block], file: Path, kind: str, fit: Fit | None = None) -> Block:
    """The only block that can be of this kind: by its name, or else by its header."""
    listed = [block for block in blocks if block.listed] or blocks[:1]
    if not listed:
        raise InputError(f"{file} is empty. Give a file that holds a table.")
    if not listed[1:]:
        return listed[0]
    if any(not (block.footnote or is_used(file, block.name)) for block in listed):
        listed = [block for block in listed if not block.footnote]
    listed = [
        b for b in listed if not (is_ignored(b.name) or is_count(b, listed) or is_summary(b))
    ] or listed
    # A lone vector is no table of units, whatever its name.
    named = [b for b in listed if kind in kinds_of(b) and not (kind == "units" and b.entries)]
    named = [b for b in named if not is_used(file, b.name) or (fit and fit(b))]
    free = [block for block in listed if not kinds_of(block) and not is_used(file, block.name)]
    if fit and all(len(block.entries) == 1 for block in named):  # a profile may rival one number
        named += [block for block in free if named and block.shape[0] > 1 and fit(block) == 1]
    candidates = [block for block in named or free if not (kind == "units" and block.entries)]
    if fit and candidates:
        fits = [(fit(block), block) for block in candidates]
        best = max(value for value, _ in fits)
        named = [block for value, block in fits if value == best] if best else named
    # Nothing but its name shows what a lone number is.
    least = 2 if kind in ("demand", "schedule") else math.inf
    tables = [block for block in listed if not 0 < len(block.entries) < least]
    found = named or [block for block in tables if any(block is other for other in free)]
    found = found or [block for block in tables if not is_used(file, block.name)]
    if not found:
        names = [block.name for block in blocks if block.listed and not is_used(file, block.name)]
        choice = f", or name one of {', '.join(names[:20])} as in '{file}#NAME'" if names else ""
        raise InputError(
            f"{file} has nothing that its name or header shows to be the {kind or 'table'}. "
            f"Give the file that has it{choice}."
        )
    return (kind == "units" and found[1:] and _side_by_side(found)) or _only(found, file, kind)


def kinds_of(block: Block) -> set[str]:
    # Among joined vectors, b and d are coefficients.
    names = [name for name in block.members if len(name) > 1] if block.members else [block.name]
    return set(filter(None, map(kind_of, names)))


def is_summary(block: Block) -> bool:
    """Whether its rows are all totals and statistics, as of another table."""
    labels = [cells[0] for cells in block.head if cells[1:] and any(map(is_number, cells))]
    return bool(labels) and all(is_statistic(x) for x in labels)


def is_count(block: Block, blocks: list[Block]) -> bool:
    """Whether it is a number of units or of hours: by its name, or as the length of a table."""
    if len(block.entries) != 1:
        return False
    value = next(iter(block.entries.values())).removesuffix(".0")
    lengths = {str(other.shape[0]) for other in blocks if other.shape[0] > 1}
    name = block.name.rpartition(".")[2].lower()
    return value.isdecimal() and (value in lengths or bool(_COUNT.fullmatch(name)))


def _only(found: list[Block], file: Path, kind: str = "") -> Block:
    if found[1:]:
        sheets = "on several sheets" if found[0].separator == "sheet" else "in several tables"
        both = f" To join two, name both: '{file}#{found[0].name},{found[1].name}'."
        raise InputError(
            f"{file} has numbers {sheets}: {', '.join(block.name for block in found[:20])}. Keep "
            f"one, or name it on the command line, as in '{file}#{found[0].name}'."
            f"{both if kind == 'units' else ''}"
        )
    return found[0]


def _side_by_side(blocks: list[Block]) -> Block | None:
    """A script's narrow matrices, such as one of costs and one of limits, as one table."""
    if any(block.separator != "," or block.fault or block.entries for block in blocks):
        return None
    parts = [[cells for _, cells in block.rows] for block in blocks]
    if len(set(map(len, parts))) > 1 or any(len(cells) > 3 for rows in parts for cells in rows):
        return None
    if any(not any(map(is_number, rows[0])) for rows in parts):  # each has a header of its own
        return None
    rows = ([cell for cells in row for cell in cells] for row in zip(*parts, strict=True))
    above = [[" ".join(cells)] for block in blocks for cells in block.above]
    names = tuple(block.name for block in blocks)
    return replace(matrix(",".join(names), rows), above=above, members=names)
