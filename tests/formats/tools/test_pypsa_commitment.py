"""PyPSA's committable generators and storage units."""

import logging
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from importing import accepted, refusal
from valvepoint import solve

COAL = {
    "name": "coal",
    "p_nom": 200,
    "p_min_pu": 0.5,
    "marginal_cost": 20,
    "committable": True,
    "min_up_time": 3,
    "min_down_time": 2,
    "down_time_before": 1,
    "start_up_cost": 900,
    "stand_by_cost": 50,
    "ramp_limit_up": 0.25,
    "ramp_limit_start_up": 0.6,
}
GAS = {"name": "gas", "p_nom": 400, "p_min_pu": 0.05, "marginal_cost": 60}
STORE = {
    "name": "S",
    "p_nom": 20,
    "p_min_pu": -0.5,
    "max_hours": 4,
    "state_of_charge_initial": 30,
    "efficiency_store": 0.9,
    "efficiency_dispatch": 0.8,
}
SNAPSHOTS = ",snapshot,objective,stores\n0,2030-01-01 00:00,{0},{0}\n1,2030-01-02 00:00,{0},{0}"


def network(coal=(), store=(), **files):
    Path("net").mkdir(exist_ok=True)
    tables = {"generators": [COAL | dict(coal), GAS], "storage_units": [STORE | dict(store)]}
    texts = {name: pd.DataFrame(rows).to_csv(index=False) for name, rows in tables.items()}
    texts |= {"loads": "name,p_set\nL,250", "snapshots": SNAPSHOTS.format(24), **files}
    return {f"net/{name}.csv": text for name, text in texts.items()}


def test_times_in_snapshots_become_hours_and_shares_become_megawatts(imported):
    system = accepted(imported("net", network()))
    storage, commitment = (term.tables for term in system.terms)
    assert {name: x.tolist() for name, x in commitment["units"].items()} == {
        "min_up": [72, 0],
        "min_down": [48, 0],
        "initial_hours": [-24, np.inf],
        "must_run": [0, 1],
        "ramp_start": [120, np.inf],
        "ramp_stop": [np.inf, np.inf],
    }
    assert (commitment["starts"]["cost"].tolist(), system.cost_const.tolist()) == ([900], [50, 0])
    names = "charge_max", "discharge_max", "energy_max", "energy_initial", "discharge_efficiency"
    assert [storage["storage"][name][0] for name in names] == [10, 20, 80, 30, 0.8]
    assert (system.commitment, system.start) == ("true", datetime(2030, 1, 1))
    assert accepted(imported("net", network(snapshots=SNAPSHOTS.format(100)))).start is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"coal": {"shut_down_cost": 5}}, "shut_down_cost of coal"),
        ({"coal": {"p_nom_mod": 100}}, "(p_nom_mod) of coal"),
        ({"coal": {"ramp_limit_start_up": 0.9}}, "above p_min_pu plus one ramp of coal"),
        ({"coal": {"ramp_limit_down": 0.1}}, "ramp_limit_shut_down (1 unless given)"),
        ({"coal": {"ramp_limit_start_up": 0.4}}, "below p_min_pu of coal"),
        ({"coal": {"e_sum_max": 900}}, "limits on energy of coal"),
        ({"generators-start_up_cost": ",coal\n0,5\n1,7"}, "start_up_cost over time of coal"),
        ({"generators-shut_down_cost": ",coal\n0,0\n1,7"}, "shut_down_cost of coal"),
        ({"generators-p_min_pu": ",coal\n0,0.5\n1,0.55"}, "p_min_pu over time of coal"),
        ({"snapshots": ",objective\n0,1\n1,2"}, "different weights of coal"),
        ({"snapshots": ",objective,stores\n0,2,1\n1,2,1"}, "differ for the stores"),
        ({"store": {"marginal_cost": -2}}, "marginal_cost of S"),
        ({"store": {"p_nom_extendable": True}}, "capacity expansion of S"),
        ({"storage_units-inflow": ",S\n0,0\n1,-3"}, "inflow of S"),
        ({"storage_units-state_of_charge_set": ",S\n0,\n1,3"}, "state_of_charge_set of S"),
        ({"links": "name,bus0,bus1,p_nom\nK,a,b,5"}, "links"),
        ({"scenarios": "scenario,weight\nwet,1"}, "scenarios"),
    ],
)
def test_what_the_model_lacks_is_refused_by_name(imported, change, cause):
    assert cause in refusal(imported("net", network(**change)))
    simplified = imported("net --simplify")
    assert accepted(simplified) and cause in simplified.output


def test_an_unknown_series_of_the_generators_stops_the_import(imported):
    files = network(**{"generators-pmax_pu": ",coal\n0,1\n1,0.6"})
    assert "--ignore generators-pmax_pu.csv" in refusal(imported("net", files))
    assert accepted(imported("net --ignore generators-pmax_pu.csv")).availability is None


@pytest.mark.slow
def test_our_least_cost_is_that_of_pypsas_optimiser(imported):
    import pypsa

    logging.disable(logging.WARNING)
    grid = pypsa.Network()
    grid.set_snapshots(times := pd.date_range("2030-01-01", periods=9, freq="2h"))
    grid.snapshot_weightings.loc[:, :] = 2.0
    grid.add("Bus", "bus")
    oil = {"name": "oil", "p_nom": 80, "p_min_pu": 0.5, "marginal_cost": 70, "min_up_time": 3}
    for unit in (COAL, GAS, oil | {"committable": True}):
        grid.add("Generator", bus="bus", **unit)
    grid.add("StorageUnit", bus="bus", **STORE)
    load = pd.Series([150, 260, 300, 280, 200, 60, 90, 240, 330.0], times)
    grid.add("Load", "town", bus="bus", p_set=load)
    options = {"log_to_console": False, "include_objective_constant": False}
    grid.optimize(solver_options={"mip_rel_gap": 0}, **options)
    grid.export_to_csv_folder("net")
    logging.disable(logging.NOTSET)

    found = solve(accepted(imported("net")), "auto", parameters={"gap": 1e-7})
    assert found.cost == pytest.approx(grid.objective, rel=1e-6)
    assert found.decisions["coal.on"].tolist() == grid.generators_t.status["coal"].round().tolist()
