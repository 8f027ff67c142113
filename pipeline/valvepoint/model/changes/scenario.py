"""What a planner changes in a system. Each function returns a new one, or an `InputError`.

A `target` is the name of a unit, of other plant, of a tie, of a group or of a term's table, or None
for all. A changed system may be impossible, which is for a solver to prove.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from valvepoint.algebra.arrays import Array, Mask
from valvepoint.errors import InputError, unknown
from valvepoint.model.system import CostSegment, System
from valvepoint.model.tables import Columns, Layout
from valvepoint.model.term import Term
from valvepoint.model.terms import in_order
from valvepoint.model.terms.network import NETWORKS, Network, network_of
from valvepoint.model.terms.thermal.commitment import commitment_of
from valvepoint.model.terms.unserved import Unserved

COMMITMENTS = "false", "true", "relaxed"
_COST = ("cost_const", "cost_linear", "cost_quad", "valve_amplitude")
_EMISSION = ("emission_const", "emission_linear", "emission_quad", "emission_exp_scale")
_LARGEST_FACTOR = 1e6
_LARGEST_EXPONENT = 100  # as for a table of units


def select_units(system: System, target: str | None) -> Mask:
    """By unit, whether `target` means it."""
    if target is None:
        return np.ones(system.n_units, dtype=bool)
    known = targets(system)
    if target not in known:
        _check_not_ignored(system, target)
        raise unknown(f"unit or group of {system.name}:", target, known)
    if system.groups and not _is_one_part(system, target):
        return np.array([group == target for group in system.groups])
    return np.array([unit == target for unit in system.units])


def _check_not_ignored(system: System, target: str) -> None:
    other = "dc" if system.network == "none" else "none"
    if network_of(system) and target in targets(replace(system, network=other)):
        raise InputError(
            f"{target} of {system.name} plays no part under network={system.network}, so a change "
            f"to it would do nothing. Use network={other}, or leave it out."
        )


def _is_one_part(system: System, target: str | None) -> bool:
    """The name of one thing goes before that of a group or of a table."""
    return target in parts(system) or target in branches(system)


def parts(system: System) -> list[str]:
    """The names of all plant that can be out: the units, other plant, and ties."""
    terms = (term for term in _scenario_terms(system) if not isinstance(term, Network))
    tables = (pair for term in terms for pair in term.plants())
    return [*system.units, *(name for layout, rows in tables for name in rows[layout.key])]


def branches(system: System) -> list[str]:
    """The names of those of a network that applies."""
    network = network_of(system)
    if network is None or not network.applies(system):
        return []
    return list(network.tables["branches"]["branch"])


def targets(system: System) -> list[str]:
    found = [*parts(system), *system.groups]
    for term in _scenario_terms(system):
        for layout, rows in term.plants():
            if len(rows[layout.key]):
                found += [*rows[layout.key], *rows["group"], layout.file]
    return list(dict.fromkeys(filter(None, found)))


def _scenario_terms(system: System) -> list[Term]:
    """A change to a branch or a tie that the setting `network` leaves out would do nothing."""
    return [term for term in system.applied_terms if any(term.plants())]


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
    scaled = _scaled(system, _EMISSION, _factors(system, "emission", factor, target))
    return _scale_terms(scaled, "emission", factor, target)


def scale_ramp(system: System, factor: float, target: str | None = None) -> System:
    """Multiply both ramp limits. A unit without a limit stays without."""
    return _scaled(system, ("ramp_up", "ramp_down"), _factors(system, "ramp", factor, target))


def scale_capacity(system: System, factor: float, target: str | None = None) -> System:
    """Multiply p_max and the availability. The last cost segment ends at the new p_max.

    A factor of 0 takes the units out.
    """
    factors = _factors(system, "capacity", factor, target)
    if factor == 0:
        return take_out(system, [target] if target else _generating(system))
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
        kept = [first, *(piece for piece in others if piece.p_low < end)]
        pieces += [*kept[:-1], kept[-1]._replace(p_high=end)]
    return _scale_terms(replace(scaled, cost_segments=tuple(pieces)), "capacity", factor, target)


def _generating(system: System) -> list[str]:
    tables = (pair for term in system.terms if term.generates for pair in term.plants())
    return [*system.units, *(name for layout, rows in tables for name in rows[layout.key])]


def scale_lines(system: System, factor: float) -> System:
    """Multiply the limits of all branches."""
    if not branches(system):
        raise InputError(
            f"scale.lines needs branches, and {system.name} has none under "
            f"network={system.network}. Use network=dc on a system with buses, or leave it out."
        )
    if not 0 < factor <= _LARGEST_FACTOR:
        raise InputError(
            f"scale.lines={factor:g} is not a factor. Give a number above 0, such as 1.1 for 10% "
            "more."
        )
    network = network_of(system)
    assert network is not None
    rows = network.tables["branches"]
    scaled = {**rows, **{name: rows[name] * factor for name in ("limit", "emergency_limit")}}
    changed = replace(network, tables={**network.tables, "branches": scaled})
    return replace(system, terms=tuple(changed if t is network else t for t in system.terms))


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


def with_network(system: System, network: str, secure: bool = False) -> System:
    """`network` is one of `NETWORKS`."""
    if network not in NETWORKS:
        raise unknown("network", network, NETWORKS)
    if network != "none" and network_of(system) is None:
        raise InputError(
            f"network={network} needs buses and branches, and {system.name} has none. Add "
            "buses.csv and branches.csv, or use network=none."
        )
    if secure and network != "dc":
        raise InputError(
            f"secure=true keeps the limits of a DC network, but network is {network}. Add "
            "network=dc, or leave secure out."
        )
    return replace(system, network=network, secure=secure)


def with_prices(system: System, unserved: float | None, surplus: float | None) -> System:
    """Load may go unserved, and output unplaced, at these prices. None keeps the system's own."""
    own = next((term for term in system.terms if isinstance(term, Unserved)), Unserved())
    term = Unserved(
        unserved_price=own.unserved_price if unserved is None else float(unserved),
        surplus_price=own.surplus_price if surplus is None else float(surplus),
    )
    return replace(system, terms=in_order(term, *(t for t in system.terms if t is not own)))


