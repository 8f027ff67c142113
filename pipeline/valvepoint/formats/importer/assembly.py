"""A user's files into one system: the units, and whatever is given beside them."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.formats.account import accounting, is_ignored, leave_out
from valvepoint.formats.cells.labels import fold
from valvepoint.formats.importer.columns import parse_mapping, read_units
from valvepoint.formats.importer.conversion import with_measures
from valvepoint.formats.importer.further import FURTHER, commitment_defaults, with_starts_and_states
from valvepoint.formats.importer.joining import find_units, joined
from valvepoint.formats.importer.leftovers import account_for_tables
from valvepoint.formats.series.availability import with_availability
from valvepoint.formats.series.calendar import calendar_of
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.syntax.block import Block, cell_text
from valvepoint.formats.syntax.document import WORKBOOK_MARKS
from valvepoint.formats.table import Table
from valvepoint.formats.table_choice import kind_of, locate
from valvepoint.formats.terms.loads import Loads, read_loads
from valvepoint.formats.terms.reading import FILES, with_area_b00, with_terms
from valvepoint.formats.text import decode, listed, read_bytes, with_newlines
from valvepoint.formats.time.ordering import lasting
from valvepoint.formats.tools.imported import ImportedFleet
from valvepoint.formats.tools.matpower import CASE, read_case
from valvepoint.formats.tools.pglib import is_pglib, read_pglib
from valvepoint.formats.tools.pypsa import read_pypsa
from valvepoint.formats.tools.pypsa_export import is_netcdf, is_pypsa
from valvepoint.formats.tools.rts import is_rts, read_rts
from valvepoint.formats.tools.rts_system import is_rts_system, read_rts_system
from valvepoint.formats.units.generators import FleetFields
from valvepoint.formats.units.losses import read_losses
from valvepoint.formats.units.segments import gives_segments, with_segments
from valvepoint.formats.units.zones import with_zones
from valvepoint.model.scenario import with_commitment, with_prices
from valvepoint.model.system import UNIT_COLUMNS, System, check_size, make_system, with_demand
from valvepoint.model.terms.commitment import Commitment

_TABLE_OPTIONS = ("demand", "availability", "segments", "zones", "loss_b", "loss_b0", "loss_b00")
_SETTABLE = (*UNIT_COLUMNS, "p_min_share", "ramp", "fuel_price", "variable_cost", *FURTHER[1:])
_OTHER_JSON = {  # by tool, the keys that its cases have
    "Egret": ("elements", "system", "generator"),
    "UnitCommitment.jl": ("Parameters", "Buses", "Generators"),
}
_PARTS = {"regions": "cogeneration", "inflows": "reservoirs"}  # alone, these names mean nothing


@dataclass(frozen=True)
class Inputs:
    """The arguments of `valvepoint import`, under their names."""

    file: str
    columns: str | None = None
    set: Sequence[str] = ()
    ignore: Sequence[str] = ()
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
    commitment: bool = False
    unserved_price: float | None = None
    surplus_price: float | None = None
    simplify: bool = False
    cost_unit: str | None = None
    emission_unit: str = ""
    tables: Mapping[str, str] = field(default_factory=dict)  # the terms' files, by their kind

    @property
    def switched(self) -> bool:
        """Whether units may start and stop."""
        return self.commitment or "starts" in self.tables


class Imported(NamedTuple):
    system: System
    headers: dict[str, str]  # by field, the column that it came from
    remarks: list[str]  # sentences on what was taken and what was left out


def import_system(name: str, inputs: Inputs) -> Imported:
    """Everything in the files is used, or named. What could be part of the model must be used."""
    ignored = (part.strip() for names in inputs.ignore for part in names.split(","))
    with _naming_other_tools(inputs), accounting(filter(None, ignored)) as account:
        source, inputs, remarks = _read_source(inputs)
        loads = _demand(inputs, source.demand)
        system = _system(name, inputs, source.fleet, profile := loads.profile)
        system = _with_losses(_with_terms(system, inputs, source, loads), inputs)
        currency = next(iter(account.currencies), "")
        system = with_measures(system, currency, inputs.cost_unit, inputs.emission_unit)
        given = {"units": inputs.file, "table": source.table}
        given |= {"demand": inputs.demand or "the source"} if system.n_periods else {}
        account_for_tables(account, system, given)
    if profile.taken:
        changes = " The clocks change within it." if profile.clock_changes else ""
        remarks.append(f"The demand is from {profile.taken}.{changes}")
    remarks += [*source.remarks, *_remarks(system, source)]
    return Imported(system, source.fleet.headers, remarks)


@contextmanager
def _naming_other_tools(inputs: Inputs) -> Iterator[None]:
    """In the JSON of a tool that has no reader here, only what the user points out is read."""
    file = locate(inputs.file)[0]
    text = _text(file) if file.suffix.lower() == ".json" else ""
    known = (x for x, keys in _OTHER_JSON.items() if all(f'"{key}"' in text for key in keys))
    tool = next(known, None)
    if tool and (not inputs.columns or inputs.demand == str(file)):
        raise InputError(
            f"{file} is a case of {tool}, whose format is not read here, and nothing in it is "
            "guessed. Save its generators, loads and cost curves as tables; or say what each field "
            f"is with --columns, and name the table of loads, as in --demand '{file}#NAME'."
        )
    try:
        yield
    except InputError as error:
        raise InputError(f"This is a case of {tool}. {error}") if tool else error from None


def _with_terms(system: System, inputs: Inputs, source: ImportedFleet, loads: Loads) -> System:
    if inputs.tables.keys() - {"starts"} and not system.n_periods:
        raise InputError(f"{next(iter(inputs.tables.values()))} needs periods. Give --demand.")
    if "minimum" in inputs.tables and system.minimum is not None:
        raise InputError(f"{inputs.file} has its own series of minima. Leave out --minimum.")
    bare = Table(inputs.file, [[]] * system.n_units, [0] * system.n_units, [], ",")
    system = with_terms(system, inputs.tables, source.further or bare, loads, ready=source.tables)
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
    if inputs.demand is not None and _number(inputs.demand) is not None:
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


def _read_source(inputs: Inputs) -> tuple[ImportedFleet, Inputs, list[str]]:
    """The fleet; the inputs with the file's own tables for options not given; remarks on those."""
    file, part = locate(inputs.file)
    mapped = inputs.columns or inputs.set
    remarks = list[str]()
    script = not part and file.suffix.lower() in (".m", ".py", ".txt")
    if (file / "generators.csv").exists() or is_netcdf(file):
        source = read_pypsa(file, inputs.simplify)
    elif file.is_dir() and is_rts_system(file):
        source = read_rts_system(file)
    elif script and CASE.search(text := _text(file)):
        source = read_case(text, file)
    elif not part and file.suffix.lower() == ".json" and is_pglib(text := _text(file)):
        source = read_pglib(text, file)
    else:
        table, named, others = find_units(inputs.file)
        own = table.source.removeprefix(str(file)).removeprefix("#")
        inputs, remarks = _with_own_tables(inputs, own, others)
        if is_pypsa(table) and not mapped:
            source = read_pypsa(Path(inputs.file), inputs.simplify)
        elif is_rts(table) and not mapped:
            source = read_rts(table)
        else:
            values = [*vars(inputs).values(), *inputs.tables.values()]
            taken = [str(x) for v in values for x in (v if isinstance(v, list) else [v])]
            others = [block for block in others if f"{file}#{block.name}" not in taken]
            table = joined(table, file, named, others)
            own = table.source.removeprefix(str(file)).removeprefix("#")
            mapping = parse_mapping(inputs.columns) if inputs.columns else {}
            table, mapping = _with_set(table, mapping, inputs.set)
            starts = "starts" in inputs.tables
            fleet, further = read_units(
                table, mapping, not inputs.segments, inputs.switched, starts
            )
            return ImportedFleet(fleet, table=own, further=further), inputs, remarks
    if mapped:
        raise InputError(
            f"{file} is in a format with fixed columns. Leave out --columns and --set."
        )
    whole = source.fleet.fields.get("commitment") or "minimum" in source.fleet.fields
    if whole and source.demand and (inputs.demand or inputs.duration_hours):
        raise InputError(
            f"{file} has its own periods and demand. Leave out --demand and --duration-hours; "
            "scale.demand changes the demand of a run."
        )
    return source, inputs, remarks


