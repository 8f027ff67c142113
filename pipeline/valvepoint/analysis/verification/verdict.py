"""What a verification has found."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

RELATIVE = 1e-12  # another processor rounds a sum of some thousand terms differently by less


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
        if isinstance(stored, float) and isinstance(found, float):
            if abs(stored - found) <= RELATIVE * max(abs(found), scale):
                return
        elif stored == found:
            return
        self.differences.append(Difference(where, what, stored, found))
