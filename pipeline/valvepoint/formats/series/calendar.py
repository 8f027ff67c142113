"""When a system's first period begins: by the dates of its demand, or by system.yaml."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.series.profile import Profile, local_instants
from valvepoint.formats.time.dates import DAY
from valvepoint.formats.time.ordering import FirstPeriod
from valvepoint.model.system import ClockChanges, System


def calendar_of(demand: Profile) -> dict[str, Any]:
    """The fields `start` and `clock_changes` of its system."""
    start = _start_of(demand)
    return {"start": start, "clock_changes": demand.clock_changes if start else ()}


def _start_of(demand: Profile) -> datetime | None:
    """None unless its dates can be read in one way only, and each period ends as the next begins.

    The dates of a day or less say nothing that a window needs.
    """
    instants = set(local_instants(demand.start))
    if len(instants) != 1 or demand.hours is None or demand.steps is None:
        return None
    if demand.hours.sum() <= 24 or not np.allclose(demand.hours[:-1], demand.steps[:-1]):
        return None
    return datetime.min + timedelta(seconds=instants.pop() - DAY)


def profile_of(system: System) -> Profile:
    """What a further series of this system must agree with."""
    if system.start is None:
        return Profile(system.demand, system.duration_hours)
    instant = round((system.start - datetime.min).total_seconds()) + DAY
    start = FirstPeriod((instant,), instant % DAY)
    return Profile(system.demand, system.hours, start=start, steps=system.hours, is_local=True)


def read_start(value: Any, source: object) -> datetime:
    try:
        return datetime.fromisoformat(str(value)).replace(tzinfo=None)
    except ValueError:
        raise InputError(
            f"{source}: the start '{str(value)[:40]}' is no date. Write it as in 2030-01-01, or "
            "2030-01-01 06:00."
        ) from None


def read_clock_changes(value: Any, periods: int, source: object) -> ClockChanges:
    """From a mapping of periods, counted from 1, to hours."""

    def is_change(period: Any, hours: Any) -> bool:
        is_period = type(period) is int and 1 < period <= periods
        return is_period and type(hours) in (int, float) and abs(hours) <= 24

    if not isinstance(value, dict) or not all(is_change(*pair) for pair in value.items()):
        raise InputError(
            f"{source}: clock_changes must give periods from 2 to {periods}, each with the hours "
            "by which the clocks go forward before it, as in {2139: 1, 7179: -1}."
        )
    return tuple(sorted((period - 1, float(hours)) for period, hours in value.items()))
