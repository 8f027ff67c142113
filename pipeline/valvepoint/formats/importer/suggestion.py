"""The refusal of a table whose columns are in doubt, with the mapping that makes sense, if any."""

import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence, Set

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.cells.factors import UNCLEAR, factor_in
from valvepoint.formats.cells.labels import name_key, split_label
from valvepoint.formats.cells.ranges import read_limits
from valvepoint.formats.importer.further import TARGETS
from valvepoint.formats.importer.plausibility import ColumnReading, Terms, likely_readings
from valvepoint.formats.table import Table
from valvepoint.formats.units.headers import GREEK
from valvepoint.model.system import UNIT_COLUMNS

_MOST_RIVALS = 4  # readings, past which the numbers are no evidence for any
_MOST_TRIED = 12
Options = Mapping[int, Sequence[str]]  # by column, what it could be


def in_doubt(
    table: Table,
    cause: str,
    found: Mapping[int, str],
    attempts: Sequence[Options],
    chosen: Mapping[int, str],
    needs_cost: bool,
    advice: str,
) -> InputError:
    """The first of the `attempts` that makes sense is offered."""
    for doubtful in attempts:
        readings, known, columns = _readings(table, found, doubtful, needs_cost)
        readings = _by_custom(table, readings)
        if readings:
            break
    if not readings or readings[_MOST_RIVALS:]:
        return InputError(
            f"{table.source}: {cause}, and no reading of them makes physical sense for certain. "
            "Say what each is with --columns, as pairs of its header or place and one of: "
            f"{', '.join(TARGETS)}.{advice}"
        )

    def spelled(reading: ColumnReading) -> str:
        idle = (column for column in doubtful if _is_constant(table, column))
        names = dict.fromkeys(idle, "ignore") | {c: n for n, c in reading.places.items()}
        return spelled_mapping(table, {**names, **(chosen if table.header else found)})

    def effect(reading: ColumnReading) -> str:
        return _effect(known | {name: columns[c] for name, c in reading.places.items()})

    if readings[1:]:
        rivals = (f"\n  {spelled(rival)}\n    gives {effect(rival)}" for rival in readings)
        return InputError(
            f"{table.source}: {cause}, and {len(readings)} readings make physical sense. Find the "
            f"right one, or another, from your source, and give it to --columns:{''.join(rivals)}"
        )
    ramps = (
        "; ramp up is taken to stand before ramp down" if "ramp_up" in readings[0].places else ""
    )
    return InputError(
        f"{table.source}: {cause}. One reading makes physical sense. It gives "
        f"{effect(readings[0])}{ramps}. Check it against your source, then add\n"
        f"  --columns {spelled(readings[0])}"
    )


def spelled_mapping(table: Table, names: Mapping[int, str]) -> str:
    """As --columns takes it, ready for a shell."""
    labels = [split_label(label)[0] for label in table.header]
    usable = {
        c: n
        for c, n in enumerate(labels)
        if re.fullmatch(r"[^\W\d]\w*", n) and labels.count(n) == 1
    }
    return shlex.quote(",".join(f"{usable.get(c, c + 1)}={n}" for c, n in sorted(names.items())))


def likely_places(
    table: Table, found: Mapping[int, str], options: Options, clued: Set[int]
) -> dict[int, str]:
    """For columns beside a whole table, what they are if one reading of them makes sense.

    Those that are not `clued` have only their numbers to go by.
    """
    named = {column: names for column, names in options.items() if column in clued}
    others = [column for column in options if column not in clued][:_MOST_TRIED]
    attempts = [options, *(named | {column: options[column]} for column in others), named]
    for attempt in filter(None, attempts):
        readings = _readings(table, found, attempt, False)[0]
        if len(readings) == 1:
            places = {column: name for name, column in readings[0].places.items()}
            # Almost any numbers would do for these.
            easy = {"unit", "ramp", "p_initial"}
            easy |= set() if "cost_quad" in (*found.values(), *places.values()) else {"cost_const"}
            if all(column in clued or name not in easy for column, name in places.items()):
                return places
    return {}


