"""A cost term in P³. Like a unit's other cost columns, it lapses if the unit has segments."""

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.statement import Statement
from valvepoint.model.system import System
from valvepoint.model.tables import Column, Layout
from valvepoint.model.term import Term

_CUBIC = {"cost_cubic": Column("$/MW³h", 0.0, "cost term in P³", "cost")}


class CubicCost(Term):
    name = "cost_cubic"
    layouts = (Layout("units", "units", {}, _CUBIC),)

    def factors(self, system: System) -> Array:
        replaced = np.isin(range(system.n_units), [piece.unit for piece in system.cost_segments])
        return np.where(replaced, 0.0, self.tables["units"]["cost_cubic"])

    def applies(self, system: System) -> bool:
        return bool(self.factors(system).any())

    def state(self, model: Statement) -> None:
        factors = self.factors(model.system)
        model.add_hourly_cost(model.output[:, factors != 0] ** 3 * factors[factors != 0])
