"""A case of pglib-uc, the IEEE PES benchmark library for unit commitment."""

import json
import math
import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.account import Unused, set_aside
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.terms.columns import start_table
from valvepoint.formats.text import listed
from valvepoint.formats.tools.imported import ImportedFleet
from valvepoint.formats.units.generators import FleetFields, check_units
from valvepoint.formats.units.segments import MAX_SEGMENTS, through_points
from valvepoint.model.system import check_size

_KEYS = {
    "p_min": "power_output_minimum",
    "p_max": "power_output_maximum",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "p_initial": "power_output_t0",
}
_COMMITMENT_KEYS = {
    "min_up": "time_up_minimum",
    "min_down": "time_down_minimum",
    "must_run": "must_run",
    "ramp_start": "ramp_startup_limit",
    "ramp_stop": "ramp_shutdown_limit",
}
_OF_RENEWABLES = {"ramp_up": np.inf, "ramp_down": np.inf, "p_initial": np.nan}
_OF_RENEWABLES |= dict.fromkeys(("initial_hours", "ramp_start", "ramp_stop"), np.inf)
_A_MOMENT = 1e-6  # h: the sign of initial_hours gives the state, so it cannot be 0


class _Record:
    """An object of the file, which knows its place and which of its keys have been read."""

    def __init__(self, content: Any, file: Path, place: str = "") -> None:
        self.content = content
        self.file = file
        self.place = place or str(file)
        self.read = {"name"}
        if not isinstance(content, dict):
            raise InputError(f"{self.place} is not an object of keys and values. Correct it.")

    def get(self, key: str) -> Any:
        if key not in self.content:
            raise InputError(f"{self.place} has no {key}, which pglib-uc requires. Add it.")
        self.read.add(key)
        return self.content[key]

    def number(self, key: str) -> float:
        value = self.get(key)
        if not _is_finite(value) or (value < 0 and key != "cost"):
            raise InputError(f"{self.place}: {key} is {value!r:.40}. Give a number from 0 upward.")
        return float(value)

    def series(self, key: str, count: int) -> Array:
        values = self.get(key)
        if not isinstance(values, list) or len(values) != count:
            raise InputError(f"{self.place}: {key} needs {count} numbers, one for each period.")
        for period, value in enumerate(values, 1):
            if not _is_finite(value) or value < 0:
                raise InputError(
                    f"{self.place}: {key} is {value!r:.40} in period {period}. Give MW from 0 up."
                )
        return np.array(values, dtype=np.float64)

    def pairs(self, key: str, first: str, second: str) -> list[tuple[float, float]]:
        """A list of objects, in which `first` rises."""
        items = self.get(key)
        pairs = []
        for item in items if isinstance(items, list) else ():
            record = _Record(item, self.file, f"{self.place}, {key}")
            pairs.append((record.number(first), record.number(second)))
            record.account()
        if not 0 < len(pairs) <= MAX_SEGMENTS or any(a[0] >= b[0] for a, b in pairwise(pairs)):
            raise InputError(
                f"{self.place}: {key} needs 1 to {MAX_SEGMENTS} entries, with {first} rising from "
                "each to the next. Correct it."
            )
        return pairs

    def members(self, key: str) -> dict[str, "_Record"]:
        found = _Record(self.get(key), self.file, f"{self.place}, {key}").content
        return {n: _Record(x, self.file, f"{self.place}, unit {n}") for n, x in found.items()}

    def account(self) -> None:
        for key in sorted(self.content.keys() - self.read):
            reason = "pglib-uc has no such key"
            remedy = "Correct its name, if it is misspelt"
            set_aside(Unused(self.file, key, f"{key} in {self.file}", reason, remedy))


def is_pglib(text: str) -> bool:
    keys = ("time_periods", "thermal_generators", "unit_on_t0", "startup")
    return text.lstrip()[:1] == "{" and all(re.search(rf'"{key}"\s*:', text) for key in keys)


