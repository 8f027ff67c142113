"""A problem on an AC network as linear rows, but for the network's own physics.

The descent adds that physics exactly, and the bound adds a relaxation of it.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.formulation import BALANCES, ELASTIC, EMISSIONS, HARD, HINGES, TOTALS
from valvepoint.model.network.ac import QUANTITIES
from valvepoint.model.network.power_flow import BASE
from valvepoint.model.problem import Problem
from valvepoint.model.terms.network import ac_case

# Far above those of any flow that Newton's method finds.
_HIGHEST_VOLTAGE = 100.0
_HIGHEST_L_INDEX = 100.0
_MOST_MEGAWATTS = 1e7


def without_flows(problem: Problem) -> Problem:
    """With no weight or cap on what only a power flow can tell."""
    weights = {name: each for name, each in problem.weights.items() if name not in QUANTITIES}
    caps = {name: each for name, each in problem.caps.items() if name not in QUANTITIES}
    return replace(problem, weights=weights, caps=caps)


def counts(problem: Problem, quantity: str) -> bool:
    return quantity in problem.caps or bool(np.any(problem.weights.get(quantity, 0.0)))


def flow_range(problem: Problem) -> tuple[float, float]:
    """The least and the most that the flows' quantities add to a feasible solution's value."""
    system = problem.system
    network = ac_case(system).network
    formulation = without_flows(problem).formulation
    balances = formulation.rows[BALANCES]
    sizes = np.abs([formulation.graph.lower, formulation.graph.upper]).max(axis=0)
    supplies = abs(formulation.matrix[balances]) @ np.minimum(sizes, _MOST_MEGAWATTS)
    most_loss = system.hours.max() * (supplies + np.abs(formulation.constant[balances])).sum()
    deviation = np.clip(network.v_max[network.load_buses] - 1, 1, _HIGHEST_VOLTAGE).sum()
    ranges = {
        "loss": (0.0 if network.is_passive else -most_loss, most_loss),
        "voltage_deviation": (0.0, deviation * system.hours.sum()),
        "l_index": (0.0, _HIGHEST_L_INDEX),
    }
    weighed = [np.sort(problem.weights.get(name, 0.0) * np.array(ranges[name])) for name in ranges]
    least, most = np.sum(weighed, axis=0)
    return float(least), float(most)


class AcRows:
    """row_lower ≤ matrix·variables + constant ≤ row_upper. The first row is the objective.

    The first variables are the formulation's, in its scales. `active` and `reactive` [period, bus]
    are the rows to which the power that enters the network must be added, per unit.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.case = ac_case(problem.system)
        self.formulation = without_flows(problem).formulation
        self.lower = self.formulation.graph.lower.copy()
        self.upper = self.formulation.graph.upper.copy()
        self.row_lower = np.zeros(0)
        self.row_upper = np.zeros(0)
        self.constant = np.zeros(0)
        self._entries: list[Array] = []
        self.objective = self.new_rows(-np.inf, np.inf)

        system = problem.system
        self.decisions = np.arange(self.formulation.size).reshape(system.n_periods, -1)
        self.outputs = self.decisions[:, : system.n_units]
        self.controls = self.case.network.split(self.decisions[:, self.case.columns])
        self.cap_rows = {
            name: self.new_rows(-np.inf, problem.caps[name])
            for name in (*QUANTITIES, "emission")
            if name in problem.caps
        }
        self._add_terms()
        self._add_balances()

    def new_variables(self, lower: Any, upper: Any) -> Indices:
        lower, upper = np.broadcast_arrays(lower, upper)
        numbers = len(self.lower) + np.arange(lower.size).reshape(lower.shape)
        self.lower = np.append(self.lower, lower)
        self.upper = np.append(self.upper, upper)
        return numbers

    def new_rows(self, lower: Any, upper: Any, constant: Any = 0.0) -> Indices:
        lower, upper, constant = np.broadcast_arrays(lower, upper, constant)
        numbers = len(self.constant) + np.arange(lower.size).reshape(lower.shape)
        self.row_lower = np.append(self.row_lower, lower)
        self.row_upper = np.append(self.row_upper, upper)
        self.constant = np.append(self.constant, constant)
        return numbers

    def require(self, lower: Any, upper: Any, *terms: tuple[Indices, Any]) -> Indices:
        """Rows of Σ weight·variable, from pairs (variables, weights) of one shape."""
        rows = self.new_rows(lower, upper, np.zeros(np.shape(terms[0][0])))
        for variables, weights in terms:
            self.add(rows, variables, weights)
        return rows

    def add(self, rows: Any, variables: Any, weights: Any) -> None:
        self._entries.append(np.reshape(np.broadcast_arrays(rows, variables, weights), (3, -1)))

    def add_power(self, buses: Indices, variables: Indices, factors: Any) -> None:
        """The complex power factors·variables[period, k] enters the network at `buses[k]`."""
        self.add(self.active[:, buses], variables, np.real(factors))
        self.add(self.reactive[:, buses], variables, np.imag(factors))

    def add_quantity(self, name: str, variables: Indices, amounts: Any) -> None:
        """Into the objective and the quantity's cap. `variables` are [period, k]."""
        weight = np.reshape(self.problem.weights.get(name, 0.0), (-1, 1))
        self.add(self.objective, variables, weight * amounts)
        if name in self.cap_rows:
            self.add(self.cap_rows[name], variables, amounts)

    def add_deviation(self, most: Any) -> Indices:
        """Variables [period, load bus] for |V − 1|, which the caller must bound from below."""
        shape = len(self.decisions), len(self.case.network.load_buses)
        deviation = self.new_variables(np.zeros(shape), most)
        self.add_quantity("voltage_deviation", deviation, self.problem.system.hours[:, None])
        return deviation

    def matrix(self) -> Any:
        row, column, weight = np.concatenate(self._entries, axis=1)
        places = row.astype(np.int64), column.astype(np.int64)
        matrix = sparse.csr_array((weight, places), shape=(len(self.constant), len(self.lower)))
        matrix.eliminate_zeros()
        return matrix

    def _add_terms(self) -> None:
        """All that the terms state, but for the balances."""
        formulation = self.formulation
        own = np.flatnonzero(formulation.within(HARD, HINGES, ELASTIC, TOTALS))
        rows = self.new_rows(formulation.lower[own], formulation.upper[own])
        self._add_stated(rows, own, 1.0)
        self.hinge_rows = rows[formulation.within(HINGES)[own]]
        weights = formulation.objective(self.problem.cost_weight, self.problem.emission_weight)
        self._add_stated(self.objective, np.flatnonzero(weights), weights[weights != 0])
        if "emission" in self.cap_rows:
            self._add_stated(self.cap_rows["emission"], np.r_[formulation.rows[EMISSIONS]], 1.0)

    def _add_balances(self) -> None:
        case = self.case
        hours = self.problem.system.hours[:, None]
        supplied = np.r_[self.formulation.rows[BALANCES]].reshape(-1, len(hours)).T  # less the load
        self.active = self.new_rows(np.zeros(supplied.shape), 0.0)
        self._add_stated(self.active, supplied, -1 / BASE)
        self.reactive = self.new_rows(case.q_min, case.q_max, case.reactive_load)
        self._add_stated(self.objective, supplied, self.problem.weights.get("loss", 0.0) * hours)
        if "loss" in self.cap_rows:
            self._add_stated(self.cap_rows["loss"], supplied, hours)

    def _add_stated(self, rows: Indices, stated: Indices, weights: Any) -> None:
        """Add multiples of the formulation's rows `stated` to these rows."""
        rows, stated, weights = (np.ravel(x) for x in np.broadcast_arrays(rows, stated, weights))
        entries = self.formulation.matrix[stated].tocoo()
        self.add(rows[entries.row], entries.col, weights[entries.row] * entries.data)
        np.add.at(self.constant, rows, weights * self.formulation.constant[stated])
