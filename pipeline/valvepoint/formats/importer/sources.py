"""What the main file of an import is: another tool's case, or a user's own table of units."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import is_ignored
from valvepoint.formats.cells.labels import fold
from valvepoint.formats.importer.columns import parse_mapping, read_units
from valvepoint.formats.importer.further import FURTHER
from valvepoint.formats.importer.inputs import Inputs, number_in
from valvepoint.formats.importer.joining import find_units, joined
from valvepoint.formats.syntax.block import Block, cell_text
from valvepoint.formats.syntax.document import WORKBOOK_MARKS
from valvepoint.formats.table import Table
from valvepoint.formats.table_choice import kind_of, locate
from valvepoint.formats.terms.reading import FILES
from valvepoint.formats.text import decode, read_bytes, with_newlines
from valvepoint.formats.tools.imported import ImportedFleet
from valvepoint.formats.tools.matpower import CASE, read_case
from valvepoint.formats.tools.pglib import is_pglib, read_pglib
from valvepoint.formats.tools.pypsa import read_pypsa
from valvepoint.formats.tools.pypsa_export import is_netcdf, is_pypsa
from valvepoint.formats.tools.rts import is_rts, read_rts
from valvepoint.formats.tools.rts_system import is_rts_system, read_rts_system
from valvepoint.formats.units.segments import gives_segments
from valvepoint.model.system import UNIT_COLUMNS

_TABLE_OPTIONS = ("demand", "availability", "segments", "zones", "loss_b", "loss_b0", "loss_b00")
_SETTABLE = (*UNIT_COLUMNS, "p_min_share", "ramp", "fuel_price", "variable_cost", *FURTHER[2:])
_OTHER_JSON = {  # by tool, the keys that its cases have
    "Egret": ("elements", "system", "generator"),
    "UnitCommitment.jl": ("Parameters", "Buses", "Generators"),
}
_OF_A_NETWORK = "buses", "branches", "capacitors", "loads"
_PARTS = {
    "regions": "cogeneration",
    "inflows": "reservoirs",
    "prices": "markets",
}  # alone, these names mean nothing


def read_source(inputs: Inputs) -> tuple[ImportedFleet, Inputs]:
    """The fleet, and the inputs with the file's own tables for the options that are not given."""
    file = locate(inputs.file)[0]
    is_mapped = inputs.columns or inputs.set
    source = _case(inputs)
    if source is None:
        table, named, others = find_units(inputs.file)
        inputs, remarks = _with_own_tables(inputs, _name_of(table, file), others)
        if is_pypsa(table) and not is_mapped:
            source = read_pypsa(Path(inputs.file), inputs.simplify)
        elif is_rts(table) and not is_mapped:
            source = read_rts(table)
        else:
            source = _own_table(inputs, table, named, others)
        return source._replace(remarks=(*remarks, *source.remarks)), inputs
    if is_mapped:
        raise InputError(
            f"{file} is in a format with fixed columns. Leave out --columns and --set."
        )
    whole = source.fleet.fields.get("commitment") or "minimum" in source.fleet.fields
    if whole and source.demand and (inputs.demand or inputs.duration_hours):
        raise InputError(
            f"{file} has its own periods and demand. Leave out --demand and --duration-hours; "
            "scale.demand changes the demand of a run."
        )
    return source, inputs


def _case(inputs: Inputs) -> ImportedFleet | None:
    file, part = locate(inputs.file)
    if (file / "generators.csv").exists() or is_netcdf(file):
        if inputs.network == "ac":
            raise InputError(f"{file} gives no limits on reactive power. Use --network dc.")
        return read_pypsa(file, inputs.simplify)
    if is_rts_system(file):
        return read_rts_system(file)
    suffix = "" if part else file.suffix.lower()
    text = _text(file) if suffix in (".m", ".py", ".txt", ".json") else ""
    if suffix == ".json":
        return read_pglib(text, file) if is_pglib(text) else None
    return read_case(text, file) if CASE.search(text) else None


def _own_table(
    inputs: Inputs, table: Table, named: list[Block], others: list[Block]
) -> ImportedFleet:
    file = locate(inputs.file)[0]
    taken = [
        *(getattr(inputs, x) for x in _TABLE_OPTIONS),
        *inputs.availability,
        *inputs.tables.values(),
    ]
    table = joined(table, file, named, [b for b in others if f"{file}#{b.name}" not in taken])
    mapping = parse_mapping(inputs.columns) if inputs.columns else {}
    fleet, further = read_units(*_with_set(table, mapping, inputs.set), inputs)
    return ImportedFleet(fleet, table=_name_of(table, file), further=further)


def _name_of(table: Table, file: Path) -> str:
    return table.source.removeprefix(str(file)).removeprefix("#")


def _with_own_tables(inputs: Inputs, units: str, others: list[Block]) -> tuple[Inputs, list[str]]:
    """Sheets named as a folder's tables stand in for options, as do lists in the units' records."""
    file, part = locate(inputs.file)
    remarks = []
    at_hand = {fold(name) for name in (*(block.name for block in others), *inputs.tables)}
    for block in others:
        option = block.name.strip().lower()
        option = "demand" if option == "load" else option
        if block.parent == units:
            option = kind_of(block.name) or ("segments" if gives_segments(block) else "")
        elif block.separator != "sheet" or part:
            continue
        path = f"{file}#{block.name}"
        option = next((kind for kind in FILES if fold(kind) == fold(option)), option)
        if option in _OF_A_NETWORK and inputs.network == "none":
            continue  # a workbook has many uses for these names
        change: dict[str, Any] = {}
        if option in FILES and option not in inputs.tables:
            if fold(_PARTS.get(option, option)) in at_hand:
                change = {"tables": {**inputs.tables, option: path}}
        elif option in _TABLE_OPTIONS and not getattr(inputs, option):
            change = {option: [path] if option == "availability" else path}
        if change and not is_ignored(block.name):
            inputs = replace(inputs, **change)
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
        number = number_in(text)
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


@contextmanager
def naming_other_tools(inputs: Inputs) -> Iterator[None]:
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


def _text(file: Path) -> str:
    content = read_bytes(file)
    return "" if content.startswith(WORKBOOK_MARKS) else with_newlines(decode(content, file))
