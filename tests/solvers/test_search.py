"""What an algorithm may ask of its problem: the budget, descents, logs and repairs."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import mlflow_runs, own_algorithm, random_system, stored
from valvepoint import InputError, SearchProblem, load_results, load_system, score, solve
from valvepoint.model.problem import weighted
from valvepoint.solvers.series import Logbook
from valvepoint.study.plan.planner import plan_study
from valvepoint.study.store.labels import with_labels

BARE = {"polish": "none", "max_evaluations": 1000}


def shrinking(problem, rng, largest=40, smallest=4):
    for progress in problem.iterate():
        assert progress == problem.evaluations / problem.max_evaluations < 1
        problem.evaluate(problem.sample(rng, round(largest + (smallest - largest) * progress)))


def test_a_shrinking_population_gets_its_whole_budget_and_no_warning(recwarn):
    assert solve("ed13", shrinking, **BARE).evaluations == 1000
    plan_study({"algorithm": shrinking, "max_evaluations": 1000})
    assert not recwarn.list


def test_a_loop_that_cannot_end_says_why():
    with pytest.raises(ValueError, match="Set max_evaluations"):
        solve("ed13", shrinking)
    with pytest.raises(ValueError, match="evaluates nothing"):
        solve("ed13", lambda problem, rng: list(problem.iterate()), **BARE)
    assert SearchProblem(weighted(load_system("ed13"), 1.0)).max_evaluations is None


@pytest.mark.parametrize(
    "reaction",
    ["raise RuntimeError('C++')", "raise SystemExit(3)", "return np.nan",
     "raise BaseExceptionGroup('threads', [error])"],
)  # fmt: skip
def test_a_trial_stands_however_the_end_of_the_budget_comes_back(study, reaction):
    body = "try:\n    while True: problem.evaluate(problem.sample(rng, 7))\n"
    body += f"except BaseException as error:\n    {reaction}"
    study(system="ceed3", algorithm=own_algorithm(body), **BARE)
    assert stored()[["status", "evaluations"]].values.tolist() == [["ok", 1000]]


def test_an_error_before_the_end_of_the_budget_fails_the_trial():
    body = "problem.evaluate(problem.sample(rng, 1000))\nraise RuntimeError('mine')"
    with pytest.raises(RuntimeError, match="mine"):
        solve("ceed3", own_algorithm(body), **BARE)


def test_a_timeout_keeps_its_name_when_a_library_wraps_it(study):
    body = "try:\n    time.sleep(60)\nexcept BaseException:\n    raise RuntimeError('C++')"
    study(system="ceed3", algorithm=own_algorithm(body), trial_timeout=0.05)
    assert "trial_timeout" in stored()["error"].item()


def test_a_descent_solves_a_convex_problem_and_pays_for_its_derivatives():
    problem = SearchProblem(weighted(load_system("deed5"), 0.0))
    members, fitness = problem.descend(problem.sample(np.random.default_rng(0), 2))
    assert fitness == pytest.approx([17852.96] * 2, abs=0.01)
    assert problem.evaluations > 2 * 2 * problem.size
    assert problem.evaluate(members)[1] == pytest.approx(fitness)


def test_a_descent_that_the_budget_cannot_pay_for_gains_nothing():
    def once(problem, rng):
        problem.descend(problem.sample(rng, 1))

    found = solve("deed5", once, weight=0, polish="none", max_evaluations=100)
    assert found.evaluations == 100 and found.value > 18000


def test_a_key_makes_any_search_a_hybrid(study):
    keys = {"system": "deed5", "weight": 0, "polish": "none", "max_evaluations": 4000}
    plain = study(algorithm="de", **keys)
    both = with_labels(study("descend_every=null,500", algorithm="de", **keys)).set_index("method")
    assert both.loc["de", "configuration_id"] == plain["configuration_id"].item()
    assert both.loc["de descend_every=500", "best"] == pytest.approx(17852.96, abs=0.01)
    assert both.loc["de", "best"] > 17900 and (both["mean_evaluations"] == 4000).all()


@given(st.integers(1, 3000))
def test_a_series_is_thinned_evenly_and_keeps_both_ends(count):
    book, computed = Logbook(), []
    for k in range(count):
        book.add("plain", k, 2 * k)
        book.add("lazy", k, lambda k=k: computed.append(k) or 2 * k)
    points = [(r.evaluations, r.value) for r in book.readings() if r.name == "plain"]
    assert min(count, 33) <= len(points) <= 65 and len(computed) <= 300
    assert (points[0][0], points[-1][0]) == (0, count - 1)
    assert len(set(np.diff([k for k, _ in points[:-1]]))) <= 1
    assert all(r.value == 2 * r.evaluations for r in book.readings())


def test_series_are_stored_with_the_trial(study):
    body = "problem.evaluate(problem.sample(rng, 5))\nproblem.log(step=0.5, lost=np.nan)"
    study(system="ceed3", algorithm=own_algorithm(body))
    assert list(load_results("out")["series"][0]) == [
        {"name": "step", "evaluations": 5, "value": 0.5}
    ]


def test_series_reach_mlflow(study):
    from mlflow import MlflowClient

    study(system="ed13", algorithm="lshade", tracking="trials", **BARE)
    (child,) = mlflow_runs()[1]
    client = MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")
    curve = client.get_metric_history(child.info.run_id, "series.diversity")
    logged = [
        (p["evaluations"], p["value"]) for p in stored()["series"][0] if p["name"] == "diversity"
    ]
    assert 8 <= len(curve) <= 16 and {(point.step, point.value) for point in curve} <= set(logged)
    assert child.data.metrics["series.diversity"] == logged[-1][1]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"x": [1, 2]}, "one number for x"),
        ({"a/b": 1}, "letters, digits"),
        ({f"x{k}": 1 for k in range(21)}, "at most 20"),
    ],
)
def test_what_cannot_be_logged(values, words):
    with pytest.raises(ValueError, match=words):
        SearchProblem(weighted(load_system("ceed3"), 1.0)).log(**values)


@given(st.integers(0, 10**6), st.booleans())
def test_without_repair_members_stay_and_only_feasible_ones_get_their_value(seed, periodic):
    system, witness = random_system(seed, 4, 3)
    problem = SearchProblem(weighted(system, 1.0, periodic))
    given = witness.ravel() + np.array([[0], [0.001], [5]])
    members, fitness = problem.evaluate(given, repair=False)
    assert members == pytest.approx(given, abs=1e-6)
    assert fitness[0] == pytest.approx(score(system, witness).cost)
    assert fitness[2] > fitness[1] > problem.evaluate(given)[1].max()


def test_a_repair_of_ones_own_takes_the_place_of_ours(study):
    text = (
        "def repair(problem, members, rng):\n"
        "    members = members.clip(problem.lower, problem.upper)\n"
        "    members[:, {0}] += problem.system.demand[0] - members.sum(axis=1)\n"
        "    return members\n"
    )
    Path("slack.py").write_text(text.format(0))
    keys = {"system": "ed13", "algorithm": "random", **BARE, "demand": 1800}
    found = with_labels(study("constraints=repair,none,slack.py", **keys))
    feasible = dict(zip(found["method"].str.split("#").str[0], found["feasible"], strict=True))
    assert feasible == {"random": 1, "random unrepaired": 0, "random slack.py": 1}
    Path("slack.py").write_text(text.format(1))
    study("constraints=repair,none,slack.py", **keys)
    assert len(stored()) == 4 and len(list(Path("out/algorithms").glob("*/slack.py"))) == 2


@pytest.mark.parametrize(
    ("text", "error", "words"),
    [
        ("def repair(members): ...", InputError, r"no function repair\(problem, members, rng\)"),
        ("1/0", InputError, "repair bad.py cannot be imported"),
        ("def repair(problem, members, rng): ...", ValueError, "must return the members"),
    ],
)
def test_a_bad_repair_is_named(text, error, words):
    Path("bad.py").write_text(text)
    with pytest.raises(error, match=words):
        solve("ceed3", constraints="bad.py", **BARE)


@pytest.mark.parametrize(("library", "name"), [("pymoo", "DE"), ("mealpy", "OriginalDE")])
def test_a_library_can_keep_the_repaired_members(study, monkeypatch, library, name):
    keys = {"algorithm": library, "algorithm.name": name, "system": "ed13", **BARE}
    default, both = study(**keys), study("algorithm.keep_repaired=false,true", **keys)
    assert default["configuration_id"].item() in set(both["configuration_id"])
    assert ["keep_repaired" in text for text in sorted(both["parameters"])] == [True, False]

    # With no difference vector, each trial point is a copy of members that the library holds.
    evaluate, moves = SearchProblem.evaluate, []

    def watched(problem, members):
        repaired, fitness = evaluate(problem, members)
        moves.append(np.abs(repaired - members).max())
        return repaired, fitness

    monkeypatch.setattr(SearchProblem, "evaluate", watched)
    still = {
        "pymoo": {"F": 1e-12, "CR": 1.0, "prob_mut": 0.0},
        "mealpy": {"wf": 1e-12, "cr": 1 - 1e-9},
    }
    for keep in (False, True):
        options = {"name": name, "iterations": 2, "keep_repaired": keep} | still[library]
        solve("ed13", library, parameters=options, polish="none")
        assert (moves[-1] < 1e-6) == keep
