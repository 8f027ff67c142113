"""What a file of units gives, be it a plain table or another tool's."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import Table
from valvepoint.formats.units.generators import FleetFields
from valvepoint.model.tables import Columns

NO_LIMIT = 9999.0  # MVAr, as the cases of this field write it


class CaseNetwork(NamedTuple):
    tables: Mapping[str, Columns]  # by file, more columns of the same rows; for ties, more rows
    lacking: Sequence[str] = ()  # phrases, each for something that would change its flows


class ImportedFleet(NamedTuple):
    fleet: FleetFields
    demand: Profile | None = None
    remarks: tuple[str, ...] = ()  # sentences for the user
    left_out: tuple[str, ...] = ()  # phrases, each for something that the system lacks
    table: str = ""  # the name of the table of units, in a file that has several
    tables: Mapping[str, Columns] = {}  # of the terms, by the name of their file
    by_weather: tuple[str, ...] = ()  # the units that should have a series of availability
    further: Table | None = None  # of a user's table, the terms' columns under our own names
    network: Callable[[], CaseNetwork] | None = None  # reads it, or says why it cannot


def reference_buses(buses: Sequence[str], marked: Any, of_units: Sequence[str], p_max: Any) -> Any:
    """Those that are `marked` and have a unit; or else the bus of the largest unit."""
    reference = np.asarray(marked) & np.isin(buses, of_units)
    return reference if reference.any() else np.array(buses) == of_units[int(np.argmax(p_max))]
