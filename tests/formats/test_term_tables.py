"""The tables of format 3: imported, re-saved by other programs, and wrong."""

import csv
import io
import shutil
from datetime import datetime
from pathlib import Path

import pandas as pd
import pytest

from importing import accepted, refusal, write
from support import DATA, ROOT
from valvepoint import InputError, load_system
from valvepoint.errors import InputWarning
from valvepoint.formats.folder import read_folder, weather_years, write_system
from valvepoint.formats.terms.reading import FILES
from valvepoint.model.changes.scenario import with_reserve
from valvepoint.model.terms import BUILT_IN
from valvepoint.model.terms.thermal.failures import failure_columns

WHOLE = DATA / "system_format_3"
SYSTEMS = "areas6", "areas10", "chp7", "hydro4_3", "wind_solar", "uc10", "whole"


def copy_of(name):
    shutil.copytree(WHOLE if name == "whole" else ROOT / "systems" / name, "mine")
    return Path("mine")


def edit(name, file, old, new):
    path = copy_of(name) / f"{file}.csv"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def columns_of(system, file):
    return next(term.tables[file] for term in system.terms if term.tables.get(file))


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_comes_in_from_files_and_from_a_workbook(imported, name):
    files = {path.stem: path for path in copy_of(name).glob("*.csv")}
    with pd.ExcelWriter("book.xlsx") as book:
        for stem, path in files.items():
            table = pd.read_csv(path, header=None, dtype=str, keep_default_na=False)
            sheet = stem.replace("_", " ").title() if stem in FILES else stem
            table.to_excel(book, sheet_name=sheet, header=False, index=False)
    expected = with_reserve(load_system("mine"), 0)  # a key of system.yaml, and of no table
    options = (f"--{stem.replace('_', '-')} {files[stem]}" for stem in files.keys() - {"units"})
    for words in (f"mine/units.csv {' '.join(options)}", "book.xlsx"):
        words += " --unserved-price 9 --surplus-price 20" * (name == "whole")
        assert accepted(imported(words)).fingerprint == expected.fingerprint


def as_text(rows, **form):
    csv.writer(text := io.StringIO(), **form).writerows(rows)
    return text.getvalue()


RESAVED = {
    "decimal commas": lambda rows: as_text(
        [rows[0], *([cell.replace(".", ",") for cell in row] for row in rows[1:])], delimiter=";"
    ),
    "other case": lambda rows: as_text([[cell.swapcase() for cell in rows[0]], *rows[1:]]),
    "reversed": lambda rows: as_text([row[::-1] for row in rows], quoting=csv.QUOTE_ALL),
    "titled": lambda rows: as_text([["Our plant"], [], *rows, [""] * 3], delimiter="\t"),
    "remarks": lambda rows: as_text([[*rows[0], "Remarks"], *([*row, "ok"] for row in rows[1:])]),
}


@pytest.mark.filterwarnings("ignore:.*Remarks")
@pytest.mark.parametrize("way", RESAVED)
def test_resaved_tables_give_the_same_system(way):
    folder = copy_of("whole")
    for path in (path for path in folder.glob("*.csv") if path.stem in (*FILES, "units")):
        rows = list(csv.reader(path.read_text().splitlines()))
        path.write_text(RESAVED[way](rows), encoding="utf-16", newline="")
    assert load_system(folder).fingerprint == load_system(WHOLE).fingerprint


