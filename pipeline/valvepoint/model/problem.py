"""What a solver minimises: a weighted sum of a system's quantities, under caps on them."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.formulation import Formulation
from valvepoint.model.scoring import Score, Scoresheet
from valvepoint.model.statement import CHARGES, WEIGHED
from valvepoint.model.system import TOLERANCE, System
from valvepoint.model.term import Term
from valvepoint.model.terms import terms_of
from valvepoint.model.terms.aims import Aims


@dataclass(frozen=True, eq=False)
class Candidate:
    """A table of decisions with its exact score under one problem."""

    decisions: Array  # [period, decision]
    schedule: Array  # its columns of the units
    score: Score
    value: float
    max_violation: float  # MW, or the excess over a cap if that is larger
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
    """Minimise Σ weight·quantity + offset, with each total within its cap: any objective's form.

    The charges for unserved and surplus energy are added in full: no weight makes them free.

    Solvers follow the units' curves themselves, so they read `cost_weight`, `emission_weight` and
    `emission_cap`. All other weights and caps reach them as one more of the `terms`.
    """

    system: System
    weights: Mapping[str, Any]  # by quantity; that of emission may have an entry for each period
    offset: float = 0.0
    caps: Mapping[str, float] = field(default_factory=dict)  # on the totals over all periods
    periodic: bool = False

    @cached_property
    def cost_weight(self) -> float:
        return float(self.weights.get("cost", 0.0))

    @cached_property
    def emission_weight(self) -> Array:
        """By period."""
        return self.weights.get("emission", 0.0) * np.ones(self.system.n_periods)

    @property
    def emission_cap(self) -> float | None:
        return self.caps.get("emission")

    @cached_property
    def aims(self) -> Aims | None:
        weights = {
            name: float(self.weights[name])
            for name in sorted(self.weights.keys() - {"cost", "emission"})
            if self.weights[name]
        }
        caps = {name: float(self.caps[name]) for name in sorted(self.caps.keys() - {"emission"})}
        return Aims(weights=weights, caps=caps) if weights or caps else None

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        own = terms_of(self.system)
        return (*own, self.aims) if self.aims else own

    @property
    def term_names(self) -> tuple[str, ...]:
        """As a system's, with the weights and caps that are not the units' own."""
        own = self.system.term_names
        return (*own, self.aims.name) if self.aims else own

    def scoresheet(self, decisions: Array) -> Scoresheet:
        return Scoresheet(self.system, decisions, self.periodic, self.terms)

    def value(self, decisions: Array) -> float:
        return self._weigh(self.scoresheet(decisions))

    def _weigh(self, sheet: Scoresheet) -> float:
        on_cost = self.cost_weight * sheet.total("cost")
        on_emission = (self.emission_weight * sheet.by_period("emission")).sum()
        others = sheet.total(CHARGES) + sheet.total(WEIGHED)
        return float(on_cost + on_emission + self.offset) + others

    def judge(self, decisions: Array) -> Candidate:
        sheet = self.scoresheet(decisions)
        score = sheet.score()
        violation = score.max_violation
        if self.emission_cap is not None:
            violation = max(violation, score.emission - self.emission_cap)
        output = sheet.model.output
        return Candidate(decisions, output, score, self._weigh(sheet), violation, sheet.imbalances)

    @cached_property
    def formulation(self) -> Formulation:
        return Formulation(self.system, self.terms, self.periodic)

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
        weights = [self.cost_weight, self.emission_weight.tolist(), float(self.offset)]
        content: list[Any] = [self.system.fingerprint, weights, cap, self.wraps]
        if self.aims:
            content += [self.aims.weights, self.aims.caps]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def weighted(system: System, weight: float = 1.0, periodic: bool = False) -> Problem:
    """weight·cost + (1 − weight)·emission."""
    return Problem(system, {"cost": weight, "emission": 1.0 - weight}, periodic=periodic)
