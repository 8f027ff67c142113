"""A system with more plant: the rows of another one, for the same periods, after its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.changes.scenario import with_commitment
from valvepoint.model.system import UNIT_COLUMNS, System, check_size
from valvepoint.model.term import Term
from valvepoint.model.terms import in_order
from valvepoint.model.terms.thermal.commitment import Commitment

_WITHOUT_SERIES = {"availability": np.inf, "minimum": 0.0}


def joined(system: System, added: System) -> System:
    """`added` gives only its units, their areas and its terms."""
    own = {type(term): term for term in system.terms}
    theirs = {type(term): term for term in added.terms}
    terms = [term for term in system.terms if not term.layouts]
    for kind in (kind for kind in own | theirs if kind.layouts):
        terms.append(_rows(own.get(kind) or kind.of(system), theirs.get(kind) or kind.of(added)))
    whole = replace(system, terms=in_order(*terms), **_units(system, added))
    if Commitment in own | theirs:
        return with_commitment(whole, system.commitment)
    return whole


def _units(system: System, added: System) -> dict[str, Any]:
    if not added.n_units:
        return {}
    if system.symmetric_b is not None or system.loss_b0.any():
        raise InputError(
            f"{added.name} adds units to {system.name}, whose loss coefficients have no entries "
            "for them. Put the units and their coefficients into a copy of the system."
        )
    count = system.n_units
    check_size(f"{system.name} with {added.name}", count + added.n_units, system.n_periods)
    both = system, added
    fields: dict[str, Any] = {
        "units": (*system.units, *added.units),
        "groups": tuple(group for one in both for group in one.groups or [""] * one.n_units),
        "loss_b": None,
        "loss_b0": np.zeros(len(system.loss_b0) + added.n_units),
    }
    for name in UNIT_COLUMNS:
        fields[name] = np.append(getattr(system, name), getattr(added, name))
    for name in ("zones", "cost_segments"):
        moved = (row._replace(unit=row.unit + count) for row in getattr(added, name))
        fields[name] = (*getattr(system, name), *moved)
    for name in _WITHOUT_SERIES:
        fields[name] = np.hstack([_series(one, name) for one in both])
    if system.areas and added.areas:
        of_units = (*system.areas.of_units, *added.areas.of_units)
        fields["areas"] = system.areas._replace(of_units=of_units)
    return fields | {"emission_unit": system.emission_unit or added.emission_unit}


def _series(system: System, name: str) -> Any:
    given = getattr(system, name)
    if given is None:
        return np.full((system.n_periods, system.n_units), _WITHOUT_SERIES[name])
    return given


def _rows(term: Term, added: Term) -> Term:
    tables = dict(term.tables)
    for layout in term.layouts:
        own = term.tables[layout.file]
        more = added.tables[layout.file]
        if layout.kind == "series":
            tables[layout.file] = {**own, **more}
        elif layout.kind != "demand":
            tables[layout.file] = {name: np.append(own[name], more[name]) for name in own}
    return replace(term, tables=tables)
