"""Descriptions of trials, and verdicts from rank tests.

Rank tests put an infeasible trial after every feasible one: leaving it out would reward it.
"""

import math
from collections import Counter
from collections.abc import Iterable
from functools import cache
from itertools import combinations, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.rank_tests import any_difference_test, rank_sum_test, signed_rank_test

ALPHA = 0.05
TIE = 1e-8  # relative: values this close differ only by the polish's tolerance
BETTER = "better"
WORSE = "worse"
UNSHOWN = "no difference shown"
TOO_FEW = "too few seeds"
_ALL_PAIRS = 10  # methods on one problem; more are each compared with the leader

Pair = tuple[str, str]


class Sample(NamedTuple):
    """One method's trials on one problem."""

    values: pd.Series  # by seed; infinite where infeasible
    search: Any  # two samples with one search share their draws, seed by seed


def describe(summary: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """The summary's statistics, with the mean's interval and the gain from the polish."""
    feasible = trials[trials["feasible"]]
    intervals = pd.DataFrame.from_dict(
        {
            key: mean_interval([values.to_numpy()], [1])[1:]
            for key, values in feasible.groupby("configuration_id")["value"]
        },
        orient="index",
        columns=["mean_low", "mean_high"],
        dtype="float64",
    )
    polished = feasible[feasible["feasible_before_polish"] & (feasible["polish"] != "none")]
    gains = polished["value_before_polish"] - polished["value"]
    keys = summary["configuration_id"]
    return summary.assign(
        **{name: keys.map(intervals[name]) for name in intervals},
        feasible_rate=summary["feasible"] / summary["trials"],
        polish_gain=keys.map(gains.groupby(polished["configuration_id"]).mean()),
    )


def holm(p_values: Array, family: int = 0) -> Array:
    """Holm's adjusted p-values. A NaN is no test, and stays NaN.

    They may be only some of a larger `family` of tests. The others then count as p = 1.
    """
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    count = len(order) + max(family - len(p_values), 0)
    factors = count - np.arange(len(order))
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * factors)
    return np.minimum(adjusted, 1)


def standings(trials: pd.DataFrame) -> list[str]:
    """The methods, the leader first: by median, and then by mean rank."""
    ranks = pd.Series(levels(ranked_values(trials).to_numpy()), trials.index).rank()
    order = ranks.groupby(trials["method"], sort=False).agg(["median", "mean"])
    return list(order.sort_values(["median", "mean"], kind="stable").index)


def samples_of(trials: pd.DataFrame) -> dict[str, Sample]:
    """By method, in the order of `standings`."""
    values = ranked_values(trials)
    rows = trials.groupby("method").indices
    if "seed" in trials:
        values = values.set_axis(pd.Index(trials["seed"]))
    searches = trials["search" if "search" in trials else "method"].to_numpy()
    return {
        method: Sample(values.iloc[rows[method]], searches[rows[method][0]])
        for method in standings(trials)
    }


def pairwise_tests(
    trials: pd.DataFrame, wanted: Iterable[Pair] = (), planned: Iterable[Pair] = ()
) -> pd.DataFrame:
    """One verdict for each pair of methods on each problem, with Holm's correction.

    The `planned` pairs were chosen before any result was seen, so those with one first method are
    a family of their own. All other pairs of the problem are one family. Among many methods, only
    the leader's pairs and those `wanted` are tested of that.
    """
    wanted = list(wanted)
    challengers = {frozenset(pair): pair[0] for pair in planned}
    tables = []
    for problem, group in trials.groupby("problem", sort=False):
        if group["method"].nunique() > 1:
            tables.append(_tests_on(problem, samples_of(group), wanted, challengers))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _tests_on(
    problem: str,
    samples: dict[str, Sample],
    wanted: list[Pair],
    challengers: dict[frozenset[str], str],
) -> pd.DataFrame:
    """In the order of `samples`. `challengers` names the family of each planned pair."""
    names = list(samples)
    every = list(combinations(names, 2))
    asked = {*map(frozenset, wanted), *challengers}
    pairs = every
    if len(names) > _ALL_PAIRS:
        pairs = [pair for pair in every if pair[0] == names[0] or frozenset(pair) in asked]
    tests = pd.DataFrame(
        {"problem": problem, "method": a, "against": b} | compare(samples[a], samples[b])
        for a, b in pairs
    )
    sizes = Counter(challengers.get(frozenset(pair), "") for pair in every)
    families = pd.Series([challengers.get(frozenset(pair), "") for pair in pairs])
    return pd.concat(judged(own, sizes[name]) for name, own in tests.groupby(families)).sort_index()


