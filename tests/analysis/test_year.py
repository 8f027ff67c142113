"""Windows, draws and weather years, from the keys to the tables."""

import io
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex

from support import cli, launch, mlflow_runs, schedules, stored, wait_until
from valvepoint import InputError, load_report, load_system
from valvepoint.model.changes.draws import with_draw

UNITS = """unit,group,p_min,p_max,cost_linear,emission_linear,forced_outage_rate,repair_hours
A,coal,0,100,20,1,0.1,12
B,gas,0,80,40,0.4,0.15,6
C,gas,0,50,60,0.5,0.2,3
W,wind,0,60,0,0,0,0
"""
SIZES, COSTS, RATES = np.array([[100, 80, 50], [20, 40, 60], [0.1, 0.15, 0.2]])
HOURS = np.arange(72)
LOAD, WIND = 125.5 + np.rint(60 * np.sin(HOURS / 4)), 20.0 * (HOURS % 4)
LOAD[3] = 15.5  # less than the wind
KEYS = {"system": "plant", "algorithm": "auto", "unserved_price": 1000}
QUICK = KEYS | {"polish": "none"}


@pytest.fixture(autouse=True)
def _plant(_in_own_folder):
    Path("plant/weather/calm").mkdir(parents=True)
    Path("plant/units.csv").write_text(UNITS)
    Path("plant/system.yaml").write_text("format_version: 3\nstart: 2030-01-30\n")
    for file, series in (
        ("demand", {"demand": LOAD}),
        ("availability", {"W": WIND}),
        ("weather/calm/availability", {"W": WIND / 2}),
    ):
        pd.DataFrame({"period": HOURS + 1, **series}).to_csv(f"plant/{file}.csv", index=False)


@pytest.fixture
def sql(command):
    def ask(query):
        status, output, error = command("query", "out", query, "--format", "csv")
        assert status == 0, error
        return pd.read_csv(io.StringIO(output))

    return ask


def merit_order(draw=None, wind=WIND, scale=1.0):
    """By hand: the units' MW, and the MW unserved, in each hour."""
    sizes = np.tile(SIZES, (72, 1))
    if draw is not None:
        sizes = np.minimum(sizes, with_draw(load_system("plant"), draw, HOURS).availability[:, :3])
    left = np.maximum(scale * LOAD - wind, 0)[:, None]
    output = np.clip(left - (sizes.cumsum(axis=1) - sizes), 0, sizes)
    return output, left[:, 0] - output.sum(axis=1)


def test_lole_and_unserved_energy_agree_with_the_exact_convolution(study, sql):
    study("draw=range(120)", **QUICK)
    found, lole, energy = sql("FROM adequacy").iloc[0], 0.0, 0.0
    for up in map(np.array, product((0, 1), repeat=3)):
        chance, short = np.where(up, 1 - RATES, RATES).prod(), LOAD - WIND - up @ SIZES
        lole, energy = lole + chance * (short > 0).sum(), energy + chance * short.clip(0).sum()
    for name, exact in (("lole", lole), ("unserved_energy", energy)):
        half = found[f"{name}_high"] - found[name]
        assert half < exact / 3
        assert abs(found[name] - exact) < 2 * half  # one set of draws in 10,000 would miss this
    assert found["samples"] == 120


def test_outages_have_their_rate_and_their_length():
    system = load_system("plant")
    out = np.array([with_draw(system, k, HOURS).availability[:, :3] == 0 for k in range(1500)])
    for hour in (0, 71):
        assert out[:, hour].mean(axis=0) == pytest.approx(RATES, abs=0.045)
    still = RATES + (1 - RATES) * np.exp(-1 / (np.array([12, 6, 3]) * (1 - RATES)))
    stayed = (out[:, 1:] & out[:, :-1]).sum(axis=(0, 1)) / out[:, :-1].sum(axis=(0, 1))
    assert stayed == pytest.approx(still, abs=0.015)


def test_windows_add_up_to_the_whole_on_the_same_draws_in_every_scenario(study, sql):
    keys = "window=days,months", "draw=0,1", "weather=each", "scale.demand=1,1.2"
    study(*keys, **QUICK)
    totals = sql("FROM totals")
    assert len(totals) == 16 and totals["complete"].all() and set(totals["windows"]) == {2, 3}
    for row in totals.itertuples():
        wind = WIND / 2 if row.weather == "calm" else WIND
        output, short = merit_order(row.draw, wind, row.scale_demand)
        assert row.cost == pytest.approx((output @ COSTS).sum(), rel=1e-6)
        assert row.unserved_energy == pytest.approx(short.sum(), abs=1e-3)
        assert row.unserved_hours == (short > 1e-9).sum()
    assert len(list(Path("out/systems").iterdir())) == 4  # and none for a window or a draw


