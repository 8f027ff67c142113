"""Repairs and scores a population of a system with further terms.

The terms go first, each with its own repair. The units then meet what is left of each area's
demand. A term without a kernel is scored from its statement, in NumPy.
"""

import importlib

import numpy as np

from valvepoint.model.problem import Problem
from valvepoint.model.system import Array
from valvepoint.solvers.general.repair.batch import Batch, Stage, fill, finish, new_batch
from valvepoint.solvers.general.repair.units import Units
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.thermal.kernels.evaluation import Evaluator, thermal_ceiling
from valvepoint.solvers.thermal.view import thermal_view

# By term, the module whose `stage(problem, term, repairs)` is its kernel, in the order of running.
KERNELS = {
    "storage": "storage",
    "reservoirs": "reservoirs",
    "heat": "heat",
    "wind_farms": "farms",
    "solar_farms": "farms",
    "ties": "costs",
    "cost_cubic": "costs",
    "unserved": "costs",
    "spinning_reserve": None,  # a part of the units' own kernel
    "commitment": "commitment",
}
_MOST_VALUES = 2**21  # of a batch: a larger population goes in parts


class TermEvaluator(Evaluator):
    def __init__(self, problem: Problem, penalty_factor: float | None = None) -> None:
        system = problem.system
        cap = problem.emission_cap
        repairs = not penalty_factor
        self._system = system
        terms = {term.name: term for term in (*system.applied_terms, problem.aims) if term}
        self._units = Units(problem, repairs)
        self._stages: list[Stage] = [
            importlib.import_module(f"{__package__}.{module}").stage(problem, terms[name], repairs)
            for name, module in KERNELS.items()
            if name in terms and module
        ]
        self._fallback = None
        others = [term for name, term in terms.items() if name not in KERNELS]
        if others:
            from valvepoint.solvers.general.repair.fallback import Fallback

            self._fallback = Fallback(problem, others, repairs)
        load_kernels()
        self.ceiling = thermal_ceiling(thermal_view(problem)) + _terms_ceiling(problem)
        per_emission = abs(system.demand.sum() / (cap or 1.0))
        self._settings = np.array([
            problem.cost_weight, problem.offset, np.inf if cap is None else cap, per_emission,
            penalty_factor or 0.0, self.ceiling,
        ])  # fmt: skip
        loads = system.loads.copy()
        b00 = system.areas.loss_b00 if system.areas else [system.loss_b00]
        loads[:, : len(b00)] += b00
        self._loads = loads.ravel()
        self._batches = dict[int, Batch]()

    def __call__(self, population: Array, with_emission: bool = False) -> tuple[Array, Array, int]:
        count, size = population.shape
        if count > (part := max(_MOST_VALUES // size // 8, 1) * 8):
            parts = [self(population[k : k + part], with_emission) for k in range(0, count, part)]
            scores = np.hstack([each[1] for each in parts])
            fittest = -1 if np.isnan(scores[0]).any() else int(scores[0].argmin())
            return np.vstack([each[0] for each in parts]), scores, fittest
        blocks = -(-count // 8)
        batch = self._batches.get(blocks)
        if batch is None:
            if len(self._batches) > 3:
                self._batches.clear()
            batch = self._batches[blocks] = new_batch(count, size, len(self._loads))
        self._run(batch, population, with_emission)
        repaired = np.empty(population.shape)
        scores = np.empty((4, 8 * blocks))
        fittest = finish(batch.x, batch.totals, repaired, scores, self._settings)
        return repaired, scores[:, :count], fittest

    def _run(self, batch: Batch, population: Array, with_emission: bool) -> None:
        fallback = self._fallback
        for attempt in range(fallback.attempts if fallback else 1):
            fill(*batch, population, self._units.limits, self._loads)
            if fallback:
                fallback.before(batch, again=attempt > 0)
            for stage in self._stages:
                if stage.before:
                    stage.before(batch)
            self._units.run(batch, with_emission)
            if not fallback or fallback.after(batch):
                break
        for stage in self._stages:
            if stage.after:
                stage.after(batch)

    def decode(self, member: Array) -> Array:
        system = self._system
        decisions = member.reshape(system.n_periods, -1).copy()
        switches = system.decisions.switch[system.committed]
        decisions[:, switches] = decisions[:, switches] >= 0.5
        return decisions


def _terms_ceiling(problem: Problem) -> float:
    """Above what the terms can add to the objective. Of a plain function, only far above."""
    f = problem.formulation
    weights = f.objective(problem.cost_weight, problem.emission_weight)
    sizes = np.abs([f.graph.lower, f.graph.upper]).max(axis=0)
    pull = np.abs(f.factors(weights))
    if f.has_plain_function:
        ends = np.column_stack([f.graph.lower[: f.size], f.graph.upper[: f.size]])
        seen = np.abs(f.variables(ends @ [[1, 0.5, 0], [0, 0.5, 1]])).max(axis=1)
        sizes = np.where(np.isfinite(sizes), sizes, 1e3 * (seen + 1))
    return float(pull[pull > 0] @ sizes[pull > 0] + abs(weights @ f.constant))
