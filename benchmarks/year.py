"""A year: convex and whole, in weeks against PyPSA, and in thousands of windows and draws."""

import logging
import resource
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter, process_time

import numpy as np
import pandas as pd

import valvepoint
from valvepoint.model.changes.windows import cut
from valvepoint.model.system import System, make_system
from valvepoint.study.plan.planner import plan_study

_UNSERVED = 10_000.0
_KINDS = pd.DataFrame(  # with the number of each in each of three areas
    [
        ("nuclear", (1, 0, 0), 390, 400, 8, 200, 24, 48, 60_000),
        ("big_coal", (1, 1, 0), 140, 350, 20, 900, 24, 48, 35_000),
        ("coal", (3, 3, 1), 60, 155, 21, 450, 8, 8, 22_000),
        ("small_coal", (4, 3, 0), 30, 75, 22, 250, 8, 4, 11_000),
        ("combined", (2, 3, 5), 170, 355, 26, 700, 8, 5, 28_000),
        ("gas", (7, 9, 11), 22, 55, 31, 450, 3, 3, 5_500),
        ("oil", (4, 4, 4), 8, 20, 95, 350, 1, 1, 50),
        ("old_oil", (2, 0, 5), 5, 12, 85, 400, 4, 2, 700),
    ],
    columns=[
        *("group", "counts", "p_min", "p_max", "cost_linear", "cost_const"),
        *("min_up", "min_down", "start_cost"),
    ],
)
_TIES = pd.DataFrame(
    [("AB", "A", "B", 1200), ("AC", "A", "C", 600), ("BC", "B", "C", 500)],
    columns=["tie", "from", "to", "limit"],
)
Tables = tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]  # units, demand, availability

PYPSA_OPTIONS = {
    "linearized_unit_commitment": True,
    "io_api": "direct",  # its fastest way to HiGHS
    "solver_options": {"threads": 1, "output_flag": False},
}


def convex_fleet(units: int, hours: int) -> System:
    """Quadratic costs and ramps that often bind, under a load with a daily and a weekly wave."""
    rng, hour = np.random.default_rng(0), np.arange(hours)
    p_max = rng.uniform(50, 500, units)
    costs = {"cost_linear": rng.uniform(10, 40, units), "cost_quad": rng.uniform(2e-3, 0.03, units)}
    ramp = p_max * rng.uniform(0.05, 0.2, units)
    load = 0.6 + 0.17 * np.sin(2 * np.pi * hour / 24) + 0.08 * np.sin(2 * np.pi * hour / 168)
    demand = p_max.sum() * (load + rng.uniform(-0.015, 0.015, hours))
    limits = {"p_min": p_max / 4, "p_max": p_max, "ramp_up": ramp, "ramp_down": ramp}
    return make_system("convex", demand, **costs, **limits)


def convex_year() -> Iterator[dict[str, str]]:
    """Each horizon in a process of its own, so that the peak of memory is its own too."""
    first = None
    for hours in (876, 8760):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, busy, megabytes, gap = pool.submit(_solve_convex, hours).result()
        first = first or busy
        yield {
            "Hours": str(hours),
            "Proven gap": f"{gap:.0e}",
            "Seconds": f"{seconds:.1f}",
            "Processor seconds": f"{busy:.1f}",
            "Times the first": f"{busy / first:.1f}",
            "Peak MB": f"{megabytes:.0f}",
        }


def _solve_convex(hours: int) -> tuple[float, float, float, float]:
    valvepoint.solve(convex_fleet(3, 2), "auto")  # loads the kernels
    system, started, busy = convex_fleet(54, hours), perf_counter(), process_time()
    found = valvepoint.solve(system, "auto")
    assert found.feasible
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return perf_counter() - started, process_time() - busy, peak, found.gap_to_bound


