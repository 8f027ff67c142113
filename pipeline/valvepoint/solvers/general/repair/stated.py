"""Terms without a kernel of their own, repaired and scored from their statements."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Mask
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
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.solvers.general.repair import batch as total
from valvepoint.solvers.general.repair.balances import MOVING_PLANT, movers_of
from valvepoint.solvers.general.repair.batch import Batch
from valvepoint.solvers.general.repair.chains import Chains
from valvepoint.solvers.general.repair.sparse import LaneSums, add_sums, add_violations
from valvepoint.solvers.general.repair.variables import Variables, linear_rows
from valvepoint.solvers.thermal.kernels.repair import ROUNDING


class StatedTerms:
    def __init__(self, problem: Problem, terms: Sequence[Term]) -> None:
        formulation = Formulation(problem.system, terms, problem.periodic)
        is_own = _own_decisions(problem.system, terms)
        rows = np.r_[formulation.rows[HARD], formulation.rows[ELASTIC]]
        is_repaired = linear_rows(formulation)[rows]
        for source, constraint in enumerate(formulation.model.constraints):
            if problem.aims and constraint.term == problem.aims.name:  # a cap ranks by violation
                is_repaired[formulation.source[rows] == source] = False
        self.chains = Chains(formulation, rows[is_repaired], is_own)
        self._variables = Variables(formulation)
        self._values: Array = np.zeros(0)
        self._lower = formulation.lower[rows]
        self._upper = formulation.upper[rows]
        counted_in = np.where(is_repaired, total.VIOLATION, total.UNREPAIRED)
        self._constraints = LaneSums.of(
            formulation.matrix[rows], formulation.constant[rows], counted_in
        )
        self._totals = _totals(problem, formulation)
        self._supplies = _supplies(formulation)
        self._assumed: Array = np.zeros(
            0
        )  # the supply that the units were told of, like `Batch.net`

        self.has_supply = len(self._supplies.targets) > 0
        self.has_linear_rows = bool(is_repaired.any())
        read = [self._supplies.columns, formulation.matrix[formulation.rows[HARD].start :].indices]
        read += [np.unique(function.inputs) for _, function in formulation.smooth]
        columns = np.concatenate(read)
        self._reads_others = not is_own[columns[columns < formulation.size]].all()

    def assume_supply(self, batch: Batch) -> None:
        """Take the terms' supply at the decisions as they are now."""
        if self.has_supply:
            self._values = self._variables.at(batch.x)
            self._assumed = self._supply(batch)

    def add_supply(self, batch: Batch) -> None:
        if self.has_supply:
            np.add(batch.net, self._assumed, out=batch.net)

    def score(self, batch: Batch) -> bool:
        """Returns whether the terms' supply is still what the units were told."""
        if self._reads_others or not self.has_supply:
            self._values = self._variables.at(batch.x)
        add_violations(self._values, batch.totals, self._lower, self._upper, *self._constraints)
        add_sums(self._values, batch.totals, *self._totals)
        if not (self._reads_others and self.has_supply):
            return True
        supply = self._supply(batch)
        change = supply - self._assumed
        np.add(batch.net, change, out=batch.net)
        excess = np.maximum(np.abs(change) - ROUNDING, 0)
        batch.totals[:, total.VIOLATION] += excess.sum(axis=1)
        batch.totals[:, total.SQUARES] += (excess**2).sum(axis=1)
        # A member that has settled keeps its supply, and so its score, while the others go on.
        self._assumed = np.where(excess.any(axis=1, keepdims=True), supply, self._assumed)
        return not excess.any()

    def _supply(self, batch: Batch) -> Array:
        supply = np.zeros(batch.net.shape)
        add_sums(self._values, supply, *self._supplies)
        return supply


def _own_decisions(system: System, terms: Sequence[Term]) -> Mask:
    """Those that no other repair moves."""
    names = {decision.name for term in terms for decision in term.decisions(system)}
    names -= movers_of(system).keys()
    return np.tile([name in names for name in system.decisions.names], system.n_periods)


def _totals(problem: Problem, formulation: Formulation) -> LaneSums:
    weights = np.zeros((4, formulation.count))
    weights[0, formulation.rows[COST]] = 1
    weights[1, formulation.rows[CHARGES]] = 1
    weights[2, formulation.rows[EMISSIONS]] = 1
    weights[3, formulation.rows[EMISSIONS]] = problem.emission_weight
    weights[3, formulation.rows[WEIGHED]] = 1
    targets = np.array([total.COST, total.CHARGES, total.EMISSION, total.WEIGHED])
    return LaneSums.of(weights @ formulation.matrix, weights @ formulation.constant, targets)


def _supplies(formulation: Formulation) -> LaneSums:
    """Each row goes to one of `Batch.net`. The units' repair counts the movers' supply itself."""
    system = formulation.system
    first_rows = np.arange(system.n_periods)[:, None] * len(system.nodes.names)
    matrices = [sparse.csr_array((0, formulation.width))]
    constants: list[Array] = [np.zeros(0)]
    targets = [np.zeros(0, dtype=np.int64)]
    for supply in formulation.model.supplies:
        if supply.term not in MOVING_PLANT:
            megawatts = lifted(supply.megawatts, formulation.graph)
            matrices.append(megawatts.matrix())
            constants.append(megawatts.constant.ravel())
            targets.append((first_rows + supply.nodes).ravel())
    return LaneSums.of(sparse.vstack(matrices), np.concatenate(constants), np.concatenate(targets))
