"""A view as a few plain arrays, which is how kernels take it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.system import System
from valvepoint.model.terms.thermal import reserve
from valvepoint.model.terms.thermal.zones import usable_range
from valvepoint.solvers.breakpoints import ASIDE, breakpoints
from valvepoint.solvers.kernels.compiler import record
from valvepoint.solvers.thermal.view import ThermalView

# Columns of `Tables.units`, whose cost is that of the first segment. The valve term counts from
# ORIGIN. LOW and HIGH are the limits less any zone that covers them.
COST_CONST, COST_LINEAR, COST_QUAD, AMPLITUDE, TURNS_PER_MW, ORIGIN = range(6)
LOW, HIGH, RAMP_UP, RAMP_DOWN, DELIVERED = range(6, 11)
EMISSION_CONST, EMISSION_LINEAR, EMISSION_QUAD, EXP_SCALE, DOUBLINGS_PER_MW = range(11, 16)
# `Tables.pieces` has the same first six, and the cheaper side of the breakpoint at ORIGIN.
EDGE = 6
# Columns of `Tables.periods`. NEEDED and the next are the reserve under each rule.
LOAD, EMISSION_WEIGHT, HOURS, NEEDED = range(4)
# Columns of `Tables.slots`. RISE and FALL limit the step from the period before, and HOME_RISE and
# HOME_FALL each step from here round to the first period. REACH and the next go with NEEDED.
LEAST, MOST, RISE, FALL, HOME_RISE, HOME_FALL, RUNNING_HOURS, UPPER, REACH = range(9)
# Columns of `Tables.spans`.
FIRST_GAP, END_GAP, FIRST_LOSS, END_LOSS, FIRST_PIECE, END_PIECE = range(6)

# The rules of the reserve: all of it within the hour, and a sixth within ten minutes.
RESERVE_RULES = 2
WITHIN_HOUR, WITHIN_TEN_MINUTES = range(RESERVE_RULES)

SIGNATURE = "f8[,], f8[,], f8[:, :, ::1], f8[,], f8[,], f8[,], i8[,]"  # of `*tables`


@record(SIGNATURE)
class Tables(NamedTuple):
    units: Array  # [unit, column]; DELIVERED is 1 − B0
    periods: Array  # [period, column]; LOAD is the demand plus B00
    slots: Array  # [period, unit, column]; the last period given stands for all later ones
    loss: Array  # [unit, unit], lower triangle L with PᵀLP = PᵀBP; empty without B
    gaps: Array  # [gap, (low, high)]: what lies between a unit's allowed segments
    pieces: Array  # [piece, column]: each unit's cost segments after its first
    spans: Indices  # [unit, column]: its rows of `gaps` and `pieces`, and its partners in `loss`


@record("Tables, f8, b1")
class Task(NamedTuple):
    """What the pair moves work on. They know of no emission cap."""

    tables: Tables
    cost_weight: float
    wraps: bool


def make_task(view: ThermalView) -> Task:
    return Task(tabulate(view), float(view.cost_weight), bool(view.wraps))


def tabulate(view: ThermalView) -> Tables:
    system = view.system
    ranges = system.allowed_ranges
    low = np.array([allowed[0][0] for allowed in ranges])
    high = np.array([allowed[-1][1] for allowed in ranges])
    gaps = [(below[1], above[0]) for allowed in ranges for below, above in pairwise(allowed)]
    gap_edges = np.cumsum([0, *(len(allowed) - 1 for allowed in ranges)])
    piece_edges = np.cumsum([0, *(len(curve) - 1 for curve in system.cost_curves)])
    loss, first_loss, end_loss = _losses(system)
    spans = [gap_edges[:-1], gap_edges[1:], first_loss, end_loss, piece_edges[:-1], piece_edges[1:]]
    load = system.demand + system.loss_b00
    periods = [load, view.emission_weight, system.hours, *reserve.needed(system)]
    return Tables(
        units=_units(system, low, high),
        periods=np.column_stack(periods),
        slots=_slots(view, low, high),
        loss=loss,
        gaps=np.array(gaps, dtype=np.float64).reshape(-1, 2),
        pieces=_pieces(system),
        spans=np.column_stack(spans).astype(np.int64),
    )


def _units(system: System, low: Array, high: Array) -> Array:
    units = np.empty((system.n_units, DOUBLINGS_PER_MW + 1))
    _fill_costs(units, system.cost_table[:, :, 0])
    units[:, LOW] = low
    units[:, HIGH] = high
    units[:, RAMP_UP] = system.ramp_up
    units[:, RAMP_DOWN] = system.ramp_down
    units[:, DELIVERED] = 1 - system.loss_b0[: system.n_units]
    units[:, EMISSION_CONST] = system.emission_const
    units[:, EMISSION_LINEAR] = system.emission_linear
    units[:, EMISSION_QUAD] = system.emission_quad
    units[:, EXP_SCALE] = system.emission_exp_scale
    units[:, DOUBLINGS_PER_MW] = system.emission_exp_rate / np.log(2)
    return units


def _pieces(system: System) -> Array:
    later_segments = system.cost_table[:, :, 1:]
    exists = np.isfinite(later_segments[0])
    pieces = np.empty((exists.sum(), EDGE + 1))
    _fill_costs(pieces, later_segments[:, exists])
    joins = breakpoints(system)
    pieces[:, EDGE] = joins.output + np.where(joins.jump < 0, ASIDE, -ASIDE)
    return pieces


def _fill_costs(rows: Array, segments: Array) -> None:
    origin, _, const, linear, quad, amplitude, frequency = segments
    rows[:, COST_CONST] = const
    rows[:, COST_LINEAR] = linear
    rows[:, COST_QUAD] = quad
    rows[:, AMPLITUDE] = np.where(frequency != 0, np.abs(amplitude), 0.0)
    rows[:, TURNS_PER_MW] = np.abs(frequency) / np.pi
    rows[:, ORIGIN] = origin


def _losses(system: System) -> tuple[Array, Indices, Indices]:
    """`Tables.loss`, and by unit the first and the end of the units that it shares losses with."""
    count = system.n_units
    if system.symmetric_b is None:
        return np.empty((0, 0)), np.zeros(count, np.int64), np.zeros(count, np.int64)
    b = system.symmetric_b[:count, :count]
    # Leading and trailing zeros are skipped, so a block-diagonal B costs only its blocks.
    filled = (b != 0) | np.eye(count, dtype=bool)
    first = filled.argmax(axis=1)
    end = count - filled[:, ::-1].argmax(axis=1)
    return np.tril(b) + np.tril(b, -1), first, end


def _slots(view: ThermalView, low: Array, high: Array) -> Array:
    system = view.system
    count = min(system.n_periods, 2) if view.is_uniform else system.n_periods
    slots = np.empty((count, system.n_units, REACH + RESERVE_RULES))
    holds = system.ramp_holds[:count]
    holds_next = np.roll(holds, -1, axis=0)
    holds_all_the_way_home = np.logical_and.accumulate(holds_next[::-1], axis=0)[::-1]
    slots[..., RISE] = np.where(holds, system.ramp_up, np.inf)
    slots[..., FALL] = np.where(holds, system.ramp_down, np.inf)
    slots[..., HOME_RISE] = np.where(holds_all_the_way_home, system.ramp_up, np.inf)
    slots[..., HOME_FALL] = np.where(holds_all_the_way_home, system.ramp_down, np.inf)
    slots[..., RUNNING_HOURS] = system.running_hours[:count]
    slots[..., UPPER] = system.upper[:count]
    for rule, reach in enumerate(reserve.reach(system)):
        slots[..., REACH + rule] = np.minimum(reach, system.upper - system.lower)[:count]
    if system.commitment != "false":  # its own kernel narrows these
        slots[..., LEAST], slots[..., MOST] = system.output_range()
    elif view.is_uniform:
        slots[..., LEAST] = low
        slots[..., MOST] = high
        slots[0, :, LEAST] = np.fmax(low, system.p_initial - system.ramp_down)
        slots[0, :, MOST] = np.fmin(high, system.p_initial + system.ramp_up)
    else:
        slots[..., LEAST], slots[..., MOST] = usable_range(system)
        if view.wraps:
            _carry_deratings_round(slots[..., MOST], slots[..., RISE], slots[..., FALL])
    return slots


def _carry_deratings_round(most: Array, rise: Array, fall: Array) -> None:
    """On a periodic horizon, a derating also lowers `most` across the night. Two laps do it."""
    periods = len(most)
    for step in range(2 * periods):
        ahead = step % periods
        back = -step % periods
        most[ahead] = np.minimum(most[ahead], most[ahead - 1] + rise[ahead])
        most[back - 1] = np.minimum(most[back - 1], most[back] + fall[back])
