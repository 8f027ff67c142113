"""A paper's table of controls for one period: PG2, VG5, T6-9 and QC10, or the decisions' names."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, unknown
from valvepoint.formats.cells.labels import fold, name_finder
from valvepoint.formats.cells.numbers import is_number
from valvepoint.formats.series.by_unit import is_named, several
from valvepoint.formats.series.decisions import read_decisions
from valvepoint.formats.table import Table, read_table
from valvepoint.model.network.power_flow import BASE
from valvepoint.model.system import System
from valvepoint.model.terms.network import ac_case

_KINDS = {
    "output": ("pg", "p", "pgen"),
    "voltage": ("vg", "v", "ug", "vgen"),
    "ratio": ("t", "tap", "tr", "ts"),
    "mvar": ("qc", "q", "qsh", "qs", "qsvc", "c", "sc", "qcap"),
}
_PRINTED = re.compile(r"([a-z_ {$]+?)[\W_]*(\d{1,9}(?:[\W_]+\d{1,9}){0,2})\W*")
_MEASURE = re.compile(r"[\s,(\[/]+(?:in )?([kmg](?:w|var|v)|p\.? ?u\.?|%)[)\]]?$")
_NO_SOLUTION = re.compile(
    r"(min|max|lower|upper|lb|ub|limit|range|bound|unit)(imum|limit|bound)?s?"
)
_LISTED = 8

Numbers = tuple[int, ...]


class _Label(NamedTuple):
    kind: str  # of `_KINDS`, or "" for a decision's own name
    key: Numbers | str
    measure: str


def read_controls(path: str | Path, system: System, column: str | None = None) -> Array:
    """[period, decision], with NaN for a reference unit whose output is left to the power flow."""
    table = read_table(path, "schedule")
    is_long = any({"name", "value"} <= set(map(fold, cells)) for cells in table.cells[:2])
    if system.n_periods > 1 or (is_long and len(table.columns) > 2):
        if column is not None:
            raise InputError(f"{system.name} has several periods. Give a file with one solution.")
        return read_decisions(path, system)
    find = name_finder(system.decisions.names)
    table = max((table, table.transposed()), key=lambda view: _labels_down(view, find))
    by_kind = defaultdict(list)
    for label, row, place in _entries(table, find, column):
        by_kind[label.kind].append((label, row, place))
    found: dict[str, float] = {}
    for kind, entries in by_kind.items():
        names = _names(system, table, kind, [label.key for label, _, _ in entries])
        for name, (label, row, place) in zip(names, entries, strict=True):
            if name in found:
                raise InputError(f"{table.where(row, place)} gives {name} a second time. Keep one.")
            found[name] = table.figure(row, place) * _factor(table.where(row), name, label.measure)
    return _completed(system, table, found)


def _label(cell: str, find: Callable[[str], str | None]) -> _Label | None:
    text = unicodedata.normalize("NFKC", cell[:100]).casefold().strip()
    measured = _MEASURE.search(text)
    measure = ""
    if measured:
        measure = re.sub(r"[. ]", "", measured[1])
        text = text[: measured.start()]
    name = None if is_number(cell) else find(cell)
    if name:
        return _Label("", name, measure)
    printed = _PRINTED.fullmatch(text)
    for kind, words in _KINDS.items():
        if printed and fold(printed[1]) in words:
            numbers = [int(digits) for digits in re.findall(r"\d+", printed[2])]
            return _Label(kind, tuple(sorted(numbers[-2:])), measure)
    return None


def _labels_down(table: Table, find: Callable[[str], str | None]) -> int:
    columns = (table.column(place) for place in range(min(len(table.columns), 3)))
    return max(sum(_label(cell, find) is not None for cell in cells) for cells in columns)


def _entries(
    table: Table, find: Callable[[str], str | None], chosen: str | None
) -> Iterator[tuple[_Label, int, int]]:
    """Each label, with the row and the column of its number. Blocks may stand side by side."""
    labelled: dict[int, dict[int, _Label]] = defaultdict(dict)
    for row, cells in enumerate(table.cells):
        for place, cell in enumerate(cells):
            label = _label(cell, find)
            if label:
                labelled[place][row] = label
    starts = sorted(place for place, labels in labelled.items() if len(labels) > 1)
    for start, end in zip(starts, [*starts[1:], len(table.columns)], strict=False):
        rows = labelled[start]
        headings = {}
        for place in range(start + 1, end):
            above = [cell for cell in table.column(place)[: min(rows)] if cell]
            is_limit = any(_NO_SOLUTION.fullmatch(fold(cell)) for cell in above)
            if not is_limit and any(is_number(table.cells[row][place]) for row in rows):
                headings[place] = above[-1] if above else table.label(place)
        places = [p for p, name in headings.items() if chosen is None or is_named(name, chosen)]
        if chosen is not None and not places:
            raise unknown(f"--column of {table.source}:", chosen, list(headings.values()))
        if len(places) > 1:
            raise several(table, list(headings.values()))
        for row, label in rows.items():
            if places and fold(table.cells[row][places[0]]):  # a dash stands for no number
                yield label, row, places[0]


def _names(system: System, table: Table, kind: str, keys: list) -> list[str]:
    """By the first way of numbering that has a decision for each key."""
    if not kind:
        return keys
    numberings = _numberings(system, kind)
    for numbering in numberings:
        left = defaultdict(list)
        for key, name in numbering:
            left[key].append(name)
        names = [left[key].pop(0) for key in keys if left[key]]
        if len(names) == len(keys):
            return names

    def listed(numbers: list[Numbers]) -> str:
        return ", ".join("-".join(map(str, key)) for key in numbers[: 2 * _LISTED]) or "none"

    raise InputError(
        f"{table.source} has the {kind} controls {listed(keys)}, but {system.name} has "
        f"{listed([key for key, _ in numberings[0]])}. Check that the table is for this system, "
        "or label its rows with the decisions' names."
    )


def _numberings(system: System, kind: str) -> list[list[tuple[Numbers, str]]]:
    """Papers number by bus, by branch, by a branch's ends, or simply from 1."""
    case = ac_case(system)
    network = case.network
    number = case.bus_numbers.tolist()
    voltages, ratios, capacitors = network.split(np.array([each.name for each in case.controls]))
    keys: list[list[Numbers]]
    if kind == "ratio":
        rows = np.flatnonzero(case.in_service)[network.taps]
        ends = [(number[network.start[tap]], number[network.end[tap]]) for tap in network.taps]
        keys = [[(row + 1,) for row in rows.tolist()], [tuple(sorted(pair)) for pair in ends]]
        names = ratios.tolist()
    else:
        buses, names = {
            "output": (system.nodes.unit_index, list(system.units)),
            "voltage": (network.held, voltages.tolist()),
            "mvar": (network.capacitors, capacitors.tolist()),
        }[kind]
        keys = [[(number[bus],) for bus in buses]]
    numberings = [list(zip(each, names, strict=True)) for each in keys]
    if kind == "voltage":  # the nth is that of the nth unit
        names = [f"{bus}.voltage" for bus in dict.fromkeys(system.nodes.of_units)]
    return [*numberings, [((place,), name) for place, name in enumerate(names, 1)]]


