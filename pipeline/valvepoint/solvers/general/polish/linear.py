"""A problem to first order about a solution, as a sparse linear programme with its kinks kept.

Its variables are the step d of each decision; a hinge u ≥ max(0, output + d − knee) for each kink
of a unit's cost; the steps of the terms' own hinges and running totals; and elastic variables on
the balances, the terms' rows and the cap, which keep it solvable from any start. The kinks are:

- The nearest valve point of each output with a ripple, where |distance| = 2u − distance. Between
  valve points the ripple is concave, so slope·|distance| is a tangent above it.
- Each breakpoint at which a continuous cost gets steeper.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from valvepoint.model.formulation import (
    BALANCES,
    ELASTIC,
    EMISSIONS,
    HARD,
    HINGES,
    TOTALS,
    Formulation,
    Tangent,
)
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import Array
from valvepoint.model.terms import terms_of
from valvepoint.solvers.breakpoints import breakpoints
from valvepoint.solvers.derivatives import (
    emission_derivatives,
    marginal_value,
    ripple_tangent,
    smooth_derivatives,
)
from valvepoint.solvers.general.polish.barriers import PolygonRows

ELASTIC_PRICE = 1e4  # of a MW of violation, in marginal values
TINY = 1e-9
CAP_MARGIN = 1e-11  # relative: aim just below the cap, so that rounding cannot cross it
_HINGE_PRICE = 1e-7  # keeps a term's hinge from drifting where nothing else presses on it


class Programme(NamedTuple):
    """Minimise c·x with A·x = b, h_l ≤ G·x ≤ h_u and x_l ≤ x ≤ x_u. The names are PIQP's."""

    c: Array
    A: Any
    b: Array
    G: Any
    h_l: Array
    h_u: Array
    x_l: Array
    x_u: Array


def formulation_at(problem: Problem, on: Array | None) -> Formulation:
    """Under commitment, local methods keep the units that are `on`."""
    if on is None:
        return problem.formulation
    return Formulation(problem.system, terms_of(problem.system), problem.periodic, on)


