"""What a file of units gives, be it a plain table or another tool's."""

from collections.abc import Mapping
from typing import NamedTuple

from valvepoint.formats.series.demand import Profile
from valvepoint.formats.units.generators import FleetFields
from valvepoint.model.term import Columns


class ImportedFleet(NamedTuple):
    fleet: FleetFields
    demand: Profile | None = None
    remarks: tuple[str, ...] = ()  # sentences for the user, such as on what is left out
    table: str = ""  # the name of the table of units, in a file that has several
    tables: Mapping[str, Columns] = {}  # of the terms, by the name of their file


def left_out(parts: list[str]) -> tuple[str, ...]:
    return (f"Left out: {'; '.join(parts)}.",) if parts else ()


def listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
