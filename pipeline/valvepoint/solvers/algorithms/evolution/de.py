"""Differential evolution, rand/1/bin (Storn and Price 1997), as in Elaiw et al., eqs. 8–10."""

from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Iterations,
    NonNegative,
    Probability,
    SearchProblem,
    Stream,
    keep_better,
    kernel,
    log_diversity,
    mutate_and_cross,
    new_stream,
    pick,
)


def de(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(4)],
    iterations: Iterations,
    mutation_factor: NonNegative,
    crossover_rate: Probability,
) -> None:
    stream = new_stream(rng)
    targets, fitness = problem.evaluate(problem.sample(rng, population))
    offspring = np.empty_like(targets)
    for _ in range(iterations):
        log_diversity(problem, targets)
        breed(stream, targets, mutation_factor, crossover_rate, offspring)
        keep_better(targets, fitness, *problem.evaluate(offspring))  # eq. 10


@kernel("u8[], f8[,], f8, f8, f8[,]")
def breed(stream: Stream, x: Array, factor: float, rate: float, offspring: Array) -> None:
    count = len(x)
    for i in range(count):
        r1 = pick(stream, count, i)
        r2 = pick(stream, count, i, r1)
        r3 = pick(stream, count, i, r1, r2)
        mutate_and_cross(stream, x[i], x[r1], x[r2], x[r3], factor, rate, offspring[i])  # eqs. 8–9