def _readings(
    table: Table, found: Mapping[int, str], doubtful: Options, needs_cost: bool
) -> tuple[list[ColumnReading], dict[str, Array], dict[int, Array]]:
    """Those that make sense, with the numbers of the known columns and of the doubtful ones."""
    asked = [c for c, names in doubtful.items() if names or not _is_constant(table, c)]
    # A unit whose cost is given elsewhere says nothing of these columns.
    whole = [r for r, row in enumerate(table.cells) if all(row[c] != "none" for c in asked)]
    needs_cost = needs_cost or (
        0 < len(whole) < len(table.rows) and "cost_linear" not in found.values()
    )
    table = table.take(whole or range(len(table.rows)))
    values = {column: _values(table, column) for column in (*found, *_in_order(table, asked))}
    numbers = {column: own for column, own in values.items() if own is not None}
    known = {
        n: numbers[c] for c, n in found.items() if c in numbers and n in (*UNIT_COLUMNS, "unit")
    }
    columns = {column: own for column, own in numbers.items() if column in asked}
    if "limits" in found.values():
        known |= read_limits(table, next(c for c, name in found.items() if name == "limits"))
    readings = likely_readings(columns, known, doubtful, needs_cost) if columns else []
    return readings, known, columns


def _is_constant(table: Table, column: int) -> bool:
    """All 0, or a flag that is set for every unit: to leave it out changes nothing."""
    return set(table.column(column)) <= {"", "-", "0", "0.0"} or set(table.column(column)) == {"1"}


def _values(table: Table, column: int) -> Array | None:
    factor = factor_in(table.header[column]) if table.header else 1.0
    try:
        values = [
            0.0 if cell.lower() in ("", "-", "none") else table.number(row, column)
            for row, cell in enumerate(table.column(column))
        ]
    except InputError as error:
        if "could mean" in str(error):
            raise
        return None
    return np.array(values) * (1.0 if factor == UNCLEAR else factor)


def _letter(table: Table, column: int) -> tuple[bool, int, str] | None:
    """Whether a column's letter is Greek, its place in the alphabet, and the header."""
    key = name_key(table.header[column]) if table.header else ""
    greek = GREEK.split("|")
    match = re.fullmatch(rf"({GREEK}|[a-zα-ω])[i0-9]?", key)
    if match is None:
        return None
    name = match[1] if match[1] in greek else unicodedata.name(match[1]).split()[-1].lower()
    name = name.replace("lamda", "lambda")
    return (True, greek.index(name), key) if name in greek else (False, ord(match[1]), key)


def _in_order(table: Table, columns: list[int]) -> list[int]:
    """Letters in the order of their alphabets, which keeps a curve's terms together."""
    ranks = {column: _letter(table, column) or () for column in columns}
    return sorted(ranks, key=ranks.__getitem__) if all(ranks.values()) else columns


def _by_custom(table: Table, readings: list[ColumnReading]) -> list[ColumnReading]:
    """Those that follow the custom of papers, unless the best is as orderly and does not.

    The cost is a, b and c, and comes first; its ripple is Latin too; the emission keeps to one
    alphabet.
    """

    def customary(reading: ColumnReading) -> bool:
        letters = {n: _letter(table, c) or (False, 0, "") for n, c in reading.places.items()}
        cost = {name: chr(letter[1]) for name, letter in letters.items() if "cost" in name}
        first = min(reading.places, key=reading.places.__getitem__)
        return (
            set(cost.values()) == set("abc")
            and cost["cost_linear"] == "b"
            and first in cost
            and not any(letter[0] for name, letter in letters.items() if "valve" in name)
            and len({letter[0] for name, letter in letters.items() if "emission" in name}) < 2
        )

    usual = list(filter(customary, readings))
    return (
        usual
        if usual and (readings[0] is usual[0] or readings[0].disorder > usual[0].disorder)
        else readings
    )


def _effect(terms: Terms) -> str:
    """What a reading means, in figures that one can tell from another's."""

    def span(values: Array) -> str:
        ends = dict.fromkeys(f"{end:.4g}" for end in (np.nanmin(values), np.nanmax(values)))
        return " to ".join(ends)

    most = np.where(terms["p_max"] > 0, terms["p_max"], np.nan)
    parts = [f"{terms['p_min'].sum():.6g} to {terms['p_max'].sum():.6g} MW in all"]
    for kind in ("cost", "emission"):
        if f"{kind}_linear" in terms and np.isfinite(most).any():
            const, quad = (terms.get(f"{kind}_{part}", 0.0) for part in ("const", "quad"))
            average = const / most + terms[f"{kind}_linear"] + quad * most
            parts.append(f"{kind} of {span(average)} per MWh at full output")
    words = {"cost_const": "constants", "valve_amplitude": "ripples", "ramp": "ramps"}
    words |= {
        "ramp_up": "ramps up",
        "emission_exp_rate": "exponents",
        "p_initial": "initial outputs",
    }
    parts += [f"{word} of {span(terms[name])}" for name, word in words.items() if name in terms]
    return ", ".join(parts)
