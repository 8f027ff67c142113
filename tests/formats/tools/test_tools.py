"""The fleets of MATPOWER, PyPSA and RTS-GMLC."""

# the files are given as they are written

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from importing import TEXTBOOK, accepted, refusal
from valvepoint import audit, solve
from valvepoint.model.curves import unit_costs

CASE = """function mpc = three
%% a comment with mpc.bus(1, 3) = 0;
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 500 0 0; 2 1 350 0 0];
mpc.gen = [
  1 0 0 Inf -Inf 1 100 1 600 150;
  1 0 0 0 0 1 100 1 400 100;
  2 0 0 0 0 1 100 1 200 50;
];
mpc.gencost = [
  2 0 0 3 0.001562 7.92 561 0 0 0;
  2 0 0 3 0.00194 7.85 310 0 0 0;
  2 0 0 3 0.00482 7.97 78 0 0 0;
];
mpc.genfuel = {'coal'; 'natural gas'; 'coal'};
"""
PYPOWER = """from numpy import array
def case():
    ppc = {"version": '2'}
    ppc["bus"] = array([[1, 3, 500, 0], [2, 1, 350, 0]])
    ppc["gen"] = array([[1, 0, 0, 0, 0, 1, 100, 1, 600, 150]])
    ppc["gencost"] = array([[2, 0, 0, 2, 7.92, 561]])
    return ppc
"""


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(1.1, mpc);",
        "define_constants; mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3;",
        "x = 1; mpc.gen (2, 8) = 0;",
        "mpc.bus = mpc.bus * 2;",
        "if winter\n  mpc.bus = [1 3 900 0];\nend",
        "[mpc.bus, mpc.gen] = scale_load(2, mpc.bus, mpc.gen);",
        "apply_outages",
        "load other",
        "mpc.gen(2, :) = [];",
        "mpc.bus(:, [QD PD]) = 0;",
        "eval('mpc.bus(1, 3) = 2')",
    ],
)
def test_a_case_that_code_changes_is_refused(imported, code):
    assert "may change the case" in refusal(imported("c.m", {"c.m": CASE + code}))


def test_what_a_case_has_beyond_its_units_is_named(imported):
    case = CASE.replace("350 0 0]", "350 0 2.5; 3 4 40 0 0]").replace(
        "2 0 0 3 0.00194", "2 99 0 3 0.00194"
    )
    case += "mpc.dcline = [1 2 1; 2 1 1];\nmpc.reserves.req = 5;\nmpc.branch(:, 3) = 0;\nend"
    outcome = imported("c.m", {"c.m": case.replace("\n", "\r")})
    system = accepted(outcome)
    assert (system.fingerprint, system.groups[1]) == (TEXTBOOK.fingerprint, "natural gas")
    for words in (
        "shunts that take 2.5 MW",
        "40 MW of load on isolated",
        "not kept",
        "start-up",
        "mpc.reserves",
    ):
        assert words in outcome.output


def test_a_share_of_p_nom_must_run_as_it_does_in_pypsa(imported):
    text = "name,bus,p_nom,p_min_pu,marginal_cost\nA,b,600,0.25,7.92\nB,b,200,0.25,7.97"
    assert accepted(imported("g.csv", {"g.csv": text})).p_min.tolist() == [150, 50]


def test_pypsas_generators_as_a_spreadsheet_saves_them(imported):
    text = "Fleet\nName,Bus,P nom,Marginal cost\n,,MW,$/MWh\nA,x,600,7\nB,x,400,8\nTotal,,1000,15"
    system = accepted(imported("g.csv", {"g.csv": text}))
    assert (system.p_max.tolist(), system.cost_linear.tolist()) == ([600, 400], [7, 8])
    small = accepted(imported("g.csv", {"g.csv": text.replace(",MW,", ",kW,")}))
    assert small.p_max.tolist() == [0.6, 0.4]


def test_a_pypower_case(imported):
    system = accepted(imported("c.py --demand 500", {"c.py": PYPOWER}))
    assert (system.p_max[0], system.cost_const[0], system.cost_linear[0]) == (600, 561, 7.92)
    changed = PYPOWER.replace("    return", '    ppc["bus"][:, 2] *= 2\n    return')
    assert "may change the case" in refusal(imported("c.py", {"c.py": changed}))


def test_piecewise_costs_go_through_their_points_and_on_to_the_limits(imported):
    case = CASE.replace("2 0 0 3 0.001562 7.92 561 0 0 0", "1 0 0 3 0 100 300 2500 500 4500")
    case = case.replace("2 0 0 3 0.00194 7.85 310 0 0 0", "1 0 0 2 0 0 1 9 0 0")
    system = accepted(imported("c.m", {"c.m": case}))
    costs = unit_costs(system, np.array([[150, 100, 50], [300, 400, 50], [600, 200, 50]]))
    assert costs[:, :2].T.tolist() == [[1300, 2500, 5500], [900, 3600, 1800]]


