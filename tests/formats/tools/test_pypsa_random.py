"""Our optimum of a random network is PyPSA's own, or the import is refused by an attribute."""

import re
from pathlib import Path

import pytest

from importing import accepted
from random_pypsa import compared, random_meshed_network, random_network
from valvepoint import solve

SAID = "equal|both impossible|a store does both at once|refused: .*([a-z]_[a-z]|inflow)"


@pytest.mark.parametrize("seeds", [range(3), pytest.param(range(3, 12), marks=pytest.mark.slow)])
def test_random_networks_in_folders_and_netcdf_files(seeds):
    paths = {seed: Path(f"net{seed}.nc" if seed % 2 else f"net{seed}") for seed in seeds}
    outcomes = {seed: compared(random_network(seed), path) for seed, path in paths.items()}
    assert {seed: text for seed, text in outcomes.items() if not re.match(SAID, text)} == {}
    assert "equal" in outcomes.values()


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 4), marks=pytest.mark.slow)])
def test_random_meshed_networks_with_stores(seeds):
    paths = {seed: Path(f"net{seed}.nc" if seed % 2 else f"net{seed}") for seed in seeds}
    outcomes = {compared(random_meshed_network(k), path, network="dc") for k, path in paths.items()}
    assert {"equal"} <= outcomes <= {"equal", "both impossible", "a store does both at once"}


@pytest.mark.parametrize(
    ("generators", "series", "cost"),
    [
        # 210 MWh of wind leave 122.7 to gas.
        (
            "Total,b,100,0,False\n#2,b,inf,50,False",
            {"p_max_pu": ",Total\n0,0.9\n1,0.5\n2,0.7"},
            6135,
        ),
        # A contract of 40 MW at 70 stays on, and gas gives the other 212.7 MWh.
        ("A,b,100,70,True\ngas,b,200,10,False", {"p_set": ",A\n0,40\n1,40\n2,40"}, 10527),
    ],
)
def test_what_only_a_series_gives(imported, generators, series, cost):
    tables = {
        "generators": f"name,bus,p_nom,marginal_cost,committable\n{generators}",
        "loads": "name,bus\nl,b",
        "loads-p_set": ",l\n0,100.9\n1,120.9\n2,110.9",
        "snapshots": ",objective\n0,1\n1,1\n2,1",
        "network": "name,pypsa_version\nn,1.4.0",
        "investment_periods": "period,objective,years",
        **{f"generators-{name}": text for name, text in series.items()},
    }
    Path("net").mkdir()
    system = accepted(imported("net", {f"net/{name}.csv": text for name, text in tables.items()}))
    assert solve(system, "auto").cost == pytest.approx(cost)
