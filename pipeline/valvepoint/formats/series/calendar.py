"""When a system's first period begins: by the dates of its demand, or by system.yaml."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from valvepoint.errors import InputError
from valvepoint.formats.series.profile import Profile
from valvepoint.formats.time.dates import DAY


def start_of(demand: Profile) -> datetime | None:
    """None unless its dates can be read in one way only, and each period ends as the next begins.

    The dates of a day or less say nothing that a window needs.
    """
    instants = set(demand.start.instants)
    clock = demand.start.clock or 0
    if len(instants) != 1 or demand.hours is None or demand.steps is None:
        return None
    if demand.hours.sum() <= 24 or not np.allclose(demand.hours[:-1], demand.steps[:-1]):
        return None
    instant = instants.pop()
    offset = (clock - instant + DAY * 11 // 24) % DAY - DAY * 11 // 24  # of its time zone
    return datetime.min + timedelta(seconds=instant + offset - DAY)


def read_start(value: Any, source: object) -> datetime:
    try:
        return datetime.fromisoformat(str(value)).replace(tzinfo=None)
    except ValueError:
        raise InputError(
            f"{source}: the start '{str(value)[:40]}' is no date. Write it as in 2030-01-01, or "
            "2030-01-01 06:00."
        ) from None
