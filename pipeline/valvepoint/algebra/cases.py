"""`np.where` on a decision, where its two cases join into one piecewise-linear curve.

Let m be the margin of the condition, and d the second case less the first. The result is the first
case plus d wherever m > 0. That has an exact form if d depends on m alone, and is 0 at m = 0.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.derived import Hinge, Sums
from valvepoint.algebra.graph import Graph

_ROUNDING = 1e-9  # relative

Terms = dict[int, float]  # by variable, its weight


class Kink(NamedTuple):
    """From the margin `at` onward, the slope is greater by `bend`."""

    at: float
    bend: float


def kinks_beyond_zero(graph: Graph, difference: Sums, margin: Sums) -> list[Kink]:
    """The curve that is 0 for a negative margin, and else `difference`. Each is a single sum."""
    along = _terms(margin)
    linear = _terms(difference)
    slope = 0.0  # just above a margin of 0
    value = float(difference.constant)  # at a margin of 0
    size = abs(value)
    kinks = []
    for variable in [variable for variable in linear if variable not in along]:
        weight = linear.pop(variable)
        argument = _argument_of_hinge(graph, variable)
        rate = _multiple(_terms(argument), along)
        at_zero = float(argument.constant) - rate * float(margin.constant)
        at = -at_zero / rate
        if (at <= 0) == (rate > 0):  # the hinge follows its argument just above 0
            slope += weight * rate
            value += weight * at_zero
            size += abs(weight * at_zero)
        if at > 0:
            kinks.append(Kink(at, weight * abs(rate)))
    rate = _multiple(linear, along)
    value -= rate * float(margin.constant)
    if abs(value) > _ROUNDING * (size + abs(rate * float(margin.constant))):
        raise TypeError("The cases do not join: there is a jump between them.")
    return [Kink(0.0, slope + rate), *kinks]


def _terms(one: Sums) -> Terms:
    """Without the variables whose weights cancel."""
    weights: Terms = defaultdict(float)
    sizes: Terms = defaultdict(float)
    for variable, weight in zip(one.index.tolist(), one.weight.tolist(), strict=True):
        weights[variable] += weight
        sizes[variable] += abs(weight)
    return {k: weight for k, weight in weights.items() if abs(weight) > 1e-12 * sizes[k]}


def _multiple(terms: Terms, along: Terms) -> float:
    """The factor that turns `along` into `terms`."""
    if not terms:
        return 0.0
    if terms.keys() == along.keys():
        factors = np.array([terms[variable] / along[variable] for variable in along])
        if np.ptp(factors) <= _ROUNDING * abs(factors[0]):
            return float(factors[0])
    raise TypeError("The cases differ by more than a line in what the condition compares.")


def _argument_of_hinge(graph: Graph, variable: int) -> Sums:
    for numbers, derived in graph.derived:
        if numbers.start <= variable < numbers.stop and isinstance(derived, Hinge):
            return Sums(*(part[variable - numbers.start] for part in derived.argument))
    raise TypeError("The cases differ by more than a line in what the condition compares.")
