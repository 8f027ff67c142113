"""`valvepoint verify`, and the files by which a study runs again elsewhere."""

import json
import shutil
from dataclasses import replace
from itertools import count, islice
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import valvepoint
from mixed import any_mix
from support import BARE, DATA, FLEET, own_algorithm, own_system, schedules, stored

AGAIN = "executor=serial", *BARE, "output=again"
# Each leaves a mark when it is imported.
TERM = """\
open("term ran", "w").close()
def term(model, unit="G1", most=500.0):
    model.require("cap", model[unit], at_most=most)
"""
CHARGE = """\
open("term ran", "w").close()
def term(model):
    load = model.decision("load", 5, 20)
    model.supply(-load)
    model.add_cost(-3 * load)
"""


def change(folder, column, edit, where=lambda row: row["status"] == "ok"):
    """In the first row that fits, as someone with pandas would. Returns that trial's id."""
    for path in sorted(Path(folder).glob("trials/*.parquet")):
        rows = (table := pq.read_table(path)).to_pylist()
        for row in filter(where, rows):
            row[column] = edit(row[column])
            pq.write_table(pa.Table.from_pylist(rows, table.schema), path)
            return row["trial_id"]
    raise AssertionError


@pytest.mark.parametrize(
    "name", ["format_1", "format_2", "format_3", "format_4", "every_algorithm"]
)
def test_each_releases_study_verifies_and_stays_as_it_is(command, name):
    shutil.copytree(DATA / name / "study", "out")
    before = {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}
    status, said, error = command("verify", "out")
    assert (status, error) == (0, ""), said
    assert f"rescored {(stored()['status'] == 'ok').sum()} trials" in said
    assert before == {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("column", "edit", "named"),
    [
        ("value", lambda x: x * (1 - 1e-10), "value"),
        ("value", lambda x: float("nan"), "value"),
        ("cost", lambda x: x - 0.01, "cost"),
        ("emission", lambda x: x + 0.01, "emission"),
        ("loss", lambda x: None, "loss"),
        ("max_violation", lambda x: 1e-7, "max_violation"),
        ("feasible", lambda x: not x, "feasible"),
        ("schedule", lambda x: [[x[0][0] + 1e-4, *x[0][1:]]], "cost"),
        ("schedule", lambda x: [x[0][1:]], "row"),
        ("seed", lambda x: 77, "trial_id"),
        ("algorithm", lambda x: "mine", "algorithm, against"),
        ("weight", lambda x: 0.25, "problem_id"),
        ("lower_bound", lambda x: 1e9, "lower_bound"),
    ],
)
def test_one_changed_value_is_found(command, column, edit, named):
    shutil.copytree(DATA / "format_2" / "study", "out")
    trial = change("out", column, edit, lambda row: row["feasible"] and row["system"] == "ceed3")
    status, said, _ = command("verify", "out")
    assert (status, f"trial {trial} {named}" in " ".join(said.split())) == (1, True), said


def test_changes_outside_a_trials_own_numbers_are_found(command):
    def said_after(edit):
        shutil.copytree(DATA / "format_2" / "study", "out", dirs_exist_ok=True)
        edit()
        status, said, _ = command("verify", "out")
        assert status == 1
        return said

    def better_summary():
        rows = (table := pq.read_table("out/summary.parquet")).to_pylist()
        next(row for row in rows if row["mean"])["mean"] -= 0.01
        pq.write_table(pa.Table.from_pylist(rows, table.schema), "out/summary.parquet")

    def better_front():
        change("out", "front", lambda x: [x[0] | {"cost": 1.0}, *x[1:]], lambda row: row["front"])

    demand = Path("out/systems/3ac9ef2c67b8307a/demand.csv")
    assert " mean " in said_after(better_summary)
    assert "cost of front point 1" in said_after(better_front)
    assert "id of its numbers" in said_after(lambda: demand.write_text("period,demand\n1,401\n"))
    assert "systems/3ac9ef2c67b8307a  files" in said_after(lambda: shutil.rmtree(demand.parent))
    assert "planned trial" in said_after(Path("out/trials/part-000001.parquet").unlink)


