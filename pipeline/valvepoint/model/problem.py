"""What a solver minimises: a system, a linear objective, and the constraints on the schedule."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valvepoint.model.formulation import Formulation
from valvepoint.model.scoring import Score, Tally, schedule_costs, schedule_emissions
from valvepoint.model.system import TOLERANCE, Array, System
from valvepoint.model.terms import terms_of


@dataclass(frozen=True, eq=False)
class Candidate:
    """A table of decisions with its exact score under one problem."""

    decisions: Array  # [period, decision]
    schedule: Array  # its columns of the units
    score: Score
    value: float
    max_violation: float  # MW, or the excess over an emission cap if that is larger
    imbalances: Array  # [balance, period]

    @property
    def feasible(self) -> bool:
        return self.max_violation <= TOLERANCE

    def beats(self, other: "Candidate") -> bool:
        """Feasible schedules rank first and by value, the others by violation."""
        if self.feasible and other.feasible:
            return self.value < other.value
        return self.max_violation < other.max_violation


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise cost_weight·C + Σ emission_weight[t]·E[t] + offset: the form of any objective.

    The charges for unserved and surplus energy are added in full: no weight makes them free.
    """

    system: System
    cost_weight: float
    emission_weight: Array  # [period]
    offset: float = 0.0
    emission_cap: float | None = None  # on the total over all periods
    periodic: bool = False

    def value(self, decisions: Array) -> float:
        if self.system.further_terms:
            tally = Tally(self.system, decisions)
            return self._weigh(tally.cost, tally.emissions) + tally.charges
        cost = float(schedule_costs(self.system, decisions).sum())
        if not self.emission_weight.any():
            return float(self.cost_weight * cost + self.offset)
        return self._weigh(cost, schedule_emissions(self.system, decisions).sum(axis=1))

    def judge(self, decisions: Array) -> Candidate:
        tally = Tally(self.system, decisions, self.periodic)
        totals = tally.score()
        value = self._weigh(tally.cost, tally.emissions) + tally.charges
        excess = 0.0 if self.emission_cap is None else totals.emission - self.emission_cap
        violation = max(totals.max_violation, excess)
        return Candidate(decisions, tally.model.output, totals, value, violation, tally.imbalances)

    def _weigh(self, cost: float, emissions: Array) -> float:
        return float(
            self.cost_weight * cost + (self.emission_weight * emissions).sum() + self.offset
        )

    @cached_property
    def formulation(self) -> Formulation:
        return Formulation(self.system, terms_of(self.system), self.periodic)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "formulation"}

    @property
    def emits(self) -> bool:
        """Whether emission counts."""
        return self.emission_cap is not None or bool(self.emission_weight.any())

    @property
    def wraps(self) -> bool:
        """Whether a ramp leads from the last period back to a different, first one."""
        return self.periodic and self.system.n_periods > 1

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two problems just when their values can be compared."""
        cap = None if self.emission_cap is None else float(self.emission_cap)
        weights = [float(self.cost_weight), self.emission_weight.tolist(), float(self.offset)]
        content = json.dumps([self.system.fingerprint, weights, cap, self.wraps])
        return hashlib.sha256(content.encode()).hexdigest()[:16]


def weighted(system: System, weight: float = 1.0, periodic: bool = False) -> Problem:
    """weight·C + (1 − weight)·E."""
    return Problem(system, weight, np.full(system.n_periods, 1.0 - weight), periodic=periodic)
