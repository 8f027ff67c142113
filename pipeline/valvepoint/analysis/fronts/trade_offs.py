"""The trade-offs that a study found: their points, their fronts, and the best compromise."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import moocore
import numpy as np
import pandas as pd

from valvepoint.algebra.arrays import Array
from valvepoint.analysis.objectives import weighs_only
from valvepoint.analysis.operation import NOTICED
from valvepoint.analysis.results import Results, joined
from valvepoint.analysis.statistics import TIE
from valvepoint.model.objectives import COST_AND_EMISSION, KINDS
from valvepoint.model.terms.unserved import Unserved
from valvepoint.study.store.labels import front_words
from valvepoint.study.store.references.fronts import (
    Scale,
    objectives_of,
    points_of,
    reference_scale,
)

_NOFV = "nofv_"  # before an objective's name, for its normalised value


@dataclass(frozen=True)
class TradeOff:
    """Of some objectives on one system, under one set of constraints.

    A point is a trial's own schedule, or number `front_point`, from 1, of the front that it stored.
    """

    system: str  # its label
    system_id: str
    periodic: bool
    objectives: list[str]
    trials: pd.DataFrame
    points: pd.DataFrame  # method, seed, trial_id, front_point, the objectives, and `normalised`
    front: pd.DataFrame  # the non-dominated points, in the order of the first objective
    scale: Scale
    left_out: int = 0  # points with more unserved and surplus energy than the least

    @property
    def normalised(self) -> list[str]:
        return [_NOFV + name for name in self.objectives]

    @property
    def has_reference(self) -> bool:
        return self.scale.reference is not None

    @property
    def target(self) -> Array:
        """Normalised: the reference front, or else the joint one."""
        if self.scale.reference is None:
            return self.front[self.normalised].to_numpy()
        return self.scale.normalised(self.scale.reference)


def trade_offs(results: Results) -> list[TradeOff]:
    """Wherever several objectives, or a search for a front, gave two such points or more."""
    found = []
    every_trial = results.without_relaxations().trials
    for _, trials in every_trial.groupby(["system_label", "front_objectives"], sort=False):
        first = trials.iloc[0]
        names = objectives_of(first)
        trials = _aiming_at(trials, names)
        if trials["problem"].nunique() < 2 and trials["front"].isna().all():
            continue
        every = _points(trials, names)
        points = _serving_most(results, trials, every)
        if not len(points) or len(front := non_dominated(points, names)) < 2:
            continue
        scale = _scale(results, first, front[names].to_numpy())
        points[[_NOFV + name for name in names]] = scale.normalised(points[names].to_numpy())
        found.append(
            TradeOff(
                system=" ".join([first["system_label"], *front_words(first)]),
                system_id=first["system_id"],
                periodic=bool(first["periodic"]),
                objectives=names,
                trials=trials,
                points=points,
                front=points.loc[front.index],
                scale=scale,
                left_out=len(every) - len(points),
            )
        )
    return found


def without_front_problems(results: Results) -> Results:
    """Where every method leaves a front, one point of it is no measure of any."""
    has_front = results.trials["front"].notna().groupby(results.trials["problem"]).all()
    is_kept = ~results.summary["problem"].isin(has_front.index[has_front])
    return results if is_kept.all() else results.only(results.summary["configuration_id"][is_kept])


def _scale(results: Results, trial: pd.Series, front: Array) -> Scale:
    """A reference front's, or else that of `objective=normalized`, or else the joint front's."""
    reference = reference_scale(trial, [study.path for study in results.studies])
    ends = results.extremes(trial["system_id"], bool(trial["periodic"]))
    if ends and tuple(objectives_of(trial)) == COST_AND_EMISSION and not reference:
        least = np.array([ends.cost_min, ends.emission_min])
        return Scale(least, np.array([ends.cost_max, ends.emission_max]))
    return reference or Scale.of(front)


def _aiming_at(trials: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Those that aim at this trade-off. Its two ends alone are a payoff table, and no front."""
    firsts = trials.drop_duplicates("problem")
    problems = [row["problem"] for _, row in firsts.iterrows() if weighs_only(row, names)]
    has_front = trials["front"].notna()
    if len(problems) < 3 and not (has_front.any() or firsts["objective"].isin(KINDS).all()):
        problems = []
    return trials[trials["problem"].isin(problems) | has_front]


def non_dominated(points: pd.DataFrame, names: Sequence[str] = COST_AND_EMISSION) -> pd.DataFrame:
    """In the order of the first objective. Of points that differ only by rounding, one is kept."""
    names = list(names)
    front = points[moocore.is_nondominated(points[names].to_numpy())].sort_values(names[0])
    steps = front[names].diff().abs() / front[names].abs()
    return front[~(steps <= 100 * TIE).all(axis=1)]


def compromises(front: pd.DataFrame) -> dict[str, pd.Series]:
    """The fuzzy rule takes the greatest sum of memberships; the other, the most equal NOFVs."""
    normalised = front.filter(regex=f"^{_NOFV}").to_numpy()
    return {
        "fuzzy": front.iloc[(1 - normalised).clip(0, 1).sum(axis=1).argmax()],
        "equal NOFV": front.iloc[np.ptp(normalised, axis=1).argmin()],
    }


def own_fronts(trade_off: TradeOff) -> dict[str, pd.DataFrame]:
    """By method, the non-dominated points of all its trials; nothing if there is only one."""
    methods = list(trade_off.points.groupby("method", sort=False))
    return {
        method: non_dominated(points, trade_off.objectives)
        for method, points in methods
        if methods[1:]
    }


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


def _points(trials: pd.DataFrame, objectives: list[str]) -> pd.DataFrame:
    """Each feasible trial's own schedule, and the front that any trial may have stored."""
    names = ["method", "seed", "trial_id"]
    own = trials[trials["feasible"]]
    further = [name for name in objectives if name not in COST_AND_EMISSION]
    if further:
        totals = [json.loads(text) for text in own["quantities"]]
        own = own.assign(**{name: [each[name] for each in totals] for name in further})
    parts = [own[names + objectives]]
    for _, trial in trials[trials["front"].notna()].iterrows():
        stored = pd.DataFrame(points_of(trial), columns=objectives)
        parts.append(stored.assign(**trial[names], front_point=stored.index + 1))
    points = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    points = points.reindex(columns=[*names, "front_point", *objectives])
    return points.astype({"front_point": "Int64"})
