"""All that the tuned solvers know of a problem."""

from dataclasses import dataclass

from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import Problem
from valvepoint.model.system import System

_SAME_IN_EACH_HOUR = frozenset({"ramps", "zones", "losses"})


@dataclass(frozen=True, eq=False)
class ThermalView:
    """Minimise cost_weight·cost + Σ emission_weight[t]·emission[t] + offset.

    Of `system`, only the thermal units and their one demand are read. So the view is the whole
    problem only where `solvers/choice.py` says so.
    """

    system: System
    cost_weight: float
    emission_weight: Array  # [period]
    offset: float
    emission_cap: float | None  # on the total over all periods
    wraps: bool  # whether a ramp leads from the last period back to the first

    @property
    def is_uniform(self) -> bool:
        """Whether each period lasts an hour, and each unit has fixed limits and one cost curve."""
        return _SAME_IN_EACH_HOUR.issuperset(self.system.term_names)


def thermal_view(problem: Problem) -> ThermalView:
    return ThermalView(
        system=problem.system,
        cost_weight=problem.cost_weight,
        emission_weight=problem.emission_weight,
        offset=problem.offset,
        emission_cap=problem.emission_cap,
        wraps=problem.wraps,
    )
