"""The earlier home of the evaluator's choice in `choice.py`."""

from valvepoint.solvers.choice import make_evaluator, prepare_evaluator

__all__ = ["make_evaluator", "prepare_evaluator"]
