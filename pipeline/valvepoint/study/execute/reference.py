"""A reference front: points of the true front, each found by `auto` under caps, with its gap."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.errors import InputError
from valvepoint.model.objectives import SUM, Objective, check_objective
from valvepoint.study.execute.trial import run_trial
from valvepoint.study.plan.configuration import Configuration

Point = dict[str, Any]  # each objective's value, the one that was `minimised`, and its `gap`


def reference_points(configuration: Configuration, count: int) -> Iterator[Point]:
    """From about `count` solves: the ends, then each pair's trade-off, then those of more.

    The caps of each solve lie halfway between two known points, where the front is emptiest.
    """
    # The cost goes first, so that it is never capped: not every cost can be.
    names = sorted(configuration.objective.front, key=lambda name: name != "cost")
    found = []
    for name in names:
        end = _least(configuration, name, {})
        if end is None:
            raise InputError(
                f"auto found no feasible schedule of {configuration.system.name} for the least "
                f"{name}. Give it more seconds with time_limit."
            )
        found.append(end)
        yield end
    groups = [own for size in range(2, len(names) + 1) for own in combinations(names, size)]
    shares = np.array([(len(own) - 1) ** 2 for own in groups])
    solves = np.ceil((count - len(names)) * shares / shares.sum()).astype(int)
    for own, quota in zip(groups, solves, strict=True):
        known = [point for point in found if point["aims"] <= set(own)]
        tried: list[Array] = []
        for _ in range(quota):
            values = np.array([[point[name] for name in own] for point in known])
            tried.append(_emptiest(values, tried))
            caps = dict(zip(own[1:], tried[-1][1:].tolist(), strict=True))
            point = _least(configuration, own[0], caps)
            if point:
                known.append(point)
                found.append(point)
                yield point


def _least(configuration: Configuration, name: str, caps: dict[str, float]) -> Point | None:
    objective = Objective(SUM, weights=((name, 1.0),), caps=tuple(sorted(caps.items())))
    check_objective(configuration.system, objective)
    try:
        outcome = run_trial(replace(configuration, objective=objective), 0)
    except InputError:
        if not caps:
            raise
        return None  # between two points of a front that is not convex, no schedule may exist
    final = outcome.final
    if not final.feasible:
        return None
    bound = outcome.searched.lower_bound
    gap = np.nan if bound is None else (final.value - bound) / max(abs(final.value), 1e-12)
    values = {each: final.score.quantities[each] for each in configuration.objective.front}
    return values | {"minimised": name, "gap": gap, "aims": {name, *caps}}


def _emptiest(points: Array, tried: list[Array]) -> Array:
    """The midpoint of two `points[point, objective]` that is furthest from all, and from `tried`.

    Distances are measured across the front, so that a midpoint far behind it counts for nothing.
    """
    from scipy.spatial import KDTree

    ranges = np.ptp(points, axis=0)
    ranges[ranges == 0] = 1.0

    def across(values: Array) -> Array:
        scaled = values / ranges
        return scaled - scaled.mean(axis=1, keepdims=True)

    first, second = np.triu_indices(len(points), 1)
    midpoints = (points[first] + points[second]) / 2
    distances, _ = KDTree(across(np.vstack([points, *tried]))).query(across(midpoints))
    return midpoints[distances.argmax()]
