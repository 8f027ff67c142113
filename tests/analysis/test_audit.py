import json

import numpy as np
import pytest

from support import DATA, published_schedule, rows
from valvepoint import audit, load_system
from valvepoint.analysis.published import printed_figures
from valvepoint.model.system import Zone, make_system

CLAIMS = {row["schedule"]: row for row in rows(DATA / "published" / "claims.csv")}


def audited(name):
    row = CLAIMS[name]
    claims = {key: float(text) for key in ("cost", "emission") if (text := row[f"claimed_{key}"])}
    return audit(row["system"], DATA / "published" / f"{name}.csv", **claims)


@pytest.mark.parametrize("name", [n for n, row in CLAIMS.items() if "Elaiw" in row["source"]])
def test_elaiws_schedules_pass(name):
    assert audited(name).passed


@pytest.mark.parametrize("weight", ["0.5", "1"])
def test_guls_schedules_do_not(weight):
    five, ten = audited(f"deed5_fpa_sqp_w{weight}"), audited(f"deed10_fpa_sqp_w{weight}")
    assert five.feasible and [claim.matches for claim in five.claims] == [False, True]
    worst = max(ten.violations, key=lambda violation: violation.size)
    assert (worst.constraint, worst.period, round(worst.size, 1)) == ("shortfall", 20, 48.1)


def test_babars_dispatch_is_over_its_limits_and_a_cost_is_below_the_bound():
    found = audited("ceed40_hsca_sqp").violations
    assert {(v.constraint, v.unit) for v in found} == {("p_max", f"G{n}") for n in (18, 34, 35, 36)}
    assert audited("ed13_hsca_sqp").claims[0].below_bound
    assert not audited("ed15_hsca_sqp").claims[0].below_bound


def test_the_shipped_verdicts_are_those_of_the_audit():
    checked = 0
    for row in printed_figures().itertuples():
        for name, claim in CLAIMS.items():
            printed = claim["claimed_cost"] or claim["claimed_emission"]
            if claim["system"] == row.system and float(printed) in (row.cost, row.emission):
                assert row.verdict == ("holds" if audited(name).passed else "does not hold")
                checked += 1
    assert checked == 15


def test_each_kind_of_violation_has_its_unit_period_and_size():
    limits = {"p_min": [10, 10], "p_max": [100, 100], "ramp_up": [30, 99], "ramp_down": [20, 99]}
    system = make_system("s", [100, 160], cost_linear=[1, 1], zones=(Zone(1, 50, 70),), **limits)
    found = audit(system, [[5, 101], [100, 55]], periodic=True).violations
    assert {(v.constraint, v.period, v.unit, v.size) for v in found} == {
        ("surplus", 1, None, 6),
        ("p_min", 1, "G1", 5),
        ("p_max", 1, "G2", 1),
        ("ramp_down", 1, "G1", 75),
        ("shortfall", 2, None, 5),
        ("ramp_up", 2, "G1", 65),
        ("zone", 2, "G2", 5),
    }


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("with_periods", [False, True])
@pytest.mark.parametrize("with_loss", [False, True])
def test_every_layout_of_a_schedule(command, flipped, labelled, with_periods, with_loss):
    schedule = published_schedule("deed5_de_sqp_w0.5")
    loss = schedule.sum(axis=1) - load_system("deed5").demand
    columns = {"Hour": np.arange(1, 25)} if with_periods else {}
    columns |= {f"P{unit + 1}": schedule[:, unit] for unit in range(5)}
    columns |= {"Loss": loss.round(4)} if with_loss else {}
    table = np.array(
        [[name, *map(str, values)][not labelled :] for name, values in columns.items()]
    )
    np.savetxt("s.csv", table if flipped else table.T, fmt="%s", delimiter=",")
    status, output, _ = command("audit", "deed5", "s.csv", "--json")
    assert status == 0
    assert json.loads(output)["cost"] == pytest.approx(44449.5243, abs=1e-4)


def test_exit_statuses(command):
    path = DATA / "published" / "deed5_de_sqp_w0.5.csv"
    assert command("audit", "deed5", path, "--cost", 44450)[0] == 0
    assert command("audit", "deed5", path, "--tolerance", 1e-6)[0] == 1
    assert command("audit", "deed5", path, "--periodic")[0] == 1
    status, output, _ = command("audit", "deed5", path, "--emission", 14345)
    assert (status, "below 17852.96" in output) == (1, True)
    assert command("audit", "deed10", path)[0] == 2
