"""A mixed-integer programme that holds every feasible solution, at no more than its value.

Its first columns are the variables of the problem's formulation. It is refined where its own
solutions show it to be too low, and so comes ever closer.
"""

from enum import IntEnum
from typing import Any

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.algebra.polygons import convex_pieces, distance
from valvepoint.algebra.programme import Builder, Programme, Rows
from valvepoint.model.formulation import ASKED, EMISSIONS, HINGES, SUMS, UP, Formulation
from valvepoint.model.problem import Problem
from valvepoint.solvers.general.outer.enclosures import Enclosures
from valvepoint.solvers.general.outer.offers import add_offers, has_offers, implied_rows
from valvepoint.solvers.general.outer.slow_units import add_slow_limits
from valvepoint.solvers.general.outer.symmetry import Folding
from valvepoint.solvers.general.outer.unit_costs import UnitCosts
from valvepoint.solvers.general.scale import objective_scale
from valvepoint.solvers.general.tangent import Tangent, exact_rows


class Splits(IntEnum):
    """Where a refinement may split a range, which adds a integer column."""

    NOWHERE = 0
    AT_KINKS = 1  # of costs and of hinges, where it is sure to matter
    ANYWHERE = 2


class OuterProgramme:
    """Its objective is the problem's, less the offset and divided by `scale`."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        system = problem.system
        if problem.emits:
            formulation = Formulation(system, problem.terms, problem.periodic, unit_emissions=True)
        else:
            formulation = problem.formulation
        self.formulation = formulation  # with the rows on demand that have been asked for
        self.scale = objective_scale(problem)
        low, high = system.decision_range()
        high = np.maximum(low, high)
        self._bounds = formulation.enclosure(low, high)
        self._units = UnitCosts(problem, low, high)
        self._enclosures = Enclosures(formulation, self._bounds)
        decisions = np.arange(formulation.size).reshape(low.shape)
        self._is_switch = np.zeros(formulation.width, dtype=bool)
        if system.commitment == "true":
            self._is_switch[decisions[:, system.decisions.switch[system.committed]]] = True

        # Columns that feed different nodes differ in rows that may be asked for later.
        self._node_marks = np.zeros(formulation.width)
        if formulation.model.on_demand:
            injections = formulation.injection_columns()
            self._node_marks = np.random.default_rng(0).random(injections.shape[0]) @ injections
        # Merged, such units could share their ramps, and the sum would hide that.
        self._marks = self._node_marks.copy()
        is_ramped = np.minimum(system.ramp_up, system.ramp_down) < system.p_max - system.p_min
        if system.n_periods > 1:
            ramped = decisions[:, : system.n_units][:, is_ramped]
            self._marks[ramped] = ramped + 1.0

        divided = [
            (each.columns, convex_pieces(each.corners)) for each in formulation.model.polygons
        ]
        self._notched = [(decisions[:, own], pieces) for own, pieces in divided if len(pieces) > 1]
        of_curves = formulation.is_curved[formulation.rows[HINGES]]
        self._clipped = np.flatnonzero(formulation.may_gain[UP, formulation.hinges] & of_curves)
        self._rows = np.flatnonzero(~implied_rows(formulation) & ~formulation.within(*SUMS))
        self._cuts: list[tuple[Rows, Indices]] = []
        self.periods: Indices = np.zeros(0, dtype=np.int64)  # of the latest programme's columns

    def folding(self, built: Programme | None = None) -> Folding:
        """The programme as it now stands, which `build` may just have given."""
        folding = Folding(built or self.build(), self._marks)
        self.bring_up_to_date(folding)
        return folding

    def held(self, folding: Folding, decisions: Array, integer_values: Array) -> Folding:
        """The linear programme that is left with these switches and integer columns."""
        system = self._problem.system
        programme = folding.original
        lower = programme.lower.copy()
        upper = programme.upper.copy()
        places = np.arange(decisions.size).reshape(decisions.shape)
        switches = places[:, system.decisions.switch[system.committed]]
        lower[switches] = upper[switches] = decisions.ravel()[switches]
        lower[programme.is_integer] = upper[programme.is_integer] = np.rint(integer_values)
        matrix, floor, ceiling = programme.rows.take(slice(folding.first_added_row))
        none_whole = np.zeros_like(programme.is_integer)
        linear = Programme(programme.cost, matrix, floor, ceiling, lower, upper, none_whole)
        held = Folding(linear._replace(offset=programme.offset), self._node_marks)
        self.bring_up_to_date(held)
        return held

    def build(self) -> Programme:
        problem = self._problem
        formulation = self.formulation
        builder = Builder(*self._bounds, formulation.graph.period, self._is_switch)
        builder.add_rows(exact_rows(formulation, self._rows))
        if problem.emission_cap is not None:
            emissions = formulation.rows[EMISSIONS]
            rates = sparse.csr_array(formulation.matrix[emissions].sum(axis=0)[None])
            room = problem.emission_cap - formulation.constant[emissions].sum()
            builder.add_rows(Rows(rates, np.array([-np.inf]), np.array([room])))
        for rows, columns in self._cuts:
            builder.add_rows(rows, columns)
        weights = formulation.objective(problem.cost_weight, problem.emission_weight)
        builder.add_costs((np.arange(formulation.width), formulation.factors(weights)))
        self._units.add_to(builder)
        add_offers(builder, formulation, problem.cost_weight)
        add_slow_limits(builder, formulation, has_offers(problem.system))
        self._enclosures.add_to(builder)
        for points, pieces in self._notched:
            _choose_piece(builder, points, pieces)
        self.periods = builder.periods
        return builder.finished(float(weights @ formulation.constant), self.scale)

    # Rows on demand

    def ask(self, solution: Array, loading: float = 1.0, periods: Indices | None = None) -> bool:
        """Take in the rows that a solution loads past this share. Returns whether any were new."""
        more = self.formulation.with_violated_rows(solution, loading, periods)
        if more:
            self.formulation = more
        return more is not None

    def bring_up_to_date(self, folding: Folding) -> Rows | None:
        """Add the rows that have been asked for since. Returns them as the folded programme's."""
        asked = self.formulation.rows[ASKED]
        missing = slice(asked.start + folding.added_rows, asked.stop)
        if missing.start == missing.stop:
            return None
        return folding.add_rows(exact_rows(self.formulation, missing))

    def multipliers(self, folding: Folding, duals: Array) -> Array:
        """By row of the formulation, as a Lagrangian adds them, from a folded programme's duals."""
        missing = len(folding.folded.floor) - len(duals)  # rows that came after its solve
        of_original = -self.scale * np.pad(duals, (0, missing))[folding.folded_row]
        found = np.zeros(self.formulation.count)
        found[self._rows] = of_original[: len(self._rows)]
        first = self.formulation.rows[ASKED].start
        found[first : first + folding.added_rows] = of_original[folding.first_added_row :]
        return found

    # Between its solutions and tables of decisions

    def switches_at(
        self, columns: Indices, decisions: Array, relaxed: Array, kinds: Indices
    ) -> tuple[Indices, Array]:
        """For each of the columns that is a switch: its place in a period, and how many MW the two
        tables of decisions differ by in its class. Other columns have -1 and 0."""
        system = self._problem.system
        capacity = np.zeros(decisions.shape[1])
        capacity[system.decisions.switch[system.committed]] = system.p_max[system.committed]
        differences = ((decisions - relaxed) * capacity).ravel()
        by_class = np.bincount(kinds[: decisions.size], differences, len(kinds))
        is_switch = np.isin(columns, np.flatnonzero(self._is_switch))
        return np.where(is_switch, columns % len(capacity), -1), np.abs(by_class[kinds[columns]])

    def decisions(self, solution: Array, rounded: bool = True) -> Array:
        variables = solution[: self.formulation.width]
        if rounded:
            variables = np.where(self._is_switch, np.rint(variables), variables)
        limits = self._problem.system.decisions
        return (
            np.clip(self.formulation.graph.decisions(variables), limits.lower, limits.upper) + 0.0
        )

    def integer_values(self, decisions: Array) -> Array:
        """What the integer columns of the programme are at a true solution."""
        variables = self.formulation.variables(decisions.ravel())
        parts = [variables[self._is_switch], self._units.integer_values(variables)]
        parts += [enclosure.integer_values(variables) for enclosure in self._enclosures]
        for points, pieces in self._notched:
            nearest = np.argmin([distance(piece, variables[points]) for piece in pieces], axis=0)
            parts += [nearest == number for number in range(len(pieces))]
        return np.concatenate(parts)

    # Refining it

    def refine(self, solution: Array, error: float, kinds: Indices, splits: Splits) -> int:
        """At a solution of the latest programme. Returns the number of changes.

        `error` is in the objective's units, for each curve. Columns of one of `kinds` stay alike.
        """
        changes = self._units.refine(solution, error, kinds, splits >= Splits.AT_KINKS)
        for enclosure in self._enclosures:
            needed = Splits.AT_KINKS if enclosure.is_of_hinges else Splits.ANYWHERE
            changes += enclosure.refine(solution, error / self.scale, kinds, splits >= needed)
        return changes + self._cut_clipped(solution, error / self.scale)

    def touch(self, decisions: Array, error: float, kinds: Indices) -> None:
        """Make it exact at a true solution."""
        variables = self.formulation.variables(decisions.ravel())
        self._units.refine(variables, error, kinds, may_split=True)
        for enclosure in self._enclosures:
            enclosure.touch(variables, kinds)

    def _cut_clipped(self, solution: Array, error: float) -> int:
        """A hinge of a concave function lies under the chord over each of that one's tangents."""
        if not len(self._clipped):
            return 0
        formulation = self.formulation
        tangent = Tangent(formulation)
        point = formulation.variables(formulation.graph.decisions(solution).ravel())
        chords = tangent.chords(point, *self._bounds)
        above = chords.matrix @ solution[tangent.kept] - chords.ceiling
        cutting = self._clipped[above[self._clipped] > error]
        if len(cutting):
            self._cuts.append((chords.take(cutting), tangent.kept))
        return len(cutting)


def _choose_piece(builder: Builder, points: Indices, pieces: list[Array]) -> None:
    """Each period's point is a weighted mean of the corners of one piece."""
    periods = np.arange(len(points))
    picks = []
    by_axis: list[list[tuple[Any, ...]]] = [[(points[:, axis], -1)] for axis in (0, 1)]
    for corners in pieces:
        picks.append(builder.columns(periods, 0, 1, is_integer=True))
        shares = [builder.columns(periods, 0, 1) for _ in corners]
        builder.rows(len(periods), 0, 0, (picks[-1], -1), *((share, 1) for share in shares))
        for axis, terms in enumerate(by_axis):
            terms += zip(shares, corners[:, axis], strict=True)
    builder.rows(len(periods), 1, 1, *((pick, 1) for pick in picks))
    for terms in by_axis:
        builder.rows(len(periods), 0, 0, *terms)
