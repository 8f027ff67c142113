"""A made-up system in the layout of RTS-GMLC's folders, with two areas and two days."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from importing import accepted, refusal
from valvepoint import solve
from valvepoint.model.curves import unit_costs, unit_emissions
from valvepoint.model.terms.network import network_of

GEN = """GEN UID,Bus ID,Unit Type,Fuel,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,\
Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,\
Start Heat Warm MBTU,Start Heat Hot MBTU,Non Fuel Start Cost $,FOR,MTTR Hr,Fuel Price $/MMBTU,\
Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,VOM,Emissions CO2 Lbs/MMBTU,\
Pump Load MW,Storage Roundtrip Efficiency,Inertia MJ/MW
steam,11,STEAM,Coal,200,50,4,8,2,12,6,3,500,300,200,10,0.04,40,2,0.25,0.5,1,12000,8000,10000,0,\
200,0,0,3
wind,21,WIND,Wind,100,0,0,0,100,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0
river,22,HYDRO,Hydro,30,0,0,0,30,0,0,0,0,0,0,0,0.01,20,0,0,0,0,0,0,0,0,0,0,0,3
tower,21,CSP,Solar,50,10,1,1,20,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0
condenser,12,SYNC_COND,Sync_Cond,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0
battery,22,STORAGE,Storage,20,0,0,0,20,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,15,81,0
"""
POINTERS = """Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Area,2,MW Load,90,../series/Load/load.csv
DAY_AHEAD,Area,1,MW Load,90,../series/Load/load.csv
DAY_AHEAD,Generator,wind,PMax MW,100,../series/WIND/wind.csv
DAY_AHEAD,Generator,river,PMax MW,30,../series/HYDRO/hydro.csv
DAY_AHEAD,Generator,river,PMin MW,30,../series/HYDRO/hydro.csv
DAY_AHEAD,Reserve,Spin_Up,Requirement,1,../series/Reserves/spin.csv
REAL_TIME,Generator,wind,PMax MW,100,../series/WIND/absent.csv
"""


def series(header, *values):
    rows = (f"2020,2,{28 + t // 24},{t % 24 + 1},{values[t // 24]}\n" for t in range(48))
    return f"Year,Month,Day,Period,{header}\n{''.join(rows)}"


FILES = {
    "source/gen.csv": GEN,
    "source/timeseries_pointers.csv": POINTERS,
    "source/bus.csv": "Bus ID,Area,Bus Type,MW Load,MVAR Load,MW Shunt G,MVAR Shunt B\n"
    "11,1,Ref,0,0,0,0\n12,1,PQ,50,9,0,0\n21,2,PV,10,2,0,0\n22,2,PV,30,6,0,0\n",
    "source/branch.csv": "UID,From Bus,To Bus,Cont Rating\na,11,12,500\nb,11,21,30\nc,22,12,20\n",
    "source/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nd,11,22,10\n",
    "source/storage.csv": "GEN UID,Max Volume GWh,Initial Volume GWh,position\n"
    "battery,9,9,tail\nbattery,0.06,0.03,head\n",
    "series/Load/load.csv": series("1,2", "100,60", "120,70"),
    "series/WIND/wind.csv": series("wind", 40, 0),
    "series/Hydro/hydro.csv": series("river", 10, 20),
}


@pytest.fixture(autouse=True)
def _folders(_in_own_folder):
    for name in FILES:
        Path(name).parent.mkdir(parents=True, exist_ok=True)


def test_the_whole_system_comes_in(imported):
    system = accepted(imported("source", FILES))
    tables = {term.name: term.tables for term in system.terms}
    assert (system.units, system.groups) == (("steam", "wind", "river"), ("Coal", "Wind", "Hydro"))
    assert (system.start, system.commitment) == (datetime(2020, 2, 28), "true")
    assert system.areas.of_units == ("1", "2", "2")
    assert system.areas.demand[[0, -1]].tolist() == [[100, 60], [120, 70]]
    assert system.upper[[0, -1]].tolist() == [[200, 40, 10], [200, 0, 20]]
    assert system.lower[[0, -1]].tolist() == [[50, 0, 10], [50, 0, 20]]
    outputs = np.array([[50.0, 0, 0], [100, 0, 0], [200, 0, 0]])  # 600, 1000 and 2000 MMBtu/h
    assert unit_costs(system, outputs)[:, 0] == pytest.approx([1200, 2000, 4000])
    tonnes = np.array([600, 2000]) * 200 / 2204.62262
    assert unit_emissions(system, outputs)[::2, 0] == pytest.approx(tonnes)
    assert (system.emission_unit, system.ramp_up[0]) == ("t", 120)

    def first(term, file, *names):
        return [tables[term][file][name][0] for name in names]

    assert first("ties", "ties", "from", "to", "limit") == ["1", "2", 60]
    assert first("commitment", "units", "min_up", "min_down") == [8, 4]
    assert first("failures", "units", "forced_outage_rate", "repair_hours") == [0.04, 40]
    starts = tables["commitment"]["starts"]
    assert (starts["hours_off"].tolist(), starts["cost"].tolist()) == ([3, 6, 12], [410, 610, 1010])
    store = "area", "charge_max", "discharge_max", "energy_max", "energy_final", "charge_efficiency"
    assert first("storage", "storage", *store) == ["2", 15, 20, 60, 30, 0.9]
    assert solve(system, "auto").feasible


def test_its_network_is_kept_and_leaves_the_id_as_it_was(imported):
    without = accepted(imported("source", FILES))
    lines = "UID,From Bus,To Bus,Cont Rating,R,X,B,STE Rating,Tr Ratio\n"
    lines += "a,11,12,500,0,0.1,0,600,0\nb,11,21,30,0,0.2,0,40,1.03\nc,22,12,20,0,0.1,0,30,0\n"
    lines += "e,21,22,90,0,0.1,0,99,0\n"
    header, *rows = GEN.splitlines()
    plant = "\n".join([f"{header},QMin MVAR,QMax MVAR", *(f"{row},-5,9" for row in rows)])
    kept = accepted(imported("source", {"source/branch.csv": lines, "source/gen.csv": plant}))
    assert kept.fingerprint == without.fingerprint
    system = accepted(imported("source --network dc --unserved-price 999"))
    assert network_of(system).tables["branches"]["ratio"].tolist() == [1, 1.03, 1, 1]
    assert network_of(system).bus_loads(system)[0].tolist() == [0, 100, 15, 45]
    assert [name for name in system.decisions.names if ".flow" in name] == ["d.flow"]


def test_what_is_left_out_is_listed(imported):
    output = imported("source", FILES).output
    for words in (
        "not kept. source/branch.csv has no column for R",
        "the reserves Spin_Up",
        "REAL_TIME",
        "tower, solar thermal",
        "condenser, which",
        "Inertia MJ/MW",
    ):
        assert words in output
    assert "always at hand" not in output


def test_a_system_too_large_for_one_trial_is_to_be_run_in_windows(imported, monkeypatch):
    assert "window=" not in imported("source", FILES).output
    monkeypatch.setattr("valvepoint.commands.importing.MAX_VARIABLES", 100)
    assert "algorithm=auto window=weeks" in imported("source").output


def test_the_one_unit_without_a_series_is_named_alone(imported):
    pointers = POINTERS.replace("DAY_AHEAD,Generator,wind", "REAL_TIME,Generator,wind")
    outcome = imported("source", FILES | {"source/timeseries_pointers.csv": pointers})
    assert "Wind, sun and water (wind) are always at hand" in outcome.output


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("source/gen.csv", "wind,21", "wind,31", "row 3, column 2 (Bus ID): bus.csv has no bus"),
        ("source/gen.csv", "15,81", "15,181", "battery: charge_efficiency is"),
        ("source/branch.csv", "22,12", "23,12", "branch.csv, row 4"),
        ("source/storage.csv", "head", "tail", "no head storage for battery"),
        ("source/timeseries_pointers.csv", "WIND/wind", "WIND/gust", "row 4, column 6 (Data File)"),
        ("source/timeseries_pointers.csv", "Area,2", "Area,3", "MW Load for area 2"),
        ("series/WIND/wind.csv", "wind", "gust", "'wind'"),
        ("series/WIND/wind.csv", "28,2,40", "28,2,-4", "wind.csv, row 3"),
        ("series/WIND/wind.csv", "2020,2,29,24,0\n", "", "47 periods"),
    ],
)
def test_a_bad_file_is_refused_with_its_place(imported, file, old, new, words):
    assert words in refusal(imported("source", FILES | {file: FILES[file].replace(old, new, 1)}))
