"""Teaching-learning-based optimisation (Rao, Savsani and Vakharia 2011)."""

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
    pick,
    uniforms,
)


def tlbo(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(2)],
    iterations: Iterations,
) -> None:
    """An iteration evaluates each learner twice."""
    stream = new_stream(rng)
    learners, fitness = problem.evaluate(problem.sample(rng, population))
    moved = np.empty_like(learners)
    for _ in range(iterations):
        log_diversity(problem, learners)
        teach(stream, learners, learners[fitness.argmin()], learners.mean(axis=0), moved)
        keep_better(learners, fitness, *problem.evaluate(moved))
        learn(stream, learners, fitness, moved)
        keep_better(learners, fitness, *problem.evaluate(moved))


@kernel("u8[], f8[,], f8[], f8[], f8[,]")
def teach(stream: Stream, x: Array, teacher: Array, mean: Array, moved: Array) -> None:
    for i in range(len(x)):
        key = next_key(stream)
        teaching_factor = 1 + pick(stream, 2)
        for v in range(x.shape[1]):
            moved[i, v] = x[i, v] + uniforms(key, v)[0] * (teacher[v] - teaching_factor * mean[v])


@kernel("u8[], f8[,], f8[], f8[,]")
def learn(stream: Stream, x: Array, fitness: Array, moved: Array) -> None:
    """Toward a classmate who is better, and away from one who is worse."""
    for i in range(len(x)):
        key = next_key(stream)
        j = pick(stream, len(x), i)
        sign = -1.0 if fitness[i] < fitness[j] else 1.0
        for v in range(x.shape[1]):
            moved[i, v] = x[i, v] + sign * uniforms(key, v)[0] * (x[j, v] - x[i, v])
