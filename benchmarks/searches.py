"""Time per evaluation of whole searches on `deed10`, and the values that they reach."""

import time
from collections.abc import Callable, Iterable, Iterator
from statistics import mean, median
from typing import Any

import valvepoint
from benchmarks import peers
from valvepoint.model.problem import weighted
from valvepoint.solvers.choice import make_evaluator, sqp
from valvepoint.solvers.search import SearchProblem

Row = dict[str, str]
_BUDGET, _SEEDS = 60_000, range(3)


def in_turns(work: Iterable[Callable[[int], Any]], seeds: int) -> list[tuple[tuple[Any, ...], ...]]:
    """Each function's processor times and results by seed. A first turn loads the kernels."""
    functions = list(work)
    turns = [[_timed(each, seed) for each in functions] for seed in (0, *range(seeds))]
    return [tuple(zip(*own, strict=True)) for own in zip(*turns[1:], strict=True)]


def _timed(work: Callable[[int], Any], seed: int) -> tuple[float, Any]:
    started = time.process_time()
    result = work(seed)
    return time.process_time() - started, result


def against_peers() -> Iterator[Row]:
    """Equal budgets and populations. Every result gets our repair and SQP, so values compare."""
    problem = weighted(system := valvepoint.load_system("deed10"))
    rivals = [
        ("fpa", "mealpy OriginalFPA", peers.mealpy_fpa),
        ("de", "SciPy differential_evolution", peers.scipy_de),
        ("de", "pymoo DE", peers.pymoo_de),
    ]
    for algorithm, name, peer in rivals:
        ours, times, repaired, polished = [], [], [], []
        for seed in _SEEDS:  # in turns, so that a busy machine slows both alike
            ours.append(valvepoint.solve(system, algorithm, max_evaluations=_BUDGET, seed=seed))
            objective, started = peers.Objective(SearchProblem(problem)), time.perf_counter()
            found = peer(objective, _BUDGET, seed).reshape(system.n_periods, -1)
            times.append((time.perf_counter() - started) / objective.evaluations)
            start = problem.judge(make_evaluator(problem).repair(found))
            repaired.append(start)
            polished.append(sqp(problem, start)[0].value)
        own = median(solution.search_seconds / solution.evaluations for solution in ours)
        yield {
            "Ours": algorithm,
            "Peer": name,
            "µs per evaluation": f"{1e6 * own:.2f} / {1e6 * median(times):.1f}",
            "Ratio": f"{median(times) / own:.1f}×",
            "Mean cost": f"{mean(s.value_before_polish for s in ours):.0f} / "
            f"{mean(start.value for start in repaired):.0f}",
            "After SQP": f"{mean(s.value for s in ours):.0f} / {mean(polished):.0f}",
        }


def among_ours() -> Iterator[Row]:
    """Against FPA at w = 1, each at its default population."""
    cases = [(name, {}, 1.0) for name in ("fpa", "de", "pso", "sca", "hsca", "appfpa")]
    cases += [("appfpa", {"ramp_repair": "random"}, 1.0), ("fpa", {}, 0.5)]
    cases += [("nsga2", {"engine": engine}, 0.5) for engine in ("kernels", "pymoo")]
    system, runs = valvepoint.load_system("deed10"), [[] for _ in cases]
    for seed in range(5):
        for (name, parameters, weight), solutions in zip(cases, runs, strict=True):
            keys = {"parameters": parameters, "weight": weight, "max_evaluations": _BUDGET}
            solutions.append(valvepoint.solve(system, name, seed=seed, **keys))
    times = [median(s.search_seconds / s.evaluations for s in solutions) for solutions in runs]
    for (name, parameters, weight), solutions, seconds in zip(cases, runs, times, strict=True):
        yield {
            "Algorithm": " ".join([name, *(f"{k}={v}" for k, v in parameters.items())]),
            "w": f"{weight:g}",
            "µs per evaluation": f"{1e6 * seconds:.2f}",
            "Against FPA": f"{seconds / times[0]:.2f}×",
            "Mean value after SQP": f"{mean(s.value for s in solutions):.0f}",
        }
