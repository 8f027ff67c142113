"""`valvepoint query`, against what pandas finds in the same files."""

import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import valvepoint
from rows import result
from support import DATA, FLEET, own_system, stored
from valvepoint.study.store.writer import locked_study


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """In a folder whose name means something to SQL, to globs and to Hive's partitioning."""
    folder = tmp_path_factory.mktemp("query")
    units = FLEET.replace("G2", "it's").replace("G3", "=1+1")
    valvepoint.run_study(
        "algorithm.population=10,20",
        system=[own_system(str(folder / "plant"), units), "deed5"],
        algorithm=["fpa", "de"],
        seed=range(2),
        polish="none",
        max_evaluations=100,
        output=(study := folder / "seed=7" / "it's [a]*"),
        **{"executor": "serial", "tracking": "none", "report": False, "quiet": True},
    )
    return study


@pytest.fixture
def ask(command):
    def run(sql, *studies):
        status, output, error = command("query", *studies, sql, "--format", "csv")
        assert status == 0, error
        return pd.read_csv(io.StringIO(output))

    return run


def direct(folder):
    return pd.concat(pd.read_parquet(io.BytesIO(p.read_bytes())) for p in folder.glob("trials/*"))


def test_the_views_agree_with_pandas(odd, ask):
    trials = direct(odd)
    assert ask("SELECT count(*) FROM history", odd).iat[0, 0] == trials["history"].map(len).sum()
    assert sorted(ask("SELECT DISTINCT seed FROM trials", odd)["seed"]) == [0, 1]
    both = ask("FROM summary a JOIN summary b USING (configuration_id) ORDER BY a.best", odd)
    assert both["best"].tolist() == pytest.approx(sorted(valvepoint.load_summary(odd)["best"]))
    trial = trials.query("system == 'deed5'").iloc[0]
    sql = f"FROM schedules WHERE trial_id = '{trial.trial_id}' AND unit_number = 4 ORDER BY period"
    outputs = ask(sql, odd)
    assert outputs["output"].tolist() == pytest.approx([row[3] for row in trial.schedule])
    assert outputs["period"].tolist() == list(range(1, 25))
    assert {"'=1+1", "it's"} <= set(ask("SELECT DISTINCT unit FROM schedules", odd)["unit"])


@pytest.mark.parametrize(
    "sql",
    ["-- all of it\nFROM trials", "WITH t AS (FROM trials) FROM t", "COPY trials TO 'all.parquet'"],
)
def test_no_wording_of_a_query_loses_the_lists(odd, command, sql):
    output = [] if sql.startswith("COPY") else ["--output", "all.parquet"]
    assert command("query", odd, sql, *output)[0] == 0
    rows = pd.read_parquet("all.parquet")
    assert len(rows) == 16 and rows[["schedule", "history"]].notna().all(axis=None)


def test_a_row_as_json_has_its_lists(odd, ask):
    row = json.loads(ask("SELECT to_json(t) FROM trials t LIMIT 1", odd).iat[0, 0])
    assert row["schedule"] and row["history"]


def test_parameters_are_typed_columns_everywhere(odd, ask):
    for frame in (valvepoint.load_results(odd), valvepoint.load_summary(odd)):
        assert frame["algorithm.population"].dtype == "Int64"
        given = frame["parameters"].map(json.loads)
        assert frame["algorithm.population"].tolist() == [p["population"] for p in given]
        assert frame["algorithm.switch_probability"].isna().equals(frame["algorithm"] == "de")
    for view, count in (("trials", 8), ("summary", 4)):
        sql = f'SELECT "algorithm.population" + 1, count(*) FROM {view} GROUP BY 1 ORDER BY 1'
        assert ask(sql, odd).to_numpy().tolist() == [[11, count], [21, count]]


def test_awkward_parameters_are_the_same_in_sql_and_pandas(command):
    sets = [
        {"flag": True, "real": 1, "mixed": "auto", "list": [1, 2], 'a"/.b': "é", "F": 1, "f": 2},
        {"flag": None, "real": float("inf"), "mixed": 3, "list": None, "huge": 10**30},
    ]
    with locked_study(Path("out")) as writer:
        writer.add([result(i, parameters=json.dumps(s)) for i, s in enumerate(sets)])
        writer.conclude()
    assert command("query", "out", "FROM trials ORDER BY seed", "--output", "t.parquet")[0] == 0
    in_sql = pd.read_parquet("t.parquet").rename(
        columns={"algorithm.F_1": "algorithm.F", "algorithm.f_2": "algorithm.f"}
    )
    for frame in (in_sql, valvepoint.load_results("out")):
        found = {
            name.removeprefix("algorithm."): frame[name].dropna().tolist()
            for name in frame.filter(like="algorithm.")
        }
        assert found == {
            **{"flag": [True], "real": [1, float("inf")], "mixed": ["auto", "3"], "F": [1]},
            **{"list": ["[1,2]"], 'a"/.b': ["é"], "f": [2], "huge": [str(10**30)]},
        }


def test_studies_of_two_formats_and_an_empty_one_in_one_query(odd, command, ask):
    shutil.copytree(DATA / "format_1" / "study", "old")
    with locked_study(Path("empty")):
        assert stored("empty").empty
    sql = "SELECT study, count(*) AS n FROM trials GROUP BY ALL ORDER BY n"
    assert command("query", odd, "old", "empty", sql, "--output", "n.parquet")[0] == 0
    assert pd.read_parquet("n.parquet").to_numpy().tolist() == [["old", 14], [odd.name, 16]]
    assert f"{odd.name}  16" in command("query", odd, sql)[1]
    assert ask("SELECT sum(trials) FROM summary", odd, "old", "empty").iat[0, 0] == 30
    for view in ("trials", "summary", "schedules", "history"):
        assert ask(f"FROM {view}", "empty").empty


def test_faults_are_named_for_what_they_are(odd, command):
    status, _, error = command("query", odd, "SELECT nothing FROM trials")
    assert (status, "DESCRIBE trials" in error) == (2, True)
    shutil.copytree(odd, "out")
    shutil.rmtree("out/systems")
    status, _, error = command("query", "out", "FROM schedules")
    assert (status, "systems" in error, "Correct the query" in error) == (2, True, False)
    shutil.copy("out/trials/part-000001.parquet", "out/trials/copy.parquet")
    status, _, error = command("query", "out", "SELECT count(*) FROM trials")
    assert (status, "twice" in error) == (2, True)


def test_a_file_has_what_its_suffix_says_and_every_row(odd, command):
    sql = "SELECT range AS n, '=a\tb' AS text, range(50) AS list FROM range(1500)"
    for name in ("a.TSV", "a.txt"):
        assert command("query", odd, sql, "--output", name) == (0, "", "")
    assert pd.read_csv("a.TSV", sep="\t").iloc[-1].tolist()[:2] == [1499, "'=a\tb"]
    lines = Path("a.txt").read_text().splitlines()
    assert len(lines) == 1501 and lines[-1].endswith("48, 49]")


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("out.xlsx", "does not write .xlsx"),
        ("out.xlsx --format csv", "does not write .xlsx"),
        ("out.feather", "does not write .feather"),
        ("out.parquet --format csv", "does not fit the name"),
        (".", "is not a file"),
    ],
)
def test_a_name_that_would_belie_the_file_is_refused(odd, command, words, said):
    status, _, error = command("query", odd, "SELECT 1", "--output", *words.split())
    assert (status, said in error, list(Path().iterdir())) == (2, True, [])
