"""Any optimiser of minionpy, by name, on our repair and scorer."""

import inspect
import re
from functools import cache
from typing import Annotated, Any

import numpy as np

from valvepoint.errors import InputError, unknown
from valvepoint.solvers.parameters import Between
from valvepoint.solvers.search import SearchProblem

_NEED_A_START = {"NelderMead", "Dual_Annealing", "L_BFGS", "L_BFGS_B", "GradientDescent"}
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
    optimisers()[name](
        lambda members: problem.evaluate(members)[1].tolist() if len(members) else [],
        list(zip(problem.lower.tolist(), upper.tolist(), strict=True)),
        x0=problem.sample(rng, 1).tolist() if name in _NEED_A_START else None,
        maxevals=min(budget, _LARGEST_INT),
        seed=int(rng.integers(1, _LARGEST_INT)),
        options=own | options,  # without a tolerance, it goes on until the budget is spent
    ).optimize()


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
        from minionpy import Minimizer, MinimizerBase
    except ImportError:
        raise InputError(
            'algorithm=minion needs minionpy. In Valvepoint\'s folder, run: pip install ".[minion]"'
        ) from None
    kinds = (kind for kind in MinimizerBase.__subclasses__() if kind is not Minimizer)
    return {kind.__name__.replace("Differential_Evolution", "DE"): kind for kind in kinds}
