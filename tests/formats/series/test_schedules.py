"""Schedules as papers and other tools print them, and the audit of the newer terms."""

# ruff: noqa: E501  # the files are given as they are written

import json
from dataclasses import replace
from pathlib import Path

import pytest

from importing import TEXTBOOK
from support import own_system
from valvepoint import InputError, InputWarning, audit
from valvepoint.formats.series.schedule import read_schedule

BEST = [393.17, 334.6, 122.23]
DAY = replace(TEXTBOOK, demand=[850, 700])
BOTH = [BEST, [320, 280, 100]]
METHODS = "Unit,PSO,FPA\nP1 (MW),400,393.17\nP2 (MW),330,334.6\nP3 (MW),120,122.23\nCost ($/h),8194.49,8194.36"


def read(text, system=TEXTBOOK, column=None):
    Path("s.txt").write_text(text, encoding="utf-8")
    return read_schedule("s.txt", system, column).tolist()


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("P = [393.17, 334.60, 122.23];", None),
        ("[393.17 334.6\n 122.23]", None),
        ("array([393.17, 334.6 ,\n       122.23])", None),
        ("x = [393.17; 334.6; 122.23]'; cost = 8194.36;", None),
        ("Best solution: [393.17 334.60 122.23]\nBest cost: 8194.36", None),
        ("---- 42 VARIABLE P.L\n\ng1 393.170,    g2 334.600,    g3 122.230", None),
        ("(393.17, 334.6, 122.23)", None),
        ("P =\n\n  393.1700  334.6000  122.2300\n", None),
        (
            "P =\n   1.0e+03 *\n  Columns 1 through 2\n    0.39317  0.3346\n  Column 3\n    0.12223",
            None,
        ),
        ("P1 = 393.17 MW\nP2 = 334.6 MW\nP3 = 122.23 MW\nTotal cost = 8194.36 $/h", None),
        ("P3 = 122.23, P1 = 393.17, P2 = 334.6", None),
        ("P(1) = 393.17;\nP(2) = 334.6;\nP(3) = 122.23;", None),
        ("Best solution\nUnit 1: 393,17\nUnit 2: 334,6\nUnit 3: 122,23", None),
        ("x[0] = 393.17\nx[1] = 334.6\nx[2] = 122.23", None),
        ('{"G1": 393.17, "G2": 334.6, "G3": 122.23}', None),
        ("P [*] :=\n1  393.17\n2  334.6\n3  122.23\n;", None),
        (
            "---- VAR P\n\n   LOWER  LEVEL  UPPER  MARGINAL\n\ng1  150  393.17  600  .\ng2  100  334.6  400  .\ng3  50  122.23  200  .",
            None,
        ),
        (",p_mw,q_mvar\n0,393.17,1\n1,334.6,2\n2,122.23,3", None),
        ("snapshot,G1,G2,G3\nnow,393.17,334.6,122.23", None),
        (
            " Gen   Bus   Status     Pg        Qg\n  #     #              (MW)     (MVAr)\n----  -----  ------  --------  --------\n  1      1      1    393.17     12.94\n  2      4      1    334.60      0.05\n  3      9      1    122.23    -22.62\n                     --------  --------\n            Total:   850.00     -9.63",
            None,
        ),
        ("Unit,Pmin,Pmax,Output (MW)\nG1,150,600,393.17\nG2,100,400,334.6\nG3,50,200,122.23", None),
        (METHODS, "FPA"),
        (METHODS.replace("FPA", "FPA [12]").replace(",", "   "), "fpa"),
        ("Unit,PSO,FPA\n1,400,393.17\n2,330,334.6\n3,120,122.23\nLoss,0,0", "FPA"),
        ("Method,P1,P2,P3,Cost\nPSO,400,330,120,1\nFPA,393.17,334.6,122.23,2", "FPA"),
        ("PSO = [400 330 120];\nFPA = [393.17 334.6 122.23];", "FPA"),
        (
            "\\begin{tabular}{lcc} & PSO & FPA \\\\ $P_1$ & 400 & \\textbf{393.17} \\\\ $P_2$ & 330 & 334.6 \\\\ $P_{3}$ & 120 & 122.23 \\end{tabular}",
            "FPA",
        ),
    ],
)
def test_one_period(text, column):
    assert read(text, column=column) == [BEST]


LONG = [(t, f"G{u}", p) for t, row in enumerate(BOTH, 1) for u, p in enumerate(row, 1)]


