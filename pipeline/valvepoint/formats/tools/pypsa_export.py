"""The tables of a PyPSA network, from its CSV folder or its netCDF file, with their defaults."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.account import Unused, set_aside
from valvepoint.formats.cells.measures import conversion, multiplied
from valvepoint.formats.cells.numbers import TRUTH
from valvepoint.formats.cells.totals import is_statistic
from valvepoint.formats.syntax.block import cell_text
from valvepoint.formats.table import COMMENT, HEADER_DEPTH, Table, body, read_table, without_total
from valvepoint.formats.text import check_file_size, listed, plain_text
from valvepoint.formats.units.evidence import unknown_column
from valvepoint.formats.units.generators import unit_names

# Attributes, tables and series that cannot change a dispatch: results, and data for investment.
_IDLE = re.compile(
    r"[pse]_nom_(min|max|mod|opt|set)|(capital|overnight|fom)_cost.*|discount_rate|build_year"
    r"|lifetime|weight|control|type|carrier|q_set|[pq][01]?|mu_.*|status|start_up|shut_down"
    r"|maintenance.*|.*_per_period|p_dispatch|p_store|state_of_charge|spill|e|.*_opt"
)
_IDLE_TABLES = re.compile(
    r"network|snapshots|carriers|sub_networks|.*_types|shapes"
    r"|(buses|lines|transformers|shunt_impedances)(-.*)?"  # read with the network
)
_MEASURES = {"p_nom": "MW", "marginal_cost": "$/MWh", "p_set": "MW", "s_nom": "MW"}
_BLANK = ("", "nan", "none")
NETCDF_MARKS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


class Export:
    """A network's tables by name, such as generators-p_max_pu; and what the model cannot hold."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lacking: list[str] = []  # in words
        self._read: set[str] = set()
        self._tables: dict[str, Table] = {}
        self._files = {"generators": path}
        if path.is_dir():
            self._files = {file.stem: file for file in sorted(path.glob("*.csv"))}
        elif is_netcdf(path):
            self._tables = _netcdf_tables(path)
            self._files = dict.fromkeys(self._tables, path)
        snapshots = self.table("snapshots")
        self.snapshots = snapshots.column(0) if snapshots else [""]
        network = Components(self, "network").texts("pypsa_version")
        version = re.match(r"\d+", network[0]) if network else None
        self.version = int(version[0]) if version else None  # its first number

    def table(self, name: str) -> Table | None:
        """None if there is no such table, or if it has no rows."""
        self._read.add(name)
        if name not in self._files:
            return None
        if name not in self._tables:
            self._tables[name] = _headed(read_table(self._files[name]), name)
        return self._tables[name] if self._tables[name].rows else None

    def hours(self, kind: str = "objective") -> Array:
        """The snapshots' weights of this kind."""
        table = self.table("snapshots")
        names = [name for name in (kind, "weightings") if table and name in table.header]
        if not table or not names:
            return np.ones(len(self.snapshots))
        hours = table.numbers([table.header.index(names[0])])[:, 0]
        if (hours <= 0).any():
            raise InputError(f"{table.source} needs a weight above 0 for each row. Correct it.")
        return hours

    def start(self) -> datetime | None:
        """The first snapshot's time, if they last over a day and each ends as the next begins."""
        table = self.table("snapshots")
        hours = self.hours()
        if not table or hours.sum() <= 24:
            return None
        labels = table.column(table.header.index("snapshot") if "snapshot" in table.header else 0)
        with suppress(ValueError, TypeError):
            moments = [datetime.fromisoformat(label) for label in labels]
            steps = [(b - a).total_seconds() / 3600 for a, b in pairwise(moments)]
            if np.allclose(steps, hours[:-1]):
                return moments[0].replace(tzinfo=None)
        return None

    def lack_tables(self, *names: str) -> None:
        self.lacking += [name.replace("_", " ") for name in names if self.table(name)]
        self._read |= {name for name in self._files if name.partition("-")[0] in names}

    def account(self) -> None:
        """Name the tables that nothing has asked for."""
        for name, file in self._files.items():
            component, _, attribute = name.partition("-")
            if name.endswith("-pw"):
                self.lacking.append(f"the piecewise curves of {name}")
            elif not (
                name in self._read or _IDLE_TABLES.fullmatch(name) or _IDLE.fullmatch(attribute)
            ):
                ours = component in ("generators", "storage_units", "stores", "loads")
                remedy = "If its name is misspelt, correct it" if ours else ""
                reason = "no part of a dispatch is read from it"
                set_aside(Unused(file, f"{name}.csv", f"{name} of {self.path}", reason, remedy))


