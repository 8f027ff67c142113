"""The database beside a study."""

import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import alembic.command
import alembic.config
import pytest
import sqlalchemy
from hypothesis import given
from hypothesis import strategies as st
from mlflow import MlflowException
from mlflow.store.db.utils import _verify_schema
from mlflow.store.tracking.dbmodels.initial_models import Base as FirstTables

from mirrors import HALTING, assert_mirrored, client_of, states
from support import (
    cli,
    environment,
    free_port,
    launch,
    mlflow_runs,
    own_algorithm,
    own_system,
    wait_until,
)
from valvepoint.commands import ui
from valvepoint.study.track import server
from valvepoint.study.track.client import Client
from valvepoint.study.track.database import is_direct
from valvepoint.study.track.runs import run_names

QUICK = {"system": "ceed3", "max_evaluations": 100, "polish": "none", "tracking": "trials"}
NOTE = "mlflow.note.content"


def select(query):
    """By SQL: a second MLflow client must not meet the tables while they are being made."""
    if Path("mlflow.db").exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect("mlflow.db")) as database:
            return database.execute(query).fetchall()
    return []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.slow
def test_progress_shows_while_the_study_goes_and_the_states_end_true(number, study, command):
    algorithm = own_algorithm(HALTING, wait=0)
    keys = f"algorithm={algorithm}", "system=ed13", "algorithm.wait=0,1", "seed=range(2)"
    driver = launch("run", *keys, "executor=serial", "output=out")
    try:
        wait_until(lambda: len(select("SELECT 1 FROM tags WHERE key = 'trial_id'")) == 3)
        parents = assert_mirrored(client := client_of())
        assert states(parents, "algorithm.wait") == {"0": "FINISHED", "1": "RUNNING"}
        assert sorted(run.info.run_name[:6] for run in parents) == ["wait=0", "wait=1"]
        note = client.get_experiment_by_name("out").tags[NOTE]
        assert re.match(r"Running: 3 of 4 trials done.*, as of [\d-]+ [\d:]+ UTC\.", note)
        assert f"valvepoint run algorithm={algorithm} system=ed13" in note and "wait: 0,1" in note
    finally:
        driver.send_signal(number)
        driver.wait()
    if number == signal.SIGKILL:  # the tracker outlives it for that
        wait_until(lambda: not select("SELECT 1 FROM runs WHERE status = 'RUNNING'"))
    assert states(assert_mirrored(client), "algorithm.wait") == {"0": "FINISHED", "1": "KILLED"}
    state = "killed" if number == signal.SIGKILL else "interrupted"
    assert client.get_experiment_by_name("out").tags[NOTE].startswith(state.capitalize())
    assert command("status", "out")[1].startswith(f"out: {state}")
    Path("go").touch()
    study(*keys, tracking="trials")
    assert {run.info.status for run in assert_mirrored(client)} == {"FINISHED"}


def test_failures_retries_and_new_configurations(study, command):
    body = "assert not fail or rng.random() < 0.5 or os.path.exists('mended')"
    keys = QUICK | {"algorithm": own_algorithm(body, fail=1), "seed": range(6)}
    study(**keys)
    client = client_of()
    assert states(assert_mirrored(client), "algorithm.fail") == {"1": "FAILED"}
    Path("mended").touch()
    study("algorithm.fail=0,1", **keys)
    parents = assert_mirrored(client)
    assert states(parents, "algorithm.fail") == {"0": "FINISHED", "1": "FINISHED"}
    assert all(run.info.run_name.startswith("fail=") for run in parents)

    experiment = parents[0].info.experiment_id
    client.set_experiment_tag(experiment, NOTE, "My own words")
    client.delete_run(parents[0].info.run_id)
    assert "Added 0 runs" in command("track", "out")[1]
    assert client.get_experiment(experiment).tags[NOTE] == "My own words"


def test_a_copy_gets_its_own_experiment_and_a_moved_study_keeps_its(study):
    study(seed=range(2), **QUICK)
    shutil.copytree("out", "copy")
    study(seed=range(3), output="copy", **QUICK)
    Path("out").rename("moved")
    study(seed=range(4), output="moved", **QUICK)
    client = client_of()
    assert {e.name for e in client.search_experiments()} == {"Default", "out", "copy"}
    assert_mirrored(client, "moved", "out")
    assert_mirrored(client, "copy", "copy")


