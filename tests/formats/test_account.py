"""Nothing in a file is lost or invented without a word."""

# the files are given as they are written

import json
import re
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from importing import TEXTBOOK, accepted, refusal
from support import FLEET, own_system
from valvepoint import InputWarning, load_system
from valvepoint.model.curves import unit_costs

HEADER, *CELLS = [line.split(",") for line in FLEET.splitlines()]
ROWS = "; ".join(" ".join(row[1:]) for row in CELLS)
WORDS = ["Pmin", "Pmax", "const", "lin", "quad"]
MATRIX = f"% {' '.join(WORDS)}\ndata = [{ROWS}];\n"
VECTORS = "".join(f"{n} = [{' '.join(r[k] for r in CELLS)}];\n" for k, n in enumerate(WORDS, 1))
KEYWORDS = ", ".join(
    f"{n}=[{', '.join(r[k] for r in CELLS)}]" for k, n in enumerate(WORDS, 1) if n != "lin"
)
LINEAR = "\n".join(line.rpartition(",")[0] for line in FLEET.splitlines())
ZONES = ((0, 200, 230), (0, 380, 410), (2, 90, 110))


def widened(text, *added):
    return "\n".join(f"{line},{more}" for line, more in zip(text.splitlines(), added, strict=True))


def is_textbook(outcome):
    return accepted(outcome).fingerprint == TEXTBOOK.fingerprint


def ignoring(outcome):
    """The option with which a refusal says to go on."""
    return re.search(r"^  (--ignore .+)", refusal(outcome), re.MULTILINE)[1]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("u.csv", widened(FLEET, "Status", 1, 0, 1), "may take units out of service"),
        ("u.csv", widened(FLEET, "No. of units", 1, 2, 1), "several units of one row"),
        ("u.csv", widened(FLEET, "Sockel (MW)", 9, 8, 7), "its measure is one of the model's"),
        ("u.csv", widened(FLEET, "CO2 (t/MWh),NOx (kg/MWh)", *["0.9,2"] * 3), "(NOx (kg/MWh))"),
        ("u.csv", widened(FLEET, "Sperre", "[200 230]", "", ""), "lists of numbers"),
        ("u.csv", FLEET + "\nunit,low,high\nG1,200,230", "--zones 'u.csv#table2'"),
        ("u.csv", FLEET + "\nB matrix\n3e-5,0,0\n0,9e-5,0\n0,0,1e-4", "--loss-b 'u.csv#table2'"),
        ("u.csv", FLEET + "\nunit,UR\nG1,80\nG3,40", "u.csv#table2 is not used"),
        ("u.m", MATRIX + "R2 = [80 80; 60 60; 40 40];", "import 'u.m#data,R2'"),
        ("u.m", MATRIX + "R2 = [80 60 40; 80 60 40];", "numbers for each unit"),
        ("u.m", MATRIX + "poz{1} = [200 230];\npoz{3} = [90 110];", "--zones 'u.m#poz'"),
        ("u.m", VECTORS + "PZ(1, :) = [200 230];", "code in line 6 sets PZ"),
        ("u.m", VECTORS + "UR = 0.2 * Pmax;", "code in line 6 sets UR"),
        ("u.m", VECTORS + "ramp = 50;", "--set ramp=50"),
        (
            "u.py",
            f"def f():\n    lin = [7.92, 7.85, 7.97]\n    return dict({KEYWORDS}, lin=lin, UR=g())",
            "code in line 3 sets UR",
        ),
        ("u.m", VECTORS + "B00 = 0.05;", "looks like losses"),
    ],
)
def test_what_could_be_part_of_the_model_stops_the_import(imported, name, text, cause):
    outcome = imported(f"{name} --demand 850", {name: text})
    assert cause in refusal(outcome)
    assert is_textbook(imported(f"{name} --demand 850 {ignoring(outcome)}"))


