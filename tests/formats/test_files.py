import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import FLEET, own_system, random_system
from valvepoint import InputError, InputWarning, load_system, solve
from valvepoint.formats.folder import builtin_names, write_system
from valvepoint.formats.series.schedule import read_schedule, schedule_csv
from valvepoint.formats.text import read_bytes

HEADER, *BODY = FLEET.splitlines()
CELLS = [line.split(",") for line in FLEET.splitlines()]
SAVINGS = {
    "mark": FLEET.encode("utf-8-sig"),
    "utf-16": FLEET.replace(",", "\t").encode("utf-16"),
    "semicolons": f"Parc été;;\n\n{FLEET.replace(',', ';').replace('.', ',')};;;\n".encode(
        "cp1252"
    ),
    "spaces": FLEET.replace(",", "   ").encode(),
    "windows": FLEET.replace("\n", ",\r\n\r\n").upper().encode(),
    "words": "\n".join(["Pmin,Pmax,const,lin,quad", *(line[3:] for line in BODY)]).encode(),
    "measures": "\n".join(
        ["Unit,P min (MW),P max (MW),α ($/h),β ($/MWh),γ ($/MW²h)", *BODY]
    ).encode(),
    "transposed": "\n".join(",".join(row) for row in zip(*CELLS, strict=True)).encode(),
}


@pytest.fixture
def imported(command):
    def run(content, *flags):
        Path("fleet.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return command("import", "fleet.csv", "--to", "new", "--demand", 850, *flags)

    return run


def is_the_fleet(folder="new"):
    return load_system(folder).fingerprint == load_system(own_system()).fingerprint


def test_the_fleet_costs_what_the_textbook_says():
    assert solve(own_system(), max_evaluations=300).cost == pytest.approx(8194.356, abs=1e-3)


@pytest.mark.parametrize("saving", SAVINGS)
def test_other_ways_of_saving_give_the_same_numbers(imported, saving):
    assert imported(SAVINGS[saving])[0] == 0
    assert is_the_fleet()


def test_a_workbook_with_a_title(command):
    book = openpyxl.Workbook()
    for row in [["Generator data"], [], CELLS[0], *([n, *map(float, x)] for n, *x in CELLS[1:])]:
        book.active.append(row)
    book.save("fleet.xlsx")
    assert command("import", "fleet.xlsx", "--to", "new", "--demand", 850)[0] == 0
    assert is_the_fleet()


@pytest.mark.parametrize(
    ("header", "order", "cause"),
    [
        ("unit,Pmin,Pmax,a,b,c\n", [0, 1, 2, 3, 4, 5], "ambiguous"),
        ("unit,Pmin,Pmax,a,b,c\n", [0, 1, 2, 5, 4, 3], "ambiguous"),
        ("", [1, 2, 3, 4, 5], "no names"),
        ("", [0, 5, 4, 3, 1, 2], "no names"),
    ],
)
def test_a_table_in_doubt_is_refused_with_a_mapping_that_works(imported, header, order, cause):
    text = header + "\n".join(",".join(row[k] for k in order) for row in CELLS[1:])
    status, _, error = imported(text)
    assert (status, cause in error, Path("new").exists()) == (2, True, False)
    assert imported(text, *error.split()[-2:])[0] == 0
    assert is_the_fleet()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("7.85", "", "fleet.csv, row 3, column 5 (cost_linear): the number is missing"),
        ("7.85", "inf", "row 3, column 5 (cost_linear): 'inf' is not a finite number"),
        ("100,400", "500,400", "row 3, column 2 (p_min): p_min = 500 is above p_max"),
        ("G3", "G1", "row 4, column 1 (unit): duplicate unit 'G1'"),
        ("p_max", "p_max (pu)", "is read in MW"),
        ("cost_quad", "cost_quad ($/h)", "is read in $/MW²h"),
        ("cost_const", "valve_amplitude", "no column for valve_frequency"),
    ],
)
def test_a_fault_is_named_with_its_place(imported, old, new, words):
    status, _, error = imported(FLEET.replace(old, new))
    assert status == 2
    assert words in error


def test_a_misspelt_column_or_file_does_not_vanish():
    own_system(units="\n".join([f"{HEADER},ramp_upp", *(f"{line},50" for line in BODY)]))
    Path("plant/zone.csv").write_text("unit,low,high\nG1,200,300\n")
    with pytest.warns(InputWarning) as caught:
        load_system("plant")
    text = " ".join(str(warning.message) for warning in caught)
    assert "(ramp_upp) is not used" in text and "is it ramp_up?" in text
    assert "zone.csv is not used" in text


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("loss_b.csv", "1e-5,0\n0,1e-5\n", "B has the wrong shape, 2 rows × 2 columns"),
        ("loss_b0.csv", "0.1,0.2\n", "B0 has the wrong shape"),
        ("zones.csv", "unit,low,high\nG3,40,120\nG3,110,210\n", "unit G3 leave no room"),
        ("zones.csv", "unit,low,high\nG9,60,70\n", "row 2, column 1 (unit): there is no unit"),
        ("demand.csv", "period,demand\n1,800\n3,850\n", "period 3 comes after 1"),
        ("system.yaml", "format_version: 7\n", "format version 7"),
    ],
)
def test_the_other_tables_are_checked(name, content, words):
    Path(own_system(), name).write_text(content)
    with pytest.raises(InputError) as caught:
        load_system("plant")
    assert words in str(caught.value)


