"""The trade-off between cost and emission: fronts, their indicators, and the best compromise."""

from dataclasses import dataclass
from typing import Any

import moocore
import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.methods.budgets import UNEQUAL, counts_evaluations, with_budgets
from valvepoint.analysis.objectives import is_classical
from valvepoint.analysis.operation import NOTICED
from valvepoint.analysis.results import Results, joined
from valvepoint.analysis.statistics import TIE, pairwise_tests
from valvepoint.model.objectives import KINDS, Extremes
from valvepoint.model.terms.unserved import Unserved

REFERENCE = 1.1  # of the hypervolume, in both normalised values
ALL_METHODS = "all"
EQUAL_SIZE = "hypervolume_at_equal_size"
INDICATORS = {"hypervolume": -1, EQUAL_SIZE: -1, "igd": 1}  # the sign that makes less better
_GOALS = ["cost", "emission"]
_NORMALISED = ["nofv_cost", "nofv_emission"]


@dataclass(frozen=True)
class TradeOff:
    """Of one system under one set of constraints.

    A point is a trial's own schedule, or number `front_point`, from 1, of the front that it stored.
    """

    system: str  # its label
    system_id: str
    periodic: bool
    trials: pd.DataFrame
    points: pd.DataFrame  # method, seed, trial_id, front_point, cost, emission, and both normalised
    front: pd.DataFrame  # the non-dominated points, by rising cost
    left_out: int = 0  # points with more unserved and surplus energy than the least


def trade_offs(results: Results) -> list[TradeOff]:
    """Wherever several objectives, or a multi-objective search, gave two such points or more."""
    found = []
    for label, trials in results.without_relaxations().trials.groupby("system_label", sort=False):
        trials = _of_cost_and_emission(trials)
        if trials["problem"].nunique() < 2 and trials["front"].isna().all():
            continue
        every = _points(trials)
        points = _serving_most(results, trials, every)
        if not len(points) or len(front := non_dominated(points)) < 2:
            continue
        system_id = trials["system_id"].iloc[0]
        periodic = bool(trials["periodic"].iloc[0])
        ends = *front["cost"].iloc[[0, -1]], *front["emission"].iloc[[-1, 0]]
        extremes = results.extremes(system_id, periodic) or Extremes(*ends)
        points[_NORMALISED] = np.transpose(extremes.normalize(points["cost"], points["emission"]))
        parts = trials, points, points.loc[front.index], len(every) - len(points)
        found.append(TradeOff(label, system_id, periodic, *parts))
    return found


def _of_cost_and_emission(trials: pd.DataFrame) -> pd.DataFrame:
    """Those that aim at this trade-off. Its two ends alone are a payoff table, and no front."""
    firsts = trials.drop_duplicates("problem")
    problems = [row["problem"] for _, row in firsts.iterrows() if is_classical(row)]
    has_front = trials["front"].notna()
    if len(problems) < 3 and not (has_front.any() or firsts["objective"].isin(KINDS).all()):
        problems = []
    return trials[trials["problem"].isin(problems) | has_front]


def non_dominated(points: pd.DataFrame) -> pd.DataFrame:
    """By rising cost. Of points that differ only by rounding, one is kept."""
    front = points[moocore.is_nondominated(points[_GOALS].to_numpy())].sort_values("cost")
    steps = front[_GOALS].diff().abs() / front[_GOALS].abs()
    return front[~(steps <= 100 * TIE).all(axis=1)]


def hypervolume(normalised: Array) -> float:
    if not len(normalised):
        return 0.0
    return float(moocore.hypervolume(normalised, ref=[REFERENCE, REFERENCE]))


