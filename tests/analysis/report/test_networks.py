"""What a report says of a network, on a triangle that can be solved by hand."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from valvepoint import load_report
from valvepoint.analysis.network.layout import layout

# A third of what A sends to C goes round by B. With A-C at 60 MW and 150 MW of load at C, A and B
# give 30 and 120. One more MW at C takes 2 from B and 1 less from A, so its price is 50, and that
# of the limit is 60.
FILES = {
    "units": "unit,bus,p_min,p_max,cost_linear\ncheap,A,0,300,10\ndear,B,0,300,30\n",
    "buses": "bus,load\nA,0\nB,0\nC,90\nD,10\n",
    "branches": "branch,from,to,reactance,limit,emergency_limit\n"
    "AB,A,B,0.1,500,500\nBC,B,C,0.1,500,500\nAC,A,C,0.1,60,70\nCD,C,D,0.1,500,500\n",
}


def triangle(demand):
    Path("grid").mkdir()
    series = "demand,duration_hours\n" + "".join(f"{mw},12\n" for mw in demand)
    for name, text in (FILES | {"demand": series}).items():
        Path("grid", f"{name}.csv").write_text(text)
    return {"system": "grid", "algorithm": "auto"}


@pytest.mark.parametrize("window", ["all", "days"])
def test_congestion_its_rent_and_what_ignoring_it_would_do(study, window):
    study("network=none,dc", window=window, **triangle([60, 150, 150, 80]))
    report = load_report("out")
    (line,) = report.tables["congestion"].itertuples()
    assert (line.branch, line.hours) == ("AC", 24)
    paid_less_earned = 150 * 50 - 30 * 10 - 120 * 30
    assert line.rent == pytest.approx(24 * paid_less_earned, rel=1e-4)
    prices = report.tables["bus_prices"].set_index("bus")
    assert list(prices["price_max"]) == pytest.approx([10, 30, 50, 50], abs=1e-2)
    assert prices.loc["C", "price_mean"] == pytest.approx(30, abs=1e-2)
    (line,) = report.tables["overloads"].itertuples()
    assert (line.hours, line.peak_loading) == (24, pytest.approx(100 * 100 / 60, abs=1e-2))
    said = " ".join(report.findings)
    assert "would overload a line in 24 of 48 hours" in said and "congested in 24 of 48" in said


def test_a_secure_schedule_names_its_contingency_and_what_it_does_not_cover(study):
    """Without A-C, all that A sends goes over A-B, which takes 90 MW."""
    keys = triangle([150, 60])
    branches = (
        FILES["branches"]
        .replace("60,70", "200,200")
        .replace("AB,A,B,0.1,500,500", "AB,A,B,0.1,90,90")
    )
    Path("grid/branches.csv").write_text(branches)
    study(network="dc", secure=True, **keys)
    report = load_report("out")
    (line,) = report.tables["congestion"].itertuples()
    assert (line.branch, line.after_loss_of, line.hours) == ("AB", "AC", 12)
    assert line.rent == pytest.approx(12 * 90 * (30 - 10), rel=1e-4)
    assert list(report.tables["splitting_branches"]["branch"]) == ["CD"]
    assert any("does not cover the loss of CD" in text for text in report.findings)
    figure = next(report.figures[name] for name in report.figures if name.startswith("network"))
    assert {"A: 10.00", "C: 20.00"} <= {text.get_text() for text in figure.axes[0].texts}


@pytest.mark.parametrize("buses", [2, 5, 60, 400])
def test_joined_buses_are_drawn_near_each_other_and_none_on_another(buses):
    rng = np.random.default_rng(buses)
    end = np.arange(1, buses)
    start = np.maximum(end - rng.integers(1, 6, buses - 1), 0)
    places = layout(buses, start, end)
    assert np.linalg.norm(places[start] - places[end], axis=1).max() < 2.5
    assert pdist(places).min() > 1e-3


def test_an_ac_report_draws_the_voltages_and_its_table_of_controls_passes_the_audit(study, command):
    study("objective=cost,loss", system="opf30", algorithm="de", max_evaluations=300)
    report = load_report("out", figures="voltages-*cost")
    (figure,) = report.figures.values()
    points = np.vstack([each.get_offsets() for each in figure.axes[0].collections[1:]])
    voltages = points[points[:, 0].argsort(), 1]
    controls = report.tables["controls-opf30"].set_index("control")
    assert len(voltages) == 30 and voltages[0] == pytest.approx(controls.loc["B1.voltage", "cost"])
    assert list(controls.loc["L11.ratio", ["Min", "Max"]]) == [0.9, 1.1]
    assert controls.loc["cost ($)", "cost"] == pytest.approx(800.4111, abs=0.02)
    report.write("paper")
    status, said, _ = command(
        "audit", "opf30", "paper/tables/controls-opf30.md", "--column", "loss"
    )
    assert status == 0, said


def test_what_the_branches_bring_closes_each_areas_balance(study):
    keys = triangle([])
    Path("grid/buses.csv").write_text("bus,area,load\nA,N,10\nB,N,0\nC,S,90\nD,S,10\n")
    Path("grid/demand.csv").write_text("demand.N,demand.S,duration_hours\n5,50,24\n5,70,24\n")
    Path("grid/units.csv").write_text("unit,area,bus,p_min,p_max,cost_linear\nG,N,A,0,300,10\n")
    study("window=days", network="dc", **keys)
    rows = load_report("out").tables["energy_by_area"].set_index(["area", "source"])["energy"]
    expected = {("N", "network"): -120, ("N", "units"): 130, ("S", "network"): 120}
    assert (rows / 24).to_dict() == pytest.approx(expected)
    study(network="dc", output="whole", **keys)
    (areas,) = (t for name, t in load_report("whole").tables.items() if name.startswith("areas"))
    assert list(areas["import"] / 24) == pytest.approx([-120, 120])
