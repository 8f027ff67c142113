import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

from support import ROOT
from valvepoint import load_report, load_summary

PAGE = (ROOT / "docs" / "planning.md").read_text()
DAY, NETWORK, YEAR = re.split("## On a network|## A whole year", PAGE)


def follow(command, text):
    """Run its commands, and return what the last one prints."""
    shutil.copytree(ROOT / "docs" / "examples", "docs/examples")
    for line in "\n".join(re.findall(r"```sh\n(.*?)\n```", text, re.S)).splitlines():
        program, *words = shlex.split(line)
        if program == "python":
            runpy.run_path(*words)
            continue
        status, output, error = command(
            *words, *["executor=serial", "tracking=none", "report=false"] * ("run" in words)
        )
        assert status == 0, error
    return output


def test_the_commands_of_the_planners_walkthrough_give_what_it_says(command):
    assert "peak_price" in follow(command, DAY)
    assert Path("docs/examples/planning/fleet.csv").read_text() in PAGE

    outages, policy = load_summary("results/outages"), load_summary("results/policy")
    assert len(outages) == 12 and (outages["impossible"] == (outages["feasible"] == 0)).all()
    assert outages["reason"].dropna().str.contains("MW short").all() and outages["impossible"].any()
    assert (policy["gap_to_bound"].abs() < 1e-5).all() and len(policy) == 9
    reports = [load_report(f"results/{name}") for name in ("outages", "policy")]
    table = reports[1].tables["scenarios"].set_index("scenario")
    assert table.loc["carbon_price=50", "emission_change"] < 0
    assert table.loc["scale.capacity.wind=2", "curtailment_change"] > 0
    made = " ".join(name for report in reports for name in (*report.tables, *report.figures))
    for name in re.findall(
        r"`([a-z_-]+?)(?:KEY)?`", PAGE.split("| In `tables/`")[1].split("\n\n")[0]
    ):
        assert name in made or name == "scenario_prices"  # which needs areas or heat


def test_the_walkthrough_of_a_network_gives_what_it_says(command):
    assert "Hills-Market" in follow(command, NETWORK)
    report = load_report("results/grid")
    changes = report.tables["scenarios"].set_index("scenario")["cost_percent"]
    savings = [-changes[f"scale.capacity.wind=1.5{more}"] for more in (" network=none", "")]
    assert re.findall(r"([\d.]+)%", NETWORK) == [f"{saving:.1f}" for saving in savings]
    (line,) = report.tables["overloads"].itertuples()
    assert f"{line.branch} in\n{line.hours:g} hours" in NETWORK
    costs = load_summary("results/secure")["best_cost"]
    assert costs.min() < costs.max() - 1000


@pytest.mark.slow
def test_the_walkthrough_of_a_year_answers_its_questions(command):
    assert "lole_low" in follow(command, YEAR.replace("draw=range(100)", "draw=range(2)"))
    report = load_report("results/year")
    assert (report.tables["totals"]["solved_periods"] == 8760).all()
    changes = report.tables["whole_changes"].set_index(["scenario", "quantity"])["change"]
    assert changes["carbon_price=50", "emission"] < 0 < changes["outage=Quarry", "cost"]
    assert changes["scale.capacity.wind=1.5", "curtailment"] > 0
    assert {"monthly-energy", "price-duration"} <= set(report.figures)
    lole = load_report("results/adequacy").tables["adequacy"]["lole"]
    assert lole[0] < lole[1]
