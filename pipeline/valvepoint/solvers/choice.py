"""The one place that chooses a problem's solvers by its terms, or refuses it and names them.

There are three choices: the evaluator of populations, the local solver, and the stages of a proof.
The general solvers are assembled from the terms, so they handle all of them. The tuned thermal
solvers take their place where a problem has no other terms than `THERMAL_TERMS`. An AC
network has solvers of its own, which take the other terms from their statements.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.own.term import OwnTerm
from valvepoint.model.prices import Prices
from valvepoint.model.problem import Candidate, Problem
from valvepoint.model.system import System
from valvepoint.model.term import Term
from valvepoint.model.terms.unserved import shed_columns
from valvepoint.solvers.bracket import Bracket, Effort, Stage
from valvepoint.solvers.general import prices as general_prices
from valvepoint.solvers.general.polish import slsqp as dense_sqp
from valvepoint.solvers.general.polish.frozen import hop_in_each_area
from valvepoint.solvers.general.polish.sqp import Shortcuts, Sqp
from valvepoint.solvers.general.scale import objective_scale
from valvepoint.solvers.general.termwise import termwise_range
from valvepoint.solvers.incumbent import Incumbent, LocalSolver
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.thermal.hopping import Hopper
from valvepoint.solvers.thermal.interior_point import FleetSubproblem, is_large_fleet
from valvepoint.solvers.thermal.kernels.evaluation import Evaluator
from valvepoint.solvers.thermal.view import thermal_view

THERMAL_TERMS = frozenset(
    {"ramps", "zones", "losses", "duration_hours", "availability", "segments", "reserve"}
)


def is_thermal(problem: Problem | System) -> bool:
    """Whether its `ThermalView` is the whole of it."""
    return not beyond_thermal(problem)


def beyond_thermal(problem: Problem | System) -> list[str]:
    """The names of the terms that the tuned thermal solvers do not handle."""
    return [name for name in problem.term_names if name not in THERMAL_TERMS]


def is_ac(problem: Problem) -> bool:
    """Its solvers, and the outside ones that they load, are imported only for such a problem."""
    return problem.system.network == "ac"


# The evaluator


def make_evaluator(problem: Problem, penalty_factor: float | None = None) -> Evaluator:
    """What repairs and scores populations."""
    if is_thermal(problem):
        return Evaluator(thermal_view(problem), penalty_factor)
    # Kernels are compiled once they are imported, so these are imported only where needed.
    from valvepoint.solvers.general.repair.evaluator import TermEvaluator

    if not is_ac(problem):
        return TermEvaluator(problem, penalty_factor)
    from valvepoint.solvers.network.flow_units import FlowUnits
    from valvepoint.solvers.network.rows import without_flows

    units = FlowUnits(problem, repairs=not penalty_factor)
    return TermEvaluator(without_flows(problem), penalty_factor, units)


def prepare_evaluator(problem: Problem, has_population: bool = True) -> None:
    """Compile the kernels that a trial will load, so that no clock counts that."""
    if is_thermal(problem):
        return
    from valvepoint.solvers.general.repair.evaluator import TermEvaluator

    evaluator = make_evaluator(problem)
    if has_population and isinstance(evaluator, TermEvaluator):
        evaluator.prepare()
    load_kernels()


# The local solver


def local_solver(problem: Problem) -> LocalSolver:
    """What takes a schedule to a local optimum: for polishes, descents and proofs."""
    if is_ac(problem):
        from valvepoint.solvers.network.descent import Descent

        return Descent(problem)
    return Sqp(problem, _shortcuts)


def marginal_prices(problem: Problem, optimum: Candidate) -> Prices:
    """For a feasible and polished solution."""
    if is_ac(problem):
        from valvepoint.solvers.network.descent import Descent

        return Descent(problem).prices(optimum)
    return general_prices.marginal_prices(problem, optimum)


def shed_late(problem: Problem, optimum: Candidate) -> Candidate:
    """The tie between equally cheap schedules, broken. An AC network's flows leave none."""
    if is_ac(problem) or not shed_columns(problem.system):
        return optimum
    from valvepoint.solvers.general import shedding

    return shedding.shed_late(problem, optimum)


def sqp(problem: Problem, start: Candidate) -> tuple[Candidate, int]:
    solver = local_solver(problem)
    return solver.polish(start), solver.evaluations


