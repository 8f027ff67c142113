"""A point deep inside a problem's linear constraints, and the way to it from any member.

The point owes nothing to the objective, so it tells a search nothing about the optimum. A member
first takes the shortest step that meets all equations, the balances among them. It then goes
straight toward the centre, which keeps them, until the last inequality holds.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.algebra.programme import Programme, Rows
from valvepoint.model.formulation import (
    ASKED,
    BALANCES,
    CUTS,
    ELASTIC,
    HARD,
    HINGES,
    TOTALS,
    UP,
    Formulation,
)
from valvepoint.solvers.backends.piqp import QuadraticProgramme
from valvepoint.solvers.general.repair.batch import add
from valvepoint.solvers.general.repair.sparse import SUMS, LaneSums, row_sum, solver_of, store_rows
from valvepoint.solvers.general.repair.variables import (
    definitions,
    linear_rows,
    linear_variables,
    switches_of,
)
from valvepoint.solvers.general.tangent import Tangent, exact_rows
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import (
    WIDTH,
    Lanes,
    aligned,
    if_less,
    load,
    smaller,
    spread,
)
from valvepoint.solvers.thermal.kernels.evaluation import from_lanes, to_lanes
from valvepoint.solvers.thermal.kernels.repair import ROUNDING

_MOST_SOLVES = 12
_LOADING = 0.9  # a branch that is loaded to more than this share gets a row
_TIGHT = 1e-7  # of a row's size: a limit that the centre is this close to holds as an equation
_RIDGE = 1e-13  # lets equations repeat each other
_MET = 1e-10
_LOWER, _CENTRE, _UPPER = range(3)  # columns of a table of limits


class _Limits(NamedTuple):
    lower: Array
    upper: Array


class Centre(NamedTuple):
    formulation: Formulation  # with the rows on demand that come near binding there
    limits: _Limits  # of the variables
    variables: Array

    @property
    def member(self) -> Array:
        return self.formulation.graph.decisions(self.variables).reshape(1, -1)


def find_centre(
    formulation: Formulation, low: Array, high: Array, start: Array, keeps_sides: bool
) -> Centre | None:
    """For flat decisions within these limits. None if the linear constraints have no solution.

    What is curved is taken to first order about `start`, and then about each centre found. If it
    `keeps_sides`, a store charges or discharges as it does at `start`, and so wastes no energy.
    """
    limits = _bounds(formulation, low, high)
    is_held = np.zeros(len(formulation.hinges), dtype=bool)  # by hinge: equal to its argument
    if keeps_sides:
        is_positive = formulation.variables(start)[formulation.hinges] > 0
        may_cheat = formulation.may_gain[UP, formulation.hinges]
        is_held = may_cheat & is_positive
        limits.upper[formulation.hinges[may_cheat & ~is_positive]] = 0
    centre = None
    for _ in range(_MOST_SOLVES):
        variables = _interior_point(formulation, limits, formulation.variables(start), is_held)
        if variables is None:
            return centre
        longer = formulation.with_violated_rows(variables, _LOADING)
        if longer is not None:
            formulation = longer
            continue
        centre = Centre(formulation, limits, variables)
        start = centre.member[0]
        if _is_balanced(formulation, start):
            break
    return centre


def _is_balanced(formulation: Formulation, decisions: Array) -> bool:
    """Whether losses and the like are what their tangents said."""
    balances = formulation.rows[BALANCES]
    if not formulation.is_curved[balances].any():
        return True
    imbalances = formulation.row_values(formulation.variables(decisions))[balances]
    return bool(np.abs(imbalances).max() < ROUNDING)


def _interior_point(
    formulation: Formulation, limits: _Limits, start: Array, is_held: Mask
) -> Array | None:
    """Of the rows to first order. With no objective, PIQP ends far from every limit that it can."""
    tangent = Tangent(formulation)
    spans = _spans(*limits)[tangent.kept]
    free = tangent.kept[spans > 0]
    is_plain = formulation.within(HARD, ELASTIC, CUTS) & ~formulation.is_curved
    rows = np.flatnonzero(is_plain | formulation.within(BALANCES, HINGES, TOTALS, ASKED))
    values = formulation.row_values(start)[rows]
    matrix = (tangent.matrix(start)[rows] @ sparse.diags_array(spans))[:, spans > 0]
    spans = spans[spans > 0]
    sizes = _row_sizes(matrix)
    matrix = sparse.csr_array(sparse.diags_array(1 / sizes) @ matrix)
    below = (formulation.lower[rows] - values) / sizes
    above = (formulation.upper[rows] - values) / sizes
    # A hinge of a curve, as a hydro plant's power is, also stays on its argument if it is there.
    hinges = np.flatnonzero(formulation.within(HINGES)[rows])
    is_on_curve = formulation.is_curved[rows[hinges]] & (below[hinges] > -_MET)
    held = hinges[is_held | is_on_curve]
    above[held] = below[held]
    order = np.argsort(below < above, kind="stable")  # the equations first
    programme = Programme(
        cost=np.zeros(len(free)),
        matrix=sparse.csc_matrix(matrix[order]),
        floor=below[order],
        ceiling=above[order],
        lower=(limits.lower - start)[free] / spans,
        upper=(limits.upper - start)[free] / spans,
        is_integer=np.zeros(len(free), dtype=bool),
        hessian=sparse.csc_matrix((len(free), len(free))),
    )
    solved = QuadraticProgramme(int((below >= above).sum()), 100, eps_abs=1e-11).solve(programme)
    if solved is None:
        return None
    moved = matrix @ solved.x
    if np.maximum(below - moved, moved - above).max() > _TIGHT:  # it ran out of iterations
        return None
    centre = start.copy()
    centre[free] += solved.x * spans
    return np.clip(centre, *limits)


def _bounds(formulation: Formulation, low: Array, high: Array) -> _Limits:
    lower = formulation.graph.lower.copy()
    upper = formulation.graph.upper.copy()
    scale = formulation.graph.scale[: formulation.size]
    lower[: formulation.size] = low / scale
    upper[: formulation.size] = high / scale
    return _Limits(lower, upper)


def _spans(lower: Array, upper: Array) -> Array:
    return np.where(np.isfinite(upper - lower), upper - lower, 1.0)


def _row_sizes(matrix: Any) -> Array:
    sizes = np.sqrt((matrix * matrix).sum(axis=1))
    return np.where(sizes > 0, sizes, 1.0)


class WayToCentre:
    def __init__(self, centre: Centre) -> None:
        formulation = centre.formulation
        size = formulation.size
        is_linear = linear_variables(formulation)
        spans = np.where(is_linear, _spans(*centre.limits), 0.0)
        spans[switches_of(formulation)] = 0
        free = np.flatnonzero(spans[:size])

        matrix, lower, upper = _linear_limits(centre, free)
        at_centre = matrix @ centre.variables
        slack = np.minimum(at_centre - lower, upper - at_centre)
        is_tight = slack <= _TIGHT * _row_sizes(matrix @ sparse.diags_array(spans))
        nearest = np.where(at_centre - lower < upper - at_centre, lower, upper)
        self._limits = np.column_stack([lower, at_centre, upper])[~is_tight]
        inequalities = LaneSums.of(matrix[~is_tight])

        defined, constants = definitions(formulation)
        totals = formulation.totals[is_linear[formulation.totals]]
        running_totals = LaneSums.of(defined[totals], constants[totals], totals)

        # The equations: the balances, the tight rows, and what defines each running total.
        balances = _balances(formulation, centre.variables)
        adding_up = (sparse.eye_array(formulation.width, format="csr") - defined)[totals]
        equations = sparse.vstack([balances, matrix[is_tight], adding_up], format="csr")
        tight_rows = balances.shape[0] + np.arange(is_tight.sum())
        residuals = LaneSums.of(matrix[is_tight], -nearest[is_tight], tight_rows)
        # A decision moves the less, the nearer the centre is to one of its limits.
        spans[free] = np.maximum(slack[: len(free)], 1e-3 * spans[free])
        solver, steps = _shortest_step(equations, spans, size)

        sums = running_totals, residuals, solver, steps, inequalities
        self._sums = tuple(map(tuple, sums))
        self._centre = centre.variables[:size].copy()
        self._scale = formulation.graph.scale[:size]
        self._scratch = aligned(formulation.width), aligned(equations.shape[0])

    def __call__(self, members: Array, imbalances: Array) -> Array:
        """Both are [member, row], and the second has a row for each period and balance."""
        moved = np.empty(members.shape)
        tables = self._centre, self._limits, *self._scratch, self._sums
        _move(members / self._scale, imbalances, moved, *tables)
        return moved * self._scale


def _linear_limits(centre: Centre, free: Indices) -> Rows:
    """Those of the free decisions, and then the linear rows in which no unit starts or stops."""
    formulation = centre.formulation
    has_switch = abs(formulation.matrix[:, switches_of(formulation)]).sum(axis=1) > 0
    is_used = formulation.within(HARD, ELASTIC, CUTS, ASKED) & linear_rows(formulation)
    rows = exact_rows(formulation, np.flatnonzero(is_used & ~has_switch))
    identity = sparse.eye_array(formulation.width, format="csr")
    return Rows(
        sparse.vstack([identity[free], rows.matrix], format="csr"),
        np.append(centre.limits.lower[free], rows.floor),
        np.append(centre.limits.upper[free], rows.ceiling),
    )


def _shortest_step(equations: Any, spans: Array, size: int) -> tuple[LaneSums, LaneSums]:
    """Sums from the equations' residuals to their multipliers, and from those to the step."""
    scaled = equations @ sparse.diags_array(spans)
    normal = scaled @ scaled.T + sparse.diags_array(_RIDGE * _row_sizes(scaled) ** 2)
    solver, places = solver_of(normal)
    steps = sparse.csr_array(-sparse.diags_array(spans) @ scaled.T)
    return solver, LaneSums.of(steps[:size][:, np.argsort(places)])


