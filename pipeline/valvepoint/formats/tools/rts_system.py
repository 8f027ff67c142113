"""RTS-GMLC whole: the tables of its folder SourceData, and the day-ahead series they point to."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import note_used
from valvepoint.formats.cells.measures import multiplied
from valvepoint.formats.series.demand import read_profile
from valvepoint.formats.series.profile import Profile, check_periods
from valvepoint.formats.table import Table, body, read_table
from valvepoint.formats.text import listed
from valvepoint.formats.time.time_columns import read_timeline, time_columns
from valvepoint.formats.tools.imported import CaseNetwork, ImportedFleet, reference_buses
from valvepoint.formats.tools.rts import RtsTable, read_rts
from valvepoint.model.system import Areas, check_size
from valvepoint.model.tables import Columns

POINTERS = "timeseries_pointers.csv"
_SIMULATION = "DAY_AHEAD"
_TONNES_A_POUND = 0.45359237e-3
_READ_HERE = ("Bus ID", "QMax MVAR", "QMin MVAR", "Pump Load MW", "Storage Roundtrip Efficiency")
_OF_BUSES = {"load": "MW Load", "reactive_load": "MVAR Load"}
_OF_BUSES |= {"shunt_conductance": "MW Shunt G", "shunt_susceptance": "MVAR Shunt B"}
_OF_BRANCHES = {"resistance": "R", "reactance": "X", "charging": "B"}
_OF_BRANCHES |= {"limit": "Cont Rating", "emergency_limit": "STE Rating"}
_LINES = {"branch.csv": "Cont Rating", "dc_branch.csv": "MW Load"}


def is_rts_system(folder: Path) -> bool:
    return (folder / "gen.csv").exists() and (folder / POINTERS).exists()


def read_rts_system(folder: Path) -> ImportedFleet:
    plant = _read(folder / "gen.csv")
    buses = _read(folder / "bus.csv")
    source = read_rts(read_table(folder / "gen.csv"), elsewhere=_READ_HERE)
    fields = dict(source.fleet.fields)
    units = source.fleet.fields["units"]
    area_of = dict(zip(buses.texts("Bus ID"), buses.texts("Area"), strict=True))
    homes = dict(zip(plant.texts("GEN UID"), _areas(plant, "Bus ID", area_of), strict=True))
    names = tuple(dict.fromkeys(area_of.values()))
    series, lacking = _pointed(folder, names, units)
    demand, loads = _loads(folder, names, series.pop("MW Load"))
    check_size(str(folder), len(units), len(loads))
    fields["areas"] = Areas(names, loads, tuple(map(homes.__getitem__, units)), 0 * loads[0])
    fields |= _limits(fields, series, demand)
    if fields.get("emission_unit"):
        masses = ("emission_const", "emission_linear")
        fields |= {name: multiplied(fields[name], _TONNES_A_POUND) for name in masses}
        fields["emission_unit"] = "t"
    ties = _ties(folder, area_of)
    stores = _stores(folder, plant, homes)
    remarks = [
        "The series are the day-ahead ones, in MW as their files have them. Output that has a "
        "series of minima, as water and rooftop solar have, must be taken.",
        "The source gives no initial state, so every unit starts on and free to stop. A start "
        "costs its heat at the fuel price, and emits nothing.",
    ]
    if ties["tie"]:
        remarks.append("Without the network, the lines between two areas are one tie.")
    if stores["unit"]:
        remarks.append(
            f"The losses of {listed(stores['unit'])} are split evenly between charge and "
            "discharge, and it ends at least as full as it starts."
        )
    known = {"gen.csv", "bus.csv", "storage.csv", POINTERS, *_LINES}
    unread = sorted(path.name for path in folder.glob("*.csv") if path.name not in known)
    if unread:
        lacking.append(f"the files {', '.join(unread)}")
    return source._replace(
        fleet=source.fleet._replace(fields=fields | {"commitment": "true"}),
        demand=demand,
        remarks=(*source.remarks, *remarks),
        left_out=(*lacking, *source.left_out),
        tables={**source.tables, "ties": ties, "storage": stores},
        network=partial(_network, folder, buses, plant, [*units], stores["unit"]),
    )


def _read(path: Path) -> RtsTable:
    return RtsTable(body(read_table(path), 0))


def _areas(rows: RtsTable, label: str, area_of: dict[str, str]) -> Iterator[str]:
    for row, bus in enumerate(rows.texts(label)):
        if bus not in area_of:
            raise InputError(f"{rows.where(row, label)}: bus.csv has no bus '{bus}'. Add it.")
        yield area_of[bus]


def _pointed(
    folder: Path, areas: tuple[str, ...], units: tuple[str, ...]
) -> tuple[dict[str, dict[str, Path]], list[str]]:
    """By parameter and by area or unit, the file of its series; and in words, the other series."""
    pointers = _read(folder / POINTERS)
    owners = {"MW Load": areas, "PMax MW": units, "PMin MW": units}
    found: dict[str, dict[str, Path]] = {name: {} for name in owners}
    others: dict[str, list[str]] = {}
    labels = "Simulation", "Category", "Object", "Parameter", "Data File"
    rows = zip(*map(pointers.texts, labels), strict=True)
    for row, (simulation, category, owner, parameter, file) in enumerate(rows):
        if simulation != _SIMULATION:
            others[f"the series of {simulation}"] = []
        elif owner in owners.get(parameter, ()):
            found[parameter][owner] = _on_disk(folder, file, pointers.where(row, "Data File"))
        else:
            kind = "the reserves" if category == "Reserve" else f"the series {parameter} of"
            others.setdefault(kind, []).append(owner)
    return found, [f"{kind} {listed(names)}".strip() for kind, names in others.items()]


def _on_disk(folder: Path, relative: str, place: str) -> Path:
    """The pointers say HYDRO where the folder is called Hydro."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        inside = sorted(path.iterdir()) if path.is_dir() and not (path / part).exists() else []
        path = next((x for x in inside if x.name.lower() == part.lower()), path / part)
    if not path.is_file():
        raise InputError(
            f"{place}: there is no file {path}. Keep timeseries_data_files beside this folder."
        )
    return path


