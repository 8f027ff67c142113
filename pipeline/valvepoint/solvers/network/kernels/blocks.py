"""Sparse linear equations in 2×2 blocks, one system in each lane, on a pattern that is fixed.

The nodes are numbered in the order of their elimination. An edge joins a node to a later one. The
blocks lie in `matrix` by slot: first the diagonal, and then two for each edge, above the diagonal
and below it. A block is four rows of lanes, and a node has two rows of the right side.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.lanes import Lanes, load, store
from valvepoint.solvers.network.elimination import eliminate

Block = tuple[Lanes, Lanes, Lanes, Lanes]  # row after row
PINNED = 1e30  # on the diagonal, it leaves an unknown no other equation than its own


class BlockPattern(NamedTuple):
    first_edge: Indices  # by node, and one more
    far: Indices  # by edge, its later node
    updates: Indices  # the slots that elimination changes, in the order in which it does


def plan(count: int, edges: Iterable[tuple[int, int]]) -> tuple[BlockPattern, Indices, dict]:
    """The pattern with its fill, each node's new number, and the slot of each (row, column)."""
    order = eliminate(count, edges)
    number = np.argsort(list(order))
    later = [sorted(number[list(neighbours)].tolist()) for neighbours in order.values()]
    slots = {(node, node): node for node in range(count)}
    for node, neighbours in enumerate(later):
        for other in neighbours:
            slots[node, other] = len(slots)
            slots[other, node] = len(slots)
    updates = [slots[row, column] for each in later for row in each for column in each]
    pattern = BlockPattern(
        first_edge=np.cumsum([0, *map(len, later)]),
        far=np.array([other for each in later for other in each], dtype=np.int64),
        updates=np.array(updates, dtype=np.int64),
    )
    return pattern, number, slots


@inlined
def load_block(matrix: Array, slot: int) -> Block:
    row = 4 * slot
    return load(matrix, row), load(matrix, row + 1), load(matrix, row + 2), load(matrix, row + 3)


@inlined
def store_block(matrix: Array, slot: int, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> None:
    row = 4 * slot
    store(matrix, row, a)
    store(matrix, row + 1, b)
    store(matrix, row + 2, c)
    store(matrix, row + 3, d)


@subroutine
def solve(pattern: BlockPattern, matrix: Array, right: Array) -> None:
    """Gauss's elimination. `right` becomes the solution, and `matrix` is used up."""
    first_edge, far, updates = pattern
    count = len(first_edge) - 1
    update = 0
    for node in range(count):
        a, b, c, d = load_block(matrix, node)
        scale = 1.0 / (a * d - b * c)
        x = load(right, 2 * node)
        y = load(right, 2 * node + 1)
        first = (d * x - b * y) * scale
        second = (a * y - c * x) * scale
        store(right, 2 * node, first)
        store(right, 2 * node + 1, second)
        edges = range(first_edge[node], first_edge[node + 1])
        for edge in edges:  # the pivot's row is divided by the pivot
            p, q, r, s = load_block(matrix, count + 2 * edge)
            store_block(
                matrix, count + 2 * edge,
                (d * p - b * r) * scale, (d * q - b * s) * scale,
                (a * r - c * p) * scale, (a * s - c * q) * scale,
            )  # fmt: skip
        for edge in edges:  # and taken from the rows below
            a, b, c, d = load_block(matrix, count + 2 * edge + 1)
            row = 2 * far[edge]
            store(right, row, load(right, row) - a * first - b * second)
            store(right, row + 1, load(right, row + 1) - c * first - d * second)
            for other in edges:
                p, q, r, s = load_block(matrix, count + 2 * other)
                w, x, y, z = load_block(matrix, updates[update])
                store_block(
                    matrix, updates[update],
                    w - a * p - b * r, x - a * q - b * s, y - c * p - d * r, z - c * q - d * s,
                )  # fmt: skip
                update += 1
    for node in range(count - 1, -1, -1):
        first = load(right, 2 * node)
        second = load(right, 2 * node + 1)
        for edge in range(first_edge[node], first_edge[node + 1]):
            a, b, c, d = load_block(matrix, count + 2 * edge)
            x = load(right, 2 * far[edge])
            y = load(right, 2 * far[edge] + 1)
            first = first - a * x - b * y
            second = second - c * x - d * y
        store(right, 2 * node, first)
        store(right, 2 * node + 1, second)