# The first unit's figures are those of RTS-GMLC (Barrows et al. 2020).
RTS = """GEN UID,Bus ID,Gen ID,Unit Type,Fuel,PMax MW,PMin MW,Ramp Rate MW/Min,Fuel Price $/MMBTU,\
Output_pct_0,Output_pct_1,Output_pct_2,Output_pct_3,Output_pct_4,HR_avg_0,HR_incr_1,HR_incr_2,\
HR_incr_3,HR_incr_4,VOM,Emissions CO2 Lbs/MMBTU
101_CT_1,101,1,CT,Oil,20,8,3,10.3494,0.4,0.6,0.8,1,NA,13114,9456,9476,10352,NA,0,160
7_STEAM,101,3,STEAM,Coal,76,30,2,2,0.394736842,0.5,1,NA,NA,13000,7000,8000,NA,NA,1.5,210
9_WIND,309,1,WIND,Wind,148.3,0,148.3,0,0,0,0,0,NA,0,0,0,0,NA,0,0
3_SYNC,114,1,SYNC_COND,Sync_Cond,0,0,0,0,0,0,0,0,NA,0,0,0,0,NA,0,0
3_STORAGE,313,1,STORAGE,Storage,50,0,50,0,0,0,0,0,NA,0,0,0,0,NA,0,0
"""


def test_rts_heat_rates_and_series(imported):
    days = "Year,Month,Day,Period,{}\n2020,1,1,287,{}\n2020,1,1,288,{}\n"
    files = {
        "gen.csv": RTS,
        "load.csv": days.format("1,2", "50,40", "50,40"),
        "wind.csv": days.format("9_WIND", 30, 0),
    }
    outcome = imported(
        "gen.csv --demand load.csv --demand-column sum --availability wind.csv", files
    )
    system = accepted(outcome)
    assert (system.groups, system.ramp_up.tolist()[:2]) == (("Oil", "Coal", "Wind"), [15, 10])
    assert system.upper[:, 2].tolist() == [30, 0]
    # MATPOWER's form of RTS-GMLC has 1085.78 and 2298.06 $/h for the first unit.
    costs = unit_costs(system, np.array([[8, 30, 0], [20, 76, 99]]))
    assert costs == pytest.approx(np.array([[1085.776, 825, 0], [2298.064, 1614, 0]]), abs=1e-3)
    assert "3_STORAGE, which store power; 3_SYNC, which make no" in outcome.output


def test_rts_is_known_under_a_title(imported):
    plain = accepted(imported("gen.csv", {"gen.csv": RTS}))
    titled = accepted(imported("gen.csv", {"gen.csv": f"Generators\n\n{RTS}"}))
    assert (titled.units, titled.cost_segments) == (plain.units, plain.cost_segments)
    assert len(titled.cost_segments) == 5


@pytest.mark.slow
def test_our_least_cost_is_that_of_pypsas_optimiser(imported):
    import pypsa

    logging.disable(logging.WARNING)
    network = pypsa.Network()
    network.set_snapshots(times := pd.date_range("2024-01-01", periods=6, freq="3h"))
    network.snapshot_weightings["objective"] = [3, 3, 2, 4, 3, 1.5]
    network.add("Bus", "bus")
    network.add("Carrier", ["coal", "gas", "wind"], co2_emissions=[0.34, 0.2, 0])
    ramps = {"ramp_limit_up": 0.2, "ramp_limit_down": 0.1}
    units = {
        "coal": {"p_nom": 500, "p_min_pu": 0.3, "marginal_cost": 20, "efficiency": 0.4, **ramps},
        "gas": {
            "p_nom": 400,
            "p_max_pu": 0.9,
            "marginal_cost": 35,
            "marginal_cost_quadratic": 0.05,
        },
        "wind": {
            "p_nom": 300,
            "p_max_pu": pd.Series([0.9, 0, 0.8, 1, 0.1, 0], times),
            "ramp_limit_up": 0.5,
        },
    }
    for name, attributes in units.items():
        network.add("Generator", name, bus="bus", carrier=name, **attributes)
    network.add("Generator", "retired", bus="bus", p_nom=900, active=False)
    network.add("Generator", "held", bus="bus", carrier="coal", p_nom=90, p_set=0.0)
    network.add("Load", "town", bus="bus", p_set=pd.Series([400, 520, 700, 380, 610, 300.0], times))
    network.add("Load", "mill", bus="bus", p_set=45)
    network.optimize(log_to_console=False, include_objective_constant=False)
    network.export_to_csv_folder("net")
    logging.disable(logging.NOTSET)

    system = accepted(imported("net"))
    assert (system.groups, system.emission_linear[0]) == ((*units, "coal"), pytest.approx(0.85))
    assert solve(system, "de", max_evaluations=2000).cost == pytest.approx(
        network.objective, rel=1e-7
    )
    network.generators_t.p.drop(columns="retired", errors="ignore").to_csv("p.csv")
    assert audit(system, "p.csv", cost=network.objective).passed