@pytest.mark.parametrize(
    ("name", "text", "named"),
    [
        (
            "u.csv",
            widened(
                FLEET,
                "Bus,Staff,Start-up cost ($),Min up time (h),Qmax,FOR",
                *["4,120,900,8,300,0.05"] * 3,
            ),
            "Bus Staff Qmax FOR",
        ),
        ("u.csv", FLEET + "\nHour,Load\n1,750\n2,850", "table2"),
        ("u.csv", FLEET + "Hour,Load\n1,750\n2,850", "table2"),
        ("u.csv", "Hour,Load\n1,750\n2,850\n\n" + FLEET, "table1"),
        ("u.csv", FLEET + "\nHour,1,2,3\nLoad,750,800,850", "table2"),
        ("u.csv", FLEET + "Min,50,200,78,7.85,0.001562\nMax,150,600,561,7.97,0.00482", "Min Max"),
        ("u.csv", FLEET + "\nStatistic,Pmin,Pmax\nMean,100,400\nMax,150,600", "table2"),
        ("u.txt", (FLEET + "\nHour,Load" + "\n1,750" * 12).replace(",", " "), "table2"),
        ("u.csv", FLEET + "\nHour,Load\n1,750\n2,850\n\nMin,750\nMax,850", "table2"),
        ("u.csv", FLEET + "System,300,1200,,,", "System"),
        ("u.m", MATRIX + "% hour load\nH = [1 750; 2 800; 3 850];", "H"),
        (
            "u.m",
            MATRIX + "max_iter = 100; b = 0.5; best = rand(3); Pmin = data(:, 1);",
            "max_iter best",
        ),
    ],
)
def test_what_is_no_part_of_it_is_named(imported, name, text, named):
    outcome = imported(f"{name} --demand 850", {name: text})
    assert is_textbook(outcome)
    assert all(word in outcome.error for word in named.split())


def test_ignore_takes_only_names_that_the_files_have(imported):
    assert "--ignore names Staff, but" in refusal(imported("fleet.csv --ignore Staff"))
    files = {"u.m": VECTORS.replace("lin", "b") + "B = [1 0 0; 0 1 0; 0 0 1];"}
    assert is_textbook(imported("u.m --demand 850 --columns b=cost_linear --ignore B", files))


def test_a_table_chosen_by_name_hides_no_other(imported):
    script = MATRIX + f"other = [{ROWS}; {ROWS}];\nramps = [80 90; 60 70; 40 50];"
    assert "u.m#ramps is not used" in refusal(imported("u.m#data", {"u.m": script}))
    system = accepted(imported("u.m#data,ramps", paste=True))
    assert (system.ramp_up.tolist(), system.ramp_down.tolist()) == ([80, 60, 40], [90, 70, 50])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("u.csv", FLEET + "\nunit,UR\nG3,40\nG1,80\nG2,60"),
        ("u.m", MATRIX + "% UR DR\nr = [80 80; 60 60; 40 40];"),
        ("u.m", MATRIX + "UR = [80 60 40];"),
        ("u.csv", widened(FLEET, "Greatest upward gradient (MW/h)", 80, 60, 40)),
    ],
)
def test_further_columns_of_the_units_are_taken(imported, name, text):
    assert accepted(imported(name, {name: text}, paste=True)).ramp_up.tolist() == [80, 60, 40]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("u.m", VECTORS + "PZ{1} = {[200 230], [380 410]};\nPZ{2} = {};\nPZ{3} = [90 110];"),
        ("u.m", MATRIX + "PZ = {[200 230; 380 410], [], [90 110]};"),
        (
            "u.py",
            VECTORS.replace(" [", "[").replace(" ", ",").replace(",=", "=")
            + "poz = [[[200, 230], [380, 410]], [], [[90, 110]]]",
        ),
    ],
)
def test_zones_in_nested_lists(imported, name, text):
    assert accepted(imported(name, {name: text})).zones == ZONES


@pytest.mark.parametrize(
    "header", ["Running cost coefficient c ($/MW^2h)", "Coefficient of P^2", "Kruemmung"]
)
def test_a_quadratic_term_shows_by_its_measure_name_or_numbers(imported, header):
    files = {"u.csv": widened(LINEAR, header, *(row[-1] for row in CELLS))}
    assert is_textbook(imported("u.csv --demand 850", files, paste=True))


