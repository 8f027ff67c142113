"""Buses and branches: from a case, from a user's tables, and in a folder."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from importing import accepted, refusal
from support import DATA
from valvepoint import InputWarning, load_system, solve
from valvepoint.formats.folder import write_system
from valvepoint.model.changes.scenario import with_network
from valvepoint.model.terms.network import network_of

# Three equal lines in a ring. Two thirds of what the cheap unit gives take the direct one, and a
# third of what the dear one gives: its 80 MW allow 90 and 60 MW, at 10 and 30.
LEAST_COST = 2700
CASE = """function mpc = ring
mpc.baseMVA = 50;
mpc.bus = [
  1 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
  2 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
  3 3 150 40 0 19 1 1 0 230 1 1.05 0.95;
  9 4 7 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
  1 0 0 Inf -Inf 1 100 1 300 0;
  3 0 0 50 -50 1 100 0 300 0;
  2 0 0 60 -20 1 100 1 200 0;
];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 1 0; 2 0 0 2 30 0];
mpc.branch = [
  1 2 0.01 0.1 0.04 0 0 0 0 0 1 -360 360;
  1 3 0.01 0.1 0.04 80 90 95 0 0 1 -30 30;
  1 3 0.01 0.1 0.04 80 0 0 0 0 0 0 0;
  2 3 0 0.125 0 0 0 0 0.8 0 1 0 0;
  3 9 0 0.1 0 0 0 0 0 0 1 0 0;
];
"""
TABLES = {
    "u.csv": "Unit,Bus,Pmin,Pmax,Marginal cost\nA,1,0,300,10\nB,2,0,200,30",
    "b.csv": "bus,load (kW)\n1,0\n2,0\n3,150000",
    "l.csv": "branch,from,to,reactance (%),limit\nL1,1,2,10,\nL2,1,3,10,80\nL3,2,3,10,",
}
OWN = "u.csv --buses b.csv --branches l.csv --demand 150 --network dc"


def tables_of(system):
    tables = network_of(system).tables
    return {file: {k: v.tolist() for k, v in rows.items()} for file, rows in tables.items()}


def test_a_case_keeps_its_network_on_our_base(imported):
    system = accepted(imported("c.m --network dc", {"c.m": CASE}))
    tables = tables_of(system)
    branches = tables["branches"]
    assert (branches["branch"], branches["reactance"]) == (["L1", "L2", "L4"], [0.2, 0.2, 0.25])
    assert (branches["charging"][0], branches["emergency_limit"][1]) == (0.02, 95)
    assert branches["angle_max"] == [np.inf, 30, np.inf]
    assert tables["buses"]["reference"] == [1, 0, 0]  # the case's own has no unit in service
    assert tables["units"] == {"bus": ["B1", "B2"], "q_min": [-9999, -20], "q_max": [9999, 60]}
    assert solve(system, "auto").cost == pytest.approx(LEAST_COST)


def test_without_the_option_the_network_is_kept_and_the_id_is_that_of_the_fleet(imported):
    outcome = imported("c.m", {"c.m": CASE})
    system = accepted(outcome)
    assert "The network is ignored, unless" in outcome.output
    assert solve(with_network(system, "dc"), "auto").cost == pytest.approx(LEAST_COST)
    bare = accepted(imported("d.m", {"d.m": CASE.partition("mpc.branch")[0]}))
    assert (bare.fingerprint, network_of(bare)) == (system.fingerprint, None)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2 3 0 0.125", "2 3 0 0", "L4: it has no reactance"),
        ("2 3 0 0.125", "2 8 0 0.125", "L4: 'B8'"),
        ("mpc.gencost", "mpc.dcline = [1 2 1; 2 1 1];\nmpc.gencost", "mpc.dcline"),
        ("mpc.gencost", "mpc.bus(:, VMAX) = 1.2;\nmpc.gencost", "may change the case"),
    ],
)
def test_a_network_that_cannot_be_held_stops_only_those_who_ask_for_it(imported, old, new, words):
    assert words in refusal(imported("c.m --network dc", {"c.m": CASE.replace(old, new)}))
    outcome = imported("c.m")
    assert network_of(accepted(outcome)) is None and words in outcome.output


@pytest.mark.parametrize(
    ("limits", "words"),
    [("200 0 0 200 -20 60 -5 10", "capability curves"), ("0 -10", "the fixed power factor")],
)
def test_what_binds_a_units_reactive_output_further_is_named_as_left_out(imported, limits, words):
    case = CASE.replace("1 200 0;", f"1 {limits};")
    assert words in imported("c.m --network ac", {"c.m": case}).output


def test_a_network_that_cannot_carry_the_load_is_refused_with_a_way_on(imported):
    files = {"c.m": CASE.replace("80 90 95", "40 90 95")}
    message = refusal(imported("c.m --network dc", files))
    assert "L2 carries" in message and "Import it without --network" in message
    system = accepted(imported("c.m"))
    assert solve(system, "auto", network="dc", scale={"lines": 2}).cost == pytest.approx(LEAST_COST)


@pytest.mark.parametrize(
    ("option", "marked"), [("0.9:1.1:0.01", [0, 0, 1]), ("L1,3-1=0.9:1.1:0.01", [1, 1, 0])]
)
def test_taps_and_capacitors_are_marked_as_controls(imported, option, marked):
    files = {"c.m": CASE, "k.csv": "capacitor,bus,q_max\nC3,B3,30"}
    tables = tables_of(accepted(imported(f"c.m --taps {option} --capacitors k.csv", files)))
    assert np.nan_to_num(tables["branches"]["ratio_max"]).tolist() == [1.1 * x for x in marked]
    assert tables["branches"]["ratio_step"] == [0.01 * x for x in marked]
    assert (tables["capacitors"]["q_max"], tables["buses"]["shunt_susceptance"]) == ([30], [0] * 3)
    assert "gives no range" in refusal(imported("c.m --taps 1.1:0.9"))
    assert "branch in --taps: 'L7'" in refusal(imported("c.m --taps L7=0.9:1.1"))


def test_a_users_own_tables_of_buses_and_branches(imported):
    assert solve(accepted(imported(OWN, TABLES)), "auto").cost == pytest.approx(LEAST_COST)
    assert "needs buses and branches" in refusal(imported("u.csv --demand 150 --network dc"))
    assert "needs a table of buses" in refusal(imported("u.csv --demand 150 --branches l.csv"))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("l.csv", "L3,2,3", "L3,2,4", "l.csv, row 4, column 3 (to): '4'"),
        ("l.csv", "L2,1,3,10", "L2,1,3,0", "l.csv, row 3: it has no reactance"),
        ("l.csv", "L2,1,3,10", "L2,1,3,", "l.csv, row 3, column 4"),
        ("l.csv", "(%)", "(ohm)", "is in ohm, but reactance is read in p.u."),
        (
            "l.csv",
            "limit\nL1,1,2,10,",
            "angle_min,angle_max\nL1,1,2,10,9,5",
            "row 2: angle_min (9)",
        ),
        ("l.csv", "limit", "rating", "has numbers that are not used: rating"),
        ("b.csv", "2,0", "1,0", "b.csv, row 3: the name 1 is taken"),
        ("u.csv", "B,2", "B,7", "u.csv, row 3, column 2 (bus): '7'"),
        ("u.csv", "Bus", "Site", "at no bus"),
    ],
)
def test_a_bad_table_is_refused_by_its_row(imported, file, old, new, words):
    assert words in refusal(imported(OWN, TABLES | {file: TABLES[file].replace(old, new)}))


def test_loads_by_bus_and_areas_by_bus(imported):
    files = TABLES | {
        "b.csv": "bus,area\n1,North\n2,South\n3,South",
        "d.csv": "period,demand.North,demand.South\n1,0,150\n2,20,10",
        "s.csv": "period,1,3 (kW)\n1,0,150000\n2,20,10000",
    }
    words = OWN.replace("150", "d.csv --loads s.csv")
    system = accepted(imported(words, files))
    assert system.areas.of_units == ("North", "South")
    assert network_of(system).bus_loads(system).tolist() == [[0, 0, 150], [20, 0, 10]]
    assert solve(system, "auto").cost == pytest.approx(LEAST_COST + 300)
    short = {"s.csv": files["s.csv"].replace("2,20", "2,5")}
    assert "s.csv, row 3: the loads add up to 15 MW" in refusal(imported(words, short))


def test_an_older_folder_still_passes_over_what_has_the_new_names():
    shutil.copytree(DATA / "system_format_2", "mine")
    before = load_system("mine").fingerprint
    for name in ("buses", "loads", "prices"):
        Path(f"mine/{name}.csv").write_text("notes,of\nthe,owner")
    with pytest.warns(InputWarning, match="set format_version: 4"):
        assert load_system("mine").fingerprint == before


def test_a_folder_of_format_4_keeps_its_id_and_is_written_again_as_it_is():
    fixture = DATA / "system_format_4"
    system = load_system(fixture)
    assert (system.network, system.secure, system.fingerprint) == ("dc", True, "197b2019e7c74513")
    write_system(system, Path("again"))
    assert load_system("again").fingerprint == system.fingerprint
    assert "format_version: 4" in Path("again/system.yaml").read_text()
    assert {x.name for x in Path("again").iterdir()} == {x.name for x in fixture.iterdir()}
