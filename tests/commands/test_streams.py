"""Commands whose terminal or pipe has closed."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from mirrors import HALTING
from support import BARE, COMMAND, DATA, environment, launch, own_algorithm, stored, wait_until

SERIAL = "run", "system=ceed3", "polish=none", "executor=serial", *BARE


def status_into(stream, *words):
    command = [*COMMAND, *map(str, words)]
    return subprocess.run(command, env=environment(), stdout=stream, stderr=stream).returncode


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def test_a_study_goes_on_into_a_closed_pipe_and_its_failure_is_its_status(closed_pipe):
    algorithm = own_algorithm("print('x' * 10_000)\nassert not fail", fail=0)
    keys = f"algorithm={algorithm}", "algorithm.fail=0,1", "seed=range(3)"
    assert status_into(closed_pipe, *SERIAL, *keys) == 1
    assert sorted(stored()["status"]) == ["failed"] * 3 + ["ok"] * 3


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["audit", "ceed40", DATA / "published/ceed40_fpa.csv"], 1),
        (["status", "nowhere"], 2),
        (["--help"], 0),
        (["query", DATA / "format_2/study", "FROM range(1000000000000)", "--format", "csv"], 0),
    ],
)
def test_a_closed_pipe_changes_no_status(closed_pipe, words, expected):
    assert status_into(closed_pipe, *words) == expected


def test_output_that_a_full_disk_loses_is_a_failure():
    with Path("/dev/full").open("w") as full:
        assert status_into(full, "systems") == 2


@pytest.mark.slow
def test_a_study_outlives_a_hangup():
    driver = launch(*SERIAL, f"algorithm={own_algorithm(HALTING, wait=1)}", "seed=range(3)")
    try:
        wait_until(lambda: len(stored()))
        driver.send_signal(signal.SIGHUP)
    finally:
        Path("go").touch()
    assert (driver.wait(), len(stored())) == (0, 3)


def test_causes_of_failure_that_are_not_shown_are_counted(command):
    algorithm = own_algorithm("raise ValueError(cause)", cause=0)
    status, _, error = command(
        *SERIAL, f"algorithm={algorithm}", "algorithm.cause=range(7)", "seed=0,1"
    )
    assert (status, error.count("failed, 2 of 14 trials: ValueError")) == (1, 5)
    assert "… and 2 more causes, of 4 trials. See them with: valvepoint status out" in error
    assert command("status", "out")[1].count("ValueError") == 7
