"""A user's files into one system: the units, and whatever is given beside them."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from valvepoint.errors import InputError, InputWarning
from valvepoint.formats.series.availability import with_availability
from valvepoint.formats.series.demand import Profile, read_profile
from valvepoint.formats.sources import kind_of, locate
from valvepoint.formats.syntax.document import WORKBOOK_MARKS, read_blocks
from valvepoint.formats.table import leave_out, read_table
from valvepoint.formats.text import decode, read_bytes, with_newlines
from valvepoint.formats.time.ordering import lasting
from valvepoint.formats.tools.matpower import CASE, read_case
from valvepoint.formats.tools.pypsa import is_pypsa, read_pypsa
from valvepoint.formats.tools.rts import is_rts, read_rts
from valvepoint.formats.tools.source import ImportedFleet
from valvepoint.formats.units.columns import parse_mapping
from valvepoint.formats.units.generators import Fleet, read_fleet
from valvepoint.formats.units.losses import read_losses
from valvepoint.formats.units.measures import with_measures
from valvepoint.formats.units.segments import with_segments
from valvepoint.formats.units.zones import with_zones
from valvepoint.model.system import System, check_size, make_system, with_demand


@dataclass(frozen=True)
class Inputs:
    """The arguments of `valvepoint import`, under their names."""

    file: str
    columns: str | None = None
    demand: str | None = None
    demand_column: Sequence[str] = ()
    duration_hours: float | None = None
    availability: Sequence[str] = ()
    availability_shares: bool = False
    segments: str | None = None
    zones: str | None = None
    loss_b: str | None = None
    loss_b0: str | None = None
    loss_b00: str | None = None
    loss_scale: float | None = None
    loss_base: float | None = None
    simplify: bool = False
    cost_unit: str | None = None
    emission_unit: str = ""


class Imported(NamedTuple):
    system: System
    sources: dict[str, str]  # by field, the column that it came from
    remarks: list[str]  # sentences on what was taken and what was left out


def import_system(name: str, inputs: Inputs) -> Imported:
    inputs, remarks = _with_own_sheets(inputs)
    source = _read_source(inputs)
    _name_unused(inputs, source.others)
    profile = _demand(inputs, source.demand)
    given = source.fleet.for_periods(profile.hours)
    priced, count = "cost_linear" in given, len(given["p_min"])
    check_size(inputs.file, count, len(profile.demand))
    if len(given.get("availability", profile.demand)) != len(profile.demand):
        raise InputError(
            f"{inputs.file} has series for {len(given['availability'])} periods, but the demand "
            f"has {len(profile.demand)}. Give --demand for the same periods, or leave it out."
        )
    given = {"cost_linear": np.zeros(count)} | given
    system = make_system(name, profile.demand, duration_hours=profile.hours, **given)
    if inputs.demand is not None and _number(inputs.demand) is not None:
        system = with_demand(system, float(inputs.demand))
    _warn_of_ramps(source.fleet, system)
    if inputs.zones:
        system = with_zones(system, inputs.zones)
        if not system.zones:
            leave_out(inputs.zones, "it holds no zone")
    if inputs.segments:
        system = with_segments(system, inputs.segments, every_unit=not priced)
        if not system.cost_segments:
            leave_out(inputs.segments, "it holds no segment")
    for path in inputs.availability:
        system = with_availability(system, path, profile, shares=inputs.availability_shares)
    system = with_measures(system, source.fleet.sources, inputs.cost_unit, inputs.emission_unit)
    if profile.taken:
        changes = " The clocks change within it." * bool(profile.clock_changes)
        remarks.append(f"The demand is from {profile.taken}.{changes}")
    return Imported(_with_losses(system, inputs), source.fleet.sources, [*remarks, *source.remarks])


def _with_own_sheets(inputs: Inputs) -> tuple[Inputs, list[str]]:
    """A workbook's sheets that are named as a folder's tables stand in for those options."""
    file, sheet = locate(inputs.file)
    if sheet or not file.is_file() or not read_bytes(file).startswith(WORKBOOK_MARKS):
        return inputs, []
    sheets = [block.name for block in read_blocks(file) if block.listed]
    remarks = []
    for sheet in sheets if sheets[1:] else ():
        option = sheet.strip().lower()
        option = "demand" if option == "load" else option
        known = ("demand", "availability", "segments", "zones", "loss_b", "loss_b0", "loss_b00")
        if option in known and not getattr(inputs, option):
            path = f"{file}#{sheet}"
            inputs = replace(inputs, **{option: [path] if option == "availability" else path})  # type: ignore[arg-type]
            remarks += [f"The sheet {sheet} is taken for --{option.replace('_', '-')}."] * (
                option != "demand"
            )
    return inputs, remarks


def _read_source(inputs: Inputs) -> ImportedFleet:
    file, part = locate(inputs.file)
    if file.is_dir() and (file / "generators.csv").exists():
        source = read_pypsa(file, inputs.simplify)
    elif (
        not part
        and file.suffix.lower() in (".m", ".py", ".txt")
        and CASE.search(text := _text(file))
    ):
        source = read_case(text, file)
    elif is_pypsa(table := read_table(inputs.file, "units")) and not inputs.columns:
        source = read_pypsa(Path(inputs.file), inputs.simplify)
    elif is_rts(table) and not inputs.columns:
        source = read_rts(table)
    else:
        mapping = parse_mapping(inputs.columns) if inputs.columns else {}
        return ImportedFleet(
            read_fleet(table, mapping, needs_cost=not inputs.segments), others=table.others
        )
    if inputs.columns:
        raise InputError(f"{file} is in a format with fixed columns. Leave --columns out.")
    return source


def _text(file: Path) -> str:
    content = read_bytes(file)
    return "" if content.startswith(WORKBOOK_MARKS) else with_newlines(decode(content, file))


def _name_unused(inputs: Inputs, others: Sequence[str]) -> None:
    file = locate(inputs.file)[0]
    used = set()
    for field in fields(inputs)[2:]:
        value = getattr(inputs, field.name)
        for path in value if isinstance(value, list) else [value]:
            if isinstance(path, str) and (found := locate(path))[0] == file:
                used.add(found[1] or field.name.replace("loss_b", "losses").rstrip("0"))
    for name in others:
        if not {name, kind := kind_of(name)} & used:
            option = "loss-b" if kind == "losses" else kind
            remedy = (
                f"to take it, add --{option} {file}"
                if kind not in (None, "units", "schedule")
                else ""
            )
            leave_out(f"{file}#{name}", remedy or "it is not the table of units")


def _demand(inputs: Inputs, own: Profile | None) -> Profile:
    hours = inputs.duration_hours
    if hours is not None and not 1e-6 <= hours <= 1e6:
        raise InputError(
            f"--duration-hours {hours:g} is no length. Give hours above 0, as in 0.25."
        )
    megawatts = None if inputs.demand is None else _number(inputs.demand)
    if inputs.demand is not None and megawatts is None:
        return read_profile(inputs.demand, inputs.demand_column, hours)
    if inputs.demand_column:
        raise InputError("--demand-column chooses from a file. Give that with --demand.")
    if megawatts is not None:
        own = Profile(np.array([megawatts]), None)
    if own is None:
        if hours is not None or inputs.availability:
            raise InputError("Periods come from the demand. Give it with --demand.")
        return Profile(np.empty(0), None)
    return own if hours is None else own._replace(hours=np.full(len(own.demand), hours))


def _warn_of_ramps(fleet: Fleet, system: System) -> None:
    unstated = [n for n in ("ramp_up", "ramp_down") if n in fleet.sources and n not in fleet.hourly]
    if unstated and system.duration_hours is not None:
        warnings.warn(
            f"The ramp limits ({fleet.sources[unstated[0]]}) are taken as MW per period, and the "
            f"first lasts {lasting(system.hours[0])}. If they are per hour, put (MW/h) in their "
            "headers.",
            InputWarning,
            stacklevel=2,
        )


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _with_losses(system: System, inputs: Inputs) -> System:
    scale, base = inputs.loss_scale, inputs.loss_base
    for flag, factor in {"--loss-scale": scale, "--loss-base": base}.items():
        if factor is not None and not (
            0 < factor < math.inf and (inputs.loss_b or inputs.loss_b00)
        ):
            raise InputError(f"{flag} takes a positive number, and goes with --loss-b.")
    terms: dict[str, Any] = {}
    for term in ("loss_b", "loss_b0", "loss_b00"):
        if not (given := getattr(inputs, term)):
            continue
        if term != "loss_b00" or (number := _number(given)) is None:
            found = read_losses(given, system.units, term, scale, base)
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
    return replace(system, **terms)
