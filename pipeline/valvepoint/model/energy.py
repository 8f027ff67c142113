"""A solution's energy, cost, emission and curtailment, by group, area and month."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valvepoint.algebra.arrays import Array
from valvepoint.model.changes.windows import dates
from valvepoint.model.statement import Statement, Supply, by_period
from valvepoint.model.system import System
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.markets import Markets, UnitPrices
from valvepoint.model.terms.network import Network
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.model.terms.thermal.units import Units
from valvepoint.model.terms.unserved import Unserved

Entry = tuple[str, str, str, Array]  # a source, its area, one of the amounts, and that by period

AMOUNTS = "energy", "cost", "emission", "curtailment"
UNGROUPED = "units"
BOUGHT = "bought"  # in markets
SOLD = "sold"
_IDLE = 1e-4  # MW; less curtailment than this is the polish's tolerance


def curtailable(system: System) -> NDArray[np.bool_]:
    """By unit, whether it is like wind or sun: a series limits it, and it burns nothing."""
    if system.availability is None:
        return np.zeros(system.n_units, dtype=bool)
    limited = (np.isfinite(system.availability) & (system.availability > 0)).any(axis=0)
    burns: list[Any] = [
        system.p_min,
        system.cost_quad,
        system.valve_amplitude,
        system.emission_linear,
    ]
    burns += [system.emission_quad, [len(curve) > 1 for curve in system.cost_curves]]
    return limited & ~np.any(burns, axis=0)


def curtailed_by_unit(system: System, schedule: Array) -> Array:
    """[period, unit], MW."""
    unused = system.upper - schedule
    return np.where(curtailable(system) & (unused > _IDLE), unused, 0)


def energy_rows(system: System, decisions: Array) -> list[dict[str, Any]]:
    """The energies add up to the demand for power, and the rest to the solution's totals.

    Any plant but the units and markets goes by the name of its term. Its cost has no area.
    """
    days = dates(system)
    of_periods = [""] * system.n_periods if days is None else days.astype("M8[M]").astype(str)
    months, firsts = np.unique(of_periods, return_index=True)
    found: dict[tuple[str, str], Array] = {}
    for group, area, amount, values in _by_period(system, decisions):
        table = found.setdefault((group, area), np.zeros((len(months), len(AMOUNTS))))
        table[:, AMOUNTS.index(amount)] += np.add.reduceat(values, firsts)
    return [
        {"source": group, "area": area or None, "month": month or None}
        | dict(zip(AMOUNTS, row, strict=True))
        for (group, area), table in found.items()
        for month, row in zip(months.tolist(), table.tolist(), strict=True)
    ]


def _by_period(system: System, decisions: Array) -> Iterator[Entry]:
    model = Statement(system, decisions).of(terms_of(system))
    for term in terms_of(system):
        supplies = [supply for supply in model.supplies if supply.term == term.name]
        if isinstance(term, Unserved):
            for kind, supply in zip(term.kinds(system), supplies, strict=True):
                yield from _by_area(system, kind.name, [supply])
        elif isinstance(term, Markets):
            yield from _of_markets(model, *supplies)
        elif not isinstance(term, Units | Commitment | UnitPrices):  # those go by the units' groups
            yield from _by_area(system, term.name, supplies)
            for owner, quantity, values in model.amounts:
                if owner == term.name and quantity in ("cost", "emission"):
                    yield term.name, "", quantity, by_period(values, system.hours)
    if system.network == "dc" and len(set(system.nodes.areas[: system.nodes.n_power])) > 1:
        imports = Supply(Network.name, -model.injections(), np.arange(len(system.nodes.names)))
        yield from _by_area(system, Network.name, [imports])
    yield from _of_units(model)


def _by_area(system: System, source: str, supplies: list[Supply]) -> Iterator[Entry]:
    """The energy that these give to each area. Heat does not count."""
    nodes = system.nodes
    areas = np.array(nodes.areas, dtype=object)
    for area in dict.fromkeys(nodes.areas[: nodes.n_power]):
        for _, megawatts, places in supplies:
            is_here = (areas[places] == area) & (places < nodes.n_power)
            if is_here.any():
                yield source, area, "energy", megawatts[:, is_here].sum(axis=1) * system.hours


def _of_markets(model: Statement, traded: Supply) -> Iterator[Entry]:
    """What is bought and what is sold, apart: together they could cancel."""
    is_bought = traded.megawatts > 0
    for source, counts in ((BOUGHT, is_bought), (SOLD, ~is_bought)):
        part = traded._replace(megawatts=traded.megawatts * counts)
        yield from _by_area(model.system, source, [part])
        for owner, quantity, values in model.amounts:
            if owner == Markets.name:
                yield source, "", quantity, (values * counts).sum(axis=1)


def _of_units(model: Statement) -> Iterator[Entry]:
    system = model.system
    hours = system.hours[:, None]
    own = {each.quantity: each.values for each in model.amounts if each.term == Units.name}
    tables = {
        "energy": model.output * hours,
        "cost": own["cost"] + model.figures.get("start_cost", 0.0),
        "emission": own["emission"],
        "curtailment": curtailed_by_unit(system, model.output) * hours,
    }
    for term in (term for term in system.applied_terms if isinstance(term, UnitPrices)):
        (surcharges,) = (each.values for each in model.amounts if each.term == term.name)
        tables["cost"][:, np.isin(system.units, list(term.tables["prices"]))] += surcharges
    members: dict[tuple[str, str], list[int]] = {}
    for unit, node in enumerate(system.nodes.unit_index):
        group = system.groups[unit] if system.groups else ""
        members.setdefault((group or UNGROUPED, system.nodes.areas[node]), []).append(unit)
    for (group, area), units in members.items():
        for amount, table in tables.items():
            yield group, area, amount, table[:, units].sum(axis=1)
