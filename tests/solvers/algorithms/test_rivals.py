"""The algorithms that papers compare with: their equations, budgets, and edited copies."""

import inspect
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from support import ROOT, stored
from valvepoint import InputError, check_algorithm, operators, solve
from valvepoint.solvers.algorithms.evolution import lshade
from valvepoint.solvers.algorithms.swarms import bee_colony, gwo, jaya, tlbo, woa
from valvepoint.solvers.kernels.compiler import load_kernels
from valvepoint.study.store.labels import with_labels

RIVALS = ["lshade", "jso", "gwo", "woa", "ga", "abc", "tlbo", "jaya"]
MANY = 20_000


@pytest.fixture
def stream():
    load_kernels()
    return operators.new_stream(np.random.default_rng(0))


def draws(count):
    return np.random.default_rng(1).random((count, MANY))


def are_alike(ours, expected):
    return stats.ks_2samp(np.ravel(ours), expected).pvalue > 1e-4


@pytest.mark.parametrize("name", RIVALS)
def test_each_keeps_the_contract_spends_its_budget_and_logs_its_diversity(name):
    check_algorithm(name)
    for budget in (3, 1001):
        found = solve("ed13", name, max_evaluations=budget, polish="none")
        assert found.evaluations == budget
    assert min(value for series, _, value in found.series if series == "diversity") >= 0


@pytest.mark.parametrize("name", RIVALS)
def test_each_beats_random_sampling_on_a_convex_problem(name):
    ours, blind = (solve("ed38", a, max_evaluations=8000, polish="none") for a in (name, "random"))
    assert ours.value < blind.value


@pytest.mark.parametrize("name", ["lshade", "jso"])
def test_without_max_evaluations_the_budget_goes_by_the_variables(name):
    found = solve("ed38", name, parameters={"evaluations_per_variable": 1001}, polish="none")
    assert found.evaluations == 38 * 1001
    assert found.value == pytest.approx(9417235.786, rel=1e-4)
    assert {point[0] for point in found.series} >= {"mutation_factor", "crossover_rate"}


def test_the_first_population_is_the_papers_at_the_papers_budget():
    assert lshade.first_population(18 * 30, 30, 300_000) == 540
    assert lshade.first_population(18 * 30, 30, 30_000) == 54


@pytest.mark.parametrize("name", ["lshade", "jso"])
def test_the_population_shrinks_linearly_to_four(name, monkeypatch):
    evaluate, sizes = operators.SearchProblem.evaluate, []

    def watched(problem, members):
        sizes.append((problem.evaluations, len(members)))
        return evaluate(problem, members)

    monkeypatch.setattr(operators.SearchProblem, "evaluate", watched)
    solve("ed13", name, parameters={"population": 54}, max_evaluations=2000, polish="none")
    assert [size for _, size in sizes[:-1]] == [round(54 - 50 * n / 2000) for n, _ in sizes[:-1]]


@given(st.lists(st.floats(-9, 9), min_size=5, max_size=30), st.integers(1, 5))
def test_shrinking_keeps_the_best_members(values, count):
    load_kernels()
    members, fitness = np.array(values)[:, None].copy(), np.array(values)
    lshade.drop_worst(members, fitness, count)
    assert sorted(members[:count, 0]) == sorted(fitness[:count]) == sorted(values)[:count]


def test_successes_are_averaged_by_their_gains(stream):
    before, after = np.array([5.0, 5, 5]), np.array([4.0, 2, 6])
    means = lshade.weighted_lehmer_means(before, after, np.array([0.2, 0.6, 1]), np.zeros(3))
    assert means == pytest.approx(((0.04 + 3 * 0.36) / (0.2 + 3 * 0.6), 0))


def test_f_is_a_truncated_cauchy_number_and_cr_a_clipped_normal_one(stream):
    lshade.draw_settings(stream, np.array([[0.3, 0.9]]), f := np.empty(MANY), cr := np.empty(MANY))
    cauchy, normal = stats.cauchy(0.3, 0.1).ppf(draws(1)[0]), stats.norm(0.9, 0.1).ppf(draws(1)[0])
    assert are_alike(f, cauchy[cauchy > 0].clip(max=1)) and are_alike(cr, normal.clip(0, 1))


def test_wolves_follow_the_best_three_so_far(stream):
    leaders, standing = np.zeros((3, 1)), np.full(3, np.inf)
    for values in ([5.0, 1, 7, 3], [9.0, 2, 4]):
        gwo.promote(np.array(values)[:, None].copy(), np.array(values), leaders, standing)
    assert sorted(leaders[:, 0]) == [1, 2, 3]
    gwo.encircle(stream, wolves := np.full((1, MANY), 5.0), leaders.repeat(MANY, axis=1), 1.5)
    r1, r2 = draws(6).reshape(2, 3, -1)
    assert are_alike(wolves, (leaders - 1.5 * (2 * r1 - 1) * abs(2 * r2 * leaders - 5)).mean(0))


