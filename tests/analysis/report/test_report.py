import csv
from dataclasses import replace
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import valvepoint
from browser import open_page
from latex import overflows
from support import own_algorithm
from valvepoint.formats.folder import write_system

NAMES = ["<b>x</b>", "=1+1", "a_b%", "it's", r"$\bad{ & [#1] | ~^"]
pytestmark = pytest.mark.xdist_group("report")


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A study with awkward text as its system's name, its units' names, and a parameter."""
    folder = tmp_path_factory.mktemp("hostile")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        system = replace(valvepoint.load_system("deed5"), units=tuple(NAMES), cost_unit="$")
        write_system(system, Path("=1+1 <b>it's a_b%"))
        algorithm = own_algorithm("assert label != 'fails', '<b>x</b>'", label="")
        valvepoint.run_study(
            system="=1+1 <b>it's a_b%",
            algorithm=[algorithm, "de"],
            weight=[0.5, 1],
            seed=range(3),
            max_evaluations=500,
            executor="serial",
            tracking="none",
            output="<b>study",
            **{"algorithm.label": [*NAMES, "fails"]},
        )
    return folder / "<b>study"


def test_the_page_is_whole_offline_and_shows_names_as_text(hostile):
    address = (hostile / "report.html").as_uri()
    with open_page(address) as (page, errors, requests):
        text = page.text_content("body")
        assert all(f"label={name}" in text for name in NAMES)
        assert page.locator("b").count() == 0 and page.locator("script").count() == 1
        widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
        links = page.eval_on_selector_all(".findings a", "all => all.map(a => a.hash)")
        assert links and all(page.locator(f"{link} table").count() == 1 for link in links)
        page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
        page.set_viewport_size({"width": 390, "height": 720})
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert len(widths) == len(list(hostile.glob("figures/*.pdf"))) > 8 and all(widths)
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_no_cell_of_a_csv_file_is_a_formula(hostile):
    paths = list(hostile.rglob("*.csv"))
    cells = [cell for path in paths for row in csv.reader(path.open()) for cell in row]
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_the_latex_tables_compile_and_fit(hostile):
    tables = "\n\n".join(path.read_text() for path in hostile.glob("tables/*.tex"))
    assert r"\textless{}b\textgreater{}x" in tables and r"a\_b\%" in tables
    assert r"\textbf{" in tables
    assert overflows(tables) == []


def test_the_workbook_has_every_table_with_numbers_as_numbers_and_text_as_text(hostile):
    book = openpyxl.load_workbook(hostile / "report.xlsx")
    files = {row[2]: row[0] for row in list(book["contents"].values)[1:]}
    assert set(files) == {f"tables/{path.name}" for path in hostile.glob("tables/*.csv")}
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} <= {"s", "inlineStr", "n", "b"}
    assert "=1+1" in [cell.value for cell in cells]
    sheet = pd.read_excel(hostile / "report.xlsx", files["tables/summary.csv"], engine="openpyxl")
    exact = pd.read_csv(hostile / "tables" / "summary.csv")
    assert list(sheet["best"]) == pytest.approx(list(exact["best"]), rel=1e-14, nan_ok=True)
    assert set(sheet["measure"]) == {"$", "$ and lb"}


def test_markdown_rows_keep_their_cells(hostile):
    lines = (hostile / "tables" / "summary.md").read_text().splitlines()
    assert {line.replace(r"\|", "").count("|") for line in lines} == {10}
    assert "<b>" not in "".join(lines).replace(r"\<", "")


def test_the_best_schedule_passes_the_audit(hostile):
    summary = valvepoint.load_summary(hostile).query("weight == 1")
    (path,) = hostile.glob("schedules/*-w1.csv")
    system = hostile / "systems" / summary["system_id"].iloc[0]
    found = valvepoint.audit(system, path, tolerance=1e-6)
    assert found.passed and found.cost == summary["best"].min()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"constraints": "penalty", "polish": "none"},
        {"constraints": "penalty", "polish": ["none", "sqp"], "algorithm": ["nsga2", "pairdp"]},
        {"algorithm": "failing"},
    ],
    ids=["all infeasible", "mixed", "all failed"],
)
def test_awkward_studies_have_a_report(study, keys):
    if keys.get("algorithm") == "failing":
        keys = {"algorithm": own_algorithm("1 / 0", iterations=1)}
    study("algorithm.iterations=3", system="ceed10", report=True, **keys)
    assert "Best, mean and worst" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_new_report_removes_its_outdated_files_and_no_others(study, command):
    study(system="ceed3", max_evaluations=100, report=True)
    Path("out/figures/mine.png").touch()
    study(system="ceed3", demand=500, max_evaluations=100, report=True)
    assert sorted(path.name for path in Path("out/schedules").iterdir()) == [
        "ceed3-demand400-w1.csv",
        "ceed3-demand500-w1.csv",
    ]
    assert Path("out/figures/mine.png").exists()
