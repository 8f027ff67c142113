"""Marginal prices: what one more MWh at a node adds to the objective, at a local optimum.

The multipliers of an SQP step will not do. Where every unit sits on a limit or a valve point, any
price between the slope below and the slope above is a multiplier. So the load is raised a little at
all nodes at once, and the prices of that are the duals of one linear programme.
"""

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.algebra.programme import Programme
from valvepoint.model.formulation import ASKED, BALANCES, ELASTIC, HARD, HINGES, Formulation
from valvepoint.model.prices import LimitPrice, Prices
from valvepoint.model.problem import Candidate, Problem
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed
from valvepoint.solvers.general.polish.barriers import pattern_of, segment_bounds
from valvepoint.solvers.general.polish.linear import Linearisation, formulation_at

_RAISE = 1e-3  # MW of load: above the polish's precision, and too small to reach another kink
_FEW_BALANCES = 10  # with more, each is raised by less, so that the total stays the same
_RADIUS = 0.1  # MW that a decision may move in answer
_NETWORK_RADIUS = 1.0  # to get a MW past a full line can take many MW of redispatch
_NEAR_LIMIT = 0.98  # the loading from which a row on demand may bind within that
_APART = 48  # periods this far apart are raised together, even if something links them
_AT_KINK = 1e-5
_NO_PRICE = 1e-7  # relative to the dearest node: a smaller multiplier is a solver's rounding


def prices_from(formulation: Formulation, multipliers: Array) -> Prices:
    """From the multipliers of an optimum, by row. The Lagrangian adds each times its row."""
    system = formulation.system
    nodes = system.nodes
    per_mwh = multipliers / system.hours[formulation.period]
    prices = -per_mwh[formulation.rows[BALANCES]].reshape(-1, system.n_periods)[nodes.balance]
    of_limits = per_mwh[formulation.rows[ASKED]]
    asked = formulation.asked
    shape = system.n_periods, len(asked.weights)
    prices -= (sparse.csr_array((of_limits, (asked.period, asked.which)), shape) @ asked.weights).T
    for term in system.applied_terms:
        prices = term.cap_prices(system, prices)
    growing, rates = _rows_that_grow(formulation)
    period = formulation.period[growing]
    prices[: nodes.n_power] -= np.bincount(period, per_mwh[growing] * rates, system.n_periods)
    least = _NO_PRICE * np.nanmax(np.abs(prices), initial=0)
    prices += 0.0  # which turns −0 into 0
    return Prices(prices, _shadow_prices(formulation, np.abs(of_limits), least))


def _shadow_prices(formulation: Formulation, prices: Array, least: float) -> tuple[LimitPrice, ...]:
    on_demand = formulation.model.on_demand
    if on_demand is None:
        return ()
    asked = formulation.asked
    binding = [row for row in np.lexsort([asked.key, asked.period]) if prices[row] > least]
    found = []
    for row in binding:
        branch, contingency = on_demand.described(int(asked.key[row]))
        found.append(LimitPrice(int(asked.period[row]), branch, contingency, float(prices[row])))
    return tuple(found)


def _rows_that_grow(formulation: Formulation) -> tuple[Indices, Array]:
    """The rows whose limits grow with the demand, as the reserve's do, and by how much for a MW."""
    constraints = formulation.model.constraints
    rates = [each.per_demand / each.scale if each.per_demand else 0.0 for each in constraints]
    rates.append(0.0)  # for the rows whose source is −1
    by_row = np.array(rates)[formulation.source]
    return np.flatnonzero(by_row), by_row[by_row != 0]


def marginal_prices(problem: Problem, point: Candidate) -> Prices:
    """For a feasible and polished solution.

    NaN where no small change of it serves more load. Under commitment no unit starts or stops.
    """
    on = pattern_of(problem.system, point.decisions)  # which units run
    linear = Linearisation(problem, formulation_at(problem, on), on)
    radius = _RADIUS
    if linear.formulation.model.on_demand:
        radius = _NETWORK_RADIUS
        linear = _with_binding_rows(problem, linear, point, on)
    formulation = linear.formulation
    programme = _near(problem, linear, point, radius)
    may_bind = _may_bind(linear, radius)
    is_used = np.ones(len(programme.floor), dtype=bool)
    is_used[linear.place[formulation.within(HARD) & ~may_bind]] = False
    programme = programme._replace(
        matrix=programme.matrix.tocsr()[is_used],
        floor=programme.floor[is_used],
        ceiling=programme.ceiling[is_used],
    )
    place = np.cumsum(is_used)[linear.place] - 1  # of each row of the formulation in `programme`
    solver = LinearProgramme.of(programme, solver="simplex", presolve="choose")

    multipliers = np.zeros(formulation.count)
    turn = _turns(problem, formulation, may_bind)[formulation.period]
    for rows, shifts in _raises(formulation):
        for number in np.unique(turn[rows]):
            own = turn[rows] == number
            duals = _duals(solver, programme, place[rows[own]], shifts[own])
            # A dual anywhere near the price of a violation comes of one, and is no price of energy.
            duals[np.abs(duals) > linear.elastic_price / 4] = np.nan
            multipliers[rows[own]] = -linear.scale * duals
    return prices_from(formulation, multipliers)