def flipped(name):
    def edit(others):
        (one,) = (one for one in others if one["name"] == name)
        one["values"][0] = 1.0 - one["values"][0]
        return others

    return edit


@pytest.mark.parametrize(
    ("column", "edit", "named"),
    [
        ("other_decisions", flipped("Coal.on"), "cost"),
        ("unserved_energy", lambda x: x + 1, "unserved_energy"),
        ("starts", lambda x: x + 1, "starts"),
        ("energy", lambda x: [x[0] | {"energy": x[0]["energy"] + 1}, *x[1:]], "energy of"),
        ("draw", lambda x: 1 - x, "draw, against"),
        ("last_period", lambda x: x - 1, "last_period, against"),
    ],
)
def test_a_change_in_a_committed_window_of_a_draw_is_found(command, column, edit, named):
    shutil.copytree(DATA / "format_3" / "study", "out")
    trial = change("out", column, edit, lambda row: row["system"] == "island")
    status, said, _ = command("verify", "out")
    assert (status, f"trial {trial} {named}" in " ".join(said.split())) == (1, True), said


@pytest.mark.slow
def test_any_mix_of_terms_verifies_and_keeps_its_ids_when_run_again(study, command):
    drawn = (replace(any_mix(seed)[0], name=f"mix{seed}") for seed in count())
    systems = list(islice((s for s in drawn if not s.areas or s.areas.demand.min() >= 0), 6))
    study(system=systems, algorithm="random", polish="none", max_evaluations=10)
    status, said, _ = command("verify", "out")
    assert (status, "rescored 6 trials" in said) == (0, True), said
    said = command("run", "study=out/run-again/study.yaml", "executor=serial", *BARE)[2]
    assert "6 stored, 0 to run" in said


def test_plain_verify_runs_no_code_and_says_what_it_left_out(study, command):
    Path("cap.py").write_text(TERM)
    Path("charge.py").write_text(CHARGE)
    keys = {"system": own_system(), "algorithm": own_algorithm("open('search ran', 'w')")}
    study(term="cap.py,charge.py", **keys, **{"term.most": 300})
    for mark in Path().glob("* ran"):
        mark.unlink()
    status, said, _ = command("verify", "out")
    assert (status, list(Path().glob("* ran"))) == (0, []), said
    assert "Not checked, in 1 trial: the term cap, and so its constraints.\n" in said
    assert "Not checked, in 1 trial: the term charge, and so the cost and the balance.\n" in said
    assert "No difference in what was checked." in said

    status, said, error = command("verify", "out", "--rerun", 5)
    assert (status, "Repeated 2 trials" in said, "Not checked" in said) == (0, True, False), said
    assert "runs any Python code" in error and len(list(Path().glob("* ran"))) == 2

    shutil.copytree("out", "kept")
    for term, column in (("cap", "cost"), ("charge", "cost"), ("charge", "value")):
        shutil.copytree("kept", "out", dirs_exist_ok=True)
        trial = change(
            "out", column, lambda x: x - 0.01, lambda row, term=term: row["term"] == term
        )
        assert f"trial {trial}" in command("verify", "out")[1]


