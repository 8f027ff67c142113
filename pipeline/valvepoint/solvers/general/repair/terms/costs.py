"""Hourly costs that are polynomials of one or two decisions: ties, cubes, boilers and the like."""

from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.decisions import suffixed
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms.thermal.cubic import CubicCost
from valvepoint.model.terms.ties import FLOW
from valvepoint.model.terms.unserved import Unserved
from valvepoint.solvers.general.repair.batch import BLOCKS, CHARGES, COST, Stage, add
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.lanes import absolute, load, spread

_FACTORS = "const", "x", "xx", "xxx", "size", "y", "yy", "xy"  # size is of |x|
_CONST, _X, _XX, _XXX, _SIZE, _Y, _YY, _XY = range(len(_FACTORS))


def stage(problem: Problem, term: Term, repairs: bool) -> Stage:
    system = problem.system
    if isinstance(term, CubicCost):
        return Stage(after=polynomial(system, system.units, xxx=term.factors(system)))
    if isinstance(term, Unserved):
        prices = {name: kind.price for kind in term.kinds(system) for name in kind.decisions}
        return Stage(after=polynomial(system, [*prices], total=CHARGES, x=[*prices.values()]))
    ties = term.tables["ties"]
    return Stage(after=polynomial(system, suffixed(ties["tie"], FLOW), size=ties["cost"]))


def polynomial(system: System, xs: Any, ys: Any = None, total: int = COST, **factors: Any) -> Any:
    """What adds these costs to a batch. `xs` and `ys` are the names of decisions."""
    table = np.column_stack([factors.get(name, 0.0) + np.zeros(len(xs)) for name in _FACTORS])
    used = table.any(axis=1)
    place = system.decisions.place
    columns = np.array([[place[name] for name in each] for each in (xs, xs if ys is None else ys)])
    tables = np.ascontiguousarray(columns.T[used], np.int64), table[used], system.hours.copy()
    if not used.any():
        return None
    return lambda batch: _add_costs(batch.x, batch.totals, total, *tables)


@kernel(f"{BLOCKS}, {BLOCKS}, i8, i8[,], f8[,], f8[]")
def _add_costs(
    decisions: Array, totals: Array, total: int, columns: Indices, factors: Array, hours: Array
) -> None:
    width = decisions.shape[1] // len(hours)
    for b in range(len(decisions)):
        block = decisions[b]
        for t in range(len(hours)):
            hourly = spread(0.0)
            for k in range(len(columns)):
                factor = factors[k]
                x = load(block, t * width + columns[k, 0])
                y = load(block, t * width + columns[k, 1])
                hourly += factor[_CONST] + x * (factor[_X] + x * (factor[_XX] + x * factor[_XXX]))
                hourly += factor[_SIZE] * absolute(x)
                hourly += y * (factor[_Y] + y * factor[_YY] + x * factor[_XY])
            add(totals[b], total, hours[t] * hourly)
