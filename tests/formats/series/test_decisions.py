"""Tables of named decisions, as `audit` takes them."""

from pathlib import Path

import pandas as pd
import pytest

from support import DATA
from valvepoint import InputError, load_system
from valvepoint.formats.series.schedule import read_schedule

SYSTEM = load_system(DATA / "system_format_3")
WIDE = pd.read_csv(DATA / "system_format_3_decisions.csv")
LONG = WIDE.melt("period", var_name="name")


def read(text):
    Path("table.csv").write_text(text)
    return read_schedule("table.csv", SYSTEM)


def text_of(table, **form):
    return table.to_csv(index=False, **form)


@pytest.mark.parametrize(
    "text",
    [
        text_of(WIDE.iloc[::-1, ::-1], sep=";", decimal=","),
        "Our best\n\n" + text_of(WIDE.rename(columns=str.swapcase)),
        text_of(WIDE.rename(columns={"G1": "G1 (MW)", "C1.heat": "C1.heat (MWth)"})),
        text_of(WIDE.drop(columns=["period", "G1.on"])),
        "Our best\n" + WIDE.T.to_csv(header=False),
        text_of(LONG.sample(frac=1, random_state=0).assign(trial_id="a1")),
        text_of(LONG.assign(name=LONG["name"].str.lower()).rename(columns=str.title)),
    ],
    ids=["reversed", "titled", "measures", "bare", "in rows", "view", "long"],
)
def test_each_layout_gives_the_same_decisions(text):
    assert read(text) == pytest.approx(WIDE[[*SYSTEM.decisions.names]].to_numpy(), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (text_of(WIDE.drop(columns="T0.flow")), "lacks T0.flow"),
        (text_of(WIDE.iloc[:2]), "has 2 periods"),
        (text_of(WIDE.rename(columns={"E1": "E1 (kW)"})), "gives another measure"),
        (text_of(WIDE.assign(e1=0)), "gives E1 a second time"),
        (text_of(WIDE.assign(E1=[1, None, 1])), r"row 3, column \d+ \(E1\): the number is missing"),
        (text_of(LONG.iloc[:0]), "has no rows"),
        (text_of(LONG.iloc[1:]), "G1"),
        (text_of(pd.concat([LONG, LONG])), r"row \d+"),
        ("1,2,3\n4,5,6\n7,8,9\n", "needs a column for each decision"),
    ],
    ids=range(9),
)
def test_a_bad_table_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read(text)
