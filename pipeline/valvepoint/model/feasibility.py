"""Refuses a demand that the fleet cannot meet. It never refuses one that can be met."""

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.scoring import TOLERANCE, losses
from valvepoint.model.system import Array, System

_LP_VARIABLES = 20_000  # past this, the whole-horizon check would take longer than a trial


def check_feasible(system: System, periodic: bool = False) -> None:
    """Raise an `InputError` that names the first period whose demand is out of reach."""
    low, high = _usable_range(system)
    least_share, most_share = _delivered_shares(system)
    if (least_share <= 0).any():
        return  # more output may deliver less, so the corners of the range prove nothing
    _check_capacity(system, low, high)
    if system.has_ramps and system.n_periods > 1:
        _check_steps(system, periodic, most_share)
        if low.size <= _LP_VARIABLES:
            _check_horizon(system, periodic, low, high)


def _usable_range(system: System) -> tuple[Array, Array]:
    """The output range [period, unit], with ends that lie inside a zone moved out of it."""
    low, high = system.output_range()
    for unit, start, end in sorted(system.zones, key=lambda zone: zone.low):
        low[(start < low[:, unit]) & (low[:, unit] < end), unit] = end
    for unit, start, end in sorted(system.zones, key=lambda zone: -zone.high):
        high[(start < high[:, unit]) & (high[:, unit] < end), unit] = start
    return low, high


def _delivered_shares(system: System) -> tuple[Array, Array]:
    """By unit, the least and the greatest part of an extra MW that reaches the load."""
    share = 1 - system.loss_b0
    if (b := system.symmetric_b) is None:
        return share, share
    ends = np.array([b * system.p_min, b * system.p_max])
    return share - 2 * ends.max(axis=0).sum(axis=1), share - 2 * ends.min(axis=0).sum(axis=1)


def _check_capacity(system: System, low: Array, high: Array) -> None:
    least, most = (output.sum(axis=1) - losses(system, output) for output in (low, high))
    beyond = (system.demand > most + TOLERANCE) | (system.demand < least - TOLERANCE)
    if beyond.any():
        period = int(beyond.argmax())
        notes = " after losses" * system.has_losses
        notes += ", ramping from p_initial" * bool(np.isfinite(system.p_initial).any())
        raise InputError(
            f"{system.name}: the demand of {system.demand[period]:g} MW in period {period + 1} is "
            f"beyond the fleet, which can deliver {least[period]:g} to {most[period]:g} MW{notes}. "
            "Change the demand or the units' limits."
        )


def _check_steps(system: System, periodic: bool, most_share: Array) -> None:
    span = system.p_max - system.p_min
    rise, fall = (most_share @ np.minimum(r, span) for r in (system.ramp_up, system.ramp_down))
    count = system.n_periods
    for before in range(count if periodic else count - 1):
        after = (before + 1) % count
        change = system.demand[after] - system.demand[before]
        verb, limit = ("rises", rise) if change > 0 else ("falls", fall)
        if abs(change) > limit + 2 * TOLERANCE:
            raise InputError(
                f"{system.name}: the demand {verb} by {abs(change):g} MW from period {before + 1} "
                f"to period {after + 1}, but the fleet can ramp by at most {limit:g} MW. "
                f"Change the demand or the ramp limits{', or set periodic=false' * (after == 0)}."
            )


def _check_horizon(system: System, periodic: bool, low: Array, high: Array) -> None:
    """Several steps, each possible alone, can still be too much in a row."""
    count = system.n_periods
    if _can_follow(system, periodic, low, high):
        return
    if periodic and _can_follow(system, False, low, high):
        raise InputError(
            f"{system.name}: the fleet cannot follow the demand and also ramp from period {count} "
            "back to period 1. Change the demand or the ramp limits, or set periodic=false."
        )
    reached, missed = 1, count
    while missed - reached > 1:
        middle = (reached + missed) // 2
        if _can_follow(system, False, low[:middle], high[:middle]):
            reached = middle
        else:
            missed = middle
    raise InputError(
        f"{system.name}: the fleet cannot ramp to the demand of {system.demand[missed - 1]:g} MW "
        f"in period {missed} while it meets the demand before it. "
        "Change the demand or the ramp limits."
    )


def _can_follow(system: System, periodic: bool, low: Array, high: Array) -> bool:
    """False only if a linear relaxation of the first `len(low)` periods has no solution."""
    from scipy import optimize, sparse

    count = len(low)
    centre, radius = (low + high) / 2, (high - low) / 2
    share, error = np.ones_like(centre) - system.loss_b0, np.full(count, TOLERANCE)
    if (b := system.symmetric_b) is not None:
        share -= 2 * centre @ b
        error += ((radius @ np.abs(b)) * radius).sum(axis=1)
    target = system.demand[:count] + losses(system, centre) + ((share - 1) * centre).sum(axis=1)
    steps = sparse.eye(count, k=1) + sparse.eye(count, k=1 - count) - sparse.eye(count)
    links = count if periodic else count - 1
    constraints = [
        optimize.LinearConstraint(
            sparse.block_diag(list(share[:, None])), target - error, target + error
        ),
        optimize.LinearConstraint(
            sparse.kron(steps.tocsr()[:links], sparse.eye(system.n_units)),
            np.tile(-system.ramp_down, links),
            np.tile(system.ramp_up, links),
        ),
    ]
    bounds = optimize.Bounds(low.ravel(), high.ravel())
    infeasible = 2
    return bool(
        optimize.milp(np.zeros(low.size), constraints=constraints, bounds=bounds).status
        != infeasible
    )
