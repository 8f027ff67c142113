import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from support import own_algorithm, own_system
from valvepoint import InputError, load_results, load_summary, load_system
from valvepoint.study.plan.hydra_config import split_overrides
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.store.labels import problem_labels

QUICK = {"algorithm": "random", "max_evaluations": 30}


def plan(*words, **keys):
    return [c for c, _ in plan_study(split_overrides(words) | keys)[1]]


def grouped():
    return replace(load_system(own_system()), groups=("coal", "gas", "gas"))


def test_keys_at_their_defaults_leave_the_ids():
    neutral = "reserve=0", "scale.demand=1", "scale.cost.G1=1", "outage=null", "carbon_price=0"
    assert [c.id for c in plan(*neutral)] == [c.id for c in plan("seed=0")]


@pytest.mark.parametrize(
    ("text", "outages"),
    [
        ("none,each", "none G1 G2 G3"),
        ("G3+G1,G1+G3", "G1+G3"),
        ("[G2,G3],G1", "G2+G3 G1"),
        ("G2+each", "G1+G2 G2 G2+G3"),
        ("gas", "gas"),
    ],
)
def test_the_forms_of_an_outage(text, outages):
    found = plan(f"outage={text}", "demand=200", system=grouped())
    assert [c.axes["outage"] for c in found] == outages.split()


def test_factors_multiply_and_are_labelled():
    found = plan("scale.cost=1,2", system=grouped(), scale={"cost": {"gas": 1.5, "G3": 2}})
    ratios = found[1].system.cost_linear / grouped().cost_linear
    assert ratios == pytest.approx([2, 3, 6])
    assert json.loads(found[1].axes["scales"]) == {"cost.G3": 2, "cost.gas": 1.5}
    assert problem_labels([c.axes for c in found])[1] == (
        "plant scale.cost=2 scale.cost.G3=2 scale.cost.gas=1.5 w=1"
    )


def test_two_scenarios_with_equal_numbers_keep_their_own_rows(study):
    summary = study("scale.ramp=1,2", system=own_system(), **QUICK)
    assert list(summary["scale_ramp"]) == [1, 2] and summary["system_id"].nunique() == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("outage=G9", "Unknown unit or group of deed5: 'G9'"),
        ("scale.cost.gas=1", "Unknown unit or group"),
        ("scale.demand.G1=2", "has no areas"),
        ("scale.cots=2", "Did you mean 'scale.cost'"),
        ("scale.demand=-1", "at least 0"),
        ("reserve=5", "from 0 to 1"),
        ("system=ed13 carbon_price=0,5", "needs emission data"),
        ("scale.demand=2,3", "in period"),
        ("copies=100 outage=each+each", "The limits"),
    ],
)
def test_bad_scenarios_are_refused(words, message):
    with pytest.raises(InputError, match=message):
        plan(*words.split())


def test_a_carbon_price_is_minimised_and_reported_apart(study):
    summary = study("carbon_price=0,25,100", system="ceed3", **QUICK)
    same = study(system="ceed3", objective="price_penalty", price_penalty=25, **QUICK)
    assert summary["best"][1] == pytest.approx(same["best"].item())
    assert list(summary["best_carbon_cost"]) == list(summary["best_emission"] * [0, 25, 100])
    assert np.allclose(summary["best"], summary["best_cost"] + summary["best_carbon_cost"])
    assert summary["best_cost"].is_monotonic_increasing
    assert (summary["best_emission"].diff()[1:] < 0).all()


def test_proven_impossible_is_kept_apart_from_none_found(study):
    keys = {"system": own_system(), "demand": [850, 1250], "polish": "none", "bounds": True}
    for _ in range(2):
        summary = study("constraints=repair,penalty", **keys, **QUICK)
        assert list(summary["impossible"]) == [False, False, True, True]
        assert list(summary["trials"]) == [1, 1, 0, 0]
        missed, solved, impossible, _ = summary["reason"]
        assert missed.startswith("None found") and pd.isna(solved)
        assert impossible.startswith("Proven impossible") and "50 MW short" in impossible
    assert len(load_results("out")) == 2
    assert load_summary("out")["reason"].equals(pd.read_parquet("out/summary.parquet")["reason"])


def test_a_summary_is_in_numeric_order(study):
    own_algorithm(size=1, population=5, iterations=1)
    keys = {"algorithm": "mine.yaml", "polish": "none", "max_evaluations": 100}
    summary = study("demand=1000,600,850", "algorithm.size=100,9,20", system=own_system(), **keys)
    assert list(summary["demand"]) == [600] * 3 + [850] * 3 + [1000] * 3
    assert [json.loads(text)["size"] for text in summary["parameters"]] == [9, 20, 100] * 3
    summary = study("algorithm.population=100,9,20", system="ceed3", **keys)
    assert [json.loads(text)["population"] for text in summary["parameters"]] == [9, 20, 100]
    summary = study("price_penalty=100,9,step", system="ceed3", objective="price_penalty", **keys)
    assert list(summary["price_penalty"]) == ["9", "100", "step"]
