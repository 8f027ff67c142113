"""What happens to a unit's cost where one of its segments meets the next."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.model.system import System

ASIDE = 1e-9  # MW from a breakpoint: as good as on it, and on a known side despite rounding
_ROUNDED = 0.01  # MW: a jump worth less is the rounding of a curve that is meant to be continuous


class Breakpoints(NamedTuple):
    """By breakpoint, ordered by unit and then by output."""

    unit: Indices
    output: Array  # MW
    jump: Array  # of the hourly cost, going up
    bend: Array  # the change of its slope
    passable: Mask  # for a smooth method: no jump, and no ripple on either side


_NONE = Breakpoints(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0), np.empty(0, bool))


def breakpoints(system: System) -> Breakpoints:
    if not system.cost_segments:
        return _NONE
    table = system.cost_table
    unit, below = np.nonzero(np.isfinite(table[0, :, 1:]))
    output = table[0, unit, below + 1]
    costs = []
    slopes = []
    rippled = np.zeros(len(unit), dtype=bool)
    for side in (below, below + 1):
        origin, _, const, linear, quad, amplitude, frequency = table[:, unit, side]
        ripple = np.abs(amplitude * np.sin(frequency * (origin - output)))
        costs.append(const + linear * output + quad * output**2 + ripple)
        slopes.append(linear + 2 * quad * output)
        rippled |= amplitude * frequency != 0
    jump = costs[1] - costs[0]
    continuous = np.abs(jump) <= _ROUNDED * np.abs(slopes).max(axis=0)
    return Breakpoints(unit, output, jump, slopes[1] - slopes[0], continuous & ~rippled)
