"""System folders: one file per table, and an optional system.yaml that describes them."""

import os
import re
import shutil
import uuid
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import leave_out
from valvepoint.formats.cells.labels import name_key
from valvepoint.formats.cells.numbers import ABSENT
from valvepoint.formats.cells.totals import TOTAL
from valvepoint.formats.frame import SERIES, frame_files, system_from_frame
from valvepoint.formats.series.availability import with_availability
from valvepoint.formats.series.calendar import calendar_of, read_clock_changes, read_start
from valvepoint.formats.series.demand import read_profile
from valvepoint.formats.series.demand_layouts import demand_table, is_demand
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import COMMENT, HEADER_DEPTH, Table, read_table
from valvepoint.formats.terms.columns import NETWORK_COLUMNS, place_of
from valvepoint.formats.terms.loads import AREA_DEMAND, Loads, read_loads
from valvepoint.formats.terms.reading import FILES, split_units, with_area_b00, with_terms
from valvepoint.formats.terms.writing import add_column, add_terms, marked_terms, marks_of
from valvepoint.formats.text import (
    csv_text,
    decode,
    number_text,
    read_bytes,
    spreadsheet_text,
)
from valvepoint.formats.units.columns import units_fit
from valvepoint.formats.units.generators import read_folder_fleet, unit_rows
from valvepoint.formats.units.losses import read_b, read_b0, read_b00, warn_if_implausible
from valvepoint.formats.units.segments import with_segments
from valvepoint.formats.units.zones import with_zones
from valvepoint.model.changes.scenario import (
    COMMITMENTS,
    with_commitment,
    with_network,
    with_prices,
    with_reserve,
)
from valvepoint.model.system import (
    COST_COLUMNS,
    UNIT_COLUMNS,
    System,
    check_size,
    make_system,
    with_demand,
)
from valvepoint.model.terms.markets import Markets, UnitPrices
from valvepoint.model.terms.network import Network
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.model.terms.unserved import Unserved
from valvepoint.resources import SYSTEMS

if TYPE_CHECKING:
    import pandas as pd

# A system is written in the oldest version that can hold it, so that older releases read it.
FORMAT_VERSION = 4
_TABLES = ("units", "demand", "zones", "loss_b", "loss_b0", "loss_b00", "availability", "segments")
_TABLES += FILES  # type: ignore[assignment]
_PRICES = "unserved_price", "surplus_price"
_SETTINGS = (
    "start",
    "clock_changes",
    "reserve",
    "commitment",
    "network",
    "secure",
    *_PRICES,
    "terms",
)
_OF_FORMAT_3 = "the folder is of an older format. To use it, set format_version: 3 in system.yaml"
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_NOTES = ("description", "origin", "cost_unit", "emission_unit")


def builtin_names() -> list[str]:
    return sorted(path.parent.name for path in SYSTEMS.glob("*/units.csv"))


def load_system(
    source: "str | Path | pd.DataFrame", *, demand: Any = None, **tables: "pd.DataFrame"
) -> System:
    """The built-in system of this name, the system in this folder, or a DataFrame's units.

    `demand`, in MW, replaces a one-period demand. For a DataFrame it may be a profile too, and
    `tables` are the other files of a folder, such as `storage`.
    """
    for name in tables.keys() - _TABLES[2:]:
        raise unknown("table", name, _TABLES[2:])
    if not isinstance(source, str | os.PathLike):
        if tables or hasattr(demand, "columns"):
            return _read_frames(frame_files(source, demand, tables))
        return system_from_frame(source, demand)
    if tables:
        raise InputError(f"{min(tables)} goes with a DataFrame of units. Add its file to {source}.")
    system = read_folder(source if isinstance(source, str) else Path(source))
    if demand is not None:
        return with_demand(system, demand)
    require_demand(system)
    return system


