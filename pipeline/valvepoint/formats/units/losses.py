"""Kron's loss coefficients: the matrix B, the vector B0 and the number B00."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import leave_out, note_blocks
from valvepoint.formats.cells.factors import PER_UNIT, UNCLEAR, factor_in, split_factor
from valvepoint.formats.cells.labels import unit_finder
from valvepoint.formats.cells.measures import multiplied
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.syntax.document import read_blocks, read_tables
from valvepoint.formats.table import COMMENT, Table, as_table, body
from valvepoint.formats.table_choice import choose, find_block, kind_of, locate
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.losses import losses

_PLAUSIBLE_ASYMMETRY = 0.25
_PLAUSIBLE_SHARE = 0.2  # of the output, lost with every unit at the middle of its range
_NAME = re.compile(
    r"[#%\[\s]*(?:loss_?)?B_?\{?(?:(?P<zeros>[0oO]{1,2})i?|i0|ij|mn)?\}?(?![\w.])", re.IGNORECASE
)
# B = 1e-4 × [...], or B = [...] × 1e-4
_BESIDE = re.compile(r"^ *\S+ ?[*×x](?= *(?:\[|$))|(?<=\]) *[*×x] ?\S+$")
_TERMS = ("loss_b", "loss_b0", "loss_b00")
_SPELLED = dict(zip(_TERMS, ("B", "B0", "B00"), strict=True))


class _Coefficient(NamedTuple):
    """One of the three, and the text that stands with it."""

    table: Table
    remarks: list[str]


def read_losses(
    path: str | Path,
    units: Sequence[str],
    term: str = "loss_b",
    scale: float | None = None,
    base: float | None = None,
) -> dict[str, Any]:
    """By field of a system, `term` and whichever of the others the file holds too.

    `scale` multiplies B, and `base` is the MVA of per-unit coefficients.
    """
    found: dict[str, Any] = {}
    for name, (table, remarks) in _parts(path, units, term).items():
        factor = _factor(table, remarks, name, scale if name == "loss_b" else None, base)
        if name == "loss_b":
            found[name] = _matrix(table, units) * factor / (base or 1)
        elif name == "loss_b0":
            found[name] = multiplied(_vector(table, units), factor)
        else:
            found[name] = _number(table) * factor * (base or 1)
    return found


def read_b(path: str | Path, units: Sequence[str]) -> Array:
    return _alone(path, units, "loss_b")


def read_b0(path: str | Path, units: Sequence[str]) -> Array:
    return _alone(path, units, "loss_b0")


def read_b00(path: str | Path) -> float:
    return _alone(path, (), "loss_b00")


def warn_if_implausible(system: System, source: str) -> bool:
    """Whether the losses are so large that the coefficients are probably not per MW."""
    others = system.decisions.upper[:1, system.n_units : len(system.loss_b0)].ravel()
    output = np.append(system.p_min + system.p_max, others) / 2
    loss = float(losses(system, output))
    total = float(np.abs(output).sum())
    implausible = abs(loss) > _PLAUSIBLE_SHARE * total
    if implausible:
        warnings.warn(
            f"{source}: the losses would be {loss:.4g} MW of {total:.4g} MW generated. The "
            "coefficients may be per unit or scaled: import them with --loss-base 100 (MVA) or "
            "--loss-scale 1e-4, as their source says.",
            InputWarning,
            stacklevel=2,
        )
    return implausible


def _alone(path: str | Path, units: Sequence[str], term: str) -> Any:
    found = read_losses(path, units, term)
    if len(found) > 1:
        raise InputError(
            f"{path} holds {' and '.join(map(_SPELLED.__getitem__, found))}. A folder has a file "
            "for each: split it, or import it with --loss-b."
        )
    return found[term]


def _parts(path: str | Path, units: Sequence[str], term: str) -> dict[str, _Coefficient]:
    file, name = locate(path)
    # B0 and B00 may stand under B, so the text is split only for a table that is named.
    blocks = read_tables(file) if re.search(r"table\d+$", name) else read_blocks(file)
    named = [b for b in blocks if b.listed and not b.members and kind_of(b.name) == "losses"]
    terms = {loss_term(block.name.rpartition(".")[2]) or "loss_b": block for block in named}
    if name or term not in terms or len(terms) < len(named):
        terms = {term: find_block(blocks, file, name) if name else choose(blocks, file, "losses")}
    note_blocks(file, blocks, terms.values() if term == "loss_b" else [terms[term]])
    parts: dict[str, _Coefficient] = {}
    for own, block in terms.items():
        table = as_table(block, f"{file}#{block.name}" if blocks[1:] else str(path))
        if block.entries and block.name:  # its header is its name
            header = len(table.rows) - len(block.entries) - 1
            table = table.take(row for row in range(len(table.rows)) if row != header)
        remarks = [block.name.replace("_", " ")] if "pu" in block.name else []
        parts |= _stacked(table, units, own, remarks)
    if len(parts) == 1 and "loss_b" not in (term, *terms):  # authors differ in what B0 is
        return {term: parts.popitem()[1]}
    if term not in parts:
        raise InputError(f"{path} holds no {_SPELLED[term]}. Give the file that has it.")
    return parts if term == "loss_b" else {term: parts[term]}


def loss_term(label: str) -> str | None:
    match = _NAME.match(label)
    if match is None:
        return None
    return _TERMS[len(match["zeros"] or "") or match[0].rstrip("}").endswith("i0")]


def _stacked(
    table: Table, units: Sequence[str], term: str, remarks: list[str]
) -> dict[str, _Coefficient]:
    """The file's rows by what they hold: under labels such as "B0 =", or else by their shape."""
    rows: dict[str, list[tuple[int, list[str]]]] = {}
    said: dict[str, list[str]] = {"": remarks}
    current = term
    labelled = False
    for number, cells in zip(table.rows, table.cells, strict=True):
        label, cells = _split_label(cells, units)
        named = loss_term(label)
        if named:
            current = named
            labelled = True
        if label:
            said.setdefault(current if labelled else "", []).append(label)
        if any(cells):
            rows.setdefault(current, []).append((number, cells))
    if not rows:
        raise InputError(f"{table.source} holds no numbers. Give the loss coefficients.")
    if "loss_b" in rows and term == "loss_b":
        rows = _by_shape(table, rows["loss_b"], units) | {
            k: v for k, v in rows.items() if k != "loss_b"
        }
        if len(rows) > 1 and not labelled and any(factor_in(text) != 1 for text in said[""]):
            raise InputError(
                f"{table.source}: '{said[''][0]}' does not show which of B, B0 and B00 it scales. "
                "Put a label with its own factor above each, as in B (x 1e-4)."
            )
    parts = {}
    for name, own in rows.items():
        width = max(len(cells) for _, cells in own)
        padded = [cells + [""] * (width - len(cells)) for _, cells in own]
        # A label has left an empty cell, which between spaces would pass for a missing number.
        separator = table.separator.replace(" ", "\t") if labelled else table.separator
        part = replace(
            table,
            separator=separator,
            cells=padded,
            rows=[n for n, _ in own],
            columns=[*range(1, width + 1)],
        )
        parts[name] = _Coefficient(body(part, None), said[""] + said.get(name, []))
    return parts


