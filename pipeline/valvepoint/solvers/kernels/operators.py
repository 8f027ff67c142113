"""Moves that several population algorithms share. A population is [member, variable]."""

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import WIDTH, load, spread, store
from valvepoint.solvers.kernels.randomness import Stream, next_key, pick, uniforms


@kernel("f8[,], f8[], f8[,], f8[]")
def keep_better(members: Array, fitness: Array, rivals: Array, rival_fitness: Array) -> None:
    """Replace each member by its rival, in place, unless the rival is worse."""
    for i in range(len(members)):
        if rival_fitness[i] <= fitness[i]:
            fitness[i] = rival_fitness[i]
            for v in range(members.shape[1]):
                members[i, v] = rivals[i, v]


@inlined
def mutate_and_cross(
    stream: Stream, parent: Array, base: Array, plus: Array, minus: Array,
    factor: float, crossover_rate: float, child: Array,
) -> None:  # fmt: skip
    """Binomial crossover of `parent` with the mutant base + factor·(plus − minus)."""
    key = next_key(stream)
    forced = pick(stream, len(child))
    for v in range(len(child)):
        mutant = base[v] + factor * (plus[v] - minus[v])
        kept = parent[v]
        child[v] = mutant if uniforms(key, v)[0] <= crossover_rate else kept
    child[forced] = base[forced] + factor * (plus[forced] - minus[forced])


@inlined
def cross(stream: Stream, parent: Array, crossover_rate: float, child: Array) -> None:
    """Binomial crossover of `parent` with the mutant that `child` holds."""
    key = next_key(stream)
    forced = pick(stream, len(child))
    mutated = child[forced]
    for v in range(len(child)):
        mutant = child[v]
        kept = parent[v]
        child[v] = mutant if uniforms(key, v)[0] <= crossover_rate else kept
    child[forced] = mutated


@inlined
def copy_member(source: Array, target: Array) -> None:
    """Far faster than Numba's `target[:] = source`."""
    for v in range(len(source)):
        target[v] = source[v]


@kernel("f8[,]")
def diversity(members: Array) -> float:
    """The mean distance of the members from their centre."""
    count, size = members.shape
    centre = np.zeros(size)
    partial = np.empty(WIDTH)
    for i in range(count):
        for v in range(size):
            centre[v] += members[i, v] * (1 / count)
    total = 0.0
    for member in members:
        squares = spread(0.0)
        for tile in range(size // WIDTH):
            offset = load(member, tile) - load(centre, tile)
            squares += offset * offset
        store(partial, 0, squares)
        for v in range(size - size % WIDTH, size):
            partial[0] += (member[v] - centre[v]) ** 2
        total += np.sqrt(partial.sum())
    return total / count
