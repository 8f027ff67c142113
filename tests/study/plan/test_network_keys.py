"""The keys of a network, and what a study stores of it, on three buses that a hand can check.

Cheap stands at A, Dear at B, and the load at C. All reactances are equal, so two thirds of a unit's
output take its direct line to C. With AC full at 80 MW, Cheap makes 90 MW of the 150.
"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import valvepoint
from support import BARE
from valvepoint import InputError, query

FILES = {
    "units": "unit,bus,p_min,p_max,cost_linear,forced_outage_rate,repair_hours\n"
    "Cheap,A,0,200,10,0.3,5\nDear,B,0,200,30,0,0\n",
    "buses": "bus,load,reference\nA,0,1\nB,0,0\nC,1,0\n",
    "branches": "branch,from,to,reactance,limit,emergency_limit\n"
    "AB,A,B,0.1,200,200\nAC,A,C,0.1,80,160\nBC,B,C,0.1,200,200\n",
    "demand": "period,demand\n1,150\n2,60\n",
}
GRID = {"system": "grid", "algorithm": "auto"}


@pytest.fixture(autouse=True)
def grid():
    Path("grid").mkdir()
    for name, text in FILES.items():
        Path(f"grid/{name}.csv").write_text(text)


def test_a_solution_has_flows_prices_by_bus_and_the_prices_of_its_limits():
    solution = valvepoint.solve("grid", "auto", network="dc")
    assert dict(solution.flows.loc[1]) == pytest.approx({"AB": 10, "AC": 80, "BC": 70}, abs=1e-5)
    np.testing.assert_allclose(solution.prices[["A", "B", "C"]], [[10, 30, 50], [10] * 3], 1e-6)
    (binding,) = solution.shadow_prices.itertuples()
    assert (binding.period, binding.branch, binding.shadow_price) == (1, "AC", pytest.approx(60))
    assert valvepoint.solve("grid", "auto").flows is None
    assert valvepoint.lower_bound("grid", network="dc").value == pytest.approx(solution.cost)


def test_the_views_have_them_too(study, command):
    study("network=none,dc", **GRID)
    flows = query(
        "out", "SELECT * EXCLUDE (trial_id) FROM flows WHERE branch = 'AC' ORDER BY period"
    )
    found = flows[["flow", "rating", "loading", "shadow_price"]]
    np.testing.assert_allclose(found, [[80, 80, 1, 60], [40, 80, 0.5, 0]], atol=1e-5)
    prices = query("out", "SELECT name, price FROM prices WHERE period = 1 ORDER BY name")
    assert dict(prices.to_numpy()) == pytest.approx({"A": 10, "B": 30, "C": 50, "power": 10})
    assert command("verify", "out")[0] == 0
    again = command("run", "study=out/run-again/study.yaml", "executor=serial", *BARE)
    assert "2 stored, 0 to run" in again[2] and "network=none" in again[1]

    for path in Path("out/trials").iterdir():
        table = pq.read_table(path)
        rows = table.to_pylist()
        for row in (row for row in rows if row["flows"]):
            row["flows"][0]["values"][0] += 1e-4
            row["shadow_prices"][0]["price"] += 0.1
        pq.write_table(pa.Table.from_pylist(rows, table.schema), path)
    status, said, _ = command("verify", "out")
    assert (status, " flows " in said, " shadow_prices " in said) == (1, True, True)


def test_what_needs_branches_applies_only_under_a_network(study):
    summary = study("network=none,dc", "outage=none,each_branch", "scale.lines=1,2", **GRID)
    costs = summary.set_index(["network", "scale_lines", "outage"])["best"] - 600
    assert len(costs) == 9
    assert costs["none", 1, "none"] == pytest.approx(1500)
    by_hand = {"none": 2700, "AB": 2900, "AC": 1500, "BC": np.nan}
    assert dict(costs["dc", 1]) == pytest.approx(by_hand, nan_ok=True)
    assert list(costs["dc", 2]) == pytest.approx([1500] * 4)
    wider = study("network=dc", "scale.capacity.AC=1.125", **GRID)
    assert wider["best"][0] == pytest.approx(600 + 2700 - 60 * 10)


def test_a_secure_limit_names_its_contingency(study):
    """Once AC is lost, all of Cheap's output must pass AB."""
    lines = FILES["branches"].replace("200,200\nAC", "70,70\nAC").replace("80,160", "200,200")
    Path("grid/branches.csv").write_text(lines)
    Path("grid/demand.csv").write_text("period,demand\n1,120\n")
    summary = study("network=none,dc", "secure=true", **GRID).set_index("secure")
    assert dict(summary["best"]) == pytest.approx({False: 1200, True: 2200})
    binding = query("out", "SELECT branch, contingency, shadow_price FROM shadow_prices")
    assert binding.to_numpy().tolist() == [["AB", "AC", pytest.approx(20)]]


def test_an_island_balances_by_itself(study):
    summary = study("network=dc", "outage=AB+AC", **GRID)
    assert summary["best"][0] == pytest.approx(30 * 210)


def test_windows_and_draws_keep_the_network(study, command):
    Path("grid/demand.csv").write_text(
        "period,demand\n" + "".join(f"{t},150\n" for t in range(1, 49))
    )
    study("network=dc", window="days", draw="null,0", unserved_price=1000, **GRID)
    totals = query("out", "SELECT network, cost FROM totals WHERE draw IS NULL")
    assert totals.to_numpy().tolist() == [["dc", pytest.approx(48 * 2700)]]
    congested = "FROM shadow_prices JOIN trials USING (trial_id) WHERE draw IS NULL"
    assert sorted(query("out", f"SELECT period {congested}")["period"]) == list(range(1, 49))
    assert query("out", "SELECT max(loading) AS most FROM flows")["most"][0] == pytest.approx(1)
    assert command("verify", "out")[0] == 0


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("system=ed13 network=dc", "needs buses and branches"),
        ("system=grid secure=true", "network=dc"),
        ("system=grid outage=each_branch", "needs branches"),
        ("system=grid outage=AC", "plays no part"),
        ("system=grid scale.lines=2", "needs branches"),
        ("system=grid network=dc scale.lines.AC=2", "scale.lines"),
        ("system=grid network=DC", "dc"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(study, words, said):
    with pytest.raises(InputError, match=said):
        study(*words.split())


def test_the_scenarios_of_a_year_share_its_series_on_disk(study, command):
    lines = (f"{period},{60 + period / 7e3}\n" for period in range(1, 8761))
    Path("grid/demand.csv").write_text("period,demand\n" + "".join(lines))
    study("network=dc", "outage=each_branch", window="1:2", **GRID)
    copies = list(Path("out/systems").glob("*/demand.csv"))
    assert (len(copies), len({path.stat().st_ino for path in copies})) == (3, 1)
    assert command("verify", "out")[0] == 0
