"""What a configuration and a trial look like as runs."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from valvepoint.study.store.columns import JSON_COLUMNS, typed_columns
from valvepoint.study.store.labels import label_words
from valvepoint.study.store.schema import METHOD_AXES, METRICS, NEWER_AXES, PROBLEM_AXES
from valvepoint.study.store.totals import SUMS
from valvepoint.study.track.backend import NOTE, REASON, STATE, Metric, MlflowRun
from valvepoint.study.track.scenarios import FIGURES
from valvepoint.study.track.server import CURVE
from valvepoint.wording import spelled

Row = Mapping[str, Any]

HYPERVOLUME = "median_hypervolume_share"
PLACE = "place"  # a metric: where a scenario stands in a planning study, from 1
_STATISTICS = [
    *("trials", "planned", "feasible", "failed", "best", "mean", "worst", "std", "median"),
    *("best_cost", "best_emission", "mean_seconds"),
    *("lower_bound", "gap_to_bound", "gap_to_best_known", HYPERVOLUME),
]
_OF_SCENARIOS = ["samples", *(f"mean_{name}" for name in SUMS[1:-1])]
_STATUS = {"ok": "FINISHED", "failed": "FAILED"}
_CURVE_POINTS = 30  # at most; each is a row in MLflow's database
_CURVE_NOTE = (
    f"In the chart `{CURVE}`, a step is one evaluation. It ends before the polish, and `value` is "
    "the result after it."
)
_SERIES_POINTS = 16
CURVES = ["history", "series"]  # the lists that a trial's run needs
_NAME_LENGTH = 220  # MLflow takes 250, with the seed
_MARKUP = re.compile(r"[\\`*\[\]<>&~|]|(?<![^\W_])_|_(?![^\W_])")  # not a _ inside a word


def run_names(configurations: Sequence[Row]) -> dict[str, str]:
    """By configuration. A list cuts names short, so the words that all share come last."""
    words = {r["configuration_id"]: label_words(r) for r in configurations}
    counts = Counter(word for own in words.values() for word in set(own))
    names = {}
    for key, own in words.items():
        differing = [word for word in own if counts[word] < len(words)]
        shared = [word for word in own if counts[word] == len(words)]
        names[key] = " · ".join(map(" ".join, filter(None, (differing, shared))))[:_NAME_LENGTH]
    uses = Counter(names.values())
    return {key: f"#{key[:6]} {name}" if uses[name] > 1 else name for key, name in names.items()}


def configuration_run(row: Row, name: str, running: bool, now: int, had_reason: bool) -> MlflowRun:
    """`row` is of the summary, with the status's `planned`, `latest` and `last_finished`.

    In a planning study, it has a `PLACE` too.
    """
    if row["trials"] < row["planned"]:
        status = "RUNNING" if running and row["latest"] else "KILLED"
    else:
        status = "FAILED" if row["failed"] or row["reason"] else "FINISHED"
    values = {statistic: row.get(statistic) for statistic in _STATISTICS}
    values |= {name: row[name] for name in _OF_SCENARIOS if name in row}
    values |= _named("best_quantity", json.loads(row.get("best_quantities") or "{}"))
    metrics = _metrics(values, now, row["trials"])
    if PLACE in row:
        figures = {key: _legible(row[key]) for key in FIGURES}
        figures[PLACE] = row[PLACE]
        metrics += [Metric(key, value, now, 0) for key, value in figures.items()]
        values |= figures
    tags = {REASON: row["reason"] or "", "scenario": row.get("scenario") or ""}  # it may change
    if row["reason"] or had_reason:  # any other description is the user's
        tags[NOTE] = _as_text(row["explanation"] or "")
    tags[STATE] = _digest(values, name, status, row["explanation"])
    ended = int(1000 * row["last_finished"]) if row["last_finished"] else now
    return MlflowRun(name, status, ended, metrics, parameters(row), tags)


def regrouped_run(key: str, now: int) -> MlflowRun:
    """A parent whose trials a later launch has added up with others. It leaves the table."""
    metrics = [Metric(PLACE, 0, now, 0)]
    return MlflowRun(f"#{key[:6]} regrouped", "FINISHED", now, metrics, {}, {STATE: "regrouped"})


def trial_state(row: Row, name: str) -> tuple[str, str]:
    """A trial's status in MLflow, and its digest."""
    return _STATUS[row["status"]], _digest(row["status"], row["finished_at"].timestamp(), name)


def trial_run(row: Row, name: str, scenario: str | None, parent: str) -> tuple[int, MlflowRun]:
    """When it started, and the run."""
    ended = round(row["finished_at"].timestamp() * 1000)
    began = ended - int(1000 * ((row["search_seconds"] or 0) + (row["polish_seconds"] or 0)))
    metrics = _metrics({metric: row[metric] for metric in METRICS}, ended)
    further = json.loads(row["quantities"] or "{}")
    metrics += _metrics(_named("quantity", further), ended)
    history = row["history"] or []
    for point in history[:: -(len(history) // _CURVE_POINTS + 1)]:  # back from the last
        moment = began + int(1000 * point["seconds"])
        metrics += _metrics({CURVE: point["value"]}, moment, point["evaluations"])
    for series, readings in groupby(row.get("series") or [], itemgetter("name")):
        points = list(readings)
        for point in points[:: -(len(points) // _SERIES_POINTS + 1)]:
            metrics += _metrics({f"series.{series}": point["value"]}, ended, point["evaluations"])
    status, state = trial_state(row, name)
    tags = {"node": row["node"] or "", "error": (row["error"] or "")[:5000], STATE: state}
    tags["scenario"] = scenario or ""
    tags["mlflow.parentRunId"] = parent
    tags[NOTE] = _CURVE_NOTE if history else ""
    return began, MlflowRun(
        f"seed={row['seed']} {name}", status, ended, metrics, parameters(row), tags
    )


def parameters(row: Row) -> dict[str, str]:
    values: dict[str, Any] = {key: row.get(key) for key in (*PROBLEM_AXES, *METHOD_AXES, "seed")}
    for source in JSON_COLUMNS:
        text = values.pop(source)
        content = json.loads(text)
        values |= {column.name: content[column.key] for column in typed_columns(source, [text])}
    for name, value in json.loads(row.get("derived_parameters") or "{}").items():
        values[name if name in values else f"algorithm.{name}"] = value
    return {
        re.sub(r"[^\w.]|\.(?=\.)", "_", key)[:250]: spelled(value)[:6000]
        for key, value in values.items()
        if value is not None and NEWER_AXES.get(key) != value
    }


def _legible(figure: float | None) -> float:
    """To six digits, or to whole units if it has more. MLflow's table shows every digit."""
    if figure is None:
        return math.nan
    whole_digits = len(f"{abs(figure):.0f}")
    return round(float(figure), max(6 - whole_digits, 0))


def _as_text(text: str) -> str:
    """For a description, which is Markdown."""
    return _MARKUP.sub(lambda found: f"&#{ord(found[0])};", text)[:5000]


def _named(prefix: str, quantities: Row) -> dict[str, float]:
    """The cost and the emission have metrics of their own."""
    further = (name for name in quantities if name not in ("cost", "emission"))
    return {f"{prefix}.{name}": quantities[name] for name in further}


def _metrics(values: Row, moment: int, step: int = 0) -> list[Metric]:
    return [
        Metric(key, float(value), moment, step)
        for key, value in values.items()
        if value is not None and math.isfinite(value)
    ]


def _digest(*content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]
