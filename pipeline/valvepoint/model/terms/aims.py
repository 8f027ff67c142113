"""What a problem asks of other quantities than the units' cost and emission: weights and caps."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from valvepoint.algebra.scaling import scale_of_size
from valvepoint.model.statement import WEIGHED, Statement
from valvepoint.model.term import Term


@dataclass(frozen=True, eq=False)
class Aims(Term):
    """It is no term of a system. A `Problem` states it last, so solvers meet it like any other."""

    weights: Mapping[str, float] = field(default_factory=dict)
    caps: Mapping[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:  # type: ignore[override]
        weighed = (f"{name} in the objective" for name in self.weights)
        return ", ".join([*weighed, *(f"cap.{name}" for name in self.caps)])

    def state(self, model: Statement) -> None:
        """It waits until the other terms have found their states."""

    def complete(self, model: Statement) -> None:
        for name, weight in self.weights.items():
            model.add_quantity(WEIGHED, weight * model.quantity(name))
        for name, cap in self.caps.items():
            total = model.quantity(name).sum()
            scale = float(scale_of_size(cap))
            model.require(f"cap.{name}", total, high=cap, first_period=None, scale=scale)
