"""Algorithms as functions and as bare files, and that no trial sees what an earlier one left."""

import functools
import importlib
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from support import NO_HEAD_START, ROOT, environment, own_algorithm, schedules, stored
from valvepoint import InputError, InputWarning, solve
from valvepoint.study.plan.planner import plan_study

QUICK = {"system": "ceed3", "polish": "none"}
STATEFUL = {
    "module": "calls = []\ndef search(problem, rng):\n"
    "    calls.append(1)\n    spend(problem, len(calls))",
    "default": "def search(problem, rng, calls={1}):\n"
    "    calls.add(len(calls) + 1)\n    spend(problem, len(calls) - 1)",
    "class": "class search:\n    def search(self, problem, rng):\n        kind = type(self)\n"
    "        kind.calls = getattr(kind, 'calls', 0) + 1\n        spend(problem, kind.calls)",
    "numba": "import numba\ncalls = []\n@numba.njit\ndef _unused(x): return x\n"
    "def search(problem, rng):\n    calls.append(1)\n    spend(problem, len(calls))",
}  # fmt: skip
SPEND = "def spend(problem, count):\n    problem.evaluate([problem.lower] * count)\n"
SCRIPT = """\
import dataclasses, sys
import numpy as np
import valvepoint
from helper import draw

WEIGHTS, NAMES = np.arange(3.0), {"a", "b", "c", "d"}

@dataclasses.dataclass
class Guess:
    count: int = 5
    def search(self, problem, rng):
        from late import EXTRA
        problem.evaluate(draw(problem, rng, self.count + len(NAMES) + EXTRA) + WEIGHTS)

valvepoint.run_study(
    system="ceed3", algorithm=[Guess, lambda p, r: p.evaluate(draw(p, r, 2)), "random"],
    polish="none", max_evaluations=60, seed=range(2), executor=sys.argv[1], output=sys.argv[2],
    tracking="none", report=False,
)
"""


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    names = []
    yield lambda name: names.append(name) or importlib.import_module(name)
    for name in names:
        sys.modules.pop(name, None)


def ids(algorithm):
    return [c.id for c, _ in plan_study(QUICK | {"algorithm": algorithm})[1]]


def test_a_function_a_file_and_a_yaml_file_give_one_result(study, load):
    shutil.copytree(ROOT / "docs" / "examples", ".", dirs_exist_ok=True)
    jaya, keys = load("jaya").jaya, {"system": "ed13", "polish": "none", "max_evaluations": 300}
    summary = study(algorithm=["jaya.yaml", "jaya.py", jaya], **keys)
    assert len(summary) == 2  # the two files are one configuration
    for given in (jaya, functools.partial(jaya, pull=1.0)):
        assert set(summary["best"]) == {solve(algorithm=given, **keys).value}
    assert summary["best"][0] == pytest.approx(24926.646)  # what the YAML file has always given


@pytest.mark.slow
def test_functions_run_on_ray_as_they_do_serially_and_resume():
    Path("code").mkdir()
    Path("code/script.py").write_text(f"{NO_HEAD_START}\n{SCRIPT}")
    Path("code/helper.py").write_text("def draw(p, rng, count):\n    return p.sample(rng, count)\n")
    Path("code/late.py").write_text("EXTRA = 1\n")

    def run(*words, hash_seed):
        command, env = (
            [sys.executable, "code/script.py", *words],
            environment(PYTHONHASHSEED=hash_seed),
        )
        return subprocess.run(command, env=env, capture_output=True, text=True, check=True).stderr

    run("ray", "out", hash_seed=1)
    assert sorted(stored()["evaluations"]) == [2, 2, 10, 10, 60, 60]
    assert stored()["node"].str.contains("/").all()
    Path("code/script.py").write_text(SCRIPT)  # a line higher
    run("serial", "again", hash_seed=2)
    assert schedules("again") == schedules()  # by trial id


def test_a_function_has_new_ids_when_anything_that_it_reaches_changes(load):
    Path("parts.py").write_text("SIZE = 3\ndef size():\n    return SIZE\n")
    parts = load("parts")

    def make(extra):
        return lambda problem, rng: problem.evaluate(problem.sample(rng, parts.size() + extra))

    first = ids(make(np.int64(1)))
    assert first == ids(make(np.int64(1))) != ids(make(np.int64(2)))
    parts.SIZE = 4
    assert ids(make(np.int64(1))) != first


