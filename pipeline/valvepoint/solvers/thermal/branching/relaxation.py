"""The kernel that bounds one period's objective over a box of outputs.

With a price on the balance the units separate, and each picks the best point of its own curve.
Every price gives a bound; the search for the best one affects only how tight it is.
"""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.model.system import TOLERANCE
from valvepoint.solvers.kernels.compiler import kernel, record, subroutine

_PRICE_STEPS = 40
_LOSS_STEPS = 30

# Rows of `work[row, unit]`. Each of the first six holds outputs, and the row after it their values.
_LOW = 0  # the box's ends
_HIGH = 2
_SHORT = 4  # outputs that fall short of the balance's row, and in the end the relaxed solution
_AMPLE = 6  # outputs that meet it
_RESPONSE = 8  # each unit's best output at the price that is being tried
_ANCHOR = 10  # where the losses are linearised
_GAIN = 12  # and the next: the two rows of `region.balance_rows`
_ROWS = 14
_VALUE = 1  # added to a row of outputs

# A constant is passed as np.int64, or Numba would compile the function again for each value.
Whole = int | np.int64


@record("f8[], f8[], f8[], b1[], i8[], i8[]")
class CurveNodes(NamedTuple):
    """The arrays of `Curves`, with the runs of nodes at which a curve bends upward."""

    output: Array
    value: Array
    slope: Array
    barred: Mask
    next_convex: Indices  # the first such node from this one on
    run_end: Indices  # the last of the run that this node is in


@record("i8[], i8[], f8[], f8[,], f8[], f8, f8[]")
class Period(NamedTuple):
    first: Indices  # [unit], the first node of its curve
    last: Indices
    added_slope: Array  # [unit], to its curve: the prices of its ramps
    b: Array  # of Kron's formula; [0, 0] without quadratic losses
    b0: Array
    load: float  # the demand plus B00
    bends: Array  # [side]: the least and the greatest dᵀBd / |d|²


class _Workspace(NamedTuple):
    work: Array  # [row, unit]
    needs: Array  # [side]: Σ gain·P must reach this
    inner: Indices  # [2, unit]: the first and the last node inside the box


@kernel("f8[,], f8[,], f8[,], CurveNodes, Period, f8, f8")
def relax_boxes(
    low: Array,
    high: Array,
    point: Array,
    nodes: CurveNodes,
    period: Period,
    typical_slope: float,
    error: float,
) -> tuple[Array, Array]:
    """Bound the objective over the balanced outputs of each box [box, unit]; inf if it has none.

    The boxes shrink in place. `point` comes in as a guess and leaves as the relaxed solution.
    Returns the bounds, and by about how much each unit makes its box's bound too low.
    """
    boxes, units = low.shape
    bound = np.empty(boxes)
    looseness = np.zeros((boxes, units))
    work = np.zeros((_ROWS, units))
    space = _Workspace(work, np.zeros(2), np.zeros((2, units), dtype=np.int64))
    for box in range(boxes):
        for unit in range(units):
            work[_LOW, unit] = low[box, unit]
            work[_HIGH, unit] = high[box, unit]
            work[_ANCHOR, unit] = min(max(point[box, unit], low[box, unit]), high[box, unit])
        bound[box], price = _bound_box(nodes, period, space, error)
        if bound[box] == np.inf:
            continue
        freest = 0  # the unit that lies deepest inside its range
        most_room = 0.0
        for unit in range(units):
            low[box, unit] = work[_LOW, unit]
            high[box, unit] = work[_HIGH, unit]
            output = min(max(work[_ANCHOR, unit], low[box, unit]), high[box, unit])
            point[box, unit] = output
            node = _first_above(nodes.output, period.first[unit], period.last[unit], output) - 1
            node = max(node, period.first[unit])
            if node < period.last[unit]:
                beyond = output - nodes.output[node]
                on_curve = nodes.value[node] + nodes.slope[node] * beyond
                looseness[box, unit] = on_curve - work[_ANCHOR + _VALUE, unit]
                if nodes.barred[node]:
                    depth_in_zone = min(beyond, nodes.output[node + 1] - output)
                    looseness[box, unit] += typical_slope * depth_in_zone
            room = (output - low[box, unit]) * (high[box, unit] - output)
            if room > most_room:
                freest = unit
                most_room = room
        _, surplus, _ = _appraise(period, work)
        imbalance = max(abs(surplus) - 2 * TOLERANCE, 0.0)
        looseness[box, freest] += imbalance * max(abs(price), 0.1 * typical_slope)
    return bound, looseness