def test_the_report_names_the_carbon_cost_and_does_not_draw_coal_in_green(study):
    study("window=months", "carbon_price=0,1", **QUICK)
    report = load_report("out")
    carbon = (merit_order()[0] @ [1, 0.4, 0.5]).sum()
    assert f"With its carbon cost of {carbon:,.0f} $, the total rises" in " ".join(report.findings)
    legend = report.figures["monthly-energy"].legends[0]
    colours = {
        text.get_text(): to_hex(patch.get_facecolor())
        for text, patch in zip(legend.get_texts(), legend.get_patches(), strict=True)
    }
    assert (colours["coal"], colours["wind"]) == (to_hex("tab:gray"), to_hex("tab:green"))


def test_a_scenario_that_differs_by_rounding_alone_changes_nothing(study):
    study("window=months", "scale.ramp=1,2", "surplus_price=5,6", **QUICK)
    changes = [
        text for text in load_report("out").findings if text.startswith(("scale", "surplus"))
    ]
    assert changes and all(
        text.endswith(": the cost, emission and curtailment stay the same.") for text in changes
    )


def test_the_report_pairs_scenarios_by_draw_and_says_that_they_are_few(study):
    study("window=months", "draw=range(6)", "scale.demand=1,1.2", **QUICK)
    report = load_report("out")
    rise = [merit_order(k, scale=1.2)[1].sum() - merit_order(k)[1].sum() for k in range(6)]
    change = report.tables["whole_changes"].set_index("quantity").loc["unserved_energy"]
    half = 2.5706 * np.std(rise, ddof=1) / np.sqrt(6)
    assert change["change"] == pytest.approx(np.mean(rise), rel=1e-5)
    assert change["high"] - change["change"] == pytest.approx(half, rel=1e-4)
    said = " ".join(report.findings)
    assert "draws are too few" in said and "Each window is solved alone" in said


def test_a_cost_that_falls_because_load_is_shed_is_no_saving(study):
    study("window=months", "outage=none,B+C", **QUICK)
    assert "but more load goes unserved" in " ".join(load_report("out").findings)


def test_no_shortfall_is_not_taken_for_a_lole_of_zero(command):
    Path("plant/units.csv").write_text(UNITS + "D,gas,0,500,90,0,0,0\n")
    keys = [f"{key}={value}" for key, value in QUICK.items()]
    bare = "executor=serial", "tracking=none", "report=false"
    status, output, _ = command("run", *keys, *bare, "window=days", "draw=range(5)")
    assert status == 0 and "need not be 0" in " ".join(output.split())
    assert "periods=" not in output  # the terminal shows the scenario, and not its 15 trials


def test_energy_and_prices_by_group_month_and_hour(study, sql):
    study("window=days", **KEYS)
    output, _ = merit_order()
    groups = sql("SELECT source, sum(energy) e, sum(curtailment) c FROM energy GROUP BY ALL")
    groups = groups.set_index("source")
    assert groups.loc["gas", "e"] == pytest.approx(output[:, 1:].sum(), rel=1e-6)
    assert groups.loc["wind", "c"] == pytest.approx(44.5, abs=1e-3)
    months = sql("SELECT sum(energy) e FROM energy GROUP BY month ORDER BY month")["e"]
    assert list(months) == pytest.approx([LOAD[:48].sum(), LOAD[48:].sum()])
    prices = sql("SELECT period, price FROM prices ORDER BY period")
    assert list(prices["period"]) == list(HOURS + 1)
    assert list(prices["price"]) == pytest.approx((COSTS * (output > 0)).max(axis=1), abs=1e-3)
    report = load_report("out")
    assert {"monthly-energy", "price-duration"} <= set(report.figures)
    assert report.tables["price_duration"]["price_mean"][0] == pytest.approx(prices["price"].mean())


def test_a_part_of_the_year_is_never_given_as_the_year(study, sql):
    Path("plant/demand.csv").write_text(
        "demand\n" + "\n".join(map(str, np.where(HOURS == 30, 900, 100)))
    )
    study("window=days", "polish=none", system="plant", algorithm="auto")
    row = sql("FROM totals").iloc[0]
    assert (row["complete"], row["solved_periods"]) == (False, 48) and np.isnan(row["cost"])
    assert "No total is given" in " ".join(load_report("out").findings)