def read_pglib(text: str, file: Path) -> ImportedFleet:
    case = _Record(_parse(text, file), file)
    periods = case.number("time_periods")
    if not periods.is_integer():
        raise InputError(f"{file}: time_periods is {periods:g}. Give a whole number.")
    count = int(periods)
    thermal = case.members("thermal_generators")
    others = case.members("renewable_generators") if "renewable_generators" in case.content else {}
    names = [*thermal, *others]
    if not (count and thermal) or len(set(names) - {""}) < len(names):
        raise InputError(f"{file} needs periods, thermal units, and a name of its own for each.")
    check_size(str(file), len(names), count)
    demand = Profile(case.series("demand", count), None)
    reserve = case.series("reserves", count) if "reserves" in case.content else np.zeros(count)
    least = np.zeros((count, len(names)))
    most = np.full((count, len(names)), np.inf)
    rows = [_thermal(unit) for unit in thermal.values()]
    for column, unit in enumerate(others.values(), len(thermal)):
        least[:, column], most[:, column] = (
            unit.series(_KEYS[k], count) for k in ("p_min", "p_max")
        )
        for period in np.flatnonzero(least[:, column] > most[:, column]):
            raise InputError(
                f"{unit.place}: its minimum is above its maximum in period {period + 1}. Lower it."
            )
        rows.append(_OF_RENEWABLES | {"p_max": most[:, column].max()})
    columns = {name: np.array([row.get(name, 0.0) for row in rows]) for name in rows[0]}
    fields: dict[str, Any] = {name: columns.pop(name) for name in _KEYS}
    check_units(fields, lambda row, _: f"{file}, unit {names[row]}")
    fields |= {name: np.zeros(len(names)) for name in ("cost_const", "cost_linear")}
    starts = []
    early = []
    for index, (name, unit) in enumerate(thermal.items()):
        through_points(fields, index, _points(unit))
        steps = unit.pairs("startup", "lag", "cost")
        for fault in _start_faults(steps, rows[index]["min_down"]):
            raise InputError(f"{unit.place}: {fault}, which starts.csv cannot hold. Correct it.")
        starts += [(name, *step) for step in steps]
        if _restarts_early(rows[index], steps):
            early.append(name)
    for record in (case, *thermal.values(), *others.values()):
        record.account()
    groups = ("thermal",) * len(thermal) + ("renewable",) * len(others)
    fields |= {"units": tuple(names), "groups": groups, "minimum": least, "availability": most}
    tables = {
        "units": columns,
        "starts": start_table(starts),
        "demand": {"spinning_reserve": reserve} if reserve.any() else {},
    }
    headers = _KEYS | _COMMITMENT_KEYS | {"initial_hours": "time_up_t0, time_down_t0"}
    fleet = FleetFields(fields | {"commitment": "true"}, headers | {"starts": "startup"})
    remark = (
        f"If {listed(early).replace(', ', ' or ')} starts, stops and starts again in the "
        "first hours, the second start costs what its time off says. pglib-uc's own model (its "
        "equation 7) may charge a colder one."
    )
    fleet = fleet._replace(hourly=dict.fromkeys(("ramp_up", "ramp_down"), False))
    return ImportedFleet(fleet, demand, (remark,) if early else (), tables=tables)


def _parse(text: str, file: Path) -> Any:
    def once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            twice = next(a for a, b in pairwise(keys) if a == b)
            raise InputError(f"{file} has the key {twice} twice in one object. Keep one.")
        return found

    try:
        return json.loads(text, object_pairs_hook=once, parse_int=float)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{file} is not valid JSON. Correct it: {error}") from None


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)


def _thermal(unit: _Record) -> dict[str, float]:
    row = {name: unit.number(key) for name, key in (_KEYS | _COMMITMENT_KEYS).items()}
    on, up, down = map(unit.number, ("unit_on_t0", "time_up_t0", "time_down_t0"))
    if on not in (0, 1):
        raise InputError(f"{unit.place}: unit_on_t0 is {on:g}. Give 1 or 0.")
    if on:
        return row | {"initial_hours": up or _A_MOMENT}
    return row | {"initial_hours": -(down or _A_MOMENT), "p_initial": np.nan}


def _points(unit: _Record) -> list[tuple[float, float]]:
    points = unit.pairs("piecewise_production", "mw", "cost")
    low = unit.number(_KEYS["p_min"])
    high = unit.number(_KEYS["p_max"])
    if abs(points[0][0] - low) > 1e-6 or points[-1][0] < high - 1e-6:
        raise InputError(
            f"{unit.place}: piecewise_production must run from {low:g} to {high:g} MW. Correct it."
        )
    return points if points[1:] else [*points, (low + 1, points[0][1])]


def _start_faults(steps: list[tuple[float, float]], min_down: float) -> Iterator[str]:
    if steps[0][1] < 0 or any(a[1] > b[1] for a, b in pairwise(steps)):
        yield "its start costs are negative or fall with the time off"
    if steps[0][0] > max(min_down, 1) and steps[0][1] != steps[-1][1]:
        yield "its first lag is above time_down_minimum, so that an earlier start is a cold one"


def _restarts_early(row: dict[str, float], steps: list[tuple[float, float]]) -> bool:
    """Until a category's last lag, pglib-uc counts the time off from before the first period."""
    off = -row["initial_hours"]
    if off < 0 or steps[0][1] == steps[-1][1]:
        return False
    first = 1 + max(row["min_down"] - off, 0)
    return first + max(row["min_up"], 1) + max(row["min_down"], 1) < steps[-1][0]