@subroutine
def _bound_box(
    nodes: CurveNodes, period: Period, space: _Workspace, error: float
) -> tuple[float, float]:
    """The bound and the balance's price. The relaxed solution goes to row _ANCHOR."""
    _linearise(period, space)
    _tighten(space)
    if not _place(nodes, period, space):
        return np.inf, 0.0
    best = -np.inf
    price = 0.0
    # The tangent of the losses follows the solution, by the steps of Frank and Wolfe.
    for step in range(_LOSS_STEPS):
        _linearise(period, space)
        found, price = _best_price(nodes, period.added_slope, space, error)
        best = max(best, found)
        if best == np.inf:
            break
        cost, surplus, bend = _appraise(period, space.work)
        gap = cost - price * surplus - found
        share = 1.0
        if step and price > 0 and bend > 0:
            share = min(max(gap / (2 * price * bend), 0.0), 1.0)
        _blend(space.work, np.int64(_ANCHOR), np.int64(_SHORT), share)
        if share * abs(price * bend) <= error:
            break
    return best, price


@subroutine
def _linearise(period: Period, space: _Workspace) -> None:
    """`region.balance_rows` for this box, about its row _ANCHOR."""
    work, needs, _ = space
    b = period.b
    needs[0] = needs[1] = period.load
    for unit in range(len(period.b0)):
        half_marginal_loss = 0.0
        for other in range(len(b)):
            half_marginal_loss += b[unit, other] * work[_ANCHOR, other]
        anchor = work[_ANCHOR, unit]
        low = work[_LOW, unit]
        high = work[_HIGH, unit]
        for side in range(2):
            bend = period.bends[side]
            gain = 1 - period.b0[unit] - 2 * half_marginal_loss - bend * (low + high - 2 * anchor)
            work[_GAIN + side, unit] = -gain if side else gain
            needs[side] += bend * (anchor * anchor - low * high) - half_marginal_loss * anchor
    needs[0] = needs[0] - TOLERANCE
    needs[1] = -needs[1] - TOLERANCE


@subroutine
def _tighten(space: _Workspace) -> None:
    """Drop the outputs of each unit that the others could not balance."""
    work = space.work
    for side in range(2):
        spare = -space.needs[side]
        for unit in range(work.shape[1]):
            gain = work[_GAIN + side, unit]
            spare += max(gain * work[_LOW, unit], gain * work[_HIGH, unit])
        for unit in range(work.shape[1]):
            gain = work[_GAIN + side, unit]
            if gain > 0:
                work[_LOW, unit] = max(work[_LOW, unit], work[_HIGH, unit] - spare / gain)
            elif gain < 0:
                work[_HIGH, unit] = min(work[_HIGH, unit], work[_LOW, unit] - spare / gain)


@subroutine
def _place(nodes: CurveNodes, period: Period, space: _Workspace) -> bool:
    """Move the box's ends out of the zones and find them on the curves. False if it is empty."""
    work = space.work
    for unit in range(len(period.first)):
        first = period.first[unit]
        last = period.last[unit]
        for end, row in enumerate((_LOW, _HIGH)):
            inward = 1 - end  # from the node at or below this end, to the next one inside the box
            node = max(_first_above(nodes.output, first, last + 1, work[row, unit]) - 1, first)
            if nodes.barred[node] and work[row, unit] > nodes.output[node]:
                node += inward
                work[row, unit] = nodes.output[node]
            rise = 0.0
            if node < last:
                rise = nodes.slope[node] * (work[row, unit] - nodes.output[node])
            work[row + _VALUE, unit] = nodes.value[node] + rise
            space.inner[end, unit] = node + inward
        if work[_LOW, unit] > work[_HIGH, unit]:
            return False
    return True


