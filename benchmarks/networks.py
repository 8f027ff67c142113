"""DC networks against PyPSA, with building and prices; and the memory of ten times the buses."""

import logging
import sys
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from typing import Any

import numpy as np
import pandas as pd

import valvepoint
from benchmarks.year import PYPSA_OPTIONS, made_up_year
from valvepoint.cli import main
from valvepoint.model.changes.scenario import with_commitment, with_network, with_prices
from valvepoint.model.changes.windows import cut
from valvepoint.model.system import System, make_system
from valvepoint.model.terms.network import Network, network_of
from valvepoint.model.terms.thermal.commitment import Commitment, commitment_of

_UNSERVED = 10_000.0
_DAY = 0.85 - 0.15 * np.cos(2 * np.pi * (np.arange(24) - 3) / 24)  # shares of a case's own load


def on_a_grid(system: System, buses: int, seed: int = 0) -> System:
    """With a mesh of 1.6 branches a bus. One in ten would be overloaded at the mean flow's peak."""
    rng = np.random.default_rng(seed)
    names = np.array([f"B{k}" for k in range(buses)], dtype=object)
    start = np.append(np.arange(1, buses), rng.integers(1, buses, int(0.65 * buses)))
    end = np.maximum(start - rng.integers(1, 9, len(start)), 0)
    branches = {"branch": [f"L{k}" for k in range(len(start))], "from": names[start]}
    branches |= {"to": names[end], "reactance": rng.uniform(0.02, 0.15, len(start))}
    tables: dict[str, Any] = {
        "buses": {"bus": names, "load": rng.uniform(0.2, 1, buses) * (rng.random(buses) < 0.7)},
        "units": {"bus": rng.choice(names, system.n_units)},
    }

    def with_limits(limit: Any) -> System:
        term = Network.of(system, branches=branches | {"limit": limit}, **tables)
        return with_network(replace(system, terms=(*system.terms, term)), "dc")

    free = with_limits(np.full(len(start), np.inf))
    network = network_of(free)
    assert network
    # Each unit gives its share of the demand, which no limit then forbids.
    outputs = free.upper * (free.demand / free.upper.sum(axis=1))[:, None]
    injections = -free.nodes.loads
    np.add.at(injections.T, free.nodes.unit_index, outputs.T)
    peak = np.abs(network.flow_limits(False).flow.flows(injections)).max(axis=0)
    tight = rng.random(len(start)) < 0.1
    return with_limits(np.where(tight, 1.05 * peak + 1, 3 * peak + free.demand.max() / 20))


def made_up_weeks() -> System:
    """The year of `year.py`, on 73 buses."""
    units, demand, available = made_up_year()
    columns = {
        name: units[name].to_numpy() for name in ("p_min", "p_max", "cost_linear", "cost_const")
    }
    series = available.reindex(columns=units.index, fill_value=np.inf).to_numpy()
    system = make_system("weeks", demand.sum(axis=1), units=tuple(units.index), **columns)
    system = replace(system, availability=series)
    priced = units[units["start_cost"] > 0]
    term = Commitment.of(
        system,
        units={name: units[name] for name in ("min_up", "min_down")},
        starts={
            "unit": priced.index,
            "hours_off": 0 * priced["p_min"],
            "cost": priced["start_cost"],
        },
    )
    system = with_commitment(replace(system, terms=(term,)), "relaxed")
    return with_prices(on_a_grid(system, 73), _UNSERVED, None)


def a_day_of(case: str) -> System:
    """A MATPOWER case with linear costs, under a day's load."""
    with TemporaryDirectory() as folder, redirect_stdout(sys.stderr):
        target = str(Path(folder, "case"))
        assert main(["import", case, "--to", target, "--network", "dc"]) == 0
        system = valvepoint.load_system(target)
    return replace(system, demand=system.demand[0] * _DAY)