def test_what_cannot_travel_is_refused_by_a_study_and_runs_in_solve():
    lock, seen = threading.Lock(), []

    def guarded(problem, rng):
        with lock:
            seen.append(problem.evaluate(problem.sample(rng, 2)))

    with pytest.raises(InputError, match="cannot be copied for each trial"):
        ids(guarded)
    assert solve("ceed3", guarded).feasible and len(seen) == 1


@pytest.mark.parametrize("form", ["file", "object", "installed"])
@pytest.mark.parametrize("kind", STATEFUL)
def test_no_state_survives_from_trial_to_trial(study, load, monkeypatch, kind, form):
    file = Path("site-packages" if form == "installed" else ".", f"on_{kind}.py")
    file.parent.mkdir(exist_ok=True)
    file.write_text(SPEND + STATEFUL[kind])
    monkeypatch.syspath_prepend(file.parent.resolve())
    search = load(file.stem).search
    study(algorithm=search if form == "object" else file, seed=range(3), **QUICK)
    assert list(stored()["evaluations"]) == [1, 1, 1]


def test_a_module_that_keeps_no_state_is_compiled_once(study):
    Path("fast.py").write_text(
        f"import numba\n{SPEND}@numba.njit\ndef _same(x): return x\n"
        "def search(problem, rng):\n    spend(problem, _same(1 + len(_same.signatures)))\n"
    )
    study(algorithm="fast.py", seed=range(3), **QUICK)
    assert sorted(stored()["evaluations"]) == [1, 2, 2]


def test_draws_from_the_global_generators_follow_the_seed(study):
    algorithm = own_algorithm("problem.evaluate(problem.sample(np.random, 500))")
    study(algorithm=algorithm, seed=[0, 1], **QUICK)
    study(algorithm=algorithm, seed=[1, 0], output="again", **QUICK)
    assert schedules() == schedules("again") and len(set(schedules().values())) == 2


def test_a_file_with_several_searches_needs_a_name(study):
    text = "def {}(problem, rng, size):\n    problem.evaluate(problem.sample(rng, size))\n"
    Path("two.py").write_text(text.format("first") + text.format("second"))
    with pytest.raises(InputError, match=r"first, second.*algorithm=two.py:second"):
        ids("two.py")
    with pytest.raises(InputError, match="needs a value for size"):
        ids("two.py:second")
    summary = study("algorithm.size=3", algorithm="two.py:second", **QUICK)
    assert (summary["algorithm"].item(), summary["mean_evaluations"].item()) == ("second", 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [(None, "does not exist"), ("x = 1", "has no search"), ("1/0", "ZeroDivision"), ("(", "valid")],
)
def test_a_bad_file_is_refused(text, words):
    if text:
        Path("bad.py").write_text(text)
    with pytest.raises(InputError, match=words):
        ids("bad.py")


def test_a_budget_that_will_be_left_unspent_draws_a_warning(recwarn):
    keys = QUICK | {"max_evaluations": 5000}
    plan_study(keys | {"algorithm": ["fpa", "pairdp", own_algorithm(population=5, step=0.1)]})
    assert not recwarn.list
    with pytest.warns(InputWarning, match="no parameter called iterations .it has rounds, size"):
        plan_study(keys | {"algorithm": own_algorithm(size=20, rounds=30)})
    with pytest.warns(InputWarning, match="fpa will use about 630 of max_evaluations=5000"):
        plan_study(keys | {"algorithm.iterations": 20})


@pytest.mark.parametrize(
    "helper",
    [
        "def start(problem, rng):\n    return problem.evaluate(problem.sample(rng, 3))",
        "def start(problem, rng): _start(problem, rng)\n"
        "def _start(problem, rng): first(problem, rng)\n"
        "def first(problem, rng): problem.evaluate(problem.sample(rng, 3))",
        "start = lambda problem, rng: problem.evaluate(problem.sample(rng, 3))\n"
        "def unused(problem, rng, members):\n    return rng.permutation(members)",
    ],
)
def test_a_helper_is_not_taken_for_a_second_search(study, helper):
    search = "def mine(problem, rng):\n    [start(problem, rng) for _ in range(2)]\n"
    Path("one.py").write_text(f"{helper}\n{search}")
    assert study(algorithm="one.py", **QUICK)["mean_evaluations"].item() == 6