def local_sqp(problem: Problem, start: Candidate) -> tuple[Candidate, int]:
    """One descent and no hops."""
    solver = local_solver(problem)
    return solver.descend(start), solver.evaluations


def slsqp(problem: Problem, start: Candidate) -> tuple[Candidate, int]:
    return dense_sqp.slsqp(problem, start, make_evaluator)


# Each returns the polished schedule, which is never worse, and the number of its evaluations.
POLISHES = {"sqp": sqp, "local_sqp": local_sqp, "slsqp": slsqp}


def _shortcuts(problem: Problem) -> Shortcuts:
    view = thermal_view(problem)
    if not is_thermal(problem):
        return Shortcuts(partial(hop_in_each_area, view), None)
    hop = Hopper(view).hop
    if "reserve" in problem.term_names or not is_large_fleet(view):
        return Shortcuts(hop, None)
    return Shortcuts(hop, FleetSubproblem(view, objective_scale(problem)))


# The proof


def first_bracket(problem: Problem) -> Bracket:
    """What is known of the optimum before any stage has run."""
    check_provable(problem.system)
    least, ceiling = termwise_range(problem)
    if is_ac(problem):
        from valvepoint.solvers.network.rows import flow_range

        least, ceiling = np.add([least, ceiling], flow_range(problem)).tolist()
    return Bracket(Incumbent(problem, local_solver), least, ceiling, objective_scale(problem))


def proof_stages(problem: Problem) -> list[Stage]:
    """What narrows the bracket, in order. The kernels that it needs are imported on return."""
    if is_ac(problem):
        from valvepoint.solvers.network.stages import ac_stage

        return [partial(ac_stage, make_evaluator(problem))]
    from valvepoint.solvers.general.stages import convex_stage, outer_stage
    from valvepoint.solvers.thermal.stages import thermal_stage

    def branch(bracket: Bracket, effort: Effort) -> Iterator[None]:
        thermal = bracket.problem

        def solver_on(system: System) -> LocalSolver:
            return local_solver(replace(thermal, system=system))

        return thermal_stage(thermal_view(thermal), solver_on, bracket, effort)

    def solve_relaxation(relaxation: Problem, effort: Effort) -> Bracket | None:
        if not is_thermal(relaxation):
            return None
        bracket = first_bracket(relaxation)
        for _ in branch(bracket, effort):
            pass
        return bracket

    if is_thermal(problem):
        return [convex_stage, branch]
    return [partial(convex_stage, polishes=True), partial(outer_stage, solve_relaxation)]


# Refusals


def check_pairdp(problem: Problem | System) -> None:
    system = problem.system if isinstance(problem, Problem) else problem
    terms = beyond_thermal(problem)
    if terms:
        raise InputError(
            "algorithm=pairdp moves pairs of thermal units, and cannot handle what "
            f"{system.name} has: {', '.join(terms)}. Use algorithm=auto, or a population "
            "algorithm such as de."
        )


def check_polish(system: System, polish: str) -> None:
    if polish != "slsqp":
        return
    if system.network == "ac":
        raise InputError(
            f"polish=slsqp cannot handle the AC network of {system.name}. Use polish=local_sqp "
            "for one descent, or polish=sqp."
        )
    dense_sqp.check_slsqp_size(system)


def is_provable(system: System) -> bool:
    return not any(map(_is_plain_function, system.terms))


def _is_plain_function(term: Term) -> bool:
    return isinstance(term, OwnTerm) and term.load is not None and not term.is_traced


def check_provable(system: System) -> None:
    """For `auto` and the bounds."""
    for term in system.terms:
        if _is_plain_function(term):
            raise InputError(
                f"auto and the bounds cannot handle the {term.name}: they cannot follow its "
                f"algebra{term.stopped_at}, so nothing can be proven of it. Write it with sums, "
                "products, squares, abs, np.maximum and np.minimum, and make an array to fill with "
                "np.zeros_like(a decision). Or use a population algorithm such as de."
            )


def check_searchable(system: System) -> None:
    """For any algorithm but `auto`."""
    if system.commitment == "relaxed":
        raise InputError(
            "commitment=relaxed is a linear relaxation, which only algorithm=auto solves. "
            "Use that, or commitment=true."
        )
