"""Hourly costs that are polynomials of one or two decisions: ties, cubes, boilers and the like."""

from typing import Any

import numpy as np

from valvepoint.model.decisions import suffixed
from valvepoint.model.problem import Problem
from valvepoint.model.system import Array, System
from valvepoint.model.term import Term
from valvepoint.model.terms.cubic import CubicCost
from valvepoint.model.terms.ties import FLOW
from valvepoint.model.terms.unserved import Unserved
from valvepoint.solvers.general.repair.batch import BLOCKS, CHARGES, COST, Stage, add
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.lanes import absolute, load, spread
from valvepoint.solvers.thermal.kernels.tables import Indices

_FACTORS = "const", "x", "xx", "xxx", "size", "y", "yy", "xy"  # size is of |x|


def stage(problem: Problem, term: Term, repairs: bool) -> Stage:
    system = problem.system
    if isinstance(term, CubicCost):
        return Stage(after=polynomial(system, system.units, xxx=term.factors(system)))
    if isinstance(term, Unserved):
        priced = [(name, price) for *_, price, names in term.kinds(system) for name in names]
        names, prices = zip(*priced, strict=True)
        return Stage(after=polynomial(system, names, total=CHARGES, x=prices))
    ties = term.tables["ties"]
    return Stage(after=polynomial(system, suffixed(ties["tie"], FLOW), size=ties["cost"]))


def polynomial(system: System, xs: Any, ys: Any = None, total: int = COST, **factors: Any) -> Any:
    """What adds these costs to a batch. `xs` and `ys` are the names of decisions."""
    table = np.column_stack([factors.get(name, 0.0) + np.zeros(len(xs)) for name in _FACTORS])
    used = table.any(axis=1)
    place = system.decisions.place
    columns = np.array([[place[name] for name in each] for each in (xs, xs if ys is None else ys)])
    tables = np.ascontiguousarray(columns.T[used], np.int64), table[used], system.hours.copy()
    return (lambda batch: _add_costs(batch.x, batch.totals, total, *tables)) if used.any() else None


@kernel(f"{BLOCKS}, {BLOCKS}, i8, i8[,], f8[,], f8[]")
def _add_costs(
    x: Array, totals: Array, total: int, columns: Indices, factors: Array, hours: Array
) -> None:
    width = x.shape[1] // len(hours)
    for b in range(len(x)):
        block = x[b]
        for t in range(len(hours)):
            hourly = spread(0.0)
            for k in range(len(columns)):
                u = load(block, t * width + columns[k, 0])
                v = load(block, t * width + columns[k, 1])
                hourly += factors[k, 0] + u * (
                    factors[k, 1] + u * (factors[k, 2] + u * factors[k, 3])
                )
                hourly += factors[k, 4] * absolute(u)
                hourly += v * (factors[k, 5] + v * factors[k, 6] + u * factors[k, 7])
            add(totals[b], total, hours[t] * hourly)