def test_one_window_is_normalized_by_its_own_extremes(study):
    keys = {"system": "plant", "algorithm": "auto", "window": "5:10", "objective": "normalized"}
    study("weight=0,1", **keys)
    assert stored()["value"].tolist() == pytest.approx([0, 0], abs=1e-4)
    assert stored()["cost"].min() == pytest.approx((merit_order()[0][4:10] @ COSTS).sum())


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("window=0:5", "from 1 to 72"),
        ("window=2030-03-01:2030-03-02", "2030-01-30 to 2030-02-01"),
        ("window=fortnights", "days, weeks, months"),
        ("weather=stormy", "calm"),
        ("draw=0", "unserved_price"),
        ("window=days emission_cap=5 objective=emission_cap", "cap each window"),
    ],
)
def test_bad_keys_are_refused_with_a_remedy(command, keys, words):
    status, _, error = command("run", "system=plant", "algorithm=auto", *keys.split())
    assert status == 2 and words in error


@pytest.mark.slow
def test_a_killed_study_resumes_and_mlflow_has_one_run_for_its_scenario(study):
    keys = [*(f"{k}={v}" for k, v in QUICK.items()), "window=days", "draw=range(60)"]
    words = "run", *keys, "executor=serial", "report=false", "output=out"
    driver = launch(*words, "tracking=none")
    try:
        wait_until(lambda: len(stored()))
    finally:
        driver.kill()
        driver.wait()
    before = stored()
    assert len(before) < 180 and cli(*words).returncode == 0
    assert len(stored()) == 180 and set(before["finished_at"]) <= set(stored()["finished_at"])
    study(*keys, output="calm")
    assert schedules() == schedules("calm")
    parents, children = mlflow_runs()
    assert [run.data.metrics["trials"] for run in parents] == [180] and children