def test_whales_spiral_encircle_and_search(stream):
    whales = np.full((MANY, 1), 3.0)
    woa.hunt(stream, whales, np.array([5.0]), 1.5, 1.0, 0.5, moved := 0 * whales)
    p, r1, r2, r3 = draws(4)
    a, turn = 1.5 * (2 * r1 - 1), 2 * r3 - 1
    aim = np.where(abs(a) < 1, 5, 3)
    spiral = 5 + 2 * np.exp(turn) * np.cos(2 * np.pi * turn)
    assert are_alike(moved, np.where(p < 0.5, aim - a * abs(2 * r2 * aim - 3), spiral))


def test_the_moves_of_jaya_and_tlbo(stream):
    x, (r1, r2) = np.full((MANY, 1), 3.0), draws(2)
    jaya.move(stream, x, np.array([5.0]), np.array([2.0]), moved := 0 * x)
    assert are_alike(moved, 3 + r1 * 2 + r2)
    tlbo.teach(stream, x, np.array([5.0]), np.array([2.0]), moved)
    assert are_alike(moved, 3 + r1 * (5 - 2 * np.round(1 + r2)))
    pair = np.array([[3.0], [5.0]]).repeat(MANY, axis=1)
    tlbo.learn(stream, pair, np.array([0.0, 1.0]), moved := 0 * pair)
    assert are_alike(moved[0], 3 - 2 * r1) and are_alike(moved[1], 5 - 2 * r1)


def test_onlookers_choose_by_nectar_and_move_one_variable(stream):
    bee_colony.recruit(stream, np.array([0.0, 1, -1.5]), bees := np.empty(MANY, np.int64))
    assert np.bincount(bees) / MANY == pytest.approx(np.array([1, 0.5, 2.5]) / 4, abs=0.02)
    sources = np.arange(3.0)[:, None].repeat(4, axis=1)
    bee_colony.forage(stream, sources, bees, tried := np.empty((MANY, 4)))
    assert ((tried != sources[bees]).sum(axis=1) == 1).all()


def test_an_edited_copy_of_a_built_in_algorithm_runs_compiled():
    Path("mine.py").write_text(inspect.getsource(jaya).replace("- r2 *", "- 0.5 * r2 *"))
    Path("mine.yaml").write_text("defaults: [jaya, _self_]\n_target_: mine.jaya\n")
    check_algorithm("mine.yaml")


def test_the_operators_are_documented_and_suffice_for_the_built_in_algorithms():
    page = (ROOT / "docs" / "own-algorithms.md").read_text()
    assert [name for name in operators.__all__ if f"`{name}" not in page] == []
    for file in Path(jaya.__file__).parent.glob("*.py"):
        assert "kernels" not in file.read_text()


def test_a_users_own_jaya_runs_beside_ours(study):
    shutil.copy(ROOT / "docs" / "examples" / "jaya.py", ".")
    summary = study(system="ed13", algorithm="jaya,jaya.py", max_evaluations=300, polish="none")
    assert sorted(with_labels(summary)["method"].str[:12]) == ["jaya", "jaya source="]
    assert stored()["value"].nunique() == 2


@pytest.mark.parametrize("name", ["ARRDE", "CMAES", "LSHADE", "jSO", "NelderMead"])
def test_minionpy_repeats_itself_and_spends_the_budget(name):
    keys = {"parameters": {"name": name}, "max_evaluations": 777, "polish": "none"}
    first, again, other = (solve("ed13", "minion", seed=seed, **keys) for seed in (0, 0, 1))
    assert (first.evaluations, first.value) == (777, again.value) and other.value != first.value


def test_minionpy_keeps_the_contract_and_takes_only_its_own_options():
    check_algorithm("minion", {"name": "LSHADE", "population": 20, "memory_size": 3})
    with pytest.raises(InputError, match="Did you mean 'memory_size'"):
        check_algorithm("minion", {"name": "LSHADE", "memory": 3})


def test_one_command_mixes_libraries_and_each_runs_the_names_that_it_has(study):
    keys = {"system": "ed13", "max_evaluations": 200, "polish": "none"}
    libraries = "algorithm=mealpy,pymoo,minion"
    summary = study(libraries, "algorithm.name=OriginalGWO,PSO,jSO", **keys)
    assert set(with_labels(summary)["method"]) == {
        "mealpy name=OriginalGWO",
        "pymoo name=PSO",
        "minion name=PSO",
        "minion name=jSO",
    }
    with pytest.raises(InputError, match="of mealpy or pymoo or minion: 'jS0'"):
        study(libraries, "algorithm.name=OriginalGWO,PSO,jS0", **keys)
    with pytest.raises(InputError, match="mealpy has none of the optimisers"):
        study(libraries, "algorithm.name=PSO", **keys)
