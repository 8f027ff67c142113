"""A study folder whose trials have planted values in place of searched ones."""

from pathlib import Path

import numpy as np

from valvepoint.study.execute.jobs import TrialJob, TrialResult
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.store.launches import record_launch
from valvepoint.study.store.resuming.versions import Versions
from valvepoint.study.store.writer import locked_study


def made_up(outcome, output="out", **keys):
    """`outcome(axes, rng)` gives a trial's value, or its columns, or None to leave it out.

    Trials that share a search get the same `rng`.
    """
    request, plan = plan_study({"system": "ed13", "polish": "none", "seed": range(20)} | keys)
    results = []
    for configuration, seeds in plan:
        for seed in seeds:
            row = TrialJob(configuration, seed, None).failed("planted").row
            found = outcome(row | configuration.algorithm.parameters, configuration.generator(seed))
            if found is not None:
                found = found if isinstance(found, dict) else {"value": found}
                results.append(TrialResult(row | _columns(configuration.system, found)))
    with locked_study(Path(output)) as writer:
        record_launch(writer.study, request, plan, Versions(writer.study))
        writer.add(results)
        writer.conclude()
    return output


def _columns(system, found):
    if "value" not in found:
        return found  # it failed
    value, spent = found["value"], found.get("evaluations", 1000)
    searched = found.get("value_before_polish", value)
    usual = {"status": "ok", "error": None, "feasible": True, "feasible_before_polish": True}
    usual |= {"cost": value, "emission": 0.0, "loss": 0.0, "value_before_polish": searched}
    usual |= {"evaluations": spent, "polish_evaluations": 0}
    usual |= {"search_seconds": 1.0, "polish_seconds": 0.0}
    usual |= {"schedule": np.tile(system.p_min, (system.n_periods, 1)).tolist()}
    return usual | {"history": [{"evaluations": spent, "seconds": 1.0, "value": searched}]} | found
