"""The key `add`: its values, and what the added plant costs in a year."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from valvepoint.formats.additions import Addition, Investment
from valvepoint.model.terms import BUILT_IN

NO_ADDITION = "none"
_GENERATING = {layout.file for kind in BUILT_IN if kind.generates for layout in kind.layouts}


def split_additions(text: str, folder: Path = Path()) -> list[str]:
    """The paths in one value of the key, which + joins. A path may hold that sign too."""
    if (folder / text).exists() and text != NO_ADDITION:
        return [text]
    return [part.strip() for part in text.split("+") if part.strip() not in ("", NO_ADDITION)]


def addition_columns(additions: Sequence[Addition]) -> dict[str, Any]:
    digests = "".join(each.digest for each in additions)
    if len(additions) > 1:
        digests = hashlib.sha256(digests.encode()).hexdigest()[:16]
    return {"add": "+".join(each.name for each in additions) or NO_ADDITION, "add_id": digests}


def annual_cost(additions: Sequence[Addition], scales: Mapping[str, float]) -> float | None:
    """None unless it is given. A scale of a row's capacity scales its cost too."""
    rows = [row for addition in additions for row in addition.investments]
    if not rows:
        return None
    return sum(row.annual_cost * _factor(row, scales) for row in rows)


def _factor(row: Investment, scales: Mapping[str, float]) -> float:
    keys = {f"capacity.{target}" for target in (row.name, row.group, row.table)}
    if row.table in ("units", *_GENERATING):
        keys.add("capacity")
    if row.table == "branches":
        keys.add("lines")
    return math.prod(scales.get(key, 1.0) for key in keys)
