"""`valvepoint import`."""

import argparse
import re
import shlex
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.commands.terminal.text import print_table, system_features
from valvepoint.errors import InputError
from valvepoint.formats.folder import builtin_names, write_system
from valvepoint.formats.importer.assembly import import_system
from valvepoint.formats.importer.inputs import Inputs
from valvepoint.formats.terms.reading import FILES
from valvepoint.formats.time.ordering import lasting
from valvepoint.formats.units.losses import warn_if_implausible
from valvepoint.limits import MAX_VARIABLES
from valvepoint.model.curves import unit_costs, unit_emissions
from valvepoint.model.system import UNIT_COLUMNS, System
from valvepoint.model.terms.network import NETWORKS
from valvepoint.solvers.general.impossibility import why_impossible
from valvepoint.wording import counted

_SHOWN = 10  # units, of a fleet that is more than twice as large


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a table of units, or another tool's case or folder")
    add("--to", required=True, metavar="DIR", type=Path, help="the new system folder")
    add("--columns", metavar="a=cost_quad,...", help="what columns mean, by header or by place")
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--set", metavar="p_min=0,...", help="one number for all units, in a new column", **many)
    add("--ignore", metavar="NAME,...", help="columns, tables or variables to leave out", **many)
    add("--demand", metavar="MW|FILE", help="one demand, or a profile")
    add("--demand-column", metavar="NAME", help="its column or zone; A+B or sum to add", **many)
    add("--duration-hours", type=float, metavar="HOURS", help="the length of every period")
    add("--availability", metavar="FILE", help="upper limits by period; may be repeated", **many)
    add("--availability-shares", action="store_true", help="those are fractions of p_max")
    add("--segments", metavar="FILE", help="cost curves in pieces, or offers")
    add("--zones", metavar="FILE", help="prohibited zones: unit, low, high")
    for kind in FILES:
        add(
            f"--{kind.replace('_', '-')}",
            metavar="FILE",
            help=f"a table like a system's {kind}.csv",
        )
    add("--loss-b", metavar="FILE", help="the loss matrix B; B0 and B00 may follow it")
    add("--loss-b0", metavar="FILE", help="the loss vector B0")
    add("--loss-b00", metavar="NUMBER|FILE", help="the loss constant B00")
    add("--loss-scale", type=float, metavar="FACTOR", help="multiplies B alone, as in 1e-4")
    add("--loss-base", type=float, metavar="MVA", help="B and B00 are per unit on this base")
    add("--commitment", action="store_true", help="units may start and stop")
    add("--unserved-price", type=float, metavar="PRICE", help="per MWh of load that is not served")
    add("--surplus-price", type=float, metavar="PRICE", help="per MWh that cannot be placed")
    add("--network", choices=NETWORKS, default="none", help="the system's default (default: none)")
    add("--taps", metavar="[L11,L12=]0.9:1.1[:STEP]", help="ratios that are controls", **many)
    add("--simplify", action="store_true", help="leave out what a case has and the model lacks")
    add("--cost-unit", metavar="TEXT", help="for labels (default: the headers', or $)")
    add("--emission-unit", default="", metavar="TEXT", help="as in t; a stated mass is converted")
    parser.epilog = "FILE#NAME names one table of a file, and FILE#A,B joins tables of units."


def run(args: argparse.Namespace) -> int:
    args.tables = {kind: path for kind in FILES if (path := getattr(args, kind))}
    inputs = Inputs(**{field.name: getattr(args, field.name) for field in fields(Inputs)})
    system, headers, remarks = import_system(args.to.resolve().name, inputs)
    system = replace(system, origin=f"Imported from {Path(args.file).name}")
    if not warn_if_implausible(system, args.loss_b or args.file) and system.n_periods:
        _refuse_impossible(system)
    write_system(system, args.to)

    print(_summary(system), *remarks, "", sep="\n")
    _print_columns(system, headers)
    _print_units(system)
    folder = f"./{args.to}" if str(args.to) in builtin_names() else str(args.to)
    words = [f"system={folder}", "algorithm=auto"]
    if not system.n_periods:
        words.insert(1, "demand=MW")
    if system.n_units * system.n_periods > MAX_VARIABLES:
        words.append("window=weeks")
    print(f"Wrote {args.to}. Solve it with: valvepoint run {shlex.join(words)}")
    return 0


