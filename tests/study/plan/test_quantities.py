"""Objectives and caps on any quantity, from the keys to the stored rows."""

import json
from pathlib import Path

import numpy as np
import pytest

import valvepoint
from support import BARE, mlflow_runs, stored
from valvepoint import InputError, query

WATER = """\
def term(model):
    model.add_quantity("water", 2 * model["A"] * model.hours)
"""


@pytest.fixture
def plant():
    """A costs 10 and uses 2 of water for each MWh, B costs 30 and uses none."""
    Path("plant").mkdir()
    Path("plant/units.csv").write_text("unit,p_min,p_max,cost_linear\nA,0,100,10\nB,0,100,30\n")
    Path("plant/demand.csv").write_text("period,demand\n" + "".join(f"{t},150\n" for t in (1, 2)))
    Path("water.py").write_text(WATER)
    return {"system": "plant", "term": "water.py", "algorithm": "auto"}


def test_weights_and_caps_sweep_and_every_trial_stores_its_quantities(study, command, plant):
    study("objective=cost,cost+11*water", "cap.water=null,300", tracking="trials", **plant)
    found = query(
        "out",
        'SELECT objective, "cap.water" AS cap, t.value AS best, t.cost, q.value AS water '
        "FROM trials AS t JOIN quantities AS q USING (trial_id) WHERE name = 'water' ORDER BY ALL",
    )
    assert list(found["objective"]) == ["cost"] * 2 + ["cost+11*water"] * 2
    numbers = [[300, 6000, 6000, 300], [np.nan, 5000, 5000, 400]]
    numbers += [[300, 9200, 7000, 200], [np.nan, 9200, 7000, 200]]
    np.testing.assert_allclose(found.iloc[:, 1:], numbers, rtol=1e-6)
    assert set(query("out", "FROM quantities")["name"]) == {"cost", "water"}
    parents, children = mlflow_runs()
    assert sorted(round(run.data.metrics["quantity.water"]) for run in children) == [
        200,
        200,
        300,
        400,
    ]
    assert {run.data.params.get("cap.water") for run in parents} == {None, "300"}
    assert command("verify", "out")[0] == command("verify", "out", "--rerun", 1)[0] == 0
    again = command("run", "study=out/run-again/study.yaml", "executor=serial", *BARE)
    assert "4 stored, 0 to run" in again[2]
    assert (
        "objective=cost+11*water cap.water=300" in again[1] and " water" in again[1].split("\n")[1]
    )


def test_a_sum_has_one_id_however_it_is_written(study):
    for text in ("cost+40*loss", " loss*20 + cost + 2e1*loss"):
        study(system="ceed3", objective=[text], max_evaluations=50, polish="none")
    (row,) = stored().itertuples()
    assert (row.objective, row.value) == ("cost+40*loss", pytest.approx(row.cost + 40 * row.loss))
    assert json.loads(row.quantities) == {
        name: getattr(row, name) for name in ("cost", "emission", "loss")
    }


def test_solve_and_the_bounds_take_them(command, plant):
    keys = {"term": "water.py", "cap": {"water": 300}}
    solution = valvepoint.solve("plant", "auto", **keys)
    assert solution.quantities == pytest.approx({"cost": 6000, "water": 300})
    assert valvepoint.lower_bound("plant", **keys).value == pytest.approx(6000)
    said = command("bound", "system=plant", "term=water.py", "objective=water", "--json")[1]
    assert json.loads(said)["lower_bound"] == pytest.approx(200)


def test_an_audit_checks_caps_and_gives_the_objective(command, plant):
    Path("printed.csv").write_text("period,A,B\n1,100,50\n2,100,50\n")
    keys = "plant", "printed.csv", "term=water.py", "objective=cost+11*water"
    status, said, _ = command("audit", *keys, "cap.water=300", "--json")
    found = json.loads(said)
    assert (status, found["value"], found["quantities"]["water"]) == (1, 9400, 400)
    assert [(v["constraint"], v["size"]) for v in found["violations"]] == [("cap.water", 100)]
    status, said, _ = command("audit", *keys, "cap.water=400")
    assert (status, "objective 9400.0000" in said) == (0, True)
    for word in ("objective=normalized", "cap.steam=1", "cap.water=1,2"):
        assert command("audit", *keys, word)[0] == 2


def test_a_cap_on_emission_is_one_problem_under_either_key(study):
    keys = {"system": "ceed3", "max_evaluations": 50, "polish": "none"}
    first = study("cap.emission=202", **keys)
    second = study(objective="emission_cap", emission_cap=202, **keys)
    assert first["problem_id"][0] == second["problem_id"][0]
    with pytest.raises(InputError, match=r"cap\.emission=1 is below the least"):
        study("cap.emission=1", **keys)


def test_a_tuning_can_aim_at_a_quantity(command):
    keys = "system=ceed3", "objective=loss", "algorithm=de", "polish=none", "max_evaluations=100"
    keys += "algorithm.mutation_factor=0.3,0.9", "candidates=2", "first_seeds=2", "retest_seeds=5"
    assert command("tune", *keys, "executor=serial", *BARE)[0] == 0
    assert list(stored()["value"]) == pytest.approx(list(stored()["loss"]))


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("objective=wieghted", "weighted"),
        ("objective=cost/loss", "is no objective"),
        ("objective=3", "is no objective"),
        ("cap=2", "needs the name of a quantity"),
        ("cap.los=2", "loss"),
        ("cap.loss=much", "Give a number"),
        ("system=ed13 objective=loss", "Kron"),
        ("objective=loss algorithm=pairdp", "loss in the objective"),
        ("cap.loss=200 window=days", "would cap each window"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(study, words, said):
    with pytest.raises(InputError, match=said):
        study(*words.split())
