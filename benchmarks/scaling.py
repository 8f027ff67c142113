"""Time and memory as the fleet or the horizon grows. Each case has a fresh process."""

import ctypes
import multiprocessing
import resource
import time
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

import valvepoint
from benchmarks.searches import Row
from valvepoint.model.problem import weighted
from valvepoint.model.system import System, replicate
from valvepoint.solvers.choice import local_solver
from valvepoint.solvers.threads import one_thread
from valvepoint.study.execute.single import plan_one
from valvepoint.study.execute.trial import run_trial


def tenfold() -> Iterator[Row]:
    """`ded10`, which has no losses. Memory is what the search or the solver allocates."""
    base = _in_new_process(_costs, 1, 1)
    for name, copies, days in (("100 units × 24", 10, 1), ("10 units × 240", 1, 10)):
        costs = _in_new_process(_costs, copies, days)
        yield {"Against 10 × 24": name} | {k: f"{v / base[k]:.1f}×" for k, v in costs.items()}


def large_systems() -> Iterator[Row]:
    for name, copies, days in (("ded10", 50, 1), ("deed10", 50, 1), ("deed10", 1, 7)):
        yield _in_new_process(_solve_large, name, copies, days)


def _system(name: str, copies: int, days: int) -> System:
    system = replicate(valvepoint.load_system(name), copies)
    return replace(system, demand=np.tile(system.demand, days))


def _costs(copies: int, days: int) -> dict[str, float]:
    system = _system("ded10", copies, days)
    keys = {"system": system, "polish": "none", "max_evaluations": 30_000}
    trial = plan_one(keys)
    searches = [run_trial(*trial).searched for _ in range(5)]
    tracemalloc.start()
    run_trial(*trial)
    search_memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    steps, problem = [], weighted(system)
    for _ in range(3):
        solver = None
        before, solver, started = _heap(), local_solver(problem), time.perf_counter()
        solver.descend(searches[0].best)
        steps.append((time.perf_counter() - started) / solver.steps)
        solver_memory = _heap() - before
    rounds = [
        valvepoint.solve(system, "pairdp", parameters={"iterations": count}).search_seconds
        for count in (2, 22)
    ]
    return {
        "Time per evaluation": min(s.seconds / s.evaluations for s in searches),
        "Search memory": search_memory,
        "Time per SQP step": min(steps),
        "SQP memory": solver_memory,
        "Time per pairdp iteration": rounds[1] - rounds[0],
    }


def _solve_large(name: str, copies: int, days: int) -> Row:
    system = _system(name, copies, days)
    solution = valvepoint.solve(system, "fpa", max_evaluations=30_000)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # KiB
    return {
        "System": f"{name}: {system.n_units} units × {system.n_periods} periods",
        "Feasible": "yes" if solution.feasible else "no",
        "FPA, 30,000 evaluations (s)": f"{solution.search_seconds:.1f}",
        "SQP (s)": f"{solution.polish_seconds:.1f}",
        "Peak of the process (MB)": f"{peak / 1024:.0f}",
    }


def _heap() -> float:
    """Bytes in use by malloc, which PIQP's memory is part of. It needs glibc."""

    class Statistics(ctypes.Structure):
        _fields_ = [(f"field{k}", ctypes.c_size_t) for k in range(10)]

    if not hasattr(library := ctypes.CDLL(None), "mallinfo2"):
        return np.nan
    library.mallinfo2.restype = Statistics
    found = library.mallinfo2()
    return found.field4 + found.field7  # mapped blocks, and blocks of the heap


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Forked from a fresh server: a spawned process would inherit this one's peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_on_one_thread, function, *arguments).result()


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with one_thread():
        return function(*arguments)
