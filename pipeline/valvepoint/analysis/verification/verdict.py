"""What a verification has found."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

RELATIVE = 1e-12  # another processor rounds a sum of some thousand terms differently by less
# By file, the columns that follow from no other part of a folder. Every other one is checked.
UNCHECKED = {
    "trials": (
        *("value_before_polish", "feasible_before_polish", "evaluations", "polish_evaluations"),
        *("derived_parameters", "history", "series", "lower_bound", "error"),
        *("search_seconds", "polish_seconds", "cpu_seconds", "node", "version", "finished_at"),
    ),
    "bounds.parquet": ("problem_id", "lower_bound", "method", "converged", "seconds", "time_limit"),
    "plan.parquet": ("configuration_id", "seeds", "latest", "scenario"),
}


class Difference(NamedTuple):
    where: str  # such as "trial 1f3a…"
    what: str  # mostly a column
    stored: Any
    found: Any


@dataclass
class Verdict:
    differences: list[Difference] = field(default_factory=list)
    rescored: int = 0  # trials
    unchecked: Counter[str] = field(default_factory=Counter)  # trials, by what was left out
    notes: list[str] = field(default_factory=list)

    def compare(self, where: str, what: str, stored: Any, found: Any, scale: float = 0.0) -> None:
        """`scale` is the size of the terms that gave a number, if they may have cancelled."""
        if not _agree(stored, found, scale):
            self.differences.append(Difference(where, what, stored, found))


def _agree(stored: Any, found: Any, scale: float) -> bool:
    if stored == found:
        return True
    if isinstance(stored, float) and isinstance(found, float):
        return abs(stored - found) <= RELATIVE * max(abs(found), scale)
    if isinstance(stored, dict) and isinstance(found, dict):
        return stored.keys() == found.keys() and all(
            _agree(stored[k], found[k], scale) for k in found
        )
    if isinstance(stored, list) and isinstance(found, list) and len(stored) == len(found):
        return all(_agree(*pair, scale) for pair in zip(stored, found, strict=True))
    return False