def lines(header, form):
    return "\n".join([header, *(form.format(*row) for row in reversed(LONG))])


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (lines("period,unit,output", "{},{},{}"), None),
        (lines("trial_id,period,unit,unit_number,output", "ab12,{},{},7,{}"), None),
        (lines("Date,Hour,Generator,Dispatch,Unit Cost", "2020-07-10,{},{},{},5"), None),
        (lines("t,gen,PSO,FPA", "{},{},0,{}"), "FPA"),
        (lines("method,hour,unit,MW", "FPA,{0},{1},{2}\nPSO,{0},{1},0"), "FPA"),
        (",G1,G2,G3\n0,393.17,334.6,122.23\n1,320,280,100", None),
        ("when,G1,G2,G3\n13.1.2024 01:00,320,280,100\n13.1.2024 00:00,393.17,334.6,122.23", None),
        (
            ",PSO,,,FPA,,\nHour,P1,P2,P3,P1,P2,P3\n1,0,0,0,393.17,334.6,122.23\n2,0,0,0,320,280,100",
            "FPA",
        ),
        (
            "Hour,P1_A,P1_B,P2_A,P2_B,P3_A,P3_B\n1,0,393.17,0,334.6,0,122.23\n2,0,320,0,280,0,100",
            "B",
        ),
        ("P = [393.17 334.6 122.23\n320 280 100];", None),
        ("[[393.17 334.6\n  122.23]\n [320. 280. 100.]]", None),
        ("P1 = [393.17 320];\nP2 = [334.6 280];\nP3 = [122.23 100];", None),
    ],
)
def test_several_periods(text, column):
    assert read(text, DAY, column) == BOTH


@pytest.mark.parametrize(
    ("text", "system", "column", "cause"),
    [
        (METHODS, TEXTBOOK, None, "2 sets of numbers: PSO, FPA.*--column PSO"),
        ("Unit,Cost\nG1,3915\nG2,3153\nG3,1124", TEXTBOOK, None, "has no outputs"),
        (METHODS, TEXTBOOK, "GA", "Choose from: PSO, FPA"),
        (METHODS.replace("FPA", "FPA (kW)"), TEXTBOOK, "FPA", "read in MW"),
        ("P1 = 3.9 pu\nP2 = 3.3 pu\nP3 = 1.2 pu", TEXTBOOK, None, "read in MW"),
        ("P = [393.17 334.6 122.23];\nP = P * 2;", TEXTBOOK, None, "changes P"),
        (
            lines("period,unit,output", "{},{},{}").replace("2,G3,100\n", ""),
            DAY,
            None,
            "G3 for period 2 is missing",
        ),
        (lines("period,unit,output", "{0},{1},{2}\n{0},{1},0"), DAY, None, "a repeat"),
        (
            lines("trial_id,period,unit,output", "a,{0},{1},{2}\nb,{0},{1},0"),
            DAY,
            None,
            "--column a",
        ),
    ],
)
def test_a_schedule_in_doubt(text, system, column, cause):
    with pytest.raises(InputError, match=cause):
        read(text, system, column)


def test_the_command_takes_a_column_and_a_reserve(command):
    Path("s.csv").write_text(METHODS)
    words = "audit", own_system(), "s.csv", "--column", "FPA", "--json"
    status, output, _ = command(*words)
    assert (status, json.loads(output)["cost"]) == (0, pytest.approx(8194.356, abs=1e-3))
    status, output, _ = command(*words, "--reserve", 0.5)  # 425 MW, of the 350 that are spare
    (found,) = json.loads(output)["violations"]
    assert (status, found["constraint"], found["size"]) == (1, "reserve", pytest.approx(75))


def test_the_audit_knows_lengths_availability_and_both_reserve_rules():
    limits = [[1e3, 1e3, 100], [1e3, 0, 1e3]]
    system = replace(DAY, duration_hours=[1, 2], availability=limits, ramp_up=[600, 30, 30])
    found = audit(system, [BEST, [590, 10, 100]], reserve=0.1)
    assert {(v.constraint, v.period, v.unit, round(v.size, 2)) for v in found.violations} == {
        ("availability", 1, "G3", 22.23),
        ("availability", 2, "G2", 10),
        ("reserve", 2, None, 55),
        ("reserve_10_min", 2, None, 9.17),
    }
    second = 561 + 7.92 * 590 + 0.001562 * 590**2 + 78 + 797 + 48.2
    assert found.cost == pytest.approx(8194.356 + 2 * second, abs=1e-3)


def test_the_audit_reads_what_a_query_writes(command, study):
    best = study(system="deed5", algorithm="de", max_evaluations=200, polish="none")
    sql = "SELECT period, unit, output FROM schedules ORDER BY ALL"
    assert command("query", "out", sql, "--output", "best.csv")[0] == 0
    assert audit("deed5", "best.csv").cost == pytest.approx(best["best"][0], rel=1e-12)


def test_a_schedule_that_starts_late_draws_a_warning():
    with pytest.warns(InputWarning, match="starts at period 2"):
        assert read("hour,G1,G2,G3\n2,393.17,334.6,122.23\n3,320,280,100", DAY) == BOTH


@pytest.mark.parametrize(
    "text",
    [
        "1 393.17 334.6 122.23\n2 320 280 100\nCost: 18546442\nEmission = 12.5 lb\nSolver: PSO",
        "393.17\t334.6\t122.23\n320\t280\t100\nCost:\t18546442\nLoss: 0",
        "hour,G1,G2,G3\n1,393.17,334.6,122.23\n2,320,280,100\n\nTotal cost: 18,546,442",
        "hour,G1,G2,G3\n1,393.17,334.6,122.23\n2,320,280,100\nCost,18546442",
    ],
)
def test_results_may_follow_a_schedule(text):
    with pytest.warns(InputWarning, match="(?i)cost"):
        assert read(text, DAY) == BOTH
