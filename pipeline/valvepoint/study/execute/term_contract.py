"""The contract that every term must keep, as a test that its author can run."""

from collections.abc import Callable

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.problem import weighted
from valvepoint.model.system import System
from valvepoint.solvers.choice import make_evaluator
from valvepoint.solvers.thermal.kernels.evaluation import COST, VIOLATION

_MEMBERS = 16


def check_term_contract(with_term: Callable[[], System]) -> bool:
    """Raises `AssertionError`. Returns whether `auto` and the bounds can handle its own terms."""
    try:
        system = with_term()
        _check(system)
    except InputError as error:
        raise AssertionError(str(error)) from None
    return all(term.is_traced for term in system.terms if isinstance(term, OwnTerm))


def _check(system: System) -> None:
    lower = system.decisions.lower
    upper = system.decisions.upper
    shares = np.random.default_rng(0).random((_MEMBERS, *lower.shape))
    shares[:3] = np.reshape([0, 1, 0.5], (3, 1, 1))
    tables = lower + shares * (upper - lower)
    problem = weighted(system)
    for table in tables:
        problem.judge(table)
    evaluator = make_evaluator(problem)
    repaired, scores, _ = evaluator(tables.reshape(_MEMBERS, -1))
    for member, cost, violation in zip(repaired, scores[COST], scores[VIOLATION], strict=True):
        exact = problem.judge(evaluator.decode(member))
        if not np.isclose(cost, exact.value, rtol=1e-7) or (not violation and not exact.feasible):
            raise AssertionError(
                "The term gives solvers something else than it gives the exact score. Its code "
                "must not ask what type the decisions have, or catch errors in computing with them."
            )
