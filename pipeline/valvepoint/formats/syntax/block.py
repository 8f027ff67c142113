"""What every reader of a syntax yields: named rows of text."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.formats.cells.numbers import counts_up, is_number, readings
from valvepoint.formats.text import number_text
from valvepoint.limits import MAX_CELLS, MAX_PERIODS, MAX_ROWS, MAX_UNITS

Rows = Iterable[tuple[int, list[str]]]  # a row's number in its file or matrix, and its cells
HEAD_ROWS = 300  # that are looked at to tell what a block is


@dataclass(frozen=True)
class SheetRows:
    """Rows that are slow to read, and are read only as far as they are needed."""

    read: Callable[[], Iterator[tuple[int, list[str]]]]
    count: int  # of those that are not empty; 0 if the sheet is too small to be worth counting

    def __iter__(self) -> Iterator[tuple[int, list[str]]]:
        return self.read()


@dataclass(frozen=True)
class Block:
    """A sheet, a matrix or a table of a file."""

    name: str
    rows: Rows
    separator: str = ","  # as in a CSV file with commas, 1.234 has a decimal point
    above: Sequence[list[str]] = ()  # captions and comments, as rows
    fault: str = ""  # why its numbers cannot be taken as they stand
    listed: bool = True  # if not, it is read only when asked for by name
    entries: dict[str, str] = field(default_factory=dict)  # of a vector, by label or place
    labelled: bool = False
    domain: str = ""  # the set that a vector runs over, where missing entries are 0
    members: tuple[str, ...] = ()  # the vectors that it joins
    parent: str | None = None  # the table of records from whose fields it is gathered
    footnote: bool = False  # a named number under a table
    computed: bool = False  # a variable that only code gives a value

    @cached_property
    def head(self) -> list[list[str]]:
        """The cells that are filled, of its captions and its first rows."""
        rows = list(self.above)
        with suppress(InputError):  # it is raised again if the block is used
            rows += (cells for _, cells in islice(self.rows, HEAD_ROWS))
        return [list(filter(None, cells)) for cells in rows if any(cells)]

    @cached_property
    def labels(self) -> list[str]:
        """The text above its first numbers, and that beside them if it has no header."""
        first = next((k for k, cells in enumerate(self.head) if any(map(is_number, cells))), 0)
        above = [cell for cells in self.head[:first] for cell in cells]
        beside = (cells[0] for cells in self.head[first : first + 30])
        return [x for x in chain(above, beside) if not is_number(x) and not x[0].isdigit()]

    @property
    def counts_up(self) -> bool:
        """Whether it is a vector that just numbers things."""
        return len(self.entries) > 1 and counts_up(self.entries.values())

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Its rows of data, and the most numbers in one."""
        if self.entries:
            return len(self.entries), 1
        widths = list(filter(None, (sum(map(is_figure, cells)) for cells in self.head)))
        beyond = len(self.rows) - HEAD_ROWS if isinstance(self.rows, list) else 0
        return len(widths) + max(beyond, 0), max(widths, default=0)


def most_rows(width: int) -> int:
    """Only a table with a column for the unit or the zone has several rows for a period."""
    return MAX_ROWS if width > 2 else 2 * MAX_PERIODS


def too_large(path: str | Path) -> InputError:
    return InputError(
        f"{path} is past the limits: a system has at most {MAX_UNITS:,} units and {MAX_PERIODS:,} "
        f"periods, and a file {MAX_ROWS:,} rows and {MAX_CELLS:,} cells. Split the horizon."
    )


def computed(name: str, line: int) -> Block:
    fault = f"code in line {line} sets {name}, and no code is run here"
    return Block(name, [], fault=fault, listed=False, computed=True)


def matrix(name: str, rows: Iterable[list[str]]) -> Block:
    return Block(name, list(enumerate(rows, 1)))


