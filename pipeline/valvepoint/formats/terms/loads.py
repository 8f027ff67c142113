"""A table of demand whole: by area, and with the terms' columns, such as heat_demand."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import is_ignored
from valvepoint.formats.cells.labels import name_key, split_label
from valvepoint.formats.series.demand import read_profile
from valvepoint.formats.series.demand_layouts import demand_table, is_demand
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import HEADER_DEPTH
from valvepoint.formats.text import plain_text
from valvepoint.model.term import Term
from valvepoint.model.terms import BUILT_IN

AREA_DEMAND = "demand."


class Loads(NamedTuple):
    """A table of demand, whole."""

    profile: Profile  # of all areas together
    by_area: dict[str, Array]
    columns: dict[str, Array]  # the terms' own
    source: str = ""


def read_loads(
    path: str | Path,
    files: Mapping[str, Any],
    chosen: Sequence[str] = (),
    hours: float | None = None,
) -> Loads:
    """`files` are the other tables at hand: a term's column counts only beside its tables.

    Columns that are `chosen` give the demand in the place of the areas'.
    """
    table = demand_table(path)
    top = table.cells[:HEADER_DEPTH]
    # The periods may run along the rows, so a name may stand anywhere near the top.
    labels = [x for x in dict.fromkeys(cell for row in top for cell in row) if _is_label(x)]
    areas = [x for x in labels if x.lower().startswith(AREA_DEMAND) and not chosen]
    areas = [label for label in areas if _area_name(label).lower() not in ("mw", "mwh", "csv")]
    wanted = {
        name: label
        for kind in BUILT_IN
        if all(each.kind == "demand" for each in kind.layouts) or _has_file(kind, files)
        for layout in kind.layouts
        if layout.kind == "demand"
        for name in layout.numbers
        for label in labels
        if name_key(label) == name_key(name)
    }
    if not (areas or wanted):
        return Loads(read_profile(table, chosen, hours), {}, {}, table.source)
    own = [*areas, *wanted.values()]
    for label in (x for x in own if any(row.count(x) > 1 for row in top)):
        raise InputError(f"{table.source} has the column {label} twice. Keep one, or rename it.")
    rest = [*own, *chosen, *(label for label in labels if is_demand(label))]
    profile = read_profile(table, chosen or areas, hours, beside=own)
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they have been given
        series = {label: read_profile(table, [label], hours, rest).demand for label in own}
    by_area = {_area_name(label): series[label] for label in areas}
    if len(by_area) < len(areas):
        raise InputError(f"{table.source} gives the demand of an area twice. Keep one column.")
    if by_area:
        profile = profile._replace(demand=np.column_stack([*by_area.values()]).sum(axis=1))
    return Loads(profile, by_area, {name: series[x] for name, x in wanted.items()}, table.source)


def _is_label(cell: str) -> bool:
    return cell[:1].isalpha() and not is_ignored(cell)


def _area_name(label: str) -> str:
    return plain_text(split_label(label)[0] if label.endswith((")", "]")) else label)[
        len(AREA_DEMAND) :
    ]


def _has_file(kind: type[Term], files: Mapping[str, Any]) -> bool:
    return any(each.file in files for each in kind.layouts if each.kind not in ("units", "demand"))
