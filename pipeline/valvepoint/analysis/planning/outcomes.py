"""What each scenario of one comparison comes to, whether it was one trial or thousands."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from valvepoint.analysis.planning.adequacy import Estimate, estimate, paired
from valvepoint.analysis.planning.names import shared_keys
from valvepoint.model.system import System
from valvepoint.study.store.totals import SCENARIO

TOTAL_COST = "total_cost"  # the cost, the carbon cost and the charges; `cost` is never more
ALL_IN = "all_in_cost"  # and the share of new plant's annual cost
AMOUNTS = ["cost", "carbon_cost", "charges", TOTAL_COST, "emission", "curtailment"]
AMOUNTS += ["unserved_energy", "unserved_hours"]
# What is known of each trial that a scenario's figures rest on.
TRIAL_COLUMNS = ["trial_id", "system_id", "whole_id", "base_id", "weather", "draw"]
TRIAL_COLUMNS += ["first_period", "last_period", "unserved_energy"]
PARTLY_SOLVED = "some samples have no schedule"  # an outcome
_NOISE = 1e-5  # of a measure's greatest value; a base below that is zero but for rounding
_YEAR = 8760  # hours
_LEAP_YEAR = 8784


class Change(NamedTuple):
    """Of one amount, on the samples that two scenarios both have."""

    mean: float
    low: float  # of its 95% interval; NaN without draws
    high: float
    percent: float  # NaN if it starts from nearly nothing
    before: float
    pairs: int

    @property
    def has_moved(self) -> bool:
        """By more than a solver's rounding."""
        return bool(abs(self.mean if np.isnan(self.percent) else self.percent) >= 1e-3)


class Benefit(NamedTuple):
    """Of the plant that a scenario adds, over the hours that were solved."""

    against: Hashable
    saving: Estimate  # in total cost
    annual_cost: float
    share: float  # of a year
    is_of_plant: bool  # or else of all that the scenario changes

    @property
    def net(self) -> Estimate:
        return Estimate(*(end - self.annual_cost * self.share for end in self.saving))


@dataclass(frozen=True, eq=False)
class Outcomes:
    # By key, in the study's order: name, is_named, current, settings, annual_cost, and the
    # `outcome` of one that has no figures.
    scenarios: pd.DataFrame
    base: Hashable
    samples: pd.DataFrame  # the key, weather, draw and `AMOUNTS`
    trials: pd.DataFrame  # the key and `TRIAL_COLUMNS`
    system: System  # one with its measures
    hours: float  # that a sample stands for
    extent: str  # those in words, as in "all 24 hours"
    label: str  # its system, and what else tells it from the study's other comparisons
    is_relaxed: bool  # `system` cannot tell: it may be that of another comparison
    is_weighted: bool = False

    def name(self, key: Hashable) -> str:
        return str(self.scenarios.loc[key, "name"])

    @cached_property
    def others(self) -> list[Any]:
        """Those that have figures."""
        return [key for key in self.scenarios.index if key != self.base and key in self._samples]

    @cached_property
    def shared(self) -> dict[str, Any]:
        return shared_keys(list(self.scenarios["settings"]))

    @property
    def is_sampled(self) -> bool:
        return len(self._samples[self.base]) > 1

    def count(self, key: Hashable) -> int:
        return len(self._samples[key])

    def level(self, key: Hashable, amount: str) -> Estimate:
        mean, low, high = estimate(self._samples[key], amount)
        return Estimate(mean, np.maximum(low, 0) if amount.startswith("unserved") else low, high)

    def changes(self, key: Hashable, against: Hashable = None) -> dict[str, Change]:
        """From the base, unless `against` is given. Empty if the two share no sample."""
        if key not in self._samples:
            return {}
        pair = key, self.base if against is None else against
        if pair not in self._changes:
            amounts = [*AMOUNTS, ALL_IN]
            both = paired(self._samples[pair[0]], self._samples[pair[1]], amounts)
            self._changes[pair] = {name: _change(both, name) for name in amounts if len(both)}
        return self._changes[pair]

    def benefit(self, key: Hashable) -> Benefit | None:
        """Against the scenario that lacks only its additions, or else against the base."""
        costs = self.scenarios["annual_cost"].astype(float)
        settings = self.scenarios["settings"]
        is_new = settings[key].get("add") != settings[self.base].get("add")
        if key not in self.others or pd.isna(costs[key]) or not is_new:
            return None
        bare = _without_additions(settings[key], settings[self.base])
        twins = (other for other in (self.base, *self.others) if settings[other] == bare)
        against = next(twins, self.base)
        change = self.changes(key, against).get(TOTAL_COST)
        if change is None or (pd.isna(costs[against]) and "add" in settings[against]):
            return None
        share = self._share_of_year
        saving = Estimate(-change.mean, -change.high, -change.low)
        return Benefit(
            against, saving, costs[key] - costs.fillna(0)[against], share, settings[against] == bare
        )

    @cached_property
    def _samples(self) -> dict[Any, pd.DataFrame]:
        costs = self.scenarios["annual_cost"].astype(float).fillna(0) * self._share_of_year
        all_in = self.samples[TOTAL_COST] + self.samples[SCENARIO].map(costs)
        return dict(list(self.samples.assign(**{ALL_IN: all_in}).groupby(SCENARIO, sort=False)))

    @property
    def _share_of_year(self) -> float:
        return 1.0 if _YEAR <= self.hours <= _LEAP_YEAR else self.hours / _YEAR

    @cached_property
    def _changes(self) -> dict[tuple[Any, Any], dict[str, Change]]:
        return {}


def is_negligible(base: float, values: Any) -> bool:
    """Whether `base` is too near zero, beside these values, for a change in per cent."""
    return not abs(base) > _NOISE * max(np.nanmax(np.abs([0, *values])), 0.1)


def _change(both: pd.DataFrame, name: str) -> Change:
    mean, low, high = estimate(both, name)
    before = both[f"{name}_base"].mean()
    scale = np.nan if is_negligible(before, [before + mean]) else abs(before)
    return Change(mean, low, high, 100 * mean / scale, before, len(both))


def _without_additions(settings: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    """With the base's additions, if it has any, in the place of its own."""
    kept = {key: value for key, value in settings.items() if key != "add"}
    return kept | {key: value for key, value in base.items() if key == "add"}