def against_pypsa(case: str = "") -> Iterator[dict[str, str]]:
    """In processor seconds, from a system in memory to its schedule and its prices at every bus."""
    year = made_up_weeks()
    systems = {f"Week {k + 1}": cut(year, range(168 * k, 168 * (k + 1))) for k in (2, 15, 28, 41)}
    if case:
        systems[f"A day of {Path(case).stem}"] = a_day_of(case)
    valvepoint.solve(cut(year, range(3)), "auto")  # loads both
    _in_pypsa(cut(year, range(3)))
    for name, system in systems.items():
        started = process_time()
        ours = valvepoint.solve(system, "auto")
        between = process_time()
        theirs = _in_pypsa(system)
        seconds, their_seconds = between - started, process_time() - between
        assert ours.prices is not None and ours.shadow_prices is not None
        yield {
            "Case": name,
            "Limits that bind": str(len(ours.shadow_prices)),
            "Valvepoint, s": f"{seconds:.1f}",
            "PyPSA, s": f"{their_seconds:.1f}",
            "Times as fast": f"{their_seconds / seconds:.1f}",
            "Costs differ by": f"{abs(ours.value / theirs - 1):.0e}",
        }


def _in_pypsa(system: System) -> float:
    """It leaves out the limits of angles, which bind in none of these cases."""
    import pypsa

    term = network_of(system)
    assert term
    branches = pd.DataFrame(term.tables["branches"]).set_index("branch")
    buses = list(system.nodes.names)
    commitment = commitment_of(system).tables
    start_cost = dict(zip(commitment["starts"]["unit"], commitment["starts"]["cost"], strict=True))
    size = np.maximum(np.maximum(system.p_max, -system.p_min), 1e-9)
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        network = pypsa.Network()
        network.set_snapshots(range(system.n_periods))
        network.add("Bus", buses)
        network.add("Load", buses, bus=buses, p_set=pd.DataFrame(system.nodes.loads, columns=buses))
        network.add(
            "Transformer", branches.index, bus0=branches["from"], bus1=branches["to"],
            x=branches["reactance"] * branches["limit"] / 100, s_nom=branches["limit"],
            tap_ratio=branches["ratio"], phase_shift=branches["shift"],
        )  # fmt: skip
        network.add(
            "Generator", system.units, bus=system.nodes.of_units, p_nom=size,
            p_min_pu=system.p_min / size,
            p_max_pu=pd.DataFrame(system.upper / size, columns=system.units),
            marginal_cost=system.cost_linear, stand_by_cost=system.cost_const,
            committable=system.committed, up_time_before=1000,
            start_up_cost=[start_cost.get(unit, 0.0) for unit in system.units],
            min_up_time=commitment["units"]["min_up"].astype(int),
            min_down_time=commitment["units"]["min_down"].astype(int),
        )  # fmt: skip
        if "unserved" in system.term_names:
            loads = pd.DataFrame(system.nodes.loads, columns=buses)
            loads = loads.loc[:, loads.any()]
            network.add(
                "Generator", loads.columns, bus=loads.columns, p_nom=loads.max(),
                p_max_pu=loads / loads.max(), marginal_cost=_UNSERVED,
            )  # fmt: skip
        network.optimize(**PYPSA_OPTIONS)
    logging.disable(logging.NOTSET)
    return float(network.objective)


def memory(sizes: tuple[int, ...] = (240, 2400)) -> Iterator[dict[str, str]]:
    """Python's and NumPy's peak for a day, with a unit for every sixth bus."""
    first = None
    for buses in (24, *sizes):  # the first loads the code
        rng = np.random.default_rng(0)
        count = buses // 6
        p_max = rng.uniform(100, 500, count)
        costs = {
            "cost_linear": rng.uniform(10, 50, count),
            "p_min": np.zeros(count),
            "p_max": p_max,
        }
        system = on_a_grid(make_system("day", 0.7 * p_max.sum() * _DAY, **costs), buses)
        tracemalloc.start()
        found = valvepoint.solve(system, "auto")
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        assert found.feasible and found.shadow_prices is not None
        if buses in sizes:
            first = first or megabytes
            yield {
                "Buses": f"{buses:,}",
                "Limits that bind": str(len(found.shadow_prices)),
                "Peak MB": f"{megabytes:.1f}",
                "Times the first": f"{megabytes / first:.1f}",
            }
