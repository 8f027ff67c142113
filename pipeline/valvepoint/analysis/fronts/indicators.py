"""How good each method's fronts are, seed by seed, and the tests and ranks that follow."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import permutations
from typing import Any

import moocore
import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.fronts.trade_offs import TradeOff, own_fronts
from valvepoint.analysis.methods.budgets import UNEQUAL, counts_evaluations, with_budgets
from valvepoint.analysis.results import Results
from valvepoint.analysis.statistics import Pair, pairwise_tests
from valvepoint.study.store.references.fronts import hypervolume

ALL_METHODS = "all"
EQUAL_SIZE = "hypervolume_at_equal_size"
SHARE = "hypervolume_share"  # of the reference front's
TESTED = {"hypervolume": -1, EQUAL_SIZE: -1, "igd": 1, "igd_plus": 1}  # the sign makes less better
INDICATORS = "hypervolume", SHARE, EQUAL_SIZE, "igd_plus", "igd", "spacing", "spread"


def thinned(front: Array, size: int) -> Array:
    """At most `size` points, evenly spread.

    To choose them by their hypervolume would still favour the front with more to choose from.
    """
    if len(front) <= size:
        return front
    if front.shape[1] == 2:
        places = np.linspace(0, len(front) - 1, size) if size > 1 else np.array([len(front) // 2])
        return front[front[:, 0].argsort()[places.round().astype(int)]]
    chosen = [int(front[:, 0].argmin())]
    distances = np.full(len(front), np.inf)
    while len(chosen) < size:  # each next point is the furthest from those before
        distances = np.minimum(distances, np.linalg.norm(front - front[chosen[-1]], axis=1))
        chosen.append(int(distances.argmax()))
    return front[chosen]


def measured(front: Array, target: Array) -> dict[str, float]:
    """Of a normalised front, against the normalised points that it should reach."""
    from pymoo.indicators.spacing import SpacingIndicator

    if not len(front):
        return {"hypervolume": 0.0, "igd_plus": np.inf, "igd": np.inf}
    covered = np.ptp(np.clip(front, target.min(axis=0), target.max(axis=0)), axis=0)
    ranges = np.ptp(target, axis=0)
    return {
        "hypervolume": hypervolume(front),
        "igd_plus": float(moocore.igd_plus(front, ref=target)),
        "igd": float(moocore.igd(front, ref=target)),
        "spacing": float(SpacingIndicator().do(front)) if len(front) > 1 else np.nan,
        "spread": float(np.sqrt(np.mean((covered[ranges > 0] / ranges[ranges > 0]) ** 2))),
    }


def coverage(ours: Array, theirs: Array) -> float:
    """Zitzler and Thiele's C: the share of their points than which one of ours is nowhere worse."""
    if not len(theirs):
        return np.nan
    return float((ours[:, None] <= theirs).all(axis=2).any(axis=0).mean())


def seed_fronts(trade_off: TradeOff) -> Iterator[tuple[pd.DataFrame, Array]]:
    """The trials of each method and seed, with their normalised front.

    That front joins the seed's trials over the swept objectives. A seed that lacks one is left out.
    """
    points = dict(list(trade_off.points.groupby(["method", "seed"])[trade_off.normalised]))
    for method, trials in trade_off.trials.groupby("method", sort=False):
        objectives = trials["problem"].nunique()
        if objectives < 2 and trials["front"].isna().all():
            continue
        for seed, own in trials.groupby("seed"):
            front = np.empty((0, len(trade_off.objectives)))
            if (method, seed) in points:
                front = moocore.filter_dominated(points[method, seed].to_numpy())
            if len(own) >= objectives:
                yield own, front


def volumes(trade_off: TradeOff) -> list[dict[str, Any]]:
    """The hypervolume of all points together, and of each method's over all its seeds."""
    return [
        {"system": trade_off.system, "method": method, "points": len(front)}
        | {"hypervolume": hypervolume(front[trade_off.normalised].to_numpy())}
        for method, front in [(ALL_METHODS, trade_off.front), *own_fronts(trade_off).items()]
    ]