def _read_frames(files: Mapping[str, list[list[str]]]) -> System:
    """By way of a folder, so that a table means the same in either form."""
    with TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as doubts:
        folder = Path(scratch, "dataframe")

        def reworded(message: object) -> str:
            text = re.sub(
                rf"{re.escape(str(folder))}.(\w+)\.csv", r"The DataFrame \1", str(message)
            )
            return text.replace(str(folder), "The system")

        folder.mkdir()
        for name, rows in files.items():
            (folder / f"{name}.csv").write_bytes(csv_text(rows).encode())
        try:
            system = read_folder(folder)
        except InputError as error:
            raise InputError(reworded(error)) from None
    for doubt in doubts:
        warnings.warn(reworded(doubt.message), doubt.category, stacklevel=3)
    return system


def save_system(system: System, folder: str | Path) -> None:
    """Write a new system folder, which `load_system` and every command read."""
    write_system(system, Path(folder).expanduser())


def require_demand(system: System) -> None:
    if not system.n_periods:
        raise InputError(
            f"{system.name} has no demand.csv. Add one, or give a demand in MW, as in demand=850."
        )


def weather_years(source: str | Path) -> dict[str, Path]:
    """The folders of a system's other years, by name."""
    folder = SYSTEMS / source if source in builtin_names() else Path(source).expanduser()
    found = sorted(folder.glob("weather/[!.]*"))
    return {path.name: path for path in found if path.is_dir()}


def weather_files(year: Path) -> dict[str, Path]:
    return _find_tables(year, SERIES)


def read_folder(source: str | Path, *, checked: bool = True, weather: Path | None = None) -> System:
    """The system as its folder has it: with no periods, if the folder gives no demand.

    Without `checked`, a unit may have no output that it can reach, as in a stored scenario.
    The series in the folder `weather` take the place of its own.
    """
    folder = SYSTEMS / source if source in builtin_names() else Path(source).expanduser()
    if source in builtin_names() and any(Path(source).glob("[uU]nits.*")):
        leave_out(f"The folder {source}", f"the built-in system has that name. Write ./{source}")
    if folder.is_file():
        raise InputError(
            f"{folder} is a file, but a system is a folder. "
            f"Make one with: valvepoint import {folder} --to FOLDER --demand MW"
        )
    if not str(source) or not folder.is_dir():
        raise unknown("system", source, builtin_names(), "Or give the path of a system folder.")
    notes, settings = _read_notes(folder / "system.yaml")
    files = _find_tables(folder)
    if "units" not in files:
        raise InputError(
            f"{folder} has no units.csv, so it is not a system folder. "
            "`valvepoint import` makes one from a generator table."
        )
    if weather:
        series = weather_files(weather)
        files |= series
        if not series:
            raise InputError(f"{weather} has no series. Add demand.csv or availability.csv.")
    files = _without_strays(files, settings.get("format_version", FORMAT_VERSION))
    older = _is_older(settings, files)
    loads = _read_loads(files, older)
    units = unit_rows(read_table(files["units"], "units", units_fit))
    more = [*(["area"] if loads.by_area else ()), *(NETWORK_COLUMNS if "buses" in files else ())]
    units, further = split_units(units, more)
    profile = loads.profile
    may_stop = place_of(further, "initial_hours") is not None
    fleet = read_folder_fleet(units, "segments" not in files, checked=checked, may_stop=may_stop)
    demand, hours = profile[:2]
    fields = fleet.for_periods(hours)
    has_costs = "cost_linear" in fields
    fields.setdefault("cost_linear", np.zeros(len(fields["p_min"])))
    check_size(str(folder), len(fields["p_min"]), len(demand))
    fields |= calendar_of(profile)
    if "start" in settings and not (weather and fields["start"]):
        fields["start"] = read_start(settings["start"], folder / "system.yaml")
    if "clock_changes" in settings and not profile.start.instants:
        changes = settings["clock_changes"]
        fields["clock_changes"] = read_clock_changes(changes, len(demand), folder / "system.yaml")
    system = make_system(folder.resolve().name, demand, duration_hours=hours, **(fields | notes))
    if "zones" in files:
        system = with_zones(system, files["zones"], checked=checked)
    if "segments" in files:
        system = with_segments(system, files["segments"], every_unit=not has_costs)
        if not system.cost_segments:
            raise InputError(f"{files['segments']} has no segments. Add rows, or remove the file.")
    if "availability" in files:
        system = with_availability(system, files["availability"], profile)
    further = _harmless(system, further, loads) if older else further
    system = with_losses(with_terms(system, files, further, loads, checked), files)
    warn_if_implausible(system, str(folder))
    return _with_settings(system, settings, folder / "system.yaml")