def test_a_folder_runs_again_elsewhere_without_the_authors_files(study, command):
    Path("home").mkdir()
    own_system("home/2024", FLEET.replace("G2", "NO"))
    Path("home/2024/demand.csv").unlink()
    Path("home/helping.py").write_text("SIZE = 7\n")
    Path("home/mine.py").write_text(
        "import helping\ndef search(problem, rng, word='x', sizes=(1,)):\n"
        "    problem.evaluate(problem.sample(rng, helping.SIZE * sizes[-1]))\n"
        "def mend(problem, members, rng):\n    return members\n"
    )
    Path("home/cap.py").write_text(TERM)
    Path("home/paper.yaml").write_text(
        "# Table 3\nsystem: 2024\ndemand: 600\noutage: none,NO\n"
        "max_evaluations: 100\npolish: none\n"
        "grids:\n  - {algorithm: mine.py:search, algorithm.word: ['1e3', 'no'], "
        "algorithm.sizes: [[1, 2]], rivals: de}\n"
        "  - {constraints: mine.py:mend, term: cap.py, term.unit: G3, term.most: 190}\n"
    )
    study(study="home/paper.yaml")
    study(study="home/paper.yaml", seed=range(3))
    study(
        system="ceed3",
        objective="normalized,price_penalty",
        weight=0.5,
        max_evaluations=100,
        carbon_price=0,
    )
    before = schedules()
    shutil.rmtree("home")
    Path("out").rename("a copy")

    status, _, error = command("run", "study=a copy/run-again/study.yaml", *AGAIN)
    assert (status, len(before)) == (0, 26), error
    assert schedules("again") == before
    text = Path("a copy/run-again/study.yaml").read_text()
    assert text.count("seed:") == 2 and str(Path.cwd()) not in text
    (given,) = Path("a copy/run-again/as-given").glob("*/paper.yaml")
    assert given.read_text().startswith("# Table 3")
    status, said, _ = command("verify", "a copy", "--rerun", 99)
    assert (status, "Repeated 26 trials" in said) == (0, True), said


def test_a_rerun_finds_a_result_that_the_search_never_gave(study, command):
    """A good schedule under another's name is true to the scorer."""
    study(system="ed13", algorithm="random", max_evaluations=50, polish="none", seed=[0, 1])
    best, worst = (row for _, row in stored().sort_values("value").iterrows())
    for column in ("value", "cost", "quantities", "max_violation", "schedule"):
        value = [list(best[column][0])] if column == "schedule" else best[column]
        change("out", column, lambda _, v=value: v, lambda row: row["seed"] == worst["seed"])
    Path("out/summary.parquet").unlink()
    assert command("verify", "out")[0] == 0
    status, said, _ = command("verify", "out", "--rerun", 2)
    assert (status, f"rerun of {worst['trial_id']}" in said, best["trial_id"] in said) == (
        1,
        True,
        False,
    )


def test_a_tuning_runs_again_too(command):
    keys = "system=ed13", "algorithm=de", "polish=none", "max_evaluations=100"
    keys += "algorithm.mutation_factor=range(0.1,0.9,0.1)", "algorithm.crossover_rate=interval(0,1)"
    keys += "candidates=3", "first_seeds=2", "retest_seeds=5", "seed=4", "retest_system=ceed3"
    assert command("tune", *keys, "executor=serial", *BARE)[0] == 0
    assert command("tune", "study=out/run-again/tuning.yaml", *AGAIN)[0] == 0
    assert schedules("again") == schedules()
    assert f"Repeated {len(stored())} trials" in command("verify", "out", "--rerun", 999)[1]


def test_what_cannot_be_repeated_or_published_is_left_out(study, command):
    def search(problem, rng):
        problem.evaluate(problem.sample(rng, 5))

    Path("own.yaml").write_text("polish: none\nexecutor: {account: secret-grant}\n")
    study(study="own.yaml", system=valvepoint.load_system("ceed3"), algorithm=search)
    assert not [
        p for p in Path("out").rglob("*.*") if p.is_file() and b"secret-grant" in p.read_bytes()
    ]
    assert (
        "an object in Python and has no file: <search>"
        in Path("out/run-again/study.yaml").read_text()
    )
    status, said, error = command("verify", "out", "--rerun", 1)
    assert (status, "1 trial cannot be repeated" in said, "proves nothing" in error) == (
        2,
        True,
        True,
    )


def test_an_older_study_repeats_what_ships_with_us(command):
    status, said, _ = command("verify", DATA / "format_2" / "study", "--rerun", 3)
    assert status in (0, 1)  # another processor moves the last digits
    assert "Repeated 3 trials" in said and "cannot be repeated from this folder" in said


def test_the_format_3_study_resumes_from_its_own_study_file(command):
    shutil.copytree(DATA / "format_3" / "study", "out")
    status, _, said = command("run", "study=out/run-again/study.yaml", "executor=serial", *BARE)
    assert (status, ", 0 to run" in said) == (0, True), said
    assert json.loads(Path("out/study.json").read_text())["format_version"] == 4
