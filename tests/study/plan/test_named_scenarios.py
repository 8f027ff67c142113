"""Scenarios that a study file names."""

from pathlib import Path

import pandas as pd
import pytest

import valvepoint
from support import BARE, mlflow_runs, stored
from valvepoint import InputError, query

STUDY = """\
system: plant
algorithm: auto
scenarios:
  More load: {scale.demand: 1.2}
  Today:
  Retire NO, at once: {outage: NO, scale: {demand: 0.5}}
  2040: {scale.demand: 9}
"""
NAMES = ["More load", "Today", "Retire NO, at once", "2040"]


@pytest.fixture(autouse=True)
def plant():
    Path("plant").mkdir()
    Path("plant/units.csv").write_text("unit,p_min,p_max,cost_linear\nNO,0,100,10\nB,0,100,30\n")
    hours = pd.date_range("2030-01-01", periods=48, freq="h")
    pd.DataFrame({"time": hours, "demand": 150}).to_csv("plant/demand.csv", index=False)
    Path("plan.yaml").write_text(STUDY)


def test_names_label_every_view_and_run_and_are_no_part_of_an_id(study, command):
    summary = study(study="plan.yaml", tracking="trials")
    assert list(summary["scenario"]) == NAMES
    assert list(summary["best"] / 48) == pytest.approx(
        [3400, 2500, 2250, float("nan")], nan_ok=True
    )
    for view in ("trials", "schedules", "decisions", "prices", "energy", "history"):
        assert set(query("out", f"FROM {view}")["scenario"]) == set(NAMES[:3]), view
    parents, children = mlflow_runs()
    assert {run.data.tags["scenario"] for run in parents} == set(NAMES)
    assert {run.data.tags["scenario"] for run in children} == set(NAMES[:3])
    assert command("verify", "out")[0] == 0

    unnamed = study(system="plant", algorithm="auto", output="plain")
    assert unnamed["best_trial_id"][0] == summary["best_trial_id"][1]
    command("run", "study=out/run-again/study.yaml", "executor=serial", *BARE, "output=again")
    assert list(valvepoint.load_summary("again")["scenario"]) == NAMES


def test_a_name_follows_its_keys_when_the_file_is_edited(study):
    study(study="plan.yaml")
    Path("plan.yaml").write_text(STUDY.replace("Today", "As built").replace("1.2", "1.1"))
    study(study="plan.yaml")
    found = valvepoint.load_results("out").set_index("scale_demand")["scenario"].fillna("")
    assert dict(found) == {1.1: "More load", 1.2: "", 1: "As built", 0.5: NAMES[2]}
    assert len(stored()) == 4


@pytest.mark.slow
@pytest.mark.parametrize(("window", "table"), [("all", "scenarios"), ("days", "whole_changes")])
def test_the_first_is_the_base_of_the_report_unless_another_is_chosen(study, window, table):
    study(study="plan.yaml", window=window)
    for base, other, change in ((None, "Today", -900), ("Today", NAMES[2], -250)):
        rows = valvepoint.load_report("out", base=base).tables[table].set_index("scenario")
        changes = rows["cost_change" if window == "all" else "change"]
        assert changes[other] == pytest.approx(change * 48)
    with pytest.raises(InputError, match="Today"):
        valvepoint.load_report("out", base="today")


def test_the_command_line_picks_scenarios_and_cannot_falsify_one(study):
    summary = study("scenario=More load", "scale.demand=1.3", study="plan.yaml")
    assert list(zip(summary["scenario"], summary["scale_demand"], strict=True)) == [
        ("More load", 1.2)
    ]
    swept = {"Growth": {"scale.demand": [1.1, 1.2]}}
    study(system="plant", algorithm="auto", scenarios=swept, output="other")
    names = valvepoint.load_report("other").tables["scenarios"]["scenario"]
    assert list(names) == ["Growth scale.demand=1.1", "Growth scale.demand=1.2"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"scenarios": ["Today"]}, "must give each name its keys"),
        ({"scenarios": {"A": {"algorithm": "de"}}}, "move it out of scenarios"),
        ({"scenarios": {"A": {}, "B": {"scale.demand": 1}}}, "one and the same problem"),
        ({"scenarios": {" ": {}}}, "needs 1 to 100 characters"),
        ({"study": "plan.yaml", "scenario": "Tomorrow"}, "Today"),
    ],
)
def test_what_is_no_list_of_scenarios_is_refused(study, keys, said):
    with pytest.raises(InputError, match=said):
        study(system="plant", **keys)


def test_solve_takes_a_window_and_gives_its_periods_and_times(study):
    solution = valvepoint.solve("plant", "auto", window="2030-01-02")
    assert list(solution.decisions.index) == list(range(25, 49))
    assert solution.times.equals(pd.date_range("2030-01-02", periods=24, freq="h"))
    study(system="plant", algorithm="auto", window="2030-01-02")
    assert list(query("out", "SELECT cost FROM trials")["cost"]) == [solution.cost]
    assert valvepoint.lower_bound("plant", window="1:2").value == pytest.approx(5000)
    with pytest.raises(InputError, match="run a study"):
        valvepoint.solve("plant", "auto", window="days")
