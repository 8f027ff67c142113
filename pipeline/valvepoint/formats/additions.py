"""What the key `add` names: one table of new plant, or a folder of several with their series."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.cells.labels import name_key
from valvepoint.formats.cells.measures import conversion, multiplied
from valvepoint.formats.folder import table_files, weather_files, weather_years
from valvepoint.formats.series.availability import with_availability
from valvepoint.formats.series.calendar import profile_of
from valvepoint.formats.table import HEADER_DEPTH, Table, read_table
from valvepoint.formats.table_choice import locate
from valvepoint.formats.terms.columns import NETWORK_COLUMNS, TERM_COLUMNS, place_of, read_rows
from valvepoint.formats.terms.loads import Loads
from valvepoint.formats.terms.reading import check_terms, read_terms, split_units
from valvepoint.formats.text import plain_text, read_bytes
from valvepoint.formats.units.columns import units_fit
from valvepoint.formats.units.generators import read_folder_fleet, unit_rows
from valvepoint.formats.units.headers import column_meaning
from valvepoint.formats.units.segments import with_segments
from valvepoint.formats.units.zones import with_zones
from valvepoint.model.changes.additions import joined
from valvepoint.model.system import UNIT_COLUMNS, System, make_system
from valvepoint.model.terms import BUILT_IN
from valvepoint.model.terms.heat import Heat
from valvepoint.model.terms.network import network_of

ANNUAL_COST = "annual_cost"
_UNITS = "units"
_LAYOUTS = {
    layout.file: layout
    for kind in BUILT_IN
    for layout in kind.layouts
    if kind is not Heat and layout.kind in ("plant", "buses")
}
_SERIES = "availability", "minimum", "inflows", "prices"
_TABLES = _UNITS, *_LAYOUTS, "segments", "zones", "starts", *_SERIES
_TELLING = 3  # columns, by which a table shows its kind


class Investment(NamedTuple):
    """A row with an annual cost."""

    table: str
    name: str
    group: str
    annual_cost: float


@dataclass(frozen=True)
class Addition:
    name: str
    digest: str  # of all but the annual costs, which shape no trial
    files: Mapping[str, Path] = field(default_factory=dict, compare=False)  # by their tables
    weather: Mapping[str, Mapping[str, Path]] = field(default_factory=dict, compare=False)
    tables: Mapping[str, Table] = field(default_factory=dict, compare=False)  # those of plant
    investments: tuple[Investment, ...] = field(default=(), compare=False)


def read_addition(written: str) -> Addition:
    path = Path(written).expanduser()
    file, sheet = locate(path)
    if not file.exists():
        raise InputError(f"add={written} does not exist. Give a table of plant, or a folder.")
    files: dict[str, Path] = {}
    for each in table_files(path) if path.is_dir() else [path]:
        kind = _kind_of(each)
        if kind in files:
            raise InputError(f"{files[kind]} and {each} are both {kind}. Join them into one.")
        files[kind] = each
    plant = [kind for kind in files if kind in (_UNITS, *_LAYOUTS)]
    if not plant:
        raise InputError(
            f"add={written} has no table of plant. Give one of units, storage, wind_farms, "
            "solar_farms, ties or branches, in a folder with any series."
        )
    tables = {}
    investments = list[Investment]()
    for kind in plant:
        tables[kind], own = _without_costs(kind, _rows_of(kind, files[kind]))
        investments += own
    weather = {name: weather_files(year) for name, year in weather_years(path).items()}
    others = {kind: each for kind, each in files.items() if kind not in tables}
    for year, series in weather.items():
        others |= {f"{year}/{kind}": each for kind, each in series.items()}
    content = {kind: [table.header, table.cells] for kind, table in tables.items()}
    content |= {kind: [_hash(read_bytes(each))] for kind, each in others.items()}
    digest = _hash(json.dumps(content, sort_keys=True).encode())
    name = sheet or (path.resolve().name if path.is_dir() else file.stem)
    return Addition(name, digest, files, weather, tables, tuple(investments))


def with_addition(system: System, addition: Addition, weather: str | None = None) -> System:
    """`weather` names the other year that the system has."""
    files = _files_in(addition, weather)
    source = " and ".join(table.source for table in addition.tables.values())
    network = network_of(system)
    if network is None and files.keys() & {"buses", "branches", "capacitors"}:
        raise InputError(f"{source} adds to a network, and {system.name} has none. Leave it out.")
    more = [*(["area"] if system.areas else ()), *(NETWORK_COLUMNS if network else ())]
    nothing = Table(source, [], [], [], "")
    units, further = split_units(addition.tables.get(_UNITS, nothing), more)
    demand = profile_of(system)
    may_stop = place_of(further, "initial_hours") is not None
    added = _fleet(system, addition.name, units, "segments" not in files, may_stop)
    if "zones" in files:
        added = with_zones(added, files["zones"])
    if "segments" in files:
        added = with_segments(added, files["segments"])
    if "availability" in files:
        added = with_availability(added, files["availability"], demand)
    by_area = {}
    if system.areas:
        by_area = dict(zip(system.areas.names, system.areas.demand.T, strict=True))
    tables = {**addition.tables, _UNITS: further}
    buses = network.tables["buses"] if network else None
    added = read_terms(added, files, tables, Loads(demand, by_area, {}), beside=buses)
    whole = joined(system, added)
    check_terms(whole, {_UNITS: nothing}, source)  # so a fault goes by its name, and not its row
    return whole


def _files_in(addition: Addition, weather: str | None) -> dict[str, Path]:
    if weather is None:
        return dict(addition.files)
    own = addition.weather.get(weather, {})
    for kind in (kind for kind in _SERIES if kind in addition.files and not own):
        raise InputError(
            f"{addition.files[kind]} is for the system's own year, and not for weather={weather}. "
            f"Put that year's series into a folder weather/{weather} beside it."
        )
    return {**addition.files, **own}


def _fleet(system: System, name: str, units: Table, needs_cost: bool, may_stop: bool) -> System:
    """The new units alone, if there are any, for the periods of `system`."""
    fields = {column: np.zeros(0) for column in UNIT_COLUMNS}
    if units.rows:
        fleet = read_folder_fleet(units, needs_cost, may_stop=may_stop, mass=system.emission_unit)
        fields = fleet.for_periods(system.duration_hours)
        fields.setdefault("cost_linear", np.zeros(len(units.rows)))
    added = make_system(name, system.demand, duration_hours=system.duration_hours, **fields)
    return replace(added, emission_unit=system.emission_unit or added.emission_unit)


def _kind_of(path: Path) -> str:
    """By its name, or else by its columns."""
    if path.stem.lower() in _TABLES:
        return path.stem.lower()
    top = read_table(path).cells[:HEADER_DEPTH]

    def count(names: Iterable[str], are_units: bool = False) -> int:
        keys = set(map(name_key, names))
        known = (
            [name_key(cell) in keys or (are_units and column_meaning(cell)) for cell in row if cell]
            for row in top
        )
        return max(sum(map(bool, row)) for row in known)

    counts = {kind: count([*layout.labels, *layout.numbers]) for kind, layout in _LAYOUTS.items()}
    counts[_UNITS] = count([*TERM_COLUMNS, *NETWORK_COLUMNS, "area"], are_units=True)
    best = [kind for kind in counts if counts[kind] == max(*counts.values(), _TELLING)]
    if len(best) != 1:
        raise InputError(
            f"The columns of {path} do not show what it adds. Name the file after its table: "
            f"{', '.join(_TABLES)}."
        )
    return best[0]


def _rows_of(kind: str, path: Path) -> Table:
    if kind == _UNITS:
        return unit_rows(read_table(path, _UNITS, units_fit))
    return read_rows(path, _LAYOUTS[kind], also=[ANNUAL_COST])


def _without_costs(kind: str, table: Table) -> tuple[Table, list[Investment]]:
    column = place_of(table, ANNUAL_COST)
    if column is None:
        return table, []
    rows = range(len(table.rows))
    remedy = "Give its cost for one year, or 0."
    costs = np.array([table.figure(row, column, remedy) for row in rows])
    costs = multiplied(costs, conversion(table, column, ANNUAL_COST, "$", {"$/year": 1.0}))

    def labels(name: str) -> list[str]:
        if kind == _UNITS:
            places = [k for k, label in enumerate(table.header) if column_meaning(label) == name]
            place = places[0] if places else None
        else:
            place = place_of(table, name)
        return [""] * len(rows) if place is None else list(map(plain_text, table.column(place)))

    names = labels("unit" if kind == _UNITS else _LAYOUTS[kind].key)
    found = zip(names, labels("group"), costs.tolist(), strict=True)
    others = (k for k in range(len(table.columns)) if k != column)
    return table.take(rows, others), [Investment(kind, *row) for row in found]


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
