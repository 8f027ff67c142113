"""The operators of NSGA-II (Deb et al. 2002) on whole populations."""

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.elementary import exp2_single, log2_single
from valvepoint.solvers.kernels.randomness import Stream, next_key, pick, rand, uniforms


@inlined
def _tournament(stream: Stream, ranked: Indices) -> int:
    return ranked[min(pick(stream, len(ranked)), pick(stream, len(ranked)))]


@kernel("u8[], f8[,], i8[], f8[], f8, f8, f8, f8[,]")
def mate(
    stream: Stream, x: Array, ranked: Indices, spans: Array,
    crossover_probability: float, crossover_eta: float, mutation_eta: float, children: Array,
) -> None:  # fmt: skip
    """Binary tournaments among `x[ranked]`, simulated binary crossover, polynomial mutation."""
    count, size = children.shape
    half = np.float32(0.5)
    exponent = np.float32(1 / (crossover_eta + 1))
    for i in range(0, count, 2):
        mother = x[_tournament(stream, ranked)]
        father = x[_tournament(stream, ranked)]
        first = children[i]
        second = children[min(i + 1, count - 1)]
        key = next_key(stream)
        share = 0.5 if rand(stream) < crossover_probability else 0.0  # of the variables
        for v in range(size):
            u, coin = uniforms(key, v)
            power = exponent * log2_single(np.float32(2) * min(u, half + half - u))
            beta = exp2_single(power if u < half else -power)
            signed = beta if coin < share / 2 else -beta  # which child is nearer to which parent
            beta = signed if coin < share else np.float32(1)  # 1 copies the parents
            first[v] = (mother[v] + father[v] + beta * (mother[v] - father[v])) / 2
        if i + 1 < count:
            for v in range(size):
                second[v] = mother[v] + father[v] - first[v]
    position = 0.0
    while True:  # each variable mutates with probability 1/size, so the gaps are exponential
        position -= size * np.log(1 - rand(stream))
        if position >= count * size:
            break
        member = int(position) // size
        v = int(position) % size
        draw = rand(stream)
        step = 1 - (2 * min(draw, 1 - draw)) ** (1 / (mutation_eta + 1))
        children[member, v] += spans[v] * (-step if draw < 0.5 else step)


@kernel("f8[], f8[], f8[], i8[]")
def rank(cost: Array, emission: Array, violation: Array, by_cost: Indices) -> Array:
    """Keys that sort members by front and then by crowding, and the infeasible ones last.

    `by_cost` sorts them by cost and then by emission.
    """
    count = len(cost)
    front = np.zeros(count, np.int64)
    before = np.full(count, -1)  # by member, its neighbours in its front
    after = before.copy()
    heads = before.copy()  # by front, its cheapest member and its dearest
    tails = before.copy()
    for i in by_cost:
        if violation[i] > 0:
            continue
        level = 0  # with two objectives, only a front's latest member can dominate the next
        while tails[level] >= 0 and emission[tails[level]] <= emission[i]:
            level += 1
        front[i] = level
        before[i] = tails[level]
        if tails[level] >= 0:
            after[tails[level]] = i
        else:
            heads[level] = i
        tails[level] = i
    keys = np.empty(count)
    for i in range(count):
        keys[i] = count + violation[i] if violation[i] > 0 else front[i]
        if before[i] >= 0 and after[i] >= 0:
            head = heads[front[i]]
            tail = tails[front[i]]
            a = before[i]
            b = after[i]
            crowding = (cost[b] - cost[a]) / (cost[tail] - cost[head])
            crowding += (emission[a] - emission[b]) / (emission[head] - emission[tail])
            keys[i] += 0.9 - 0.4 * crowding  # crowding is at most 2
    return keys