def _with_own_tables(inputs: Inputs, units: str, others: list[Block]) -> tuple[Inputs, list[str]]:
    """Sheets named as a folder's tables stand in for options, as do lists in the units' records."""
    file, part = locate(inputs.file)
    remarks = []
    sheets = {fold(block.name) for block in others} | inputs.tables.keys()
    for block in others:
        option = block.name.strip().lower()
        option = "demand" if option == "load" else option
        if block.parent == units:
            option = kind_of(block.name) or ("segments" if gives_segments(block) else "")
        elif block.separator != "sheet" or part:
            continue
        path = f"{file}#{block.name}"
        kind = next((kind for kind in FILES if fold(kind) == fold(option)), "")
        if kind and kind not in inputs.tables and fold(_PARTS.get(kind, kind)) in sheets:
            if not is_ignored(block.name):
                inputs = replace(inputs, tables={**inputs.tables, kind: path})
                remarks.append(f"{path} is taken for --{kind.replace('_', '-')}.")
        elif (
            option in _TABLE_OPTIONS and not getattr(inputs, option) and not is_ignored(block.name)
        ):
            inputs = replace(inputs, **{option: [path] if option == "availability" else path})  # type: ignore[arg-type]
            if option != "demand":
                remarks.append(f"{path} is taken for --{option.replace('_', '-')}.")
    return inputs, remarks


