"""The table of units of a file that has several, with the further columns that others give."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from valvepoint.errors import InputError
from valvepoint.formats.account import is_ignored, note_blocks
from valvepoint.formats.cells.labels import unit_finder
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.syntax.document import read_tables
from valvepoint.formats.table import Table, body, table_of
from valvepoint.formats.table_choice import choose, find_block, kinds_of, locate
from valvepoint.formats.units.columns import units_fit
from valvepoint.formats.units.generators import unit_rows
from valvepoint.formats.units.headers import any_meaning, column_meaning, is_letter

_NEEDED = {"p_min", "p_max", "cost_linear"}


def find_units(path: str) -> tuple[Table, list[Block], list[Block]]:
    """The table as its file has it, those that `FILE#A,B` names after it, and the others."""
    file, name = locate(path)
    blocks = read_tables(file)
    whole = any(block.name.lower() == name.lower() for block in blocks)
    names = filter(None, [name] if whole else name.split(","))
    main, *named = [find_block(blocks, file, x) for x in names] or [
        choose(blocks, file, "units", units_fit)
    ]
    note_blocks(file, blocks, [main, *named])
    taken = {x for block in (main, *named) for x in (block.name, *block.members)}
    others = [b for b in blocks if b.listed and taken.isdisjoint((b.name, *b.members))]
    return table_of(main, file, bool(name or others), "units"), named, others


def joined(table: Table, file: Path, named: list[Block], others: list[Block]) -> Table:
    """A row for each unit. Of the `others`, those are added that name columns which it lacks."""
    table = unit_rows(table)
    for block in named:
        wider = _beside(table, block, file)
        if wider is None:
            raise InputError(
                f"{file}#{block.name} does not have a row for each of the {len(table.rows)} units "
                f"of {table.source}. Give it one, under the same names."
            )
        table = wider
    for block in sorted(others, key=lambda block: not _meanings(block)):
        own = set(map(any_meaning, table.header)) - {"unit", "group"}
        new = _meanings(block)
        lacking = table.header and not own >= _NEEDED and not own & {"limits", "heat_rate"}
        wanted = (
            new.isdisjoint(own) if new else lacking and _is_plain(block) and not _has_letters(table)
        )
        wanted = wanted or (table.header and block.members and all(map(is_letter, block.members)))
        if not wanted or kinds_of(block) - {"units", "zones"} or block.parent is not None:
            continue
        with suppress(InputError):  # it is then left over, and told as such
            wider = None if is_ignored(block.name) else _beside(table, block, file)
            if wider:
                note_blocks(file, [], [block])
                table = wider
    return table


def _meanings(block: Block) -> set[str]:
    """The columns of a table of units that its header names."""
    if block.entries and len(block.entries) < 2:
        return set()
    labels = [block.name.rpartition(".")[2]] if block.entries else block.labels
    return set(filter(None, map(any_meaning, labels))) - {"unit", "group"}


def _is_plain(block: Block) -> bool:
    """Bare numbers, or numbers under bare letters."""
    return len(block.entries) != 1 and not block.counts_up and not kinds_of(block)


def _has_letters(table: Table) -> bool:
    lettered = sum(not label or is_letter(label) for label in table.header)
    return lettered > 2 and {"p_min", "p_max"} <= set(map(any_meaning, table.header))


def _beside(table: Table, block: Block, file: Path) -> Table | None:
    count = len(table.rows)
    if not {count, count + 1} & set(block.shape):
        return None
    part = table_of(block, file, True)
    part = body(part, 0) if block.entries else unit_rows(part)
    if not part.header and len(part.rows) != count:
        part = part.transposed()
    if len(part.rows) != count:
        return None
    own = _names_column(table)
    other = _names_column(part)
    if own is not None and other is not None:
        places = list(map(unit_finder(table.column(own)), part.column(other)))
        if set(places) != set(range(count)):
            return None
        columns = (column for column in range(len(part.columns)) if column != other)
        part = part.take(map(places.index, range(count)), columns)
    width = len(table.columns) + len(part.columns)
    headers = (side.header or ("",) * len(side.columns) for side in (table, part))
    return replace(
        table,
        source=f"{table.source},{block.name}",
        cells=[left + right for left, right in zip(table.cells, part.cells, strict=True)],
        rows=[*range(1, count + 1)],
        columns=[*range(1, width + 1)],
        header=sum(headers, ()) if table.header or part.header else (),
        flipped=False,
    )


def _names_column(table: Table) -> int | None:
    named = (c for c, label in enumerate(table.header) if column_meaning(label) == "unit")
    unnamed = table.header[:1] == ("",) and any(table.header[1:2])
    words = all(cell[:1].isalpha() and not is_number(cell) for cell in table.column(0))
    return next(named, 0 if (unnamed or words) and table.columns[1:] else None)
