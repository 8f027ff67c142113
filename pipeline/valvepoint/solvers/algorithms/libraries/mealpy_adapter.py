"""Any optimiser of mealpy, by name, on our repair and scorer."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, unknown
from valvepoint.solvers.global_random import seeded_globals
from valvepoint.solvers.parameters import Iterations, iterations_for
from valvepoint.solvers.search import BudgetSpent, SearchProblem, ledger_of

_MAX_EPOCHS = 100_000  # mealpy's own limit
_PILOT_EPOCHS = 10


def mealpy_algorithm(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    name: str,
    population: int,
    iterations: Iterations,
    keep_repaired: bool = False,
    **options: Any,
) -> None:
    build = partial(_optimizer, name, population, options=options)
    ledger = ledger_of(problem)
    epochs = iterations
    if ledger.budget < math.inf:
        # Schedules run by epochs, and an epoch may take any number of evaluations.
        epochs = math.ceil(ledger.budget / _evaluations_per_epoch(problem, build, iterations))
        if iterations != iterations_for(ledger.budget, population):  # the user's own number
            epochs = min(epochs, iterations)
        ledger.restart_clock()
    optimizer = _with_epochs(build, iterations, epochs)
    _solve(optimizer, problem, int(rng.integers(1, 2**31)), keep_repaired)


def _evaluations_per_epoch(
    problem: SearchProblem, build: Callable[[int], Any], iterations: int
) -> float:
    """From a short run that is thrown away, and is the same for every seed."""
    ledger = ledger_of(problem)
    marks = list[int]()
    pilot = SearchProblem(ledger.problem, ledger.penalty_factor, int(ledger.budget))
    optimizer = _with_epochs(build, iterations, _PILOT_EPOCHS)
    evolve = optimizer.evolve

    def marked(epoch: int) -> None:
        marks.append(pilot.evaluations)
        evolve(epoch)

    optimizer.evolve = marked
    with suppress(BudgetSpent, Exception):  # a real fault shows in the real run
        _solve(optimizer, pilot, 1)
        marks.append(pilot.evaluations)
    if len(marks) < 2:
        return float(ledger.budget / iterations)
    return max((marks[-1] - marks[0]) / (len(marks) - 1), 1.0)


def _with_epochs(build: Callable[[int], Any], iterations: int, epochs: int) -> Any:
    try:
        return build(epochs)
    except InputError:  # an option whose range depends on the epochs was checked for `iterations`
        optimizer = build(iterations)
        optimizer.epoch = epochs
        return optimizer


def _solve(optimizer: Any, problem: SearchProblem, seed: int, keep_repaired: bool = False) -> None:
    from mealpy import FloatVar

    def fitness_of(member: Array) -> float:
        repaired, fitness = problem.evaluate(member[None])
        if keep_repaired:  # mealpy hands over the agent's own array
            member[:] = repaired[0]
        return float(fitness[0])

    task = {
        "bounds": FloatVar(problem.lower, np.maximum(problem.upper, problem.lower + 1e-6)),
        "obj_func": fitness_of,
        "minmax": "min",
        "log_to": None,
    }
    with seeded_globals(seed):  # some optimisers draw from those
        optimizer.solve(task, seed=seed)


def check_parameters(
    name: str, population: int, iterations: int, keep_repaired: bool = False, **options: Any
) -> None:
    _optimizer(name, population, iterations, options)


def _optimizer(name: str, population: int, iterations: int, options: dict[str, Any]) -> Any:
    if name not in optimisers():
        raise unknown("mealpy optimiser", name, sorted(optimisers()))
    kind = optimisers()[name]
    keywords = inspect.signature(kind).parameters.keys() - {"epoch", "pop_size", "kwargs"}
    for option in options.keys() - keywords:
        raise unknown(f"option of mealpy's {name}:", option, sorted(keywords))
    try:
        return kind(epoch=min(iterations, _MAX_EPOCHS), pop_size=population, **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"mealpy's {name} refuses its parameters. Change them: {error}") from None


@cache
def optimisers() -> dict[str, Any]:
    try:
        import mealpy
    except ImportError:
        raise InputError(
            'algorithm=mealpy needs mealpy. In Valvepoint\'s folder, run: pip install ".[mealpy]"'
        ) from None
    found: dict[str, Any] = mealpy.get_all_optimizers(verbose=False)
    return found
