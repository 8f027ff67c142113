"""Optuna proposes the next settings, from the scores of the earlier ones."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import RandomSampler, TPESampler

from valvepoint.solvers.parameters import told_apart
from valvepoint.tuning.space import Dimension, Interval, Setting, Space

_MODEL_FROM = 5  # scored settings; with fewer, proposals are random
# The best value is often an end of its interval, which no draw from within would hit. So draws
# reach past each end by this part of the interval, and those count as the end.
_OVERSHOOT = 0.15
_MODEL_TRIES, _RANDOM_TRIES = 5, 1000  # to find a setting that is new


def propose(
    space: Space, scored: Sequence[tuple[Setting, float]], count: int, seed: int
) -> list[Setting]:
    """`count` new settings, or all that the space has left. Asking for more gives these first.

    Scores are ranks, which shift with each new candidate. So every call tells a new study them all.
    """
    distributions = {name: _distribution(dimension) for name, dimension in space.items()}
    known = [setting for setting, _ in scored]
    with _quiet():
        model = TPESampler(
            n_startup_trials=_MODEL_FROM, multivariate=True, constant_liar=True, seed=seed
        )
        study = optuna.create_study(sampler=model)
        for setting, score in scored:
            place = {name: space[name].position_of(value) for name, value in setting.items()}
            if place.keys() == space.keys() and None not in place.values():  # a default may not be
                study.enqueue_trial(place)
                study.tell(study.ask(distributions), score)
        blind = optuna.create_study(sampler=RandomSampler(seed + 1))
        for _ in range(count):
            for source in [study] * _MODEL_TRIES + [blind] * _RANDOM_TRIES:
                place = source.ask(distributions).params
                setting = {name: space[name].value_at(place[name]) for name in space}
                if told_apart(setting) not in map(told_apart, known):
                    known.append(setting)
                    break
            else:
                break
    return known[len(scored) :]


def _distribution(dimension: Dimension) -> BaseDistribution:
    if isinstance(dimension, Interval):
        low = dimension.low
        high = dimension.high
        if dimension.log:
            reach = (high / low) ** _OVERSHOOT
            return FloatDistribution(low / reach, high * reach, log=True)
        reach = (high - low) * _OVERSHOOT
        return FloatDistribution(low - reach, high + reach)
    count = len(dimension.values)  # by position, since Optuna takes no list as a value
    return (
        IntDistribution(0, count - 1)
        if dimension.ordered
        else CategoricalDistribution(range(count))
    )


@contextmanager
def _quiet() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(level)