def _split_label(cells: list[str], units: Sequence[str]) -> tuple[str, list[str]]:
    """A row's text, if it is a title or names a term, and the cells that are left."""
    filled = [cell for cell in cells if cell]
    text = " ".join(filled)
    names = bool(loss_term(filled[0])) and filled[0] not in units
    numbers = [cell for cell in filled[1:] if is_number(cell)]
    if not names or (filled[0] in "Bb" and numbers == filled[1:] != []):  # the label of a row
        prose = not is_number(text) and (len(filled) == 1 or split_factor(text)[1])
        prose = prose and filled[0] not in units and sum(map(is_number, filled)) < 2
        return (
            (text, [])
            if prose or (COMMENT.match(text) and not is_number(filled[-1]))
            else ("", cells)
        )
    if "=" in text or ":" in text:
        label, _, rest = text.replace(":", "=").partition("=")
        factors = _BESIDE.findall(rest)
        words = re.sub(r"[\[\];]|,(?= )|\bMW\b", " ", _BESIDE.sub(" ", rest)).split()
        if all(map(is_number, words)):
            return " ".join([label, *factors]), words
        return text, []
    if len(filled) > 2 and not numbers and not split_factor(text)[1] and len(filled) > len(units):
        return filled[0], ["", *filled[1:]]  # the corner of B's own header
    label = " ".join(cell for cell in filled if cell not in numbers)
    if label.endswith((" x", "×", "*")) and numbers:
        return f"{label} {numbers[0]}", numbers[1:]
    return label, [cell if cell in numbers else "" for cell in cells]


def _by_shape(
    table: Table, rows: list[tuple[int, list[str]]], units: Sequence[str]
) -> dict[str, list[tuple[int, list[str]]]]:
    """B, then a row or a column that is B0, then a number that is B00."""
    count = len(units)

    def size(row: tuple[int, list[str]]) -> int:
        return len(row[1]) - row[1].count("")

    if count > 1 and rows[1:] and rows[0][1][0] == str(count) and size(rows[0]) == 1:
        leave_out(f"{table.source}, row {rows[0][0]}", "it counts the units")
        rows = rows[1:]
    labels = [cell for cell in rows[0][1] if cell][-count:]
    named = set(map(unit_finder(units), labels)) == set(range(count))
    end = count + (named or counts_up(labels) or not any(map(is_number, labels)))
    rest = [size(row) for row in rows[end:]]
    if count > 1 and rest in ([count], [count, 1], [1], [1] * count, [1] * (count + 1)):
        last = rest[-1:] == [1] and len(rest) != count * (rest[0] == 1)
        parts = {"loss_b": rows[:end], "loss_b0": rows[end : len(rows) - last]}
        parts["loss_b00"] = rows[-1:] if last else []
        return {name: own for name, own in parts.items() if own}
    return {"loss_b": rows}


