import shutil
from pathlib import Path

import numpy as np
import pytest

from support import BARE, ROOT, all_on_ray, cli, own_algorithm, schedules, stored
from valvepoint import InputError, check_algorithm, solve

EXAMPLE = ROOT / "docs" / "examples"


@pytest.mark.slow
def test_the_example_runs_on_ray_as_it_does_serially():
    assert len((EXAMPLE / "jaya.py").read_text().splitlines()) < 30
    assert (EXAMPLE / "jaya.py").read_text() in (ROOT / "docs" / "own-algorithms.md").read_text()
    shutil.copytree(EXAMPLE, "elsewhere")
    check_algorithm("elsewhere/jaya.yaml")
    grid = "algorithm=elsewhere/jaya.yaml,fpa,de,pso", "algorithm.pull=0.5,1", "seed=range(3)"
    words = "run", *grid, "system=deed5,ed15", "max_evaluations=2000", *BARE
    all_on_ray(*words)
    assert cli(*words, "executor=serial", "output=serial").returncode == 0
    assert schedules() == schedules("serial")
    assert stored()["value_before_polish"].nunique() == 30


def test_editing_the_file_or_one_that_it_imports_makes_new_trials(study):
    algorithm = own_algorithm("from extra.sizes import N\nproblem.evaluate(problem.sample(rng, N))")
    Path("extra").mkdir()
    for size in (1, 1, 2):
        Path("extra/sizes.py").write_text(f"N = {size}\n")
        study(system="ceed3", algorithm=algorithm)
    study(system="ceed3", algorithm=own_algorithm())
    assert sorted(stored()["evaluations"]) == [20, 21, 22]
    assert len(list(Path("out/algorithms").glob("*/mine.py"))) == 3


def test_a_class_is_an_algorithm_too(study):
    Path("kinds.py").write_text(
        "from __future__ import annotations\nfrom dataclasses import dataclass\n"
        "@dataclass\nclass Guess:\n    count: int\n"
        "    def search(self, problem, rng):\n"
        "        problem.evaluate(problem.sample(rng, self.count))\n"
    )
    Path("guess.yaml").write_text("_target_: kinds.Guess\ncount: 5\n")
    study("algorithm.count=5,7", system="ceed3", algorithm="guess.yaml")
    assert sorted(stored()["evaluations"]) == [5, 7]


@pytest.mark.parametrize(
    ("source", "config", "words"),
    [
        ("", "count: 1", "_target_"),
        ("", "_target_: absent.search", "was not found"),
        ("def search(:", "_target_: a.search", "not valid Python"),
        ("import absent", "_target_: a.search", "No module named 'absent'"),
        ("def other(problem, rng): ...", "_target_: a.search", "no attribute 'search'"),
        ("def search(problem): ...", "_target_: a.search", "is not an algorithm"),
        ("def search(problem, rng, size): ...", "_target_: a.search", "needs a value for size"),
        ("def search(problem, rng): ...", "_target_: a.search\nsize: 3", "no parameter size"),
    ],
)
def test_a_broken_algorithm_is_refused_before_the_study(source, config, words):
    Path("a.py").write_text(source)
    Path("a.yaml").write_text(config)
    with pytest.raises(InputError, match=words):
        solve("ceed3", "a.yaml")


def global_draws(problem, rng):
    problem.evaluate(problem.lower + np.random.rand(5, problem.size))


def own_seed(problem, rng):
    problem.evaluate(problem.sample(np.random.default_rng(1), 5))


def no_seed(problem, rng):
    problem.evaluate(problem.sample(np.random.default_rng(), 5))


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (global_draws, "global generator"),
        (own_seed, "different seeds"),
        (no_seed, "two results for one seed"),
        (lambda problem, rng: None, "never called"),
    ],
)
def test_the_contract_test_finds_each_breach(algorithm, words):
    with pytest.raises(AssertionError, match=words):
        check_algorithm(algorithm)
