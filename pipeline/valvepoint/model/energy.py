"""A solution's energy, cost, emission and curtailment, by group, area and month."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from valvepoint.model.scoring import schedule_costs, schedule_emissions
from valvepoint.model.statement import Statement
from valvepoint.model.system import HEAT, Array, System
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.unserved import Unserved
from valvepoint.model.windows import dates

AMOUNTS = "energy", "cost", "emission", "curtailment"
UNGROUPED = "units"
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

    Any plant but the units goes by the name of its term. The cost of that has no area.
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


def _by_period(system: System, decisions: Array) -> Iterator[tuple[str, str, str, Array]]:
    model = Statement(system, decisions, False)
    hours = system.hours
    for term in terms_of(system):
        model.supplies = {name: [] for name in system.balances}
        model.costs = []
        model.emissions = []
        term.state(model)
        if isinstance(term, Unserved):
            for kind, sign, _, names in term.kinds(system):
                for name, area in zip(names, system.balances, strict=False):
                    yield kind, area, "energy", sign * model[name] * hours
        elif term.name != "commitment":  # the starts go to their units
            for area, supplies in model.supplies.items():
                if supplies and area != HEAT:
                    yield term.name, area, "energy", sum(supplies) * hours
            for amount, parts in (("cost", model.costs), ("emission", model.emissions)):
                yield from ((term.name, "", amount, _spread(part, hours)) for part in parts)
    tables = (
        model.output * hours[:, None],
        schedule_costs(system, decisions) + model.figures.get("start_cost", 0.0),
        schedule_emissions(system, decisions),
        curtailed_by_unit(system, model.output) * hours[:, None],
    )
    blank = [""] * system.n_units
    members = dict[tuple[str, str], list[int]]()
    areas = system.areas.of_units if system.areas else blank
    for unit, (group, area) in enumerate(zip(system.groups or blank, areas, strict=True)):
        members.setdefault((group or UNGROUPED, area), []).append(unit)
    for (group, area), units in members.items():
        for amount, table in zip(AMOUNTS, tables, strict=True):
            yield group, area, amount, table[:, units].sum(axis=1)


def _spread(values: Any, hours: Array) -> Array:
    """By period. A sum that belongs to no period is shared among them."""
    if np.shape(values)[:1] == hours.shape:
        return np.reshape(values, (len(hours), -1)).sum(axis=1)
    return np.sum(values) * hours / hours.sum()
