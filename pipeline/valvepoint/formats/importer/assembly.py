"""A user's files into one system: the units, and whatever is given beside them."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.account import accounting, leave_out
from valvepoint.formats.importer.conversion import with_measures
from valvepoint.formats.importer.further import commitment_defaults, with_starts_and_states
from valvepoint.formats.importer.inputs import Inputs, number_in
from valvepoint.formats.importer.leftovers import account_for_tables
from valvepoint.formats.importer.networks import network_remarks, with_case_network, with_taps
from valvepoint.formats.importer.sources import naming_other_tools, read_source
from valvepoint.formats.series.availability import with_availability
from valvepoint.formats.series.calendar import calendar_of
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import Table
from valvepoint.formats.terms.loads import Loads, read_loads
from valvepoint.formats.terms.reading import with_area_b00, with_terms
from valvepoint.formats.text import listed
from valvepoint.formats.time.ordering import lasting
from valvepoint.formats.tools.imported import ImportedFleet
from valvepoint.formats.units.generators import FleetFields
from valvepoint.formats.units.losses import read_losses
from valvepoint.formats.units.segments import with_segments
from valvepoint.formats.units.zones import with_zones
from valvepoint.model.changes.scenario import with_commitment, with_network, with_prices
from valvepoint.model.system import System, check_size, make_system, with_demand
from valvepoint.model.tables import Columns
from valvepoint.model.terms.thermal.commitment import Commitment


class Imported(NamedTuple):
    system: System
    headers: dict[str, str]  # by field, the column that it came from
    remarks: list[str]  # sentences on what was taken and what was left out


def import_system(name: str, inputs: Inputs) -> Imported:
    """Everything in the files is used, or named. What could be part of the model must be used."""
    ignored = (part.strip() for names in inputs.ignore for part in names.split(","))
    with naming_other_tools(inputs), accounting(filter(None, ignored)) as account:
        source, inputs = read_source(inputs)
        loads = _demand(inputs, source.demand)
        profile = loads.profile
        system = _system(name, inputs, source.fleet, profile)
        build = partial(_with_terms, system, inputs, source, loads)
        needed = inputs.network != "none" or bool(inputs.taps) or "capacitors" in inputs.tables
        system, on_network = with_case_network(build, source, needed, inputs.simplify)
        system = _with_losses(with_taps(system, inputs.taps) if inputs.taps else system, inputs)
        system = with_network(system, inputs.network)
        currency = next(iter(account.currencies), "")
        system = with_measures(system, currency, inputs.cost_unit, inputs.emission_unit)
        given = {"units": inputs.file, "table": source.table}
        given |= {"demand": inputs.demand or "the source"} if system.n_periods else {}
        account_for_tables(account, system, given)
    remarks = []
    if profile.taken:
        changes = " The clocks change within it." if profile.clock_changes else ""
        remarks.append(f"The demand is from {profile.taken}.{changes}")
    remarks += [*source.remarks, *on_network, *network_remarks(system), *_remarks(system, source)]
    return Imported(system, source.fleet.headers, remarks)


def _with_terms(
    system: System,
    inputs: Inputs,
    source: ImportedFleet,
    loads: Loads,
    ready: Mapping[str, Columns],
) -> System:
    if inputs.tables.keys() - {"starts"} and not system.n_periods:
        raise InputError(f"{next(iter(inputs.tables.values()))} needs periods. Give --demand.")
    if "minimum" in inputs.tables and system.minimum is not None:
        raise InputError(f"{inputs.file} has its own series of minima. Leave out --minimum.")
    bare = Table(inputs.file, [[]] * system.n_units, [0] * system.n_units, [], ",")
    system = with_terms(system, inputs.tables, source.further or bare, loads, ready=ready)
    if source.further:
        system = with_starts_and_states(system, source.further, inputs.switched)
    prices = {"--unserved-price": inputs.unserved_price, "--surplus-price": inputs.surplus_price}
    for flag, price in prices.items():
        if price is not None and not 0 <= price < math.inf:
            raise InputError(f"{flag} {price:g} is not a price. Give money per MWh, from 0 upward.")
    if any(price is not None for price in prices.values()):
        system = with_prices(system, *prices.values())
    return with_commitment(system, "true" if inputs.switched else system.commitment)


def _remarks(system: System, source: ImportedFleet) -> Iterator[str]:
    series = np.empty((0, system.n_units)) if system.availability is None else system.availability
    free = {system.units[unit] for unit in np.flatnonzero(~np.isfinite(series).any(axis=0))}
    names = [name for name in source.by_weather if name in free]
    if names:
        yield (
            f"Wind, sun and water ({listed(names)}) are always at hand in full, unless "
            "--availability gives their series."
        )
    if "cold_start_hours" in source.fleet.headers:
        yield "A start is hot until the unit has been off for min_down + cold_start_hours."
    if source.further and system.commitment != "false":
        yield from commitment_defaults(system, source.fleet.headers)
    if system.commitment == "false" and any(isinstance(t, Commitment) for t in system.terms):
        yield "Its data for starts and stops count with commitment=true. Without, all units are on."
    if source.left_out:
        yield f"Left out: {'; '.join(source.left_out)}."


def _system(name: str, inputs: Inputs, fleet: FleetFields, profile: Profile) -> System:
    given = fleet.for_periods(profile.hours)
    priced = "cost_linear" in given
    count = len(given["p_min"])
    check_size(inputs.file, count, len(profile.demand))
    if len(given.get("availability", profile.demand)) != len(profile.demand):
        raise InputError(
            f"{inputs.file} has series for {len(given['availability'])} periods, but the demand "
            f"has {len(profile.demand)}. Give --demand for the same periods, or leave it out."
        )
    given = {"cost_linear": np.zeros(count), **calendar_of(profile)} | given
    if inputs.demand is not None or inputs.duration_hours is not None:
        given |= calendar_of(profile)
    system = make_system(name, profile.demand, duration_hours=profile.hours, **given)
    if inputs.demand is not None and number_in(inputs.demand) is not None:
        system = with_demand(system, float(inputs.demand))
    _warn_of_ramps(fleet, system)
    if inputs.zones:
        system = with_zones(system, inputs.zones)
        if not system.zones:
            leave_out(inputs.zones, "it holds no zone")
    if inputs.segments:
        system = with_segments(
            system, inputs.segments, every_unit=not priced, unpriced=fleet.unpriced
        )
        if not system.cost_segments:
            leave_out(inputs.segments, "it holds no segment")
    for path in inputs.availability:
        system = with_availability(system, path, profile, shares=inputs.availability_shares)
    return system


def _demand(inputs: Inputs, own: Profile | None) -> Loads:
    hours = inputs.duration_hours
    if hours is not None and not 1e-6 <= hours <= 1e6:
        raise InputError(
            f"--duration-hours {hours:g} is no length. Give hours above 0, as in 0.25."
        )
    megawatts = None if inputs.demand is None else number_in(inputs.demand)
    if inputs.demand is not None and megawatts is None:
        return read_loads(inputs.demand, inputs.tables, inputs.demand_column, hours)
    if inputs.demand_column:
        raise InputError("--demand-column chooses from a file. Give that with --demand.")
    if megawatts is not None:
        own = Profile(np.array([megawatts]), None)
    if own is None:
        if hours is not None or inputs.availability:
            raise InputError("Periods come from the demand. Give it with --demand.")
        own = Profile(np.empty(0), None)
    elif hours is not None:
        own = own._replace(hours=np.full(len(own.demand), hours))
    return Loads(own, {}, {})


def _warn_of_ramps(fleet: FleetFields, system: System) -> None:
    unstated = [n for n in ("ramp_up", "ramp_down") if n in fleet.headers and n not in fleet.hourly]
    if unstated and system.duration_hours is not None:
        warnings.warn(
            f"The ramp limits ({fleet.headers[unstated[0]]}) are taken as MW per period, and the "
            f"first lasts {lasting(system.hours[0])}. If they are per hour, put (MW/h) in their "
            "headers.",
            InputWarning,
            stacklevel=2,
        )


def _with_losses(system: System, inputs: Inputs) -> System:
    scale = inputs.loss_scale
    base = inputs.loss_base
    for flag, factor in {"--loss-scale": scale, "--loss-base": base}.items():
        if factor is not None and not (
            0 < factor < math.inf and (inputs.loss_b or inputs.loss_b00)
        ):
            raise InputError(f"{flag} takes a positive number, and goes with --loss-b.")
    terms: dict[str, Any] = {}
    for term in ("loss_b", "loss_b0", "loss_b00"):
        given = getattr(inputs, term)
        if not given:
            continue
        number = number_in(given)
        if term == "loss_b00" and system.areas:
            if number is not None or base:
                raise InputError("With areas, --loss-b00 takes a file with MW for each area.")
            system = with_area_b00(system, system.areas, given)
            found = {}
        elif term != "loss_b00" or number is None:
            found = read_losses(given, list(system.loss_units), term, scale, base)
        elif math.isfinite(number):
            found = {term: number * (base or 1)}
        else:
            raise InputError(f"--loss-b00 {given} is not finite. Give a number.")
        if term in terms and np.any(terms[term] != found[term]):
            raise InputError(
                f"{inputs.loss_b} holds another {term[5:].upper()} than --{term.replace('_', '-')} "
                "gives. Keep one of them."
            )
        terms |= found
    if system.areas and terms.get("loss_b00"):
        raise InputError(
            f"{inputs.loss_b} holds one B00, but each area has its own. Give them with --loss-b00."
        )
    terms.setdefault("loss_b0", np.zeros(len(system.loss_units)))
    return replace(system, **terms)
