"""Chooses what repairs and scores a problem's populations."""

from valvepoint.model.problem import Problem
from valvepoint.solvers.handling import unhandled
from valvepoint.solvers.thermal.kernels.evaluation import Evaluator


def prepare_evaluator(problem: Problem) -> None:
    """Compile the kernels of its terms, so that no clock counts that."""
    if unhandled("thermal kernel", problem.system):
        make_evaluator(problem)


def make_evaluator(problem: Problem, penalty_factor: float | None = None) -> Evaluator:
    """The kernels of further terms are imported, and so compiled, only where they are needed."""
    if not unhandled("thermal kernel", problem.system):
        return Evaluator(problem, penalty_factor)
    from valvepoint.solvers.general.repair.evaluator import TermEvaluator

    return TermEvaluator(problem, penalty_factor)