class Linearisation:
    """Sets the sparsity pattern up once; `at` changes only the numbers.

    The objective is divided by `scale`. The rows of A are the balances and the running totals.
    Those of G are the hard rows, the units' hinges, the terms' hinges, the elastic rows, the
    polygons and the cap.
    """

    def __init__(self, problem: Problem, on: Array | None = None) -> None:
        self._problem = problem
        self.scale = marginal_value(problem)
        self.formulation = f = formulation_at(problem, on)
        self.tangent = tangent = Tangent(f)
        self.weights = f.objective(problem.cost_weight, problem.emission_weight)
        self.polygons = PolygonRows(f.model)
        decisions = np.arange(f.size).reshape(problem.system.n_periods, -1)
        self.outputs = decisions[:, : problem.system.n_units].ravel()
        hinged = self._find_kinks(on)
        self.column = np.arange(len(tangent.kept))  # of each kept variable
        self.column[f.size :] += len(hinged)
        self._term_hinges = self.column[f.size : f.size + len(f.hinges)]
        down, up = f.leanings[:, f.hinges]
        # A hinge that may serve by being larger than it is has no convex form.
        self.is_loose = up & down & ~f.is_curved[f.rows[HINGES]] if up.any() else up
        self.is_straight = up & ~self.is_loose

        self.equations = np.r_[f.rows[BALANCES], f.rows[TOTALS]]
        self.inequalities = np.r_[f.rows[HARD].start : f.rows[ELASTIC].stop]
        self.place = np.full(f.count, -1)  # of each row, in A or in G
        self.place[self.equations] = np.arange(len(self.equations))
        self.place[self.inequalities] = np.arange(len(self.inequalities))
        self.place[f.rows[HINGES].start : f.rows[ELASTIC].stop] += len(hinged)
        self._lay_out(hinged)

    def _find_kinks(self, on: Array | None) -> NDArray[np.int64]:
        """The decision of each of the units' hinges."""
        problem = self._problem
        s = self._problem.system
        free = (s.lower < s.upper) & (True if on is None else on > 0)
        self._rippled = np.flatnonzero(s.has_ripple & free & (problem.cost_weight > 0))
        joins = breakpoints(s)
        convex = joins.passable & (joins.bend > 0) & (problem.cost_weight > 0)
        period, join = np.nonzero(convex & free[:, joins.unit])
        self._bent = period * s.n_units + joins.unit[join]
        self._knees = joins.output[join]
        self._bends = problem.cost_weight * s.hours[period] * joins.bend[join] / self.scale
        return self.outputs[np.concatenate([self._rippled, self._bent])]

    def _lay_out(self, hinged: NDArray[np.int64]) -> None:
        f = self.formulation
        tangent = self.tangent
        capped = self._problem.emission_cap is not None
        balances = np.r_[f.rows[BALANCES]]
        elastic = np.r_[f.rows[ELASTIC]]
        floors, ceilings = (elastic[np.isfinite(side[elastic])] for side in (f.lower, f.upper))
        first = len(self.column) + len(hinged)
        sizes = 2 * len(balances), len(floors) + len(ceilings), self.polygons.points, capped
        on_balances, on_rows, on_polygons, on_cap = np.split(
            first + np.arange(sum(sizes)), np.cumsum(sizes[:-1])
        )
        self.width = first + sum(sizes)
        self._elastic = sum(sizes)

        def entries(chosen: NDArray[np.bool_]) -> tuple[Any, Any]:
            return self.place[tangent.row[chosen]], self.column[tangent.column[chosen]]

        row = tangent.row
        self._in_g = (row >= f.rows[HARD].start) & (row < f.rows[ELASTIC].stop)
        self._in_a = (self.place[row] >= 0) & ~self._in_g
        self._in_cap = (row >= f.rows[EMISSIONS].start) & capped
        self._in_objective = np.flatnonzero(self.weights[row])
        self._a = Pattern(
            (len(self.equations), self.width),
            entries(self._in_a),
            (np.tile(balances, 2), on_balances),
        )
        hinges = f.rows[HARD].stop - f.rows[HARD].start + np.arange(len(hinged))
        first_edge = len(self.inequalities) + len(hinged)
        edges = first_edge + np.arange(self.polygons.count)
        cap_columns = np.concatenate([self.outputs, entries(self._in_cap)[1], on_cap])
        cap_columns = cap_columns[: len(cap_columns) * capped]
        self._g = Pattern(
            (first_edge + len(edges) + capped, self.width),
            entries(self._in_g),
            (hinges, hinged),
            (hinges, f.size + np.arange(len(hinged))),
            (self.place[np.append(floors, ceilings)], on_rows),
            (edges, on_polygons[self.polygons.point]),
            (edges.repeat(2), self.polygons.decisions.ravel()),
            (np.full(len(cap_columns), first_edge + len(edges)), cap_columns),
        )
        counts = [len(hinged), len(hinged), len(floors), len(ceilings), len(edges)]
        self._signs = np.repeat([-1.0, 1, 1, -1, -1], counts)
        self._balance_signs = np.repeat([1.0, -1.0], len(balances))

    def at(self, point: Candidate, low: Array, high: Array) -> Programme:
        """The programme for a step from `point` that stays within the bounds."""
        problem = self._problem
        f = self.formulation
        scale = self.scale
        output = point.schedule
        self.variables = f.variables(point.decisions.ravel())
        self.values = values = f.row_values(self.variables)
        slopes = self.tangent.weights(self.variables)

        distance, slope = (a.ravel()[self._rippled] for a in ripple_tangent(problem, output))
        slope = np.maximum(slope / scale, TINY)
        gradient, self.curvature = smooth_derivatives(problem, output)
        gradient = gradient.ravel() / scale
        gradient[self._rippled] -= slope
        beyond = output.ravel()[self._bent] - self._knees
        np.subtract.at(gradient, self._bent, self._bends * (beyond > 0))
        hinges = np.concatenate([2 * slope, self._bends])
        c = np.zeros(self.width)
        c[self.outputs] = gradient
        c[f.size : f.size + len(hinges)] = hinges
        c[self._term_hinges] = _HINGE_PRICE
        c[self.width - self._elastic :] = ELASTIC_PRICE
        own = self._in_objective
        if len(own):
            pulls = slopes[own] * self.weights[self.tangent.row[own]] / scale
            np.add.at(c, self.column[self.tangent.column[own]], pulls)

        hard = f.rows[HARD]
        rest = slice(f.rows[HINGES].start, f.rows[ELASTIC].stop)
        floor = f.lower - values
        ceiling = f.upper - values
        normals, room = self.polygons.at(point.decisions)
        rows = [slopes[self._in_g], self._signs, normals]
        h_l = [floor[hard], distance, beyond, floor[rest], np.full(len(room), -np.inf)]
        h_u = [ceiling[hard], np.full(len(hinges), np.inf), ceiling[rest], room]
        if problem.emission_cap is not None:
            rate = emission_derivatives(problem.system, output)[0]
            per_mw = emission_per_mw(rate)
            rows += [rate.ravel() / per_mw, slopes[self._in_cap] / per_mw, np.array([-1.0])]
            room_left = problem.emission_cap * (1 - CAP_MARGIN) - point.score.emission
            h_l.append(np.array([-np.inf]))
            h_u.append(np.array([room_left / per_mw]))

        x_l = np.zeros(self.width)
        x_u = np.full(self.width, np.inf)
        x_l[: f.size], x_u[: f.size] = ((end - point.decisions).ravel() for end in (low, high))
        x_l[self._term_hinges] = -self.variables[f.hinges]
        x_l[self.column[f.size + len(f.hinges) :]] = -np.inf
        b = np.append(-point.imbalances, -values[f.rows[TOTALS]])
        matrices = self._a.fill(slopes[self._in_a], self._balance_signs), self._g.fill(*rows)
        programme = Programme(
            c, matrices[0], b, matrices[1], np.concatenate(h_l), np.concatenate(h_u), x_l, x_u
        )
        if self.is_straight.any():
            programme = self.pinned(programme, self.is_straight, self.rising(), across=True)
        return programme

    def violations_only(self, programme: Programme) -> Programme:
        """Without the objective, so that it seeks no more than a feasible point."""
        c = np.zeros(self.width)
        c[self.formulation.size :][programme.x_l[self.formulation.size :] > -np.inf] = _HINGE_PRICE
        c[self.width - self._elastic :] = ELASTIC_PRICE
        return programme._replace(c=c)

    def rising(self, step: Array | None = None, programme: Programme | None = None) -> Array:
        """For each of the terms' hinges, its argument at the last point, or after a step."""
        f = self.formulation
        argument = self.variables[f.hinges] - self.values[f.rows[HINGES]]
        if step is None or programme is None:
            return argument
        return argument + step[self._term_hinges] - (programme.G @ step)[self.place[f.rows[HINGES]]]

    def slack(self, step: Array, programme: Programme) -> Array:
        """By how much each of the terms' hinges exceeds its true value after a step."""
        reached = self.variables[self.formulation.hinges] + step[self._term_hinges]
        return reached - np.maximum(self.rising(step, programme), 0)

    def pinned(
        self, programme: Programme, chosen: NDArray[np.bool_], sides: Array, across: bool = False
    ) -> Programme:
        """With the `chosen` hinges equal to their argument where `sides` is positive, else to 0.

        The argument must stay on that side of 0, unless it may go `across`.
        """
        h_l, h_u, x_l, x_u = (values.copy() for values in programme[4:])
        rows = self.place[self.formulation.rows[HINGES]]
        columns = self._term_hinges
        rises = chosen & (sides > 0)
        flat = chosen & (sides <= 0)
        h_u[rows[rises]] = h_l[rows[rises]]
        x_u[columns[flat]] = x_l[columns[flat]]
        if across:
            reach = 1 + np.ptp(self.formulation.graph.upper[self.formulation.hinges], axis=0)
            reach += np.abs(sides).max() + np.abs(programme.x_u[: self.formulation.size]).max()
            x_l[columns[rises]] -= 10 * reach
            h_l[rows[flat]] -= 10 * reach
        return programme._replace(h_l=h_l, h_u=h_u, x_l=x_l, x_u=x_u)


def emission_per_mw(rate: Array) -> float:
    """What the cap's row is divided by, so that it is in MW like the others."""
    return float(np.abs(rate).mean()) or 1.0


class Pattern:
    """A sparse matrix whose entries, given as (rows, columns) groups, get new values often."""

    def __init__(self, shape: tuple[int, int], *groups: tuple[np.ndarray, np.ndarray]) -> None:
        rows, columns = (
            np.concatenate(part).astype(np.int64) for part in zip(*groups, strict=True)
        )
        places, self._slot = np.unique(columns * shape[0] + rows, return_inverse=True)
        starts = np.searchsorted(places, np.arange(shape[1] + 1) * shape[0])
        entries = np.ones(len(places)), places % max(shape[0], 1), starts
        self._matrix = sparse.csc_matrix(entries, shape=shape)

    def fill(self, *values: Array) -> sparse.csc_matrix:
        self._matrix.data[:] = np.bincount(self._slot, np.concatenate(values))
        return self._matrix
