"""The usual rivals of NSGA-II, from pymoo, on our repair and with the objectives on one scale.

Each keeps the repaired members, and leaves a front of at most `population` points.
"""

from collections.abc import Callable
from copy import deepcopy
from typing import Annotated, Any

import numpy as np
from pymoo.algorithms.moo.moead import ParallelMOEAD
from pymoo.algorithms.moo.mopso_cd import MOPSO_CD
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2
from pymoo.core.algorithm import Algorithm
from pymoo.core.decomposition import Decomposition

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.algorithms.libraries.pymoo_adapter import directions, set_up
from valvepoint.solvers.parameters import Between, Iterations, NonNegative
from valvepoint.solvers.search import SearchProblem, ledger_of

Population = Annotated[int, Between(4)]
Evaluate = Callable[[Array], tuple[Array, Array]]
_LEAST_SHARE = 1e-3  # of a direction, so that no objective is free to be anything


def nsga3(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Population,
    iterations: Iterations,
) -> None:
    """Deb and Jain (2014)."""
    shares = directions(len(problem.objectives), population)
    _evolve(NSGA3(shares, population, eliminate_duplicates=False), problem, rng, iterations)


def moead(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Population,
    iterations: Iterations,
    neighbours: Annotated[int, Between(2)],
) -> None:
    """Zhang and Li (2007), by Tchebycheff's decomposition, a generation at a time."""
    decomposition = _Tchebycheff()
    shares = directions(len(problem.objectives), population)
    algorithm = ParallelMOEAD(shares, n_neighbors=neighbours, decomposition=decomposition)
    _evolve(algorithm, problem, rng, iterations)


def spea2(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Population,
    iterations: Iterations,
) -> None:
    """Zitzler, Laumanns and Thiele (2001)."""
    _evolve(SPEA2(population, eliminate_duplicates=False), problem, rng, iterations)


def smsemoa(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Population,
    iterations: Iterations,
) -> None:
    """Beume, Naujoks and Emmerich (2007), a generation at a time."""
    _evolve(SMSEMOA(population, eliminate_duplicates=False), problem, rng, iterations)


def mopso(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Population,
    iterations: Iterations,
    inertia: NonNegative,
    cognitive: NonNegative,
    social: NonNegative,
) -> None:
    """With the crowding distance of Raquel and Naval (2005)."""
    algorithm = MOPSO_CD(population, inertia, cognitive, social, archive_size=population)
    _evolve(algorithm, problem, rng, iterations)


class _Tchebycheff(Decomposition):
    """Each objective counts as a share of the range that the population now has in it."""

    ranges: Any = 1.0

    def _do(self, objectives: Array, weights: Array, **_: Any) -> Array:
        distances = np.abs(objectives - self.utopian_point) / self.ranges
        return (distances / np.maximum(weights, _LEAST_SHARE)).max(axis=1)


def _evolve(
    algorithm: Algorithm, problem: SearchProblem, rng: np.random.Generator, iterations: int
) -> None:
    algorithm = deepcopy(algorithm)  # its default operators are shared, and some keep state
    end = "n_gen", iterations + 1
    set_up(
        algorithm, problem, rng, end, True, _on_one_scale(problem), n_obj=len(problem.objectives)
    )
    decomposition = getattr(algorithm, "decomposition", None)
    while algorithm.has_next():
        algorithm.next()
        # NSGA-III calls only the members nearest to its directions optimal.
        kept = algorithm.opt if isinstance(algorithm, MOPSO_CD) else algorithm.pop
        problem.keep_front(kept.get("X"))
        if decomposition:
            decomposition.ranges = _ranges(algorithm.opt.get("F"))


def _on_one_scale(problem: SearchProblem) -> Evaluate:
    """`evaluate_objectives`, with each in units of its range over the first population."""
    ceilings = ledger_of(problem).objectives.ceilings
    ranges = None

    def evaluate(population: Array) -> tuple[Array, Array]:
        nonlocal ranges
        members, objectives = problem.evaluate_objectives(population)
        if ranges is None:
            feasible = objectives[(objectives < ceilings).all(axis=1)]
            ranges = _ranges(feasible if len(feasible) > 1 else objectives)
        return members, objectives / ranges

    return evaluate


def _ranges(objectives: Array) -> Array:
    ranges = np.ptp(objectives, axis=0)
    return np.where(ranges > 0, ranges, 1.0)