@pytest.mark.parametrize(
    ("text", "missing"),
    [
        ("Plant,Capacity (MW),Cost ($/MWh),Staff\nA,600,22,120\nB,400,45,60", "p_min"),
        (
            "Unit,a,b,c,e,f\nG1,561,7.92,0.001562,300,0.0315\nG2,310,7.85,0.00194,200,0.042",
            "p_min, p_max",
        ),
        ("aa,bb,cc,ee,BB\n561,7.92,0.001562,300,0\n310,7.85,0.00194,200,0", "p_min, p_max"),
        ("Unit,Pmin,Pmax,must_run,u\nG1,150,600,1,1\nG2,100,400,1,0", "cost_linear"),
    ],
)
def test_what_is_missing_is_not_made_of_other_columns(imported, text, missing):
    outcome = imported("u.csv", {"u.csv": text})
    assert f"has no column for {missing}." in refusal(outcome) and not outcome.suggestion
    assert ("--set p_min=0" if "p_min" in missing else "--segments") in outcome.error


def test_set_gives_a_column_that_the_table_lacks(imported):
    files = {"u.csv": "Plant,Capacity (MW),Cost ($/MWh)\nA,600,22\nB,400,45"}
    system = accepted(imported("u.csv --set p_min=0,ramp=50", files))
    assert (system.p_min.tolist(), system.ramp_down.tolist()) == ([0, 0], [50, 50])
    assert "gives p_min a second time" in refusal(imported("fleet.csv --set p_min=0"))
    assert "gives no number" in refusal(imported("u.csv --set p_min"))


def test_a_flag_is_never_offered_as_a_cost(imported):
    text = widened(FLEET.replace(",".join(HEADER), "Unit,Pmin,Pmax,a,b,c"), "u0", 1, 0, 1)
    suggestion = imported("u.csv", {"u.csv": text}).suggestion
    assert suggestion == "a=cost_const,b=cost_linear,c=cost_quad"


RECORDS = [dict(zip(WORDS, map(float, row[1:]), strict=True)) for row in CELLS]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("u.py", f"def case():\n    return { {'units': RECORDS, 'demand': 850} }"),
        ("u.csv", FLEET + "\nDemand,850"),
        ("u.csv", FLEET + "\nHourly load\nHour,Load\n1,850"),
        (
            "u.m",
            "".join(f"g({k}).{n} = {v};\n" for k, r in enumerate(RECORDS, 1) for n, v in r.items())
            + "Pd = 850;",
        ),
        ("u.m", MATRIX + "n_load = 1; T = 24; Pd = 850;"),
        (
            "u.gms",
            "Scalars\n  Dem 'total load (MW)' / 850 /\n  nh number of hours / 24 /;\nTable d(g,*)\n"
            + "\n".join(" ".join(x.rjust(9) for x in row) for row in [["", *WORDS], *CELLS]),
        ),
    ],
)
def test_one_file_gives_the_units_and_the_demand(imported, name, text):
    assert is_textbook(imported(f"{name} --demand {name}", {name: text}))


def test_a_count_is_no_demand(imported):
    assert "nothing that its name or header shows" in refusal(
        imported("u.m --demand u.m", {"u.m": MATRIX + "T = 24;"})
    )
    system = accepted(imported("u.m --demand u.m", {"u.m": VECTORS + "T = 3; Pd = [750 800 850];"}))
    assert system.demand.tolist() == [750, 800, 850]
    assert "add --demand 'u.m#Pd'" in refusal(imported("u.m"))


