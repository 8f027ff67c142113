"""A configuration: all that shapes a trial, its seed apart."""

import hashlib
import json
from dataclasses import astuple, dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from valvepoint.model.changes.windows import WHOLE
from valvepoint.model.objectives import Extremes, Objective, make_problem
from valvepoint.model.problem import Problem
from valvepoint.model.system import System
from valvepoint.study.plan.algorithms import Algorithm
from valvepoint.study.plan.episodes import OWN_WEATHER, Episode
from valvepoint.study.plan.objectives import objective_columns, objective_identity
from valvepoint.study.plan.own.repairs import OwnRepair
from valvepoint.study.plan.own.sources import Source
from valvepoint.study.plan.scenarios import BASE_CASE, Scenario

_NO_EPISODE = {"window": WHOLE} | dict.fromkeys(["first_period", "last_period", "draw"])


class AsRead(NamedTuple):
    """A system before its scenario."""

    own: System  # as its folder has it
    year: System  # the same, with the series of the weather year
    base: System  # and with the keys `demand` and `copies` applied


@dataclass(frozen=True, eq=False)
class Configuration:
    whole: System  # with its weather, demand, copies and scenario applied
    copies: int
    algorithm: Algorithm
    polish: str
    constraints: str
    penalty_factor: float | None  # None under repair, and for the default factor
    objective: Objective
    periodic: bool
    max_evaluations: int | None
    extremes: Extremes | None = None  # of `normalized`, once they are solved for
    scenario: Scenario = BASE_CASE
    base_id: str | None = None  # the fingerprint of the system before the scenario
    impossible: str | None = None  # the proof that no schedule is feasible; then nothing runs
    missed: tuple[tuple[str, float], ...] = ()  # the proof's worst shortfall and surplus, in MW
    descend_every: int | None = None
    own_repair: OwnRepair | None = None  # then `constraints` is its name
    is_rival: bool = False  # in a league; it shapes no trial
    scenario_name: str | None = None  # nor does this
    weather: str = OWN_WEATHER
    episode: Episode | None = None
    is_taken: bool = False  # whether `whole` is only the episode, as in a worker
    read: AsRead | None = None
    # These tell it from another version of its system in one folder: see resuming/versions.py.
    revision: str = ""  # the end of its system's ids
    repeats: str | None = None  # the id that it would have, if that version had not taken it

    @property
    def as_read(self) -> AsRead:
        return self.read or AsRead(self.whole, self.whole, self.whole)

    @property
    def system(self) -> System:
        """The one that its trials solve."""
        return taken(self.episode, self.whole) if self._is_lazy else self.whole

    @property
    def problem(self) -> Problem:
        return _recent_problem(self) if self._is_lazy else self._kept_problem

    @property
    def _is_lazy(self) -> bool:
        """A driver cannot hold thousands of episodes, so it makes each when it is needed."""
        return self.episode is not None and not self.is_taken

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent its window, and not the year."""
        if not self._is_lazy:
            return vars(self) | {"read": None}
        return vars(self.identified()) | {"whole": self.system, "is_taken": True, "read": None}

    def identified(self) -> "Configuration":
        """Itself, with all that needs the episode's system worked out while that is at hand."""
        _ = self.id, self.axes, self.problem_id
        return self

    @cached_property
    def system_id(self) -> str:
        return revised(self.system.fingerprint, self.revision)

    @cached_property
    def problem_id(self) -> str:
        """Other names leave a problem as it is, but other data of a user's term do not."""
        return revised(self.problem.fingerprint, self.revision if self.scenario.terms else "")

    @property
    def stored_id(self) -> str:
        """The name under which a study keeps `whole`."""
        return revised(self.episode.whole_id, self.revision) if self.episode else self.system_id

    @cached_property
    def _kept_problem(self) -> Problem:
        return self.make_problem()

    def make_problem(self) -> Problem:
        extremes = Extremes(0, 1, 0, 1) if self.impossible else self.extremes  # it has none
        price = self.scenario.carbon_price
        return make_problem(self.system, self.objective, self.periodic, extremes, price)

    @cached_property
    def id(self) -> str:
        """Names count too, so that a system, algorithm or scenario gets rows under each name."""
        if self.repeats:
            return _hash(self.repeats, self.base_id)
        source = self.algorithm.source.digest if self.algorithm.source else None
        names = self.whole.name, self.algorithm.name
        extremes = astuple(self.extremes) if self.extremes else None
        further = self.scenario.identity + [term.name for term in self.scenario.terms]
        if self.weather != OWN_WEATHER:
            further.append({"weather": self.weather})
        if self.episode:
            further.append(self.episode.columns())
        if self.descend_every:
            further.append({"descend_every": self.descend_every})
        return _hash(self._search_id, names, self.polish, source, extremes, *further)

    @property
    def sources(self) -> list[Source]:
        """The user's code that its trials run."""
        parts = self.algorithm, self.own_repair, *self.scenario.terms
        return [part.source for part in parts if part and part.source]

    @property
    def notes(self) -> dict[str, Any]:
        """The columns that shape no trial, so that a later launch can change them."""
        return {
            "scenario": self.scenario_name,
            "annual_cost": self.scenario.annual_cost,
            "window_set": self.episode and self.episode.window_set,
            "window_weight": self.episode and self.episode.weight,
        }

    def trial_id(self, seed: int) -> str:
        return trial_id(self.id, seed)

    def columns(self, seed: int) -> dict[str, Any]:
        """Those of a row that say which trial it is."""
        ids = {"trial_id": self.trial_id(seed), "configuration_id": self.id}
        return ids | {"problem_id": self.problem_id, **self.axes, "seed": seed}

    def generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([int(self._search_id, 16), seed])

    @cached_property
    def axes(self) -> dict[str, Any]:
        """The columns of a row that say which configuration it has."""
        system = self.system
        return {
            "system": system.name,
            "system_id": self.system_id,
            "demand": float(system.demand[0]) if system.n_periods == 1 else None,
            "copies": self.copies,
            "base_id": self.base_id or system.fingerprint,
            **self.scenario.columns(system),
            "weather": self.weather,
            **(self.episode.columns() if self.episode else _NO_EPISODE),
            "whole_id": self.stored_id if self.episode else None,
            "whole_periods": self.whole.n_periods if self.episode else None,
            **objective_columns(self.objective),
            "periodic": self.periodic,
            "algorithm": self.algorithm.name,
            "algorithm_id": self.algorithm.source.digest if self.algorithm.source else None,
            "parameters": json.dumps(self.algorithm.recorded, sort_keys=True),
            "polish": self.polish,
            "constraints": self.constraints,
            "penalty_factor": self.penalty_factor,
            "max_evaluations": self.max_evaluations,
            "descend_every": self.descend_every,
        }

    @cached_property
    def _search_id(self) -> str:
        """Seeds the search. Polishes, and edits of a user's file, are compared on equal draws."""
        content = [
            unrevised(self.system_id),
            objective_identity(self.objective),
            self.periodic,
            self.algorithm.identity,
            [self.constraints, self.penalty_factor, self.max_evaluations],
        ]
        if self.scenario.carbon_price:
            content.append(self.scenario.carbon_price)
        return _hash(*content)


taken = lru_cache(maxsize=2)(Episode.taken_from)
_recent_problem = lru_cache(maxsize=2)(Configuration.make_problem)


def revised(key: str, revision: str) -> str:
    return f"{key}-{revision}" if revision else key


def unrevised(key: str) -> str:
    return key.partition("-")[0]


def trial_id(configuration_id: str, seed: int) -> str:
    return _hash(configuration_id, seed)


def _hash(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]
