"""The race: every candidate runs a few seeds, and then the best third goes on, again and again.

It is a pure function of its trials' results. So a second launch replays it from the stored trials,
and one with more candidates starts with the same ones. Its length depends on no result, so every
algorithm gets the same number of trials.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from valvepoint.algebra.arrays import Array
from valvepoint.tuning.proposals import propose
from valvepoint.tuning.ranks import TRIAL, Trials, scores
from valvepoint.tuning.space import Setting, Space

_FIRST_HEAT, _LEAST_HEAT = 10, 4  # candidates; never by the number of workers, which may change
_GROWTH = 8  # a later heat adds one part in so many
_KEPT = 3  # one in so many goes on, with twice the seeds


@dataclass(eq=False)
class Contender:
    number: int  # 0 is the default
    setting: Setting
    trials: Trials = field(default_factory=lambda: np.empty((0, 0), TRIAL))


class Round(NamedTuple):
    candidates: list[Contender]
    seeds: int  # that each is to have run on each problem, its earlier ones included


class Race:
    def __init__(
        self, space: Space, default: Setting, candidates: int, first_seeds: int, seed: int
    ) -> None:
        self.space = space
        self.first_seeds = first_seeds
        self._size = candidates
        self._seed = seed
        self.candidates = [Contender(0, default)]
        self.winner = self.candidates[0]

    def rounds(self) -> Iterator[Round]:
        """Set the `trials` of a round's candidates before asking for the next."""
        heat = [self.candidates[0], *self._enter(_FIRST_HEAT - 1, np.array([0.5]))]
        while heat:
            yield Round(heat, self.first_seeds)
            count = max(_LEAST_HEAT, len(self.candidates) // _GROWTH)
            heat = self._enter(count, scores(self.first_trials()))
        alive = self.candidates
        for count, seeds in stages(len(alive), self.first_seeds)[1:]:
            alive = _in_order(alive)[:count]
            yield Round(alive, seeds)
        self.winner = _in_order(alive)[0]

    def first_trials(self) -> list[Trials]:
        """What every candidate has, and on which all can be compared."""
        return [candidate.trials[:, : self.first_seeds] for candidate in self.candidates]

    def _enter(self, count: int, known: Array) -> list[Contender]:
        start = len(self.candidates)
        count = min(count, self._size - start)
        if not count:
            return []
        scored = [(c.setting, float(s)) for c, s in zip(self.candidates, known, strict=True)]
        seed = int(np.random.default_rng([self._seed, start]).integers(2**31))
        settings = propose(self.space, scored, count, seed)
        self.candidates += [Contender(*entry) for entry in enumerate(settings, start)]
        return self.candidates[start:]


def stages(candidates: int, first_seeds: int) -> list[tuple[int, int]]:
    """How many candidates reach how many seeds. The last stage has two."""
    found = [(candidates, first_seeds)]
    while len(found) == 1 or found[-1][0] > 2:
        count, seeds = found[-1]
        found.append((max(2, math.ceil(count / _KEPT)), 2 * seeds))
    return found


def race_trials(candidates: int, first_seeds: int) -> int:
    """On each problem."""
    first, *later = stages(candidates, first_seeds)
    return math.prod(first) + sum(count * seeds // 2 for count, seeds in later)


def _in_order(candidates: list[Contender]) -> list[Contender]:
    """Best first. A tie goes to the earlier one, and so to the default."""
    found = dict(zip(candidates, scores([c.trials for c in candidates]), strict=True))
    return sorted(candidates, key=lambda candidate: (found[candidate], candidate.number))
