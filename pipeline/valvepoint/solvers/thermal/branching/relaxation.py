"""The kernel that bounds one period's objective over a box of outputs.

With a price on the balance the units separate, and each picks the best point of its own curve.
Every price gives a bound; the search for the best one affects only how tight it is.
"""

import numpy as np

from valvepoint.model.scoring import TOLERANCE
from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import kernel, subroutine
from valvepoint.solvers.thermal.kernels.tables import Indices

PRICE_STEPS = 40
LOSS_STEPS = 30

# The rows of a box's workspace, each by unit. An output's row is followed by its curve value's.
LOW = 0
HIGH = 2
SHORT = 4
AMPLE = 6
TRIAL = 8
MEAN = 10
GAIN = 12
PULL = 14
ROWS = 15

# A constant is passed as np.int64, or Numba would compile the function again for each value.
Whole = int | np.int64
Curve = tuple  # output, value, slope, barred, next_convex and run_end, each by node


@subroutine
def _first_above(rising: Array, first: int, last: int, target: float) -> int:
    """The first index from `first` on where `rising` exceeds `target`, else `last`."""
    while first < last:
        middle = (first + last) >> 1
        if rising[middle] > target:
            last = middle
        else:
            first = middle + 1
    return first


@subroutine
def _place(curve: Curve, first: Indices, last: Indices, work: Array, inner: Indices) -> bool:
    """Move the box's ends out of the zones and find them on the curves. False if it is empty."""
    output, value, slope, barred = curve[:4]
    for unit in range(len(first)):
        for end in range(2):
            at = work[2 * end, unit]
            node = max(_first_above(output, first[unit], last[unit] + 1, at) - 1, first[unit])
            if barred[node] and at > output[node]:
                node += 1 - end
                at = work[2 * end, unit] = output[node]
            rise = slope[node] * (at - output[node]) if node < last[unit] else 0.0
            work[2 * end + 1, unit] = value[node] + rise
            inner[end, unit] = node + 1 - end
        if work[LOW, unit] > work[HIGH, unit]:
            return False
    return True


@subroutine
def _linearise(b: Array, b0: Array, need: float, bends: Array, work: Array, needs: Array) -> None:
    """`region.balance_rows` for this box, about its row MEAN."""
    needs[0] = needs[1] = need
    for unit in range(len(b0)):
        pull = 0.0
        anchor = work[MEAN, unit]
        for other in range(len(b)):
            pull += b[unit, other] * work[MEAN, other]
        work[PULL, unit] = pull
        low = work[LOW, unit]
        high = work[HIGH, unit]
        for side in range(2):
            gain = 1 - b0[unit] - 2 * pull - bends[side] * (low + high - 2 * anchor)
            work[GAIN + side, unit] = (1 - 2 * side) * gain
            needs[side] += bends[side] * (anchor * anchor - low * high) - pull * anchor
    needs[0], needs[1] = needs[0] - TOLERANCE, -needs[1] - TOLERANCE


@subroutine
def _tighten(work: Array, needs: Array) -> None:
    """Drop the outputs of each unit that the others could not balance."""
    for side in range(2):
        spare = -needs[side]
        for unit in range(work.shape[1]):
            gain = work[GAIN + side, unit]
            spare += max(gain * work[LOW, unit], gain * work[HIGH, unit])
        for unit in range(work.shape[1]):
            gain = work[GAIN + side, unit]
            if gain > 0:
                work[LOW, unit] = max(work[LOW, unit], work[HIGH, unit] - spare / gain)
            elif gain < 0:
                work[HIGH, unit] = min(work[HIGH, unit], work[LOW, unit] - spare / gain)


@subroutine
def _respond(
    curve: Curve, tilt: Array, work: Array, inner: Indices, side: Whole, price: float
) -> tuple[float, float]:
    """Put each unit's best output at this price in row TRIAL; return their cost and Σ gain·P."""
    output, value, slope, _, next_convex, run_end = curve
    cost = supply = 0.0
    for unit in range(len(tilt)):
        paid = price * work[GAIN + side, unit] - tilt[unit]
        at = work[LOW, unit]
        height = work[LOW + 1, unit]
        if work[HIGH + 1, unit] - paid * work[HIGH, unit] < height - paid * at:
            at = work[HIGH, unit]
            height = work[HIGH + 1, unit]
        # Inside the box only a convex node can be best, and a run of them is searched by slope.
        start = next_convex[inner[0, unit]]
        while start <= inner[1, unit]:
            end = min(run_end[start], inner[1, unit])
            node = _first_above(slope, start, end, paid)
            if value[node] - paid * output[node] < height - paid * at:
                at = output[node]
                height = value[node]
            start = next_convex[end + 1]
        work[TRIAL, unit] = at
        work[TRIAL + 1, unit] = height
        cost += height + tilt[unit] * at
        supply += work[GAIN + side, unit] * at
    return cost, supply


@subroutine
def _blend(work: Array, target: Whole, source: Whole, share: float) -> None:
    """Move the outputs and values in row `target` by `share` of the way to those in `source`."""
    for row in range(2):
        for unit in range(work.shape[1]):
            old = work[target + row, unit]
            work[target + row, unit] = old + share * (work[source + row, unit] - old)


