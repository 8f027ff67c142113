"""Prices on the balance and the ramps, and the Lagrangian bound that any such prices prove."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.thermal.decomposition.envelopes import Envelopes, response
from valvepoint.solvers.thermal.region import Region, balance_rows

BISECTIONS = 36
PRICE_RANGE = 12.0  # the bisection covers ± sinh of this, in typical slopes


@dataclass(frozen=True, eq=False)
class DualPoint:
    """A point of the dual problem, with the relaxed schedule that goes with it."""

    value: float  # the bound that these prices prove
    balance: Array  # [side, period], as in `balance_rows`
    ramp: Array  # [period, unit], on the step into the period: > 0 on a rise, < 0 on a fall
    marginal: Array  # [period, unit], what all the prices together pay for one MW
    anchor: Array  # [period, unit], where the losses were linearised
    schedule: Array


def ramp_terms(region: Region, ramp: Array) -> tuple[Array, float]:
    """Σ price·(step − its limit), as a slope [period, unit] and a constant. Never positive."""
    allowance = np.maximum(ramp, 0) * region.rise + np.maximum(-ramp, 0) * region.fall
    return ramp - np.roll(ramp, -1, axis=0), -float(allowance.sum())


def certify(
    envelopes: Envelopes,
    region: Region,
    anchor: Array,
    balance: Array,
    ramp: Array,
    schedule: Array,
) -> DualPoint:
    """The bound from prices `balance[side, period]` ≥ 0 and `ramp`, however they were found."""
    gain, need = balance_rows(region, anchor)
    added_slope, constant = ramp_terms(region, ramp)
    marginal = (balance[..., None] * gain).sum(axis=0) - added_slope
    output, value = response(envelopes, region, marginal)
    total = (value - marginal * output).sum() + (balance * need).sum() + constant
    return DualPoint(float(total), balance, ramp, marginal, anchor, schedule)


def merit_order(envelopes: Envelopes, region: Region, anchor: Array, deadline: float) -> DualPoint:
    """The price that balances each period when the ramps are free, by bisection."""
    gain, need = balance_rows(region, anchor)
    periods = np.arange(len(anchor))
    price_range = np.outer([-PRICE_RANGE, PRICE_RANGE], np.ones(len(anchor)))
    outputs = np.array([region.low, region.high])  # at the two ends of that range
    for _ in range(BISECTIONS):
        middle = price_range.mean(axis=0)
        price = envelopes.typical_slope * np.sinh(middle)
        side = (price < 0).astype(int)  # a negative price is one on having too much
        row = gain[side, periods]
        output, _ = response(envelopes, region, np.abs(price)[:, None] * row)
        is_met = (row * output).sum(axis=1) >= need[side, periods]
        is_too_high = np.where(price < 0, ~is_met, is_met)
        end = is_too_high.astype(int)
        price_range[end, periods] = middle
        outputs[end, periods] = output
        if perf_counter() > deadline:
            break
    # The schedule is the mix of the two ends that balances.
    below, above = (row * outputs).sum(axis=2) - need[side, periods]
    share = np.divide(below, below - above, out=np.zeros_like(below), where=below != above)
    schedule = outputs[0] + share.clip(0, 1)[:, None] * (outputs[1] - outputs[0])
    balance = np.maximum([price, -price], 0)
    return certify(envelopes, region, anchor, balance, np.zeros_like(anchor), schedule)