@pytest.mark.parametrize(
    "cost",
    [
        {
            "piecewise": [
                {"mw": 100, "cost": 2000},
                {"mw": 300, "cost": 6000},
                {"mw": 600, "cost": 15000},
            ]
        },
        {"cost_points": [[100, 2000], [300, 6000], [600, 15000]]},
        {"steps": [{"width": 300, "marginal_cost": 20}, {"width": 300, "marginal_cost": 30}]},
        {"steps": [{"width": 200, "price": 20}, {"width": 300, "price": 30}]},
        {"offers": [{"mw": 300, "price": 20}, {"mw": 600, "price": 30}]},
    ],
)
def test_costs_in_the_records_of_a_json_fleet(imported, cost):
    units = [
        {"name": "G7", "pmin": 0, "pmax": 9, "linear": 5},
        {"name": "G1", "pmin": 100, "pmax": 600, **cost},
    ]
    system = accepted(imported("u.json", {"u.json": json.dumps({"generators": units})}))
    costs = unit_costs(system, np.array([[1, 100], [2, 300], [3, 600]]))
    assert costs.T.tolist() == [[5, 10, 15], [2000, 6000, 15000]]


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([{"width": 100, "price": 20}], "add up to 100 MW"),
        ([{"mw": 300, "cost": 20}, {"mw": 600, "cost": 30}], "must run from 100 to 600 MW"),
    ],
)
def test_costs_that_do_not_cover_a_unit_are_refused(imported, steps, cause):
    units = [{"pmin": 100, "pmax": 600, "segments": steps}]
    assert cause in refusal(imported("u.json", {"u.json": json.dumps(units)}))


def test_records_may_group_their_fields(imported):
    units = {
        name: {
            "limits": {"min": float(low), "max": float(high)},
            "cost": dict(zip(("const", "linear", "quad"), map(float, cost), strict=True)),
        }
        for name, low, high, *cost in CELLS
    }
    assert is_textbook(imported("u.json --demand 850", {"u.json": json.dumps({"units": units})}))


@pytest.mark.parametrize("points", [2, 3])
def test_lists_of_points_are_not_taken_for_the_terms_of_a_polynomial(imported, points):
    def unit(outputs):
        return {"Bus": "b1", "Cost curve (MW)": outputs, "Cost curve ($)": [9 * x for x in outputs]}

    units = {"g1": unit([150, 400, 600]), "g2": unit([100, 250, 400][:points])}
    said = refusal(imported("u.json", {"u.json": json.dumps(units)}))
    assert "no column for p_min, p_max" in said and "--segments" in said


def test_a_unit_with_neither_a_cost_nor_segments_is_refused(imported):
    files = {"u.csv": "unit,Pmin,Pmax,lin\nA,0,9,\nB,0,9,", "s.csv": "unit,to,price\nA,9,20"}
    assert "Unit B has no cost" in refusal(imported("u.csv --segments s.csv", files))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("units", FLEET),
        ("demand", "period,demand\n1,850"),
        ("availability", "period,G3\n1,120"),
        ("zones", "unit,low,high\nG1,200,230"),
        ("segments", "unit,p_low,p_high,cost_const,cost_linear\nG3,50,200,9,8"),
    ],
)
@pytest.mark.parametrize("remark", ["checked", "2019"])
def test_an_unknown_column_is_treated_alike_in_every_table_of_a_folder(name, text, remark):
    Path(own_system(), f"{name}.csv").write_text(text)
    plain = load_system("plant")
    Path("plant", f"{name}.csv").write_text(
        widened(text, "Remarks", *[remark] * text.strip().count("\n"))
    )
    with pytest.warns(InputWarning, match=rf"{name}.csv, column \d \(Remarks\) is not used"):
        assert load_system("plant").fingerprint == plain.fingerprint


def test_a_misspelt_cost_of_a_segment_stops_the_import(imported):
    files = {"s.csv": "unit,p_low,p_high,cost_linear,cost_qaud\nG3,50,200,8,0.01"}
    assert "is it cost_quad?" in refusal(imported("fleet.csv --segments s.csv", files))


# By name, whether it could be part of the model, and a typical size.
ADDITIONS = {
    "Year": (False, 1990),
    "Bus": (False, 40),
    "Latitude": (False, 50),
    "StartCost": (False, 900),
    "Wartung": (False, 7),
    "RampUp": (True, 70),
    "EmissionRate": (True, 0.8),
    "ValveHeight": (True, 200),
    "LossFactor": (True, 0.02),
    "UpperLimit2": (True, 300),
    "FuelCostAdder": (True, 3),
}


def _text(rows):
    return "\n".join(",".join(map(str, row)) for row in rows)


def _script(rows):
    return f"[{'; '.join(' '.join(map(str, row)) for row in rows)}]"


def _workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save("book.xlsx")
    return Path("book.xlsx").read_bytes()