class Components:
    """The active components of one kind. An attribute is absent, static or a series."""

    def __init__(self, export: Export, kind: str) -> None:
        self.export = export
        self.kind = kind
        self._read = {"name", "bus"}
        self.table = export.table(kind) or Table(str(export.path), [], [], [1], ",", ("name",))
        self._places = {_attribute(label): c for c, label in enumerate(self.table.header)}
        self._places.setdefault("name", 0)
        active = self.flags("active", default=True)
        self.inactive = [x for x, on in zip(self.texts("name"), active, strict=True) if not on]
        self.table = self.table.take(np.flatnonzero(active).tolist())
        self.names = self.texts("name")
        self.is_lacking = np.zeros(len(self.names), bool)  # has what the model cannot hold

    def names_apart(self, word: str, taken: Collection[str]) -> list[str]:
        """In PyPSA, a line and a generator may both be called 0. Then `word` goes in front."""
        names = unit_names(self.table, self._places["name"])
        clash = any(name in taken for name in names)
        return [f"{word} {name}" if clash else name for name in names]

    def texts(self, attribute: str) -> list[str]:
        self._read.add(attribute)
        if attribute not in self._places:
            return [""] * len(self.table.rows)
        return [plain_text(cell) for cell in self.table.column(self._places[attribute])]

    def flags(self, attribute: str, default: bool = False) -> Any:
        values = self.static(attribute, float(default))
        return values != 0

    def static(self, attribute: str, default: float) -> Array:
        self._read.add(attribute)
        if attribute not in self._places:
            return np.full(len(self.table.rows), default, dtype=float)
        column = self._places[attribute]
        factor = conversion(self.table, column, attribute, _MEASURES.get(attribute, "share"))
        return multiplied(_numbers(self.table, column, default), factor)

    def series(self, attribute: str, default: float) -> Array:
        """[snapshot, component]"""
        snapshots = self.export.snapshots
        values = np.tile(self.static(attribute, default), (len(snapshots), 1))
        table = self.export.table(f"{self.kind}-{attribute}")
        if table is None:
            return values
        table = _in_order(table, snapshots)
        places = {name: index for index, name in enumerate(self.names)}
        for column, name in enumerate(map(plain_text, table.header[1:]), 1):
            if name in places:
                values[:, places[name]] = _numbers(table, column, default)
            elif name not in self.inactive:
                remedy = f"To use it, give it the name of one of the {self.kind}"
                unknown_column(table, column, (), f"it names none of the {self.kind}", remedy)
        return values

    def steady(self, attribute: str, default: float, matters: Any = True) -> Array:
        """What cannot vary over time here. Where it does, its mean stands in for it."""
        values = self.series(attribute, default)
        varies = (values != values[0]).any(axis=0)
        self.lack(f"changes of {attribute} over time", varies & matters)
        return np.where(varies, values.mean(axis=0), values[0])

    def lack(self, what: str, who: Any) -> None:
        if np.any(who):
            self.is_lacking |= who
            names = [self.names[index] for index in np.flatnonzero(who)]
            self.export.lacking.append(f"{what} of {listed(names)}")

    def lack_any(self, default: float, *attributes: str) -> None:
        """Those that the model has no place for, unless they are at their default."""
        for attribute in attributes:
            values = self.series(attribute, default)
            self.lack(attribute, ~np.isclose(values, default, 0, 0, equal_nan=True).all(axis=0))

    def sizes(self, attribute: str = "p_nom") -> Array:
        """For those that an optimisation may extend, as it left them."""
        size = self.static(attribute, 0)
        extendable = self.flags(f"{attribute}_extendable")
        self.lack(f"{attribute}_extendable, the capacity expansion", extendable)
        if f"{attribute}_opt" in self._places:
            return np.where(extendable, self.static(f"{attribute}_opt", 0), size)
        return size

    def set_points(self) -> Array:
        """An empty p_set leaves a component free. Before version 1 of PyPSA, so did 0."""
        fixed = self.series("p_set", np.nan)
        return np.where((fixed == 0) & (self.export.version == 0), np.nan, fixed)

    def account(self) -> None:
        for attribute, column in self._places.items():
            if attribute not in self._read and column != self._places["name"]:
                reason = "it has no effect on a dispatch" if _IDLE.fullmatch(attribute) else ""
                unknown_column(self.table, column, sorted(self._read), reason)


def is_pypsa(table: Table) -> bool:
    top = table.cells[:HEADER_DEPTH]
    return any(_attribute(cell) == "p_nom" for row in top for cell in row[:200])


def is_netcdf(path: Path) -> bool:
    return path.suffix.lower() == ".nc" and path.is_file()


