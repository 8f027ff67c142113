"""The thermal units' curves of cost and emission, on numbers."""

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.statement import running
from valvepoint.model.system import COST_COLUMNS, System


def schedule_costs(system: System, decisions: Array) -> Array:
    """What each unit adds to the total cost in each period, its starts apart."""
    output = decisions[..., : system.n_units]
    if system.commitment == "false":
        return unit_costs(system, output) * system.running_hours
    # A unit that is partly on, in a relaxation, runs for that part of the period.
    on = running(system, decisions)
    while_on = np.divide(output, on, out=output.copy(), where=on > 0)
    while_on = np.where(on < 1, np.clip(while_on, system.p_min, system.p_max), while_on)
    return unit_costs(system, while_on) * on * system.hours[:, None]


def schedule_emissions(system: System, decisions: Array) -> Array:
    """What each unit adds to the total emission in each period."""
    hourly = unit_emissions(system, decisions[..., : system.n_units])
    if system.commitment != "false":
        at_rest = system.emission_const + system.emission_exp_scale
        hourly = hourly - at_rest * (1 - running(system, decisions))
    return hourly * system.running_hours


def segment_index(system: System, output: Array) -> Indices:
    """Which of its unit's `cost_curves` each entry of `output[..., unit]` is on."""
    index = np.zeros(np.shape(output), dtype=np.int64)
    for starts in system.cost_table[0].T[1:]:
        index += output > starts
    return index


def cost_terms(system: System, output: Array) -> list[Array]:
    """The valve term's origin, then `COST_COLUMNS`, as they apply to `output[..., unit]`."""
    if not system.cost_segments:
        return [getattr(system, name) for name in ("p_min", *COST_COLUMNS)]
    origin, _, *terms = system.cost_table[:, range(system.n_units), segment_index(system, output)]
    return [origin, *terms]


def unit_costs(system: System, output: Array) -> Array:
    """The cost of an hour's running at each entry of `output[..., unit]`."""
    origin, const, linear, quad, amplitude, frequency = cost_terms(system, output)
    smooth = const + linear * output + quad * output**2
    return smooth + np.abs(amplitude * np.sin(frequency * (origin - output)))


def unit_emissions(system: System, output: Array) -> Array:
    """The emission of an hour's running at each entry of `output[..., unit]`."""
    quadratic = (
        system.emission_const + system.emission_linear * output + system.emission_quad * output**2
    )
    return quadratic + system.emission_exp_scale * np.exp(system.emission_exp_rate * output)