GENERATORS = "name,bus,p_nom,marginal_cost{}\nA,x,600,7{}\nB,y,400,8{}\n"
NETWORK = {
    "net/generators.csv": GENERATORS.format("", "", ""),
    "net/loads.csv": "name,bus,p_set\nL,x,0",
    "net/snapshots.csv": "name,weightings\n2015-01-01 00:00,2\n2015-01-01 01:00,2",
    "net/loads-p_set.csv": "name,L\n2015-01-01 01:00,700\n2015-01-01 00:00,500",
}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"net/stores.csv": "name,bus,e_nom,marginal_cost\nS,x,5,2"}, "marginal_cost of S"),
        ({"net/global_constraints.csv": "name,constant\nco2,5"}, "global constraints"),
        (
            {"net/generators.csv": GENERATORS.format(",p_nom_extendable", ",False", ",True")},
            "expansion of B",
        ),
        (
            {"net/generators-marginal_cost_quadratic.csv": ",B\n0,8\n1,9"},
            "changes of marginal_cost_quadratic over time of B",
        ),
    ],
)
def test_what_a_network_has_beyond_the_model_is_refused_or_named(imported, files, cause):
    Path("net").mkdir()
    assert cause in refusal(imported("net", NETWORK | files))
    outcome = imported("net --simplify")
    assert (accepted(outcome).demand.tolist(), outcome.system.hours.tolist()) == (
        [500, 700],
        [2, 2],
    )
    assert cause in outcome.output and "The network is ignored" in outcome.output


def test_rts_pounds_become_tonnes(imported):
    pounds = accepted(imported("gen.csv", {"gen.csv": RTS}))
    tonnes = accepted(imported("gen.csv --emission-unit t"))
    assert (pounds.emission_unit, tonnes.emission_unit) == ("lb", "t")
    for name in ("emission_const", "emission_linear"):
        assert getattr(tonnes, name)[:2] * 2204.62262 == pytest.approx(getattr(pounds, name)[:2])


def test_code_that_reaches_no_load_limit_or_cost_is_passed_over(imported):
    code = (
        "format short; define_constants; warning('off', 'all');\nmpc.bus(:, VMAX) = 1.15;\n"
        "mpc.gen(:, [QMAX QMIN]) = 0; mpc.bus(2, 4) = 3;\nif nargout == 0\n  disp(mpc)\nend"
    )
    assert accepted(imported("c.m", {"c.m": CASE + code})).fingerprint == TEXTBOOK.fingerprint
    valves = {"c.m": CASE + "mpc.valve = [300 0.03; 200 0.04; 150 0.06];"}
    assert "c.m#mpc.valve is not used" in refusal(imported("c.m", valves))


@pytest.mark.parametrize(
    ("version", "p_set", "limits"),
    [
        ("1.0.0", "0.0", (0, 0)),
        ("1.0.0", "250", (250, 250)),
        ("0.35.1", "0.0", (0, 600)),
        ("", "0", None),
    ],
)
def test_p_set_holds_a_unit_as_its_version_of_pypsa_does(imported, version, p_set, limits):
    Path("net").mkdir()
    files = {
        "net/generators.csv": GENERATORS.format(",p_set", f",{p_set}", ","),
        "net/network.csv": f"name,pypsa_version\nn,{version}",
    }
    outcome = imported("net", files)
    if limits is None:
        assert "fixed outputs (p_set) of A" in refusal(outcome)
    else:
        system = accepted(outcome)
        assert [*zip(system.p_min, system.p_max, strict=True)] == [limits, (0, 400)]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (
            {"net/loads-p_set.csv": "name,L\n2015-01-01 01:00,7\n2015-01-01 02:00,5"},
            "starts at 2015-01-01 01:00",
        ),
        ({"net/generators-p_max_pu.csv": ",C\n0,1\n1,0.5"}, "names none of the generators"),
        (
            {"net/generators.csv": GENERATORS.format(",valve_amplitude", ",9", ",9")},
            "(valve_amplitude) is not used",
        ),
    ],
)
def test_nothing_of_a_network_is_lost_or_shifted(imported, files, cause):
    Path("net").mkdir()
    assert cause in refusal(imported("net", NETWORK | files))


def test_pypsas_names_may_stand_in_any_column(imported):
    system = accepted(imported("g.csv", {"g.csv": "marginal_cost,p_nom,name\n7,600,A\n8,400,B"}))
    assert (system.units, system.cost_linear.tolist()) == (("A", "B"), [7, 8])
