"""The sine cosine algorithm (Mirjalili 2016), as in Babar et al., eqs. 10–12."""

from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Iterations,
    NonNegative,
    SearchProblem,
    Stream,
    kernel,
    log_diversity,
    new_stream,
    next_key,
    sin_pi_single,
    uniforms,
)


def sca(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(2)],
    iterations: Iterations,
    amplitude: NonNegative,
) -> None:
    stream = new_stream(rng)
    agents, fitness = problem.evaluate(problem.sample(rng, population))
    destination = agents[fitness.argmin()].copy()
    least = fitness.min()
    moved = np.empty_like(agents)
    for progress in problem.iterate(iterations):
        log_diversity(problem, agents)
        oscillate(stream, agents, destination, amplitude * (1 - progress), moved)  # eq. 12
        agents, fitness = problem.evaluate(moved)
        best = fitness.argmin()
        if fitness[best] < least:
            destination = agents[best].copy()
            least = fitness[best]


@kernel("u8[], f8[,], f8[], f8, f8[,]")
def oscillate(stream: Stream, x: Array, destination: Array, r1: float, moved: Array) -> None:
    for i in range(len(x)):
        key = next_key(stream)
        for v in range(x.shape[1]):
            angle, weight = uniforms(key, v)
            # sin r2 and cos r2 have one distribution over a full turn, and this is it.
            # So the switch r4 between eq. 10 and eq. 11 needs no draw.
            wave = sin_pi_single(angle - np.float32(0.5))
            moved[i, v] = x[i, v] + r1 * wave * abs(2 * weight * destination[v] - x[i, v])