def _loads(folder: Path, areas: tuple[str, ...], files: dict[str, Path]) -> tuple[Profile, Array]:
    missing = [area for area in areas if area not in files]
    if missing:
        raise InputError(
            f"{folder / POINTERS} has no {_SIMULATION} series MW Load for area {missing[0]}. "
            "Add it."
        )
    first = read_profile(files[areas[0]], areas[:1], beside=areas[1:])
    loads = np.column_stack([*_series(files, first, {}).values()])
    loads = loads[:, [list(files).index(area) for area in areas]]
    return first._replace(demand=loads.sum(axis=1), taken=files[areas[0]].name), loads


def _series(files: dict[str, Path], demand: Profile, tables: dict[Path, Table]) -> dict[str, Array]:
    """By name, its column of its file. `tables` keeps the files that have been read."""
    found = {}
    for name, path in files.items():
        if path not in tables:
            table = body(read_table(path), 0)
            labels = enumerate(table.header)
            when = time_columns(table, (c for c, label in labels if label.isalpha()))
            timeline = read_timeline(table, when)
            check_periods(table.source, timeline, demand)
            tables[path] = table.take(timeline.order)
        table = tables[path]
        if name not in table.header:
            raise unknown(f"column of {path}:", name, table.header)
        column = table.header.index(name)
        found[name] = table.numbers([column])[:, 0]
        for row in np.flatnonzero(found[name] < 0):
            raise InputError(f"{table.where(int(row), column)} is negative. Give MW from 0 upward.")
        note_used(table.source, name)
    return found


def _limits(
    fields: dict[str, Any], files: dict[str, dict[str, Path]], demand: Profile
) -> dict[str, Array]:
    units = fields["units"]
    tables = dict[Path, Table]()
    shape = len(demand.demand), len(units)
    most = np.full(shape, np.inf)
    least = np.zeros(shape)
    for limits, parameter in ((most, "PMax MW"), (least, "PMin MW")):
        for name, values in _series(files[parameter], demand, tables).items():
            limits[:, units.index(name)] = values
    top = np.minimum(most, fields["p_max"])
    least = np.where(least <= most, np.minimum(least, top), least)
    for period, unit in np.argwhere((least > top) | (top > 0) & (top < fields["p_min"])):
        path = files["PMin MW"].get(units[unit]) or files["PMax MW"][units[unit]]
        raise InputError(
            f"{tables[path].where(int(period))}: the minimum of {units[unit]} is above its "
            "maximum. Correct one of them."
        )
    return {"availability": most, "minimum": least}


