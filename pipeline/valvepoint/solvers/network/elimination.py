"""The order in which to eliminate a graph's nodes, for sparse factors and for chordal cliques."""

import heapq
from collections.abc import Iterable, Sequence


def eliminate(count: int, edges: Iterable[Sequence[int]]) -> dict[int, set[int]]:
    """Each node, in order of least degree, with the neighbours that it has when its turn comes.

    Eliminating a node joins those neighbours to each other, which is the fill of a factorisation.
    """
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for one, other in edges:
        if one != other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    waiting = [(len(near), node) for node, near in enumerate(neighbours)]
    heapq.heapify(waiting)
    order: dict[int, set[int]] = {}
    while waiting:
        degree, node = heapq.heappop(waiting)
        if node in order or degree != len(neighbours[node]):
            continue
        order[node] = neighbours[node]
        for other in order[node]:
            neighbours[other] |= order[node]
            neighbours[other] -= {node, other}
            heapq.heappush(waiting, (len(neighbours[other]), other))
    return order


def maximal_cliques(count: int, edges: Iterable[Sequence[int]]) -> list[list[int]]:
    """Of a chordal graph that holds these edges."""
    order = eliminate(count, edges)
    turn = {node: place for place, node in enumerate(order)}
    covered = set()
    for later in order.values():
        if later:
            parent = min(later, key=turn.__getitem__)
            if len(order[parent]) + 1 == len(later):
                covered.add(parent)
    return [sorted({node, *later}) for node, later in order.items() if node not in covered]
