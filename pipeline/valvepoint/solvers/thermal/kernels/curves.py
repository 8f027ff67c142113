"""A unit's hourly cost and emission, at one output or at `Lanes` of them."""

from valvepoint.model.system import Array
from valvepoint.solvers.kernels.compiler import inlined, subroutine
from valvepoint.solvers.kernels.elementary import exp2_lanes, ripple_lanes
from valvepoint.solvers.kernels.lanes import Lanes, first_lane, if_less, spread
from valvepoint.solvers.thermal.kernels import tables as at
from valvepoint.solvers.thermal.kernels.tables import Tables


@inlined
def segment_lanes(rows: Array, i: int, output: Lanes) -> Lanes:
    """The cost by one row of `units` or of `pieces`."""
    cost = rows[i, at.COST_CONST] + output * (
        rows[i, at.COST_LINEAR] + output * rows[i, at.COST_QUAD]
    )
    if rows[i, at.AMPLITUDE]:
        turns = (output - rows[i, at.ORIGIN]) * rows[i, at.TURNS_PER_MW]
        cost += rows[i, at.AMPLITUDE] * ripple_lanes(turns)
    return cost


@inlined
def cost_lanes(tables: Tables, i: int, output: Lanes) -> Lanes:
    cost = segment_lanes(tables.units, i, output)
    pieces = tables.pieces
    for k in range(tables.spans[i, at.FIRST_PIECE], tables.spans[i, at.END_PIECE]):
        cost = if_less(pieces[k, at.ORIGIN], output, segment_lanes(pieces, k, output), cost)
    return cost


@inlined
def emission_lanes(units: Array, i: int, output: Lanes) -> Lanes:
    quadratic = units[i, at.EMISSION_CONST] + output * (
        units[i, at.EMISSION_LINEAR] + output * units[i, at.EMISSION_QUAD]
    )
    return quadratic + units[i, at.EXP_SCALE] * exp2_lanes(output * units[i, at.DOUBLINGS_PER_MW])


@inlined
def value_lanes(tables: Tables, i: int, output: Lanes, weights: tuple[float, float]) -> Lanes:
    value = weights[0] * cost_lanes(tables, i, output)
    if weights[1]:
        value += weights[1] * emission_lanes(tables.units, i, output)
    return value


@inlined
def period_weights(tables: Tables, t: int, on_cost: float) -> tuple[float, float]:
    """What an hourly cost and an hourly emission count for in period `t`."""
    hours = tables.periods[t, at.HOURS]
    return on_cost * hours, tables.periods[t, at.EMISSION_WEIGHT] * hours


@inlined
def unit_value(tables: Tables, i: int, output: float, weights: tuple[float, float]) -> float:
    """For differences only: it does not know that a unit which is out costs nothing."""
    return first_lane(value_lanes(tables, i, spread(output), weights))


@subroutine
def segment_around(tables: Tables, i: int, k: int) -> tuple[float, float, float]:
    """Of the unit's segment `k`: its start, its end, and the MW between its valve points or 0."""
    piece = tables.spans[i, at.FIRST_PIECE] + k
    row = tables.pieces[piece - 1] if k else tables.units[i]
    last = piece == tables.spans[i, at.END_PIECE]
    end = tables.units[i, at.HIGH] if last else tables.pieces[piece, at.ORIGIN]
    return row[at.ORIGIN], end, 1 / row[at.TURNS_PER_MW] if row[at.AMPLITUDE] else 0.0