def compare(ours: Sample, theirs: Sample) -> dict[str, Any]:
    """A two-sided test. `a12` is the chance that a trial of ours beats one of theirs.

    `difference` is our mean less theirs, with its 95% t interval, if every trial is feasible.
    """
    from scipy import stats

    a = ours.values
    b = theirs.values
    shared = a.index.intersection(b.index)
    paired = ours.search == theirs.search and 2 * len(shared) >= min(len(a), len(b))
    x, y = (side.to_numpy() for side in ((a[shared], b[shared]) if paired else (a, b)))
    first, second = np.split(levels(np.append(x, y)), [len(x)])
    if paired:
        steps = _paired_steps(x, y)[first != second]
        tied = not len(steps)
        least = 2.0 ** (1 - len(x))
        a12 = float(np.mean((first < second) + 0.5 * (first == second)))
        lead = -float(np.sum(np.sign(steps) * stats.rankdata(np.abs(steps))))
        p = signed_rank_test(steps)
    else:
        tied = not (first.any() or second.any())
        least = 2 / math.comb(len(x) + len(y), len(x))
        beaten = stats.rankdata(np.append(first, second))[: len(x)].sum() - math.comb(len(x) + 1, 2)
        a12 = 1 - float(beaten) / (len(x) * len(y))
        lead = a12 - 0.5
        p = rank_sum_test([(first, second)])
    single = min(len(x), len(y)) < 2
    return {
        "test": "Wilcoxon, paired" if paired else "Mann-Whitney",
        "trials": len(x),
        "against_trials": len(y),
        **_difference(x, y, paired),
        "a12": a12,
        "p": np.nan if single else p,
        "note": "one seed: no test" if single else "all tied" if tied else None,
        "lead": lead,  # positive if the test leans our way
        "least_p": least,  # that samples of these sizes can give
    }


def judged(tests: pd.DataFrame, family: int = 0) -> pd.DataFrame:
    """Rows of `compare` of one family, with its size, Holm's correction and a verdict each."""
    family = max(family, len(tests))
    adjusted = holm(tests["p"].to_numpy(), family)
    hopeless = tests["p"].isna() | (tests["least_p"] * family >= ALPHA)
    verdicts = np.select(
        [(adjusted < ALPHA) & (tests["lead"] > 0), adjusted < ALPHA, hopeless],
        [BETTER, WORSE, TOO_FEW],
        UNSHOWN,
    )
    kept = tests.drop(columns=["lead", "least_p", "note"])
    return kept.assign(family=family, p_holm=adjusted, verdict=verdicts, note=tests["note"])


def seen_from(tests: pd.DataFrame) -> pd.DataFrame:
    """Each test twice: once from the side of each of its methods."""
    if not len(tests):
        return pd.DataFrame(columns=["problem", "method", "against", "verdict", "p_holm"])
    swaps = {"method": "against", "trials": "against_trials", "difference_low": "difference_high"}
    swaps["evaluations"] = "against_evaluations"
    turned = tests.rename(columns=swaps | {new: old for old, new in swaps.items()})
    turned[["difference", "difference_low", "difference_high"]] *= -1
    turned["a12"] = 1 - turned["a12"]
    turned["verdict"] = turned["verdict"].replace({BETTER: WORSE, WORSE: BETTER})
    return pd.concat([tests, turned], ignore_index=True)


def _medians(trials: pd.DataFrame) -> pd.DataFrame:
    """By problem and method."""
    grouped = ranked_values(trials).groupby([trials["problem"], trials["method"]], sort=False)
    return grouped.agg(lambda values: np.median(values.to_numpy())).unstack()


def signed_ranks(trials: pd.DataFrame, reference: str) -> pd.DataFrame:
    """By method, Wilcoxon's test of its medians against the reference's, across the problems.

    `r_plus` adds up the ranks of the problems on which the method is better. Problems have scales
    of their own, so a difference counts as a share of the larger median. Ties are left out.
    """
    from scipy import stats

    medians = _medians(trials)
    rows = {}
    for method in medians.columns.drop(reference):
        both = medians[[method, reference]].dropna().to_numpy()
        both = both[np.array([levels(pair).any() for pair in both], dtype=bool)]
        sizes = np.abs(np.where(np.isfinite(both), both, 0)).max(axis=1)
        shares = both / np.where(sizes > 0, sizes, 1)[:, None]
        steps = _paired_steps(*shares.T) if len(both) else np.empty(0)
        ranks = stats.rankdata(np.abs(steps))
        rows[method] = ranks[steps < 0].sum(), ranks[steps > 0].sum(), signed_rank_test(steps)
    table = pd.DataFrame(rows.values(), list(rows), ["r_plus", "r_minus", "p"])
    return table.assign(p_holm=holm(table["p"].to_numpy()))


def median_places(trials: pd.DataFrame) -> pd.DataFrame:
    """By contested problem, the rank of each median, for the methods that ran on all of them."""
    medians = _medians(trials)
    medians = medians[medians.notna().sum(axis=1) > 1].dropna(axis=1)
    if medians.shape[1] < 2 or not len(medians):
        return pd.DataFrame()
    places = [levels(row) for row in medians.to_numpy()]
    return pd.DataFrame(places, medians.index, medians.columns).rank(axis=1)


