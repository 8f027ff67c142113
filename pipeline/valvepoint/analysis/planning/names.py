"""What the scenarios of one comparison are called: by their names, or by what sets each apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from valvepoint.study.store.labels import Axes, told_settings
from valvepoint.study.store.schema import SCENARIO_AXES
from valvepoint.wording import spelled

Settings = Mapping[str, Any]

BASE_CASE = "base case"
_ABSENT = "none"  # of a key that a scenario does not have, such as a price


def settings_of(rows: Sequence[Axes]) -> list[dict[str, Any]]:
    """Each scenario's keys, as numbers or as text. `commitment` is there just if it varies."""
    varies = len({row["commitment"] for row in rows}) > 1
    found = []
    for row, settings in zip(rows, told_settings(rows), strict=True):
        own = {key: x if is_numeric(x) else spelled(x) for key, x in settings.items()}
        own.pop("commitment", None)
        if varies:
            own["commitment"] = row["commitment"]
        found.append(own)
    return found


def is_numeric(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def default_of(key: str) -> Any:
    if key.startswith("scale."):
        return 1.0
    default = None if key == "commitment" else SCENARIO_AXES.get(key)
    return _ABSENT if default is None else default


def names_of(given: Sequence[str | None], settings: Sequence[Settings], base: int) -> list[str]:
    """A name, with the keys that are swept under it. Without one, what differs from the base."""
    keys = list(dict.fromkeys(key for own in settings for key in own))
    values = [{key: own.get(key, default_of(key)) for key in keys} for own in settings]
    seen: dict[tuple[str | None, str], set[Any]] = {}
    for name, own in zip(given, values, strict=True):
        for key in keys:
            seen.setdefault((name, key), set()).add(own[key])
    found = []
    for name, own, stated in zip(given, values, settings, strict=True):
        if name:
            shown = [key for key in keys if len(seen[name, key]) > 1]
        else:
            shown = [key for key in keys if own[key] != values[base][key]]
        shown = [key for key in shown if key in stated or not key.startswith("term.")]
        words = as_keys({key: own[key] for key in shown})
        found.append(f"{name or ''} {words}".strip() or BASE_CASE)
    return found


def shared_keys(settings: Sequence[Settings]) -> dict[str, Any]:
    first, *others = settings
    return {key: value for key, value in first.items() if all(x.get(key) == value for x in others)}


def as_keys(settings: Settings) -> str:
    return " ".join(f"{key}={spelled(value)}" for key, value in settings.items())
