"""What is known of a problem's optimum: a proven bound below it, and the best schedule above it.

A proof is a list of stages, each of which narrows the same bracket.
"""

from collections.abc import Callable, Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from valvepoint.errors import InputError
from valvepoint.model.prices import Prices
from valvepoint.model.system import TOLERANCE, System
from valvepoint.solvers.incumbent import Incumbent

MANY_DECISIONS = 5000  # more are spared a second polish, and a convex optimum brings its prices
_PRECISION = 1e-8  # relative to the objective's size
_CLOSED = 20  # times the precision: what the relaxations leave of any gap
_ROUNDING = 1e-11  # of the objective's size: taken off every bound, for the rounding of its sums
_HEADROOM = 10  # the objective's size is at most so many times the value found
_SMALLEST_OUTPUT = 1e-3  # MW: an objective near zero has the size of its value
_SOLVERS_TOLERANCE = 1e-6  # relative: a bound may pass a value by so much through rounding alone


class Infeasible(Exception):
    """A relaxation has no solution, so the problem has none."""


class FalseBound(InputError):
    """A feasible schedule contradicts what a solver claimed to prove."""


def infeasible(system: System, cause: str) -> InputError:
    """The error for a problem that was proven to have no schedule."""
    return InputError(f"{system.name} has no feasible schedule, so it has no lower bound: {cause}")


def checked_bound(bound: float, feasible_value: float) -> float:
    """The bound, lowered to the value if rounding has put it above. Any more is an error."""
    if bound - feasible_value > _SOLVERS_TOLERANCE * max(abs(feasible_value), 1.0):
        raise _false_bound(f"a lower bound of {bound:.10g}", feasible_value)
    return min(bound, feasible_value)


def _false_bound(claim: str, feasible_value: float) -> FalseBound:
    return FalseBound(
        f"A solver claimed {claim}, but a feasible schedule has the value {feasible_value:.10g}. "
        "So the proof is wrong, and no bound is given. Numbers of very different sizes can cause "
        "this: restate the largest or the smallest in other units, or use a search such as "
        "algorithm=de without a bound."
    )


class Effort(NamedTuple):
    """How far the stages are to go."""

    deadline: float  # by `perf_counter`
    gap: float = 0.0  # relative
    rng: np.random.Generator | None = None  # given if the best schedule is wanted too

    @property
    def wants_schedule(self) -> bool:
        return self.rng is not None

    @property
    def is_spent(self) -> bool:
        return perf_counter() > self.deadline

    def share(self, share: float) -> "Effort":
        """The same, with this share of the time that is left."""
        now = perf_counter()
        return self._replace(deadline=now + (self.deadline - now) * share)


class Bracket:
    """`least` and `ceiling` leave out the problem's offset, as the relaxations do."""

    def __init__(
        self, incumbent: Incumbent, least: float, ceiling: float, marginal_value: float
    ) -> None:
        """Every schedule's value lies between `least` and `ceiling`."""
        self.problem = incumbent.problem
        self.incumbent = incumbent
        self.least = least
        self.ceiling = ceiling
        self.marginal_value = marginal_value  # the objective's typical change per MW
        self.method = "termwise"  # that proved `least`
        self.converged = False  # more time would not raise it
        self.is_polished = False  # a polish of the best schedule would only cost time
        self.prices: Prices | None = None  # if a stage found them on its way
        self._largest_size = max(abs(least), abs(ceiling)) or 1.0
        self._smallest_size = _SMALLEST_OUTPUT * marginal_value
        # The bounds cover all that the scorer accepts, so this much of any gap may remain.
        self._worth_of_tolerance = 2 * TOLERANCE * marginal_value * self.problem.system.lower.size

    @property
    def size(self) -> float:
        """The size of the objective. It follows the value found, so an idle unit adds nothing."""
        nearest_to_zero = max(self.least, -self.incumbent.value, 0.0)
        return min(max(_HEADROOM * nearest_to_zero, self._smallest_size), self._largest_size)

    @property
    def precision(self) -> float:
        """The error that a stage may make, in the objective's units."""
        return _PRECISION * self.size

    @property
    def coarsest_precision(self) -> float:
        """What `precision` is at most, whatever value is found."""
        return _PRECISION * self._largest_size

    @property
    def bound(self) -> float:
        """No feasible schedule has a lower value. Raises `FalseBound` if the best one has."""
        rounding = _ROUNDING * max(self.size, abs(self.least))
        if self.least == 0:  # of an objective that cannot be negative, so it is exact
            rounding = 0.0
        bound = self.least + self.problem.offset - rounding
        best = self.incumbent.best
        if best is None:
            return bound
        return checked_bound(bound, best.value)

    def raise_to(self, least: float, method: str) -> None:
        if least > self.ceiling + self.coarsest_precision:
            raise Infeasible
        if least > self.least:
            self.least = least
            self.method = method

    def is_negligible(self, gap: float) -> bool:
        """Whether a gap, in the objective's units, is as small as any proof leaves it."""
        return gap <= max(_CLOSED * self.precision, self._worth_of_tolerance)

    def is_within(self, gap: float) -> bool:
        """Whether the best schedule is proven to this relative gap, or as far as it can be."""
        best = self.incumbent.best
        if best is None:
            return False
        if self.converged and self.is_negligible(self.incumbent.value - self.least):
            return True
        return best.value - self.bound <= gap * abs(self.bound)

    def refute_infeasibility(self) -> None:
        """Raises `FalseBound` if there is a feasible schedule."""
        if self.incumbent.best:
            raise _false_bound("that no schedule is feasible", self.incumbent.best.value) from None


# It yields whenever it may have gained, and may raise `Infeasible`.
Stage = Callable[[Bracket, Effort], Iterator[None]]
