"""A resumed study equals a new one, whatever was edited in between."""

import json
import shutil
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import valvepoint
from mixed import any_mix
from support import BARE, DATA
from valvepoint.analysis.query import query
from valvepoint.formats.folder import write_system

UNITS = "unit,group,p_min,p_max,cost_linear\nA,{},0,100,10\nB,{},0,100,30\n"
READS_A_FILE = """\
import numpy as np
def term(model):
    threshold = float(open("cap.txt").read())
    model.add_cost(100 * np.maximum(model["A"] - threshold, 0) * model.hours)
"""
AUTO = {"system": "plant", "algorithm": "auto"}


def sql(text, folder="out"):
    with query([folder], text) as answer:
        return [tuple(row.values()) for row in answer.read_all().to_pylist()]


def set_demand(folder, megawatts):
    Path(folder).mkdir(parents=True, exist_ok=True)
    lines = (f"{period},{megawatts}\n" for period in range(1, 7))
    Path(folder, "demand.csv").write_text("period,demand\n" + "".join(lines))


def plant(folder="plant", groups=("coal", "gas"), start="2030-01-01", demand=150):
    set_demand(folder, demand)
    Path(folder, "units.csv").write_text(UNITS.format(*groups))
    Path(folder, "system.yaml").write_text(f"start: {start}\n")


def as_of_format_3():
    """The folder as a release that kept no versions would have left it."""
    manifest = json.loads(Path("out/study.json").read_text())
    del manifest["versions"]
    Path("out/study.json").write_text(json.dumps(manifest | {"format_version": 3}))
    for path in Path("out/trials").iterdir():
        table = pq.read_table(path)
        release = pa.array(["0.3.0"] * len(table), pa.string())
        pq.write_table(table.drop_columns("version").append_column("version", release), path)


@pytest.mark.slow
@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize("edited", ["plant", "plant/weather/w2"])
def test_an_edited_weather_year_makes_a_whole_new_version(command, edited, is_older):
    def run():
        keys = "system=plant", "algorithm=auto", "weather=each", "unserved_price=1000"
        status, _, said = command("run", *keys, "executor=serial", *BARE)
        assert status == 0, said
        return said

    plant(demand=100)
    set_demand("plant/weather/w1", 150)
    set_demand("plant/weather/w2", 160)
    run()
    before = Path(edited, "demand.csv").read_text()
    if is_older:
        as_of_format_3()
    set_demand(edited, 250)
    assert "2 stored, 1 to run" in run()
    adequacy = "SELECT current, samples, lole FROM adequacy ORDER BY lole"
    assert sql(adequacy) == [(False, 3, 0), (True, 3, 2)]
    for view in ("trials", "summary", "totals"):
        assert sql(f"SELECT count(*) FROM {view} GROUP BY current, base_id") == [(3,), (3,)]
    assert command("verify", "out", "--rerun", 9)[0] == 0

    Path(edited, "demand.csv").write_text(before)
    assert "3 stored, 0 to run" in run()
    assert sql(adequacy) == [(True, 3, 0), (False, 3, 2)]
    set_demand("plant/weather/w3", 170)  # one more year is no other version
    assert "3 stored, 1 to run" in run()
    assert sql(adequacy) == [(True, 4, 0), (False, 3, 2)]


@pytest.mark.parametrize("is_older", [False, True])
def test_edited_groups_and_dates_label_all_current_rows(study, command, is_older):
    plant()
    study(**AUTO)
    if is_older:
        as_of_format_3()
    plant(groups=("gas", "coal"), start="2031-07-01")
    study("scale.demand=1,1.1", **AUTO)
    found = sql(
        "SELECT current, scale_demand, source, month, round(e.energy) FROM energy AS e "
        "JOIN trials USING (trial_id) WHERE source = 'coal' ORDER BY ALL"
    )
    assert found == [
        (False, 1, "coal", "2030-01", 600),
        (True, 1, "coal", "2031-07", 300),
        (True, 1.1, "coal", "2031-07", 390),
    ]
    status = json.loads(command("status", "out", "--json")[1])
    marks = sorted(row["problem"].split()[2] for row in status["best"])
    assert marks == ["(current)", "(current)", "(earlier)"]
    assert "(current)" in " ".join(valvepoint.load_report("out").findings)
    assert command("verify", "out")[0] == 0

    command("run", "study=out/run-again/study.yaml", "executor=serial", *BARE, "output=again")
    assert sql("SELECT trial_id FROM trials ORDER BY 1", "again") == sql(
        "SELECT trial_id FROM trials ORDER BY 1"
    )