def thinned(front: Array, size: int) -> Array:
    """At most `size` points, at even steps from end to end.

    To choose them by their hypervolume would still favour the front with more to choose from.
    """
    places = np.linspace(0, len(front) - 1, size) if size > 1 else np.array([len(front) // 2])
    return front if len(front) <= size else front[front[:, 0].argsort()[places.round().astype(int)]]


def compromises(front: pd.DataFrame) -> dict[str, pd.Series]:
    """The fuzzy rule takes the greatest sum of memberships; the other, the most equal NOFVs."""
    normalised = front[_NORMALISED].to_numpy()
    return {
        "fuzzy": front.iloc[(1 - normalised).clip(0, 1).sum(axis=1).argmax()],
        "equal NOFV": front.iloc[np.abs(normalised[:, 0] - normalised[:, 1]).argmin()],
    }


def own_fronts(trade_off: TradeOff) -> dict[str, pd.DataFrame]:
    """By method, the non-dominated points of all its trials; nothing if there is only one."""
    methods = list(trade_off.points.groupby("method", sort=False))
    return {method: non_dominated(points) for method, points in methods if methods[1:]}


def volumes(trade_off: TradeOff) -> list[dict[str, Any]]:
    """The hypervolume of all points together, and of each method's over all its seeds."""
    return [
        {"system": trade_off.system, "method": method, "points": len(front)}
        | {"hypervolume": hypervolume(front[_NORMALISED].to_numpy())}
        for method, front in [(ALL_METHODS, trade_off.front), *own_fronts(trade_off).items()]
    ]


def indicators(trade_off: TradeOff) -> pd.DataFrame:
    """Hypervolume and IGD of the front that each method found with each seed, on one scale.

    That front joins the seed's trials over the swept objectives. A seed that lacks one is left out.
    Both indicators reward more points, so fronts of unequal size are also cut to a common one.
    """
    target = trade_off.front[_NORMALISED].to_numpy()
    rows = []
    kept = []
    fronts = dict(list(trade_off.points.groupby(["method", "seed"])[_NORMALISED]))
    for method, trials in trade_off.trials.groupby("method", sort=False):
        objectives = trials["problem"].nunique()
        if objectives < 2 and trials["front"].isna().all():
            continue
        counted = bool(counts_evaluations(trials.head(1)).iloc[0])
        for seed, own in trials.groupby("seed"):
            if len(own) < objectives:
                continue
            front = np.empty((0, 2))
            if (method, seed) in fronts:
                front = moocore.filter_dominated(fronts[method, seed].to_numpy())
            kept.append(front)
            rows.append(
                {"system": trade_off.system, "method": method, "search": own["search"].iloc[0]}
                | {"seed": seed, "trials": objectives, "points": len(front)}
                | {"hypervolume": hypervolume(front)}
                | {"igd": float(moocore.igd(front, ref=target)) if len(front) else np.inf}
                | {"evaluations": own["evaluations"].sum() if counted else np.nan}
                | {"search_seconds": own["search_seconds"].sum()}
            )
    table = pd.DataFrame(rows)
    if any(map(len, kept)):
        sizes = table[table["points"] > 0].groupby("method")["points"].median()
        if sizes.max() > UNEQUAL * sizes.min():
            table["equal_size"] = size = int(sizes.min())
            table[EQUAL_SIZE] = [hypervolume(thinned(front, size)) for front in kept]
    return table


def indicator_tests(by_seed: pd.DataFrame) -> pd.DataFrame:
    """The rows of `indicators`, tested as values are."""
    rows = by_seed.assign(problem=by_seed["system"], feasible=True)
    tables = []
    for indicator, sign in INDICATORS.items():
        if indicator not in rows:
            continue
        values = rows.assign(value=sign * rows[indicator]).dropna(subset="value")
        tests = with_budgets(pairwise_tests(values), rows)
        if len(tests):
            tests.insert(1, "indicator", indicator)
            ends = np.sort(sign * tests[["difference_low", "difference_high"]].to_numpy(), axis=1)
            tests[["difference_low", "difference_high"]] = ends
            tables.append(tests.assign(difference=sign * tests["difference"]))
    return pd.concat(tables).rename(columns={"problem": "system"}) if tables else pd.DataFrame()


def schedules_of(results: Results, points: pd.DataFrame) -> dict[Any, Array]:
    """All decisions, by the index of `points`. A front of an earlier release has none."""
    is_own = points["front_point"].isna()
    ids = points.loc[is_own, "trial_id"]
    own, others = (results.lists(ids, name) for name in ("schedule", "other_decisions"))
    found = {key: joined(own[trial], others.get(trial, ())) for key, trial in ids.items()}
    ids = points.loc[~is_own, "trial_id"]
    stored, others = (results.lists(ids, f"front_{k}") for k in ("schedules", "other_decisions"))
    for point in points[~is_own].itertuples():
        if point.trial_id in stored:
            place = point.front_point - 1
            more = others.get(point.trial_id)
            found[point.Index] = joined(stored[point.trial_id][place], more[place] if more else ())
    return found


def _serving_most(results: Results, trials: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """A point that sheds load is cheaper and cleaner, and must not beat one that serves it."""
    if not len(points) or trials[["unserved_price", "surplus_price"]].isna().all(axis=None):
        return points
    system = results.system(trials["system_id"].iloc[0])
    term = next(term for term in system.terms if isinstance(term, Unserved))
    columns = [system.decisions.place[name] for *_, names in term.kinds(system) for name in names]
    tables = schedules_of(results, points)
    missed = pd.Series({k: system.hours @ x[:, columns].sum(axis=1) for k, x in tables.items()})
    return points[missed[points.index] <= missed.min() + NOTICED * system.hours.sum()].copy()


def _points(trials: pd.DataFrame) -> pd.DataFrame:
    """Each feasible trial's own schedule, and the front that any trial may have stored."""
    names = ["method", "seed", "trial_id"]
    stored = [
        {name: getattr(trial, name) for name in names} | {"front_point": number, **point}
        for trial in trials[trials["front"].notna()].itertuples()
        for number, point in enumerate(trial.front, 1)
    ]
    own = trials.loc[trials["feasible"], names + _GOALS]
    points = pd.concat([own, pd.DataFrame(stored)] if stored else [own], ignore_index=True)
    return points.reindex(columns=[*names, "front_point", *_GOALS]).astype({"front_point": "Int64"})
