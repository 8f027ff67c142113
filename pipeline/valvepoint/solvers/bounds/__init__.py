"""Lower bounds: values that no feasible schedule can go below."""

from valvepoint.solvers.bounds.stages import Bound, lower_bound

__all__ = ["Bound", "lower_bound"]
