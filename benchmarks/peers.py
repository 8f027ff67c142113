"""mealpy, SciPy and pymoo as their users would run them, on a vectorised NumPy objective.

The objective prices imbalance and ramps, and repairs nothing. That is the cheapest per evaluation,
so the ratios of speed are on the peers' side.
"""

from typing import Any

import numpy as np
from mealpy import FPA, FloatVar
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from scipy.optimize import differential_evolution

from valvepoint.algebra.arrays import Array
from valvepoint.algebra.polygons import distance
from valvepoint.model.curves import unit_costs
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.losses import imbalance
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


class Areas(Objective):
    """One period: outputs, then flows."""

    def __init__(self, search: SearchProblem) -> None:
        super().__init__(search)
        ties, names = _tables(self.system, "ties")["ties"], np.array(self.system.balances)
        units = np.array([*self.system.loss_units.values()])[:, None] == names
        flows = 1.0 * (ties["to"][:, None] == names) - (ties["from"][:, None] == names)
        self._incidence, self._tie_costs = np.vstack([units, flows]), ties["cost"]

    def __call__(self, members: Array) -> Array:
        s = self.system
        output, flows = np.hsplit(members, [s.n_units])
        squares = ((members @ self._incidence - s.loads[0]) ** 2).sum(axis=1)
        cost = unit_costs(s, output).sum(axis=1) + np.abs(flows) @ self._tie_costs
        return cost + _PENALTY * squares


class Cogeneration(Objective):
    """One period: outputs, the cogeneration units' power and heat, then the boilers' heat."""

    def __init__(self, search: SearchProblem) -> None:
        super().__init__(search)
        tables = _tables(self.system, "heat")
        self._units, self._boilers, regions = (
            tables[name] for name in ("cogeneration", "boilers", "regions")
        )
        corners = np.column_stack([regions["power"], regions["heat"]])
        self._polygons = [corners[regions["unit"] == name] for name in self._units["unit"]]

    def __call__(self, members: Array) -> Array:
        s, c, b = self.system, self._units, self._boilers
        output, p, h, boiled = np.hsplit(members, s.n_units + len(c["unit"]) * np.arange(3))
        cost = unit_costs(s, output).sum(axis=1) + c["cost_const"].sum() + b["cost_const"].sum()
        cost += p @ c["cost_linear"] + p**2 @ c["cost_quad"] + (p * h) @ c["cross"]
        cost += h @ c["heat_linear"] + h**2 @ c["heat_quad"]
        cost += boiled @ b["heat_linear"] + boiled**2 @ b["heat_quad"]
        squares = (output.sum(axis=1) + p.sum(axis=1) - s.loads[0, 0]) ** 2
        squares += (h.sum(axis=1) + boiled.sum(axis=1) - s.loads[0, 1]) ** 2
        for k, corners in enumerate(self._polygons):
            squares += distance(corners, np.column_stack([p[:, k], h[:, k]])) ** 2
        return cost + _PENALTY * squares


class Hydrothermal(Objective):
    """Hours: outputs, then releases."""

    def __init__(self, search: SearchProblem) -> None:
        super().__init__(search)
        tables = _tables(self.system, "reservoirs")
        self._lakes = lakes = tables["reservoirs"]
        names = list(lakes["reservoir"])
        self._inflows = np.column_stack([tables["inflows"][name] for name in names])
        self._rivers = [
            (above, names.index(below), int(lakes["delay"][above]))
            for above, below in enumerate(lakes["downstream"])
            if below in names
        ]

    def __call__(self, members: Array) -> Array:
        s, r = self.system, self._lakes
        output, q = np.dsplit(members.reshape(len(members), s.n_periods, -1), [s.n_units])
        gains = self._inflows - q
        for above, below, delay in self._rivers:
            gains[:, delay:, below] += q[:, : s.n_periods - delay, above]
        v = r["volume_initial"] + gains.cumsum(axis=1)
        power = v * (r["power_vv"] * v + r["power_vq"] * q + r["power_v"]) + r["power_const"]
        power = np.maximum(power + q * (r["power_qq"] * q + r["power_q"]), 0)
        squares = ((output.sum(axis=2) + power.sum(axis=2) - s.demand) ** 2).sum(axis=1)
        squares += ((v - v.clip(r["volume_min"], r["volume_max"])) ** 2).sum(axis=(1, 2))
        squares += ((v[:, -1] - r["volume_final"]) ** 2).sum(axis=1)
        return unit_costs(s, output).sum(axis=(1, 2)) + _PENALTY * squares


FAMILIES = {"areas40": Areas, "chp24": Cogeneration, "hydro4_3": Hydrothermal}


def _tables(system: System, term: str) -> Any:
    return next(each.tables for each in system.terms if each.name == term)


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
