"""Several steps, each possible alone, can be too much in a row; and so can a network's limits.

The proof is a linear programme that holds every feasible solution: the terms' rows to first order
about the middle of the ranges, each widened by the most that the first order can miss.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Mask, Range, product_range
from valvepoint.algebra.programme import Programme, Rows
from valvepoint.model.formulation import (
    ASKED,
    BALANCES,
    CUTS,
    ELASTIC,
    HARD,
    HINGES,
    SUMS,
    UP,
    Formulation,
)
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term
from valvepoint.model.terms import terms_of
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed
from valvepoint.solvers.general.tangent import Tangent

_OVERLOADED = 100 * TOLERANCE  # MW in all: less may be the solver's rounding
_STEERING = 1e-4  # what the dearest MW costs beside a MW of overload


class Unwrapped(NamedTuple):
    """The last period cannot ramp back to the first."""


class MissedConstraint(NamedTuple):
    name: str
    period: int  # from 1: the first that cannot be reached
    has_periods: bool
    size: float  # at least, in its own measure


class MissedDemand(NamedTuple):
    period: int
    shortfall: float | None  # MW at least, negative for a surplus; None if no demand would do


class Overload(NamedTuple):
    """The worst in a schedule whose overloads add up to the least."""

    branch: str
    contingency: str | None
    limit: float | None  # MW; None if it is the angle that is too wide
    period: int
    megawatts: float
    total: float  # of all branches in that period


Obstacle = Unwrapped | MissedConstraint | MissedDemand | Overload


def first_obstacle(system: System, periodic: bool, outputs: Range) -> Obstacle | None:
    """In the earliest period that cannot be reached. A network's limits are left out."""
    relaxation = _Relaxation(system, terms_of(system), False, outputs)
    formulation = relaxation.formulation
    if relaxation.is_feasible(system.n_periods):
        if not (periodic and system.has_ramps):
            return None
        wrapped = _Relaxation(system, terms_of(system), True, outputs)
        return None if wrapped.is_feasible(system.n_periods) else Unwrapped()
    reached = 0
    missed = system.n_periods
    while missed - reached > 1:
        middle = (reached + missed) // 2
        if relaxation.is_feasible(middle):
            reached = middle
        else:
            missed = middle

    # A constraint over the whole horizon is a likelier cause than the last period's demand.
    is_last = formulation.period == missed - 1
    for source in np.unique(formulation.source[is_last & (formulation.source >= 0)]).tolist():
        constraint = formulation.model.constraints[source]
        if constraint.kind != "others":
            continue
        size = relaxation.least_miss(missed, is_last & (formulation.source == source))
        if size:
            name = constraint.names[size < 0]
            size = abs(size) * float(np.min(constraint.scale))
            return MissedConstraint(name, missed, constraint.first_period is not None, size)
    balances = is_last & formulation.within(BALANCES)
    return MissedDemand(missed, relaxation.least_miss(missed, balances) or None)


def worst_overload(
    system: System, terms: Iterable[Term], periodic: bool, outputs: Range
) -> Overload | None:
    """If no schedule that keeps to these terms can keep the network's limits too."""
    relaxation = _Relaxation(system, terms, periodic, outputs)
    try:
        either_way = relaxation.least_overloads()
    except SolverFailed:
        return None
    on_demand = relaxation.formulation.model.on_demand
    overloads = either_way.sum(axis=1)
    if overloads.sum() < _OVERLOADED or on_demand is None:
        return None
    asked = relaxation.formulation.asked
    worst = overloads.argmax()
    key = int(asked.key[worst])
    below, above = either_way[worst]
    limit = on_demand.rating(key, is_upper=above > below)
    period = int(asked.period[worst])
    total = float(overloads[asked.period == period].sum())
    return Overload(*on_demand.described(key), limit, period + 1, float(overloads[worst]), total)


