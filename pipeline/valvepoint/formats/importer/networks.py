"""The network of an import: whether another tool's is kept, and which taps are controls."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from valvepoint.errors import InputError, unknown
from valvepoint.formats.account import leave_out
from valvepoint.formats.cells.numbers import readings
from valvepoint.formats.text import listed
from valvepoint.formats.tools.imported import ImportedFleet
from valvepoint.model.system import System
from valvepoint.model.tables import Columns
from valvepoint.model.terms.network import Network, network_of

_TAPS = re.compile(r"(?:(.+)=)?([\d.]+):([\d.]+)(?::([\d.]+))?")


def with_case_network(
    build: Callable[[Mapping[str, Columns]], System],
    source: ImportedFleet,
    needed: bool,
    simplify: bool,
) -> tuple[System, list[str]]:
    """The system that `build` makes of a case's tables, and remarks on its network.

    A network that is not `needed` is left out if it cannot be held, and stops nothing.
    """
    if source.network is None:
        return build(source.tables), []
    try:
        network = source.network()
        if network.lacking and not simplify:
            raise InputError(
                f"The network has what the model cannot hold: {'; '.join(network.lacking)}. Add "
                "--simplify to import it without them."
            )
        tables = dict(source.tables)
        for file, more in network.tables.items():
            own = tables.get(file, {})
            if file == "ties":
                more = {name: [*own.get(name, ()), *values] for name, values in more.items()}
            tables[file] = {**own, **more}
        remarks = [f"Left out of the network: {what}." for what in network.lacking]
        return _without_fixed_shunts(build(tables)), remarks
    except InputError as error:
        if needed:
            raise
        return build(source.tables), [f"The network is ignored, and is not kept. {error}"]


def _without_fixed_shunts(system: System) -> System:
    """A capacitor that a user gives beside a case takes the place of the case's own at its bus."""
    network = network_of(system)
    if network is None:
        return system
    buses = dict(network.tables["buses"])
    replaced = np.isin(buses["bus"], network.tables["capacitors"]["bus"])
    for bus in buses["bus"][replaced & (buses["shunt_susceptance"] != 0)]:
        leave_out(f"The fixed shunt at {bus}", "a capacitor takes its place")
    buses["shunt_susceptance"] = np.where(replaced, 0.0, buses["shunt_susceptance"])
    return _with_table(system, network, "buses", buses)


def _with_table(system: System, network: Network, file: str, rows: Columns) -> System:
    changed = replace(network, tables={**network.tables, file: rows})
    return replace(system, terms=tuple(changed if x is network else x for x in system.terms))


def with_taps(system: System, options: Sequence[str]) -> System:
    """Each option is `[BRANCHES=]LOW:HIGH[:STEP]`. With no names, it means all transformers."""
    network = network_of(system)
    if network is None:
        raise InputError("--taps needs a network. Give a case that has one, or --branches.")
    branches = {name: values.copy() for name, values in network.tables["branches"].items()}
    for option in options:
        match = _TAPS.fullmatch(option.replace(" ", ""))
        numbers = [readings(text).get(".") for text in match.groups("0")[1:]] if match else [None]
        if not match or None in numbers or not 0 < float(match[2]) <= float(match[3]):
            raise InputError(
                f"--taps {option} gives no range. Write it as 0.9:1.1, with steps as "
                "0.9:1.1:0.0125, or for some branches as L11,L12=0.9:1.1."
            )
        chosen = branches["ratio"] != 1
        if match[1]:
            chosen = np.any([_branch(branches, name) for name in match[1].split(",")], axis=0)
        if not chosen.any():
            raise InputError(
                f"No branch has a ratio other than 1. Name some: --taps L1,L2={option}"
            )
        for column, value in zip(("ratio_min", "ratio_max", "ratio_step"), numbers, strict=True):
            branches[column][chosen] = value
    return _with_table(system, network, "branches", branches)


def _branch(branches: Columns, name: str) -> Any:
    """By its name, or as papers give it, by the numbers of its buses: 6-9."""
    ends = {f"B{number}" for number in name.split("-")}
    pairs = zip(branches["from"], branches["to"], strict=True)
    found = (branches["branch"] == name) | np.array([set(pair) == ends for pair in pairs])
    if not found.any():
        raise unknown("branch in --taps:", name, branches["branch"])
    return found


def network_remarks(system: System) -> Iterator[str]:
    network = network_of(system)
    if network is None:
        return
    branches = network.tables["branches"]
    size = f"{len(network.tables['buses']['bus'])} buses and {len(branches['branch'])} branches"
    if system.network == "none":
        yield f"The network is ignored, unless you run with network=dc. Its {size} are kept."
    else:
        yield f"The network of {size} applies, as network={system.network}."
    taps = branches["branch"][np.isfinite(branches["ratio_min"])].tolist()
    if taps:
        yield f"Under network=ac, the ratios of {listed(taps, 20)} are controls."