def _without_strays(files: dict[str, Path], version: int) -> dict[str, Path]:
    """Before format 4, files of these names were passed over. Alone, they still are."""
    partners = {"loads": "buses", "buses": "branches", "branches": "buses", "prices": "markets"}
    strays = [name for name in files if name in partners and partners[name] not in files]
    if "buses" in strays and "loads" in files:
        strays.append("loads")
    if version >= 4:
        strays = ["loads"] if "loads" in files and "buses" not in files else []
    for name in strays:
        how = ". To use it, set format_version: 4" if version < 4 else ""
        leave_out(str(files[name]), f"the tables that go with it are missing{how}")
    return {name: path for name, path in files.items() if name not in strays}


def _is_older(settings: Mapping[str, Any], files: Mapping[str, Path]) -> bool:
    """Whether it is of format 1 or 2, which passed over the terms' columns. Its id must stay."""
    if settings.get("format_version", FORMAT_VERSION) >= 3 or "commitment" in settings:
        return False
    top = demand_table(files["demand"]).cells[:HEADER_DEPTH] if "demand" in files else []
    labels = [cell for row in top for cell in row]
    by_area = sum(label.lower().startswith(AREA_DEMAND) for label in labels) > 1
    return files.keys().isdisjoint(FILES) and (not by_area or any(map(is_demand, labels)))


def _read_loads(files: Mapping[str, Path], older: bool) -> Loads:
    if "demand" not in files:
        return Loads(Profile(np.empty(0), None), {}, {})
    if not older:
        return read_loads(files["demand"], files)
    table = demand_table(files["demand"])
    labels = (cell for row in table.cells[:HEADER_DEPTH] for cell in row)
    newer = [label for label in labels if name_key(label) == "spinningreserve"]
    for label in newer:
        leave_out(f"{label} in {table.source}", _OF_FORMAT_3)
    return Loads(read_profile(table, beside=newer), {}, {}, table.source)


def _harmless(system: System, further: Table, loads: Loads) -> Table:
    """Those of the terms' columns that can be read, and leave the system's id as it is."""
    rows = range(len(further.rows))
    kept = list[int]()
    for column in range(len(further.columns)):
        with suppress(InputError):
            tried = with_terms(system, {}, further.take(rows, [*kept, column]), loads)
            if with_commitment(tried, "false").fingerprint == system.fingerprint:
                kept.append(column)
        if column not in kept:
            leave_out(further.where(column=column), _OF_FORMAT_3)
    return further.take(rows, kept)


def with_losses(system: System, files: Mapping[str, Any]) -> System:
    """B and B0 cover the units and then the cogeneration units. B00 has an entry for each area."""
    names = list(system.loss_units)
    areas = system.areas
    b = read_b(files["loss_b"], names) if "loss_b" in files else None
    b0 = read_b0(files["loss_b0"], names) if "loss_b0" in files else np.zeros(len(names))
    system = replace(system, loss_b=b, loss_b0=b0)
    if "loss_b00" not in files:
        return system
    if not areas:
        return replace(system, loss_b00=read_b00(files["loss_b00"]))
    return with_area_b00(system, areas, files["loss_b00"])


