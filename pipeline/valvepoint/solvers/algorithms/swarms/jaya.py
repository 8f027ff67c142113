"""Jaya (Rao 2016): move toward the best member and away from the worst."""

from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Iterations,
    SearchProblem,
    Stream,
    keep_better,
    kernel,
    log_diversity,
    new_stream,
    next_key,
    uniforms,
)


def jaya(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(2)],
    iterations: Iterations,
) -> None:
    stream = new_stream(rng)
    members, fitness = problem.evaluate(problem.sample(rng, population))
    moved = np.empty_like(members)
    for _ in range(iterations):
        log_diversity(problem, members)
        move(stream, members, members[fitness.argmin()], members[fitness.argmax()], moved)
        keep_better(members, fitness, *problem.evaluate(moved))


@kernel("u8[], f8[,], f8[], f8[], f8[,]")
def move(stream: Stream, x: Array, best: Array, worst: Array, moved: Array) -> None:
    for i in range(len(x)):
        key = next_key(stream)
        for v in range(x.shape[1]):
            r1, r2 = uniforms(key, v)
            moved[i, v] = x[i, v] + r1 * (best[v] - abs(x[i, v])) - r2 * (worst[v] - abs(x[i, v]))
