import json
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import valvepoint
from rows import result
from support import BARE, DATA, FLEET, own_algorithm, own_system, schedules, stored
from valvepoint import load_results, load_summary
from valvepoint.study.store.trials import writer as trial_writer
from valvepoint.study.store.writer import locked_study

QUICK = {"system": "ed13", "max_evaluations": 300}


def test_the_summary_is_that_of_the_stored_trials(study):
    study(seed=range(5), polish=["none", "sqp"], **QUICK)
    trials, summary = stored(), pd.read_parquet("out/summary.parquet")
    assert len(summary) == 2
    for row in summary.itertuples():
        values = trials.loc[trials["configuration_id"] == row.configuration_id, "value"].to_numpy()
        assert (row.trials, row.feasible, row.best, row.worst) == (5, 5, min(values), max(values))
        expected = [values.mean(), values.std(ddof=1), np.median(values)]
        assert [row.mean, row.std, row.median] == pytest.approx(expected)
        assert row.gap_to_best_known == pytest.approx(min(values) / 24169.9177 - 1, abs=1e-8)
    assert trials["value_before_polish"].nunique() == 5


def test_infeasible_trials_count_in_no_statistic(study):
    summary = study(constraints="penalty", polish="none", seed=range(3), **QUICK)
    assert (summary["trials"].item(), summary["feasible"].item()) == (3, 0)
    assert summary[["best", "mean", "worst", "std", "median"]].isna().all(axis=None)


def test_a_rerun_does_only_what_is_missing(study):
    study(seed=range(2), **QUICK)
    first = stored().set_index("trial_id")["finished_at"]
    study(seed=range(3), algorithm="fpa,de", **QUICK)
    second = stored().set_index("trial_id")["finished_at"]
    assert len(second) == 6 and second[first.index].equals(first)
    study(seed=range(3), algorithm="de,fpa", output="reordered", **QUICK)
    assert schedules("reordered") == schedules()


def test_solve_gives_the_schedule_of_the_same_trial(study):
    study(seed=4, algorithm="de", **QUICK)
    alone = valvepoint.solve(algorithm="de", seed=4, **QUICK)
    (trial,) = load_results("out").itertuples()
    assert (np.stack(trial.schedule) == alone.schedule).all()
    assert trial.history[-1]["evaluations"] == 300
    assert trial.history[-1]["value"] == pytest.approx(trial.value_before_polish, rel=1e-9)


def test_an_edited_system_is_never_pooled_with_its_past(study, command):
    study(system=own_system(), seed=range(2), max_evaluations=100)
    own_system(units=FLEET.replace("561", "661"))
    study(system="plant", seed=range(2), max_evaluations=100)
    shutil.rmtree("plant")
    summary = load_summary("out")
    assert summary["trials"].tolist() == [2, 2]
    assert sorted(summary["best"]) == pytest.approx([8194.356, 8294.356], abs=1e-3)
    assert command("report", "out")[0] == 0
    assert pd.read_csv("out/tables/summary.csv")["problem"].nunique() == 2
    assert not Path("out/tables/tests.csv").exists()


def test_the_extremes_are_stored_and_shared(study):
    keys = {"system": "ceed10", "objective": "normalized", "weight": 0.5, "max_evaluations": 300}
    study(**keys)
    manifest = json.loads(Path("out/study.json").read_text())
    (extremes,) = manifest["extremes"].values()
    assert list(extremes.values()) == pytest.approx([111497.63, 116412.4, 3932.24, 4572.2], abs=0.1)
    extremes["cost_max"] += 1000  # a later launch must use what is stored, and not solve again
    Path("out/study.json").write_text(json.dumps(manifest))
    best = study(seed=1, **keys).iloc[0]
    assert best.best_nofv_cost == pytest.approx((best.best_cost - 111497.63) / 5914.8, abs=1e-4)
    assert best.best == pytest.approx((best.best_nofv_cost + best.best_nofv_emission) / 2)


