"""One pass of all repairs over a population, and its scores.

The terms go first, each with its own repair. The units then meet what is left of each area's
demand. A term without a kernel is repaired and scored from its statement.
"""

import importlib
from typing import TYPE_CHECKING, Protocol

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.model.problem import Problem
from valvepoint.model.terms.storage import Storage
from valvepoint.solvers.general.repair.balances import covers_losses
from valvepoint.solvers.general.repair.batch import VIOLATION, Batch, Stage, fill, finish, new_batch
from valvepoint.solvers.general.repair.units import UnitRepair
from valvepoint.solvers.kernels.lanes import WIDTH

if TYPE_CHECKING:
    from valvepoint.solvers.general.repair.stated import StatedTerms

# By term, the module whose `stage(problem, term, repairs)` is its kernel, in the order of running.
# A kernel is compiled once it is imported, so each is imported only where it is needed.
KERNELS = {
    "storage": "storage",
    "reservoirs": "reservoirs",
    "heat": "heat",
    "wind_farms": "farms",
    "solar_farms": "farms",
    "ties": "costs",
    "cost_cubic": "costs",
    "unserved": "costs",
    "commitment": "commitment",
}
_WITH_THE_UNITS = "spinning_reserve", "network"  # terms that the units' own repair keeps
UNMET = 4  # a row after the usual scores: the part of the violation that the repairs answer for
_ATTEMPTS = 30  # to settle a supply that depends on what the repair moves


class AcUnits(Protocol):
    """What takes the place of `UnitRepair` on an AC network. No retreat can follow a power flow."""

    limits: Array
    ceiling: float  # above what the power flow's quantities add to the objective

    def run(self, batch: Batch, with_emission: bool) -> None: ...


class Pass:
    def __init__(
        self,
        problem: Problem,
        ceiling: float,
        penalty_factor: float | None,
        ac: AcUnits | None = None,
    ) -> None:
        system = problem.system
        repairs = self._repairs = not penalty_factor
        self.ceiling = ceiling
        self._nodes = system.nodes
        terms = {term.name: term for term in system.applied_terms}
        stages: list[Stage] = [
            importlib.import_module(f"{__package__}.terms.{module}").stage(
                problem, terms[name], repairs
            )
            for name, module in KERNELS.items()
            if name in terms
        ]
        self._before = [stage.before for stage in stages if stage.before]
        self._after = [stage.after for stage in stages if stage.after]
        stated = self._stated = _stated_terms(problem)

        may_retreat = _may_retreat(problem, stated)
        self.needs_retreat = repairs and may_retreat and not ac
        units = ac or UnitRepair(
            problem, repairs, is_batch_independent=may_retreat or stated is not None
        )
        self.limits = units.limits  # [(low, high), decision]
        self._dispatch_units = units.run
        if "network" in terms and isinstance(units, UnitRepair):
            from valvepoint.solvers.general.repair.flows import NetworkDispatch

            self._dispatch_units = NetworkDispatch(system, units, repairs).run

        cap = problem.emission_cap
        mw_per_emission = abs(system.demand.sum() / (cap or 1.0))
        self._settings = np.array([
            problem.cost_weight, problem.offset, np.inf if cap is None else cap, mw_per_emission,
            penalty_factor or 0.0, ceiling,
        ])  # fmt: skip
        loads = system.nodes.loads.copy()
        if covers_losses(system):
            b00 = system.areas.loss_b00 if system.areas else [system.loss_b00]
            loads[:, : len(b00)] += b00
        self._loads = loads.ravel()
        self._batches: dict[int, Batch] = {}  # by the number of blocks; all share the largest
        self._batch = self._batch_of(1)

    def __call__(self, population: Array, with_emission: bool) -> tuple[Array, Array, int]:
        """As an evaluator, with the row `UNMET` too if it `needs_retreat`."""
        batch = self._batch = self._batch_of(len(population))
        fill(*batch, population, self.limits, self._loads)
        if self._stated:
            self._repair_with_stated_terms(self._stated, batch, population, with_emission)
        else:
            self._dispatch(batch, with_emission)
        for add_costs in self._after:
            add_costs(batch)
        repaired = np.empty(population.shape)
        scores = np.empty((UNMET + 1, len(batch.x) * WIDTH))
        fittest = finish(batch.x, batch.totals, repaired, scores, self._settings)
        if self.needs_retreat:
            scores[UNMET] = batch.totals[:, VIOLATION].ravel()
        return repaired, scores[:, : len(population)], fittest

    def imbalances(self) -> Array:
        """[member, period·balance]: the supply less the demand that the last call has left."""
        nodes = self._nodes
        net = self._batch.net.transpose(0, 2, 1).reshape(-1, len(nodes.names))
        by_balance = np.zeros((len(net), len(nodes.balances)))
        np.add.at(by_balance.T, nodes.balance, net.T)
        return by_balance.reshape(-1, nodes.balance_loads.size)

    def _dispatch(self, batch: Batch, with_emission: bool) -> None:
        for repair in self._before:
            repair(batch)
        self._dispatch_units(batch, with_emission)

    def _repair_with_stated_terms(
        self, stated: "StatedTerms", batch: Batch, population: Array, with_emission: bool
    ) -> None:
        start = None
        if self._repairs and stated.chains.moves_units:
            # The chains narrow the units' windows, so the ramps must be met before they do.
            stated.assume_supply(batch)
            stated.add_supply(batch)
            self._dispatch(batch, False)
            low, high = self.limits[..., None]
            start = np.clip(batch.x, low, high)  # an empty window leaves an output outside them
        for attempt in range(_ATTEMPTS if self._repairs else 1):
            if attempt or start is not None:
                fill(*batch, population, self.limits, self._loads)
            if start is not None:
                batch.x[...] = start
            if self._repairs:
                stated.chains.repair(batch)
            if not attempt:
                stated.assume_supply(batch)
            stated.add_supply(batch)
            self._dispatch(batch, with_emission)
            if stated.score(batch):
                return

    def _batch_of(self, members: int) -> Batch:
        blocks = -(-members // WIDTH)
        if blocks not in self._batches:
            most = max(self._batches, default=0)
            if blocks > most:
                self._batches = {blocks: new_batch(members, self.limits.shape[1], len(self._loads))}
            else:
                self._batches[blocks] = Batch(*(each[:blocks] for each in self._batches[most]))
        return self._batches[blocks]


def _may_retreat(problem: Problem, stated: "StatedTerms | None") -> bool:
    """Not on the terms alone that earlier releases had kernels for: their searches must repeat."""
    if stated and (stated.has_linear_rows or stated.has_supply):
        return True
    return any(
        term.name in ("network", "markets") or (isinstance(term, Storage) and term.is_tracked.any())
        for term in problem.system.applied_terms
    )


def _stated_terms(problem: Problem) -> "StatedTerms | None":
    system = problem.system
    terms = [term for term in system.applied_terms if term.name not in (*KERNELS, *_WITH_THE_UNITS)]
    if not covers_losses(system):
        terms = [term for term in problem.terms if term.name == "losses"] + terms
    if system.network == "ac":  # its units' kernel keeps no reserve
        terms += [term for term in problem.terms if term.name in ("reserve", "spinning_reserve")]
    if problem.aims:
        terms.append(problem.aims)
    if not terms:
        return None
    from valvepoint.solvers.general.repair.stated import StatedTerms

    return StatedTerms(problem, terms)
