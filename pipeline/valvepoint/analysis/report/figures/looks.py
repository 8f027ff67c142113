"""The one colour, marker and dash that a method has in all of a report's figures."""

from typing import Any

import pandas as pd

from valvepoint.analysis.report.figures.canvas import MAX_SERIES, look

Looks = dict[str, dict[str, Any]]  # keywords of `plot`, by the label of a method or a search


def looks_of(summary: pd.DataFrame) -> Looks:
    """The polishes of a search share its colour, and differ in their markers.

    The first 64 methods all differ. A search that ran only with polishes looks like the first.
    """
    rows = summary.sort_values("polish", key=lambda polish: polish != "none", kind="stable")
    rows = rows.drop_duplicates("method")
    searches = {name: number for number, name in enumerate(summary["search"].unique())}
    methods: Looks = {}
    taken: set[tuple[int, int]] = set()
    for place, (method, search) in enumerate(zip(rows["method"], rows["search"], strict=True)):
        number = searches[search] if len(searches) > 1 else place
        styles = [
            ((number + shift) % MAX_SERIES, (number + step) % MAX_SERIES)
            for shift in range(MAX_SERIES)
            for step in range(MAX_SERIES)
        ]
        colour, variant = next((style for style in styles if style not in taken), styles[0])
        taken.add((colour, variant))
        methods[method] = look(colour, marked=True, variant=variant)
    firsts = rows.drop_duplicates("search")
    return {row.search: methods[row.method] for row in firsts.itertuples()} | methods


def as_point(style: dict[str, Any], **changes: Any) -> dict[str, Any]:
    return style | {"linestyle": "", "markersize": 6} | changes
