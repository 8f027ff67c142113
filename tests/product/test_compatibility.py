import importlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from valvepoint.solvers.algorithms.fpa import fpa

from public_names import public_names
from support import BARE, DATA, schedules, stored
from valvepoint import load_summary, load_system, query


@pytest.fixture
def released():
    shutil.copytree(DATA / "every_algorithm", ".", dirs_exist_ok=True)


def test_a_released_study_of_every_algorithm_resumes_with_nothing_to_run(released, command):
    before = schedules("study")
    status, _, said = command(
        "run", "study=fixture.yaml", "output=study", "tracking=none", "report=false"
    )
    assert (status, "22 stored, 0 to run" in said) == (0, True)
    assert schedules("study") == before


def test_run_afresh_it_has_the_same_ids_and_draws(released, study):
    study(study="fixture.yaml")
    then, now = stored("study"), stored()
    assert list(now["trial_id"]) == list(then["trial_id"])
    # Other draws would move these by percents; another processor moves only the last digits.
    assert list(now["value_before_polish"]) == pytest.approx(list(then["value_before_polish"]))


def test_a_system_keeps_the_released_name_of_its_allowed_ranges():
    assert load_system("ed15").segments[11] == ((20, 30), (40, 55), (65, 80))


def test_a_built_in_algorithm_has_one_identity_wherever_its_file_lies(released, study):
    assert importlib.import_module("valvepoint.solvers.fpa").fpa is fpa
    keys = {"algorithm": "copied.yaml", "max_evaluations": 60, "polish": "none"}
    first = study(**keys)
    text = Path("copied.yaml").read_text()
    Path("copied.yaml").write_text(text.replace("valvepoint.solvers.fpa", fpa.__module__))
    assert study(**keys)["configuration_id"].equals(first["configuration_id"])


@pytest.mark.parametrize("release", ["03c4c96", "c4517fb", "e5da2ec"])
def test_every_public_name_of_a_release_is_still_there(release):
    then = json.loads((DATA / "public_names" / f"{release}.json").read_text())
    now = public_names(DATA / "format_1" / "study")
    lost = {owner: set(names) - set(now.get(owner, ())) for owner, names in then.items()}
    assert {owner: names for owner, names in lost.items() if names} == {}
    for function in (owner for owner in then if owner.endswith("()")):
        assert [name for name in now[function] if name in then[function]] == then[function]
    system = load_system("ed15")
    for attribute in then["System"]:
        getattr(system, attribute)


@pytest.mark.parametrize("name", ["format_3", "format_4"])
def test_a_released_study_resumes_from_its_authors_files_with_nothing_to_run(command, name):
    shutil.copytree(DATA / name, ".", dirs_exist_ok=True)
    before = load_summary("study").drop(columns="reason")  # a launch words its proofs anew
    status, _, said = command("run", "study=fixture.yaml", *BARE, "output=study")
    assert (status, ", 0 to run" in said) == (0, True), said
    pd.testing.assert_frame_equal(load_summary("study")[before.columns], before)


def test_the_format_4_study_keeps_its_versions_names_and_flows():
    study = DATA / "format_4" / "study"
    sql = "SELECT DISTINCT current, source FROM energy JOIN trials USING (trial_id) ORDER BY ALL"
    sources = query(study, sql).groupby("current")["source"].agg(set)
    assert (sources[False] - sources[True], sources[True] - sources[False]) == ({"oil"}, {"coal"})
    sql = "SELECT DISTINCT branch, shadow_price FROM shadow_prices WHERE contingency = 'AC'"
    assert query(study, sql).to_numpy().tolist() == [["AB", pytest.approx(20)]]
