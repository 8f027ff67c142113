"""What a report says of ties, heat, water, stores, commitment and unserved energy."""

import io
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from made_up import made_up
from mixed import FURTHER, any_mix, with_terms
from valvepoint import audit, load_report, load_summary, load_system, score
from valvepoint.analysis.operation import Operation
from valvepoint.analysis.report.sections import operation as details
from valvepoint.model.changes.scenario import take_out, with_commitment
from valvepoint.model.system import Areas, make_system
from valvepoint.model.terms import in_order
from valvepoint.model.terms.storage import Storage
from valvepoint.model.terms.thermal.commitment import Commitment
from valvepoint.model.terms.thermal.losses import losses
from valvepoint.model.terms.ties import Ties
from valvepoint.solvers.general.impossibility import why_impossible
from valvepoint.study.store.labels import plain_rows, with_labels
from valvepoint.study.track.runs import run_names


def valley():
    """Coal in the north costs 20 and gas in the south 50. The tie carries 30 MW."""
    demand = np.array([[40.0, 20], [40, 90]])
    units = {"units": ("coal", "gas"), "p_min": [0, 0], "p_max": [100, 70]}
    system = make_system(
        "valley", demand.sum(axis=1), cost_linear=[20, 50], emission_linear=[1, 0.4], **units
    )
    system = replace(system, areas=Areas(("N", "S"), demand, ("N", "S"), np.zeros(2)))
    tie = {"tie": ["T"], "from": ["N"], "to": ["S"], "limit": [30], "cost": [0]}
    return replace(system, terms=(Ties.of(system, ties=tie),))


def with_store(system):
    row = {"unit": "E", "area": "S", "charge_max": 10, "discharge_max": 10, "energy_min": 0}
    row |= {"energy_max": 10, "energy_initial": 0, "energy_final": 0}
    row |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    store = Storage.of(system, storage={name: [value] for name, value in row.items()})
    return replace(system, terms=in_order(*system.terms, store))


def committed():
    """G1 cannot run at 5 MW, so it starts in period 2: 50 + 7 + 20 + 50 = 127."""
    units = {"p_min": [10, 0], "p_max": [100, 200], "cost_linear": [1, 10], "cost_const": [20, 0]}
    system = make_system("two", [5, 50], **units)
    starts = {"unit": ["G1"], "hours_off": [0], "cost": [7]}
    own = {"initial_hours": [-1, Commitment.of(system).tables["units"]["initial_hours"][1]]}
    term = Commitment.of(system, units=own, starts=starts)
    return with_commitment(replace(system, terms=(term,)), "true")


def lines(figure, panel):
    return [line.get_xydata() for line in figure.axes[panel].lines]


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_the_plant_meets_the_demand_and_the_periods_add_up_to_the_score(seed):
    system, decisions = any_mix(seed)
    operation, totals = Operation(system, decisions), score(system, decisions)
    supplied = operation.power.sum(axis=1) + sum(operation.beside_plant.values())
    assert supplied == pytest.approx(system.demand + losses(system, decisions), abs=1e-5)
    assert system.hours @ operation.hourly("cost") == pytest.approx(totals.cost)
    assert system.hours @ operation.hourly("emission") == pytest.approx(totals.emission)


def test_each_term_has_its_figure_and_it_shows_the_decisions():
    system, decisions = with_terms(1, FURTHER)
    decisions[1, [system.decisions.place[name] for name in ("G2", "G2.on")]] = 0
    prices = pd.DataFrame(np.ones((3, len(system.balances))), columns=system.balances)
    trial, operation = {"objective": "weighted", "weight": 1}, Operation(system, decisions, prices)
    with warnings.catch_warnings(action="error"):
        drawn = {p.name[:-2]: p.draw() for p in details.pictures("x", trial, operation)}
        for figure in drawn.values():
            figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert " ".join(drawn) == "commitment flows regions reservoirs storage farms markets prices"
    chosen = pd.DataFrame(decisions, columns=system.decisions.names)
    assert lines(drawn["regions"], 1)[0] == pytest.approx(chosen[["C2.heat", "C2"]].to_numpy())
    volume, required = lines(drawn["reservoirs"], 0)
    assert volume[0, 1] == 150 and volume[-1] == pytest.approx(required[0])
    level = lines(drawn["storage"], 0)[0][:, 1]
    assert list(np.sign(np.diff(level))) == list(-np.sign(chosen["E1"]))
    off = drawn["commitment"].axes[0].collections[0].get_array().mask
    assert off.sum() == (chosen.filter(like=".on") == 0).sum(axis=None) > 0
    assert "at the fixed on/off pattern" in " ".join(drawn["prices"].axes[0].get_title().split())


def test_areas_have_their_own_prices_and_the_tie_is_named(study):
    study(system=valley(), algorithm="auto")
    report = load_report("out")
    prices = report.tables["prices-valley-w1"][["N", "S"]].to_numpy()
    assert prices == pytest.approx(np.array([[20, 20], [20, 50]]), abs=1e-3)
    areas = report.tables["areas-valley-w1"].set_index("area")
    assert list(areas.loc["S"]) == pytest.approx([110, 60, 50, 4900 / 110], abs=1e-3)
    assert any("takes T to its limit. Some tie is full in 1 of 2" in f for f in report.findings)