def friedman_ranks(trials: pd.DataFrame) -> pd.DataFrame:
    """The means of `median_places`, and their test."""
    ranks = median_places(trials)
    if len(ranks) < 2:
        return pd.DataFrame()
    places = ranks.to_numpy()
    problems, methods = ranks.shape
    first = trials.drop_duplicates("method").set_index("method")
    searches = list(first.loc[ranks.columns, "search"] if "search" in first else ranks.columns)
    spread = math.sqrt(methods * (methods + 1) / (12 * problems))
    table = pd.DataFrame(
        {
            "method": ranks.columns,
            "mean_rank": places.mean(axis=0),
            "problems": problems,
            "friedman_statistic": _friedman_statistic(places, searches),
            "friedman_p": friedman_test(places, searches) if methods > 2 else np.nan,
            # Nemenyi's, as in Demšar (2006)
            "critical_difference": _range_quantile(methods) * spread,
        }
    )
    return table.sort_values("mean_rank", kind="stable", ignore_index=True)


def _friedman_statistic(places: Array, searches: list[str]) -> float:
    """Corrected for ties. Polishes of one search are tested otherwise, and have none."""
    methods = len(searches)
    if methods < 3 or len(set(searches)) < methods:
        return np.nan
    centred = places - (methods + 1) / 2
    spread = np.sum(centred**2)
    return float((methods - 1) * np.sum(centred.sum(axis=0) ** 2) / spread) if spread else 0.0


def friedman_test(places: Array, searches: list[str]) -> float:
    """p for ranks by problem and method, given each method's search.

    Polishes of one search move together, and would count its luck twice. So they are tested in
    pairs, the searches with one polish each, and the least p is corrected for all these tests.
    """
    columns: dict[str, list[int]] = {}
    for column, search in enumerate(searches):
        columns.setdefault(search, []).append(column)
    layers = ([c for c in layer if c is not None] for layer in zip_longest(*columns.values()))
    groups = [layer for layer in layers if len(layer) > 1]
    groups += [list(pair) for own in columns.values() for pair in combinations(own, 2)]
    least = min(any_difference_test(list(places[:, group, None])) for group in groups)
    return min(1.0, least * len(groups))


def mean_interval(samples: list[Array], signs: Iterable[float]) -> tuple[float, float, float]:
    """A weighted sum of independent samples' means, and its 95% interval by Satterthwaite."""
    weights = np.array(list(signs))
    sizes = np.array([len(sample) for sample in samples])
    if not sizes.all():
        return np.nan, np.nan, np.nan
    centre = float(weights @ [sample.mean() for sample in samples])
    if sizes.min() < 2:
        return centre, np.nan, np.nan
    from scipy.special import stdtrit

    parts = weights**2 * [sample.var(ddof=1) for sample in samples] / sizes
    variance = parts.sum()
    if not variance:
        return centre, centre, centre
    freedom = 1 / ((parts / variance) ** 2 / (sizes - 1)).sum()
    margin = float(stdtrit(freedom, 1 - ALPHA / 2) * math.sqrt(variance))
    return centre, centre - margin, centre + margin


def ranked_values(trials: pd.DataFrame) -> pd.Series:
    return trials["value"].where(trials["feasible"], np.inf)


def is_below(value: Any, bound: Any) -> Any:
    """By more than rounding. False where there is no bound."""
    return value < bound - TIE * np.maximum(np.abs(bound), 1)


def levels(values: Array) -> Array:
    """Whole numbers in the order of `values`, equal where those are tied."""
    distinct, index = np.unique(values, return_inverse=True)
    found = np.zeros(len(distinct))
    first = distinct[0]
    for k, value in enumerate(distinct[1:], 1):
        rises = value - first > TIE * abs(first)
        found[k] = found[k - 1] + rises
        first = value if rises else first
    return found[index]


@cache
def _range_quantile(methods: int) -> float:
    from scipy import stats

    return float(stats.studentized_range.ppf(1 - ALPHA, methods, np.inf))


def _paired_steps(ours: Array, theirs: Array) -> Array:
    """Differences by seed. Where only one side is feasible, the step exceeds every other."""
    both = np.isfinite(ours) & np.isfinite(theirs)
    steps = np.where(both, ours, 0) - np.where(both, theirs, 0)
    return np.where(both, steps, np.where(ours < theirs, -1, 1) * (2 * np.abs(steps).max() + 1))


def _difference(ours: Array, theirs: Array, paired: bool) -> dict[str, float]:
    found = np.nan, np.nan, np.nan
    if np.isfinite(ours).all() and np.isfinite(theirs).all():
        found = (
            mean_interval([ours - theirs], [1])
            if paired
            else mean_interval([ours, theirs], [1, -1])
        )
    return dict(zip(("difference", "difference_low", "difference_high"), found, strict=True))