def test_the_price_penalty_of_the_three_unit_case(study):
    study(system="ceed3", objective="price_penalty", max_evaluations=300)
    (trial,) = stored().itertuples()
    assert [*trial.price_penalty_factor, trial.value] == pytest.approx(
        [43.5598, 29560.52], abs=5e-3
    )


def test_bounds_are_stored_by_problem_and_give_the_gap(study):
    keys = {"system": own_system(), "polish": "none", "max_evaluations": 60, "bounds": True}
    summary = study(algorithm="fpa,de", **keys)
    assert len(pd.read_parquet("out/bounds.parquet")) == 1
    assert summary["gap_to_bound"].tolist() == pytest.approx(
        summary["best"] / 8194.356 - 1, abs=1e-7
    )
    written = Path("out/bounds.parquet").stat().st_mtime_ns
    study(**keys)
    assert Path("out/bounds.parquet").stat().st_mtime_ns == written


def test_many_trials_share_few_files(monkeypatch):
    """A trial a second, by a clock of our own: after t seconds there are about √t files."""
    clock = SimpleNamespace(monotonic=lambda: second)
    monkeypatch.setattr(trial_writer, "time", clock)
    monkeypatch.setattr(trial_writer.TrialWriter, "_tick", lambda _: None)
    second = 0
    with locked_study(Path("out")) as writer:
        for second in range(100):
            writer.add([result(second)])
        writer.conclude()
    assert stored()["trial_id"].nunique() == 100
    sizes = [len(pd.read_parquet(path)) for path in sorted(Path("out/trials").iterdir())]
    assert sizes == [0, 1, 4, 4, 6, 8, 10, 12, 14, 16, 18, 7]


def test_a_paper_study_marks_the_figures_that_do_not_hold(command):
    status, output, _ = command(
        "run", "study=babar", "system=ed13", "seed=range(3)", "executor=serial", *BARE
    )
    lines = [line for line in output.splitlines() if "24164.06" in line]
    assert (status, len(lines)) == (0, 3)
    assert all("does not hold" in line and "falls short" in line for line in lines)
    beyond = {line.split()[2]: ("Newton steps" in line, "hops" in line) for line in lines}
    assert beyond == {
        "hsca+slsqp": (False, False),
        "hsca+local_sqp": (True, False),
        "hsca+sqp": (False, True),
    }


def test_a_folder_of_format_1_still_opens_and_resumes(study, command):
    shutil.copytree(DATA / "format_1" / "study", "out")
    trials = load_results("out")
    assert (len(trials), (trials["status"] == "failed").sum()) == (14, 2)
    for trial in trials[trials["status"] == "ok"].itertuples():
        system = valvepoint.load_system(Path("out/systems", trial.system_id))
        assert valvepoint.score(system, trial.schedule).cost == pytest.approx(trial.cost, rel=1e-12)
    kept = pd.read_parquet("out/summary.parquet")
    assert load_summary("out")["best"].equals(kept["best"])
    assert command("report", "out")[0] == 0
    assert command("query", "out", "SELECT count(*) FROM schedules")[0] == 0
    study(study=DATA / "format_1" / "fixture.yaml")
    assert load_results("out")["trial_id"].equals(trials["trial_id"])


def test_the_public_names_all_exist():
    assert all(getattr(valvepoint, name) for name in valvepoint.__all__)
    assert not hasattr(valvepoint, "plan_one")


def test_cpu_seconds_is_the_processors_time_alone(study, monkeypatch):
    used = [100.0]
    monkeypatch.setattr(time, "process_time", lambda: used[0])
    monkeypatch.setattr(
        time, "use", lambda seconds: used.append(used.pop() + seconds), raising=False
    )
    study(system="ceed3", algorithm=own_algorithm("time.use(7)"), polish="none,sqp")
    assert stored()["cpu_seconds"].tolist() == [7, 7]
