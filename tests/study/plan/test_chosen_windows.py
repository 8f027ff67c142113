"""Chosen windows are added up, and a user's term may hold in each."""

from pathlib import Path

import pandas as pd
import pytest

from valvepoint import InputError, load_report, query, solve

DAYS = "2030-01-01", "2030-01-02", "2030-01-04"
QUOTA = """
import numpy as np

FEE = np.arange(96.0)

def term(model, mwh=1200.0):
    model.holds_in_each_window()
    model.require("quota", (model["Coal"] * model.hours).sum(), at_most=mwh)
    idle = model.decision("idle", FEE[model.periods], 100)
    model.add_cost(idle)
"""


@pytest.fixture(autouse=True)
def _four_days():
    """Of 50, 60, 70 and 80 MW. Coal costs 20, and oil 80."""
    Path("town").mkdir()
    units = "unit,p_min,p_max,cost_linear,emission_linear\nCoal,0,100,20,1\nOil,0,100,80,0.5\n"
    Path("town/units.csv").write_text(units)
    times = pd.date_range("2030-01-01", periods=96, freq="h", name="time")
    pd.DataFrame({"demand": 40 + 10 * times.day}, times).to_csv("town/demand.csv")


def run(study, *windows, **keys):
    return study(system="town", algorithm="auto", window=list(windows), **keys)


def totals():
    return query("out", 'SELECT "window", cost, complete FROM totals ORDER BY cost')


def test_three_days_are_added_up_and_never_called_the_year(study):
    run(study, *DAYS, outage=["none", "Coal"])
    assert list(totals()["cost"]) == pytest.approx([24 * 190 * 20, 24 * 190 * 80])
    report = load_report("out")
    assert "3 chosen windows (72 hours)" in report.findings[0]
    assert report.findings[1].startswith("outage=Coal: the cost rises by 300%")
    assert not any("year" in text or "all 72" in text for text in report.findings)
    assert not {"energy_by_month", "monthly-energy"} & {*report.tables, *report.figures}


def test_weights_count_in_every_sum_and_shape_no_trial(study):
    plain = run(study, *DAYS)
    weighted = run(study, *(f"{day}*{n}" for day, n in zip(DAYS, (100, 200, 65), strict=True)))
    assert list(weighted["best_trial_id"]) == list(plain["best_trial_id"])
    energy = 24 * (100 * 50 + 200 * 60 + 65 * 80)
    assert totals()["cost"].item() == pytest.approx(20 * energy)
    report = load_report("out")
    assert "weighted to 8,760 hours" in report.findings[0]
    assert report.tables["energy_by_group"]["energy"].sum() == pytest.approx(energy)


def test_a_window_that_a_later_launch_replaces_leaves_the_sum(study):
    run(study, *DAYS)
    run(study, DAYS[0])  # a look at one day changes nothing
    assert totals()["cost"].item() == pytest.approx(24 * 190 * 20)
    run(study, *DAYS[:2], "2030-01-03")
    assert totals()["cost"].item() == pytest.approx(24 * 180 * 20)


def test_a_sum_that_lacks_a_window_has_no_total(study):
    run(study, *DAYS, outage="Oil", **{"scale.demand": 1.3})  # the last day is impossible
    assert not totals()["complete"].item() and totals()["cost"].isna().all()


@pytest.mark.parametrize(
    ("windows", "keys"),
    [(["1:24", "13:36"], {}), (DAYS, {"objective": "emission_cap", "emission_cap": 1100})],
)
def test_windows_that_overlap_or_have_a_cap_stand_apart(study, windows, keys):
    assert run(study, *windows, **keys)["feasible"].all()
    assert totals().empty


@pytest.mark.parametrize(
    ("windows", "keys", "said"),
    [
        (["1:24*2", "13:36*3"], {}, "overlap"),
        (["1:24*2", "25:48"], {}, "25:48 has none"),
        (["1:24*-2"], {}, "no window with a weight"),
        (["weeks*2"], {}, "no window with a weight"),
        (["1:24*2"], {"cap.emission": 1000}, "would cap each window"),
    ],
)
def test_weights_that_cannot_count_are_refused(study, windows, keys, said):
    with pytest.raises(InputError, match=said):
        run(study, *windows, **keys)


def test_a_term_that_holds_in_each_window_is_stated_anew_for_each(study, command):
    Path("quota.py").write_text(QUOTA)
    assert solve("town", "auto", term="quota.py", window="25:48").cost == pytest.approx(
        1200 * 20 + 240 * 80 + sum(range(24, 48))
    )
    run(study, "days", term="quota.py")
    assert totals()["cost"].item() == pytest.approx(4800 * 20 + 24 * 60 * 80 + sum(range(96)))
    assert load_report("out").tables["whole"]["cost"].item() == totals()["cost"].item()
    assert command("verify", "out")[0] == command("verify", "out", "--rerun", "4")[0] == 0


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("model.holds_in_each_window()", "pass", r"holds_in_each_window\(\)"),
        ("FEE[model.periods]", "FEE", r"series\[model.periods\]"),
    ],
)
def test_a_term_that_does_not_suit_a_window_is_told_how(old, new, said):
    Path("quota.py").write_text(QUOTA.replace(old, new))
    with pytest.raises(InputError, match=said):
        solve("town", "auto", term="quota.py", window="25:48")
