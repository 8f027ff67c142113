"""The one colour, marker and dash that a method has in all of a report's figures."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from valvepoint.analysis.report.figures.canvas import MAX_METHODS, look

Looks = dict[str, dict[str, Any]]  # keywords of `plot`, by the label of a method or a search


_OWN: dict[str, Any] = {
    "color": "black",
    "linestyle": "-",
    "linewidth": 2.2,
    "marker": "*",
    "markersize": 8,
}


def looks_of(summary: pd.DataFrame, own: Sequence[str] = ()) -> Looks:
    """The polishes of a search share its colour, and differ in their markers.

    The first 256 methods all differ. A search that ran only with polishes looks like the first.
    The first of the user's `own` is black and bold.
    """
    rows = summary.sort_values("polish", key=lambda polish: polish != "none", kind="stable")
    rows = rows.drop_duplicates("method")
    methods: Looks = {method: _OWN | {"zorder": 3} for method in own[:1]}
    others = rows[~rows["method"].isin(methods)]
    searches = [name for name in summary["search"].unique() if name in set(others["search"])]
    taken: set[tuple[int, int]] = set()
    for place, row in enumerate(others.itertuples()):
        number = searches.index(row.search) if len(searches) > 1 else place
        styles = [
            ((number + shift) % MAX_METHODS, (number + step) % MAX_METHODS)
            for shift in range(MAX_METHODS)
            for step in range(MAX_METHODS)
        ]
        colour, variant = next((style for style in styles if style not in taken), styles[0])
        taken.add((colour, variant))
        methods[row.method] = look(colour, marked=True, variant=variant)
    firsts = rows.drop_duplicates("search")
    return {row.search: methods[row.method] for row in firsts.itertuples()} | methods


def as_point(style: dict[str, Any], **changes: Any) -> dict[str, Any]:
    point: dict[str, Any] = style | {"linestyle": "", "markersize": 6} | changes
    if point["marker"] == _OWN["marker"]:  # a star looks smaller than it is
        point["markersize"] *= 1.7
    return point