def _ties(folder: Path, area_of: dict[str, str]) -> Columns:
    limits: dict[tuple[str, ...], float] = {}
    for lines, label in (
        (_read(folder / f), x) for f, x in _LINES.items() if (folder / f).exists()
    ):
        ends = zip(*(_areas(lines, end, area_of) for end in ("From Bus", "To Bus")), strict=True)
        for pair, limit in zip(map(tuple, map(sorted, ends)), lines.numbers(label), strict=True):
            if pair[0] != pair[1]:
                limits[pair] = limits.get(pair, 0.0) + abs(limit)
    pairs = sorted(limits)
    return {
        "tie": [f"T{start}_{end}" for start, end in pairs],
        "from": [start for start, _ in pairs],
        "to": [end for _, end in pairs],
        "limit": [limits[pair] for pair in pairs],
    }


def _network(
    folder: Path, buses: RtsTable, plant: RtsTable, units: list[str], stores: Sequence[str]
) -> CaseNetwork:
    def named(rows: RtsTable, label: str) -> list[str]:
        return [f"B{number}" for number in rows.texts(label)]

    bus_of = dict(zip(plant.texts("GEN UID"), named(plant, "Bus ID"), strict=True))
    fleet = plant.having("GEN UID", *units)
    lines = _read(folder / "branch.csv")
    names = named(buses, "Bus ID")
    homes = named(fleet, "Bus ID")
    marked = np.array(buses.texts("Bus Type")) == "Ref"
    tables: dict[str, Columns] = {
        "buses": {
            "bus": names,
            "area": buses.texts("Area"),
            **{name: buses.numbers(label) for name, label in _OF_BUSES.items()},
            "reference": reference_buses(names, marked, homes, fleet.numbers("PMax MW")),
        },
        "branches": {
            "branch": lines.texts("UID"),
            "from": named(lines, "From Bus"),
            "to": named(lines, "To Bus"),
            **{name: lines.numbers(label) for name, label in _OF_BRANCHES.items()},
            "ratio": np.where(lines.numbers("Tr Ratio") == 0, 1.0, lines.numbers("Tr Ratio")),
        },
        "units": {
            "bus": homes,
            "q_min": fleet.numbers("QMin MVAR"),
            "q_max": fleet.numbers("QMax MVAR"),
        },
        "storage": {"bus": [bus_of[name] for name in stores]},
    }
    if (folder / "dc_branch.csv").exists():
        links = _read(folder / "dc_branch.csv")
        ends = {"from": named(links, "From Bus"), "to": named(links, "To Bus")}
        tables["ties"] = {"tie": links.texts("UID"), **ends, "limit": abs(links.numbers("MW Load"))}
    return CaseNetwork(tables)


def _stores(folder: Path, plant: RtsTable, homes: dict[str, str]) -> Columns:
    plant = plant.having("Unit Type", "STORAGE")
    names = plant.texts("GEN UID")
    if not names:
        return {"unit": []}
    heads = _read(folder / "storage.csv").having("position", "head")
    owners = heads.texts("GEN UID")
    missing = [name for name in names if name not in owners]
    if missing:
        raise InputError(f"{heads.table.source} has no head storage for {missing[0]}. Add its row.")
    heads = RtsTable(heads.table.take(map(owners.index, names)))
    initial = multiplied(heads.numbers("Initial Volume GWh"), 1000)
    one_way = np.sqrt(np.maximum(plant.numbers("Storage Roundtrip Efficiency"), 0) / 100)
    return {
        "unit": names,
        "area": [homes[name] for name in names],
        "group": plant.texts("Fuel"),
        "charge_max": plant.numbers("Pump Load MW"),
        "discharge_max": plant.numbers("PMax MW"),
        "energy_max": multiplied(heads.numbers("Max Volume GWh"), 1000),
        **dict.fromkeys(("energy_initial", "energy_final"), initial),
        **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), one_way),
    }
