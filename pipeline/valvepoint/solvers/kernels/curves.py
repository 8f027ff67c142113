"""A unit's cost and emission, at one output or at `Lanes` of them."""

from valvepoint.model.system import Array
from valvepoint.solvers.kernels import tables as at
from valvepoint.solvers.kernels.compiler import inlined
from valvepoint.solvers.kernels.elementary import exp2_lanes, ripple_lanes
from valvepoint.solvers.kernels.lanes import Lanes, first_lane, spread


@inlined
def cost_lanes(units: Array, i: int, output: Lanes) -> Lanes:
    cost = units[i, at.COST_CONST] + output * (
        units[i, at.COST_LINEAR] + output * units[i, at.COST_QUAD]
    )
    if units[i, at.AMPLITUDE]:
        turns = (output - units[i, at.P_MIN]) * units[i, at.TURNS_PER_MW]
        cost += units[i, at.AMPLITUDE] * ripple_lanes(turns)
    return cost


@inlined
def emission_lanes(units: Array, i: int, output: Lanes) -> Lanes:
    quadratic = units[i, at.EMISSION_CONST] + output * (
        units[i, at.EMISSION_LINEAR] + output * units[i, at.EMISSION_QUAD]
    )
    return quadratic + units[i, at.EXP_SCALE] * exp2_lanes(output * units[i, at.DOUBLINGS_PER_MW])


@inlined
def value_lanes(units: Array, i: int, output: Lanes, on_cost: float, on_emission: float) -> Lanes:
    value = on_cost * cost_lanes(units, i, output)
    if on_emission:
        value += on_emission * emission_lanes(units, i, output)
    return value


@inlined
def unit_value(units: Array, i: int, output: float, on_cost: float, on_emission: float) -> float:
    return first_lane(value_lanes(units, i, spread(output), on_cost, on_emission))