class _Relaxation:
    """Its columns are the tangent's variables."""

    def __init__(
        self, system: System, terms: Iterable[Term], periodic: bool, outputs: Range
    ) -> None:
        self.formulation = formulation = Formulation(system, terms, periodic)
        least, most = system.decision_range()
        least[:, : system.n_units] = np.minimum(*outputs)
        most[:, : system.n_units] = outputs[1]
        self._bounds = formulation.enclosure(least, most, TOLERANCE)
        self._middle = formulation.variables((least + most).ravel() / 2)
        tangent = Tangent(formulation)
        self._kept = tangent.kept
        self._rows = self._widened(tangent)
        self._chords = None
        if (
            formulation.may_gain[UP, formulation.hinges].any()
            and not formulation.has_plain_function
        ):
            self._chords = tangent.chords(self._middle, *self._bounds)

    def _widened(self, tangent: Tangent) -> Rows:
        formulation = tangent.formulation
        (matrix, floor, ceiling), _ = tangent.linearised(self._middle)
        remainders = tangent.remainders(self._middle, *self._bounds)
        least_missed, most_missed = product_range(formulation.matrix, *remainders)
        slack = TOLERANCE * formulation.within(BALANCES, HINGES, ELASTIC, CUTS, ASKED)
        slack[formulation.rows[HARD]] = TOLERANCE / 10
        with np.errstate(invalid="ignore"):  # a plain function may miss by any amount
            floor = np.fmax(floor - most_missed - slack, -np.inf)
            ceiling = np.fmin(ceiling - least_missed + slack, np.inf)
        return Rows(matrix, floor, ceiling)

    def _rows_before(self, end: int) -> Mask:
        return (self.formulation.period < end) & ~self.formulation.within(*SUMS)

    def _programme(self, chosen: Mask) -> Programme:
        lower, upper = (bound[self._kept] for bound in self._bounds)
        none = np.zeros(len(lower))
        programme = Programme(none, *self._rows.take(chosen), lower, upper, none > 0)
        return programme.with_rows(self._chords) if self._chords else programme

    def is_feasible(self, periods: int) -> bool:
        """Whether so many first periods may have a solution."""
        return self.least_miss(periods, None) is not None

    def least_miss(self, periods: int, elastic: Mask | None) -> float | None:
        """The least sum by which the `elastic` rows must be missed: negative for an excess.

        None if so many first periods have no solution even so.
        """
        chosen = self._rows_before(periods)
        programme = self._programme(chosen)
        width = len(programme.cost)
        if elastic is not None:
            programme = programme.with_slacks(np.flatnonzero(elastic[chosen]))
        try:
            solver = LinearProgramme.of(programme)
            solved = solver.solve()
        except SolverFailed:
            return 0.0
        if solved is None:
            return None if solver.is_infeasible else 0.0
        short, over = solved[0][width:].reshape(2, -1).sum(axis=1)
        return float(short + over if short >= over else -short - over)

    def least_overloads(self) -> Array:
        """[row on demand, (below, above)], in a solution where they add up to the least.

        At first the units' prices steer it: with no objective, each solution would overload
        other lines.
        """
        programme = self._programme(self._rows_before(self.formulation.system.n_periods))
        solver = LinearProgramme.of(programme._replace(cost=self._steering()))
        overloads = self._solve_with_needed_rows(solver)
        if overloads.sum() < _OVERLOADED:
            return overloads
        solver.reprice_first(np.zeros(len(self._kept)))
        return self._solve_with_needed_rows(solver)

    def _steering(self) -> Array:
        system = self.formulation.system
        prices = np.abs(system.cost_table[3, :, 0] + system.cost_table[4, :, 0] * system.p_max)
        by_decision = np.zeros(system.decisions.lower.shape)
        by_decision[:, : system.n_units] = _STEERING * prices / (prices.max() or 1.0)
        return np.pad(by_decision.ravel(), (0, len(self._kept) - by_decision.size))

    def _solve_with_needed_rows(self, solver: LinearProgramme) -> Array:
        width = len(self._kept)
        while True:
            solved = solver.solve()
            if solved is None:  # for another cause than the network
                return np.zeros((0, 2))
            x, _ = solved
            formulation = self.formulation
            variables = formulation.variables(formulation.graph.decisions(x).ravel())
            variables[self._kept] = x[:width]
            more = formulation.with_needed_rows(variables)
            if more is None:
                return x[width:].reshape(-1, 2)
            self.formulation = more
            new = self._widened(Tangent(more)).take(slice(formulation.count, None))
            solver.add_rows(new)
            # Each new row gets two columns side by side: its overload either way.
            count = len(new.floor)
            rows = solver.height - count + np.arange(count).repeat(2)
            entries = np.tile([1.0, -1.0], count), (rows, np.arange(2 * count))
            solver.add_columns(np.ones(2 * count), sparse.csc_array(entries))
