"""Adaptive predator-prey flower pollination: Paramasivan and Santhi, eqs. 1–8 and section 4."""

from typing import Annotated, Literal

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
    diversity,
    exp2_single,
    keep_better,
    kernel,
    log_diversity,
    new_stream,
    next_key,
    pick,
    rand,
    uniforms,
)
from valvepoint.solvers.algorithms.swarms.fpa import pollinate


def appfpa(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(3)],
    iterations: Iterations,
    switch_probability: Probability,
    step_scale: NonNegative,
    levy_exponent: LevyExponent,
    hunt_probability: Probability,
    hunt_step: NonNegative,
    mutation_rate: Probability,
    ramp_repair: Literal["clip", "random"],
) -> None:
    stream = new_stream(rng)
    ramping = _ramping(problem)
    p_initial = _before(problem)
    flowers, fitness = problem.evaluate(problem.sample(rng, population))
    pollen = np.empty_like(flowers)
    first_diversity = diversity(flowers) or 1.0  # eqs. 5–6; χ cancels in eq. 4
    for progress in problem.iterate(iterations):
        log_diversity(problem, flowers)
        best = int(fitness.argmin())
        worst = flowers[fitness.argmax()]
        pollinate(stream, flowers, best, switch_probability, step_scale, levy_exponent, pollen)
        flee(stream, pollen, worst, hunt_step * (1 - progress), hunt_probability, hunt_step)
        rate = mutation_rate * (2 - diversity(flowers) / first_diversity)  # eq. 4
        mutate(stream, pollen, problem.lower, problem.upper, rate)
        if ramp_repair == "random":
            redraw_steep_ramps(stream, pollen, ramping, p_initial)
        keep_better(flowers, fitness, *problem.evaluate(pollen))


@kernel("u8[], f8[,], f8[], f8, f8, f8")
def flee(stream: Stream, x: Array, worst: Array, lead: float, chance: float, rho: float) -> None:
    for i in range(len(x)):
        if rand(stream) < chance:
            for v in range(x.shape[1]):
                distance = x[i, v] - (worst[v] + lead)  # from the predator of eq. 7
                decay = exp2_single(np.float32(-min(abs(distance), 80.0) / np.log(2)))
                x[i, v] += np.sign(distance) * rho * decay  # eq. 8


@kernel("u8[], f8[,], f8[], f8[], f8")
def mutate(stream: Stream, x: Array, lower: Array, upper: Array, rate: float) -> None:
    for i in range(len(x)):
        if rand(stream) < rate:
            v = pick(stream, x.shape[1])
            x[i, v] = lower[v] + rand(stream) * (upper[v] - lower[v])


def _ramping(problem: SearchProblem) -> Array:
    """By variable, its limits and ramp limits. None holds into or out of an outage."""
    system = problem.system
    holds = np.vstack([system.running[0], system.ramp_holds[1:]]) & ~system.committed
    ramp_down = np.full(system.decisions.lower.shape, np.inf)  # [period, decision]
    ramp_up = ramp_down.copy()
    ramp_down[:, : system.n_units] = np.where(holds, system.ramp_down, np.inf)
    ramp_up[:, : system.n_units] = np.where(holds, system.ramp_up, np.inf)
    return np.array([problem.lower, problem.upper, ramp_down.ravel(), ramp_up.ravel()])


def _before(problem: SearchProblem) -> Array:
    """By decision, its value before the first period, or NaN."""
    others = len(problem.decisions) - problem.system.n_units
    return np.append(problem.system.p_initial, np.full(others, np.nan))


@kernel("u8[], f8[,], f8[,], f8[]")
def redraw_steep_ramps(stream: Stream, x: Array, ramping: Array, p_initial: Array) -> None:
    lower = ramping[0]
    upper = ramping[1]
    ramp_down = ramping[2]
    ramp_up = ramping[3]
    units = len(p_initial)
    for i in range(len(x)):
        key = next_key(stream)
        for v in range(x.shape[1]):
            before = x[i, v - units] if v >= units else p_initial[v]
            output = min(max(x[i, v], lower[v]), upper[v])
            if output - before > ramp_up[v] or before - output > ramp_down[v]:
                low = max(before - ramp_down[v], lower[v])
                high = min(before + ramp_up[v], upper[v])
                output = low + uniforms(key, v)[0] * (high - low)
            x[i, v] = output
