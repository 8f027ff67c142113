"""The audit of a paper's table of controls, and the MATPOWER file of a solution."""

import re
from pathlib import Path

import numpy as np
import pytest
from pypower.api import ppoption, runpf

from ac_networks import with_columns
from support import ROOT
from valvepoint import InputError, audit, load_system, solve
from valvepoint.formats.series.controls import read_controls

HIGH_VOLTAGES = ROOT / "docs" / "examples" / "printed_controls.csv"
BUSES = 1, 2, 5, 8, 11, 13
BANKS = 10, 12, 15, 17, 20, 21, 23, 24, 29
LABELS = {
    "by bus": [
        *(f"PG{bus} (MW)" for bus in BUSES),
        *(f"V{bus} (p.u.)" for bus in BUSES),
        *("T11", "T12", "T15", "T36"),
        *(f"Qc{bus} (MVAr)" for bus in BANKS),
    ],
    "in order": [
        f"{kind}{k + 1}" for kind, n in (("P", 6), ("VG", 6), ("T", 4), ("QC", 9)) for k in range(n)
    ],
    "typeset": [
        *(f"$P_{{G{bus}}}$" for bus in BUSES),
        *(f"V_G{bus}" for bus in BUSES),
        *("T (6–9)", "T12 (6-10)", "Tap 4-12", "T27-28"),
        *(f"Qsh({bus})" for bus in BANKS),
    ],
}


@pytest.fixture(scope="module")
def optimum():
    return solve("opf30", "auto", parameters={"gap": 1e-3}).decisions.to_numpy()[0]


def written(rows):
    Path("table.csv").write_text("".join(";".join(map(str, row)) + "\n" for row in rows))
    return "table.csv"


def test_high_voltages_fail_by_bus_and_below_the_bound(command):
    status, printed, _ = command("audit", "opf30", str(HIGH_VOLTAGES))
    assert status == 1
    assert len(re.findall(r"B\d+ +v_max", printed)) == 24
    assert "below 800.4" in printed
    assert audit("opf30", HIGH_VOLTAGES).cost == pytest.approx(798.915, abs=0.01)


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("layout", ["down", "across", "two blocks", "no reference"])
def test_a_rounded_optimum_passes_however_it_is_printed(optimum, labels, layout):
    rows = list(zip(LABELS[labels], (f"{value:.4f}" for value in optimum), strict=True))
    rows = {
        "down": [("Variable", "Value"), *rows, ("Ploss (MW)", "9.0"), ("QG1", "3.1")],
        "across": list(zip(*rows, strict=True)),
        "two blocks": [(*a, *b) for a, b in zip(rows[:13], [*rows[13:], ("", "")], strict=True)],
        "no reference": rows[1:],
    }[layout]
    read = read_controls(written(rows), load_system("opf30"))[0]
    assert read[1:] == pytest.approx(optimum[1:], abs=5.1e-5)
    assert audit("opf30", "table.csv", cost=800.4111).passed


def test_rounding_excuses_only_what_it_can_explain():
    system = load_system("opf57")
    rounded = solve(system, "auto", parameters={"gap": 1e-3}).decisions.round(3)
    found = audit(system, rounded)
    assert found.feasible and found.within_rounding
    assert not audit(system, rounded, tolerance=0.001).feasible
    rounded["B9.voltage"] += 0.01
    assert ("q_max", "B9") in [(v.constraint, v.unit) for v in audit(system, rounded).violations]


def test_a_wrong_reference_output_and_an_overloaded_line_are_named(optimum):
    system = with_columns(load_system("opf30"), "branches", limit=100)
    found = audit(system, optimum - np.eye(25)[0])
    assert [(v.constraint, v.unit) for v in found.violations] == [
        ("shortfall", "B1"),
        ("line_limit", "L1"),
    ]


def test_one_of_several_methods_is_chosen_and_per_unit_is_converted(optimum):
    rows = [[label, 0, value] for label, value in zip(LABELS["by bus"], optimum, strict=True)]
    rows[-1] = ["QC29 (p.u.)", 0, optimum[-1] / 100]
    path = written([("", "PSO", "Ours"), *rows])
    assert read_controls(path, load_system("opf30"), "ours")[0] == pytest.approx(optimum)
    with pytest.raises(InputError, match="PSO, Ours"):
        audit("opf30", path)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("", ""), "lacks B1.voltage"),
        (("V3", 1.0), "has the voltage controls 3, 2, 5"),
        (("V1 (kV)", 132), "in 'kv'"),
        (("V1", "high"), "not a finite number"),
    ],
)
def test_a_bad_table_names_its_fault(optimum, row, message):
    rows = list(zip(LABELS["by bus"], optimum, strict=True))
    rows[6] = row
    with pytest.raises(InputError, match=message):
        audit("opf30", written(rows))


def test_pypower_confirms_a_written_case():
    found = solve("opf118", "auto", parameters={"gap": 1e-3})
    found.to_matpower("solved.m")
    case = {"version": "2", "baseMVA": 100.0}
    for name, rows in re.findall(r"mpc\.(\w+) = \[(.*?)\];", Path("solved.m").read_text(), re.S):
        case[name] = np.loadtxt(rows.replace(";", "").splitlines())
    theirs, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged
    assert theirs["bus"][:, 7:9] == pytest.approx(case["bus"][:, 7:9], abs=1e-6)
    assert theirs["gen"][:, 1:3] == pytest.approx(case["gen"][:, 1:3], abs=1e-4)
    assert case["gen"][:, 1] == pytest.approx(found.schedule[0])


def test_only_an_ac_solution_makes_a_case():
    with pytest.raises(InputError, match="network=ac"):
        solve("ed3", "de", max_evaluations=100, polish="none").to_matpower("solved.m")
