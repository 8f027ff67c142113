"""An episode: one window of a scenario's year, under one draw of outages. Each is a trial."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from valvepoint.errors import InputError
from valvepoint.limits import MAX_VARIABLES
from valvepoint.model.changes.draws import check_drawable, with_draw
from valvepoint.model.changes.windows import CUTS, WHOLE, begins, cut, uncuttable, windows
from valvepoint.model.objectives import Objective
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.failures import failure_columns
from valvepoint.model.terms.unserved import Unserved

OWN_WEATHER = "none"


@dataclass(frozen=True)
class Episode:
    window: str  # the key's value
    periods: range  # from 0
    draw: int | None
    whole_id: str  # of the system that it is taken from

    @classmethod
    def of_row(cls, row: dict[str, Any]) -> "Episode":
        periods = range(row["first_period"] - 1, row["last_period"])
        return cls(row["window"], periods, row["draw"], row["whole_id"])

    def columns(self) -> dict[str, Any]:
        ends = {"first_period": self.periods.start + 1, "last_period": self.periods.stop}
        return {"whole_id": self.whole_id, "window": self.window, **ends, "draw": self.draw}

    def taken_from(self, whole: System) -> System:
        system = cut(whole, self.periods)
        if self.draw is None:
            return system
        return with_draw(system, self.draw, begins(whole)[self.periods.start : self.periods.stop])


def whole_id(system: System) -> str:
    """A hash of its numbers, and of all else that its episodes and their results rest on."""
    failures = [column.tolist() for column in failure_columns(system).values()]
    content = system.fingerprint, str(system.start), system.units, system.groups, failures
    text = json.dumps([*content, system.balances, *system.clock_changes])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def episodes(whole: System, texts: list[str], draws: list[int | None]) -> Iterator[Episode | None]:
    """None stands for the system as it is."""
    if any(draw is not None for draw in draws):
        check_drawable(whole)
        if not prices_shortfall(whole):
            raise InputError(
                "draw needs a price for the load that outages leave unserved, or the worst draws "
                "would have no result. Add one, as in unserved_price=10000."
            )
    key = whole_id(whole) if (texts, draws) != ([WHOLE], [None]) else ""
    for text in texts:
        spans = windows(whole, text)
        _check_cut(whole, text, max(map(len, spans)))
        for draw in draws:
            if (text, draw) == (WHOLE, None):
                yield None
            else:
                yield from (Episode(text, periods, draw, key) for periods in spans)


def prices_shortfall(system: System) -> bool:
    return any(isinstance(t, Unserved) and t.unserved_price is not None for t in system.terms)


def check_summable(episode: Episode, objective: Objective) -> None:
    """Refuse an objective that would mean something else in each episode."""
    is_cut = episode.window in CUTS
    caps = [f"cap.{name}" for name, _ in objective.caps]
    if objective.kind == "emission_cap":
        caps.insert(0, "emission_cap")
    if caps and is_cut:
        raise InputError(
            f"With window={episode.window}, {caps[0]} would cap each window and not the whole. "
            "Sweep carbon_price or a weight in the objective instead, or leave window out."
        )
    if is_cut and "l_index" in dict(objective.weights):
        raise InputError(
            "l_index is the largest of any period, so its windows could not be added up. Give one "
            "window, as in window=1:24, or leave window out."
        )
    if objective.kind == "normalized" and (is_cut or episode.draw is not None):
        raise InputError(
            "objective=normalized would give each window and each draw a scale of its own, so they "
            "could not be added up. Use objective=weighted, or carbon_price."
        )


def _check_cut(system: System, text: str, longest: int) -> None:
    if longest < system.n_periods and (terms := uncuttable(system)):
        raise InputError(
            f"window={text} cannot cut {system.name}, since its {', '.join(terms)} may tie all "
            "periods together. Leave window out."
        )
    if system.n_decisions * longest > MAX_VARIABLES:
        raise InputError(
            f"One trial of {system.name} would have {system.n_decisions:,} decisions in each of "
            f"{longest:,} periods, and the limit is {MAX_VARIABLES:,} for their product. Cut it "
            "into shorter windows, as with window=weeks or window=days."
        )
