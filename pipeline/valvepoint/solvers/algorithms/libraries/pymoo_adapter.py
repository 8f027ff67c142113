"""Any algorithm of pymoo, of one objective or several, by name, on our repair and scorer."""

import copy
import importlib
import inspect
import math
import pkgutil
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Annotated, Any

import numpy as np
from pymoo.algorithms import moo
from pymoo.algorithms.soo import nonconvex
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem
from pymoo.util.reference_direction import das_dennis

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError, InputWarning, unknown
from valvepoint.solvers.global_random import seeded_globals
from valvepoint.solvers.parameters import Between, Iterations, iterations_for
from valvepoint.solvers.search import SearchProblem, ledger_of

_SIZE_KEYWORDS = ("pop_size", "n_offsprings", "n_points_per_iteration")
# One asks a person to rank its members, and one takes only problems of mixed variables.
_UNUSABLE = {"PINSGA2", "Optuna"}
_UNSEEDED = {"CMOPSO", "PatternSearch"}  # draw some numbers from a generator without a seed


def pymoo_algorithm(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    name: str,
    population: Annotated[int, Between(2)],
    iterations: Iterations,
    keep_repaired: bool = False,
    **options: Any,
) -> None:
    algorithm = _build(name, population, options, len(problem.objectives))
    budget = ledger_of(problem).budget
    has_front = _has_front(_algorithm(name))
    end = "n_gen", iterations + 1
    if budget < math.inf and iterations == iterations_for(budget, population):
        end = "n_eval", int(budget) + population  # a generation may take any number of evaluations
    objectives = len(problem.objectives) if has_front else 1
    seed = int(copy.deepcopy(rng).integers(2**31))  # which leaves the trial's stream as it is
    with seeded_globals(seed):  # CMA-ES seeds NumPy's, which is the caller's too
        set_up(algorithm, problem, rng, end, keep_repaired, n_obj=objectives)
        while algorithm.has_next():
            algorithm.next()
            if has_front and algorithm.opt is not None:  # some keep their best apart
                problem.keep_front(algorithm.opt.get("X"))


def directions(objectives: int, count: int) -> Array:
    """[direction, objective]: shares that add up to 1.

    They are the finest lattice of Das and Dennis that fits, and a few fixed draws for the rest.
    """
    if objectives == 2:
        shares = np.linspace(0, 1, count)
        return np.column_stack([shares, 1 - shares])
    steps = 1
    while math.comb(steps + objectives, objectives - 1) <= count:
        steps += 1
    lattice = das_dennis(steps, objectives)[:count]
    rest = np.random.default_rng(0).dirichlet(np.ones(objectives), count - len(lattice))
    return np.vstack([lattice, rest])


def _build(name: str, population: int, options: dict[str, Any], objectives: int = 2) -> Algorithm:
    kind = _algorithm(name)
    own = inspect.signature(kind.__init__).parameters
    given: dict[str, Any] = next(({key: population} for key in _SIZE_KEYWORDS if key in own), {})
    if _has_front(kind):
        if "ref_dirs" in own:  # one direction for each member
            given = {"ref_dirs": directions(objectives, population)}
        elif "pop_per_ref_point" not in own:
            given = {"pop_size": population}
        options = {k: np.array(v) if isinstance(v, list) else v for k, v in options.items()}
    # Its default operators are shared between instances, and some keep state.
    return copy.deepcopy(kind(**(given | options)))


def _has_front(kind: type) -> bool:
    return kind.__module__.startswith(moo.__name__)


def check_parameters(
    name: str, population: int, iterations: int, keep_repaired: bool = False, **options: Any
) -> None:
    """pymoo swallows a keyword that it does not know, so a misspelt one is caught here."""
    # An algorithm passes keywords on to its parents, and to the helpers in its module.
    own = _algorithm(name)
    helpers = inspect.getmembers(inspect.getmodule(own), inspect.isclass)
    kinds = {*own.__mro__, *(kind for _, kind in helpers if kind.__module__ == own.__module__)}
    signatures = (inspect.signature(kind.__init__) for kind in kinds - {Algorithm, object})
    keywords = {key for signature in signatures for key in signature.parameters}
    for option in options.keys() - keywords:
        raise unknown(f"option of pymoo's {name}:", option, sorted(keywords - {"self", "kwargs"}))
    if name in _UNSEEDED:
        message = f"pymoo's {name} partly ignores the seed, so its trials cannot be repeated."
        warnings.warn(message, InputWarning, stacklevel=1)
    if _has_front(own):
        try:
            _build(name, population, options)
        except Exception as error:  # pymoo raises the bare class
            raise InputError(
                f"pymoo's {name} refuses its parameters. Set them with +algorithm.NAME=…: {error}"
            ) from None


def set_up(
    algorithm: Algorithm,
    problem: SearchProblem,
    rng: np.random.Generator,
    end: tuple[str, int],
    keep_repaired: bool = False,
    evaluate: Callable[[Array], tuple[Array, Array]] | None = None,
    **counts: int,
) -> None:
    if evaluate is None:
        evaluate = problem.evaluate if counts["n_obj"] == 1 else problem.evaluate_objectives
    algorithm.setup(
        _Dispatch(problem, evaluate, keep_repaired, **counts),
        seed=int(rng.integers(1, 2**31)),
        termination=end,
    )


class _Dispatch(Problem):
    def __init__(
        self,
        search: SearchProblem,
        evaluate: Callable[[Array], tuple[Array, Array]],
        keep_repaired: bool,
        **counts: int,
    ) -> None:
        # pymoo divides by each range; repair takes the margin off a fixed unit again.
        upper = np.maximum(search.upper, search.lower + 1e-6)
        super().__init__(n_var=search.size, xl=search.lower, xu=upper, **counts)
        self._score = evaluate
        self._keep_repaired = keep_repaired

    def _evaluate(self, x: Any, out: dict[str, Any], *_: Any, **__: Any) -> None:
        members, out["F"] = self._score(x)
        if self._keep_repaired:  # pymoo sets each entry of `out` on the individuals
            out["X"] = members


def _algorithm(name: str) -> Any:
    for package in (nonconvex, moo):
        if name in _algorithms(package):
            return _algorithms(package)[name]
    raise unknown("pymoo algorithm", name, sorted(optimisers()))


def optimisers() -> dict[str, Any]:
    return _algorithms(nonconvex) | _algorithms(moo)


@cache
def _algorithms(package: ModuleType) -> dict[str, Any]:
    found = {}
    for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        # Some need packages that are not installed, and say so as they like.
        with suppress(Exception):
            for name, kind in vars(importlib.import_module(module.name)).items():
                is_own = inspect.isclass(kind) and kind.__module__ == module.name
                if is_own and issubclass(kind, Algorithm) and name not in _UNUSABLE:
                    found[name] = kind
    return found
