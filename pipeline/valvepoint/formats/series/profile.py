"""A demand by period, and whether another series is for the same periods."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.formats.time.dates import DAY, HOUR
from valvepoint.formats.time.ordering import FirstPeriod, Timeline, lasting
from valvepoint.model.system import ClockChanges
from valvepoint.wording import counted


class Profile(NamedTuple):
    demand: Array  # [period], MW
    hours: Array | None  # [period], if the file shows them
    taken: str = ""  # from where, in words
    start: FirstPeriod = FirstPeriod()
    clock_changes: ClockChanges = ()
    steps: Array | None = None  # hours between its times, which weights may differ from
    is_local: bool = False  # whether `start` goes by the local clock, of no known time zone


def check_periods(source: str, times: Timeline, demand: Profile) -> None:
    """Refuse a series that is not for the periods of the demand."""
    if len(times.order) != len(demand.demand):
        raise InputError(
            f"{source} has {counted(len(times.order), 'period')}, but the demand has "
            f"{len(demand.demand)}. Give one row for each period of the demand."
        )
    own = times.start
    other = demand.start
    if own.zone and other.zone and own.zone != other.zone:
        raise InputError(
            f"{source} has its times in {own.zone}, and the demand in {other.zone}. Give both in "
            "one time zone, or write each time with its offset, as in 2030-01-01 00:00+01:00."
        )
    instants = local_instants(own) if demand.is_local else own.instants
    shifts = [a - b for a in instants for b in other.instants]
    if not shifts and own.clock is not None and other.clock is not None:
        shifts = [(own.clock - other.clock + DAY // 2) % DAY - DAY // 2]
    shift = min(shifts, key=abs, default=0)
    if shift:
        side = "after" if shift > 0 else "before"
        raise InputError(
            f"{source} starts {lasting(abs(shift) / HOUR)} {side} the demand. Give both for "
            "the same times, in the same time zone, or number its periods."
        )
    if own.number is not None and own.number not in _first_numbers(other):
        raise InputError(
            f"{source} starts at period {own.number}, and the demand at period "
            f"{1 if other.number is None else other.number}. Give both for the same periods."
        )
    if (
        times.hours is not None
        and demand.steps is not None
        and not np.allclose(times.hours[:-1], demand.steps[:-1])
    ):
        raise InputError(
            f"{source} has periods of {lasting(times.hours[0])}, and the demand of "
            f"{lasting(demand.steps[0])}. Give both for the same times."
        )


def local_instants(start: FirstPeriod) -> tuple[int, ...]:
    """With the offset of its time zone added, which lies within −11 and +13 hours."""
    west = 11 * HOUR
    clock = start.clock or 0
    return tuple(instant + (clock - instant + west) % DAY - west for instant in start.instants)


def _first_numbers(start: FirstPeriod) -> set[int]:
    """What another file may call this period. Programs count from 0, and people from 1."""
    if start.number is not None and start.number > 1:
        return {start.number}
    hour = (start.clock or 0) // HOUR
    return {0, 1, hour, hour + 1}