def test_a_copy_does_not_take_over_from_an_original_that_went_further(study, command):
    study(seed=range(2), **QUICK)
    shutil.copytree("out", "copy")
    study(seed=range(3), **QUICK)
    shutil.rmtree("out")
    assert "Added 3 runs" in command("track", "copy")[1]
    assert_mirrored(client_of(), "copy", "copy")


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_the_report_goes_along_with_the_results_folder(study, command, carry):
    study(output="results/out", **QUICK)
    Path("results/out/report.html").write_text("the report")
    command("track", "results/out")
    carry("results", "else where")
    assert "Added 0 runs" in command("track", "else where/out")[1]
    (parent,) = assert_mirrored(client := client_of("else where/mlflow.db"), "else where/out")
    found = Path(client.download_artifacts(parent.info.run_id, "report.html"))
    assert found.read_text() == "the report" and "else%20where" in parent.info.artifact_uri


def test_a_launch_that_writes_no_report_does_not_link_an_earlier_one_as_its_own(study, command):
    def description():
        return client_of().get_experiment_by_name("out").tags["mlflow.note.content"]

    keys = {"system": "ceed3", "polish": "none", "tracking": "configurations"}
    keys["algorithm"] = own_algorithm("if os.path.exists('stop'): raise KeyboardInterrupt")
    study(**keys)
    Path("out/report.html").write_text("of the first launch")
    study(**keys)
    assert "[Report](" in description()
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        study(**keys, seed=1)
    assert "[Report of an earlier launch](" in description()
    Path("out/report.html").write_text("of both")
    command("track", "out")
    assert "[Report](" in description()


def test_the_experiment_can_be_named(study, command):
    study(experiment="it's mine", **QUICK)
    study(seed=1, **QUICK)
    assert_mirrored(client := client_of(), name="it's mine")
    client.create_experiment("made for it", Path("artifacts").resolve().as_uri())
    assert command("track", "out", "--experiment", "made for it")[0] == 0
    assert_mirrored(client, name="made for it")
    study(experiment="it's mine", output="other", **QUICK)
    assert_mirrored(client, "other", "it's mine (2)")


def test_writing_the_database_directly_gives_what_mlflows_client_gives(study, command, monkeypatch):
    keys = QUICK | {"algorithm": own_algorithm("assert rng.random() < 0.5"), "seed": range(4)}
    study(**keys)
    assert is_direct(Path("mlflow.db")), "MLflow's schema is new: compare it, and list it"
    shutil.copy("mlflow.db", "second.db")
    # With an option in its address, a database is left to the client.
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path.cwd()}/second.db?timeout=9")
    assert command("track", "out", "--experiment", "by client")[0] == 0

    def dump(name):
        with closing(sqlite3.connect("second.db")) as database:
            database.row_factory = sqlite3.Row
            found = set()
            for table in ("runs", "params", "tags", "metrics", "latest_metrics"):
                for row in database.execute(
                    f"SELECT t.*, r.name AS run FROM {table} t JOIN runs r USING (run_uuid) "
                    "JOIN experiments e ON e.experiment_id = r.experiment_id WHERE e.name = ?",
                    [name],
                ):
                    own = dict(row)
                    unlike = ["run_uuid", "experiment_id", "artifact_uri"]
                    unlike += ["timestamp"] * (not own["run"].startswith("seed="))
                    unlike += ["value"] * (own.get("key") == "mlflow.parentRunId")
                    found.add((table, *(item for item in own.items() if item[0] not in unlike)))
            return found

    assert dump("out") == dump("by client") and len(dump("out")) > 100


