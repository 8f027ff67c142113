"""The constraints, widened by the scorer's tolerance so that they hold all that it accepts."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.terms.thermal.reserve import needed, reach
from valvepoint.solvers.bracket import infeasible
from valvepoint.solvers.thermal.view import ThermalView

MAX_EIGENVALUE_UNITS = 1000  # beyond this, the decomposition takes a noticeable share of a limit


class KronLosses(NamedTuple):
    """Kron's formula, with −concavity·|d|² ≤ dᵀBd ≤ convexity·|d|² for every d."""

    b: Array  # symmetric; [0, 0] without quadratic losses
    b0: Array
    b00: float
    concavity: float
    convexity: float


class ReserveRules(NamedTuple):
    """Σ min(upper − P, reach) ≥ needed for each rule. A system without a reserve has no rules."""

    upper: Array  # [period, unit]
    reach: Array  # [rule, period, unit], finite
    needed: Array  # [rule, period]


class Region(NamedTuple):
    """Everything that restricts a schedule, the zones apart."""

    low: Array  # [period, unit], MW, never inside a zone
    high: Array
    rise: Array  # [period, unit], MW, finite: of the step into the period
    fall: Array
    demand: Array
    losses: KronLosses
    wraps: bool
    reserve: ReserveRules


def make_region(view: ThermalView) -> Region:
    system = view.system
    losses = _losses(system)
    low, high = _ramped_range(system)
    low, high = _balanced_range(system, losses, low, high)
    low, high = _allowed_range(system, low, high)
    span = high.max(axis=0) - low.min(axis=0)
    rise = np.where(system.ramp_holds, np.minimum(system.ramp_up + TOLERANCE, span), span)
    fall = np.where(system.ramp_holds, np.minimum(system.ramp_down + TOLERANCE, span), span)
    rules = slice(None if system.reserve else 0)
    most = np.minimum(reach(system)[rules], system.upper - low)
    reserve = ReserveRules(system.upper, most, needed(system)[rules] - TOLERANCE)
    return Region(low, high, rise, fall, system.demand.copy(), losses, view.wraps, reserve)


def _ramped_range(system: System) -> tuple[Array, Array]:
    """The least and the greatest output [period, unit] that the limits and the ramps leave."""
    slack = TOLERANCE * np.arange(1, system.n_periods + 1)[:, None]  # each ramp may add its own
    if system.availability is not None:  # a derating also reaches back in time
        slack = np.full_like(slack, slack.max())
    least, greatest = system.output_range()
    return least - slack, np.minimum(greatest + slack, system.upper + TOLERANCE)


def _balanced_range(
    system: System, losses: KronLosses, least: Array, greatest: Array
) -> tuple[Array, Array]:
    """The same, less what lies far beyond anything that the other units could balance.

    A unit of 1e9 MW that stands for shed load would else spread its grids over all of that.
    """
    size = np.maximum(np.abs(least), np.abs(greatest))
    quadratic_loss = np.zeros(system.n_periods)  # at most, in either direction
    if losses.b.size:
        quadratic_loss = ((size @ np.abs(losses.b)) * size).sum(axis=1)
    share = 1 - losses.b0  # of a unit's output, that reaches the load
    if (share <= 0).any():
        return least, greatest
    load = (system.demand + losses.b00)[:, None]
    # Each sum is over the helpful side of zero alone, so that it holds whichever unit is left out.
    taken_in = np.maximum(-share * least, 0).sum(axis=1, keepdims=True)
    given_out = np.maximum(share * greatest, 0).sum(axis=1, keepdims=True)
    margin = np.abs(load) + quadratic_loss[:, None] + 1
    most = (load + taken_in + margin) / share
    fewest = (load - given_out - margin) / share
    least = np.maximum(least, np.minimum(fewest, greatest))
    return least, np.minimum(greatest, np.maximum(most, least))


def _allowed_range(system: System, least: Array, greatest: Array) -> tuple[Array, Array]:
    """The same, with its ends moved out of the zones."""
    low = np.full_like(least, np.inf)
    high = np.full_like(least, -np.inf)
    for unit, segments in enumerate(system.allowed_ranges):
        for start, end in segments:
            first = np.maximum(least[:, unit], start - TOLERANCE)
            last = np.minimum(greatest[:, unit], end + TOLERANCE)
            low[:, unit] = np.minimum(low[:, unit], np.where(first <= last, first, np.inf))
            high[:, unit] = np.maximum(high[:, unit], np.where(first <= last, last, -np.inf))
    low[~system.running] = -TOLERANCE
    high[~system.running] = TOLERANCE
    if (low > high).any():
        period, unit = np.argwhere(low > high)[0]
        raise infeasible(
            system,
            f"unit {system.units[unit]} has no allowed output in period {period + 1}. "
            "Check its limits, zones, ramps and p_initial.",
        )
    return low, high


def _losses(system: System) -> KronLosses:
    b = system.symmetric_b
    least = 0.0
    greatest = 0.0
    if b is None:
        b = np.zeros((0, 0))
    elif len(b) <= MAX_EIGENVALUE_UNITS:
        least, greatest = np.linalg.eigvalsh(b)[[0, -1]]
    else:  # Gershgorin's discs
        radius = np.abs(b).sum(axis=1) - np.abs(b.diagonal())
        least = (b.diagonal() - radius).min()
        greatest = (b.diagonal() + radius).max()
    concavity = float(max(-least, 0))
    convexity = float(max(greatest, 0))
    return KronLosses(b, system.loss_b0.copy(), float(system.loss_b00), concavity, convexity)


def balance_rows(region: Region, anchor: Array) -> tuple[Array, Array]:
    """Two inequalities per period that the balance implies: Σ gain·P ≥ need.

    The loss is its tangent at `anchor[period, unit]` plus a remainder dᵀBd, which secants enclose.
    Side 0 says that there is enough output, side 1 that there is not too much.
    Returns gain[side, period, unit] and need[side, period].
    """
    losses = region.losses
    half_marginal_loss = np.zeros_like(anchor)
    if losses.b.size:
        half_marginal_loss = anchor @ losses.b
    bend = np.array([-losses.concavity, losses.convexity])[:, None]
    secant_slope = bend[..., None] * (region.low + region.high - 2 * anchor)
    gain = 1 - losses.b0 - 2 * half_marginal_loss - secant_slope
    need = region.demand + losses.b00 - (half_marginal_loss * anchor).sum(axis=1)
    need = need + bend * (anchor**2 - region.low * region.high).sum(axis=1)
    sign = np.array([[1.0], [-1.0]])
    return sign[..., None] * gain, sign * need - TOLERANCE
