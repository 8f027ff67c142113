"""NSGA-II (Deb et al. 2002) on our repair and scorer: the non-dominated sorting baseline.

Its population ranks by the objectives of the front. The trial's own objective picks the schedule
to report.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

from valvepoint.algebra.arrays import Array
from valvepoint.operators import log_diversity
from valvepoint.solvers.algorithms.libraries.pymoo_adapter import set_up
from valvepoint.solvers.kernels.genetic import mate, rank
from valvepoint.solvers.kernels.randomness import new_stream
from valvepoint.solvers.parameters import Between, Iterations, NonNegative, Probability
from valvepoint.solvers.search import SearchProblem, ledger_of
from valvepoint.solvers.thermal.kernels.evaluation import VIOLATION


class Variation(NamedTuple):
    crossover_probability: float
    crossover_eta: float
    mutation_eta: float


def nsga2(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(4)],
    iterations: Iterations,
    crossover_probability: Probability,
    crossover_eta: NonNegative,
    mutation_eta: NonNegative,
    engine: Literal["pymoo", "kernels"],
) -> None:
    evolve = _on_pymoo if engine == "pymoo" else _on_kernels
    variation = Variation(crossover_probability, crossover_eta, mutation_eta)
    members: Array = np.empty((0, problem.size))
    survivors = np.arange(0)
    try:
        for generation in islice(evolve(problem, rng, population, variation), iterations + 1):
            members, survivors = generation
            log_diversity(problem, members, survivors)
    finally:  # also when max_evaluations ends the search
        ledger_of(problem).front_members = members[survivors]


def _on_pymoo(
    problem: SearchProblem, rng: np.random.Generator, population: int, variation: Variation
) -> Iterator[tuple[Array, np.ndarray]]:
    algorithm = NSGA2(
        pop_size=population,
        crossover=SBX(prob=variation.crossover_probability, eta=variation.crossover_eta),
        mutation=PM(eta=variation.mutation_eta),
        eliminate_duplicates=False,
    )
    set_up(algorithm, problem, rng, ("n_gen", 2**62), n_obj=len(problem.objectives), n_ieq_constr=1)
    while True:
        offspring = algorithm.ask()
        members, goals = _goals(problem, offspring.get("X"))
        offspring.set(X=members, F=goals[:-1].T, G=goals[-1:].T, H=np.empty((len(members), 0)))
        algorithm.tell(infills=offspring)
        yield algorithm.pop.get("X"), np.arange(len(algorithm.pop))


def _on_kernels(
    problem: SearchProblem, rng: np.random.Generator, population: int, variation: Variation
) -> Iterator[tuple[Array, np.ndarray]]:
    """Parents and children share one pool, in which children take the places of the losers."""
    stream = new_stream(rng)
    spans = problem.upper - problem.lower
    pool = np.empty((2 * population, problem.size))
    goals = np.full((3, 2 * population), np.inf)
    children = problem.sample(rng, population)
    losers = np.arange(population)
    while True:
        pool[losers], goals[:, losers] = _goals(problem, children)
        first, second, violation = goals
        by_first = np.lexsort((second, first))
        order = rank(first, second, violation, by_first).argsort(kind="stable")
        survivors = order[:population]
        losers = order[population:]
        yield pool, survivors
        mate(stream, pool, survivors, spans, *variation, children)


def _goals(problem: SearchProblem, members: Array) -> tuple[Array, Array]:
    """The repaired members, and a row for each objective and one for the violation."""
    ledger = ledger_of(problem)
    repaired, scores = ledger.score(members, with_emission=True)
    violation = scores[VIOLATION]
    if ledger.penalty_factor:  # each objective carries the penalty, and nothing else does
        violation = np.zeros(len(violation))
    return repaired, np.vstack([ledger.objectives.values(repaired, scores), violation])
