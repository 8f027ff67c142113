"""Areas, heat, water, farms and storage: the shipped systems, and cases to check by hand."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from mixed import any_mix
from support import DATA, ROOT
from valvepoint import InputError, audit, load_system, lower_bound, score, solve
from valvepoint.formats.folder import builtin_names, read_folder, write_system
from valvepoint.model.changes import scenario
from valvepoint.model.system import make_system, replicate
from valvepoint.model.terms.heat import Heat
from valvepoint.model.terms.storage import Storage
from valvepoint.solvers.general.impossibility import why_impossible

LEAST = {
    "areas6": 12255.3853, "areas10": 654.6282, "areas16": 7337.0140, "areas40": 121592.0939,
    "chp4": 9257.075, "chp5": 37549.0139, "chp7": 10094.2040, "chp24": 57825.4365,
    "hydro4_1": 922319.742, "hydro4_3": 39842.869, "wind_weibull": 807.2063,
    "wind_solar": 782.1071, "ed3": 8234.0717, "ed13_losses": 24514.8756, "ed20": 62456.6331,
    "uc10": 563937.6875,
}  # fmt: skip


def best(name):
    return pd.read_csv(ROOT / "systems" / name / "best" / "w1.csv", index_col="period")


@pytest.mark.parametrize("name", LEAST)
def test_the_audit_passes_each_best_solution(name):
    found = audit(name, ROOT / "systems" / name / "best" / "w1.csv")
    assert found.passed and found.cost <= LEAST[name] + 1e-3
    assert found.cost == pytest.approx(LEAST[name], rel=2e-3 if name == "hydro4_3" else 1e-7)
    assert score(load_system(name), best(name).iloc[:, ::-1]).cost == found.cost


@pytest.mark.parametrize(
    ("name", "column", "change", "broken"),
    [
        (
            "areas6",
            "T12.flow",
            30,
            {("upper_limit", "T12.flow"), ("shortfall", "A1"), ("surplus", "A2")},
        ),
        ("chp4", "C2", -2, {("region", "C2"), ("lower_limit", "C2"), ("shortfall", None)}),
        ("chp4", "B1.heat", 5, {("heat_surplus", None)}),
        ("hydro4_1", "H4.discharge", 1, {("volume_final", "H4")}),
        ("wind_solar", "S1", 20, {("upper_limit", "S1"), ("surplus", None)}),
        ("uc10", "G3.on", 1, {("p_min", "G3"), ("min_up", "G3"), ("min_down", "G3")}),
    ],
)
def test_the_audit_names_what_a_change_breaks(name, column, change, broken):
    decisions = best(name).astype(float)
    decisions.loc[1, column] += change
    named = {(v.constraint, v.unit) for v in audit(name, decisions).violations}
    assert broken <= named and (name == "hydro4_1" or named == broken)


@pytest.mark.parametrize("name", ["areas6", "areas16", "chp4", "chp5", "chp7", "wind_solar", "ed3"])
def test_auto_proves_the_least_cost(name):
    found = solve(name, "auto", parameters={"time_limit": 600})
    assert found.feasible and found.value == pytest.approx(LEAST[name], rel=1e-6)
    assert 0 <= found.gap_to_bound <= 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["areas10", "areas40", "chp24", "hydro4_1", "uc10"])
def test_auto_proves_the_least_cost_of_a_larger_system(name):
    found = solve(name, "auto", parameters={"time_limit": 900, "gap": 1e-4})
    assert found.feasible and found.lower_bound <= LEAST[name] <= found.value + 1e-3
    assert found.gap_to_bound <= 1e-4


@pytest.mark.parametrize("name", builtin_names())
def test_plain_de_ends_feasible_on_every_shipped_system(name):
    assert solve(name, "de", parameters={"iterations": 150}, polish="none").feasible


def test_a_notch_in_a_polygon_is_not_filled_in():
    """The point that the demands ask of C lies in the notch, so the dear unit must give 10 MW."""
    system = make_system("notch", [20], p_min=[0], p_max=[50], cost_linear=[100])
    power, heat = [0, 30, 10, 30, 0], [0, 0, 10, 20, 20]
    term = Heat.of(
        system,
        cogeneration={"unit": ["C"], "cost_linear": [1], "heat_linear": [0]},
        regions={"unit": ["C"] * 5, "power": power, "heat": heat},
        demand={"heat_demand": [10]},
    )
    system = replace(system, terms=(term,), loss_b0=np.zeros(2))
    assert not score(system, [[0, 20, 10]]).feasible
    assert lower_bound(system).value == pytest.approx(1010, rel=1e-5)
    for algorithm, polish in (("auto", "sqp"), ("de", "none"), ("fpa", "slsqp")):
        assert solve(system, algorithm, polish=polish).value == pytest.approx(1010, rel=1e-5)


def with_store(system, **row):
    row = {"unit": "E", "charge_max": 30, "discharge_max": 30, "energy_max": 16, **row}
    row = {"energy_initial": 0, "energy_final": 0, "charge_efficiency": 0.8, **row}
    return replace(system, terms=(Storage.of(system, storage={k: [v] for k, v in row.items()}),))


def test_a_store_moves_energy_to_the_dear_hour_and_sets_no_price_when_it_is_full():
    units = {"p_min": [0, 0], "p_max": [100, 100], "cost_linear": [10, 50]}
    found = solve(
        with_store(make_system("s", [50, 150], **units), discharge_efficiency=0.5), "auto"
    )
    assert found.decisions["E"].tolist() == pytest.approx([-20, 8], abs=1e-5)
    assert found.value == pytest.approx(10 * 170 + 50 * 42)
    assert found.marginal_price == pytest.approx([10, 50])


def test_a_store_cannot_charge_and_discharge_at_once_to_waste_energy():
    """The unit is paid to run, and the store can take 16 / 0.8 MWh and no more."""
    system = with_store(make_system("s", [50], p_min=[0], p_max=[100], cost_linear=[-10]))
    for algorithm in ("auto", "de"):
        assert solve(system, algorithm).value == pytest.approx(-700)
    assert lower_bound(system).value == pytest.approx(-700, rel=1e-5)


def test_a_farms_expected_shortfall_is_the_integral_of_its_distribution():
    wind, sun = (next(term.costs())[-1] for term in load_system("wind_solar").terms)
    speed, light = stats.weibull_min(2, scale=9), stats.lognorm(0.6, scale=np.exp(6))
    below = {
        wind: lambda mw: speed.cdf(3 + 13 * mw / 75) + speed.sf(25),
        sun: lambda mw: light.cdf(max(mw * 16, np.sqrt(mw * 16 * 120))),
    }
    for curve, chance in below.items():
        for mw in (3.0, 20.0, 48.0):
            assert curve.value(mw) == pytest.approx(integrate.quad(chance, 0, mw)[0])
            assert curve.slope(mw) == pytest.approx(chance(mw))
            step = (chance(mw + 1e-4) - chance(mw - 1e-4)) / 2e-4
            assert curve.curvature(mw) == pytest.approx(step, rel=1e-4)


def test_prices_are_by_area_and_for_heat():
    areas = solve("areas16", "auto").prices.iloc[0]
    assert (areas["A3"] - areas["A1"], areas["A1"] - areas["A4"]) == pytest.approx((1, 1), abs=1e-3)
    assert solve("chp4", "auto").prices.iloc[0].to_dict() == pytest.approx(
        {"power": 26.78, "heat": 11.56}, abs=1e-3
    )


def test_scenarios_reach_the_new_plant_the_ties_and_one_areas_demand():
    system = load_system("areas16")
    cut = solve(system, "auto", outage="ties", scale={"demand.A1": 0.5})
    assert not cut.decisions.filter(like=".flow").any(axis=None)
    assert cut.schedule[0, :4].sum() == pytest.approx(200)
    assert scenario.scale_capacity(system, 0.5, "T34").decisions.upper[0, -2:].tolist() == [100, 50]
    assert scenario.scale_capacity(system, 2).decisions.upper[0, -1] == 100

    heat, decisions = load_system("chp5"), best("chp5")
    dearer = score(scenario.scale_cost(heat, 2), decisions).cost
    assert dearer == pytest.approx(2 * score(heat, decisions).cost)
    assert scenario.scale_capacity(heat, 2, "C2").terms[0].corners("C2").max() == 120
    calm = solve("wind_solar", "auto", outage="W1", scale={"capacity.solar_farms": 1.5})
    assert calm.feasible and calm.decisions["W1"].item() == 0
    with pytest.raises(InputError, match=r"Unknown area of areas16: 'A9'"):
        solve(system, scale={"demand.A9": 1})


def test_an_area_or_the_heat_that_cannot_be_served_is_named():
    reason = why_impossible(scenario.scale_demand(load_system("areas6"), 1.26, "A1")).reason
    assert "demand of area A1" in reason and "MW short" in reason
    reason = why_impossible(scenario.take_out(load_system("chp5"), ["C1"])).reason
    assert "heat demand of 175 MW in period 2" in reason


@pytest.mark.parametrize("seed", range(12))
def test_copies_and_folders_carry_every_term(seed):
    system, planted = any_mix(seed, 0.7, without=["network"])  # whose copies are refused
    twice, table = replicate(system, 2), pd.DataFrame(planted, columns=system.decisions.names)
    for copy in "12":
        for name in system.decisions.names:
            owner, dot, rest = name.partition(".")
            table[f"{owner}.{copy}{dot}{rest}"] = table[name]
    assert score(twice, table).feasible
    assert score(twice, table).cost == pytest.approx(2 * score(system, planted).cost)
    if (system.loads >= 0).all():
        write_system(twice, Path("copy"))
        assert read_folder("copy", checked=False).fingerprint == twice.fingerprint


def test_a_folder_of_format_3_keeps_its_id_and_its_score():
    system = load_system(DATA / "system_format_3")
    assert system.fingerprint == "048e94e4aa8c1c3b"
    assert audit(system, DATA / "system_format_3_decisions.csv").cost == pytest.approx(3753.2672)


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "words"),
    [
        (
            "chp4",
            "regions",
            "C1,215,180\nC1,247,0",
            "C1,247,0\nC1,215,180",
            r"regions.csv, row 5: the polygon of C1 crosses",
        ),
        ("chp4", "regions", "C2,44,0", "C9,44,0", r"row 6.*'C9'"),
        ("chp4", "demand", "heat_demand", "warmth", "has no column heat_demand"),
        ("chp4", "boilers", "B1", "G1", "row 2: the name G1 is taken"),
        (
            "hydro4_1",
            "reservoirs",
            "0,500,,0",
            "0,500,H1,0",
            "row 2: water runs in a loop through H1, H3, H4",
        ),
        (
            "hydro4_1",
            "reservoirs",
            "H1,80,150,100,120,5,15",
            "H1,80,150,100,120,9,15",
            r"row 2: volume_final \(120\) is out of reach",
        ),
        ("hydro4_1", "inflows", "H4", "H5", "'H5'"),
        ("areas6", "ties", "A2", "A7", r"ties.csv, row 2.*'A7'.*Choose from: A1, A2"),
        ("areas6", "ties", "limit", "limit (kV)", "is in kV, but limit is read in MW"),
        ("areas6", "ties", "100", "-1", "row 2.*limit is negative"),
        ("areas6", "units", "area", "region", "has no column area"),
        ("wind_solar", "wind_farms", "W1,75,3,16", "W1,75,17,16", r"row 2: cut_in \(17\) is above"),
        ("uc10", "starts", "G1,14", "G1,8", "row 3: G1 has 8 hours twice"),
    ],
)
def test_a_bad_table_gets_an_error_that_names_the_row(name, file, old, new, words):
    shutil.copytree(ROOT / "systems" / name, "mine")
    path = Path("mine", f"{file}.csv")
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=words):
        load_system("mine")