def _attribute(label: str) -> str:
    """PyPSA's spelling of a header that a spreadsheet has changed: "P nom (MW)"."""
    return re.sub(r"\s*\(.*", "", label).lower().replace(" ", "_")


def _headed(table: Table, name: str) -> Table:
    """A row that has a bus is a component, be it called Total or #1."""
    known = ("name", "bus", "bus0", "p_nom", "snapshot", "objective", "pypsa_version")
    top = enumerate(table.cells[:HEADER_DEPTH])
    header = next((row for row, cells in top if set(map(_attribute, cells)) & set(known)), 0)
    if "-" in name:
        return body(table, next((r for r, cells in enumerate(table.cells) if any(cells[1:])), 0))
    labels = list(map(_attribute, table.cells[header]))
    bus = next((labels.index(label) for label in ("bus", "bus0") if label in labels), 0)
    cells = [
        [f"'{row[0]}", *row[1:]]
        if row[bus] and (COMMENT.match(row[0]) or is_statistic(row[0]))
        else row
        for row in table.cells[header + 1 :]
    ]
    table = body(replace(table, cells=table.cells[: header + 1] + cells), header)
    return without_total(table) if not bus or "" in table.column(bus) else table


def _in_order(table: Table, snapshots: list[str]) -> Table:
    """Refuse a series for other times, if it and the snapshots are labelled in the same way."""
    labels = table.column(0)
    if len(labels) != len(snapshots):
        raise InputError(
            f"{table.source} has {len(labels)} rows for {len(snapshots)} snapshots. "
            "Export the network again, with export_to_csv_folder."
        )
    if sorted(labels) == sorted(snapshots) and len(set(labels)) == len(labels):
        rows = {label: row for row, label in enumerate(labels)}
        return table.take(rows[label] for label in snapshots)
    for read in (int, datetime.fromisoformat):
        with suppress(ValueError):
            differs = read(labels[0]) != read(snapshots[0])
            break
    else:
        return table
    if differs:
        raise InputError(
            f"{table.source} starts at {labels[0]}, and the snapshots at {snapshots[0]}. Give both "
            "for the same periods."
        )
    return table


def _numbers(table: Table, column: int, default: float) -> Array:
    special = dict.fromkeys(_BLANK, default) | {"inf": np.inf, "-inf": -np.inf} | TRUTH
    cells = enumerate(map(str.lower, table.column(column)))
    return np.array(
        [special[x] if x in special else table.number(r, column) for r, x in cells], float
    )


def _netcdf_tables(path: Path) -> dict[str, Table]:
    """As the CSV folder has them. Its variables are generators_p_nom and generators_t_p_max_pu."""
    try:
        import xarray

        with xarray.open_dataset(path, engine="netcdf4") as opened:
            check_file_size(path, opened.nbytes)
            data = opened.load()
    except ImportError:
        remedy = 'In Valvepoint\'s folder, run: pip install ".[netcdf]"'
        raise InputError(f'{path} needs the extra "netcdf". {remedy}') from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is no netCDF file ({error}). Export the network again.") from None
    columns = {
        "network": {"name": [""], "pypsa_version": [data.attrs.get("network_pypsa_version")]}
    }
    for name, variable in data.variables.items():
        dimension = str(variable.dims[-1]) if variable.dims else ""
        owner = dimension.removesuffix("_i")
        if "scenario" in variable.dims or "investment_periods" in variable.dims:
            table = "scenarios" if "scenario" in variable.dims else "investment_periods"
            columns[table] = {"name": data[variable.dims[0]].values}
        elif variable.ndim == 2 and "_t_" in owner:
            series = dict(zip(data[dimension].values, variable.values.T, strict=True))
            columns[owner.replace("_t_", "-", 1)] = {"": data["snapshots"].values, **series}
        elif variable.ndim == 1 and "_t_" not in owner and name != dimension:
            own = columns.setdefault(owner, {"name": data[dimension].values})
            own[str(name).removeprefix(f"{owner}_")] = variable.values
        elif variable.ndim == 1 and "_t_" not in owner:
            columns.setdefault(owner, {"name": variable.values})
        elif variable.ndim > 1:
            columns[f"{name}-pw"] = {"name": [name]}
    return {name: _as_table(f"{path}#{name}", own) for name, own in columns.items()}


def _as_table(source: str, columns: Mapping[Any, Any]) -> Table:
    cells = [[cell_text(value) for value in row] for row in zip(*columns.values(), strict=True)]
    rows = [*range(1, len(cells) + 1)]
    return Table(source, cells, rows, [*range(1, len(columns) + 1)], ",", tuple(map(str, columns)))
