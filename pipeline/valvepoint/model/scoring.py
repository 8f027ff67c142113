"""The exact score of a schedule, in plain NumPy. Every reported number comes from here."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.errors import InputError
from valvepoint.model.system import Array, System

TOLERANCE = 1e-6  # MW


@dataclass(frozen=True)
class Score:
    """A schedule's totals, and its largest violation of each kind in MW."""

    cost: float
    emission: float
    loss: float
    balance: float
    limits: float
    ramps: float
    zones: float

    @property
    def max_violation(self) -> float:
        return max(self.balance, self.limits, self.ramps, self.zones)

    @property
    def feasible(self) -> bool:
        return self.max_violation <= TOLERANCE


def score(system: System, schedule: ArrayLike, *, periodic: bool = False) -> Score:
    """Score `schedule[period, unit]`, in MW. With `periodic`, the last ramps to the first."""
    output = as_schedule(system, schedule)
    excess = violations(system, output, periodic)
    return Score(
        cost=float(unit_costs(system, output).sum()),
        emission=float(unit_emissions(system, output).sum()),
        loss=float(losses(system, output).sum()),
        balance=float(np.abs(imbalance(system, output)).max()),
        limits=float(max(excess["p_min"].max(), excess["p_max"].max())),
        ramps=float(max(excess["ramp_up"].max(), excess["ramp_down"].max())),
        zones=float(excess["zone"].max()),
    )


def as_schedule(system: System, schedule: ArrayLike) -> Array:
    """`schedule` as a finite [period, unit] array."""
    try:
        output = np.atleast_2d(np.asarray(schedule))
        if output.dtype == object:  # pandas reads a stored schedule as an array of arrays
            output = np.atleast_2d(np.array(np.asarray(schedule).tolist()))
        output = output.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A schedule must be a table of numbers in MW: {error}") from None
    if output.shape != (system.n_periods, system.n_units):
        raise InputError(
            f"The schedule has shape {output.shape}, but {system.name} needs "
            f"({system.n_periods}, {system.n_units}): a row per period and a column per unit."
        )
    if not np.isfinite(output).all():
        raise InputError("The schedule holds NaN or an infinite output. Give a number for each.")
    return output


def unit_costs(system: System, output: Array) -> Array:
    """The cost of each entry of `output[..., unit]`."""
    smooth = system.cost_const + system.cost_linear * output + system.cost_quad * output**2
    angle = system.valve_frequency * (system.p_min - output)
    return smooth + np.abs(system.valve_amplitude * np.sin(angle))


def unit_emissions(system: System, output: Array) -> Array:
    """The emission of each entry of `output[..., unit]`."""
    quadratic = (
        system.emission_const + system.emission_linear * output + system.emission_quad * output**2
    )
    return quadratic + system.emission_exp_scale * np.exp(system.emission_exp_rate * output)


def losses(system: System, output: Array) -> Array:
    """Kron's transmission loss for each row of `output[..., unit]`."""
    loss = (output * system.loss_b0).sum(axis=-1) + system.loss_b00
    if system.loss_b is not None:
        loss = loss + ((output @ system.loss_b) * output).sum(axis=-1)
    return loss


def imbalance(system: System, output: Array) -> Array:
    """Generation less loss less demand, by period: negative when demand is not met."""
    return output.sum(axis=-1) - losses(system, output) - system.demand


def violations(system: System, output: Array, periodic: bool) -> dict[str, Array]:
    """By how many MW each [period, unit] breaks each of its own constraints; 0 where it holds.

    A ramp is charged to the period that it arrives in.
    """
    rise = output - np.vstack([system.p_initial, output[:-1]])
    fall = -rise
    if periodic:
        rise[0] = np.fmax(rise[0], output[0] - output[-1])
        fall[0] = np.fmax(fall[0], output[-1] - output[0])
    depth = np.zeros_like(output)
    for unit, low, high in system.zones:
        inside = np.minimum(output[:, unit] - low, high - output[:, unit])
        depth[:, unit] = np.maximum(depth[:, unit], inside)
    return {
        "p_min": np.maximum(system.p_min - output, 0),
        "p_max": np.maximum(output - system.p_max, 0),
        "ramp_up": np.fmax(rise - system.ramp_up, 0),
        "ramp_down": np.fmax(fall - system.ramp_down, 0),
        "zone": depth,
    }
