"""Hops over a hump of the ripple or across a zone, which no SQP step can make."""

import math

from valvepoint.model.system import Array
from valvepoint.solvers.kernels import tables as at
from valvepoint.solvers.kernels.compiler import inlined, kernel
from valvepoint.solvers.kernels.curves import unit_value
from valvepoint.solvers.kernels.exchange import answer, in_zone, pair_terms, window
from valvepoint.solvers.kernels.tables import Indices

_PARTNERS = 40  # tried for each hop, so that the work stays linear in a large fleet
_NEAR = 1e-4  # MW


@kernel("f8[,], f8[,], f8[,], f8[,], f8[,], i8[,], f8, b1, f8")
def hop(
    x: Array, units: Array, periods: Array, loss: Array, gaps: Array, spans: Indices,
    on_cost: float, wraps: bool, least_gain: float,
) -> int:  # fmt: skip
    """Send outputs to their next valve point or over their next zone, where a partner can take up
    the balance at a profit. Changes `x[period, unit]` in place, and returns the number of hops.
    """
    count, made = len(units), 0
    for t in range(len(x)):
        on_emission = periods[t, at.EMISSION_WEIGHT]
        for i in range(count):
            for direction in (-1.0, 1.0):
                target = _next_stop(x[t, i], direction, i, units, gaps, spans, on_cost)
                low, high = window(x, t, i, units, wraps, True, True)
                target = min(max(target, low), high)
                if abs(target - x[t, i]) < _NEAR or in_zone(i, target, gaps, spans):
                    continue
                own_gain = unit_value(units, i, x[t, i], on_cost, on_emission)
                own_gain -= unit_value(units, i, target, on_cost, on_emission)
                best_gain, partner, landing = least_gain, -1, 0.0
                for offset in range(1, min(count, _PARTNERS + 1)):
                    j = (i + offset) % count
                    output = x[t, j] + answer(pair_terms(x, t, i, j, units, loss), target - x[t, i])
                    low, high = window(x, t, j, units, wraps, True, True)
                    if low <= output <= high and not in_zone(j, output, gaps, spans):
                        gain = own_gain + unit_value(units, j, x[t, j], on_cost, on_emission)
                        gain -= unit_value(units, j, output, on_cost, on_emission)
                        if gain > best_gain:
                            best_gain, partner, landing = gain, j, output
                if partner >= 0:
                    x[t, i], x[t, partner] = target, landing
                    made += 1
    return made


@inlined
def _next_stop(
    output: float, direction: float, i: int,
    units: Array, gaps: Array, spans: Indices, on_cost: float,
) -> float:  # fmt: skip
    """The next valve point, or the far edge of the next zone; `output` itself if there is none."""
    distance = math.inf
    if units[i, at.AMPLITUDE] and on_cost:
        turns = direction * (output - units[i, at.P_MIN]) * units[i, at.TURNS_PER_MW]
        distance = (math.floor(turns + _NEAR) + 1 - turns) / units[i, at.TURNS_PER_MW]
    for gap in range(spans[i, at.FIRST_GAP], spans[i, at.END_GAP]):
        near, far = direction * (gaps[gap, 0] - output), direction * (gaps[gap, 1] - output)
        if max(near, far) > _NEAR and min(near, far) < distance:
            distance = max(near, far)
    return output + direction * distance if distance < math.inf else output
