"""Printed results beside ours. The bounds of ed13 are 24169.9177 and, at 1800 MW, 17963.8292."""

from pathlib import Path

import pytest

from made_up import made_up
from valvepoint import InputError, InputWarning, load_report


def report(text, where=None, **keys):
    made_up(lambda t, rng: 24_200.0 + t["seed"], seed=range(2), **keys)
    Path("printed.csv").write_text(text)
    return load_report("out", published="printed.csv", where=where)


def test_each_value_below_the_bound_is_named_but_none_that_is_only_cut_short():
    rows = ["A,24164.06,24168.5", "B,24169.91,-", "C,2.416E+04,", "D,24169.90,24300"]
    rows += ["E,24100,", "F,24120,", "G,24250.5,24400"]
    found = report("System,Method,Best ($/h),Mean\n" + "".join(f"ED13,{row}\n" for row in rows))
    first, second = (text for text in found.findings if "printed" in text)
    assert "rules out 5 printed values. On ed13 w=1, where it is 24,169.9177 $: A's best" in first
    assert "A's mean of 24,168.5, D's best of 24,169.9, E's best of 24,100 and F's" in first
    assert "1 of 3 other printed best values. It falls short of B on ed13 w=1 and C" in second
    table = found.tables["published"]
    assert list(table["method"]) == ["E", "F", "C", "A", "D", "B", "fpa", "G"]
    assert table["note"][3] == "best and mean below the proven bound"
    assert "proven lower bound" in [
        t.get_text() for t in found.figures["published-ed13-w1"].legends[0].texts
    ]


def test_keys_choose_the_problem_and_a_blank_is_the_default():
    text = "system;demand;method;best\ned13;1800;A;17963,85\ned13;;B;24170,5\ned13;900;C;9000\n"
    found = report(text, demand="1800,2520")
    printed = found.tables["published"].query("source == 'printed'")
    assert printed[["problem", "best"]].to_numpy().tolist() == [
        ["ed13 demand=1800 w=1", 17963.85],
        ["ed13 demand=2520 w=1", 24170.5],
    ]
    assert "no problem for 1 printed result, of ed13 demand=900" in found.findings[-1]


def test_a_condition_moves_no_row_to_another_problem():
    found = report("system,method,best\ned13,A,24170\n", "demand = 1800", demand="1800,2520")
    assert "published" not in found.tables


def test_a_key_that_is_taken_for_granted_is_told():
    with pytest.warns(InputWarning, match=r"column 4 \(demnad\) is not used"):
        found = report("system,method,best,demnad\ned13,A,17970,1800\n", demand=1800)
    assert "taken to be for ed13 with demand=1800" in found.findings[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("system,method,cost\ned13,A,1", "has no column best"),
        ("system,method,best\ned13,A,low", r"row 2, column 3 \(best\): 'low' is not"),
        ("system,method,best\ned13,,1", "names no method"),
        ("system,method,best\ned40,A,1", "which has ed13 demand=900 w=1"),
        ("system,method,best\ned13,A,1", "fits 2 problems.*Add a column demand"),
        ("system,method,best,min\ned13,A,1,2", "two columns for best"),
    ],
)
def test_a_bad_table_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        report(text, demand="900,1800")


def test_a_printed_value_is_not_set_beside_a_problem_with_other_terms():
    with pytest.raises(InputError, match="which has ed13 unserved_price=9"):
        report("system,method,best\ned13,A,24170\n", unserved_price=9)
