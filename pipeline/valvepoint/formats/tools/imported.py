"""What a file of units gives, be it a plain table or another tool's."""

from collections.abc import Mapping
from typing import NamedTuple

from valvepoint.formats.series.profile import Profile
from valvepoint.formats.table import Table
from valvepoint.formats.units.generators import FleetFields
from valvepoint.model.tables import Columns


class ImportedFleet(NamedTuple):
    fleet: FleetFields
    demand: Profile | None = None
    remarks: tuple[str, ...] = ()  # sentences for the user
    left_out: tuple[str, ...] = ()  # phrases, each for something that the system lacks
    table: str = ""  # the name of the table of units, in a file that has several
    tables: Mapping[str, Columns] = {}  # of the terms, by the name of their file
    by_weather: tuple[str, ...] = ()  # the units that should have a series of availability
    further: Table | None = None  # of a user's table, the terms' columns under our own names
