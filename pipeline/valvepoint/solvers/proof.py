"""Runs the stages of a proof, for the bounds and for `auto` alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.problem import Problem
from valvepoint.solvers import choice
from valvepoint.solvers.bracket import Bracket, Effort, Infeasible, infeasible
from valvepoint.solvers.kernels import compiler
from valvepoint.solvers.threads import one_thread


@dataclass(frozen=True)
class Bound:
    """No feasible schedule has an objective below `value`."""

    value: float
    method: str  # termwise, convex, lagrangian, trajectories, branch_and_bound or outer
    seconds: float
    converged: bool  # more time would not raise it


class Proof:
    """One problem's stages, ready to run: making it loads their kernels, off any clock."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._stages = choice.proof_stages(problem)
        compiler.load_kernels()

    def run(
        self, time_limit: float, gap: float = 0.0, rng: np.random.Generator | None = None
    ) -> Iterator[Bracket]:
        """Yields the bracket whenever it may have narrowed, and at the end. May raise `Infeasible`.

        With `rng`, the best schedule is sought too.
        """
        effort = Effort(perf_counter() + time_limit, gap, rng)
        bracket = choice.first_bracket(self._problem)
        try:
            for stage in self._stages:
                for _ in stage(bracket, effort):
                    yield bracket
                yield bracket
                if bracket.is_within(gap):
                    return
        except Infeasible:
            bracket.refute_infeasibility()
            raise


def prove_bound(problem: Problem, time_limit: float) -> Bound:
    """The best lower bound on the problem's objective that `time_limit` seconds can prove."""
    if not 0 < time_limit < math.inf:
        raise InputError(f"time_limit={time_limit} must be a positive number of seconds.")
    proof = Proof(problem)
    started = perf_counter()
    with one_thread():
        try:
            *_, bracket = proof.run(time_limit)
        except Infeasible:
            raise infeasible(problem.system, _cause(problem)) from None
    return Bound(bracket.bound, bracket.method, perf_counter() - started, bracket.converged)


def _cause(problem: Problem) -> str:
    cause = "the units cannot meet the demand"
    if problem.system.reserve:
        cause += " and hold the reserve"
    others = choice.beyond_thermal(problem)
    if others:
        cause += f" with their {', '.join(others)}"
    if problem.emission_cap is not None:
        cause += " under the emission cap"
    return f"{cause}."