def with_free_surplus(system: System) -> System:
    """If it may have a surplus, that costs nothing: so the least value is the least emission."""
    is_priced = any(isinstance(t, Unserved) and t.surplus_price is not None for t in system.terms)
    return with_prices(system, None, 0.0) if is_priced else system


def _served(rows: Columns, mask: Mask) -> Columns:
    return {"in_service": rows["in_service"] * mask} if "in_service" in rows else {}


def _scale_terms(system: System, quantity: str, factor: float, target: str | None) -> System:
    def scaled(layout: Layout, rows: Columns, mask: Mask) -> Columns:
        names = [name for name, column in layout.numbers.items() if column.scale == quantity]
        if layout.kind == "series":  # its mask is by column
            return {name: rows[name] * factor for name in compress(rows, mask) if names}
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
    change: Callable[[Layout, Columns, Mask], Columns],
    ties: bool = True,
) -> System:
    """`change` gives a table's new columns, from the rows that `target` means."""
    units = select_units(system, target)
    means_many = not _is_one_part(system, target)

    def changed(term: Term) -> Term:
        chosen = {*np.array(system.units, dtype=object)[units], target}
        for layout, rows in term.plants():
            if target is None and (ties or term.generates):
                chosen.update(rows[layout.key])
            elif means_many:
                chosen.update(rows[layout.key][(target == layout.file) | (rows["group"] == target)])
        tables = dict(term.tables)
        for layout in (each for each in term.layouts if each.kind not in ("buses", "demand")):
            rows = tables[layout.file]
            owners: Iterable[str | None]
            if layout.kind == "series":
                owners = map(term.series_owners(system).get, rows)
            else:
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
