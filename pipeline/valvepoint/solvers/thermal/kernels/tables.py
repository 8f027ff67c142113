"""A view as a few plain arrays, which is how kernels take it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from valvepoint.algebra.arrays import Indices
from valvepoint.model.system import Array
from valvepoint.model.terms import reserve
from valvepoint.model.terms.zones import usable_range
from valvepoint.solvers.breakpoints import ASIDE, breakpoints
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

SIGNATURE = "f8[,], f8[,], f8[:, :, ::1], f8[,], f8[,], f8[,], i8[,]"  # of `*tables`


class Tables(NamedTuple):
    units: Array  # [unit, column]; DELIVERED is 1 − B0
    periods: Array  # [period, column]; LOAD is the demand plus B00
    slots: Array  # [period, unit, column]; the last period given stands for all later ones
    loss: Array  # [unit, unit], lower triangle L with PᵀLP = PᵀBP; empty without B
    gaps: Array  # [gap, (low, high)]: what lies between a unit's allowed segments
    pieces: Array  # [piece, column]: each unit's cost segments after its first
    spans: Indices  # [unit, column]: its rows of `gaps` and `pieces`, and its partners in `loss`


def tabulate(view: ThermalView) -> Tables:
    s = view.system
    low, high = np.transpose([(segments[0][0], segments[-1][1]) for segments in s.allowed_ranges])
    columns: list[ArrayLike] = [
        *_cost_columns(s.cost_table[:, :, 0]),
        *(low, high, s.ramp_up, s.ramp_down, 1 - s.loss_b0[: s.n_units]),
        *(s.emission_const, s.emission_linear, s.emission_quad),
        *(s.emission_exp_scale, s.emission_exp_rate / np.log(2)),
    ]
    gaps = [(a[1], b[0]) for segments in s.allowed_ranges for a, b in pairwise(segments)]
    gap_edges = np.cumsum([0, *(len(segments) - 1 for segments in s.allowed_ranges)])
    loss = np.empty((0, 0))
    coupled = [np.zeros(s.n_units)] * 2
    b = s.symmetric_b
    if b is not None:
        b = b[: s.n_units, : s.n_units]
        loss = np.tril(b) + np.tril(b, -1)
        # Leading and trailing zeros are skipped, so a block-diagonal B costs only its blocks.
        filled = (b != 0) | np.eye(s.n_units, dtype=bool)
        coupled = [filled.argmax(axis=1), s.n_units - filled[:, ::-1].argmax(axis=1)]
    piece_edges = np.cumsum([0, *(len(curve) - 1 for curve in s.cost_curves)])
    later = s.cost_table[:, :, 1:]
    joins = breakpoints(s)
    edges = joins.output + np.where(joins.jump < 0, ASIDE, -ASIDE)
    periods = [s.demand + s.loss_b00, view.emission_weight, s.hours, *reserve.needed(s)]
    spans = [gap_edges[:-1], gap_edges[1:], *coupled, piece_edges[:-1], piece_edges[1:]]
    return Tables(
        units=np.column_stack(columns),
        periods=np.column_stack(periods),
        slots=_slots(view, low, high),
        loss=loss,
        gaps=np.array(gaps, dtype=np.float64).reshape(-1, 2),
        pieces=np.column_stack([*_cost_columns(later[:, np.isfinite(later[0])]), edges]),
        spans=np.column_stack(spans).astype(np.int64),
    )


def _cost_columns(segments: Array) -> list[Array]:
    origin, _, const, linear, quad, amplitude, frequency = segments
    height = np.abs(amplitude) * (frequency != 0)
    return [const, linear, quad, height, np.abs(frequency) / np.pi, origin]


def _slots(view: ThermalView, low: Array, high: Array) -> Array:
    s = view.system
    count = min(s.n_periods, 2) if view.is_uniform else s.n_periods
    holds = s.ramp_holds[:count]
    ahead = np.logical_and.accumulate(np.roll(holds, -1, axis=0)[::-1], axis=0)[::-1]
    rise, fall, *home = (
        np.where(limited, ramp, np.inf)
        for limited in (holds, ahead)
        for ramp in (s.ramp_up, s.ramp_down)
    )
    if s.commitment != "false":  # its own kernel narrows these
        least, most = s.output_range()
    elif not view.is_uniform:
        least, most = usable_range(s)
        for t in range(2 * count * view.wraps):  # a derating also reaches across the night
            on = t % count
            back = -t % count
            most[on] = np.minimum(most[on], most[on - 1] + rise[on])
            most[back - 1] = np.minimum(most[back - 1], most[back] + fall[back])
    else:
        least = np.tile(low, (count, 1))
        most = np.tile(high, (count, 1))
        least[0] = np.fmax(low, s.p_initial - s.ramp_down)
        most[0] = np.fmin(high, s.p_initial + s.ramp_up)
    reach = np.minimum(reserve.reach(s), s.upper - s.lower)
    rest = [column[:count] for column in (s.running_hours, s.upper, *reach)]
    return np.ascontiguousarray(np.stack([least, most, rise, fall, *home, *rest], axis=-1))