def _with_binding_rows(
    problem: Problem, linear: Linearisation, point: Candidate, on: Array | None
) -> Linearisation:
    """The rows on demand that are near their limits, and any other that a small step would break.

    Only a branch's worst contingency counts as near, and a second one may bind as well.
    """
    formulation = linear.formulation
    variables = formulation.variables(point.decisions.ravel())
    more = formulation.with_violated_rows(variables, _NEAR_LIMIT)
    while more:
        linear = Linearisation(problem, more, on)
        if not problem.system.secure:
            break
        solved = LinearProgramme.of(_near(problem, linear, point, _NETWORK_RADIUS)).solve()
        if not solved:
            break
        stepped = point.decisions + linear.step_of(solved[0])
        more = more.with_violated_rows(more.variables(stepped.ravel()))
    return linear


def _near(problem: Problem, linear: Linearisation, point: Candidate, radius: float) -> Programme:
    low, high = segment_bounds(problem, point.decisions)
    reach = radius * problem.system.decisions.scale
    least = np.clip(point.decisions - reach, low, high)
    most = np.clip(point.decisions + reach, low, high)
    programme = linear.at(point, least, most)
    if not linear.is_loose.any():
        return programme
    # The programme could lift these hinges above their value, so each is held to its linear piece.
    sides = linear.arguments()
    return linear.pinned(programme, linear.is_loose & (np.abs(sides) > _AT_KINK), sides)


def _raises(formulation: Formulation) -> list[tuple[Indices, Array]]:
    """The rows that more power shifts, with their shifts; and then those of more heat."""
    system = formulation.system
    nodes = system.nodes
    balances = np.r_[formulation.rows[BALANCES]].reshape(-1, system.n_periods)
    count = nodes.balance[: nodes.n_power].max() + 1  # of power
    each = _RAISE * min(_FEW_BALANCES / count, 1)
    by_node = each / np.bincount(nodes.balance)[nodes.balance]
    growing, rates = _rows_that_grow(formulation)
    rows = [balances[:count].ravel(), growing, np.r_[formulation.rows[ASKED]]]
    shifts = [
        np.full(len(rows[0]), each),
        count * each * rates,
        (formulation.asked.weights @ by_node)[formulation.asked.which],
    ]
    raises = [(np.concatenate(rows), np.concatenate(shifts))]
    if nodes.has_heat:  # apart from the power, since a cogeneration unit's edge may tie the two
        raises.append((balances[-1], np.full(system.n_periods, _RAISE)))
    return raises


def _duals(solver: LinearProgramme, programme: Programme, rows: Indices, shifts: Array) -> Array:
    """Of these rows, while they are shifted."""
    limits = [*zip(rows.tolist(), programme.floor[rows], programme.ceiling[rows], strict=True)]
    for (row, floor, ceiling), shift in zip(limits, shifts, strict=True):
        solver.limit_row(row, floor + shift, ceiling + shift)
    try:
        solved = solver.solve()
    except SolverFailed:
        solved = None
    for limit in limits:
        solver.limit_row(*limit)
    return solved[1][rows] if solved else np.full(len(rows), np.nan)


def _may_bind(linear: Linearisation, radius: float) -> Mask:
    """By row of the formulation."""
    formulation = linear.formulation
    row, _, weight = formulation.entries
    reach = radius * np.bincount(row, np.abs(weight), formulation.count)
    return np.minimum(linear.values - formulation.lower, formulation.upper - linear.values) < reach


def _turns(problem: Problem, formulation: Formulation, may_bind: Mask) -> Indices:
    """By period, a number that it shares with none near it to which it is linked.

    More load in one period can make it cheaper in the next, as when a ramp binds. So periods that
    are linked are raised in turn.
    """
    periods = np.arange(problem.system.n_periods)
    links_all = len(formulation.totals) or formulation.has_plain_function
    if links_all or problem.emission_cap is not None:
        return periods % _APART
    row, column, _ = formulation.entries
    own = (may_bind & formulation.within(HARD, HINGES, ELASTIC))[row]
    # An entry links the periods from its variable's to its row's. Each such span adds 1 at its
    # start and −1 at its end, so the running sum counts the spans that cover a period.
    links = np.zeros(len(periods) + 1)
    np.add.at(links, formulation.graph.period[column[own]] + 1, 1)
    np.add.at(links, formulation.period[row[own]] + 1, -1)
    is_linked = links.cumsum()[:-1] > 0  # to the period before
    first_of_chain = np.maximum.accumulate(np.where(is_linked, 0, periods))
    return (periods - first_of_chain) % _APART
