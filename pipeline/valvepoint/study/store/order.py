"""The order of a summary's rows: numbers by size, also inside JSON and names."""

import json
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from valvepoint.model.terms.network import NETWORKS
from valvepoint.study.plan.scenarios import NO_OUTAGE
from valvepoint.study.store.labels import Axes, chosen_settings, plain_rows, with_base_demands
from valvepoint.study.store.schema import METHOD_AXES, PROBLEM_AXES, SCENARIO_AXES

_PROBLEM = ["system", "copies", "demand", "base_id", "window", *SCENARIO_AXES]
_PROBLEM += ["weather", "draw", "first_period", "system_id", "objective"]
_NAMES = ("system", "algorithm")  # in plain alphabetical order
_POLISHES = {"none": 0, "local_sqp": 1, "slsqp": 2, "sqp": 3}  # by how much they do
_ORDER = list(dict.fromkeys([*_PROBLEM, *PROBLEM_AXES, *METHOD_AXES]))


def in_order(summary: pd.DataFrame) -> pd.DataFrame:
    """By problem, then by method. The rows of one problem stay together."""
    rows = plain_rows(summary[_ORDER])
    scaled = sorted({name for row in rows for name in json.loads(row["scales"])})
    keys = [_key(row, scaled) for row in with_base_demands(rows)]
    return summary.iloc[sorted(range(len(rows)), key=keys.__getitem__)].reset_index(drop=True)


def rank(value: Any) -> tuple[int, Any]:
    """A sort key for any value of a key: numbers, then text with G2 before G10, lists, null."""
    if isinstance(value, int | float):
        return 0, value
    if isinstance(value, str):
        parts = re.split(r"(\d{1,18})", value)
        return 1, ([int(part) if k % 2 else part for k, part in enumerate(parts)], value)
    if isinstance(value, dict):
        return rank([[str(key), item] for key, item in value.items()])
    return (3, 0) if value is None else (2, [rank(item) for item in value])


def _key(row: Axes, scaled: Sequence[str]) -> list[tuple[int, Any]]:
    scales = json.loads(row["scales"])
    settings = chosen_settings(row)
    rule = row["price_penalty"]
    values = {
        **row,
        "scales": [scales.get(name, 1.0) for name in scaled],
        "outage": [] if row["outage"] == NO_OUTAGE else row["outage"].split("+"),
        "price_penalty": float(rule) if rule and rule[0].isdigit() else rule,
        "caps": json.loads(row["caps"]),
        "network": NETWORKS.index(row["network"]) if row["network"] in NETWORKS else None,
        "polish": _POLISHES.get(row["polish"]),
        "parameters": {name: settings[name] for name in json.loads(row["parameters"])},
    }
    return [(0, row[name]) if name in _NAMES else rank(values[name]) for name in _ORDER]