def vector(name: str, values: Sequence[str], labels: Sequence[str] = ()) -> Block:
    rows = [[k, v] for k, v in zip(labels, values, strict=True)] if labels else map(_row, values)
    entries = dict(zip(labels or map(str, range(len(values))), values, strict=True))
    own = name.rpartition(".")[2]  # less the name of its structure
    header = ["", own] if labels else [own]
    block = Block(name, [(0, header), *enumerate(rows, 1)], labelled=bool(labels))
    return replace(block, entries=entries if len(entries) == len(values) else {})


def with_listed_headers(blocks: list[Block]) -> list[Block]:
    """A list of names, as in `columns = ["Pmin", "Pmax"]`, heads the one matrix of its width."""
    for names in blocks:
        header = list(names.entries.values())
        if len(header) < 2 or names.labelled or any(map(is_figure, header)):
            continue
        bare = [b for b in blocks if not b.entries and b.head and all(map(is_number, b.head[-1]))]
        fitting = [b for b in bare if len(b.head[-1]) == len(header) and not b.labels[1:]]
        is_header = re.search("col|head|field|key", names.name.lower())
        if len(fitting) == 1 and (is_header or fitting[0].shape[0] != len(header)):
            headed = replace(fitting[0], above=[*fitting[0].above, header])
            blocks = [headed if b is fitting[0] else b for b in blocks if b is not names]
    return blocks


def with_vectors_joined(blocks: list[Block]) -> list[Block]:
    """Vectors over the same labels, such as `Pmin = [...]` and `Pmax = [...]`, as one table."""
    names = {block.name.lower() for block in blocks}
    families: dict[object, list[Block]] = {}
    for block in blocks:
        loss = block.name.lower() in ("b0", "bo", "b0i", "loss_b0") and "b1" not in names
        # There may be as many periods as units.
        load = re.fullmatch(r"(.*\.)?(pd|(p|power|system)?_?(load|demand))", block.name.lower())
        apart = loss or (load and any(name.endswith("max") for name in names))
        if (len(block.entries) > 1 or block.domain) and not apart:
            families.setdefault(block.domain or frozenset(block.entries), []).append(block)
    joined = [family for family in families.values() if len(family) > 1]
    hidden = {id(block) for family in joined for block in family}
    rest = [replace(block, listed=False) if id(block) in hidden else block for block in blocks]
    return [*map(_join, joined), *rest]


def scaled(cell: str, factor: float) -> str:
    """`cell` times a factor that stands beside its matrix."""
    if factor == 1 or not is_number(cell):
        return cell
    values = readings(cell)
    return cell_text(float(f"{values.get('.', values.get(',', 0.0)) * factor:.15g}"))


def cell_text(value: object) -> str:
    """A stored value as a cell."""
    if not isinstance(value, float):
        return "" if value is None else str(value).strip()
    text = number_text(value)
    # A stored 1.234 is not in doubt, and 1.2340 cannot be taken for thousands.
    return f"{text}0" if text[-4:-3] == "." and len(set(readings(text).values())) > 1 else text


def is_figure(cell: str) -> bool:
    """A number, or a list of numbers."""
    return is_number(cell) or bool(re.match(r"[\[(]+\d", cell))


def _row(value: str) -> list[str]:
    return [value or "none"]  # an empty row would vanish, and its period with it


def _join(family: list[Block]) -> Block:
    names = tuple(block.name for block in family)
    labels = dict.fromkeys(label for block in family for label in block.entries)
    header = [name.rpartition(".")[2] for name in names]  # less the name of their structure
    rows = [["", *header], *([k, *(block.entries.get(k, "0") for block in family)] for k in labels)]
    start = int(not any(block.labelled for block in family))
    return Block(
        ",".join(names),
        [(number, cells[start:]) for number, cells in enumerate(rows)],
        above=[row for block in family for row in block.above],
        fault=next((block.fault for block in family if block.fault), ""),
        members=names,
    )
