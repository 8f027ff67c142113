"""The units' part in repairing and scoring a population on an AC network."""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.algebra.expression import summed_by
from valvepoint.algebra.scaling import scale_of_size
from valvepoint.model.formulation import BALANCES, Formulation
from valvepoint.model.network.ac import QUANTITIES, AcCase
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.model.terms.network import ac_case
from valvepoint.solvers.general.repair.balances import MOVING_PLANT
from valvepoint.solvers.general.repair.batch import Batch
from valvepoint.solvers.kernels.lanes import aligned
from valvepoint.solvers.network.kernels import tables
from valvepoint.solvers.network.kernels.dispatch import dispatch
from valvepoint.solvers.network.kernels.flow import ISLAND_ROWS
from valvepoint.solvers.network.rows import counts, flow_range
from valvepoint.solvers.thermal.kernels import tables as thermal
from valvepoint.solvers.thermal.kernels.repair import WORK_ROWS
from valvepoint.solvers.thermal.view import thermal_view

# The terms whose supply no earlier repair has counted.
_FEEDING = "units", "ties", "unserved", *MOVING_PLANT


class FlowUnits:
    """It takes the place of the general repair's `Units`, and scores the flows' quantities too."""

    def __init__(self, problem: Problem, repairs: bool) -> None:
        system = problem.system
        case = ac_case(system)
        self.ceiling = max(flow_range(problem)[1], 0.0)
        units = thermal.tabulate(thermal_view(problem))
        limits = np.array([system.decisions.lower, system.decisions.upper])
        for end, column in zip(limits, (thermal.LEAST, thermal.MOST), strict=True):
            end[:, : system.n_units] = units.slots[..., column]
        self.limits = limits.reshape(2, -1)

        pattern, grid, number = tables.tabulate(case.network, case.columns)
        order = np.argsort(number)
        start = _first_voltages(system, case)
        by_bus = case.reactive_load, case.q_min, case.q_max, np.abs(start), start.real, start.imag
        columns, buses, signs = _feeds(problem)
        stepped = case.columns[case.steps > 0]
        steps = np.column_stack([system.decisions.lower[0, stepped], case.steps[case.steps > 0]])
        caps = np.array([problem.caps.get(name, np.inf) for name in QUANTITIES])
        aims = np.column_stack([
            [problem.weights.get(name, 0.0) for name in QUANTITIES],
            caps,
            1 / scale_of_size(np.nan_to_num(caps, posinf=1.0)),
        ])  # fmt: skip
        settings = repairs, problem.wraps, problem.emits, counts(problem, "l_index")
        self._arguments: Any = (
            *units, *pattern, *grid, np.ascontiguousarray(np.stack(by_bus, axis=-1)[:, order]),
            number, np.column_stack([columns, number[buses]]), signs, stepped, steps, aims,
            np.array(settings, dtype=np.int64), number[system.nodes.unit_index],
            case.network.island[order], aligned(WORK_ROWS * system.n_units),
            aligned(ISLAND_ROWS * len(grid.references)), *tables.workspace(pattern),
        )  # fmt: skip

    def run(self, batch: Batch, with_emission: bool) -> None:
        dispatch(*batch, with_emission, *self._arguments)


def _feeds(problem: Problem) -> tuple[Indices, Indices, Array]:
    """Each decision that feeds a bus: its column, the bus, and the MW that one of it gives."""
    system = problem.system
    formulation = Formulation(system, [term for term in problem.terms if term.name in _FEEDING])
    first_period = np.r_[formulation.rows[BALANCES]][:: system.n_periods]
    entries = formulation.matrix[first_period].tocoo()
    return entries.col.astype(np.int64), entries.row, entries.data


def _first_voltages(system: System, case: AcCase) -> Any:
    """[period, bus]: the flow with the controls in the middle and the load shared, or else flat."""
    network = case.network
    middle = (system.decisions.lower + system.decisions.upper) / 2
    room = system.upper - system.lower
    needed = system.demand - system.lower.sum(axis=1)
    share = np.clip(needed / np.maximum(room.sum(axis=1), 1e-9), 0, 1)
    output = system.lower + share[:, None] * room
    supplied = summed_by(output, system.nodes.unit_index, network.n_buses)
    flows = case.flows(middle, supplied - system.nodes.loads)
    return np.array([flow.voltage if flow else np.ones(network.n_buses) for flow in flows]) + 0j
