"""What a planner changes in a system. Each function returns a new one, or an `InputError`.

A `target` is the name of a unit, of other plant, of a tie, of a group or of a term's table, or None
for all. A changed system may be impossible, which is for a solver to prove.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from valvepoint.errors import InputError, unknown
from valvepoint.model.system import Array, CostSegment, System
from valvepoint.model.term import Columns, Layout, Term
from valvepoint.model.terms import in_order
from valvepoint.model.terms.commitment import commitment_of
from valvepoint.model.terms.unserved import Unserved

COMMITMENTS = "false", "true", "relaxed"
_COST = ("cost_const", "cost_linear", "cost_quad", "valve_amplitude")
_EMISSION = ("emission_const", "emission_linear", "emission_quad", "emission_exp_scale")
_LARGEST_FACTOR = 1e6
_LARGEST_EXPONENT = 100  # as for a table of units


def select_units(system: System, target: str | None) -> NDArray[np.bool_]:
    """By unit, whether `target` means it. A unit's name goes before a group's."""
    if target is None:
        return np.ones(system.n_units, dtype=bool)
    for names in (system.units, system.groups):
        if target and target in names:
            return np.array([name == target for name in names])
    if target not in (known := targets(system)):
        raise unknown(f"unit or group of {system.name}:", target, known)
    return np.zeros(system.n_units, dtype=bool)


def parts(system: System) -> list[str]:
    """The names of all that can be out: the units, other plant, and ties."""
    tables = (pair for term in system.terms for pair in term.plants())
    return [*system.units, *(name for layout, rows in tables for name in rows[layout.key])]


def targets(system: System) -> list[str]:
    tables = [(layout, rows) for term in system.terms for layout, rows in term.plants()]
    wholes = (
        name
        for layout, rows in tables
        for name in (*rows["group"], layout.file)
        if rows["group"].size
    )
    return list(dict.fromkeys(filter(None, [*parts(system), *system.groups, *wholes])))


def check_area(system: System, area: str) -> None:
    if not system.areas:
        raise InputError(f"{system.name} has no areas. Scale all its demand with scale.demand.")
    if area not in system.areas.names:
        raise unknown(f"area of {system.name}:", area, system.areas.names)


def scale_demand(system: System, factor: float, area: str | None = None) -> System:
    """Of power, in one area or in all. The demand for heat stays."""
    _check_factor("demand", factor, area)
    if area is not None:
        check_area(system, area)
    if not system.areas:
        return replace(system, demand=system.demand * factor)
    factors = [factor if area in (None, name) else 1.0 for name in system.areas.names]
    demand = system.areas.demand * factors
    return replace(system, demand=demand.sum(axis=1), areas=system.areas._replace(demand=demand))


def scale_cost(system: System, factor: float, target: str | None = None) -> System:
    """Multiply the whole cost curve, with its ripple and its segments."""
    factors = _factors(system, "cost", factor, target)
    pieces = tuple(
        piece._replace(**{name: getattr(piece, name) * factors[piece.unit] for name in _COST})
        for piece in system.cost_segments
    )
    scaled = replace(_scaled(system, _COST, factors), cost_segments=pieces)
    return _scale_terms(scaled, "cost", factor, target)


def scale_emission(system: System, factor: float, target: str | None = None) -> System:
    return _scaled(system, _EMISSION, _factors(system, "emission", factor, target))


def scale_ramp(system: System, factor: float, target: str | None = None) -> System:
    """Multiply both ramp limits. A unit without a limit stays without."""
    return _scaled(system, ("ramp_up", "ramp_down"), _factors(system, "ramp", factor, target))


def scale_capacity(system: System, factor: float, target: str | None = None) -> System:
    """Multiply p_max and the availability. The last cost segment ends at the new p_max.

    A factor of 0 takes the units out.
    """
    factors = _factors(system, "capacity", factor, target)
    if factor == 0:
        everything = (
            rows[each.key] for t in system.terms if t.generates for each, rows in t.plants()
        )
        return take_out(system, [target] if target else [*system.units, *chain(*everything)])
    scaled = _scaled(system, ("p_max", "availability", "minimum"), factors)
    least = np.vstack([scaled.p_max, np.where(scaled.running, scaled.upper, np.inf)]).min(axis=0)
    faults = {
        "an upper limit below its p_min. Use a larger factor, or outage": least < scaled.p_min,
        "an exponential emission term that overflows. Use a smaller factor": (
            scaled.emission_exp_rate * scaled.p_max > _LARGEST_EXPONENT
        ),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            raise InputError(
                f"{_key('capacity', target)}={factor:g} gives unit "
                f"{system.units[wrong.argmax()]} of {system.name} {fault}."
            )
    pieces: list[CostSegment] = []
    for unit in {piece.unit for piece in system.cost_segments}:
        first, *others = system.cost_curves[unit]
        end = float(scaled.p_max[unit])
        *kept, last = first, *(piece for piece in others if piece.p_low < end)
        pieces += [*kept, last._replace(p_high=end)]
    return _scale_terms(replace(scaled, cost_segments=tuple(pieces)), "capacity", factor, target)


def take_out(system: System, names: Iterable[str]) -> System:
    """These targets are out in every period. A solution keeps their columns."""
    chosen = np.zeros(system.n_units, dtype=bool)
    for target in names:
        chosen |= select_units(system, target)
        system = _change_terms(system, target, lambda _, rows, mask: _served(rows, ~mask))
    if not chosen.any():
        return system
    series = system.availability
    if series is None:
        series = np.full((system.n_periods, system.n_units), np.inf)
    return replace(system, availability=np.where(chosen, 0.0, series))


def with_reserve(system: System, share: float) -> System:
    if not 0 <= share <= 1:
        raise InputError(
            f"reserve={share:g} is not a share of the demand. Give a number from 0 to 1, such as "
            "0.05 for 5%."
        )
    return replace(system, reserve=float(share))


def with_commitment(system: System, mode: str) -> System:
    """`mode` is one of `COMMITMENTS`."""
    term = commitment_of(system)
    if mode == "false":  # a unit that was off has no output to ramp from
        was_on = term.tables["units"]["initial_hours"] > 0
        return replace(
            system, commitment=mode, p_initial=np.where(was_on, system.p_initial, np.nan)
        )
    terms = in_order(term, *(other for other in system.terms if other is not term))
    system = replace(system, commitment=mode, terms=terms)
    if mode == "relaxed":  # what has no convex relaxation gives way to something below it
        pieces = tuple(piece._replace(valve_amplitude=0.0) for piece in system.cost_segments)
        flat = np.zeros(system.n_units)
        system = replace(system, zones=(), valve_amplitude=flat, cost_segments=pieces)
    return system


def with_prices(system: System, unserved: float | None, surplus: float | None) -> System:
    """Load may go unserved, and output unplaced, at these prices. None keeps the system's own."""
    own = next((term for term in system.terms if isinstance(term, Unserved)), Unserved())
    term = Unserved(
        unserved_price=own.unserved_price if unserved is None else float(unserved),
        surplus_price=own.surplus_price if surplus is None else float(surplus),
    )
    return replace(system, terms=in_order(term, *(t for t in system.terms if t is not own)))


