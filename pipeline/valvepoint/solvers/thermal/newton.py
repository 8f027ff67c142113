"""The Newton system of `interior_point.py`, for eight units at once.

Ramps link an output only to its neighbours in time, so each unit's matrix is tridiagonal. Units
meet only in the balance, which leaves one dense system with a row per period.

`state` is [block of units · period · field, lane]. An output has a step d, a hinge u, and six
inequalities, each with a slack and a multiplier: d from below and from above, u ≥ 0, u above its
kink, and the ramp from below and from above.
"""

from typing import NamedTuple

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.lanes import Lanes, larger, load, spread, store

SIDES = 6
_LOW, _HIGH, _OVER_ZERO, _OVER_KINK, _FALL, _RISE = range(SIDES)
STEP, GRADIENT, CURVATURE, HINGE_PRICE, SHARE = range(5)
_INVERSE_PIVOT, _CARRY, _FORWARD, _HINGE_SIDE, _CHANGE = range(5, 10)
# The first of six fields each. RESIDUAL is an inequality's value less its slack.
SLACK, DUAL, RESIDUAL, _INVERSE_SLACK, _SLACK_CHANGE, _DUAL_CHANGE, FIELDS = range(10, 52, SIDES)
# Rows of the sums that `direction` gives.
SLACK_RATE, DUAL_RATE, PRODUCT, WITH_SLACK, WITH_DUAL, WITH_BOTH = range(6)


class _Target(NamedTuple):
    centre: float  # what each slack times its multiplier should become
    second_order: float  # 1 to correct for the product of the last changes, or 0


@inlined
def _weight(state: Array, row: int, side: int) -> Lanes:
    """How stiffly the inequality resists: its multiplier over its slack."""
    return load(state, row + DUAL + side) * load(state, row + _INVERSE_SLACK + side)


@inlined
def _aim(state: Array, row: int, side: int, target: _Target) -> Lanes:
    """The multiplier after a full step, if no variable moved."""
    at = row + side
    slack_change = load(state, at + _SLACK_CHANGE)
    product = target.centre - target.second_order * slack_change * load(state, at + _DUAL_CHANGE)
    product -= load(state, at + DUAL) * load(state, at + RESIDUAL)
    return product * load(state, at + _INVERSE_SLACK)


@kernel("f8[,], i8, f8, f8, f8[,]")
def advance(state: Array, periods: int, primal: float, dual: float, schur: Array) -> None:
    """Step by `primal` and `dual` along the last direction, and factor the new matrices.

    Adds to `schur[period · period]`, in its lower triangle, how the balances answer their prices.
    """
    for first in range(0, len(state), periods * FIELDS):
        for row in range(first, first + periods * FIELDS, FIELDS):
            store(state, row + STEP, load(state, row + STEP) + primal * load(state, row + _CHANGE))
            for at in range(row, row + SIDES):
                slack = load(state, at + SLACK) + primal * load(state, at + _SLACK_CHANGE)
                store(state, at + SLACK, slack)
                store(state, at + _INVERSE_SLACK, 1.0 / slack)
                multiplier = load(state, at + DUAL) + dual * load(state, at + _DUAL_CHANGE)
                store(state, at + DUAL, multiplier)
                store(state, at + RESIDUAL, (1 - primal) * load(state, at + RESIDUAL))

        # As springs in series: nothing is subtracted, so weights of any size lose no digits.
        behind = _weight(state, first, _FALL) + _weight(state, first, _RISE)
        for t in range(periods):
            row = first + t * FIELDS
            ahead = spread(0.0)
            if t + 1 < periods:
                ahead = _weight(state, row + FIELDS, _FALL) + _weight(state, row + FIELDS, _RISE)
            below = _weight(state, row, _OVER_ZERO)
            above = _weight(state, row, _OVER_KINK)
            own = (
                load(state, row + CURVATURE)
                + _weight(state, row, _LOW)
                + _weight(state, row, _HIGH)
            )
            own += below * above / (below + above) + behind
            inverse = 1.0 / (own + ahead)
            store(state, row + _INVERSE_PIVOT, inverse)
            store(state, row + _CARRY, ahead * inverse)
            behind = own * ahead * inverse

        diagonal = spread(0.0)  # of the inverse
        for t in range(periods - 1, -1, -1):
            row = first + t * FIELDS
            carry = load(state, row + _CARRY)
            diagonal = load(state, row + _INVERSE_PIVOT) + carry * carry * diagonal
            entry = diagonal * load(state, row + SHARE)
            for s in range(t, -1, -1):
                cell = t * periods + s
                earlier = first + s * FIELDS
                if s < t:
                    # The floor keeps a long product from becoming subnormal, which is slow.
                    entry = larger(entry * load(state, earlier + _CARRY), 1e-100)
                store(schur, cell, load(schur, cell) + entry * load(state, earlier + SHARE))


