"""The page that a planner hands on. Two days, which can be dispatched by hand."""

import re
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from browser import open_page
from valvepoint import load_report

UNITS = """\
unit,group,p_min,p_max,cost_linear,emission_linear,forced_outage_rate,repair_hours
Coal,coal,0,1000,20,1,0,0
Gas,gas,0,1200,50,0.4,0.3,10
"""
STORE = "unit,charge_max,discharge_max,energy_max,energy_initial,energy_final,annual_cost"
SCENARIOS = {
    "Today": {},
    "Battery": {"add": "battery.csv"},
    "Retire <b>coal</b>": {"outage": "coal"},
    "Carbon at 10": {"carbon_price": 10},
}
KEYS = {"system": "town", "algorithm": "auto", "unserved_price": 1000}


@pytest.fixture(autouse=True)
def _town():
    """900 MW, but 1,300 and 1,500 from 17:00 on 26 August, and 1,250 once the day before."""
    Path("town").mkdir()
    Path("town/units.csv").write_text(UNITS)
    Path("town/system.yaml").write_text("emission_unit: t\n")
    times = pd.date_range("2030-08-25", periods=48, freq="h", name="time")
    demand = pd.DataFrame({"demand": 900}, times)
    demand.iloc[[10, 41, 42], 0] = 1250, 1300, 1500
    demand.to_csv("town/demand.csv")
    Path("battery.csv").write_text(f"{STORE}\nBattery,100,100,100,0,0,365000\n")


@pytest.mark.parametrize("window", ["all", "days"])
def test_the_findings_say_what_each_scenario_does_and_when(study, window):
    study(scenarios=SCENARIOS, window=window, **KEYS)
    report = load_report("out")
    today, battery, retired, carbon, worst = report.findings[:5]
    assert today.startswith("Today (the base)") and "costs 922,500 $" in today
    assert "falls by 0.65% (6,000 $)" in battery and "the net benefit is 4,000 $" in battery
    assert "emission falls by 60%" in retired
    assert "450 MWh unserved, on 2 days, the worst being 26 August" in retired
    assert "carbon cost of 439,200 $" in carbon
    assert "18:00 on 26 August" in worst and "300 MW" in worst
    assert not any("=" in text for text in report.findings[:5])
    assert sum("unserved_price=1000" in text for text in report.findings) == 1
    days = report.tables["worst_days"]
    assert days[["date", "unserved_energy", "hours"]].round().to_numpy().tolist() == [
        ["2030-08-26", 400, 2],
        ["2030-08-25", 50, 1],
    ]
    assert set(report.tables["worst_hours"]["scenario"]) == set(SCENARIOS)
    cells = report.figures["shortfall-by-month"].axes[0].collections[0].get_array()
    assert (cells[7, 18], cells.sum()) == pytest.approx((300, 450))
    shed = report.figures["worst-week"].axes[1].patches
    assert sum(patch.get_data().values.sum() for patch in shed) == pytest.approx(450)


def test_without_a_shortfall_the_page_names_the_dearest_hour(study):
    study(window=["all", "1:12", "37:48"], add=["none", "battery.csv"], **KEYS)
    report = load_report("out")
    assert "worst_days" not in report.tables and "worst-week" not in report.figures
    assert any("No load goes unserved. The dearest hour" in text for text in report.findings)


def test_a_net_benefit_that_holds_other_changes_says_so(study):
    both = {"add": "battery.csv", "outage": "coal"}
    study(scenarios={"Today": {}, "Both": both}, **KEYS)
    assert "the net benefit of all its changes" in load_report("out").findings[1]


def test_another_base_changes_the_signs(study):
    study(scenarios=SCENARIOS, **KEYS)
    findings = load_report("out", base="Battery").findings
    assert findings[0].startswith("Battery (the base)")
    assert findings[1].startswith("Today: the cost rises by 0.65% (6,000 $)")


def test_under_draws_the_worst_hour_has_its_share_and_the_page_leads_with_lole(study):
    study(draw=range(8), scenarios=dict(list(SCENARIOS.items())[:2]), **KEYS)
    trials = pd.read_parquet("out/trials").query("add == 'none'")
    shed = pd.DataFrame(row[0]["values"] for row in trials["other_decisions"])
    report = load_report("out")
    worst = report.tables["worst_hours"].iloc[0]
    own = shed[worst["period"] - 1]
    assert worst["shortfall"] == pytest.approx(shed.mean().max()) == own.mean()
    assert worst["share_of_draws"] == pytest.approx(100 * (own > 1).mean())
    page = report.write("page").read_text()
    assert re.search(r'<img alt="([\w-]+)"', page)[1] == "lole"
    bars = report.figures["lole"].axes[0].patches
    assert bars[0].get_width() == pytest.approx(trials["unserved_hours"].mean())


@pytest.mark.slow
def test_the_first_screen_has_every_scenario_and_the_figure_of_their_changes(study):
    study(scenarios=SCENARIOS, report=True, **KEYS)
    with open_page(Path("out/report.html").resolve().as_uri()) as (page, errors, _):
        names = page.locator(".lead li strong")
        assert names.all_inner_texts() == ["Today (the base)", *list(SCENARIOS)[1:]]
        figure = page.locator(".lead img")
        assert figure.get_attribute("alt") == "changes"
        for part in (names.last, figure, page.get_by_text("The worst hour comes")):
            box = part.bounding_box()
            assert box["y"] + box["height"] < page.viewport_size["height"]
        assert "922,500" in page.locator("#scenarios").inner_text()
    assert not errors
    sheets = openpyxl.load_workbook("out/report.xlsx").sheetnames
    assert {"Findings", "Scenarios", "Net benefits", "The worst hours"} <= set(sheets)


def test_no_table_stops_before_the_last_scenario(study, monkeypatch):
    monkeypatch.setattr("valvepoint.analysis.report.page._PAGE_ROWS", 5)
    study(scenarios=SCENARIOS, window="days", **KEYS)
    page = load_report("out").write("page").read_text()
    table = page.split('id="energy_by_group"')[1].split("</details>")[0]
    assert "Carbon at" in table and "more rows" in table


def test_an_areas_row_adds_up_with_its_losses(study):
    study(system="areas6", algorithm="auto")
    (rows,) = (table for name, table in load_report("out").tables.items() if "areas-" in name)
    assert (rows["losses"] > 0).all()
    supplied = rows["generation"] + rows["import"] - rows["losses"]
    assert list(supplied) == pytest.approx(list(rows["demand"]))
    assert rows["losses"].sum() == pytest.approx(pd.read_parquet("out/trials")["loss"].item())


def test_only_the_relaxed_one_of_two_modes_is_called_an_estimate(study):
    Path("town/units.csv").write_text(UNITS.replace("repair_hours", "min_up").replace("0.3", "0"))
    study(scenarios={"Today": {}}, window="days", commitment="false,relaxed", **KEYS)
    bases = [text for text in load_report("out").findings if "it costs" in text]
    assert sorted("these are estimates" in text for text in bases) == [False, True]