def test_half_of_b_draws_a_warning():
    Path(own_system(), "loss_b.csv").write_text("3e-5,0,0\n2e-5,3e-5,0\n2e-5,2e-5,3e-5\n")
    with pytest.warns(InputWarning, match="far from symmetric"):
        load_system("plant")


def test_a_folder_that_a_built_in_name_hides_draws_a_warning():
    own_system("ed13")
    with pytest.warns(InputWarning, match=r"Write \./ed13"):
        assert load_system("ed13").n_units == 13
    assert solve(Path("ed13"), max_evaluations=50).schedule.shape == (1, 3)


def test_losses_per_unit_are_noticed_and_converted(imported, command):
    Path("b.csv").write_text(",G2,G1,G3\nG1,0.01,0.2,0\nG2,0.3,0.01,0\nG3,0,0,0.4\n")
    assert "per unit" in imported(FLEET, "--loss-b", "b.csv")[2]
    flags = "--loss-b b.csv --loss-b00 0.002 --loss-base 100 --loss-scale 0.1 --demand 800"
    assert command("import", "fleet.csv", "--to", "right", *flags.split())[::2] == (0, "")
    system = load_system("right")
    assert system.loss_b[:2, :2] == pytest.approx(np.array([[2e-4, 1e-5], [1e-5, 3e-4]]))
    assert system.loss_b00 == pytest.approx(0.2)


@pytest.mark.parametrize(
    "text",
    [
        "800\n850\n900\n",
        "800,850,900\n",
        "Hour;Load (MW)\n2;850\n1;800\n3;900\n",
        "Hour,Load\n#REF!,800\n2,850\n3,900\n",
        "Hour,1,2,3\nLoad,800,850,900\n",
    ],
)
def test_demand_profiles(text):
    Path(own_system(), "demand.csv").write_text(text)
    assert load_system("plant").demand.tolist() == [800, 850, 900]


CASE = """function mpc = three
mpc.baseMVA = 100;
mpc.bus = [1 3 500 0; 2 1 350 0];  % ends with ];
mpc.gen = [
  1 0 0 0 0 1 100 1 600 150;
  1 0 0 0 0 1 100 0 999 0;
  1 0 0 0 0 1 100 1 400 100;
  2 0 0 0 0 1 100 1 200 50;
];
mpc.gencost = [
  2 0 0 3 0.001562 7.92 561;
  1 0 0 2 0 0 9 9;
  2 0 0 3 0.00194 7.85 310;
  2 0 0 3 0.00482 7.97 78;
];
"""


def test_a_matpower_case(command):
    Path("three.m").write_text(CASE)
    status, output, _ = command("import", "three.m", "--to", "new")
    assert (status, "network is ignored" in output, is_the_fleet()) == (0, True, True)
    Path("three.m").write_text(CASE.replace("100 0 999", "100 1 999").replace("0 0 9 9", "9 9 0 0"))
    assert "row 2 of mpc.gencost is incomplete" in command("import", "three.m", "--to", "b")[2]


def test_import_writes_over_nothing(imported):
    Path(own_system("new"), "units.csv").write_text("mine")
    assert "exists already" in imported(FLEET)[2]
    assert Path("new/units.csv").read_text() == "mine"


def test_a_folder_without_a_demand_takes_one_later(command):
    Path("fleet.csv").write_text(FLEET)
    assert command("import", "fleet.csv", "--to", "new")[0] == 0
    assert load_system("new", demand=850).fingerprint == load_system(own_system()).fingerprint
    with pytest.raises(InputError, match="demand=850"):
        load_system("new")


NAMES = ["<b>x</b>", "=1+1", "a_b%", "it's", "a,b", 'say "x"', "é 1", "7", "-", "#2", "Total"]


@given(seed=st.integers(0, 10**6), names=st.permutations(NAMES), periods=st.integers(1, 4))
def test_a_written_system_and_schedule_read_back_exactly(tmp_path_factory, seed, names, periods):
    folder = tmp_path_factory.mktemp("system")
    system, witness = random_system(seed, periods=periods)
    system = replace(system, units=tuple(names[:3]))
    write_system(system, folder / "s")
    again = load_system(folder / "s")
    assert (again.fingerprint, again.units) == (system.fingerprint, system.units)
    (folder / "schedule.csv").write_bytes(schedule_csv(system, witness))
    assert (read_schedule(folder / "schedule.csv", system) == witness).all()


@given(content=st.text('G123 .,;\t\n"-ep_minax', max_size=60))
def test_any_text_is_read_or_refused_clearly(tmp_path_factory, content):
    folder = Path(own_system(tmp_path_factory.mktemp("system")))
    for name in ("zones", "loss_b", "loss_b0", "loss_b00", "demand", "units"):
        (folder / f"{name}.csv").write_text(content)
        try:
            assert load_system(folder).n_units
        except InputError as error:
            assert folder.name in str(error)
            (folder / f"{name}.csv").unlink()
            own_system(folder)


def test_systems_lists_all_with_their_origins(command):
    output = command("systems")[1]
    assert len(builtin_names()) == 37
    assert all(output.count(f"\n{name} ") == 2 for name in builtin_names())


def test_a_small_file_does_not_take_the_memory_of_the_limit():
    Path("small.csv").write_bytes(content := b"1,2\n" * 50_000)
    tracemalloc.start()
    try:
        assert read_bytes(Path("small.csv")) == content
        assert tracemalloc.get_traced_memory()[1] < 5 * len(content)
    finally:
        tracemalloc.stop()
