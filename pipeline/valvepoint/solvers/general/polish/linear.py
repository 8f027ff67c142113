"""A problem to first order about a solution, as a sparse linear programme with its kinks kept.

Its variables are the step d of each decision; a hinge u ≥ max(0, output + d − knee) for each kink
of a unit's cost; the steps of the terms' own hinges and running totals; and elastic variables on
the balances, the terms' rows and the cap, which keep it solvable from any start. The kinks are:

- The nearest valve point of each output with a ripple, where |distance| = 2u − distance. Between
  valve points the ripple is concave, so slope·|distance| is a tangent above it.
- Each breakpoint at which a continuous cost gets steeper.
"""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.algebra.programme import Pattern, Programme
from valvepoint.model.formulation import (
    ASKED,
    BALANCES,
    DOWN,
    ELASTIC,
    EMISSIONS,
    HARD,
    HINGES,
    TOTALS,
    UP,
    Formulation,
)
from valvepoint.model.problem import Candidate, Problem
from valvepoint.solvers.breakpoints import breakpoints
from valvepoint.solvers.derivatives import emission_derivatives, ripple_tangent, smooth_derivatives
from valvepoint.solvers.general.polish.barriers import PolygonRows
from valvepoint.solvers.general.scale import objective_scale
from valvepoint.solvers.general.tangent import Tangent

TINY = 1e-9
CAP_MARGIN = 1e-11  # relative: aim just below the cap, so that rounding cannot cross it
_ELASTIC_PRICE = 1e4  # of a MW of violation, in the objective's scale
_ABOVE_ANY_COST = 30  # times the dearest term, such as shedding load: the least elastic price
_HINGE_PRICE = 1e-7  # keeps a term's hinge from drifting where nothing else presses on it


def formulation_at(problem: Problem, on: Array | None) -> Formulation:
    """Under commitment, local methods keep the units that are `on`."""
    if on is None:
        return problem.formulation
    return Formulation(problem.system, problem.terms, problem.periodic, on)


