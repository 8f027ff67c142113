"""A slow unit needs several periods to ramp up after a start, and down before a stop.

Its ramps imply that for a schedule, but not for a relaxation, which this tightens by about half
(Pan and Guan 2016; Knueven, Ostrowski and Watson 2020).
"""

from typing import Any

import numpy as np

from valvepoint.algebra.expression import Expression, Values, lifted
from valvepoint.model.formulation import Formulation
from valvepoint.model.statement import Statement
from valvepoint.model.terms.commitment import EARLY, room_between, unit_column
from valvepoint.solvers.general.outer.builder import Builder


def room_while_ramping(model: Statement, low: Any, high: Any, stops: bool = True) -> Values:
    """`room_between`, less what earlier starts take from it, and with `stops`, later stops.

    So few of them count that the minimum up time lets only one happen.
    """
    s = model.system
    room = room_between(model, low, high)
    run = np.ceil(unit_column(s, "min_up") / s.hours.max() - EARLY)  # the fewest periods
    spare = np.where(s.committed & s.running.all(axis=0), run - 2, 0)
    sides = [("start", s.ramp_up), ("stop", s.ramp_down)][: 1 + stops]
    for lag in range(1, s.n_periods):
        before = spare.sum()
        for event, ramp in sides:
            first = np.minimum(unit_column(s, f"ramp_{event}"), s.p_min + ramp)
            cut = (high - np.clip(first + lag * ramp, low, high)) * (spare > 0)
            if cut.any():
                spare = spare - np.atleast_2d(cut).any(axis=0)
                room = room - cut * _moved(model.figures[event], lag if event == "start" else ~lag)
        if spare.sum() == before:
            break
    return room


def add_slow_limits(builder: Builder, f: Formulation, offered: Any) -> None:
    """On the outputs of the units that are not `offered`, and on the spinning reserve."""
    s = f.system
    model = f.model
    slow = s.committed & (np.minimum(s.ramp_up, s.ramp_down) < s.p_max - s.p_min)
    own = slow & ~offered
    if own.any():
        _keep_positive(builder, f, (room_while_ramping(model, 0, s.upper) - model.output)[:, own])
    if slow.any() and "held" in model.figures:
        room = room_while_ramping(model, 0, s.upper, stops=False)
        _keep_positive(builder, f, (room - model.output - model.figures["held"])[:, slow])


def _moved(events: Values, periods: int) -> Values:
    """Later by so many periods."""
    source = np.arange(len(events)) - periods
    inside = (source >= 0) & (source < len(events))
    return events[source * inside] * inside[:, None]


def _keep_positive(builder: Builder, f: Formulation, values: Values) -> None:
    flat: Expression = lifted(values, f.graph).ravel()
    terms = flat.index, flat.weight, np.arange(flat.size)[:, None]
    builder.rows(flat.size, -flat.constant, np.inf, terms)