def test_scenarios_take_out_and_scale_ties_and_stores_and_scale_one_area(study):
    keys = {"system": with_store(valley()), "algorithm": "auto", "unserved_price": 1000}
    study("outage=none,T,E", "scale.capacity.T=1,2", "scale.demand.S=1,0.5", **keys)
    report = load_report("out")
    rows = report.tables["scenarios"].set_index("scenario")
    costs = {"base case": 140 * 20 + 50 * 50, "outage=E": 130 * 20 + 60 * 50}
    costs |= {"outage=T": 80 * 20 + 100 * 50, "scale.capacity.T=2": 170 * 20 + 20 * 50}
    costs |= {"scale.demand.S=0.5": 130 * 20 + 5 * 50}
    assert dict(rows["cost"][list(costs)]) == pytest.approx(costs, abs=0.05)
    assert rows.loc["outage=T", "unserved_energy"] == pytest.approx(10, abs=1e-3)
    energy = report.tables["unit_energy"].set_index("scenario").loc["outage=T"]
    assert dict(energy) == pytest.approx({"coal": 80, "gas": 100, "E": 0, "unserved": 10}, abs=1e-3)
    worst = report.tables["outages"].iloc[0]  # to serve less is no saving
    assert (worst["outage"], worst["total_cost_change"]) == ("T", pytest.approx(11300, abs=0.1))
    assert "Load goes unserved in 2 of the 12 problems" in " ".join(report.findings)


def test_unserved_energy_is_always_told(command):
    system, keys = ["system=ed3", "algorithm=auto"], ["executor=serial", "tracking=none"]
    words = "run", *system, *keys, "unserved_price=500", "report=false"
    assert "No unserved energy is left" in command(*words, "output=calm")[1]
    said = " ".join(command(*words, "demand=1250", "output=short")[1].split())
    assert "leaves 50.00 MWh unserved, in 1 hour" in said and "25,000.00 $" in said


def test_a_relaxation_is_marked_and_never_ranked_or_filed(study):
    summary = study("commitment=true,relaxed", system=committed(), algorithm="auto")
    relaxed = summary.set_index("commitment").loc["relaxed"]
    assert relaxed["lower_estimate"] and pd.isna(relaxed["gap_to_bound"])
    in_mlflow = run_names(plain_rows(with_labels(summary)))
    assert "lower estimate" in in_mlflow[relaxed["configuration_id"]]
    assert summary["lower_estimate"].sum() == 1
    report = load_report("out")
    assert "a lower estimate, and not a schedule" in report.findings[0]
    row = report.tables["lower_estimates"].iloc[0]
    assert [row["value"], row["best"]] == pytest.approx([55 + 20 * 0.55 + 7 * 0.5, 127], abs=1e-3)
    told = {name for name, table in report.tables.items() if "relaxed" in table.to_csv()}
    assert told == {"lower_estimates", "summary"}
    assert any("with 1 start, at a start cost of 7 $" in text for text in report.findings)


def test_a_relaxation_that_was_cut_short_is_no_sure_estimate(study):
    study("algorithm.gap=0.5", system="hydro4_1", algorithm="auto", commitment="relaxed")
    assert "was not solved to the end" in " ".join(load_report("out").findings)


def test_the_tables_of_relaxed_scenarios_say_so_in_their_names(study):
    study("scale.demand=1,2", system=committed(), algorithm="auto", commitment="relaxed")
    tables = load_report("out").tables
    assert "best" not in tables and "scenarios" not in tables
    assert len(tables["scenarios-two-commitmentrelaxed-lower-estimate"]) == 2


def test_no_record_is_shown_for_a_problem_with_other_terms():
    limit = Path(__file__).parents[3] / "docs/examples/energy_limit.py"
    changes = {"commitment": "true", "unserved_price": 1, "surplus_price": 1, "term": str(limit)}
    for key, value in {"copies": 1, **changes}.items():
        keys = {key: value} | ({"term.unit": "G4", "term.mwh": 9e3} if key == "term" else {})
        made_up(lambda axes, rng: 5e4, key, system="deed5", seed=0, **keys)
        known = load_summary(key)[["lower_bound", "best_known"]].notna().to_numpy()
        assert list(known[0]) == [key == "copies"] * 2, key


def test_the_files_of_a_front_hold_all_decisions(study):
    keys = {"algorithm.population": 8, "max_evaluations": 80, "polish": "none"}
    study(system=(system := with_store(valley())), algorithm="nsga2", **keys)
    report = load_report("out", figures="storage")
    report.write("paper")
    front = report.tables["front"]
    assert len(front) > 1
    for row in pd.concat([front, report.tables["best"]]).itertuples():
        assert audit(system, Path("paper", row.file), cost=row.cost, emission=row.emission).passed


def test_a_point_that_sheds_load_is_on_no_front():
    def outcome(axes, rng):
        shed = 30.0 * axes["seed"]
        cost, emission = 900 - 100 * axes["weight"] - 9 * shed, 100 + 10 * axes["weight"] - shed
        figures = {"value": cost + 1e3 * shed, "cost": cost, "emission": emission}
        others = [{"name": "unserved", "values": [shed]}]
        return figures | {"unserved_energy": shed, "other_decisions": others}

    made_up(outcome, system="ceed3", weight=[0, 1], seed=[0, 1], unserved_price=1000)
    report = load_report("out")
    assert list(report.tables["front"]["cost"]) == [800, 900]
    assert any("leave out 2 points" in text for text in report.findings)
    assert any("It is in 2 of the other trials" in text for text in report.findings)


def test_a_refusal_names_the_heat_that_may_be_its_cause():
    reason = why_impossible(take_out(load_system("chp5"), ["B1"])).reason
    assert "160 MW together with the heat demand of 220 MW in period 3" in reason
