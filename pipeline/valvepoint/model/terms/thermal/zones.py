"""Prohibited zones: open intervals of output in which a unit may not run."""

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.statement import Statement
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term


class Zones(Term):
    name = "zones"

    def state(self, model: Statement) -> None:
        """A zone has no rows: solvers keep each output to one of its `allowed_ranges`."""
        if model.is_symbolic:
            return
        depth = np.zeros_like(model.output)
        for unit, start, end in model.system.zones:
            output = model.output[:, unit]
            depth[:, unit] = np.maximum(depth[:, unit], np.minimum(output - start, end - output))
        model.require("zone", depth * model.on, high=0.0, kind="zones", owners=model.system.units)


def usable_range(system: System) -> tuple[Array, Array]:
    """The output range [period, unit], with ends that lie inside a zone moved out of it."""
    low, high = system.output_range()
    # An end that rounding has put just inside a zone must not be sent across it.
    for unit, start, end in sorted(system.zones, key=lambda zone: zone.low):
        inside = (start + TOLERANCE < low[:, unit]) & (low[:, unit] < end)
        low[inside & system.running[:, unit], unit] = end
    for unit, start, end in sorted(system.zones, key=lambda zone: -zone.high):
        inside = (start < high[:, unit]) & (high[:, unit] < end - TOLERANCE)
        high[inside & system.running[:, unit], unit] = start
    return low, high
