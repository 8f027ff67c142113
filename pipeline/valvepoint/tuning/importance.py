"""Which parameters matter, and where they do well. A description of the race, and no test."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from valvepoint.algebra.arrays import Array
from valvepoint.tuning.gain import LEVEL
from valvepoint.tuning.race import Race
from valvepoint.tuning.ranks import ranked
from valvepoint.tuning.space import Choice, Dimension, Interval, Setting, Space

_LEAST = 8  # candidates from which a forest is worth fitting
_TREES = 40
_FOLDS = 4
_SHUFFLES = 10
_CLEAR = 0.05  # the least share that earns a range
_EDGE = 0.1  # of an interval
_BEST_PART = 4  # the best one in so many candidates give the range


def parameter_rows(race: Race) -> list[dict[str, Any]]:
    """Most important first. Importances are None if the race cannot tell them."""
    ranks = ranked(race.first_trials())
    scored = [
        (candidate.setting, score)
        for candidate, score in zip(race.candidates, ranks.mean(axis=(1, 2)), strict=True)
        if _inside(race.space, candidate.setting)
    ]
    shares: dict[str, float] = {}
    if settings_differ(ranks):
        shares = _shares(race.space, *zip(*scored, strict=True))
    scored.sort(key=lambda pair: pair[1])
    best = [setting for setting, _ in scored[: math.ceil(len(scored) / _BEST_PART)]]
    rows = []
    for name in sorted(race.space, key=lambda name: -shares.get(name, 0)):
        dimension = race.space[name]
        values = [setting[name] for setting in best]
        is_clear = shares.get(name, 0) >= _CLEAR
        rows.append(
            {
                "parameter": name,
                "space": str(dimension),
                "ordered": dimension.ordered,
                "log": isinstance(dimension, Interval) and dimension.log,
                "importance": shares.get(name),
                "good": _good(dimension, values) if is_clear else None,
                "at_edge": is_clear and _at_edge(dimension, values),
            }
        )
    return rows


def settings_differ(ranks: Array) -> bool:
    """Whether candidates differ by more than seeds do, by Kruskal and Wallis's test.

    Without this, noise alone would be shared out among the parameters.
    """
    means = ranks.mean(axis=1)  # [candidate, seed]
    return bool(np.ptp(means) > 0 and stats.kruskal(*means).pvalue < LEVEL)


def _shares(space: Space, settings: Sequence[Setting], scores: Sequence[float]) -> dict[str, float]:
    """How much worse a forest predicts unseen candidates once a parameter is shuffled.

    Optuna's own measures are taken in the sample, where an idle parameter earns a share too.
    """
    if len(space) == 1:
        return dict.fromkeys(space, 1.0)
    if len(settings) < _LEAST:
        return {}
    from sklearn.ensemble import ExtraTreesRegressor

    blocks = [_columns(space[name], [setting[name] for setting in settings]) for name in space]
    owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    x = np.hstack(blocks)
    y = np.array(scores)
    rng = np.random.default_rng(0)
    rises = np.zeros(len(space))
    for fold in range(_FOLDS):
        unseen = np.arange(len(y)) % _FOLDS == fold
        forest = ExtraTreesRegressor(_TREES, random_state=0).fit(x[~unseen], y[~unseen])
        probes = np.tile(x[unseen], (_SHUFFLES, 1))
        truth = np.tile(y[unseen], _SHUFFLES)
        error = ((forest.predict(probes) - truth) ** 2).sum()
        for k in range(len(space)):
            shuffled = np.where(owner == k, rng.choice(x, len(probes)), probes)
            rises[k] += ((forest.predict(shuffled) - truth) ** 2).sum() - error
    rises = np.maximum(rises, 0)
    return dict(zip(space, (rises / rises.sum()).tolist(), strict=True)) if rises.any() else {}


def _columns(dimension: Dimension, values: list[Any]) -> Array:
    positions = np.array([dimension.position_of(value) for value in values], float)[:, None]
    if not dimension.ordered:
        return (positions == np.unique(positions)).astype(float)
    return stats.rankdata(positions, axis=0)  # the same on a log scale, and at any magnitude


def _good(dimension: Dimension, values: list[Any]) -> list[Any]:
    """The two ends of a range, or the choices."""
    if isinstance(dimension, Choice) and not dimension.ordered:
        return [dimension.values[k] for k in sorted(set(map(dimension.position_of, values)))]
    return [min(values), max(values)]


def _at_edge(dimension: Dimension, values: list[Any]) -> bool:
    if not isinstance(dimension, Interval):
        return False
    points = np.array([dimension.low, np.median(values), dimension.high])
    low, middle, high = np.log(points) if dimension.log else points
    return bool(min(middle - low, high - middle) < _EDGE * (high - low))


def _inside(space: Space, setting: Setting) -> bool:
    return all(
        name in setting and space[name].position_of(setting[name]) is not None for name in space
    )
