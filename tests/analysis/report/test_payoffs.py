"""What a report says of several objectives, of caps, and of a user's term."""

from pathlib import Path

import numpy as np
import pytest

from support import own_system
from valvepoint import load_report

# By hand, for 100 MW: A alone is the cheapest, B the cleanest, and C loses nothing.
UNITS = "unit,p_min,p_max,cost_linear,emission_linear\nA,0,200,10,3\nB,0,200,20,1\nC,0,200,30,2\n"


@pytest.fixture
def plant():
    own_system(units=UNITS, demand=100)
    Path("plant/loss_b0.csv").write_text("0.2,0.2,0\n")
    return {"system": "plant", "algorithm": "auto"}


def test_objectives_are_compared_by_their_quantities_and_never_by_their_values(study, plant):
    study("objective=cost,emission,loss", **plant)
    report = load_report("out")
    payoff = report.tables["payoff"].set_index("objective")
    rows = payoff.loc[["cost", "emission", "loss"], ["cost", "emission", "loss"]].to_numpy()
    assert rows == pytest.approx(
        np.array([[1250, 375, 25], [2500, 125, 25], [3000, 200, 0]]), abs=0.01
    )
    assert (
        "minimising emission lowers emission by 67%, and raises cost by 100%" in report.findings[0]
    )
    assert "front" not in report.tables and "tests" not in report.tables


def test_a_cap_says_what_it_costs_and_a_sum_has_its_measure(study, plant):
    study("cap.loss=null,10,40", objective="cost+2*loss", **plant)
    report = load_report("out", figures=[])
    said = " ".join(report.findings)
    # A may then give 50 MW, and C gives 60: 500 + 1800 $ against 1250.
    assert "on loss binds. Against no cap, that" in said and "raises cost by 84%" in said
    assert "on loss is not reached, at 25.00 MWh" in said
    report.write("paper")
    assert r"best (\$)" in Path("paper/tables/summary.md").read_text()


TANK = """
import numpy as np

def term(model):
    pump = model.decision("pump", 0, 30)
    model.supply(-pump)
    model.require("tank", np.cumsum(pump * model.hours) - [0, 0, 40], at_least=0, at_most=50)
    model.require("first_hour", pump[0], at_most=25)
"""


def test_a_terms_decisions_and_levels_are_drawn_by_their_names(study):
    own_system(units="unit,p_min,p_max,cost_linear,cost_quad\nA,0,200,10,0.1\n")
    Path("plant/demand.csv").write_text("demand\n10\n50\n100\n")
    Path("water.py").write_text(TANK)
    study(system="plant", algorithm="auto", term="water.py")
    Path("water.py").unlink()
    report = load_report("out")
    (name,) = (name for name in report.figures if name.startswith("term-water"))
    pump, tank = report.figures[name].axes
    assert (pump.get_ylabel(), tank.get_ylabel()) == ("pump", "tank")
    assert tank.lines[0].get_ydata() == pytest.approx([25, 40, 0], abs=1e-3)
    (table,) = (rows for name, rows in report.tables.items() if name.startswith("constraints"))
    assert table[["constraint", "at a limit"]].values.tolist() == [["tank", 1], ["first_hour", 1]]
    (schedule,) = (report.figures[name] for name in report.figures if name.startswith("schedule"))
    assert "term water" in [text.get_text() for text in schedule.legends[0].get_texts()]
