"""How an experiment opens in MLflow's UI: its table and its description.

None of this is a stable interface of MLflow's, so the browser test holds it.
"""

import json
import re
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from typing import Any

from valvepoint.study.plan.hydra_config import Library
from valvepoint.study.store.labels import chosen_settings
from valvepoint.study.store.launches import REPORT, has_outdated_report
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.status import Status
from valvepoint.study.track.runs import HYPERVOLUME, PLACE, Row, parameters
from valvepoint.study.track.scenarios import FIGURES, Rows, compares_searches, is_planning
from valvepoint.study.track.server import VIEW, page_of
from valvepoint.wording import counted, spelled

SIGNATURE = "Valvepoint rewrites this description until this line is removed."
_TRIALS_VIEW = f"{VIEW}-trials"
_UNSHOWN = ("system_id", "base_id", "whole_id", "term_id", "add_id")  # hashes of what others name
_SHOWN_KEYS = 12
_SHOWN_VALUES = 12
_LENGTH = 3500  # a server may take only 5000 characters in a tag
# MLflow 3.7 takes a view for the page's whole state, and fails without these defaults of its own.
_REST_OF_STATE: dict[str, Any] = {
    "runsExpanded": {},
    "runsPinned": [],
    "runsHidden": [],
    "runsVisibilityMap": {},
    "runsHiddenMode": "FIRST_10_RUNS",
    "groupBy": None,
    "groupsExpanded": {},
    "autoRefreshEnabled": True,
}


def views(
    configurations: Rows, names: Mapping[str, str], has_reasons: bool, of_fronts: bool
) -> dict[str, str]:
    """The experiment's tags for two tables, each with the keys that the study sweeps."""
    keys = _swept(configurations)[:_SHOWN_KEYS]
    own_parts = [name.partition(" · ")[0] for name in names.values() if " · " in name]
    longest = max(map(len, own_parts or names.values()), default=0)
    swept = {f"params.`{key}`": max(40 + 7 * len(key), 110) for key in keys}
    reasons = {"attributes.`Description`": 300} if has_reasons else {}
    rows = "metrics.trials >= 0"
    if of_fronts:
        order = HYPERVOLUME
        results = _metrics(235, HYPERVOLUME)
    elif is_planning(configurations):
        rows = f"metrics.{PLACE} >= 1"
        order = PLACE
        results = _metrics(110, *FIGURES) | _metrics(135, "unserved_energy") | _metrics(80, "lole")
        if compares_searches(configurations):
            results |= _metrics(110, "mean")
    else:
        order = "best"
        results = _metrics(110, "best", "mean", "worst")
    columns = results | reasons | swept | _metrics(80, "trials", "planned")
    values = _metrics(110, "value", "cost", "emission")
    if any(row["unserved_price"] is not None for row in configurations):
        values |= _metrics(135, "unserved_energy")
    if any(row["scenario"] for row in configurations):
        values["tags.`scenario`"] = 180
    values |= swept | _metrics(80, "feasible")
    tables = {
        VIEW: _view("Configurations", rows, order, columns, longest),
        _TRIALS_VIEW: _view("Trials", "params.seed LIKE '%'", "value", values, longest + 8),
    }
    return {f"mlflow.sharedViewState.{key}": view for key, view in tables.items()}


def _metrics(width: int, *names: str) -> dict[str, int]:
    return {f"metrics.`{name}`": width for name in names}


def _view(title: str, rows: str, order: str, widths: dict[str, int], name: int) -> str:
    every = {"attributes.`Run Name`": min(max(80 + 7 * name, 190), 420)} | widths
    state = {
        "searchFilter": rows,
        "orderByKey": f"metrics.`{order}`",
        "orderByAsc": order != HYPERVOLUME,
        "selectedColumns": list(widths),
    }
    laid_out = state | {"columnOrder": list(every), "columnWidths": every}
    # A server may be of any version. MLflow 3.7 reads the state itself, and 3.18 a named view.
    named = {"name": title, "createdAt": 0, "state": json.dumps(laid_out)}
    return json.dumps(state | _REST_OF_STATE | named)


def description(
    study: StudyFolder, status: Status, experiment: str, report: str | None, has_trials: bool
) -> str:
    """In Markdown. Its first line is all that the list of experiments shows."""
    progress = f"{status.state.capitalize()}: {status.done} of {status.planned} trials done"
    if status.failed:
        progress += f", {status.failed} failed"
    impossible = len(study.manifest.get("impossible", {}))
    if impossible:
        progress += f", {counted(impossible, 'configuration')} proven impossible"
    if status.seconds_left:
        progress += f", about {status.seconds_left / 60:.0f} min left"
    if status.driver.alive:  # the page does not renew itself, and a machine can go down
        progress += f", as of {datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    links = [f"[Configurations]({page_of(experiment)})"]
    if has_trials:
        links.append(f"[Trials]({page_of(experiment, _TRIALS_VIEW)})")
    if report:
        title = "Report of an earlier launch" if has_outdated_report(study) else "Report"
        links.insert(0, f"[{title}](#/experiments/{experiment}/runs/{report}/artifacts/{REPORT})")
    launch = study.manifest["launches"][-1] if study.manifest["launches"] else {}
    blocks = [_grid(grid) for grid in launch.get("grids", [])]
    if "command" in launch:
        blocks.insert(0, shlex.join(["valvepoint", *launch["command"]]))
    lines = "\n\n".join(blocks).splitlines()
    code = "".join(f"    {line}\n" for line in lines)  # indented, so that it stays text
    code = code if len(code) < _LENGTH else f"{code[:_LENGTH].rstrip()}…\n"
    return f"{progress}. {' · '.join(links)}\n\nCommand and grid:\n\n{code}\n{SIGNATURE}"


def _grid(grid: Mapping[str, Any]) -> str:
    """The keys that the study sets. One value, such as outage=each, can stand for many."""
    words = []
    for key, values in grid.items():
        values = values if isinstance(values, list) else [values]
        if values != [_defaults().get(key)] or key in ("system", "algorithm", "seed"):
            more = f",… ({len(values)} values)" if len(values) > _SHOWN_VALUES else ""
            words.append(f"{key}: {','.join(map(spelled, values[:_SHOWN_VALUES]))}{more}")
    return re.sub(r"[\x00-\x09\x0b-\x1f]", " ", "\n".join(words))


@cache
def _defaults() -> dict[str, Any]:
    return Library().defaults()


def _swept(configurations: Sequence[Row]) -> list[str]:
    """An algorithm's parameter counts only if it varies under that algorithm."""
    rows = [parameters(row) for row in configurations]
    keys = [key for key in {key: None for row in rows for key in row} if key not in _UNSHOWN]
    values: dict[tuple[str, str], set[str | None]] = defaultdict(set)
    for configuration, row in zip(configurations, rows, strict=True):
        follows = chosen_settings(configuration).get("iterations") is None  # from the budget
        for key in keys:
            if key.startswith("algorithm") and key != "algorithm":
                if not (follows and key == "algorithm.iterations"):
                    values[key, row["algorithm"]].add(row.get(key))
            else:
                values[key, row["system"] if key == "demand" else ""].add(row.get(key))
    swept = {key for (key, _), found in values.items() if len(found) > 1}
    return [key for key in keys if key in swept]
