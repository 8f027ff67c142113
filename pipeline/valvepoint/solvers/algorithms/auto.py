"""The best schedule and a bound on it: directly if the problem is convex, else by search and proof.

The two take turns by counts of their work, not by the clock, so a trial that ends at its gap gives
the same schedule however busy the machine is. With further terms, each stage gets a share of
the time instead.
"""

import math
from contextlib import suppress
from time import perf_counter
from typing import Annotated

import numpy as np

from valvepoint.solvers.algorithms.steering import steered_search
from valvepoint.solvers.general.rolling.horizon import is_long
from valvepoint.solvers.kernels import compiler
from valvepoint.solvers.parameters import Between
from valvepoint.solvers.proof import Proof
from valvepoint.solvers.search import Ledger, SearchProblem, ledger_of
from valvepoint.solvers.thermal.region import Infeasible

_ROUGH = 1e-4  # the gap to which a thermal relaxation is solved
_POLISHED = (
    5000  # variables: more are spared a second polish, and a convex optimum brings its prices
)
_BRANCHABLE = 300  # variables: on more, branching seldom overtakes the trajectories' bound
_RELUCTANCE = 10  # times the search's work for the proof's, until it has
_PROGRAMME_WORK = 100  # of the linear programme that precedes the branching, per variable


def auto(
    problem: SearchProblem,
    rng: np.random.Generator,
    *,
    time_limit: Annotated[float, Between(0.001)],
    gap: Annotated[float, Between(0, 1)],
) -> None:
    ledger = ledger_of(problem)
    compiler.load_kernels()
    deadline = perf_counter() + time_limit
    with suppress(Infeasible):  # no search can succeed, and the trial says that it found nothing
        proof = Proof(ledger.problem)
        proof.solve_if_convex(deadline, patient=True)
        if proof.converged and problem.size > _POLISHED:
            ledger.balance_prices = proof.balance_prices
            ledger.is_polished = True
        if _report(ledger, proof, gap):
            return
        if proof.is_thermal:
            _take_turns(problem, rng, proof, gap, deadline)
        else:
            _refine(problem, rng, proof, gap, deadline)
    if ledger.best is None:
        problem.evaluate(problem.sample(rng, 1))


def _refine(
    problem: SearchProblem, rng: np.random.Generator, proof: Proof, gap: float, deadline: float
) -> None:
    """With terms that the tuned search and proof do not handle."""
    ledger = ledger_of(problem)

    def solve_thermal(inner: Proof, until: float) -> None:
        _take_turns(SearchProblem(inner.incumbent.problem), rng, inner, max(gap, _ROUGH), until)

    horizon = proof.roll(deadline, gap) if is_long(problem.system) else None
    if not (horizon and (_report(ledger, proof, gap) or horizon.is_closed)):
        for _ in proof.refine(deadline, gap, solve_thermal):
            if _report(ledger, proof, gap) and horizon:  # its bound may be the better one
                break
    if horizon:
        ledger.balance_prices = horizon.prices()
        ledger.is_polished |= ledger.balance_prices is not None
    if problem.system.is_partly_on and proof.balance_prices is not None:
        ledger.balance_prices = proof.balance_prices
    _report(ledger, proof, gap)
    ledger.is_polished |= problem.size > _POLISHED and proof.incumbent.best is not None


def _take_turns(
    problem: SearchProblem, rng: np.random.Generator, proof: Proof, gap: float, deadline: float
) -> None:
    ledger = ledger_of(problem)
    units = problem.system.n_units
    proof.set_prices(perf_counter() + (deadline - perf_counter()) / 2)
    search = steered_search(problem, rng, proof, deadline)
    branching = proof.branch(deadline)
    hopeless = proof.decomposition is not None and problem.size > _BRANCHABLE
    searched = 0.0
    proven = hopeless * _RELUCTANCE * _PROGRAMME_WORK * float(problem.size)
    while min(searched, proven) < math.inf:
        if searched <= proven:
            searched += next(search, math.inf)
        else:
            weight = _RELUCTANCE if hopeless and proof.method != "branch_and_bound" else 1
            proven += weight * units * next(branching, math.inf)
        if _report(ledger, proof, gap) or perf_counter() > deadline:
            return


def _report(ledger: Ledger, proof: Proof, gap: float) -> bool:
    """Enter the schedule and the bound. Returns whether they are close enough."""
    ledger.prove(proof.value)
    best = proof.incumbent.best
    if best is None:
        return False
    ledger.offer(best, 0)
    return proof.closed or best.value - proof.value <= gap * abs(proof.value)
