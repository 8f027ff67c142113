"""L-SHADE (Tanabe and Fukunaga 2014): DE that adapts F and CR, with a shrinking population."""

from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Indices,
    NonNegative,
    Probability,
    SearchProblem,
    Stream,
    cauchy,
    copy_member,
    cross,
    keep_better,
    kernel,
    log_diversity,
    new_stream,
    normal,
    pick,
)

TERMINAL = -1.0  # in the memory of CR, the paper's ⊥
_PAPER_BUDGET = 10_000  # evaluations per variable
_MOST_VALUES = 50_000_000  # members × variables, of a population that the user did not set


def lshade(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(4)] | None,
    final_population: Annotated[int, Between(4)],
    evaluations_per_variable: Annotated[int, Between(1)],
    memory_size: Annotated[int, Between(1)],
    best_share: Probability,
    archive_ratio: NonNegative,
) -> None:
    budget = problem.max_evaluations or evaluations_per_variable * problem.size
    count = population or first_population(18 * problem.size, problem.size, budget)
    shade = Shade(problem, rng, count, archive_ratio)
    memory = np.full((memory_size, 2), 0.5)
    factor_memory, rate_memory = memory.T  # views, of F and of CR
    slot = 0
    for _ in shade.generations(budget, final_population):
        factors, rates = shade.draw(memory)
        means = shade.advance(factors, factors, rates, best_share)
        if means:
            factor_memory[slot] = means.factor
            is_terminal = rate_memory[slot] == TERMINAL or not means.rate
            rate_memory[slot] = TERMINAL if is_terminal else means.rate
            slot = (slot + 1) % memory_size
            problem.log(mutation_factor=means.factor, crossover_rate=means.rate)


def first_population(of_paper: float, size: int, budget: int) -> int:
    """The paper's, unless the budget is too short for so many members to converge."""
    fitting = budget / _PAPER_BUDGET * 18  # as many generations as L-SHADE has in its paper
    return max(round(min(of_paper, max(fitting, 20), _MOST_VALUES / size)), 4)


class Means(NamedTuple):
    """Of the F and the CR that succeeded in a generation."""

    factor: float
    rate: float


class Shade:
    """The population and the archive, which jSO has too."""

    def __init__(
        self, problem: SearchProblem, rng: np.random.Generator, count: int, archive_ratio: float
    ) -> None:
        self.problem = problem
        self.stream = new_stream(rng)
        self.archive_ratio = archive_ratio
        self.members, self.fitness = problem.evaluate(problem.sample(rng, count))
        self.offspring = np.empty_like(self.members)
        self.archive = np.empty((round(archive_ratio * count), problem.size))
        self.archived = 0

    def generations(self, budget: int, final: int) -> Iterator[float]:
        """Yields the part of the budget that is spent, and drops the worst members in step."""
        first = len(self.members)
        while self.problem.evaluations < budget:
            spent = self.problem.evaluations
            count = round(first + (final - first) * spent / budget)
            if count < len(self.members):
                drop_worst(self.members, self.fitness, count)
                self.members = self.members[:count]
                self.fitness = self.fitness[:count]
                self.archive = self.archive[: round(self.archive_ratio * count)]
                self.archived = min(self.archived, len(self.archive))
            self.offspring_count = min(len(self.members), budget - spent)
            log_diversity(self.problem, self.members)
            yield spent / budget

    def draw(self, memory: Array) -> tuple[Array, Array]:
        """F and CR for each offspring, around a slot of `memory[slot, (F, CR)]`."""
        factors = np.empty(self.offspring_count)
        rates = np.empty(self.offspring_count)
        draw_settings(self.stream, memory, factors, rates)
        return factors, rates

    def advance(
        self, best_factors: Array, factors: Array, rates: Array, best_share: float
    ) -> Means | None:
        """One generation. `best_factors` scale the step toward the elite. None if none gained."""
        stream = self.stream
        members = self.members
        offspring = self.offspring[: self.offspring_count]
        elite = self.fitness.argsort(kind="stable")[: max(round(best_share * len(members)), 2)]
        archive = self.archive[: self.archived]
        breed(stream, members, elite, archive, best_factors, factors, rates, offspring)
        offspring, reached = self.problem.evaluate(offspring)
        means = Means(*weighted_lehmer_means(self.fitness, reached, factors, rates))
        self.archived = archive_beaten(
            stream, members, self.fitness, reached, self.archive, self.archived
        )
        keep_better(members[: self.offspring_count], self.fitness, offspring, reached)
        return means if means.factor else None


