"""The thermal stages of a proof, to run one at a time."""

from dataclasses import replace

from valvepoint.solvers import choice
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.solvers.thermal.bounding import Bounding
from valvepoint.solvers.thermal.view import thermal_view


def thermal_bounding(problem):
    def solver_on(system):
        return choice.local_solver(replace(problem, system=system))

    load_kernels()
    return Bounding(thermal_view(problem), solver_on, choice.first_bracket(problem))
