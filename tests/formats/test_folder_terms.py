"""System folders with durations, availability, cost segments, reserve and groups."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from planted import mixed_system
from support import DATA, own_system
from valvepoint import InputError, load_system
from valvepoint.formats.folder import read_folder, write_system
from valvepoint.model.changes.scenario import scale_capacity, scale_ramp, take_out
from valvepoint.model.scoring import score

SEGMENTS = "unit,p_low,p_high,cost_linear\n"


def read_back(system, **options):
    write_system(system, Path("stored"))
    return read_folder("stored", **options)


def test_the_fixture_of_format_2_keeps_its_meaning():
    system = load_system(DATA / "system_format_2")
    assert system.extensions == ("duration_hours", "availability", "segments", "reserve")
    assert (system.fingerprint, system.groups) == ("68bad9fe99d66323", ("fossil", "fossil", ""))
    found = score(system, [[100, 0, 20], [150, 50, 50], [120, 20, 10]])
    assert found.feasible and found.cost == 6 * 2100 + 0.5 * (3400 + 2050) + 17.5 * (2620 + 850)


@pytest.mark.filterwarnings("ignore:.*far from symmetric")
@pytest.mark.parametrize("seed", range(15))
def test_a_written_system_reads_back(seed):
    system, _ = mixed_system(seed)
    again = read_back(system)
    assert (again.fingerprint, again.groups) == (system.fingerprint, system.groups)
    assert again.cost_segments == system.cost_segments


@pytest.mark.parametrize(
    "names",
    [
        ("3", "1", "2"),
        ("period", "hour", "total"),
        ("=A1", "#2", "a (kW)"),
        ("t", "h", "time"),
        ("7", "Peak", "Max"),
        ("unit", "p_low", "a,b;c"),
    ],
)
def test_any_names_read_back(names):
    system = replace(load_system(DATA / "system_format_2"), units=names, groups=names)
    again = read_back(system := take_out(system, names[:1]))
    assert (again.fingerprint, again.units, again.groups) == (system.fingerprint, names, names)


@pytest.mark.parametrize(("name", "version"), [("deed5", 1), ("mf10", 2), ("ded4_wind", 2)])
def test_only_a_system_with_a_new_term_is_of_version_2(name, version):
    system = scale_capacity(load_system(name), 0.9)
    assert read_back(system).fingerprint == system.fingerprint
    assert yaml.safe_load(Path("stored/system.yaml").read_text())["format_version"] == version


def test_an_impossible_scenario_reads_back():
    system = scale_ramp(load_system("ed15_ramp"), 0.1)
    assert read_back(system, checked=False).fingerprint == system.fingerprint


def test_a_unit_without_a_series_has_no_limit():
    Path(own_system(), "availability.csv").write_text("period,G3\n1,120\n")
    assert load_system("plant").availability.tolist() == [[np.inf, np.inf, 120]]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("availability.csv", "period,G3\n1,20\n", "G3 cannot be limited to 20 MW"),
        ("availability.csv", "period,G3\n1,-1\n", "G3 cannot be limited to -1 MW"),
        ("availability.csv", "period,G9\n1,60\n", "Unknown name.*'G9'"),
        ("availability.csv", "period,G3\n1,60\n2,60\n", "2 periods"),
        ("segments.csv", SEGMENTS + "G3,50,100,8\nG3,110,200,9\n", "the one below ends at 100"),
        ("segments.csv", SEGMENTS + "G3,50,190,8\n", "its p_max is 200"),
        ("segments.csv", SEGMENTS + "G3,60,200,8\n", "its p_min is 50"),
        ("segments.csv", "unit,p_low,p_high\nG3,50,200\n", "no column for cost_linear"),
        ("demand.csv", "period,demand,duration_hours\n1,850,0\n", "cannot last 0 hours"),
        ("segments.csv", SEGMENTS, "has no segments"),
        ("system.yaml", "reserve:\n", "the reserve is empty"),
        ("system.yaml", "reserve: 5%\n", "0.05 for 5%"),
    ],
)
def test_a_wrong_table_is_refused(name, content, words):
    Path(own_system(), name).write_text(content)
    with pytest.raises(InputError, match=words):
        load_system("plant")


def test_every_unit_needs_a_cost():
    own_system(units="unit,p_min,p_max\nG1,0,500\nG2,0,500\n")
    Path("plant/segments.csv").write_text(SEGMENTS + "G1,0,500,8\n")
    with pytest.raises(InputError, match="Unit G2 has no cost"):
        load_system("plant")


@pytest.mark.parametrize(
    ("option", "header"), [("zones", "unit,low,high"), ("segments", "unit,from,to,price")]
)
def test_a_file_with_a_header_alone_is_named(imported, option, header):
    outcome = imported(f"fleet.csv --{option} bare.csv", {"bare.csv": f"{header}\n"})
    assert f"bare.csv is not used: it holds no {option[:-1]}." in outcome.error
