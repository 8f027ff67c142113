"""Transmission losses by Kron's formula. An area bears Pᵢ((BP)ᵢ + B0ᵢ) for each of its units.

On a DC network they are load, spread over the buses as the demand is.
"""

import numpy as np

from valvepoint.algebra.arrays import Array, Range
from valvepoint.algebra.expression import Values, quadratic_form
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.term import Term


class Losses(Term):
    name = "losses"

    def quantities(self, system: System) -> dict[str, str]:
        return {"loss": "MWh"}

    def state(self, model: Statement) -> None:
        by_area = _by_area(model.system, model.decisions)
        for area, loss in by_area.items():
            model.supply_to_loads(-loss, area)
        total = sum(by_area.values())
        model.figures["loss"] = total
        model.add_quantity("loss", total * model.hours)


def _by_area(system: System, decisions: Values) -> dict[str, Values]:
    if not system.areas:
        return {"": losses(system, decisions)}
    power = decisions[:, : len(system.loss_b0)]
    area_of_units = np.array([*system.loss_units.values()])
    found = {}
    for area, b00 in zip(system.areas.names, system.areas.loss_b00, strict=True):
        own = area_of_units == area
        b = None if system.loss_b is None else system.loss_b * own[:, None]
        found[area] = _kron(power, b, system.loss_b0 * own, b00)
    return found


def losses(system: System, decisions: Values) -> Values:
    """The whole system's loss in MW, for each row of `decisions[..., decision]`."""
    if decisions.shape[-1] > len(system.loss_b0):
        decisions = decisions[..., : len(system.loss_b0)]
    return _kron(decisions, system.loss_b, system.loss_b0, system.loss_b00)


def _kron(power: Values, b: Array | None, b0: Array, b00: float) -> Values:
    loss = (power * b0).sum(axis=-1) + b00
    return loss if b is None else loss + quadratic_form(power, b)


def delivered(system: System, output: Array) -> Array:
    """By period, the MW of the units' `output` that reach the load."""
    return output.sum(axis=-1) - losses(system, output)


def imbalance(system: System, output: Array) -> Array:
    """Generation less loss less demand, by period, where the units alone meet one demand."""
    return delivered(system, output) - system.demand


def delivered_shares(system: System) -> Range:
    """By unit, the least and the greatest part of an extra MW that reaches the load."""
    share = 1 - system.loss_b0
    b = system.symmetric_b
    if b is None:
        return share, share
    ends = np.array([b * system.lower.min(axis=0), b * system.upper.max(axis=0)])
    return share - 2 * ends.max(axis=0).sum(axis=1), share - 2 * ends.min(axis=0).sum(axis=1)
