"""A user's table of results that others have printed, matched to a study's problems."""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from valvepoint.errors import InputError
from valvepoint.formats.cells.numbers import is_number, plain_digits
from valvepoint.formats.folder import load_system
from valvepoint.formats.table import Table, body, find_header, leave_out, read_table
from valvepoint.formats.text import plain_text
from valvepoint.resources import SYSTEMS
from valvepoint.study.store.labels import Axes, plain_rows, with_base_demands
from valvepoint.study.store.schema import EPISODE_AXES, PROBLEM_AXES, SCENARIO_AXES
from valvepoint.wording import spelled

_built_in = cache(load_system)

STATISTICS = ["best", "mean", "worst"]
_REQUIRED = ["system", "method", "best"]
_DEFAULTS: dict[str, Any] = {"copies": 1, "objective": "weighted", "weight": 1.0}
_DEFAULTS |= {"price_penalty": "interpolated", "periodic": False, "caps": "{}"} | SCENARIO_AXES
_KEYS = [name for name in PROBLEM_AXES if name != "system" and not name.endswith("_id")]
_KEYS = [name for name in _KEYS if name not in (*EPISODE_AXES, "front_objectives")]
_NAMES = {name: name for name in (*_REQUIRED, *STATISTICS, *_KEYS, "source")} | {
    **dict.fromkeys(["paper", "reference"], "source"),
    **{"algorithm": "method", "average": "mean", "min": "best", "max": "worst"},
}
# With other terms it is another problem, whose bound says nothing of a printed value.
_NEVER_ASSUMED = {"commitment", "unserved_price", "surplus_price", "term", "caps", "secure"}
_BLANK = re.compile(r"[-–—−]*|n/?a|n\.a\.|nr|nan|null", re.IGNORECASE)
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def read_published(path: str | Path, summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the file's, with the `problem_id` that it is about, if the study has that.

    Each statistic comes with the size of its last printed digit. `assumed` has the keys that the
    file leaves out and that the problem does not have at their defaults.
    """
    table, columns = _columns(path)
    problems: dict[str, list[Axes]] = {}
    for row in with_base_demands(plain_rows(summary.drop_duplicates(["system", "problem_id"]))):
        if row["commitment"] != "relaxed":
            problems.setdefault(row["system"].casefold(), []).append(row)
    rows = []
    for number, cells in enumerate(table.cells):
        texts = {name: plain_text(cells[column]) for name, column in columns.items()}
        for name in ("system", "method"):
            if not texts[name]:
                raise InputError(f"{table.where(number)} names no {name}. Give one in every row.")
        row = {name: texts.get(name) or None for name in ("system", "method", "source")}
        for name in STATISTICS:
            row[name] = row[f"{name}_digit"] = math.nan
            if not _BLANK.fullmatch(texts.get(name, "")):
                row[name] = table.number(number, columns[name])
                row[f"{name}_digit"] = _last_digit(texts[name], row[name])
        if all(math.isnan(row[name]) for name in STATISTICS):
            raise InputError(f"{table.where(number)} has no result. Give its best, or remove it.")
        keys = {key: _key(table, number, columns[key], key) for key in _KEYS if key in columns}
        own = problems.get(texts["system"].casefold(), [])
        rows.append(row | _match(keys, own, table.where(number)))
    found = pd.DataFrame(rows)
    if not len(found) or found["problem_id"].isna().all():
        raise InputError(
            f"No row of {table.source} is about a problem of the study, which has "
            f"{', '.join(summary['problem'].unique()[:10])}. Check the systems' names and the keys."
        )
    return found


def _columns(path: str | Path) -> tuple[Table, dict[str, int]]:
    def meaning(cell: str) -> str | None:
        return _NAMES.get(re.sub(r"[ .]+", "_", re.sub(r"[(\[].*", "", cell).strip().lower()))

    table = read_table(path)
    header = find_header(table, meaning)
    names = [] if header is None else list(map(meaning, table.cells[header]))
    missing = [name for name in _REQUIRED if name not in names]
    if missing:
        raise InputError(
            f"{table.source} has no column {missing[0]}. Name the columns system, method and "
            "best; mean, worst, source and the problem's keys, such as weight, are optional."
        )
    table = body(table, header)
    columns = dict[str, int]()
    for column, name in enumerate(map(meaning, table.header)):
        if name is None:
            leave_out(table.where(column=column), "it is no result and no key of a problem")
        elif columns.setdefault(name, column) != column:
            raise InputError(f"{table.source} has two columns for {name}. Keep one.")
    return table, columns


def _key(table: Table, row: int, column: int, key: str) -> Any:
    """None for a blank, which stands for the default."""
    text = plain_text(table.cells[row][column])
    if _BLANK.fullmatch(text):
        return None
    if key == "commitment":
        return spelled(_FLAGS.get(text.lower(), text))
    if key in ("periodic", "secure"):
        if text.lower() not in _FLAGS:
            raise InputError(f"{table.where(row, column)} is '{text[:40]}'. Write true or false.")
        return _FLAGS[text.lower()]
    is_text = PROBLEM_AXES[key] == PROBLEM_AXES["system"]
    if is_text and not (key == "price_penalty" and is_number(text)):
        return text
    return table.number(row, column)


def _match(keys: dict[str, Any], problems: list[Axes], where: str) -> dict[str, Any]:
    """The only problem with these keys; of several, the one with all others at their defaults."""
    given = {key: value for key, value in keys.items() if value is not None}
    found = [
        problem
        for problem in problems
        if all(_same(problem[key], value) for key, value in given.items())
        and not (keys.keys() - given.keys()) & _changed(problem).keys() - _implied(given)
        and not (_NEVER_ASSUMED - given.keys()) & _changed(problem).keys()
    ]
    others = [
        {k: v for k, v in _changed(p).items() if k not in {*given, *_implied(given)}} for p in found
    ]
    if len(found) > 1:
        usual = [k for k, changed in enumerate(others) if not changed]
        if len(usual) != 1:
            varied = [key for key in _KEYS if len({problem[key] for problem in found}) > 1]
            remedy = (
                f"Add a column {varied[0]}." if varied else "Report on one version of the system."
            )
            raise InputError(
                f"{where} fits {len(found)} problems, such as {found[0]['problem']} and "
                f"{found[1]['problem']}. {remedy}"
            )
        found = [found[usual[0]]]
        others = [{}]
    return {
        "problem_id": found[0]["problem_id"] if found else None,
        "keys": _spelled(given),
        "assumed": _spelled(others[0]) if found else "",
    }


def _implied(given: dict[str, Any]) -> set[str]:
    return {"objective"} if given.keys() & {"emission_cap", "price_penalty"} else set()


def _changed(problem: Axes) -> dict[str, Any]:
    """The keys that are not at their defaults. A built-in system has its own demand and reserve."""
    usual = _DEFAULTS | {"demand": problem["demand"]}
    if problem["system"] in {folder.name for folder in SYSTEMS.iterdir() if folder.is_dir()}:
        system = _built_in(problem["system"])
        usual |= {"demand": system.demand[0] * problem["copies"], "reserve": system.reserve}
        usual["commitment"] = system.commitment
    elif problem["system_id"] == problem["base_id"]:  # they are the folder's own
        usual |= {key: problem[key] for key in _NEVER_ASSUMED}
    return {
        key: problem[key]
        for key in _KEYS
        if problem[key] is not None and not _same(problem[key], usual.get(key))
    }


def _same(ours: Any, theirs: Any) -> bool:
    if ours is None or theirs is None or isinstance(theirs, str):
        return bool(ours == theirs)
    if isinstance(ours, str) and not is_number(ours):
        return False
    return math.isclose(float(ours), theirs, rel_tol=1e-9)


def _spelled(keys: dict[str, Any]) -> str:
    return " ".join(f"{key}={spelled(value)}" for key, value in keys.items())


def _last_digit(text: str, value: float) -> float:
    """What the last printed digit counts, such as 0.01 in 42984.47 and 100 in 2.4628E+06."""
    mantissa = re.split(r"[eEdD×x*·]", plain_digits(text))[0]
    digits = len(re.sub(r"\D", "", mantissa).lstrip("0"))
    return 10.0 ** (math.floor(math.log10(abs(value))) - digits + 1) if value else 1.0
