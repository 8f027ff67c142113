"""Prohibited zones: a row for each zone or for each unit, with the ends in cells or in one cell."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.cells.labels import UNIT_WORD, name_key, unit_finder
from valvepoint.formats.cells.measures import conversion, multiplied
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.cells.ranges import range_ends
from valvepoint.formats.table import Table, body, find_header, read_table
from valvepoint.formats.table_choice import headed_by
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.model.system import System, Zone

_PROHIBITED = (
    r"(?:(?:prohibited|forbidden|restricted)(?:operating)?(?:zones?|regions?|bands?)?|po?zs?)"
)
_ZONE = rf"(?:{_PROHIBITED}|zones?|z)"
_ENDS = {"low": "low|lower|lo|l|min|from|start", "high": "high|upper|up|hi|u|h|max|to|end"}
_END = "(?:{zone})?\\d*(?:{end})(?:limit|bound)?\\d*"
_BLANK = re.compile(r"[-–—\[\]() ]*|none|no|nil|n/?a|nan", re.IGNORECASE)


def with_zones(system: System, path: str | Path, *, checked: bool = True) -> System:
    """The file's zones, beside any that the table of units gave."""
    table = read_table(path, "zones", headed_by(_role))
    table = body(table, find_header(table, _role), ragged=True)
    unit, columns = _columns(table, system)
    owners = list(range(len(table.rows))) if unit is None else _owners(table, unit, system)
    zones = zones_in_rows(table, columns, owners)
    zoned = replace(system, zones=(*system.zones, *(z for z in zones if z not in system.zones)))
    if not checked:
        return zoned
    least, greatest = (
        limit[0] for limit in replace(zoned, demand=np.zeros(1), availability=None).output_range()
    )
    for row, index in reversed(list(enumerate(owners))):
        if not any(
            a <= greatest[index] and b >= least[index] for a, b in zoned.allowed_ranges[index]
        ):
            raise InputError(
                f"{table.where(row, columns[0])}: the zones of unit {system.units[index]} leave no "
                f"room between {least[index]:g} and {greatest[index]:g} MW. Narrow or remove one."
            )
    return zoned


def holds_zones(label: str, cells: list[str]) -> bool:
    """Whether a column of a table of units gives zones. A plain "zone" may be a region."""
    key = name_key(label)
    if re.fullmatch(rf"{_PROHIBITED}(limits?|ranges?)?\d*", key):
        return True
    if any(re.fullmatch(rf"{_ZONE}\d*({end})(limit|bound)?\d*", key) for end in _ENDS.values()):
        return True
    paired = any(range_ends(cell) for cell in cells if not is_number(cell))
    bracketed = not label and any(cell.startswith(("[", "(")) for cell in cells)
    return paired and bool(
        re.search(r"zone|poz|prohib|forbid|restrict|nogo|band", key) or bracketed
    )


def zones_in_rows(table: Table, columns: list[int], owners: Iterable[int]) -> tuple[Zone, ...]:
    """The zones that these columns give for the unit of each row."""
    columns = _paired(table, columns)
    sizes = {column: conversion(table, column, "a zone", "MW") for column in columns}
    zones = []
    for row, unit in enumerate(owners):
        ends: list[tuple[float, int]] = []
        for column in columns:
            cell = table.cells[row][column]
            if is_number(cell) and not (re.fullmatch(r"\d+,\d+", cell) and len(columns) == 1):
                ends.append((table.number(row, column), column))
            elif range_ends(cell):
                ends += [(end, column) for end in range_ends(cell)]
            elif not _BLANK.fullmatch(cell) or (len(ends) % 2 and column == ends[-1][1] + 1):
                raise InputError(
                    f"{table.where(row, column)}: '{cell[:40]}' is not a zone, nor the end of one. "
                    "Give two numbers for each, as in [200, 230]."
                )
        ends = [(float(multiplied(end, sizes[column])), column) for end, column in ends]
        if len(ends) % 2 and any(end for end, _ in ends):
            raise InputError(
                f"{table.where(row, ends[-1][1])}: a zone has one end only. Give two for each."
            )
        for (low, column), (high, _) in zip(ends[::2], ends[1::2], strict=False):
            if low >= high and (low or high):  # a matrix is padded with zeros
                raise InputError(
                    f"{table.where(row, column)}: the zone starts at {low:g} and ends at "
                    f"{high:g}. Give the lower end first."
                )
            if low < high:
                zones.append(Zone(unit, low, high))
    return tuple(zones)


def _role(label: str) -> str | None:
    key = name_key(label)
    if UNIT_WORD.fullmatch(key):
        return "unit"
    for role, end in _ENDS.items():
        if re.fullmatch(_END.format(zone=f"{_ZONE}|p", end=end), key):
            return role
    return "zone" if re.fullmatch(rf"{_ZONE}(no|number)?\d*", key) else None


def _paired(table: Table, columns: list[int]) -> list[int]:
    """Each lower end before its upper one, in whatever order the header has them."""
    roles = {column: _role(table.header[column]) for column in columns if table.header}
    lows, highs = ([c for c, role in roles.items() if role == end] for end in _ENDS)
    if len(lows) != len(highs):
        raise InputError(
            f"{table.source} has {len(lows)} columns of lower ends and {len(highs)} of upper ones. "
            "A zone needs the columns low and high."
        )

    def number(column: int) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d{1,9}", name_key(table.header[column]))]

    pairs = zip(sorted(lows, key=number), sorted(highs, key=number), strict=True)
    return [*(c for pair in pairs for c in pair), *(c for c in columns if c not in lows + highs)]


def _columns(table: Table, system: System) -> tuple[int | None, list[int]]:
    """Where the unit is, and the ends. Without a unit, the rows are the units in order."""
    everything = list(range(len(table.columns)))
    if not table.header:
        numeric = all(is_number(cell) or not cell for row in table.cells for cell in row)
        bare = numeric and len(everything) % 2 == 0 and len(table.rows) == system.n_units
        return (None, everything) if bare else (0, everything[1:])
    roles = [_role(label) for label in table.header]
    roles[0] = roles[0] or ("unit" if not table.header[0] else None)
    for column in everything[1:]:
        if not table.header[column] and roles[column - 1] in ("zone", "high", "more"):
            roles[column] = "more"  # under a heading that spans several columns
    if "low" in roles:  # a column of single numbers beside them counts the zones
        for column in everything:
            if roles[column] == "zone" and not any(map(range_ends, table.column(column))):
                roles[column] = None
    columns = [column for column in everything if roles[column] not in ("unit", None)]
    in_order = roles == ["zone"] and len(table.rows) == system.n_units
    if (roles.count("unit") != 1 and not in_order) or not columns:
        raise InputError(
            f"{table.source} needs the columns unit, low and high, once each. "
            "Give one row per zone."
        )
    for column, role in enumerate(roles):
        if role is None:
            unknown_column(table, column, ("unit", "low", "high"))
    return (None if in_order else roles.index("unit")), columns


def _owners(table: Table, column: int, system: System) -> list[int]:
    find = unit_finder(system.units)
    owners = list[int]()
    for row, label in enumerate(table.column(column)):
        # A unit's name may span the rows of its zones.
        index = find(label) if label or not owners else owners[-1]
        if index is None:
            raise InputError(
                f"{table.where(row, column)}: there is no unit '{label}'. Use a name from the "
                f"table of units, such as {system.units[0]}."
            )
        owners.append(index)
    return owners
