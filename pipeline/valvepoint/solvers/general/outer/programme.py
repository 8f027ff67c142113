"""A mixed-integer programme that holds every feasible solution, at no more than its value.

Its first columns are the variables of the problem's formulation. It is refined where its own
solutions show it to be too low, and so comes ever closer.
"""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Indices
from valvepoint.algebra.polygons import convex_pieces, distance
from valvepoint.model.formulation import (
    COST,
    EMISSIONS,
    HINGES,
    Formulation,
    Tangent,
    secants,
)
from valvepoint.model.problem import Problem
from valvepoint.model.system import Array
from valvepoint.model.terms import terms_of
from valvepoint.solvers.derivatives import marginal_value
from valvepoint.solvers.general.outer.builder import Builder, Milp
from valvepoint.solvers.general.outer.enclosures import Enclosures
from valvepoint.solvers.general.outer.offers import add_offers, has_offers, implied_rows
from valvepoint.solvers.general.outer.slow_units import add_slow_limits
from valvepoint.solvers.general.outer.symmetry import Folding
from valvepoint.solvers.general.outer.unit_costs import UnitCosts
from valvepoint.solvers.general.prices import demand_prices


class OuterProgramme:
    """Its objective is the problem's, less the offset and divided by `scale`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        system = problem.system
        if problem.emits:
            f = Formulation(system, terms_of(system), problem.periodic, unit_emissions=True)
        else:
            f = problem.formulation
        self.formulation = f
        self.scale = marginal_value(problem)
        low, high = system.decision_range()
        self._bounds = f.enclosure(low, np.maximum(low, high))
        self._units = UnitCosts(problem, low, np.maximum(low, high))
        self._enclosures = Enclosures(f, self._bounds)
        self._switches = np.zeros(f.width, dtype=bool)
        if system.commitment == "true":
            columns = system.decisions.switch[system.committed]
            self._switches[: f.size].reshape(low.shape)[:, columns] = True
        # Merged, such units could share their ramps, and the sum would hide that.
        ramped = np.minimum(system.ramp_up, system.ramp_down) < system.p_max - system.p_min
        self._apart = f.model.output.index[:, ramped & (len(low) > 1), 0].ravel()
        self._notched = [
            (np.arange(len(low))[:, None] * low.shape[1] + polygon.columns, pieces)
            for polygon in f.model.polygons
            if len(pieces := convex_pieces(polygon.corners)) > 1
        ]
        self._clipped = np.flatnonzero(f.leanings[1, f.hinges] & f.is_curved[f.rows[HINGES]])
        self._rows = np.flatnonzero(~implied_rows(f)[: f.rows[COST].start])  # that it starts with
        self._cuts: list[tuple[Any, Array, Indices]] = []
        self.periods: Indices = np.zeros(0, dtype=np.int64)  # of the latest programme's columns

    def folding(self) -> Folding:
        """The programme as it now stands."""
        return Folding(self._build(), self._apart)

    def _build(self) -> Milp:
        problem = self._problem
        f = self.formulation
        builder = Builder(*self._bounds, self._switches, f.graph.period)
        rows = self._rows
        builder.matrix_rows(
            f.matrix[rows], (f.lower - f.constant)[rows], (f.upper - f.constant)[rows]
        )
        cap = problem.emission_cap
        if cap is not None:
            emitted = f.matrix[f.rows[EMISSIONS]].sum(axis=0)[None]
            builder.matrix_rows(emitted, -np.inf, cap - f.constant[f.rows[EMISSIONS]].sum())
        for matrix, limits, columns in self._cuts:
            builder.matrix_rows(matrix, -np.inf, limits, columns)
        weights = f.objective(problem.cost_weight, problem.emission_weight)
        builder.add_costs((np.arange(f.width), f.pull(weights)))
        self._units.add_to(builder)
        add_offers(builder, f, problem.cost_weight)
        add_slow_limits(builder, f, has_offers(f.system))
        self._enclosures.add_to(builder)
        for points, pieces in self._notched:
            _choose_piece(builder, points, pieces)
        milp, self.periods = builder.finished(float(weights @ f.constant), self.scale)
        return milp

    def prices(self, multipliers: Array) -> Array:
        """[balance, period], for a MW held through the period, from a relaxation's multipliers."""
        own = np.zeros(self.formulation.count)
        own[self._rows] = -self.scale * multipliers[: len(self._rows)]
        return demand_prices(self.formulation, own)

    def switches_at(
        self, columns: Indices, decisions: Array, relaxed: Array, kinds: Indices
    ) -> tuple[Indices, Array]:
        """For each of the columns that is a switch: its place in a period, and how many MW the two
        tables of decisions differ by in its class. Other columns have -1 and 0."""
        system = self._problem.system
        size = decisions.size
        sizes = np.zeros(decisions.shape[1])
        sizes[system.decisions.switch[system.committed]] = system.p_max[system.committed]
        moved = np.bincount(kinds[:size], ((decisions - relaxed) * sizes).ravel(), len(kinds))
        is_switch = np.isin(columns, np.flatnonzero(self._switches))
        return np.where(is_switch, columns % len(sizes), -1), np.abs(moved[kinds[columns]])

    def decisions(self, solution: Array, rounded: bool = True) -> Array:
        decisions = self._problem.system.decisions
        own = np.where(
            self._switches & rounded,
            np.rint(solution[: len(self._switches)]),
            solution[: len(self._switches)],
        )
        table = own[: decisions.lower.size].reshape(decisions.lower.shape)
        return np.clip(table, decisions.lower, decisions.upper) + 0.0

    def whole_values(self, decisions: Array) -> Array:
        """What the whole columns of the programme are at a true solution."""
        variables = self.formulation.variables(decisions.ravel())
        parts = [variables[self._switches], self._units.whole_values(variables)]
        parts += [enclosure.whole_values(variables) for enclosure in self._enclosures]
        for points, pieces in self._notched:
            nearest = np.argmin([distance(piece, variables[points]) for piece in pieces], axis=0)
            parts += [nearest == number for number in range(len(pieces))]
        return np.concatenate(parts)

    def refine(self, solution: Array, error: float, kinds: Indices, cuts: int) -> int:
        """At a solution of the latest programme. Returns the number of changes.

        `error` is in the objective's units, for each curve. Columns of one of `kinds` stay alike.
        `cuts` allows new whole columns: 1 where they are sure to matter, and 2 anywhere.
        """
        made = self._units.refine(solution, error, kinds, cuts > 0)
        made += sum(
            each.refine(solution, error / self.scale, kinds, cuts) for each in self._enclosures
        )
        return made + self._cut_clips(solution, error / self.scale)

    def touch(self, decisions: Array, error: float, kinds: Indices) -> None:
        """Make it exact at a true solution."""
        variables = self.formulation.variables(decisions.ravel())
        self._units.refine(variables, error, kinds, True)
        for enclosure in self._enclosures:
            enclosure.touch(variables, kinds)

    def _cut_clips(self, solution: Array, error: float) -> int:
        """A hinge of a concave function lies under the chord over each of that one's tangents."""
        if not len(self._clipped):
            return 0
        f = self.formulation
        tangent = Tangent(f)
        matrix, limits = secants(tangent, f.variables(solution[: f.size]), *self._bounds)
        cutting = self._clipped[(matrix @ solution[tangent.kept] - limits)[self._clipped] > error]
        if len(cutting):
            self._cuts.append((matrix[cutting], limits[cutting], tangent.kept))
        return len(cutting)


def _choose_piece(builder: Builder, points: Indices, pieces: list[Array]) -> None:
    """Each period's point is a weighted mean of the corners of one piece."""
    period = np.arange(len(points))
    picks = []
    sums: list[list[tuple[Any, ...]]] = [[(points[:, axis], -1)] for axis in (0, 1)]
    for piece in pieces:
        picks.append(builder.columns(period, 0, 1, whole=True))
        shares = [builder.columns(period, 0, 1) for _ in piece]
        builder.rows(len(period), 0, 0, (picks[-1], -1), *((share, 1) for share in shares))
        for axis, terms in enumerate(sums):
            terms += zip(shares, piece[:, axis], strict=True)
    builder.rows(len(period), 1, 1, *((pick, 1) for pick in picks))
    for terms in sums:
        builder.rows(len(period), 0, 0, *terms)
