"""A study with rivals: ranks, wins and losses that are known in advance."""

from pathlib import Path

import pytest

from support import BARE, stored
from valvepoint import InputError, load_report, load_summary, tune
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.store.references.records import known_lower_bound

# It finds the optimum of the convex ceed3, and on ed13 it guesses once.
MINE = """
def mine(problem, rng, population=1):
    problem.log(pace=1.0)
    if problem.size == 3:
        problem.descend(problem.sample(rng, 1))
    {on_ed13}
    problem.log(pace=2.0)
"""
GUESS = "problem.evaluate(problem.sample(rng, 1))"
LEAGUE = ["system=ceed3,ed13", "algorithm=mine.py", "rivals=random,de", "max_evaluations=600"]
LEAGUE += ["polish=none", "seed=range(12)"]


@pytest.mark.slow
def test_a_challenger_gets_its_rank_and_only_it_runs_again(study, command):
    Path("mine.py").write_text(MINE.format(on_ed13=GUESS))
    summary = study(*LEAGUE)
    report = load_report("out")
    assert report.tables["league_by_problem"].fillna("").values.tolist() == [
        ["mine", "ceed3 w=1", 1, "de, random", ""],
        ["mine", "ed13 w=1", 3, "", "de, random"],
    ]
    row = report.tables["league"].set_index("method").loc["mine"]
    median = summary.query("algorithm == 'mine' and system == 'ed13'")["median"].item()
    assert row["mean rank"] == 2 and row["ceed3 w=1"] == pytest.approx(0, abs=1e-4)
    assert row["ed13 w=1"] == pytest.approx(100 * (median / 24169.9177 - 1))
    assert report.findings[0].startswith(f"mine has rank {row['rank']:.0f} of 3")
    assert "wins 2 and loses 2" in report.findings[1]

    panels = report.figures["series-ed13-w1"].axes
    assert {panel.get_ylabel() for panel in panels} == {"diversity", "pace"}
    asked = command("query", "out", "SELECT max(value) FROM series WHERE name = 'pace'")
    assert asked[1].split()[-1] == "2"

    # Failing on the problem where it is worst must not lift it.
    Path("mine.py").write_text(MINE.format(on_ed13="assert problem.size == 3"))
    status, shown, said = command("run", *LEAGUE, *BARE, "executor=serial")
    assert status == 1 and "48 stored, 24 to run" in said
    assert "of 3, with a mean rank of 2.0" in shown and "2 versions of mine" in shown
    assert len(load_summary("out")) == 8 and len(load_report("out").tables["league"]) == 3


def test_rivals_keep_their_defaults_and_a_variant_challenges_its_original(study):
    keys = {"system": "ed13", "max_evaluations": 200, "polish": "none", "rivals": "de,fpa"}
    study("algorithm.population=10,60", algorithm="de", **keys)
    assert sorted(stored()["parameters"].str.extract(r'"population": (\d+)')[0]) == [
        "10",
        "30",
        "60",
    ]
    findings = load_report("out").findings
    assert findings[0].startswith("de population=10 has rank") and "so few seeds" in findings[1]


def test_a_tuning_refuses_rivals():
    with pytest.raises(InputError, match="no rivals"):
        tune("algorithm=de", "rivals=fpa", "algorithm.crossover_rate=0,1")


def test_the_benchmark_is_fair_covers_every_family_and_builds_on_its_quick_form():
    Path("mine.py").write_text(MINE.format(on_ed13=GUESS))
    full, quick = (
        {planned.configuration.id: planned for planned in plan_study(keys)[1]}
        for keys in ({"study": f"benchmark{end}", "algorithm": "mine.py"} for end in ("", "_quick"))
    )
    assert full.keys() == quick.keys()
    assert all(len(full[k].seeds) == 30 and set(quick[k].seeds) < set(full[k].seeds) for k in full)
    configurations = [planned.configuration for planned in full.values()]
    problems = {each.system.name: each.problem for each in configurations}
    settings = {(each.system.name, each.max_evaluations, each.polish) for each in configurations}
    assert len(settings) == len(problems) and {polish for *_, polish in settings} == {"none"}
    assert sum(not each.is_rival for each in configurations) == len(problems)
    assert all(known_lower_bound(problem) for problem in problems.values())
    terms = {name for problem in problems.values() for name in problem.system.term_names}
    assert {"ramps", "zones", "segments", "ties", "heat", "reservoirs", "commitment"} < terms
    assert {"wind_farms", "solar_farms"} < terms


def test_every_table_gives_a_pair_the_same_verdict(study):
    """Five seeds can show a win among 4 rivals, and none among all 10 pairs."""
    Path("mine.py").write_text(MINE.format(on_ed13=GUESS))
    keys = {"system": "ceed3,ed13", "algorithm": "mine.py", "max_evaluations": 400}
    study("seed=range(5)", "polish=none", rivals="random,de,fpa,jaya", **keys)
    tables = load_report("out").tables
    league = tables["league_by_rival"].set_index("against")
    assert league["wins"].sum() + league["losses"].sum() >= 4
    paper = load_report("out", reference="mine").tables["comparison"].set_index("problem")
    for rival, own in league.iterrows():
        theirs = paper.loc[["losses", "wins"], f"{rival} mean"]
        assert list(theirs) == [own["wins"], own["losses"]]
    tests = tables["tests"]
    is_duel = (tests["method"] == "mine") | (tests["against"] == "mine")
    assert set(tests.loc[is_duel, "family"]) == {4} and set(tests.loc[~is_duel, "family"]) == {6}


def test_a_search_with_no_polish_has_one_verdict(study):
    study(
        "seed=range(5)",
        "polish=none,local_sqp",
        system="ed13",
        algorithm="de,random",
        max_evaluations=1500,
    )
    tables = load_report("out").tables
    before = tables["tests_before_polish"].set_index(["method", "against"])
    final = tables["tests"].set_index(["method", "against"]).loc[before.index]
    assert len(before) == 1 and before["p_holm"].equals(final["p_holm"])