@pytest.mark.parametrize(
    ("name", "file", "old", "new", "words"),
    [
        ("areas6", "ties", "A1,A2", "A1,A1", "row 2: it leads from A1 to itself"),
        ("areas6", "ties", "A1,A2", "A1,", r"row 2, column 3 \(to\) is empty"),
        ("areas6", "ties", "T12", "G1", "row 2: the name G1 is taken"),
        ("areas6", "ties", ",100", ",1e300", "row 2, column 4.* too large"),
        ("areas6", "ties", ",100", ",", "row 2, column 4.* is missing"),
        ("areas6", "ties", "limit", "size", "has no column limit"),
        ("areas6", "ties", "cost", "cost (t/MWh)", "is in t/MWh, but cost is read in"),
        ("areas6", "units", "A2", "A3", r"units.csv, row 5.*'A3'"),
        ("areas6", "demand", "demand.A2", "demand.A1", "demand.A1 twice"),
        ("areas6", "demand", "505.2", "-5", "row 2.*negative"),
        ("areas6", "loss_b00", "0.045,", "", "one number each for A1, A2"),
        ("areas6", "loss_b00", "0.045", "A1,A3\n0.045", "no column for the area A2"),
        ("chp4", "regions", "C1,247,0", "C1,247,0\nC1,247,0", "row [56]: the polygon of C1"),
        ("chp4", "regions", "C1,215,180\nC1,247,0\n", "", "row 2: C1 has 2 corners"),
        ("chp4", "regions", "C2,44,0", "B1,44,0", "row 6: this is no cogeneration unit"),
        ("chp4", "regions", "heat", "heat (t/h)", "heat is read in MWth"),
        ("chp5", "boilers", "B1,0", "B1,70", r"row 2: heat_min \(70\) is above heat_max"),
        ("chp5", "boilers", "heat_max", "heat_max (×1e-3)", "heat_max in MWth, with no factor"),
        ("chp5", "boilers", "heat_quad", "heat_quad (×1e3)", "does not show whether"),
        ("chp5", "demand", "175", "-175", "row 3.*negative"),
        ("hydro4_1", "reservoirs", "H3,2", "H1,2", "row 2: water runs in a loop through H1\\."),
        ("hydro4_1", "reservoirs", "H3,2", "H9,2", r"row 2, column 10.*'H9'"),
        ("hydro4_1", "reservoirs", "H3,2", "H3,2.5", "row 2: the delay is no whole number"),
        ("hydro4_1", "reservoirs", "H2,60", "H1,60", "name"),
        ("hydro4_1", "reservoirs", "120,80,70", "120,130,70", r"row 3: volume_initial \(130\)"),
        ("hydro4_1", "reservoirs", "70,6,15", "70,1,2", r"row 3: volume_final \(70\) is out"),
        ("hydro4_1", "inflows", "\n2,", "\n3,", "inflows.csv, row"),
        ("hydro4_1", "inflows", "H2", "h1", "column 3.* gives H1 a second time"),
        ("wind_solar", "solar_farms", ",0.6,", ",0,", "row 2: lognormal_sigma is not above 0"),
        ("wind_solar", "wind_farms", "cut_in", "cut_in (km)", "cut_in is read in m/s"),
        ("uc10", "units", ",8,8,8", ",8,8,0", "row 2: initial_hours is 0"),
        ("uc10", "units", ",8,8,8", ",-8,8,8", "row 2, column 7.*min_up is negative"),
        ("uc10", "units", "min_up", "min_up (MW)", "min_up is read in h"),
        ("uc10", "starts", "G1,14", "G11,14", "row 3.*'G11'"),
        ("whole", "storage", "0.8010431988573764", "80", "row 2: charge_efficiency is 80"),
        ("whole", "storage", "10.958692127698384", "99", r"row 2: energy_initial \(99\) is above"),
        (
            "whole",
            "storage",
            "20,25,1,15.449524757178867,10.958692127698384",
            "1,25,1,16,1",
            "reach",
        ),
        ("whole", "storage", "E1,S", "E1,", r"row 2, column 2 \(area\)"),
        ("whole", "reservoirs", "delay", "delay (h)", "delay is read in periods"),
        ("whole", "minimum", "\n2,0,", "\n2,900,", "row 3: unit G1 cannot be held to at least 900"),
        ("whole", "minimum", "G1", "G1 (kV)", "is in kV, but a series is read in MW"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(name, file, old, new, words):
    edit(name, file, old, new)
    with pytest.raises(InputError, match=words):
        load_system("mine")


@pytest.mark.parametrize(
    ("name", "file", "words"),
    [
        ("chp4", "regions", "cogeneration.csv, row 2: C1 has 0 corners"),
        ("chp4", "cogeneration", "regions.csv, row 2"),
        ("hydro4_1", "reservoirs", "inflows.csv has no header that names"),
        ("areas16", "demand", "demand"),
        ("whole", "demand", "demand"),
    ],
)
def test_a_missing_table_is_named(name, file, words):
    (copy_of(name) / f"{file}.csv").unlink()
    with pytest.raises(InputError, match=words):
        load_system("mine")


def test_an_empty_cell_is_not_filled_in_silence():
    edit("hydro4_1", "reservoirs", "-0.0042", "")
    with pytest.warns(
        InputWarning, match=r"row 2, column 12 \(power_vv\) is empty, and is read as 0"
    ):
        load_system("mine")


def test_a_factor_in_a_coefficients_header_counts():
    edit(
        "chp5",
        "boilers",
        "heat_quad\nB1,0,60,950,2.0109,0.038",
        "heat_quad (×10⁻³)\nB1,0,60,950,2.0109,38",
    )
    assert load_system("mine").fingerprint == load_system("chp5").fingerprint


def test_b00_goes_by_the_names_of_its_areas():
    (copy_of("areas6") / "loss_b00.csv").write_text("a2,a1\n0.056,0.045\n")
    assert load_system("mine").areas.loss_b00.tolist() == [0.045, 0.056]


@pytest.mark.filterwarnings("error")
def test_b00_does_not_change_its_area_in_silence():
    (copy_of("areas6") / "demand.csv").write_text("demand.A2,demand.A1\n505.2,757.8\n")
    with pytest.warns(InputWarning, match="in the order of the demand's columns, A2, A1"):
        system = load_system("mine")
    write_system(system, Path("copy"))
    assert load_system("copy").fingerprint == system.fingerprint


PAPER = """Unit,Pmin,Pmax,cost_linear,Min up time (h),Min down time (h),Initial status (h),\
Hot start cost ($),Cold start cost ($),Cold start hours (h),FOR,MTTR (h)
A,100,400,10,8,8,8,4500,9000,5,0.04,50
B,100,200,20,3,2,-3,170,340,0,0.1,20
"""


def test_a_papers_columns_of_commitment_are_found(imported):
    outcome = imported("paper.csv --demand 450", {"paper.csv": PAPER})
    system = accepted(outcome)
    starts = [column.tolist() for column in columns_of(system, "starts").values()]
    assert starts == [["A", "A", "B", "B"], [0, 14, 0, 3], [4500, 9000, 170, 340]]
    units = {name: x.tolist() for term in system.terms for name, x in term.tables["units"].items()}
    assert (units["initial_hours"], units["repair_hours"]) == ([8, -3], [50, 20])
    assert system.commitment == "false" and "count with commitment=true" in outcome.output


def test_a_fleet_that_cannot_meet_its_load_gets_a_remedy_that_import_takes(imported):
    error = refusal(imported("paper.csv --demand 150", {"paper.csv": PAPER}))
    assert "--surplus-price 1000" in error and "add --commitment" in error
    assert accepted(imported("paper.csv --demand 150 --commitment")).commitment == "true"
    assert "--unserved-price 1000" in refusal(imported("paper.csv --demand 900"))
    priced = accepted(imported("paper.csv --demand 900 --unserved-price 500"))
    assert priced.decisions.names[2:] == ("unserved",)
    assert "not a price" in refusal(imported("paper.csv --demand 900 --unserved-price nan"))


def test_a_terms_table_is_not_passed_over(imported):
    store = (
        "unit,charge_max,discharge_max,energy_max,energy_initial,energy_final,{}\nS,5,5,9,1,1,0.9"
    )
    words = "fleet.csv --demand 850 --storage s.csv"
    assert "charge_eff" in refusal(imported(words, {"s.csv": store.format("charge_eff")}))
    assert "needs periods" in refusal(imported("fleet.csv --storage s.csv"))
    system = accepted(imported(words, {"s.csv": store.format("Charge efficiency")}))
    assert columns_of(system, "storage")["charge_efficiency"] == [0.9]


def two_days(year, load):
    rows = (f"{year}-03-0{1 + t // 4} {6 * (t % 4):02}:00,{load}\n" for t in range(8))
    return f"time,demand\n{''.join(rows)}"


def test_a_start_and_outage_rates_are_kept_but_are_no_part_of_the_id(imported):
    plain = accepted(imported("fleet.csv --demand d.csv", {"d.csv": two_days(2030, 850)}))
    assert plain.start == datetime(2030, 3, 1)
    words = "fleet.csv --demand d.csv --set forced_outage_rate=0.1,repair_hours=9"
    later = accepted(imported(words, {"d.csv": two_days(2031, 850)}))
    write_system(later, Path("copy"))
    again = read_folder("copy")
    assert (again.start.year, again.fingerprint) == (2031, plain.fingerprint)
    assert columns_of(again, "units")["repair_hours"].tolist() == [9] * 3
    write({"copy/system.yaml": "start: spring\n"})
    with pytest.raises(InputError, match="the start 'spring' is no date"):
        read_folder("copy")


def test_a_weather_year_replaces_the_series(imported):
    accepted(imported("fleet.csv --demand d.csv", {"d.csv": two_days(2030, 850)}))
    Path("new/weather/cold").mkdir(parents=True)
    year = weather_years("new")["cold"]
    with pytest.raises(InputError, match="has no series"):
        read_folder("new", weather=year)
    write({year / "demand.csv": two_days(2012, 900)})
    system = read_folder("new", weather=year)
    assert (set(system.demand), system.start.year, read_folder("new").demand[0]) == (
        {900},
        2012,
        850,
    )


def test_the_fixture_keeps_what_is_no_part_of_its_id():
    system = read_folder(WHOLE, weather=weather_years(WHOLE)["dry"])
    assert system.start == datetime(2030, 1, 1, 6)
    assert columns_of(system, "inflows")["H1"].tolist() == [9, 7, 7]
    assert failure_columns(system)["repair_hours"].tolist() == [50, 20, 0]


def test_the_fixture_has_every_table_and_the_docs_name_every_column():
    assert {path.stem for path in DATA.glob("system_format_[34]/*.csv")} >= set(FILES)
    page = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for layout in (layout for kind in BUILT_IN for layout in kind.layouts):
        for name in filter(None, (f"{layout.file}.csv", *layout.labels, *layout.numbers)):
            assert f"`{name}`" in page