@subroutine
def _best_price(
    nodes: CurveNodes, added_slope: Array, space: _Workspace, error: float
) -> tuple[float, float]:
    """The best bound over all prices, and its price. The relaxed outputs go to row _SHORT."""
    work, needs, _ = space
    side = np.int64(0)
    short_cost, short_supply = _respond(nodes, added_slope, space, side, 0.0)
    _blend(work, np.int64(_SHORT), np.int64(_RESPONSE), 1.0)
    if short_supply >= needs[0]:  # there is enough output for nothing, so is there too much?
        side = np.int64(1)
        short_supply = 0.0
        for unit in range(len(added_slope)):
            short_supply += work[_GAIN + side, unit] * work[_SHORT, unit]
    need = needs[side]
    bound = short_cost
    price = 0.0
    if short_supply >= need:
        return bound, price

    ample_cost = ample_supply = 0.0
    for unit in range(len(added_slope)):
        end = _HIGH if work[_GAIN + side, unit] > 0 else _LOW
        work[_AMPLE, unit] = work[end, unit]
        work[_AMPLE + _VALUE, unit] = work[end + _VALUE, unit]
        ample_cost += work[end + _VALUE, unit] + added_slope[unit] * work[end, unit]
        ample_supply += work[_GAIN + side, unit] * work[end, unit]
    if ample_supply < need:
        return np.inf, price

    for _step in range(_PRICE_STEPS):  # try the price at which the short and the ample outputs tie
        price = max((ample_cost - short_cost) / (ample_supply - short_supply), 0.0)
        cost, supply = _respond(nodes, added_slope, space, side, price)
        bound = max(bound, cost + price * (need - supply))
        if bound >= short_cost + price * (need - short_supply) - error:
            break
        if supply < need:
            short_cost = cost
            short_supply = supply
            _blend(work, np.int64(_SHORT), np.int64(_RESPONSE), 1.0)
        else:
            ample_cost = cost
            ample_supply = supply
            _blend(work, np.int64(_AMPLE), np.int64(_RESPONSE), 1.0)
    share = (need - short_supply) / (ample_supply - short_supply)
    _blend(work, np.int64(_SHORT), np.int64(_AMPLE), share)
    return bound, -price if side else price


@subroutine
def _respond(
    nodes: CurveNodes, added_slope: Array, space: _Workspace, side: Whole, price: float
) -> tuple[float, float]:
    """Put each unit's best output at this price in row _RESPONSE. Returns cost and Σ gain·P."""
    work, _, inner = space
    cost = supply = 0.0
    for unit in range(len(added_slope)):
        paid = price * work[_GAIN + side, unit] - added_slope[unit]  # per MW
        output = work[_LOW, unit]
        value = work[_LOW + _VALUE, unit]
        if work[_HIGH + _VALUE, unit] - paid * work[_HIGH, unit] < value - paid * output:
            output = work[_HIGH, unit]
            value = work[_HIGH + _VALUE, unit]
        # Inside the box only a convex node can be best, and a run of them is searched by slope.
        start = nodes.next_convex[inner[0, unit]]
        while start <= inner[1, unit]:
            end = min(nodes.run_end[start], inner[1, unit])
            node = _first_above(nodes.slope, start, end, paid)
            if nodes.value[node] - paid * nodes.output[node] < value - paid * output:
                output = nodes.output[node]
                value = nodes.value[node]
            start = nodes.next_convex[end + 1]
        work[_RESPONSE, unit] = output
        work[_RESPONSE + _VALUE, unit] = value
        cost += value + added_slope[unit] * output
        supply += work[_GAIN + side, unit] * output
    return cost, supply


@subroutine
def _appraise(period: Period, work: Array) -> tuple[float, float, float]:
    """The anchor's relaxed cost and surplus in MW, and dᵀBd for the step d to row _SHORT."""
    b = period.b
    cost = 0.0
    surplus = -period.load
    bend = 0.0
    for unit in range(len(period.b0)):
        output = work[_ANCHOR, unit]
        cost += work[_ANCHOR + _VALUE, unit] + period.added_slope[unit] * output
        surplus += (1 - period.b0[unit]) * output
        step = work[_SHORT, unit] - output
        for other in range(len(b)):
            surplus -= output * b[unit, other] * work[_ANCHOR, other]
            bend += step * b[unit, other] * (work[_SHORT, other] - work[_ANCHOR, other])
    return cost, surplus, bend


@subroutine
def _blend(work: Array, target: Whole, source: Whole, share: float) -> None:
    """Move the outputs and values in row `target` by `share` of the way to those in `source`."""
    for row in range(2):
        for unit in range(work.shape[1]):
            old = work[target + row, unit]
            work[target + row, unit] = old + share * (work[source + row, unit] - old)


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
