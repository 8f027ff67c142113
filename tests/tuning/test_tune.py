"""Whole tunings, of an algorithm whose best setting is known."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import valvepoint
from valvepoint.analysis.report.figures.canvas import render
from valvepoint.analysis.report.sections.tuning import section
from valvepoint.analysis.results import Results
from valvepoint.study.store.reader import StudyFolder
from valvepoint.tuning.record import is_evidence

TOY = '''
import os, signal
import numpy as np

def toy(problem, rng, aim=0.9, idle=0.5, draws=400, note="1e3"):
    """Always `draws` evaluations, of which more are distinct the nearer `aim` is to 0.3."""
    if aim < 0.1:
        raise ValueError("too low")
    if os.path.exists("fuse"):
        with open("fuse", "a") as fuse:
            if fuse.write(".") and fuse.tell() > 36:
                os.kill(os.getpid(), signal.SIGKILL)
    distinct = 1 + int((draws - 1) * np.exp(-15 * abs(aim - 0.3)))
    problem.evaluate(problem.sample(rng, distinct)[np.arange(draws) % distinct])
'''
QUICK = ["system=ceed3", "algorithm=mine/toy.yaml", "polish=none", "executor=serial"]
QUICK += ["tracking=none", "report=false", "output=out"]
AIM, IDLE = "algorithm.aim=interval(0,1)", "algorithm.idle=interval(0,1)"
SMALL = ["candidates=12", "first_seeds=2", "retest_seeds=12"]


@pytest.fixture(autouse=True)
def _toy(_in_own_folder):
    Path("mine").mkdir()
    Path("mine/toy.py").write_text(TOY)
    Path("mine/toy.yaml").write_text("_target_: toy.toy\n")


def tune(*words, **keys):
    return valvepoint.tune(*QUICK, *words, quiet=True, **keys)


def record(folder="out"):
    return json.loads(Path(folder, "tuning.json").read_text())


def evidence():
    trials = valvepoint.load_results("out")
    return trials[is_evidence(StudyFolder.open("out"), trials)]


def test_it_finds_what_matters_and_its_file_repeats_the_retest(study):
    toy = tune(AIM, IDLE, "candidates=30", "algorithm=mine/toy.py")["toy"]
    assert toy.parameters["aim"] == pytest.approx(0.3, abs=0.07)
    assert toy.importance["parameter"].tolist() == ["aim", "idle"]
    assert toy.importance["importance"][0] > 0.8
    assert toy.beats_default and toy.retest["p"][0] < 1e-6
    failing = toy.candidates[toy.candidates["algorithm.aim"] < 0.1]
    assert len(failing) and (failing["score"] == toy.candidates["score"].max()).all()

    trials, kept = valvepoint.load_results("out"), evidence()
    assert kept["algorithm"].value_counts().to_dict() == {"toy_tuned": 30, "toy_default": 30}
    assert set(kept["seed"]).isdisjoint(trials[trials["algorithm"] == "toy"]["seed"])
    winner = kept[kept["algorithm"] == "toy_tuned"]
    assert winner["value"].mean() == pytest.approx(toy.retest["tuned_mean"][0])

    shutil.rmtree("mine")
    shutil.move("out", "moved")
    seeds = winner["seed"].tolist()
    again = study("system=ceed3", "polish=none", "algorithm=moved/tuned.yaml", seed=seeds)
    assert again["mean"][0] == pytest.approx(winner["value"].mean(), rel=1e-14)


def test_with_only_an_idle_parameter_it_claims_no_gain(command):
    status, output, _ = command("tune", *QUICK, IDLE, *SMALL)
    assert status == 0
    assert "toy: No gain" in output and "beats" not in output
    assert "No gain" in Path("out/tuned.yaml").read_text()


@pytest.mark.slow
def test_a_kill_two_workers_and_a_raised_count_all_give_the_same_result():
    tune(AIM, *SMALL, "output=plain")
    expected = record("plain")["algorithms"]["toy"]

    Path("fuse").touch()
    killed = subprocess.run([sys.executable, "-m", "valvepoint", "tune", *QUICK, AIM, *SMALL])
    assert killed.returncode == -9 and record()["algorithms"] == {}
    assert len(valvepoint.load_results("out")) >= 20 and evidence().empty
    Path("fuse").unlink()
    tune(AIM, *SMALL, "executor=ray", "executor.workers=2")
    found = record()["algorithms"]["toy"]
    assert (found["candidates"], found["winner"]) == (expected["candidates"], expected["winner"])
    assert Path("out/tuned.yaml").read_text() == Path("plain/tuned.yaml").read_text()

    tune(AIM, *SMALL, "candidates=11", "output=raised")
    before = valvepoint.load_results("raised").query("status == 'ok'")
    tune(AIM, *SMALL, "output=raised")
    assert record("raised")["algorithms"]["toy"]["candidates"] == expected["candidates"]
    after = valvepoint.load_results("raised").set_index("trial_id").loc[before["trial_id"]]
    assert after["finished_at"].tolist() == before["finished_at"].tolist()


def test_a_second_look_gets_fresh_seeds_and_counts_but_a_repeat_does_not():
    first = tune("algorithm.aim=0.4,0.9", *SMALL)["toy"]
    seeds = set(evidence()["seed"])
    assert tune("algorithm.aim=0.4,0.9", *SMALL)["toy"].verdict == first.verdict
    assert set(evidence()["seed"]) == seeds and record()["tests"] == 1

    second = tune("algorithm.aim=0.3,0.9", *SMALL)["toy"].retest.iloc[0]
    assert len(evidence()) == 24 and seeds.isdisjoint(evidence()["seed"])
    assert second["p_adjusted"] == pytest.approx(2 * second["p"])


@pytest.mark.parametrize("budget", ["null", "1000"])
def test_a_parameter_that_buys_evaluations_under_any_name_is_refused(budget):
    with pytest.raises(valvepoint.InputError, match="Set max_evaluations=400"):
        tune("algorithm.draws=int(interval(100,900))", f"max_evaluations={budget}", *SMALL)
    assert not Path("out/tuned.yaml").exists()
    remedied = tune("algorithm.draws=100,900", "max_evaluations=400", *SMALL)["toy"]
    assert len(remedied.candidates) == 3


def test_a_time_limit_that_the_default_never_reaches_is_no_common_budget():
    words = ["algorithm=pairdp", "algorithm.iterations=1,2", "algorithm.time_limit=1000"]
    with pytest.raises(valvepoint.InputError, match="buy its gain with more time"):
        tune(*words, *SMALL)


def test_a_function_can_be_tuned_if_it_has_a_default():
    def spread(problem, rng, distinct=1):
        problem.evaluate(problem.sample(rng, distinct).repeat(100 // distinct, axis=0))

    def bare(problem, rng, distinct):
        spread(problem, rng, distinct)

    found = tune("algorithm.distinct=2,100", *SMALL, algorithm=spread)["spread"]
    assert (found.parameters, found.beats_default, found.file) == ({"distinct": 100}, True, None)
    with pytest.raises(valvepoint.InputError, match="needs a default setting"):
        tune("algorithm.distinct=2,100", algorithm=bare)


def test_the_files_of_format_1_stay_readable(study):
    kept = Path(__file__).parent / "format_1"
    study("system=ceed3", "polish=none", "max_evaluations=50", algorithm=kept / "tuned.yaml")
    shutil.copy(kept / "tuning.json", "out")
    assert json.loads(evidence()["parameters"].item())["mutation_factor"] == 0.9446
    gains = section(Results.read(StudyFolder.open("out"))).tables[0].frame
    assert gains["gain_percent"].item() == pytest.approx(100 * (1 - 2531348 / 2581592), abs=1e-4)


def test_an_algorithm_that_always_fails_stops_at_once_with_its_error():
    Path("mine/toy.yaml").write_text("_target_: toy.toy\naim: 0\n")
    with pytest.raises(valvepoint.InputError, match=r"Every trial of toy failed.*too low"):
        tune(IDLE)


def test_it_writes_over_no_file_that_it_did_not_write_or_is_reading():
    Path("mine/tuned.yaml").write_text("mine")
    with pytest.raises(valvepoint.InputError, match="write over"):
        tune(AIM, "output=mine")
    tune(AIM, *SMALL, "candidates=2")
    with pytest.raises(valvepoint.InputError, match="write over"):
        tune(AIM, "algorithm=out/tuned.yaml")


@pytest.mark.slow
def test_several_algorithms_and_problems_get_equal_effort_and_a_report():
    words = ["algorithm=mine/toy.yaml,hsca", "weight=0.5,1", "max_evaluations=400", AIM]
    words += ["algorithm.mutation_base=best,self", "algorithm.amplitude=tag(log,interval(0.1,3))"]
    found = tune(*words, *SMALL, "retest_system=ceed10", "objective=normalized")
    trials = valvepoint.load_results("out")
    race = trials[trials["algorithm"].isin(found)]
    assert race["algorithm"].value_counts().to_dict() == {"toy": 80, "hsca": 80}
    assert set(race["system"]) == {"ceed3"} and set(trials["evaluations"].dropna()) == {400}
    assert not Path("out/tuned.yaml").exists()
    valvepoint.check_algorithm(found["hsca"].file)
    gains = found["toy"].retest
    assert gains["tuned_for"].tolist() == [True] * 3 + [False] * 3
    assert gains["problem"].tolist()[2::3] == ["all", "all"]

    made = section(Results.read(StudyFolder.open("out")))
    assert any("which it was not tuned for" in finding.text for finding in made.findings)
    assert [len(table.frame) for table in made.tables[1:]] == [3, 24]
    assert all(render(picture.draw())["png"] for picture in made.pictures[:3])


def test_tuned_iterations_run_as_they_were_tested(study):
    Path("mine/few.py").write_text(
        "def few(problem, rng, population=20, iterations=5):\n"
        "    count = population * iterations if iterations < 50 else 1\n"
        "    problem.evaluate(problem.sample(rng, count))\n"
        "    problem.evaluate([problem.lower] * problem.max_evaluations)\n"
    )
    keys = {"algorithm": "mine/few.py", "max_evaluations": 4000, "system": "ceed40"}
    tuned = tune("algorithm.iterations=1,49", *SMALL, **keys)["few"]
    assert tuned.parameters["iterations"] == 49
    keys |= {"algorithm": "out/tuned.yaml", "polish": "none", "output": "again"}
    again = study(**keys, seed=evidence()["seed"].unique())
    assert again["mean"].item() == pytest.approx(tuned.retest["tuned_mean"][0], rel=1e-14)
    assert json.loads(again["parameters"].item())["iterations"] == 49
