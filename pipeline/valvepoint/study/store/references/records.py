"""The best known schedules of the built-in systems, and proven bounds. For reports only."""

import csv
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from valvepoint.formats.folder import load_system
from valvepoint.model.changes.scenario import take_out, with_reserve
from valvepoint.model.objectives import Objective, make_problem
from valvepoint.model.problem import Problem
from valvepoint.model.system import replicate, with_demand
from valvepoint.resources import SYSTEMS
from valvepoint.study.plan.objectives import make_objective

# The columns of records.csv that state the problem.
KEYS = ["system", "demand", "copies", "reserve", "outage"]
KEYS += ["objective", "weight", "emission_cap", "periodic"]


@dataclass(frozen=True)
class Record:
    problem: Problem
    schedule: Path
    value: float
    lower_bound: float | None
    keys: dict[str, str]  # its cells of `KEYS`


@cache
def records() -> dict[str, Record]:
    """By problem fingerprint: a record goes with a system's numbers, not with its name."""
    found = {}
    systems = cache(load_system)
    for row in csv.DictReader((SYSTEMS / "records.csv").read_text(encoding="utf-8").splitlines()):
        system = systems(row["system"])
        if row["demand"]:
            system = with_demand(system, float(row["demand"]))
        system = replicate(system, int(row["copies"]))
        if row["reserve"]:
            system = with_reserve(system, float(row["reserve"]))
        if row["outage"]:
            system = take_out(system, row["outage"].split("+"))
        if row["objective"] == "emission_cap":
            objective = Objective("emission_cap", emission_cap=float(row["emission_cap"]))
        elif row["objective"] == "price_penalty":
            objective = Objective("price_penalty", price_penalty="interpolated")
        elif row["objective"] == "weighted":
            objective = Objective("weighted", float(row["weight"]))
        else:
            objective = make_objective(row["objective"])
        problem = make_problem(system, objective, row["periodic"] == "true")
        bound = float(row["lower_bound"]) if row["lower_bound"] else None
        keys = {key: row[key] for key in KEYS}
        record = Record(problem, SYSTEMS / row["schedule"], float(row["value"]), bound, keys)
        found[problem.fingerprint] = record
    return found


def known_lower_bound(problem: Problem) -> float | None:
    record = records().get(problem.fingerprint)
    return record.lower_bound if record else None
