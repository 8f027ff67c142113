"""The manual's examples run, and print what the pages say."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot as plt

from support import ROOT, environment, own_system

DOCS = ROOT / "docs"
QUICK = ["executor=serial", "tracking=none", "report=false"]


def blocks(page):
    """Each block of code: its language, its text, and the output that is shown right below it."""
    pattern = r"```(sh|python)\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    return re.findall(pattern, (DOCS / page).read_text(), re.S)


@pytest.mark.parametrize(
    "page",
    [
        "own-terms.md",
        pytest.param("families.md", marks=pytest.mark.slow),
        pytest.param("commitment.md", marks=pytest.mark.slow),
    ],
)
def test_a_pages_commands_print_what_it_shows(page, command):
    shutil.copytree(DOCS / "examples", "docs/examples")
    compared = 0
    for language, code, shown in blocks(page):
        if language == "python":
            exec(compile(code, page, "exec"), {"__name__": "page"})
            continue
        for line in code.splitlines():
            words = shlex.split(line)[1:]
            status, printed, error = command(*words, *(QUICK if words[0] == "run" else []))
            assert status == 0, error
        if shown and words[0] == "query":
            assert printed.split() == shown.split()
            compared += 1
    assert compared >= 2


@pytest.mark.parametrize("example", ["energy_limit.py", "vehicle_charging.py"])
def test_the_page_on_terms_shows_the_shipped_examples(example):
    assert (DOCS / "examples" / example).read_text() in (DOCS / "own-terms.md").read_text()


def test_the_notebook_prints_what_it_shows_and_draws_the_trade_off(capsys):
    cells = json.loads((DOCS / "examples" / "dataframe_to_figure.ipynb").read_text())["cells"]
    names = {}
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        exec("".join(cell["source"]), names)
        shown = "".join("".join(output.get("text", "")) for output in cell["outputs"])
        assert capsys.readouterr().out.split() == shown.split()
    emission, cost = names["axes"].lines[0].get_xydata().T
    plt.close("all")
    assert (emission[0], cost[0]) == pytest.approx(
        (names["solution"].emission, names["solution"].cost)
    )
    assert (emission[1:] < emission[:-1]).all() and (cost[1:] > cost[:-1]).all()


_WITH_THE_NEW_TERM = """
import valvepoint.model.terms
from purchases import Purchases

valvepoint.model.terms.BUILT_IN += (Purchases,)

import pytest
from valvepoint import InputError, audit, solve

without, proven = solve(SYSTEM, "auto", outage="purchases"), solve(SYSTEM, "auto")
searched = solve(SYSTEM, "de", max_evaluations=500)
assert without.cost == pytest.approx(8194.356, abs=1e-3) and proven.gap_to_bound < 1e-6
assert proven.decisions["North"].item() == pytest.approx(60)
assert searched.feasible and searched.cost == pytest.approx(proven.cost)
assert solve(SYSTEM, "auto", scale={"cost.North": 9}).cost == pytest.approx(without.cost)
more = proven.decisions + [-10, 0, 0, 10]
assert [each.constraint for each in audit(SYSTEM, more).violations] == ["purchased_energy"]
with pytest.raises(InputError, match="purchases"):
    solve(SYSTEM, "pairdp")
"""


def test_a_new_built_in_term_needs_only_its_file_and_its_place_in_the_list():
    ((_, code, _),) = blocks("contributing.md")
    Path("purchases.py").write_text(code)
    system = own_system()
    Path(system, "purchases.csv").write_text("seller,limit,energy,price\nNorth,100,60,2\n")
    script = f"SYSTEM = {str(system)!r}\n{_WITH_THE_NEW_TERM}"
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_index_lists_every_page():
    for index, prefix in ((DOCS / "README.md", ""), (ROOT / "README.md", "docs/")):
        pages = {page.name for page in DOCS.glob("*.md")} - {"README.md"}
        assert [page for page in pages if f"]({prefix}{page})" not in index.read_text()] == []


def test_every_link_to_a_section_finds_it():
    def anchors(page):
        text = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
        headings = re.findall(r"^#+ (.*)", text, re.M)
        return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}

    broken = [
        (page.name, file, anchor)
        for page in (ROOT / "README.md", *DOCS.glob("*.md"))
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text())
        if anchor not in anchors(page.parent / file if file else page)
    ]
    assert broken == []


def test_a_shell_can_read_every_command():
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        script = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.S))
        read = subprocess.run(["sh", "-n"], input=script, capture_output=True, text=True)
        assert read.returncode == 0, (page.name, read.stderr)
