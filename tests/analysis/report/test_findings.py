"""Each test plants an answer in made-up results, and reads the report's finding."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from made_up import made_up
from support import BARE, own_system
from valvepoint import load_report

BASE = 25_000.0


def findings(*folders, **options):
    return "\n".join(load_report(*folders or ["out"], **options).findings)


def test_a_shift_is_found_with_its_size():
    made_up(
        lambda t, rng: BASE * (1 + 0.02 * (t["algorithm"] == "fpa")) + rng.normal(0, 5),
        algorithm="de,fpa",
    )
    assert "de wins. Against fpa, its mean of 2" in findings()
    assert "is 2% lower (p < 0.001)" in findings()
    assert "within 3.4% of the proven lower bound of 24,169.92" in findings()


def test_equal_methods_have_no_winner():
    made_up(lambda t, rng: BASE + rng.normal(0, 50), algorithm="de,fpa,pso")
    assert "no difference was shown between" in findings()
    assert not [word for word in ("wins", "beats", "budget") if word in findings()]


def test_too_few_seeds_are_not_called_a_tie():
    made_up(
        lambda t, rng: BASE + 900 * (t["algorithm"] == "de") + rng.random(),
        algorithm="de,fpa",
        seed=range(3),
    )
    assert "with so few seeds no test could show one" in findings()


def test_a_small_shift_between_two_polishes_of_one_search_shows_only_when_paired():
    def outcome(trial, rng):
        searched = BASE + rng.normal(0, 300)
        gain = 1 + rng.random() if trial["polish"] == "sqp" else 0
        return {"value": searched - gain, "value_before_polish": searched}

    (test,) = load_report(made_up(outcome, polish="none,sqp")).tables["tests"].itertuples()
    assert (test.method, test.test, test.verdict) == ("fpa+sqp", "Wilcoxon, paired", "better")
    assert -2 < test.difference_low < test.difference_high < -1
    assert "fpa+sqp wins" in findings()


def test_a_win_that_the_budget_bought_is_undone_at_the_common_budget(command):
    def outcome(trial, rng):
        spent, pace = (100_000, 1.0) if trial["algorithm"] == "de" else (1000, 0.5)
        counts = np.geomspace(10, spent, 50).round()
        values = BASE + rng.normal(0, 1) + pace * 1e4 / np.sqrt(counts)
        history = [
            {"evaluations": int(c), "seconds": 1.0, "value": v}
            for c, v in zip(counts, values, strict=True)
        ]
        return {"value": values[-1], "evaluations": spent, "history": history}

    made_up(outcome, algorithm="de,fpa")
    said = command("report", "out")[1]
    assert "de wins" in said and "with 100× the evaluations" in said
    assert "de had 100,000 evaluations and fpa had 1,000" in said
    assert "de beats fpa as they ran, but at 1,000 evaluations each, fpa beats de" in said
    assert "100× the evaluations" in Path("out/tables/tests.md").read_text()


@pytest.mark.parametrize(("spent", "warned"), [(1090, False), (1110, True)])
def test_budgets_differ_from_ten_percent(spent, warned):
    made_up(
        lambda t, rng: {"value": BASE, "evaluations": spent if t["algorithm"] == "de" else 1000},
        algorithm="de,fpa",
    )
    assert ("The budgets differ" in findings()) == warned


def test_an_unbalanced_grid_shows_no_false_optimum():
    """The true optimum is 20. Pooled, 40 would win: it alone skips the bad step_scale."""

    def outcome(trial, rng):
        if (trial["population"], trial["step_scale"]) != (40, 1):
            return (
                BASE + 3000 * trial["step_scale"] + 5 * abs(trial["population"] - 20) + rng.normal()
            )

    made_up(outcome, **{"algorithm.population": "100,10,20,40", "algorithm.step_scale": "0.1,1"})
    report = load_report("out")
    rows = report.tables["parameters"].query("parameter == 'population'")
    assert list(rows["setting"]) == ["10", "20", "40", "100"]
    assert set(rows["held"]) == {"step_scale=0.1"}
    truth = BASE + 300 + np.array([50, 0, 100, 400])
    assert (rows["mean_low"] - 0.5 < truth).all() and (truth < rows["mean_high"] + 0.5).all()
    assert "the mean is least at 20" in findings()
    (name,) = (name for name in report.figures if name.startswith("map-of"))
    assert [t.get_text() for t in report.figures[name].axes[0].texts].count("not run") == 1


def test_an_average_that_hides_the_best_cell_says_so():
    costs = {(10, 0.1): 100, (20, 0.1): 100, (10, 1): 0, (20, 1): 900, (30, 0.1): 100, (30, 1): 900}
    keys = {"algorithm.population": "10,20,30", "algorithm.step_scale": "0.1,1"}
    made_up(lambda t, rng: BASE + costs[t["population"], t["step_scale"]] + rng.normal(), **keys)
    assert "the mean is least at 0.1" in findings() and "the best single cell has 1." in findings()


def test_an_unfinished_study_says_so():
    made_up(lambda t, rng: BASE if t["seed"] < 5 else None)
    assert "out is unfinished: it holds 5 of 20 trials" in findings()


def test_iterations_that_the_budget_sets_are_no_swept_parameter():
    made_up(
        lambda t, rng: BASE + rng.normal(),
        max_evaluations=1000,
        **{"algorithm.population": "10,20"},
    )
    assert set(load_report("out").tables["parameters"]["parameter"]) == {"population"}
    assert "No effect of population was shown" in findings()


def test_what_the_search_adds_under_each_polish():
    def outcome(trial, rng):
        searched = BASE * (1.1 if trial["algorithm"] == "random" else 1.045) + rng.normal(0, 9)
        value = searched if trial["polish"] == "none" else BASE + rng.normal(0, 9)
        return {"value": value, "value_before_polish": searched}

    first, *rest = load_report(made_up(outcome, algorithm="random,fpa", polish="none,sqp")).findings
    assert (
        "fpa lowers the mean by 5% with no polish (p < 0.001); shows no difference under sqp"
        in first
    )
    assert any(text.startswith("The polish hides the search") for text in rest)


def test_lucky_feasible_trials_win_nothing(command):
    def outcome(trial, rng):
        if trial["algorithm"] == "de":
            return {"value": BASE, "feasible": trial["seed"] < 2}
        return {"error": "Timeout"} if trial["seed"] == 0 else BASE + 100 + rng.random()

    said = command("report", made_up(outcome, algorithm="de,fpa"))[1]
    assert "fpa wins" in said and "feasible in 19 of 19 trials against 2 of 20" in said
    assert "1 trial of fpa failed" in said and "18 trials of de found no feasible" in said
    de = next(
        row for row in Path("out/tables/summary.md").read_text().splitlines() if "| de |" in row
    )
    assert de.count("**") == 2  # its best, and neither its mean nor its worst


def test_wins_and_ranks_across_problems():
    def outcome(trial, rng):
        de = -50 if trial["demand"] < 1500 else 50 * (trial["demand"] > 1750)
        return BASE + {"de": de, "fpa": 0, "pso": 200}[trial["algorithm"]] + trial["seed"]

    made_up(outcome, algorithm="de,fpa,pso", demand="range(900,1900,100)", seed=range(8))
    report = load_report("out", reference="fpa")
    assert "de has 6/3/1" in "\n".join(report.findings) and "pso has 0/0/10" in "\n".join(
        report.findings
    )
    assert any("the ranks differ" in text and "ahead of pso." in text for text in report.findings)
    assert "critical-difference" in report.figures
    assert report.tables["summary"]["problem"].iloc[0] == "ed13 demand=900 w=1"


def test_the_target_is_the_median_of_all_methods_also_those_not_drawn():
    made_up(
        lambda t, rng: BASE + t["population"],
        seed=range(2),
        **{"algorithm.population": "range(10,29)"},
    )
    title = load_report("out").figures["time-to-target-ed13-w1"].axes[0].get_title()
    assert title.startswith("Time to reach 25019 ")
    assert title.endswith("(16 of 19 methods)")


def test_like_findings_merge_and_the_winner_goes_first():
    def outcome(trial, rng):
        lead = {900: 0, 1000: 0, 1800: 250, 2520: 500}[trial["demand"]]
        return BASE - lead * (trial["algorithm"] == "de") + trial["seed"]

    made_up(outcome, algorithm="de,fpa", demand="900,1000,1800,2520", seed=range(8))
    first, *rest = load_report("out").findings
    assert first == (
        "On ed13 demand=1800 w=1 and ed13 demand=2520 w=1, de wins. Against the next best, the "
        "winner's mean is 1% to 2% lower (p < 0.001)."
    )
    assert "no difference was shown between the methods" in rest[-1] and len(rest) == 2


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"algorithm": "de,fpa"}, {"algorithm.population": "30,60"}])
def test_three_seeds_of_two_constants_show_nothing(keys):
    report = load_report(made_up(lambda t, rng: BASE + t["population"], seed=range(3), **keys))
    assert report.tables["tests"]["p"].item() == pytest.approx(0.1)
    if "algorithm" not in keys:
        assert list(report.tables["parameters"]["p"]) == pytest.approx([0.1, 0.1])
    assert not [word for word in ("wins", "matters") if word in findings()]


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_effect_that_reverses_on_another_problem_says_so(sign):
    def outcome(trial, rng):
        return BASE + trial["population"] * (sign if trial["demand"] > 1800 else 1) + rng.normal()

    made_up(outcome, demand="1800,2520", **{"algorithm.population": "10,20"})
    said = "The effect reverses on ed13 demand=2520 w=1, where 20 is better than 10."
    assert (said in findings()) == (sign < 0)
    assert ("An effect is shown on 2 of 2 problems." in findings()) == (sign > 0)


def test_a_value_below_the_bound_is_an_alarm_before_all_else():
    made_up(lambda t, rng: 24_000 + 900 * (t["algorithm"] == "de"), algorithm="de,fpa")
    assert findings().startswith("Alarm: on ed13 w=1, fpa has 24,000.00 $, which is 170 below")
    summary = pd.read_parquet("out/summary.parquet")
    assert summary[["lower_bound", "gap_to_bound"]].isna().all(axis=None)
    assert list(summary["refuted_bound"]) == pytest.approx([24169.91] * 2, abs=0.01)
    assert "within" not in findings()


def test_the_distance_from_the_bound_counts_the_problems_that_it_leaves_out():
    def outcome(trial, rng):
        return {"value": BASE, "feasible": trial["demand"] > 1000}

    made_up(outcome, demand="900,1000,1800,2000,2520", seed=0)
    assert "On 2 of 5 problems, the best schedule is within 40% of" in findings()
    assert "Of the others, 2 have no feasible schedule and 1 has no bound." in findings()


@pytest.mark.slow
def test_more_points_on_the_same_curve_win_no_hypervolume():
    def outcome(trial, rng):
        along = np.linspace(0, 1, 41 if trial["algorithm"] == "de" else 5)
        costs = 120_000 + 1000 * along + rng.normal(0, 3)
        front = [{"cost": c, "emission": 5000 - 500 * a} for c, a in zip(costs, along, strict=True)]
        return {"value": costs[0], "emission": 5000.0, "front": front}

    report = load_report(made_up(outcome, system="ceed3", algorithm="de,fpa"))
    verdicts = report.tables["indicator_tests"].set_index("indicator")["verdict"]
    assert verdicts["hypervolume"] == "better"
    means = report.tables["indicators"].groupby("method")["hypervolume_at_equal_size"].mean()
    assert means["de"] == pytest.approx(means["fpa"], abs=0.004)
    assert "with each front thinned to 5 points" in findings()
    assert "de has 41 points a seed and fpa has 5" in findings()


@pytest.mark.slow
def test_fronts_that_are_far_from_the_reference_have_no_leader_by_hypervolume():
    def outcome(trial, rng):
        front = [{"cost": 120_000 + rng.random(), "emission": 5000.0}]
        front.append({"cost": 121_000.0, "emission": 4900.0})
        return {"value": front[0]["cost"], "emission": 5000.0, "front": front}

    made_up(outcome, system="ceed10", algorithm="de,fpa")
    assert "Go by IGD+" in findings() and "greatest median" not in findings()


@pytest.mark.parametrize(
    ("algorithms", "kept", "warned"),
    [("de,pymoo", False, True), ("de,pymoo", True, False), ("random,pymoo", False, False)],
)
def test_a_mix_of_kept_and_dropped_repairs_draws_a_caution(algorithms, kept, warned):
    def outcome(trial, rng):
        parameters = json.loads(trial["parameters"])
        parameters |= {"keep_repaired": True} if kept and "name" in parameters else {}
        return {"value": BASE, "parameters": json.dumps(parameters)}

    made_up(outcome, algorithm=algorithms, seed=0)
    assert ("stay in the population of de, and not in that of pymoo" in findings()) == warned


def test_unequal_budgets_beside_a_problem_with_one_search():
    def outcome(axes, rng):
        if axes["algorithm"] == "de":
            return {"value": 25_000 + rng.random(), "evaluations": 5000}
        return 25_100 + rng.random() if axes["demand"] == 2520 else None

    made_up(outcome, algorithm="de,fpa", demand="1800,2520", seed=range(4))
    tests = load_report("out").tables["tests_at_common_budget"]
    assert list(tests["problem"]) == ["ed13 demand=2520 w=1"]


def test_a_gap_to_a_bound_near_zero_is_not_spelled_out(study, command):
    own_system(
        units="unit,p_min,p_max,cost_const,cost_linear\nA,0,9,-0.999999,1\nB,0,9,0,50\n", demand=1
    )
    keys = "system=plant", "algorithm=random", "bounds=true", "polish=none", "max_evaluations=1"
    status, shown, _ = command("run", *keys, "executor=serial", *BARE)
    assert status == 0 and ">1000%" in shown
    report = load_report("out", figures=[])
    page = report.write("paper").read_text()
    assert any(">1000% above the proven lower bound" in text for text in report.findings)
    assert not re.search(r"\d{5}[\d.,]*%", re.sub(r"\.\d+", "", shown + page))
