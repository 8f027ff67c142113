"""The earlier home of the refusals in `choice.py`."""

from valvepoint.model.system import System
from valvepoint.solvers.choice import beyond_thermal, check_pairdp, check_provable, check_searchable

__all__ = ["check_pairdp", "check_provable", "check_searchable", "unhandled"]


def unhandled(_: str, system: System) -> list[str]:
    return beyond_thermal(system)
