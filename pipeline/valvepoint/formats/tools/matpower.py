"""A MATPOWER or PYPOWER case: its generators, its loads and its network."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.account import note_blocks
from valvepoint.formats.cells.measures import multiplied
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.syntax.block import Block
from valvepoint.formats.syntax.embedded import read_code
from valvepoint.formats.syntax.matlab import Code
from valvepoint.formats.table import check_count
from valvepoint.formats.text import listed
from valvepoint.formats.tools.imported import NO_LIMIT, CaseNetwork, ImportedFleet, reference_buses
from valvepoint.formats.units.generators import FleetFields, check_units
from valvepoint.formats.units.segments import MAX_SEGMENTS, through_points
from valvepoint.model.tables import Columns
from valvepoint.wording import counted

CASE = re.compile(r"""^[ \t]*\w+(\.(bus|gen|gencost)|\[["'](bus|gen|gencost)["']\])[ \t]*=""", re.M)

# Columns of the case format, version 2, counted from 0.
_BUS = 0
_BUS_TYPE = 1
_LOAD = 2
_SHUNT = 4
_ISOLATED = 4
_Q_LIMITS = slice(3, 5)
_STATUS = 7
_P_MAX = 8
_P_MIN = 9
_CAPABILITY = slice(10, 12)  # the MW of the curve's two points
_RAMPS = slice(16, 19)
_MODEL = 0
_STARTS = slice(1, 3)
_COUNT = 3
_FIRST = 4
_PIECEWISE = 1
_POLYNOMIAL = 2
_READ = ("bus", "gen", "gencost")
_OF_NO_EFFECT = (*_READ, "branch", "dcline", "baseMVA", "bus_name", "genfuel", "gentype", "areas")
_EXTENSIONS = re.compile(r"reserves|if|softlims|dcline.*|.*_name|version")  # MATPOWER's own
_HARMLESS = re.compile(
    r"function|end\w*|return|define_constants|clear\w*|clc|close|format|warning|more|tic|toc|hold"
    r"|addpath|disp|global|if|else(if)?|for|while|switch|case|otherwise|try|catch|break|continue"
)
_RUNS_CODE = ("eval", "evalc", "evalin", "assignin", "run", "load", "source", "feval")
_INDEXED = re.compile(r"[^=]*?,\s*(\[[\w\s,]+\]|\w+)\s*[)\]]\s*[-+*/]?=\s*(.*)", re.DOTALL)
# By matrix, the names and the places of the columns that are not read.
_UNREAD = {
    "bus": (
        {"QD", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN"},
        {3, *range(5, 13)},
    ),
    "gen": ({"PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "APF"}, {*range(1, 7), 20}),
}


def read_case(text: str, path: Path) -> ImportedFleet:
    """The units that are in service, and the load."""
    blocks, code = read_code(text, path if path.suffix == ".py" else path.with_suffix(".m")) or (
        [],
        [],
    )
    fields = {block.name.partition(".")[2]: block for block in blocks if "." in block.name}
    _refuse_code(code, {block.name.partition(".")[0] for block in fields.values()}, path)
    own = {block.name: block.name.partition(".")[2].partition(".")[0] for block in blocks}
    beyond = [
        b
        for b in blocks
        if own[b.name] not in _OF_NO_EFFECT and not _EXTENSIONS.fullmatch(own[b.name])
    ]
    note_blocks(path, beyond, [])
    buses = _matrix(fields, "bus", _LOAD + 1, path)
    generators = _matrix(fields, "gen", _P_MIN + 1, path)
    costs = _matrix(fields, "gencost", _FIRST + 1, path)
    if len(costs) < len(generators):
        raise InputError(f"{path}: mpc.gencost has fewer rows than mpc.gen. Give one for each.")
    isolated = {bus[_BUS] for bus in buses if bus[_BUS_TYPE] == _ISOLATED}
    serving = [r for r, g in enumerate(generators) if g[_STATUS] > 0 and g[_BUS] not in isolated]
    if not serving:
        raise InputError(f"{path}: no generator is in service. Set the status in mpc.gen to 1.")
    check_count(str(path), len(serving), "units")
    fleet = _fleet(generators, costs, serving, path)
    fuels = list(fields["genfuel"].entries.values()) if "genfuel" in fields else []
    if len(fuels) == len(generators):
        fleet.fields["groups"] = tuple(fuels[row] for row in serving)
    connected = [bus for bus in buses if bus[_BUS] not in isolated]
    load = float(sum(bus[_LOAD] for bus in connected))
    if not np.isfinite(load):
        raise InputError(f"{path}: a load in mpc.bus is not finite. Give a number.")

    off = [f"G{row + 1}" for row in sorted(set(range(len(generators))) - set(serving))]
    shunts = sum(bus[_SHUNT] for bus in connected if len(bus) > _SHUNT)
    cut_off = sum(bus[_LOAD] for bus in buses) - load
    fields |= {t.partition(".")[2]: Block(t, []) for line in code for t in line.targets if "." in t}
    parts = {
        f"{listed(off)}, out of service": off,
        f"{cut_off:g} MW of load on isolated buses": isolated and cut_off,
        "ramp rates": any(generators[row][_RAMPS].any() for row in serving),
        "start-up and shut-down costs": any(costs[row][_STARTS].any() for row in serving),
        "costs of reactive power": len(costs) > len(generators),
        "capability curves": any(generators[row][_CAPABILITY].any() for row in serving),
        "the fixed power factor of dispatchable loads": any(
            _has_power_factor(generators[row]) for row in serving
        ),
        **{f"mpc.{n}": True for n in fields if n not in (*_OF_NO_EFFECT, "version")},
    }
    remarks = []
    if shunts:
        remarks.append(f"Its shunts that take {shunts:g} MW count only with a network.")
    loads = int((fleet.fields["p_min"] < 0).sum())
    if loads:
        remarks.append(f"{counted(loads, 'unit')} can take power, as dispatchable loads do.")
    lacking = tuple(part for part, present in parts.items() if present)
    demand = Profile(np.array([load]), None, "the loads of mpc.bus")
    network = partial(_network, blocks, code, serving, path)
    return ImportedFleet(fleet, demand, tuple(remarks), lacking, network=network)


def _has_power_factor(generator: Array) -> bool:
    is_load = generator[_P_MIN] < 0 and generator[_P_MAX] == 0
    return bool(is_load and generator[_Q_LIMITS].any())


def _network(blocks: list[Block], code: list[Code], serving: list[int], path: Path) -> CaseNetwork:
    """Bus 7 is B7, and the branch in row 7 is L7. What is out of service is left out."""
    fields = {block.name.partition(".")[2]: block for block in blocks}
    for line in code:
        if any(name.partition(".")[2] in (*_READ, "branch", "baseMVA") for name in line.targets):
            raise _changed(line, path)

    def columns(name: str, names: str, needed: int) -> dict[str, Array]:
        """By MATPOWER's names. Columns that a row lacks are 0."""
        wanted = names.split()
        rows = [np.pad(row, (0, len(wanted))) for row in _matrix(fields, name, needed, path)]
        values = np.reshape([row[: len(wanted)] for row in rows], (-1, len(wanted)))
        for row in np.flatnonzero(np.isnan(values).any(axis=1)):
            raise InputError(f"{path}: row {row + 1} of mpc.{name} holds NaN. Give a number.")
        return dict(zip(wanted, values.T, strict=True))

    def named(numbers: Array) -> Any:
        return np.array([f"B{number:.0f}" for number in numbers], dtype=object)

    base = columns("baseMVA", "mva", 1)["mva"][0] / 100  # our impedances are on 100 MVA
    if not base > 0:
        raise InputError(f"{path}: mpc.baseMVA is not above 0. Correct it.")
    bus = columns("bus", "number type pd qd gs bs area vm va kv zone vmax vmin", 13)
    isolated = bus["number"][bus["type"] == _ISOLATED]
    bus = {name: values[bus["type"] != _ISOLATED] for name, values in bus.items()}
    gen = columns("gen", "bus pg qg qmax qmin vg base status pmax", 9)
    gen = {name: values[serving] for name, values in gen.items()}
    branch = columns("branch", "from to r x b a rate_b c ratio shift status angmin angmax", 11)
    kept = (branch["status"] > 0) & ~np.isin([branch["from"], branch["to"]], isolated).any(axis=0)
    branch = {name: values[kept] for name, values in branch.items()}
    limit = np.where(branch["a"] > 0, branch["a"], np.inf)
    emergency = np.where(branch["c"] > 0, branch["c"], branch["rate_b"])
    has_angles = (branch["angmin"] != 0) | (branch["angmax"] != 0)
    names = named(bus["number"])
    tables: dict[str, Columns] = {
        "buses": {
            "bus": names,
            "load": bus["pd"],
            "reactive_load": bus["qd"],
            "shunt_conductance": bus["gs"],
            "shunt_susceptance": bus["bs"],
            "v_min": bus["vmin"],
            "v_max": bus["vmax"],
            "reference": reference_buses(names, bus["type"] == 3, named(gen["bus"]), gen["pmax"]),
        },
        "branches": {
            "branch": [f"L{row + 1}" for row in np.flatnonzero(kept)],
            "from": named(branch["from"]),
            "to": named(branch["to"]),
            "resistance": multiplied(branch["r"], 1 / base),
            "reactance": multiplied(branch["x"], 1 / base),
            "charging": multiplied(branch["b"], base),
            "limit": limit,
            "emergency_limit": np.where(emergency > limit, emergency, np.inf),
            "ratio": np.where(branch["ratio"] == 0, 1.0, branch["ratio"]),
            "shift": branch["shift"],
            "angle_min": np.where(
                has_angles & (branch["angmin"] > -360), branch["angmin"], -np.inf
            ),
            "angle_max": np.where(has_angles & (branch["angmax"] < 360), branch["angmax"], np.inf),
        },
        "units": {
            "bus": named(gen["bus"]),
            "q_min": np.nan_to_num(gen["qmin"], neginf=-NO_LIMIT),
            "q_max": np.nan_to_num(gen["qmax"], posinf=NO_LIMIT),
        },
    }
    lacking = [f"mpc.{name}" for name in fields if name.partition(".")[0] in ("dcline", "if")]
    return CaseNetwork(tables, lacking)


def _changed(line: Code, path: Path) -> InputError:
    return InputError(
        f"{path}, row {line.line}: code ({line.text[:50]}) may change the case, and it is not run "
        "here. Load the case in MATPOWER and write it out with savecase."
    )


def _refuse_code(code: list[Code], cases: set[str], path: Path) -> None:
    for line in code:
        if _may_change(line, cases, first=int(path.suffix != ".py")):
            raise _changed(line, path)


def _may_change(line: Code, cases: set[str], first: int) -> bool:
    """Whether a statement can reach a number that is read. Columns are counted from `first`."""
    word = re.split(r"\W", line.text, maxsplit=1)[0]
    if word in _RUNS_CODE and not re.match(r"\w+\s*=", line.text):
        return True
    if not line.targets:  # a function cannot set its caller's variables, but a script can
        sets = word != "function" and re.search(
            rf"\b({'|'.join(cases)})\b[^=<>~]*=(?!=)", line.text
        )
        called = re.match(r"\w+\s*\(", line.text)
        return bool(sets) or not (called or _HARMLESS.fullmatch(word) or word in cases)
    changed = [name.partition(".") for name in line.targets]
    fields = [field for case, _, field in changed if case in cases and field in ("", *_READ)]
    match = _INDEXED.match(line.text)
    if len(fields) != 1 or fields[0] not in _UNREAD or not match or re.match(r"\[\s*\]", match[2]):
        return bool(fields)
    names, places = _UNREAD[fields[0]]
    columns = re.findall(r"[^\s,\[\]]+", match[1])
    return not all(x in names or (x.isdecimal() and int(x) - first in places) for x in columns)


def _matrix(fields: dict[str, Block], name: str, width: int, path: Path) -> list[Array]:
    if name not in fields:
        raise InputError(f"{path} has no mpc.{name}. Give a whole case, with generator costs.")
    block = fields[name]
    rows = list[Array]()
    cells = [list(block.entries.values())] if block.entries else [row for _, row in block.rows]
    for number, row in enumerate(cells, 1):
        try:
            rows.append(np.array(row, dtype=np.float64))
        except ValueError:
            row = []
        if len(row) < width:
            raise InputError(
                f"{path}: row {number} of mpc.{name} is short or holds text. "
                f"Give at least {width} plain numbers."
            )
    return rows


def _fleet(
    generators: list[Array], costs: list[Array], serving: list[int], path: Path
) -> FleetFields:
    p_min, p_max = np.array([generators[row][[_P_MIN, _P_MAX]] for row in serving]).T
    terms = ("cost_quad", "cost_linear", "cost_const")
    fields: dict[str, Any] = {"p_min": p_min, "p_max": p_max}
    fields |= {name: np.zeros(len(serving)) for name in terms}
    headers = {name: "mpc.gencost" if "cost" in name else "mpc.gen" for name in fields}
    for unit, row in enumerate(serving):
        if not np.isfinite([p_min[unit], p_max[unit], *costs[row]]).all():
            raise InputError(
                f"{path}, generator {row + 1}: a limit or a cost is not finite. Give a number."
            )
        model = costs[row][_MODEL]
        count = int(costs[row][_COUNT])
        data = costs[row][_FIRST:]
        if model == _PIECEWISE and 2 <= count <= min(len(data) // 2, MAX_SEGMENTS + 1):
            points = data[: 2 * count].reshape(count, 2)
            if (np.diff(points[:, 0]) > 0).all():
                through_points(fields, unit, points.tolist())
                continue
        elif model == _POLYNOMIAL and 0 < count <= len(data) and not data[:count][:-3].any():
            for name, term in zip(terms, np.append(np.zeros(3), data[:count])[-3:], strict=True):
                fields[name][unit] = term
            continue
        raise InputError(
            f"{path}: row {row + 1} of mpc.gencost is incomplete, or of a degree above 2. Give a "
            f"polynomial of at most three terms, or 2 to {MAX_SEGMENTS + 1} points in rising MW."
        )
    check_units(fields, lambda unit, _: f"{path}, generator {serving[unit] + 1}")
    return FleetFields(fields | {"units": tuple(f"G{row + 1}" for row in serving)}, headers)
