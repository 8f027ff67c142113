"""The conic relaxation of the AC equations, in the products W[i, j] = V[i]·conj(V[j]).

Powers are linear in W, and only its rank of one is given up. W must stay positive semidefinite on
each clique of a chordal graph that holds the network, or, more weakly and cheaply, on each branch.
A tap that is a control leads to a node of its own. The curves of cost give way to lines below them.
"""

from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.network.power_flow import BASE
from valvepoint.model.problem import Problem
from valvepoint.model.terms.network import ac_case
from valvepoint.solvers.backends import clarabel
from valvepoint.solvers.backends.clarabel import Cone, ConicProgramme, Proven
from valvepoint.solvers.network.elimination import maximal_cliques
from valvepoint.solvers.network.envelopes import add_envelopes
from valvepoint.solvers.network.rows import AcRows, counts

_SECONDS_PER_CUBE = 4e-8


class ConicRelaxation(AcRows):
    def __init__(self, problem: Problem, near: Array, semidefinite: bool) -> None:
        """The lines under the curves are densest about the decisions `near`."""
        super().__init__(problem)
        network = self.case.network
        self._periods = np.zeros((len(self.decisions), 1))
        self._cones: list[tuple[Cone, Indices]] = []  # with rows [cone, row]
        add_envelopes(self, near)

        # Each branch starts at its bus, or at the node behind its tap.
        self._tap_nodes = network.n_buses + np.arange(len(network.taps))
        self._tap_buses = network.start[network.taps]
        self._start = network.start.copy()
        self._start[network.taps] = self._tap_nodes
        self._ratio_min = self.lower[self.controls.ratio].min(axis=0)
        self._ratio_max = self.upper[self.controls.ratio].max(axis=0)
        self._v_min = np.r_[network.v_min, network.v_min[self._tap_buses] / self._ratio_max]
        self._v_max = np.r_[network.v_max, network.v_max[self._tap_buses] / self._ratio_min]
        ends = np.sort(
            [np.r_[self._start, self._tap_buses], np.r_[network.end, self._tap_nodes]], 0
        )
        cliques = [list(pair) for pair in np.unique(ends.T, axis=0).tolist()]
        if semidefinite:
            cliques = maximal_cliques(len(self._v_min), cliques)
        self._add_products(cliques)
        self._add_branches()
        self._add_shunts()
        self._add_taps()
        if counts(problem, "voltage_deviation"):
            self._add_deviation()

    @staticmethod
    def is_bounded(problem: Problem) -> bool:
        """Multipliers prove nothing unless every voltage has a limit."""
        return bool(np.isfinite(ac_case(problem.system).network.v_max).all())

    @property
    def seconds_needed(self) -> float:
        """Roughly: each iteration factors a dense block for each cone."""
        return _SECONDS_PER_CUBE * sum(len(rows) * cone.rows**3 for cone, rows in self._cones)

    def prove(self, seconds: float) -> Proven:
        """A bound on the objective, less the problem's offset."""
        size = np.maximum(np.abs(self.lower), np.abs(self.upper))
        scale = np.where((size > 0) & (size < np.inf), size, 1.0)
        matrix = self.matrix() @ sparse.diags_array(scale)
        costs = matrix[[self.objective]].toarray()[0]
        worth = np.abs(costs).max() or 1.0

        # The variables' bounds are rows too, except those that the cones imply.
        is_bounded = ~np.isin(np.arange(len(scale)), [self._real, self._imaginary])
        linear = sparse.vstack([matrix, sparse.diags_array(scale).tocsr()[is_bounded]]).tocsr()
        constant = np.r_[self.constant, np.zeros(is_bounded.sum())]
        lower = np.r_[self.row_lower, self.lower[is_bounded]] - constant
        upper = np.r_[self.row_upper, self.upper[is_bounded]] - constant
        norm = abs(linear).max(axis=1).toarray().ravel()
        norm[norm == 0] = 1
        linear = sparse.diags_array(1 / norm) @ linear
        equal = lower == upper
        above = np.isfinite(lower) & ~equal
        below = np.isfinite(upper) & ~equal
        conic = np.concatenate([rows.ravel() for _, rows in self._cones])
        cones = [
            Cone(clarabel.ZERO, int(equal.sum())),
            Cone(clarabel.NONNEGATIVE, int(above.sum() + below.sum())),
            *(cone for cone, rows in self._cones for _ in rows),
        ]
        lower /= norm
        upper /= norm
        programme = ConicProgramme(
            costs / worth,
            sparse.vstack([linear[equal], linear[above], -linear[below], matrix[conic]]),
            np.concatenate([-lower[equal], -lower[above], upper[below], self.constant[conic]]),
            cones,
            self.lower / scale,
            self.upper / scale,
        )
        bound, is_accurate = clarabel.prove(programme, seconds)
        return Proven(bound * worth + float(self.constant[self.objective]), is_accurate)

    def _new_cones(self, cone: Cone, count: int) -> Indices:
        """The rows [row, period, cone] of so many in each period."""
        rows = self.new_rows(np.full((len(self._periods), count, cone.rows), -np.inf), np.inf)
        self._cones.append((cone, rows.reshape(-1, cone.rows)))
        return rows.transpose(2, 0, 1)

    def _add_products(self, cliques: list[list[int]]) -> None:
        pairs = sorted({pair for clique in cliques for pair in combinations(clique, 2)})
        self._pair_numbers = {pair: number for number, pair in enumerate(pairs)}
        most = self._periods + self._v_max[np.array(pairs, dtype=np.int64).reshape(-1, 2)].prod(1)
        self._squares = self.new_variables(self._periods + self._v_min**2, self._v_max**2)
        self._real = self.new_variables(-most, most)
        self._imaginary = self.new_variables(-most, most)
        for size in sorted({len(clique) for clique in cliques} - {1}):
            nodes = np.array([clique for clique in cliques if len(clique) == size]).T
            if size == 2:
                self._add_pair_cones(*nodes)
            else:
                self._add_clique_cones(nodes)

    def _add_product(self, rows: Indices, one: Indices, other: Indices, factor: Any) -> None:
        """Add the real part of factor·W[one, other] to rows [period, k]."""
        pairs = zip(np.minimum(one, other).tolist(), np.maximum(one, other).tolist(), strict=True)
        numbers = [self._pair_numbers[pair] for pair in pairs]
        self.add(rows, self._real[:, numbers], np.real(factor))
        self.add(rows, self._imaginary[:, numbers], np.sign(one - other) * np.imag(factor))

    def _add_pair_cones(self, one: Indices, other: Indices) -> None:
        """|W[i, j]|² ≤ W[i, i]·W[j, j]."""
        total, difference, real, imaginary = self._new_cones(
            Cone(clarabel.SECOND_ORDER, 4), len(one)
        )
        self.add([total, difference], self._squares[:, one], 1.0)
        self.add(total, self._squares[:, other], 1.0)
        self.add(difference, self._squares[:, other], -1.0)
        self._add_product(real, one, other, 2.0)
        self._add_product(imaginary, one, other, -2j)

    def _add_clique_cones(self, nodes: Indices) -> None:
        """[[Re W, −Im W], [Im W, Re W]] is semidefinite, for the `nodes[k, clique]`."""
        size, count = nodes.shape
        rows = self._new_cones(Cone(clarabel.SEMIDEFINITE, 2 * size), count)
        for own, row, column in zip(rows, *np.tril_indices(2 * size), strict=True):
            one = nodes[row % size]
            other = nodes[column % size]
            if row == column:
                self.add(own, self._squares[:, one], 1.0)
            elif row // size == column // size:
                self._add_product(own, one, other, np.sqrt(2))
            elif row % size != column % size:
                self._add_product(own, one, other, -1j * np.sqrt(2))

    def _add_branches(self) -> None:
        network = self.case.network
        ends = network.branch_ends(1.0)
        near = np.r_[self._start, network.end]
        far = np.r_[network.end, self._start]

        def add_power(p: Indices, q: Indices, own: Any) -> None:
            for rows, turn in ((p, 1), (q, -1j)):
                self.add(rows, self._squares[:, near[own]], (turn * ends.own[own].conj()).real)
                self._add_product(rows, near[own], far[own], turn * ends.mutual[own].conj())

        add_power(self.active[:, ends.near], self.reactive[:, ends.near], slice(None))
        limit = np.tile(network.limit, 2)
        limited = np.isfinite(limit)
        radius, p, q = self._new_cones(Cone(clarabel.SECOND_ORDER, 3), limited.sum())
        self.constant[radius] = limit[limited]
        add_power(p, q, limited)

        own = network.angle_max - network.angle_min <= np.pi  # a wider range is not convex
        for angle, side in ((network.angle_min[own], -1j), (network.angle_max[own], 1j)):
            rows = self.new_rows(self._periods + np.zeros(len(angle)), np.inf)
            self._add_product(rows, self._start[own], network.end[own], side * np.exp(-1j * angle))

    def _add_shunts(self) -> None:
        network = self.case.network
        buses = np.arange(network.n_buses)
        self.add_power(buses, self._squares[:, buses], network.shunt.conj())
        least = self.lower[self.controls.mvar] / BASE
        most = self.upper[self.controls.mvar] / BASE
        squares = self._squares[:, network.capacitors]
        reach = np.maximum(np.abs(least), np.abs(most)) * self.upper[squares]
        given = self.new_variables(-reach, reach)
        self.add_power(network.capacitors, given, -1j)
        self.require(0.0, np.inf, (given, 1.0), (squares, -least))
        self.require(-np.inf, 0.0, (given, 1.0), (squares, -most))

    def _add_taps(self) -> None:
        """The two voltages are in phase, and (V − least·U)·(most·U − V) ≥ 0."""
        buses = self._tap_buses
        nodes = self._tap_nodes
        in_phase = self.new_rows(self._periods + np.zeros(len(buses)), 0.0)
        self._add_product(in_phase, buses, nodes, -1j)
        both = self._ratio_min * self._ratio_max
        within = self.require(
            0.0, np.inf, (self._squares[:, buses], -1.0), (self._squares[:, nodes], -both)
        )
        self._add_product(within, buses, nodes, self._ratio_min + self._ratio_max)

    def _add_deviation(self) -> None:
        """1 − V lies above its tangent in V² at 1, and V − 1 above its chord to the limit."""
        loads = self.case.network.load_buses
        v_max = np.maximum(self._v_max[loads], 1.0)
        deviation = self.add_deviation(np.maximum(v_max - 1, 1.0))
        squares = self._squares[:, loads]
        self.require(1.0, np.inf, (deviation, 2.0), (squares, 1.0))
        self.require(-1.0, np.inf, (deviation, 1 + v_max), (squares, -1.0))
