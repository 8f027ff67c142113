"""Any optimiser of minionpy, by name, on our repair and scorer."""

import inspect
import re
from functools import cache
from typing import Annotated, Any

import numpy as np

from valvepoint.errors import InputError, unknown
from valvepoint.solvers.parameters import Between
from valvepoint.solvers.search import SearchProblem

_NEED_A_START = {"NelderMead", "Dual_Annealing", "L_BFGS_B", "GradientDescent"}
_CATCH_ERRORS = {"Dual_Annealing", "L_BFGS_B"}  # their C++ prints a traceback, and goes on
_UNUSABLE = {"Minimizer", "L_BFGS"}  # one only chooses among the others, and one takes no bounds
_LARGEST_INT = 2**31 - 1  # of its C++


def minion_algorithm(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    name: str,
    population: Annotated[int, Between(4)] | None,
    evaluations_per_variable: Annotated[int, Between(1)],
    **options: Any,
) -> None:
    budget = problem.max_evaluations or evaluations_per_variable * problem.size
    # It refuses equal bounds; repair takes the margin off a fixed unit again.
    upper = np.maximum(problem.upper, problem.lower + 1e-6)
    own: dict[str, float] = {"x_tol": -1.0}
    if population:
        own["population_size"] = population
    held: list[BaseException] = []  # such as the end of the budget, until the optimiser returns

    def fitness_of(members: Any) -> list[float]:
        if len(members) and not held:
            try:
                return problem.evaluate(members)[1].tolist()
            except BaseException as error:
                if name not in _CATCH_ERRORS:
                    raise
                held.append(error)
        return [0.0] * len(members)  # it must be finite, and nothing is kept of it

    optimisers()[name](
        fitness_of,
        list(zip(problem.lower.tolist(), upper.tolist(), strict=True)),
        x0=problem.sample(rng, 1).tolist() if name in _NEED_A_START else None,
        maxevals=min(budget, _LARGEST_INT),
        seed=int(rng.integers(1, _LARGEST_INT)),
        options=own | options,  # without a tolerance, it goes on until the budget is spent
    ).optimize()
    if held:
        raise held[0]


def check_parameters(
    name: str, population: int | None, evaluations_per_variable: int, **options: Any
) -> None:
    """minionpy swallows an option that it does not know. Only its docstrings list them."""
    if name not in optimisers():
        raise unknown("minionpy optimiser", name, sorted(optimisers()))
    text = inspect.getsource(optimisers()[name])
    known = {
        *re.findall(r'"(\w+)"\s*:', text),
        *re.findall(r"- (?:\*\*|``)(\w+)", text),
        "maxiters",
    }
    for option in options.keys() - known:
        raise unknown(f"option of minionpy's {name}:", option, sorted(known))


@cache
def optimisers() -> dict[str, Any]:
    try:
        from minionpy import MinimizerBase
    except ImportError:
        raise InputError(
            'algorithm=minion needs minionpy. In Valvepoint\'s folder, run: pip install ".[minion]"'
        ) from None
    kinds = (kind for kind in MinimizerBase.__subclasses__() if kind.__name__ not in _UNUSABLE)
    return {kind.__name__.replace("Differential_Evolution", "DE"): kind for kind in kinds}
