import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from valvepoint.solvers.algorithms.fpa import pollinate
from valvepoint.solvers.algorithms.sca import oscillate

from planted import mixed_system
from support import environment, random_system
from valvepoint import SearchProblem, load_system
from valvepoint.model.problem import weighted
from valvepoint.model.terms.thermal.losses import imbalance
from valvepoint.solvers.choice import make_evaluator
from valvepoint.solvers.kernels.compiler import cache_folder, load_kernels
from valvepoint.solvers.kernels.genetic import rank
from valvepoint.solvers.kernels.randomness import new_stream
from valvepoint.solvers.thermal.hopping import Hopper, HopRound
from valvepoint.solvers.thermal.kernels.evaluation import (
    COST,
    EMISSION,
    FITNESS,
    VIOLATION,
)
from valvepoint.solvers.thermal.view import thermal_view

seeds = st.integers(0, 10**6)


@given(
    seeds, st.integers(1, 9), st.integers(1, 5), st.integers(1, 20), st.floats(0, 1), st.booleans()
)
def test_kernels_agree_with_the_exact_scorer(seed, units, periods, members, weight, periodic):
    system, _ = random_system(seed, units, periods)
    population = np.random.default_rng(seed).uniform(-50, 300, (members, units * periods))
    assert_scored_exactly(weighted(system, weight, periodic), population)


@given(seeds, st.floats(0, 1), st.booleans())
def test_kernels_agree_with_the_exact_scorer_on_mixed_terms(seed, weight, periodic):
    system, planted = mixed_system(seed)
    noise = np.random.default_rng(seed).normal(size=(11, planted.size)) * np.geomspace([1], 300, 11)
    assert_scored_exactly(weighted(system, weight, periodic), planted.ravel() + noise)


def assert_scored_exactly(problem, population):
    repaired, scores, fittest = make_evaluator(problem)(population, with_emission=True)
    assert fittest == scores[FITNESS].argmin()
    for member, score in zip(repaired, scores.T, strict=True):
        exact = problem.judge(member.reshape(problem.system.n_periods, -1))
        assert score[COST] == pytest.approx(exact.score.cost, rel=1e-9)
        assert score[EMISSION] == pytest.approx(exact.score.emission, rel=1e-9)
        if score[VIOLATION] == 0:
            assert exact.feasible
            assert score[FITNESS] == pytest.approx(exact.value, rel=1e-9)
        else:
            assert exact.max_violation > 1e-9
            assert score[FITNESS] > exact.value


@given(seeds)
def test_repair_leaves_a_feasible_schedule_alone(seed):
    system, witness = random_system(seed, 4, 3)
    assert make_evaluator(weighted(system)).repair(witness) == pytest.approx(witness, abs=1e-7)


@given(seeds)
def test_a_penalty_prices_the_imbalance_and_clips_the_ramps(seed):
    system, _ = random_system(seed, 4, 3, zones=False)
    search = SearchProblem(problem := weighted(system), penalty_factor=7.0)
    members, fitness = search.evaluate(search.sample(np.random.default_rng(seed), 3))
    for member, found in zip(members, fitness, strict=True):
        exact = problem.judge(schedule := member.reshape(3, 4))
        assert max(exact.score.limits, exact.score.ramps) < 1e-9
        assert found == pytest.approx(exact.value + 7 * (imbalance(system, schedule) ** 2).sum())


@given(seeds, st.integers(2, 6), st.integers(1, 8), st.booleans())
def test_hops_keep_a_schedule_feasible_and_gain(seed, units, periods, periodic):
    load_kernels()
    system, witness = random_system(seed, units, periods)
    problem, schedule = weighted(system, 0.9, periodic), witness.copy()
    made = Hopper(thermal_view(problem)).hop(schedule, HopRound(0.5))
    assert problem.judge(schedule).feasible
    assert problem.value(schedule) <= problem.value(witness) - 0.5 * made


def test_evaluate_refuses_nan_and_a_wrong_shape():
    search = SearchProblem(weighted(load_system("ceed3")))
    with pytest.raises(ValueError, match="NaN"):
        search.evaluate([[100, np.nan, 100]])
    with pytest.raises(ValueError, match=r"\(members, 3\)"):
        search.evaluate([100, 100, 100])


def test_levy_steps_have_the_distribution_of_mantegnas_formula():
    load_kernels()
    flowers = np.zeros((3, 20_000))
    flowers[0] = 1
    pollinate(new_stream(np.random.default_rng(0)), flowers, 0, 1.0, 1.0, 1.5, steps := 0 * flowers)
    u, v = np.random.default_rng(1).normal(size=(2, 40_000))
    assert stats.ks_2samp(steps[1:].ravel(), 0.696575 * u / np.abs(v) ** (2 / 3)).pvalue > 0.01


def test_sca_steps_have_the_distribution_of_its_equations():
    load_kernels()
    agents, destination = np.full((2, 20_000), 3.0), np.full(20_000, 5.0)
    oscillate(new_stream(np.random.default_rng(0)), agents, destination, 1.5, moved := 0 * agents)
    r2, r3, r4 = np.random.default_rng(1).uniform(0, [2 * np.pi, 2, 1], (40_000, 3)).T
    expected = 3 + 1.5 * np.where(r4 < 0.5, np.sin(r2), np.cos(r2)) * np.abs(r3 * 5 - 3)
    assert stats.ks_2samp(moved.ravel(), expected).pvalue > 0.01


@given(seeds)
def test_fronts_are_those_of_pymoo(seed):
    from pymoo.util.nds.non_dominated_sorting import NonDominatedSorting

    load_kernels()
    goals = np.random.default_rng(seed).random((2, 30))
    keys = rank(goals[0], goals[1], np.zeros(30), np.lexsort(goals[::-1]))
    assert (np.floor(keys) == NonDominatedSorting().do(goals.T, return_rank=True)[1]).all()


def test_a_new_process_compiles_nothing():
    load_kernels()
    code = (
        "from valvepoint.solvers.algorithms.fpa import pollinate as p;"
        "from valvepoint.solvers.kernels import compiler;"
        "from valvepoint.solvers.thermal.kernels import evaluation;"
        "compiler.load_kernels();"
        "print([len(k.stats.cache_misses) for k in (p, evaluation._evaluate)])"
    )
    done = subprocess.run([sys.executable, "-c", code], env=environment(), capture_output=True)
    assert done.stdout.strip() == b"[0, 0]"


def test_the_cache_falls_back_when_its_folder_cannot_be_written(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", os.devnull)
    first, second = cache_folder.__wrapped__(), cache_folder.__wrapped__()
    assert first == second != cache_folder()
    assert os.access(first, os.W_OK)