def _factor(where: str, name: str, measure: str) -> float:
    if name.endswith((".voltage", ".ratio")):
        factors = {"": 1.0, "pu": 1.0}
    else:
        factors = {"": 1.0, "mw": 1.0, "mvar": 1.0, "pu": BASE}
    if measure not in factors:
        raise InputError(
            f"{where} gives {name} in '{measure}'. Give outputs in MW, capacitors in MVAr, and "
            "voltages and ratios per unit."
        )
    return factors[measure]


def _completed(system: System, table: Table, found: dict[str, float]) -> Array:
    """A decision that is fixed needs no number, and unserved or surplus power is 0 without one."""
    decisions = system.decisions
    for name, low, high in zip(
        decisions.names, decisions.lower[0], decisions.upper[0], strict=True
    ):
        if low == high or name.partition(".")[0] in ("unserved", "surplus"):
            found.setdefault(name, low)
    for bus in ac_case(system).network.references:
        units = np.array(system.units)[system.nodes.unit_index == bus]
        for name in [unit for unit in units if unit not in found][:1]:
            found[name] = np.nan
    missing = [name for name in decisions.names if name not in found]
    if missing:
        listed = ", ".join(missing[:_LISTED])
        if len(missing) > _LISTED:
            listed += ", …"
        raise InputError(
            f"{table.source} lacks {listed}. {system.name} needs a number for each control but "
            "the reference unit's output, under its name or under a label such as PG2, VG1, T11, "
            "T6-9 or QC10."
        )
    return np.array([[found[name] for name in decisions.names]])
