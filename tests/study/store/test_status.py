"""`valvepoint status`, and the claim by which it knows whether a driver lives."""

import json
import os
import shutil
import subprocess
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from mirrors import HALTING
from rows import result
from support import BARE, COMMAND, DATA, environment, launch, own_algorithm, stored, wait_until
from valvepoint import InputError
from valvepoint.study.store import lock
from valvepoint.study.store.writer import locked_study

QUICK = {"system": "ceed3", "max_evaluations": 100, "polish": "none"}
OUT = Path("out")


@pytest.fixture
def status(command):
    return lambda folder=OUT: json.loads(command("status", folder, "--json")[1])


def counts(found):
    return tuple(found[key] for key in ("planned", "done", "failed", "running", "state"))


@pytest.mark.slow
def test_a_study_that_runs_and_is_killed(status, command):
    keys = f"algorithm={own_algorithm(HALTING, wait=0)}", "algorithm.wait=0,1", "seed=range(3)"
    driver = launch("run", *keys, "system=ceed3", "polish=none", "executor=serial", *BARE)
    try:
        wait_until(lambda: len(stored()) == 4)
        watch = [*COMMAND, "status", "out", "--watch", "--json"]
        watcher = subprocess.Popen(watch, env=environment(), stdout=subprocess.PIPE, text=True)
        found = json.loads(watcher.stdout.readline())
        shutil.copytree(OUT, "copy")
        assert counts(status("copy")) == (6, 4, 0, False, "killed")
    finally:
        driver.kill()
    assert counts(found) == (6, 4, 0, True, "running") and found["driver"]["pid"] == driver.pid
    assert found["seconds_left"] == pytest.approx(2 / found["trials_per_second"])
    assert [best["value"] for best in found["best"]] == [stored()["value"].min()]
    last = json.loads(watcher.communicate(timeout=120)[0].splitlines()[-1])
    assert counts(last) == (6, 4, 0, False, "killed") and last["seconds_left"] is None
    assert "6 trials planned, 4 done, 0 failed" in command("status", OUT)[1]
    driver.wait()


def test_launches_add_up_and_values_compare_within_a_problem(study, status):
    study(seed=range(2), weight=[0, 1], **QUICK)
    study(seed=[1, 5], **QUICK)
    found = status()
    assert counts(found) == (5, 5, 0, False, "finished")
    least = stored().groupby("weight")["value"].min()
    assert [(b["problem"], b["value"]) for b in found["best"]] == [
        ("ceed3 w=0", least[0]),
        ("ceed3 w=1", least[1]),
    ]


def test_failures_are_grouped_by_cause_and_node(status, command):
    causes = [("no numba", "n1"), ("no numba", "n1"), ("no numba", "n2"), ("crash\x1b[2J", None)]
    with locked_study(OUT) as writer:
        assert counts(status()) == (0, 0, 0, True, "running")
        writer.add([result(seed, error, node=node) for seed, (error, node) in enumerate(causes)])
        writer.conclude()
    found = status()
    assert counts(found) == (4, 0, 4, False, "finished with failures") and not found["best"]
    assert found["failures"][0] == {"error": "no numba", "node": "n1", "trials": 2}
    assert len(found["failures"]) == 3 and "\x1b" not in command("status", OUT)[1]


def test_a_folder_of_format_1(status):
    assert counts(status(DATA / "format_1/study")) == (14, 12, 2, False, "finished with failures")


def claim_from_elsewhere(age):
    claim = {"token": "t", "host": "n7", "pid": 1, "started": 0, "lifetime": 3600, "kernel": "x"}
    (OUT / ".driver").write_text(json.dumps(claim))
    os.utime(OUT / ".driver", (time.time() - age,) * 2)


def instead_of_a_pause(monkeypatch, *events):
    """Each time that a driver would wait for the folder, the next of these happens at once."""
    left = list(events)
    clock = SimpleNamespace(time=time.time, monotonic=time.monotonic, sleep=lambda _: left.pop(0)())
    monkeypatch.setattr(lock, "time", clock)
    return left


def test_where_locks_do_not_reach_a_silent_drivers_claim_expires(study, status, monkeypatch):
    study(**QUICK)
    claim_from_elsewhere(age=300)
    assert status()["running"] and status()["driver"] == {"host": "n7", "pid": 1}
    left = instead_of_a_pause(
        monkeypatch, *(partial(claim_from_elsewhere, a) for a in (3000, 3601))
    )
    with pytest.warns(UserWarning, match="claim expires"), locked_study(OUT):
        assert not left
    assert not status()["running"]


def test_a_patient_driver_takes_over_from_one_that_is_ending(monkeypatch):
    with ExitStack() as first:
        first.enter_context(locked_study(OUT))
        with (
            pytest.warns(UserWarning, match="Waiting up to 0 s"),
            pytest.raises(InputError, match="Another driver"),
        ):
            first.enter_context(locked_study(OUT, patience=1e-9))
        left = instead_of_a_pause(monkeypatch, lambda: None, first.close)
        with locked_study(OUT, patience=3600) as writer:
            writer.add([result(0)])
    assert len(stored()) == 1 and not left


def test_a_driver_that_lost_its_claim_writes_nothing_more():
    with locked_study(OUT) as writer:
        claim_from_elsewhere(age=0)
        writer._trials._claim._renewed -= 100  # as after a long pause
        with pytest.raises(InputError, match="taken over"):
            writer.add([result(0)])
    assert stored().empty and json.loads((OUT / ".driver").read_text())["host"] == "n7"