class Linearisation:
    """Sets the sparsity pattern up once; `at` changes only the numbers.

    The objective is divided by `scale`. The rows are, in order: the balances and the running
    totals, which are the `equations`; the hard rows; the units' kinks; the terms' hinges; the
    elastic rows; the rows on demand; the polygons' edges; and the cap on emission.
    """

    def __init__(self, problem: Problem, formulation: Formulation, on: Array | None) -> None:
        self._problem = problem
        self.formulation = formulation
        self.scale = objective_scale(problem)
        self.tangent = Tangent(formulation)
        self.weights = formulation.objective(problem.cost_weight, problem.emission_weight)
        dearest = np.abs(formulation.factors(self.weights)).max() / self.scale
        self.elastic_price = max(_ELASTIC_PRICE, _ABOVE_ANY_COST * dearest)
        self.polygons = PolygonRows(formulation.model)
        size = formulation.size
        decisions = np.arange(size).reshape(problem.system.n_periods, -1)
        self.outputs = decisions[:, : problem.system.n_units].ravel()
        kinked = self._find_kinks(on)

        self.column = np.arange(len(self.tangent.kept))  # of each kept variable
        self.column[size:] += len(kinked)
        self._hinge_columns = self.column[size : size + len(formulation.hinges)]
        self._total_columns = self.column[size + len(formulation.hinges) :]
        self._sort_hinges()

        rows = formulation.rows
        self.equations = len(np.r_[rows[BALANCES], rows[TOTALS]])
        self._before_kinks = np.r_[rows[BALANCES], rows[TOTALS], rows[HARD]]
        self._after_kinks = np.r_[rows[HINGES], rows[ELASTIC], rows[ASKED]]
        self.rows = np.append(self._before_kinks, self._after_kinks)  # that the programme has
        self.place = np.full(formulation.count, -1)  # of each of the formulation's rows in it
        self.place[self.rows] = np.arange(len(self.rows))
        self.place[self._after_kinks] += len(kinked)
        self._lay_out(kinked)

    def _find_kinks(self, on: Array | None) -> Indices:
        """The decision of each of the units' kinks."""
        problem = self._problem
        system = problem.system
        is_free = (system.lower < system.upper) & (problem.cost_weight > 0)
        if on is not None:
            is_free &= on > 0
        self._rippled = np.flatnonzero(system.has_ripple & is_free)
        joins = breakpoints(system)
        period, join = np.nonzero(joins.passable & (joins.bend > 0) & is_free[:, joins.unit])
        self._bent = period * system.n_units + joins.unit[join]
        self._knees = joins.output[join]
        self._bends = problem.cost_weight * system.hours[period] * joins.bend[join] / self.scale
        return self.outputs[np.concatenate([self._rippled, self._bent])]

    def _sort_hinges(self) -> None:
        """A hinge that may serve by being larger than it is has no convex form.

        If it may serve either way it is `loose`, and is pinned to one side of its kink once that is
        chosen. Any other such hinge is `straight`: it is taken as the line that it is on.
        """
        formulation = self.formulation
        may_gain = formulation.may_gain[:, formulation.hinges]
        self.is_loose = may_gain[UP] & may_gain[DOWN]
        if self.is_loose.any():
            self.is_loose &= ~formulation.is_curved[formulation.rows[HINGES]]
        self.is_straight = may_gain[UP] & ~self.is_loose

    def _lay_out(self, kinked: Indices) -> None:
        formulation = self.formulation
        tangent = self.tangent
        caps = int(self._problem.emission_cap is not None)
        balances = np.r_[formulation.rows[BALANCES]]
        is_elastic = formulation.within(ELASTIC, ASKED)
        floors = np.flatnonzero(is_elastic & np.isfinite(formulation.lower))
        ceilings = np.flatnonzero(is_elastic & np.isfinite(formulation.upper))

        # The elastic variables come last.
        first = len(self.column) + len(kinked)
        counts = 2 * len(balances), len(floors) + len(ceilings), self.polygons.points, caps
        self.width = first + sum(counts)
        self._elastic_columns = slice(first, self.width)
        on_balances, on_rows, on_polygons, on_cap = np.split(
            np.arange(first, self.width), np.cumsum(counts[:-1])
        )

        kinks = len(self._before_kinks) + np.arange(len(kinked))
        edges = len(self.rows) + len(kinked) + np.arange(self.polygons.count)
        cap_row = len(self.rows) + len(kinked) + len(edges)
        self._in_rows = self.place[tangent.row] >= 0
        self._in_cap = formulation.within(EMISSIONS)[tangent.row]
        self._in_objective = np.flatnonzero(self.weights[tangent.row])
        columns = self.column[tangent.column]
        signed: list[tuple[Indices, Indices, Any]] = [
            (np.tile(balances, 2), on_balances, np.repeat([1.0, -1.0], len(balances))),
            (kinks, kinked, -1.0),
            (kinks, formulation.size + np.arange(len(kinked)), 1.0),
            (self.place[floors], on_rows[: len(floors)], 1.0),
            (self.place[ceilings], on_rows[len(floors) :], -1.0),
            (edges, on_polygons[self.polygons.point], -1.0),
        ]
        self._signs = np.concatenate([sign * np.ones(len(row)) for row, _, sign in signed])
        groups = [
            (self.place[tangent.row[self._in_rows]], columns[self._in_rows]),
            *((row, column) for row, column, _ in signed),
            (edges.repeat(2), self.polygons.decisions.ravel()),
        ]
        if caps:
            cap_columns = np.concatenate([self.outputs, columns[self._in_cap], on_cap])
            groups.append((np.full(len(cap_columns), cap_row), cap_columns))
        self._pattern = Pattern((cap_row + caps, self.width), *groups)
        self._none_whole = np.zeros(self.width, dtype=bool)

    def at(self, point: Candidate, low: Array, high: Array) -> Programme:
        """The programme for a step from `point` that stays within the bounds."""
        problem = self._problem
        formulation = self.formulation
        self.variables = formulation.variables(point.decisions.ravel())
        self.values = formulation.row_values(self.variables)
        slopes = self.tangent.weights(self.variables)
        cost, past_kinks = self._objective(point.schedule, slopes)

        floor = formulation.lower - self.values
        ceiling = formulation.upper - self.values
        balances = formulation.rows[BALANCES]
        floor[balances] = ceiling[balances] = -point.imbalances.ravel()  # as the scorer rounds them
        normals, room = self.polygons.at(point.decisions)
        entries = [slopes[self._in_rows], self._signs, normals]
        before = self._before_kinks
        after = self._after_kinks
        floors = [floor[before], past_kinks, floor[after], np.full(len(room), -np.inf)]
        ceilings = [ceiling[before], np.full(len(past_kinks), np.inf), ceiling[after], room]
        if problem.emission_cap is not None:
            rate, _ = emission_derivatives(problem.system, point.schedule)
            per_mw = emission_per_mw(rate)
            room_left = problem.emission_cap * (1 - CAP_MARGIN) - point.score.emission
            entries += [rate.ravel() / per_mw, slopes[self._in_cap] / per_mw, np.array([-1.0])]
            floors.append(np.array([-np.inf]))
            ceilings.append(np.array([room_left / per_mw]))

        lower = np.zeros(self.width)
        upper = np.full(self.width, np.inf)
        scale = problem.system.decisions.scale
        lower[: formulation.size] = ((low - point.decisions) / scale).ravel()
        upper[: formulation.size] = ((high - point.decisions) / scale).ravel()
        lower[self._hinge_columns] = -self.variables[formulation.hinges]
        lower[self._total_columns] = -np.inf
        rows = self._pattern.fill(*entries), np.concatenate(floors), np.concatenate(ceilings)
        programme = Programme(cost, *rows, lower, upper, self._none_whole)
        if self.is_straight.any():
            return self.pinned(programme, self.is_straight, self.arguments(), across=True)
        return programme

    def _objective(self, output: Array, slopes: Array) -> tuple[Array, Array]:
        """Each column's cost, and how far each output with a kink lies past that."""
        problem = self._problem
        size = self.formulation.size
        distance, steepness = (x.ravel()[self._rippled] for x in ripple_tangent(problem, output))
        steepness = np.maximum(steepness / self.scale, TINY)
        past_knees = output.ravel()[self._bent] - self._knees
        gradient, self.curvature = smooth_derivatives(problem, output)
        gradient = gradient.ravel() / self.scale
        gradient[self._rippled] -= steepness
        np.subtract.at(gradient, self._bent, self._bends * (past_knees > 0))

        cost = np.zeros(self.width)
        cost[self.outputs] = gradient
        of_kinks = np.concatenate([2 * steepness, self._bends])
        cost[size : size + len(of_kinks)] = of_kinks
        cost[self._hinge_columns] = _HINGE_PRICE
        cost[self._elastic_columns] = self.elastic_price
        own = self._in_objective
        if len(own):
            of_terms = slopes[own] * self.weights[self.tangent.row[own]] / self.scale
            np.add.at(cost, self.column[self.tangent.column[own]], of_terms)
        return cost, np.concatenate([distance, past_knees])

    def step_of(self, solution: Array) -> Array:
        """[period, decision], in the decisions' own measures."""
        return self.formulation.graph.decisions(solution)

    def violations_only(self, programme: Programme) -> Programme:
        """Without the objective, so that it seeks no more than a feasible point."""
        cost = np.where(programme.lower > -np.inf, _HINGE_PRICE, 0.0)
        cost[: self.formulation.size] = 0.0
        cost[self._elastic_columns] = _ELASTIC_PRICE
        return programme._replace(cost=cost)

    def arguments(self) -> Array:
        """Of the terms' hinges, at the last point."""
        formulation = self.formulation
        return self.variables[formulation.hinges] - self.values[formulation.rows[HINGES]]

    def arguments_after(self, solution: Array, programme: Programme) -> Array:
        rows = self.place[self.formulation.rows[HINGES]]
        return (
            self.arguments() + solution[self._hinge_columns] - (programme.matrix @ solution)[rows]
        )

    def waste(self, solution: Array, programme: Programme) -> Array:
        """By how much each of the terms' hinges exceeds its true value after a step."""
        reached = self.variables[self.formulation.hinges] + solution[self._hinge_columns]
        return reached - np.maximum(self.arguments_after(solution, programme), 0)

    def pinned(
        self, programme: Programme, chosen: Mask, sides: Array, across: bool = False
    ) -> Programme:
        """With the `chosen` hinges equal to their argument where `sides` is positive, else to 0.

        The argument must stay on that side of 0, unless it may go `across`.
        """
        formulation = self.formulation
        floor = programme.floor.copy()
        ceiling = programme.ceiling.copy()
        lower = programme.lower.copy()
        upper = programme.upper.copy()
        rows = self.place[formulation.rows[HINGES]]
        columns = self._hinge_columns
        rising = chosen & (sides > 0)
        flat = chosen & (sides <= 0)
        ceiling[rows[rising]] = floor[rows[rising]]
        upper[columns[flat]] = lower[columns[flat]]
        if across:
            reach = 1 + np.ptp(formulation.graph.upper[formulation.hinges], axis=0)
            reach += np.abs(sides).max() + np.abs(programme.upper[: formulation.size]).max()
            lower[columns[rising]] -= 10 * reach
            floor[rows[flat]] -= 10 * reach
        return programme._replace(floor=floor, ceiling=ceiling, lower=lower, upper=upper)


def emission_per_mw(rate: Array) -> float:
    """What the cap's row is divided by, so that it is in MW like the others."""
    return float(np.abs(rate).mean()) or 1.0
