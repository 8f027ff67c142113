"""The whole horizon as one linear programme on HiGHS, which finds the prices of the ramps."""

from time import perf_counter

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.backends.highs import LinearProgramme, SolverFailed, warn_of
from valvepoint.solvers.bracket import Infeasible
from valvepoint.solvers.thermal.decomposition.envelopes import Envelopes, response
from valvepoint.solvers.thermal.decomposition.lagrangian import DualPoint, certify, merit_order
from valvepoint.solvers.thermal.region import Region, balance_rows

MERIT_ORDER_ROUNDS = 4
ROUNDS = 10
STALLS = 3  # rounds without a gain, that end them
# An envelope enters the programme by its vertices at these distances from the latest price, in
# typical slopes: many where the solution is likely to be, and few elsewhere.
OFFSETS = np.array([-1, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 1])


def first_prices(envelopes: Envelopes, region: Region, deadline: float) -> DualPoint:
    """The prices when the ramps are free, with the losses linearised near their schedule."""
    best = latest = merit_order(envelopes, region, (region.low + region.high) / 2, deadline)
    if not region.losses.b.size:
        return best
    for round_ in range(MERIT_ORDER_ROUNDS):
        if perf_counter() > deadline:
            break
        latest = merit_order(envelopes, region, _next_anchor(latest, round_), deadline)
        best = max(best, latest, key=lambda prices: prices.value)
    return best


def best_prices(
    envelopes: Envelopes, region: Region, best: DualPoint, error: float, deadline: float
) -> DualPoint:
    """The best prices of a few rounds, each linearised near the last one's schedule."""
    latest = best
    stalls = 0
    for round_ in range(ROUNDS):
        anchor = _next_anchor(latest, round_)
        try:
            found = _solve(envelopes, region, anchor, latest.marginal, 0.5**round_, deadline)
        except SolverFailed as failure:
            warn_of(failure)
            break
        if found is None:
            break
        if found.value < best.value + error:
            stalls += 1
        best = max(best, found, key=lambda prices: prices.value)
        latest = found
        if stalls == STALLS:
            break
    return best


def _next_anchor(prices: DualPoint, round_: int) -> Array:
    """A shrinking step, since whole steps can cycle when the losses bend more than the costs."""
    return prices.anchor + (prices.schedule - prices.anchor) * 2 / (round_ + 2)


def _solve(
    envelopes: Envelopes,
    region: Region,
    anchor: Array,
    marginal: Array,
    spread: float,
    deadline: float,
) -> DualPoint | None:
    """One round. The programme need not be a bound itself: `certify` proves one from its duals."""
    started = perf_counter()
    if started > deadline:
        return None
    scale = envelopes.typical_slope
    offsets = np.concatenate([[-np.inf], OFFSETS * spread ** (1 - abs(OFFSETS)), [np.inf]])
    output, value = response(envelopes, region, marginal + scale * offsets[:, None, None])
    widths = np.diff(output, axis=0).reshape(len(offsets) - 1, -1)
    used = widths > 0  # a column for each piece of an envelope, filled from `region.low` upward
    costs = np.diff(value, axis=0).reshape(widths.shape)[used] / widths[used] / scale
    variable = np.nonzero(used)[1]

    rows, lower, upper, ramps = _constraints(region, anchor)
    base = rows @ region.low.ravel()
    programme = LinearProgramme(lower - base, upper - base)
    programme.add_columns(costs, rows[:, variable], widths[used])
    # Reading and certifying the solution takes about as long as the setting up did.
    solved = programme.solve(deadline - perf_counter() - (perf_counter() - started))
    if solved is None:
        ray = programme.refutation()
        if ray is None:
            return None
        if _refutes(ray, rows, lower, upper, region):
            raise Infeasible
        raise SolverFailed("HiGHS found the relaxation infeasible, but its proof does not hold.")
    duals = scale * solved[1]
    periods = len(anchor)
    balance = np.maximum(duals[: 2 * periods], 0).reshape(2, periods)
    ramp = np.zeros_like(anchor)
    ramp.flat[ramps] = -duals[2 * periods :]
    filled = np.bincount(variable, solved[0], anchor.size).reshape(anchor.shape)
    schedule = np.clip(region.low + filled, region.low, region.high)
    return certify(envelopes, region, anchor, balance, ramp, schedule)


def _constraints(region: Region, anchor: Array) -> tuple[sparse.csc_array, Array, Array, Indices]:
    """lower ≤ rows·schedule ≤ upper, the balance first; and the variables that have a ramp row."""
    periods, units = anchor.shape
    gain, need = balance_rows(region, anchor)
    binds = region.high - np.roll(region.low, 1, axis=0) > region.rise
    binds |= np.roll(region.high, 1, axis=0) - region.low > region.fall
    binds[0] &= region.wraps
    ramps = np.flatnonzero(binds)
    places = np.arange(2 * periods).repeat(units), np.tile(np.arange(anchor.size), 2)
    identity = sparse.eye_array(anchor.size, format="csr")
    steps = identity[ramps] - identity[(ramps - units) % anchor.size]
    rows = sparse.vstack([sparse.csr_array((gain.ravel(), places)), steps], format="csc")
    lower = np.concatenate([need.ravel(), -region.fall.flat[ramps]])
    upper = np.concatenate([np.full(need.size, np.inf), region.rise.flat[ramps]])
    return rows, lower, upper, ramps


def _refutes(
    ray: Array, rows: sparse.csc_array, lower: Array, upper: Array, region: Region
) -> bool:
    """Whether the rows, weighted by `ray`, ask for more than any outputs can give (Farkas)."""
    ray = np.where(np.isinf(upper), np.maximum(ray, 0), ray)
    asked = ray @ np.where(ray < 0, upper, lower)
    weight = ray @ rows
    given = np.maximum(weight * region.low.ravel(), weight * region.high.ravel())
    return bool(asked - given.sum() > 1e-12 * np.abs(given).sum())
