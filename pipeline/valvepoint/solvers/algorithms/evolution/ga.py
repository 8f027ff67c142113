"""A real-coded genetic algorithm with the operators of Deb and Agrawal (1995), and elitism."""

from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Between,
    Iterations,
    NonNegative,
    Probability,
    SearchProblem,
    log_diversity,
    mate,
    new_stream,
)


def ga(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(2)],
    iterations: Iterations,
    crossover_probability: Probability,
    crossover_eta: NonNegative,
    mutation_eta: NonNegative,
) -> None:
    """Parents and children share one pool, in which children take the places of the losers."""
    stream = new_stream(rng)
    spans = problem.upper - problem.lower
    variation = crossover_probability, crossover_eta, mutation_eta
    pool = np.empty((2 * population, problem.size))
    fitness = np.full(2 * population, np.inf)
    children = problem.sample(rng, population)
    pool[:population], fitness[:population] = problem.evaluate(children)
    for _ in range(iterations):
        order = fitness.argsort(kind="stable")
        survivors = order[:population]
        losers = order[population:]
        log_diversity(problem, pool, survivors)
        mate(stream, pool, survivors, spans, *variation, children)
        pool[losers], fitness[losers] = problem.evaluate(children)
