"""Names stay text, in a study file and on the command line."""

from pathlib import Path

import pytest

from support import FLEET, own_system
from valvepoint.study.plan.hydra_config import Library
from valvepoint.study.plan.request import make_request

NAMES = ["NO", "010", "on", "1.10", "1_000", "1e3", "0x1F", "12:30", "2024-01-01", "True", ".inf"]


def request(text):
    Path("own.yaml").write_text(text)
    return make_request({"study": "own.yaml"})


def test_names_stay_as_they_are_written():
    listed = ", ".join(NAMES)
    singles = "".join(f"  - outage: {name}\n    system: {name}\n" for name in NAMES)
    scales = ", ".join(f"{name}: 1.5" for name in NAMES)
    found = request(
        f"grids:\n{singles}  - outage: [{listed}, [{listed}], null]\n"
        f"    scale: {{cost: {{{scales}}}}}\n"
    )
    assert [(g["outage"], g["system"]) for g in found.grids[:-1]] == [([n], [n]) for n in NAMES]
    assert found.grids[-1]["outage"] == [*NAMES, "+".join(NAMES), "none"]
    assert all(found.grids[-1][f"scale.cost.{name}"] == [1.5] for name in NAMES)
    assert Library().sweep("outage", f"[{listed}],[Big Bend],null") == [NAMES, ["Big Bend"], None]
    assert Library().sweep("system", listed) == NAMES


def test_settings_through_a_defaults_list_and_an_anchor():
    Path("base.yaml").write_text(
        "executor: {account: 007, time: 2:00:00}\nexperiment: NO\noutput: 2024\n"
        "copies: &n 3\noutage: *n\nperiodic: yes\nalgorithm: {output: 010, flag: NO}\n"
    )
    found = request("defaults: [base, _self_]\n")
    settings, (grid,) = found.settings, found.grids
    assert (settings.executor_account, settings.executor_time) == ("007", "2:00:00")
    assert (settings.experiment, settings.output) == ("NO", Path("2024"))
    assert (grid["copies"], grid["outage"], grid["periodic"]) == ([3], ["3"], [True])
    assert (grid["algorithm.output"], grid["algorithm.flag"]) == ([8], [False])  # as they were


def test_the_unit_that_is_named_goes_out(study):
    own_system(units=FLEET.replace("G2", "010").replace("G3", "NO") + "8,0,400,0,9,0.002\n")
    Path("own.yaml").write_text("system: plant\noutage: [NO, 010]\nalgorithm: auto\n")
    assert set(study(study="own.yaml")["outage"]) == {"NO", "010"}


def test_a_fault_in_a_file_names_its_line():
    with pytest.raises(ValueError, match=r"own\.yaml\", line 3"):
        request("# a comment\nseed: 1\nseed: 2\n")
