"""What the built-in algorithms are made of. It is public, so an edited copy of one runs as fast.

docs/own-algorithms.md says what each name does.
"""

from valvepoint.algebra.arrays import Array, Indices
from valvepoint.solvers.kernels.compiler import kernel
from valvepoint.solvers.kernels.elementary import exp2_single, sin_pi_single
from valvepoint.solvers.kernels.genetic import mate
from valvepoint.solvers.kernels.operators import (
    copy_member,
    cross,
    diversity,
    keep_better,
    mutate_and_cross,
)
from valvepoint.solvers.kernels.randomness import (
    Stream,
    cauchy,
    levy,
    levy_shape,
    new_stream,
    next_key,
    normal,
    pick,
    rand,
    uniforms,
)
from valvepoint.solvers.parameters import (
    Between,
    Iterations,
    LevyExponent,
    NonNegative,
    Probability,
)
from valvepoint.solvers.search import SearchProblem

__all__ = [
    "Array",
    "Between",
    "Indices",
    "Iterations",
    "LevyExponent",
    "NonNegative",
    "Probability",
    "SearchProblem",
    "Stream",
    "cauchy",
    "copy_member",
    "cross",
    "diversity",
    "exp2_single",
    "keep_better",
    "kernel",
    "levy",
    "levy_shape",
    "log_diversity",
    "mate",
    "mutate_and_cross",
    "new_stream",
    "next_key",
    "normal",
    "pick",
    "rand",
    "sin_pi_single",
    "uniforms",
]


def log_diversity(problem: SearchProblem, members: Array, rows: Indices | None = None) -> None:
    """Add to the series `diversity`, of these rows or all. Only kept points are computed."""
    problem.log(diversity=lambda: diversity(members if rows is None else members[rows]))
