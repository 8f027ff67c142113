"""Which buses the branches join."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valvepoint.algebra.arrays import Indices, Mask


@dataclass(frozen=True, eq=False)
class Topology:
    start: Indices  # by branch, its `from` bus
    end: Indices
    in_service: Mask  # by branch
    is_reference: Mask  # by bus, as the table marks it

    @property
    def n_buses(self) -> int:
        return len(self.is_reference)

    @cached_property
    def island(self) -> Indices:
        """By bus. Islands are numbered in the order of their first buses."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        ends = self.start[self.in_service], self.end[self.in_service]
        joined = sparse.coo_array((np.ones(len(ends[0])), ends), (self.n_buses, self.n_buses))
        return connected_components(joined, directed=False)[1].astype(np.int64)

    @cached_property
    def references(self) -> Indices:
        """By island, the bus whose angle is 0: its marked one, or else its first."""
        marked_first = np.argsort(~self.is_reference, kind="stable")
        _, first = np.unique(self.island[marked_first], return_index=True)
        return marked_first[first]

    @cached_property
    def splits(self) -> Mask:
        """By branch, whether its loss would split an island (Tarjan 1974)."""
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.n_buses)]
        for branch in np.flatnonzero(self.in_service).tolist():
            neighbours[self.start[branch]].append((self.end[branch], branch))
            neighbours[self.end[branch]].append((self.start[branch], branch))
        splits = np.zeros(len(self.start), dtype=bool)
        depth: dict[int, int] = {}
        highest: dict[int, int] = {}  # by bus, the least depth that a loop from below it reaches
        for root in self.references.tolist():
            depth[root] = highest[root] = 0
            path = [(root, -1, iter(neighbours[root]))]  # each bus, with the branch that led to it
            while path:
                bus, arrival, untried = path[-1]
                other, branch = next(untried, (-1, -1))
                if other < 0:
                    path.pop()
                    if path:
                        parent = path[-1][0]
                        highest[parent] = min(highest[parent], highest[bus])
                        splits[arrival] = highest[bus] == depth[bus]
                elif other not in depth:
                    depth[other] = highest[other] = len(path)
                    path.append((other, branch, iter(neighbours[other])))
                elif branch != arrival:
                    highest[bus] = min(highest[bus], depth[other])
        return splits
