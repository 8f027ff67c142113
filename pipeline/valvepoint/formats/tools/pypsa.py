"""The generators, stores, loads and snapshots of a PyPSA network's CSV folder, as one bus."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.account import Unused, note_used, set_aside
from valvepoint.formats.cells.labels import split_label
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import (
    HEADER_DEPTH,
    Table,
    body,
    find_header,
    read_table,
    without_total,
)
from valvepoint.formats.time.dates import day_readings, read_stamps
from valvepoint.formats.tools.imported import ImportedFleet, listed, start_table
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.formats.units.generators import FleetFields, check_units, unit_names
from valvepoint.formats.units.quantities import check_measure, multiplied
from valvepoint.model.system import Array, check_size
from valvepoint.model.term import Columns

_NETWORK = ("lines", "transformers", "shunt_impedances")
_UNMODELLED = ("stores", "links", "processes", "global_constraints")
_DIMENSIONS = ("investment_periods", "scenarios")
# What may vary over time in PyPSA and not here, with its default.
_VARYING = {
    "marginal_cost": 0.0,
    "marginal_cost_quadratic": 0.0,
    "efficiency": 1.0,
}
_VARYING |= {"ramp_limit_up": np.inf, "ramp_limit_down": np.inf, "stand_by_cost": 0.0}
_IF_COMMITTABLE = "start_up_cost", "shut_down_cost"
_MEASURES = {"p_nom": "p_max", "marginal_cost": "cost_linear"}
_IDLE = re.compile(r"p_nom_(min|max|mod|opt)|.*_cost|ramp_limit_s.*|weight|control|type|q_set|[pq]")
_OF_NO_EFFECT = re.compile(
    r"(network|buses|snapshots|carriers|generators|loads|storage_units|sub_networks|.*_types|shapes)"
    r"|(buses|lines|transformers)-.*|.*-([pq]|q_set|mu_.*|status|start_up|shut_down)"
    r"|storage_units-(p_dispatch|p_store|state_of_charge|spill)"
)
# What a storage unit has in PyPSA and not here, with its default.
_OF_STORES = dict.fromkeys(("standing_loss", "inflow", "marginal_cost"), 0.0)
_OF_STORES |= dict.fromkeys(("marginal_cost_quadratic", "marginal_cost_storage"), 0.0)
_SET_POINTS = ("p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set")
_BLANK = ("", "nan", "none")
_FOR_LONG = 1e6  # snapshots off: PyPSA holds a unit to no minimum if it does not say how many
_ALL_BUT_OUT = 1e-9  # MW. At 0 a unit is out and free of its ramps, which in PyPSA it is not


class _Components:
    """One of PyPSA's tables, with its defaults and its series."""

    def __init__(self, table: Table, folder: Path | None, name: str, snapshots: list[str]) -> None:
        self.folder = folder
        self.name = name
        self.snapshots = snapshots
        self.read = {"bus"}  # the attributes that have been asked for
        table = without_total(body(table, find_header(table, _is_attribute) or 0))
        columns = range(len(table.columns))  # the names come first
        table = table.take(
            range(len(table.rows)),
            sorted(columns, key=lambda c: _attribute(table.label(c)) != "name"),
        )
        self.table = replace(table, header=tuple(map(_attribute, table.header)))
        for column, label in enumerate(table.header):
            if split_label(label)[1] and self.table.header[column] in _MEASURES:
                check_measure(table, column, _MEASURES[self.table.header[column]])
        active = self.flags("active", True)
        self.inactive = [x for x, on in zip(self.table.column(0), active, strict=True) if not on]
        self.table = self.table.take(np.flatnonzero(active).tolist())
        self.names = self.table.column(0)

    def texts(self, attribute: str) -> list[str]:
        header = self.table.header
        self.read.add(attribute)
        return (
            self.table.column(header.index(attribute))
            if attribute in header
            else [""] * len(self.table.rows)
        )

    def flags(self, attribute: str, default: bool = False) -> Any:
        cells = map(str.lower, self.texts(attribute))
        return np.array(
            [default if x in _BLANK else x in ("true", "1", "1.0") for x in cells], bool
        )

    def static(self, attribute: str, default: float) -> Array:
        self.read.add(attribute)
        if attribute not in self.table.header:
            return np.full(len(self.table.rows), default)
        return _numbers(self.table, self.table.header.index(attribute), default)

    def series(self, attribute: str, default: float) -> Array:
        """[snapshot, component]"""
        values = np.tile(self.static(attribute, default), (len(self.snapshots), 1))
        path = self.folder and self.folder / f"{self.name}-{attribute}.csv"
        if path and path.exists():
            table = body(read_table(path), 0)
            labels = table.column(0)
            if sorted(labels) == sorted(self.snapshots) and labels != self.snapshots:
                rows = {label: row for row, label in enumerate(labels)}
                table = table.take(map(rows.__getitem__, self.snapshots))
            if len(table.rows) != len(self.snapshots):
                raise InputError(
                    f"{path} has {len(table.rows)} rows for {len(self.snapshots)} snapshots. "
                    "Export the network again, with export_to_csv_folder."
                )
            _check_labels(table, self.snapshots)
            note_used(path.parent, path.name)
            places = {name: index for index, name in enumerate(self.names)}
            for column, name in enumerate(table.header):
                if column and name in places:
                    values[:, places[name]] = _numbers(table, column, default)
                elif column and name not in self.inactive:
                    remedy = f"To use it, give it the name of one of the {self.name}"
                    unknown_column(table, column, (), f"it names none of the {self.name}", remedy)
        return values

    def account(self) -> None:
        for column, attribute in enumerate(self.table.header):
            if column and attribute not in self.read:
                reason = "it has no effect on a dispatch" if _IDLE.fullmatch(attribute) else ""
                unknown_column(self.table, column, sorted(self.read), reason)

    def sizes(self) -> tuple[Array, Any]:
        """In MW, as an optimisation left them; and which it could extend."""
        size = self.static("p_nom", 0)
        extendable = self.flags("p_nom_extendable")
        if "p_nom_opt" in self.table.header:
            size = np.where(extendable, self.static("p_nom_opt", 0), size)
        return size, extendable

    def lacking(self, unmodelled: dict[str, Any]) -> list[str]:
        """In words, from who has each thing."""
        return [f"{x} of {listed(self.named(who))}" for x, who in unmodelled.items() if who.any()]

    def named(self, chosen: Any) -> list[str]:
        return [self.names[index] for index in np.flatnonzero(chosen)]


