"""The proof of a thermal problem: prices first, then branching, with a search beside it if wanted.

Search and branching take turns by counts of their work, not by the clock. So a trial that ends at
its gap gives the same schedule however busy the machine is.
"""

import math
from collections.abc import Iterator

from valvepoint.solvers.bracket import Bracket, Effort
from valvepoint.solvers.thermal.bounding import Bounding, SolverOn
from valvepoint.solvers.thermal.steering import SteeredSearch
from valvepoint.solvers.thermal.view import ThermalView

_PRICING_SHARE = 0.5  # of the time, at most, if a search is to follow
_FEW_OUTPUTS = 300  # on more, branching seldom overtakes the trajectories' bound
_SEARCH_PRIORITY = 10  # times the branching's work goes to the search, until it has
_PROGRAMME_WORK = 100  # for each output, of the linear programme that precedes the branching


def thermal_stage(
    view: ThermalView, solver_on: SolverOn, bracket: Bracket, effort: Effort
) -> Iterator[None]:
    bounding = Bounding(view, solver_on, bracket)
    if effort.rng is None:
        bounding.set_prices(effort.deadline)
        for _ in bounding.branch(effort.deadline):
            yield
        return
    bounding.set_prices(effort.share(_PRICING_SHARE).deadline)
    search = SteeredSearch(bounding, solver_on(view.system), effort.rng)
    yield from _take_turns(search.steps(effort.deadline), bounding, effort)


def _take_turns(search: Iterator[float], bounding: Bounding, effort: Effort) -> Iterator[None]:
    """Work is counted in pair moves. It is infinite for the one of the two that has ended."""
    bracket = bounding.bracket
    system = bounding.view.system
    outputs = system.n_units * system.n_periods
    branching = bounding.branch(effort.deadline)
    favours_search = bounding.decomposition is not None and outputs > _FEW_OUTPUTS
    search_work = 0.0
    branching_work = 0.0
    if favours_search:
        branching_work = _SEARCH_PRIORITY * _PROGRAMME_WORK * outputs
    while min(search_work, branching_work) < math.inf:
        if search_work <= branching_work:
            search_work += next(search, math.inf)
        else:
            work_per_box = system.n_units
            if favours_search and bracket.method != "branch_and_bound":
                work_per_box *= _SEARCH_PRIORITY
            branching_work += work_per_box * next(branching, math.inf)
        yield
        if bracket.is_within(effort.gap) or effort.is_spent:
            return