def _served(rows: Columns, mask: NDArray[np.bool_]) -> Columns:
    return {"in_service": rows["in_service"] * mask} if "in_service" in rows else {}


def _scale_terms(system: System, quantity: str, factor: float, target: str | None) -> System:
    def scaled(layout: Layout, rows: Columns, mask: NDArray[np.bool_]) -> Columns:
        names = (name for name, column in layout.numbers.items() if column.scale == quantity)
        return {name: rows[name] * np.where(mask, factor, 1.0) for name in names}

    changed = _change_terms(system, target, scaled, ties=quantity != "capacity")
    for term in changed.terms:
        for file, row, text in term.faults(changed):
            where = f"{file}" if row is None else f"row {row + 1} of {file}"
            raise InputError(f"{_key(quantity, target)}={factor:g} spoils {where}: {text}")
    return changed


def _change_terms(
    system: System,
    target: str | None,
    change: Callable[[Layout, Columns, NDArray[np.bool_]], Columns],
    ties: bool = True,
) -> System:
    """`change` gives a table's new columns, from the rows that `target` means."""
    units = select_units(system, target)

    def changed(term: Term) -> Term:
        chosen = set(np.array(system.units, dtype=object)[units])
        for layout, rows in term.plants():
            whole = target == layout.file or (target is None and (ties or term.generates))
            chosen |= {*rows[layout.key][whole | (rows["group"] == target)], target}
        tables = dict(term.tables)
        for layout in (each for each in term.layouts if each.kind not in ("series", "demand")):
            rows = tables[layout.file]
            owners = system.units if layout.kind == "units" else rows[layout.key]
            mask = np.array([name in chosen for name in owners], dtype=bool)
            tables[layout.file] = {**rows, **change(layout, rows, mask)}
        return replace(term, tables=tables) if tables else term

    return replace(system, terms=tuple(map(changed, system.terms))) if system.terms else system


def _key(quantity: str, target: str | None) -> str:
    return f"scale.{quantity}" if target is None else f"scale.{quantity}.{target}"


def _check_factor(quantity: str, factor: float, target: str | None) -> None:
    if not 0 <= factor <= _LARGEST_FACTOR:
        raise InputError(
            f"{_key(quantity, target)}={factor:g} is not a factor. Give a number from 0 to a "
            "million, such as 1.1 for 10% more."
        )


def _factors(system: System, quantity: str, factor: float, target: str | None) -> Array:
    _check_factor(quantity, factor, target)
    return np.where(select_units(system, target), float(factor), 1.0)


def _scaled(system: System, fields: Iterable[str], factors: Array) -> System:
    given = {name: values for name in fields if (values := getattr(system, name)) is not None}
    # inf stands for no limit, which no factor changes
    scaled = {name: v * np.where(np.isinf(v), 1.0, factors) for name, v in given.items()}
    return replace(system, **scaled)
