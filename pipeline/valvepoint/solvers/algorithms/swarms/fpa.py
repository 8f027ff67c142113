"""Flower pollination (Yang 2012), as in Gul et al., eqs. 9–11."""

from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Iterations,
    LevyExponent,
    NonNegative,
    Probability,
    SearchProblem,
    Stream,
    keep_better,
    kernel,
    levy,
    levy_shape,
    log_diversity,
    new_stream,
    next_key,
    pick,
    rand,
)


def fpa(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(3)],
    iterations: Iterations,
    switch_probability: Probability,
    step_scale: NonNegative,
    levy_exponent: LevyExponent,
) -> None:
    stream = new_stream(rng)
    flowers, fitness = problem.evaluate(problem.sample(rng, population))
    pollen = np.empty_like(flowers)
    for _ in range(iterations):
        log_diversity(problem, flowers)
        best = int(fitness.argmin())
        pollinate(stream, flowers, best, switch_probability, step_scale, levy_exponent, pollen)
        keep_better(flowers, fitness, *problem.evaluate(pollen))


@kernel("u8[], f8[,], i8, f8, f8, f8, f8[,]")
def pollinate(
    stream: Stream, x: Array, best: int,
    switch_probability: float, step_scale: float, levy_exponent: float, pollen: Array,
) -> None:  # fmt: skip
    count, size = x.shape
    shape = levy_shape(levy_exponent)
    for i in range(count):
        if rand(stream) < switch_probability:  # eq. 11
            key = next_key(stream)
            for v in range(size):  # eq. 9, with a step per variable
                pollen[i, v] = x[i, v] + step_scale * levy(key, v, shape) * (x[best, v] - x[i, v])
        else:
            j = pick(stream, count, i)
            k = pick(stream, count, i, j)
            epsilon = rand(stream)
            for v in range(size):  # eq. 10
                pollen[i, v] = x[i, v] + epsilon * (x[j, v] - x[k, v])