def _refuse_impossible(system: System) -> None:
    """The remedies are keys of a study, and here they are options."""
    found = why_impossible(system)
    if found:
        remedy = re.sub(r"(\w+)_price=", r"--\1-price ", found.remedy)
        if system.commitment == "false" and (found.shortfall or 0) < 0:
            remedy += " If units may stop, add --commitment."
        if system.network == "dc" and not why_impossible(replace(system, network="none")):
            remedy = f"Import it without --network, and run it with network=dc. {found.remedy}"
        raise InputError(f"{system.name}: {found.reason}. {remedy}")


def _print_columns(system: System, headers: dict[str, str]) -> None:
    rows = [
        [headers[name], name, about.measure, *(f"{x:g}" for x in _extremes(values))]
        for name, about in UNIT_COLUMNS.items()
        if name in headers and not (system.cost_segments and name.startswith(("cost", "valve")))
        for values in [getattr(system, name)]
    ]
    rows += [
        [label, name, "", "", ""] for name, label in headers.items() if name not in UNIT_COLUMNS
    ]
    print_table(["in the file", "read as", "measure", "least", "greatest"], rows)
    print()


def _extremes(values: Array) -> tuple[float, float]:
    """Of the units that have this figure."""
    given = values[np.isfinite(values)] if np.isfinite(values).any() else values
    return given.min(), given.max()


def _print_units(system: System) -> None:
    """Each unit's average cost at its limits, in which a wrong reading shows."""
    limits = np.array([system.p_min, system.p_max])
    header = ["unit", "p_min", "p_max"]
    columns = [list(system.units), *([f"{value:g}" for value in limit] for limit in limits)]
    curves = [(system.cost_unit, unit_costs)]
    if system.has_emission:
        curves.append((system.emission_unit or "emission", unit_emissions))
    for measure, curve in curves:
        header += [f"{measure}/MWh at {limit}" for limit in ("p_min", "p_max")]
        columns += map(_per_megawatt_hour, curve(system, limits), limits)
    rows = list(zip(*columns, strict=True))
    if len(rows) > 2 * _SHOWN:
        average = unit_costs(system, limits)[1] / np.maximum(system.p_max, 1e-9)
        order = np.argsort(average, kind="stable")
        rows = [rows[unit] for unit in (*order[: _SHOWN // 2], *order[-_SHOWN // 2 :])]
        print(f"The {_SHOWN // 2} cheapest and the {_SHOWN // 2} dearest of the units, at p_max:")
    print_table(header, rows)
    print()


def _per_megawatt_hour(hourly: Array, output: Array) -> list[str]:
    pairs = zip(hourly.tolist(), output.tolist(), strict=True)
    return [f"{amount / megawatts:z.5g}" if megawatts else "-" for amount, megawatts in pairs]


def _summary(system: System) -> str:
    demand = "no demand"
    if system.n_periods == 1:
        demand = f"a demand of {system.demand[0]:g} MW for {lasting(system.hours[0])}"
    elif system.n_periods:
        lengths = " to ".join(dict.fromkeys(map(lasting, (system.hours.min(), system.hours.max()))))
        demand = (
            f"{system.n_periods} periods of {lengths} with {system.demand.min():g} to "
            f"{system.demand.max():g} MW"
        )
    return (
        f"{counted(system.n_units, 'unit')} of {system.p_min.sum():g} to {system.p_max.sum():g} MW "
        f"in all, and {demand}. Has: {system_features(system)}."
    )
