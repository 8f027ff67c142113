"""Transmission losses by Kron's formula. An area bears Pᵢ((BP)ᵢ + B0ᵢ) for each of its units."""

import numpy as np

from valvepoint.algebra.expression import Values, quadratic_form
from valvepoint.model.statement import Statement
from valvepoint.model.system import Array, System
from valvepoint.model.term import Term


class Losses(Term):
    name = "losses"

    def state(self, model: Statement) -> None:
        system = model.system
        if not system.areas:
            model.figures["loss"] = losses(system, model.decisions)
            model.supplies[""].append(-model.figures["loss"])
            return
        power = model.decisions[:, : len(system.loss_b0)]
        total = 0.0
        for area, b00 in zip(system.areas.names, system.areas.loss_b00, strict=True):
            own = np.array([*system.under_b.values()]) == area
            b = None if system.loss_b is None else system.loss_b * own[:, None]
            loss = _kron(power, b, system.loss_b0 * own, b00)
            model.supplies[area].append(-loss)
            total = total + loss
        model.figures["loss"] = total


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


def delivered_shares(system: System) -> tuple[Array, Array]:
    """By unit, the least and the greatest part of an extra MW that reaches the load."""
    share = 1 - system.loss_b0
    b = system.symmetric_b
    if b is None:
        return share, share
    ends = np.array([b * system.lower.min(axis=0), b * system.upper.max(axis=0)])
    return share - 2 * ends.max(axis=0).sum(axis=1), share - 2 * ends.min(axis=0).sum(axis=1)
