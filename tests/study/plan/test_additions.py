"""The key `add`. The referee is a folder that has the same rows written into it."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from support import ROOT
from valvepoint import InputError, load_report, load_summary, load_system, query, solve

UNITS = """\
unit,group,p_min,p_max,cost_linear,emission_linear
Coal,coal,0,100,20,1
Oil,oil,0,100,80,0.7
"""
STORE = "unit,charge_max,discharge_max,energy_max,energy_initial,energy_final"
BATTERY = f"{STORE}\nBattery,50,50,50,0,0\n"
WIND = "unit,group,p_min,p_max,cost_linear\nWind,wind,0,60,0\n"
GRID = ROOT / "systems" / "coast_grid"
LINE = "branch,from,to,reactance,limit\nMoor-City,Moor,City,0.05,200\n"


def write(**files):
    for name, text in files.items():
        path = Path(f"{name.replace('__', '/')}.csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@pytest.fixture(autouse=True)
def _town():
    """It costs 1,000 + 6,000. A battery moves 50 MWh from oil to coal, and so saves 3,000."""
    write(town__units=UNITS, town__demand="period,demand\n1,50\n2,150\n", battery=BATTERY)
    Path("town/system.yaml").write_text("emission_unit: t\n")


def costing(table, annual_cost):
    header, row = table.splitlines()
    return f"{header},annual_cost\n{row},{annual_cost}\n"


def test_a_table_is_known_by_its_columns_and_gives_what_a_folder_with_it_gives():
    assert solve("town", "auto").cost == pytest.approx(7000)
    added = solve("town", "auto", add="battery.csv")
    shutil.copy("battery.csv", "town/storage.csv")
    assert added.cost == pytest.approx(4000)
    assert added._system.fingerprint == load_system("town").fingerprint


def test_a_folder_adds_units_with_their_series_and_joins_other_additions():
    write(farm__new=WIND, farm__availability="period,Wind\n1,60\n2,10\n")
    both = solve("town", "auto", add=["farm", "battery.csv"])
    assert both.cost == pytest.approx(130 * 20)
    assert list(both.decisions) == ["Coal", "Oil", "Wind", "Battery"]
    searched = solve("town", "de", add="farm+battery.csv", max_evaluations=500)
    assert searched.feasible and searched.cost == pytest.approx(both.cost, rel=1e-6)


def test_new_units_bring_their_segments_starts_and_measures():
    write(
        gas__units="unit,p_min,p_max (kW),min_up,initial_hours,emission_linear (kg/MWh)\n"
        "Gas,20,50000,1,-5,400\n",
        gas__segments="unit,p_high,price\nGas,30,30\nGas,50,40\n",
        gas__starts="unit,hours_off,cost\nGas,0,700\n",
    )
    found = solve("town", "auto", add="gas", commitment=True)
    assert found.cost == pytest.approx(150 * 20 + 30 * 30 + 20 * 40 + 700)
    assert found.emission == pytest.approx(150 + 50 * 0.4)


def test_a_branch_and_a_new_site_join_the_network():
    shutil.copytree(GRID, "grid")
    write(line=LINE)
    added = solve("grid", "auto", add="line.csv", scale={"capacity.wind": 1.5})
    with Path("grid/branches.csv").open("a") as branches:
        branches.write("Moor-City,Moor,City,0.05,200,\n")
    assert added.cost == pytest.approx(solve("grid", "auto", scale={"capacity.wind": 1.5}).cost)
    write(
        site__buses="bus\nIsle\n",
        site__branches="branch,from,to,reactance,limit\nCable,Isle,City,0.1,25\n",
        site__units="unit,bus,p_min,p_max,cost_linear\nTide,Isle,0,60,0\n",
    )
    assert solve("coast_grid", "auto", add="site").flows["Cable"].max() == pytest.approx(25)


def test_ties_and_plant_take_their_areas():
    write(
        two__units="unit,area,p_min,p_max,cost_linear\nA,N,0,100,10\nB,S,0,100,50\n",
        two__demand="period,demand.N,demand.S\n1,10,80\n",
        tie="tie,from,to,limit\nLink,N,S,30\n",
        sun="unit,area,p_min,p_max,cost_linear\nSun,S,0,20,0\n",
    )
    assert solve("two", "auto", add="tie.csv+sun.csv").cost == pytest.approx(40 * 10 + 30 * 50)


@pytest.mark.parametrize(
    ("system", "files", "said"),
    [
        ("town", {}, "does not exist"),
        ("town", {"new": "a,b\n1,2\n"}, "do not show what it adds"),
        ("town", {"new": BATTERY.replace("Battery", "Coal")}, "Coal is taken"),
        ("town", {"new": WIND.replace("Wind", "Oil")}, "two decisions are called Oil"),
        ("town", {"new": BATTERY.replace("50,0,0", "50,70,0")}, "Battery: energy_initial"),
        ("town", {"new": costing(BATTERY, "lots")}, r"row 2, column 7 \(annual_cost\)"),
        ("town", {"new": LINE}, "town has none"),
        ("town", {"new__availability": "period,Oil\n1,5\n2,5\n"}, "no table of plant"),
        ("town", {"new__units": WIND, "new__availability": "period,Wind\n1,5\n"}, "1 period"),
        ("coast_grid", {"new": BATTERY}, "Battery of coast_grid is at no bus"),
        ("coast_grid", {"new": LINE.replace(",City", ",Ctiy")}, "Ctiy"),
        ("ceed3", {"new": WIND}, "loss coefficients"),
    ],
)
def test_a_bad_addition_is_refused_with_its_cause(system, files, said):
    write(**files)
    with pytest.raises(InputError, match=said):
        solve(system, "auto", add="new" if Path("new").exists() else "new.csv")


def test_a_series_for_other_dates_or_another_weather_year_is_refused():
    def year(column, first):
        times = pd.date_range(first, periods=48, freq="h", name="time")
        return pd.DataFrame({column: 50}, times).to_csv()

    write(town__demand=year("demand", "2030-01-01"), farm__units=WIND)
    write(town__weather__dry__demand=year("demand", "2031-01-01"))
    write(farm__availability=year("Wind", "2030-01-02"))
    with pytest.raises(InputError, match=r"starts .* after the demand"):
        solve("town", "auto", add="farm")
    write(farm__availability=year("Wind", "2030-01-01 00:00+01:00"))
    assert solve("town", "auto", add="farm").cost == pytest.approx(0, abs=1e-3)
    with pytest.raises(InputError, match="weather/dry"):
        solve("town", "auto", add="farm", weather="dry")
    write(farm__weather__dry__availability=year("Wind", "2031-01-01").replace(",50", ",40"))
    assert solve("town", "auto", add="farm", weather="dry").cost == pytest.approx(48 * 10 * 20)


def test_a_line_applies_only_under_a_network(study):
    write(line=LINE)
    with pytest.raises(InputError, match="plays no part under network=none"):
        solve("coast_grid", "auto", add="line.csv", network="none")
    summary = study("system=coast_grid", "algorithm=auto", "network=none,dc", "add=none,line.csv")
    pairs = set(zip(summary["network"], summary["add"], strict=True))
    assert pairs == {("none", "none"), ("dc", "none"), ("dc", "line")}


def test_the_net_benefit_follows_the_size_and_an_edited_cost_runs_nothing(study, command):
    keys = "system=town", "algorithm=auto", "add=none,battery.csv", "scale.capacity.Battery=0.5,1"
    write(battery=costing(BATTERY, 4380 * 1000))  # 1,000 in two hours
    first = study(*keys)
    benefits = load_report("out").tables["net_benefits"]
    assert list(benefits["net_benefit"]) == pytest.approx([1500 - 500, 3000 - 1000])
    write(battery=costing(BATTERY, 4380 * 4000))
    assert list(study(*keys)["best_trial_id"]) == list(first["best_trial_id"])
    report = load_report("out")
    assert list(report.tables["net_benefits"]["net_benefit"]) == pytest.approx([-500, -1000])
    assert any("add=battery:" in text and "does not pay" in text for text in report.findings)
    assert query("out", "SELECT max(annual_cost) FROM trials").iloc[0, 0] == 4380 * 4000
    assert command("verify", "out", "--rerun", "3")[0] == 0


def test_a_benefit_is_against_the_same_scenario_without_the_plant(study):
    write(battery=costing(BATTERY, 0))
    dear = {"scale.cost.oil": 2}
    named = {"Today": {}, "Dear oil": dear, "Both": dear | {"add": "battery.csv"}}
    study(system="town", algorithm="auto", scenarios=named)
    (row,) = load_report("out").tables["net_benefits"].itertuples()
    assert (row.scenario, row.against) == ("Both", "Dear oil")
    assert row.net_benefit == pytest.approx(50 * (160 - 20))


def test_an_edited_addition_is_kept_apart_and_the_folder_runs_again_by_itself(study):
    Path("plans").mkdir()
    shutil.move("battery.csv", "plans")
    text = "system: town\nalgorithm: auto\nscenarios:\n  Today: {}\n  Store: {add: battery.csv}\n"
    Path("plans/plan.yaml").write_text(text)
    study("study=plans/plan.yaml")
    write(plans__battery=BATTERY.replace("50,50,50", "20,20,20"))
    summary = study("study=plans/plan.yaml")
    assert dict(
        load_summary("out").query("current").set_index("scenario")["best"]
    ) == pytest.approx({"Today": 7000, "Store": 5800})
    told = [text for text in load_report("out").findings if text.startswith("Store")]
    assert len(told) == 1 and "1,200 $" in told[0]
    shutil.rmtree("plans")
    again = study("study=out/run-again/study.yaml", output="again")
    assert set(summary["best_trial_id"]) <= set(again["best_trial_id"])


def test_two_additions_of_one_name_are_told_apart(study):
    write(other__battery=BATTERY.replace("50,50,50", "20,20,20"))
    study("system=town", "algorithm=auto", "add=none,battery.csv,other/battery.csv")
    table = load_report("out").tables["scenarios"]
    assert table["scenario"].is_unique and sorted(table["cost"].round()) == [4000, 5800, 7000]