def _balances(formulation: Formulation, centre: Array) -> Any:
    """[period·balance, variable]: the slopes of the balances at the centre."""
    tangent = Tangent(formulation)
    periods, count = formulation.system.loads.shape
    order = np.arange(periods * count).reshape(count, periods).T.ravel()
    exact = formulation.variables(formulation.graph.decisions(centre).ravel())
    slopes = tangent.matrix(exact)[order]
    return slopes @ sparse.eye_array(formulation.width, format="csr")[tangent.kept]


@inlined
def _share_kept(inequalities: LaneSums, limits: Array, values: Array) -> Lanes:
    """How much of its distance from the centre a member can keep."""
    share = spread(1.0)
    for row in range(len(limits)):
        lower = limits[row, _LOWER]
        centre = limits[row, _CENTRE]
        upper = limits[row, _UPPER]
        value = row_sum(inequalities, row, values)
        allowed = if_less(value, lower - _MET, lower, if_less(upper + _MET, value, upper, value))
        share = smaller((allowed - centre) / (value - centre), share)
    return share


@kernel(f"f8[,], f8[,], f8[,], f8[], f8[,], f8[,], f8[,], UniTuple(Tuple(({SUMS})), 5)")
def _move(
    members: Array, imbalances: Array, moved: Array, centre: Array, limits: Array, values: Array,
    multipliers: Array, sums: Any,
) -> None:  # fmt: skip
    totals = LaneSums(*sums[0])
    residuals = LaneSums(*sums[1])
    solver = LaneSums(*sums[2])
    steps = LaneSums(*sums[3])
    inequalities = LaneSums(*sums[4])
    for first in range(0, len(members), WIDTH):
        to_lanes(members, first, values)
        store_rows(totals, values, values)
        multipliers[:] = 0.0
        to_lanes(imbalances, first, multipliers)
        store_rows(residuals, values, multipliers)
        store_rows(solver, multipliers, multipliers)
        for row in range(len(centre)):
            add(values, row, row_sum(steps, row, multipliers))
        store_rows(totals, values, values)
        share = _share_kept(inequalities, limits, values)
        for row in range(len(centre)):
            add(values, row, (1.0 - share) * (centre[row] - load(values, row)))
        from_lanes(values, moved, first)
