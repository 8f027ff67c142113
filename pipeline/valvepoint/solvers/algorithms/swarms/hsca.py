"""SCA followed by the mutation and crossover of DE: Babar et al., eqs. 10–14."""

from typing import Annotated, Literal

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
    rand,
)
from valvepoint.solvers.algorithms.swarms.sca import oscillate


def hsca(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(3)],
    iterations: Iterations,
    amplitude: NonNegative,
    mutation_factor: NonNegative,
    random_factor: bool,
    mutation_base: Literal["best", "self"],
    crossover_rate: Probability,
) -> None:
    stream = new_stream(rng)
    agents, fitness = problem.evaluate(problem.sample(rng, population))
    moved = np.empty_like(agents)
    offspring = np.empty_like(agents)
    mutation = mutation_factor, random_factor, mutation_base == "best"
    for progress in problem.iterate(iterations):
        log_diversity(problem, agents)
        destination = agents[fitness.argmin()]
        oscillate(stream, agents, destination, amplitude * (1 - progress), moved)  # eqs. 10–12
        diversify(stream, moved, destination, *mutation, crossover_rate, offspring)
        keep_better(agents, fitness, *problem.evaluate(offspring))


@kernel("u8[], f8[,], f8[], f8, b1, b1, f8, f8[,]")
def diversify(
    stream: Stream, x: Array, destination: Array,
    factor: float, random_factor: bool, from_best: bool, rate: float, offspring: Array,
) -> None:  # fmt: skip
    for i in range(len(x)):
        r1 = pick(stream, len(x), i)
        r2 = pick(stream, len(x), i, r1)
        base = destination if from_best else x[i]
        scale = factor * rand(stream) if random_factor else factor
        mutate_and_cross(stream, x[i], base, x[r1], x[r2], scale, rate, offspring[i])  # eqs. 13–14