@subroutine
def _balance(
    curve: Curve, tilt: Array, work: Array, inner: Indices, needs: Array, error: float
) -> tuple[float, float]:
    """The best bound over all prices, and its price. The relaxed outputs go to row SHORT."""
    side = np.int64(0)
    short_cost, short_supply = _respond(curve, tilt, work, inner, side, 0.0)
    _blend(work, np.int64(SHORT), np.int64(TRIAL), 1.0)
    if short_supply >= needs[0]:
        side = np.int64(1)
        short_supply = 0.0
        for unit in range(len(tilt)):
            short_supply += work[GAIN + 1, unit] * work[SHORT, unit]
    need = needs[side]
    bound = short_cost
    price = 0.0
    if short_supply >= need:
        return bound, price
    ample_cost = ample_supply = 0.0
    for unit in range(len(tilt)):
        end = HIGH if work[GAIN + side, unit] > 0 else LOW
        work[AMPLE, unit], work[AMPLE + 1, unit] = work[end, unit], work[end + 1, unit]
        ample_cost += work[end + 1, unit] + tilt[unit] * work[end, unit]
        ample_supply += work[GAIN + side, unit] * work[end, unit]
    if ample_supply < need:
        return np.inf, price
    for _ in range(PRICE_STEPS):  # the price at which the short and the ample outputs tie
        price = max((ample_cost - short_cost) / (ample_supply - short_supply), 0.0)
        cost, supply = _respond(curve, tilt, work, inner, side, price)
        bound = max(bound, cost + price * (need - supply))
        if bound >= short_cost + price * (need - short_supply) - error:
            break
        if supply < need:
            short_cost = cost
            short_supply = supply
        else:
            ample_cost = cost
            ample_supply = supply
        _blend(work, SHORT if supply < need else AMPLE, np.int64(TRIAL), 1.0)
    share = (need - short_supply) / (ample_supply - short_supply)
    _blend(work, np.int64(SHORT), np.int64(AMPLE), share)
    return bound, price * (1 - 2 * side)


@subroutine
def _appraise(
    tilt: Array, b: Array, b0: Array, need: float, work: Array
) -> tuple[float, float, float]:
    """Row MEAN's relaxed cost and surplus in MW, and dᵀBd for the step d from it to row SHORT."""
    cost = 0.0
    surplus = -need
    bend = 0.0
    for unit in range(len(tilt)):
        at = work[MEAN, unit]
        cost += work[MEAN + 1, unit] + tilt[unit] * at
        surplus += (1 - b0[unit]) * at
        step = work[SHORT, unit] - at
        for other in range(len(b)):
            surplus -= at * b[unit, other] * work[MEAN, other]
            bend += step * b[unit, other] * (work[SHORT, other] - work[MEAN, other])
    return cost, surplus, bend


@kernel(
    "f8[,], f8[,], f8[,], f8[], f8[,], Tuple((f8[], f8[], f8[], b1[], i8[], i8[])), i8[], i8[], "
    "f8[], f8[,], f8[], f8, f8[], f8, f8"
)
def relax_boxes(
    low: Array,
    high: Array,
    point: Array,
    bound: Array,
    flaw: Array,
    curve: Curve,
    first: Indices,
    last: Indices,
    tilt: Array,
    b: Array,
    b0: Array,
    need: float,
    bends: Array,
    typical_slope: float,
    error: float,
) -> None:
    """Bound Σ curve + tilt·P over the balanced outputs of each box [box, unit]; inf if it has none.

    The boxes shrink in place. `point` comes in as a guess and leaves as the relaxed solution, and
    `flaw` says by about how much each unit makes the bound too low there.
    """
    units = len(tilt)
    work = np.zeros((ROWS, units))
    needs = np.zeros(2)
    inner = np.zeros((2, units), dtype=np.int64)  # the first and the last node inside the box
    output, value, slope, barred = curve[:4]
    for box in range(len(low)):
        for unit in range(units):
            work[LOW, unit] = low[box, unit]
            work[HIGH, unit] = high[box, unit]
            work[MEAN, unit] = min(max(point[box, unit], low[box, unit]), high[box, unit])
        _linearise(b, b0, need, bends, work, needs)
        _tighten(work, needs)
        best = -np.inf if _place(curve, first, last, work, inner) else np.inf
        cost = surplus = price = 0.0
        # The tangent of the losses follows the solution, by the steps of Frank and Wolfe.
        for step in range(LOSS_STEPS if best < np.inf else 0):
            _linearise(b, b0, need, bends, work, needs)
            found, price = _balance(curve, tilt, work, inner, needs, error)
            best = max(best, found)
            if best == np.inf:
                break
            cost, surplus, bend = _appraise(tilt, b, b0, need, work)
            gap = cost - price * surplus - found
            share = 1.0
            if step and price > 0 and bend > 0:
                share = min(max(gap / (2 * price * bend), 0.0), 1.0)
            _blend(work, np.int64(MEAN), np.int64(SHORT), share)
            if share * abs(price * bend) <= error:
                break
        bound[box] = best
        if best == np.inf:
            continue
        cost, surplus, _ = _appraise(tilt, b, b0, need, work)
        loosest = 0
        room = 0.0
        for unit in range(units):
            low[box, unit] = work[LOW, unit]
            high[box, unit] = work[HIGH, unit]
            at = point[box, unit] = min(max(work[MEAN, unit], low[box, unit]), high[box, unit])
            node = max(_first_above(output, first[unit], last[unit], at) - 1, first[unit])
            flaw[box, unit] = 0.0
            if node < last[unit]:
                beyond = at - output[node]
                flaw[box, unit] = value[node] + slope[node] * beyond - work[MEAN + 1, unit]
                if barred[node]:
                    flaw[box, unit] += typical_slope * min(beyond, output[node + 1] - at)
            if (at - low[box, unit]) * (high[box, unit] - at) > room:
                loosest = unit
                room = (at - low[box, unit]) * (high[box, unit] - at)
        imbalance = max(abs(surplus) - 2 * TOLERANCE, 0.0)
        flaw[box, loosest] += imbalance * max(abs(price), 0.1 * typical_slope)
