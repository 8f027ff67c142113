"""Ever tighter bounds, one after the other, until the time is up."""

import math
from dataclasses import dataclass
from time import perf_counter

from valvepoint.errors import InputError
from valvepoint.model.problem import Problem
from valvepoint.solvers.bounds.curves import make_curves
from valvepoint.solvers.bounds.envelopes import make_envelopes
from valvepoint.solvers.bounds.programme import Infeasible, best_prices
from valvepoint.solvers.bounds.region import infeasible, make_region
from valvepoint.solvers.bounds.termwise import termwise_range


@dataclass(frozen=True)
class Bound:
    """No feasible schedule has an objective below `value`."""

    value: float
    method: str
    seconds: float
    converged: bool  # more time would not raise it


def lower_bound(problem: Problem, time_limit: float = 60.0) -> Bound:
    """The best lower bound on the problem's objective that `time_limit` seconds can prove."""
    if not 0 < time_limit < math.inf:
        raise InputError(f"time_limit={time_limit} must be a positive number of seconds.")
    started = perf_counter()
    deadline = started + time_limit
    value, ceiling = termwise_range(problem)
    size, method = max(abs(value), abs(ceiling)) or 1.0, "termwise"
    region = make_region(problem)
    curves = make_curves(problem, region, 1e-8 * size / region.low.size, deadline)
    if curves is not None:
        try:
            prices = best_prices(make_envelopes(curves, region), region, 1e-8 * size, deadline)
        except Infeasible:
            raise infeasible(problem.system, "the units cannot follow the demand.") from None
        if prices.value > value:
            value, method = prices.value, "lagrangian"
    return Bound(value + problem.offset - 1e-11 * size, method, perf_counter() - started, False)
