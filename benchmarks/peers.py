"""mealpy, SciPy and pymoo as their users would run them, on a vectorised NumPy objective.

The objective prices imbalance and ramps, and repairs nothing. That is the cheapest per evaluation,
so the ratios of speed are on the peers' side.
"""

import numpy as np
from mealpy import FPA, FloatVar
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution

from valvepoint.model.scoring import imbalance, unit_costs
from valvepoint.model.system import Array, System
from valvepoint.solvers.search import SearchProblem

_PENALTY = 100.0  # $ per MW²
_FACTOR, _RATE = 0.423, 0.885  # as in our DE


class Objective:
    def __init__(self, search: SearchProblem) -> None:
        self.system: System = search.system
        self.lower, self.upper = search.lower, search.upper
        self.evaluations = 0

    def __call__(self, members: Array) -> Array:
        s = self.system
        output = members.reshape(-1, s.n_periods, s.n_units)
        self.evaluations += len(output)
        step = output[:, 1:] - output[:, :-1]
        steep = np.maximum(np.maximum(step - s.ramp_up, -step - s.ramp_down), 0)
        squares = (imbalance(s, output) ** 2).sum(axis=1) + (steep**2).sum(axis=(1, 2))
        return unit_costs(s, output).sum(axis=(1, 2)) + _PENALTY * squares


def mealpy_fpa(objective: Objective, budget: int, seed: int) -> Array:
    task = {
        "bounds": FloatVar(objective.lower, objective.upper),
        "obj_func": lambda member: objective(member)[0],
        "minmax": "min",
        "log_to": None,
    }
    return FPA.OriginalFPA(budget // 30 - 1, 30, p_s=0.8).solve(task, seed=seed).solution


def scipy_de(objective: Objective, budget: int, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    return differential_evolution(
        lambda columns: objective(columns.T),
        list(zip(objective.lower, objective.upper, strict=True)),
        strategy="rand1bin",
        init=rng.uniform(objective.lower, objective.upper, (60, len(objective.lower))),
        maxiter=budget // 60 - 1,
        mutation=_FACTOR,
        recombination=_RATE,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=rng,
    ).x


def pymoo_de(objective: Objective, budget: int, seed: int) -> Array:
    class Dispatch(Problem):
        def _evaluate(self, x: Array, out: dict[str, Array], *_: object, **__: object) -> None:
            out["F"] = objective(x)

    task = Dispatch(n_var=len(objective.lower), xl=objective.lower, xu=objective.upper)
    algorithm = DE(pop_size=60, variant="DE/rand/1/bin", F=_FACTOR, CR=_RATE)
    return minimize(task, algorithm, ("n_evals", budget), seed=seed).X
