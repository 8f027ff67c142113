"""The whale optimisation algorithm (Mirjalili and Lewis 2016)."""

import math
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
    kernel,
    log_diversity,
    new_stream,
    pick,
    rand,
)


def woa(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(2)],
    iterations: Iterations,
    amplitude: NonNegative,
    spiral_shape: Annotated[float, Between(0, 100)],
    spiral_probability: Probability,
) -> None:
    stream = new_stream(rng)
    whales, fitness = problem.evaluate(problem.sample(rng, population))
    prey = whales[0]
    least = math.inf
    moved = np.empty_like(whales)
    for progress in problem.iterate(iterations):
        log_diversity(problem, whales)
        best = fitness.argmin()
        if fitness[best] < least:
            prey = whales[best]
            least = fitness[best]
        a = amplitude * (1 - progress)
        hunt(stream, whales, prey, a, spiral_shape, spiral_probability, moved)
        whales, fitness = problem.evaluate(moved)


@kernel("u8[], f8[,], f8[], f8, f8, f8, f8[,]")
def hunt(
    stream: Stream, x: Array, prey: Array, a: float, b: float, spiral_chance: float, moved: Array
) -> None:
    for i in range(len(x)):
        if rand(stream) < spiral_chance:
            turn = 2 * rand(stream) - 1
            spiral = math.exp(b * turn) * math.cos(2 * math.pi * turn)
            for v in range(len(prey)):
                moved[i, v] = prey[v] + spiral * abs(prey[v] - x[i, v])
        else:
            reach = a * (2 * rand(stream) - 1)  # A
            weight = 2 * rand(stream)  # C
            aim = prey if abs(reach) < 1 else x[pick(stream, len(x))]  # encircle, or else search
            for v in range(len(prey)):
                moved[i, v] = aim[v] - reach * abs(weight * aim[v] - x[i, v])
