"""How often units fail, and for how long. These figures constrain nothing until a draw is made."""

from valvepoint.model.system import System
from valvepoint.model.tables import Column, Columns, Layout
from valvepoint.model.term import Term

_UNITS = {
    "forced_outage_rate": Column("share", 0.0, "the part of the time for which it is out", least=0),
    "repair_hours": Column("h", 0.0, "the mean length of a forced outage", least=0),
}


class Failures(Term):
    name = "failures"
    layouts = (Layout("units", "units", {}, _UNITS),)

    def applies(self, system: System) -> bool:
        return False


def failure_columns(system: System) -> Columns:
    own = (term for term in system.terms if isinstance(term, Failures))
    return (next(own, None) or Failures.of(system)).tables["units"]
