"""Terms without a kernel, scored for a whole population from their statements.

Their linear constraints get a repair: the decisions in each move toward their limits, all by one
fraction. Each then keeps a share of the room that is left, so that no later repair undoes it.
"""

from collections.abc import Sequence

import numpy as np

from valvepoint.algebra.expression import lifted
from valvepoint.model.formulation import (
    CHARGES,
    COST,
    ELASTIC,
    EMISSIONS,
    HARD,
    WEIGHED,
    Formulation,
)
from valvepoint.model.problem import Problem
from valvepoint.model.system import Array
from valvepoint.model.term import Term
from valvepoint.solvers.general.repair import batch as at
from valvepoint.solvers.general.repair.batch import BLOCKS, Batch, share_of
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.lanes import WIDTH, if_less, larger, load, spread, store
from valvepoint.solvers.thermal.kernels.repair import ROUNDING
from valvepoint.solvers.thermal.kernels.tables import Indices

_ATTEMPTS = 30  # to settle a supply that depends on what the repair moves


class Fallback:
    def __init__(self, problem: Problem, terms: Sequence[Term], repairs: bool) -> None:
        system = problem.system
        self._f = f = Formulation(system, terms, problem.periodic)
        switches = np.zeros(system.decisions.lower.shape, dtype=bool)
        switches[:, system.decisions.switch[system.committed]] = True
        self._switches = np.flatnonzero(switches)
        supplied = lifted(f.model.supplied(), f.graph)
        self._supplies = dict(enumerate(supplied.T)) if f.model.supplies else {}
        self.attempts = _ATTEMPTS if self._supplies and repairs else 1
        self._assumed: Array = np.zeros(0)  # the supply that the units were told of
        rows = np.r_[f.rows[HARD], f.rows[ELASTIC]]
        self._matrix = f.matrix[rows]
        self._limits = np.array([f.lower - f.constant, f.upper - f.constant])[:, rows]
        sums = np.zeros((4, f.count))
        sums[0, f.rows[COST]] = sums[1, f.rows[CHARGES]] = sums[2, f.rows[EMISSIONS]] = 1
        sums[3, f.rows[EMISSIONS]] = problem.emission_weight
        sums[3, f.rows[WEIGHED]] = 1
        self._sums = sums @ f.matrix, (sums @ f.constant)[:, None]

        movable = np.append(~switches, np.zeros(f.width - f.size, dtype=bool))
        linear = np.flatnonzero((abs(self._matrix) @ ~movable == 0) & repairs)
        own = self._matrix[linear]
        numbers = own.indptr.astype(np.int64), own.indices.astype(np.int64)
        self._linear = *numbers, own.data, np.ascontiguousarray(self._limits[:, linear])

    def before(self, batch: Batch, again: bool) -> None:
        _repair_rows(batch.x, batch.low, batch.high, *self._linear)
        if self._supplies:
            if not again:
                self._assumed = self._supplied(self._variables(batch), batch)
            batch.net[...] += _in_lanes(self._assumed)

    def after(self, batch: Batch) -> bool:
        """Scores the terms. Returns whether their supply is what the units were told."""
        variables = self._variables(batch)
        values = self._matrix @ variables
        excess = np.maximum(self._limits[0, :, None] - values, values - self._limits[1, :, None])
        is_settled = True
        if self._supplies:
            assumed = self._assumed
            self._assumed = self._supplied(variables, batch)
            excess = np.vstack([excess, moved := np.abs(self._assumed - assumed)])
            is_settled = bool(moved.max() <= ROUNDING)
        excess = np.maximum(excess - ROUNDING, 0)
        totals = np.zeros((batch.totals.shape[1], variables.shape[1]))
        totals[[at.VIOLATION, at.SQUARES]] = excess.sum(axis=0), (excess**2).sum(axis=0)
        totals[[at.COST, at.CHARGES, at.EMISSION, at.WEIGHED]] = (
            self._sums[0] @ variables + self._sums[1]
        )
        batch.totals[...] += _in_lanes(totals)
        return is_settled

    def _variables(self, batch: Batch) -> Array:
        decisions = batch.x.transpose(1, 0, 2).reshape(self._f.size, -1)
        if len(self._switches):
            decisions = decisions.copy()
            decisions[self._switches] = decisions[self._switches] >= 0.5
        return self._f.variables(decisions)

    def _supplied(self, variables: Array, batch: Batch) -> Array:
        """[period·balance, member]."""
        system = self._f.system
        supplied = np.zeros((*system.loads.shape, variables.shape[1]))
        for balance, expression in self._supplies.items():
            supplied[:, balance] = expression.at(variables)
        return supplied.reshape(batch.net.shape[1], -1)


def _in_lanes(rows: Array) -> Array:
    return rows.reshape(len(rows), -1, WIDTH).transpose(1, 0, 2)


@kernel(f"{BLOCKS}, {BLOCKS}, {BLOCKS}, i8[], i8[], f8[], f8[,]")
def _repair_rows(
    x: Array, low: Array, high: Array,
    starts: Indices, columns: Indices, weights: Array, limits: Array,
) -> None:  # fmt: skip
    for b in range(len(x)):
        block = x[b]
        least = low[b]
        most = high[b]
        for narrow in (False, True):  # all rows are repaired before any takes room from the others
            for row in range(len(starts) - 1):
                value = spread(0.0)
                down = spread(0.0)
                up = spread(0.0)
                for k in range(starts[row], starts[row + 1]):
                    j = columns[k]
                    weight = weights[k]
                    value += weight * load(block, j)
                    down += weight * (load(block, j) - load(least if weight > 0 else most, j))
                    up += weight * (load(most if weight > 0 else least, j) - load(block, j))
                short = limits[0, row] - value
                over = value - limits[1, row]
                for k in range(starts[row], starts[row + 1]):
                    j = columns[k]
                    lesser, greater = (least, most) if weights[k] > 0 else (most, least)
                    own = load(block, j)
                    fall = load(lesser, j) - own
                    rise = load(greater, j) - own
                    if narrow:
                        store(lesser, j, own + fall * share_of(larger(-1.0 * short, 0.0), down))
                        store(greater, j, own + rise * share_of(larger(-1.0 * over, 0.0), up))
                    else:
                        step = if_less(
                            0.0, short, rise * share_of(short, up), fall * share_of(over, down)
                        )
                        store(block, j, own + step)