def _factor(
    table: Table, remarks: list[str], term: str, scale: float | None, base: float | None
) -> float:
    """What the text beside the numbers, and the options, say that they are to be multiplied by."""
    factors = set()
    for text in remarks:
        stated = re.search(r"(\d+(?:\.\d+)?) ?MVA", text, re.IGNORECASE)
        per_unit = (stated or PER_UNIT.search(text)) and term != "loss_b0"
        if (per_unit and (not base or (stated and float(stated[1]) != base))) or re.search(
            r"[kKG]W", text
        ):
            raise InputError(
                f"{table.source}: '{text}' says that the numbers are scaled. Convert them to MW "
                "and remove the remark, or import with "
                f"--loss-base {stated[1] if stated else 'MVA'}."
            )
        factor = factor_in(text)
        if factor == UNCLEAR and scale is None:
            raise InputError(
                f"{table.source}: '{text}' says that the numbers are scaled, but not which way. "
                "Write what they are to be multiplied by, as in (x 1e-4), or import B with "
                "--loss-scale 1e-4."
            )
        factors |= {factor} - {1.0, UNCLEAR}
        rest = re.sub(r"(?i)1/MW|MW\W*1|\d+ ?MVA", "", _NAME.sub("", split_factor(text)[0]))
        if any(map(str.isdigit, rest)):
            leave_out(f"{table.source}, '{text[:60]}'", "it looks like a title")
    factors = factors | ({scale} if scale else set())
    if len(factors) > 1:
        raise InputError(
            f"{table.source}: {_SPELLED[term]} is given the factors "
            f"{' and '.join(f'{factor:g}' for factor in sorted(factors))}. Keep one."
        )
    return factors.pop() if factors else 1.0


def _matrix(table: Table, units: Sequence[str]) -> Array:
    count = len(units)
    for _ in range(2):  # the labels above the matrix, then those beside it
        table = _without_labels(table, units, count).transposed()
    if (len(table.rows), len(table.columns)) != (count, count):
        raise InputError(
            f"{table.source}: B has the wrong shape, {len(table.rows)} rows × {len(table.columns)} "
            f"columns. The {count} units need {count} × {count}; a row of B0 and B00 may follow."
        )
    b = table.numbers(range(count))
    if np.abs(b - b.T).sum() > _PLAUSIBLE_ASYMMETRY * np.abs(b).sum():
        warnings.warn(
            f"{table.source}: B is far from symmetric. It is used as given; check that its rows "
            "and columns are in the order of the units, and that no half of it is missing.",
            InputWarning,
            stacklevel=2,
        )
    return b


def _vector(table: Table, units: Sequence[str]) -> Array:
    count = len(units)
    for view in (table, table.transposed()):
        view = _without_labels(view, units, 1)
        if len(view.rows) == 1:
            columns = [c for c, cell in enumerate(view.cells[0]) if c or is_number(cell)]
            if len(columns) == count:
                _check_corner(view, columns[0])
                return view.numbers(columns)[0]
    raise InputError(
        f"{table.source}: B0 has the wrong shape, {len(table.rows)} rows × {len(table.columns)} "
        f"columns. Give one row or column of {count} numbers, one per unit."
    )


def _number(table: Table) -> float:
    places = [
        (r, c) for r, row in enumerate(table.cells) for c, x in enumerate(row) if is_number(x)
    ]
    if len(places) != 1:
        raise InputError(f"{table.source} holds {len(places)} numbers. B00 is one number, in MW.")
    _check_corner(table, len(table.columns))
    return table.number(*places[0])


def _check_corner(table: Table, width: int) -> None:
    for cell in (cell for row in table.cells[:1] for cell in row[:width] if not is_number(cell)):
        if split_factor(cell)[1] or PER_UNIT.search(cell):
            raise InputError(
                f"{table.where(0)}: '{cell}' says that the numbers are scaled. Put it on a line of "
                "its own, above them."
            )


def _without_labels(table: Table, units: Sequence[str], rows: int) -> Table:
    """`table` less a first row of labels, with its columns in the order of the units."""
    if len(table.rows) != rows + 1:
        return table
    labels = [cell for cell in table.cells[0] if cell]
    count = len(units)
    labels = labels[-count:]
    spare = len(table.columns) - count
    places = list(map(unit_finder(units), labels))
    _check_corner(table, len(table.columns))
    if spare in (0, 1) and set(places) == set(range(count)):
        order = [*range(spare), *(spare + places.index(unit) for unit in range(count))]
        return replace(table.take(range(1, rows + 1), order), header=())
    if counts_up(labels) or not any(map(is_number, labels)):
        if any(place not in (None, k) for k, place in enumerate(places)) and labels[0] != "0":
            raise InputError(
                f"{table.where(0)}: only some labels name units. Label every unit, or none."
            )
        return table.take(range(1, rows + 1))
    return table