def test_two_systems_with_the_same_numbers_keep_their_own_names(study, command):
    plant("east")
    plant("west")
    Path("west/units.csv").write_text(UNITS.format("wood", "oil").replace("\nA", "\nOld"))
    for _ in range(2):
        summary = study(system="east,west", algorithm="auto")
        assert (len(summary), summary["problem_id"].nunique(), summary["current"].all()) == (
            2,
            1,
            True,
        )
    first = "SELECT DISTINCT system, unit FROM schedules WHERE unit_number = 1 ORDER BY 1"
    assert sql(first) == [("east", "A"), ("west", "Old")]
    assert command("verify", "out")[0] == 0


def test_years_that_differ_in_their_dates_alone_keep_those(study, command):
    plant()
    for folder, year in (("plant", 2030), ("plant/weather/a", 2011), ("plant/weather/b", 2012)):
        Path(folder).mkdir(parents=True, exist_ok=True)
        hours = pd.date_range(f"{year}-01-20", periods=26, freq="h")
        pd.DataFrame({"time": hours, "demand": 150}).to_csv(f"{folder}/demand.csv", index=False)
    for _ in range(2):
        study(**AUTO, weather="each")
    assert sql("SELECT count(*), count(DISTINCT system_id) FROM trials") == [(3, 3)]
    assert command("verify", "out")[0] == 0


@pytest.mark.parametrize("is_older", [False, True])
@pytest.mark.parametrize("threshold", [80, 99.9])
def test_a_terms_edited_data_make_a_new_trial_and_a_new_bound(study, command, threshold, is_older):
    def run(cap, **keys):
        Path("cap.txt").write_text(str(cap))
        return study(**AUTO, term="reads.py", bounds=True, **keys).iloc[0]

    plant()
    Path("reads.py").write_text(READS_A_FILE)
    old = run(99.95)
    if is_older:
        as_of_format_3()
        assert run(99.95)["best_trial_id"] == old["best_trial_id"]
        as_of_format_3()
    new = run(threshold)
    cost = 6 * (10 * threshold + 30 * (150 - threshold))
    assert [new["best"], new["lower_bound"]] == pytest.approx([cost, cost])
    assert new["problem_id"] != old["problem_id"]
    assert sql("SELECT trial_id FROM trials WHERE current") == [(new["best_trial_id"],)]
    assert run(99.95)["best_trial_id"] == old["best_trial_id"]
    assert command("verify", "out")[0] == 0

    run(threshold, output="other")
    if threshold == 99.9:  # the two folders then have one id for both
        with pytest.raises(valvepoint.InputError, match="different versions of plant"):
            valvepoint.load_report("out", "other")


def test_a_terms_data_differ_between_launches_with_no_scenario_in_common(study):
    plant()
    Path("reads.py").write_text(READS_A_FILE)
    for cap, factor in ((95, 1), (80, 1.1)):
        Path("cap.txt").write_text(str(cap))
        study(f"scale.demand={factor}", **AUTO, term="reads.py")
    assert sql("SELECT scale_demand FROM summary WHERE current") == [(1.1,)]


def test_the_results_of_edited_code_are_no_longer_current(study):
    plant()
    for price in (1, 2):
        Path("fee.py").write_text(f"def term(model):\n    model.add_cost({price} * model['B'])\n")
        study(**AUTO, term="none,fee.py")
    found = sql("SELECT round(best), current FROM summary ORDER BY 1")
    assert found == [(15000, True), (15300, False), (15600, True)]