def _records(name, values):
    return [record | {name: value} for record, value in zip(RECORDS, values, strict=True)]


# (name, a value for each unit, a table of any size) → a file with the addition.
ADDED = {
    "column.csv": lambda n, v, _: widened(FLEET, n, *v),
    "below.csv": lambda n, _, t: f"{FLEET}\n{_text([[f'{n}{k}' for k in range(len(t[0]))], *t])}",
    "by_unit.csv": lambda n, v, _: (
        f"{FLEET}\n{_text([['unit', n], *zip(TEXTBOOK.units, v, strict=True)])}"
    ),
    "vector.m": lambda n, v, _: f"{VECTORS}{n} = {_script([v])};",
    "beside.m": lambda n, v, _: f"{MATRIX}{n} = {_script([v])};",
    "matrix.m": lambda n, _, t: f"{MATRIX}{n} = {_script(t)};",
    "field.json": lambda n, v, _: json.dumps(_records(n, v)),
    "table.json": lambda n, _, t: json.dumps({"units": RECORDS, n: t}),
    "table.py": lambda n, _, t: f"units = {RECORDS}\n{n} = {t}",
    "sheet.xlsx": lambda n, _, t: _workbook(Units=[HEADER, *CELLS], **{n: t}),
}


@pytest.mark.parametrize("file", ADDED)
def test_an_added_table_or_column_is_named_and_never_changes_the_system_in_silence(imported, file):
    rng = np.random.default_rng(list(ADDED).index(file))
    for name, (matters, size) in ADDITIONS.items():
        values = (size * rng.uniform(0.6, 1.4, 3)).round(4).tolist()
        table = (size * rng.uniform(0.6, 1.4, rng.integers(2, [7, 4]))).round(4).tolist()
        outcome = imported(f"{file} --demand 850", {file: ADDED[file](name, values, table)})
        if outcome.system and not is_textbook(outcome):
            assert matters and name in outcome.output  # among the columns that were read
            continue
        if outcome.system and outcome.system.terms:  # kept for commitment=true
            assert name in outcome.output
            continue
        assert name in outcome.error or "table2" in outcome.error, (name, outcome.error)
        if outcome.system:
            assert not matters, name
        else:
            assert is_textbook(imported(f"{file} --demand 850 {ignoring(outcome)}")), name


@pytest.mark.parametrize("layout", ["column", "rows", "foot"])
def test_an_added_total_is_named_and_never_counted(imported, layout):
    rng = np.random.default_rng(len(layout))
    for _ in range(15):
        count, periods = rng.integers(2, 7), rng.integers(3, 30)
        loads = (rng.uniform(0.7, 1.3, (periods, count)) * 700 / count).round()
        name = rng.choice(["Total", "System"] if layout == "foot" else ["Total", "RTO", "Grid"])
        zones = dict(zip("ABCEFG", loads.T, strict=False))
        total = loads.sum(axis=1) * rng.choice([1, 1.03]) + rng.normal(0, 2, periods).round()
        zones = dict(rng.permutation(np.array([*zones.items(), (name, total)], object)).tolist())
        rows = {
            "column": [["Hour", *zones], *zip(range(periods), *zones.values(), strict=True)],
            "rows": [
                ["Hour", "Zone", "Load"],
                *([t, z, v[t]] for t in range(periods) for z, v in zones.items()),
            ],
            "foot": [["Hour", "Load"], *enumerate(loads.sum(axis=1)), [name, total.sum()]],
        }[layout]
        words = "fleet.csv --demand d.csv --demand-column sum"
        outcome = imported(words, {"d.csv": _text(rows)})
        assert name in outcome.error
        system = outcome.system or accepted(imported(f"{words} --ignore {shlex.quote(name)}"))
        assert system.demand.tolist() == loads.sum(axis=1).tolist()


def test_a_unit_may_be_named_like_a_footnote(imported):
    files = {"u.csv": FLEET.replace("G3", "G:3"), "z.csv": "unit,low,high\nG1,200,230\nG:3,100,110"}
    assert accepted(imported("u.csv --zones z.csv", files)).zones == ((0, 200, 230), (2, 100, 110))
