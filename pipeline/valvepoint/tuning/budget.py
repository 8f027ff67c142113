"""Candidates must have equal budgets: a gain that more evaluations bought is none."""

from collections.abc import Mapping, Sequence

import numpy as np

from valvepoint.errors import InputError
from valvepoint.study.plan.configuration import Configuration
from valvepoint.tuning.race import Contender
from valvepoint.tuning.ranks import FAILED
from valvepoint.tuning.space import Space, assigned

_LENGTH = {"population", "iterations"}
_FREE = {"kick_price", "temperature"}  # pairdp's other parameters set how much work it does
_SLACK = 1.02


def check_space(space: Space, defaults: Sequence[Configuration]) -> None:
    """Refuse at once what is known to set the budget."""
    for default in defaults:
        algorithm = default.algorithm
        if algorithm.has_population:
            if default.max_evaluations is None and (names := sorted(_LENGTH & space.keys())):
                raise InputError(
                    f"Tuning algorithm.{names[0]} would buy its gain with more evaluations. Give "
                    "every candidate one budget, as in max_evaluations=20000."
                )
            continue
        timed = algorithm.parameters.get("time_limit") is not None
        names = sorted(space.keys() & {"time_limit"} or (() if timed else space.keys() - _FREE))
        if names:
            remedy = "Give it one value, or set one algorithm.time_limit for all."
            if names[0] == "time_limit":
                remedy = "Give it one value."
            raise InputError(
                f"Tuning algorithm.{names[0]} would buy its gain with more work, and "
                f"max_evaluations does not apply to {algorithm.name}. {remedy}"
            )


def check_one_budget(defaults: Mapping[str, Mapping[str, Configuration]]) -> None:
    """Several algorithms need the same problems and budgets. `defaults` is by name and problem."""
    (first, problems), *rest = defaults.items()
    differing = [name for name, own in rest if own.keys() != problems.keys()]
    if differing:
        raise InputError(
            f"{first} and {differing[0]} would be tuned on different problems, and so with "
            "different effort. Give them the same ones, or tune each in a folder of its own."
        )
    for problem in problems:
        rivals = [own[problem] for own in defaults.values()]
        budgets = [c.max_evaluations for c in rivals if c.algorithm.has_population]
        if len(budgets) > 1 and (None in budgets or len(set(budgets)) > 1):
            raise InputError(
                "Several algorithms get the same effort only on one budget. Give them all one, as "
                "in max_evaluations=20000."
            )


def check_spent(
    defaults: Sequence[Configuration], default: Contender, candidates: Sequence[Contender]
) -> None:
    """Refuse a candidate whose every trial spent more than any of the default's.

    This finds the parameters that set the budget under a name of their own.
    """
    for k, configuration in enumerate(defaults):
        allowed = _evaluations(default, k)
        if not len(allowed):
            continue
        if not configuration.algorithm.has_population:
            _check_time(configuration, default, k)
            continue
        for candidate in candidates:
            spent = _evaluations(candidate, k)
            if len(spent) and spent.min() > _SLACK * allowed.max():
                cap = configuration.max_evaluations
                longer = f", or let the default run long enough to spend {cap}" if cap else ""
                raise InputError(
                    f"{configuration.algorithm.name} with {assigned(candidate.setting)} spends "
                    f"{spent.mean():.0f} evaluations on {configuration.system.name}, and its "
                    f"default {allowed.mean():.0f}. It would buy its gain with more evaluations. "
                    f"Set max_evaluations={allowed.min():.0f}{longer}."
                )


def _check_time(configuration: Configuration, default: Contender, problem: int) -> None:
    """A time limit is a common budget only if the default reaches it."""
    limit = configuration.algorithm.parameters.get("time_limit")
    seconds = np.nanmax(default.trials[problem]["seconds"])
    if limit and default.setting.keys() - _FREE and _SLACK * seconds < limit:
        raise InputError(
            f"The default of {configuration.algorithm.name} ends after {seconds:.3g} s on "
            f"{configuration.system.name}, so a candidate could buy its gain with more time. "
            "Lower algorithm.time_limit, or raise algorithm.iterations."
        )


def _evaluations(candidate: Contender, problem: int) -> np.ndarray:
    trials = candidate.trials[problem]
    return trials["evaluations"][trials["tier"] != FAILED]