def test_two_terms_with_a_parameter_of_one_name_keep_and_take_their_own_values(study, command):
    def stored(*keys):
        row = study(*keys, **AUTO, term="first.py+second.py").iloc[0]
        return json.loads(row["term_parameters"]), round(row["best"] - 15000)

    plant()
    for name, default in (("first", 1), ("second", 10)):
        body = f"model.add_cost({default} * fee + 0 * model['A'].sum())"
        Path(f"{name}.py").write_text(f"def term(model, fee: float = {default}):\n    {body}\n")
    assert stored() == ({"first.fee": 1, "second.fee": 10}, 101)
    assert stored("term.fee=10") == ({"first.fee": 10, "second.fee": 10, "fee": 10}, 110)
    assert stored("term.second.fee=2") == ({"first.fee": 1, "second.fee": 2}, 21)
    assert stored("term.fee=3", "term.first.fee=4") == ({"first.fee": 4, "second.fee": 3}, 34)
    assert sql('SELECT "term.first.fee" FROM summary ORDER BY 1') == [(1,), (1,), (4,), (10,)]
    with pytest.raises(valvepoint.InputError, match=r"term\.first\.fee"):
        stored("term.frist.fee=4")

    for path in [*Path("out/trials").iterdir(), Path("out/plan.parquet")]:  # as format 3 had them
        frame = pd.read_parquet(path).assign(term_parameters='{"fee": 10.0}')
        frame.drop(columns="derived_parameters", errors="ignore").to_parquet(path)
    as_of_format_3()
    assert stored() == ({"first.fee": 1, "second.fee": 10}, 101)
    assert sql('SELECT "term.first.fee" FROM trials ORDER BY 1') == [(1,), (1,), (4,), (10,)]


@pytest.mark.parametrize("name", ["format_1", "format_2", "format_3"])
def test_every_result_of_a_released_folder_is_current(name):
    assert valvepoint.load_results(DATA / name / "study")["current"].all()


def edit_a_cell(folder, rng):
    """One number or group, in any table, or the date."""
    if rng.random() < 0.15:
        path = folder / "system.yaml"
        path.write_text(path.read_text().replace("2030-01", "2032-06"))
        return
    path = Path(rng.choice(sorted(folder.rglob("*.csv"))))
    if rng.random() < 0.25:
        path = folder / "units.csv"
    table = [line.split(",") for line in path.read_text().splitlines()]
    row = table[rng.integers(len(table))]
    column = rng.integers(len(row))
    if table[0][0] == "unit" and "group" in table[0] and rng.random() < 0.4:
        row[table[0].index("group")] = "other"
    else:
        row[column] = repr(float(row[column]) * 1.001)
    path.write_text("".join(",".join(line) + "\n" for line in table))


def current_results(folder):
    keys = "weather, scale_demand, seed"
    joined = "JOIN trials AS t USING (trial_id) WHERE current ORDER BY ALL"
    queries = (
        f"SELECT {keys}, value, max_violation, schedule FROM trials WHERE current ORDER BY ALL",
        f"SELECT {keys}, period, name, d.value FROM decisions AS d {joined}",
        f"SELECT {keys}, source, area, month, e.energy, e.cost FROM energy AS e {joined}",
        "SELECT scale_demand, samples, left_out, lole, cost FROM adequacy WHERE current ORDER BY 1",
    )
    return [sql(text, folder) for text in queries]


@pytest.mark.filterwarnings("ignore::valvepoint.InputWarning")
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_after_any_edit_a_resumed_studys_current_results_are_a_new_folders(study, seed):
    drawn = (any_mix(100 * seed + turn)[0] for turn in count())
    system = next(s for s in drawn if not s.areas or s.areas.demand.min() >= 0)
    groups = tuple(np.resize(["coal", "gas"], system.n_units).tolist())
    start = pd.Timestamp("2030-01-01").to_pydatetime()
    write_system(replace(system, groups=groups, start=start), Path("before"))
    Path("before/weather/other").mkdir(parents=True)
    shutil.copy("before/demand.csv", "before/weather/other")
    keys = {"system": "plant", "weather": "each", "unserved_price": 500, "surplus_price": 50}
    keys |= {"algorithm": "random", "max_evaluations": 10, "polish": "none"}
    shutil.copytree("before", "plant")
    study(**keys)

    rng = np.random.default_rng(seed)
    while not Path("new").exists():
        shutil.copytree("before", "plant", dirs_exist_ok=True)
        try:
            edit_a_cell(Path("plant"), rng)
            study("scale.demand=1,1.01", **keys, output="new")
        except ValueError:  # the cell held a name, or the edit broke a rule of its table
            continue
    study("scale.demand=1,1.01", **keys)
    assert current_results("out") == current_results("new")
    assert len(current_results("new")[0]) == 4