def made_up_year() -> Tables:
    """Of the size of RTS-GMLC: 73 thermal units, often two to a plant, and 80 farms."""
    rng, hour, rows = np.random.default_rng(0), np.arange(8736), []
    for kind in _KINDS.to_dict("records"):
        for area, count in zip("ABC", kind.pop("counts"), strict=True):
            fuel = rng.uniform(0.9, 1.1, count).repeat(2)[:count] * kind["cost_linear"]
            rows += [kind | {"area": area, "cost_linear": round(cost, 2)} for cost in fuel]
    summer, day = -np.cos(2 * np.pi * hour / 8736), -np.cos(2 * np.pi * (hour - 2) / 24)
    series = {}
    for number in range(80):
        size, shape = 35, np.clip(1.2 * day, 0, 1) * rng.uniform(0.6, 1, 364).repeat(24)
        if number < 4:
            fronts = np.convolve(rng.normal(size=8736), np.ones(36) / 6, "same")
            size, shape = 600, np.clip(0.33 - 0.1 * summer + 0.35 * fronts, 0, 1)
        series[f"U{len(rows)}"] = (size * shape).round(1)
        rows.append({"group": "farm", "area": "ABC"[number % 3], "p_max": size})
    units = pd.DataFrame(rows).fillna(0).rename(lambda k: f"U{k}").rename_axis("unit")
    load = 1450 + 330 * summer + (280 + 130 * summer) * day - 110 * (hour // 24 % 7 > 4)
    demand = {area: (load * rng.uniform(0.97, 1.03, 8736)).round(1) for area in "ABC"}
    return units, pd.DataFrame(demand), pd.DataFrame(series)


def against_pypsa(weeks: tuple[int, ...] = (2, 15, 28, 41)) -> Iterator[dict[str, str]]:
    """Relaxed commitment, from the year in memory to a week's schedule and prices.

    There are no ramps and no steps in the costs, which the two would relax differently.
    """
    units, demand, available = tables = made_up_year()
    with TemporaryDirectory() as folder:
        units.drop(columns="start_cost").to_csv(Path(folder, "units.csv"))
        starts = pd.DataFrame({"hours_off": 0, "cost": units["start_cost"]})
        starts[starts["cost"] > 0].to_csv(Path(folder, "starts.csv"))
        demand.add_prefix("demand.").to_csv(Path(folder, "demand.csv"), index=False)
        available.to_csv(Path(folder, "availability.csv"), index=False)
        _TIES.to_csv(Path(folder, "ties.csv"), index=False)
        year = valvepoint.load_system(folder)

    def ours(periods: range) -> float:
        keys = {"commitment": "relaxed", "unserved_price": _UNSERVED}
        return valvepoint.solve(cut(year, periods), "auto", **keys).value

    def timed(periods: range) -> Iterator[float]:
        for solver in (ours, lambda periods: _in_pypsa(tables, periods)):
            started = process_time()
            yield solver(periods)
            yield process_time() - started

    list(timed(range(3)))  # loads both
    sums = np.zeros(4)
    for week in [*weeks, None]:
        if week is not None:
            sums += (found := list(timed(range(168 * week, 168 * (week + 1)))))
        cost, seconds, their_cost, their_seconds = sums if week is None else found
        yield {
            "Week": "all" if week is None else str(week + 1),
            "Valvepoint, s": f"{seconds:.1f}",
            "PyPSA, s": f"{their_seconds:.1f}",
            "Times as fast": f"{their_seconds / seconds:.1f}",
            "Costs differ by": f"{abs(cost / their_cost - 1):.0e}",
        }


def _in_pypsa(tables: Tables, periods: range) -> float:
    import pypsa

    units, demand, available = tables[0], tables[1].loc[periods], tables[2].loc[periods]
    thermal, farms = units.drop(available.columns), units.loc[available.columns]
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        network, areas, ties = pypsa.Network(), list(demand), _TIES.set_index("tie")
        network.set_snapshots(periods)
        network.add("Bus", areas)
        network.add("Load", areas, bus=areas, p_set=demand)
        network.add(
            "Link", ties.index, bus0=ties["from"], bus1=ties["to"], p_nom=ties["limit"], p_min_pu=-1
        )
        network.add("Generator", areas, bus=areas, p_nom=5000, marginal_cost=_UNSERVED)
        sizes = farms["p_max"]
        network.add(
            "Generator", farms.index, bus=farms["area"], p_nom=sizes, p_max_pu=available / sizes
        )
        network.add(
            "Generator", thermal.index, bus=thermal["area"], p_nom=thermal["p_max"],
            p_min_pu=thermal["p_min"] / thermal["p_max"], marginal_cost=thermal["cost_linear"],
            stand_by_cost=thermal["cost_const"], start_up_cost=thermal["start_cost"],
            min_up_time=thermal["min_up"].astype(int), committable=True, up_time_before=1000,
            min_down_time=thermal["min_down"].astype(int),
        )  # fmt: skip
        network.optimize(**PYPSA_OPTIONS)
    logging.disable(logging.NOTSET)
    return float(network.objective)


def many_episodes(counts: tuple[int, ...] = (1000, 10_000)) -> Iterator[dict[str, str]]:
    """Ten days under ever more draws, in processor seconds. Storing is the run less its solves."""
    with TemporaryDirectory() as folder:
        units = {"unit": list("ABC"), "p_min": 0, "p_max": 100, "cost_linear": [20, 40, 60]}
        units |= {"forced_outage_rate": 0.1, "repair_hours": 20}
        (system := Path(folder, "plant")).mkdir()
        pd.DataFrame(units).to_csv(system / "units.csv", index=False)
        demand = pd.DataFrame({"demand": 170 + 60 * np.sin(np.arange(240) / 4)})
        demand.to_csv(system / "demand.csv", index=False)
        keys = {"system": str(system), "algorithm": "auto", "polish": "none", "window": "days"}
        keys |= {"unserved_price": _UNSERVED, "executor": "serial", "tracking": "none"}
        first = None
        for count in (20, *counts):  # the first loads the code
            output = Path(folder, str(count))
            asked = keys | {"draw": range(count // 10), "output": str(output), "report": False}
            times = [process_time()]
            plan_study(asked)
            times.append(process_time())
            valvepoint.run_study(quiet=True, **asked)
            times.append(process_time())
            valvepoint.load_report(output).write(output)
            plan, run, report = np.diff([*times, process_time()])
            solves = valvepoint.load_results(output)["cpu_seconds"].sum()
            if count in counts:
                first = first or run - solves + report
                yield {
                    "Trials": f"{count:,}",
                    "Plan, s": f"{plan:.1f}",
                    "Store, s": f"{run - plan - solves:.1f}",
                    "Report, s": f"{report:.1f}",
                    "Times the first": f"{(run - solves + report) / first:.1f}",
                }