def is_pypsa(table: Table) -> bool:
    return any(
        _attribute(cell) == "p_nom" for row in table.cells[:HEADER_DEPTH] for cell in row[:200]
    )


def _attribute(label: str) -> str:
    """PyPSA's spelling of a header that a spreadsheet has changed: "P nom (MW)"."""
    return re.sub(r"\s*\(.*", "", label).lower().replace(" ", "_")


def _is_attribute(label: str) -> bool:
    return _attribute(label) in ("name", "bus", "p_nom")


def read_pypsa(path: Path, simplify: bool) -> ImportedFleet:
    """A folder, or its generators.csv alone. `simplify` leaves out what the model lacks."""
    folder = path if path.is_dir() else None
    snapshots, hours = _snapshots(folder)
    file = path / "generators.csv" if folder else path
    units = _Components(read_table(file), folder, "generators", snapshots)
    if not units.names:
        raise InputError(f"{file} has no active generator. Add one.")
    check_size(str(path), len(units.names), len(snapshots))
    fleet, lacking = _fleet(units, folder)
    fleet.fields["start"] = _start(folder, hours)
    tables = dict[str, Columns]()
    remarks = []
    buses = set(units.texts("bus"))
    if units.flags("committable").any():
        tables = _commitment(units, fleet, hours, lacking)
    if folder and _has_rows(file := folder / "storage_units.csv"):
        stores = _Components(read_table(file), folder, "storage_units", snapshots)
        tables["storage"] = _storage(stores, lacking)
        buses = buses | set(stores.texts("bus"))
        own = _snapshots(folder, "stores")[1]
        if stores.names and np.any((1 if own is None else own) != (1 if hours is None else hours)):
            lacking.append("weights of the snapshots that differ for the stores and the objective")
        remarks.append("A store cannot charge and discharge at once, as it may in PyPSA.")
    present = [
        name for name in (*_UNMODELLED, *_NETWORK) if folder and _has_rows(folder / f"{name}.csv")
    ]
    lacking += [name.replace("_", " ") for name in present if name in _UNMODELLED]
    lacking += [
        x.replace("_", " ") for x in _DIMENSIONS if folder and (folder / f"{x}.csv").exists()
    ]
    lacking += [file.name for file in sorted(folder.glob("*-*-pw.csv"))] if folder else []
    if lacking and not simplify:
        raise InputError(
            f"{path} has what the model cannot hold: "
            f"{'; '.join(lacking)}. Add --simplify to import it without them; its least cost "
            "then differs from PyPSA's."
        )
    if set(present) & set(_NETWORK) or len(buses) > 1:
        remarks.append("The network is ignored: all buses count as one, with no lines or losses.")
    if not folder and any(path.parent.glob("generators-p_max_pu.csv")):
        remarks.append(f"Its series are not read. For them and the load, import {path.parent}.")
    units.account()
    lacking += [f"{listed(units.inactive)}, not active"] * bool(units.inactive)
    demand = None
    if folder and (folder / "loads.csv").exists():
        loads = _Components(read_table(folder / "loads.csv"), folder, "loads", snapshots)
        total = -(loads.series("p_set", 0) * loads.static("sign", -1)).sum(axis=1)
        if not (total >= 0).all():
            raise InputError(
                f"{folder}: the loads are negative in snapshot {int(total.argmin()) + 1}. Give "
                "what feeds in as a generator."
            )
        demand = Profile(total, hours, f"the sum of the loads {listed(loads.names)}")
        loads.account()
    for file in sorted(folder.glob("*.csv")) if folder else ():
        component = file.stem.partition("-")[0]
        named = component in (*_UNMODELLED, *_NETWORK, *_DIMENSIONS) or file.name in lacking
        if not (named or _OF_NO_EFFECT.fullmatch(file.stem)):
            reason = "no part of a dispatch is read from it"
            attribute = file.stem.partition("-")[2]
            ours = component in ("generators", "storage_units", "loads")
            remedy = "If its name is misspelt, correct it" * (
                ours and not _IDLE.fullmatch(attribute)
            )
            set_aside(Unused(file.parent, file.name, str(file), reason, remedy))
    return ImportedFleet(fleet, demand, (*remarks,), (*lacking,), tables=tables)


