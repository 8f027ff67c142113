"""Hashes of what a system's fingerprint leaves out, by which a study notices an edit.

A column at its default does not count, so a release that adds one leaves these as they are.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from valvepoint.model.system import System


def names_digest(system: System) -> str:
    """Of the names, groups, dates and measures under which its results are shown."""
    fuels = [piece.fuel for piece in system.cost_segments if piece.fuel]
    labels = sorted(column for column in _columns(system) if isinstance(column[-1][0], str))
    names = system.units, system.groups, system.balances, fuels, labels
    return digest(names, system.start, system.clock_changes, system.cost_unit, system.emission_unit)


def full_digest(system: System) -> str:
    """Also of the numbers that only some keys bring into play, such as the outage rates."""
    columns = {f"{file} {name}": values for file, name, values in _columns(system)}
    return digest(system.fingerprint, names_digest(system), columns)


def digest(*content: Any) -> str:
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _columns(system: System) -> Iterator[tuple[str, str, list[Any]]]:
    """The file, the name and the values of each column of the terms that says anything."""
    for term in system.terms:
        for layout in term.layouts:
            for name, values in term.tables[layout.file].items():
                if name in layout.labels:
                    is_default = not any(values)
                else:
                    default = layout.numbers[name].default if name in layout.numbers else None
                    usual = np.full(len(values), default, dtype=float)
                    is_default = np.array_equal(values, usual, equal_nan=True)
                if not is_default:
                    yield layout.file, name, np.asarray(values).tolist()
