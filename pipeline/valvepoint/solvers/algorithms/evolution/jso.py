"""jSO (Brest, Maučec and Bošković 2017): L-SHADE with F, CR and F_w steered by the budget."""

import math
from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Between,
    NonNegative,
    Probability,
    SearchProblem,
)
from valvepoint.solvers.algorithms.evolution.lshade import TERMINAL, Shade, first_population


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
    memory = np.tile([0.3, 0.8], (memory_size, 1))
    memory[-1] = 0.9  # this slot never changes
    factor_memory, rate_memory = memory.T  # views, of F and of CR
    slot = 0
    for progress in shade.generations(budget, final_population):
        factors, rates = shade.draw(memory)
        if progress < 0.6:
            np.minimum(factors, 0.7, out=factors)
        if progress < 0.25:
            np.maximum(rates, 0.7, out=rates)
        elif progress < 0.5:
            np.maximum(rates, 0.6, out=rates)
        best_factors = factors * _weight_of_best(progress)
        means = shade.advance(best_factors, factors, rates, best_share * (1 - progress / 2))
        if means:
            factor_memory[slot] = (factor_memory[slot] + means.factor) / 2
            if rate_memory[slot] == TERMINAL or not means.rate:
                rate_memory[slot] = TERMINAL
            else:
                rate_memory[slot] = (rate_memory[slot] + means.rate) / 2
            slot = (slot + 1) % (memory_size - 1)
            problem.log(mutation_factor=means.factor, crossover_rate=means.rate)


def _weight_of_best(progress: float) -> float:
    """The paper's F_w over F."""
    if progress < 0.2:
        return 0.7
    if progress < 0.4:
        return 0.8
    return 1.2
