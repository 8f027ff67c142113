"""jSO (Brest, Maučec and Bošković 2017): L-SHADE with F, CR and the pull steered by the budget."""

import math
from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Between,
    NonNegative,
    Probability,
    SearchProblem,
)
from valvepoint.solvers.algorithms.evolution.lshade import Shade, first_population


def jso(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(4)] | None,
    final_population: Annotated[int, Between(4)],
    evaluations_per_variable: Annotated[int, Between(1)],
    memory_size: Annotated[int, Between(2)],
    best_share: Probability,
    archive_ratio: NonNegative,
) -> None:
    size = problem.size
    budget = problem.max_evaluations or evaluations_per_variable * size
    count = population or first_population(25 * math.log(size) * math.sqrt(size), size, budget)
    shade = Shade(problem, rng, count, archive_ratio)
    memory, slot = np.tile([0.3, 0.8], (memory_size, 1)), 0  # of F and of CR
    memory[-1] = 0.9  # this slot never changes
    for progress in shade.generations(budget, final_population):
        factors, rates = shade.draw(memory)
        if progress < 0.6:
            np.minimum(factors, 0.7, out=factors)
        if progress < 0.5:
            np.maximum(rates, 0.7 if progress < 0.25 else 0.6, out=rates)
        pulls = factors * (0.7 if progress < 0.2 else 0.8 if progress < 0.4 else 1.2)
        means = shade.advance(pulls, factors, rates, best_share * (1 - progress / 2))
        if means:
            factor, rate = memory[slot].tolist()
            is_terminal = rate < 0 or not means[1]
            memory[slot] = (factor + means[0]) / 2, -1.0 if is_terminal else (rate + means[1]) / 2
            slot = (slot + 1) % (memory_size - 1)
            problem.log(mutation_factor=means[0], crossover_rate=means[1])