def _fleet(units: _Components, folder: Path | None) -> tuple[FleetFields, list[str]]:
    """The fleet, and in words what it lacks."""
    size, extendable = units.sizes()
    committable = units.flags("committable")
    series = {name: units.series(name, default) for name, default in _VARYING.items()}
    mean = {name: _mean(values) for name, values in series.items()}
    upper = multiplied(units.series("p_max_pu", 1), size)
    lower = multiplied(units.series("p_min_pu", 0), size)
    p_min = lower.min(axis=0)
    # An empty p_set leaves a unit free. Before version 1 of PyPSA, so did 0.
    fixed = units.series("p_set", np.nan)
    version = _version(folder)
    fixed[(fixed == 0) & (version == 0)] = np.nan
    held = (fixed == fixed[0]).all(axis=0) & ((p_min <= fixed) & (fixed <= upper)).all(axis=0)
    held &= bool(version)
    p_min = np.where(held, fixed[0], p_min)
    upper = np.where(held, fixed[0], upper)
    fields: dict[str, Any] = {"p_min": p_min, "p_max": upper.max(axis=0)}
    fields |= {"cost_linear": mean["marginal_cost"], "cost_quad": mean["marginal_cost_quadratic"]}
    fields["cost_const"] = mean["stand_by_cost"] * committable
    headers = {"p_min": "p_min_pu × p_nom", "p_max": "p_max_pu × p_nom"}
    headers |= {"cost_linear": "marginal_cost", "cost_quad": "marginal_cost_quadratic"}
    for name, attribute in (("ramp_up", "ramp_limit_up"), ("ramp_down", "ramp_limit_down")):
        limited = np.isfinite(mean[attribute])
        if limited.any():
            fields[name] = np.where(
                limited, multiplied(np.where(limited, mean[attribute], 0), size), np.inf
            )
            headers[name] = f"{attribute} × p_nom"
    initial = units.static("p_init", np.nan)
    if np.isfinite(initial).any():
        fields["p_initial"] = initial
        headers["p_initial"] = "p_init"
    for name in ("p_min", "p_max", "cost_linear", "cost_quad", "cost_const"):
        if not np.isfinite(fields[name]).all():
            row = int(np.isfinite(fields[name]).argmin())
            raise InputError(f"{units.table.where(row)}: {name} is not finite. Give a number.")
    check_units(fields, lambda row, _: units.table.where(row))

    ramps = np.isfinite(mean["ramp_limit_up"]) | np.isfinite(mean["ramp_limit_down"])
    varies = np.ptp(upper, axis=0) > 0
    short = (upper < np.where(held, p_min, lower)).any(axis=0)
    rises = (lower > p_min) & ~held
    # A minimum of 0 is none, and a committable unit's ramps count from one p_min.
    unsteady = rises.any(axis=0) & (committable | (rises & (lower <= 0)).any(axis=0))
    rises = rises & ~unsteady & ~short
    if rises.any():
        fields["minimum"] = np.where(rises, lower, 0.0)
    if varies.any():
        upper = np.where(
            (upper == 0) & (p_min <= 0) & (ramps | (p_min < 0) | committable), _ALL_BUT_OUT, upper
        )
        fields["availability"] = np.where(varies, np.where(upper < p_min, 0, upper), np.inf)
    fields["units"] = unit_names(units.table, 0)
    fields["groups"] = tuple(units.texts("carrier"))
    if folder and (folder / "carriers.csv").exists():
        carriers = _Components(read_table(folder / "carriers.csv"), None, "carriers", [""])
        rates = dict(zip(carriers.names, carriers.static("co2_emissions", 0), strict=True))
        emits = [rates.get(carrier, 0.0) for carrier in fields["groups"]]
        if any(emits):
            efficiency = np.where(mean["efficiency"] > 0, mean["efficiency"], np.inf)
            fields["emission_linear"] = emits / efficiency
            fields["emission_unit"] = "t"
            headers["emission_linear"] = "co2_emissions / efficiency"
    budgets = np.isfinite([units.static("e_sum_min", -np.inf), units.static("e_sum_max", np.inf)])
    unmodelled = {
        "capacity expansion": extendable,
        "maintenance": units.flags("maintainable"),
        "changes of p_min_pu over time": unsteady,
        "limits on energy": budgets.any(axis=0),
        "fixed outputs (p_set)": np.isfinite(fixed).any(axis=0) & ~held,
        "a sign other than 1": units.static("sign", 1) != 1,
        "an upper limit below the lower": short,
        **{f"changes of {n} over time": (v != v[0]).any(axis=0) for n, v in series.items()},
    }
    fields |= {"commitment": "true"} if committable.any() else {}
    hourly = dict.fromkeys(("ramp_up", "ramp_down"), False)
    return FleetFields(fields, headers, hourly), units.lacking(unmodelled)