def indicators(trade_off: TradeOff) -> pd.DataFrame:
    """A row for each method and seed.

    Hypervolume and IGD reward more points, so fronts of unequal size are also cut to a common one.
    """
    target = trade_off.target
    found = list(seed_fronts(trade_off))
    rows = []
    for trials, front in found:
        first = trials.iloc[0]
        is_counted = bool(counts_evaluations(trials.head(1)).iloc[0])
        rows.append(
            {"system": trade_off.system, **first[["method", "search", "seed"]]}
            | {"trials": len(trials), "points": len(front), **measured(front, target)}
            | {"evaluations": trials["evaluations"].sum() if is_counted else np.nan}
            | {"search_seconds": trials["search_seconds"].sum()}
        )
    table = pd.DataFrame(rows)
    if rows and trade_off.has_reference:
        table[SHARE] = table["hypervolume"] / hypervolume(target)
    if any(len(front) for _, front in found):
        sizes = table[table["points"] > 0].groupby("method")["points"].median()
        if sizes.max() > UNEQUAL * sizes.min():
            table["equal_size"] = size = int(sizes.min())
            table[EQUAL_SIZE] = [hypervolume(thinned(front, size)) for _, front in found]
    return table


def coverages(trade_off: TradeOff) -> list[dict[str, Any]]:
    """For each pair of methods, the mean coverage over the seeds that both have."""
    fronts: dict[str, dict[int, Array]] = {}
    for trials, front in seed_fronts(trade_off):
        fronts.setdefault(trials["method"].iloc[0], {})[trials["seed"].iloc[0]] = front
    rows = []
    for (method, ours), (against, theirs) in permutations(fronts.items(), 2):
        shares = pd.Series([coverage(ours[k], theirs[k]) for k in ours if k in theirs], dtype=float)
        names = {"system": trade_off.system, "method": method, "against": against}
        rows.append(names | {"coverage": shares.mean()})
    return rows


def indicator_tests(by_seed: pd.DataFrame, planned: Iterable[Pair] = ()) -> pd.DataFrame:
    """The rows of `indicators`, tested as values are."""
    planned = list(planned)
    rows = by_seed.assign(problem=by_seed["system"], feasible=True)
    tables = []
    for indicator, sign in TESTED.items():
        if indicator not in rows:
            continue
        values = rows.assign(value=sign * rows[indicator]).dropna(subset="value")
        tests = with_budgets(pairwise_tests(values, planned=planned), rows)
        if len(tests):
            tests.insert(1, "indicator", indicator)
            ends = np.sort(sign * tests[["difference_low", "difference_high"]].to_numpy(), axis=1)
            tests[["difference_low", "difference_high"]] = ends
            tables.append(tests.assign(difference=sign * tests["difference"]))
    return pd.concat(tables).rename(columns={"problem": "system"}) if tables else pd.DataFrame()


def deciding(by_seed: pd.DataFrame) -> pd.Series:
    """By row, the hypervolume that ranks the methods: that at equal size, where there is one."""
    return by_seed.get(EQUAL_SIZE, by_seed["hypervolume"]).fillna(by_seed["hypervolume"])


def valued_by_fronts(results: Results, found: list[TradeOff], by_seed: pd.DataFrame) -> Results:
    """The trials that have fronts, with minus the deciding hypervolume as their value."""
    values = by_seed[["system", "method", "seed"]].assign(value=-deciding(by_seed))
    trials = pd.concat(each.trials.assign(label=each.system) for each in found)
    trials = trials[trials["front"].notna()].drop(columns="value").assign(feasible=True)
    trials = trials.merge(values.rename(columns={"system": "label"}))
    own = results.only(trials["configuration_id"].unique())
    return replace(own, trials=trials, summary=own.summary.assign(lower_bound=np.nan))
