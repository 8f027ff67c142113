"""Trials as ranks within their problem: a scale that no problem and no outlier dominates."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from valvepoint.algebra.arrays import Array

FEASIBLE, INFEASIBLE, FAILED = range(3)
COLUMNS = ["status", "feasible", "value", "max_violation", "evaluations"]
COLUMNS += ["search_seconds", "polish_seconds"]
# `value` is the violation of an infeasible trial, and 0 for a failed one.
TRIAL = np.dtype([("tier", "i1"), ("value", "f8"), ("evaluations", "f8"), ("seconds", "f8")])
Trials = NDArray[np.void]  # of TRIAL: [problem, seed]

_TIE = 1e-8  # relative: closer values differ only by the polish's tolerance


def as_trial(row: Mapping[str, Any]) -> tuple[int, float, float, float]:
    if row["status"] != "ok":
        return FAILED, 0.0, np.nan, np.nan
    spent = row["evaluations"], row["search_seconds"] + row["polish_seconds"]
    if row["feasible"]:
        return FEASIBLE, row["value"], *spent
    return INFEASIBLE, row["max_violation"], *spent


def ranked(rivals: Sequence[Trials]) -> Array:
    """[rival, problem, seed]: each trial's rank among all on its problem, from 0 (best) to 1.

    Equal seeds share no random numbers between settings, so there is nothing to pair.
    """
    trials = np.stack(rivals, axis=1)
    ranks = [_ranks(pool.ravel()).reshape(pool.shape) for pool in trials]
    return np.stack(ranks, axis=1)


def scores(rivals: Sequence[Trials]) -> Array:
    """Each rival's mean rank. Rounded, so that the order of a sum breaks no tie."""
    return ranked(rivals).mean(axis=(1, 2)).round(12)


def _ranks(pool: Trials) -> Array:
    order = np.lexsort((pool["value"], pool["tier"]))
    tier = pool["tier"][order]
    value = pool["value"][order]
    rises = (np.diff(tier) > 0) | (np.diff(value) > _TIE * np.abs(value[1:]))
    levels = np.empty(len(pool))
    levels[order] = np.append(0, np.cumsum(rises))
    return (stats.rankdata(levels) - 0.5) / len(pool)
