"""Fronts of any quantities: the rivals, the reference fronts, and the indicators."""

import json
from dataclasses import replace
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
import pytest

from support import ROOT
from valvepoint import InputError, load_report, load_results, load_system, score, solve, tune
from valvepoint.analysis.fronts.indicators import coverage, measured, thinned
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.store.reader import StudyFolder
from valvepoint.study.store.references.fronts import Scale, median_shares, reference_scale

RIVALS = ["nsga2", "nsga3", "moead", "spea2", "smsemoa", "mopso"]
THREE = ["cost", "emission", "loss"]
SMALL = {"parameters": {"population": 24}, "max_evaluations": 360, "polish": "none"}
EMISSION = "emission_const", "emission_linear", "emission_quad", "emission_exp_scale"


@pytest.mark.parametrize("algorithm", RIVALS)
def test_a_front_of_three_is_exact_and_no_point_beats_the_reference_by_more_than_its_gap(algorithm):
    system = load_system("eed6")
    found = solve(system, algorithm, front=THREE, **SMALL)
    exact = [score(system, schedule) for schedule in found.front_schedules]
    points = found.front_values.to_numpy()
    assert all(each.feasible for each in exact)
    assert points.tolist() == [[each.cost, each.emission, each.loss] for each in exact]
    assert moocore.is_nondominated(points).all()
    assert not moocore.is_nondominated(points[:, :2]).all()  # some are there for their loss alone

    (file,) = (ROOT / "systems" / "fronts").glob("eed6-cost-emission-loss-*")
    for row in pd.read_csv(file).to_dict("records"):
        row[row["minimised"]] *= 1 - row["gap"]
        assert not (points < [row[name] for name in THREE]).all(axis=1).any()


@pytest.mark.parametrize("algorithm", RIVALS)
def test_the_measure_of_emission_changes_no_rivals_front(algorithm, monkeypatch):
    """A power of two rounds nothing, so that with equal draws the two searches must be one."""
    generator = "valvepoint.study.plan.configuration.Configuration.generator"
    monkeypatch.setattr(generator, lambda _, seed: np.random.default_rng(seed))
    system = load_system("ceed10")
    other = replace(system, **{name: 1024 * getattr(system, name) for name in EMISSION})
    usual, restated = (solve(each, algorithm, **SMALL).front_values for each in (system, other))
    assert restated.to_numpy() / [1, 1024] == pytest.approx(usual.to_numpy(), rel=1e-9)


def test_the_indicators_equal_values_worked_by_hand():
    target = np.array([[0, 1], [0.5, 0.5], [1, 0]])
    front = np.array([[0.2, 0.9], [0.5, 0.7], [0.9, 0.1]])
    assert measured(front, target) == pytest.approx(
        {
            "hypervolume": 0.3 * 0.2 + 0.4 * 0.4 + 0.2 * 1.0,
            "igd_plus": (0.2 + 0.2 + 0.1) / 3,
            "igd": (np.hypot(0.2, 0.1) + 0.2 + np.hypot(0.1, 0.1)) / 3,
            "spacing": np.std([0.5, 0.5, 1.0]),
            "spread": np.sqrt((0.7**2 + 0.8**2) / 2),
        }
    )
    assert Scale.of(target)._replace(reference=target).share(front) == pytest.approx(0.42 / 0.46)
    assert (coverage(target, front), coverage(front, target)) == (pytest.approx(1 / 3), 0)
    crowded = np.vstack([np.eye(3), [[0.01, 0.98, 0.01], [0.98, 0.01, 0.01]]])
    assert sorted(thinned(crowded, 3).tolist()) == sorted(np.eye(3).tolist())


def test_a_study_of_fronts_is_ranked_by_them_and_gets_a_reference_of_its_own(study, command):
    keys = {"system": "ceed3", "polish": "none", "max_evaluations": 300, "seed": range(5)}
    study("front=[loss,cost]", algorithm="nsga2", rivals="spea2", **keys)
    trials = load_results("out")
    assert set(trials["front_objectives"]) == {"loss,cost"}
    assert command("verify", "out")[0] == 0
    before = load_report("out")
    assert "nsga2 has rank" in before.findings[0]
    assert any("no reference front" in text for text in before.findings)
    assert not any("lower bound" in text or "lowest" in text for text in before.findings)

    words = "reference", "system=ceed3", "front=[cost,loss]", "points=12", "time_limit=600"
    assert command(*words, "output=out")[0] == 0
    (file,) = Path("out/fronts").iterdir()
    assert pd.read_csv(file)["gap"].max() < 1e-3
    after = load_report("out")
    assert not any("no reference front" in text for text in after.findings)
    shares = after.tables["indicators"].groupby("method")["hypervolume_share"].median()
    assert sorted(median_shares(StudyFolder.open(Path("out"))).values()) == pytest.approx(
        sorted(shares), rel=0.01
    )
    tests = after.tables["indicator_tests"]
    assert len(after.tables["league_by_rival"]) == 1 and "igd_plus" in set(tests["indicator"])
    assert after.figures["attainment-ceed3-front-loss-cost"].axes[0].get_xlabel() == "Loss (MWh)"

    file.write_text("cost,loss\n1,2\n")
    with pytest.raises(InputError, match="is no reference front"):
        load_report("out")


def test_each_problem_of_the_benchmark_has_a_reference_front():
    plan = plan_study({"study": "benchmark_fronts_quick"})[1]
    sizes = {reference_scale(c.axes, []).reference.shape[1] for c, _ in plan}
    assert sizes == {2, 3, 4}


def test_a_tuning_goes_by_the_fronts():
    keys = {"system": "ceed10", "max_evaluations": 200, "polish": "none", "output": "out"}
    quick = {"executor": "serial", "tracking": "none", "report": False, "quiet": True}
    effort = {"candidates": 3, "first_seeds": 2, "retest_seeds": 5}
    tune("algorithm.population=choice(4,20)", algorithm="spea2", **keys, **quick, **effort)
    (result,) = json.loads(Path("out/tuning.json").read_text())["algorithms"].values()
    assert "hypervolume" in result["retests"][0]["verdict"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"front": ["cost"]}, "two or more different"),
        ({"front": ["cost", "cost"]}, "two or more different"),
        ({"front": ["cost", "los"]}, "quantity of eed6"),
        ({"front": THREE, "parameters": {"engine": "kernels"}}, "engine=pymoo"),
    ],
)
def test_a_front_that_cannot_be_searched_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        solve("eed6", "nsga2", **keys)


def test_the_tracker_and_the_report_give_a_front_one_share(study):
    study("system=eed6", "algorithm=nsga2,moead", "seed=range(3)", "max_evaluations=600")
    told = load_report("out").tables["indicators"].groupby("method")["hypervolume_share"].median()
    tracked = median_shares(StudyFolder.open("out"))
    assert sorted(tracked.values()) == pytest.approx(sorted(told))
