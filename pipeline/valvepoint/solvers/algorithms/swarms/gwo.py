"""The grey wolf optimiser (Mirjalili, Mirjalili and Lewis 2014)."""

from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Iterations,
    NonNegative,
    SearchProblem,
    Stream,
    copy_member,
    kernel,
    log_diversity,
    new_stream,
    next_key,
    uniforms,
)


def gwo(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(3)],
    iterations: Iterations,
    amplitude: NonNegative,
) -> None:
    stream = new_stream(rng)
    wolves, fitness = problem.evaluate(problem.sample(rng, population))
    leaders = wolves[:3].copy()  # α, β and δ: the best three so far
    leader_fitness = np.full(3, np.inf)
    for progress in problem.iterate(iterations):
        log_diversity(problem, wolves)
        promote(wolves, fitness, leaders, leader_fitness)
        encircle(stream, wolves, leaders, amplitude * (1 - progress))
        wolves, fitness = problem.evaluate(wolves)


@kernel("f8[,], f8[], f8[,], f8[]")
def promote(x: Array, fitness: Array, leaders: Array, leader_fitness: Array) -> None:
    """The three leaders weigh alike, so a better wolf simply replaces the worst of them."""
    for i in range(len(x)):
        worst = 0 if leader_fitness[0] > leader_fitness[1] else 1
        if leader_fitness[2] >= leader_fitness[worst]:
            worst = 2
        if fitness[i] < leader_fitness[worst]:
            copy_member(x[i], leaders[worst])
            leader_fitness[worst] = fitness[i]


@kernel("u8[], f8[,], f8[,], f8")
def encircle(stream: Stream, x: Array, leaders: Array, a: float) -> None:
    for i in range(len(x)):
        keys = next_key(stream), next_key(stream), next_key(stream)
        for v in range(x.shape[1]):
            total = 0.0
            for k in range(3):
                r1, r2 = uniforms(keys[k], v)
                total += leaders[k, v] - a * (2 * r1 - 1) * abs(2 * r2 * leaders[k, v] - x[i, v])
            x[i, v] = total * (1 / 3)
