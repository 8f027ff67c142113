"""The whole horizon as one linear programme on HiGHS, which finds the prices of the ramps."""

from time import perf_counter
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from valvepoint.model.system import Array
from valvepoint.solvers.bounds.envelopes import Envelopes, response
from valvepoint.solvers.bounds.prices import Prices, certify, merit_order
from valvepoint.solvers.bounds.region import Infeasible, Region, balance_rows
from valvepoint.solvers.kernels.tables import Indices

MERIT_ORDER_ROUNDS = 4
ROUNDS = 10
# An envelope enters the programme by its vertices at these distances from the latest price, in
# typical slopes: many where the solution is likely to be, and few elsewhere.
OFFSETS = np.array([-1, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 1])


def best_prices(envelopes: Envelopes, region: Region, error: float, deadline: float) -> Prices:
    """The best prices of a few rounds, each linearised near the last one's schedule."""
    best = latest = merit_order(envelopes, region, (region.low + region.high) / 2, deadline)
    for round_ in range(MERIT_ORDER_ROUNDS if region.losses.b.size else 0):
        if perf_counter() > deadline:
            break
        latest = merit_order(envelopes, region, _next_anchor(latest, round_), deadline)
        best = max(best, latest, key=lambda prices: prices.value)
    latest, stalls = best, 0
    for round_ in range(ROUNDS):
        anchor = _next_anchor(latest, round_)
        found = _solve(envelopes, region, anchor, latest.marginal, 0.5**round_, deadline)
        if found is None:
            break
        stalls += found.value < best.value + error
        best, latest = max(best, found, key=lambda prices: prices.value), found
        if stalls == 3:
            break
    return best


def _next_anchor(prices: Prices, round_: int) -> Array:
    """A shrinking step, since whole steps can cycle when the losses bend more than the costs."""
    return prices.anchor + (prices.schedule - prices.anchor) * 2 / (round_ + 2)


def _solve(
    envelopes: Envelopes,
    region: Region,
    anchor: Array,
    marginal: Array,
    spread: float,
    deadline: float,
) -> Prices | None:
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
    matrix, base = rows[:, variable], rows @ region.low.ravel()
    programme: Any = highspy.HighsLp()
    programme.num_row_, programme.num_col_ = matrix.shape
    programme.col_cost_ = costs
    programme.col_lower_, programme.col_upper_ = np.zeros(len(costs)), widths[used]
    programme.row_lower_, programme.row_upper_ = lower - base, upper - base
    programme.a_matrix_.start_, programme.a_matrix_.index_ = matrix.indptr, matrix.indices
    programme.a_matrix_.value_ = matrix.data

    # Reading and certifying the solution takes about as long as the setting up did.
    seconds = deadline - perf_counter() - (perf_counter() - started)
    if seconds <= 0:
        return None
    highs: Any = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "presolve": "off", "time_limit": seconds}
    for name, setting in options.items():
        highs.setOptionValue(name, setting)
    highs.passModel(programme)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        _, found, ray = highs.getDualRay()
        if found and _refutes(ray, rows, lower, upper, region):
            raise Infeasible
    solution = highs.getSolution()
    duals = scale * np.array(solution.row_dual)
    if not (solution.dual_valid and solution.value_valid and np.isfinite(duals).all()):
        return None
    periods = len(anchor)
    balance = np.maximum(duals[: 2 * periods], 0).reshape(2, periods)
    ramp = np.zeros_like(anchor)
    ramp.flat[ramps] = -duals[2 * periods :]
    filled = np.bincount(variable, solution.col_value, anchor.size).reshape(anchor.shape)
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
    lower = np.concatenate([need.ravel(), -region.fall[ramps % units]])
    upper = np.concatenate([np.full(need.size, np.inf), region.rise[ramps % units]])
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
