"""Particle swarm optimisation (Kennedy and Eberhart 1995), as in Elaiw et al., eqs. 11–13."""

import math
from typing import Annotated, Literal

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Iterations,
    NonNegative,
    SearchProblem,
    Stream,
    keep_better,
    kernel,
    log_diversity,
    new_stream,
    next_key,
    uniforms,
)


def pso(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(2)],
    iterations: Iterations,
    inertia_start: NonNegative,
    inertia_end: NonNegative,
    cognitive: NonNegative,
    social: NonNegative,
    velocity_limit: NonNegative,
    velocity_floor: Literal["p_max", "p_min"],
) -> None:
    stream = new_stream(rng)
    phi = cognitive + social  # eq. 13 defines K from 4 upward, where it starts at 1
    constriction = 2 / abs(2 - phi - math.sqrt(phi**2 - 4 * phi)) if phi > 4 else 1.0
    floor = problem.upper if velocity_floor == "p_max" else problem.lower
    limits = velocity_limit * np.abs([floor, problem.upper]) * [[-1], [1]]
    positions, fitness = problem.evaluate(problem.sample(rng, population))
    bests = positions.copy()
    velocities = rng.uniform(limits[0], limits[1], size=positions.shape)
    for progress in problem.iterate(iterations):
        log_diversity(problem, positions)
        inertia = inertia_start - (inertia_start - inertia_end) * progress  # eq. 13
        factors = inertia, cognitive, social, constriction
        fly(stream, positions, velocities, bests, int(fitness.argmin()), *factors, limits)
        positions, reached = problem.evaluate(positions)
        keep_better(bests, fitness, positions, reached)


@kernel("u8[], f8[,], f8[,], f8[,], i8, f8, f8, f8, f8, f8[,]")
def fly(
    stream: Stream, x: Array, velocities: Array, bests: Array, leader: int,
    inertia: float, cognitive: float, social: float, constriction: float, limits: Array,
) -> None:  # fmt: skip
    for i in range(len(x)):
        key = next_key(stream)
        for v in range(x.shape[1]):
            r1, r2 = uniforms(key, v)
            velocity = (  # eq. 11
                inertia * velocities[i, v]
                + cognitive * r1 * (bests[i, v] - x[i, v])
                + social * r2 * (bests[leader, v] - x[i, v])
            )
            velocity = min(max(velocity, limits[0, v]), limits[1, v])
            velocities[i, v] = velocity
            x[i, v] += constriction * velocity  # eq. 12