def test_a_short_launch_never_imports_mlflow(study):
    study(**QUICK)
    script = f"""if True:
        import sys, valvepoint
        valvepoint.run_study(seed=1, output="out", executor="serial", report=False, **{QUICK})
        assert "mlflow" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], env=environment(), check=True)
    assert_mirrored(client_of())


@given(st.lists(st.lists(st.sampled_from(["a", "b=1", "b=2", "x" * 300]), min_size=1), min_size=1))
def test_names_are_distinct_and_fit(methods):
    rows = [
        {"configuration_id": f"{n:06d}", "problem": "ed13 w=1", "method": " ".join(words)}
        for n, words in enumerate(methods)
    ]
    names = run_names(rows).values()
    assert len(set(names)) == len(rows) and max(map(len, names)) <= 250 - len("seed=4294967295 ")


@pytest.mark.slow
def test_two_studies_share_one_database_at_once():
    folder = Path("a_b%41 it's #1?")
    keys = "system=ceed3", "max_evaluations=100", "seed=range(3)", "executor=serial", "report=false"
    one = launch("run", *keys, f"output={folder}/one")
    two = cli("run", *keys, f"output={folder}/it's", "tracking=configurations")
    assert (one.wait(), two.returncode) == (0, 0)
    assert "warning" not in two.stderr + Path("log").read_text()
    (folder / "mlflow.db").rename("mlflow.db")
    assert [list(map(len, mlflow_runs(experiment=name))) for name in ("one", "it's")] == [
        [1, 3],
        [1, 0],
    ]


def test_a_damaged_database_does_not_stop_a_study(command):
    Path("mlflow.db").write_text("not a database" * 100)
    words = "run", "system=ceed3", "max_evaluations=100", "executor=serial", "report=false"
    status, _, error = command(*words, "output=out")
    assert (status, error.count("warning"), "not a database" in error) == (0, 1, True)


def test_ui_without_a_database_says_so(command):
    status, _, error = command("ui")
    assert (status, "has no mlflow.db" in error) == (2, True)


def test_an_impossible_scenario_has_no_green_tick_and_says_why(study):
    summary = study(**QUICK | {"system": own_system(), "outage": "each", "scale.demand": 0.9})
    parents = assert_mirrored(client := client_of())
    assert states(parents, "outage") == {"G1": "FAILED", "G2": "FINISHED", "G3": "FINISHED"}
    assert [run.data.tags.get("reason") for run in parents if run.info.status == "FAILED"] == list(
        summary["reason"].dropna()
    )
    tags = client.get_experiment_by_name("out").tags
    for words in ("1 configuration proven impossible", "outage: each", "scale.demand: 0.9"):
        assert words in tags[NOTE]
    assert "carbon_price" not in tags[NOTE]


def test_the_figures_of_the_findings_go_first(study, command):
    study(**QUICK)
    for folder in ("figures", "tables"):
        Path("out", folder).mkdir()
    for name in "abcde":
        Path(f"out/figures/{name}.png").write_text(name)
    Path("out/report.html").touch()
    Path("out/tables/findings.csv").write_text("text,figure\nx,\nx,e\nx,../b\nx,c\nx,e\n")
    command("track", "out")
    found = sorted(Path("mlartifacts").rglob("figure-*.png"))
    assert [path.read_text() for path in found] == list("ecab")


def stamp(revision):
    with closing(sqlite3.connect("mlflow.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = ?", [revision])
    return Path("mlflow.db").read_bytes()


@pytest.mark.slow
def test_a_database_that_this_mlflow_cannot_open_is_explained_and_left_alone(study, command):
    study(**QUICK)
    before = stamp("0123456789ab")
    shown = cli("ui", "out", "--port", free_port())
    for status, error in ((shown.returncode, shown.stderr), command("track", "out")[::2]):
        assert (status, "A newer MLflow" in error, len(error.splitlines())) == (2, True, 1), error
    assert Path("mlflow.db").read_bytes() == before

    stamp("451aebb31d03")
    with pytest.raises(MlflowException) as refusal:  # where it does not upgrade unasked
        _verify_schema(sqlalchemy.create_engine("sqlite:///mlflow.db"))
    assert server.version_fault(refusal.value, "URI").endswith("run: mlflow db upgrade URI")


@pytest.mark.slow
def test_a_database_of_the_oldest_mlflow_takes_runs_and_opens(study):
    engine = sqlalchemy.create_engine("sqlite:///mlflow.db")
    FirstTables.metadata.create_all(engine)
    engine.dispose()
    migrations = alembic.config.Config()
    migrations.set_main_option("script_location", "mlflow.store:db_migrations")
    migrations.set_main_option("sqlalchemy.url", "sqlite:///mlflow.db")
    alembic.command.upgrade(migrations, "bf29a5ff90ea")
    assert is_direct(Path("mlflow.db"))
    study(seed=range(2), **QUICK)
    assert_mirrored(client_of())
    study(seed=range(3), **QUICK)
    assert_mirrored(client_of())


@pytest.mark.parametrize("name", ["a b#1", "50%41", "why?", "%3F?uri=true"])
def test_mlflow_opens_the_database_in_a_folder_of_any_name(study, name):
    study(output=Path(name, "out"), **QUICK)
    uri = server.tracking_uri(Path(name).resolve())
    assert server.database_path(uri) == Path(name, "mlflow.db").resolve()
    assert Client(uri).named("out")
    assert [path.name for path in Path().iterdir()] == [name]


def test_a_port_that_is_taken_is_passed_over_and_not_promised(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as other:
        taken = other.getsockname()[1]
        monkeypatch.setattr(ui, "PORT", taken)
        monkeypatch.setattr(server, "PORT", taken)
        assert ui._port(None) > taken
        assert server.where_to_look(Path("out"), "1") == "`valvepoint ui out` opens it"
        with pytest.raises(ValueError, match="not free"):
            ui._port(taken)