def _commitment(
    units: _Components, fleet: FleetFields, hours: Array | None, lacking: list[str]
) -> dict[str, Columns]:
    """PyPSA counts its times in snapshots. What cannot be held is added to `lacking`."""
    free = units.flags("committable")
    fields = fleet.fields
    length = 1.0 if hours is None else hours.mean()
    size = units.sizes()[0]
    up = units.static("up_time_before", 1)
    down = units.static("down_time_before", 0)
    before = np.where((up > 0) & (down <= 0), up, -np.where(down > 0, down, _FOR_LONG))
    columns = {
        "min_up": units.static("min_up_time", 0) * length * free,
        "min_down": units.static("min_down_time", 0) * length * free,
        "initial_hours": np.where(free, before * length, np.inf),
        "must_run": ~free & (fields["p_min"] != 0),
    }
    starts, stops = (units.series(name, 0) * free for name in _IF_COMMITTABLE)
    timed = np.maximum(columns["min_up"], columns["min_down"]) > length
    unmodelled = {
        "shut_down_cost": stops.any(axis=0),
        "changes of start_up_cost over time": (starts != starts[0]).any(axis=0),
        "commitment in modules (p_nom_mod)": free & (units.static("p_nom_mod", 0) > 0),
        "minimum times over snapshots of different weights": (
            timed & (hours is not None and np.ptp(hours) > 0)
        ),
    }
    for name, ramp, attribute in (
        ("ramp_start", "ramp_up", "ramp_limit_start_up"),
        ("ramp_stop", "ramp_down", "ramp_limit_shut_down"),
    ):
        most = multiplied(units.static(attribute, 1), size)
        limited = free & (most < fields["p_max"])
        columns[name] = np.where(limited, np.maximum(most, fields["p_min"]), np.inf)
        reach = fields["p_min"] + fields.get(ramp, np.inf) + 1e-9
        beyond = free & (np.minimum(most, fields["p_max"]) > reach)
        unmodelled[f"a {attribute} (1 unless given) above p_min_pu plus one ramp"] = beyond
        unmodelled[f"a {attribute} below p_min_pu"] = limited & (most < fields["p_min"])
    lacking += units.lacking(unmodelled)
    costs = zip(fields["units"], _mean(starts), strict=True)
    return {"units": columns, "starts": start_table([(n, 0.0, c) for n, c in costs if c])}


