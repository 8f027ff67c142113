"""A planner's series, offers and measures."""

# ruff: noqa: E501  # the files are given as they are written

from pathlib import Path

import numpy as np
import pytest

from importing import accepted, refusal
from support import own_system
from valvepoint import InputError, InputWarning, load_system
from valvepoint.model.curves import unit_costs

PLAN = {
    "u.csv": "Plant,Fuel,Min (MW),Capacity (MW),Marginal cost ($/MWh)\nCoal,coal,100,900,20\nWind,wind,0,200,0",
    "d.csv": "Time,Load\n2024-05-01 00:00,500\n2024-05-01 00:30,600",
}


@pytest.mark.parametrize(
    ("text", "option"),
    [
        ("period,Wind\n1,50\n2,200", ""),
        ("Time,Load,Wind (MW)\n2024-05-01 00:30,600,200\n2024-05-01 00:00,500,50", ""),
        ("Time,wind availability (%)\n0:00,25\n0:30,100", ""),
        ("hour,Wind\n1,0.25\n2,1", "--availability-shares"),
        ("Time,Unit,MW\n2024-05-01 00:30,Wind,200\n2024-05-01 00:00,Wind,50", ""),
    ],
)
def test_a_planners_series(imported, text, option):
    system = accepted(
        imported(f"u.csv --demand d.csv --availability a.csv {option}", PLAN | {"a.csv": text})
    )
    assert (system.upper.tolist(), system.groups) == ([[900, 50], [900, 200]], ("coal", "wind"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("period,Wind\n1,0.25\n2,1", "--availability-shares"),
        ("period,Wnd\n1,50\n2,200", "Did you mean 'Wind'"),
        ("Time,Wind\n2024-05-01 01:00,50\n2024-05-01 01:30,200", "starts 1 h after the demand"),
        ("Time,Wind\n2024-05-01 00:00,50\n2024-05-01 01:00,200", "has periods of 1 h"),
        ("period,Wind (m/s)\n1,50\n2,200", "read in MW"),
    ],
)
def test_a_series_in_doubt(imported, text, cause):
    assert cause in refusal(
        imported("u.csv --demand d.csv --availability a.csv", PLAN | {"a.csv": text})
    )


@pytest.mark.parametrize(
    ("demand", "series", "cause"),
    [
        (("1", "2"), ("2", "3"), "starts at period 2, and the demand at period 1"),
        (("5", "6"), ("1", "2"), "starts at period 1, and the demand at period 5"),
        (("2024-05-01 0:00", "2024-05-01 1:00"), ("2", "3"), "starts at period 2"),
        (("0:00", "1:00"), ("1:00", "2:00"), "starts 1 h after the demand"),
        (("0:00", "1:00"), ("0:00", "0:30"), "has periods of 30 min"),
        (("1/2/2024 0:00", "1/2/2024 1:00"), ("1/3/2024 0:00", "1/3/2024 1:00"), "24 h after"),
        (("1", "2"), ("0", "1"), None),
        (("5", "6"), ("5", "6"), None),
        (("1/2/2024 0:00", "1/2/2024 1:00"), ("2024-02-01 0:00", "2024-02-01 1:00"), None),
    ],
)
def test_a_series_is_for_the_periods_of_the_demand(imported, demand, series, cause):
    Path("own").mkdir()
    files = {
        "own/units.csv": PLAN["u.csv"],
        "own/demand.csv": "period,demand\n{},500\n{},600".format(*demand),
        "own/availability.csv": "period,Wind\n{},50\n{},200".format(*series),
    }
    outcome = imported("{} --demand {} --availability {}".format(*files), files)
    if cause:
        assert cause in refusal(outcome)
        with pytest.raises(InputError, match=cause):
            load_system("own")
    else:
        assert accepted(outcome).fingerprint == load_system("own").fingerprint


def test_a_folders_availability_that_looks_like_shares_draws_a_warning():
    own_system(units="unit,p_min,p_max,cost_linear\ncoal,0,900,20\nwind,0,200,0")
    Path("plant/availability.csv").write_text("period,wind\n1,0.22")
    with pytest.warns(InputWarning, match=r"looks like a share of p_max.*put \(pu\)"):
        assert load_system("plant").upper[0, 1] == 0.22
    Path("plant/availability.csv").write_text("period,wind (pu)\n1,0.22")
    assert load_system("plant").upper[0, 1] == 44


def test_offers_are_prices_of_each_further_megawatt_hour(imported):
    offers = "unit,from (MW),to (MW),price ($/MWh)\nCoal,400,900,30\nCoal,100,400,20"
    system = accepted(imported("u.csv --segments s.csv", PLAN | {"s.csv": offers}))
    assert unit_costs(system, np.array([[100, 0], [400, 0], [500, 0]]))[:, 0].tolist() == [
        2000,
        8000,
        11000,
    ]
    assert (
        "its cost jumps"
        in imported("u.csv --segments s.csv", {"s.csv": offers.replace("price", "linear")}).error
    )


@pytest.mark.parametrize(
    ("header", "option", "unit", "rate", "warned"),
    [
        ("(kg/MWh)", "", "kg", 900, False),
        ("(kg/MWh)", "--emission-unit 'tonnes of CO2'", "tonnes of CO2", 0.9, False),
        ("(lb/MWh)", "--emission-unit 'short ton'", "short ton", 0.45, False),
        ("(lb/MWh)", "--emission-unit ton", "lb", 900, True),
        ("(t/MWh)", "--emission-unit ton", "ton", 900, False),
        ("", "--emission-unit t", "t", 900, False),
    ],
)
def test_a_stated_mass_is_converted_and_never_relabelled(
    imported, header, option, unit, rate, warned
):
    text = f"Pmin,Pmax,Cost (EUR/MWh),emission_linear {header}\n0,900,20,900"
    outcome = imported(f"u.csv {option}", {"u.csv": text})
    system = accepted(outcome)
    assert (system.emission_unit, system.emission_linear[0]) == (unit, pytest.approx(rate))
    assert (system.cost_unit, bool(outcome.error)) == ("€", warned)


def test_import_recommends_auto(imported):
    assert imported("fleet.csv --demand 850").output.endswith("system=new algorithm=auto\n")


def test_a_limit_is_told_with_the_count_that_the_file_has(imported):
    outcome = imported("u.csv", {"u.csv": "Pmin,Pmax,lin\n" + "0,1,1\n" * 5001})
    assert "has 5,001 units, and the limit is 5,000." in refusal(outcome)
    outcome = imported("u.csv", {"u.csv": "Pmin,Pmax,lin\n" + "0,1,1\n" * 50_000})
    assert "has 50,001 rows, and the limit is 5,000 units." in refusal(outcome)
