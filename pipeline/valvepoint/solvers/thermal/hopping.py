"""Hops of units between the valleys of their ripples, by the kernel in `pairs/hops.py`."""

from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.solvers.thermal.kernels.tables import EMISSION_WEIGHT, make_task
from valvepoint.solvers.thermal.pairs.hops import hop
from valvepoint.solvers.thermal.view import ThermalView


class HopRound(NamedTuple):
    """What one round of hops goes by. All is in the objective's units."""

    least_gain: float  # of a hop that is made
    emission_price: float = 0.0  # of a cap
    balance_prices: Array | None = None  # [period]: only hops that pay at these are tried
    turn: int = 0  # varies the partners from one round to the next


class Hopper:
    def __init__(self, view: ThermalView) -> None:
        self._task = make_task(view)

    def hop(self, schedule: Array, rules: HopRound) -> int:
        """Improve a feasible schedule in place. Returns the number of hops."""
        tables = self._task.tables
        periods = tables.periods.copy()
        periods[:, EMISSION_WEIGHT] += rules.emission_price
        task = self._task._replace(tables=tables._replace(periods=periods))
        prices = np.empty(0) if rules.balance_prices is None else rules.balance_prices
        return hop(schedule, task, rules.least_gain, prices, rules.turn)