def _storage(stores: _Components, lacking: list[str]) -> Columns:
    size, extendable = stores.sizes()
    cyclic = stores.flags("cyclic_state_of_charge")
    defaults = {"p_min_pu": -1, "p_max_pu": 1, "efficiency_store": 1, "efficiency_dispatch": 1}
    series = {name: stores.series(name, default) for name, default in defaults.items()}
    mean = {name: _mean(values) for name, values in series.items()}
    most = multiplied(stores.static("max_hours", 1), size)
    initial = np.where(cyclic, most / 2, stores.static("state_of_charge_initial", 0))
    fixed = np.array([stores.series(name, np.nan) for name in _SET_POINTS])
    fixed[0, (fixed[0] == 0) & (_version(stores.folder) == 0)] = np.nan
    lacking += stores.lacking(
        {
            "capacity expansion": extendable,
            "the free initial level (cyclic_state_of_charge; half full is taken)": cyclic,
            "set points": np.isfinite(fixed).any(axis=(0, 1)),
            "a sign other than 1": stores.static("sign", 1) != 1,
            **{n: (stores.series(n, x) != x).any(axis=0) for n, x in _OF_STORES.items()},
            **{f"changes of {n} over time": (v != v[0]).any(axis=0) for n, v in series.items()},
        }
    )
    columns = {
        "unit": unit_names(stores.table, 0),
        "group": stores.texts("carrier"),
        "charge_max": multiplied(-mean["p_min_pu"], size),
        "discharge_max": multiplied(mean["p_max_pu"], size),
        "energy_max": most,
        "energy_initial": initial,
        "energy_final": initial * cyclic,
        "charge_efficiency": mean["efficiency_store"],
        "discharge_efficiency": mean["efficiency_dispatch"],
    }
    stores.account()
    return columns


def _mean(series: Array) -> Array:
    """Over the snapshots. A constant keeps its last digit."""
    return np.where((series == series[0]).all(axis=0), series[0], series.mean(axis=0))


def _start(folder: Path | None, hours: Array | None) -> datetime | None:
    """The first snapshot's time, if they last over a day and each ends as the next begins."""
    if folder is None or hours is None or hours.sum() <= 24:
        return None
    table = body(read_table(folder / "snapshots.csv"), 0)
    labels = table.column(table.header.index("snapshot") if "snapshot" in table.header else 0)
    with suppress(ValueError, TypeError):
        moments = [datetime.fromisoformat(label) for label in labels]
        steps = [(b - a).total_seconds() / 3600 for a, b in pairwise(moments)]
        if np.allclose(steps, hours[:-1]):
            return moments[0].replace(tzinfo=None)
    return None


def _version(folder: Path | None) -> int | None:
    """The first number of the version of PyPSA that wrote the folder."""
    if folder is None or not (folder / "network.csv").exists():
        return None
    rows = read_table(folder / "network.csv").cells
    match = re.match(r"\d+", dict(zip(rows[0], rows[-1], strict=True)).get("pypsa_version", ""))
    return int(match[0]) if match else None


def _check_labels(table: Table, snapshots: list[str]) -> None:
    """Refuse a series for other times, if it and the snapshots are labelled in the same way."""
    own = table.cells[0][0]
    other = snapshots[0]
    (a,) = read_stamps([own])
    (b,) = read_stamps([other])
    dated = a and b and day_readings([a.date]) and day_readings([b.date])
    if a and b and dated:
        days = [{day for days in day_readings([x.date]) for day in days.values()} for x in (a, b)]
        differs = (a.seconds or 0) != (b.seconds or 0) or days[0].isdisjoint(days[1])
    else:
        differs = own.isdecimal() and other.isdecimal() and int(own) != int(other)
    if differs:
        raise InputError(
            f"{table.source} starts at {own}, and the snapshots at {other}. Give both for the "
            "same periods."
        )


def _snapshots(folder: Path | None, weight: str = "objective") -> tuple[list[str], Array | None]:
    """Their labels in the files of series, and their weights of this kind."""
    if folder is None or not (folder / "snapshots.csv").exists():
        return [""], None
    table = body(read_table(folder / "snapshots.csv"), 0)
    weights = [table.header.index(n) for n in (weight, "weightings") if n in table.header]
    hours = table.numbers(weights[:1])[:, 0] if weights else None
    if not table.rows or (hours is not None and (hours <= 0).any()):
        raise InputError(f"{table.source} needs snapshots, each with a weight above 0. Correct it.")
    return table.column(0), hours


def _numbers(table: Table, column: int, default: float) -> Array:
    special = dict.fromkeys(_BLANK, default) | {"inf": np.inf, "-inf": -np.inf}
    cells = enumerate(map(str.lower, table.column(column)))
    return np.array([special[x] if x in special else table.number(r, column) for r, x in cells])


def _has_rows(path: Path) -> bool:
    return path.exists() and len(read_table(path).rows) > 1
