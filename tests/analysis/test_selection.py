from pathlib import Path

import pandas as pd
import pytest

from made_up import made_up
from valvepoint import load_report


@pytest.fixture
def two():
    def outcome(trial, rng):
        return 25_000 + 100 * (trial["algorithm"] == "fpa") + rng.normal()

    return (
        made_up(outcome, "a", algorithm="de,fpa", seed=range(6)),
        made_up(outcome, "b", algorithm="fpa,pso", seed=range(4, 10)),
    )


def test_studies_combine_with_each_trial_once(two, command):
    words = "--rename", "fpa=FPA (ours)", "--rename", "ed13 w=1=Case 1", "--reference", "fpa"
    status, said, _ = command(
        "report", *two, "--where", "algorithm != 'pso'", *words, "--to", "paper"
    )
    assert (status, "against FPA (ours), de has 1/0/0" in said) == (0, True)
    table = pd.read_csv("paper/tables/summary.csv")
    assert table[["problem", "method", "trials"]].to_numpy().tolist() == [
        ["Case 1", "de", 6],
        ["Case 1", "FPA (ours)", 10],
    ]
    assert "Only the trials where" in Path("paper/report.html").read_text()
    assert not Path("a/report.html").exists()


def test_selecting_by_result_draws_a_caution(two):
    assert "selected by their value" in load_report("a", where="value < 25100").findings[-1]
    assert "selected by" not in "".join(load_report("a", where="seed < 5").findings)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--where", "seed > 99"], "No trial meets"),
        (["--where", "sed > 1"], "DESCRIBE trials"),
        (["--reference", "fpx"], "Did you mean 'fpa'"),
        (["--rename", "fpx=A"], "Did you mean 'fpa'"),
        (["--rename", "fpa"], "OLD=NEW"),
        (["--rename", "fpa=de"], "distinct names"),
        (["--figures", "convergance"], "Did you mean 'convergence-ed13-w1'"),
        (["--figure-width", "88"], "such as 88mm"),
        (["--published", "nowhere.csv"], "does not exist"),
        (["--figures", "ecdf", "--to", "mine"], "would be written over"),
    ],
)
def test_a_bad_option_is_refused_and_nothing_is_lost(two, command, words, cause):
    Path("mine").mkdir()
    Path("mine/report.html").write_text("mine")
    status, _, error = command("report", "a", *words)
    assert (status, cause in error) == (2, True)
    assert [path.read_text() for path in Path("mine").iterdir()] == ["mine"]


def test_a_condition_leaves_the_labels_as_they_are():
    keys = {"algorithm.population": "10,20", "demand": "1800,2520", "seed": range(2)}
    made_up(lambda t, rng: 25_000 + rng.random(), algorithm="de,fpa", polish="sqp", **keys)

    def labels(**options):
        where = '"algorithm.population" = 20 AND demand = 1800'
        table = load_report("out", where=where, **options).tables["summary"]
        return [table["problem"][0], *table["method"]]

    assert labels() == ["ed13 demand=1800 w=1", "de+sqp population=20", "fpa+sqp population=20"]
    names = {"de+sqp population=20": "DE", "de+sqp population=10": "Small", labels()[0]: "Case 1"}
    assert labels(rename=names, reference="DE") == ["Case 1", "DE", "fpa+sqp population=20"]
    short = {"de+sqp": "DE", "ed13 w=1": "Case 1"}  # as the rows that are left would have them
    assert labels(rename=short, reference="fpa+sqp")[:2] == ["Case 1", "DE"]
