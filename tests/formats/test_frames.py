"""A system from DataFrames is the system of a folder with the same tables."""

import shutil

import pandas as pd
import pytest

from support import DATA
from valvepoint import InputError, InputWarning, load_system, save_system, solve

UNITS = pd.DataFrame({"p_min": 0, "p_max": [100, 80], "cost_linear": [30, 0]}, ["Gas", "Wind"])
HOURS = pd.date_range("2030-03-01", periods=48, freq="h")
STORE = {"unit": ["Battery"], "charge_max": 20, "discharge_max": 20, "energy_max": 40}
STORE |= {"energy_initial": 0, "energy_final": 0, "charge_efficiency": 1, "discharge_efficiency": 1}


@pytest.mark.parametrize("name", ["system_format_2", "system_format_3", "system_format_4"])
def test_every_table_of_a_folder_can_be_a_dataframe(name):
    shutil.copytree(DATA / name, "folder", ignore=shutil.ignore_patterns("system.yaml"))
    tables = {}
    for path in (DATA / name).glob("*.csv"):
        header = None if path.stem.startswith("loss_") else 0
        options = {"na_values": ["none"], "float_precision": "round_trip"}
        tables[path.stem] = pd.read_csv(path, header=header, **options)
    assert (
        load_system(tables.pop("units"), **tables).fingerprint == load_system("folder").fingerprint
    )


def test_series_keep_their_dates_and_the_system_can_be_saved():
    wind = pd.DataFrame({"Wind": [80] * 24 + [0] * 24}, HOURS)
    store = pd.DataFrame(STORE).set_index("unit")
    system = load_system(UNITS, demand=pd.Series(50, HOURS), availability=wind, storage=store)
    solution = solve(system, "auto")
    assert solution.cost == pytest.approx(30 * (24 * 50 - 40))
    assert solution.times.equals(HOURS)
    save_system(system, "saved")
    assert (load_system("saved").fingerprint, load_system("saved").start) == (
        system.fingerprint,
        HOURS[0],
    )
    with pytest.raises(InputError, match="exists already"):
        save_system(system, "saved")


def test_a_fault_is_named_by_its_dataframe():
    with pytest.raises(InputError, match=r"^The DataFrame storage.*energy_max"):
        load_system(UNITS, demand=50, storage=pd.DataFrame(STORE | {"energy_max": -1}))
    with pytest.raises(InputError, match="storage"):
        load_system(UNITS, demand=50, stores=pd.DataFrame(STORE))
    with pytest.raises(InputError, match="Give a pandas DataFrame"):
        load_system(UNITS, demand=50, storage=STORE)
    with pytest.raises(InputError, match="goes with a DataFrame of units"):
        load_system("ed13", storage=pd.DataFrame(STORE))
    with pytest.warns(InputWarning, match="The DataFrame units"):
        load_system(UNITS.assign(colour="red"), demand=50, storage=pd.DataFrame(STORE))
