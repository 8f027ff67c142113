"""A planning study's runs, on a town whose figures can be worked out by hand."""

import math
from pathlib import Path

import pandas as pd
import pytest

from mirrors import client_of, shown_runs
from support import mlflow_runs
from valvepoint import query
from valvepoint.study.track.database import create_database

NOTE = "mlflow.note.content"
FIGURES = "cost", "emission", "unserved_energy", "lole"
UNITS = """\
unit,p_min,p_max,cost_linear,emission_linear,forced_outage_rate,repair_hours
Coal,0,100,20,1,0.3,5
Oil,0,55,80,0.5,0,0
"""
SCENARIOS = """\
scenarios:
  Today: {}
  Retire coal: {outage: Coal}
  Less load: {scale.demand: 0.5}
"""
KEYS = {"system": "town", "algorithm": "auto", "tracking": "trials"}


@pytest.fixture(autouse=True)
def _three_days():
    """Of 50, 60 and 70 MW."""
    Path("town").mkdir()
    Path("town/units.csv").write_text(UNITS)
    times = pd.date_range("2030-01-01", periods=72, freq="h", name="time")
    pd.DataFrame({"demand": 40 + 10 * times.day}, times).to_csv("town/demand.csv")
    Path("plan.yaml").write_text(SCENARIOS)


def figures(run):
    return [run.data.metrics.get(name, math.nan) for name in FIGURES]


@pytest.mark.parametrize("window", ["all", "days"])
def test_the_table_has_a_planners_figures_in_the_scenarios_order(study, window):
    study(study="plan.yaml", window=window, unserved_price=1000, **KEYS)
    runs, columns = shown_runs(client_of())
    assert columns[:4] == [f"metrics.`{name}`" for name in FIGURES]
    assert "metrics.`best`" not in columns
    assert [run.data.tags["scenario"] for run in runs] == ["Today", "Retire coal", "Less load"]
    today, retired, less = map(figures, runs)
    assert today == pytest.approx([24 * 180 * 20, 24 * 180, 0, 0], abs=1e-3)
    assert retired == pytest.approx([24 * 160 * 80, 24 * 160 * 0.5, 24 * 20, 48])
    assert less == pytest.approx([24 * 90 * 20, 24 * 90, 0, 0], abs=1e-3)


def test_draws_show_the_reports_means(study):
    study(draw=range(4), unserved_price=1000, **KEYS)
    (run,), _ = shown_runs(client_of())
    reported = query("out", "SELECT cost, unserved_energy, lole FROM adequacy").iloc[0]
    assert {name: run.data.metrics[name] for name in reported.index} == pytest.approx(
        dict(reported), rel=1e-5
    )


@pytest.mark.parametrize("window", ["all", "days"])
def test_a_description_starts_with_the_worst_shortfall(study, window):
    study(outage=["none", "Coal"], window=window, **KEYS)
    (today, retired), columns = shown_runs(client_of())
    assert "attributes.`Description`" in columns and NOTE not in today.data.tags
    assert retired.data.tags[NOTE].startswith("15 MW short. Proven impossible")
    assert ("2 of 3" in retired.data.tags[NOTE]) == (window == "days")
    assert not retired.data.metrics.keys() & set(FIGURES)


@pytest.mark.parametrize("options", ["", "?timeout=9"], ids=["direct", "client"])
def test_lole_is_withdrawn_while_a_sample_has_no_schedule(study, command, monkeypatch, options):
    Path("fussy.py").write_text(
        "import os\n"
        "def search(problem, rng):\n"
        "    assert not os.path.exists('fails')\n"
        "    problem.evaluate(problem.sample(rng, 2))\n"
    )
    keys = KEYS | {"algorithm": "fussy.py", "polish": "none", "unserved_price": 1000}
    create_database(Path("mlflow.db"))
    client = client_of()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{Path.cwd()}/mlflow.db{options}")

    def tracked(draws):
        study(draw=range(draws), **keys | {"tracking": "none"})
        assert command("track", "out")[0] == 0
        (run,), _ = shown_runs(client)
        return [math.isnan(figure) for figure in figures(run)], run.data.tags.get(NOTE)

    assert tracked(2) == ([False] * 4, None)
    Path("fails").touch()
    missing, note = tracked(3)
    assert missing == [False, False, True, True] and "1 of 3" in note
    Path("fails").unlink()
    assert tracked(3) == ([False] * 4, "")


def test_chosen_windows_are_one_row_also_after_one_was_run_alone(study):
    study(window="2030-01-01", **KEYS)
    study(window=["2030-01-01*90", "2030-01-03*275"], **KEYS)
    (run,), _ = shown_runs(client_of())
    assert run.data.metrics["cost"] == pytest.approx(24 * 20 * (90 * 50 + 275 * 70))
    children = mlflow_runs()[1]
    assert {child.data.tags["mlflow.parentRunId"] for child in children} == {run.info.run_id}
    assert {child.info.run_name.split()[1] for child in children} == {
        "periods=1:24",
        "periods=49:72",
    }


def test_a_users_own_description_of_a_run_stays(study):
    study(study="plan.yaml", unserved_price=1000, **KEYS)
    client = client_of()
    today = shown_runs(client)[0][0].info.run_id
    client.set_tag(today, NOTE, "Mine")
    Path("plan.yaml").write_text(
        SCENARIOS.replace("Today: {}", "More: {scale.demand: 2}\n  Now: {}")
    )
    study(study="plan.yaml", unserved_price=1000, **KEYS)
    second = shown_runs(client)[0][1]
    assert second.info.run_id == today
    assert (second.data.tags["scenario"], second.data.tags[NOTE]) == ("Now", "Mine")
