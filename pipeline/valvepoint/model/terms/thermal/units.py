"""The thermal units: their supply, their limits, and their curves of cost and emission.

Solvers follow the curves in ways of their own, valve by valve. The curves become symbols only where
a cap or another term reads them.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from valvepoint.algebra.derived import ConvexCurve
from valvepoint.algebra.expression import Values, convex, hinge
from valvepoint.errors import InputError
from valvepoint.model.curves import schedule_costs, schedule_emissions
from valvepoint.model.statement import Statement
from valvepoint.model.system import CostSegment, System
from valvepoint.model.term import Term

_ROUNDED = 1e-9  # relative: so small a jump between two segments is none


class Units(Term):
    name = "units"

    @property
    def emits(self) -> bool:
        return True

    def state(self, model: Statement) -> None:
        system = model.system
        model.supply(model.output, system.nodes.unit_index)
        if model.is_symbolic:
            model.add_curves("cost", _cost_formula)
            model.add_curves("emission", _emission_formula)
        else:
            model.add_quantity("cost", schedule_costs(system, model.decisions))
            model.add_quantity("emission", schedule_emissions(system, model.decisions))
            _require_limits(model)


def _require_limits(model: Statement) -> None:
    """The bounds of the outputs, each under the name of the column or series that sets it."""
    system = model.system
    low = system.decisions.lower[:, : system.n_units]
    high = system.decisions.upper[:, : system.n_units]
    require = partial(model.require, kind="limits", owners=system.units, role="implied")
    if system.minimum is not None:
        must_be_taken = system.lower > system.p_min
        require("minimum", model.output, low=np.where(must_be_taken, low, -np.inf))
        low = np.where(must_be_taken, -np.inf, low)
    if system.availability is not None:
        is_derated = (system.upper < system.p_max) | ~system.running
        require("availability", model.output, high=np.where(is_derated, high, np.inf))
        high = np.where(is_derated, np.inf, high)
    require(("p_min", "p_max"), model.output, low, high)


def _emission_formula(model: Statement) -> Values:
    """By period. The constant parts count while a unit is on."""
    system = model.system
    output = model.output
    hourly = (system.emission_const * model.on + system.emission_linear * output).sum(axis=1)
    curved = system.emission_quad != 0
    if curved.any():
        hourly = hourly + output[:, curved] ** 2 @ system.emission_quad[curved]
    rising = system.emission_exp_scale != 0
    if rising.any():
        exponent = system.emission_exp_rate[rising] * output[:, rising]
        growth = np.exp(exponent) - 1 + model.on[:, rising]
        hourly = hourly + growth @ system.emission_exp_scale[rising]
    return hourly * system.hours


def _cost_formula(model: Statement) -> Values:
    """By period."""
    system = model.system
    check_cost_formula(system)
    by_unit = [
        _unit_cost(curve, model.output[:, unit], model.on[:, unit] * 1.0)
        for unit, curve in enumerate(system.cost_curves)
    ]
    return np.concatenate([part[:, None] for part in by_unit], axis=1).sum(axis=1) * system.hours


def _unit_cost(curve: tuple[CostSegment, ...], output: Values, on: Values) -> Values:
    first = curve[0]
    cost = first.cost_const * on + first.cost_linear * output
    quad = first.cost_quad
    if first.valve_amplitude * first.valve_frequency:
        bend = abs(first.valve_amplitude) * first.valve_frequency**2 / 2
        ripple = _bent_ripple(first, bend)
        cost = cost + convex(ripple, output) - ripple.value(np.zeros(1)) * (1 - on)
        quad -= bend
    if quad:
        cost = cost + quad * output**2
    for before, after in pairwise(curve):
        beyond = hinge(output - after.p_low * on)
        more_quad = after.cost_quad - before.cost_quad
        cost = (
            cost + (after.cost_linear - before.cost_linear + 2 * more_quad * after.p_low) * beyond
        )
        if more_quad:
            cost = cost + more_quad * beyond**2
    return cost


def _bent_ripple(piece: CostSegment, bend: float) -> ConvexCurve:
    """The ripple plus bend·P², which makes it convex."""
    amplitude = abs(piece.valve_amplitude)
    frequency = abs(piece.valve_frequency)

    def sine(output: Values) -> Values:
        return np.sin(frequency * (output - piece.p_low))

    def slope(output: Values) -> Values:
        cosine = np.cos(frequency * (output - piece.p_low))
        return amplitude * frequency * cosine * np.sign(sine(output)) + 2 * bend * output

    return ConvexCurve(
        lambda output: amplitude * np.abs(sine(output)) + bend * output**2,
        slope,
        lambda output: 2 * bend * (1 - np.abs(sine(output))),
    )


def check_cost_formula(system: System) -> None:
    """Refuse costs that symbols cannot state."""
    for name, curve, rippled in zip(
        system.units, system.cost_curves, system.has_ripple, strict=True
    ):
        if len(curve) > 1 and (rippled or any(_jumps(*pair) for pair in pairwise(curve))):
            fault = "has several fuels, whose costs do not join smoothly"
        elif system.is_partly_on and any(piece.cost_quad for piece in curve):
            fault = "has a quadratic cost, and may be partly on under commitment=relaxed"
        else:
            continue
        raise InputError(
            f"The cost of {system.name} cannot be capped, since unit {name} {fault}. Put the cost "
            "into the objective, and cap the other quantity."
        )


def _jumps(before: CostSegment, after: CostSegment) -> bool:
    at = after.p_low
    left = before.cost_const + (before.cost_linear + before.cost_quad * at) * at
    right = after.cost_const + (after.cost_linear + after.cost_quad * at) * at
    return abs(left - right) > _ROUNDED * abs(left)
