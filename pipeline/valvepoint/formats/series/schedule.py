"""Schedule files, with the units in columns or in rows, and one method's outputs or several's."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import leave_out
from valvepoint.formats.cells.labels import (
    UNIT_WORD,
    name_key,
    require_unscaled,
    unit_finder,
    unit_number,
)
from valvepoint.formats.cells.numbers import counts_up, is_number
from valvepoint.formats.series.by_unit import (
    UnitSeries,
    identify,
    is_named,
    is_output,
    read_long,
    rows_named,
    series_in_megawatts,
    several,
)
from valvepoint.formats.series.decisions import read_decisions
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    find_header,
    from_row,
    read_table,
    text_header,
    without_total,
)
from valvepoint.formats.table_choice import headed_by
from valvepoint.formats.text import csv_text, listed, number_text, spreadsheet_text
from valvepoint.formats.time.ordering import lasting
from valvepoint.formats.time.time_columns import read_timeline, time_columns, time_role
from valvepoint.model.scoring import as_decisions
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.losses import losses
from valvepoint.wording import counted

# What papers print beside the outputs. All of it is recomputed.
_DERIVED = re.compile(r".*(loss|total|sum|demand|load|cost|emission).*|p[ld]")


def schedule_csv(system: System, schedule: ArrayLike) -> bytes:
    """A file from which `read_schedule` gives back the same numbers."""
    output = as_decisions(system, schedule)
    rows = ([str(period), *map(number_text, row)] for period, row in enumerate(output, 1))
    return csv_text([_header(system), *rows]).encode()


def read_schedule(path: str | Path, system: System, column: str | None = None) -> Array:
    """The outputs [period, unit] in MW, in the system's order, and after them any other decisions.

    `column` names one of several schedules: by its header, or by a label on its rows.
    """
    if len(system.decisions.names) > system.n_units:
        if column is not None:
            raise InputError(f"{system.name} has more decisions than outputs. Give one solution.")
        return read_decisions(path, system)
    find = unit_finder(system.units)
    table = read_table(path, "schedule", headed_by(lambda x: time_role(x) or find(x) is not None))
    if table.cells[0] == _header(system) and column is None:  # whatever the units are called
        table = body(table, 0)
        return _outputs(table, system, _wide(table, system, range(1, system.n_units + 1), [0]))

    def names_unit(cell: str) -> bool:
        return not is_number(cell) and find(cell) is not None

    wide = sum(map(names_unit, table.cells[find_header(table, names_unit) or 0])) > 1
    series = None if wide else read_long(table, system.units, column)
    if series:
        return _outputs(table, system, series)
    if table.separator == "=" and not any(map(names_unit, table.column(0))):
        return _one_vector(table, system, column)
    narrowed = None if column is None else _one_method(table, system, column)
    if narrowed:
        table = narrowed
        column = None
    for flip in (False, True):
        view = body(table, None, ragged=True).transposed() if flip else table
        header = find_header(view, names_unit)
        enough = min(2, system.n_units)
        if header is not None and sum(map(names_unit, view.cells[header])) >= enough:
            return _labelled(body(view, header), system, column)
    # The units go by bare numbers, and the corner says what runs down the first column.
    for row, cells in enumerate(table.cells[:HEADER_DEPTH]):
        corner, *others = [cell for cell in cells if cell]
        if others and time_role(corner):
            return _labelled(body(table, row), system, column)
        if others and UNIT_WORD.fullmatch(name_key(corner)):
            view = body(from_row(table, row), None, ragged=True).transposed()
            return _labelled(body(view, 0), system, column)
    header = text_header(table)
    table = without_total(body(table, header))
    if table.header and system.n_periods == 1 and len(table.rows) == system.n_units > 1:
        return _one_column(table, system, column)
    if column is not None or sum(map(bool, table.header)) >= system.n_units > 1:
        return _labelled(table, system, column)
    for index in range(len(table.header)):
        if name_key(table.header[index]) and not time_role(table.header[index]):
            require_unscaled(table.where(column=index), table.header[index])
    return _unlabelled(table, system)


def _header(system: System) -> list[str]:
    return ["period", *map(spreadsheet_text, system.decisions.names)]


def _one_method(table: Table, system: System, name: str) -> Table | None:
    """The columns under a heading that spans them, or that are called as in "FPA P1"."""
    find = unit_finder(system.units)
    affix = re.compile(rf"(?i)^{re.escape(name)}[\W_]+|[\W_]+{re.escape(name)}\)?$")
    for row, cells in enumerate(table.cells[: min(HEADER_DEPTH, len(table.rows) - 1)]):
        labels = [affix.sub("", cell) for cell in cells]
        own = list[int]()
        if any(is_named(cell, name) for cell in cells) and not any(map(is_number, cells)):
            headings = accumulate((c if cell else 0 for c, cell in enumerate(cells)), max)
            spans = [cells[c] for c in headings]
            row, labels = (
                row + 1,
                [b or a for a, b in zip(cells, table.cells[row + 1], strict=True)],
            )
            own = [c for c, span in enumerate(spans) if is_named(span, name)]
        else:
            own = [c for c, cell in enumerate(cells) if labels[c] != cell]
        if len([c for c in own if find(labels[c]) is not None]) == system.n_units > 1:
            kept = [c for c, label in enumerate(labels) if c in own or time_role(label) or not c]
            kept = [c for c in kept if c in own or (c < own[0] and find(labels[c]) is None)]
            table = replace(table, cells=[*table.cells[:row], labels, *table.cells[row + 1 :]])
            return table.take(range(row, len(table.rows)), kept)
    return None


def _one_vector(table: Table, system: System, name: str | None) -> Array:
    """Of lines such as "Best solution: 393 334 122", the one with a number for each unit."""
    rows = [
        r for r, cells in enumerate(table.cells) if sum(map(is_number, cells)) == system.n_units
    ]
    table = table.take(rows) if name is None else rows_named(table.take(rows), [0], name)
    if len(table.rows) != system.n_periods:
        raise several(table, table.column(0))
    for row, label in enumerate(table.column(0)):
        require_unscaled(table.where(row), label)
    return table.numbers(range(1, system.n_units + 1))


def _one_column(table: Table, system: System, name: str | None) -> Array:
    """A row for each unit, in their order or after an index, and one or several columns."""
    columns = list(range(len(table.columns)))
    places = identify(table.column(0), system.units)
    if columns[1:] and set(places) == set(range(system.n_units)):
        table = table.take(map(places.index, range(system.n_units)))
        columns = columns[1:]
    elif not table.header[0] or not is_number(table.cells[0][0]):
        return _labelled(body(_with_header_row(table).transposed(), 0), system, name)
    labels = [table.header[column] for column in columns]
    if name is None:
        columns = [column for column in columns if is_output(table.header[column])] or columns
    else:
        columns = [column for column in columns if is_named(table.header[column], name)]
    if not columns:
        raise unknown(f"--column of {table.source}:", name, labels)
    if columns[1:]:
        raise several(table, labels)
    require_unscaled(table.where(column=columns[0]), table.header[columns[0]])
    return table.numbers(columns).T


def _with_header_row(table: Table) -> Table:
    return replace(
        table, cells=[list(table.header), *table.cells], rows=[0, *table.rows], header=()
    )


def _labelled(table: Table, system: System, name: str | None) -> Array:
    columns: dict[int, int] = {}  # by unit
    others = []
    for column, unit in enumerate(identify(table.header, system.units)):
        if unit is not None and unit in columns:
            raise InputError(
                f"{table.where(column=column)} gives unit {system.units[unit]} a second time. "
                "Keep one schedule in the file, in one block, or choose one with --column."
            )
        if unit is not None:
            columns[unit] = column
        elif unit_number(table.header[column]) is not None:
            raise InputError(
                f"{table.where(column=column)}: {system.name} has no such unit. Its "
                f"{system.n_units} units are {system.units[0]} to {system.units[-1]}. "
                "Check that the schedule is for this system."
            )
        else:
            others.append(column)
    missing = [name for unit, name in enumerate(system.units) if unit not in columns]
    if missing:
        raise _lacking(table, system, missing)
    table = _one_schedule(table, system, others, name)
    periods = time_columns(table, others)
    if not periods and others[:1] == [0] and all(map(str.isdigit, table.column(0))):
        periods = [0] if counts_up(sorted(table.column(0), key=float)) else []
    for column in others:
        label = table.header[column]
        if label and column not in periods and not _DERIVED.fullmatch(name_key(label)):
            heading = column == 0 and (UNIT_WORD.fullmatch(name_key(label)) or name)
            if not heading:
                leave_out(table.where(column=column), f"it is no unit of {system.name}")
        if column == 0 and table.flipped and column not in periods:
            for row, cell in enumerate(table.column(0)):  # the headers of the file's columns
                require_unscaled(table.where(row), cell)
                if name is None and re.fullmatch(r"(fuel)?costs?|emissions?", name_key(cell)):
                    raise several(table, [])
    ordered = [columns[unit] for unit in range(system.n_units)]
    return _outputs(table, system, _wide(table, system, ordered, periods))


def _one_schedule(table: Table, system: System, others: list[int], name: str | None) -> Table:
    """The rows of one method, or the one row that is called the output."""
    if name is not None:
        return rows_named(table, others, name)
    table = without_total(table)
    for column in others if len(table.rows) > system.n_periods else ():
        labels = table.column(column)
        kinds = list(dict.fromkeys(labels))
        outputs = list(filter(is_output, kinds))
        if len(kinds) * system.n_periods == len(labels) and not time_columns(table, [column]):
            if len(outputs) == 1:
                return rows_named(table, [column], outputs[0])
            if not all(map(is_number, kinds)) or not counts_up(kinds):
                raise several(table, kinds)
    return table


def _lacking(table: Table, system: System, missing: list[str]) -> InputError:
    return InputError(
        f"{table.source} has no output for {len(missing)} of the {system.n_units} units of "
        f"{system.name}: {listed(missing)}. Label each unit "
        "with its name or its number, and check that the schedule is for this system. If the file "
        "has several, choose one with --column."
    )


def _wide(table: Table, system: System, columns: Iterable[int], periods: list[int]) -> UnitSeries:
    table = without_total(table, periods=True)
    timeline = read_timeline(table, periods, spaced=bool(np.ptp(system.hours)))
    table = table.take(timeline.order)
    return UnitSeries({unit: (table, column) for unit, column in enumerate(columns)}, timeline)


def _outputs(table: Table, system: System, series: UnitSeries) -> Array:
    missing = [name for unit, name in enumerate(system.units) if unit not in series.by_unit]
    if missing:
        raise _lacking(table, system, missing)
    order, hours = series.timeline[:2]
    if len(order) != system.n_periods:
        raise InputError(
            f"{table.source} has {counted(len(order), 'period')}, but {system.name} has "
            f"{system.n_periods}. Give one schedule, with every period of this system."
        )
    if hours is not None and not np.allclose(hours[:-1], system.hours[:-1]):
        warnings.warn(
            f"{table.source} has periods of {lasting(hours[0])}, and {system.name} of "
            f"{lasting(system.hours[0])}. The system's lengths are used.",
            InputWarning,
            stacklevel=2,
        )
    first = series.timeline.start.number or 0
    if first > 1:
        warnings.warn(
            f"{table.source} starts at period {first}, which is taken for the first period of "
            f"{system.name}.",
            InputWarning,
            stacklevel=2,
        )
    columns = (series.by_unit[unit] for unit in range(system.n_units))
    return np.column_stack([series_in_megawatts(*own, system, system.units) for own in columns])


def _unlabelled(table: Table, system: System) -> Array:
    """The one way round, with or without counting labels and losses, that fits the system."""
    table = replace(table, header=())
    views = (table, table.transposed()) if table.cells else ()
    fits = [output for output in map(partial(_fit, system), views) if output is not None]
    if not fits:
        raise InputError(
            f"{table.source} has {counted(len(table.rows), 'row')} of "
            f"{counted(len(table.columns), 'cell')} and names no units, but {system.name} has "
            f"{counted(system.n_periods, 'period')} of {counted(system.n_units, 'unit')}. "
            f"Add a header such as period,{','.join(system.units[:2])}..."
        )
    if not np.array_equal(fits[0], fits[-1]):
        raise InputError(
            f"{table.source} fits {system.name} with the units in rows or in columns. "
            "Label the units with their names, to show which is meant."
        )
    return fits[0]


def _fit(system: System, table: Table) -> Array | None:
    top = len(table.rows) - system.n_periods
    if top not in (0, 1) or (top and not counts_up(table.cells[0][-system.n_units :])):
        return None
    table = table.take(range(top, len(table.rows)))
    spare = len(table.columns) - system.n_units
    left = int(spare > 0 and counts_up(table.column(0)))
    if spare - left not in (0, 1):
        return None
    values = table.numbers(range(left, len(table.columns)))
    output = values[:, : system.n_units]
    # A last column without a name is taken for the loss only if it is the loss.
    if spare > left and not np.allclose(values[:, -1], losses(system, output), 0.01, 0.01):
        return None
    return output
