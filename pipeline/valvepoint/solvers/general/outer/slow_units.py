"""A slow unit needs several periods to ramp up after a start, and down before a stop.

Its ramps imply that for a schedule, but not for a relaxation, which this tightens by about half
(Pan and Guan 2016; Knueven, Ostrowski and Watson 2020).
"""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Mask
from valvepoint.algebra.expression import Expression, Values, lifted
from valvepoint.algebra.programme import Builder
from valvepoint.model.formulation import Formulation
from valvepoint.model.statement import Statement
from valvepoint.model.terms.thermal.commitment import EARLY, room_between, unit_column


def room_while_ramping(model: Statement, low: Any, high: Any, with_stops: bool = True) -> Values:
    """`room_between`, less what earlier starts take from it, and later stops.

    So few of them count that the minimum up time lets only one happen.
    """
    system = model.system
    room = room_between(model, low, high)
    shortest_run = np.ceil(unit_column(system, "min_up") / system.hours.max() - EARLY)  # periods
    # By unit, how many more events may count.
    left = np.where(system.committed & system.running.all(axis=0), shortest_run - 2, 0)
    events = ("start", "stop") if with_stops else ("start",)
    for lag in range(1, system.n_periods):
        before = left.sum()
        for event in events:
            ramp = system.ramp_up if event == "start" else system.ramp_down
            at_event = np.minimum(unit_column(system, f"ramp_{event}"), system.p_min + ramp)
            out_of_reach = (high - np.clip(at_event + lag * ramp, low, high)) * (left > 0)
            if not out_of_reach.any():
                continue
            left = left - np.atleast_2d(out_of_reach).any(axis=0)
            if event == "start":
                room = room - out_of_reach * _delayed(model.starts, lag)
            else:  # a stop is counted in the first period off
                room = room - out_of_reach * _delayed(model.stops, -lag - 1)
        if left.sum() == before:
            break
    return room


def add_slow_limits(builder: Builder, formulation: Formulation, has_offers: Mask) -> None:
    """On the spinning reserve, and on the outputs that no offers limit."""
    system = formulation.system
    model = formulation.model
    slower_ramp = np.minimum(system.ramp_up, system.ramp_down)
    is_slow = system.committed & (slower_ramp < system.p_max - system.p_min)
    if (is_slow & ~has_offers).any():
        room = room_while_ramping(model, 0, system.upper) - model.output
        _keep_positive(builder, lifted(room[:, is_slow & ~has_offers], formulation.graph))
    if is_slow.any() and model.spinning_room is not None:
        room = room_while_ramping(model, 0, system.upper, with_stops=False) - model.output
        _keep_positive(builder, lifted((room - model.spinning_room)[:, is_slow], formulation.graph))


def _delayed(events: Values, periods: int) -> Values:
    source = np.arange(len(events)) - periods
    is_inside = (source >= 0) & (source < len(events))
    return events[np.where(is_inside, source, 0)] * is_inside[:, None]


def _keep_positive(builder: Builder, values: Expression) -> None:
    flat = values.ravel()
    terms = flat.index, flat.weight, np.arange(flat.size)[:, None]
    builder.rows(flat.size, -flat.constant, np.inf, terms)