def _with_set(
    table: Table, mapping: dict[str, str], settings: Sequence[str]
) -> tuple[Table, dict[str, str]]:
    """The table with a column for each `name=number` of --set, and the mapping with those too."""
    for setting in (part for text in settings for part in text.split(",")):
        name, _, text = (part.strip() for part in setting.partition("="))
        if name not in _SETTABLE:
            raise unknown("column in --set:", name, _SETTABLE)
        number = _number(text)
        if number is None or not math.isfinite(number):
            raise InputError(f"--set {setting} gives no number. Write it as in --set p_min=0.")
        table = replace(
            table,
            cells=[[*cells, cell_text(number)] for cells in table.cells],
            columns=[*table.columns, table.columns[-1] + 1],
            header=(*(table.header or [""] * len(table.columns)), f"--set {name}"),
        )
        mapping = mapping | {f"--set {name}": name}
    return table, mapping


def _text(file: Path) -> str:
    content = read_bytes(file)
    return "" if content.startswith(WORKBOOK_MARKS) else with_newlines(decode(content, file))


def _demand(inputs: Inputs, own: Profile | None) -> Loads:
    hours = inputs.duration_hours
    if hours is not None and not 1e-6 <= hours <= 1e6:
        raise InputError(
            f"--duration-hours {hours:g} is no length. Give hours above 0, as in 0.25."
        )
    megawatts = None if inputs.demand is None else _number(inputs.demand)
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


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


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
        if term == "loss_b00" and system.areas:
            if _number(given) is not None or base:
                raise InputError("With areas, --loss-b00 takes a file with MW for each area.")
            system = with_area_b00(system, system.areas, given)
            found = {}
        elif term != "loss_b00" or (number := _number(given)) is None:
            found = read_losses(given, list(system.under_b), term, scale, base)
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
    terms.setdefault("loss_b0", np.zeros(len(system.under_b)))
    return replace(system, **terms)
