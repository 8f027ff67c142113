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
    assert "lole_low" in follow(command, YEAR.replace("draw=range(40)", "draw=range(2)"))
    for name in ("island.yaml", "new_line.csv"):
        assert Path("docs/examples/planning", name).read_text() in PAGE
    year, risks = load_report("results/island"), load_report("results/adequacy")
    assert (year.tables["totals"]["solved_periods"] == 8760).all()
    assert " ".join(re.findall(r"^> (.*)", YEAR, re.M)) in year.findings
    assert list(year.tables["net_benefits"]["net_benefit"] > 0) == [False, True]
    lole = risks.tables["adequacy"].set_index("scenario")["lole"]
    assert lole["Battery"] < lole["Today"]

    keys = "system=coast_grid", "algorithm=auto", "outage=none,each", "carbon_price=0,9"
    command("run", *keys, "executor=serial", "tracking=none", "report=false", "output=day")
    reports = year, risks, load_report("day")
    made = " ".join(name for report in reports for name in (*report.tables, *report.figures))
    listed = PAGE.split("| In `tables/`")[1].split("\n\n")[0]
    for name in re.findall(r"`([a-z_-]+?)(?:KEY)?`", listed):
        assert name in made or name == "scenario_prices"  # which needs areas or heat
