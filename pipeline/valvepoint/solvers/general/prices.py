"""Each period's marginal price: what one more MWh adds to the objective at a local optimum.

The multipliers of an SQP step will not do. Where every unit sits on a limit or a valve point, any
price between the slope below and the slope above is a multiplier. So the demand is raised a
little, and the prices of that are read from a linear programme.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from valvepoint.model.formulation import BALANCES, ELASTIC, HARD, Formulation
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import HEAT, Array, System
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed
from valvepoint.solvers.general.polish.barriers import pattern_of, segment_bounds
from valvepoint.solvers.general.polish.linear import ELASTIC_PRICE, Linearisation

_RAISE = 1e-3  # MW of demand: above the polish's precision, and too small to reach another kink
_RADIUS = 0.1  # MW that an output may move in answer
_APART = 48  # periods this far apart are raised together, even if something links them
_AT_KINK = 1e-5


def marginal_prices(problem: Problem, point: Candidate) -> Array:
    """[balance, period], in units of the objective per MWh, for a feasible and polished solution.

    NaN where no small change of it serves more demand. Under commitment no unit starts or stops.
    """
    s = problem.system
    linear = Linearisation(problem, pattern_of(s, point.decisions))
    f = linear.formulation
    low, high = segment_bounds(problem, point.decisions)
    near = np.clip(point.decisions + np.reshape([-_RADIUS, _RADIUS], (2, 1, 1)), low, high)
    lp = linear.at(point, *near)
    if linear.is_loose.any():
        sides = linear.rising()
        lp = linear.pinned(lp, linear.is_loose & (np.abs(sides) > _AT_KINK), sides)
    binding = _may_bind(linear)
    used = np.ones(len(lp.h_l), dtype=bool)
    used[linear.place[f.rows[HARD]]] = binding[f.rows[HARD]]
    floor = np.append(lp.b, lp.h_l[used])
    ceiling = np.append(lp.b, lp.h_u[used])
    programme = LinearProgramme(floor, ceiling, solver="simplex", presolve="choose")
    programme.add_columns(lp.c, sparse.vstack([lp.A, lp.G.tocsr()[used]]), lp.x_u, lp.x_l)

    growing, rates = rows_with_demand(f)  # such as the reserve's
    growing_at = len(lp.b) + np.cumsum(used)[linear.place[growing]] - 1
    period = f.period[growing]
    turn = _turns(problem, f, binding)
    prices = np.full(s.loads.T.shape, np.nan)
    for balance, name in enumerate(s.balances):
        for together in (turn == k for k in np.unique(turn)):
            own = together[period] & (name != HEAT)
            periods = np.append(np.flatnonzero(together), period[own])
            rows = np.append(balance * s.n_periods + np.flatnonzero(together), growing_at[own])
            shifts = np.append(np.ones(together.sum()), rates[own])
            duals = _duals(programme, rows, floor[rows], ceiling[rows], _RAISE * shifts)
            duals[np.abs(duals) > ELASTIC_PRICE / 4] = np.nan  # the price of a violation
            prices[balance, together] = np.bincount(periods, duals * shifts, s.n_periods)[together]
    return prices * linear.scale / s.hours + 0.0


def price_names(system: System) -> list[str]:
    """Of the balances: each area's name or `power`, and `heat`."""
    return [name or "power" for name in system.balances]


def system_price(system: System, prices: Array) -> Array:
    """By period, of one more MWh of power that is spread over the areas as their demand is."""
    if not system.areas:
        return prices[0]
    loads = np.abs(system.areas.demand.T)
    shares = (loads + ~loads.any(axis=0)) / (loads + ~loads.any(axis=0)).sum(axis=0)
    return np.where(shares > 0, prices[: len(shares)] * shares, 0).sum(axis=0)


def demand_prices(formulation: Formulation, multipliers: Array) -> Array:
    """[balance, period], for a MW held through the period, from the multipliers of an optimum."""
    system = formulation.system
    rows, rates = rows_with_demand(formulation)
    prices = -multipliers[formulation.rows[BALANCES]].reshape(-1, system.n_periods)
    more = np.bincount(formulation.period[rows], -multipliers[rows] * rates, system.n_periods)
    return prices + more * (np.array(system.balances) != HEAT)[:, None]


def rows_with_demand(formulation: Formulation) -> tuple[NDArray[np.intp], Array]:
    """The rows whose limits grow with the demand for power, and by how much for a MW."""
    rates = [*(constraint.per_demand for constraint in formulation.model.constraints), 0.0]
    by_row = np.array(rates)[formulation.source]
    return np.flatnonzero(by_row), by_row[by_row != 0]


def _duals(
    programme: LinearProgramme, rows: NDArray[np.intp], floor: Array, ceiling: Array, shifts: Array
) -> Array:
    """Of these rows, while they are shifted."""
    limits = [*zip(rows.tolist(), floor, ceiling, strict=True)]
    for (row, least, most), shift in zip(limits, shifts, strict=True):
        programme.limit_row(row, least + shift, most + shift)
    try:
        solved = programme.solve()
    except SolverFailed:
        solved = None
    for limit in limits:
        programme.limit_row(*limit)
    return solved[1][rows] if solved else np.full(len(rows), np.nan)


def _may_bind(linear: Linearisation) -> NDArray[np.bool_]:
    """By row of the formulation."""
    f = linear.formulation
    reach = _RADIUS * np.bincount(f.entries.row, np.abs(f.entries.weight), f.count)
    return np.minimum(linear.values - f.lower, f.upper - linear.values) < reach


def _turns(problem: Problem, f: Formulation, binding: NDArray[np.bool_]) -> NDArray[np.intp]:
    """By period, a number that it shares with none near it to which it is linked."""
    periods = np.arange(problem.system.n_periods)
    row, column, _ = f.entries
    if problem.emission_cap is not None or len(f.totals) or f.has_plain_function:
        return periods % _APART
    own = binding[row] & (row >= f.rows[HARD].start) & (row < f.rows[ELASTIC].stop)
    row = row[own]
    period = f.graph.period[column[own]]
    ends = np.zeros(len(periods) + 1)
    np.add.at(ends, period + 1, 1)
    np.add.at(ends, f.period[row] + 1, -1)
    linked = ends.cumsum()[:-1] > 0  # to the period before
    return (periods - np.maximum.accumulate(periods * ~linked)) % _APART
