"""The columns of a study's Parquet files. docs/results.md gives their meanings."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa

from valvepoint.algebra.arrays import Array
from valvepoint.model.changes.windows import WHOLE
from valvepoint.model.energy import AMOUNTS
from valvepoint.study.execute.network_columns import BUS_STATES
from valvepoint.study.plan.additions import NO_ADDITION
from valvepoint.study.plan.episodes import OWN_WEATHER
from valvepoint.study.plan.objectives import DEFAULT_FRONT
from valvepoint.study.plan.scenarios import NO_OUTAGE, QUANTITIES
from valvepoint.study.plan.terms import NO_TERM

_TEXT = pa.string()
_REAL = pa.float64()
_WHOLE = pa.int64()
_FLAG = pa.bool_()
_KINDS = {str: _TEXT, bool: _FLAG}

# The keys of a scenario, at their values in the base case. Two of them are JSON.
SCENARIO_AXES: dict[str, Any] = {
    "network": "none",
    "secure": False,
    "add": NO_ADDITION,
    "add_id": "",
    "reserve": 0.0,
    **{f"scale_{quantity}": 1.0 for quantity in QUANTITIES},
    "scale_lines": 1.0,
    "scales": "{}",
    "carbon_price": 0.0,
    "outage": NO_OUTAGE,
    "commitment": "false",
    "unserved_price": None,
    "surplus_price": None,
    "term": NO_TERM,
    "term_parameters": "{}",
    "term_id": "",
}
ENERGY_AND_STARTS = ["unserved_energy", "unserved_hours", "surplus_energy", "start_cost", "starts"]
# What a row means whose file is older than the column.
ABSENT = {name: base for name, base in SCENARIO_AXES.items() if base is not None}
ABSENT |= dict.fromkeys(["carbon_cost", *ENERGY_AND_STARTS], 0.0)
ABSENT |= {"weather": OWN_WEATHER, "window": WHOLE}
# Axes that are younger than format 3, at their defaults. There they stay out of every id.
NEWER_AXES: dict[str, Any] = {"network": "none", "secure": False, "scale_lines": 1.0, "caps": "{}"}
NEWER_AXES |= {"front_objectives": DEFAULT_FRONT, "add": NO_ADDITION, "add_id": ""}
ABSENT |= NEWER_AXES
# Which part of which year a trial solves. All but the first two are null without window or draw.
EPISODE_AXES = {
    **dict.fromkeys(["window", "weather", "whole_id"], _TEXT),
    **dict.fromkeys(["draw", "first_period", "last_period", "whole_periods"], _WHOLE),
}
# Trials with equal values in these can be compared.
PROBLEM_AXES = {
    "system": _TEXT,
    "system_id": _TEXT,
    "demand": _REAL,
    "copies": _WHOLE,
    "base_id": _TEXT,  # null in older files, where it equals system_id
    **{name: _KINDS.get(type(base), _REAL) for name, base in SCENARIO_AXES.items()},
    "objective": _TEXT,
    "weight": _REAL,
    "price_penalty": _TEXT,
    "emission_cap": _REAL,
    "caps": _TEXT,
    "front_objectives": _TEXT,
    "periodic": _FLAG,
    **EPISODE_AXES,
}
# What a launch says of a configuration without shaping its trials, which therefore lack it.
NOTES = {"scenario": _TEXT, "annual_cost": _REAL, "window_set": _TEXT, "window_weight": _REAL}
METHOD_AXES = {
    "algorithm": _TEXT,
    "algorithm_id": _TEXT,
    "parameters": _TEXT,
    "polish": _TEXT,
    "constraints": _TEXT,
    "penalty_factor": _REAL,
    "max_evaluations": _WHOLE,
    "descend_every": _WHOLE,
}
METRICS = {
    **dict.fromkeys(["value", "value_before_polish", "cost", "emission", "loss"], _REAL),
    **dict.fromkeys(["max_violation", "nofv_cost", "nofv_emission"], _REAL),
    **dict.fromkeys(["carbon_cost", "lower_bound", *ENERGY_AND_STARTS], _REAL),
    **dict.fromkeys(["evaluations", "polish_evaluations"], _WHOLE),
    **dict.fromkeys(["search_seconds", "polish_seconds", "cpu_seconds"], _REAL),
    **dict.fromkeys(["feasible", "feasible_before_polish"], _FLAG),
}
_NAMED = pa.list_(pa.struct({"name": _TEXT, "values": pa.list_(_REAL)}))  # each by period
LISTS = {
    "price_penalty_factor": pa.list_(_REAL),
    "marginal_price": pa.list_(_REAL),
    "prices": _NAMED,
    "shadow_prices": pa.list_(
        pa.struct({"period": _WHOLE, "branch": _TEXT, "contingency": _TEXT, "price": _REAL})
    ),
    "flows": pa.list_(
        pa.struct(
            {"name": _TEXT, "rating": _REAL} | dict.fromkeys(["values", "mva"], pa.list_(_REAL))
        )
    ),
    "voltages": pa.list_(pa.struct({"name": _TEXT} | dict.fromkeys(BUS_STATES, pa.list_(_REAL)))),
    "schedule": pa.list_(pa.list_(_REAL)),
    "other_decisions": _NAMED,
    "term_series": pa.list_(
        pa.struct(
            dict.fromkeys(["term", "kind", "name"], _TEXT)
            | dict.fromkeys(["values", "low", "high"], pa.list_(_REAL))
        )
    ),
    "energy": pa.list_(
        pa.struct(dict.fromkeys(["source", "area", "month"], _TEXT) | dict.fromkeys(AMOUNTS, _REAL))
    ),
    "history": pa.list_(pa.struct({"evaluations": _WHOLE, "seconds": _REAL, "value": _REAL})),
    "series": pa.list_(pa.struct({"name": _TEXT, "evaluations": _WHOLE, "value": _REAL})),
    "front": pa.list_(pa.struct({"cost": _REAL, "emission": _REAL})),
    "front_values": pa.list_(pa.list_(_REAL)),
    "front_schedules": pa.list_(pa.list_(pa.list_(_REAL))),
    "front_other_decisions": pa.list_(_NAMED),
}
TRIALS = pa.schema(
    {
        **dict.fromkeys(["trial_id", "configuration_id", "problem_id"], _TEXT),
        **PROBLEM_AXES,
        **METHOD_AXES,
        "seed": _WHOLE,
        "derived_parameters": _TEXT,
        "status": _TEXT,
        "error": _TEXT,
        **METRICS,
        "quantities": _TEXT,
        **LISTS,
        "node": _TEXT,
        "version": _TEXT,
        "finished_at": pa.timestamp("ms", "UTC"),
    }
)
SCALARS = [name for name in TRIALS.names if name not in LISTS]
BOUNDS = pa.schema(
    {
        "problem_id": _TEXT,
        "lower_bound": _REAL,
        "method": _TEXT,
        "converged": _FLAG,
        "seconds": _REAL,
        "time_limit": _REAL,
    }
)


def joined(schedule: Any, others: Iterable[dict[str, Any]] | None) -> Array:
    """The table of decisions, from a stored schedule and the other decisions stored with it."""
    columns = [each["values"] for each in others or ()]
    return np.column_stack([np.array(schedule, dtype=float), *columns])
