"""The artificial bee colony (Karaboga and Basturk 2007). Each phase is evaluated as one batch."""

from typing import Annotated

import numpy as np

from valvepoint.operators import (
    Array,
    Between,
    Indices,
    Iterations,
    SearchProblem,
    Stream,
    copy_member,
    kernel,
    log_diversity,
    new_stream,
    pick,
    rand,
)


def bee_colony(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    population: Annotated[int, Between(4)],
    iterations: Iterations,
    limit: Annotated[int, Between(1)] | None,
) -> None:
    """Half of the bees are employed, each at a food source. The others are onlookers."""
    stream = new_stream(rng)
    sources, fitness = problem.evaluate(problem.sample(rng, population))
    count = population // 2
    kept = fitness.argsort(kind="stable")[:count]
    sources = sources[kept]
    fitness = fitness[kept]
    limit = limit or derived_parameters(problem.size, population, limit)["limit"]
    failures = np.zeros(count, np.int64)
    employed = np.arange(count)
    onlookers = np.empty(population - count, np.int64)
    tried = np.empty((len(onlookers), problem.size))
    for _ in range(iterations):
        log_diversity(problem, sources)
        for bees in (employed, onlookers):
            if bees is onlookers:
                recruit(stream, fitness, onlookers)
            forage(stream, sources, bees, tried)
            settle(sources, fitness, failures, bees, *problem.evaluate(tried[: len(bees)]))
        spent = failures.argmax()
        if failures[spent] > limit:  # one scout
            found, reached = problem.evaluate(problem.sample(rng, 1))
            sources[spent] = found[0]
            fitness[spent] = reached[0]
            failures[spent] = 0


def derived_parameters(size: int, population: int, limit: int | None, **_: int) -> dict[str, int]:
    """Without a `limit`, it is the number of food sources times that of variables."""
    return {} if limit else {"limit": population // 2 * size}


@kernel("u8[], f8[], i8[]")
def recruit(stream: Stream, fitness: Array, onlookers: Indices) -> None:
    """A roulette wheel over the sources' nectar."""
    wheel = np.empty(len(fitness))
    total = 0.0
    for i in range(len(fitness)):
        total += 1 / (1 + fitness[i]) if fitness[i] >= 0 else 1 - fitness[i]
        wheel[i] = total
    for bee in range(len(onlookers)):
        mark = total * rand(stream)
        i = 0
        while wheel[i] < mark:
            i += 1
        onlookers[bee] = i


@kernel("u8[], f8[,], i8[], f8[,]")
def forage(stream: Stream, x: Array, bees: Indices, tried: Array) -> None:
    """Each bee moves one variable of its source, relative to another source."""
    for bee, i in enumerate(bees):
        copy_member(x[i], tried[bee])
        v = pick(stream, x.shape[1])
        other = pick(stream, len(x), i)
        tried[bee, v] += (2 * rand(stream) - 1) * (x[i, v] - x[other, v])


@kernel("f8[,], f8[], i8[], i8[], f8[,], f8[]")
def settle(
    x: Array, fitness: Array, failures: Indices, bees: Indices, tried: Array, reached: Array
) -> None:
    for bee, i in enumerate(bees):
        failures[i] += 1
        if reached[bee] < fitness[i]:
            copy_member(tried[bee], x[i])
            fitness[i] = reached[bee]
            failures[i] = 0