def write_system(system: System, folder: Path) -> None:
    """Write a new folder, whole or not at all, from which the same numbers are read back."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists already. Choose a new folder, or remove this one.")
    folder = folder.resolve()
    draft = folder.with_name(f".{uuid.uuid4().hex}")
    draft.mkdir(parents=True)
    try:
        for name, rows in _tables(system).items():
            (draft / f"{name}.csv").write_bytes(csv_text(rows).encode())
        notes = {note: getattr(system, note) for note in _NOTES if getattr(system, note)}
        content = {"format_version": _version_of(system), **notes, **_settings_of(system)}
        text = yaml.safe_dump(content, allow_unicode=True, sort_keys=False)
        (draft / "system.yaml").write_text(text, encoding="utf-8")
        if folder.exists():
            folder.rmdir()
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _version_of(system: System) -> int:
    later = any(isinstance(term, Network | Markets | UnitPrices) for term in system.terms)
    stores = any(isinstance(term, Storage) and term.uses_later_numbers for term in system.terms)
    if system.clock_changes or later or stores:
        return 4
    if system.terms or system.start or system.areas or system.minimum is not None:
        return 3
    series = system.duration_hours is not None or system.availability is not None
    return 2 if series or system.cost_segments or system.reserve else 1


def _settings_of(system: System) -> dict[str, Any]:
    priced = (term for term in system.terms if isinstance(term, Unserved))
    prices = {name: getattr(term, name) for term in priced for name in _PRICES}
    commitment = {"false": None, "true": True}.get(system.commitment, system.commitment)
    settings = {"reserve": float(system.reserve) or None, "commitment": commitment, **prices}
    settings["start"] = system.start and system.start.isoformat(" ")
    settings["clock_changes"] = {k + 1: hours for k, hours in system.clock_changes} or None
    settings["network"] = None if system.network == "none" else system.network
    settings["secure"] = system.secure or None
    settings["terms"] = marks_of(system) or None
    return {key: value for key, value in settings.items() if value is not None}


def _with_settings(system: System, settings: Mapping[str, Any], path: Path) -> System:
    system = with_reserve(system, _read_reserve(str(settings.get("reserve", 0)), path))
    commitment = str(settings.get("commitment", False)).lower()
    if commitment not in COMMITMENTS:
        raise unknown(f"commitment in {path}:", commitment, COMMITMENTS)
    if commitment != "false" or any(isinstance(term, Commitment) for term in system.terms):
        system = with_commitment(system, commitment)
    if not isinstance(settings.get("secure", False), bool):
        raise InputError(f"{path}: secure is '{settings['secure']}'. Give true or false.")
    system = with_network(
        system, str(settings.get("network")).lower(), settings.get("secure", False)
    )
    prices = [settings.get(name) for name in _PRICES]
    for name, price in zip(_PRICES, prices, strict=True):
        if price is not None and not (type(price) in (int, float) and 0 <= price < np.inf):
            raise InputError(f"{path}: the {name} '{price}' is not a price. Give money per MWh.")
    if prices != [None, None]:
        system = with_prices(system, *prices)
    return replace(system, terms=(*system.terms, *marked_terms(settings.get("terms") or (), path)))


def given_columns(system: System) -> list[str]:
    """The columns that say more than their defaults do."""
    given = {
        name
        for name, about in UNIT_COLUMNS.items()
        if about.default is None
        or not np.isclose(getattr(system, name), about.default, 0, 0, equal_nan=True).all()
    }
    for prefix in ("valve_", "emission_exp_"):  # these come in pairs
        if any(name.startswith(prefix) for name in given):
            given |= {name for name in UNIT_COLUMNS if name.startswith(prefix)}
    return [name for name in UNIT_COLUMNS if name in given]


def _tables(system: System) -> dict[str, list[list[str]]]:
    def cells(values: Any) -> list[str]:
        return [number_text(value) if np.isfinite(value) else ABSENT for value in values]

    def named(name: str) -> str:
        """The apostrophe also keeps a row from being taken for a comment or a total."""
        return f"'{name}" if COMMENT.match(name) or TOTAL.match(name) else spreadsheet_text(name)

    names = [named(unit) for unit in system.units]
    columns = given_columns(system)
    numbers = np.column_stack([getattr(system, column) for column in columns])
    rows = ([name, *cells(row)] for name, row in zip(names, numbers, strict=True))
    tables = {"units": [["unit", *columns], *rows]}
    if system.groups:
        add_column(tables["units"], "group", map(spreadsheet_text, system.groups))
    if system.n_periods:
        tables["demand"] = [["period", "demand"], *map(cells, enumerate(system.demand, 1))]
    if system.duration_hours is not None:
        add_column(tables["demand"], "duration_hours", cells(system.duration_hours))
    if system.availability is not None:
        limited = np.flatnonzero(np.isfinite(system.availability).any(axis=0))
        rows = (cells([t, *row]) for t, row in enumerate(system.availability[:, limited], 1))
        tables["availability"] = [["period", *(names[unit] for unit in limited)], *rows]
    pieces = system.cost_segments
    if pieces:
        rows = ([names[piece.unit], *cells(piece[1:-1])] for piece in pieces)
        tables["segments"] = [["unit", "p_low", "p_high", *COST_COLUMNS], *rows]
        if any(piece.fuel for piece in pieces):
            add_column(tables["segments"], "fuel", (spreadsheet_text(p.fuel) for p in pieces))
    if system.zones:
        rows = ([names[unit], *cells(ends)] for unit, *ends in system.zones)
        tables["zones"] = [["unit", "low", "high"], *rows]
    if system.loss_b is not None:
        tables["loss_b"] = [cells(row) for row in system.loss_b]
    if system.loss_b0.any():
        tables["loss_b0"] = [cells(system.loss_b0)]
    if system.loss_b00:
        tables["loss_b00"] = [cells([system.loss_b00])]
    add_terms(tables, system, cells, named)
    return tables


def table_files(folder: Path) -> list[Path]:
    paths = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in _SUFFIXES)
    return [path for path in paths if not path.stem.lower().startswith((".", "~$", "readme"))]


def _find_tables(folder: Path, known: tuple[str, ...] = _TABLES) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in table_files(folder):
        name = path.stem.lower()
        if name in found:
            raise InputError(f"{found[name]} and {path} give the same table. Keep one of them.")
        if name in known:
            found[name] = path
        else:
            whose = "a system's" if "units" in known else "a weather year's"
            leave_out(str(path), f"{whose} tables are called {', '.join(known)}")
    return found


def _read_reserve(text: str, path: Path) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise InputError(
        f"{path}: the reserve '{text[:40]}' is not a share of the demand. "
        "Give a number from 0 to 1, such as 0.05 for 5%."
    )


def _read_notes(path: Path) -> tuple[dict[str, str], dict[str, Any]]:
    """The texts that describe the system, and its settings."""
    if not path.exists():
        return {}, {}
    try:
        notes = yaml.safe_load(decode(read_bytes(path), path)) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML. Correct it: {error}") from None
    if not isinstance(notes, dict):
        raise InputError(f"{path} must hold lines of key: value, for {', '.join(_NOTES)}.")
    stated = "format_version" in notes
    version = str(notes.pop("format_version", 1))
    if version not in map(str, range(1, FORMAT_VERSION + 1)):
        raise InputError(
            f"{path} has format version {version}, and this Valvepoint reads versions 1 to "
            f"{FORMAT_VERSION}. Upgrade Valvepoint."
        )
    for key in notes.keys() - {*_NOTES, *_SETTINGS}:
        raise unknown(f"key in {path}:", key, (*_NOTES, *_SETTINGS))
    if notes.get("reserve", 0) is None:
        raise InputError(f"{path}: the reserve is empty. Give a share, such as 0.05, or remove it.")
    texts = {key: str(notes[key]) for key in _NOTES if notes.get(key) is not None}
    settings = {key: notes[key] for key in _SETTINGS if key in notes}
    return texts, settings | ({"format_version": int(version)} if stated else {})
