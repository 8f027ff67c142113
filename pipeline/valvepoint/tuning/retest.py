"""The winner and the default run again, on seeds that had no part in the choice."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

from valvepoint.study.plan.configuration import Configuration
from valvepoint.study.plan.grid import Planned
from valvepoint.tuning.gain import compare, verdict
from valvepoint.tuning.plan import Entrant
from valvepoint.tuning.race import Contender
from valvepoint.tuning.ranks import Trials
from valvepoint.tuning.record import Record, count_tests
from valvepoint.tuning.space import Setting


@dataclass(frozen=True)
class Retest:
    """Of one algorithm, on the problems of its race or else on the other systems."""

    name: str
    elsewhere: bool
    problems: list[str]
    sides: list[list[Configuration]]  # the default's, then the winner's if that is another
    count: int  # of seeds

    @property
    def id(self) -> str:
        ids = sorted(c.id for side in self.sides for c in side)
        return hashlib.sha256(f"{ids} {self.count}".encode()).hexdigest()[:16]

    @property
    def is_test(self) -> bool:
        return len(self.sides) == 2

    def plans(self, record: Record) -> list[list[Planned]]:
        seeds = list(range(*record["retests"][self.id]["seeds"]))
        return [[Planned(c, seeds) for c in side] for side in self.sides]

    def result(self, record: Record, ids: list[str], trials: list[Trials]) -> dict[str, Any]:
        """As `tuning.json` has it. `ids` are the configurations', as their rows have them."""
        rows = []
        tests = count_tests(record)
        text = "No gain: no candidate beat the default in the race."
        if self.is_test:
            rows = compare(self.problems, trials[0], trials[1], tests)
            where = f"on {', '.join(self.problems)}" if len(self.problems) < 4 else "elsewhere"
            where = f"{where}, which it was not tuned for, " if self.elsewhere else ""
            text = verdict(rows, self.count, tests, where)
        return {
            "elsewhere": self.elsewhere,
            "seeds": record["retests"][self.id]["seeds"],
            "configurations": ids,
            "rows": rows,
            "outcome": rows[-1]["outcome"] if rows else "no gain",
            "verdict": text,
        }


def plan_retests(name: str, entrant: Entrant, winner: Contender, count: int) -> list[Retest]:
    settings = {"default": Setting()} | ({"tuned": winner.setting} if winner.number else {})
    return [
        Retest(
            name,
            elsewhere,
            problems,
            [
                [renamed(c, f"{name}_{side}") for c in entrant.configurations(setting, elsewhere)]
                for side, setting in settings.items()
            ],
            count,
        )
        for elsewhere in (False, True)
        if (problems := entrant.problems(elsewhere))
    ]


def renamed(configuration: Configuration, name: str) -> Configuration:
    """So that no summary, here or in MLflow, pools a re-test with the race that chose it."""
    return replace(configuration, algorithm=replace(configuration.algorithm, name=name))