@kernel("u8[], f8[,], f8[], f8[]")
def draw_settings(stream: Stream, memory: Array, factors: Array, rates: Array) -> None:
    factor_memory = memory[:, 0]
    rate_memory = memory[:, 1]
    for i in range(len(factors)):
        slot = pick(stream, len(factor_memory))
        factor = 0.0
        while factor <= 0:
            factor = factor_memory[slot] + 0.1 * cauchy(stream)
        rate = 0.0
        if rate_memory[slot] != TERMINAL:
            rate = rate_memory[slot] + 0.1 * normal(stream)
        factors[i] = min(factor, 1.0)
        rates[i] = min(max(rate, 0.0), 1.0)


@kernel("u8[], f8[,], i8[], f8[,], f8[], f8[], f8[], f8[,]")
def breed(
    stream: Stream, x: Array, elite: Indices, archive: Array,
    best_factors: Array, factors: Array, rates: Array, offspring: Array,
) -> None:  # fmt: skip
    """current-to-pbest/1/bin. The second partner may come from the archive."""
    for i in range(len(offspring)):
        best = x[elite[pick(stream, len(elite))]]
        r1 = pick(stream, len(x), i)
        r2 = pick(stream, len(x) + len(archive), i, r1)
        own = x[i]
        plus = x[r1]
        minus = x[r2] if r2 < len(x) else archive[r2 - len(x)]
        child = offspring[i]
        best_factor = best_factors[i]
        factor = factors[i]
        for v in range(len(child)):
            toward_best = own[v] + best_factor * (best[v] - own[v])
            child[v] = toward_best + factor * (plus[v] - minus[v])
        cross(stream, own, rates[i], child)


@kernel("f8[], f8[], f8[], f8[]")
def weighted_lehmer_means(
    fitness: Array, reached: Array, factors: Array, rates: Array
) -> tuple[float, float]:
    """Each offspring weighs as much as it gained. With no gain, both are 0."""
    f = 0.0
    f_squared = 0.0
    cr = 0.0
    cr_squared = 0.0
    for i in range(len(reached)):
        gain = max(fitness[i] - reached[i], 0.0)
        f += gain * factors[i]
        f_squared += gain * factors[i] ** 2
        cr += gain * rates[i]
        cr_squared += gain * rates[i] ** 2
    return f_squared / f if f else 0.0, cr_squared / cr if cr else 0.0


@kernel("u8[], f8[,], f8[], f8[], f8[,], i8")
def archive_beaten(
    stream: Stream, x: Array, fitness: Array, reached: Array, archive: Array, archived: int
) -> int:
    """In a full archive, a beaten parent takes a random place. Returns how many it now holds."""
    for i in range(len(reached)):
        if reached[i] < fitness[i] and len(archive):
            place = archived if archived < len(archive) else pick(stream, archived)
            copy_member(x[i], archive[place])
            archived = min(archived + 1, len(archive))
    return archived


@kernel("f8[,], f8[], i8")
def drop_worst(x: Array, fitness: Array, count: int) -> None:
    """Leaves the best `count` members in the first rows."""
    for last in range(len(x) - 1, count - 1, -1):
        worst = last
        for i in range(last):
            if fitness[i] > fitness[worst]:
                worst = i
        copy_member(x[last], x[worst])
        fitness[worst] = fitness[last]
