"""The expected cost of farms, from a table of cubic pieces. Farms help to keep the balance."""

import numpy as np

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.model.problem import Problem
from valvepoint.model.terms.farms import Farms
from valvepoint.solvers.general.repair.batch import BLOCKS, COST, Stage
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.lanes import WIDTH

_PIECES = 8192  # enough for 1e-9 of the cost, also at the knee of a solar farm


def stage(problem: Problem, term: Farms, repairs: bool) -> Stage:
    decisions = problem.system.decisions
    columns = []
    steps = []
    pieces = []
    for name, const, linear, factor, curve in term.costs():
        columns.append(decisions.place[name])
        knots = np.linspace(0, decisions.upper[0, columns[-1]], _PIECES + 1)
        cost = const + linear * knots + factor * curve.value(knots)
        slope = (linear + factor * curve.slope(knots)) * knots[1]
        rise = np.diff(cost)
        first = slope[:-1]
        last = slope[1:]
        steps.append(knots[1])
        # The cubic with the right value and slope at both knots.
        quadratic = 3 * rise - 2 * first - last
        cubic = first + last - 2 * rise
        pieces.append(np.column_stack([cost[:-1], first, quadratic, cubic]))
    if not columns:
        return Stage()
    tables = np.array(columns), np.array(steps), np.array(pieces), problem.system.hours.copy()
    return Stage(after=lambda batch: _add_costs(batch.x, batch.totals, *tables))


@kernel(f"{BLOCKS}, {BLOCKS}, i8[], f8[], {BLOCKS}, f8[]")
def _add_costs(
    x: Array, totals: Array, columns: Indices, steps: Array, pieces: Array, hours: Array
) -> None:
    width = x.shape[1] // len(hours)
    for b in range(len(x)):
        for t in range(len(hours)):
            for farm in range(len(columns)):
                for lane in range(WIDTH):
                    place = x[b, t * width + columns[farm], lane] / steps[farm]
                    k = min(max(int(place), 0), _PIECES - 1)
                    u = place - k
                    const, linear, quadratic, cubic = pieces[farm, k]
                    hourly = const + u * (linear + u * (quadratic + u * cubic))
                    totals[b, COST, lane] += hours[t] * hourly
