"""The best schedule and a bound on it, by the stages that `solvers/choice.py` chooses."""

from contextlib import suppress
from typing import Annotated

import numpy as np

from valvepoint.model.prices import Prices, price_names
from valvepoint.solvers.bracket import MANY_DECISIONS, Bracket, Infeasible
from valvepoint.solvers.parameters import Between
from valvepoint.solvers.proof import Proof
from valvepoint.solvers.search import Ledger, SearchProblem, ledger_of


def auto(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    time_limit: Annotated[float, Between(0.001)],
    gap: Annotated[float, Between(0, 1)],
) -> None:
    ledger = ledger_of(problem)
    proof = Proof(ledger.problem)
    ledger.restart_clock()
    with suppress(Infeasible):  # no search can succeed, and the trial says that it found nothing
        for bracket in proof.run(time_limit, gap, rng):
            _enter(bracket, ledger)
    if ledger.best is None:
        problem.evaluate(problem.sample(rng, 1))
        # The time is up, and the polish of so large a schedule would take seconds more.
        if problem.size > MANY_DECISIONS and ledger.has_feasible:
            ledger.is_polished = True
            shape = len(price_names(problem.system)), problem.system.n_periods
            ledger.prices = Prices(np.full(shape, np.nan))  # only a local optimum has prices


def _enter(bracket: Bracket, ledger: Ledger) -> None:
    ledger.prove(bracket.bound)
    ledger.prices = bracket.prices
    ledger.is_polished = bracket.is_polished
    incumbent = bracket.incumbent
    found = incumbent.best or incumbent.least_violating
    if found:
        ledger.offer(found, incumbent.evaluations - ledger.evaluations)
