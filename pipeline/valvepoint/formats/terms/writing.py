"""The terms' tables as rows of text, and the marks of users' terms in system.yaml."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.cells.numbers import ABSENT
from valvepoint.formats.terms.loads import AREA_DEMAND
from valvepoint.formats.terms.reading import in_order_of_units
from valvepoint.model.decisions import Decision
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.system import System
from valvepoint.model.tables import Columns, Layout
from valvepoint.model.terms.network import Network
from valvepoint.model.terms.storage import LATER_NUMBERS

Rows = list[list[str]]


def add_terms(
    tables: dict[str, Rows],
    system: System,
    cells: Callable[[Any], list[str]],
    named: Callable[[str], str],
) -> None:
    """To the tables of the thermal units. `cells` spells numbers, and `named` a name."""
    areas = system.areas
    if areas:
        add_column(tables["units"], "area", map(named, areas.of_units))
        for row in tables["demand"]:
            del row[1]
        for name, demand in zip(areas.names, areas.demand.T, strict=True):
            add_column(tables["demand"], AREA_DEMAND + name, cells(demand))
        if areas.loss_b00.any():
            header = [] if in_order_of_units(areas) else [list(map(named, areas.names))]
            tables["loss_b00"] = [*header, cells(areas.loss_b00)]
    series: dict[str, Columns] = {}
    if system.minimum is not None:
        columns = zip(system.units, system.minimum.T, strict=True)
        series["minimum"] = {unit: values for unit, values in columns if values.any()}
    for term in system.terms:
        for layout in term.layouts:
            rows = term.tables[layout.file]
            if layout.kind == "series":
                series[layout.file] = {**series.get(layout.file, {}), **rows}
            elif layout.kind in ("units", "demand") or len(rows[layout.key]):
                table = tables.setdefault(layout.file, [])
                table += [] if table else [[] for _ in range(len(rows[layout.key]) + 1)]
                for name in _telling(layout, rows):
                    spelled = map(named, rows[name]) if name in layout.labels else cells(rows[name])
                    if (
                        isinstance(term, Network) and name in layout.numbers
                    ):  # an empty limit is none
                        spelled = ["" if cell == ABSENT else cell for cell in spelled]
                    add_column(table, name, spelled)
    for file, rows in ((file, rows) for file, rows in series.items() if rows):
        tables[file] = [["period"], *([str(t + 1)] for t in range(system.n_periods))]
        for name, values in rows.items():
            add_column(tables[file], named(name), cells(values))


def add_column(table: Rows, name: str, cells: Iterable[str]) -> None:
    for row, cell in zip(table, [name, *cells], strict=True):
        row.append(cell)


def _telling(layout: Layout, rows: Columns) -> list[str]:
    """A table of plant shows all the numbers that format 3 had. Other defaults are left out."""
    later = LATER_NUMBERS if layout.file == "storage" else ()
    names = [name for name in layout.labels if any(rows[name])]
    for name, about in layout.numbers.items():
        is_shown = (
            layout.kind == "plant"
            and name not in ("in_service", *later)
            and layout not in Network.layouts
        )
        if (
            is_shown
            or about.default is None
            or not np.allclose(rows[name], about.default, 0, 0, equal_nan=True)
        ):
            names.append(name)
    return names


def marks_of(system: System) -> list[dict[str, Any]]:
    """All about the users' terms that the system's id and its columns rest on, but no code."""
    return [
        {
            "name": term.title,
            "code": term.digest,
            "parameters": dict(term.parameters),
            "probe": term.probe,
            "adds": sorted({what for what, _, _ in term.outline}),
            "decisions": {d.name: [np.asarray(x).tolist() for x in d[1:3]] for d in term.declared},
            "scales": {d.name: float(d.scale) for d in term.declared if d.scale != 1},
        }
        for term in system.terms
        if isinstance(term, OwnTerm)
    ]


def marked_terms(marks: Any, source: object) -> list[OwnTerm]:
    try:
        return [
            OwnTerm(
                title=str(mark["name"]),
                digest=str(mark["code"]),
                parameters=dict(mark["parameters"]),
                probe=str(mark["probe"]),
                outline=tuple((str(what), "", ()) for what in mark["adds"]),
                declared=tuple(
                    Decision(name, low, high, scale=float(mark.get("scales", {}).get(name, 1)))
                    for name, limits in mark["decisions"].items()
                    for low, high in [np.array(limits, dtype=float)]
                ),
            )
            for mark in marks
        ]
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(
            f"{source}: `terms` is not as a study wrote it. A folder runs no code: remove that "
            "key, and give a term as term=FILE.py."
        ) from None