@kernel("f8[,], f8[], f8, f8, f8[,]")
def eliminate(
    state: Array, prices: Array, centre: float, second_order: float, delivered: Array
) -> None:
    """Adds to `delivered[period]` what the units would deliver after a step at these prices."""
    periods = len(prices)
    target = _Target(centre, second_order)
    for first in range(0, len(state), periods * FIELDS):
        carried = spread(0.0)
        ramp = _aim(state, first, _FALL, target)
        ramp -= _aim(state, first, _RISE, target)
        for t in range(periods):
            row = first + t * FIELDS
            ahead = spread(0.0)
            if t + 1 < periods:
                ahead = _aim(state, row + FIELDS, _FALL, target)
                ahead -= _aim(state, row + FIELDS, _RISE, target)
            kink = _aim(state, row, _OVER_KINK, target)
            hinge = _aim(state, row, _OVER_ZERO, target) + kink - load(state, row + HINGE_PRICE)
            below = _weight(state, row, _OVER_ZERO)
            above = _weight(state, row, _OVER_KINK)
            store(state, row + _HINGE_SIDE, hinge)
            right_side = prices[t] * load(state, row + SHARE) - load(state, row + GRADIENT)
            right_side -= load(state, row + CURVATURE) * load(state, row + STEP)
            right_side += _aim(state, row, _LOW, target)
            right_side -= _aim(state, row, _HIGH, target)
            right_side += (hinge * above / (below + above) - kink) + (ramp - ahead) + carried
            store(state, row + _FORWARD, right_side)
            carried = right_side * load(state, row + _CARRY)
            ramp = ahead
        change = spread(0.0)
        for t in range(periods - 1, -1, -1):
            row = first + t * FIELDS
            change *= load(state, row + _CARRY)
            change += load(state, row + _FORWARD) * load(state, row + _INVERSE_PIVOT)
            served = load(state, row + SHARE) * (load(state, row + STEP) + change)
            store(delivered, t, load(delivered, t) + served)


@kernel("f8[,], f8[], f8, f8, f8[,]")
def direction(
    state: Array, price_changes: Array, centre: float, second_order: float, sums: Array
) -> None:
    """Complete what `eliminate` began.

    `sums` gets the fastest relative fall of a slack and of a multiplier, and the terms of the sum
    of their products as a polynomial in the two step lengths.
    """
    periods = len(price_changes)
    target = _Target(centre, second_order)
    slack_rate = spread(0.0)
    dual_rate = spread(0.0)
    product = spread(0.0)
    with_slack = spread(0.0)
    with_dual = spread(0.0)
    with_both = spread(0.0)
    for first in range(0, len(state), periods * FIELDS):
        carried = spread(0.0)
        for t in range(periods):
            row = first + t * FIELDS
            carried += price_changes[t] * load(state, row + SHARE)
            store(state, row + _FORWARD, load(state, row + _FORWARD) + carried)
            carried *= load(state, row + _CARRY)
        change = spread(0.0)
        for row in range(first + (periods - 1) * FIELDS, first - 1, -FIELDS):
            change *= load(state, row + _CARRY)
            change += load(state, row + _FORWARD) * load(state, row + _INVERSE_PIVOT)
            store(state, row + _CHANGE, change)
        before = spread(0.0)
        for row in range(first, first + periods * FIELDS, FIELDS):
            change = load(state, row + _CHANGE)
            hinge = load(state, row + _HINGE_SIDE)
            below = _weight(state, row, _OVER_ZERO)
            above = _weight(state, row, _OVER_KINK)
            both = 1.0 / (below + above)
            over_zero = (hinge + above * change) * both
            over_kink = (hinge - below * change) * both
            moves = change, 0.0 - change, over_zero, over_kink, change - before, before - change
            for side in range(SIDES):
                at = row + side
                slack = load(state, at + SLACK)
                dual = load(state, at + DUAL)
                of_slack = moves[side] + load(state, at + RESIDUAL)
                of_dual = _aim(state, row, side, target) - dual
                of_dual -= _weight(state, row, side) * moves[side]
                store(state, at + _SLACK_CHANGE, of_slack)
                store(state, at + _DUAL_CHANGE, of_dual)
                slack_rate = larger(0.0 - of_slack * load(state, at + _INVERSE_SLACK), slack_rate)
                dual_rate = larger(0.0 - of_dual / dual, dual_rate)
                product += slack * dual
                with_slack += of_slack * dual
                with_dual += slack * of_dual
                with_both += of_slack * of_dual
            before = change
    for k, total in enumerate((slack_rate, dual_rate, product, with_slack, with_dual, with_both)):
        store(sums, k, total)