def write_system(**files):
    for name, text in files.items():
        path = Path("own", name.replace("__", "/") + ".csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return {"system": "own", "algorithm": "auto", "polish": "none"}


def dated(times, demand):
    return pd.DataFrame({"time": times, "demand": demand}).to_csv(index=False)


def test_a_month_is_the_mean_of_the_weather_years_that_have_it(study):
    own, other = (pd.date_range(f"{year}-01-31", periods=48, freq="h") for year in (2030, 2012))
    keys = write_system(
        units="unit,group,p_min,p_max,cost_linear\nA,coal,0,100,10\n",
        demand=dated(own, 100),
        weather__2012__demand=dated(other, 50),
    )
    study("weather=each", **keys)
    report = load_report("out")
    months = report.tables["energy_by_month"].set_index("month")["energy"].to_dict()
    expected = {"2012-01": 1200, "2012-02": 1200, "2030-01": 2400, "2030-02": 2400}
    assert months == pytest.approx(expected)
    assert report.tables["energy_by_group"]["energy"].item() == pytest.approx(3600)
    bars = report.figures["monthly-energy"].axes[0].patches
    assert [bar.get_height() for bar in bars] == pytest.approx([1.8, 1.8])


@pytest.mark.parametrize("offsets", [True, False])
@pytest.mark.parametrize(
    ("first", "days"), [("2030-03-30", [24, 23, 24]), ("2027-10-30", [24, 25, 24])]
)
def test_days_and_months_follow_the_clock(study, sql, first, days, offsets):
    times = pd.date_range(first, periods=sum(days), freq="h", tz="Europe/Berlin")
    labels = [time.isoformat() for time in (times if offsets else times.tz_localize(None))]
    demand = np.where(times.month == times.month[0], 3, 4)
    keys = write_system(
        units="unit,p_min,p_max,cost_linear\nA,0,100,10\n", demand=dated(labels, demand)
    )
    study("window=months,days,all", **keys)
    months = sql(
        "SELECT sum(e.energy) e FROM energy e JOIN trials t USING (trial_id) "
        'GROUP BY t."window", month ORDER BY t."window", month'
    )
    assert list(months["e"]) == pytest.approx([3 * (days[0] + days[1]), 4 * 24] * 3)
    windows = stored().query("window == 'days'").sort_values("first_period")
    assert list(windows["last_period"] - windows["first_period"] + 1) == days
    (copy,) = {load_system(path).clock_changes for path in Path("out/systems").iterdir()}
    assert copy == load_system("own").clock_changes != ()


@pytest.mark.parametrize("changes", ["1", "{1: 1}", "{999: 1}", "{5: soon}", "{5: .nan}"])
def test_bad_clock_changes_are_refused(changes):
    Path("plant/system.yaml").write_text(f"start: 2030-01-30\nclock_changes: {changes}\n")
    with pytest.raises(InputError, match="periods from 2 to 72"):
        load_system("plant")


FAILING = "unit,p_min,p_max,cost_linear,forced_outage_rate,repair_hours\nA,0,100,10,0.2,30\n"
HALF_DAYS = "demand,duration_hours\n" + "50,12\n" * 8


def test_a_store_that_must_fill_drops_no_draw(study, sql):
    store = "unit,charge_max,discharge_max,energy_max,energy_initial,energy_final\n"
    keys = write_system(units=FAILING, demand=HALF_DAYS, storage=store + "S,10,10,100,20,60\n")
    study("window=days,all", "draw=range(8)", unserved_price=1000, **keys)
    found = sql("FROM adequacy").set_index("window")
    assert list(found["left_out"]) == [0, 0] and list(found["lole"]) == [6, 6]
    # What the store lacks is unserved: no window makes energy.
    assert found.loc["days", "unserved_energy"] >= found.loc["all", "unserved_energy"]


def test_the_draws_that_have_a_schedule_give_no_lole(study, sql):
    keys = write_system(units=FAILING, demand=HALF_DAYS)
    study("draw=range(8)", reserve=0.1, unserved_price=1000, **keys)  # no unit, no reserve
    found = sql("FROM adequacy").iloc[0]
    assert found["left_out"] == 2 and np.isnan(found["lole"])
    assert "no LOLE is given" in " ".join(load_report("out").findings)


def test_an_impossible_year_counts_the_short_periods_of_all_its_windows(study):
    demand = np.where(HOURS % 6 == 0, 400 + HOURS, 100)  # 8 in January, and 4 in February
    Path("plant/demand.csv").write_text("demand\n" + "\n".join(map(str, demand)))
    keys = {"system": "plant", "algorithm": "auto", "polish": "none", "window": "months"}
    with pytest.raises(InputError, match="of 12 such periods"):
        study(**keys)
    summary = study("scale.demand=0.4,1", **keys)
    assert summary["reason"].dropna().str.contains("in this window alone").all()
    (said,) = (text for text in load_report("out").findings if "no schedule exists" in text)
    assert "2 of 2 windows" in said and "of 12 such periods" in said


@pytest.mark.parametrize(("window", "tables"), [("all", "scenarios outages"), ("days", "whole")])
def test_cost_means_the_same_in_every_table(study, window, tables):
    study("outage=none,B", carbon_price=2, window=window, **QUICK)
    output = np.minimum(np.maximum(LOAD - WIND, 0)[:, None] - [0, 100], [100, 50]).clip(0)
    cost = (output @ [20, 60]).sum()
    short = (LOAD - WIND - 150).clip(0).sum()
    total = cost + 2 * (output @ [1, 0.5]).sum() + 1000 * short
    report = load_report("out")
    for name in tables.split():
        row = report.tables[name].iloc[-1]
        assert [row["cost"], row["total_cost"]] == pytest.approx([cost, total], rel=1e-5)


def test_what_is_bought_and_sold_does_not_cancel(study):
    keys = write_system(
        units="unit,group,p_min,p_max,cost_linear\nA,coal,0,100,1\n",
        demand="demand,duration_hours\n50,24\n50,24\n",
        markets="market,buy_max,sell_max,price,emission\nM,20,20,0,2\n",
        prices="period,M,A\n1,5,10\n2,30,12\n",
    )
    study("window=days", **keys)
    rows = load_report("out").tables["energy_by_group"].set_index("source")
    expected = {"bought": [20, 100, 40], "coal": [100, 1140, 0], "sold": [-20, -600, 0]}
    assert list(rows.index) == list(expected)
    found = rows[["energy", "cost", "emission"]].to_numpy() / 24
    assert found == pytest.approx(np.array(list(expected.values())), abs=1e-3)
    study(output="whole", **keys)
    (market,) = load_report("whole").tables["markets-own-w1"].to_numpy()
    assert list(market[1:]) == pytest.approx([480, 480, -12000], abs=0.1)
