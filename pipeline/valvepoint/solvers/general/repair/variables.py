"""A formulation's variables for a whole batch: the decisions, and all that follows from them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from valvepoint.algebra.arrays import Array, Indices, Mask
from valvepoint.algebra.derived import Curve, Hinge, Quadratic, RunningTotal
from valvepoint.model.formulation import HINGES, TOTALS, Formulation
from valvepoint.solvers.general.repair.batch import BLOCKS
from valvepoint.solvers.general.repair.sparse import LaneSums, store_sums
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.lanes import WIDTH, load, spread, store

Step = Callable[[Array], None]  # fills some rows of [block, variable, lane]


def switches_of(formulation: Formulation) -> Indices:
    """The numbers of the decisions that say whether a unit is on."""
    system = formulation.system
    numbers = np.arange(formulation.size).reshape(system.decisions.lower.shape)
    return numbers[:, system.decisions.switch[system.committed]].ravel()


def definitions(formulation: Formulation) -> tuple[Any, Array]:
    """A matrix [variable, variable] and constants: each running total, and each hinge's argument.

    The rows of the other variables are empty.
    """
    defined = np.concatenate([formulation.hinges, formulation.totals])
    rows = np.r_[formulation.rows[HINGES], formulation.rows[TOTALS]]
    shape = formulation.width, len(defined)
    placing = sparse.csr_array((np.ones(len(defined)), (defined, np.arange(len(defined)))), shape)
    matrix = placing @ (placing.T - formulation.matrix[rows])
    matrix.eliminate_zeros()
    return matrix, -(placing @ formulation.constant[rows])


def linear_variables(formulation: Formulation) -> Mask:
    """By variable: whether it is a decision, or a running total of such variables."""
    matrix, _ = definitions(formulation)
    is_linear = np.arange(formulation.width) < formulation.size
    for numbers, derived in formulation.graph.derived:
        if isinstance(derived, RunningTotal):
            is_linear[numbers] = True
            is_bent = abs(matrix[numbers]) @ ~is_linear > 0
            is_linear[numbers] = (
                is_bent.reshape(derived.steps.constant.shape).cumsum(axis=0).ravel() == 0
            )
    return is_linear


def linear_rows(formulation: Formulation) -> Mask:
    return np.asarray(abs(formulation.matrix) @ ~linear_variables(formulation) == 0)


class Variables:
    def __init__(self, formulation: Formulation) -> None:
        self._size = formulation.size
        self._switches = switches_of(formulation)
        scale = formulation.graph.scale[: self._size]
        self._scaled = np.flatnonzero(scale != 1)
        self._scales = scale[self._scaled, None]
        self._steps = _steps(formulation)
        self._values = np.zeros((0, formulation.width, WIDTH))

    def at(self, decisions: Array) -> Array:
        """[block, variable, lane], from a batch's `x`. The next call overwrites it."""
        if not (self._steps or len(self._switches) or len(self._scaled)):
            return decisions
        if len(decisions) > len(self._values):
            self._values = np.zeros((len(decisions), *self._values.shape[1:]))
        values = self._values[: len(decisions)]
        values[:, : self._size] = decisions
        if len(self._switches):
            values[:, self._switches] = decisions[:, self._switches] >= 0.5
        if len(self._scaled):
            values[:, self._scaled] /= self._scales
        for step in self._steps:
            step(values)
        return values


def _steps(formulation: Formulation) -> list[Step]:
    matrix, constants = definitions(formulation)
    steps: list[Step] = []
    for numbers, derived in formulation.graph.derived:
        if isinstance(derived, Hinge | RunningTotal):
            sums = LaneSums.of(matrix[numbers], constants[numbers], np.r_[numbers])
            floor = 0.0 if isinstance(derived, Hinge) else -np.inf
            steps.append(partial(_sum, sums, floor))
        elif isinstance(derived, Quadratic):
            inputs = np.array(derived.inputs, dtype=np.int64, order="C")
            triangle = np.ascontiguousarray(np.tril(derived.matrix) + np.tril(derived.matrix, -1))
            steps.append(
                partial(_quadratic, numbers.start, inputs, triangle, derived.linear.copy())
            )
        elif isinstance(derived, Curve):
            steps.append(partial(_curve, numbers, derived))
        else:
            steps.append(partial(_by_member, numbers, derived))
    return steps


def _sum(sums: LaneSums, floor: float, values: Array) -> None:
    store_sums(values, values, floor, *sums)


def _curve(numbers: slice, derived: Curve, values: Array) -> None:
    values[:, numbers] = derived.function.value(values[:, derived.inputs[:, 0]])


def _by_member(numbers: slice, derived: Any, values: Array) -> None:
    members = values.transpose(1, 0, 2).reshape(values.shape[1], -1)
    values[:, numbers] = derived.forward(members).reshape(-1, len(values), WIDTH).transpose(1, 0, 2)


@kernel(f"i8, i8[,], f8[,], f8[], {BLOCKS}")
def _quadratic(first: int, inputs: Indices, triangle: Array, linear: Array, values: Array) -> None:
    """xᵀ·triangle·x + linear·x for each row x of `inputs`, into the variables from `first` on."""
    for b in range(len(values)):
        block = values[b]
        for output in range(len(inputs)):
            total = spread(0.0)
            for i in range(len(linear)):
                factor = spread(linear[i])
                for j in range(i + 1):
                    factor += triangle[i, j] * load(block, inputs[output, j])
                total += factor * load(block, inputs[output, i])
            store(block, first + output, total)
