"""The textbook's fleet inside other text, and in awkward layouts."""

# ruff: noqa: E501  # the files are given as they are written

import json
from datetime import datetime, timedelta

import pandas as pd
import pytest
import xlwt

from importing import TEXTBOOK, accepted, refusal
from support import FLEET

HEADER, *CELLS = [line.split(",") for line in FLEET.splitlines()]
FRAME = pd.DataFrame([[n, *map(float, x)] for n, *x in CELLS], columns=HEADER)
ROWS = "\n".join(" ".join(row[1:]) for row in CELLS)
LISTS = ",\n".join(f"    [{', '.join(row[1:])}]" for row in CELLS)
NAMED = "\n".join(" ".join(row) for row in CELLS)
WORDS = "Pmin Pmax const lin quad"
VECTORS = {name: [row[k] for row in CELLS] for k, name in enumerate(WORDS.split(), 1)}


def each(form, between=" "):
    return "\n".join(form.format(name, between.join(values)) for name, values in VECTORS.items())


def keyed(form, between):
    pairs = {n: [f"g{k} {x}" for k, x in enumerate(values, 1)] for n, values in VECTORS.items()}
    return "\n".join(form.format(name, between.join(items)) for name, items in pairs.items())


READ = {
    "comment.m": f"clear; clc\n% {WORDS}\ndata = [\n{ROWS}\n];\nPd = 850;\nx = sum(data(:, 1));",
    "inside.m": f"function d = f\nd = [ % {WORDS}\n{ROWS.replace(chr(10), '; % a unit' + chr(10))}];\nend",
    "line.m": f"% {WORDS.replace(' ', ', ')}\nd = [{ROWS.replace(chr(10), '; ').replace('0 ', '0, ')}];",
    "continued.m": f"%{{\nd = [1 2];\n%}}\nd = ...\n[ ...\n% {WORDS}\n{ROWS}];",
    "vectors.m": each("{} = [{}]';") + "\nB0 = [0 0 0];",
    "fields.m": each("sys.{} = [{}];", "; "),
    "factor.m": each("{} = [{}];").replace(
        "[0.001562 0.00194 0.00482]", "1e-3 * [1.562 1.94 4.82]"
    ),
    "numpy.py": f"import numpy as np\n# {WORDS}\ndata = np.array([\n{LISTS}\n], dtype=float)\nD = 850",
    "lists.txt": f"# {WORDS}\ndata = [\n{LISTS},\n]\n",
    "vectors.py": each("{} = np.array([{}])", ", "),
    "records.py": f"def main():\n    units = {FRAME.to_dict('records')}\n    open('ran', 'w')\nmain()",
    "frame.py": f"df = pd.DataFrame({FRAME.to_dict('list')})",
    "columns.py": f"df = pd.DataFrame([\n{LISTS}], columns={WORDS.split()})",
    "table.dat": f"data;\nparam n := 3; # units\nparam: G: {WORDS} :=\n{NAMED} ;\nparam D := 850;",
    "matrix.dat": f"set G := G1 G2 G3;\nparam gen : {WORDS} :=\n{NAMED}\n;",
    "lists.dat": keyed("param {} := {};", "\n"),
    "table.gms": f"Set i /G1*G3/;\n* a comment\nTable gendata(i,*) 'costs'\n   {WORDS}\n{NAMED};\n"
    "Scalar load /850/;\nEquation e; e.. sum(i, p(i)) =e= load;",
    "continued.gms": "TABLE data(i,*)\n    Pmin  Pmax  valve_amplitude valve_frequency\nG1   150   600\n"
    "G2   100   400\nG3    50   200\n+   const  lin  quad\n"
    + "\n".join(f"{row[0]}  {'  '.join(row[3:])}" for row in CELLS),
    "lists.gms": "Parameters\n" + keyed("  {}(i) 'in $/h or MW' / {} /", ", ") + ";",
    "booktabs.tex": "\\begin{table}[t]\\centering\\caption{Data}\\label{t}\n"
    "\\begin{tabular}{@{}l*{5}{r}@{}}\\toprule\n & \\multicolumn{2}{c}{Limits} & "
    "\\multicolumn{3}{c}{Cost} \\\\ \\cmidrule(lr){2-3}\n\\textbf{Unit} & $P_i^{\\min}$ (MW) & "
    "$P^{\\mathrm{max}}_{i}$ (MW) & $\\alpha$ (\\$/h) & $\\beta_i$ (\\$/MWh) & "
    "$\\gamma$ (\\$/MW$^2$h) \\\\ \\midrule % a & b\n"
    + " \\\\[2pt]\n".join(" & ".join(row) for row in CELLS).replace(
        "0.00194", "$1.94\\times10^{-3}$"
    )
    + "\\\\ \\bottomrule\\end{tabular}\\end{table}",
    "rows.txt": "\n".join(" & ".join(row) + " \\\\" for row in [HEADER, *CELLS]),
    "readme.md": "# Plant\n\nSome words, with commas.\n\n## Units\n\n"
    "| Unit | $P_{min}$ | P<sub>max</sub> | **const** | `lin` | quad |\n|:--|--:|--|--|--|--|\n"
    + "\n".join(f"| {' | '.join(row)} |" for row in CELLS)
    + "\n\n## Demand\n\nhour | load\n--- | ---\n1 | 850\n",
    **{
        f"{o}.json": FRAME.to_json(orient=o)
        for o in ("records", "columns", "index", "split", "table")
    },
    "lines.jsonl": FRAME.to_json(orient="records", lines=True),
    "by_name.json": FRAME.set_index("unit").to_json(orient="index"),
    "by_column.json": FRAME.set_index("unit").to_json(),
    "nested.json": json.dumps(
        {
            "name": "three",
            "demand": [850, 700],
            "generators": [
                {"id": n, "pmin": a, "pmax": b, "cost": {"const": c, "linear": d, "quad": e}}
                for n, a, b, c, d, e in FRAME.to_numpy().tolist()
            ],
        }
    ),
    "title.txt": f"Table A (units, costs)\n{WORDS}\n{ROWS}",
    "cornerless.txt": f"   {WORDS}\n{NAMED}",
    "cornerless.csv": f"{WORDS}\n{NAMED}".replace(" ", ","),
    "printed.txt": FRAME.drop(columns="unit").to_string(),
    "counted.txt": f"3\n{WORDS}\n{ROWS}\n850\n",
    "tabs.txt": f"{WORDS}\n{ROWS}".replace(" ", "\t")
    .replace("0\t", "0\t\t", 3)
    .replace("n\t", "n\t\t"),
    "assigned.txt": each("{} = {}"),
    "polynomial.csv": "Unit,Cost ($/h),Pmin,Pmax\n1,F1 = 561 + 7.92 P1 + 0.001562 P1²,150,600\n"
    "2,1.94e-3*P**2 + 7.85*P + 310,100,400\n3,78+7.97P+0.00482P2,50,200",
    "polynomial.txt": "Unit  Cost function  Pmin  Pmax\n1  561 + 7.92P + 0.001562P^2  150  600\n"
    "2  310 + 7.85P + 0.00194P^2  100  400\n3  78 + 7.97P + 0.00482P^2  50  200",
    "factor.csv": "Pmin,Pmax,const,lin,quad (×10⁻³)\n150,600,561,7.92,1.562\n"
    "100,400,310,7.85,1.94\n50,200,78,7.97,4.82",
    "factor_row.csv": "Pmin,Pmax,const,lin,quad\nMW,MW,$/h,$/MWh,x1e-3\n150,600,561,7.92,1.562\n"
    "100,400,310,7.85,1.94\n50,200,78,7.97,4.82",
    "range.csv": "Limits,const,lin,quad\n"
    + "\n".join(f"{a} <= P <= {b},{','.join(x)}" for _, a, b, *x in CELLS),
    "percent.csv": FLEET.replace("p_min", "Min load (%)")
    .replace("150,", "25,")
    .replace("100,", "25,")
    .replace(",50,", ",25,"),
}
SUGGESTED = {
    "bare.m": f"data = [{ROWS}];",
    "prose.m": f"% data of the three units\ndata = [{ROWS}];",
    "letters.m": each("{} = [{}];").replace("const", "c").replace("lin", "b").replace("quad", "a"),
    "printed.txt": "[[" + ROWS.replace("\n", "]\n [") + "]]",
    "two.m": "cost = [561 7.92 0.001562; 310 7.85 0.00194; 78 7.97 0.00482];\nlimits = [150 600; 100 400; 50 200];",
    "tuples.py": f"g = { {name: tuple(map(float, row)) for name, *row in CELLS} }",
    "buses.txt": NAMED.replace("G", "1"),
    "bare.json": f"[{LISTS}]",
    "counts.txt": f"3 24\n{ROWS}\n850 700\n1 2 3\n",
    "tabs.txt": ROWS.replace(" ", "\t").replace("\t600", "\t\t600"),
    "foreign.csv": FLEET.replace(",".join(HEADER), "Anlage,unten,oben,fest,linear_,quadr"),
}
REFUSED = {
    "changed.m": (f"d = [{ROWS}];\nd(:, 3) = 2 * d(:, 3);", "code in line 4 changes d"),
    "again.m": (each("{} = [{}];") + "\nif big, Pmax = Pmax * 2; end", "line 6 changes Pmax"),
    "changed.py": (READ["numpy.py"] + "\ndata[:, 1] *= 2", "line 9 changes data"),
    "appended.py": (f"units = [\n{LISTS}]\nunits.append(x)", "line 5 changes units"),
    "changed.gms": (READ["table.gms"] + "\ngendata(i,'lin') = 9;", "changes gendata"),
    "changed.dat": (READ["table.dat"] + "\nlet Pmax['G1'] := 9;", "changes Pmax"),
    "short.dat": (READ["table.dat"].replace(" 310", ""), "do not form one table"),
    "two.m": (f"one = [{ROWS}];\ntwo = [{ROWS}];", "as in 'two.m#one'"),
    "sum.m": (READ["comment.m"].replace("561", "500+61"), "'500+61' is not a finite number"),
    "per_unit.m": (f"% in p.u.\n% {WORDS}\nd = [{ROWS}];", "says that the numbers are scaled"),
    "caption.tex": (READ["booktabs.tex"].replace("{Data}", "{Data ($\\times 10^{-2}$)}"), "scaled"),
    "miscounted.txt": (f"4\n{ROWS}\n", "may count the units, but 3 rows"),
    "cubic.csv": (READ["polynomial.csv"].replace("P2,", "P^3,"), "is not a curve"),
    "upward.csv": (READ["factor.csv"].replace("⁻", ""), "does not show whether"),
    "limits.csv": (FLEET.replace("p_max", "p_max x100"), "does not show whether"),
    "hundreds.csv": (FLEET.replace("cost_const", "const (100 $/h)"), "is in 100 $/h"),
    "title.csv": ("All costs in thousands\n" + FLEET, "says that the numbers are scaled"),
    "above.csv": (",,,,,x 1e-3\n" + FLEET, "says that the numbers are scaled"),
    "gap.tsv": (FLEET.replace(",", "\t").replace("310", ""), "the number is missing"),
    "broken.json": ('[{"pmin": 1', "is not valid JSON"),
    "broken.xls": (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read as a workbook"),
}


@pytest.mark.parametrize("name", READ)
def test_the_fleet_is_read(imported, name, tmp_path):
    system = accepted(imported(f"{name} --demand 850", {name: READ[name]}))
    assert system.fingerprint == TEXTBOOK.fingerprint
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", SUGGESTED)
def test_the_fleet_is_read_with_the_suggested_mapping(imported, name):
    arguments = f"{name} --demand 850", {name: SUGGESTED[name]}
    assert imported(*arguments).suggestion, imported(*arguments).error
    assert accepted(imported(*arguments, paste=True)).fingerprint == TEXTBOOK.fingerprint


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_in_doubt_is_refused_with_its_cause(imported, name):
    content, cause = REFUSED[name]
    assert cause in refusal(imported(f"{name} --demand 850", {name: content}, paste=True))


def test_a_scripts_other_tables_are_named_or_taken(imported):
    script = (
        READ["comment.m"] + "\nB = 1e-5 * [3 0 0; 0 9 0; 0 0 12];\nB0 = [1 2 3] / 1000; B00 = 0.5;"
    )
    alone = imported("s.m --demand 800", {"s.m": script})
    assert "s.m#B is not used: it looks like losses. To take it, add --loss-b s.m" in refusal(alone)
    whole = imported("s.m --demand s.m --loss-b s.m")
    system = accepted(whole)
    assert (system.demand[0], system.loss_b[2, 2]) == (850, 0.00012)
    assert whole.error.startswith("warning: The rest of s.m (x) is not used")
    assert (system.loss_b0.tolist(), system.loss_b00) == ([0.001, 0.002, 0.003], 0.5)


@pytest.mark.parametrize(
    "text",
    ["Table 3 of 1984\n" + FLEET, FLEET.replace("p_max", "p_max (as of 2020)"), FLEET + "# 7 more"],
)
def test_text_with_a_number_does_not_pass_in_silence(imported, text):
    outcome = imported("u.csv --demand 850", {"u.csv": text})
    assert accepted(outcome).fingerprint == TEXTBOOK.fingerprint
    assert "warning: u.csv" in outcome.error


@pytest.mark.parametrize("name", ["plan.xlsx", "plan.ods", "plan.xls"])
def test_a_workbook_gives_its_units_and_its_other_sheets(imported, name):
    times = [datetime(2024, 1, 1, 23, 30) + timedelta(minutes=30 * k) for k in range(3)]
    sheets = {
        "Notes": pd.DataFrame({"about": ["words"]}),
        "Units": FRAME,
        "Demand": pd.DataFrame({"Time": times, "Load": [850, 800.125, 700]}),
        "Availability": pd.DataFrame({"Time": times, "G3": [200, 0, 100]}),
    }
    if name.endswith(".xls"):
        book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
        for title, frame in sheets.items():
            page = book.add_sheet(title)
            for r, row in enumerate([frame.columns, *frame.astype(object).to_numpy()]):
                for c, cell in enumerate(row):
                    page.write(r, c, cell, *[dated] * isinstance(cell, datetime))
        book.save(name)
    else:
        with pd.ExcelWriter(name) as book:
            for title, frame in sheets.items():
                frame.to_excel(book, sheet_name=title, index=False)
    outcome = imported(name)
    system = accepted(outcome)
    assert (system.demand.tolist(), system.hours.tolist()) == ([850, 800.125, 700], [0.5] * 3)
    assert (system.upper[:, 2].tolist(), outcome.error) == ([200, 0, 100], "")
    assert "#Availability is not used" in refusal(imported(f"{name}#Units --demand 850"))
    alone = imported(f"{name} --demand 850 --ignore availability")
    assert accepted(alone).fingerprint == TEXTBOOK.fingerprint
