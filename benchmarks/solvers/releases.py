"""Thermal systems in this checkout and in an earlier commit, which take turns."""

from collections.abc import Iterator
from itertools import product
from statistics import median

import numpy as np

from benchmarks.history import LAST_RELEASE, beside
from benchmarks.searches import Row

_TURNS = 25

# Both commits run this. Each function but `digest` returns its seconds and its result.
_WORK = """
import hashlib, importlib.util, time, numpy as np, valvepoint
from valvepoint.model.problem import weighted
from valvepoint.solvers.search import SearchProblem

def find(name, home, earlier_home):
    # The solvers' modules have moved since the earlier releases.
    is_current = importlib.util.find_spec("valvepoint.solvers.choice")
    module = importlib.import_module(f"valvepoint.solvers.{home if is_current else earlier_home}")
    return getattr(module, name)

sqp = find("sqp", "choice", "polish.sqp")
slsqp = find("slsqp", "choice", "polish.slsqp")
prove_bound = find("prove_bound", "proof", "bounds")

def timed(work):
    started = time.process_time()
    result = work()
    return time.process_time() - started, result

def evaluate(name, seed):
    search = SearchProblem(weighted(valvepoint.load_system(name)))
    members = search.sample(np.random.default_rng(seed), 60)
    return timed(lambda: [search.evaluate(members)[1] for _ in range(2000)][-1].min())

def polish(name, seed, method):
    problem = weighted(valvepoint.load_system(name))
    found = valvepoint.solve(name, "fpa", polish="none", max_evaluations=30_000, seed=seed)
    start = problem.judge(found.schedule)
    return timed(lambda: method(problem, start)[0].value)

def bound(name, weight):
    problem = weighted(valvepoint.load_system(name), weight)
    return timed(lambda: prove_bound(problem, 600).value)

def search(name, algorithm, parameters, seed):
    keys = {"parameters": parameters, "polish": "none", "seed": seed}
    return timed(lambda: valvepoint.solve(name, algorithm, **keys).value)

def digest(name, algorithm, keys, seed):
    keys |= {"polish": "none", "max_evaluations": 3000, "seed": seed}
    found = valvepoint.solve(name, algorithm, **keys)
    return hashlib.sha256(found.schedule.tobytes()).hexdigest()
"""
_CASES = {
    "Evaluation, `ceed40`": "evaluate('ceed40', {})",
    "Evaluation, `deed10`": "evaluate('deed10', {})",
    "`sqp`, `ed140`": "polish('ed140', {}, sqp)",
    "`sqp`, `deed5`": "polish('deed5', {}, sqp)",
    "`sqp`, `deed10`": "polish('deed10', {}, sqp)",
    "`slsqp`, `ceed40`": "polish('ceed40', {}, slsqp)",
    "Convex bound, `deed10 weight=0`": "bound('deed10', 0.0)",
    "Branching, `ed13`": "bound('ed13', 1.0)",
    "Branching, `ceed40`": "bound('ceed40', 1.0)",
    "Pair moves, `deed5`": "search('deed5', 'pairdp', dict(iterations=20), {})",
    "`auto` to a gap of 1%, `deed5`": "search('deed5', 'auto', dict(gap=0.01), {})",
}
_SEARCHES = ["random", "fpa", "de", "pso", "sca", "hsca", "appfpa", "nsga2"]
_SEARCHES += ["woa", "jaya", "tlbo", "abc", "gwo", "ga", "lshade", "jso"]
_PROBLEMS = [
    *((name, {}) for name in ("ceed40", "ed15_ramp", "ed140", "mf10", "deed5", "deed10")),
    ("deed5", {"weight": 0.5, "periodic": True}),
    ("deed5", {"reserve": 0.05}),
    ("deed5", {"objective": "emission_cap", "emission_cap": 19000}),
    ("deed10", {"constraints": "penalty"}),
]


def speed(commit: str = LAST_RELEASE) -> Iterator[Row]:
    """Processor time. A first turn loads the kernels, and is dropped."""
    with beside(commit, _WORK) as sides:
        for case, work in _CASES.items():
            turns = [[side(work.format(k)) for side in sides] for k in (0, *range(_TURNS))]
            seconds, results = np.array(turns[1:]).T  # each [side, turn]
            yield {
                "Work": case,
                f"{commit} (ms)": f"{1e3 * median(seconds[0]):.1f}",
                "Now (ms)": f"{1e3 * median(seconds[1]):.1f}",
                "Ratio": f"{median(seconds[1] / seconds[0]):.2f}",
                "Largest change of a result": f"{np.abs(results[1] / results[0] - 1).max():.0e}",
            }


def repeats(commit: str = LAST_RELEASE) -> Iterator[Row]:
    """Whether each search ends at the same schedule, to the last bit."""
    with beside(commit, _WORK) as (then, now):
        for algorithm in _SEARCHES:
            calls = [
                f"digest({name!r}, {algorithm!r}, {keys}, {seed})"
                for (name, keys), seed in product(_PROBLEMS, range(3))
                if algorithm != "nsga2" or name.startswith(("ceed", "deed"))  # it needs emission
            ]
            same = sum(then(call) == now(call) for call in calls)
            yield {"Algorithm": algorithm, f"The same as in {commit}": f"{same} of {len(calls)}"}
