"""A fleet small enough to dispatch by hand: wind is free, coal costs 20 and gas 50."""

import io
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support import own_system
from valvepoint import load_report, load_results
from valvepoint.model.system import make_system
from valvepoint.study.store.summary import missed_by

QUICK = {"algorithm": "random", "max_evaluations": 30}
FLEET = make_system(
    "island",
    [100, 200],
    units=("coal", "gas", "wind"),
    p_min=[0, 0, 0],
    p_max=[110, 80, 150],
    cost_linear=[20, 50, 0],
    emission_linear=[1, 0.4, 0],
    availability=[[np.inf, np.inf, 130], [np.inf, np.inf, 50]],
    duration_hours=[3, 2],
)
BASE = 2 * (110 * 20 + 40 * 50)


@pytest.fixture
def section(study):
    def run(*words, system=FLEET, **keys):
        study(*words, system=system, **(QUICK | keys))
        report = load_report(keys.get("output", "out"))
        if not any(name.startswith("scenarios") for name in report.tables):
            return None
        with warnings.catch_warnings(action="error"):
            for name in report.figures:
                if name.startswith(("changes", "scenario", "outages")):
                    report.figures[name].savefig(io.BytesIO(), format="png", dpi=30)
        return report.tables, " ".join(report.findings)

    return run


@pytest.mark.parametrize(
    "objective", ["objective=emission_cap emission_cap=1e6", "objective=price_penalty"]
)
def test_scenarios_under_an_objective_without_a_weight_have_prices_in_money(section, objective):
    section("scale.demand=0.9,1", *objective.split())
    load_report("out").write("page")
    assert "price (\\$/MWh)" in Path("page/tables/scenarios.md").read_text()


def test_the_three_unit_fleet_has_its_textbook_price(study):
    study(system=own_system(), polish=["none", "local_sqp", "sqp", "slsqp"], **QUICK)
    prices = load_results("out").set_index("polish")["marginal_price"]
    assert prices.pop("none") is None
    assert np.concatenate(list(prices)) == pytest.approx([9.148] * 3, abs=5e-4)


def test_changes_from_the_base_case(section):
    tables, said = section("carbon_price=0,100", "scale.capacity.wind=1,2")
    rows = tables["scenarios"].set_index("scenario")
    measures = ["cost", "emission", "price", "curtailment"]
    assert list(rows.loc["base case", measures]) == pytest.approx(
        [BASE, 2 * (110 + 16), 50 * 400 / 700, 3 * 30], abs=1e-2
    )
    more_wind = rows.loc["scale.capacity.wind=2", [f"{name}_change" for name in measures]]
    assert list(more_wind) == pytest.approx([4000 - BASE, -52, -30 * 400 / 700, 390], abs=1e-2)
    taxed = rows.loc["carbon_price=100", ["cost", "carbon_cost"]]  # gas now goes first
    assert list(taxed) == pytest.approx([2 * (80 * 50 + 70 * 20), 200 * (32 + 70)], abs=1e-1)
    energy = tables["unit_energy"].set_index("scenario")
    assert list(energy.loc["base case"]) == pytest.approx([220, 80, 400], abs=1e-3)
    assert list(energy.loc["carbon_price=100"]) == pytest.approx([140, 160, 400], abs=1e-3)
    change = tables["unit_energy_change"].set_index("scenario")
    assert list(change.loc["carbon_price=100"]) == pytest.approx([-80, 80, 0], abs=1e-3)
    assert "base case" not in change.index
    assert "carbon_price=100: the cost rises by 29% (2,400 $), emission falls by 19%" in said


def test_outages_are_ranked_against_no_outage_at_the_same_demand(section):
    tables, said = section("outage=none,each", "scale.demand=0.7,1")
    low = tables["outages"].query("given == 'scale.demand=0.7'")
    assert list(low["outage"]) == ["coal", "wind", "gas"]
    assert low["outcome"].iloc[0] == "proven impossible"
    without_wind = 3 * 70 * 20 + 2 * (110 * 20 + 30 * 50)
    assert list(low["cost_change"][1:]) == pytest.approx([without_wind - 3600, 0], abs=1e-2)
    assert "10 MW short" in tables["unsolved_scenarios"]["reason"].iloc[0]
    assert "; no schedule exists for coal (10 MW short)." in said
    assert "Proven impossible in 4 of 8 scenarios" in said and "lowers the cost" not in said
    assert "With unserved_price, a study measures" in said


def test_impossible_outages_are_ranked_by_their_worst_period(section):
    """Without coal, period 1 is 10 MW short and period 2 is 90."""
    tables, _ = section("outage=none,each", system=replace(FLEET, demand=np.array([220, 220.0])))
    ranked = tables["outages"][["outage", "shortfall"]].to_numpy().tolist()
    assert ranked == [["coal", 90], ["gas", 60], ["wind", 30]]
    tables, _ = section("outage=none,wind,gas,gas+wind", output="out2")
    ranked = tables["outages"][["outage", "shortfall"]].to_numpy().tolist()
    assert ranked == [["gas+wind", 90], ["gas", 40], ["wind", 10]]


def test_a_change_from_nothing_has_no_per_cent(section):
    tables, _ = section("scale.capacity.wind=0.5,2")  # at first, all wind is used
    rows = tables["scenarios"]
    assert list(rows["curtailment"]) == [0, pytest.approx(480, abs=1e-2)]
    assert rows["curtailment_percent"].isna().all()
    tables, said = section("scale.demand=0.2,0.5", output="out2")  # at first, wind serves all
    assert tables["scenarios"].filter(regex="(cost|emission|price)_percent").isna().all(axis=None)
    assert "scale.demand=0.5: the cost rises by 2,000 $" in said and "%" not in said


def test_what_all_scenarios_share_is_said_once(section):
    _, said = section("reserve=0.05", "carbon_price=0,100")
    assert said.count("reserve=0.05") == 1


def test_the_base_case_is_the_least_changed_one_that_has_a_schedule(section):
    tables, said = section("scale.demand=0.5,0.7,1", "outage=wind")
    assert said.startswith("The base case (scale.demand=0.5): over the 5 hours")
    assert list(tables["scenarios"]["scenario"]) == [
        "base case",
        "scale.demand=0.7",
        "scale.demand=1",
    ]
    assert list(tables["scenarios"]["cost_change"].isna()) == [False, False, True]


def test_the_cautions(section):
    _, said = section("outage=none,G3", system="deed5", **{"scale.demand": 0.8})
    assert all(
        words in said for words in ("lowers the cost in outage=G3", "ripple", "No lower bound")
    )


def test_each_system_and_objective_is_compared_apart(section):
    tables, _ = section("reserve=0,0.05", "weight=0.5,1", system=[FLEET, "ceed3"], polish="none")
    assert {"scenarios-island-w1", "scenarios-ceed3-w0.5"} < tables.keys()
    assert list(tables["scenarios-ceed3-w1"]["scenario"]) == ["base case", "reserve=0.05"]


def test_a_study_without_scenarios_has_no_such_section(section):
    assert section("weight=0.5,1", "scale.demand=0.9") is None


def test_a_proof_of_format_2_gives_its_megawatts_only_in_words():
    reason = "period 1 …: 10 MW short; the worst of 3 such periods (1, 2, 3) is 2, 90.5 MW short"
    assert missed_by({"reason": reason}) == {"shortfall": 90.5}
    assert missed_by({"reason": reason, "missed": {"surplus": 2}}) == {"surplus": 2}
