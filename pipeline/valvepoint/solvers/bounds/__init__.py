"""Lower bounds: values that no feasible schedule can go below."""

from valvepoint.solvers.bounds.stages import Bound, prove_bound

__all__ = ["Bound", "prove_bound"]
