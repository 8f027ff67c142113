"""An episode: one window of a scenario's year, under one draw of outages. Each is a trial."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from valvepoint.errors import InputError
from valvepoint.limits import MAX_VARIABLES
from valvepoint.model.changes.draws import check_drawable, with_draw
from valvepoint.model.changes.windows import CUTS, WHOLE, begins, cut, uncuttable, windows
from valvepoint.model.objectives import Objective
from valvepoint.model.system import System
from valvepoint.model.terms.thermal.failures import failure_columns
from valvepoint.model.terms.unserved import Unserved
from valvepoint.wording import spelled

OWN_WEATHER = "none"
TIMES = "*"  # between a window and its weight
AND = " + "  # between the windows of a set


@dataclass(frozen=True)
class Episode:
    window: str  # the key's value
    periods: range  # from 0
    draw: int | None
    whole_id: str  # of the system that it is taken from
    # A chosen window is added up with the others of its set. Neither of these shapes a trial.
    window_set: str | None = field(default=None, compare=False)
    weight: float | None = field(default=None, compare=False)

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
    weights, window_set = _chosen_set(whole, texts)
    for text in (split_weight(written)[0] for written in texts):
        spans = windows(whole, text)
        summed = (window_set, weights[text]) if text in weights else (None, None)
        _check_cut(whole, text, max(map(len, spans)))
        for draw in draws:
            if (text, draw) == (WHOLE, None):
                yield None
            else:
                yield from (Episode(text, periods, draw, key, *summed) for periods in spans)


def split_weight(written: str) -> tuple[str, float | None]:
    """A value of the key `window`, and the weight that follows it."""
    text, times, number = (part.strip() for part in written.partition(TIMES))
    if not times:
        return written, None
    try:
        weight = float(number)
    except ValueError:
        weight = math.nan
    if not 0 < weight <= 1e6 or text in (WHOLE, *CUTS):
        raise InputError(
            f"window={written} is no window with a weight. Give chosen days or periods, and how "
            "often they count, as in 2030-01-15*90."
        )
    return text, weight


def _chosen_set(whole: System, texts: list[str]) -> tuple[dict[str, float], str | None]:
    """The chosen windows that are added up, with their weights; and the name of that sum."""
    chosen = [pair for pair in map(split_weight, dict.fromkeys(texts)) if pair[0] not in CUTS]
    spans = [(windows(whole, text)[0], text, weight) for text, weight in chosen if text != WHOLE]
    spans.sort(key=lambda span: span[0].start)
    weighted = [text for _, text, weight in spans if weight]
    overlaps = [(a[1], b[1]) for a, b in pairwise(spans) if a[0].stop > b[0].start]
    if not weighted and (overlaps or len(spans) < 2):
        return {}, None
    for first, second in overlaps:
        raise InputError(
            f"window={first} and {second} overlap, so they cannot be added up. Move one, or leave "
            "the weights out."
        )
    for text in (text for _, text, weight in spans if weighted and not weight):
        raise InputError(
            f"window={weighted[0]} has a weight, and {text} has none. Give each one, as in "
            f"{text}{TIMES}90."
        )
    words = (f"{text}{TIMES}{spelled(weight)}" if weight else text for _, text, weight in spans)
    return {text: weight or 1.0 for _, text, weight in spans}, AND.join(words)


def prices_shortfall(system: System) -> bool:
    return any(isinstance(t, Unserved) and t.unserved_price is not None for t in system.terms)


def summed_if_possible(episode: Episode, objective: Objective) -> Episode:
    """An objective may mean something else in each episode. Chosen windows then stand apart."""
    if objective.kind == "normalized" and episode.draw is not None:
        raise InputError(_why_apart(objective, episode.window))
    fault = _why_apart(objective, episode.window_set or episode.window)
    if fault is None:
        return episode
    if episode.window in CUTS or TIMES in (episode.window_set or ""):
        raise InputError(fault)
    return replace(episode, window_set=None, weight=None)


def _why_apart(objective: Objective, window: str) -> str | None:
    caps = [f"cap.{name}" for name, _ in objective.caps]
    if objective.kind == "emission_cap":
        caps.insert(0, "emission_cap")
    if objective.kind == "normalized":
        return (
            "objective=normalized would give each window and each draw a scale of its own, so they "
            "could not be added up. Use objective=weighted, or carbon_price."
        )
    if caps:
        return (
            f"With window={window}, {caps[0]} would cap each window and not the whole. "
            "Sweep carbon_price or a weight in the objective instead, or leave window out."
        )
    if "l_index" in dict(objective.weights):
        return (
            "l_index is the largest of any period, so its windows could not be added up. Give one "
            "window, as in window=1:24, or leave window out."
        )
    return None


def _check_cut(system: System, text: str, longest: int) -> None:
    if longest < system.n_periods and (terms := uncuttable(system)):
        raise InputError(
            f"window={text} cannot cut {system.name}, since its {', '.join(terms)} may tie all "
            "periods together. Leave window out. A term of your own that ties none can call "
            "model.holds_in_each_window()."
        )
    if system.n_decisions * longest > MAX_VARIABLES:
        raise InputError(
            f"One trial of {system.name} would have {system.n_decisions:,} decisions in each of "
            f"{longest:,} periods, and the limit is {MAX_VARIABLES:,} for their product. Cut it "
            "into shorter windows, as with window=weeks or window=days."
        )
