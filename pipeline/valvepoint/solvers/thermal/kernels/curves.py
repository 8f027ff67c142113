"""A unit's hourly cost and emission, at one output or at `Lanes` of them."""

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.elementary import exp2_lanes, ripple_lanes
from valvepoint.solvers.kernels.lanes import Lanes, first_lane, if_less, spread
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.tables import Tables


@inlined
def segment_lanes(rows: Array, row: int, output: Lanes) -> Lanes:
    """The cost by one row of `units` or of `pieces`."""
    cost = rows[row, at.COST_CONST] + output * (
        rows[row, at.COST_LINEAR] + output * rows[row, at.COST_QUAD]
    )
    if rows[row, at.AMPLITUDE]:
        turns = (output - rows[row, at.ORIGIN]) * rows[row, at.TURNS_PER_MW]
        cost += rows[row, at.AMPLITUDE] * ripple_lanes(turns)
    return cost


@inlined
def cost_lanes(tables: Tables, unit: int, output: Lanes) -> Lanes:
    cost = segment_lanes(tables.units, unit, output)
    pieces = tables.pieces
    for k in range(tables.spans[unit, at.FIRST_PIECE], tables.spans[unit, at.END_PIECE]):
        cost = if_less(pieces[k, at.ORIGIN], output, segment_lanes(pieces, k, output), cost)
    return cost


@inlined
def emission_lanes(units: Array, unit: int, output: Lanes) -> Lanes:
    quadratic = units[unit, at.EMISSION_CONST] + output * (
        units[unit, at.EMISSION_LINEAR] + output * units[unit, at.EMISSION_QUAD]
    )
    return quadratic + units[unit, at.EXP_SCALE] * exp2_lanes(
        output * units[unit, at.DOUBLINGS_PER_MW]
    )


@inlined
def value_lanes(tables: Tables, unit: int, output: Lanes, weights: tuple[float, float]) -> Lanes:
    cost_weight, emission_weight = weights
    value = cost_weight * cost_lanes(tables, unit, output)
    if emission_weight:
        value += emission_weight * emission_lanes(tables.units, unit, output)
    return value


@inlined
def period_weights(tables: Tables, t: int, cost_weight: float) -> tuple[float, float]:
    """What an hourly cost and an hourly emission count for in period `t`."""
    hours = tables.periods[t, at.HOURS]
    return cost_weight * hours, tables.periods[t, at.EMISSION_WEIGHT] * hours


@inlined
def unit_value(tables: Tables, unit: int, output: float, weights: tuple[float, float]) -> float:
    """For differences only: it does not know that a unit which is out costs nothing."""
    return first_lane(value_lanes(tables, unit, spread(output), weights))


@subroutine
def segment_around(tables: Tables, unit: int, k: int) -> tuple[float, float, float]:
    """Of the unit's segment `k`: its start, its end, and the MW between its valve points or 0."""
    piece = tables.spans[unit, at.FIRST_PIECE] + k
    row = tables.pieces[piece - 1] if k else tables.units[unit]
    end = tables.units[unit, at.HIGH]
    if piece < tables.spans[unit, at.END_PIECE]:
        end = tables.pieces[piece, at.ORIGIN]
    spacing = 1 / row[at.TURNS_PER_MW] if row[at.AMPLITUDE] else 0.0
    return row[at.ORIGIN], end, spacing
