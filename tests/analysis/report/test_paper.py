"""What goes into a paper: the table of problems by methods, figures, and exported histories."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from latex import overflows
from made_up import made_up
from support import own_algorithm
from valvepoint import InputError, InputWarning, load_report, load_results
from valvepoint.analysis.report.exports.latex import as_latex
from valvepoint.analysis.report.figures.canvas import take_title
from valvepoint.analysis.report.figures.looks import looks_of
from valvepoint.analysis.report.section import Shown
from valvepoint.analysis.report.tables import cells, telling_decimals

ED13 = 24169.917684089  # the proven bound


def rows_of(path):
    lines = Path(path).read_text().replace("\u00a0", " ").splitlines()
    return [line[2:-2].split(" | ") for line in lines]


def test_the_comparison_has_signs_counts_ranks_and_enough_digits(command):
    def outcome(trial, rng):
        lead = {"de": -0.002 * (trial["demand"] == 2700), "fpa": 0, "pso": 0.003}
        return 623.83 + lead[trial["algorithm"]] + 0.0001 * trial["seed"]

    made_up(outcome, system="mf10", demand="2600,2700", algorithm="de,fpa,pso", seed=range(7))
    assert command("report", "out", "--reference", "fpa", "--figures", "distance")[0] == 0
    header, _, *rows = rows_of("out/tables/comparison.md")
    assert header == ["problem", "fpa (reference)", "de", "pso"]
    assert rows[0][2] == "**623.83030 ± 0.00022 =**"
    assert rows[1] == [
        r"mf10 demand=2700 w=1 (\$)",
        "623.83030 ± 0.00022",
        "**623.82830 ± 0.00022 +**",
        "623.83330 ± 0.00022 −",
    ]
    assert [row[2:] for row in rows[2:5]] == [["1", "0"], ["1", "0"], ["0", "2"]]
    assert rows[5] == ["mean rank", "1.75", "1.25", "3.00"]
    assert rows[6:8] == [["R+", "", "1", "0"], ["R−", "", "0", "3"]]
    frame = pd.read_csv("out/tables/comparison.csv")
    assert (frame["de mean"][1], frame["de verdict"][1]) == (pytest.approx(623.8283), "better")
    header, _, *rows = rows_of("out/tables/summary.md")
    assert header[2] == r"best (\$)" and rows[3][2] == "**623.828**"
    assert [path.name for path in Path("out/figures").glob("*.png")] == ["distance.png"]


@given(st.lists(st.floats(0.1, 1e7), min_size=2, max_size=6, unique=True))
def test_values_that_are_not_tied_print_differently(values):
    values = np.sort(values)
    texts = np.array([f"{value:.{telling_decimals(values)}f}" for value in values])
    assert (texts[1:] != texts[:-1])[np.diff(values) > 2e-8 * values[-1]].all()


def test_each_problem_has_its_own_digits():
    frame = pd.DataFrame({"problem": list("aab"), "std": [0.0, 23.8, 2.5], "p": [1, 0.02, 1e-9]})
    assert [row[1:] for row in cells(frame)] == [
        ["0.00", "1.0000"],
        ["23.80", "0.0200"],
        ["2.5000", "<0.0001"],
    ]


def test_a_small_problem_lends_a_large_one_no_digits():
    def outcome(trial, rng):
        return {"mf10": 623.83 + 1e-4 * rng.random(), "ed140": 1.66e6 + 1e4 * rng.random()}[
            trial["system"]
        ]

    made_up(outcome, system="mf10,ed140", algorithm="de,fpa", seed=range(4))
    load_report("out", figures=[]).write("out")
    for name in ("comparison", "summary"):
        text = Path(f"out/tables/{name}.md").read_text()
        assert re.search(r"623\.830\d\d", text) and not re.search(r"166\d{4}\.\d{3}", text)


def test_friedman_and_wilcoxon_across_problems_equal_scipys():
    def outcome(trial, rng):
        lead = {"de": 0, "fpa": 40, "pso": 60}[trial["algorithm"]]
        return 10 * trial["demand"] + lead + 100 * rng.random()

    made_up(outcome, demand="range(1000,1800,100)", algorithm="de,fpa,pso", seed=0)
    report = load_report("out", reference="fpa")
    values = load_results("out").pivot(index="demand", columns="algorithm", values="value")
    statistic = stats.friedmanchisquare(*values.to_numpy().T).statistic
    assert report.tables["ranks"]["friedman_statistic"][0] == pytest.approx(statistic)
    assert any(f"Friedman's statistic {statistic:.2f}, p" in text for text in report.findings)
    gains = (values["fpa"] - values["de"]) / values[["de", "fpa"]].max(axis=1)
    row = report.tables["wins"].set_index("method").loc["de"]
    assert row["r_plus"] == stats.wilcoxon(gains, alternative="greater").statistic
    assert row["r_plus"] + row["r_minus"] == 36
    assert row["p"] == pytest.approx(stats.wilcoxon(gains).pvalue)


RIVALS = "abc,de,fpa,ga,gwo,jaya,jso,lshade,pso,random,tlbo,woa"


def test_thirteen_methods_are_all_drawn_and_fit_a_page_with_the_users_first():
    mine = own_algorithm(name="zeal")
    keys = {"system": "ed13", "demand": "1800,2520", "max_evaluations": 1000, "seed": range(3)}
    made_up(lambda _, rng: 25_000 + 300 * rng.random(), algorithm=f"{RIVALS},{mine}", **keys)
    report = load_report("out", figures="convergence-*2520*")
    (figure,) = report.figures.values()
    (legend,) = figure.legends
    assert len(legend.get_texts()) == 13 and legend.get_texts()[0].get_text() == "zeal"
    for feature in ("get_color", "get_marker"):
        assert len({getattr(line, feature)() for line in legend.legend_handles}) == 13
    assert "lower bound, 24169.918" in " ".join(figure.axes[0].get_ylabel().split())
    report.write("paper")
    header, _, first, *others = rows_of("paper/tables/comparison.md")
    assert (header[0], first[0], len(others)) == ("method", "zeal (ours, reference)", 12)
    assert overflows(Path("paper/tables/comparison.tex").read_text()) == []


def test_methods_are_chosen_ordered_and_renamed_everywhere(command):
    made_up(descending, algorithm="de,fpa,pso", polish="local_sqp", seed=range(2))
    names = {"pso+local_sqp": "PSO-SQP", "de": "DE"}
    report = load_report("out", methods="PSO-SQP,de", rename=names)
    assert list(report.tables["summary"]["method"]) == ["PSO-SQP", "DE+local_sqp"]
    (legend,) = report.figures["convergence-ed13-w1"].legends
    assert [text.get_text() for text in legend.get_texts()] == ["PSO-SQP", "DE"]
    status, _, error = command("report", "out", "--methods", "de,gsa")
    assert status == 2 and "gsa" in error and "fpa+local_sqp" in error


def test_a_figures_file_has_no_title_and_many_problems_get_their_figures_on_request():
    made_up(descending, demand="range(1000,1500,100)", seed=range(2))
    report = load_report("out")
    figure = report.figures["convergence-ed13-demand1000-w1"]
    assert take_title(figure).startswith("Convergence") and not figure.axes[0].get_title()
    written = [p for section in report._sections for p in section.pictures if not p.on_request]
    assert sum(picture.name.startswith("schedule") for picture in written) == 1
    load_report("out", figures="schedule-*1400*").write("paper")
    (title,) = pd.read_csv("paper/figures/captions.csv")["title"]
    assert title == "Best schedule: ed13 demand=1400 w=1"


def test_rounding_is_no_finding():
    def outcome(trial, rng):
        gain = {"de": 2e-11, "fpa": 50}[trial["algorithm"]]
        return {"value": 25_000.0, "value_before_polish": 25_000 + gain}

    made_up(outcome, algorithm="de,fpa", polish="local_sqp", seed=range(2))
    assert "(0 $ to 50.00 $)" in " ".join(load_report("out").findings)


def test_a_long_and_wide_table_breaks_and_loses_no_cell():
    header = ["problem", "note", *(f"WOA+local_sqp population={k}" for k in range(12))]
    rows = [
        [f"{'M' * 50} {row}", "a long reason, " * 9, *(f"{row}{k:02d}7.25" for k in range(12))]
        for row in range(100, 170)
    ]
    text = as_latex(Shown(header, [False] * 2 + [True] * 12, rows, [[True] * 14] * 70))
    assert overflows(text) == []
    assert all(text.count(cell) == 1 for row in rows for cell in row[2:])


def test_a_method_has_one_look_in_every_figure():
    def outcome(trial, rng):
        if (trial["algorithm"], trial["demand"]) != ("de", 1800):
            return 25_000 + 300 * rng.random()

    made_up(outcome, algorithm="de,fpa,pso", demand="1800,2520", seed=range(3))
    seen = {}
    names = ["distance", "convergence", "time-to-target"]
    for figure in load_report("out", figures=names).figures.values():
        (legend,) = figure.legends
        for line, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            seen.setdefault(text.get_text(), set()).add((line.get_color(), line.get_marker()))
    looks = [seen[name] for name in ("de", "fpa", "pso")]
    assert list(map(len, looks)) == [1, 1, 1] and len(set.union(*looks)) == 3


@given(st.integers(1, 16), st.integers(1, 4))
def test_no_two_methods_look_alike(searches, polishes):
    rows = [(f"s{s}+{p}", f"s{s}", str(p)) for s in range(searches) for p in range(polishes)]
    looks = looks_of(pd.DataFrame(rows, columns=["method", "search", "polish"]))
    assert len({(looks[m]["color"], looks[m]["marker"]) for m, _, _ in rows}) == len(rows)


def descending(trial, rng):
    """2% above the bound meets 4 of the 21 targets, and 0.02% meets 14."""
    values = ED13 * np.array([1.5, 1.02, 1.0002 if trial["seed"] else 1.02])
    points = zip((10, 100, 1000), values, strict=True)
    history = [{"evaluations": count, "seconds": 1.0, "value": value} for count, value in points]
    return {"value": values[-1], "history": history}


def test_the_share_of_targets_and_convergence_on_linear_axes():
    figures = load_report(made_up(descending, seed=range(2)), linear_axes=True).figures
    counts, shares = figures["ecdf"].axes[0].lines[0].get_data()
    assert set(shares[counts < 99]) == {0}
    assert shares[(counts > 101) & (counts < 999)] == pytest.approx(100 * 4 / 21)
    assert (counts[-1], shares[-1]) == pytest.approx((1000, 100 * (4 + 14) / 42))
    (panel,) = figures["convergence-ed13-w1"].axes
    assert (panel.get_xscale(), panel.get_yscale()) == ("linear", "linear")
    assert panel.lines[0].get_ydata()[0] == pytest.approx(1.5 * ED13)


@pytest.mark.slow
def test_iohinspector_reads_the_export(study, command):
    import iohinspector

    study(system="ed13,ceed10", algorithm="de,fpa", seed=range(3), max_evaluations=3000)
    assert command("report", "out", "--ioh", "--figures", "ecdf")[0] == 0
    (manager := iohinspector.DataManager()).add_folder("out/ioh")
    runs = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    ends = runs.groupby(["function_name", "algorithm_name", "run_id"]).last()
    trials = load_results("out").sort_values(["system", "algorithm", "seed"])
    assert list(ends["raw_y"]) == pytest.approx(list(trials["value_before_polish"]), rel=1e-8)
    assert list(ends["best_y"]) == list(ends["raw_y"])
    assert list(ends["evaluations"]) == list(trials["evaluations"])
    assert ends.loc["ed13 w=1", "excess"].to_numpy() == pytest.approx(
        ends.loc["ed13 w=1", "raw_y"].to_numpy() / ED13 - 1
    )


def test_the_exported_dimension_counts_every_decision(study):
    study(system="chp4", algorithm="de", polish="none", max_evaluations=300)
    load_report("out", figures=[]).write("out", ioh=True)
    # The power of a unit and of two cogeneration units, and the heat of those two and a boiler.
    assert '"dimension": 6' in Path("out/ioh/de/IOHprofiler_f1.json").read_text()


def test_an_export_of_no_history_is_refused():
    with pytest.raises(InputError, match="Leave out --ioh"):
        load_report(made_up(descending, constraints="penalty", seed=0)).write("out", ioh=True)


def test_a_workbook_of_the_users_own_is_left_alone():
    Path(made_up(descending, seed=0), "report.xlsx").write_text("mine")
    for _ in range(2):
        with pytest.warns(InputWarning, match="left as it is"):
            load_report("out", figures=[]).write("out")
    assert Path("out/report.xlsx").read_text() == "mine"
